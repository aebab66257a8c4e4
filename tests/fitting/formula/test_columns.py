"""Euler–Lagrange expressions on inner nodes, a model as an equation, and a series distilled from it."""

from dataclasses import replace

import numpy as np
import pytest
from small_fields import DT, DX, K, context_of, waves

import laden
from laden.equation._library import Library
from laden.equation._term import Model, Term
from laden.fitting.formula._assembling import equation_of_model
from laden.fitting.formula._columns import FieldColumns
from laden.fitting.formula._inner_fit import InnerFit
from laden.fitting.formula._inner_rows import InnerRows
from laden.grid._cell import Cell
from laden.grid._laws import SECOND_ORDER
from laden.grid._mesh import Mesh
from laden.lagrangians import Wave
from laden.lagrangians._parsing import parse
from laden.lagrangians._symbols import DAMPING, LOSS
from laden.solvers.galerkin._domain import Domain

KINETIC, SYSTEM = parse("u_t^2/2"), laden.exact(Wave(DT, DX), 32)._system


def model_of(values, **fields):
    terms = [term if isinstance(term, Term) else Term(parse(term)) for term in values]
    return Model(
        KINETIC, terms, np.array([*values.values()]), scatter=np.zeros((1, len(terms))), misfit=0.0, **fields
    )


@pytest.mark.parametrize("boundary", ["periodic", "open"])
def test_inner_nodes_give_the_coefficients_with_or_without_a_ring(boundary):
    u = waves(stiffness=2, damping=0.1)[..., None]
    columns = FieldColumns([u], Mesh.of(DT, DX, 32, boundary), (5, 5), SECOND_ORDER)
    library = Library(SECOND_ORDER, Domain(SYSTEM.mesh), 1)
    fit = InnerFit(InnerRows(columns, np.ones((1, 32))), library, floor=1e-6)
    model = fit.refitted(model_of({"u_x^2": 0, "u^2": 0, Term(DAMPING): 0}))
    np.testing.assert_allclose(model.coefficients, [-1, -0.5, 0.1], rtol=1e-6)


def test_terms_at_ends_become_springs_and_dashpots():
    mesh = Mesh.of(DT, DX, 32, ("dirichlet", "neumann"))
    values = {"u_x^2": -0.5, Term(parse("u^2"), end=1): -0.35, Term(LOSS * parse("u_t^2"), end=1): 0.1}
    equation = equation_of_model(
        replace(SYSTEM, mesh=mesh), model_of(values, domain=Domain(mesh, (((0,),), ((),)))), 1.0
    )
    assert equation.ends == ({"kind": "pinned"}, {"kind": "free", "spring": 0.7, "dashpot": 0.2})
    assert equation.formula == "u_tt = 1.000 u_xx"


def test_an_equation_is_integrated_from_its_expressions_and_not_from_its_text():
    equation = equation_of_model(SYSTEM, model_of({"u_x^2": -0.5, "u^2": -0.5}), 1.0)
    renamed = replace(
        equation, lagrangian={f"<{text}>": value for text, value in equation.lagrangian.items()}
    )
    renamed._expressions.update({f"<{text}>": own for text, own in equation._expressions.items()})
    u = waves()[None, ..., None]
    np.testing.assert_allclose(renamed._integrated().follow(u).require(), u, atol=1e-8)


def test_a_distilled_series_passes_on_the_uncertainty_of_its_formula():
    equations = [
        equation_of_model(SYSTEM, model_of({"u_x^2": -0.5, "u^2": -own / 2}), 1.0) for own in (1, 1.001)
    ]
    context = context_of(waves())
    like = replace(SYSTEM, summary=context.estimator.summary)
    system = context.distiller(SECOND_ORDER, Cell.block(4)).distil_with_uncertainty(equations, like)[1]
    wave = laden.Theory(system).travelling_wave(1, 0.5)
    omega = np.sqrt(1 + K**2)
    assert (wave.speed, wave.standard_error) == pytest.approx((omega / K, 0.001 / (2 * omega * K)), rel=1e-2)
