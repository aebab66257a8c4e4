"""A uniform mesh and the rule at its ends."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from laden._checks import choice, number, whole

# How numpy.pad supplies the points beyond an end. Mirroring is used for Neumann ends, not the action's
# natural boundary condition, because that one changes with the gauge of L_d.
_GHOSTS = {"periodic": "wrap", "dirichlet": None, "neumann": "reflect", "neumann_staggered": "symmetric"}
BOUNDARIES = tuple(_GHOSTS)
MIN_POINTS = 4


@dataclass(frozen=True)
class Mesh:
    """`points` nodes, `dx` apart, in time rows `dt` apart. A periodic row does not repeat its first node."""

    dt: float
    dx: float
    points: int
    boundary: str = "periodic"

    def __post_init__(self) -> None:
        object.__setattr__(self, "dt", number("dt", self.dt))
        object.__setattr__(self, "dx", number("dx", self.dx))
        object.__setattr__(self, "points", whole("The number of points in space", self.points, MIN_POINTS))
        object.__setattr__(self, "boundary", choice("boundary", self.boundary, BOUNDARIES))

    @property
    def length(self) -> float:
        ends_on_nodes = self.boundary in ("dirichlet", "neumann")
        return (self.points - ends_on_nodes) * self.dx

    @property
    def x(self) -> np.ndarray:
        return (np.arange(self.points) + 0.5 * (self.boundary == "neumann_staggered")) * self.dx

    @property
    def wavenumbers(self) -> np.ndarray:
        """The wavenumbers of the modes that a row can hold."""
        if self.boundary == "periodic":
            return 2 * math.pi / self.length * np.arange(self.points // 2 + 1)
        modes = np.arange(self.points)
        return math.pi / self.length * (modes[1:-1] if self.boundary == "dirichlet" else modes)

    def free(self, width: int) -> slice:
        """The nodes at which an Euler–Lagrange equation holds, for cells of this width."""
        held = width if self.boundary == "dirichlet" else 0
        return slice(held, self.points - held)

    def padding(self, width: int) -> Tensor:
        """Node numbers of a row extended so that each free node has `width` neighbours on both sides."""
        nodes, mode = np.arange(self.points), _GHOSTS[self.boundary]
        return torch.from_numpy(np.pad(nodes, width, mode) if mode else nodes)  # type: ignore[call-overload]
