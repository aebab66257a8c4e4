"""The equation of a theory that came without one: a known equation, or a stored model of format 1.

A Lagrangian that was given as text is written out directly. Any other L_d is probed at many states, and a
formula is searched for that gives the same accelerations.
"""

from dataclasses import replace

import numpy as np
import sympy
import torch

from laden.equation._library import Givens, Library
from laden.equation._profiles import Profiles
from laden.equation._short_equation import ShortEquation
from laden.fitting._sparse import PRICE
from laden.fitting.formula._assembling import equation_of_model
from laden.fitting.formula._columns import StencilColumns
from laden.fitting.formula._finding import MOST_UNEXPLAINED
from laden.fitting.formula._inner_fit import InnerFit
from laden.fitting.formula._inner_rows import InnerRows
from laden.fitting.formula._surroundings import with_forces
from laden.fitting.formula._writing_out import equation_of_density
from laden.grid._cell import Cell
from laden.lagrangians._formula import Formula
from laden.lagrangians._parsing import parse
from laden.lagrangians._symbols import LOSS, signal_symbol, unmarked_text
from laden.simulators._discrete import DiscreteSystem
from laden.solvers.galerkin._domain import Domain

# An L_d that is only code is probed at so many random states, which is far more than there are terms to try.
_PROBE_COUNT = 1000
# The field and its derivatives are up to this size there. Nothing tells the field's true size, so it is taken
# to be of order 1. Much smaller states would hide the nonlinear terms.
_PROBE_SIZE = 1.5
# The equation is nearly linear in the later row, so a few of Newton's steps solve it to rounding.
_NEWTON_STEPS = 6
# No term is added to explain a misfit below the first, which is the error of a well trained network. Below
# the second, two cells count as equally exact.
_PROBE_FLOOR = 2e-6
_EXACT_MISFIT = 1e-7


def terms_of_formula(formula: Formula) -> dict[sympy.Expr, float]:
    """Return a formula's terms with their coefficients. Those of its losses have the factor `LOSS`."""
    signal_names = [unmarked_text(symbol) for symbol in formula._signals]
    constants = {signal_symbol(name): value for name, value in formula._constants.items()}

    def expression_of(text: str) -> sympy.Expr:
        return parse(text, formula._functions, signal_names).subs(constants)

    lagrangian = expression_of(formula._arguments["lagrangian"])
    dissipation = expression_of(formula._arguments["dissipation"] or "0")
    terms = (lagrangian + LOSS * dissipation).expand(power_exp=False).as_coefficients_dict()
    # A constant exerts no force, and is left out.
    return {term: float(value) for term, value in terms.items() if term.free_symbols - {LOSS}}


def _equation_of_formula(system: DiscreteSystem, formula: Formula) -> ShortEquation:
    """Return the equation of a Lagrangian that was given as text, with its ends and its drives."""
    mesh = system.mesh
    # The coefficients are exact, so each is a vector with a value and no deviations.
    density = {term: np.array([value]) for term, value in terms_of_formula(formula).items()}
    damping = np.array([formula._damping])
    # Each varying coefficient is a table that is called with x and y. On a line it gets x for both.
    coordinates = np.ix_(*(axis.x for axis in mesh.axes))
    functions = {name: table(coordinates[0], coordinates[-1]) for name, table in formula._functions.items()}

    equation = equation_of_density(system, density, functions, damping)
    equation = replace(equation, ends=tuple(formula._arguments["ends"] or ()), _pumps=len(formula._pumps))
    return with_forces(equation, formula._drive_shapes(mesh.x), mesh.x)


def _random_patches(system: DiscreteSystem) -> np.ndarray:
    """Return patches (count, 3 rows, 3 nodes, d) with random u, u_t, u_x, u_tx and u_xx at their centres."""
    offsets = np.arange(-1, 2)
    t, x = np.ix_(system.mesh.dt * offsets, system.mesh.dx * offsets)
    # The monomials of a Taylor series that those five derivatives multiply.
    monomials = np.array(np.broadcast_arrays(1.0, t, x, t * x, x**2 / 2))
    shape = (_PROBE_COUNT, len(monomials), system.components)
    derivatives = np.random.default_rng(0).uniform(-_PROBE_SIZE, _PROBE_SIZE, shape)
    # n: patch, j: derivative, c: field, t: row, x: node.
    return np.einsum("njc,jtx->ntxc", derivatives, monomials)


def _with_own_later_rows(system: DiscreteSystem, patches: np.ndarray) -> np.ndarray:
    """Return patches whose last row is shifted until the system's equation holds at their centres."""
    cell = system.cell
    patches = patches.copy()
    for _ in range(_NEWTON_STEPS):
        expansion = system.derivatives.expand(torch.from_numpy(cell.around(patches)))
        # The centre is vertex s of cell s. q is the patch, p a later vertex, and a and b are fields.
        residuals = np.einsum("qssa->qa", expansion.gradient.numpy())
        hessians = expansion.hessian(cell.earlier_vertices, cell.later_vertices).numpy()
        slopes = np.einsum("qssapb->qab", hessians[:, list(cell.earlier_vertices)])
        patches[:, 2] -= (np.linalg.pinv(np.nan_to_num(slopes)) @ residuals[..., None]).mT
    return patches[np.isfinite(patches).all((1, 2, 3))]


def _probed_equation(system: DiscreteSystem, patches: np.ndarray) -> ShortEquation:
    """Return the formula of a line's own accelerations, at the states (N, 3, 3, d)."""
    patches = _with_own_later_rows(system, patches)
    library = Library(system.law, Domain(system.mesh), system.components, Givens(damped=False))
    models = []
    # An L_d on the box may ignore one of its nodes, and so be one on the triangle.
    for cell in dict.fromkeys([system.cell, Cell.triangle()]):
        rows = InnerRows(StencilColumns(patches, cell, system.mesh), Profiles(system.mesh, 0).nodes)
        models.append(InnerFit(rows, library, _PROBE_FLOOR).model())
    best = min(models, key=lambda model: max(model.misfit, _EXACT_MISFIT) * PRICE**model.length)
    return equation_of_model(system, best, MOST_UNEXPLAINED)


def equation_of(system: DiscreteSystem) -> ShortEquation:
    """Return the short equation of a system, from the text of its Lagrangian or by probing its L_d."""
    if isinstance(system.lagrangian, Formula):
        return _equation_of_formula(system, system.lagrangian)
    # A fitted model is probed at states of its data, since it may be wrong far from those.
    if system.summary:
        return _probed_equation(system, system.summary.patches)
    return _probed_equation(system, _random_patches(system))
