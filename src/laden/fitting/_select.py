"""Select: from a linear problem in all offered terms to the model that is worth its price."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy

from laden.estimation._least_squares import solve
from laden.formula._scales import roundings
from laden.lagrangians._algebra import is_field, partial
from laden.model._library import Library, is_load
from laden.model._sparse import PRICE, sparse_fit
from laden.model._term import Model, Term

_FURTHER_GROUPS = 8
"""So many may join a model in one selection."""
_MOST_CHANGE = 0.5
"""Of the logarithm of a function's scale in one round."""


def _scale(expression: sympy.Expr) -> float | None:
    """Return the k of a function such as cos(k u), or None for a polynomial."""
    arguments = [
        own.args[0] for own in expression.atoms(sympy.Function) if not own.args[0].has(sympy.Function)
    ]
    if len(arguments) != 1 or not all(map(is_field, arguments[0].free_symbols)):
        return None
    return abs(float(arguments[0].as_ordered_terms()[0].as_coeff_Mul()[0]))


def _rescaled(expression: sympy.Expr, scale: sympy.Expr) -> sympy.Expr:
    """Return a function such as cos(k u) with another k."""
    (argument,) = (
        own.args[0] for own in expression.atoms(sympy.Function) if not own.args[0].has(sympy.Function)
    )
    unit = sympy.Add(*(sympy.sign(k) * own for own, k in argument.as_coefficients_dict().items()))
    return expression.subs(argument, scale * unit)


def _by_scale(expression: sympy.Expr) -> sympy.Expr:
    """Return the derivative of a function such as cos(k u) by log k."""
    return sympy.Add(*(symbol * partial(expression, symbol) for symbol in expression.free_symbols))


def _functions(model: Model) -> Iterator[sympy.Expr]:
    """Yield a model's functions, and the cosines whose series begin like its powers u² and u⁴."""
    values = {
        term.expression: value
        for term, value in zip(model.terms, model.coefficients, strict=True)
        if term == Term(term.expression)
    }
    for expression, value in values.items():
        if _scale(expression):
            yield expression
        elif expression.is_Pow and expression.exp == 4 and (square := values.get(expression.base**2)):
            function = sympy.cos if value * square < 0 else sympy.cosh
            if "_" not in str(expression.base):
                yield function(sympy.Float(f"{abs(12 * value / square) ** 0.5:.7g}") * expression.base)


