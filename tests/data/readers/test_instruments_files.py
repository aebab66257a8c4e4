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


def read_scan(folder, responses, places=None, further_sets=(), systems=0, key=None):
    x, y, z = np.transpose(np.outer(X, [1, 0, 0]) if places is None else places)
    nodes = {"type": 15, "node_nums": list(range(1, len(x) + 1)), "x": x, "y": y, "z": z}
    nodes["disp_cs"] = np.broadcast_to(systems, len(x))
    pyuff.UFF(str(folder / "scan.uff")).write_sets([*further_sets, nodes, *responses], "add")
    return read_files(FileSettings(str(folder / "scan.uff"), key=key))


def changed(node, factor=1.0, **entries):
    return response(node) | {"data": factor * U[:, node]} | entries


def assert_field(reading, expected=U):
    np.testing.assert_allclose(reading.trajectories[0].squeeze(), expected, atol=1e-4)


def systems_set(*rotations):
    labels = list(range(1, len(rotations) + 1))
    matrices = [np.vstack([rotation, np.zeros(3)]) for rotation in rotations]
    names = {"CS_sys_labels": labels, "CS_names": ["s"] * len(labels), "CS_colors": [8] * len(labels)}
    return {
        "type": 2420,
        "Part_UID": 1,
        "Part_Name": "beam",
        "CS_types": [0] * len(labels),
        "CS_matrices": matrices,
    } | names


def test_sensors_in_their_own_systems_are_turned(tmp_path):
    upside_down, on_its_side = np.diag([1.0, -1, -1]), np.array([[0.0, 0, 1], [0, 1, 0], [-1, 0, 0]])
    responses = [
        changed(0),
        changed(1),
        changed(2, -1),
        changed(3, -1),
        changed(4, rsp_dir=1),
        changed(5, -1, rsp_dir=-1),
    ]
    systems = systems_set(np.eye(3), upside_down, on_its_side)
    assert_field(read_scan(tmp_path, responses, None, [systems], [1, 1, 2, 2, 3, 3]))


def test_systems_that_the_file_lacks_are_refused(tmp_path):
    with pytest.raises(InputError, match="coordinate system 2"):
        read_scan(tmp_path, map(response, range(6)), systems=[0, 0, 0, 2, 2, 2])


def test_each_response_has_its_own_unit_or_that_of_the_file(tmp_path):
    millimetres = {"type": 164, "units_code": 5, "length": 1e3, "force": 1e3, "temp": 1.0, "temp_offset": 0.0}
    units = [
        ("m/s^2", 1),
        ("mm/s^2", 1e3),
        ("g", 1 / 9.80665),
        ("NONE", 1e3),
        ("G", 1 / 9.80665),
        ("m/s^2", 1),
    ]
    responses = [
        changed(node, factor, ordinate_axis_units_lab=unit, ordinate_spec_data_type=12)
        for node, (unit, factor) in enumerate(units)
    ]
    reading = read_scan(tmp_path, responses, np.outer(X, [1e3, 0, 0]), [millimetres])
    assert (reading.dx, reading.units.x, reading.units.u) == (pytest.approx(0.25), "m", ("m/s^2",))
    assert_field(reading)


def test_a_lost_channel_is_a_dead_sensor_and_no_other_direction_takes_its_place(tmp_path):
    responses = [changed(n, 1e-3, rsp_dir=1) for n in range(6)] + [response(n) for n in (0, 1, 3, 4, 5)]
    with pytest.raises(InputError, match=r"several fields.*data\.key"):
        read_scan(tmp_path, responses)
    reading = read_files(FileSettings(str(tmp_path / "scan.uff"), key="velocity_z"))
    assert_field(reading, np.where(np.arange(6) == 2, np.nan, U))


def test_a_cut_scan_says_so(tmp_path):
    assert "2 of its 6 nodes have no response" in read_scan(tmp_path, map(response, range(4))).summary
    path = tmp_path / "scan.uff"
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="cut off"):
        read_files(FileSettings(str(path)))


def test_load_cases_are_trajectories_and_forces_are_left_out(tmp_path):
    responses = []
    for case, factor in ((1, 1.0), (2, -2.0)):
        responses += [changed(n, factor, load_case_id=case) for n in range(6)]
        responses += [changed(n, ordinate_spec_data_type=13, load_case_id=case) for n in range(6)]
    reading = read_scan(tmp_path, responses)
    np.testing.assert_allclose(np.squeeze(reading.trajectories), [U, -2 * U], atol=1e-4)


@pytest.mark.parametrize("tilt", [0.0, 0.4])
@pytest.mark.parametrize("shape", [(6, 1), (4, 3)])
def test_places_may_scatter_off_their_line_or_plane(tmp_path, shape, tilt):
    x, y = 0.25 * np.indices(shape).reshape(2, -1)
    height = 1e-3 * np.random.default_rng(0).normal(size=len(x))
    places = np.transpose(
        [x * np.cos(tilt) - height * np.sin(tilt), y, x * np.sin(tilt) + height * np.cos(tilt)]
    )
    field = np.random.default_rng(1).normal(size=(12, len(x)))
    responses = [response(0) | {"rsp_node": n + 1, "data": field[:, n]} for n in range(len(x))]
    reading = read_scan(tmp_path, responses, places)
    assert reading.dx == pytest.approx(0.25, rel=1e-3)
    np.testing.assert_allclose(reading.trajectories[0].reshape(12, -1), field, atol=1e-2)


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
        ("frame.feather", b"ARROW1", "Arrow.*Parquet"),
        ("u.csv", b"\x1f\x8b", "unpack"),
    ],
)
def test_another_format_is_named_with_the_way_to_convert_it(tmp_path, name, head, words):
    (tmp_path / name).write_bytes(head + bytes(range(200)))
    with pytest.raises(InputError, match=words):
        read_files(FileSettings(str(tmp_path / name)))
