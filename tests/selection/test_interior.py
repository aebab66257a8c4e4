"""The law inside the record, and what is made of one that no series holds."""

import numpy as np
import pytest
from fitted import quietly
from scipy.integrate import solve_ivp
from small_fields import DT, DX, K, T, X, context_of, waves

import laden
from benchmarks.cases import conduction
from laden.fitting._least_squares import share_of_left_side
from laden.grid._laws import FLUX, SECOND_ORDER
from laden.lagrangians import Formula
from laden.selection._search import laws_to_try

pytestmark = pytest.mark.filterwarnings("ignore::laden.LadenWarning")


def context_for(case):
    return context_of(case.train, **case.keywords)


@pytest.mark.parametrize("make", [conduction.warmed_end, conduction.heat_window, conduction.weathered_soil])
def test_heat_gets_the_first_order_and_not_its_square_whatever_its_ends(make):
    case = make()
    context = context_for(case)
    assert context.interior(FLUX).uniform.equation.terms == {"u_t": pytest.approx(case.truth, rel=5e-3)}
    assert laws_to_try(context) == [FLUX]


def test_waves_that_run_one_way_keep_the_second_order_although_they_decay():
    wavenumbers = K * np.array([2, 2.3, 2.6, 3])
    u = sum(np.cos(k * X - np.sqrt(1 + k**2) * T) * np.exp(-0.02 * k**2 * T) for k in wavenumbers)
    assert SECOND_ORDER in laws_to_try(context_of(u))
    assert not context_of(waves(damping=0.1)).is_beyond_series


def test_six_sensors_are_too_few_for_a_flux_and_are_not_refused():
    case = conduction.warmed_end()
    assert FLUX not in laws_to_try(context_of(case.train[:, ::6], 0.02, 0.2))
    assert not quietly(case.train[:, ::6], 0.02, 0.2).verdict().trusted


def test_a_term_that_cancels_the_left_side_leaves_none_of_it():
    left_side = np.random.default_rng(0).standard_normal(50)
    shares = [share_of_left_side(left_side, factor * left_side) for factor in (0.99, 0, -2)]
    assert shares == pytest.approx([0.01, 1, 1])


@pytest.mark.slow
def test_a_large_mean_does_not_make_an_equation_of_noise():
    u = 300 + np.random.default_rng(0).standard_normal((200, 16)).cumsum(0) / 20
    equation = quietly(u, DT, DX).equation()
    assert not equation.fits
    assert "u u_tt" not in equation.formula


def test_a_cooling_end_gives_the_decay_of_its_first_mode():
    # With u_x = -2u at the end, the first mode is sin(kx) for the first root of k cos k + 2 sin k.
    k = 2.288929728
    rod = Formula(0.01, 1 / 30, "u phi_t/2", dissipation="0.05 u_x^2", ends=["pinned", {"cooling": 0.2}])
    mode = np.sin(k * conduction.X) * np.exp(-0.1 * k**2 * 0.01 * np.arange(51))[:, None]
    prediction = laden.exact(rod, 31, boundary="learned").propagate(mode[0], mode[1], 50)
    np.testing.assert_allclose(prediction, mode, atol=1e-7)
    with pytest.raises(laden.InputError, match="dashpot"):
        Formula(0.01, 0.1, "u_t^2/2 - u_x^2/2", ends=["pinned", {"cooling": 0.2}])


@pytest.mark.slow
def test_a_cooling_end_is_learned_and_stored(tmp_path):
    case = conduction.cooled_end()
    quietly(case.train, **case.keywords).save(tmp_path)
    theory = laden.load(tmp_path)
    assert theory.equation().ends == ({"kind": "pinned"}, {"kind": "free", "cooling": pytest.approx(0.2)})
    assert theory.verdict().trusted
    assert theory.score(case.test) < 1e-5


@pytest.mark.slow
def test_heat_is_predicted_between_open_ends_that_are_given_and_is_stored(tmp_path):
    case = conduction.heat_window()
    quietly(case.train, **case.keywords).save(tmp_path)
    theory = laden.load(tmp_path)
    assert (theory.verdict().causes, theory.equation().fits) == (("ends",), True)
    prediction = theory.propagate(*case.test[:2], len(case.test) - 1, boundary_values=case.test)
    np.testing.assert_allclose(prediction, case.test, atol=1e-3)
    assert theory.dispersion([3.0]).imag.max() == pytest.approx(-0.9, rel=1e-3)


def test_a_slow_front_is_not_taken_for_a_wave_with_fewer_terms():
    def rate(t, u):
        return np.diff(np.pad(u, 1, "reflect"), 2) / 0.25 + u * (1 - u) * (u - 0.2)

    start = 0.9 * np.exp(-(((0.5 * np.arange(81) - 16) / 4) ** 2))
    u = solve_ivp(rate, (0, 50), start, t_eval=0.25 * np.arange(200), rtol=1e-8).y.T
    noisy = u + 0.01 * u.std() * np.random.default_rng(0).standard_normal(u.shape)
    assert laws_to_try(context_of(noisy, 0.25, 0.5))[0] == FLUX


def chain_of_cells(seed, end):
    """Nagumo's equation on forty cells, each of which starts at a random level."""

    def rate(t, u):
        return 0.3 * np.diff(np.pad(u, 1, end), 2) + u * (1 - u) * (u - 0.3)

    start = np.random.default_rng(seed).random(40)
    return solve_ivp(rate, (0, 15), start, "DOP853", 0.1 * np.arange(150), rtol=1e-11, atol=1e-12).y.T


@pytest.mark.slow
@pytest.mark.parametrize(("end", "noise", "error"), [("wrap", 0.0, 1e-8), ("edge", 0.002, 1e-3)])
def test_a_lattice_of_first_order_is_found(end, noise, error):
    u = np.array([chain_of_cells(seed, end) for seed in (0, 1)])
    theory = quietly(u + noise * np.random.default_rng(0).standard_normal(u.shape), 0.1, 1.0)
    truth = {"u_xx": 0.3, "u": -0.3, "u^2": 1.3, "u^3": -1}
    assert theory.equation().terms == {"u_t": pytest.approx(truth, rel=1e-2)}
    assert theory.verdict().trusted
    assert theory.score(chain_of_cells(5, end)) < error


def test_a_lattice_of_first_order_has_no_flux():
    with pytest.raises(laden.InputError, match="only a dissipation"):
        Formula(0.1, 1.0, "u phi_t/2 + u^3", lattice=True)
