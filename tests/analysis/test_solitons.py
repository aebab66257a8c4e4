"""Solitons of real and complex fields, against their closed forms."""

import numpy as np
import pytest
from formulas import integrated
from learned import learned
from tiers import further, slow

import laden

pytestmark = pytest.mark.filterwarnings("ignore::laden.LadenWarning")
X, T = np.linspace(-20, 20, 81), 0.7
SCHROEDINGER = "v u_t - u v_t - (u_x^2 + v_x^2)/2 {} (u^2 + v^2)^2/2"
KDV = "u phi_t/2 + u^3/2 - u_x^2/8"


def sech(x):
    return 1 / np.cosh(x)


@pytest.mark.parametrize("model", ["formula", further("density")])
def test_a_bright_soliton(model):
    soliton = learned("focusing", model).soliton(frequency=0.5)
    assert (soliton.status, soliton.spectrum().stable) == ("verified", True)
    np.testing.assert_allclose(soliton.field(T, X), sech(X) * np.exp(0.5j * T), atol=1e-3)
    assert (soliton.charge, soliton.energy) == pytest.approx((2, -1 / 3), rel=1e-3)


def test_a_bright_soliton_by_its_speed_or_its_height():
    theory = learned("focusing")
    moving = theory.soliton(frequency=1, speed=1)
    np.testing.assert_allclose(moving.field(T, X), sech(X - T) * np.exp(1j * X), atol=1e-4)
    assert theory.soliton(0.8).frequency == pytest.approx(0.8**2 / 2, rel=1e-4)


@pytest.mark.parametrize("model", ["formula", further("density")])
def test_a_dark_soliton(model):
    speed = 0.4
    depth = (1 - speed**2) ** 0.5
    soliton = learned("defocusing", model).soliton(background=1, speed=speed)
    assert (soliton.status, soliton.spectrum().stable) == ("verified", True)
    exact = (depth * np.tanh(depth * (X - speed * T)) + 1j * speed) * np.exp(-1j * T)
    np.testing.assert_allclose(soliton.field(T, X), exact, atol=1e-3)
    assert (soliton.charge, soliton.energy) == pytest.approx((-2 * depth, 4 / 3 * depth**3), rel=1e-3)


@pytest.mark.parametrize("model", ["formula", slow("density")])
def test_solitons_of_second_order_are_stable_above_the_greatest_charge(model):
    theory = learned("klein_gordon", model)
    for frequency, is_stable in [(0.6, False), (0.8, True)]:
        rate = (1 - frequency**2) ** 0.5
        soliton = theory.soliton(frequency=frequency)
        exact = 2**0.5 * rate * sech(rate * X) * np.exp(1j * frequency * T)
        np.testing.assert_allclose(soliton.field(T, X), exact, atol=1e-3)
        assert soliton.charge == pytest.approx(4 * frequency * rate, rel=1e-3)
        assert soliton.spectrum().stable == is_stable

    branch = theory.branch(kind="soliton", frequencies=(0.6, 0.8), points=4)
    (change,) = [event for event in branch.events if event.kind != "out-of-range"]
    assert change.value**2 == pytest.approx(0.5, rel=0.01)
    rates = np.sqrt(1 - branch.frequencies**2)
    np.testing.assert_allclose(branch.charges, 4 * branch.frequencies * rates, rtol=1e-3)


def test_a_soliton_of_a_plane_is_unstable_across_its_crest():
    """Zakharov and Rubenchik: bends of wavenumbers below √3 grow, the fastest at about 0.66."""
    text = "v u_t - u v_t - (u_x^2 + v_x^2 + u_y^2 + v_y^2)/2 + (u^2 + v^2)^2/2"
    soliton = integrated(text, dt=0.02, dimensions=2).soliton(frequency=0.5)
    np.testing.assert_allclose(np.linalg.norm(soliton.profile(X), axis=-1), sech(X), atol=1e-3)
    assert soliton.spectrum().growth == pytest.approx(0.66, rel=0.15)


def test_a_real_fields_soliton_by_its_speed_and_its_branch():
    theory = integrated(KDV, dt=0.02, points=128)
    soliton = theory.soliton(speed=0.6)
    np.testing.assert_allclose(soliton.profile(X), 0.6 * sech(0.6**0.5 * X) ** 2, atol=1e-4)
    branch = theory.branch(kind="soliton", heights=(0.5, 2), points=4)
    np.testing.assert_allclose(branch.speeds, branch.values, rtol=1e-4)


def test_a_hump_on_a_hill_of_the_potential_is_unstable():
    """u_tt = u_xx - u + u² has the lump 3/2·sech²(x/2), whose lowest mode has λ² = 5/4."""
    soliton = integrated("u_t^2/2 - u_x^2/2 - u^2/2 + u^3/3").soliton(speed=0.0)
    np.testing.assert_allclose(soliton.profile(X), 1.5 * sech(X / 2) ** 2, atol=1e-4)
    assert soliton.spectrum().growth == pytest.approx(1.25**0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "arguments", "words"),
    [
        ("u_t^2/2 - u_x^2/2 - u^2/2", {"height": 1}, "linear to within its error"),
        (KDV, {"height": -1}, "does not hold a pulse together"),
        (SCHROEDINGER.format("-"), {"frequency": 0.5}, "does not hold a pulse together"),
        (SCHROEDINGER.format("+"), {"background": 1, "speed": 0.3}, "small waves on this background grow"),
    ],
)
def test_where_no_soliton_exists_it_is_absent(text, arguments, words):
    soliton = integrated(text, dt=0.02, points=128).soliton(**arguments)
    assert (soliton.status, words in soliton.reason) == ("absent", True)


def test_a_wave_that_fills_the_ring_is_no_soliton():
    chain = integrated("u_t^2/2 - u_x^2/2 - u_x^4/4", lattice=True, length=48, points=48)
    assert chain.soliton(0.5).status != "verified"


@pytest.mark.parametrize(
    ("law", "arguments", "words"),
    [
        ("klein_gordon", {"frequency": 1.2}, "Ask for a frequency below 1"),
        ("focusing", {"frequency": 0.3, "speed": 1}, "Ask for a frequency above 0.5"),
        ("defocusing", {"background": 1, "speed": 1.3}, "Ask for a speed between -1 and 1"),
        ("focusing", {}, "give one of the three"),
        ("focusing", {"height": 1, "frequency": 1}, "give one of the three"),
        ("focusing", {"height": -1}, "make it positive"),
        ("focusing", {"frequency": 0.5, "centre": "site"}, "lattice"),
        ("defocusing", {"background": 1, "frequency": 1}, "drop height and frequency"),
        ("sine_gordon", {"frequency": 0.5}, "use breather"),
        ("sine_gordon", {"height": 1, "background": [0, 1]}, "give one number"),
    ],
)
def test_a_request_that_picks_no_soliton_is_refused(law, arguments, words):
    with pytest.raises(laden.InputError, match=words):
        learned(law).soliton(**arguments)
