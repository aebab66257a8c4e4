"""The Jacobians of a line's equations. The Newton matrix is one band, solved at linear cost."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.linalg import lapack

from laden.variational._cell import Cell
from laden.variational._mesh import Axis


class RowSystem:
    """Rows of a batch are laid end to end, and numbered by their free nodes and components."""

    def __init__(self, cell: Cell, axis: Axis, components: int, batch: int) -> None:
        self._cell, self._axis, self._components, self._batch = cell, axis, components, batch
        self._nodes = len(axis.numbering(cell.width)) - 2 * cell.width
        self.size = batch * self._nodes * components

    def _entries(self, rows: Sequence[int], columns: Sequence[int]) -> tuple[np.ndarray, ...]:
        """For one trajectory: each entry's row and column, its place among the Hessian blocks, its weight."""
        cell, d, x = self._cell, self._components, self._cell.places[:, 0]
        shape = (self._nodes + cell.width, len(rows), d, len(columns), d)
        first, p, a, q, b = np.indices(shape, np.int32).reshape(5, -1)
        equation = first + x[list(rows)][p] - cell.width
        source = np.flatnonzero((equation >= 0) & (equation < self._nodes))
        padding = self._axis.padding(cell.width)[:, self._axis.free(cell.width)]
        spread = padding[(first + x[list(columns)][q])[source]].tocoo()
        source = source[spread.row]
        return equation[source] * d + a[source], spread.col * d + b[source], source, spread.data

    def assembler(
        self, rows: Sequence[int], columns: Sequence[int]
    ) -> Callable[[np.ndarray], scipy.sparse.csr_array]:
        """From these vertices' Hessian blocks to the sparse Jacobian of one row's DEL by another row."""
        i, j, source, weights = self._entries(rows, columns)
        length = self.size // self._batch
        keys, slot = np.unique(i * length + j, return_inverse=True)
        start = length * np.arange(self._batch)[:, None]
        indices = (start + keys % length).ravel()
        bounds = np.searchsorted((start + keys // length).ravel(), np.arange(self.size + 1))
        slots = (len(keys) * np.arange(self._batch)[:, None] + slot).ravel()

        def assemble(blocks: np.ndarray) -> scipy.sparse.csr_array:
            data = np.bincount(slots, (blocks.reshape(self._batch, -1)[:, source] * weights).ravel())
            return scipy.sparse.csr_array((data, indices, bounds), (self.size, self.size))

        return assemble

    @cached_property
    def _band(self) -> tuple[int, np.ndarray, np.ndarray, scipy.sparse.csr_array]:
        """A periodic row gives a cyclic matrix. Numbering its nodes 0, M-1, 1, M-2, … makes that a plain band
        of twice the width. Returns the half width, the numbering, its inverse, and the map from the blocks.
        """
        cell, d, nodes = self._cell, self._components, np.arange(self._nodes)
        rank = np.minimum(2 * nodes, 2 * (len(nodes) - nodes) - 1) if self._axis.periodic else nodes
        rank = (rank[:, None] * d + np.arange(d)).ravel()
        i, j, source, weights = self._entries(cell.lower, cell.upper)
        i, j = rank[i], rank[j]
        half = int(np.abs(i - j).max())
        blocks = (self._nodes + cell.width) * len(cell.lower) * len(cell.upper) * d * d
        slots = j * (3 * half + 1) + 2 * half + i - j
        fill = scipy.sparse.csc_array((weights, (slots, source)), (len(rank) * (3 * half + 1), blocks))
        position = (len(rank) * np.arange(self._batch)[:, None] + rank).ravel()
        return half, position, np.argsort(position), fill

    def factor(self, blocks: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """From the blocks (lower, upper), a solver for (batch, free nodes, d[, sides]).

        Raises `numpy.linalg.LinAlgError` if the matrix is singular.
        """
        half, position, order, fill = self._band
        band = (fill @ blocks.reshape(self._batch, -1).T).T
        factors, pivots, info = lapack.dgbtrf(band.reshape(self.size, -1).T, half, half, overwrite_ab=True)
        if info:
            raise np.linalg.LinAlgError("singular row")

        def solve(right: np.ndarray) -> np.ndarray:
            ordered = right.reshape(self.size, -1)[order]
            solution, _ = lapack.dgbtrs(factors, half, half, ordered, pivots, overwrite_b=True)
            return solution[position].reshape(right.shape)

        return solve
