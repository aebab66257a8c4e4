"""The cell: the nodes of the mesh on which one term of the discrete action depends.

The action is the sum of L_d over all translates of one cell. The cell's n nodes, its vertices, lie in two
successive time rows. A row has the shape (..., *space, d), where d is the number of components of the field.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from math import factorial
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from laden._checks import checked_choice
from laden._errors import InputError

_NARROW_CELLS = ("triangle", "box")
CELLS = (*_NARROW_CELLS, "wide")


class Jet(NamedTuple):
    """A derivative, by its order in time and along each axis of space. Jet(1, (2,)) is u_txx."""

    time: int
    space: tuple[int, ...]

    @property
    def order(self) -> int:
        return self.time + sum(self.space)


@cache
def difference_weights(points: int, order: int) -> np.ndarray:
    """Return the weights of the central difference of this order on `points` nodes that are one apart.

    They give the derivative, at the middle of the nodes, of the polynomial through the nodes' values.
    """
    nodes = np.arange(points) - (points - 1) / 2
    weights = []
    for index, node in enumerate(nodes):
        # The coefficient of x^order in the Lagrange polynomial that is 1 at this node.
        other_nodes = np.delete(nodes, index)
        weights.append(polynomial.polyfromroots(other_nodes)[order] / np.prod(node - other_nodes))
    return factorial(order) * np.array(weights)


@dataclass(frozen=True)
class Cell:
    """The n vertices that L_d takes. A Lagrangian maps their values (..., n, d) to (...).

    Attributes:
        offsets: For each vertex, its steps (t, x) or (t, x, y) from the first vertex.
    """

    offsets: tuple[tuple[int, ...], ...]

    def __post_init__(self) -> None:
        if not self._can_be_stepped():
            raise InputError(
                f"The cell {self.offsets} cannot be stepped; start it at (0, 0) and give it distinct "
                "points in the time rows 0 and 1, at space offsets from 0 to at least 1."
            )

    def _can_be_stepped(self) -> bool:
        spans_two_rows = {offset[0] for offset in self.offsets} == {0, 1}
        has_distinct_vertices = len(set(self.offsets)) == len(self.offsets)
        if not (spans_two_rows and has_distinct_vertices):
            return False
        starts_at_origin = not any(self.offsets[0])
        return self.width >= 1 and starts_at_origin and self.space_offsets.min() >= 0

    @staticmethod
    def triangle(dimensions: int = 1) -> "Cell":
        """Return the cell of a node and its next neighbours in time and along each axis."""
        # A row of zeros, and below it the unit vectors.
        offsets = np.eye(dimensions + 2, dimensions + 1, -1, dtype=int)
        return Cell(tuple(tuple(offset) for offset in offsets.tolist()))

    @staticmethod
    def block(width: int, dimensions: int = 1) -> "Cell":
        """Return the cell of all nodes of two rows within `width` steps along each axis.

        The block of width 1 is called the box.
        """
        offsets = []
        for space_offset in product(range(width + 1), repeat=dimensions):
            offsets += [(0, *space_offset), (1, *space_offset)]
        return Cell(tuple(offsets))

    @property
    def size(self) -> int:
        """The number n of vertices."""
        return len(self.offsets)

    @property
    def dimensions(self) -> int:
        """The number of axes of space."""
        return len(self.offsets[0]) - 1

    @cached_property
    def times(self) -> np.ndarray:
        """The vertices' offsets in time (n), each 0 or 1."""
        return np.array(self.offsets)[:, 0]

    @cached_property
    def space_offsets(self) -> np.ndarray:
        """The vertices' offsets in space, (n, dimensions). They are not places in the sense of `_places`."""
        return np.array(self.offsets)[:, 1:]

    @cached_property
    def width(self) -> int:
        """The number of steps that the cell spans in space."""
        return int(self.space_offsets.max())

    @cached_property
    def earlier_vertices(self) -> tuple[int, ...]:
        """The numbers of the vertices in the earlier time row."""
        return tuple(np.flatnonzero(self.times == 0).tolist())

    @cached_property
    def later_vertices(self) -> tuple[int, ...]:
        """The numbers of the vertices in the later time row."""
        return tuple(np.flatnonzero(self.times == 1).tolist())

    @cached_property
    def name(self) -> str:
        """The kind of cell: one of `CELLS`, or "custom"."""
        if self == Cell.triangle(self.dimensions):
            return "triangle"
        if self != Cell.block(self.width, self.dimensions):
            return "custom"
        return "box" if self.width == 1 else "wide"

    def jets(self, margin: int = 0) -> dict[Jet, np.ndarray]:
        """Return the weights (n) on the vertices that give a field's value and each of its differences.

        The differences are in units of the steps. The triangle takes them forward from its first vertex. A
        block takes them at its centre, to the highest order that its nodes allow.

        Args:
            margin: The number of nodes on each side of a block that the differences leave out.
        """
        is_triangle = len(self.later_vertices) == 1
        if is_triangle:
            return self._forward_differences()
        return self._central_differences(margin)

    def jets_at_site(self, site: int) -> dict[Jet, np.ndarray]:
        """Return the `jets` of a lattice on a block: one site's value, and its difference to the next."""
        offsets = self.space_offsets[:, 0]
        at_site = 1.0 * (offsets == site)
        in_space = [at_site, (offsets == site + 1) - at_site]
        return {
            Jet(time_order, (space_order,)): difference_weights(2, time_order)[self.times] * weights
            for space_order, weights in enumerate(in_space)
            for time_order in (0, 1)
        }

    def _forward_differences(self) -> dict[Jet, np.ndarray]:
        # Row 0 is the first vertex, and each other row is its own vertex minus the first.
        matrix = np.eye(self.size)
        matrix[1:, 0] = -1
        return {Jet(offset[0], offset[1:]): row for offset, row in zip(self.offsets, matrix, strict=True)}

    def _central_differences(self, margin: int) -> dict[Jet, np.ndarray]:
        points = self.width + 1 - 2 * margin
        all_space_orders = product(range(points), repeat=self.dimensions)
        weights = {}
        # The lowest derivatives come first, and among equals those along x.
        for space_orders in sorted(all_space_orders, key=lambda orders: (sum(orders), orders[::-1])):
            axis_weights = [
                np.pad(difference_weights(points, order), margin)[axis_offsets]
                for order, axis_offsets in zip(space_orders, self.space_offsets.T, strict=True)
            ]
            for time_order in (0, 1):
                time_weights = difference_weights(2, time_order)[self.times]
                weights[Jet(time_order, space_orders)] = time_weights * np.prod(axis_weights, 0)
        return weights

    def windows(self, counts: tuple[int, ...]) -> list[tuple[Any, ...]]:
        """Return for each vertex the index that picks it, in all cells at once, from a row (..., *space, d).

        Args:
            counts: The number of cells along each axis.
        """
        return _windows(self, counts)

    def between(self, earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
        """Return the values (..., *cells, n, d) of all cells between two rows (..., *space, d)."""
        first_space_axis = earlier.ndim - 1 - self.dimensions
        batch_shape = earlier.shape[:first_space_axis]
        counts = tuple(points - self.width for points in earlier.shape[first_space_axis:-1])
        rows = (earlier, later)

        # The vertices come first in memory, so that each of them is one contiguous copy.
        cells = np.empty((self.size, *batch_shape, *counts, earlier.shape[-1]))
        for vertex, window in enumerate(self.windows(counts)):
            time = self.offsets[vertex][0]
            cells[vertex] = rows[time][window]
        return cells.transpose(*range(1, cells.ndim - 1), 0, -1)

    def add_to(self, earlier: np.ndarray, later: np.ndarray, values: np.ndarray) -> None:
        """Add values (..., *cells, n, d) to their nodes in two rows. This is the transpose of `between`."""
        counts = values.shape[-2 - self.dimensions : -2]
        rows = (earlier, later)
        for vertex, window in enumerate(self.windows(counts)):
            time = self.offsets[vertex][0]
            rows[time][window] += values[..., vertex, :]

    def around(self, patch: np.ndarray) -> np.ndarray:
        """Return the values (..., n, n, d) of the n cells that hold the centre of a patch.

        The centre is vertex s of cell s.

        Args:
            patch: Values (..., 3, *space, d) on three rows, with 2·width + 1 nodes along each axis.
        """
        # Entry [s, r] locates vertex r of cell s, at centre + offsets[r] - offsets[s].
        time_index = 1 + self.times - self.times[:, None]
        space_indices = [self.width + offsets - offsets[:, None] for offsets in self.space_offsets.T]
        return np.ascontiguousarray(patch[..., time_index, *space_indices, :])


@cache
def _windows(cell: Cell, counts: tuple[int, ...]) -> list[tuple[Any, ...]]:
    windows = []
    for offset in cell.offsets:
        in_space = [slice(start, start + count) for start, count in zip(offset[1:], counts, strict=True)]
        windows.append((..., *in_space, slice(None)))
    return windows


TRIANGLE = Cell.triangle()
BOX = Cell.block(1)


def named_cell(name: str, dimensions: int = 1) -> Cell:
    """Return the triangle or the box. A wide cell cannot be had by name, since it needs a width."""
    if checked_choice("cell", name, _NARROW_CELLS) == "box":
        return Cell.block(1, dimensions)
    return Cell.triangle(dimensions)
