"""The search for a formula, and the evidence that it is judged on. No series takes part."""

import numpy as np
import pytest
import sympy
from small_fields import DT, DX, K, T, X, waves

import laden
from benchmarks.recordings import with_noise
from benchmarks.solvers import on_ring
from laden.data._instrument import Instrument
from laden.equation._library import Library
from laden.equation._names import term_text
from laden.fitting.formula._inside import formula_inside
from laden.fitting.formula._readings import Evidence
from laden.lagrangians import Wave
from laden.solvers.galerkin._domain import Domain


def found(u, dt=DT, dx=DX, noise=0.0, window=(1, 1)):
    fields = list(np.reshape(u, (-1, *np.shape(u)[-2:], 1)))
    system = laden.exact(Wave(dt, dx), fields[0].shape[1])._system
    evidence = Evidence(fields, [window], Instrument(np.array([noise])))
    return formula_inside(system, evidence, Library(system.law, Domain(system.mesh), 1))


@pytest.mark.parametrize(
    ("force", "terms"),
    [
        (lambda u: np.sin(1.7 * u), {"sin(1.7u)": -1}),
        (lambda u: np.sin(0.8765432 * u), {"sin(0.8765432u)": -1}),
        (lambda u: u / 2 + np.sin(3 * u), {"u": -0.5, "sin(3u)": -1}),
        (lambda u: np.sinh(u / 2), {"sinh(u/2)": -1}),
        (lambda u: np.tanh(2 * u), {"tanh(2u)": -1}),
        (lambda u: u + u**3 / 4, {"u": -1, "u^3": -0.25}),
    ],
)
def test_the_scale_inside_a_function_is_fitted(force, terms):
    case = on_ring(
        lambda u, v, D: D(u, 2) - force(u), points=96, length=8.0, dt=0.025, rows=81, count=1, size=0.8
    )
    equation = found(case.train, **case.steps).equation
    assert equation.fits
    assert equation.terms["u_tt"] == pytest.approx({"u_xx": 1, **terms}, rel=1e-4)


def test_how_well_a_formula_must_fit_follows_from_the_datas_precision():
    u = with_noise(waves(), 0.1)
    noisy = found(u, noise=0.1 * u.std(), window=(13, 7)).equation
    assert noisy.fits
    assert noisy.terms["u_tt"] == pytest.approx({"u_xx": 1, "u": -1}, abs=0.05)
    driven = found(waves() + 0.01 * np.exp(np.cos(K * X)) * np.sin(2.9 * T)).equation
    assert driven.misfit < noisy.misfit
    assert not driven.fits


def test_a_term_below_the_datas_precision_is_dropped():
    def terms(noise):
        case = on_ring(lambda u, v, D: D(u, 2) - u - 1e-3 * u**3, points=48, length=8.0, rows=121, count=1)
        u = with_noise(case.train, noise)
        return set(found(u, **case.steps, noise=noise * u.std(), window=(15, 7)).equation.terms["u_tt"])

    assert (terms(0), terms(0.01)) == ({"u_xx", "u", "u^3"}, {"u_xx", "u"})


def test_a_sum_under_a_medium_keeps_its_brackets():
    a, u, v = sympy.symbols("a u v")
    assert term_text(a * (u**2 + v**2)) == "a(x) (u^2 + v^2)"
