"""Find the wild values (isolated outliers) in a recording (T, *space, d), and fill in its missing ones.

A recording with gaps is a masked array whose hidden data is filled in smoothly: the filling minimises
Σ |δⁿu|², the squared n-th differences along all axes. The filling only gives a fit its start. Errors are
measured on the known values alone.
"""

from functools import reduce

import numpy as np
import scipy.ndimage
import scipy.sparse
import scipy.sparse.linalg

from laden._errors import InputError
from laden.data._smoothing import difference_matrix

# The fourth difference, with the weights 1, −4, 6, −4, 1, is 6 times the distance of its middle value from
# the cubic through the other four.
_CUBIC_ORDER = 4
_MIDDLE_WEIGHT = 6

# A wild value's distance from that cubic exceeds three limits: a multiple of the noise, a share of the
# field's standard deviation, and a multiple of the usual distance. Lower limits would discard sharp features
# of the field, and higher ones would leave spikes in it.
_TIMES_THE_NOISE = 8
_SHARE_OF_THE_SPREAD = 0.1
_TIMES_THE_USUAL_DISTANCE = 10

# The usual distance is this quantile, both of all values and of a run of neighbours along each axis. A spike
# raises the distances of at most five values in a run, and the quantile leaves out the highest five of 17.
_USUAL_QUANTILE = 0.7
_USUAL_PERCENTILE = 70
_RUN_LENGTH = 17

# Wild values are searched in blocks of rows, which bounds the memory. A block is read with an overlap of two
# rows for the cubic, and one more for the comparison with the nearest neighbours.
_VALUES_PER_SEARCH = 2_000_000
_LEAST_ROWS_PER_SEARCH = 16
_OVERLAP = 3

# A wild value hides smaller ones beside it, so the search is repeated up to this many times.
_SEARCHES = 3

# A component that lacks more than this share of its values is refused, since it would be mostly filling.
_MOST_MISSING = 0.7

# The order n of the differences. A high order continues a smooth field more exactly, but amplifies noise.
_CLEAN_ORDER = 6
_NOISY_ORDER = 3

# The lower order is used if the noise is above this share of the field's standard deviation, which is
# measured on about so many rows.
_NOISE_FOR_LOW_ORDER = 1e-4
_ROWS_FOR_SPREAD = 20

# Gaps are filled in blocks of this many rows, which keeps the sparse factorisations small.
_ROWS_PER_FILLING = 40

# This ridge keeps the normal matrix regular where the differences do not determine a value.
_RIDGE = 1e-11

# A sensor is at rest if its values span less than this share of the field, which is rounding.
_MOTION_OF_ROUNDING = 1e-12


