"""Sensors on a line that do not show the field: bad ones among good ones, and those beyond the specimen."""

from collections.abc import Sequence

import numpy as np
import scipy.ndimage

from laden.data._instrument import difference

_ROWS, _SPAN = 1000, 5
"""The rows that are looked at, and the neighbouring sensors whose fourth difference is taken."""
_SHARP = 10
"""A fault shows as much in the difference of this order, and a smooth field does not."""
_BACKGROUND, _LOCAL = 41, 1.5
"""The sensors whose median is the background. Faults may raise it to so many times that of all."""
_STANDS_OUT, _BLENDS_IN = 6.0, 2.5
"""Times the background: where a difference is suspect, and where it is so no longer."""
_GONE = 1e-2
"""Or this share of its peak. A kink keeps a fifth."""
_FAINT = 1e-4
"""A sensor that errs by less than this share of the field is as good as a solver."""
_MOST_TOGETHER = 4
_DEAD = 0.2
_UNRELATED, _RELATED = 0.4, 0.8
"""Correlations of neighbouring sensors."""
_UNFADED = 0.75
"""Towards a held end, the product of neighbours falls to a third in the last step."""
_INSIDE = 6
"""The sensors from which the field is continued beyond the last good one."""
_CUT_OFF = 3.0
"""That continuation must exceed its own error so many times."""


