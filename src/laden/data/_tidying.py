"""What comes with a field: gaps, wild values, stillness, padding, velocities and lost rows."""

from collections.abc import Sequence
from itertools import pairwise, product

import numpy as np
import scipy.ndimage

from laden._errors import InputError
from laden.data._gaps import filled, without_gaps
from laden.data._mending import Mending, mended
from laden.data._noise import noise_level
from laden.data._sensors import dead_at_seam

_ORDER, _PEAK = 7, 20
"""A jump of one step shows in the differences of this order with this height."""
_SEAM_ROWS = 200
_SENTINEL = 3.0
"""A value that lies so many times the range of all others from their middle marks a missing one."""
_RESTART, _LEAP = 10.0, 1.5
"""Another run begins with a step that parts from its neighbours by the first times as much as the steps
around it do, and by the second times the usual step."""


def unpadded(u: np.ndarray, is_driven: bool) -> slice:
    """The rows between runs of zeros at the start and at the end. Only a drive starts a field from rest."""
    rows = np.flatnonzero(u.reshape(len(u), -1).any(1))
    if len(rows) < 3:
        return slice(0, len(u))
    return slice(
        0 if is_driven or rows[0] < 2 else rows[0], rows[-1] + 1 if len(u) - rows[-1] > 2 else len(u)
    )


def _without_dropouts(u: np.ndarray) -> np.ndarray:
    """Runs of rows of zeros amid the motion as NaN. A single one may be a standing wave's passage."""
    blank = np.count_nonzero(u.reshape(len(u), -1), 1) == 0
    blank[: np.argmin(blank)] = False
    blank = scipy.ndimage.binary_opening(blank, [True, True])
    return np.where(blank.reshape(-1, *[1] * (u.ndim - 1)), np.nan, u) if blank.any() else u


def _without_sentinels(u: np.ndarray) -> tuple[np.ndarray, int]:
    """Return a trajectory with NaN for a value such as -999.9 far beyond all others, and their count.

    It would spoil every estimate from which bad sensors and smaller wild values are told.
    """
    count = 0
    for c, pick in product(range(u.shape[-1]), (np.fmin, np.fmax)):
        extreme = pick.reduce(u[..., c], None)
        is_marked = u[..., c] == extreme
        others = np.where(is_marked, np.nan, u[..., c])
        low, high = np.fmin.reduce(others, None), np.fmax.reduce(others, None)
        if high > low and abs(extreme - (low + high) / 2) > _SENTINEL * (high - low):
            u, count = u.copy(), count + is_marked.sum()
            u[..., c] = others
    return u, int(count)


def holds_velocity(u: np.ndarray, dt: float) -> bool:
    """Whether the later half of the components is the rate of change of the earlier half."""
    if u.shape[-1] % 2 or len(u) < 2:
        return False
    field, rate = np.split(np.asarray(u)[:60], 2, -1)
    miss = np.diff(field, axis=0) / dt - (rate[1:] + rate[:-1]) / 2
    return bool(np.nansum(miss**2) < 0.2**2 * np.nansum(rate**2))


