"""A formula's own ends, losses and drives, against closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq

import laden
from laden.lagrangians import Formula

DT, DX, X, T = 0.05, 0.025, np.linspace(0, 1, 41), 0.05 * np.arange(41)[:, None]
STRING, BEAM = "u_t^2/2 - u_x^2/2", "u_t^2/2 - u_xx^2/2"


def error(u, lagrangian, boundary="learned", inputs=None, **attached):
    theory = laden.exact(Formula(DT, DX, lagrangian, **attached), len(X), boundary=boundary)
    return np.abs(theory.propagate(u[0], u[1], len(u) - 1, inputs=inputs) - u).max() / np.abs(u).max()


def test_a_cantilever_swings_at_the_textbook_frequency():
    k = 1.8751040687119611
    ratio = (np.cosh(k) + np.cos(k)) / (np.sinh(k) + np.sin(k))
    shape = np.cosh(k * X) - np.cos(k * X) - ratio * (np.sinh(k * X) - np.sin(k * X))
    assert error(shape * np.cos(k**2 * T + 1), BEAM, ends=["clamped", "free"]) < 1e-8


@pytest.mark.slow
def test_rounding_does_not_build_up_outside_the_splines():
    theory = laden.exact(Formula(0.002, 0.1, BEAM, ends=["clamped", "free"]), 11, boundary="learned")
    start = np.linspace(0, 1, 11) ** 2
    assert np.abs(theory.propagate(start, start, 3000)).max() < 1.5


@pytest.mark.parametrize(("spring", "mass"), [(0.7, 0.0), (0.0, 0.5), (2.0, 0.3)])
def test_a_string_with_a_spring_and_a_mass(spring, mass):
    k = brentq(lambda k: k * np.cos(k) + (spring - mass * k**2) * np.sin(k), 0.1, 3)
    u = 2 + np.sin(k * X) * np.cos(k * T) - 2 * spring * X / (1 + spring)
    assert error(u, STRING, ends=["pinned", {"spring": spring, "mass": mass}]) < 1e-8


def test_a_dashpot_takes_energy_at_the_known_rate():
    root = -np.arctanh(0.4) + 0.5j * np.pi
    assert (
        error((np.sinh(root * X) * np.exp(root * T)).real, STRING, ends=["pinned", {"dashpot": 0.4}]) < 1e-8
    )


def test_a_viscous_string_that_is_driven():
    f = np.exp(2j * T)
    u = np.sin(np.pi * X) * (f / (np.pi**2 * (1 + 0.2j) - 4)).real
    assert error(u, STRING, "dirichlet", f.real[:, 0], dissipation="0.05 u_tx^2", drives=["sin(pi x)"]) < 1e-7


def test_the_energy_counts_the_spring_and_the_mass():
    formula = Formula(DT, DX, STRING, ends=["pinned", {"spring": 2.0, "mass": 0.3}])
    energy = laden.exact(formula, len(X), boundary="learned").energy(
        np.array([X * (1 - DT / 2), X * (1 + DT / 2)])
    )
    assert energy == pytest.approx((1 / 3 + 0.3 + 1 + 2) / 2)


@pytest.mark.parametrize(
    ("attached", "words"),
    [
        ({"ends": "clamped"}, "pair"),
        ({"ends": ["welded", "free"]}, "one of"),
        ({"ends": [{"sprung": 1}, "free"]}, "spring"),
        ({"ends": [{"mass": "heavy"}, "free"]}, "number"),
        ({"drives": ["u"]}, "x alone"),
        ({"drives": ["x"], "dy": 0.1}, "line"),
    ],
)
def test_wrong_added_terms_are_refused(attached, words):
    with pytest.raises(laden.InputError, match=words):
        Formula(DT, DX, STRING, **attached)


def test_they_are_never_dropped_in_silence():
    formula = Formula(DT, DX, BEAM, ends=["clamped", "free"])
    with pytest.raises(laden.InputError, match="learned"):
        laden.exact(formula)
    with pytest.raises(laden.InputError, match="accurate"):
        laden.simulate(formula, boundary="learned")
