"""Signs in the data that tell the causes of a poor model apart."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from laden.data._dataset import Dataset
from laden.data._inspection import is_pinned, seam_ratio
from laden.data._noise import lines, random_patches
from laden.systems._system import DiscreteSystem
from laden.variational._cell import difference_weights
from laden.variational._derivatives import in_medium

_SAME = 2e-3
"""One derivative is taken for a multiple of another if it differs by less than this share."""


def _unexplained(target: np.ndarray, columns: Sequence[np.ndarray]) -> float:
    matrix = np.column_stack(columns)
    matrix = matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    return float(
        np.linalg.norm(target - matrix @ np.linalg.lstsq(matrix, target)[0])
        / np.maximum(np.linalg.norm(target), 1e-300)
    )


def degeneracy(trajectories: Sequence[np.ndarray], noise: float) -> str:
    """What the data is, if many equations fit it perfectly; else nothing. `noise` is what is left in it."""
    shape = np.sort([u.shape[:-1] for u in trajectories], 0)[len(trajectories) // 2]
    points = np.minimum((shape - 1) // 2 * 2 + 1, 11)
    sample, allowed = random_patches(trajectories, points, 1200), max(_SAME, 0.7 * noise)

    def derivative(axis: int, order: int) -> np.ndarray:
        values = sample
        for other, count in enumerate(points):
            values = np.tensordot(difference_weights(int(count), order * (other == axis)), values, (0, 1))
        return values

    u, space = derivative(0, 0), range(1, len(shape))
    u = (u - u.mean(0)) / np.maximum(u.std(0), 1e-300)
    if _unexplained(derivative(0, 1).ravel(), [derivative(axis, 1).ravel() for axis in space]) < allowed:
        return "a single shape that travels at one speed"
    degrees = range({1: 8, 2: 4}.get(u.shape[1], 2))
    powers = [
        u[:, list(c)].prod(1) for n in degrees for c in combinations_with_replacement(range(u.shape[1]), n)
    ]
    for axis, letter in zip(space, "xy", strict=False):
        if _unexplained(derivative(axis, 2), powers) < allowed:
            return f"a single mode along {letter}, whose curvature is a function of its value"
    if len(space) > 1 and _unexplained(derivative(1, 2).ravel(), [derivative(2, 2).ravel()]) < allowed:
        return "a pattern that curves alike along x and y"
    return ""


def unresolved(dataset: Dataset, misfit: float) -> str:
    """The steps that are too long for the field, such as "Δt": their shortest waves could make the misfit."""
    coarse = []
    for name, part in zip(("Δt", "Δx", "Δy"), dataset.spectra, strict=False):
        short, curvature = part.phases >= 0.75 * np.pi, part.power * np.sin(part.phases / 2) ** 4
        strong = part.power[short].sum() > 3e-4 * part.power.sum()
        coarse += [name] * bool(
            strong or (name != "Δt" and curvature[short].sum() > max(misfit, 1e-2) ** 2 * curvature.sum() / 4)
        )
    return " and ".join(coarse)


def looks_transposed(dataset: Dataset) -> bool:
    """Whether the axis taken for time has ends that meet or stay put, as space does."""
    fields = [np.asarray(u) for u in dataset.recordings]
    sample = lines(fields, 0)
    return is_pinned(fields, 0) or (seam_ratio(sample, 4) < 2 and sample[:, [0, -1]].std() > sample.std() / 3)


def _hides_a_drive(u: np.ndarray, order: int) -> bool:
    """Whether a plain local law for a line (t, x) fits far better once one pattern in space is set aside.

    A strong drive bends the model so much that its own residual no longer shows the pattern.
    """

    def slope(axis: int, count: int) -> np.ndarray:
        return np.lib.stride_tricks.sliding_window_view(u, 5, axis) @ difference_weights(5, count)

    value, *along = (slope(1, count)[2:-2] for count in range(5))
    terms = [value**n for n in range(6)] + along + [value * along[0]]
    rows = np.array([*terms, *(slope(0, count)[:, 2:-2] for count in range(1, order + 1))])
    pattern, sizes = np.zeros(value.shape[1]), []
    for _ in range(12):
        others = (rows - np.multiply.outer(rows @ pattern, pattern)).reshape(len(rows), -1)
        weights = np.append(np.linalg.lstsq(others[:-1].T, others[-1])[0], -1)
        sizes.append(np.linalg.norm(weights @ others))
        pattern = np.linalg.svd(np.tensordot(weights, rows, 1), full_matrices=False)[2][0]
    return bool(sizes[-1] < sizes[0] / 5)


def looks_forced(system: DiscreteSystem, dataset: Dataset) -> bool:
    """Whether the residual is mostly one pattern in space times a function of time, as a drive would be."""
    u = dataset.steadied(dataset.sample[: max(200_000 // dataset.sample[0].size, 12)])
    if u.shape[2:] == (1,) and min(u.shape[:2]) > 16 and _hides_a_drive(u[..., 0], system.order):
        return True
    if in_medium(system.lagrangian):
        return False
    residual = system.on(u.shape[1:-1]).scheme.residual(u[None])[0].reshape(len(u) - 2, -1)
    values = np.linalg.svd(residual, compute_uv=False) ** 2
    own = np.linalg.svd((u - u.mean(0)).reshape(len(u), -1), compute_uv=False) ** 2
    return bool(values[0] > 0.6 * values.sum() and values[0] / values.sum() > own[0] / own.sum())