def without_gaps(u: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, int]:
    """Return a recording with its missing and wild values filled and masked, and the number of wild ones.

    Args:
        u: The recording (T, *space, d), with NaN for missing values.
        noise: The standard deviation (d) of its noise.
    """
    spread = np.nanstd(u[:: max(len(u) // _ROWS_FOR_SPREAD, 1)])
    is_noisy = bool((noise > _NOISE_FOR_LOW_ORDER * spread).any())
    filled = fill_gaps(u, is_noisy)
    wild_count = 0
    for _ in range(_SEARCHES):
        is_wild = _wild_values(np.asarray(filled), noise) & ~np.isnan(u)
        if not is_wild.any():
            break
        wild_count += int(is_wild.any(-1).sum())
        u = np.where(is_wild, np.nan, u)
        filled = fill_gaps(u, is_noisy)
    return filled, wild_count


def _wild_values(u: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return a mask of the single values that stand out from their neighbours along every axis."""
    is_wild = np.zeros(u.shape, bool)
    rows = max(_VALUES_PER_SEARCH // u[0].size, _LEAST_ROWS_PER_SEARCH)
    for first in range(0, len(u), rows):
        lead = min(first, _OVERLAP)
        block = u[first - lead : first + rows + _OVERLAP]
        is_wild[first : first + rows] = _wild_values_in_block(block, noise)[lead : lead + rows]
    return is_wild


def _wild_values_in_block(u: np.ndarray, noise: np.ndarray) -> np.ndarray:
    axes = tuple(range(u.ndim - 1))
    distance = _distance_from_cubic(u)
    is_wild = distance > np.maximum(_TIMES_THE_NOISE * noise, _SHARE_OF_THE_SPREAD * u.std(axes))
    if not is_wild.any():  # the filters below are slow
        return is_wild

    usual_in_runs = [
        scipy.ndimage.percentile_filter(distance, _USUAL_PERCENTILE, _RUN_LENGTH, axes=axis, mode="mirror")
        for axis in axes
    ]
    usual_overall = np.quantile(distance.reshape(-1, u.shape[-1]), _USUAL_QUANTILE, axis=0)
    is_wild &= distance > _TIMES_THE_USUAL_DISTANCE * np.maximum(np.max(usual_in_runs, 0), usual_overall)

    # A spike also bends the cubics of its neighbours, so only the peak of a neighbourhood counts.
    neighbourhood = (*[3] * len(axes), 1)
    is_wild &= distance >= scipy.ndimage.maximum_filter(distance, neighbourhood)
    return is_wild


def _distance_from_cubic(u: np.ndarray) -> np.ndarray:
    """Return each value's distance from the cubic through its neighbours, on the axis where that is least.

    The distance is zero in the corners, where no axis has two neighbours on each side.
    """
    least = np.full(u.shape, np.inf)
    for axis in range(u.ndim - 1):
        if u.shape[axis] > _CUBIC_ORDER:
            inner = (*[slice(None)] * axis, slice(2, -2))
            distance = np.abs(np.diff(u, _CUBIC_ORDER, axis)) / _MIDDLE_WEIGHT
            np.minimum(least[inner], distance, out=least[inner])
    return np.nan_to_num(least, posinf=0, copy=False)


def fill_gaps(u: np.ndarray, is_noisy: bool) -> np.ndarray:
    """Return a masked array in which each NaN of a recording is filled in smoothly and masked.

    A recording without NaN is returned as it is.
    """
    is_missing = np.isnan(u)
    if not is_missing.any():
        return u
    axes = tuple(range(u.ndim - 1))
    if is_missing.mean(axes).max() > _MOST_MISSING:
        raise InputError(
            f"{is_missing.mean():.0%} of a trajectory's values are missing (NaN); "
            "give at least a third of them."
        )

    order = _NOISY_ORDER if is_noisy else _CLEAN_ORDER
    overlap = 2 * order
    values = np.where(is_missing, np.nanmean(u, axes), u)
    for component in range(u.shape[-1]):
        for first in range(0, len(u), _ROWS_PER_FILLING):
            block = np.s_[max(first - overlap, 0) : first + _ROWS_PER_FILLING + overlap, ..., component]
            is_unknown = is_missing[block].copy()
            if first > 0:
                # The earlier block has filled these rows. Holding them joins the two blocks smoothly.
                is_unknown[:order] = False
            if is_unknown.any():
                _minimise_differences(values[block], is_unknown, order)

    # A sensor that never moves, as on a wall, rests in its gaps too. The filling would make it tremble.
    highest = np.fmax.reduce(u)
    is_at_rest = highest - np.fmin.reduce(u) <= _MOTION_OF_ROUNDING * np.nanmax(np.abs(u))
    # The few values of a sensor that is mostly missing may be equal by chance.
    is_at_rest &= is_missing.mean(0) <= _MOST_MISSING
    values = np.where(is_missing & is_at_rest, highest, values)
    return np.ma.masked_array(values, is_missing)


def _minimise_differences(values: np.ndarray, is_unknown: np.ndarray, order: int) -> None:
    """Change the unknown values of a block (rows, *space) in place, so that Σ |δⁿu|² is least."""
    differences = _differences_along_all_axes(values.shape, order)
    columns = differences[:, np.flatnonzero(is_unknown)]
    normal_matrix = columns.T @ columns + _RIDGE * scipy.sparse.eye_array(columns.shape[1])
    gradient = columns.T @ (differences @ values.ravel())
    # The sum is quadratic in the unknown values, so one Newton step reaches its minimum.
    values[is_unknown] -= scipy.sparse.linalg.spsolve(normal_matrix.tocsc(), gradient)


def _differences_along_all_axes(shape: tuple[int, ...], order: int) -> scipy.sparse.csc_array:
    """Return the matrix that takes a flattened array to its differences along each axis in turn."""
    identities = [scipy.sparse.eye_array(length) for length in shape]
    matrices = []
    for axis, length in enumerate(shape):
        factors = [*identities[:axis], difference_matrix(length, order), *identities[axis + 1 :]]
        matrices.append(reduce(scipy.sparse.kron, factors))
    return scipy.sparse.vstack(matrices, format="csc")
