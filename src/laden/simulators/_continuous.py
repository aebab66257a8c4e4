"""A continuous Lagrangian on a mesh, stepped by Galerkin's method in space and Gauss collocation in time.

The analyses are written for an L_d, and not every row can be stepped in this way. So a `ContinuousSystem`
leans on two kinds of `DiscreteSystem`:

- The midpoint rule of its own density on a much finer mesh serves for waves, forces and stability.
- A series that was learned from the same data, if there is one, steps open ends and ends that move. For a
  neural density its own midpoint rule on the data's mesh does that.
"""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from torch import nn

from laden._errors import InputError
from laden.grid._between_rows import halfway_between_rows
from laden.grid._boundary_conditions import BoundaryCondition, mesh_end
from laden.grid._cell import Cell
from laden.grid._ends import LEARNED, MIRRORS, End
from laden.grid._mesh import Axis, Mesh
from laden.lagrangians._exact import Equation
from laden.simulators._data_summary import DataSummary
from laden.simulators._discrete import DiscreteSystem
from laden.simulators._galerkin_energy import energy_with_ends
from laden.simulators._stand_in import StandIn
from laden.solvers.galerkin._collocation import Collocation, Tape
from laden.solvers.galerkin._dense_space import DenseSpace
from laden.solvers.galerkin._spaces import Density, FourierSpace, Space
from laden.solvers.stencil._linear import Modes
from laden.solvers.stencil._solution import Solution, collect_solution

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

# The width of the midpoint rule's cell, on a line and in a plane. A wider cell has differences of higher
# order, but in a plane its nodes grow with the square of its width.
_CELL_WIDTH = {1: 8, 2: 4}

# The fine mesh divides each step in space into this many parts, on a line and in a plane, and each time step
# into many more, because the midpoint rule has only the second order in time. It then errs by about 1e-7.
_PARTS_IN_SPACE = {1: 4, 2: 2}
_PARTS_IN_TIME = 100

# The outer difference of a flux has only the second order in space, so it gets this many times the parts.
_FLUX_REFINEMENT = 4

# A fixed end that moves by less than this share of the field is at rest. That leaves room for rounding only.
_END_AT_REST = 1e-9

# A uniform motion that loses less than this share in a step is undamped. What is left is rounding in the
# frequencies of the fine mesh.
_NEGLIGIBLE_DECAY = 1e-9

# Between its rows an input is a spline of this degree, whose error has the order eight, as the integrator's.
_INPUT_DEGREE = 7


def _end_for(end: End, conditions: Sequence[BoundaryCondition], is_lattice: bool) -> End:
    """Return the end that a mesh needs for an equation with these conditions on its fields.

    That is the mesh's own `end` if the conditions are a plain rule, such as a pinned end without a spring.
    Otherwise it is an end of the kind "learned", which leaves the conditions to the equation.

    Raises:
        InputError: If the mesh's end contradicts the conditions.
    """
    equations_end = mesh_end(conditions)
    if end.kind == LEARNED:
        return equations_end

    agrees_on_ring = (end.kind == "periodic") == (equations_end.kind == "periodic")
    agrees_on_holding = end.held_count(1) == equations_end.held_count(1)
    is_possible = end.kind != "open" and (is_lattice or not end.is_staggered)
    if not (agrees_on_ring and agrees_on_holding and is_possible):
        raise InputError("This equation has ends of its own; set the boundary to learned.")

    # A plain rule has no springs, dashpots or masses, and treats all fields alike.
    is_plain_rule = not conditions[0].constants and all(other == conditions[0] for other in conditions)
    if is_plain_rule or end.is_staggered:
        return end
    return equations_end


