"""The mesh points on which one term of the discrete action depends."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from laden._checks import choice
from laden._errors import InputError


@dataclass(frozen=True)
class Cell:
    """A tuple of (time, space) offsets. A Lagrangian maps a cell's values (..., n, d) to (...)."""

    offsets: tuple[tuple[int, int], ...]

    def __post_init__(self) -> None:
        spans_two_rows = {t for t, _ in self.offsets} == {0, 1}
        distinct = len(set(self.offsets)) == len(self.offsets)
        if not (spans_two_rows and distinct and self.offsets[0] == (0, 0) and self.width >= 1) or any(
            x < 0 for _, x in self.offsets
        ):
            raise InputError(
                f"The cell {self.offsets} cannot be stepped; start it at (0, 0) and give it distinct "
                "points in the time rows 0 and 1, at space offsets from 0 to at least 1."
            )

    @property
    def size(self) -> int:
        return len(self.offsets)

    @cached_property
    def width(self) -> int:
        return max(x for _, x in self.offsets)

    @cached_property
    def lower(self) -> tuple[int, ...]:
        """The vertices in the earlier time row."""
        return tuple(s for s, (t, _) in enumerate(self.offsets) if t == 0)

    @cached_property
    def upper(self) -> tuple[int, ...]:
        """The vertices in the later time row."""
        return tuple(s for s, (t, _) in enumerate(self.offsets) if t == 1)

    @property
    def name(self) -> str:
        return next((name for name, cell in CELLS.items() if cell == self), "custom")

    def between(self, earlier: Tensor, later: Tensor) -> Tensor:
        """All cells between two rows (..., X, d), as (..., X - width, n, d)."""
        count = earlier.shape[-2] - self.width
        return torch.stack([(later if t else earlier)[..., x : x + count, :] for t, x in self.offsets], -2)

    def collect(self, gradient: Tensor, vertices: tuple[int, ...]) -> Tensor:
        """Add the given vertices' entries of (..., cells, n, d) at the nodes that all their cells reach."""
        count = gradient.shape[-3] - self.width
        parts = [gradient.narrow(-3, self.width - self.offsets[s][1], count)[..., s, :] for s in vertices]
        return sum(parts[1:], parts[0])

    def around(self, patch: Tensor) -> Tensor:
        """The n cells that hold the centre of a patch (..., 3, 2·width + 1, d), as (..., n, n, d).

        The centre is vertex s of cell s.
        """
        t, x = torch.tensor(self.offsets).T
        return patch[..., 1 + t - t[:, None], self.width + x - x[:, None], :]


TRIANGLE = Cell(((0, 0), (1, 0), (0, 1)))
BOX = Cell(((0, 0), (1, 0), (0, 1), (1, 1)))
CELLS = {"triangle": TRIANGLE, "box": BOX}


def named_cell(name: str) -> Cell:
    return CELLS[choice("cell", name, CELLS)]
