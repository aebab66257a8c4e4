"""The recordings that benchmarks and tests learn from, by name, and the measure of a model on them."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from benchmarks.solvers import Case, Ring, galerkin_beam, on_ring, solved, two_materials


def _sine_gordon(u: np.ndarray, v: np.ndarray, D: Ring) -> np.ndarray:
    return D(u, 2) - np.sin(u)


def _string(u: np.ndarray, v: np.ndarray, D: Ring) -> np.ndarray:
    return D(D(u) + 0.1 * D(u) ** 3) - u


def _kinks() -> Case:
    """Collisions of a kink and an antikink of u_tt = u_xx + u - u³; the test has a fourth speed."""
    ring, speed = Ring(256, 60.0), np.array([[0.35], [0.5], [0.65], [0.42]])

    def field(t: complex) -> np.ndarray:
        left, right = (
            np.tanh((ring.x - 30 + side * (6 - speed * t)) / np.sqrt(2 * (1 - speed**2))) for side in (1, -1)
        )
        return left - right - 1

    start = np.array([field(0), field(1e-20j).imag * 1e20])
    u = solved(lambda y: [y[1], ring(y[0], 2) + y[0] - y[0] ** 3], start, 0.1, 301)[:, 0].swapaxes(0, 1)
    return Case(u[:3], u[3:], {"dt": 0.1, "dx": 60 / 256})


def _oversampled() -> Case:
    case = on_ring(_sine_gordon, dt=0.005, rows=2001, count=2)
    return case._replace(train=case.train.astype(np.float32))


def _trap() -> Case:
    """iψ_t = -ψ_xx/2 + x²ψ/2 - |ψ|²ψ/2, one trajectory: four fifths to learn from and the rest to predict."""
    ring = Ring(128, 16.0)
    x = ring.x - 8
    start = np.exp(-((x - 1.2) ** 2) / 1.4 + 0.5j * x) + 0.5 * np.exp(-((x + 1) ** 2) / 2)
    u = solved(lambda y: 0.5j * (ring(y, 2) - x**2 * y + np.abs(y) ** 2 * y), start, 0.02, 401)[None]
    return Case(u[:, :321], u[:, 319:], {"dt": 0.02, "dx": 0.125})


def _forced() -> Case:
    """u_tt = u_xx - u, plus its response to a drive that swings in one pattern."""
    case = on_ring(lambda u, v, D: D(u, 2) - u, seed=15)
    driven = 0.3 * np.outer(np.sin(2.9 * 0.05 * np.arange(201)), np.exp(np.cos(np.pi * np.arange(128) / 64)))
    return case._replace(train=case.train + driven, test=case.test + driven)


def _one_pulse() -> Case:
    """Of u_tt = u_xx. The test travels the other way, at another width."""
    t, x = np.meshgrid(0.05 * np.arange(201), np.arange(128) * 20 / 128, indexing="ij")
    train, test = (np.exp(a * np.cos(np.pi * (x + c * t) / 10) - a)[None] for a, c in ((6, -1), (3, 1)))
    return Case(train, test, {"dt": 0.05, "dx": 20 / 128})


def _dropped_row() -> Case:
    case = recording("single")
    return case._replace(train=np.delete(case.train, 40, 1))


def _thinned(case: Case, t: int, x: int) -> Case:
    return Case(
        case.train[:, ::t, ::x],
        case.test[:, ::t, ::x],
        {"dt": t * case.steps["dt"], "dx": x * case.steps["dx"]},
    )


def _membrane(u: np.ndarray, v: np.ndarray, D: Ring) -> np.ndarray:
    return D.filtered(-(D.k[0] ** 2) - 1.5 * D.k[1] ** 2, u) - np.sin(u)


def _lens(D: Ring) -> np.ndarray:
    """A smooth bump on a periodic square."""
    along = np.cos(2 * np.pi * D.x / D.length - 2.5)
    return 1 + 0.5 * np.exp(1.5 * (along[:, None] + np.roll(along, 7) - 2))


def _through_a_lens(u: np.ndarray, v: np.ndarray, D: Ring) -> np.ndarray:
    return sum(D(_lens(D) * D(u, axis=axis), axis=axis) for axis in (0, 1)) - np.sin(u)


_second, _first = partial(partial, on_ring), partial(partial, on_ring, order=1, dt=0.02, size=0.5, band=1.0)
_PLANE: dict[str, Any] = {"dimensions": 2, "rows": 61, "count": 2, "band": 1.1}

CASES: dict[str, Callable[[], Case]] = {
    "sine_gordon": _second(_sine_gordon),
    "single": _second(_sine_gordon, count=1),
    "morse": _second(lambda u, v, D: 0.7 * D(u, 2) + 2 * np.exp(-u) - 2 * np.exp(-u / 2), size=0.6),
    "kinks": _kinks,
    "coarse": _second(_sine_gordon, dt=0.25, rows=41),
    "oversampled": _oversampled,
    "beam": _second(lambda u, v, D: D(u, 2) - D(u, 4) / 10 - u**3, dt=0.02, size=0.6),
    "boussinesq": _second(lambda u, v, D: D(u, 2) - D(u, 4) / 10 + D(u) * D(u, 2), dt=0.02, size=0.2),
    "damped": _second(lambda u, v, D: _sine_gordon(u, v, D) - v / 20),
    "medium": _second(lambda u, v, D: D((1 + 0.4 * np.sin(np.pi * D.x / 10)) * D(u)) - np.sin(u)),
    "kdv": _first(lambda u, D: -3 * u * D(u) - D(u, 3) / 4),
    "membrane": _second(_membrane, points=64, length=12.0, **_PLANE),
    "string_fixed": _second(_string, walls=(-1, -1), size=0.5, rows=121),
    "string_free": _second(_string, walls=(1, 1), size=0.5, rows=121),
    "string_mixed": _second(_string, walls=(-1, 1), size=0.5, rows=121),
    "clamped_beam": galerkin_beam,
    "cantilever": partial(galerkin_beam, free_end=True),
    "drum": _second(_membrane, points=40, length=8.0, walls=(-1, -1), **_PLANE),
    "damped_medium": _second(
        lambda u, v, D: D((1 + 0.3 * np.cos(np.pi * D.x / 10)) * D(u)) - np.sin(u) - v / 10, walls=(-1, -1)
    ),
    "lens": _second(
        lambda u, v, D: (D(u, 2) - u - u**3 / 2) / (1 + np.exp(-((D.x - 9) ** 2) / 4)), size=0.6, seed=1
    ),
    "membrane_lens": _second(_through_a_lens, points=64, length=12.0, **_PLANE),
    "heavy_membrane": _second(
        lambda u, v, D: _membrane(u, v, D) / _lens(D), points=64, length=12.0, **_PLANE
    ),
    "two_materials": two_materials,
    "trap": _trap,
    "schroedinger": _first(
        lambda u, D: 1j * (D(u, 2) / 2 + np.abs(u) ** 2 * u), kind="complex", size=0.3, seed=2
    ),
    "modified_kdv": _first(lambda u, D: -2 * u**2 * D(u) - D(u, 3) / 5, seed=3),
    "bbm": _first(
        lambda u, D: -D.filtered(1 / (1 + D.k[0] ** 2 / 2), D(u + u**2 / 2)), dt=0.05, band=1.4, seed=4
    ),
    "damped_kdv": _first(lambda u, D: -3 * u * D(u) - D(u, 3) / 4 - u / 10, seed=5),
    "double_sine": _second(
        lambda u, v, D: 2 * D(u, 2) - np.sin(u) - 0.4 * np.sin(2 * u), points=96, dt=0.04, seed=6
    ),
    "saturating": _second(lambda u, v, D: D(u, 2) - u / np.sqrt(1 + u**2), points=100, seed=7),
    "variable_mass": _second(lambda u, v, D: (D(u, 2) - u - u * v**2 / 2) / (1 + u**2 / 2), size=0.5, seed=8),
    "coupled": _second(
        lambda u, v, D: D(u, 2) - np.array([u[0] + u[0] * u[1] ** 2 / 2, 2 * u[1] + u[1] * u[0] ** 2 / 4]),
        kind="pair",
        size=0.7,
        seed=9,
    ),
    "moving": _second(lambda u, v, D: D(u, 2) - 0.6 * D(v) - u - u**3, size=0.5, seed=10),
    "rescaled": _second(lambda u, v, D: 3 * D(u, 2) - 2 * np.sin(1.7 * u), dt=0.03, size=0.7, seed=11),
    "burgers": _first(lambda u, D: -u * D(u) + D(u, 2) / 5, dt=0.05),
    "van_der_pol": _second(lambda u, v, D: D(u, 2) - u + 0.3 * (1 - u**2) * v, seed=12),
    "porous": _first(lambda u, D: D((0.2 + u**2 / 2) * D(u)), dt=0.05),
    "follower": _second(lambda u, v, D: (1 + u**2 / 2) * D(u, 2) - u + u * D(u) / 3, size=0.5, seed=12),
    "forced": _forced,
    "one_pulse": _one_pulse,
    "dropped_row": _dropped_row,
    "few_points": lambda: _thinned(on_ring(_sine_gordon, seed=13), 1, 8),
    "few_rows": _second(_sine_gordon, dt=1.0, rows=41, seed=14),
}
"""The first twelve are those on which the peers are compared. The last seven are not to be trusted."""


@cache
def recording(name: str) -> Case:
    return CASES[name]()


def with_noise(u: np.ndarray, share: float, seed: int = 0) -> np.ndarray:
    """Plus white noise of this share of the field's spread."""
    return u + np.random.default_rng([seed, 99]).normal(0, share * u.std(), u.shape)


def relative_error(theory: Any, test: np.ndarray) -> float:
    """In L², of whole trajectories, each predicted from its first two rows. Infinite if a step fails."""
    found = theory.solve(test[:, 0], test[:, 1], test.shape[1] - 1)
    return float(np.linalg.norm(found.u - test) / np.linalg.norm(test)) if found.converged else np.inf
