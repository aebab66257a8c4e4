"""Angles that were stored modulo a turn."""

from collections.abc import Sequence

import numpy as np

from laden.data._winding import TURNS

_SLACK = 0.03
"""Noise may carry a stored angle beyond its interval by this share of a turn."""
_LEAP = 0.75
"""A change of this share of a turn from one value to the next is no motion."""
_CLEAR = 0.4
"""If an unwrapped field still changes by this share of a turn, it may as well have gone the other way."""


def _largest_change(u: np.ndarray) -> float:
    return max(np.fmax.reduce(np.abs(np.diff(u, axis=axis)), None, initial=0) for axis in range(u.ndim))


def turns_of(trajectories: Sequence[np.ndarray]) -> np.ndarray:
    """(d): for each component the turn modulo which it is stored, or zero.

    Such a component lies within one turn about zero or from zero on, and leaps from one end to the other.
    """
    found = np.zeros(trajectories[0].shape[-1])
    for c in range(len(found)):
        parts = [u[..., c] for u in trajectories]
        low, high = (f.reduce([f.reduce(u, None) for u in parts]) for f in (np.fmin, np.fmax))
        for turn in TURNS:
            lies_within = any(
                first - _SLACK <= low / turn and high / turn <= first + 1 + _SLACK for first in (-0.5, 0)
            )
            if lies_within and high - low > _LEAP * turn and max(map(_largest_change, parts)) > _LEAP * turn:
                found[c] = turn
    return found


def _unwrapped_along(u: np.ndarray, turn: float) -> np.ndarray:
    """Along the first axis, across any NaN."""
    known = np.isfinite(u)
    latest = np.maximum.accumulate(known * np.arange(len(u)).reshape(-1, *[1] * (u.ndim - 1)))
    held = np.take_along_axis(u, latest, 0)
    return u - turn * np.cumsum(np.nan_to_num(np.round(np.diff(held, axis=0, prepend=held[:1]) / turn)), 0)


def _unwrapped(u: np.ndarray, turn: float) -> np.ndarray:
    """Along each axis in turn. Most of the first values keep the turn that they were stored with."""
    u = _unwrapped_along(u, turn)
    first = np.take_along_axis(u, np.isfinite(u).argmax(0)[None], 0)[0]
    if not first.ndim:
        return u
    shifts = np.round((_unwrapped(first, turn) - first) / turn)
    return u + turn * np.nan_to_num(shifts - np.round(np.nanmedian(shifts)))


def unwrapped(u: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """Of a trajectory (T, *space, d) with NaN."""
    if not turns.any():
        return u
    return np.stack([_unwrapped(u[..., c], turn) if turn else u[..., c] for c, turn in enumerate(turns)], -1)


def is_ambiguous(trajectories: Sequence[np.ndarray], turns: np.ndarray) -> bool:
    """Whether unwrapped trajectories change too fast to tell which way an angle went."""
    return any(
        _largest_change(u[..., c]) > _CLEAR * turns[c] for u in trajectories for c in np.flatnonzero(turns)
    )
