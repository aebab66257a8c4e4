"""The short formula of some `InnerRows`, from no first guess.

The equations of several fields share their terms only if each field has its right mass, which may differ by
any factor. So each equation first picks its own terms. The terms that two of them share give the masses, and
all equations are then selected together.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import sympy

from laden.equation._library import Library
from laden.equation._profiles import NO_BREAKS, Breaks
from laden.equation._term import Model, Term
from laden.equation._term_kinds import is_kinetic
from laden.equation._usual_terms import leading_terms
from laden.fitting._sparse import LOW_PRICE
from laden.fitting.formula._functions import SHORT, FunctionSearch
from laden.fitting.formula._inner_rows import InnerRows
from laden.fitting.formula._regress import Regression
from laden.fitting.formula._scaled_terms import scale_of
from laden.fitting.formula._select import Offer

# Damping weighs every term of the action, so its column depends on their coefficients. Each further round of
# least squares then squares the error.
_ROUNDS_FOR_DAMPING = 2


def kinetic_term(library: Library, masses: Sequence[float] | None = None) -> sympy.Expr:
    """Return the sum of the fields' leading terms, such as u_t²/2, each times its mass or by default 1."""
    leading = leading_terms(library.components, library.law)
    # The two fields of a pair share one term, which the dictionary holds once.
    mass_by_term = dict(zip(leading, masses or [1.0] * len(leading), strict=True))
    return sympy.Add(*(mass * term for term, mass in mass_by_term.items()))


def _masses(equations: Sequence[Model], are_paired: bool) -> list[float]:
    """Return each field's mass over the first one's, from equations that were each fitted with the mass 1.

    A term's true coefficient is the fitted one times the field's mass, in every equation that has the term.
    That gives linear equations for the logarithms of the masses.
    """
    logs_by_term = defaultdict(list)
    for field, equation in enumerate(equations):
        for term, coefficient in zip(equation.terms, equation.coefficients, strict=True):
            # A rate of damping is the same for any mass.
            if term.is_plain and coefficient and not term.is_damping:
                logs_by_term[term].append((field, np.log(abs(coefficient))))

    identity = np.eye(len(equations))
    matrix = [0 * identity[0]]  # Without a shared term, all masses come out as 1.
    target = [0.0]
    for (first_field, first_log), *others in logs_by_term.values():
        for field, log in others:
            matrix.append(identity[first_field] - identity[field])
            target.append(log - first_log)
    log_masses = np.linalg.lstsq(np.array(matrix), np.array(target))[0]
    if are_paired:
        log_masses = np.repeat(log_masses.reshape(-1, 2).mean(1), 2)
    return np.exp(log_masses - log_masses[0]).tolist()


def _functions_in(model: Model) -> list[sympy.Expr]:
    """Return a model's functions with a scale, such as cos(k u)."""
    return list(dict.fromkeys(term.expression for term in model.terms if scale_of(term.expression)))


