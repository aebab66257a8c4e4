"""Rings whose field rises by a constant from one turn to the next, u(x + L) = u(x) + J, as round a kink."""

from collections.abc import Sequence
from math import comb

import numpy as np

from laden.data._noise import lines

TURNS = (2 * np.pi, 360.0)
_HALF = 7
"""The nodes on each side of the seam that measure its jump."""
_CONSTANT = 0.05
"""A jump varies by less than this share of itself, and of how the seam moves."""
_SAME = 1e-6


def _rounded(jump: float, error: float) -> float:
    """To zero or to whole turns, if its error allows that."""
    whole = [round(jump / turn) * turn for turn in TURNS]
    return next((own for own in whole if abs(own - jump) <= max(error, _SAME * abs(own))), jump)


def seam_jump(trajectories: Sequence[np.ndarray]) -> tuple[tuple[float, ...], bool]:
    """Each component's jump on a line, or none; and whether the last point is the first plus that jump.

    A high difference across the seam is blind to a smooth field, and shows a step at a known height. Ends
    that rest at two levels show a constant step too, so the seam must move.
    """
    sample = lines([np.asarray(u) for u in trajectories], 1)
    half = min(_HALF, sample.shape[1] // 2)
    across = np.diff(np.concatenate([sample[:, -half:], sample[:, :half]], 1), 2 * half - 1, 1)[:, 0]
    jumps, gaps = (-1) ** half * across / comb(2 * half - 2, half - 1), sample[:, -1] - sample[:, 0]
    motion = np.linalg.norm(sample[:, 0].std(0))
    repeated = bool(np.linalg.norm(gaps.std(0)) < _SAME * motion)
    jumps = gaps if repeated else jumps
    mean, spread = jumps.mean(0), jumps.std(0)
    if not (
        np.linalg.norm(spread) < _CONSTANT * np.linalg.norm(mean) and np.linalg.norm(spread) < motion / 2
    ):
        return (), False
    if (
        np.linalg.norm(mean) < np.abs(np.diff(sample, axis=1)).mean()
        or motion < _CONSTANT * sample.std(0).mean()
    ):
        return (), False
    errors = np.maximum(4 * spread / len(jumps) ** 0.5, _SAME * np.abs(mean).max())
    return tuple(map(_rounded, mean.tolist(), errors.tolist())), repeated
