"""Real ends, losses and drives, with no settings."""

import sys

import numpy as np
import pytest
from conftest import PUBLIC
from fitted import shared
from small_fields import DT, DX, T, string
from tiers import further, slow

import laden
from benchmarks.architectures import Perceptron
from benchmarks.recordings import with_noise
from benchmarks.solvers import Ring, solved
from benchmarks.specimens import LENGTH, recorded, shaker
from laden.evaluation._energy import energy_drift

pytestmark = pytest.mark.filterwarnings("ignore::laden.LadenWarning")


@shared
def fitted(name, noise=0.0):
    return laden.fit(with_noise(recorded(name).train, noise), **recorded(name).keywords)


@pytest.mark.parametrize(
    ("name", "within", "left", "right"),
    [
        ("spring_end", 1e-6, "pinned", "free, with a spring of 0.5"),
        slow("cantilever", 1e-6, "clamped", "free"),
        further("free_beam", 1e-6, "free", "free"),
        slow("tip_mass", 1e-6, "clamped", "free, with a mass of 0.8"),
        slow("dashpot_end", 1e-6, "pinned", "free, with a dashpot of 0.4"),
        further("viscous_cantilever", 1e-6, "clamped", "free"),
        further("sponge", 1e-3, "pinned", "pinned"),
        further("shaken_cantilever", 1e-4, "clamped", "free"),
        further("fast_beam", 1e-3, "clamped", "clamped"),
    ],
)
def test_a_specimen_is_predicted_and_its_ends_are_named(name, within, left, right):
    theory, case = fitted(name), recorded(name)
    assert theory.verdict().trusted
    assert case.error(theory) < min(within, max(10 * theory.verdict().error, 1e-7))
    assert {f"left end: {left}", f"right end: {right}"} <= set(str(theory.equation()).splitlines())
    assert case.error(theory.equation().theory()) < 10 * within


@pytest.mark.slow
def test_a_viscous_loss_is_printed_and_damps_the_short_waves():
    theory = fitted("viscous_string")
    assert theory.equation().terms["u_tt"] == pytest.approx({"u_xx": 1, "u_txx": 0.03}, rel=1e-6)
    np.testing.assert_allclose(theory.dispersion([1.0, 2.0]).imag, [-0.015, -0.06], rtol=1e-4)
    assert theory.damping == pytest.approx(0, abs=1e-8)


@pytest.mark.slow
def test_a_driven_model_shows_its_drive_and_follows_new_signals():
    theory, case = fitted("shaken"), recorded("shaken")
    equation = theory.equation()
    assert case.error(theory) < 1e-5
    assert equation.formula == "u_tt = 1.000 u_xx - 0.150 u_t + 1.000 s(x) f(t)"
    assert str(equation.sympy().rhs).count("f(t)*s(x)") == 1
    # A force on a held node moves nothing, so no recording tells the shape there.
    shape_on_free_nodes = equation.functions["s"][1:-1]
    np.testing.assert_allclose(shape_on_free_nodes, shaker(np.linspace(0, LENGTH, 65))[1:-1], atol=1e-4)
    u, f = case.test[0], case.inputs[0]
    assert np.abs(theory.residual(u, inputs=f)).max() < 1e-4 * np.abs(theory.residual(u, inputs=0 * f)).max()
    for own in (theory, equation.theory()):
        np.testing.assert_allclose(own.first_step(0 * u[0], 0 * u[0], inputs=f[:8]), u[1], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("inputs", "words"),
    [
        (None, "driven by 1"),
        (np.zeros(10), "11 time rows"),
        (np.full(11, np.nan), "NaN"),
        (np.ones((11, 2)), "2 sig"),
    ],
)
def test_a_prediction_refuses_wrong_inputs(inputs, words):
    with pytest.raises(laden.InputError, match=words):
        fitted("shaken").propagate(*recorded("shaken").test[0, :2], 10, inputs=inputs)


def test_a_model_without_a_drive_refuses_inputs():
    with pytest.raises(laden.InputError, match="without inputs"):
        fitted("spring_end").propagate(*recorded("spring_end").test[0, :2], 10, inputs=np.ones(11))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["spring_end", "viscous_string", "shaken"])
def test_a_saved_specimen_predicts_the_same(name, tmp_path):
    fitted(name).save(tmp_path)
    loaded, case = laden.load(tmp_path), recorded(name)
    assert str(loaded.equation()) == str(fitted(name).equation())
    assert case.error(loaded) == case.error(fitted(name))
    assert case.error(laden.Theory(loaded._system.stencil)) < 1e-5