class InnerFit:
    """Selects and fits a formula's terms on inner nodes. Coefficients may vary as the rows' profiles do.

    Args:
        rows: The equations.
        library: The terms that are offered.
        floor: No term is added to explain a misfit below this.
        breaks: The places near which the rows have no samples, since the medium jumps there.
        is_complex: Whether each two fields are the parts of a complex one, which have one mass.
    """

    def __init__(
        self,
        rows: InnerRows,
        library: Library,
        floor: float,
        breaks: Breaks = NO_BREAKS,
        is_complex: bool = False,
    ) -> None:
        self._rows = rows
        self._library = library
        self._floor = floor
        self._breaks = breaks
        self._has_paired_masses = library.law.paired or is_complex
        self._is_uniform = len(rows.profiles) == 1
        self._start = Model(kinetic_term(library), breaks=breaks)

    def model(self) -> Model:
        """Return the formula."""
        equations = [self._equation_of(field) for field in range(self._library.components)]
        if len(equations) == 1:
            return self._settled(equations[0])
        kinetic = kinetic_term(self._library, _masses(equations, self._has_paired_masses))
        terms = list(dict.fromkeys(term for equation in equations for term in equation.terms))
        joined = replace(self._start, kinetic=kinetic, terms=terms, coefficients=np.zeros(len(terms)))
        return self.reselected(joined)

    def reselected(self, model: Model) -> Model:
        """Return the formula that is selected with a model's masses and functions, and no search for more."""
        return self._settled(self._selected(self._rows, model, _functions_in(model)))

    def refitted(self, model: Model) -> Model:
        """Return a model with its own terms, and their coefficients fitted to these rows."""
        return Regression(self._rows, self._library, self._floor).refitted(model)

    def least_misfit(self, further_terms: Sequence[Term] = (), with_rates: bool = False) -> float:
        """Return the largest `FunctionSearch.least_misfit` of any field's equation."""
        fields = range(self._library.components)
        return max(self._function_search(field).least_misfit(further_terms, with_rates) for field in fields)

    def _function_search(self, field: int) -> FunctionSearch:
        return FunctionSearch(self._rows, field, self._library, self._start.kinetic, self._floor)

    def _equation_of(self, field: int) -> Model:
        """Return the terms that one field's equation picks by itself."""
        rows = self._rows.of_field(field)
        select = partial(self._selected_anew, rows)
        if self._is_uniform:
            return self._with_functions(field, select(self._start, []), select)

        # A medium and a function each hide what the other gains, so the price is low until both are found.
        # Only the terms that a model has may vary, beside a few usual ones, which takes a second round.
        regression = Regression(rows, self._library, self._floor)
        model = regression.on_rows(self._start)
        for _ in range(2):
            model = regression.select(self._offer(model, []), LOW_PRICE)
        model = self._with_functions(field, model, select)
        return select(model, _functions_in(model))

    def _with_functions(
        self, field: int, model: Model, select: Callable[[Model, Sequence[sympy.Expr]], Model]
    ) -> Model:
        # The terms of a pair do not depend on its phase, which rules out a function of one field.
        if self._library.law.paired:
            return model
        return self._function_search(field).improved(model, select)

    def _selected_anew(self, rows: InnerRows, model: Model, functions: Sequence[sympy.Expr]) -> Model:
        """Return a selection that keeps of a model only which coefficients may vary."""
        return self._selected(rows, self._start if self._is_uniform else model, functions)

    def _offer(self, model: Model, functions: Sequence[sympy.Expr]) -> Offer:
        offer = Offer.with_fixed_scales(model, self._library, functions)

        def is_withheld(term: Term) -> bool:
            # The fields' masses are known by now, and a constant one could cancel a whole equation. No sample
            # joins the two sides of a break, so there each side's equation could have any factor.
            is_mass = term.expression in self._library.masses
            return is_mass and (term.profile is None or bool(self._breaks.sites))

        return offer.without(is_withheld)

    def _selected(self, rows: InnerRows, model: Model, functions: Sequence[sympy.Expr]) -> Model:
        """Return the terms that are worth their price, among the usual ones and some functions.

        On a few modes a term such as u_ttxx can stand in for any other. So terms with a momentum are offered
        only if no short formula without them is exact.
        """
        regression = Regression(rows, self._library, self._floor)
        offer = self._offer(regression.on_rows(model), functions)
        if self._is_uniform:
            static = regression.select(offer.without(lambda term: is_kinetic(term.expression)))
            most_terms = max(SHORT, model.length)
            if static.misfit <= self._floor and static.length <= most_terms:
                return static
        return regression.select(offer)

    def _settled(self, model: Model) -> Model:
        """Return a model after as many rounds of least squares as its damping needs."""
        if model.damping:
            for _ in range(_ROUNDS_FOR_DAMPING):
                model = self.refitted(model)
        return model
