"""Turn a fitted model of terms into its printed equation.

The terms of the interior are gathered into a Lagrangian density, in which a coefficient that varies in space
or with a parameter gets a letter, as in a(x) u_x². `_writing_out` derives the equation of that density. The
ends, the drives and the notes are then added to it.

A coefficient is carried as a vector (value, *deviations), with one deviation for each row of the model's
scatter. So the standard errors follow the values through every sum.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import sympy

from laden.data._parameters import middle_values
from laden.equation._family import with_polynomials
from laden.equation._short_equation import LATTICE, SPLINES, ShortEquation, sum_text
from laden.equation._term import Model, Term
from laden.equation._term_kinds import has_input, is_drive
from laden.equation._usual_terms import leading_terms
from laden.fitting.formula._medium import mass_across_jumps, stepped_mass
from laden.fitting.formula._notes import breaks_note, point_mass_notes
from laden.fitting.formula._surroundings import drive_forces_of_model, ends_of_model, with_forces
from laden.fitting.formula._writing_out import TermSum, equation_of_density
from laden.lagrangians._parsing import as_text
from laden.lagrangians._symbols import LOSS, field_names, is_input
from laden.simulators._discrete import DiscreteSystem
from laden.solvers.galerkin._domain import Domain

_LATTICE_NOTE = (
    "on a lattice: u_x is the difference to the next point over dx, and u_xx the second one over dx^2"
)
# The names of varying coefficients are these letters, and then the same with each suffix. The letter f is
# left to the inputs.
_LETTERS = "abcdegh"
_SUFFIXES = ("", *range(2, 9))
# Beside a step in the mass, a coefficient that varies by less than this share is taken to be constant. It is
# the product of two fitted functions, which do not cancel exactly even where the true one is constant.
_LEAST_VARIATION = 0.02


class _InteriorDensity(NamedTuple):
    """The Lagrangian density of a model's interior, without its drives.

    Attributes:
        constants: The constant part of each term's coefficient, as (value, *deviations).
        variations: What is added to that at the nodes, for the terms whose coefficients vary in space.
        damping: The rate γ of the weight exp(γt) on the action, as (value, *deviations).
    """

    constants: TermSum
    variations: dict[sympy.Expr, np.ndarray]
    damping: np.ndarray


def _with_unit_mass(model: Model, system: DiscreteSystem) -> Model:
    """Return a model scaled so that the median over the nodes of its first field's mass is 1."""
    kinetic_term = Term(leading_terms(system.components, system.law)[0])
    mass_variation = sum(
        coefficient * model.profiles[term.profile]
        for term, coefficient in zip(model.terms, model.coefficients, strict=True)
        if term.uniform == kinetic_term
    )
    median_mass = np.median(1 + mass_variation)
    # The damping is a rate, which does not change with the scale of the action.
    divisors = np.array([1.0 if term.is_damping else median_mass for term in model.terms])
    return replace(
        model,
        kinetic=model.kinetic / float(median_mass),
        coefficients=model.coefficients / divisors,
        scatter=model.scatter / divisors,
    )


def _interior_density(model: Model, exact_one: np.ndarray) -> _InteriorDensity:
    """Gather a model's terms of the interior. `exact_one` is the coefficient 1 without any deviations."""
    kinetic_terms = model.kinetic.expand().as_coefficients_dict()
    constants = {expression: float(factor) * exact_one for expression, factor in kinetic_terms.items()}
    variations: dict[sympy.Expr, Any] = defaultdict(float)
    damping = 0 * exact_one

    coefficients = np.column_stack([model.coefficients, model.scatter.T])
    for term, coefficient in zip(model.terms, coefficients, strict=True):
        # A number in the term, such as the 1/2 of u_t²/2, moves into its coefficient.
        factor, expression = term.expression.as_coeff_Mul()
        if term.end is not None or is_drive(expression):
            continue
        if term.is_damping:
            damping = coefficient
        elif term.profile is None:
            constants[expression] = constants.get(expression, 0) + float(factor) * coefficient
        else:
            variations[expression] += float(factor) * coefficient[0] * model.profiles[term.profile]
    return _InteriorDensity(constants, variations, damping)


def _times_mass(interior: _InteriorDensity, mass: np.ndarray, exact_one: np.ndarray) -> _InteriorDensity:
    """Return a density of unit mass with every coefficient multiplied by a mass at the nodes.

    The new coefficients have no deviations.
    """
    constants = {}
    variations = {}
    for expression, coefficient in interior.constants.items():
        values = (interior.variations.get(expression, 0) + coefficient[0]) * mass
        constants[expression] = values.mean() * exact_one
        if np.ptp(values) > _LEAST_VARIATION * np.abs(values).max():
            variations[expression] = values - values.mean()
    return _InteriorDensity(constants, variations, interior.damping)


def _free_letters(model: Model) -> Iterator[str]:
    """Yield the names a, b, ..., a2, b2, ... that none of a model's parameters has."""
    for suffix, letter in product(_SUFFIXES, _LETTERS):
        name = f"{letter}{suffix}"
        if name not in model.family:
            yield name


