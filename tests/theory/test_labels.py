"""DataArrays and units, into a theory and out of it."""

import cftime
import numpy as np
import pytest
import xarray
from small_fields import DT, DX, waves

import laden


def field(dt=DT, dx=DX, rows=81, seed=1, units=("s", "m", "mm"), scales=(1, 1, 1)):
    t, x = dt * np.arange(rows), dx * np.arange(round(8 / dx))
    coords = {
        "time": ("time", scales[0] * t, {"units": units[0]}),
        "x": ("x", scales[1] * (3 + x), {"units": units[1]}),
    }
    u = scales[2] * waves(seed, t=t[:, None], x=x)
    return xarray.DataArray(u, coords, ("time", "x"), "height", {"units": units[2]})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    laden.fit(field(seed=0, scales=(1, 1, 3)).T).save(path := tmp_path_factory.mktemp("model"))
    return path


@pytest.fixture(scope="module")
def labelled(folder):
    return laden.load(folder)


@pytest.fixture(scope="module", params=["fitted to a DataArray", "fitted to an array"])
def theory(request, labelled):
    return labelled if "DataArray" in request.param else laden.Theory(labelled._system)


def test_a_dataarray_brings_its_axes_steps_and_units_and_comes_back(labelled):
    u = field().T
    found = labelled.propagate(u.isel(time=10), u.isel(time=11), 20)
    assert (labelled.dt, labelled.dx, labelled.units) == (DT, DX, {"t": "s", "x": "m", "u": "mm"})
    xarray.testing.assert_allclose(found.T, u.isel(time=slice(10, 31)), atol=1e-5)
    assert (found.units, found.time.units) == ("mm", "s")


def test_coefficients_and_axes_show_the_units(labelled):
    assert labelled.equation().units == {"u_tt": {"u_xx": "m^2/s^2", "u": "1/s^2"}}
    assert "m^2/s^2 for u_xx" in str(labelled.equation())
    panel = labelled.plot("dispersion").axes[0]
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("$k$ (1/m)", r"Re $\omega$ (1/s)")


def test_a_finer_array_is_thinned(theory):
    fine, truth = field(DT / 2, DX / 2, 42), field(DT / 2, DX, 63)
    with pytest.warns(laden.LadenWarning, match="thinned by 2"):
        np.testing.assert_allclose(theory.propagate(fine[0], fine[2], 9), truth[:19:2], atol=1e-5)
        np.testing.assert_allclose(theory.forecast(fine, 10).mean, truth[43::2], atol=1e-5)


def test_falling_coordinates_are_turned_round(theory):
    u = field()
    np.testing.assert_allclose(theory.forecast(u[29::-1, ::-1].T, 10).mean, u[30:40], atol=1e-5)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda theory: theory.propagate(field()[0], field()[2]), "0.2 after u0"),
        (lambda theory: theory.propagate(field()[1], field()[0]), "-0.1 after u0"),
        (lambda theory: theory.propagate(field()[0, ::2], field()[1, ::2]), "dx = 0.5"),
        (lambda theory: theory.forecast(field()[::2]), "dt = 0.2"),
        (lambda theory: theory.forecast(field().drop_isel(time=7)), "uneven"),
        (lambda theory: theory.score(field()[::2]), "dt = 0.2"),
    ],
)
def test_another_grid_is_refused(theory, call, cause):
    with pytest.raises(laden.InputError, match=cause):
        call(theory)


def test_other_units_are_converted_there_and_back(labelled):
    u = field(units=("ms", "cm", "m"), scales=(1e3, 100, 1e-3))
    xarray.testing.assert_allclose(labelled.propagate(u[3], u[4], 9), u[3:13], atol=1e-8)
    xarray.testing.assert_allclose(labelled.forecast(u[:20], 9).mean, u[20:29], atol=1e-8)
    with pytest.raises(laden.InputError, match="cannot be converted"):
        labelled.forecast(u.assign_attrs(units="kg"))


@pytest.mark.parametrize("calendar", ["360_day", "numpy"])
def test_dates_go_on(labelled, calendar):
    dates = np.datetime64("2020-01-01") + np.timedelta64(100, "ms") * np.arange(81)
    if calendar != "numpy":
        dates = cftime.num2date(100 * np.arange(81), "milliseconds since 2001-02-30", calendar)
    u = field().assign_coords(time=dates)
    found = labelled.propagate(u[3], u[4], 9)
    np.testing.assert_array_equal(found.time, u.time[3:13])
    np.testing.assert_allclose(found, u[3:13], atol=1e-5)


def test_the_command_line_converts_a_file_and_answers_in_its_units(folder, cli):
    u = field(units=("ms", "cm", "m"), scales=(1e3, 100, 1e-3))
    u[:20].to_netcdf("start.nc")
    assert cli("predict", f"model={folder}", "initial=start.nc", "steps=9", "out=future.npy").code == 0
    np.testing.assert_allclose(np.load("future.npy"), u[18:28], atol=1e-8)


def test_a_list_of_dataarrays_is_joined_in_the_units_of_the_first():
    theory = laden.fit([field(seed=0), field(units=("ms", "cm", "m"), scales=(1e3, 100, 1e-3)).T])
    assert theory.equation().formula == "u_tt = 1.000 u_xx - 1.000 u"
    assert theory.units == {"t": "s", "x": "m", "u": "mm"}