@dataclass(frozen=True, eq=False)
class Offer:
    """The terms that may join or replace those of a model, in the groups in which they enter.

    A varying coefficient enters with its mean, and its profiles follow from the plainest on. A function such
    as cos(k u) enters with a simple k, or together with its derivative by k, which then moves k.

    Attributes:
        present: The present model.
        groups: The groups.
        library: It tells which signs are well-posed. Without it there is no choice, and all terms are kept.
    """

    present: Model
    groups: list[list[Term]]
    library: Library | None = None

    @staticmethod
    def within(model: Model) -> "Offer":
        """Return the offer of a model's own terms, whose coefficients and scales may change."""
        fitted = [
            term for term in model.terms if _scale(term.expression) and term.expression.has(sympy.Float)
        ]
        changes = [Term(_by_scale(term.expression)) for term in fitted if term.profile is None]
        return Offer(model, [[term] for term in (*model.terms, *changes)])

    @staticmethod
    def beside(model: Model, library: Library, in_space: bool = True) -> "Offer":
        """Return the offer of all terms of a library.

        Args:
            model: The present model.
            library: The terms for its law and its domain.
            in_space: Whether to offer further coefficients that vary in space, and a static load. Sensors'
                gains and zeros resemble those.
        """
        functions = list(dict.fromkeys(_functions(model)))
        simple = [Term(_rescaled(own, k)) for own in functions for k in roundings(_scale(own) or 1.0)]
        singles = dict.fromkeys(
            [*library.uniform(model), *(own for own in simple if not own.expression.has(sympy.Float))]
        )
        groups = [[term] for term in singles if in_space or term in model.terms or not is_load(term)]
        groups += [[Term(own), Term(_by_scale(own))] for own in functions]
        varying = [term.expression for term in model.terms if term.profile] + library.drives
        for expression in dict.fromkeys(varying + library.varying(model) * in_space):
            mean = [] if expression in library.masses else [Term(expression)]
            groups.append([*mean, *(Term(expression, j) for j in range(1, len(model.profiles)))])
        return Offer(model, groups, library)

    @cached_property
    def terms(self) -> list[Term]:
        """All of them once, which are the columns of a problem."""
        return list(dict.fromkeys([*(term for group in self.groups for term in group), *self.present.terms]))

    def _ill_posed(self, found: dict[int, float], library: Library) -> set[int]:
        """Return the columns of a coefficient with the wrong sign, or of a mass that vanishes somewhere."""
        wrong, masses = set(), dict.fromkeys(library.masses, 0.0)
        for column, value in found.items():
            term = self.terms[column]
            if term.expression in masses and term.end is None:
                masses[term.expression] += value * self.present.profiles[term.profile or 0]
            elif term.profile is None and library.sign(term) * value < 0:
                wrong.add(column)
        vanishing = [own for own, change in masses.items() if self.present.mass(own) + np.min(change) <= 0]
        return wrong | {column for column in found if self.terms[column].expression in vanishing}

    def _doubled(self, found: dict[int, float]) -> set[int]:
        """Return the columns of functions with a simple scale beside their twin with a fitted one.

        Their difference would imitate the derivative by the scale, which then never moves.
        """
        chosen = {self.terms[column]: column for column in found}
        fitted = [
            term.expression for term in chosen if term.expression.has(sympy.Float) and _scale(term.expression)
        ]
        twins = {Term(_rescaled(own, k)) for own in fitted for k in roundings(_scale(own) or 1.0)}
        return {chosen[term] for term in twins & chosen.keys() if not term.expression.has(sympy.Float)}

    def selected(
        self, problem: np.ndarray, floor: float, noise: float = 0.0, price: float = PRICE
    ) -> tuple[dict[int, float], Sequence[Model]]:
        """Return the coefficients of the terms that are worth their price, by their place in `terms`.

        The models that tie with those come second. An offer without a choice keeps the present rivals.

        A term whose sign would make the model ill-posed is taken out of the offer.

        Args:
            problem: [A y], in which A·change ≈ y for a change of the model's coefficients.
            floor: As for `sparse_fit`, in the units of y.
            noise: The same.
            price: That of a term.
        """
        matrix, places = problem[:, :-1], {term: j for j, term in enumerate(self.terms)}
        target = problem[:, -1] + matrix @ self.present.coefficients_of(self.terms)
        if self.library is None:
            return dict(
                enumerate(solve(np.column_stack([matrix, target]), range(len(places)))[0])
            ), self.present.rivals
        groups, size = [[places[term] for term in group] for group in self.groups], np.linalg.norm(target)
        most, present = self.present.length + _FURTHER_GROUPS, {places[term] for term in self.present.terms}
        while True:
            found, _, rivals = sparse_fit(
                matrix, target, floor / size, groups, noise / size, most, price, present
            )
            if not (wrong := self._ill_posed(found, self.library) or self._doubled(found)):
                sound = (own for own in rivals if not self._ill_posed(own, self.library))
                return found, [self.model(own, np.zeros((0, len(own)))) for own in sound]
            groups = [group for group in groups if not wrong & set(group)]

    def model(self, found: dict[int, float], scatter: np.ndarray, rivals: Sequence[Model] = ()) -> Model:
        """Return the model with these coefficients, and with this `scatter` (·, found) of them.

        The coefficient of a function's derivative by log k, over the function's own, is the change of log k.
        """
        values, moved = {self.terms[column]: value for column, value in found.items()}, {}
        for term in [own for own in values if _scale(own.expression) and own.profile is None]:
            if term in values and (change := values.pop(Term(_by_scale(term.expression)), 0.0)):
                scale = (_scale(term.expression) or 1.0) * np.exp(
                    np.clip(change / values[term], -_MOST_CHANGE, _MOST_CHANGE)
                )
                moved[term.expression] = _rescaled(term.expression, sympy.Float(f"{scale:.7g}"))
        terms = [term._replace(expression=moved.get(term.expression, term.expression)) for term in values]
        kept = [self.terms[column] in values for column in found]
        return replace(
            self.present,
            terms=terms,
            coefficients=np.array([*values.values()]),
            scatter=scatter[:, kept],
            rivals=rivals,
        )
