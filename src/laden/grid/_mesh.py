"""A uniform mesh: a time step, and for each axis of space its nodes and ends.

A row holds the field at one time, with the shape (..., *space, d). Its free nodes are those at which an
Euler–Lagrange equation holds; the ends give the values of the others. A padded row is continued beyond the
ends, by ghost nodes, until every free node has all its cells. Which nodes are free and how many ghosts there
are depends on `width`, the number of steps that a cell spans in space.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse

from laden._checks import checked_integer, checked_positive
from laden._errors import InputError
from laden._limits import MOST_POINTS
from laden.grid._ends import RULES, End, read_boundary
from laden.grid._places import places_of

# The fewest nodes that a user may give an axis. With both ends held, this many still leave two that move.
MIN_POINTS = 4
# The names of the axes of space.
AXIS_LETTERS = "xy"


@dataclass(frozen=True)
class Axis:
    """One axis of space, with `points` nodes that are `step` apart.

    A periodic axis, or ring, does not repeat its first node. `ends` holds the left end and the right one.
    """

    step: float
    points: int
    ends: tuple[End, End] = (End("periodic"), End("periodic"))

    @property
    def periodic(self) -> bool:
        return self.ends[0].kind == "periodic"

    @property
    def jump(self) -> np.ndarray:
        """The rise u(x + L) - u(x) on a ring of length L, for each component or as one number for all."""
        return np.array(self.ends[0].jump or (0.0,))

    @property
    def is_closed(self) -> bool:
        """Whether the field itself is periodic: the axis is a ring without a jump."""
        return self.periodic and not self.jump.any()

    @property
    def length(self) -> float:
        """The period of a ring, or the distance between the walls."""
        if self.periodic:
            return self.points * self.step
        steps_beyond_nodes = sum(end.is_staggered for end in self.ends) / 2
        return (self.points - 1 + steps_beyond_nodes) * self.step

    @property
    def x(self) -> np.ndarray:
        """The nodes' coordinates, measured from the left wall."""
        first_node = 0.5 if self.ends[0].is_staggered else 0.0
        return (np.arange(self.points) + first_node) * self.step

    @property
    def wavenumbers(self) -> np.ndarray:
        """The wavenumbers of the modes that the axis can hold, in rising order."""
        if self.periodic:
            return 2 * math.pi / self.length * np.arange(self.points // 2 + 1)
        # Between walls there is a mode for each free node. The longest is constant between two even
        # mirrors, and each odd mirror adds a quarter of a wave to it.
        free_nodes = self.free(1)
        mode_count = free_nodes.stop - free_nodes.start
        fewest_half_waves = sum(end.parity < 0 for end in self.ends) / 2
        return math.pi / self.length * (fewest_half_waves + np.arange(mode_count))

    def free(self, width: int) -> slice:
        """Return the nodes at which an Euler–Lagrange equation holds, for cells of this width."""
        left, right = self.ends
        return slice(left.held_count(width), self.points - right.held_count(width))

    def padded_nodes(self, width: int) -> np.ndarray:
        """Return the numbers of a padded row's nodes: the free ones, and `width` more on each side.

        The numbers below 0 and from `points` on are those of ghosts.
        """
        free_nodes = self.free(width)
        return np.arange(free_nodes.start - width, free_nodes.stop + width)

    def folded(self, width: int) -> np.ndarray:
        """Return, for each node of a padded row, the node inside the row that it stands for.

        A ghost stands for its periodic copy on a ring, and for its mirror image at a wall. That is how a
        medium's coefficients are continued beyond the ends.
        """
        nodes = self.padded_nodes(width)
        if self.periodic:
            return nodes % self.points
        left, right = self.ends
        last = self.points - 1
        # A staggered wall stands half a step further out, which moves the images by one node.
        left_images = -nodes - int(left.is_staggered)
        right_images = 2 * last - nodes + int(right.is_staggered)
        return np.where(nodes < 0, left_images, np.where(nodes > last, right_images, nodes))

    def counted_cells(self, width: int) -> slice:
        """Return the cells of a padded row that the action sums."""
        left, right = self.ends
        cell_count = len(self.padded_nodes(width)) - width
        return slice(_uncounted_cells(left, width), cell_count - _uncounted_cells(right, width))

    def padding(self, width: int) -> scipy.sparse.csr_array:
        """Return the matrix that turns a row into the padded row, apart from a ring's jump."""
        return _padding(self, width)


def _uncounted_cells(end: End, width: int) -> int:
    """Return how many cells the action leaves out at an end: at a learned end, all that hold a ghost."""
    if end.learned:
        return width - end.held_count(width)
    return 0


@lru_cache(64)
def _padding(axis: Axis, width: int) -> scipy.sparse.csr_array:
    nodes = axis.padded_nodes(width)
    identity = scipy.sparse.eye_array(axis.points, format="csr")
    if axis.periodic:
        return identity[nodes % axis.points]

    left_weights = axis.ends[0].ghost_weights(-nodes[0])
    right_weights = axis.ends[1].ghost_weights(nodes[-1] + 1 - axis.points)
    left_reach = left_weights.shape[1]
    right_reach = right_weights.shape[1]
    has_free_node = len(nodes) > 2 * width
    if max(left_reach, right_reach) > axis.points or not has_free_node:
        raise InputError(
            f"A row of {axis.points} points is too short for this model's ends; give more points."
        )

    # The weights count ghosts outwards and nodes inwards, so each end has one of the two reversed.
    left_ghosts = scipy.sparse.csr_array(left_weights[::-1]) @ identity[:left_reach]
    right_ghosts = scipy.sparse.csr_array(right_weights) @ identity[axis.points - 1 - np.arange(right_reach)]
    return scipy.sparse.vstack([left_ghosts, identity, right_ghosts], format="csr")


@dataclass(frozen=True)
class Mesh:
    """Time rows that are `dt` apart, on one or two axes of space.

    `dx`, `points`, `length` and `x` describe the first axis.
    """

    dt: float
    axes: tuple[Axis, ...]

    @staticmethod
    def of(
        dt: float, steps: float | Sequence[float], shape: int | Sequence[int], boundary: Any = "periodic"
    ) -> "Mesh":
        """Check a user's values, and return their mesh.

        Args:
            dt: The time between two rows.
            steps: The distance between two nodes, or one for each axis.
            shape: The number of nodes, or one for each axis.
            boundary: The kinds of the ends, as `read_boundary` takes them.
        """
        if not isinstance(steps, Sequence) or isinstance(steps, str):
            steps = [steps]
        if not isinstance(shape, Sequence):
            shape = [shape]
        end_kinds = read_boundary(boundary, len(steps))
        dt = checked_positive("dt", dt)
        axes = []
        for letter, step, points, (left, right) in zip(AXIS_LETTERS, steps, shape, end_kinds, strict=False):
            ends = (RULES[left], RULES[right])
            axes.append(Axis(checked_positive(f"d{letter}", step), _checked_points(points), ends))
        return Mesh(dt, tuple(axes))

    @property
    def dimensions(self) -> int:
        return len(self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.points for axis in self.axes)

    @property
    def steps(self) -> np.ndarray:
        return np.array([axis.step for axis in self.axes])

    @property
    def dx(self) -> float:
        return self.axes[0].step

    @property
    def points(self) -> int:
        return self.axes[0].points

    @property
    def length(self) -> float:
        return self.axes[0].length

    @property
    def x(self) -> np.ndarray:
        return self.axes[0].x

    @property
    def ends(self) -> list[End]:
        """The left and the right end of each axis in turn."""
        return [end for axis in self.axes for end in axis.ends]

    @property
    def rings(self) -> tuple[bool, ...]:
        """Whether each axis is periodic."""
        return tuple(axis.periodic for axis in self.axes)

    @property
    def is_open(self) -> bool:
        """Whether any end has no rule, because the mesh is a window on a larger domain."""
        return any(end.kind == "open" for end in self.ends)

    @property
    def has_learned_ends(self) -> bool:
        return any(end.learned for end in self.ends)

    @property
    def boundary(self) -> Any:
        """The kinds of the ends, in the shortest form that `boundary=` takes."""
        axis_settings = [_shortest_setting([end.kind for end in axis.ends]) for axis in self.axes]
        return _shortest_setting(axis_settings)

    def resized(self, shape: Sequence[int]) -> "Mesh":
        """Return the mesh with these numbers of nodes, and the same steps and ends."""
        axes = [
            replace(axis, points=_checked_points(points))
            for axis, points in zip(self.axes, shape, strict=True)
        ]
        return Mesh(self.dt, tuple(axes))

    def with_ends(self, ends: Sequence[End]) -> "Mesh":
        """Return the mesh with other ends.

        Args:
            ends: The left and the right end of each axis in turn. A shorter list is repeated, so that a
                single end serves all.
        """
        all_ends = list(ends) * (2 * self.dimensions // len(ends))
        axes = [
            replace(axis, ends=(all_ends[2 * i], all_ends[2 * i + 1])) for i, axis in enumerate(self.axes)
        ]
        return Mesh(self.dt, tuple(axes))

    def free(self, width: int) -> tuple[Any, ...]:
        """Return the index of the free nodes in rows (..., *space, d)."""
        return (..., *(axis.free(width) for axis in self.axes), slice(None))

    def held_nodes(self, width: int) -> np.ndarray:
        """Return the mask (*space) of the nodes that are not free."""
        is_held = np.ones(self.shape, bool)
        is_held[tuple(axis.free(width) for axis in self.axes)] = False
        return is_held

    def folded(self, width: int) -> np.ndarray:
        """Return, at each node of a padded row, the place of the node inside the row that it stands for."""
        return places_of([axis.folded(width) for axis in self.axes])

    def pad(self, rows: np.ndarray, width: int) -> np.ndarray:
        """Return rows (..., *space, d) with the ghosts that cells of this width need."""
        for array_axis, axis in enumerate(self.axes, start=-1 - self.dimensions):
            rows = apply_along_axis(axis.padding(width), rows, array_axis)
            if axis.jump.any():
                # A ghost gains the jump for each turn round the ring that leads to it.
                turns = axis.padded_nodes(width) // axis.points
                later_axes = [1] * (-1 - array_axis)
                rows += turns.reshape(-1, *later_axes) * axis.jump
        return rows


def _checked_points(points: int) -> int:
    return checked_integer("The number of points in space", points, MIN_POINTS, MOST_POINTS)


def _shortest_setting(settings: list[Any]) -> Any:
    """Return one or two settings as a single one where that means the same, and otherwise as a pair."""
    if len(settings) == 1:
        return settings[0]
    # Two equal pairs must stay, since a single pair would be read as one word for each axis.
    if settings[0] == settings[1] and isinstance(settings[0], str):
        return settings[0]
    return tuple(settings)


def apply_along_axis(matrix: Any, values: np.ndarray, axis: int) -> np.ndarray:
    """Apply a dense or sparse matrix to one axis of an array."""
    axis_first = values.swapaxes(0, axis)
    product = matrix @ axis_first.reshape(len(axis_first), -1)
    return product.reshape(-1, *axis_first.shape[1:]).swapaxes(0, axis)
