"""Strings and beams with real ends, losses and drives, from solvers that share nothing with laden.

Chebyshev polynomials in space and the matrix exponential in time, so each is exact up to rounding.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize
from numpy.polynomial import chebyshev, legendre

LENGTH = 8.0
_TRAIN, _TEST, _TONES = 4, 2, 8


class Specimen(NamedTuple):
    """Arrays (trajectory, t, x), what `laden.fit` needs besides, and the inputs (trajectory, t) of the
    test."""

    train: np.ndarray
    test: np.ndarray
    keywords: dict[str, Any]
    inputs: np.ndarray | None = None

    def error(self, theory: Any) -> float:
        """In L², of the test, predicted from its first two rows."""
        found = theory.solve(self.test[:, 0], self.test[:, 1], self.test.shape[1] - 1, inputs=self.inputs)
        return (
            float(np.linalg.norm(found.u - self.test) / np.linalg.norm(self.test))
            if found.converged
            else np.inf
        )


def _polynomials(size: int, x: np.ndarray, order: int = 0) -> np.ndarray:
    """(x, size)"""
    slopes = chebyshev.chebder(np.eye(size), order, 2 / LENGTH)
    return chebyshev.chebvander(2 * x / LENGTH - 1, len(slopes) - 1) @ slopes


def specimen(
    order: int,
    held: tuple[int, int],
    stiffness: float = 1.0,
    right: Sequence[float] = (0, 0, 0),
    viscosity: float = 0.0,
    damping: Callable[[np.ndarray], np.ndarray] | None = None,
    drive: Callable[[np.ndarray], np.ndarray] | None = None,
    pulses: bool = False,
    dt: float = 0.05,
    rows: int = 161,
    points: int = 65,
    seed: int = 0,
) -> Specimen:
    """u_tt = stiffness·u_xx, or at `order` 2 -stiffness·u_xxxx, less damping(x)·u_t, plus drive(x)·f(t).

    `held` counts the derivatives that vanish at each end, and `right` is that end's spring, dashpot and mass.
    `viscosity` adds that multiple of the elastic force's rate. The start is low modes, or `pulses`, or rest.
    """
    random, size, count = np.random.default_rng(seed), 90 if order == 1 else 50, _TRAIN + _TEST
    s, weights = legendre.leggauss(2 * size)
    x, weights, walls = (s + 1) * LENGTH / 2, weights * LENGTH / 2, np.array([0, LENGTH])
    rules = [_polynomials(size, walls, p)[side] for side in (0, 1) for p in range(held[side])]
    basis = scipy.linalg.null_space(np.array(rules)) if rules else np.eye(size)
    basis = basis @ np.linalg.inv(
        np.linalg.qr(_polynomials(size, x) @ basis * weights[:, None] ** 0.5, mode="r")
    )

    def form(p: int, density: Any = 1.0) -> np.ndarray:
        return (values := _polynomials(size, x, p) @ basis).T * (weights * density) @ values

    spring, dashpot, mass = (part * np.outer(*[_polynomials(size, walls)[1] @ basis] * 2) for part in right)
    squares, modes = scipy.linalg.eigh(stiffness * form(order) + spring, form(0) + mass)
    n = len(squares) if pulses or drive else 24
    loss = dashpot + viscosity * stiffness * form(order) + (form(0, damping(x)) if damping else 0)
    modes, squares = modes[:, :n], np.maximum(squares[:n], 0)
    projection = (_polynomials(size, x) @ basis @ modes) * weights[:, None]
    start = random.standard_normal((count, 2, n)) * np.exp(-((np.arange(n) / 3.5) ** 2)) * (not drive)
    if pulses:
        centres = LENGTH * random.uniform(0.45, 0.55, (count, 2, 1))
        start = random.standard_normal(centres.shape) * np.exp(-(((x - centres) / 0.75) ** 2)) @ projection
    nodes, found, signals = _polynomials(size, np.linspace(0, LENGTH, points)) @ basis @ modes, [], []
    for k in range(count):  # each tone of the drive is one more oscillator
        tones, rate = random.uniform(0.3, 3.5, _TONES), np.zeros((2 * (n + _TONES),) * 2)
        rate[: n + _TONES, n + _TONES :] = np.eye(n + _TONES)
        rate[n + _TONES :, : n + _TONES] = -np.diag(np.append(squares, tones**2))
        rate[n + _TONES : -_TONES, n + _TONES : -_TONES] = -modes.T @ loss @ modes
        rate[n + _TONES : -_TONES, n : n + _TONES] = (drive(x) @ projection)[:, None] if drive else 0
        state = np.hstack([start[k], random.standard_normal((2, _TONES)) * [np.ones(_TONES), tones]]).ravel()
        step, states = scipy.linalg.expm(dt * rate), [state * (1 if k < _TRAIN else 0.8)]
        while len(states) < rows:
            states.append(step @ states[-1])
        found.append(np.array(states)[:, :n] @ nodes.T)
        signals.append(np.array(states)[:, n : n + _TONES].sum(1))
    u, f, keywords = np.array(found), np.array(signals), {"dt": dt, "dx": LENGTH / (points - 1)}
    if drive:
        return Specimen(u[:_TRAIN], u[_TRAIN:], keywords | {"inputs": f[:_TRAIN]}, f[_TRAIN:])
    return Specimen(u[:_TRAIN], u[_TRAIN:], keywords)


def fast_beam(points: int = 400, rows: int = 400, modes: int = 40, turn: float = 0.06) -> Specimen:
    """One record of a clamped beam that was bent by a point load, u_tt = -u_xxxx on [0, 1].

    Its first mode turns by `turn` in a step, so from the eleventh on they are too fast for Δt. The test is
    the rows that follow.
    """
    half = np.pi * (np.arange(modes) + 1.5)
    k = np.array(
        [scipy.optimize.brentq(lambda z: np.cos(z) - 1 / np.cosh(z), own - 1, own + 1) for own in half]
    )

    def shapes(x: np.ndarray) -> np.ndarray:
        z, fade = np.outer(x, k), np.exp(-k)
        far = (np.cos(k) - np.sin(k) - fade) / (1 - fade**2 - 2 * fade * np.sin(k))
        ratio = 1 - 2 * far * fade
        return (1 - far * fade) * np.exp(-z) + far * np.exp(z - k) - np.cos(z) + ratio * np.sin(z)

    dt = turn / k[0] ** 2
    sizes = shapes(np.array([0.37]))[0] * (k[0] / k) ** 4
    u = (
        sizes * np.cos(np.outer(dt * np.arange(rows + rows // 4), k**2)) @ shapes(np.linspace(0, 1, points)).T
    )[None]
    return Specimen(u[:, :rows], u[:, rows - 2 :], {"dt": dt, "dx": 1 / (points - 1)})


def shaker(x: np.ndarray) -> np.ndarray:
    return np.exp(-(((x - 3.0) / 0.8) ** 2))


_beam = partial(specimen, 2, stiffness=0.05, dt=0.025)
SPECIMENS: dict[str, Callable[..., Specimen]] = {
    "cantilever": partial(_beam, (2, 0)),
    "free_beam": partial(_beam, (0, 0)),
    "tip_mass": partial(_beam, (2, 0), right=(0, 0, 0.8)),
    "spring_end": partial(specimen, 1, (1, 0), right=(0.5, 0, 0)),
    "dashpot_end": partial(specimen, 1, (1, 0), right=(0, 0.4, 0), pulses=True),
    "viscous_string": partial(specimen, 1, (1, 1), viscosity=0.03),
    "viscous_cantilever": partial(_beam, (2, 0), viscosity=0.02),
    "sponge": partial(
        specimen, 1, (1, 1), damping=lambda x: 3 * np.exp(-((x - LENGTH) ** 2) / 2), pulses=True
    ),
    "shaken": partial(specimen, 1, (1, 1), damping=lambda x: 0.15 + 0 * x, drive=shaker, rows=301),
    "shaken_cantilever": partial(_beam, (2, 0), drive=shaker, rows=301, dt=0.04),
    "fast_beam": fast_beam,
}


@cache
def recorded(name: str) -> Specimen:
    return SPECIMENS[name]()
