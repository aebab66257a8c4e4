"""From a fitted Lagrangian to its printed equation.

Each printed coefficient is linear in the fitted ones, so it is carried as a vector (value, *deviations).
"""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sympy

from laden._errors import InputError
from laden.formula._equation import ShortEquation
from laden.formula._fit import FormulaFit
from laden.formula._medium import described, point_masses, stepped_mass
from laden.formula._terms import reading_order, written
from laden.lagrangians._algebra import LOSS, euler_lagrange, field_names, is_field
from laden.systems._system import DiscreteSystem

_Density = dict[sympy.Expr, np.ndarray]
_UNIFORM = 0.02
"""Beside a jump, a coefficient that varies by less than this share is taken to be constant."""


def _parts(
    system: DiscreteSystem, fit: FormulaFit, unit: np.ndarray
) -> tuple[_Density, _Density, np.ndarray]:
    """The constant coefficients, what varies with x about them, and the damping."""
    density = {
        term: float(value) * unit for term, value in fit.kinetic.expand().as_coefficients_dict().items()
    }
    damping = 0 * unit
    shapes: dict[sympy.Expr, Any] = defaultdict(float)
    for piece, value in zip(fit.pieces, np.column_stack([fit.coefficients, fit.scatter.T]), strict=True):
        if piece.term is None:
            damping = value
        elif piece.profile is None:
            density[piece.term] = density.get(piece.term, 0) + value
        else:
            shapes[piece.term] += value[0] * fit.profiles[piece.profile]
    if (mass := stepped_mass(system)) is not None:
        whole = {term: (shapes.get(term, 0) + value[0]) * mass for term, value in density.items()}
        density = {term: shape.mean() * unit for term, shape in whole.items()}
        shapes = {t: s - s.mean() for t, s in whole.items() if np.ptp(s) > _UNIFORM * np.abs(s).max()}
    return density, shapes, damping


def _named(density: _Density, shapes: _Density, unit: np.ndarray) -> tuple[_Density, dict[str, np.ndarray]]:
    """The density with a letter for each coefficient that varies, and the letters' values."""
    density, functions = dict(density), {}
    for name, (whole, shape) in zip("abcdefgh", shapes.items(), strict=False):
        factor, term = whole.as_coeff_Mul()
        values = float(factor) * shape + density.pop(term, 0 * unit)[0]
        outside = (0.5 if (bare := term.subs(LOSS, 1)).is_Pow and bare.exp == 2 else 1.0) * np.sign(
            values.mean()
        )
        functions[name], density[sympy.Symbol(name) * term] = values / outside, outside * unit
    return density, functions


def _expression(density: _Density, damping: np.ndarray, name: str, flux: bool) -> _Density:
    """The Euler–Lagrange expression of one field, by its monomials."""
    sums: _Density = defaultdict(lambda: 0 * damping)
    for term, value in density.items():
        for expression, weight in zip(
            euler_lagrange(term, name, flux), (value, damping * value[0]), strict=True
        ):
            for monomial, factor in expression.as_coefficients_dict().items():
                sums[monomial] = sums[monomial] + float(factor) * weight
    return sums


def assembled(system: DiscreteSystem, fit: FormulaFit, tolerance: float) -> ShortEquation:
    """It fits if its misfit is at most `tolerance`."""
    unit = np.eye(1 + len(fit.scatter))[0]
    density, shapes, damping = _parts(system, fit, unit)
    equation = written_out(system, *_named(density, shapes, unit), damping)
    notes = (*equation.notes, *point_masses(system))
    return replace(equation, misfit=fit.misfit, notes=notes, _tolerance=tolerance)


def written_out(
    system: DiscreteSystem, density: _Density, functions: dict[str, np.ndarray], damping: np.ndarray
) -> ShortEquation:
    """The equation of a density, without a misfit."""
    names = field_names(system.components)
    terms, errors, text_of = {}, {}, partial(written, dimensions=system.mesh.dimensions)
    for c, name in enumerate(names):
        sums = _expression(density, damping, names[c ^ 1] if system.law.paired else name, system.law.flux)
        rate = sympy.Symbol(f"{name}_{'t' * system.order}")
        lefts = [m for m, value in sums.items() if m.has(rate) and value[0]]
        if not lefts:
            raise InputError(
                f"The Lagrangian gives no equation for {rate}; give each field its kinetic term."
            )
        left = min(lefts, key=lambda m: (sum(map(is_field, m.free_symbols)), sympy.count_ops(m), str(m)))
        lead = -sums.pop(left)[0]
        kept = sorted((m for m, value in sums.items() if value[0] and m != 0), key=reading_order)
        terms[text_of(left)] = {text_of(m): float(sums[m][0] / lead) for m in kept}
        errors[text_of(left)] = {text_of(m): float(np.linalg.norm(sums[m][1:]) / abs(lead)) for m in kept}
    notes = tuple(described(name, values, system.mesh) for name, values in functions.items())
    lagrangian, dissipation = (
        {
            text_of(term.subs(LOSS, 1)): float(value[0])
            for term, value in density.items()
            if term.has(LOSS) == loses
        }
        for loses in (False, True)
    )
    return ShortEquation(
        terms,
        0.0,
        errors,
        lagrangian,
        float(damping[0]),
        functions,
        notes,
        _system=system,
        dissipation=dissipation,
    )
