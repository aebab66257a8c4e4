"""Everything that defines a discrete field theory, in the tensor layout that the analyses work in."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor, nn

from laden.lagrangians._networks import DifferenceNetwork
from laden.theory._experience import Experience
from laden.variational._cell import Cell
from laden.variational._derivatives import Derivatives, derivatives_of
from laden.variational._energy import energy
from laden.variational._linear import Modes, at_uniform, equilibrium, linear_modes
from laden.variational._mesh import Mesh
from laden.variational._residual import stencil_residual
from laden.variational._solvability import coupling, solvability
from laden.variational._stepping import Solution, Stepper


@dataclass(frozen=True)
class Model:
    """Fields are real arrays (k, t, x, c). A known equation has no `experience`."""

    lagrangian: nn.Module
    cell: Cell
    mesh: Mesh
    components: int
    order: int = 2
    is_complex: bool = False
    experience: Experience | None = None

    @property
    def derivatives(self) -> Derivatives:
        return derivatives_of(self.lagrangian)

    @property
    def scale(self) -> float:
        """The size of a typical field."""
        return float(self.experience.spread.max()) if self.experience else 1.0

    def on(self, points: int, boundary: str | None = None) -> "Model":
        """L_d is local, so it serves any number of points and any ends."""
        return replace(self, mesh=replace(self.mesh, points=points, boundary=boundary or self.mesh.boundary))

    def stepper(self, like: Tensor) -> Stepper:
        return Stepper(self.derivatives, self.cell, self.mesh, like, self.scale)

    def follow(self, u: np.ndarray, rho: bool = False) -> Solution:
        """Predict the whole of u from its first two rows and, between Dirichlet ends, its end values."""
        field, width = torch.from_numpy(u), self.cell.width
        ends = torch.cat([field[:, :, :width], field[:, :, -width:]], 2)
        stepper = self.on(u.shape[2]).stepper(field[:, 0])
        return stepper.propagate(field[:, 0], field[:, 1], u.shape[1] - 1, ends, rho)

    def sigma(self, cells: Tensor) -> Tensor:
        return solvability(self.cell, coupling(self.derivatives, self.cell, cells))

    def correction(self, stencils: Tensor) -> Tensor:
        """DEL/σ (N, d): the size of the Newton correction, in units of u."""
        return stencil_residual(self.derivatives, stencils) / self.sigma(stencils[:, 0])[:, None]

    def modes(self, wavenumbers: np.ndarray, state: np.ndarray | None = None) -> Modes:
        about = self.rest if state is None else state
        return linear_modes(self.derivatives, self.cell, self.mesh, about, wavenumbers)

    @cached_property
    def rest(self) -> np.ndarray:
        """The uniform solution nearest the data's mean, a stable one if there is one; else that mean."""
        if self.experience is None:
            mean = np.zeros(self.components)
            low, high = mean - np.pi, mean + np.pi
        else:
            mean, (low, high) = self.experience.mean, self.experience.bounds[:, 0]
        starts = mean, (mean + low) / 2, (mean + high) / 2
        found = (equilibrium(self.derivatives, self.cell, start, self.scale) for start in starts)
        slack = (high - low) / 10
        states = [u for u in found if u is not None and ((low - slack <= u) & (u <= high + slack)).all()]

        def rank(state: np.ndarray) -> tuple[bool, float]:
            growth = self.modes(np.zeros(1), state).omega.imag.max() * self.mesh.dt
            return growth > 1e-3, float(np.linalg.norm(state - mean))

        return min(states, key=rank, default=mean)

    @cached_property
    def inertia(self) -> float:
        """The free factor of L_d: its multiple of ½u_t², or of u[1]·u_t[0] - u[0]·u_t[1] at first order."""
        hessian = at_uniform(self.derivatives, self.cell, self.rest)[1]
        matrix = hessian[list(self.cell.lower)][:, :, list(self.cell.upper)].sum((0, 2))
        if self.order == 1:
            row = (matrix.T - matrix)[0]
            return float(self.mesh.dt * row[np.abs(row).argmax()] / 2)
        return float(-(self.mesh.dt**2) * matrix[0, 0])

    def energy(self, u: np.ndarray) -> np.ndarray:
        rest = torch.from_numpy(self.rest)
        return energy(self.lagrangian, self.cell, self.mesh, torch.from_numpy(u), rest).numpy() / self.inertia

    def excess(self, u: np.ndarray) -> str:
        """How u leaves the range of the training data; empty if it does not."""
        if self.experience is None:
            return ""
        seen = np.ones(3, bool)
        if isinstance(self.lagrangian, DifferenceNetwork):
            seen = self.lagrangian.mask.reshape(self.cell.size, -1)[:3, 0].numpy() > 0
        return self.experience.excess(u, seen, (self.mesh.dt, self.mesh.dx))
