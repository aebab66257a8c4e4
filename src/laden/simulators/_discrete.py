"""A discrete Lagrangian on its mesh, which is what predictions and analyses work with.

A `DiscreteSystem` joins an L_d to all else that its equations DEL = 0 need: the cell, the mesh and its ends,
any damping, and any learned ends, losses and drives. The solvers do the numerical work, and the system hands
them these parts. A system is immutable, so a method that changes something returns a new one.

Fields are real arrays (k, t, *space, d) of k trajectories, t rows and d components. One row is
(k, *space, d), the field at one time. The held nodes are those whose values a boundary condition prescribes,
and all others are free. A drive is a force shape(x)·f(t), whose signal f is a measured input.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from torch import Tensor, nn

from laden._errors import InputError
from laden.grid._cell import Cell
from laden.grid._ends import End
from laden.grid._laws import Law
from laden.grid._mesh import Axis, Mesh
from laden.grid._row_modes import RowModes
from laden.lagrangians._density_formula import DensityFormula
from laden.lagrangians._exact import Equation
from laden.lagrangians._formula import Formula
from laden.lagrangians._series import Series
from laden.lagrangians._wrapping import wrap_network
from laden.simulators._data_summary import RANGE_MARGINS, DataSummary
from laden.simulators._first_step import match_velocity
from laden.simulators._range import quadratic_margins
from laden.simulators._state_of_rest import kinetic_factor, nearest_equilibrium, restoring_acceleration
from laden.simulators._verdict import Verdict
from laden.solvers.stencil._added_terms import (
    AddedTerms,
    EndDerivatives,
    LossyDerivatives,
    loss_filters,
    signals,
)
from laden.solvers.stencil._balance import Balance
from laden.solvers.stencil._derivatives import Derivatives, in_medium
from laden.solvers.stencil._energy import energy
from laden.solvers.stencil._linear import Linearisation, Modes, derivatives_at_uniform_state, linear_modes
from laden.solvers.stencil._plane_tangent import PlaneTangent
from laden.solvers.stencil._scheme import Scheme, stencil_residual
from laden.solvers.stencil._solution import Solution
from laden.solvers.stencil._solvability import coupling_block, solvability
from laden.solvers.stencil._stepping import Stepper
from laden.solvers.stencil._tangent import LineTangent, Tangent
from laden.solvers.stencil._traced import derivatives_of

FIRST_STEP_ROWS = 8
"""The number of rows of the inputs that a first step may look at.

