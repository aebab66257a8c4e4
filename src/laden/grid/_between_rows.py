"""A field and its rate halfway between each two rows, by interpolation of high order in time."""

from functools import cache

import numpy as np
from numpy.polynomial import polynomial

# The rows that one polynomial passes through. Its order is then eight, as that of a formula's integrator.
_MOST_ROWS = 8


def halfway_between_rows(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the values (k, t - 1, ...) between the rows of fields (k, t, ...), and their changes per step.

    Two rows alone give their mean and their difference.
    """
    row_count = u.shape[1]
    points = min(_MOST_ROWS, row_count)
    values = np.empty_like(u[:, 1:])
    changes = np.empty_like(values)
    for step in range(row_count - 1):
        # The rows lie evenly about the step, except near the first and the last one.
        first = int(np.clip(step + 1 - points // 2, 0, row_count - points))
        weights = _weights_on_rows(points, step - first)
        values[:, step], changes[:, step] = np.tensordot(weights, u[:, first : first + points], (1, 1))
    return values, changes


@cache
def _weights_on_rows(points: int, step: int) -> np.ndarray:
    """Return the weights (2, points) that give the value and the slope halfway through one of the steps."""
    times = np.arange(points) - (step + 0.5)
    # The first two coefficients of the polynomial through the rows are its value and its slope.
    return np.linalg.inv(polynomial.polyvander(times, points - 1))[:2]
