"""Solutions at rest on a lattice, against Newton's method on the sites themselves."""

import numpy as np
import pytest
import scipy.optimize
from formulas import integrated

import laden

pytestmark = pytest.mark.filterwarnings("ignore::laden.LadenWarning")
SITES = np.arange(-20, 21)


def lattice(text, dt=0.05):
    return integrated(text, dt=dt, length=48, points=48, lattice=True)


def pendula():
    return lattice("u_t^2/2 - u_x^2/2 + cos(u)", dt=0.15)


def second_difference(u, left, right):
    return np.diff(np.concatenate([[left], u, [right]]), 2)


@pytest.mark.parametrize(("centre", "shift"), [("site", 0.0), ("between", 0.5)])
def test_a_kink_on_a_site_and_between_two(centre, shift):
    guess = 4 * np.arctan(np.exp(SITES - shift))
    u = scipy.optimize.fsolve(lambda u: second_difference(u, 0, 2 * np.pi) - np.sin(u), guess, xtol=1e-12)
    energy = (np.diff(u) ** 2).sum() / 2 + (1 - np.cos(u)).sum()
    coupling = np.eye(len(u), k=1) + np.eye(len(u), k=-1)
    lowest = np.linalg.eigvalsh(np.diag(2 + np.cos(u)) - coupling)[0]

    kink = pendula().kink(centre=centre)
    assert kink.status == "verified"
    np.testing.assert_allclose(kink.profile(SITES), u, atol=1e-4)
    assert kink.energy == pytest.approx(energy, rel=1e-4)
    spectrum = kink.spectrum()
    assert spectrum.stable == (lowest > 0)
    assert (spectrum.growth or spectrum.frequencies[0]) == pytest.approx(abs(lowest) ** 0.5, rel=1e-3)


def test_the_default_kink_is_the_lower_and_none_glides():
    theory = pendula()
    assert theory.kink().energy < theory.kink(centre="site").energy
    assert theory.kink(0.5).status == "resonant"


def test_a_discrete_soliton_is_stable_on_a_site_alone():
    theory = lattice("v u_t - u v_t - (u_x^2 + v_x^2)/2 + (u^2 + v^2)^2/2")
    u = scipy.optimize.fsolve(lambda u: second_difference(u, 0, 0) / 2 + u**3 - u, 1.3 / np.cosh(1.3 * SITES))
    soliton = theory.soliton(frequency=1)
    np.testing.assert_allclose(soliton.profile(SITES)[:, 0], u, atol=1e-5)
    assert soliton.charge == pytest.approx((u**2).sum(), rel=1e-4)
    assert soliton.spectrum().stable
    assert not theory.soliton(frequency=1, centre="between").spectrum().stable


@pytest.mark.parametrize(
    ("text", "force", "frequency"),
    [("cos(u)", np.sin, 0.8), ("-u^2/2 - u^4/4", lambda u: u + u**3, 3.0)],
    ids=["below the band", "above the band"],
)
def test_a_breather_solves_the_lattices_equation(text, force, frequency):
    breather = lattice(f"u_t^2/2 - u_x^2/2 + ({text})").breather(frequency)
    assert breather.status == "verified"
    step = 1e-3
    before, u, after = (breather.field(0.3 + shift, SITES) for shift in (-step, 0, step))
    acceleration = (before - 2 * u + after) / step**2
    np.testing.assert_allclose(acceleration, second_difference(u, 0, 0) - force(u), atol=1e-3)
    assert breather.height > 2


def test_a_frequency_in_the_band_is_refused_with_both_ranges():
    with pytest.raises(laden.InputError, match=r"below 1 or above 2\.236"):
        pendula().breather(1.5)
