"""Uniform states, kinks, breathers and standing waves, against their closed forms."""

from functools import cache

import numpy as np
import pytest
from fitted import fitted, fitted_series, quietly
from formulas import integrated
from tiers import slow

import laden
from benchmarks.solvers import on_ring

pytestmark = pytest.mark.filterwarnings("ignore::laden.LadenWarning")
XI = np.linspace(-40, 40, 161)
HARD, PAIR = "u_t^2/2 - u_x^2/2 - u^2/2 - u^4/4", "v u_t - u v_t - (u_x^2 + v_x^2)/2 {} (u^2 + v^2)^2/2"


@cache
def double_well(series=None):
    """Of u_tt = u_xx + u - u³, from random fields that swing over the hill."""
    case = on_ring(lambda u, v, D: D(u, 2) + u - u**3, size=0.8, count=2, rows=121)
    return quietly(case.train, **case.steps, **({"series": True} if series else {}))


def test_a_double_well_is_analysed_about_a_well():
    theory = double_well()
    states = theory.uniform_states()
    assert list(map(float, states)) == pytest.approx([-1, 0, 1], abs=1e-5)
    assert [(own.stable, own.status) for own in states] == [
        (True, "verified"),
        (False, "verified"),
        (True, "verified"),
    ]
    assert (states[0].frequency, states[1].growth) == pytest.approx((2**0.5, 1), rel=1e-4)
    assert not theory.stability().growing.any()
    assert theory.travelling_wave(1, 0.2).status == "verified"


def test_a_family_of_states_is_given_once():
    (state,) = integrated("u_t^2/2 - u_x^2/2").uniform_states()
    assert (state.value, state.stable, state.reason) == (0, True, "it is one of a family of states")


@pytest.mark.parametrize(("learned", "speed"), [(fitted, -0.5), (fitted_series, 0.0)])
def test_sine_gordons_kink(learned, speed):
    kink, gamma = learned("sine_gordon").kink(speed), (1 - speed**2) ** -0.5
    assert kink.status == "verified"
    np.testing.assert_allclose(
        kink.field(2.0, XI), 4 * np.arctan(np.exp(gamma * (XI - 2 * speed))), atol=1e-3
    )
    assert kink.energy == pytest.approx(8 * gamma, rel=1e-3)
    assert (kink.spectrum().stable, kink.spectrum().frequencies.size) == (True, 0)


@pytest.mark.parametrize("series", [False, slow(True)])
def test_the_double_wells_kink_has_its_internal_mode(series):
    kink = double_well(series).kink()
    np.testing.assert_allclose(kink.profile(XI), np.tanh(XI / 2**0.5), atol=1e-3)
    assert kink.energy == pytest.approx(8**0.5 / 3, rel=1e-3)
    assert kink.spectrum().frequencies == pytest.approx([1.5**0.5], rel=1e-3)


@pytest.mark.parametrize(("learned", "frequency"), [(fitted, 0.8), (fitted_series, 0.95), slow(fitted, 0.55)])
def test_sine_gordons_breather(learned, frequency):
    breather, rate = learned("sine_gordon").breather(frequency), np.sqrt(1 - frequency**2)
    assert breather.status == "verified"
    assert breather.height == pytest.approx(4 * np.arctan(rate / frequency), rel=1e-3)
    exact = 4 * np.arctan(rate / frequency * np.cos(frequency * 1.3) / np.cosh(rate * XI))
    np.testing.assert_allclose(breather.field(1.3, XI), exact, atol=1e-3)


def test_sine_gordons_breather_is_stable():
    assert fitted_series("sine_gordon").breather(0.9).spectrum().stable


@pytest.mark.parametrize("frequency", [1.1, 1.4])
def test_the_double_wells_breathers_radiate(frequency):
    breather = double_well().breather(frequency)
    assert (breather.status, "radiate" in breather.reason) == ("resonant", True)


