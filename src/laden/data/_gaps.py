"""Missing and wild values in recordings (T, *space, d).

A recording with gaps is a masked array whose hidden data is filled in smoothly. The filling gives a fit its
start; errors are measured on the known values alone.
"""

from functools import reduce

import numpy as np
import scipy.ndimage
import scipy.sparse
import scipy.sparse.linalg

from laden._errors import InputError
from laden.data._noise import difference_matrix

_ROWS = 40


def _standing_out(u: np.ndarray) -> np.ndarray:
    """Each value's least distance from the cubic through its neighbours on an axis; zero in corners."""
    least = np.full(u.shape, np.inf)
    for axis in range(u.ndim - 1):
        inner = (*[slice(None)] * axis, slice(2, -2))
        if u.shape[axis] > 4:
            np.minimum(least[inner], np.abs(np.diff(u, 4, axis)) / 6, out=least[inner])
    return np.nan_to_num(least, posinf=0, copy=False)


def wild_values(u: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Where one value stands out along every axis: from the noise, most values and those near it."""
    found, step, axes = np.zeros(u.shape, bool), max(2_000_000 // u[0].size, 16), u.ndim - 1
    for first in range(0, len(u), step):
        part = u[max(first - 3, 0) : first + step + 3]
        size, spread = _standing_out(part), part.std(tuple(range(axes)))
        if (wild := size > np.maximum(8 * noise, 0.1 * spread)).any():
            lines = [
                scipy.ndimage.percentile_filter(size, 70, 17, axes=axis, mode="mirror")
                for axis in range(axes)
            ]
            wild &= size > 10 * np.maximum(
                np.max(lines, 0), np.quantile(size.reshape(-1, u.shape[-1]), 0.7, axis=0)
            )
            wild &= size >= scipy.ndimage.maximum_filter(size, (*[3] * axes, 1))
            found[first : first + step] = wild[min(first, 3) :][:step]
    return found


def filled(u: np.ndarray, noisy: bool) -> np.ndarray:
    """NaN replaced by the values that make the differences along all axes smallest, and masked."""
    missing = np.isnan(u)
    if not missing.any():
        return u
    if missing.mean(tuple(range(u.ndim - 1))).max() > 0.7:
        raise InputError(
            f"{missing.mean():.0%} of a trajectory's values are missing (NaN); give at least a third of them."
        )
    values, order = np.where(missing, np.nanmean(u, tuple(range(u.ndim - 1))), u), 3 if noisy else 6
    for c, first in np.ndindex(u.shape[-1], -(-len(u) // _ROWS)):
        rows = np.s_[max(first * _ROWS - 2 * order, 0) : (first + 1) * _ROWS + 2 * order, ..., c]
        part, unknown = values[rows], missing[rows].copy()
        unknown[: order * bool(first)] = False
        if unknown.any():
            eyes = [scipy.sparse.eye_array(n) for n in part.shape]
            each = (
                reduce(scipy.sparse.kron, [*eyes[:i], difference_matrix(n, order), *eyes[i + 1 :]])
                for i, n in enumerate(part.shape)
            )
            matrix = scipy.sparse.vstack(list(each), format="csc")
            free = matrix[:, np.flatnonzero(unknown)]
            normal = free.T @ free + 1e-11 * scipy.sparse.eye_array(free.shape[1])
            part[unknown] -= scipy.sparse.linalg.spsolve(normal.tocsc(), free.T @ (matrix @ part.ravel()))
    return np.ma.masked_array(values, missing)


def without_gaps(u: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, int]:
    """The recording with wild values taken as missing and all gaps filled, and the number of wild ones."""
    noisy, count = bool((noise > 1e-4 * np.nanstd(u[:: max(len(u) // 20, 1)])).any()), 0
    result = filled(u, noisy)
    for _ in range(3):
        if not (wild := wild_values(np.asarray(result), noise) & ~np.isnan(u)).any():
            break
        u, count = np.where(wild, np.nan, u), count + int(wild.sum())
        result = filled(u, noisy)
    return result, count
