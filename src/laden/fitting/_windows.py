"""The size of the window over which a weak residual is averaged, in nodes along time and each axis of space.

A larger window averages out more noise. But it also averages out waves whose phase turns by much within it,
and a record holds fewer such windows. (The package `window` is about something else: a field of view.)
"""

import numpy as np

from laden.data._dataset import SERIOUS_NOISE, Dataset
from laden.data._power_spectrum import highest_resolved_phase

# Noise in a second difference needs no averaging below this share of the field's own second difference.
_HARMLESS_NOISE = 1e-5
# A window is sized to bring the noise this many times below that share.
_NOISE_MARGIN = 10
# A window of n rows divides the noise of a second difference by about n^2.5, so the rows that are needed go
# with the power 1/2.5 of the noise. Each axis of space gets half that exponent.
_EXPONENT_IN_TIME = 0.4
_EXPONENT_IN_SPACE = 0.2

# The most radians by which the field's typical wave may turn within a window, before too much of the signal
# is averaged out. Faint noise is not worth nearly as much of that.
_MOST_RADIANS = 3.5
_MOST_RADIANS_UNDER_FAINT_NOISE = 0.35
# The least radians that a window for true derivatives spans along x. That is a third of a wave.
_LEAST_RADIANS_IN_SPACE = 2.0
# A window hides a wave that turns by this many radians within it, which is three and a half periods.
_HIDING_RADIANS = 22.0

# The bounds on a window under noise. A shorter one would hardly average, and a longer one costs time and
# memory for each residual, above all in a plane.
_LEAST_ROWS = 5
_LEAST_NODES = 3
_MOST_ROWS_UNDER_FAINT_NOISE = 18
_MOST_SIZES_BY_DIMENSIONS = {1: [48, 32], 2: [12, 8, 8]}

# This many residuals are enough to choose a series' terms by. For a record that gives fewer, the window
# shrinks in steps of this factor, along each axis on which it is longer than `_UNSHRINKABLE_SIZE`.
_LEAST_RESIDUALS = 200
_SHRINKAGE = 0.9
_UNSHRINKABLE_SIZE = 5

# A residual's cells reach beyond its window: one row on each side, and on a wide cell this many nodes in all.
_MARGIN_ROWS = 2
_MARGIN_NODES = 8
# Windows overlap, and this many of them start within the length of one.
_WINDOWS_PER_LENGTH = 3


def light_window(dimensions: int) -> tuple[int, ...]:
    """Return a window that is just large enough to hide the waves that the mesh does not resolve.

    Its sizes are the rows, and then the nodes along each axis of space.
    """
    if dimensions == 1:
        return 5, 7
    return 5, 3, 3


def weak_window(dataset: Dataset) -> tuple[int, ...]:
    """Return a window as large as the noise needs, as far as the signal and the record's size allow."""
    dimensions = dataset.mesh.dimensions
    if dataset.is_undersampled_in_time:
        # Waves that are too fast for the rows are short, so a window along x hides them.
        hiding_nodes = _HIDING_RADIANS / highest_resolved_phase(dataset.recordings)
        return 1, int(min(hiding_nodes, dataset.mesh.points / 2))
    if dataset.acceleration_noise < _HARMLESS_NOISE:
        return (1,) * (1 + dimensions)

    # Each of these arrays has an entry for time, and then one for each axis of space.
    radians_per_step = np.array([spectrum.typical for spectrum in dataset.spectra])
    exponents = np.array([_EXPONENT_IN_TIME, *[_EXPONENT_IN_SPACE] * dimensions])
    needed_sizes = (_NOISE_MARGIN * dataset.acceleration_noise / _HARMLESS_NOISE) ** exponents

    if dataset.noise_share <= SERIOUS_NOISE:
        rows = min(needed_sizes[0], _MOST_RADIANS_UNDER_FAINT_NOISE / radians_per_step[0])
        rows = np.clip(rows, _LEAST_ROWS, _MOST_ROWS_UNDER_FAINT_NOISE)
        return int(rows), *light_window(dimensions)[1:]

    sizes = np.minimum(needed_sizes, _MOST_RADIANS / radians_per_step)
    sizes = np.clip(sizes, [_LEAST_ROWS, *[_LEAST_NODES] * dimensions], _MOST_SIZES_BY_DIMENSIONS[dimensions])
    while (sizes > _UNSHRINKABLE_SIZE).any() and _residual_count(dataset, sizes) < _LEAST_RESIDUALS:
        sizes = np.where(sizes > _UNSHRINKABLE_SIZE, _SHRINKAGE * sizes, sizes)
    return tuple(np.round(sizes).astype(int).tolist())


def _residual_count(dataset: Dataset, window: np.ndarray) -> float:
    """Return about how many overlapping windows of these sizes fit into the training data."""
    shapes = np.array([u.shape[:-1] for u in dataset.train])  # (recordings, 1 + dimensions)
    room = shapes - [_MARGIN_ROWS, *[_MARGIN_NODES] * dataset.mesh.dimensions]
    along_each_axis = np.maximum(_WINDOWS_PER_LENGTH * (room - window) / window + 1, 0)
    return float(along_each_axis.prod(1).sum())


def window_for_derivatives(dataset: Dataset, window: tuple[int, ...]) -> tuple[int, ...]:
    """Return a window for noisy data that is wide enough for true derivatives in space too.

    Noise in a derivative grows as the nodes come closer. So on a line the window must span a fair part of the
    typical wave, however many nodes that takes.
    """
    if dataset.noise_share <= SERIOUS_NOISE or dataset.mesh.dimensions > 1:
        return window
    nodes = min(
        _LEAST_RADIANS_IN_SPACE / dataset.spectra[1].typical, dataset.mesh.points / _WINDOWS_PER_LENGTH
    )
    return window[0], max(window[1], int(nodes))
