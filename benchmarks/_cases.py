"""The data, models and measures that several benchmarks use."""

import json
import resource
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch

from laden._fit import fit
from laden._known import exact, simulate
from laden.lagrangians import Custom, Equation, SineGordon, Wave
from laden.theory._theory import Theory

DT, DX, POINTS, STEPS = 0.025, 0.05, 20, 20
_Result = TypeVar("_Result")


def _cpu_seconds() -> float:
    """Those of this process and of its finished children. Other jobs on the machine do not add to them."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(work: Callable[[], _Result]) -> tuple[float, _Result]:
    began = _cpu_seconds()
    result = work()
    return _cpu_seconds() - began, result


def seconds(work: Callable[[], Any], repeats: int = 5) -> float:
    """The median of several runs."""
    return float(np.median([timed(work)[0] for _ in range(repeats)]))


def published(folder: Path, name: str = "wave", key: str = "training_data") -> np.ndarray | None:
    path = folder / f"{name}_published.json"
    return np.array(json.loads(path.read_bytes())[key]) if path.is_file() else None


def published_theory(weights: np.ndarray) -> Theory:
    """The paper's trained network. Its matrices are stored by columns."""
    w1, w2, w3, b1, b2 = torch.from_numpy(weights).split([30, 100, 10, 10, 10])

    def density(*vertices: torch.Tensor) -> torch.Tensor:
        return (
            torch.tanh(torch.tanh(torch.cat(vertices, -1) @ w1.view(3, 10) + b1) @ w2.view(10, 10) + b2) @ w3
        )

    return exact(Custom(DT, DX, density), POINTS)


@cache
def sine_gordon(cell: str = "triangle") -> Theory:
    return fit(simulate(SineGordon(DT, DX, cell=cell)), DT, DX, cell=cell)


def sine_solution(steps: int) -> np.ndarray:
    row = np.sin(2 * np.pi * DX * np.arange(POINTS))
    return exact(Wave(DT, DX)).propagate(row, row, steps)


def sine_errors(theory: Theory) -> tuple[float, float]:
    truth = sine_solution(5 * STEPS)
    error = np.abs(theory.propagate(truth[0], truth[1], 5 * STEPS) - truth)
    return error[: STEPS + 1].max(), error.max()


def unseen(equation: Equation, steps: int, seed: int = 0) -> np.ndarray:
    return simulate(equation, POINTS, steps, 20, seed=1000 + seed)


def follow(theory: Theory, truths: np.ndarray) -> np.ndarray:
    """Predictions from the first two rows, with NaN from where a step failed."""
    steps = truths.shape[1] - 1
    together = theory.solve(truths[:, 0], truths[:, 1], steps)
    if together.converged:
        return together.u
    found = np.full_like(truths, np.nan)
    for k, truth in enumerate(truths):
        u = theory.solve(truth[0], truth[1], steps).u
        found[k, : len(u)] = u
    return found


def median_error(found: np.ndarray, truths: np.ndarray, steps: int) -> float:
    errors = np.abs(found - truths)[:, : steps + 1].reshape(len(truths), -1).max(1)
    return float(np.median(np.where(np.isfinite(errors), errors, np.inf)))
