import numpy as np
import pytest
import xarray

import laden
from laden.data._resampling import Regridding, natural_step
from laden.data.readers._arrays import read_arrays
from laden.data.readers._field import FileSettings
from laden.data.readers._labelled import read_labelled
from laden.data.readers._reading import read_files

X = 0.25 * np.arange(32)


def uneven(seed, count=120, step=0.07):
    return np.cumsum(np.random.default_rng(seed).uniform(0.5, 1.5, count)) * step


def field(t, x=X):
    return np.sin(1.3 * t[:, None] - 0.8 * x) + np.cos(2.1 * t[:, None] + 0.4 * x)


def regridded(t, u):
    regridding = Regridding(t, natural_step(t))
    return regridding.grid, *regridding(u, 0)


@pytest.mark.parametrize("seed", range(5))
def test_the_error_is_small_and_its_estimate_bounds_it(seed):
    grid, found, error = regridded(t := uneven(seed), field(t))
    assert grid[[0, -1]] == pytest.approx(t[[0, -1]])
    assert (found - field(grid)).std() < error < 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_noise_is_not_amplified_between_close_times(seed):
    random = np.random.default_rng(seed)
    t = np.sort(random.uniform(0, 10, 300))
    grid, found, _ = regridded(t, field(t) + 0.01 * random.standard_normal((300, 32)))
    assert np.nanstd(found - field(grid)) < 0.03


def test_a_wide_gap_becomes_missing_rows():
    t = np.delete(uneven(0), range(50, 62))
    grid, found, _ = regridded(t, field(t))
    np.testing.assert_array_equal(np.isnan(found[:, 0]), (t[49] < grid) & (grid < t[50]))
    assert np.nanmax(np.abs(found - field(grid))) < 1e-6


def test_a_missing_value_is_bridged_and_a_dead_sensor_stays_dead():
    u = field(t := uneven(0))
    u[40, 3] = u[:, 7] = np.nan
    grid, found, _ = regridded(t, u)
    assert np.isnan(found[:, 7]).all()
    np.testing.assert_allclose(found[:, :7], field(grid)[:, :7], atol=1e-6)


def test_trajectories_with_their_own_times_share_a_step_and_keep_their_inputs():
    times = [uneven(0), uneven(1, 90, 0.05)]
    reading = read_arrays([*map(field, times)], times, [X], [*map(np.sin, times)])
    for t, u, f in zip(times, reading.trajectories, reading.inputs, strict=True):
        grid = t[-1] - reading.dt * np.arange(len(u))[::-1]
        np.testing.assert_allclose(np.hstack([u[..., 0], f]), np.c_[field(grid), np.sin(grid)], atol=1e-6)


def test_files_and_labelled_arrays_are_resampled_too(tmp_path):
    t, x = uneven(0), 4 - 4 * np.cos(np.linspace(0, np.pi, 41))
    np.savez(tmp_path / "u.npz", u=field(t, x[::-1]), t=t, x=x[::-1])
    labelled = xarray.DataArray(field(t, x), {"t": t, "x": x})
    for reading in (read_files(FileSettings(str(tmp_path / "u.npz"))), read_labelled(labelled, False)[0]):
        truth = field(np.linspace(t[0], t[-1], 120), np.linspace(0, 8, 41))
        np.testing.assert_allclose(reading.trajectories[0][..., 0], truth, atol=1e-6)
        assert "x was resampled to 41 values, dx = 0.2 apart" in reading.steps(None, None, None, "")[1][0]
        with pytest.raises(laden.InputError, match="coordinates decide"):
            reading.steps(0.5, None, None, "")


@pytest.mark.parametrize(
    ("t", "words"),
    [
        (uneven(0)[1:], "120 values"),
        (np.r_[0.1, uneven(0)[1:] % 5], "turns back"),
        (uneven(0) * np.nan, "NaN"),
    ],
)
def test_wrong_coordinates_are_refused(t, words):
    with pytest.raises(laden.InputError, match=words):
        laden.fit(field(uneven(0)), t, X)