def _with_letters_for_media(
    interior: _InteriorDensity, exact_one: np.ndarray, letters: Iterator[str]
) -> tuple[TermSum, dict[str, np.ndarray]]:
    """Return a density with a letter for each coefficient that varies, and the letters' values at the nodes.

    The sign, and the 1/2 of a square, stay outside the letter. So in -a(x) u_x²/2 the letter is a stiffness.
    """
    density = dict(interior.constants)
    functions = {}
    for (expression, variation), letter in zip(interior.variations.items(), letters, strict=False):
        constant = density.pop(expression, 0 * exact_one)
        values = variation + constant[0]

        outer_factor = np.sign(values.mean())
        # The factor `LOSS` only marks a term of Rayleigh's function.
        without_marker = expression.subs(LOSS, 1)
        if without_marker.is_Pow and without_marker.exp == 2:
            outer_factor = 0.5 * outer_factor
        functions[letter] = values / outer_factor
        density[sympy.Symbol(letter) * expression] = outer_factor * exact_one
    return density, functions


def _has_pumped_terms(density: TermSum) -> bool:
    """Return whether a measured input multiplies any term of a density, as in parametric pumping."""
    return any(is_input(symbol) for expression in density for symbol in expression.free_symbols)


def _with_notes(equation: ShortEquation, notes: Iterable[str]) -> ShortEquation:
    return replace(equation, notes=(*equation.notes, *notes))


def _equation_of_interior(system: DiscreteSystem, model: Model, tolerance: float) -> ShortEquation:
    """Return the equation of a model without its ends, its drives and its point masses."""
    # The coefficient 1 without any deviations: (1, 0, ..., 0).
    exact_one = np.eye(1 + len(model.scatter))[0]
    interior = _interior_density(model, exact_one)
    if model.domain is None:
        # The inner nodes were fitted to unit mass on each side of a jump. The series knows the true masses.
        mass = stepped_mass(system, model)
        if mass is not None:
            interior = _times_mass(interior, mass, exact_one)

    letters = _free_letters(model)
    density, functions = _with_letters_for_media(interior, exact_one, letters)
    density, polynomials = with_polynomials(density, exact_one, letters)

    equation = equation_of_density(system, density, functions, interior.damping)
    polynomial_notes = [f"{name} = {sum_text(powers)}" for name, powers in polynomials.items()]
    return replace(
        _with_notes(equation, polynomial_notes),
        misfit=model.misfit,
        _tolerance=tolerance,
        _pumps=system.input_count if _has_pumped_terms(density) else 0,
        _parameters=dict(middle_values(model.family)),
        _polynomials=polynomials,
    )


def _notes_on_breaks(system: DiscreteSystem, model: Model) -> list[str]:
    """Return notes on the places that a formula of the inner nodes leaves out, with any point mass there."""
    if not model.breaks.sites:
        return []
    notes = []
    mass = mass_across_jumps(system, model)
    if mass is not None:
        notes = point_mass_notes(mass, system.mesh, reach=system.cell.width)
    notes = notes or [breaks_note(model.breaks, system.mesh)]
    return [f"{note}; the formula holds elsewhere" for note in notes]


def _lattice_notes(equation: ShortEquation, system: DiscreteSystem) -> list[str]:
    """Return a note for each site whose mass stands out, and one on what a derivative means on a lattice."""
    notes = []
    for letter, values in equation.functions.items():
        is_mass = f"{letter}(x) u_t^2" in equation.lagrangian
        if is_mass:
            notes += point_mass_notes(values, system.mesh, reach=1)
    return [*notes, _LATTICE_NOTE]


def _with_ends(equation: ShortEquation, model: Model, domain: Domain, fields: list[str]) -> ShortEquation:
    """Return an equation with the mirrors of its mesh, or with the ends that its model has fitted."""
    if domain.held is None:  # The domain has only mirrors and rings.
        return replace(equation, ends=equation._ends_of_mesh())
    space = LATTICE if domain.lattice else SPLINES
    return replace(equation, ends=ends_of_model(model, domain, fields), _space=space)


def _with_drives(equation: ShortEquation, model: Model, system: DiscreteSystem) -> ShortEquation:
    """Return an equation with a force s(x) f(t) for each input, unless the inputs only multiply its terms."""
    if not system.input_count:
        return equation
    has_drives = any(is_drive(term.expression) for term in model.terms)
    if equation._pumps and not has_drives:
        return equation
    return with_forces(equation, drive_forces_of_model(model, system), system.mesh.x)


def equation_of_model(system: DiscreteSystem, model: Model, tolerance: float) -> ShortEquation:
    """Return a model as an equation, which fits if its misfit is at most `tolerance`.

    A model of a whole domain brings its ends and its drives. A model of the inner nodes has neither.

    Args:
        system: It gives the law, the mesh and the inputs. For a model of the inner nodes it is the series
            that lends its steps in the mass, and its point masses.
        model: The fitted terms with their coefficients.
        tolerance: The misfit that the data's precision excuses.
    """
    domain = model.domain
    if domain is None:
        equation = _equation_of_interior(system, model, tolerance)
        return _with_notes(equation, _notes_on_breaks(system, model))

    model = _with_unit_mass(model, system)
    equation = _equation_of_interior(system, model, tolerance)
    equation = _with_ends(equation, model, domain, field_names(system.components))
    if domain.lattice:
        equation = _with_notes(equation, _lattice_notes(equation, system))
    return _with_drives(equation, model, system)


def deviations_of_lagrangian(model: Model) -> tuple[str, ...]:
    """Return as texts what each row of a uniform model's scatter adds to the Lagrangian of its free waves."""
    if any(term.profile for term in model.terms if not is_drive(term.expression)):
        return ()  # A medium has no travelling waves.
    columns = [
        column
        for column, term in enumerate(model.terms)
        if term.is_plain and not (term.is_loss or term.is_damping or has_input(term.expression))
    ]
    return tuple(
        as_text(sympy.Add(*(float(row[column]) * model.terms[column].expression for column in columns)))
        for row in model.scatter
        if row[columns].any()
    )
