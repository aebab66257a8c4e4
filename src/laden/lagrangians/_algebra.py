"""Continuous Lagrangians as SymPy expressions in symbols such as u, u_t and v_xx, and their calculus.

A real field of first order in time is the slope of a potential, u = phi_x, whose rate is the symbol phi_t.
A second one is v = psi_x.
"""

import re
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import sympy

from laden.variational._cell import Jet

X, Y = sympy.symbols("x y")
RATES = {sympy.Symbol("phi_t"): "u", sympy.Symbol("psi_t"): "v"}
"""The rates of the potentials, and the field that is each one's slope."""
SCALE = sympy.Symbol("k")
"""A constant inside a function, as in cos(k u), whose value is given later."""
LOSS = sympy.Symbol("loss")
"""A factor that marks a term of Rayleigh's dissipation function among those of a Lagrangian."""
DAMPING = sympy.Symbol("gamma")
"""The rate γ of the weight exp(γt) on an action."""


def field_names(components: int) -> list[str]:
    return ["u", "v", "w"][:components] if components <= 3 else [f"u{i}" for i in range(components)]


def input_names(count: int) -> list[str]:
    return ["f"] if count == 1 else [f"f{j}" for j in range(1, count + 1)]


def split(symbol: sympy.Symbol) -> tuple[str, str]:
    """u_tx is ("u", "tx")."""
    return tuple(symbol.name.partition("_")[::2])


def jet_of(letters: str, dimensions: int) -> Jet:
    return Jet(letters.count("t"), tuple(map(letters.count, "xy"[:dimensions])))


def is_field(symbol: sympy.Symbol) -> bool:
    return bool(re.fullmatch(r"[uvw]|u\d+", split(symbol)[0]))


def is_input(symbol: sympy.Symbol) -> bool:
    return bool(re.fullmatch(r"f\d*", symbol.name))


def evaluate(
    expression: sympy.Expr, value_of: Callable[[str], Any], module: Any, known: dict[Any, Any]
) -> Any:
    """The value, computed with NumPy or torch as `module`. `known` keeps the parts for further calls."""
    if expression.is_Symbol:
        return value_of(expression.name)
    if expression.is_Number:
        return float(expression)
    if expression in known:
        return known[expression]
    if not expression.free_symbols:
        return known.setdefault(expression, float(expression))
    first, *rest = (evaluate(part, value_of, module, known) for part in expression.args)
    if expression.is_Add or expression.is_Mul:
        for part in rest:
            first = first + part if expression.is_Add else first * part
        return first
    if expression.is_Pow and expression.exp.is_Integer and expression.exp > 2:  # a product is far quicker
        known[expression] = first * evaluate(expression.base ** (expression.exp - 1), value_of, module, known)
    else:
        known[expression] = (
            first ** rest[0] if expression.is_Pow else getattr(module, type(expression).__name__)(first)
        )
    return known[expression]


@cache
def partial(expression: sympy.Expr, symbol: sympy.Symbol) -> sympy.Expr:
    found = expression.diff(symbol, simplify=False)
    steps = found.atoms(sympy.Derivative)  # of sign(x), which is flat off its step
    found = found.xreplace(dict.fromkeys(steps, sympy.S.Zero))
    for function in found.atoms(sympy.sinh):
        found = found.subs(function / sympy.cosh(*function.args), sympy.tanh(*function.args))
    return found


def generalised_forces(density: sympy.Expr, loss: sympy.Expr) -> dict[sympy.Symbol, sympy.Expr]:
    """∂L/∂z for each jet z, less ∂R/∂z_t for Rayleigh's function R: the Lagrange–d'Alembert principle."""
    forces = {symbol: partial(density, symbol) for symbol in filter(is_field, density.free_symbols)}
    for rate in filter(is_field, loss.free_symbols):
        name, letters = split(rate)
        if "t" in letters:
            symbol = sympy.Symbol(f"{name}_{letters[1:]}".rstrip("_"))
            forces[symbol] = forces.get(symbol, sympy.S.Zero) - partial(loss, rate)
    return forces


class Summand(NamedTuple):
    """A number times a term of the Lagrangian, or of Rayleigh's function; the other of the two is zero."""

    coefficient: float
    density: sympy.Expr
    loss: sympy.Expr
    forces: dict[sympy.Symbol, sympy.Expr]
    """The `generalised_forces` of the term without its coefficient."""


def summands(density: sympy.Expr, loss: sympy.Expr) -> list[Summand]:
    """Those of a Lagrangian and of Rayleigh's function that exert a force."""
    found = []
    for is_loss, expression in enumerate((density, loss)):
        for coefficient, term in (part.as_coeff_Mul() for part in expression.as_ordered_terms()):
            parts = (sympy.S.Zero, term) if is_loss else (term, sympy.S.Zero)
            found.append(Summand(float(coefficient), parts[0], parts[1], generalised_forces(*parts)))
    return [summand for summand in found if summand.forces]


def total(expression: sympy.Expr, letters: str) -> sympy.Expr:
    """The total derivative along these axes in turn."""

    def changed(symbol: sympy.Symbol, letter: str) -> sympy.Expr:
        name, own = split(symbol)
        if symbol in RATES:
            return sympy.Symbol(f"{RATES[symbol]}_t")  # only ever taken along x
        if symbol in (X, Y):
            return sympy.Integer(letter == name)
        if letter == "t" and not is_field(symbol):
            return sympy.S.Zero
        return sympy.Symbol(f"{name}_{''.join(sorted(own + letter))}")

    for letter in letters:
        expression = sympy.Add(
            *(partial(expression, s) * changed(s, letter) for s in expression.free_symbols - {SCALE})
        )
    return expression


def _variation(density: sympy.Expr, name: str, in_time: bool) -> sympy.Expr:
    """δ∫L/δu with u_t held, or δ∫L/δu_t with u held."""
    own = [
        (s, split(s)[1])
        for s in density.free_symbols
        if split(s)[0] == name and ("t" in split(s)[1]) == in_time
    ]
    return sympy.Add(
        *((-1) ** len(x := by.replace("t", "")) * total(partial(density, s), x) for s, by in own)
    )


def flux_form(density: sympy.Expr) -> sympy.Expr:
    """½ u·M phi_t - H as ½ u_t·M u_t - H, the form that `Balance` takes."""
    density = sympy.expand(density)
    for rate, name in RATES.items():
        u, u_t, u_x, u_tx = sympy.symbols(f"{name} {name}_t {name}_x {name}_tx")
        density = density.subs(u * rate, u_t**2).subs(u_x * u_t, u_tx**2)
    return density


def without_rates(expression: sympy.Expr) -> sympy.Expr:
    """Return an expression with u in place of u_t, u_x in place of u_tx, and so on."""
    rates = filter(is_field, expression.free_symbols)
    return expression.xreplace({s: sympy.Symbol(s.name.replace("t", "").rstrip("_")) for s in rates})


@cache
def euler_lagrange(density: sympy.Expr, name: str, flux: bool) -> tuple[sympy.Expr, sympy.Expr]:
    """The equation E = 0 for one field, and what a damping rate adds to E, per unit."""
    if density.has(LOSS):
        return euler_lagrange(density.subs(LOSS, 1), name, flux)[1], sympy.S.Zero
    density = flux_form(density) if flux else density
    momentum, force = _variation(density, name, True), _variation(density, name, False)
    if flux:
        return sympy.expand(-momentum - total(force, "x")), -without_rates(momentum)
    return sympy.expand(force - total(momentum, "t"), power_exp=False), sympy.expand(-momentum)
