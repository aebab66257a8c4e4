"""The terms that a fit is offered. A further term needs only its expression in one of the lists here."""

import re
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import combinations, combinations_with_replacement, product

import sympy

from laden._errors import InputError
from laden.lagrangians._algebra import DAMPING, LOSS, X, field_names, input_names, is_field, is_input, split
from laden.lagrangians._parsing import parse
from laden.model._term import Model, Term
from laden.variational._laws import Law
from laden.variational._product_basis import Domain

# Each text is written for the field u, and stands for every field. One with y is for a plane.
_GRADIENTS = "u_x^2, u_xx^2, u_x^3, u_x^4, u u_x^2, u^2 u_x^2, u_xxx^2"
_ACROSS = "u_y^2, u_x u_y, u_yy^2, u_xy^2, u_y^3, u_y^4, u_x^2 u_y^2, u u_y^2, u^2 u_y^2, u_xx u_yy"
_RATES = "u_t u_x, u_tx^2, u u_t^2, u^2 u_t^2, u_t^4, u_t u_y, u_ty^2"
_LOSSES = "u_t^2, u_tx^2, u_txx^2, u_ty^2, u_tyy^2, u_txy^2"
"""Of Rayleigh's function."""
_USUALLY_VARYING = "u^2, u_x^2, u, u_y^2"
"""Their coefficients may vary in space even if their mean is zero. So may those of a potential, and of any
term of a linear equation, once it is chosen."""
_SIGNS = {"u_xx^2, u_yy^2, u_xy^2, u_xxx^2": -1, "u_tx^2, u_ty^2": 1}
"""With the other sign, the shortest waves would grow without bound."""


def _each(texts: str, names: Sequence[str], dimensions: int = 2) -> list[str]:
    kept = [text for text in texts.split(", ") if dimensions > 1 or "y" not in text]
    return [re.sub(r"u(?![a-z])", name, text) for text in kept for name in names]


def _alike(texts: str, components: int, dimensions: int, law: Law) -> list[sympy.Expr]:
    """Return these for each field or, at first order in time, summed over the parts of a complex field."""
    found = list(map(parse, _each(texts, field_names(components), dimensions)))
    return [a + b for a, b in zip(found[::2], found[1::2], strict=True)] if law.paired else found


def leading_terms(components: int, law: Law) -> list[sympy.Expr]:
    """Return for each field the term that gives its equation's left side."""
    return list(map(parse, law.kinetic_terms(field_names(components))))


@cache
def action_terms(components: int, dimensions: int, law: Law) -> tuple[sympy.Expr, ...]:
    """Return powers only, so that the offer is the same in any units. Sines and exponentials need a scale."""
    names, texts = field_names(components), []
    for u, v in zip(names[::2], names[1::2], strict=False):  # what a complex field's phase leaves alone
        texts += [f"{u}_{x}^2 + {v}_{x}^2" for x in ("x", "y")[:dimensions]] * law.paired
        texts += [f"({u}^2 + {v}^2)^{n}" for n in range(1 if law.paired else 2, 5)]
    texts += _each(_GRADIENTS, names) + _each(_ACROSS, names, dimensions)
    if law.order == 2:
        texts += _each(_RATES, names, dimensions)
    elif law.flux:
        texts += _each("u_x u_t", names)
    for degree in range(1, {1: 8, 2: 6}.get(components, 4 if components <= 6 else 2) + 1):
        texts += map(" ".join, combinations_with_replacement(names, degree))
    for u, v in combinations(names, 2):
        texts += [f"{u}_x {v}_x", f"{u} {v}_x"] + [f"{u} {v}_t", f"{u}_t {v}_t"] * (law.order == 2)
    return tuple(map(parse, texts))


def loss_terms(components: int, dimensions: int) -> list[sympy.Expr]:
    """Return the terms of Rayleigh's function, with each field's u_t² first."""
    return [LOSS * parse(text) for text in _each(_LOSSES, field_names(components), dimensions)]


def usually_varying(components: int, dimensions: int, law: Law) -> list[sympy.Expr]:
    """Return the terms of the action whose coefficients are the first to be suspected of varying."""
    found = _alike(_USUALLY_VARYING, components, dimensions, law)
    return [term for term in found if not law.paired or sympy.total_degree(term) == 2]


def own_terms(texts: Iterable[str], components: int, dimensions: int) -> list[sympy.Expr]:
    """Return a user's further terms for the Lagrangian, or raise `InputError` if one is unsuited."""
    terms = [parse(text) for text in texts]
    for term in terms:
        names = [symbol.name.partition("_") for symbol in term.free_symbols - {X}]
        if not names or any(
            n not in field_names(components) or "tt" in by or ("y" in by and dimensions < 2)
            for n, _, by in names
        ):
            raise InputError(
                f"The term {term} does not suit this data; write terms of a Lagrangian in "
                f"{', '.join(field_names(components))} and derivatives of at most first order in time."
            )
    return terms


def _letters(expression: sympy.Expr) -> list[str]:
    """Return the axes of each derivative in an expression, such as "tx"."""
    return [split(symbol)[1] for symbol in expression.free_symbols if is_field(symbol)]


def order_in_space(expression: sympy.Expr) -> int:
    """Return the highest order of an expression's derivatives in space."""
    return max((len(own.lstrip("t")) for own in _letters(expression)), default=0)


