"""Find the function, such as cos(k u) or exp(k u), that the powers in one field's equation imitate.

The usual terms are polynomials. For each argument (the field, its slope, or its difference to another field)
the powers of that argument are taken out, and each family of functions is tried in their place, at the scale
k that leaves the least. The terms are then selected anew with those functions on offer.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import combinations

import numpy as np
import sympy

from laden.equation._library import Library
from laden.equation._term import Model, Term
from laden.equation._term_kinds import is_kinetic
from laden.fitting._beam_search import orthonormal_basis, project_out
from laden.fitting._sparse import ALIKE_MISFIT_RATIO, MOST_TERMS, PRICE
from laden.fitting.formula._inner_rows import InnerRows
from laden.fitting.formula._scales import OF_A_DIFFERENCE, OF_A_FIELD, OF_A_SLOPE, ScaledFunctions, best_scale
from laden.lagrangians._parsing import parse
from laden.lagrangians._symbols import SCALE, field_names

SHORT = MOST_TERMS // 2
"""An equation with no more terms that leaves only its floor is not improved on."""

# Once a short equation is within this factor of the floor, no further family is tried for its argument.
_NEAR_THE_FLOOR = 5.0
# From this misfit on, the force may be one that a few powers cannot even approach. The terms that were
# selected then say little.
_POOR_MISFIT = 0.1
# Any smooth force is stood for by so many sines and cosines, which reach five periods over the field's range.
_FORCE_WAVES = 8


def _span(columns: np.ndarray) -> np.ndarray:
    """Return orthonormal columns with the span of these, whose sizes may differ widely."""
    return orthonormal_basis(columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300))


class FunctionSearch:
    """The search in the equation of one field.

    Args:
        rows: The equations of all fields.
        field: The number of the field.
        library: The usual terms.
        kinetic: The kinetic term, which gives the left side.
        floor: A misfit below this counts as exact.
    """

    def __init__(
        self, rows: InnerRows, field: int, library: Library, kinetic: sympy.Expr, floor: float
    ) -> None:
        self._rows = rows.of_field(field)
        self._floor = floor
        self._kinetic_model = Model(kinetic)
        self._usual_terms = library.uniform_terms(self._kinetic_model)
        self._fields = [sympy.Symbol(name) for name in field_names(library.components)]
        self._field = self._fields[field]
        self._left_side = self._rows(self._kinetic_model, []).ravel()

    def improved(self, model: Model, select: Callable[[Model, Sequence[sympy.Expr]], Model]) -> Model:
        """Return a model with the functions that make it shorter or more exact, if there are any.

        Args:
            model: The model that was selected from the usual terms.
            select: Selects anew, given the best model so far and the functions to offer as well.
        """
        best = model
        best_functions: list[sympy.Expr] = []
        for argument, families in self._arguments():
            if not self._is_nonlinear_in(argument, best):
                continue
            of_other_arguments = best_functions
            for new_functions in self._promising_functions(argument, families, best):
                functions = list(dict.fromkeys([*of_other_arguments, *new_functions]))
                trial = select(best, functions)
                if ALIKE_MISFIT_RATIO * self._cost(trial) < self._cost(best):
                    best = trial
                    best_functions = functions
                    if best.misfit <= _NEAR_THE_FLOOR * self._floor and best.length <= SHORT:
                        break
        return best

    def least_misfit(self, further_terms: Sequence[Term] = (), with_rates: bool = False) -> float:
        """Return what all terms together leave, with any smooth force. No formula could explain that.

        Args:
            further_terms: Terms beside the usual ones.
            with_rates: Whether the terms that hold a momentum count too. They could cancel the left side.
        """
        half_range = self._rows.columns.half_range(self._field)
        waves = [Term(wave(SCALE * self._field)) for wave in (sympy.cos, sympy.sin)]
        scales = 2 * np.arange(1, _FORCE_WAVES + 1) / max(half_range, 1e-300)
        usual_terms = [term for term in self._usual_terms if with_rates or not is_kinetic(term.expression)]
        blocks = [self._columns(waves, scale) for scale in scales]
        blocks.append(self._columns([*usual_terms, *further_terms]))
        return float(np.linalg.norm(project_out(self._left_side, _span(np.hstack(blocks)))))

    def _arguments(self) -> list[tuple[sympy.Expr, Sequence[ScaledFunctions]]]:
        """Return the arguments that a function in this equation may have, each with its families."""
        arguments: list[tuple[sympy.Expr, Sequence[ScaledFunctions]]] = [
            (self._field, OF_A_FIELD),
            (sympy.Symbol(f"{self._field}_x"), OF_A_SLOPE),
        ]
        for first, second in combinations(self._fields, 2):
            if self._field in (first, second):
                arguments.append((first - second, OF_A_DIFFERENCE))
        return arguments

    def _cost(self, model: Model) -> float:
        """Return a model's misfit times the price of its terms. A scale that is no fraction is one more."""
        has_fitted_scale = any(term.expression.has(sympy.Float) for term in model.terms)
        return max(model.misfit, self._floor) * PRICE ** (model.length + has_fitted_scale)

    def _columns(self, terms: Sequence[Term], scale: float = 1.0) -> np.ndarray:
        """Return the columns (samples, terms) of some terms."""
        return self._rows(self._kinetic_model, terms, scale)[:, 0, :-1]

    def _misfit_of(self, terms: Sequence[Term]) -> float:
        return float(np.linalg.norm(project_out(self._left_side, _span(self._columns(terms)))))

    def _terms_beside(self, model: Model, powers: Sequence[Term]) -> list[Term]:
        """Return the terms that stay if these powers are replaced."""
        kept = [term for term in model.terms if term not in powers]
        if model.misfit <= _POOR_MISFIT:
            return kept
        # A poor equation may lack even its stiffness, and its terms with rates may only cancel the left side.
        stiffnesses = [Term(parse(f"{self._field}_{axis}^2")) for axis in self._rows.columns.axes]
        return [*(term for term in kept if not is_kinetic(term.expression)), *stiffnesses]

    def _is_nonlinear_in(self, argument: sympy.Expr, model: Model) -> bool:
        """Return whether a model has higher powers of an argument, or all of them together would help."""
        lowest = [term for term in (Term(argument), Term(argument**2)) if term in self._usual_terms]
        powers = [
            term
            for term in self._usual_terms
            if term.expression.free_symbols == argument.free_symbols and term not in lowest
        ]
        is_poor = model.misfit > _POOR_MISFIT
        if not is_poor and set(powers) & set(model.terms):
            return True
        if model.misfit <= self._floor:
            return False
        kept = self._terms_beside(model, powers)
        least_gain = PRICE if is_poor else ALIKE_MISFIT_RATIO
        return least_gain * self._misfit_of([*kept, *lowest, *powers]) < self._misfit_of(kept)

    def _promising_functions(
        self, argument: sympy.Expr, families: Sequence[ScaledFunctions], model: Model
    ) -> Iterator[list[sympy.Expr]]:
        """Yield each family's functions at their best scale, if they fit about as well as the powers do."""
        powers = [
            term
            for term in model.terms
            if term.is_plain and term.expression.free_symbols <= argument.free_symbols
        ]
        kept = self._terms_beside(model, powers)
        companions = [kept]
        # A function may also stand beside a linear force, as in u/2 + sin(3u).
        lowest = [Term(argument), Term(argument**2)]
        if argument.is_Symbol and (len(powers) > len(lowest) or model.misfit > _POOR_MISFIT):
            companions.append([*kept, *lowest])

        half_range = self._rows.columns.half_range(argument)
        for terms in companions:
            span = _span(self._columns(terms))
            for family in families:
                functions = [Term(function) for function in family.terms(argument, SCALE)]
                residual = partial(self._residual, functions, span)
                scale, misfit = best_scale(family, half_range, residual, self._floor)
                if misfit <= PRICE * max(model.misfit, self._floor):
                    yield family.terms(argument, scale)

    def _residual(self, functions: Sequence[Term], span: np.ndarray, scale: float) -> np.ndarray:
        """Return what some functions at this scale leave of the left side, together with a `span`."""
        new_span = _span(project_out(self._columns(functions, scale), span))
        return project_out(project_out(self._left_side, span), new_span)
