"""All that a `Theory` offers works where the formula has won."""

import json

import numpy as np
import pytest
from fitted import fitted, quietly
from small_fields import DT, DX, K, T, X, string, waves

import laden
from benchmarks.cases.ordinary import CASES
from benchmarks.recordings import recording, with_noise

pytestmark = pytest.mark.filterwarnings("ignore:The prediction may be wrong")


@pytest.fixture(scope="module")
def walled():
    return quietly(string(-1, -1), DT, DX)


def test_the_choices_show_every_candidate_and_why_it_lost():
    case = CASES["solve_ivp_default"](0)  # A loose solver's error leaves room for series to compete.
    theory = quietly(case.train, **case.keywords)
    table = theory.choices()
    (won,) = [row for row in table if row["won"]]
    assert (theory.simulator, won["candidate"].split(",")[0], won["reason"][:3]) == (
        "formula",
        "formula",
        "won",
    )
    losers = [row for row in table if row is not won]
    assert all(row["reason"].startswith("lost") for row in losers)
    assert min(row["score"] for row in losers if "times the least error" in row["reason"]) > won["score"]
    assert all(row["candidate"] in str(table) for row in json.loads(json.dumps(table, allow_nan=False)))


def test_it_is_saved_whole(tmp_path):
    theory, test = fitted("sine_gordon"), recording("sine_gordon").test[0]
    theory.save(tmp_path)
    again = laden.load(tmp_path)
    assert (again.simulator, again.choices(), again.verdict()) == (
        "formula",
        theory.choices(),
        theory.verdict(),
    )
    np.testing.assert_array_equal(
        again.propagate(test[0], test[1], 10), theory.propagate(test[0], test[1], 10)
    )
    np.testing.assert_array_equal(again.residual(test[:5]), theory.residual(test[:5]))


def test_the_learned_lagrangian_is_still_there():
    theory, test = fitted("sine_gordon"), recording("sine_gordon").test[0]
    assert (theory.cell, theory.cell_width, theory.lagrangian.kind) == ("wide", 4, "series")
    assert np.abs(theory.residual(test)).max() < 1e-3 * np.abs(theory.residual(test[::2])).max()
    solution = theory.solve(test[0], test[1], 5)
    assert (solution.converged, len(solution.rho), solution.rho.min() > 0) == (True, 4, True)


def test_waves_energy_and_force_are_the_formulas():
    theory, test, k = fitted("sine_gordon"), recording("sine_gordon").test[0], np.array([0.3, 3, 12])
    np.testing.assert_allclose(theory.dispersion(k, state=0.0), np.hypot(1, k), rtol=1e-5)
    np.testing.assert_allclose(theory.force([0.5, 2.0]), np.sin([0.5, 2.0]), rtol=1e-6)
    middle, rate = (test[1] + test[0]) / 2, (test[1] - test[0]) / theory.dt
    slope = np.fft.irfft(2j * np.pi * np.fft.rfftfreq(128, theory.dx) * np.fft.rfft(middle))
    expected = theory.dx * np.sum(rate**2 / 2 + slope**2 / 2 + 1 - np.cos(middle))
    assert theory.energy(test[:2])[0] == pytest.approx(expected, rel=1e-6)
    assert theory.travelling_wave(2, 0.5).status == "verified"
    assert theory.stability().stable


def test_a_forecast_from_noisy_rows():
    theory, test = fitted("sine_gordon"), recording("sine_gordon").test[0]
    found = theory.forecast(with_noise(test, 0.01)[:40], 20)
    assert np.linalg.norm(found.mean - test[40:60]) <= 4e-3 * np.linalg.norm(test[40:60])


def test_ends_that_move_are_stepped_by_the_series(walled):
    u = string(-1, -1, seed=1) + 0.01 * T[:, :1] * np.arange(33)  # t·x solves the equation too
    assert walled.simulator == "formula"
    np.testing.assert_allclose(walled.propagate(u[0], u[1], 80, boundary_values=u[:, [0, -1]]), u, atol=1e-5)


def test_fixed_ends_stay_put_over_many_steps(walled):
    u = string(-1, -1, seed=1)
    found = walled.propagate(u[0], u[1], 1000)
    assert np.abs(found[:, [0, -1]]).max() < 1e-13


def test_its_energy_and_momentum_are_those_of_the_continuous_field():
    # For u = cos(kx - ωt) on a ring of length 8, the energy is 4ω² and the momentum 4kω.
    theory = laden.fit(waves(), DT, DX)
    omega = np.hypot(1, 2 * K)
    invariants = theory.invariants(np.cos(2 * K * X - omega * T))
    np.testing.assert_allclose(invariants["energy"], 4 * omega**2, rtol=1e-5)
    np.testing.assert_allclose(np.abs(invariants["momentum"]), 8 * K * omega, rtol=1e-5)


def test_a_waves_standard_error_comes_from_the_formulas_own_coefficients_and_is_stored(tmp_path):
    theory = laden.fit(with_noise(waves(), 0.01), DT, DX)
    wave = theory.travelling_wave(1, 0.5)
    assert abs(wave.speed - np.hypot(1, K) / K) < 4 * wave.standard_error < 2e-3
    assert theory._system.stand_in._system is None
    theory.save(tmp_path)
    assert laden.load(tmp_path).travelling_wave(1, 0.5).standard_error == pytest.approx(wave.standard_error)
