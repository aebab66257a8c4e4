"""The Newton matrix of a whole time row, solved as one band matrix at a cost linear in the row's length."""

from collections.abc import Callable

import numpy as np
import torch
from scipy.linalg import lapack
from torch import Tensor

from laden.variational._cell import Cell
from laden.variational._mesh import Mesh


class RowSystem:
    """∂DEL(row i)/∂u(row i + 1) for a batch of trajectories.

    A periodic row gives a cyclic matrix. Numbering its nodes 0, M-1, 1, M-2, … makes it a plain band of
    twice the width, which LAPACK factors with pivoting. The batch is laid along the same diagonal.
    """

    def __init__(self, cell: Cell, mesh: Mesh, components: int, batch: int) -> None:
        free, padding = mesh.free(cell.width), mesh.padding(cell.width).numpy()
        nodes = np.arange(free.stop - free.start)
        rank = nodes
        if mesh.boundary == "periodic":
            rank = np.minimum(2 * nodes, 2 * (len(nodes) - nodes) - 1)
        unknown = np.full(mesh.points, -1)
        unknown[free] = rank
        equation = np.pad(rank, cell.width, constant_values=-1)

        cells = np.arange(len(padding) - cell.width)[:, None]
        place = np.array([x for _, x in cell.offsets])
        row = equation[cells + place[list(cell.lower)]][:, :, None, None, None]
        column = unknown[padding[cells + place[list(cell.upper)]]][:, None, None, :, None]
        component = np.arange(components)
        i, j = row * components + component[:, None, None], column * components + component
        used = np.broadcast_to((row >= 0) & (column >= 0), (i - j).shape)

        self._half = int(np.abs(i - j)[used].max())
        height, length = 3 * self._half + 1, len(nodes) * components
        self._shape = (batch * length, height)
        start = np.arange(batch).reshape(-1, 1, 1, 1, 1, 1) * length
        slot = (start + j) * height + 2 * self._half + i - j
        self._slots = np.where(used, slot, batch * length * height).ravel()  # the extra slot is dropped
        self._position = (start.reshape(-1, 1, 1) + rank[:, None] * components + component).ravel()
        self._order = np.argsort(self._position)

    def factor(self, block: Tensor) -> Callable[[Tensor], Tensor]:
        """From Hessian blocks (batch, cells, lower, d, upper, d), a solver for (batch, free nodes, d).

        Raises `numpy.linalg.LinAlgError` if the matrix is singular.
        """
        size = self._shape[0] * self._shape[1]
        band = np.bincount(self._slots, block.numpy().ravel(), size + 1)[:size].reshape(self._shape).T
        factors, pivots, info = lapack.dgbtrf(band, self._half, self._half, overwrite_ab=True)
        if info:
            raise np.linalg.LinAlgError("singular row")

        def solve(right: Tensor) -> Tensor:
            ordered = right.numpy().ravel()[self._order]
            solution, _ = lapack.dgbtrs(factors, self._half, self._half, ordered, pivots, overwrite_b=True)
            return torch.from_numpy(solution[self._position].reshape(right.shape))

        return solve
