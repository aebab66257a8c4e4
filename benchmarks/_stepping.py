"""Predictions beside hand-written solvers of the true equation, u_tt = Δu - sin u."""

from collections.abc import Callable
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np

import laden
from benchmarks._cases import seconds
from benchmarks._speed import Row
from benchmarks.recordings import recording
from benchmarks.solvers import Ring
from laden.records._tables import Table

_CASES = (("sine_gordon", 1, 400), ("sine_gordon", 32, 200), ("membrane", 4, 100))
"""The recording, how often its field is repeated along each axis, and the rows to predict."""
_STIFFNESS = (1.0, 1.5)
_REPEATS = 5


def _runge_kutta(start: np.ndarray, dx: float, dt: float, rows: int, substeps: int) -> np.ndarray:
    """Rows from `start` = (u, u_t), by Fourier modes and the classical fourth-order method."""
    shape, h, found = start.shape[1:], dt / substeps, [start[0]]
    k = [*(np.fft.fftfreq(n, dx) for n in shape[:-1]), np.fft.rfftfreq(shape[-1], dx)]
    symbol = -sum(c * (2 * np.pi * own) ** 2 for c, own in zip(_STIFFNESS, np.ix_(*k), strict=False))
    forward, backward = (np.fft.rfft, np.fft.irfft) if len(shape) == 1 else (np.fft.rfft2, np.fft.irfft2)

    def force(u: np.ndarray) -> np.ndarray:
        return backward(symbol * forward(u)) - np.sin(u)

    u, v = start
    for _ in range(rows):
        for _ in range(substeps):
            a1 = force(u)
            a2 = force(u + h / 2 * v)
            a3 = force(u + h / 2 * (v + h / 2 * a1))
            a4 = force(u + h * (v + h / 2 * a2))
            u, v = u + h * v + h**2 / 6 * (a1 + a2 + a3), v + h / 6 * (a1 + 2 * (a2 + a3) + a4)
        found.append(u)
    return np.array(found)


def _py_pde(start: np.ndarray, dx: float, dt: float, rows: int) -> Callable[[], np.ndarray]:
    """Its compiled Runge–Kutta stepper, on its own second-order differences. Compiling is not timed."""
    import pde

    grid = pde.CartesianGrid([(0, n * dx) for n in start.shape[1:]], start.shape[1:], periodic=True)
    bending = " + ".join(f"{c} * d2_d{axis}2(u)" for c, axis in zip(_STIFFNESS, grid.axes, strict=False))
    first = pde.FieldCollection([pde.ScalarField(grid, part) for part in start])
    solver = pde.solvers.SolverBase.from_name(
        "runge-kutta", pde.PDE({"u": "v", "v": f"{bending} - sin(u)"}), backend="numba", adaptive=False
    )
    stepper = solver.make_stepper(first, dt)

    def run() -> np.ndarray:
        state, found = first.copy(), [start[0]]
        for row in range(rows):
            stepper(state, row * dt, (row + 1) * dt)
            found.append(state.data[0].copy())
        return np.array(found)

    return run


def _error(found: np.ndarray, truth: np.ndarray) -> float:
    return float(np.linalg.norm(found - truth) / np.linalg.norm(truth))


def _compared(name: str, tiles: int, rows: int) -> list[Row]:
    case = recording(name)
    dt, dx, first = case.steps["dt"], case.steps["dx"], case.test[0, 0]
    ring = Ring(len(first), dx * len(first), first.ndim)
    start = np.array([first, 0.8 * ring.draw(np.random.default_rng(1), 1, 1.1, None)[0]])
    exact = _runge_kutta(start, dx, dt, rows, 200)
    coarse = partial(_runge_kutta, start, dx, dt, rows)
    start, truth = (np.tile(own, (1, *[tiles] * first.ndim)) for own in (start, exact))
    label, found = f"{name}, {' × '.join(map(str, truth.shape[1:]))}", list[Row]()
    for simulator, settings in (("default", {}), ("wide stencil", {"series": True})):
        run = partial(laden.fit(case.train, **case.steps, **settings).propagate, *truth[:2], rows)
        error = _error(run(), truth)
        substeps = next(n for n in count(1) if _error(coarse(n), exact) <= error)
        own, peer = seconds(run, _REPEATS), seconds(partial(_runge_kutta, start, dx, dt, rows, substeps), 3)
        found.append([label, simulator, error, own, substeps, own / peer, "≤ 1.5" if settings else "≤ 1"])
    run = _py_pde(start, dx, dt, rows)
    return [*found, [label, "py-pde", _error(run(), truth), seconds(run, _REPEATS), None, None, None]]


def stepping(data: Path) -> Table:
    header = ["case", "simulator", "error", "seconds", "the peer's substeps", "time / the peer's", "target"]
    return Table(header, [row for case in _CASES for row in _compared(*case)])