A stencil predicts seven rows to match its velocity, and a formula's spline of the inputs needs eight.
"""

# A complex field is taken to rest at zero if its state of rest lies within this share of its size. The share
# is so large because a cubic force fixes its root only loosely.
_NEAR_ORIGIN = 0.1

# A step multiplies a small wave by z = exp(-iωΔt). This is added to z before its logarithm is taken, since z
# may be zero.
_LEAST_MULTIPLIER = 1e-300


class EnergyExchanges(NamedTuple):
    """The energy (k, t - 2) that enters and leaves a field at each inner row."""

    work: np.ndarray
    lost: np.ndarray


@dataclass(frozen=True)
class DiscreteSystem:
    """An L_d on its mesh, stepped by its discrete Euler–Lagrange equations."""

    lagrangian: nn.Module
    cell: Cell
    mesh: Mesh
    components: int
    order: int = 2
    """The order in time of the equation, 1 or 2."""
    is_complex: bool = False
    """Whether the components are the real and imaginary parts of complex fields."""
    summary: DataSummary | None = None
    """What is kept of the training data. A known equation has none."""
    balance: Balance = field(default_factory=Balance)
    """How L_d's derivatives enter the equations: as they are, damped, or as a flux."""
    verdict: Verdict = field(default_factory=Verdict.absent)
    uncertainty: np.ndarray | None = None
    """After a fit to noisy data, a square root of the covariance of what was fitted.

    That is a series' coefficients, the decay and, if they are uncertain, the parameters of ends, losses and
    drives.
    """
    added_terms: AddedTerms = field(default_factory=AddedTerms)
    """The learned ends, losses and drives."""
    inputs: np.ndarray | None = None
    """The m signals (k, t, m) of the drives, from the first row of a prediction on. None means all zero."""
    borrowed_rest: np.ndarray | None = None
    """The state of rest of the `ContinuousSystem` that this system discretises, if it discretises one."""
    family: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """The recorded values of each parameter of a family, until one of its members is chosen."""

    @classmethod
    def known(cls, equation: Equation, mesh: Mesh) -> Self:
        """Return the system of a known equation's L_d on this mesh."""
        if equation._has_added_terms or mesh.has_learned_ends:
            raise InputError(
                "An L_d has no learned ends, dissipation or drives; give them to a formula, and solve its "
                "continuous equation with data=accurate or accurate=True."
            )
        return cls._of_equation(equation, mesh)

    @classmethod
    def _of_equation(cls, equation: Equation, mesh: Mesh) -> Self:
        """Return the system of a known equation, without asking whether it can hold the equation's ends."""
        if equation.cell.dimensions != mesh.dimensions:
            raise InputError(
                f"The equation has {equation.cell.dimensions} dimension(s) of space and the mesh "
                f"{mesh.dimensions}; for a plane use a formula with dy, such as equation=membrane."
            )
        decay = equation._damping * mesh.dt
        balance = Balance(decay, equation._is_flux)
        return cls(equation, equation.cell, mesh, equation.components, equation.order, balance=balance)

    # What kind of system this is

    @property
    def law(self) -> Law:
        return Law.of(self.order, self.balance.flux)

    @property
    def kind(self) -> str:
        """What makes the predictions: "formula", "series" or "network"."""
        if isinstance(self.lagrangian, Series) and self.lagrangian.network is None:
            return "series"
        if isinstance(self.lagrangian, Equation) and self.summary is None:
            return "formula"
        return "network"

    @property
    def is_neural_density(self) -> bool:
        """Whether the Lagrangian is a continuous density with a network in it."""
        return isinstance(self.lagrangian, DensityFormula)

    @property
    def gain(self) -> float:
        """The factor that training has put on a series, and so on its ends, losses and drives."""
        if isinstance(self.lagrangian, Series):
            return float(self.lagrangian.gain)
        return 1.0

    @property
    def scale(self) -> float:
        """The size of a typical field."""
        if self.summary is None:
            return 1.0
        return float(self.summary.spread.max())

    @property
    def input_count(self) -> int:
        """The number of measured signals that the system takes."""
        return self.added_terms.input_count

    @property
    def loses(self) -> bool:
        """Whether the inner nodes lose energy."""
        return bool(self.balance.decay) or self.added_terms.losses is not None

    @property
    def exchanges_energy(self) -> bool:
        """Whether energy can enter or leave, through losses, absorbing ends or drives."""
        # The forms of an end are its mass, its stiffness and its loss.
        has_absorbing_end = any(term.forms[2].any() for term in self.added_terms.ends if term is not None)
        return self.loses or has_absorbing_end or bool(self.input_count)

    @property
    def damping(self) -> float:
        """The rate γ in u_tt + γ u_t, which is the loss of a uniform motion in the mean over x."""
        decay_rate = self.balance.decay / self.mesh.dt
        if self.added_terms.losses is None:
            return decay_rate
        # A filter responds to a uniform motion with the sum of its weights. The first component is taken.
        responses = loss_filters(self.cell.width).sum(1)
        uniform_loss = self.added_terms.losses[..., 0].mean(0) @ responses**2
        return decay_rate + float(self.gain * uniform_loss * self.mesh.dt / self.inertia)

    def require_uniform(self, what: str) -> None:
        """Raise an `InputError` if a coefficient varies in space. `what` names the thing that forbids it."""
        if in_medium(self.lagrangian) or self.added_terms.losses_vary:
            raise InputError(
                f"{what} assumes a uniform medium, and this model's coefficients vary in space; see "
                "equation() for them, or fit with medium=false."
            )

    # Changed copies

    def summarised(self, summary: DataSummary) -> Self:
        """Return the system with this summary of its training data."""
        return replace(self, summary=summary)

    def driven(self, inputs: np.ndarray | None) -> Self:
        """Return the system with these signals (k, t, m) on its drives. One without drives ignores them."""
        if inputs is None or not self.input_count:
            return self
        return replace(self, inputs=inputs)

    def at(self, values: Mapping[str, float]) -> Self:
        """Return the member of a family that has these parameters. An L_d that takes none stays the same."""
        if not values:
            return self
        lagrangian = self.lagrangian
        member_at = getattr(lagrangian, "_at", None)
        if member_at is not None:
            lagrangian = member_at(values)
        return replace(self, lagrangian=lagrangian, family={})

    def with_network(self, network: nn.Module) -> Self:
        """Return the system with this network for its L_d. The network of a family takes its parameters."""
        return replace(self, lagrangian=wrap_network(network, self.lagrangian, self.components, self.family))

    def on_shape(self, shape: Sequence[int]) -> Self:
        """Return the system on a mesh with this many points along each axis.

        L_d is local, so it serves any number of points. A medium or a drive is tied to its own nodes.
        """
        if tuple(shape) == self.mesh.shape:
            return self
        has_profiles = isinstance(self.lagrangian, Series) and self.lagrangian.in_medium
        if has_profiles or self.added_terms.losses_vary or self.input_count:
            self._refuse_shape(shape, "drive" if self.input_count else "medium")
        return replace(self, mesh=self.mesh.resized(shape))

    def _refuse_shape(self, shape: Sequence[int], tied_part: str) -> None:
        raise InputError(
            f"The rows have {_shape_in_words(shape)} points, but this model's {tied_part} is tied to its "
            f"own {_shape_in_words(self.mesh.shape)}; pass rows on that grid."
        )

    def on_ring(self, keeps_losses: bool = False) -> Self:
        """Return the system without drives, and by default without losses, on a ring as long as its row."""
        self.require_uniform("A travelling wave")
        axes = tuple(Axis(axis.step, round(axis.length / axis.step)) for axis in self.mesh.axes)
        ring = replace(self, mesh=Mesh(self.mesh.dt, axes))
        if keeps_losses:
            return replace(ring, added_terms=AddedTerms(losses=self.added_terms.losses))
        return replace(ring, balance=replace(self.balance, decay=0.0), added_terms=AddedTerms())

    def with_ends(self, ends: Sequence[End]) -> Self:
        """Return the system with these ends. A learned end that is replaced by a rule loses its term."""
        mesh = self.mesh.with_ends(ends)
        left, right = (
            term if end.learned else None for term, end in zip(self.added_terms.ends, mesh.ends, strict=False)
        )
        return replace(self, mesh=mesh, added_terms=replace(self.added_terms, ends=(left, right)))

    def wound_like(self, rows: np.ndarray) -> Self:
        """Return the system on a ring with as many jumps across its seam as these rows (..., x, d) show.

        A jump is what the field gains once round the ring, such as the 2π of a sine-Gordon kink. A system
        whose own mesh has no jump stays the same.
        """
        jump = self.mesh.axes[0].jump
        if not jump.any():
            return self
        rises = rows[..., -1, :] - rows[..., 0, :]
        windings = np.unique(np.round(rises @ jump / (jump @ jump)))
        windings = windings[np.isfinite(windings)]
        if len(windings) == 0:
            return self
        if len(windings) > 1:
            raise InputError(
                "The rows wind round the ring by different numbers of jumps; pass them one by one."
            )
        return self.with_ends([End("periodic", jump=tuple(windings[0] * jump))])

    # The systems that stand for this one. An L_d stands for itself, but `ContinuousSystem` needs others.

    @property
    def stencil(self) -> "DiscreteSystem":
        """The system to use where an L_d is needed: this one, or a continuous system's learned series."""
        return self

    @property
    def analysed(self) -> "DiscreteSystem":
        """The system on which this one's small waves and travelling waves are computed."""
        return self

    @property
    def with_uncertainty(self) -> "DiscreteSystem | None":
        """The system whose `uncertainty` gives the standard errors of this one's waves, if there is any."""
        if self.uncertainty is None:
            return None
        return self

    def stepped_at(self, dt: float) -> "DiscreteSystem":
        """Return the `analysed` system with this time step, if it can take any. A learned L_d cannot."""
        return self

    def on_own_mesh(self, mesh: Mesh) -> "DiscreteSystem":
        """Return this model's most exact L_d on `mesh`, which must have the model's steps and plain ends."""
        return self.with_ends(mesh.ends)

    def stepping_system(self, u1: np.ndarray, given: np.ndarray | None) -> "DiscreteSystem":
        """Return the system that steps on from the row u1, if the held nodes follow the rows `given`."""
        return self

    # The equations

    @property
    def derivatives(self) -> Derivatives:
        """The derivatives of L_d as they enter this system's equations."""
        return self.with_losses(derivatives_of(self.lagrangian))

    def with_losses(self, plain: Derivatives) -> Derivatives:
        """Return the plain derivatives of an L_d with this system's balance, and the forces of its losses."""
        balanced = self.balance.apply(plain, self.cell)
        if self.added_terms.losses is None:
            return balanced
        return LossyDerivatives(balanced, self.cell, self.gain * self.added_terms.losses)

    @property
    def scheme(self) -> Scheme:
        """The equations on the whole mesh, with damping, losses and learned ends, but without drives."""
        return self._scheme_with_ends(self.derivatives, self.balance, has_losses=True)

    @property
    def conservative(self) -> Scheme:
        """The scheme of the action alone, without damping or losses."""
        return self._scheme_with_ends(derivatives_of(self.lagrangian), Balance(), has_losses=False)

    def _scheme_with_ends(self, derivatives: Derivatives, balance: Balance, has_losses: bool) -> Scheme:
        ends: list[Derivatives | None] = []
        for term in self.added_terms.ends:
            if term is None:
                ends.append(None)
            else:
                end_derivatives = EndDerivatives(term, self.cell, self.gain, has_losses)
                ends.append(balance.apply(end_derivatives, self.cell))
        return Scheme(derivatives, self.cell, self.mesh, tuple(ends))

    def impulses(self, rows: slice = slice(None)) -> np.ndarray:
        """Return what the `inputs` add to DEL at the inner ones of these rows, (k, rows - 2, nodes, d).

        The nodes are the free ones.
        """
        assert self.inputs is not None and self.added_terms.drives is not None
        shapes = self.added_terms.drives[self.mesh.free(self.cell.width)]
        return np.tensordot(self.gain * signals(self.inputs[:, rows]), shapes, 1)

    def residual(self, u: np.ndarray) -> np.ndarray:
        """Return DEL of a field, with losses and drives, at the free nodes of its inner rows."""
        undriven_residual = self.scheme.residual(u)
        impulses = 0 if self.inputs is None else self.impulses(slice(u.shape[1]))
        return undriven_residual + impulses

    def sigma(self, cells: Tensor) -> Tensor:
        """Return σ (N), the least singular value of a time step's Newton matrix, at cells (N, n, d)."""
        return solvability(self.cell, coupling_block(self.derivatives, self.cell, cells))

    def correction(self, stencils: Tensor) -> Tensor:
        """Return DEL/σ (N, d) at stencils (N, n, n, d): the size of Newton's correction, in units of u."""
        return stencil_residual(self.derivatives, stencils) / self.sigma(stencils[:, 0])[:, None]

    # Stepping

    def stepper(self) -> Stepper:
        """Return the solver for this system's time steps, driven by any `inputs`."""
        if self.inputs is None:
            return Stepper(self.scheme, self.scale, None)

        def impulse_at(row: int) -> np.ndarray:
            return self.impulses(slice(row - 1, row + 2))[:, 0]

        return Stepper(self.scheme, self.scale, impulse_at)

    def tangent(self, modes: RowModes) -> Tangent:
        """Return the derivative of the time steps, for changes of the start that lie in these modes."""
        if self.mesh.dimensions == 1:
            return LineTangent(self.scheme, self.components, modes)
        return PlaneTangent(self.scheme, self.components, modes, self.scale)

    @property
    def starts_from_one_row(self) -> bool:
        """Whether the second row alone gives a prediction its momentum.

        At first order in time the momentum is a function of the field. A wide cell starts from that function.
        A momentum from two rows that another solver made would excite modes that alternate from row to row.
        """
        return self.order == 1 and self.cell.width > 1 and self.balance == Balance()

    def propagate(
        self, u0: np.ndarray, u1: np.ndarray, steps: int, given: np.ndarray | None = None, rho: bool = False
    ) -> Solution:
        """Predict the rows 0 to `steps` from the first two.

        Args:
            u0: The first row.
            u1: The second row.
            steps: The number of the last row.
            given: Rows (k, steps + 1, *space, d) that the held nodes follow. Without them they stay as in u1.
            rho: Whether to record ρ* = 1/σ, which says how well posed each step is.
        """
        stepper = self.stepper()
        momentum = None
        if self.starts_from_one_row:
            momentum = stepper.momentum(u1, 0 * u1)
        return stepper.propagate(u0, u1, steps, given, rho, momentum)

    def follow(self, u: np.ndarray, inputs: np.ndarray | None = None) -> Solution:
        """Predict the whole of a field from its first two rows, its held nodes and any inputs."""
        system = self.on_shape(u.shape[2:-1]).driven(inputs)
        return system.propagate(u[:, 0], u[:, 1], u.shape[1] - 1, u)

    def first_step(self, u0: np.ndarray, velocity: np.ndarray | None) -> np.ndarray:
        """Return the second row, from the first and its velocity. A law of first order needs no velocity."""
        if self.order == 1:
            velocity = None
        stepper = self.stepper()
        u1 = stepper.first_step(u0, velocity, self.balance.flux)
        if velocity is None or self.cell.width == 1:
            return u1
        # A wide cell steps more accurately than it turns a velocity into a momentum.
        return match_velocity(stepper, u0, u1, velocity, self.mesh.dt)

    # Uniform states, and small waves about them

    @cached_property
    def rest(self) -> np.ndarray:
        """The state of rest (d): the uniform solution nearest the data's mean, a stable one if there is one.

        If there is no uniform solution near the data, it is the mean itself.
        """
        if self.borrowed_rest is not None:
            return self.borrowed_rest
        if self.summary is None:
            # A known equation has no data, so one period of an angle is searched.
            mean = np.zeros(self.components)
            low = mean - np.pi
            high = mean + np.pi
        else:
            mean = self.summary.mean
            low, high = self.summary.bounds[:, 0]
        if self.balance.flux:
            # Every uniform state solves the equation of a flux.
            return mean

        state = nearest_equilibrium(self.derivatives, self.cell, self.mesh, mean, (low, high), self.scale)
        if self.law.paired and np.abs(state).max() < _NEAR_ORIGIN * self.scale:
            return 0 * state
        return state

    @cached_property
    def inertia(self) -> float:
        """L_d's overall factor: its multiple of the law's kinetic term, such as ½u_t², at rest."""
        return kinetic_factor(derivatives_of(self.lagrangian), self.cell, self.mesh, self.law, self.rest)

    def force(self, states: np.ndarray) -> np.ndarray:
        """Return V′(u) at uniform states (N, d), which is minus the acceleration of a field at rest there.

        At first order in time it is the gradient of the Hamiltonian density instead.
        """
        derivatives = derivatives_of(self.lagrangian)
        forces = []
        for state in states:
            # torch takes over the array's memory, and a row of the caller's array may be read-only.
            state = state.copy()
            if self.order == 1:
                gradient, _ = derivatives_at_uniform_state(derivatives, self.cell, state)
                forces.append(-gradient.sum(0) / self.inertia)
            else:
                forces.append(restoring_acceleration(derivatives, self.cell, self.mesh.dt, state))
        return np.array(forces)

    def modes(self, wavenumbers: np.ndarray, state: np.ndarray | None = None) -> Modes:
        """Return the small waves at these wavenumbers about a uniform state, by default that of rest."""
        if state is None:
            state = self.rest
        return linear_modes(self.derivatives, self.cell, self.mesh, state, wavenumbers)

    def exponent_function(self) -> Callable[[np.ndarray], np.ndarray]:
        """Return the map from phases kΔx (K, dimensions) to -iωΔt (K, modes) of the small waves at rest."""
        linearisation = Linearisation(self.derivatives, self.cell, self.rest)
        return lambda phases: np.log(linearisation.multipliers(phases) + _LEAST_MULTIPLIER)

    # Energy

    def between_rows(self, u: np.ndarray) -> tuple["DiscreteSystem", np.ndarray]:
        """Return the pairs of rows (k·(t - 1), 2, *space, d) that carry a field's energy and its invariants.

        The system whose time step they lie apart comes first. For an L_d they are the field's own rows.
        """
        pairs = np.stack([u[:, :-1], u[:, 1:]], 2)
        return self, pairs.reshape(-1, *pairs.shape[2:])

    def energy(self, u: np.ndarray) -> np.ndarray:
        """Return a field's energy (k, t - 1) between its rows, above that of rest and per unit of inertia."""
        return energy(self.conservative, u, self.rest, self.balance.flux) / self.inertia

    def exchanges(self, u: np.ndarray) -> EnergyExchanges:
        """Return the work that the `inputs` do at each inner row of a field, and the energy lost there.

        Each is its force times (c - a)/2, for the rows a and c around that row. The law must have the second
        order in time.
        """
        weights = _node_shares(self.mesh)[..., None] * self.mesh.steps.prod() / self.inertia
        motion = ((u[:, 2:] - u[:, :-2]) / 2 * weights)[self.mesh.free(self.cell.width)]

        def work_of(force: np.ndarray | float) -> np.ndarray:
            return (force * motion).reshape(*motion.shape[:2], -1).sum(-1)

        # Damping multiplies one of the two parts of each equation by exp(-γΔt). This undoes it in the mean.
        undamping = 2 / (1 + np.exp(-self.balance.decay))
        driving_force: np.ndarray | float = 0.0
        if self.inputs is not None:
            driving_force = undamping * self.impulses(slice(u.shape[1]))
        resisting_force = self.conservative.residual(u) - undamping * self.scheme.residual(u)
        return EnergyExchanges(work_of(driving_force), work_of(resisting_force))

    # The range of the training data

    def describe_excess(self, u: np.ndarray) -> str:
        """Return words on how a field leaves the range of the training data, or "" if it does not."""
        if self.summary is None:
            return ""
        return self.summary.describe_excess(u, self._difference_margins, (self.mesh.dt, *self.mesh.steps))

    @cached_property
    def _difference_margins(self) -> list[float]:
        """How far the difference in time and along each axis may pass its range, in half-widths."""
        assert self.summary is not None
        if isinstance(self.lagrangian, Series | Formula) and not self.is_neural_density:
            # These have explicit terms, which are taken at their word. Only a network has to be probed.
            return [RANGE_MARGINS[-1]] * (1 + self.mesh.dimensions)
        return quadratic_margins(derivatives_of(self.lagrangian), self.cell, self.summary)


def _shape_in_words(shape: Sequence[int]) -> str:
    return " × ".join(str(points) for points in shape)


def _node_shares(mesh: Mesh) -> np.ndarray:
    """Return the weights (*space) of the nodes in an integral. A node on a free wall counts half."""
    shares_by_axis = []
    for axis in mesh.axes:
        shares = np.ones(axis.points)
        for wall, end in zip((0, -1), axis.ends, strict=True):
            if end.kind == "neumann":
                shares[wall] = 0.5
        shares_by_axis.append(shares)
    return np.prod(np.meshgrid(*shares_by_axis, indexing="ij"), 0)
