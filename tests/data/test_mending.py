"""Wrapped angles, faulty sensors, padding and quiet edges."""

import numpy as np
import pytest
from small_fields import DT, DX, breather, string, waves

from benchmarks.recordings import with_noise
from benchmarks.scans import scanned
from laden.data._gaps import fill_gaps
from laden.data._mending import mended
from laden.data._sources import observed_dataset
from laden.data._tidying import tidied

T, X = np.meshgrid(0.05 * np.arange(200), np.linspace(0, 1, 61), indexing="ij")


def mend(u):
    (found,), mending = mended([u[..., None]], False)
    return found[..., 0], mending


@pytest.mark.parametrize(("turn", "low"), [(2 * np.pi, -0.5), (2 * np.pi, 0), (360, -0.5), (360, 0)])
def test_angles_are_unwrapped_in_time_and_space_and_across_gaps(turn, low):
    u = turn * (0.2 + 1.7 * np.exp(-(((X - 0.4) / 0.15) ** 2)) * np.cos(T))
    u[50:52], u[0, 22] = np.nan, np.nan
    found, mending = mend((u - low * turn) % turn + low * turn)
    np.testing.assert_allclose(found, u, atol=1e-9)
    assert (mending.turns, mending.is_ambiguous) == ((turn,), False)


def test_angles_that_turn_too_fast_are_ambiguous():
    assert mend(70 * np.sin(T + X) % (2 * np.pi))[1].is_ambiguous


@pytest.mark.parametrize(
    "u",
    [
        breather(0.6),
        4 * np.arctan(np.exp(30 * X - 10 - T)),
        np.abs(X - 0.5) * np.cos(T),
        np.sin(3 * X[:, np.r_[1, 1:61]]) * np.cos(T),
        with_noise(string(-1, -1), 0.05),
        with_noise(breather(0.6), 0.01),
        with_noise(X**2 * np.cos(T), 0.02),
        np.random.default_rng(0).standard_normal(T.shape),
    ],
    ids=["breather", "kink", "corner", "copied end", "fixed ends", "quiet edges", "clamped", "rough"],
)
def test_a_sound_field_is_left_alone(u):
    found, mending = mend(u)
    assert not mending.notes
    np.testing.assert_array_equal(found, u)


@pytest.mark.parametrize("seed", range(6))
def test_a_scans_faulty_sensors_are_found(seed):
    scan = scanned(seed, rows=1200)
    found, mending = mend(scan.u)
    assert set(mending.bad_sensors) | set(mending.cut_off_sensors) >= {*scan.bad, 90, 91, 92, 93} - {
        0,
        1,
        88,
        89,
    }
    assert set(mending.bad_sensors) | set(mending.cut_off_sensors) <= {*scan.bad, 90, 91, 92, 93}
    assert np.isnan(found[0]).sum() == len(mending.bad_sensors)


def test_dead_neighbours_and_points_behind_a_wall_are_found():
    u = np.pad(np.sin(4 * X) * np.cos(T), ((0, 0), (3, 0)))
    u[:, 30:32] = 0
    mending = mend(u)[1]
    assert (mending.bad_sensors, mending.margins) == ((30, 31), (3, 0))


def test_rows_of_zeros_are_not_data():
    u = np.pad(waves(), ((5, 9), (0, 0)))
    u[40:42] = 0
    dataset = observed_dataset([u[..., None]], DT, [DX])
    assert dataset.longest_recording.shape[0] == len(waves())
    assert np.flatnonzero(dataset.longest_recording.mask.all((1, 2))).tolist() == [35, 36]
    assert dataset.notes[0].startswith("14 row(s) of zeros")


def test_quiet_edges_are_no_evidence_of_a_ring():
    even_modes = np.sin(2 * np.pi * X) * np.cos(T) + np.sin(4 * np.pi * X) * np.cos(2 * T)
    for u in (breather(0.6), even_modes):
        assert observed_dataset([u[..., None]], DT, [DX]).mesh.boundary != "periodic"
    assert observed_dataset([waves()[..., None]], DT, [DX]).mesh.boundary == "periodic"


@pytest.mark.parametrize("place", [(0, 0), (1, 31), (60, 7), (119, 16)])
@pytest.mark.parametrize("noise", [0, 0.01])
def test_one_sentinel_costs_one_value(place, noise):
    t, x = 0.1 * np.arange(120)[:, None], np.pi / 16 * np.arange(32)
    u = (
        np.cos(x - 1.4 * t)
        + 0.5 * np.sin(2 * x + 2.2 * t)
        + noise * np.random.default_rng(0).normal(size=(120, 32))
    )
    u[place] = -999.9
    (found,), _, _ = tidied([u[..., None]], 0.1, False)
    assert np.argwhere(np.ma.getmaskarray(found)[..., 0]).tolist() == [list(place)]


def test_the_gaps_of_a_sensor_on_a_wall_are_filled_with_its_level():
    t, x = np.meshgrid(np.arange(30) * 0.3, np.linspace(0, np.pi, 12), indexing="ij")
    u = (2 + np.sin(3 * x) * np.cos(3 * t))[..., None]
    with_gaps = u.copy()
    with_gaps[[4, 5, 17], 0] = with_gaps[9, 5] = np.nan

    filled = fill_gaps(with_gaps, is_noisy=False)

    assert (filled.data[:, 0] == 2).all()
    assert filled.mask.sum() == 4
    assert filled.data[9, 5] == pytest.approx(u[9, 5], abs=0.05)