def test_a_bright_soliton_is_a_breather_of_one_harmonic():
    soliton = integrated(PAIR.format("+"), dt=0.02).breather(0.18)
    assert soliton.status == "verified"
    np.testing.assert_allclose(
        np.linalg.norm(soliton.field(1.0, XI), axis=-1), 0.6 / np.cosh(0.6 * XI), atol=1e-4
    )


def test_a_standing_wave_has_the_frequency_of_perturbation_theory():
    """u_tt = u_xx - u - u³ gives ω² = 1 + κ² + 9a²/16, up to terms in a⁴."""
    theory = integrated(HARD, length=4.0, points=32)
    wave = theory.standing_wave(1, 0.2)
    assert wave.status == "verified"
    assert wave.frequency**2 == pytest.approx(1 + np.pi**2 / 4 + 9 * 0.2**2 / 16, rel=2e-5)
    u = wave.field(theory.dt * np.arange(60)[:, None], theory.dx * np.arange(32))
    assert theory.score(u) < 1e-5


@pytest.mark.parametrize(
    ("text", "search", "words"),
    [
        (HARD, "kink", "no two stable uniform states"),
        ("u_t^2/2 - u_x^2/2 + u^2/2 - u^4/4 + u/10", "kink", "differ in energy"),
        (HARD, "breather", "does not hold a pulse together"),
        (PAIR.format("-"), "breather", "does not hold a pulse together"),
        ("u_t^2/2 - u_x^2/2", "breather", "any low frequency"),
        ("u phi_t/2 + u^3/2 - u_x^2/8", "standing_wave", "both directions"),
    ],
)
def test_where_none_exists_the_status_says_so(text, search, words):
    with pytest.warns(laden.LadenWarning, match=f"is absent: .*{words}"):
        found = getattr(integrated(text, dt=0.02), search)()
    assert found.as_dict()["status"] == "absent"
    with pytest.raises(laden.InputError, match="no spectrum"):
        found.spectrum()


@pytest.mark.parametrize(
    ("search", "value", "words"),
    [
        ("kink", 1.0, "No kink can have the speed 1"),
        ("kink", np.nan, "speed"),
        ("kink", [0, 0.1], "one real number"),
        ("breather", 1.2, "below 1"),
        ("breather", -0.5, "frequency"),
        ("standing_wave", 500, "more periods"),
    ],
)
def test_what_no_structure_can_have_is_refused(search, value, words):
    with pytest.raises(laden.InputError, match=words):
        getattr(integrated("u_t^2/2 - u_x^2/2 + cos(u)"), search)(value)


@pytest.mark.parametrize("search", ["uniform_states", "kink", "breather", "standing_wave", "branch"])
def test_a_medium_is_refused(search):
    with pytest.raises(laden.InputError, match="assumes a uniform medium"):
        getattr(integrated("u_t^2/2 - (2 + sin(x)) u_x^2/2 + cos(u)"), search)()


def test_a_linear_model_has_no_breather():
    breather = integrated("u_t^2/2 - u_x^2/2 - u^2/2").breather(0.8)
    assert (breather.status, "linear to within its error" in breather.reason) == ("absent", True)


def test_branches_of_kinks_and_of_breathers_have_their_energies():
    theory = integrated("u_t^2/2 - u_x^2/2 + cos(u)", points=128)
    kinks = theory.branch(kind="kink", speeds=(0, 0.9), points=4)
    np.testing.assert_allclose(kinks.energies, 8 / np.sqrt(1 - kinks.speeds**2), rtol=1e-4)
    breathers = theory.branch(kind="breather", frequencies=(0.95, 0.85), points=3)
    np.testing.assert_allclose(breathers.energies, 16 * np.sqrt(1 - breathers.frequencies**2), rtol=1e-4)
    assert (kinks.speeds[-1], breathers.frequencies[-1]) == pytest.approx((0.9, 0.85))
