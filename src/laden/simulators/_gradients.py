"""The backward pass through a prediction, which is the transposed tangent.

A prediction u (k, T, *space, d) has k trajectories of T rows, and a row holds the d fields at one time. Let J
be a function of u. autograd supplies the partial derivatives of J by all rows. Each solver's adjoint steps
backwards from those, and finds a Lagrange multiplier for every equation that was solved. The derivative of J
by anything else in the equations is then that of Σ multiplier·equation.

This module takes those derivatives by the first two rows, by the m measured inputs, and by the model's
parameters. A name such as `by_rows` means the derivative of J by the rows.

The held nodes are those whose values a boundary condition prescribes. All other nodes are free.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse.linalg

from laden.lagrangians._formula import Formula
from laden.simulators._continuous import ContinuousSystem
from laden.simulators._discrete import DiscreteSystem
from laden.solvers.galerkin._adjoint import CollocationAdjoint, TransposedDensity
from laden.solvers.galerkin._collocation import Collocation, Tape
from laden.solvers.galerkin._spaces import FourierSpace
from laden.solvers.stencil._added_terms import signals_transposed
from laden.solvers.stencil._adjoint import StencilAdjoint
from laden.solvers.stencil._scheme import Interval


class Gradients(NamedTuple):
    """The derivatives of a function J of a prediction."""

    start: np.ndarray
    """The derivative (k, 2, *space, d) by the first two rows."""
    inputs: np.ndarray | None
    """The derivative (k, T, m) by the measured inputs, if there are any."""
    parameters: np.ndarray
    """The derivative by all parameters, laid end to end."""


BackwardPass = Callable[[np.ndarray, int], Gradients]
"""Maps the partial derivatives of J by the rows, and the number of parameters, to the `Gradients`."""


def predict_with_backward_pass(
    system: DiscreteSystem, start: np.ndarray, steps: int, given: np.ndarray | None
) -> tuple[np.ndarray, BackwardPass]:
    """Return the predicted rows, and the backward pass through them."""
    u0 = start[:, 0]
    u1 = start[:, 1]
    if isinstance(system, ContinuousSystem):
        integrator = system.integrator(u1)
        tape = Tape()
        u = system.integrate(integrator, u0, u1, steps, tape=tape).require()
        return u, lambda by_rows, count: _formula_gradients(system, integrator, tape, u, by_rows, count)

    u = system.propagate(u0, u1, steps, given).require()
    are_ends_given = given is not None
    return u, lambda by_rows, count: _stencil_gradients(system, u, by_rows, count, are_ends_given)


def _stencil_gradients(
    system: DiscreteSystem, u: np.ndarray, by_rows: np.ndarray, parameter_count: int, are_ends_given: bool
) -> Gradients:
    """Return the gradients through the steps of an L_d.

    Args:
        system: The system that has predicted u.
        u: The predicted rows.
        by_rows: The partial derivatives of J by those rows. They are overwritten.
        parameter_count: The number of trainable values in L_d.
        are_ends_given: Whether the held nodes followed given rows. Otherwise they kept their values in row 1.
    """
    adjoint = StencilAdjoint(system.stepper())
    free_nodes = system.mesh.free(system.cell.width)
    multipliers = adjoint.multipliers(u, by_rows)

    # An interval is a pair of neighbouring rows. Its cells add an earlier part to the equations at its first
    # row, and a later part to those at its second.
    intervals = np.stack([u[:, :-1], u[:, 1:]])  # (2, k, T - 1, *space, d)
    earlier_multipliers = multipliers[:, :-1].copy()
    later_multipliers = multipliers[:, 1:].copy()
    first_row_read = 0
    if system.starts_from_one_row:
        # Row 0 is then never read. In place of the first interval's later part, the equations at row 1 hold
        # (later part - earlier part)/2 of an interval from row 1 to itself. See `Stepper.momentum`.
        first_row_read = 1
        intervals[0, :, 0] = u[:, 1]
        earlier_multipliers[:, 0] = -later_multipliers[:, 0] / 2
        later_multipliers[:, 0] /= 2

    # The adjoint has carried the derivatives back through all intervals but the first.
    transposed = adjoint.transposed(*intervals[:, :, 0])
    by_earlier_row, by_later_row = transposed(Interval(earlier_multipliers[:, 0], later_multipliers[:, 0]))
    by_rows[:, first_row_read] += by_earlier_row
    by_rows[:, 1] += by_later_row
    if not are_ends_given:
        # The held nodes of all later rows are copies of those in row 1, so their derivatives add to row 1's.
        # The free nodes have been dealt with by the adjoint, and are kept out of the sum.
        by_rows[:, 2:][free_nodes] = 0
        by_rows[:, 1] += by_rows[:, 2:].sum(1)

    by_inputs = None
    if system.inputs is not None and system.added_terms.drives is not None:
        # A drive adds gain·shape(x)·signal(t) to the equations.
        shapes = system.gain * system.added_terms.drives[free_nodes]
        # The sum runs over the nodes and the components.
        by_signals = np.tensordot(multipliers[:, 1:-1], shapes, ((2, 3), (1, 2)))
        by_inputs = signals_transposed(by_signals)

    by_parameters = np.zeros(0)
    if parameter_count:
        # The intervals of all trajectories go into one batch.
        multiplier_shape = (-1, *multipliers.shape[2:])
        all_multipliers = Interval(
            earlier_multipliers.reshape(multiplier_shape), later_multipliers.reshape(multiplier_shape)
        )
        all_intervals = intervals.reshape(2, -1, *u.shape[2:])
        by_parameters = adjoint.by_parameters(all_intervals, all_multipliers, parameter_count)
    return Gradients(by_rows[:, :2], by_inputs, by_parameters)


def _formula_gradients(
    system: ContinuousSystem,
    integrator: Collocation,
    tape: Tape,
    u: np.ndarray,
    by_rows: np.ndarray,
    coefficient_count: int,
) -> Gradients:
    """Return the gradients through the steps that an integrator has written to its tape."""
    sums = _FormulaGradientSums(system, u, coefficient_count)
    adjoint = CollocationAdjoint(integrator, sums.density, sums.space, sums.add_step)
    by_start = adjoint.start_gradient(tape, u, by_rows)

    # The lift is a fixed function of space that has the held values. The integrator subtracts it from the
    # first two rows, steps the remainder, and adds it to each later row.
    by_lift = by_rows[:, 2:].sum(1) - by_start.sum(1)
    by_start[:, 1] += sums.by_held_values(by_lift)
    return Gradients(by_start + by_rows[:, :2], sums.by_inputs(), sums.by_coefficients)


class _FormulaGradientSums:
    """Adds up, step by step, the derivatives of J by a formula's coefficients, inputs and held values.

    The jets z of a field are its value and its derivatives, such as u_t and u_x, and the density's slopes are
    ∂L/∂z. A step solves dP/dt = F, where the force F and the momentum P are integrals of those slopes. So
    Σ multiplier·equation is ∫ Σ weights·slopes, where the weights are the jets of the multipliers.

    An input acts as a drive, which is a force shape(x)·f(t), or as a pump, which multiplies a term of L.

    Attributes:
        density: The formula's density, linearised about the solution and transposed.
        space: The space of the multipliers, whose held values are zero.
        by_coefficients: The derivative by the coefficients, from the steps that have been added so far.
    """

    def __init__(self, system: ContinuousSystem, u: np.ndarray, coefficient_count: int) -> None:
        assert isinstance(system.lagrangian, Formula)
        self._system = system
        self._formula = system.lagrangian
        self._row_shape = u.shape[2:]
        self.density = TransposedDensity(self._formula._galerkin_density(), self._formula._sparse_curvatures)
        self.space = system.space(0 * u[:, 1], transposed=self.density.density)
        self._has_held_values = system.mesh.dimensions == 1 and not self.space.moving.all()
        self._input_context = system.input_contexts()
        self._drive_shapes = self._formula._drive_shapes(system.mesh.x)
        self._lift = system.space(u[:, 1]).lift
        self._constant_curvatures = self._formula._constant_curvatures()

        self.by_coefficients = np.zeros(coefficient_count)
        self._by_jets: Any = 0.0  # the derivative by a change of the jets that is the same at all times
        self._stage_times: list[np.ndarray] = []
        self._by_stage_inputs: list[np.ndarray] = []

    def add_step(
        self,
        times: np.ndarray,
        z: np.ndarray,
        force_multipliers: np.ndarray,
        momentum_multipliers: np.ndarray,
    ) -> None:
        """Add the part of one step. The adjoint calls this as it goes backwards.

        Args:
            times: The times of the step's stages.
            z: The solution's jets (jets, stages, k, *points, d) at those times.
            force_multipliers: The multipliers of F, as coefficients in the basis of `space`.
            momentum_multipliers: The multipliers of P, likewise.
        """
        formula = self._formula
        space = self.space
        is_driven = self._system.inputs is not None
        has_coefficients = len(self.by_coefficients) > 0
        if has_coefficients or self._has_held_values or formula._pumps:
            weights = space.jets(force_multipliers, momentum_multipliers)

        by_stage_inputs: Any = 0.0  # (stages, k, m)
        with self._input_context(times):
            if has_coefficients:
                integrands = formula._coefficient_gradient(z, weights, space.x)
                self.by_coefficients += space.integral(integrands.sum((0, 1)))
                self._add_shortest_wave(z, weights)
            if is_driven and formula._pumps:
                by_stage_inputs = space.integral(formula._pump_gradient(z, weights, space.x))
        if self._has_held_values:
            self._by_jets = self._by_jets + self.density.slopes(weights).sum(1)

        if not is_driven:
            return
        if formula._drives:
            # The sum runs over the nodes and the components.
            by_load = space.load_transposed(force_multipliers)
            by_stage_inputs += np.tensordot(by_load, self._drive_shapes, ((2, 3), (1, 2)))
        self._stage_times.append(times)
        self._by_stage_inputs.append(by_stage_inputs)

    def _add_shortest_wave(self, z: np.ndarray, weights: np.ndarray) -> None:
        """Add the part of `by_coefficients` that comes from the Nyquist mode.

        That mode's odd derivatives vanish at all nodes, so the jets at the nodes miss its part in a term such
        as u_x². A Fourier space gives the mode its linear forces all the same, by a separate Fourier symbol.
        """
        space = self.space
        if not isinstance(space, FourierSpace):
            return
        jets = self._formula._jets
        # The first two jets are u and u_t, so a jet's order in time picks the one that it derives from.
        spectra = (space.forward(z[0] - self._lift), space.forward(z[1]))
        # A linear force is a slope ∂L/∂z = curvature·z′. The two slots give the jet and field of z and of z′.
        for term, slope_slot, varied_slot, curvature in self._constant_curvatures:
            symbol = space.shortest_wave_symbol(slope_slot.jet, varied_slot.jet)
            slope = curvature * space.backward(symbol * spectra[jets[varied_slot.jet].time])
            multiplier = weights[jets[slope_slot.jet].time]
            integrand = multiplier[..., [slope_slot.component]] * slope[..., [varied_slot.component]]
            self.by_coefficients[term] += space.integral(integrand).sum()

    def by_inputs(self) -> np.ndarray | None:
        """Return the derivative (k, T, m) by the rows of the inputs, or None if there are no inputs.

        The inputs at the stages are S·A⁻¹·rows, where A holds the spline's basis at the times of the rows,
        and S holds it at the times of the stages. The derivative goes back through the transpose A⁻ᵀ·Sᵀ.
        """
        if self._system.inputs is None:
            return None
        trajectory_count, row_count, input_count = self._system.inputs.shape
        spline = self._system.input_spline()

        def basis_at(times: np.ndarray) -> Any:
            return spline.design_matrix(times, spline.t, spline.k, extrapolate=True)

        at_stages = basis_at(np.concatenate(self._stage_times))
        at_rows = basis_at(self._system.mesh.dt * np.arange(row_count))
        by_stage_inputs = np.concatenate(self._by_stage_inputs)
        by_spline_coefficients = at_stages.T @ by_stage_inputs.reshape(len(by_stage_inputs), -1)
        by_input_rows = scipy.sparse.linalg.spsolve(at_rows.T.tocsc(), by_spline_coefficients)
        return by_input_rows.reshape(row_count, trajectory_count, input_count).swapaxes(0, 1)

    def by_held_values(self, by_lift: np.ndarray) -> np.ndarray:
        """Return the derivative (k, x, d) by the held nodes of row 1. In a plane it is left at zero.

        Those nodes act through the space's lift, which is linear in them. The lift enters the density's jets,
        and it enters the rows themselves, for which `by_lift` (k, x, d) is the derivative.
        """
        derivative = np.zeros(by_lift.shape)
        if not self._has_held_values:
            return derivative
        for node, component in np.argwhere(~self.space.moving):
            unit_row = np.zeros((1, *self._row_shape))
            unit_row[0, node, component] = 1
            unit_space = self._system.space(unit_row)

            # A field whose coefficients in the basis are all zero is the lift alone.
            zero_spectrum = unit_space.forward(0 * unit_row)[None]
            lift_jets = unit_space.jets(zero_spectrum, zero_spectrum)[:, 0]
            through_jets = unit_space.integral(self._by_jets * lift_jets).sum((0, -1))
            through_rows = (by_lift * unit_space.lift).sum((1, 2))
            derivative[:, node, component] = through_jets + through_rows
        return derivative
