"""Select a model's terms: from a linear problem in all offered terms to the model that is worth its price.

The regression and the fit by trajectories both linearise about a present model. That gives a matrix [A y]
with one column of A for each offered term, in which A·change ≈ y for a change of the coefficients. An `Offer`
lists those terms, picks a few of them by `sparse_fit`, and builds the next model from that `Choice`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy

from laden.equation._library import Library
from laden.equation._term import Model, Term
from laden.equation._term_kinds import is_inertial, is_load
from laden.fitting._least_squares import share_of_left_side, solve
from laden.fitting._sparse import PRICE, sparse_fit
from laden.fitting.formula._scaled_terms import (
    derivative_by_log_scale,
    has_fitted_scale,
    scale_of,
    suggested_functions,
    with_rounded_scales,
    with_scale_times,
    with_simple_scales,
)

# A selection may choose so many more groups than the present model has terms. This bounds the depth of the
# beam search, and a later round can still add more.
_MOST_FURTHER_GROUPS = 8
# The most by which one round may change log k in a function such as cos(k u). The change comes from a
# linearisation in log k, which does not hold for a large step.
_MOST_LOG_SCALE_CHANGE = 0.5
# The least norm by which anything is divided, so that a target of zeros gives no NaN.
_TINY = 1e-300

# Coefficients by the column of their term, which is its index in `Offer.terms`.
_ByColumn = dict[int, float]


class Hurdle(NamedTuple):
    """What a further term has to gain. Residuals are in the units of a problem's y.

    Attributes:
        floor: No term is added to explain a residual below this.
        noise: The residual that noise alone may leave.
        price: The factor by which a further term must divide a residual beyond the noise.
        bias_floor: A further floor, for the error of the linearisation.
    """

    floor: float
    noise: float = 0.0
    price: float = PRICE
    bias_floor: float = 0.0


class Choice(NamedTuple):
    """The terms that are worth their price. A term is named by its column, its index in `Offer.terms`.

    Attributes:
        fitted: The coefficients that were fitted, by column.
        pinned: The coefficients that a prior has set to a value other than zero, by column.
        rivals: The other models that the problem cannot tell from this choice.
    """

    fitted: _ByColumn
    pinned: _ByColumn
    rivals: Sequence[Model]


def _single_terms(
    model: Model, library: Library, functions: Sequence[sympy.Expr], may_vary: bool
) -> list[Term]:
    """Return the terms that enter one at a time.

    These are the library's terms with constant coefficients, the `functions` with simple scales, and the
    products of terms with an input or a parameter. A new static load is among them only if `may_vary` is set.
    """
    simple_functions: list[Term] = []
    for function in functions:
        simple_functions += [Term(expression) for expression in with_simple_scales(function)]
    uniform_terms = library.uniform_terms(model)
    modulated_terms = library.modulated_terms([*simple_functions, *model.terms])
    terms = list(dict.fromkeys([*uniform_terms, *simple_functions, *modulated_terms]))
    if may_vary:
        return terms
    return [term for term in terms if term in model.terms or not is_load(term)]


def _varying_groups(model: Model, library: Library, may_vary: bool) -> list[list[Term]]:
    """Return a group for each coefficient that may vary in space: its mean, and then its profiles.

    The drives and the coefficients that already vary always get a group. Others do if `may_vary` is set.
    """
    expressions = [term.expression for term in model.terms if term.profile] + library.drives
    if may_vary:
        expressions += library.varying_expressions(model)

    groups = []
    for expression in dict.fromkeys(expressions):
        # Profile 0 is the constant.
        profile_terms = [Term(expression, profile) for profile in range(1, len(model.profiles))]
        if expression in library.masses:
            # The mean of a mass is in the kinetic term, which fixes the scale of the action.
            groups.append(profile_terms)
        else:
            groups.append([Term(expression), *profile_terms])
    return groups


def _absorb_scale_derivatives(
    coefficients: dict[Term, float],
) -> tuple[dict[Term, float], dict[sympy.Expr, sympy.Expr]]:
    """Turn each function's derivative by log k into a new scale k of that function.

    The coefficient of the derivative, over that of the function, is the change of log k.

    Returns:
        The coefficients without those derivatives, and for each function that moves its form with the new k.
    """
    remaining = dict(coefficients)
    rescaled = {}
    for term, coefficient in coefficients.items():
        if term not in remaining or term.profile is not None or not scale_of(term.expression):
            continue
        derivative = Term(derivative_by_log_scale(term.expression))
        derivative_coefficient = remaining.pop(derivative, 0.0)
        if derivative_coefficient:
            log_change = derivative_coefficient / coefficient
            log_change = np.clip(log_change, -_MOST_LOG_SCALE_CHANGE, _MOST_LOG_SCALE_CHANGE)
            rescaled[term.expression] = with_scale_times(term.expression, np.exp(log_change))
    return remaining, rescaled


@dataclass(frozen=True, eq=False)
class Offer:
    """The terms that may join or replace those of a model, in the groups in which they enter.

    A coefficient that varies in space enters with its mean, and its profiles follow from the plainest on. A
    function such as cos(k u) enters with a simple k, or together with its derivative by log k, which then
    moves k.

    Attributes:
        present_model: The model about which the problem is linearised.
        groups: The lists of terms that enter together.
        library: It tells which signs are well posed, and what the priors allow.
        has_choice: Whether terms are selected. Otherwise all of them are kept, and only fitted again.
    """

    present_model: Model
    groups: list[list[Term]]
    library: Library
    has_choice: bool = True

    @staticmethod
    def of_present_terms(model: Model, library: Library) -> "Offer":
        """Return the offer of a model's present terms alone. Their coefficients and scales may change."""
        scale_derivatives = [
            Term(derivative_by_log_scale(term.expression))
            for term in model.terms
            if term.profile is None and has_fitted_scale(term.expression)
        ]
        groups = [[term] for term in (*model.terms, *scale_derivatives)]
        return Offer(model, groups, library, has_choice=False)

    @staticmethod
    def of_all_terms(model: Model, library: Library, may_vary: bool = True) -> "Offer":
        """Return the offer of all terms of a library, and of the functions that the model suggests.

        Args:
            model: The present model.
            library: The terms for its law and its domain.
            may_vary: Whether to offer further coefficients that vary in space, and a static load. Both can
                imitate the sensors' gains and zeros, so a caller may wish to hold them back.
        """
        functions = list(dict.fromkeys(suggested_functions(model)))
        groups = [[term] for term in _single_terms(model, library, functions, may_vary)]
        groups += [[Term(function), Term(derivative_by_log_scale(function))] for function in functions]
        groups += library.polynomial_groups(model.terms)
        groups += _varying_groups(model, library, may_vary)
        return Offer(model, groups, library)

    @staticmethod
    def with_fixed_scales(model: Model, library: Library, functions: Sequence[sympy.Expr]) -> "Offer":
        """Return the offer of a library's terms and of some functions such as cos(k u), whose k stays.

        Coefficients may vary in space if the model has any profile but the constant.
        """
        groups = [[term] for term in library.uniform_terms(model)]
        groups += [[Term(function)] for function in functions]
        if len(model.profiles) > 1:
            groups += _varying_groups(model, library, may_vary=True)
        return Offer(model, groups, library)

    def without(self, is_withheld: Callable[[Term], bool]) -> "Offer":
        """Return the offer without the groups that begin with certain terms."""
        return replace(self, groups=[group for group in self.groups if not is_withheld(group[0])])

    @cached_property
    def terms(self) -> list[Term]:
        """The offered and the present terms, each once. They are the columns of a problem, in this order."""
        offered = [term for group in self.groups for term in group]
        return list(dict.fromkeys([*offered, *self.present_model.terms]))

    def select(self, problem: np.ndarray, hurdle: Hurdle) -> Choice:
        """Return the terms that are worth their price. An offer without a choice keeps the present rivals.

        A coefficient that breaks a prior is pinned at its bound, and one that would make the model ill posed
        is pinned at zero. The other terms are then selected again.

        Args:
            problem: [A y], in which A·change ≈ y for a change of the present model's coefficients.
            hurdle: What a further term has to gain.
        """
        matrix = problem[:, :-1]
        target = self._left_side(problem)
        column_of = {term: column for column, term in enumerate(self.terms)}
        groups = [[column_of[term] for term in group] for group in self.groups]

        pinned = {column: low for column, (low, high) in self._bounds.items() if low == high}
        while True:
            groups = [group for group in groups if pinned.keys().isdisjoint(group)]
            free_target = target - matrix[:, list(pinned)] @ list(pinned.values())
            fitted, rivals = self._fit(matrix, free_target, groups, hurdle)
            newly_pinned = self._pins_for(fitted, pinned)
            if not newly_pinned and self.has_choice:
                unfixed_masses = self.library.unfixed_masses(self.terms[column] for column in fitted)
                newly_pinned = {column: 0.0 for column in fitted if self.terms[column] in unfixed_masses}
            # Terms such as u·u_t² may shrink the residual by more than their price, and explain nothing.
            if not newly_pinned and self.has_choice and PRICE * self.remaining_left_side(problem, fitted) < 1:
                newly_pinned = dict.fromkeys(self._inertial_columns(fitted), 0.0)
            if not newly_pinned:
                break
            pinned |= newly_pinned

        pinned = {column: value for column, value in pinned.items() if value}
        if not self.has_choice:
            return Choice(fitted, pinned, self.present_model.rivals)
        rival_models = [
            self.model_of(Choice(rival, pinned, ()), scatter=np.zeros((0, len(rival)))) for rival in rivals
        ]
        return Choice(fitted, pinned, rival_models)

    def remaining_left_side(self, problem: np.ndarray, fitted: _ByColumn) -> float:
        """Return the share of a problem's left side that terms such as u·u_t² do not cancel."""
        columns = self._inertial_columns(fitted)
        inertial_part = problem[:, columns] @ [fitted[column] for column in columns]
        return share_of_left_side(self._left_side(problem), inertial_part)

    def model_of(self, choice: Choice, scatter: np.ndarray) -> Model:
        """Return the model that a choice stands for, with its functions moved to their new scales.

        Args:
            choice: The terms and their coefficients.
            scatter: Rows (·, fitted coefficients) whose outer products sum to the covariance of those.
        """
        by_column = {column: self._within_bounds(column, value) for column, value in choice.fitted.items()}
        by_column |= choice.pinned
        coefficients = {self.terms[column]: value for column, value in by_column.items()}
        # A pinned coefficient has no error.
        scatter = np.pad(scatter, ((0, 0), (0, len(choice.pinned))))

        remaining, rescaled = _absorb_scale_derivatives(coefficients)
        is_remaining = [term in remaining for term in coefficients]
        # Where a function's coefficient varies in space, the terms of its profiles get the new scale too.
        terms = [
            term._replace(expression=rescaled.get(term.expression, term.expression)) for term in remaining
        ]
        return replace(
            self.present_model,
            terms=terms,
            coefficients=np.array(list(remaining.values())),
            scatter=scatter[:, is_remaining],
            rivals=choice.rivals,
        )

    def _left_side(self, problem: np.ndarray) -> np.ndarray:
        """Return the target whose unknowns are the coefficients themselves, and not their changes."""
        return problem[:, -1] + problem[:, :-1] @ self.present_model.coefficients_of(self.terms)

    def _fit(
        self,
        matrix: np.ndarray,
        target: np.ndarray,
        groups: list[list[int]],
        hurdle: Hurdle,
    ) -> tuple[_ByColumn, list[_ByColumn]]:
        """Return the coefficients of the groups that are chosen, and those of each well-posed rival."""
        if not self.has_choice:
            columns = [column for (column,) in groups]
            if not columns:
                return {}, []
            values, _ = solve(np.column_stack([matrix, target]), columns)
            return {column: values[column] for column in columns}, []

        # `sparse_fit` takes the floor and the noise relative to the target.
        target_norm = max(float(np.linalg.norm(target)), _TINY)
        most_groups = self.present_model.length + _MOST_FURTHER_GROUPS
        present_columns = {self.terms.index(term) for term in self.present_model.terms}
        tuned_columns = {
            column for column, term in enumerate(self.terms) if scale_of(term.expression) not in (None, 1)
        }
        fitted, _, rivals = sparse_fit(
            matrix,
            target,
            hurdle.floor / target_norm,
            groups,
            hurdle.noise / target_norm,
            most_groups,
            hurdle.price,
            present_columns,
            tuned_columns,
            hurdle.bias_floor / target_norm,
        )
        # A well-posed rival takes the place of a choice that is not.
        well_posed = [choice for choice in (fitted, *rivals) if not self._ill_posed_columns(choice)]
        if not well_posed:
            return fitted, []
        return well_posed[0], well_posed[1:]

    @cached_property
    def _bounds(self) -> dict[int, tuple[float, float]]:
        """The least and the greatest coefficient that the priors allow, for the columns that have a prior."""
        limits = self.library.constraints.limits(self.present_model, self.terms)
        return {self.terms.index(term): bounds for term, bounds in limits.items()}

    def _within_bounds(self, column: int, value: float) -> float:
        """Return the nearest value that the priors allow for a column's coefficient."""
        if column not in self._bounds:
            return float(value)
        low, high = self._bounds[column]
        return float(np.clip(value, low, high))

    def _pins_for(self, fitted: _ByColumn, pinned: _ByColumn) -> _ByColumn:
        """Return the further coefficients that a fit obliges to pin, or none if the fit is admissible.

        Only one kind of fault is mended at a time, since the next fit may be free of the others.
        """
        at_bounds = {}
        for column in self._bounds:
            # A term that was left out has the coefficient zero, which a prior may forbid too.
            value = fitted.get(column, 0)
            allowed_value = self._within_bounds(column, value)
            if column not in pinned and allowed_value != value:
                at_bounds[column] = allowed_value
        if at_bounds or not self.has_choice:
            return at_bounds

        ill_posed = self._ill_posed_columns(fitted)
        if ill_posed:
            return dict.fromkeys(ill_posed, 0.0)
        return dict.fromkeys(self._twin_columns(fitted), 0.0)

    def _ill_posed_columns(self, fitted: _ByColumn) -> set[int]:
        """Return the columns of coefficients with the wrong sign, and of masses that vanish somewhere."""
        model = self.present_model
        wrong_signs = set()
        # For each kinetic term, what the fitted terms add to its mass at the nodes.
        added_masses = dict.fromkeys(self.library.masses, 0.0)
        for column, value in fitted.items():
            term = self.terms[column]
            if term.expression in added_masses and term.end is None:
                added_masses[term.expression] += value * model.profiles[term.profile or 0]
            elif term.profile is None and self.library.required_sign(term) * value < 0:
                wrong_signs.add(column)

        vanishing = [
            kinetic for kinetic, added in added_masses.items() if model.mass(kinetic) + np.min(added) <= 0
        ]
        return wrong_signs | {column for column in fitted if self.terms[column].expression in vanishing}

    def _inertial_columns(self, fitted: _ByColumn) -> list[int]:
        """Return the columns of the terms that add to the left side, with a constant coefficient."""
        is_flux = self.library.law.flux
        return [
            column
            for column in fitted
            if self.terms[column].is_plain and is_inertial(self.terms[column].expression, is_flux)
        ]

    def _twin_columns(self, fitted: _ByColumn) -> set[int]:
        """Return the columns of functions such as cos(u) whose twin, such as cos(1.02 u), is chosen too.

        The first has a simple scale, to which the fitted scale of the second rounds. Their difference would
        imitate the derivative by the scale, which would then never move.
        """
        column_of = {self.terms[column]: column for column in fitted}
        twins: set[Term] = set()
        for term in column_of:
            if has_fitted_scale(term.expression):
                twins.update(Term(expression) for expression in with_rounded_scales(term.expression))
        chosen_twins = twins & column_of.keys()
        return {column_of[twin] for twin in chosen_twins if not twin.expression.has(sympy.Float)}
