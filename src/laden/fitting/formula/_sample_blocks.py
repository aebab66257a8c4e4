"""Blocks of nodes that are cut from the recordings, and the smooth windows that average over them.

A residual is evaluated at every node of a block. Its mean under one window is one sample of a regression.
Every array of sizes here has an entry for time, and then one for each axis of space.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from laden.grid._mesh import apply_along_axis
from laden.grid._tiles import averaging

# All blocks together have about so many nodes, which bounds the cost of each term's column.
_NODE_BUDGET = 30_000
# Large windows give few samples from those nodes. So the budget is multiplied by a window's nodes over this
# number, if that is more than 1.
_WINDOW_NODES_PER_BUDGET = 60
# So many blocks are taken however large they are, so that the samples come from more than one time.
_LEAST_BLOCKS = 4

# Windows lie a third of their size apart, so those with fewer nodes than this lie only one or two apart.
# Every second one of those is dropped to save samples, along any axis that has enough nodes to spare them.
_SMALL_WINDOW = 8
_MOST_NODES_WITH_ALL_WINDOWS = 12


class _BlockStart(NamedTuple):
    """The recording from which a block is cut, and the first of its rows."""

    recording: int
    row: int


def _possible_starts(
    recordings: Sequence[np.ndarray], row_shape: tuple[int, ...], rows: int, stride: int
) -> list[_BlockStart]:
    """Return the starts, `stride` apart, of runs of so many rows in the recordings with this row shape."""
    starts: list[_BlockStart] = []
    for number, u in enumerate(recordings):
        if u.shape[1:] == row_shape:
            starts += [_BlockStart(number, row) for row in range(0, len(u) - rows + 1, stride)]
    return starts


def _window_matrix(nodes: int, window: int) -> np.ndarray:
    """Return the weights (windows, nodes) of the smooth windows along one axis of a block."""
    matrix = averaging([nodes], [window]).T
    # A window of one node is asked for to tell each node from the next.
    if 1 < window < _SMALL_WINDOW and nodes > _MOST_NODES_WITH_ALL_WINDOWS:
        return matrix[::2]
    return matrix


class SampleBlocks:
    """Blocks of equal size that are spread evenly over the time of all recordings, at random places in space.

    A block is cut from a strip: a run of whole rows, with the margins in time that differences need. The
    blocks depend on the shapes of the recordings alone, and come in the order of time.

    Args:
        recordings: Arrays (T, *space, d).
        shape: The usual shape of a recording. Those with other rows are left out.
        margins: The nodes at each end of each axis that no block may hold.
        window: The nodes along each axis over which a sample averages, if there is room for so many.
        widest: The nodes of a block along an axis of space, unless two windows need more or the room is less.

    Attributes:
        crops: For each block, the slices along time and space that cut it from its strip.
    """

    def __init__(
        self,
        recordings: Sequence[np.ndarray],
        shape: np.ndarray,
        margins: np.ndarray,
        window: Sequence[int],
        widest: int,
    ) -> None:
        room = shape[:-1] - 2 * margins
        # A window takes at most two thirds of the room, so that several windows fit along each axis.
        window_sizes = np.minimum(window, np.maximum(room * 2 // 3, 1))
        # A block is about two windows long in time, so that many blocks spread over the recordings.
        wanted_sizes = [2 * window_sizes[0] + 2, *np.maximum(2 * window_sizes[1:], widest)]
        block_sizes = np.minimum(room, wanted_sizes)
        self._strip_rows = block_sizes[0] + 2 * margins[0]

        # Blocks overlap in time by at most about a half.
        stride = max(block_sizes[0] // 2, 1)
        starts = _possible_starts(recordings, tuple(shape[1:]), self._strip_rows, stride)
        node_budget = _NODE_BUDGET * max(window_sizes.prod() // _WINDOW_NODES_PER_BUDGET, 1)
        count = min(len(starts), max(node_budget // block_sizes.prod(), _LEAST_BLOCKS))
        self._starts = [starts[index] for index in np.linspace(0, len(starts) - 1, count).astype(int)]

        # The seed is fixed, so that a disturbed copy of the recordings gets the same blocks.
        shifts = np.random.default_rng(0).random((count, len(room))) * (room - block_sizes + 1)
        # In time, a block already fills its strip between the margins.
        shifts[:, 0] = 0
        self.crops = [
            tuple(slice(first, first + size) for first, size in zip(corner, block_sizes, strict=True))
            for corner in margins + shifts.astype(int)
        ]
        self._shape = (count, *block_sizes)
        self._window_matrices = [
            _window_matrix(nodes, size) for nodes, size in zip(block_sizes, window_sizes, strict=True)
        ]

    def strips_of(self, arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Return the rows of each block's strip, from one array (T, ...) for each recording."""
        return [arrays[number][row : row + self._strip_rows] for number, row in self._starts]

    def on_blocks(self, values: np.ndarray) -> np.ndarray:
        """Return a function of space, given at all nodes, on the blocks as (blocks, 1, *space)."""
        return np.array([values[crop[1:]] for crop in self.crops])[:, None]

    def window_means(self, quantities: Iterable[Any]) -> np.ndarray:
        """Return the means (samples, quantities) of quantities that broadcast to (blocks, rows, *space)."""
        values = np.stack([np.broadcast_to(quantity, self._shape) for quantity in quantities])
        # The first two axes are those of the quantities and of the blocks.
        for axis, matrix in enumerate(self._window_matrices, 2):
            values = apply_along_axis(matrix, values, axis)
        return values.reshape(len(values), -1).T
