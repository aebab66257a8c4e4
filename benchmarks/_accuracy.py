"""Accuracy of `laden.fit` with default settings, on generated and on public data."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import scipy.io

from benchmarks._cases import (
    DT,
    DX,
    STEPS,
    follow,
    median_error,
    published,
    sine_errors,
    sine_solution,
    timed,
    unseen,
)
from benchmarks._speed import Row
from laden._fit import fit
from laden._known import simulate
from laden.lagrangians import Coupled, NonlinearString, Phi4, SineGordon, VariableMass, Wave
from laden.records._tables import Table

_GENERATED = (
    (Wave, 0.0, 5),
    (SineGordon, 0.0, 5),
    (Phi4, 0.0, 5),
    (VariableMass, 0.0, 3),
    (NonlinearString, 0.0, 3),
    (Coupled, 0.0, 1),
    (SineGordon, 1e-3, 1),
    (SineGordon, 1e-2, 1),
)
"""Equation, noise and number of seeds."""


def _generated() -> Iterator[Row]:
    for kind, noise, seeds in _GENERATED:
        equation, results = kind(DT, DX), []
        for seed in range(seeds):
            u, truths = simulate(equation, seed=seed), unseen(equation, 5 * STEPS, seed)
            u += np.random.default_rng(seed).normal(0, noise, u.shape)
            took, theory = timed(partial(fit, u, DT, DX, seed=seed))
            found = follow(theory, truths)
            results.append([median_error(found, truths, STEPS), median_error(found, truths, 5 * STEPS), took])
        name = kind.__name__ + (f", noise {noise:g}" if noise else "")
        yield [name, f"median error, worst of {seeds} seed(s)", *np.max(results, 0)]


def _public(data: Path) -> Iterator[Row]:
    if (waves := published(data)) is not None:
        took, theory = timed(lambda: fit(waves.swapaxes(1, 2), DT, DX))
        yield ["published waves", "error from sin 2πx", *sine_errors(theory), took]
        took, theory = timed(lambda: fit(waves.swapaxes(1, 2), DT, DX, stride_t=2, stride_x=2))
        truth = sine_solution(400)[None, ::2, ::2]
        yield [
            "published waves, thinned by 2",
            "error from sin 2πx, t ≤ 10",
            np.abs(follow(theory, truth) - truth).max(),
            None,
            took,
        ]
    if (psi := published(data, "schroedinger")) is not None:
        took, theory = timed(lambda: fit(psi[:70], 0.01, 0.125))
        yield [
            "published Schrödinger",
            "error on the last 10",
            np.abs(follow(theory, psi[70:]) - psi[70:]).max(),
            None,
            took,
        ]
    if (data / "NLS.mat").is_file():
        u = scipy.io.loadmat(data / "NLS.mat")["uu"].T
        took, theory = timed(lambda: fit(u[:161], np.pi / 400, 10 / 256))
        error = np.linalg.norm(follow(theory, u[None, 159:])[0, 2:] - u[161:]) / np.linalg.norm(u[161:])
        yield ["NLS breather", "relative L² error, last 40 rows", float(error), None, took]


def accuracy(data: Path) -> Table:
    return Table(
        ["data", "measure", "up to T, or as stated", "up to 5T", "fit (s)"], [*_generated(), *_public(data)]
    )
