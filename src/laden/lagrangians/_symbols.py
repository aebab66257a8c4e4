"""The SymPy symbols in which continuous Lagrangians are written.

A field is u, v or w, or u0, u1, … if there are more than three. Letters after an underscore make it a jet,
that is, a derivative such as u_t or v_xx. A signal is a measured input or a parameter, and is uniform in
space.

A real field of first order in time is the slope of a potential, u = phi_x, whose rate is the symbol phi_t.
A second such field is v = psi_x. The equation then has the form of a flux, u_t = ∂_x(…), as KdV has.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import sympy

from laden.grid._cell import Jet

X, Y = sympy.symbols("x y")

POTENTIAL_RATES = {sympy.Symbol("phi_t"): "u", sympy.Symbol("psi_t"): "v"}
"""The rate of each potential, with the name of the field that is the potential's slope."""

SCALE = sympy.Symbol("k")
"""A constant inside a function, as in cos(k u), whose value is given later."""

LOSS = sympy.Symbol("loss")
"""A factor that marks a term of Rayleigh's dissipation function among the terms of a Lagrangian."""

DAMPING = sympy.Symbol("gamma")
"""The rate γ of the weight exp(γt) on an action."""

# A signal's symbol starts with this mark, so that the user's name for it cannot clash with another symbol.
_SIGNAL_MARK = "$"

_FIELD_LETTERS = ["u", "v", "w"]


def _derivative_of_abs(absolute: sympy.Expr, argindex: int = 1) -> sympy.Expr:
    """Return |z|/z, the derivative of |z|. SymPy passes `argindex`, but there is only one argument."""
    return absolute / absolute.args[0]


def _power_of_abs(absolute: sympy.Expr, power: sympy.Expr) -> sympy.Expr | None:
    """Return |z|ⁿ as zⁿ for an even n, and as zⁿ⁻¹|z| for an odd n > 1.

    The factor zⁿ⁻¹ then cancels the z in the derivative |z|/z, which would give 0/0 at z = 0.
    None tells SymPy to leave the power as it is.
    """
    if power.is_Integer and power > 1:
        odd_part = power % 2
        return absolute.args[0] ** (power - odd_part) * absolute**odd_part
    return None


ABS: Any = type("abs", (sympy.Function,), {"fdiff": _derivative_of_abs, "_eval_power": _power_of_abs})
"""The function |z| of a real z, under the name that NumPy and torch give it.

SymPy's own `Abs` does not serve, because it takes its symbols to be complex.
"""
ABS.__qualname__ = "ABS"  # the name by which pickle looks it up


NETWORK = "network"
"""The name under which an evaluation is asked for the network that `Learned` stands for."""

# In `Learned`, this stands in the place of a derivative that has not been taken.
_UNDIFFERENTIATED = -1


class Learned(sympy.Function):
    """A network of some jets, or its first or second derivative by them.

    The first two arguments are the indices of the inputs by which it has been differentiated, and the others
    are the inputs.
    """

    @property
    def indices(self) -> tuple[int, ...]:
        """The indices of the inputs by which the network has been differentiated."""
        return tuple(int(index) for index in self.args[:2] if index != _UNDIFFERENTIATED)

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        # SymPy counts the arguments from 1.
        input_index = argindex - 3
        indices = sorted([*self.indices, input_index])
        assert len(indices) <= 2, "no equation needs a network's third derivatives"
        first, second = [_UNDIFFERENTIATED, *indices][-2:]
        return Learned(first, second, *self.args[2:])


def learned_term(inputs: Sequence[str]) -> sympy.Expr:
    """Return the term that stands for a network of the jets with these names."""
    return Learned(_UNDIFFERENTIATED, _UNDIFFERENTIATED, *(sympy.Symbol(name) for name in inputs))


class JetName(NamedTuple):
    """The two parts of a name such as u_tx."""

    field: str
    letters: str
    """The axes of the derivative, such as "tx". The field itself has none."""


def split_jet_name(symbol: sympy.Symbol) -> JetName:
    """Return the parts of a symbol's name. For u_tx they are "u" and "tx"."""
    field, _, letters = symbol.name.partition("_")
    return JetName(field, letters)


def jet_symbol(field: str, letters: str) -> sympy.Symbol:
    """Return the symbol of a field's derivative along these axes, or of the field if there are none."""
    if not letters:
        return sympy.Symbol(field)
    return sympy.Symbol(f"{field}_{letters}")


def jet_of(letters: str, dimensions: int) -> Jet:
    """Return the orders, in time and along each axis of space, that letters such as "txx" stand for."""
    orders_in_space = tuple(letters.count(axis) for axis in "xy"[:dimensions])
    return Jet(letters.count("t"), orders_in_space)


def field_names(components: int) -> list[str]:
    """Return u, v and w as far as they are needed, or u0, u1, … for more components than that."""
    if components <= len(_FIELD_LETTERS):
        return _FIELD_LETTERS[:components]
    return [f"u{number}" for number in range(components)]


def is_field(symbol: sympy.Symbol) -> bool:
    """Return whether a symbol is a field or a derivative of a field."""
    return bool(re.fullmatch(r"[uvw]|u\d+", split_jet_name(symbol).field))


def fields_in(expression: sympy.Expr) -> list[sympy.Symbol]:
    """Return the fields and the derivatives of fields that an expression holds."""
    return [symbol for symbol in expression.free_symbols if is_field(symbol)]


def rates_in(expression: sympy.Expr) -> list[sympy.Symbol]:
    """Return the derivatives in time, such as u_t and v_tx, that an expression holds."""
    return [symbol for symbol in fields_in(expression) if "t" in split_jet_name(symbol).letters]


def signal_symbol(name: str) -> sympy.Symbol:
    """Return the symbol of a measured input or of a parameter. It is marked, so any name will do."""
    return sympy.Symbol(_SIGNAL_MARK + name)


def unmarked_text(text: object) -> str:
    """Return the text of an expression, with the signals under the names that the user gave them."""
    return str(text).replace(_SIGNAL_MARK, "")


def is_signal(symbol: sympy.Symbol) -> bool:
    return bool(symbol.name.startswith(_SIGNAL_MARK))


def input_names(count: int) -> list[str]:
    """Return the names of the measured inputs: f for a single one, and otherwise f1, f2, …."""
    if count == 1:
        return ["f"]
    return [f"f{number}" for number in range(1, count + 1)]


def is_input(symbol: sympy.Symbol) -> bool:
    """Return whether a symbol is a measured input, and not a parameter or anything else."""
    return bool(is_signal(symbol) and re.fullmatch(r"f\d*", unmarked_text(symbol)))


def split_off_signals(term: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """Return the factor of a product that holds its signals, and the rest of the product."""
    signals = [symbol for symbol in term.free_symbols if is_signal(symbol)]
    rest, factor = term.as_independent(*signals, as_Add=False)
    return factor, rest
