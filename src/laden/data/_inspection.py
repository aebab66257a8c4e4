"""Refuse data that no theory could be learned from, and say why."""

from collections.abc import Sequence

import numpy as np

from laden._errors import InputError
from laden.theory._layout import repeats_first_point
from laden.variational._mesh import MIN_POINTS

_SEAM_RATIO = 4.0
_OTHER_ENDS = "Set data.boundary to dirichlet or neumann, or check the axis order (data.axes)."


def check_trajectories(trajectories: Sequence[np.ndarray]) -> None:
    for u in trajectories:
        if len(u) < 3 or u.shape[1] < MIN_POINTS:
            raise InputError(
                f"Too few points: a trajectory has {len(u)} time row(s) of {u.shape[1]} point(s), and at "
                f"least 3 of {MIN_POINTS} are needed. Check data.axes and the strides, or give more data."
            )
    if len({u.shape[-1] for u in trajectories}) > 1:
        raise InputError("The trajectories differ in their number of components; give them all the same.")
    for axis, name in ((0, "time"), (1, "space")):
        change = np.max([np.ptp(u, axis=axis).max(0) for u in trajectories], 0)
        size = np.max([np.abs(u).max((0, 1)) for u in trajectories], 0)
        still = np.flatnonzero(change <= 1e-13 * size)
        if len(still):
            what = "The field" if len(still) == len(size) else f"Component {still[0]} of the field"
            raise InputError(
                f"{what} is constant in {name}, so it says nothing about its equation; give data that varies."
            )
    if not 1e-60 < size.min() <= size.max() < 1e60:
        raise InputError(f"The field's size, {size.max():.1g}, would overflow the loss; change its unit.")


def close_periodic(
    trajectories: Sequence[np.ndarray], check_seam: bool
) -> tuple[list[np.ndarray], list[str]]:
    """Drop a repeated end point, and make sure that the ends meet. Also returns what to tell the user."""
    ends = np.concatenate([u[:, [0, 1, -2, -1]] for u in trajectories])
    repeated = repeats_first_point(ends)
    notes = ["The last point in space repeats the first, so it was dropped."] if repeated else []
    closed = [u[:, :-1] if repeated else u for u in trajectories]
    if not check_seam:
        return closed, notes

    slope = np.abs(ends[:, 1] - ends[:, 0]).mean()
    pinned = max(np.ptp(u[:, [0, -1]], axis=0).max() for u in trajectories) < 1e-6 * slope
    odd = repeated and np.abs(ends[:, 1] + ends[:, 2] - 2 * ends[:, 0]).mean() < 1e-3 * slope
    if pinned and not odd:
        raise InputError(f"The data is declared periodic, but its end values never move. {_OTHER_ENDS}")
    seam, inside = 0.0, 0.0
    for u in closed:
        bend = ((np.roll(u, 1, 1) - 2 * u + np.roll(u, -1, 1)) ** 2).sum((0, 2))
        seam, inside = seam + bend[[0, -1]].mean(), inside + bend[1:-1].max()
    if seam > _SEAM_RATIO**2 * inside:
        raise InputError(
            "The data is declared periodic, but it jumps at the seam: it bends far more sharply between its "
            f"ends than anywhere inside. {_OTHER_ENDS} data.check_seam=false insists."
        )
    return closed, notes
