"""From a formula's text to a SymPy expression, within limits that keep the algebra on it quick."""

import ast
import math
import operator
import re
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import sympy

from laden._errors import InputError
from laden.lagrangians._algebra import SIZE, is_field, signal, unmarked

_FUNCTIONS = ("sin", "cos", "tan", "exp", "log", "sinh", "cosh", "tanh", "sqrt", "sign", "abs")
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FIELD = r"(?:[uvw]|u\d+)(?:_t*x*y*)?"
_MOST_CHARACTERS, _DEEPEST, _HIGHEST, _MOST_TERMS = 20_000, 24, 64, 2000
_LARGEST = 1e300


class _Size(NamedTuple):
    """How deep an expression is nested, and at most its degree and its terms once it is expanded."""

    depth: int
    degree: float
    terms: int


@lru_cache(4096)
def _size(expression: sympy.Expr) -> _Size:
    if not expression.args:
        return _Size(0, float(expression.is_Symbol), 1)
    depths, degrees, terms = zip(*map(_size, expression.args), strict=True)
    depth = 1 + max(depths)
    if expression.is_Mul:
        return _Size(depth, sum(degrees), math.prod(terms))
    if expression.is_Pow and expression.exp.is_number:
        power = abs(float(expression.exp))
        whole = min(math.ceil(power), _HIGHEST)
        return _Size(depth, degrees[0] * power, math.comb(terms[0] + whole - 1, whole))
    return _Size(depth, max(degrees), sum(terms))


def _checked(expression: sympy.Expr) -> sympy.Expr:
    """Each part is checked as it is built, so that the next is quick to build."""
    expression = expression.replace(sympy.cot, lambda angle: 1 / sympy.tan(angle))
    if expression.has(sympy.zoo, sympy.nan, sympy.oo, -sympy.oo):
        raise ValueError("it divides by zero, or is infinite")
    if expression.has(sympy.I) or (expression.is_number and expression.evalf().has(sympy.I)):
        raise ValueError("it is not real")
    constants = [*expression.atoms(sympy.Float), *[expression.evalf()] * expression.is_number]
    constants += [part for own in expression.atoms(sympy.Rational) for part in (own.p, own.q)]
    if any(abs(constant) > _LARGEST for constant in constants):
        raise ValueError(f"a number in it is above the limit of {_LARGEST:g}")
    for function in expression.atoms(sympy.Function):
        if isinstance(function, sympy.sign) and any(map(is_field, function.free_symbols)):
            raise ValueError(f"{function} has no derivative; take a smooth step such as tanh(20u)")
        if type(function).__name__ not in _FUNCTIONS:
            raise ValueError(f"it comes to {function}, which is not understood")
    depth, degree, terms = _size(expression)
    if depth > _DEEPEST:
        raise ValueError(f"it is nested deeper than the limit of {_DEEPEST}")
    if degree > _HIGHEST:
        raise ValueError(f"its degree is above the limit of {_HIGHEST}")
    if terms > _MOST_TERMS:
        raise ValueError(f"it expands to more than the limit of {_MOST_TERMS} terms")
    return expression


def _built(node: ast.AST, names: Mapping[str, sympy.Symbol]) -> sympy.Expr:
    match node:
        case ast.Constant(int() | float() as value) if not isinstance(value, bool):
            return _checked(sympy.Number(value))
        case ast.Name("pi"):
            return sympy.pi
        case ast.Name(name) if re.fullmatch(_FIELD, name) or name in names:
            return names.get(name, sympy.Symbol(name))
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_built(operand, names))
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            second = _built(right, names)
            if isinstance(op, ast.Pow) and second.is_number and abs(second) > _HIGHEST:
                raise ValueError(f"a power in it is above the limit of {_HIGHEST}")
            return _checked(_OPERATORS[type(op)](_built(left, names), second))
        case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
            return _checked((SIZE if name == "abs" else getattr(sympy, name))(_built(argument, names)))
    raise ValueError(f"{ast.unparse(node)[:40]} is not understood")


def _as_python(text: str) -> str:
    if len(text) > _MOST_CHARACTERS:
        raise ValueError(f"it is longer than the limit of {_MOST_CHARACTERS} characters")
    text = re.sub(r"\|([^|]+)\|", r"abs(\1)", text)
    spelt = re.sub(r"(?<![\w.])(\d+\.?\d*)(?![\d.]|e[-+]?\d)(?=[a-z(])", r"\1*", text.strip())
    return re.sub(r"(?<=[\w)])\s+(?=[\w(])", "*", spelt).replace("^", "**")


def as_text(expression: sympy.Expr | str) -> str:
    """Return a text from which `parse` gives a sum again, with every digit of its coefficients."""
    if not isinstance(expression, sympy.Expr):
        return expression
    return " + ".join(
        f"({float(value)!r})*({unmarked(term)})" for term, value in expression.as_coefficients_dict().items()
    )


def _with_smooth_sizes(expression: sympy.Expr) -> sympy.Expr:
    """Return an expression in which |z| of a field comes with a factor z², so that its force has a slope."""
    for size in expression.atoms(SIZE):
        (inner,), free = size.args, sympy.Dummy()
        if any(map(is_field, inner.free_symbols)):
            factor = expression.xreplace({size: free}).diff(free)
            if not inner.is_Symbol or any(factor.diff(inner, n).subs(inner, 0) != 0 for n in (0, 1)):
                raise ValueError(f"{size} has no derivative; take a cube such as |u_t|^3")
    return expression


def parse(text: sympy.Expr | str, functions: Iterable[str] = (), signals: Iterable[str] = ()) -> sympy.Expr:
    """Read arithmetic in the fields, their derivatives and x. Nothing is run.

    Args:
        text: The formula. An expression is returned as it is.
        functions: The names of any functions of x.
        signals: Those of any inputs and parameters. They need not be names that Python allows, as lambda.
    """
    if isinstance(text, sympy.Expr):
        return text
    names, plain = {name: sympy.Symbol(name) for name in ("x", "y", "phi_t", "psi_t", *functions)}, str(text)
    for number, name in enumerate(sorted(signals, key=len, reverse=True)):
        names[f"_{number}"] = signal(name)
        plain = re.sub(rf"(?<![\w.]){re.escape(name)}(?!\w)", f"_{number}", plain)
    try:
        return _with_smooth_sizes(_built(ast.parse(_as_python(plain), mode="eval").body, names))
    except (RecursionError, MemoryError):  # the latter is how Python's own parser says it
        cause = f"it is nested deeper than the limit of {_DEEPEST}"
    except ZeroDivisionError:
        cause = "it divides by zero"
    except (SyntaxError, ValueError) as error:
        cause = str(getattr(error, "msg", error))
    shown = str(text) if len(str(text)) <= 200 else f"{str(text)[:200]}…"
    raise InputError(
        f"Cannot read the formula {shown!r}: {cause}. Write it with u, v, w, derivatives such as u_t and "
        f"u_xx, x, numbers, + - * / ^ and {', '.join(_FUNCTIONS)}."
    )