def _breaks(u: np.ndarray) -> dict[int, int]:
    """The rows before which time jumps, and by how many steps too many."""
    if len(u) < 2 * _ORDER:
        return {}
    rows = np.asarray(u).reshape(len(u), -1)[:, :: max(u[0].size // 1000, 1)]
    steps, half = np.diff(rows, axis=0), _ORDER // 2
    usual = (steps[half - 1 : -half - 1] + steps[half + 1 : -half + 1]) / 2
    change = np.diff(rows, _ORDER, axis=0)
    squares, energy = (np.einsum("tx,tx->t", part, part) for part in (usual, change))
    sizes, found = -np.einsum("tx,tx->t", change, usual) / _PEAK / np.maximum(squares, 1e-300), {}
    sizes -= np.median(sizes)
    alike = (_PEAK * sizes) ** 2 * squares > 0.6 * (energy - np.median(energy))
    for t in np.flatnonzero(alike & (np.abs(sizes) > 0.6) & (squares > 1e-2 * np.median(squares))):
        near, around = energy[max(t - half, 0) : t + half + 1], energy[max(t - 14, 0) : t + 15]
        gap = np.ma.getmaskarray(u[t : t + _ORDER + 1]).reshape(_ORDER + 1, -1).all(1).any()
        if energy[t] == near.max() > 9 * np.quantile(around, 0.4) and not gap:
            found[int(t) + half + 1] = round(sizes[t])
    return {row: size for row, size in found.items() if size >= -1}


def _restarts(u: np.ndarray) -> list[int]:
    """Return the rows with which another run begins, in a trajectory that was joined from several."""
    steps = np.diff(np.asarray(u).reshape(len(u), -1)[:, :: max(u[0].size // 1000, 1)], axis=0)
    if len(steps) < 2 * _ORDER:
        return []
    sizes, bends = (np.sqrt(np.mean(np.nan_to_num(own) ** 2, 1)) for own in (steps, np.diff(steps, 2, 0) / 2))
    around = scipy.ndimage.maximum_filter(
        bends, footprint=[1, 1, 0, 0, 0, 1, 1], mode="constant", cval=np.inf
    )
    usual = np.maximum(np.maximum(sizes[:-2], sizes[2:]), np.median(sizes))
    return (2 + np.flatnonzero((bends > _RESTART * around) & (bends > _LEAP * usual))).tolist()


def _without_gaps_in_runs(u: np.ndarray, noise: np.ndarray, turn: int) -> tuple[np.ndarray, int]:
    """Return `without_gaps` of each run in a trajectory, while a line is turned by so many points."""
    runs, counts = zip(
        *(without_gaps(run, noise) for run in np.split(np.roll(u, turn, 1) if turn else u, _restarts(u))),
        strict=True,
    )
    whole = (
        runs[0]
        if len(runs) == 1
        else np.ma.concatenate(runs)
        if any(map(np.ma.is_masked, runs))
        else np.concatenate(runs)
    )
    return np.roll(whole, -turn, 1) if turn else whole, sum(counts)


def joins_in_words(trajectories: Sequence[np.ndarray]) -> list[str]:
    """Return a sentence for each trajectory that holds several runs."""
    sentences = []
    for k, u in enumerate(trajectories):
        if rows := [str(row) for row in _restarts(u) if row not in _breaks(u)]:
            where = ", ".join(rows) + f" of trajectory {k}" * (len(trajectories) > 1)
            sentences.append(f"The field jumps at row(s) {where}, so it is split there into separate runs.")
    return sentences


def split_at_breaks(trajectories: Sequence[np.ndarray]) -> tuple[list[np.ndarray], list[str]]:
    """The separate runs and the pieces between missing or repeated rows, and a sentence for each such row."""
    pieces, faults = [], []
    for k, u in enumerate(trajectories):
        breaks, where = _breaks(u), f" of trajectory {k}" * (len(trajectories) > 1)
        cuts = sorted({0, *breaks, *_restarts(u), len(u)})
        pieces += [u[a:b] for a, b in pairwise(cuts) if b - a > 2]
        faults += [
            f"row {row}{where} repeats row {row - 1}"
            if size < 0
            else f"{'a row is' if size == 1 else 'rows are'} missing at row {row}{where}"
            for row, size in breaks.items()
        ]
    return pieces, faults


def _gap_note(trajectories: Sequence[np.ndarray], wild: int, mending: Mending) -> list[str]:
    """Bad sensors have a note of their own."""
    masks = [np.asarray(np.ma.getmaskarray(u).any(-1)) for u in trajectories if np.ma.is_masked(u)]
    for mask in masks:
        mask[:, np.array(mending.bad, int) - mending.margins[0]] &= mask.all(1, keepdims=True)
    if not (masks := [mask for mask in masks if mask.any()]):
        return []
    count, rows = (
        sum(int(mask.sum()) for mask in masks),
        sum(row.all() for mask in map(np.asarray, masks) for row in mask),
    )
    dead, first = max(int(mask.all(0).sum()) for mask in masks), np.argwhere(masks[0])[0].tolist()
    parts = (
        [f"{rows} whole row(s)"] * bool(rows)
        + [f"{dead} dead sensor(s)"] * bool(dead)
        + [f"{wild} wild value(s)"] * bool(wild)
    )
    among = f", among them {' and '.join(parts)}" if parts else ""
    return [
        f"{count} value(s) are missing and left out of the fit{among}; the first is at row {first[0]}, "
        f"point {', '.join(map(str, first[1:]))}."
    ]


def _looks_like_a_plane(trajectories: Sequence[np.ndarray]) -> bool:
    if len(trajectories) < 8 or trajectories[0].ndim > 3 or len({u.shape for u in trajectories[:12]}) > 1:
        return False
    stack = np.array([u[:20] for u in trajectories[:12]])
    return bool(np.nanstd(np.diff(stack, 2, axis=0)) < 0.5 * np.nanstd(stack))


def _has_a_gap_at_its_seam(trajectories: Sequence[np.ndarray]) -> bool:
    """Whether an outermost sensor of a line has no values, and the others close to a ring without it.

    Its values are then filled in from both sides.
    """
    u = trajectories[0][:_SEAM_ROWS]
    if (
        u.ndim > 3
        or not np.isnan(u[:, [0, -1]]).all((0, 2)).any()
        or len({own.shape[1] for own in trajectories}) > 1
    ):
        return False
    blank = np.isnan(u).all(0) & np.isin(np.arange(u.shape[1]), (0, u.shape[1] - 1))[:, None]
    return bool(dead_at_seam([np.where(blank, 0, filled(u, True))]))


def moving(trajectories: Sequence[np.ndarray]) -> list[int]:
    """The numbers of those that are not constant, or of all if all are."""
    numbers = [k for k, u in enumerate(trajectories) if np.fmax.reduce(u, None) > np.fmin.reduce(u, None)]
    return numbers or list(range(len(trajectories)))


def tidied(
    trajectories: Sequence[np.ndarray], dt: float, is_complex: bool, mend: bool = True
) -> tuple[list[np.ndarray], Mending, list[str]]:
    """From arrays with NaN: the moving fields with their gaps masked, their mending, and what to say."""
    if not any(np.isfinite(u).any() for u in trajectories):
        raise InputError("Every value is missing (NaN); check the array.")
    cleared = [_without_sentinels(trajectories[k]) for k in moving(trajectories)]
    kept, marked = [_without_dropouts(u) for u, _ in cleared], sum(count for _, count in cleared)
    notes = [f"{len(trajectories) - len(kept)} trajectory(ies) never move, and are left out."] * (
        len(kept) < len(trajectories)
    )
    if not is_complex and all(holds_velocity(u, dt) for u in kept[:5]):
        kept = [np.ascontiguousarray(u[..., : u.shape[-1] // 2]) for u in kept]
        notes.append(
            "The later half of the components is the velocity of the earlier, so they are one field "
            "with its velocity."
        )
    if _looks_like_a_plane(kept):
        notes.append(
            "The trajectories follow one another smoothly. If they are the rows of a plane, give dy, "
            "and data.axes=txy for a file."
        )
    kept, mending = mended(kept, is_complex) if mend else (kept, Mending())
    noise = noise_level(kept)
    turn = kept[0].shape[1] // 2 * _has_a_gap_at_its_seam(kept)
    whole, counts = zip(*(_without_gaps_in_runs(u, noise, turn) for u in kept), strict=True)
    return list(whole), mending, [*notes, *mending.notes, *_gap_note(whole, marked + sum(counts), mending)]