@pytest.mark.parametrize("name", ["spring_end", slow("shaken")])
def test_a_forecast_from_noisy_rows_holds_the_truth(name):
    case = recorded(name)
    inputs = None if case.inputs is None else case.inputs[0, :100]
    found = fitted(name).forecast(with_noise(case.test[0], 0.01)[:60], 40, inputs=inputs)
    truth = case.test[0, 60:100]
    assert np.linalg.norm(found.mean - truth) < 3e-3 * np.linalg.norm(truth)
    assert np.mean((found.low <= truth) & (truth <= found.high)) > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("name", ["spring_end", *map(further, ["cantilever", "shaken", "viscous_string"])])
def test_with_noise_the_verdict_holds(name):
    verdict, error = fitted(name, 0.01).verdict(), recorded(name).error(fitted(name, 0.01))
    assert verdict.trusted
    assert error < min(5e-3, 5 * verdict.error)


@pytest.mark.slow
@pytest.mark.parametrize("steps", [20_000, further(100_000)])
def test_a_learned_cantilever_keeps_its_energy(steps):
    theory = laden.Theory(fitted("cantilever")._system.stencil)
    assert energy_drift(theory.energy(theory.propagate(*recorded("cantilever").test[0, :2], steps))) < 1e-6


def test_declared_learned_ends_stand_in_for_mirrors():
    theory, test = laden.fit(string(-1, 1), DT, DX, boundary="learned"), string(-1, 1, seed=1)
    assert (theory.boundary, theory.equation().ends) == ("learned", ({"kind": "pinned"}, {"kind": "free"}))
    np.testing.assert_allclose(theory.propagate(test[0], test[1], 80), test, atol=1e-5)


@pytest.mark.slow
def test_an_end_that_no_wave_reached_is_reported():
    x, t = np.linspace(0, 16, 81), T[:, :1]
    u = sum(np.exp(-((side * x - 3 + way * t) ** 2)) * side for side in (1, -1) for way in (1, -1))
    message = laden.fit(u, DT, 0.2, boundary="learned").verdict().message
    assert "never reached the right end" in message


@pytest.mark.parametrize(
    ("settings", "words"), [({"cell": "triangle"}, "box or wide"), ({"network": Perceptron}, "your own")]
)
def test_settings_that_cannot_learn_an_end_are_refused(settings, words):
    with pytest.raises(laden.InputError, match=words):
        laden.fit(string(-1, 1), DT, DX, boundary="learned", **settings)


@pytest.mark.slow
def test_a_ring_with_a_jump_takes_rows_of_any_winding():
    ring = Ring(96, 16.0)

    def field(turns, size):
        ramp = 2 * np.pi * turns * ring.x / 16
        start = size * ring.draw(np.random.default_rng(turns), 2, 1.0, None)
        return ramp + solved(lambda y: [y[1], ring(y[0], 2) - np.sin(y[0] + ramp)], start, 0.05, 201)[:, 0]

    theory = laden.fit(field(1, 0.6), 0.05, 1 / 6)
    assert (theory.boundary, theory.equation().formula) == ("periodic", "u_tt = 1.000 u_xx - 1.000 sin(u)")
    for test in (field(1, 0.4), field(0, 0.4)):
        np.testing.assert_allclose(theory.propagate(test[0], test[1], 200), test, atol=1e-5)


@pytest.mark.slow
def test_an_unmeasured_drive_is_located_and_set_aside():
    case = recorded("shaken")
    theory = laden.fit(case.train, case.keywords["dt"], case.keywords["dx"])
    assert theory.verdict().causes[0] == "forcing"
    assert "most at x = 3," in theory.verdict().message
    terms = theory.equation().terms["u_tt"]
    assert theory.equation().fits
    assert (terms["u_xx"], terms["u_t"]) == pytest.approx((1, -0.15), rel=1e-3)


@pytest.mark.further
@pytest.mark.parametrize(
    ("name", "within"),
    [("absorbing_ends", 1e-6), ("tip_mass", 1e-6), ("nonlinear_spring_end", 5e-5), ("shaken", 1e-5)],
)
def test_specimens_from_another_solver(name, within):
    sys.path.append(str(PUBLIC.parent))
    train, test, keywords, *inputs = getattr(pytest.importorskip("specimens"), name)()
    theory = laden.fit(train, **keywords)
    found = theory.propagate(test[:, 0], test[:, 1], test.shape[1] - 1, inputs=next(iter(inputs), None))
    assert theory.verdict().trusted
    assert np.linalg.norm(found - test) < within * np.linalg.norm(test)
