"""Batches of stencils drawn from trajectories of any sizes, without ever listing them all."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from laden.variational._cell import Cell

_COVER_POOL = 100_000
_MOST_CELLS = 6000
_WINDOW_STRIDE = 2
_TILE = (8, 16)
"""Windows are drawn in tiles of this many, in time and space, so that they share their stencils."""


@dataclass
class Batch:
    """Stencils from `Cell.around`, and for the weak residual the matrix that averages them over windows."""

    stencils: Tensor
    windows: scipy.sparse.csr_array | None = None

    @property
    def cells(self) -> Tensor:
        """The cells that ℓ_reg is taken on: one per stencil or, of a large batch, an even sample."""
        return self.stencils[:: -(-len(self.stencils) // _MOST_CELLS), 0]

    def average(self, values: Tensor) -> Tensor:
        """Turn values per stencil into values per residual."""
        if self.windows is None:
            return values
        return torch.from_numpy(self.windows @ values.reshape(len(values), -1).numpy()).reshape(
            -1, *values.shape[1:]
        )


def _bump(size: int) -> np.ndarray:
    weights = (1 - np.linspace(-1, 1, size + 2)[1:-1] ** 2) ** 3
    return weights / weights.sum()


class Sampler:
    """Numbers the residuals of trajectories (T, X, d): one per window of nodes, (1, 1) being pointwise.

    Ends that are not periodic are left out, so a fit does not depend on how a solver treated them.
    """

    def __init__(
        self, trajectories: Sequence[np.ndarray], cell: Cell, periodic: bool, window: tuple[int, int] = (1, 1)
    ) -> None:
        self.cell = cell
        self.values = torch.from_numpy(np.concatenate([u.reshape(-1, u.shape[-1]) for u in trajectories]))
        self._shapes = np.array([u.shape[:2] for u in trajectories])
        self._starts = np.cumsum([0, *self._shapes.prod(1)])
        self._margin = np.array([1, 0 if periodic else cell.width])
        inner = self._shapes - 2 * self._margin
        self.window = np.minimum(window, inner.max(0))
        self.pointwise = bool((self.window == 1).all())
        self._stride = np.minimum(self.window, _WINDOW_STRIDE)
        places = inner - (self.window - 1) * [1, not periodic]
        self._lattice = np.maximum(-(-places // self._stride), 0)
        self._firsts = np.cumsum([0, *self._lattice.prod(1)])

    def __len__(self) -> int:
        return int(self._firsts[-1])

    def _locate(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        k = np.searchsorted(self._firsts, numbers, "right") - 1
        i, j = np.divmod(numbers - self._firsts[k], self._lattice[k, 1])
        return k, i, j

    def _block(self, k: np.ndarray, t: np.ndarray, x: np.ndarray, size: Sequence[int]) -> np.ndarray:
        """Positions in `values` of the blocks of nodes that begin at (t, x) in trajectory k."""
        k, t, x = (index[:, None, None] for index in (k, t, x))
        points = self._shapes[k, 1]
        return (
            self._starts[k] + (t + np.arange(size[0])[:, None]) * points + (x + np.arange(size[1])) % points
        )

    def patches(self, numbers: np.ndarray) -> tuple[Tensor, scipy.sparse.csr_array | None]:
        """The patches (N, 3, 2·width + 1, d) around the nodes of these windows, and the averaging matrix."""
        k, i, j = self._locate(numbers)
        t, x = (np.stack([i, j], 1) * self._stride + self._margin).T
        nodes = self._block(k, t, x, list(self.window))
        nodes, windows = nodes.ravel(), None
        if not self.pointwise:
            nodes, columns = np.unique(nodes, return_inverse=True)
            weights = np.outer(*map(_bump, self.window)).ravel()
            bounds = np.arange(len(numbers) + 1) * len(weights)
            windows = scipy.sparse.csr_array((np.tile(weights, len(numbers)), columns, bounds))
        k = np.searchsorted(self._starts, nodes, "right") - 1
        t, x = np.divmod(nodes - self._starts[k], self._shapes[k, 1])
        width = self.cell.width
        return self.values[self._block(k, t - 1, x - width, (3, 2 * width + 1))], windows

    def take(self, numbers: np.ndarray) -> Batch:
        patches, windows = self.patches(numbers)
        return Batch(self.cell.around(patches), windows)

    def choose(self, size: int, random: np.random.Generator) -> np.ndarray:
        """The numbers of up to `size` residuals, at random."""
        if size >= len(self):
            return np.arange(len(self))
        if self.pointwise:
            return np.sort(random.choice(len(self), size, replace=False))
        k, i, j = self._locate(np.arange(len(self)))
        tiles = (k, i // _TILE[0], j // _TILE[1])
        tile = np.ravel_multi_index(tiles, [index.max() + 1 for index in tiles])
        return np.argsort(random.permutation(tile.max() + 1)[tile], kind="stable")[:size]

    def draw(self, size: int, random: np.random.Generator) -> Batch:
        return self.take(self.choose(size, random))

    def cover(self, size: int, random: np.random.Generator) -> np.ndarray:
        """The numbers of up to `size` residuals spread evenly over the states that the data visits.

        A random batch holds few of the rare states, and a network fitted to it strays there.
        """
        numbers = random.permutation(self.choose(_COVER_POOL, random))
        cells = self.take(numbers).stencils[:, 0, :3].numpy()
        states = np.concatenate([cells[:, 0], cells[:, 1] - cells[:, 0], cells[:, 2] - cells[:, 0]], 1)
        states = (states - states.mean(0)) / np.maximum(states.std(0), 1e-300)
        keys, side = random.integers(1, 2**40, states.shape[1]), 0.25
        while True:
            firsts = np.unique(np.round(states / side).astype(np.int64) @ keys, return_index=True)[1]
            if len(firsts) <= max(size, 1):
                return numbers[firsts]
            side *= 1.2

    def sweep(self, size: int) -> Iterator[Batch]:
        """Every residual once, in order."""
        for first in range(0, len(self), size):
            yield self.take(np.arange(first, min(first + size, len(self))))
