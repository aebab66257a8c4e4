"""What netCDF, HDF5, MATLAB, COMSOL, ParaView and py-pde do to a field."""

import json

import h5py
import hdf5plugin
import netCDF4
import numpy as np
import pytest

from laden import InputError
from laden.data.readers._field import FileSettings
from laden.data.readers._reading import read_files

T, X = 0.1 * np.arange(9), 0.25 * np.arange(6)
U = np.random.default_rng(0).uniform(-1, 1, (9, 6))


def read(path, **settings):
    return read_files(FileSettings(str(path), **settings))


def field(path):
    (u,) = read(path).trajectories
    return np.ma.filled(u, np.nan)[..., 0]


def netcdf(path, raw, time=(T, "s"), compression=None, **attributes):
    with netCDF4.Dataset(path, "w") as file:
        for name, values in (("time", time[0]), ("x", X)):
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", name)[:] = values
        file["time"].units = time[1]
        variable = file.createVariable("u", raw.dtype, ("time", "x"), compression=compression)
        variable.set_auto_maskandscale(False)
        variable[:] = raw
        variable.setncatts(attributes)
    return path


@pytest.mark.parametrize(
    ("value", "attributes"), [(-32767, {}), (20000, {"valid_range": np.int16([-10000, 10000])})]
)
def test_a_default_fill_value_or_one_out_of_range_is_missing(tmp_path, value, attributes):
    raw, expected = np.round(U * 1e4).astype("i2"), U.copy()
    raw[3, 2], expected[3, 2] = value, np.nan
    np.testing.assert_allclose(
        field(netcdf(tmp_path / "u.nc", raw, scale_factor=1e-4, **attributes)), expected, atol=1e-4
    )


def test_unsigned_packing(tmp_path):
    raw = np.round((U + 1) * 3e4).astype("u2").view("i2")
    path = netcdf(tmp_path / "u.nc", raw, scale_factor=1 / 3e4, add_offset=-1.0, _Unsigned="true")
    np.testing.assert_allclose(field(path), U, atol=1e-4)


def test_cf_time_units(tmp_path):
    found = read(netcdf(tmp_path / "u.nc", U, (25.0 * np.arange(9), "milliseconds since 2020-01-01")))
    assert found.dt == pytest.approx(0.025)


def test_hdf5_with_a_user_block_zstd_and_a_greek_name(tmp_path):
    with h5py.File(tmp_path / "u.h5", "w", userblock_size=1024) as file:
        file.create_dataset("ψ", data=U, **hdf5plugin.Zstd()).dims[1].label = "ξ"
    np.testing.assert_array_equal(field(tmp_path / "u.h5"), U)


def test_an_external_link_is_followed_and_a_broken_one_named(tmp_path):
    with h5py.File(tmp_path / "part.h5", "w") as part, h5py.File(tmp_path / "u.h5", "w") as file:
        part["data"], file["u"] = U, h5py.ExternalLink("part.h5", "data")
    np.testing.assert_array_equal(field(tmp_path / "u.h5"), U)
    (tmp_path / "part.h5").unlink()
    with pytest.raises(InputError, match=r"links to .* part\.h5"):
        read(tmp_path / "u.h5")


def test_matlab_73_cells_beside_a_logical_array(tmp_path):
    with h5py.File(tmp_path / "u.mat", "w", userblock_size=512) as file:
        parts = [file.create_dataset(f"#refs#/{name}", data=k * U.T) for k, name in enumerate("zya", 1)]
        for part in parts:
            part.attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("runs", data=[[part.ref] for part in parts], dtype=h5py.ref_dtype).attrs[
            "MATLAB_class"
        ] = np.bytes_("cell")
        file.create_dataset("mask", data=np.uint8(U.T > 0)).attrs["MATLAB_class"] = np.bytes_("logical")
    with (tmp_path / "u.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    np.testing.assert_array_equal(np.array(read(tmp_path / "u.mat").trajectories)[..., 0], [U, 2 * U, 3 * U])


@pytest.mark.parametrize(
    ("head", "column", "separator"),
    [("% Model,a.mph\n% Dimension,1\n% Nodes,6\n% X", "u (1) @ t={:g}", ","), ("x", "t={:g}s", "\t")],
    ids=["comsol", "header"],
)
def test_one_column_per_time(tmp_path, head, column, separator):
    header = separator.join([head, *map(column.format, T)])
    np.savetxt(tmp_path / "u.csv", np.column_stack([X, U.T]), delimiter=separator, header=header, comments="")
    np.testing.assert_allclose(field(tmp_path / "u.csv"), U)
    assert (read(tmp_path / "u.csv").dt, read(tmp_path / "u.csv").dx) == pytest.approx((0.1, 0.25))


def test_a_comment_that_looks_like_matlabs_mark(tmp_path):
    np.savetxt(tmp_path / "u.csv", U, delimiter=",", header="a" * 124 + "IM")
    np.testing.assert_allclose(field(tmp_path / "u.csv"), U)


def test_one_file_per_time_in_the_order_of_their_numbers(tmp_path):
    for k, row in enumerate(U):
        np.savetxt(
            tmp_path / f"step_{5 * k}.csv",
            np.column_stack([row, X, 0 * X, 0 * X]),
            delimiter=",",
            header='"u","Points:0","Points:1","Points:2"',
            comments="",
        )
    np.testing.assert_allclose(field(tmp_path), U)


def test_py_pdes_field_with_its_velocity(tmp_path):
    t, x = np.meshgrid(0.05 * np.arange(30), 0.25 * np.arange(16) + 0.125, indexing="ij")
    grid = json.dumps({"class": "CartesianGrid", "bounds": [[0, 4]], "shape": [16], "periodic": [True]})
    with h5py.File(tmp_path / "u.h5", "w") as file:
        file["data"], file["times"] = np.stack([np.sin(x - 2 * t), -2 * np.cos(x - 2 * t)], 1), t[:, 0]
        file.attrs["field_attributes"] = json.dumps({"fields": json.dumps([{"grid": grid}] * 2)})
    np.testing.assert_allclose(field(tmp_path / "u.h5"), np.sin(x - 2 * t))
    assert read(tmp_path / "u.h5").dx == 0.25


def test_a_plane_by_its_named_dimensions_and_as_a_long_table(tmp_path):
    u = np.random.default_rng(1).random((9, 6, 5))
    with netCDF4.Dataset(tmp_path / "u.nc", "w") as file:
        for name, values in (("t", T), ("y", 0.5 * np.arange(5)), ("x", X)):
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", name)[:] = values
        file.createVariable("u", "f8", ("t", "y", "x"))[:] = u.swapaxes(1, 2)
    table = np.reshape([*np.meshgrid(T, X, 0.5 * np.arange(5), indexing="ij"), u], (4, -1)).T
    np.savetxt(tmp_path / "u.csv", table[::-1], delimiter=",", header="t,x,y,u", comments="")
    for name in ("u.nc", "u.csv"):
        np.testing.assert_allclose(field(tmp_path / name), u)
        assert read(tmp_path / name).dy == pytest.approx(0.5)
