"""Find the line or the plane on which the points of a scan lie, although their measured places scatter."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from laden._errors import InputError

# A point may lie off its line, or off its row in a plane, by this share of the distance between neighbours.
# With a much larger share, two close rows of a plane would be taken for one.
_MOST_SCATTER = 0.2

# Two steps between neighbours are along the same axis of a grid if the cosine of their angle is above this.
_SAME_AXIS_COSINE = 0.9


class ScanFrame(NamedTuple):
    """The axes (1 or 2, 3) of a scan's line or plane in space, and the scatter that its places may have."""

    axes: np.ndarray
    centre: np.ndarray
    tolerance: float

    @staticmethod
    def of(points: np.ndarray) -> "ScanFrame":
        """Return the frame of points (n, 3), or raise `InputError` if they fill a volume."""
        distances, neighbours = KDTree(points).query(points, 2)
        tolerance = _MOST_SCATTER * float(np.median(distances[:, 1]))
        centre = points.mean(0)

        # A scan that follows the file's own axes keeps those, and with them the exact values of its places.
        own_axes = np.eye(3)[np.ptp(points, axis=0) > 2 * tolerance]
        principal_axes = np.linalg.svd(points - centre, full_matrices=False).Vh
        frames = [ScanFrame(axes, centre, tolerance) for axes in (own_axes[:1], principal_axes[:1])]
        for line in frames:
            if line.holds(points).all():
                return line

        steps = points[neighbours[:, 1]] - points
        for axes in (own_axes[:2], _axes_of_tilted_grid(steps, principal_axes[-1])):
            plane = ScanFrame(axes, centre, tolerance)
            if plane.holds(points).all():
                return plane
        raise InputError("its points lie in 3 dimensions of space; give a line or a plane.")

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Return whether each of the points (n, 3) lies on the line or in the plane."""
        offsets = points - self.centre
        return np.linalg.norm(offsets - offsets @ self.axes.T @ self.axes, axis=1) <= self.tolerance

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        """Return the places (n, 1 or 2). In a plane, the points of a row all get that row's mean place."""
        places = points @ self.axes.T
        if len(self.axes) == 1:
            # A slanted line runs from its first point.
            is_slanted = np.count_nonzero(self.axes) > 1
            return (places - places[0]) * np.sign((places - places[0]).sum()) if is_slanted else places
        return np.stack([_gathered_in_rows(column, self.tolerance) for column in places.T], 1)


def _axes_of_tilted_grid(steps: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """Return the axes (2, 3) of a grid, from each point's step to its neighbour. The nearer to x leads."""
    cosines = steps @ steps[0] / np.linalg.norm(steps, axis=1) / np.linalg.norm(steps[0])
    along = (np.sign(cosines) * (np.abs(cosines) > _SAME_AXIS_COSINE)) @ steps
    along -= normal * (along @ normal)
    along /= np.linalg.norm(along)
    axes = np.array(sorted([along, np.cross(normal, along)], key=lambda axis: np.abs(axis).argmax()))
    return axes * np.sign(axes.sum(1, keepdims=True) + np.finfo(float).eps)


def _gathered_in_rows(values: np.ndarray, tolerance: float) -> np.ndarray:
    """Return coordinates with those that differ by mere scatter replaced by their mean."""
    order = np.argsort(values)
    gathered = values.copy()
    for row in np.split(order, np.flatnonzero(np.diff(values[order]) > 2 * tolerance) + 1):
        if 0 < np.ptp(values[row]) <= 2 * tolerance:
            gathered[row] = values[row].mean()
    return gathered
