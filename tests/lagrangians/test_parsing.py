import numpy as np
import pytest
import sympy
import torch

from laden import InputError
from laden.lagrangians import Formula
from laden.lagrangians._parsing import parse

PIECES = (
    "u u_x u_t u_xx v x pi 0 1 2 9 64 0.5 1e308 1e-320 + - * / ^ ( ) ( ) , sin( tan( exp( log( sqrt( sign("
)


def drawn(random, depth):
    """A formula that is well formed, but may mean anything."""
    if not depth or random.random() < 0.15:
        return random.choice(PIECES.split()[:15])
    if random.random() < 0.3:
        return f"{random.choice(PIECES.split()[-6:])}{drawn(random, depth - 1)})"
    return f"({drawn(random, depth - 1)}){random.choice([*'+-*/^'])}({drawn(random, depth - 1)})"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("((((9^64)^64)^64)^64)^64", "limit of 1e"),
        ("((((1/9)^64)^64)^64)^64", "limit of 1e"),
        ("exp(exp(exp(exp(9))))", "limit of 1e"),
        ("(u^64)^64", "degree"),
        ("9^9^9^9", "power"),
        ("(u + v + w + u_x + u_t + x)^64", "terms"),
        ("sin(" * 50 + "u" + ")" * 50, "nested"),
        ("(" * 500 + "u" + ")" * 500, "nested"),
        ("-" * 3900 + "u", "nested"),
        ("u + " * 6000 + "u", "characters"),
        ("sign(u)", "no derivative"),
        ("u^2/0", "divides by zero"),
        ("u + 1.0/0.0", "divides by zero"),
        ("sqrt(-1) u", "not real"),
        ("(-8)^(1/3) u", "not real"),
    ],
    ids=lambda value: value[:20],
)
def test_a_formula_beyond_a_limit_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        parse(text)
    assert len(str(refusal.value)) < 500


def test_a_tangent_that_sympy_turns_round_keeps_its_value():
    formula = Formula(0.1, 0.1, "u_t^2/2 + tan(u/4 + pi/2)")
    assert float(formula(torch.ones(formula.cell.size, 1).double())) == pytest.approx(
        np.tan(0.25 + np.pi / 2)
    )


def test_a_step_in_space_is_allowed():
    assert parse("sign(x - 3) u^2").subs({"x": 1, "u": 2}) == -4


@pytest.mark.parametrize("seed", range(4))
def test_any_text_gives_a_lagrangian_or_a_refusal(seed):
    random, read = np.random.default_rng(seed), 0
    for _ in range(60):
        for text in (drawn(random, 3), " ".join(random.choice(PIECES.split(), 6))):
            try:
                formula = Formula(0.1, 0.1, f"u_t^2/2 + {text}")
            except InputError:
                continue
            cells = torch.full((formula.cell.size, formula.components), 0.3, dtype=torch.float64)
            with np.errstate(all="ignore"):
                assert formula._closed_form().expand(cells).gradient.shape == cells.shape
            read += isinstance(parse(text), sympy.Expr)
    assert read > 20
