"""A logger's table, a family's table, workbooks and Parquet, and a range that xarray has left packed."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from laden import InputError
from laden.data.readers._field import FileSettings
from laden.data.readers._labelled import read_labelled
from laden.data.readers._reading import read_files

U = np.random.default_rng(0).uniform(-1, 1, (30, 5)).round(6)
SENSORS = ["T1", "T2", "T3", "T4", "T5"]
TIMES = pd.date_range("2024-05-01 23:50", periods=len(U), freq="min")


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def log(**first_columns):
    return pd.concat([pd.DataFrame(first_columns), pd.DataFrame(U, columns=SENSORS)], axis=1)


def read(path="log.csv", **settings):
    return read_files(FileSettings(path, **settings))


@pytest.mark.parametrize(
    "formats",
    [
        ["%Y-%m-%d %H:%M:%S"],
        ["%Y-%m-%dT%H:%M:%S.%fZ"],
        ["%d.%m.%Y %H:%M"],
        ["%m/%d/%Y %I:%M:%S %p"],
        ["%d %b %Y %H:%M"],
        ["%H:%M:%S"],
        ["%d/%m/%Y", "%H:%M:%S"],
    ],
    ids=" and ".join,
)
@pytest.mark.parametrize(("delimiter", "decimal"), [(",", "."), (";", ",")])
def test_dates_and_times_of_day_give_the_step(formats, delimiter, decimal):
    columns = {name: TIMES.strftime(form) for name, form in zip(["When", "Clock"], formats, strict=False)}
    log(**columns, id=range(len(U))).to_csv("log.csv", index=False, sep=delimiter, decimal=decimal)
    reading = read()
    assert (reading.dt, reading.units.t) == (60, "s")
    np.testing.assert_array_equal(reading.trajectories[0][..., 0], U)


def test_dates_that_read_two_ways_are_refused():
    log(day=[f"{day:02}/05/2024" for day in range(1, 31)])[:12].to_csv("log.csv", index=False)
    with pytest.raises(InputError, match="with the day or with the month"):
        read()


def test_sensors_and_inputs_are_chosen_by_name():
    log(time=TIMES, volts=np.sin(np.arange(len(U))), state="ok").to_csv("log.csv", index=False)
    with pytest.raises(InputError, match=r"'volts' is not named like the sensors.*data\.key"):
        read()
    with pytest.raises(InputError, match="no column 'T9'"):
        read(key=["T1", "T9"])
    np.testing.assert_array_equal(read(key=SENSORS[::-1]).trajectories[0][..., 0], U[:, ::-1])
    driven = read(key="T*", inputs="volts")
    np.testing.assert_array_equal(driven.trajectories[0][..., 0], U)
    np.testing.assert_allclose(driven.inputs[0][:, 0], np.sin(np.arange(len(U))))


def test_sensors_out_of_order_need_their_order():
    log(time=TIMES)[["time", "T2", "T1", "T3", "T4", "T5"]].to_csv("log.csv", index=False)
    with pytest.raises(InputError, match="not in the order of their numbers"):
        read()
    np.testing.assert_array_equal(read(key=SENSORS).trajectories[0][..., 0], U)


def test_a_long_log_is_read_to_its_end():
    u = np.random.default_rng(0).normal(size=(5000, 5))
    pd.DataFrame(u, pd.date_range("2024-01-01", periods=len(u), freq="s"), SENSORS).to_csv("log.csv")
    assert read().dt == 1
    np.testing.assert_array_equal(read().trajectories[0][..., 0], u)


@pytest.mark.parametrize("name", ["log.xlsx", "log.parquet"])
def test_workbooks_and_parquet_are_tables(name):
    frame = log(time=TIMES).set_index("time")
    (frame.to_excel if name.endswith("xlsx") else frame.to_parquet)(name)
    assert read(name).dt == 60
    np.testing.assert_allclose(read(name).trajectories[0][..., 0], U)


def test_a_workbook_of_several_tables_is_refused():
    with pd.ExcelWriter("log.xlsx") as book:
        for sheet in ("Monday", "Tuesday"):
            log(time=TIMES).to_excel(book, sheet_name=sheet, index=False)
    with pytest.raises(InputError, match="Monday, Tuesday"):
        read("log.xlsx")


def family(table, names=("1", "2", "3")):
    Path("runs").mkdir()
    for name in names:
        np.save(f"runs/{name}.npy", U)
    Path("runs.csv").write_text(table)
    return read("runs", parameters="runs.csv")


@pytest.mark.parametrize(
    "table",
    [
        "file,T\n3,1.5\n1,0.5\n2,1\n",
        "shot,T\n03,1.5\n01,0.5\n02,1\n",
        "Tension runs, May\n\nfile,T\n3.npy,1.5\n1.npy,0.5\n2.npy,1\nMeasured twice\n",
        "sep=;\nfile;T\n3;1,5\n1;0,5\n2;1\n",
        "remark,,file,T,\ngood,,3.npy,1.5,\n,,1.npy,0.5,\nloud,,2.npy,1,\n",
        "path\tT (N)\nC:\\data\\3.npy\t1.5\nC:\\data\\1.npy\t0.5\nC:\\data\\2.npy\t1\n",
        "file,T\n3,1.5 kg\n1,500 g\n2,1kg\n",
        ",T\n0,0.5\n1,1\n2,1.5\n",
        "T\n0,5\n1\n1,5\n",
    ],
)
def test_each_file_gets_its_own_value(table):
    reading = family(table)
    assert reading.parameters == {"T": pytest.approx([0.5, 1, 1.5])}
    assert "1.npy has T = 0.5; 2.npy has T = 1; 3.npy has T = 1.5" in reading.summary


def test_files_may_be_named_after_their_values_or_end_in_their_numbers():
    assert family("T\n1.5\n0.5\n", ("0.5", "1.5")).parameters == {"T": [0.5, 1.5]}
    for number in (1, 2):
        np.save(f"test_{number}.npy", U)
    pd.DataFrame({"run": [2, 1], "T": [0.7, 0.3]}).to_excel("runs.xlsx", index=False)
    assert read("test_*.npy", parameters="runs.xlsx").parameters == {"T": [0.3, 0.7]}


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("file,T,T\n1,1,4\n2,2,5\n3,3,6\n", "repeats the name 'T'"),
        ("file,T\n1,1\n2,2\n4,3\n", r"must name 3\.npy once"),
        ("file,T\n1,1 kg\n2,2 m\n3,3 kg\n", "cannot be converted"),
        ("1\n2\n3\n", "needs a header"),
    ],
)
def test_a_faulty_table_of_a_family_is_refused(table, words):
    with pytest.raises(InputError, match=words):
        family(table)


@pytest.mark.parametrize("scale", [1e-4, -1e-4])
def test_a_valid_range_that_xarray_has_left_packed(scale):
    packed = np.round(U / scale).astype("i2")
    packed[3, 2] = 30000
    attributes = {"scale_factor": scale, "add_offset": 20.0, "valid_range": np.array([-10000, 10000], "i2")}
    coordinates = {"t": 0.1 * np.arange(30), "x": 0.5 * np.arange(5)}
    array = xr.decode_cf(xr.Dataset({"u": (("t", "x"), packed, attributes)}, coordinates)).u
    u = read_labelled(array, False)[0].trajectories[0][..., 0]
    np.testing.assert_allclose(u, np.where(packed == 30000, np.nan, 20 + U), atol=1e-4)
