"""Fronts and viscous shocks, against their closed forms and against time stepping."""

import numpy as np
import pytest
from formulas import integrated
from learned import learned
from tiers import further, slow

import laden

pytestmark = pytest.mark.filterwarnings("ignore::laden.LadenWarning")
X = np.linspace(-20, 20, 81)
BISTABLE_SPEED = (1 - 2 * 0.2) / 2**0.5
FRONTS = {"bistable": ((), BISTABLE_SPEED), "burgers": ((1.0, 0.0), 0.5)}


def stepped_speed(theory, front, steps):
    """The speed from the growth of the area under the front. Far behind it a rise closes the ring."""
    x = theory.dx * np.arange(-320, 192)
    rise = (1 + np.tanh((x + 40) / 2)) / 2
    u = theory.propagate(rise * front.field(0.0, x), rise * front.field(theory.dt, x), steps)
    area = theory.dx * u[:, x > -18].sum(1)
    return (area[-1] - area[0]) / (steps * theory.dt)


@pytest.mark.parametrize(
    ("law", "model"), [("bistable", "formula"), ("burgers", "formula"), further("burgers", "density")]
)
@pytest.mark.parametrize(("noise", "tolerance"), [(0.0, 1e-3), slow(0.01, 1e-2)])
def test_a_front_has_its_speed(law, model, noise, tolerance):
    states, speed = FRONTS[law]
    theory = learned(law, model, noise)
    front = theory.front(*states)
    assert (front.status, front.spectrum().stable) == ("verified", True)
    assert front.speed == pytest.approx(speed, rel=tolerance)
    assert stepped_speed(theory, front, 50) == pytest.approx(front.speed, rel=1e-3)


def test_the_profiles_of_both_fronts():
    np.testing.assert_allclose(
        learned("bistable").front().profile(X), 1 / (1 + np.exp(X / 2**0.5)), atol=1e-4
    )
    np.testing.assert_allclose(
        learned("burgers").front(1, 0).profile(X), (1 - np.tanh(X / 0.8)) / 2, atol=1e-4
    )


def test_a_driven_kink_has_the_speed_at_which_its_losses_balance_the_force():
    """McLaughlin and Scott's balance of power holds for a weak force."""
    force, damping = 0.05, 0.1
    theory = integrated(f"u_t^2/2 - u_x^2/2 + cos(u) + {force} u", damping=damping, points=256)
    balance = (1 + (4 * damping / np.pi / force) ** 2) ** -0.5
    assert abs(theory.front().speed) == pytest.approx(balance, rel=1e-3)


@pytest.mark.parametrize(
    ("law", "states", "words"),
    [
        ("burgers", (0, 1), "the other way round"),
        ("burgers", (), "give left and right"),
        ("bistable", (1, 0.2), "is unstable"),
        ("sine_gordon", (), "no losses"),
    ],
)
def test_where_no_front_exists_it_is_absent(law, states, words):
    front = learned(law).front(*states)
    assert (front.status, words in front.reason) == ("absent", True)


@pytest.mark.parametrize(
    ("states", "words"),
    [
        ((1,), "give both"),
        ((1, 1), "two different"),
        (([1, 0], 0), "one number"),
        ((0.6, 0), "uniform_states"),
    ],
)
def test_states_that_no_front_can_join_are_refused(states, words):
    with pytest.raises(laden.InputError, match=words):
        learned("bistable").front(*states)
