"""The search for a formula, and the evidence that it is judged on. No series takes part."""

import numpy as np
import pytest
import sympy
from small_fields import DT, DX, K, T, X, context_of, waves

import laden
from benchmarks.cases.combined import bead
from benchmarks.cases.ordinary import hanging_chain, two_layers
from benchmarks.recordings import recording, with_noise
from benchmarks.solvers import on_ring
from laden._fit import settings_from
from laden.data._instrument import Instrument
from laden.data._sources import observed_dataset
from laden.equation._library import Library
from laden.equation._names import term_text
from laden.fitting.formula._discontinuities import find_breaks
from laden.fitting.formula._inside import formula_inside
from laden.fitting.formula._readings import Evidence
from laden.grid._laws import SECOND_ORDER
from laden.lagrangians import SineGordon, Wave
from laden.selection._context import Context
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


def inside(case, medium=False):
    interior = context_of(case.train, **case.steps).interior(SECOND_ORDER)
    return interior.in_medium if medium else interior.uniform


def test_a_smooth_medium_is_found_together_with_a_function_and_only_where_there_is_one():
    case = recording("medium")
    equation = inside(case, medium=True).equation
    assert equation.terms["u_tt"]["sin(u)"] == pytest.approx(-1, rel=1e-4)
    x = case.steps["dx"] * np.arange(case.train.shape[-1])
    np.testing.assert_allclose(equation.functions["a"], 1 + 0.4 * np.sin(np.pi * x / 10), atol=1e-4)
    assert inside(recording("sine_gordon"), medium=True) is None


@pytest.mark.parametrize(("make", "nodes"), [(two_layers, [120]), (bead, [65]), (hanging_chain, [])])
def test_breaks_lie_where_the_medium_jumps(make, nodes):
    case = make()
    context = context_of(case.train, **case.keywords)
    breaks = find_breaks(context.dataset, SECOND_ORDER, context.interior(SECOND_ORDER).uniform.fit)
    assert set(nodes) <= set(breaks.sites)
    assert all(min(abs(site - node) for node in nodes or [-99]) <= 8 for site in breaks.sites)


@pytest.mark.parametrize("cell", ["triangle", "box"])
def test_a_cell_that_made_the_data_gives_its_formula_exactly_on_a_coarse_mesh(cell):
    u = laden.simulate(SineGordon(0.025, 0.05, cell=cell), trajectories=6)
    finding = context_of(u, 0.025, 0.05).interior(SECOND_ORDER).uniform
    assert finding.scheme == f"the {cell} cell"
    assert finding.equation.terms["u_tt"] == pytest.approx({"u_xx": 1, "sin(u)": -1}, rel=1e-8)


def test_coupled_fields_get_their_masses_whatever_their_units():
    # The sum and the difference of u and v/1000 are free waves with the masses 1 and 3.
    total, difference = waves(0), waves(1, stiffness=1 / 3, t=3**0.5 * T)
    fields = [np.stack([total + difference, 1000 * (total - difference)], -1)]
    context = Context(observed_dataset(fields, DT, [DX]), settings_from({}).selection)
    terms = context.interior(SECOND_ORDER).uniform.equation.terms
    assert terms["u_tt"] == pytest.approx({"u_xx": 1, "u": -2, "v": 1e-3}, rel=1e-6)
    assert terms["v_tt"] == pytest.approx({"v_xx": 1, "v": -2, "u": 1e3}, rel=1e-6)


def test_ten_times_the_points_under_noise_give_the_same_formula():
    t, x = np.meshgrid(DT * np.arange(120), DX / 20 * np.arange(640), indexing="ij")
    context = context_of(with_noise(waves(t=t, x=x), 0.01), DT, DX / 20)
    equation = context.interior(SECOND_ORDER).uniform.equation
    assert equation.terms["u_tt"] == pytest.approx({"u_xx": 1, "u": -1}, abs=0.02)