def _rows(trajectories: Sequence[np.ndarray]) -> np.ndarray:
    """(samples, X), spread through the recordings, with each component at unit spread."""
    every = -(-sum(map(len, trajectories)) // _ROWS)
    rows = np.concatenate([np.asarray(u)[::every] for u in trajectories])
    return (rows / np.maximum(rows.std((0, 1)), 1e-300)).swapaxes(1, 2).reshape(-1, rows.shape[1])


def _roughness(rows: np.ndarray, sensors: np.ndarray) -> np.ndarray:
    """For each run of five of these sensors, the white noise that would give its divided difference."""
    runs = np.lib.stride_tricks.sliding_window_view(sensors, _SPAN)
    weights = 1 / (runs[:, :, None] - runs[:, None] + np.eye(_SPAN)).prod(2)
    differences = sum(rows[:, runs[:, i]] * weights[:, i] for i in range(_SPAN))
    return np.sqrt(np.mean(differences**2, 0) / (weights**2).sum(1))


def _smoothest(rows: np.ndarray, sensors: np.ndarray, count: int) -> np.ndarray:
    """Without the so many inner neighbours whose absence helps most."""
    trials = (np.delete(sensors, range(i, i + count)) for i in range(1, len(sensors) - count))
    return min(trials, key=lambda own: float(np.sum(_roughness(rows, own) ** 2)))


def _is_alien(rows: np.ndarray, sensor: int, others: np.ndarray, least: float) -> bool:
    """Whether it is dead, or shows what no mixture of the others does. A sensor on a kink is neither."""
    own, near = rows[:, sensor], rows[:, others]
    return bool(
        own.std() < _DEAD * near.std(0).mean() or (own - near @ np.linalg.lstsq(near, own)[0]).std() > least
    )


def _culprits(rows: np.ndarray, sensors: np.ndarray, background: float) -> list[int]:
    """The few inner ones among these sensors without which the rest is smooth; none if there are no such."""
    kept, peak = sensors, _roughness(rows, sensors).max()
    while len(sensors) - len(kept) < _MOST_TOGETHER and len(kept) > _SPAN + 1:
        one, two = (
            _smoothest(rows, kept, count) for count in (1, 2)
        )  # of bad neighbours, neither helps alone
        for fewer in (one, two):
            left, gone = _roughness(rows, fewer).max(), np.setdiff1d(sensors, fewer).tolist()
            if len(gone) == 1 and left <= _GONE * peak:
                return gone
            if left <= max(_BLENDS_IN * background, _GONE * peak):
                return [j for j in gone if _is_alien(rows, j, sensors[sensors != j], peak / 2)]
        kept = one
    return []


def bad_sensors(trajectories: Sequence[np.ndarray]) -> list[int]:
    """Those that stand out from their neighbours all along. A kink in the field would stay without them.

    The outermost are never among them, since a solver may give them any rule.
    """
    rows, found = _rows(trajectories), list[int]()
    if (points := rows.shape[1]) < 3 * _SPAN:
        return found
    roughness = _roughness(rows, np.arange(points))
    background = scipy.ndimage.median_filter(roughness, _BACKGROUND, mode="mirror")
    background = np.minimum(background, _LOCAL * np.median(roughness))
    suspect = roughness > np.maximum(_STANDS_OUT * background, _FAINT)
    sharp = np.sqrt(np.mean(difference(rows, _SHARP, 1) ** 2, 0))
    suspect &= (
        2
        * scipy.ndimage.maximum_filter(
            np.pad(sharp, (_SHARP + 1 - _SPAN) // 2, constant_values=np.inf), _SPAN
        )
        > roughness
    )
    near = scipy.ndimage.binary_dilation(suspect, iterations=_SPAN // 2)
    for (runs,) in scipy.ndimage.find_objects(scipy.ndimage.label(near)[0]):
        if runs.stop - runs.start <= (_MOST_TOGETHER + 1) * _SPAN:
            found += _culprits(rows, np.arange(runs.start, runs.stop + _SPAN - 1), background[runs].max())
    return sorted(set(found))


def dead_at_seam(trajectories: Sequence[np.ndarray]) -> list[int]:
    """Return an outermost sensor that shows nothing, if the line is a smooth ring without it.

    Unlike a held end, it has a strong field on both sides.
    """
    rows = _rows(trajectories)
    points, sizes = rows.shape[1], rows.std(0)
    for sensor in (0, points - 1) if points >= 3 * _SPAN else ():
        near = sizes[[sensor - 1, (sensor + 1) % points]].min()
        if sizes[sensor] < _DEAD * near and near > _DEAD * sizes.max():
            turned = np.roll(rows, _SPAN - sensor, 1)
            roughness = _roughness(turned, np.delete(np.arange(points), _SPAN))
            if roughness[:_SPAN].max() <= _STANDS_OUT * roughness[_SPAN:].max():
                return [sensor]
    return []


def _continued(rows: np.ndarray, sensors: np.ndarray, place: int) -> np.ndarray:
    """The parabola through these sensors, at that place."""
    return rows[:, sensors] @ np.linalg.pinv(np.vander(sensors - place, 3))[-1]


def _beyond_first(rows: np.ndarray) -> int:
    """A run of sensors that shows nothing, next to a field that does not fade towards it, or would go on.

    Products of neighbours measure the field without its noise.
    """
    rows = rows - rows.mean(0)
    sizes = np.maximum(np.linalg.norm(rows, axis=0), 1e-9 * len(rows) ** 0.5)
    shared = (rows[:, 1:] * rows[:, :-1]).sum(0)
    related = shared / sizes[1:] / sizes[:-1]
    silent = int(np.argmax(np.abs(related) > _UNRELATED))
    if not 0 < silent < len(related) - 3 * _INSIDE or np.median(related[silent:][:_INSIDE]) < _RELATED:
        return 0
    if shared[silent] > _UNFADED * shared[silent + 1]:
        return silent
    inside = np.arange(silent, silent + _INSIDE)  # the last silent sensor may stand on a held end
    error = np.linalg.norm(_continued(rows, inside + 2, silent) - rows[:, silent])
    return silent - 1 if np.linalg.norm(_continued(rows, inside, silent - 2)) > _CUT_OFF * error else 0


def _beyond_a_drop(rows: np.ndarray) -> int:
    """A run of faint sensors next to a strong field that does not fade towards it."""
    sizes = rows.std(0)
    for count in range(2, len(sizes) - 3 * _INSIDE):
        is_strong = sizes[count] > max(_UNFADED * sizes[count + 1], _DEAD * sizes.max())
        if is_strong and sizes[:count].max() < _DEAD * sizes[count]:
            return count
    return 0


def beyond_the_specimen(trajectories: Sequence[np.ndarray]) -> tuple[int, int]:
    """How many sensors miss the specimen, on the left and on the right."""
    rows = _rows(trajectories)
    left, right = (_beyond_first(own) or _beyond_a_drop(own) for own in (rows, rows[:, ::-1]))
    return left, right