@dataclass(frozen=True)
class ContinuousSystem(DiscreteSystem):
    """An equation whose continuous density is stepped, in place of its L_d.

    A method without a docstring does what that of `DiscreteSystem` says.
    """

    lagrangian: Equation
    stand_in: StandIn | None = None
    """A series for the same data. It steps what Fourier modes cannot, such as ends that move."""

    deviations: tuple[str, ...] | None = None
    """What a standard error of the coefficients adds to the Lagrangian, in each independent direction.

    It is None for a model that was stored before format 8, whose series carries the uncertainty.
    """

    @property
    def learned(self) -> DiscreteSystem | None:
        """The system of the `stand_in`, which is fitted now if it has not been yet."""
        if self.stand_in is None:
            return None
        return self.stand_in.system

    @classmethod
    def known(cls, equation: Equation, mesh: Mesh) -> Self:
        """Return the system of a known equation. If it has boundary conditions, the mesh's ends adapt."""
        if equation._boundary_conditions:
            ends = []
            for end, conditions in zip(mesh.ends, equation._boundary_conditions, strict=True):
                ends.append(_end_for(end, conditions, equation._is_lattice))
            mesh = mesh.with_ends(ends)
        return cls._of_equation(equation, mesh)

    # What kind of system this is

    @property
    def kind(self) -> str:
        if self.is_neural_density:
            return "network"
        if self.mesh.is_open and self.learned is not None:
            return self.learned.kind
        return "formula"

    @property
    def input_count(self) -> int:
        return self.lagrangian._inputs

    @property
    def loses(self) -> bool:
        return super().loses or self.lagrangian._loses

    @property
    def exchanges_energy(self) -> bool:
        return super().exchanges_energy or self._has_dashpot()

    def _has_dashpot(self) -> bool:
        """Return whether a dashpot, plain or rotational, is fastened to any end."""
        for conditions in self.lagrangian._boundary_conditions or ():
            for condition in conditions:
                if any("dashpot" in name for name in condition.constants):
                    return True
        return False

    @property
    def damping(self) -> float:
        if not self.lagrangian._loses or self.order == 1:
            return super().damping
        # For u_tt + γ u_t + V″u = 0, the imaginary parts of a field's two frequencies add up to -γ.
        uniform_modes = self._refined.modes(np.zeros(1))
        rate = -uniform_modes.omega.imag.sum() / self.components
        if rate * self.mesh.dt > _NEGLIGIBLE_DECAY:
            return float(rate)
        return 0.0

    # Changed copies, in which the learned series changes alike

    def _changed_series(self, change: Callable[[DiscreteSystem], DiscreteSystem]) -> StandIn | None:
        """Return the stand-in after a change, or None if there is none."""
        if self.stand_in is None:
            return None
        return self.stand_in.changed(change)

    def with_network(self, network: nn.Module) -> Self:
        # Only a neural density has a network, which its midpoint rule shares.
        stand_in = self._changed_series(lambda midpoint_rule: midpoint_rule.with_network(network))
        return replace(super().with_network(network), stand_in=stand_in)

    def on_mesh(self, mesh: Mesh) -> "ContinuousSystem":
        """Return the same continuous equation on a mesh with other steps, and without a learned series."""
        equation = copy.copy(self.lagrangian)
        equation._discretise(mesh.dt, mesh.steps.tolist(), self.cell)
        return replace(
            self._of_equation(equation, mesh),
            is_complex=self.is_complex,
            verdict=self.verdict,
            summary=self.summary and self.summary.with_steps(self.mesh, mesh),
            family=self.family,
            deviations=self.deviations,
        )

    def with_midpoint_rule(self) -> Self:
        """Return the system with its own L_d in the place of a series, to step open ends and ends that move.

        No L_d holds ends with terms of their own, so an equation that has them gets none.
        """
        if self.lagrangian._boundary_conditions:
            return self
        return replace(self, stand_in=StandIn.ready(self.on_own_mesh(self.mesh)))

    def summarised(self, summary: DataSummary) -> Self:
        stand_in = self._changed_series(lambda series: series.summarised(summary))
        return replace(self, summary=summary, stand_in=stand_in)

    def driven(self, inputs: np.ndarray | None) -> Self:
        if inputs is None or not self.input_count:
            return self
        # Each step writes the inputs into the `Equation` object, so a driven system needs its own copy.
        equation = copy.copy(self.lagrangian)
        stand_in = self._changed_series(lambda series: series.driven(inputs))
        return replace(self, lagrangian=equation, inputs=inputs, stand_in=stand_in)

    def at(self, values: Mapping[str, float]) -> Self:
        if not values:
            return self
        return replace(super().at(values), stand_in=self._changed_series(lambda series: series.at(values)))

    def on_shape(self, shape: Sequence[int]) -> Self:
        """Return the system on this many points. Only a known formula's medium and drives hold for any x."""
        if tuple(shape) == self.mesh.shape:
            return self
        was_fitted = self.stand_in is not None
        if was_fitted and (self.lagrangian._drives or self.lagrangian.in_medium):
            self._refuse_shape(shape, "drive" if self.lagrangian._drives else "medium")
        mesh = self.mesh.resized(shape)
        return replace(self, mesh=mesh, stand_in=self._changed_series(lambda series: series.on_shape(shape)))

    def on_ring(self, keeps_losses: bool = False) -> Self:
        stand_in = self._changed_series(lambda series: series.on_ring(keeps_losses))
        equation = self.lagrangian._isolated(keeps_losses)
        return replace(super().on_ring(keeps_losses), lagrangian=equation, stand_in=stand_in)

    def with_ends(self, ends: Sequence[End]) -> Self:
        system = super().with_ends(ends)
        return replace(system, stand_in=self._changed_series(lambda series: series.with_ends(ends)))

    # The systems that stand for this one

    @property
    def stencil(self) -> DiscreteSystem:
        if self.learned is None:
            return self
        return self.learned

    @property
    def analysed(self) -> DiscreteSystem:
        return self._refined

    @property
    def with_uncertainty(self) -> DiscreteSystem | None:
        if self.deviations is not None:
            return self if self.deviations else None
        if self.learned is None:
            return None
        return self.learned.with_uncertainty

    def stepped_at(self, dt: float) -> DiscreteSystem:
        return self.midpoint_rule(replace(self._refined.mesh, dt=dt))

    def on_own_mesh(self, mesh: Mesh) -> DiscreteSystem:
        """Return the midpoint rule on the wide cell, or the equation's own L_d if the rows are too short."""
        # A wide cell needs a row that is long enough to supply the ghost nodes at both ends.
        if min(mesh.shape) > 2 * _CELL_WIDTH[mesh.dimensions] + 2:
            return self.midpoint_rule(mesh)
        return replace(DiscreteSystem._of_equation(self.lagrangian, mesh), summary=self.summary)

    def stepping_system(self, u1: np.ndarray, given: np.ndarray | None) -> DiscreteSystem:
        """Return this system if it can step on from the row u1, and otherwise the learned series.

        Raises:
            InputError: If the series is needed, and there is none.
        """
        if self.mesh.is_open and self.learned is not None:
            return self.learned
        if self._held_nodes_rest(u1, given):
            return self
        if self.learned is None:
            raise InputError(
                "An equation's own theory needs fixed ends at rest, and in a plane at one level; use the "
                "fitted theory."
            )
        return self.learned

    def _held_nodes_rest(self, u1: np.ndarray, given: np.ndarray | None) -> bool:
        """Return whether the held nodes keep their values from u1, and in a plane all share one level."""
        is_held = self.mesh.held_nodes(width=1)
        first_values = u1[:, None, is_held]  # (k, 1, held nodes, d)
        levels = first_values
        if self.mesh.dimensions > 1:
            levels = first_values[:, :, :1]
        values = first_values if given is None else given[:, 1:, is_held]
        return np.abs(values - levels).max(initial=0) <= _END_AT_REST * np.abs(u1).max()

    def midpoint_rule(self, mesh: Mesh, cell: Cell | None = None) -> DiscreteSystem:
        """Return the density's midpoint rule on a mesh, by default on a wide cell. A lattice has its own."""
        equation = copy.copy(self.lagrangian)
        if equation._is_lattice:
            cell = self.cell
        elif cell is None:
            cell = self.law.block(_CELL_WIDTH[mesh.dimensions], mesh.dimensions)
        equation._discretise(mesh.dt, mesh.steps.tolist(), cell)
        return replace(
            DiscreteSystem._of_equation(equation, mesh),
            is_complex=self.is_complex,
            verdict=self.verdict,
            summary=self.summary,
            borrowed_rest=self.rest,
        )

    @property
    def _parts_in_space(self) -> int:
        """The number of the fine mesh's steps in one step of space. A lattice has nothing between sites."""
        if self.lagrangian._is_lattice:
            return 1
        parts = _PARTS_IN_SPACE[self.mesh.dimensions]
        return _FLUX_REFINEMENT * parts if self.balance.flux else parts

    @cached_property
    def _refined(self) -> DiscreteSystem:
        """The midpoint rule on a mesh so fine that it errs by about 1e-7."""
        parts = self._parts_in_space
        axes = []
        for axis in self.mesh.axes:
            points = axis.points * parts
            if not axis.periodic:
                points -= parts - 1  # no step follows the last node
            axes.append(Axis(axis.step / parts, points, axis.ends))
        return self.midpoint_rule(Mesh(self.mesh.dt / _PARTS_IN_TIME, tuple(axes)))

    # Stepping

    def space(self, start: np.ndarray, transposed: Density | None = None) -> Space:
        """Return the space of functions that suits the ends: a dense one, or else Fourier modes.

        Args:
            start: Rows that give the held values.
            transposed: The density of the transposed tangent, which then takes the place of the equation's.
        """
        equation = self.lagrangian
        mesh = self.mesh
        if equation._boundary_conditions:
            return self._dense_space(start, transposed)
        if any(end.kind not in ("periodic", *MIRRORS) or end.learned for end in mesh.ends):
            raise InputError(
                "These ends are none of the usual ones, so the equation cannot be integrated with them; "
                "choose periodic, fixed or free ends with boundary=."
            )
        if transposed is None:
            return FourierSpace(mesh, equation._galerkin_density(), start, equation._is_flux)
        # A ring's jump is a constant, so the multipliers of the transposed tangent have none.
        ends_without_jump = [replace(end, jump=()) for end in mesh.ends]
        return FourierSpace(mesh.with_ends(ends_without_jump), transposed, start)

    def _dense_space(self, start: np.ndarray, transposed: Density | None = None) -> DenseSpace:
        """Return the space for an equation that has its own ends. The arguments are those of `space`."""
        equation = self.lagrangian
        conditions = equation._boundary_conditions
        assert conditions

        def density_at(x: Any) -> Density:
            if transposed is None:
                return equation._galerkin_density(x)
            return transposed

        is_transposed = transposed is not None
        return DenseSpace(
            self.mesh, conditions, density_at, start, equation._is_lattice, equation._is_flux, is_transposed
        )

    def input_spline(self) -> "BSpline":
        """Return the spline through the rows of the `inputs`, which maps times (...) to (..., k, m)."""
        from scipy.interpolate import make_interp_spline  # slow to import

        assert self.inputs is not None
        times = self.mesh.dt * np.arange(self.inputs.shape[1])
        degree = min(_INPUT_DEGREE, len(times) - 1)
        return make_interp_spline(times, self.inputs.swapaxes(0, 1), degree)

    def _driving_force(self) -> Callable[[np.ndarray], np.ndarray] | None:
        """Return the map from times (stages) to the drives' force (stages, k, nodes, d), if there is any."""
        if self.inputs is None or not self.lagrangian._drives:
            return None
        spline = self.input_spline()
        shapes = self.lagrangian._drive_shapes(self.mesh.x)
        return lambda times: np.tensordot(spline(times), shapes, 1)

    def input_contexts(self) -> Callable[[np.ndarray], AbstractContextManager[object]]:
        """Return the map from times (stages) to a context in which the density has those times' inputs."""
        if self.inputs is None:
            return nullcontext
        spline = self.input_spline()
        axes_of_space = (None,) * self.mesh.dimensions

        def context_at(times: np.ndarray) -> AbstractContextManager[object]:
            values = np.moveaxis(spline(times), -1, 0)  # (m, stages, k)
            return self.lagrangian._using_inputs(values[..., *axes_of_space])

        return context_at

    def integrator(self, start: np.ndarray) -> Collocation:
        """Return the solver for rows like `start`, which give the held values and the scale."""
        equation = self.lagrangian
        space = self.space(start)
        drive = self._driving_force()
        contexts = self.input_contexts()
        return Collocation(
            equation._galerkin_density(),
            self.mesh,
            space,
            start,
            equation._damping,
            equation._is_flux,
            drive,
            equation._accuracy,
            contexts,
        )

    def propagate(
        self, u0: np.ndarray, u1: np.ndarray, steps: int, given: np.ndarray | None = None, rho: bool = False
    ) -> Solution:
        stepping_system = self.stepping_system(u1, given)
        if stepping_system is not self:
            return stepping_system.propagate(u0, u1, steps, given, rho)
        return self.integrate(self.integrator(u1), u0, u1, steps, rho)

    def integrate(
        self,
        integrator: Collocation,
        u0: np.ndarray,
        u1: np.ndarray,
        steps: int,
        rho: bool = False,
        tape: Tape | None = None,
    ) -> Solution:
        """Predict as `propagate` does, by this integrator, and write the steps that it takes to any `tape`.

        ρ* = 1/σ belongs to an L_d, so it is recorded only if there is a learned series.
        """
        stencil_stepper = None
        if rho and self.learned is not None:
            stencil_stepper = self.learned.stepper()

        def later_rows() -> Iterator[tuple[np.ndarray, int, float | None]]:
            """Yield each new row, its number of iterations, which is reported as 1, and its ρ*."""
            if self.order == 2:
                # Shooting finds the momentum with which the first row arrives at the second.
                state = integrator.shoot(u0, u1, tape)
            else:
                state = integrator.state(u1, (u1 - u0) / self.mesh.dt)
            previous_row = u1
            for row in integrator.march(state, tape):
                largest_rho = None
                if stencil_stepper is not None:
                    largest_rho = stencil_stepper.largest_rho(previous_row, row)
                yield row, 1, largest_rho
                previous_row = row

        return collect_solution(u0, u1, steps, self.scale, later_rows())

    def first_step(self, u0: np.ndarray, velocity: np.ndarray | None) -> np.ndarray:
        if self.stand_in is not None and self.stepping_system(u0, None) is not self:
            return self.stand_in.system.first_step(u0, velocity)
        if velocity is None:
            velocity = 0 * u0
        integrator = self.integrator(u0)
        return next(integrator.march(integrator.state(u0, velocity)))

    # Uniform states, and small waves about them

    def force(self, states: np.ndarray) -> np.ndarray:
        return self._refined.force(states)

    def modes(self, wavenumbers: np.ndarray, state: np.ndarray | None = None) -> Modes:
        return self.analysed.modes(wavenumbers, state)

    def exponent_function(self) -> Callable[[np.ndarray], np.ndarray]:
        """Return the exponents of the fine mesh, converted to this mesh's steps in space and in time."""
        fine_exponents = self._refined.exponent_function()
        parts = self._parts_in_space
        return lambda phases: _PARTS_IN_TIME * fine_exponents(phases / parts)

    # Energy

    def between_rows(self, u: np.ndarray) -> tuple["ContinuousSystem", np.ndarray]:
        """Return pairs of rows so close that the midpoint rule gives the formula's own quantities."""
        values, changes = halfway_between_rows(u)
        half_steps = changes / (2 * _PARTS_IN_TIME)
        pairs = np.stack([values - half_steps, values + half_steps], 2)
        with_short_step = self.on_mesh(replace(self.mesh, dt=self.mesh.dt / _PARTS_IN_TIME))
        return replace(with_short_step, borrowed_rest=self.rest), pairs.reshape(-1, *pairs.shape[2:])

    def energy(self, u: np.ndarray) -> np.ndarray:
        """Return a field's energy (k, t - 1) between its rows, per unit of the formula's own inertia."""
        system, pairs = self.between_rows(u)
        if self.lagrangian._boundary_conditions:
            space = self._dense_space(pairs[:, 0])
            energy = energy_with_ends(system.lagrangian, space, pairs, system.mesh.dt, self.rest)
        else:
            # `rule.energy` divides by the rule's inertia, which has the error of the coarse mesh.
            rule = system.on_own_mesh(system.mesh)
            energy = rule.energy(pairs) * rule.inertia
        return energy.reshape(len(u), -1) / self._refined.inertia
