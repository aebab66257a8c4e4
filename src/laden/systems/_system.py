"""A discrete Lagrangian on its mesh, in the array layout that the analyses work in."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from torch import Tensor, nn

from laden._errors import InputError
from laden.lagrangians._exact import Equation
from laden.lagrangians._formula import Formula
from laden.lagrangians._networks import DifferenceNetwork
from laden.lagrangians._series import Series
from laden.systems._data_summary import DataSummary
from laden.systems._verdict import Verdict
from laden.variational._balance import Balance
from laden.variational._cell import Cell
from laden.variational._derivatives import Derivatives, derivatives_of, in_medium
from laden.variational._energy import energy
from laden.variational._laws import Law
from laden.variational._linear import Linearisation, Modes, at_uniform, equilibrium, linear_modes
from laden.variational._mesh import Axis, Mesh
from laden.variational._scheme import Scheme, stencil_residual
from laden.variational._solvability import coupling, solvability
from laden.variational._stepping import Solution, Stepper


@dataclass(frozen=True)
class DiscreteSystem:
    """Fields are real arrays (k, t, *space, c). A known equation has no `summary` of data."""

    lagrangian: nn.Module
    cell: Cell
    mesh: Mesh
    components: int
    order: int = 2
    is_complex: bool = False
    summary: DataSummary | None = None
    balance: Balance = field(default_factory=Balance)
    verdict: Verdict = field(default_factory=Verdict.absent)
    uncertainty: np.ndarray | None = None
    """From noisy data: a root of the covariance of a series' coefficients and, last, the decay."""

    @classmethod
    def known(cls, equation: Equation, mesh: Mesh) -> Self:
        if equation.cell.dimensions != mesh.dimensions:
            raise InputError(
                f"The equation has {equation.cell.dimensions} dimension(s) of space and the mesh "
                f"{mesh.dimensions}; for a plane use a formula with dy, such as equation=membrane."
            )
        balance = Balance(equation._damping * mesh.dt, equation._flux)
        return cls(equation, equation.cell, mesh, equation.components, equation.order, balance=balance)

    @property
    def law(self) -> Law:
        return Law.of(self.order, self.balance.flux)

    @property
    def derivatives(self) -> Derivatives:
        return self.balance.apply(derivatives_of(self.lagrangian), self.cell)

    @property
    def scheme(self) -> Scheme:
        return Scheme(self.derivatives, self.cell, self.mesh)

    @property
    def scale(self) -> float:
        """The size of a typical field."""
        return float(self.summary.spread.max()) if self.summary else 1.0

    @property
    def analysed(self) -> "DiscreteSystem":
        """The system whose small waves and travelling waves are this one's."""
        return self

    @property
    def stencil(self) -> "DiscreteSystem":
        """The system whose L_d steps this one's rows, or stands in where they are stepped otherwise."""
        return self

    @property
    def kind(self) -> str:
        """What predicts: "formula", "series" or "network"."""
        if isinstance(self.lagrangian, Series):
            return "network" if self.lagrangian.network else "series"
        return "formula" if isinstance(self.lagrangian, Equation) and not self.summary else "network"

    def require_uniform(self, what: str) -> None:
        if in_medium(self.lagrangian):
            raise InputError(
                f"{what} assumes a uniform medium, and this model's coefficients vary with x; see equation() "
                "for them, or fit with medium=false."
            )

    def on(self, shape: Sequence[int]) -> Self:
        """L_d is local, so it serves any number of points, unless it holds a medium."""
        if tuple(shape) == self.mesh.shape:
            return self
        if isinstance(self.lagrangian, Series) and self.lagrangian.in_medium and shape[0] != self.mesh.points:
            raise InputError(
                f"The rows have {shape[0]} points, but this model's medium is tied to its own "
                f"{self.mesh.points}; pass rows on that grid."
            )
        return replace(self, mesh=self.mesh.resized(shape))

    def on_ring(self) -> Self:
        """Without damping, on a periodic mesh as long as its own."""
        self.require_uniform("A travelling wave")
        axes = tuple(Axis(axis.step, round(axis.length / axis.step)) for axis in self.mesh.axes)
        return replace(self, mesh=Mesh(self.mesh.dt, axes), balance=replace(self.balance, decay=0.0))

    def summarised(self, summary: DataSummary) -> Self:
        return replace(self, summary=summary)

    def stepper(self, like: np.ndarray) -> Stepper:
        return Stepper(self.scheme, like, self.scale)

    def running(self, u1: np.ndarray, given: np.ndarray | None) -> "DiscreteSystem":
        """The system that steps from this row, with these values at the held nodes."""
        return self

    def propagate(
        self, u0: np.ndarray, u1: np.ndarray, steps: int, given: np.ndarray | None = None, rho: bool = False
    ) -> Solution:
        """Held nodes follow `given` (k, steps + 1, *space, d), or stay as they are in `u1`.

        At first order in time the field fixes its own momentum. A wide cell takes that, because one from two
        rows of another solver would excite the modes that alternate from row to row.
        """
        stepper = self.stepper(u0)
        alone = self.order == 1 and self.cell.width > 1 and self.balance == Balance()
        return stepper.propagate(u0, u1, steps, given, rho, stepper.momentum(u1, 0 * u1) if alone else None)

    def follow(self, u: np.ndarray) -> Solution:
        """Predict the whole of u from its first two rows and its held nodes."""
        return self.on(u.shape[2:-1]).propagate(u[:, 0], u[:, 1], u.shape[1] - 1, u)

    def first_step(self, u0: np.ndarray, velocity: np.ndarray | None) -> np.ndarray:
        """A wide cell is more accurate than its momentum, so u¹ is mended until the rows' slope is right."""
        stepper = self.stepper(u0)
        u1 = stepper.first_step(u0, velocity if self.order == 2 else None, self.balance.flux)
        best, least = u1, np.inf
        if velocity is None or self.order == 1 or self.cell.width == 1:
            return u1
        for _ in range(5):
            if not (solution := stepper.propagate(u0, u1, 6)).converged:
                break
            slope = sum((-1) ** n / n * np.diff(solution.u, n, 1)[:, 0] for n in range(1, 7))
            if not (size := np.abs(miss := slope + self.mesh.dt * velocity).max()) < least / 2:
                break
            best, least, u1 = u1, size, u1 + miss
        return best

    def sigma(self, cells: Tensor) -> Tensor:
        return solvability(self.cell, coupling(self.derivatives, self.cell, cells))

    def correction(self, stencils: Tensor) -> Tensor:
        """DEL/σ (N, d): the size of the Newton correction, in units of u."""
        return stencil_residual(self.derivatives, stencils) / self.sigma(stencils[:, 0])[:, None]

    def modes(self, wavenumbers: np.ndarray, state: np.ndarray | None = None) -> Modes:
        about = self.rest if state is None else state
        return linear_modes(self.derivatives, self.cell, self.mesh, about, wavenumbers)

    def exponents(self) -> Callable[[np.ndarray], np.ndarray]:
        """From phases (K, dimensions) to -iωΔt (K, modes) of the small waves about the state of rest."""
        linear = Linearisation(self.derivatives, self.cell, self.rest)
        return lambda phases: np.log(linear.multipliers(phases) + 1e-300)

    @cached_property
    def rest(self) -> np.ndarray:
        """The uniform solution nearest the data's mean, a stable one if there is one; else that mean."""
        if self.summary is None:
            mean = np.zeros(self.components)
            low, high = mean - np.pi, mean + np.pi
        else:
            mean, (low, high) = self.summary.mean, self.summary.bounds[:, 0]
        if self.balance.flux:  # every uniform state is a solution
            return mean
        starts, derivatives = (mean, (mean + low) / 2, (mean + high) / 2), self.derivatives
        found = (equilibrium(derivatives, self.cell, start, self.scale) for start in starts)
        slack = (high - low) / 10
        states = [u for u in found if u is not None and ((low - slack <= u) & (u <= high + slack)).all()]

        def rank(state: np.ndarray) -> tuple[bool, float]:
            modes = linear_modes(derivatives, self.cell, self.mesh, state, np.zeros(self.mesh.dimensions))
            return modes.omega.imag.max() * self.mesh.dt > 1e-3, float(np.linalg.norm(state - mean))

        return min(states, key=rank, default=mean)

    @cached_property
    def inertia(self) -> float:
        """The free factor of L_d: its multiple of ½u_t², or of u[1]·u_t[0] - u[0]·u_t[1] at first order."""
        hessian = at_uniform(derivatives_of(self.lagrangian), self.cell, self.rest)[1]
        if self.balance.flux:  # the multiple of ½ φ_x φ_t, with the sign that makes ½u_x² an energy
            half = self.cell.times - 0.5
            return float(self.mesh.dt / self.mesh.dx * half @ hessian[:, 0, :, 0] @ half)
        matrix = hessian[list(self.cell.lower)][:, :, list(self.cell.upper)].sum((0, 2))
        if self.order == 1:
            row = (matrix.T - matrix)[0]
            return float(self.mesh.dt * row[np.abs(row).argmax()] / 2)
        return float(-(self.mesh.dt**2) * matrix[0, 0])

    def energy(self, u: np.ndarray) -> np.ndarray:
        plain = Scheme(derivatives_of(self.lagrangian), self.cell, self.mesh)
        return energy(plain, u, self.rest, self.balance.flux) / self.inertia

    def force(self, states: np.ndarray) -> np.ndarray:
        """V′(u) at uniform states (N, d): minus the acceleration of a field at rest there.

        At first order in time it is the gradient of the Hamiltonian density instead.
        """
        cell, derivatives, forces = self.cell, derivatives_of(self.lagrangian), []
        for state in states:
            gradient, hessian = at_uniform(derivatives, cell, state.copy())
            if self.order == 1:
                forces.append(-gradient.sum(0) / self.inertia)
            else:
                matrix = hessian[list(cell.lower)][:, :, list(cell.upper)].sum((0, 2))
                forces.append(np.linalg.pinv((matrix + matrix.T) / 2) @ gradient.sum(0) / self.mesh.dt**2)
        return np.array(forces)

    def excess(self, u: np.ndarray) -> str:
        """How u leaves the range of the training data; empty if it does not."""
        if self.summary is None:
            return ""
        seen = np.full(1 + self.mesh.dimensions, not isinstance(self.lagrangian, Series | Formula))
        if isinstance(self.lagrangian, DifferenceNetwork):
            seen = self.lagrangian.mask.reshape(self.cell.size, -1)[1:3, 0].numpy() > 0
        return self.summary.excess(u, seen, (self.mesh.dt, *self.mesh.steps))
