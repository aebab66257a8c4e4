"""Small, short and degenerate recordings get a model or a `LadenError`, and never a raw exception."""

import warnings

import numpy as np
import pytest
from tiers import further

import laden

FIELDS = {
    "noise": lambda t, x, random: random.standard_normal(t.shape),
    "a constant": lambda t, x, random: 3.0 + 0 * t,
    "a ramp in time": lambda t, x, random: t,
    "a ramp in space": lambda t, x, random: x,
    "a product": lambda t, x, random: t * x,
    "a mode": lambda t, x, random: np.sin(np.pi * x) * np.cos(9 * t),
    "a decay": lambda t, x, random: (
        np.cos(np.pi * x) * np.exp(-3 * t) + np.cos(2 * np.pi * x) * np.exp(-12 * t)
    ),
    "a growth": lambda t, x, random: np.exp(20 * t) * (1 + x),
    "two waves": lambda t, x, random: np.cos(2 * np.pi * (x - t)) + np.sin(4 * np.pi * (x + t)),
    "a step that moves": lambda t, x, random: 1.0 * (x < t),
    "one spike": lambda t, x, random: 1.0 * (t + x == random.choice((t + x).ravel())),
    "a checkerboard": lambda t, x, random: np.indices(t.shape).sum(0) % 2.0,
    "a random walk": lambda t, x, random: random.standard_normal(t.shape).cumsum(0).cumsum(1),
}


def draw(seed):
    """A recording, and what it is in words."""
    random = np.random.default_rng(seed)
    name = random.choice(list(FIELDS))
    rows = random.choice([3, 4, 6, 9, 15, 30])
    points = random.choice([2, 3, 5, 6, 9, 14, 24])
    t, x = np.meshgrid(np.arange(rows) / 30, np.linspace(0, 1, points), indexing="ij")
    u = FIELDS[name](t, x, random)
    u = u + random.choice([0, 0, 1e-3, 0.1]) * random.standard_normal(u.shape)
    if random.random() < 0.2:
        u = u * np.exp(2j * x + 5j * t)
    u = random.choice([1, 1, 1e-12, 1e9]) * u + random.choice([0, 0, 300])
    if random.random() < 0.2:
        u[random.random(u.shape) < 0.15] = np.nan
    return u, f"{name}, {u.dtype}, {rows} × {points}"


@pytest.mark.slow
@pytest.mark.parametrize("first_seed", [0, *(further(seed) for seed in range(20, 200, 20))])
def test_a_recording_gets_a_model_or_a_clear_error(first_seed):
    model_count = 0
    for seed in range(first_seed, first_seed + 20):
        u, description = draw(seed)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                theory = laden.fit(u, 1 / 30, 1 / (u.shape[1] - 1), progress_bar=False)
        except laden.LadenError:
            continue
        model_count += 1
        # The diagnosis catches its own raw errors, and would hide them here.
        assert "could not be checked" not in theory.verdict().message, (seed, description)
        assert str(theory.equation())
    assert model_count > 0
