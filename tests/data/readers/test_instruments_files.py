"""Universal Files, and the formats that are refused by name."""

import numpy as np
import pytest
import pyuff

from laden import InputError
from laden.data.readers._field import FileSettings
from laden.data.readers._reading import read_files

T, X = 0.1 * np.arange(12), 0.25 * np.arange(6)
U = np.random.default_rng(0).uniform(-1, 1, (12, 6))


def response(node, func_type=1):
    names = dict.fromkeys(["id1", "id2", "id3", "id4", "id5", "rsp_ent_name", "ref_ent_name"], "NONE")
    kinds = {"abscissa_spec_data_type": 17 if func_type == 1 else 18, "ordinate_spec_data_type": 11}
    places = {"rsp_node": node + 1, "rsp_dir": 3, "ref_node": 1, "ref_dir": 3}
    series = {"x": T, "data": U[:, node], "abscissa_spacing": 1, "orddenom_spec_data_type": 0}
    return {"type": 58, "binary": 0, "func_type": func_type} | names | kinds | places | series


def scan(path, order=(3, 0, 5, 1, 4, 2), func_type=1, has_nodes=True):
    """The line runs obliquely through space."""
    nodes = {"type": 15, "node_nums": [1, 2, 3, 4, 5, 6], "x": 0.6 * X, "y": 0.8 * X, "z": np.ones(6)}
    sets = [nodes] * has_nodes + [response(node, func_type) for node in order]
    pyuff.UFF(str(path)).write_sets(sets, "add")
    return FileSettings(str(path))


def test_a_line_scan_in_no_order(tmp_path):
    reading = read_files(scan(tmp_path / "scan.uff"))
    assert (reading.dt, reading.dx) == (pytest.approx(0.1), pytest.approx(0.25))
    np.testing.assert_allclose(reading.trajectories[0].squeeze(), U, atol=1e-5)


@pytest.mark.parametrize(
    ("fault", "remedy"), [({"func_type": 4}, "export the time data"), ({"has_nodes": False}, "geometry")]
)
def test_a_universal_file_that_holds_no_field(tmp_path, fault, remedy):
    with pytest.raises(InputError, match=remedy):
        read_files(scan(tmp_path / "scan.unv", **fault))


@pytest.mark.parametrize(
    ("name", "head", "words"),
    [
        ("shot.sgy", b"\x40" * 80, "SEG-Y.*segyio"),
        ("shot.dat", b"\xc3\x40\xf1", "SEG-Y.*segyio"),
        ("run.bin", b"TDSm", "TDMS.*npTDMS"),
        ("book.xlsx", b"PK\x03\x04", "spreadsheet.*CSV"),
        ("u.csv", b"\x1f\x8b", "unpack"),
    ],
)
def test_another_format_is_named_with_the_way_to_convert_it(tmp_path, name, head, words):
    (tmp_path / name).write_bytes(head + bytes(range(200)))
    with pytest.raises(InputError, match=words):
        read_files(FileSettings(str(tmp_path / name)))
