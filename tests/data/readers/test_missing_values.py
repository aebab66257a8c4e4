"""Gaps, marks and packing, as tables and CF files store them."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray

from laden.data.readers._cf import decoded_array
from laden.data.readers._field import FileSettings
from laden.data.readers._labelled import read_labelled
from laden.data.readers._reading import read_files

T, X = 0.1 * np.arange(9), 0.25 * np.arange(6)
U = np.random.default_rng(0).uniform(-1, 1, (9, 6))


def read(path):
    return read_files(FileSettings(str(path)))


def field(reading):
    return reading.trajectories[0].squeeze()


def with_gap(index, u=U, mark=np.nan):
    u = u.copy()
    u[index] = mark
    return u


@pytest.mark.parametrize("rows", [9, 9000])
@pytest.mark.parametrize("mark", ["nan", "NaN"])
def test_a_row_of_nan_stays_a_row(tmp_path, rows, mark):
    u = with_gap(rows // 2, np.resize(U, (rows, 6)))
    pd.DataFrame(u).to_csv(tmp_path / "u.csv", header=False, index=False, na_rep=mark)
    np.testing.assert_allclose(field(read(tmp_path / "u.csv")), u)


def test_an_empty_last_column_is_a_dead_sensor_if_the_header_names_it(tmp_path):
    pd.DataFrame(u := with_gap(np.s_[:, -1]), T, X).to_csv(tmp_path / "u.csv")
    np.testing.assert_allclose(field(read(tmp_path / "u.csv")), u)


def test_an_empty_last_column_without_a_header_comes_with_a_message(tmp_path):
    pd.DataFrame(with_gap(np.s_[:, -1])).to_csv(tmp_path / "u.csv", header=False, index=False)
    reading = read(tmp_path / "u.csv")
    np.testing.assert_allclose(field(reading), U[:, :-1])
    assert "dead sensor" in reading.summary


def test_a_row_of_units_below_the_header(tmp_path):
    columns = np.column_stack([own.ravel() for own in np.broadcast_arrays(T[:, None], X, U)])
    np.savetxt(tmp_path / "u.csv", columns, delimiter=",", header="t,x,u\nms,mm,V", comments="")
    reading = read(tmp_path / "u.csv")
    np.testing.assert_allclose(field(reading), U)
    assert (reading.units.t, reading.units.x, reading.units.of(0)) == ("ms", "mm", "V")


@pytest.mark.parametrize(
    "attributes",
    [
        {"missing_value": np.float64(-999.9)},
        {"missing_value": "-999.9"},
        {"valid_range": np.array([-2, 2], np.int16)},
        {"valid_min": np.float64(-2.1)},
    ],
)
def test_a_mark_of_another_type_than_the_field_in_a_file_and_a_data_array(tmp_path, attributes):
    stored = with_gap((4, 2), mark=-999.9).astype(np.float32)
    with netCDF4.Dataset(tmp_path / "u.nc", "w") as file:
        for name, values in (("t", T), ("x", X)):
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", name)[:] = values
        file.createVariable("u", "f4", ("t", "x"))[:] = stored
        file["u"].setncatts(attributes)
    array = xarray.DataArray(stored, {"t": T, "x": X}, attrs=attributes)
    for reading in (read(tmp_path / "u.nc"), read_labelled(array, False, None)[0]):
        np.testing.assert_allclose(field(reading), with_gap((4, 2)), atol=1e-7)


@pytest.mark.parametrize(
    ("raw", "attributes", "expected"),
    [
        (np.float16([1, 2]), {"scale_factor": 1e5, "add_offset": 0.25}, [100000.25, 200000.25]),
        (np.complex64([1j, 2]), {"scale_factor": 2.0}, [2j, 4]),
        (np.int16([-30000, 0, 30000]), {"units": "seconds since 2000-01-01"}, [0, 30000, 60000]),
        (np.int16([1, -7, 3]), {"scale_factor": 0.5, "_FillValue": np.int16(-7)}, [0.5, np.nan, 1.5]),
        (np.int16([1, 30, 3]), {"scale_factor": 0.5, "valid_max": 2.0}, [0.5, np.nan, 1.5]),
    ],
)
def test_packed_values(raw, attributes, expected):
    np.testing.assert_array_equal(decoded_array(raw, attributes), expected)