def is_drive(expression: sympy.Expr) -> bool:
    """Whether an expression holds a measured signal."""
    return any(map(is_input, expression.free_symbols))


def is_load(term: Term) -> bool:
    """Whether a term is a force that depends on nothing."""
    return bool(term.expression.is_Symbol) and is_field(term.expression)


@cache
def well_posed_sign(expression: sympy.Expr, components: int, law: Law) -> int:
    """Return the sign that a term of the action needs for short waves to stay bounded, or 0."""
    names = field_names(components)
    signs = {parse(text): sign for texts, sign in _SIGNS.items() for text in _each(texts, names)}
    return signs.get(expression, 0) * (law.order == 2)


class Library:
    """The terms for one law on one domain.

    Args:
        law: The kind of equation in time.
        domain: The ends. Those that are no mirror and no ring may have terms of their own.
        components: The number of fields.
        inputs: The number of measured drives.
        further: Expressions beside the usual ones, such as a user's.
        damped: Whether the model loses energy, or None to leave that to the data.
        offsets: Whether the sensors' errors may be constant in time. No load that varies in space is
            offered then, since it could not be told from them.
    """

    def __init__(
        self,
        law: Law,
        domain: Domain,
        components: int,
        inputs: int = 0,
        further: Sequence[sympy.Expr] = (),
        damped: bool | None = None,
        offsets: bool = False,
    ) -> None:
        self.law, self.domain, self._sizes = law, domain, (components, domain.mesh.dimensions)
        self._names, self._loses = field_names(components), law.order == 2 and damped is not False
        losses = [DAMPING] * (damped is not False) + loss_terms(*self._sizes) * self._loses
        self._interior = list(filter(self._suits, [*action_terms(*self._sizes, law), *further, *losses]))
        self._offsets = offsets
        self.drives = [parse(f"{f} {u}", [f]) for f, u in product(input_names(inputs), self._names)]

    def _suits(self, expression: sympy.Expr) -> bool:
        """A lattice has one difference alone, and the usual ends know no derivative beyond the second."""
        if self.domain.lattice:
            return set(_letters(expression)) <= {"", "t", "x"}
        return self.domain.held is None or order_in_space(expression) <= 2

    def allowed(self, model: Model) -> Model:
        """Return a model's terms with constant coefficients, without those that this domain cannot hold."""
        terms = list(dict.fromkeys(term.uniform for term in model.terms if self._suits(term.expression)))
        terms = [term for term in terms if term.expression not in self.masses]
        return Model(model.kinetic, terms, model.coefficients_of(terms))

    def _at_ends(self, model: Model) -> list[Term]:
        """Return springs, masses and dashpots on what is not held: the value and, if it bends, the slope."""
        domain, law, found = self.domain, self.law, []
        bends = any(order_in_space(term.expression) > 1 for term in model.terms)
        for end, order in product(range(len(domain.held or ())), range(1 + bends)):
            if domain.mesh.ends[end].kind == "periodic" or law.flux:
                continue
            across = "xy"[end // 2] * order
            springs, masses = (
                _alike(f"u_{t}{across}^2".replace("_^", "^"), *self._sizes, law) for t in ("", "t")
            )
            for c, (spring, mass) in enumerate(zip(springs, masses, strict=True)):
                if order not in domain.holds(end, c * (1 + law.paired)):
                    own = [spring] + [mass] * (law.order == 2) + [LOSS * mass] * self._loses
                    found += [Term(expression, end=end) for expression in own]
        return found

    def uniform(self, model: Model) -> list[Term]:
        """Return the terms with constant coefficients that may join or replace those of a model.

        The fields' masses can be compared only once a term couples them.
        """
        fields = ({split(s)[0] for s in term.expression.free_symbols if is_field(s)} for term in model.terms)
        is_coupled = not self.law.paired and any(len(own) > 1 for own in fields)
        masses = leading_terms(self._sizes[0], self.law)[1:] * is_coupled
        return [*map(Term, [*self._interior, *masses]), *self._at_ends(model)]

    def varying(self, model: Model) -> list[sympy.Expr]:
        """Return the expressions whose coefficients may vary in space, beside or in place of a model's."""
        usual = usually_varying(*self._sizes, self.law)
        usual += loss_terms(*self._sizes)[: self._sizes[0]] * self._loses
        inner = [term.expression for term in model.terms if term.end is None and not term.is_damping]
        chosen = [
            own for own in inner if not any(_letters(own)) or sympy.total_degree(own.subs(LOSS, 1)) == 2
        ]
        offered = dict.fromkeys([*usual, *chosen, *self.masses])
        return [own for own in offered if not (self._offsets and is_load(Term(own)))]

    @property
    def masses(self) -> list[sympy.Expr]:
        """The kinetic terms, if their coefficients may vary."""
        return [] if self.law.paired else leading_terms(self._sizes[0], self.law)

    def sign(self, term: Term) -> int:
        """Return the sign that a term's coefficient must have for a well-posed model, or 0 for either."""
        if (
            term.is_loss
            or term.is_damping
            or (term.end is not None and "t" in "".join(_letters(term.expression)))
        ):
            return 1
        return well_posed_sign(term.expression, len(self._names), self.law) * (term.end is None)
