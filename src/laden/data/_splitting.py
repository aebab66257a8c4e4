"""Which rows are held out, to test and to validate."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from laden._errors import InputError

FEW_TRAJECTORIES = 5
"""With fewer than this, parts in time are held out instead of whole trajectories."""
SEGMENTS = 4
"""So many parts are held out, spread through the record, so that their errors show their own scatter."""
_VALIDATE_EVERY = 8
_PARTS = 5
"""One of so many neighbouring parts is held out."""
_LEAST_INNER_ROWS = 3
_QUIET = 0.2
"""A part with less than this share of the liveliest one's spread would test little."""


class Span(NamedTuple):
    recording: int
    first: int
    stop: int


def split_test(trajectories: Sequence[np.ndarray], test: float) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Hold out the last trajectories or, of a few, the last rows. `test` is a share, or from 1 on a count."""
    few = len(trajectories) < FEW_TRAJECTORIES

    def kept(total: int) -> int:
        count = int(test) if test >= 1 else max(round(test * total), 1)
        if total - count < (3 if few else 1):
            what = "time rows" if few else "trajectories"
            raise InputError(f"data.test={test:g} leaves too few of {total} {what} to train on; lower it.")
        return total - count

    if test == 0:
        return list(trajectories), []
    if few:
        return [u[: kept(len(u))] for u in trajectories], [u[kept(len(u)) - 2 :] for u in trajectories]
    cut = kept(len(trajectories))
    return list(trajectories[:cut]), list(trajectories[cut:])


def _unsuited(parts: Sequence[np.ndarray]) -> np.ndarray:
    """2 for a part that holds an extreme, which a fit could not learn elsewhere, plus 1 for a quiet one."""
    rows = [np.asarray(u).reshape(len(u), -1, u.shape[-1]) for u in parts]
    sizes = np.array([[u.max((0, 1)), -u.min((0, 1)), np.abs(np.diff(u, axis=0)).max((0, 1))] for u in rows])
    spreads = np.array([u.std() for u in rows])
    return 2 * np.isin(np.arange(len(parts)), sizes.argmax(0)) + (spreads < _QUIET * spreads.max())


def whole_spans(trajectories: Sequence[np.ndarray], numbers: Sequence[int]) -> list[Span]:
    return [Span(k, 0, len(trajectories[k])) for k in numbers]


def _parts_of(u: np.ndarray, k: int, among: int) -> list[Span]:
    """One part from each zone of trajectory k, at another place in the zone than in its neighbours."""
    zones = -(-SEGMENTS // among)
    count = min(_PARTS * zones, (len(u) - 2) // _LEAST_INNER_ROWS)
    if count < 2:
        return []
    parts = [
        Span(k, a, b + 2) for a, b in pairwise(np.linspace(0, len(u) - 2, count + 1).astype(int).tolist())
    ]
    unsuited, spans = _unsuited([u[first:stop] for _, first, stop in parts]), []
    for zone in np.array_split(np.arange(1, count), max(count // _PARTS, 1)):
        wanted = zone[0] + (k + 0.5) / among * (len(zone) - 1)
        spans.append(parts[zone[np.lexsort((np.abs(zone - wanted), unsuited[zone]))[0]]])
    return spans


def held_out_spans(trajectories: Sequence[np.ndarray], count: int = 0) -> list[Span]:
    """`count` or an eighth of the trajectories or, of a few, a fifth of the rows of each.

    Data that is too short to spare anything has none, and validates on itself.
    """
    total = len(trajectories)
    if total >= FEW_TRAJECTORIES or (count and total > 2):
        order = np.lexsort((-np.arange(total), _unsuited(trajectories)))
        return whole_spans(trajectories, sorted(order[: count or max(total // _VALIDATE_EVERY, 1)].tolist()))
    return [span for k, u in enumerate(trajectories) for span in _parts_of(u, k, total)]
