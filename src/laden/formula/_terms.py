"""The terms that a short Lagrangian may have, and the names under which its equation's terms are printed."""

import re
from collections.abc import Iterable
from functools import cache
from itertools import combinations, combinations_with_replacement

import sympy

from laden._errors import InputError
from laden.lagrangians._algebra import LOSS, X, Y, field_names, is_field, split
from laden.lagrangians._parsing import parse
from laden.variational._laws import Law

_GRADIENTS = "u_x^2, u_xx^2, u_x^3, u_x^4, u u_x^2, u^2 u_x^2, u_xxx^2"
_ACROSS = "u_y^2, u_x u_y, u_yy^2, u_xy^2, u_y^3, u_y^4, u_x^2 u_y^2, u u_y^2, u^2 u_y^2"
_RATES = "u_t u_x, u_tx^2, u u_t^2, u^2 u_t^2, u_t^4"


def _each(texts: str, names: list[str]) -> list[str]:
    return [re.sub(r"u(?![a-z])", name, text) for text in texts.split(", ") for name in names]


def leading_terms(components: int, law: Law) -> list[sympy.Expr]:
    """For each field, the term that gives its equation's left side."""
    return list(map(parse, law.kinetic_terms(field_names(components))))


@cache
def candidate_terms(components: int, dimensions: int, law: Law) -> tuple[sympy.Expr, ...]:
    """Powers only, so that the offer is the same in any units. `_scales` adds sines and exponentials."""
    names, texts = field_names(components), []
    for u, v in zip(names[::2], names[1::2], strict=False):  # what a complex field's phase leaves alone
        texts += [f"{u}_{x}^2 + {v}_{x}^2" for x in ("x", "y")[:dimensions]] * law.paired
        texts += [f"({u}^2 + {v}^2)^{n}" for n in range(1 if law.paired else 2, 5)]
    texts += _each(_GRADIENTS, names) + _each(_ACROSS, names) * (dimensions > 1)
    if law.order == 2:
        texts += _each(_RATES + ", u_t u_y, u_ty^2" * (dimensions > 1), names)
    elif law.flux:
        texts.append("u_x u_t")
    for degree in range(1, {1: 8, 2: 6}.get(components, 4 if components <= 6 else 2) + 1):
        texts += map(" ".join, combinations_with_replacement(names, degree))
    for u, v in combinations(names, 2):
        texts += [f"{u}_x {v}_x", f"{u} {v}_x"] + [f"{u} {v}_t", f"{u}_t {v}_t"] * (law.order == 2)
    return tuple(map(parse, texts))


def loss_terms(components: int) -> list[sympy.Expr]:
    """Of Rayleigh's function: each field's u_t first, and then what gives u_txx and u_txxxx."""
    return [LOSS * parse(text) for text in _each("u_t^2, u_tx^2, u_txx^2", field_names(components))]


def own_terms(texts: Iterable[str], components: int, dimensions: int) -> list[sympy.Expr]:
    """A user's further terms for the Lagrangian."""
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


def written(term: sympy.Expr, dimensions: int = 1) -> str:
    """As in "u^2 u_xx", "sin(2u)" and "a'(x) u_x", or in a plane "a_x(x,y) u_x"."""

    def plain(part: sympy.Expr) -> str:
        text = re.sub(r"(?<![\w.*])([\d.]+)\*(?=[a-z])", r"\1", sympy.sstr(part, full_prec=False))
        return text.replace("**", "^").replace("*", " ")

    def factor(part: sympy.Expr) -> tuple[int, int, str]:
        base = part.base if part.is_Pow else part
        if not base.is_Symbol or base in (X, Y):
            return 2, 0, f"({plain(part)})" if part.is_Add else plain(part)
        name, letters = split(base)
        if is_field(base) or name == "phi":
            return 1, len(letters), plain(part)
        return 0, 0, name + "'" * len(letters) + "(x)" if dimensions == 1 else f"{base}(x,y)"

    return " ".join(text for *_, text in sorted(map(factor, sympy.Mul.make_args(term))))


def reading_order(term: sympy.Expr) -> tuple[int, int, str]:
    """Linear derivatives first, then powers, other functions of the field, and the rest."""
    letters = [split(symbol)[1] for symbol in term.free_symbols if is_field(symbol)]
    degree = (
        sympy.total_degree(term, *filter(is_field, term.free_symbols))
        if letters and term.is_polynomial()
        else 0
    )
    if any(letters):
        first = ("xx", "yy", "xy", "xxxx", "x", "y", "xxx", "t", "txx", "txxxx")
        return (
            (0, first.index(letters[0]) if letters[0] in first else len(first), str(term))
            if degree == 1
            else (3, degree, str(term))
        )
    return (1, degree, written(term)) if degree or not letters else (2, 0, written(term))
