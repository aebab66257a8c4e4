"""Make a `Dataset` by simulating a known equation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby, product
from typing import Any, NamedTuple

import numpy as np

from laden._checks import checked_positive, require_within_size_limit
from laden._errors import ConvergenceError, InputError, UnstableMeshError
from laden.data._dataset import Dataset
from laden.data._degradation import Degradation, thin, thin_mesh
from laden.data._inspection import check_trajectories
from laden.data._parameters import (
    ParameterValues,
    family_of,
    read_parameters,
    require_variation,
    unseen_values,
)
from laden.data._simulation import accurate_solutions, random_inputs, random_solutions
from laden.data._splitting import held_out_spans, whole_spans
from laden.grid._ends import RULES, read_boundary
from laden.grid._mesh import AXIS_LETTERS, MIN_POINTS, Mesh
from laden.lagrangians._exact import Equation
from laden.simulators._continuous import ContinuousSystem
from laden.simulators._discrete import DiscreteSystem
from laden.simulators._stability import mesh_wavenumbers

# Test trajectories from an L_d are this many times as long as the training ones, so that they show how a
# model fares beyond the times that it has seen.
TEST_HORIZON = 5

# Test trajectories of the continuous equation have their initial data and drives scaled by this, which keeps
# most of them within the training data's range.
_ACCURATE_TEST_SCALE = 0.8

# A step divides a length if it misses by less than this share of it, which allows for typed decimals.
_DIVISION_TOLERANCE = 1e-6

# The stability of a time step is tested on the two shortest of the mesh's waves, among up to this many.
_MOST_WAVENUMBERS = 10**4

# A wave grows if its exponent per step is above this, which is well clear of rounding.
_LEAST_GROWTH = 1e-4

# So many bisections find the stability limit to a millionth of the time step.
_BISECTIONS = 20

EquationFactory = Callable[..., Equation]
"""A function of dt and dx, for a plane also of dy, and in a family of the values of its `parameters`."""


def plan_mesh(
    dt: float, steps: Sequence[float], lengths: Sequence[float], duration: float, boundary: Any
) -> tuple[Mesh, int]:
    """Return the mesh on a domain, and the number of time steps that comes nearest to `duration`.

    `steps` and `lengths` have an entry for each axis of space.
    """
    kinds = read_boundary(boundary, len(steps))
    axes = zip(AXIS_LETTERS, ("length", "breadth"), steps, lengths, kinds, strict=False)
    shape = [_point_count(letter, name, step, length, ends) for letter, name, step, length, ends in axes]
    step_count = round(checked_positive("mesh.duration", duration) / checked_positive("mesh.dt", dt))
    if step_count < 2:
        raise InputError(
            f"mesh.dt={dt:g} gives under two steps in mesh.duration={duration:g}; lower mesh.dt."
        )
    return Mesh.of(dt, steps, shape, boundary), step_count


def _point_count(letter: str, length_name: str, step: float, length: float, ends: tuple[str, str]) -> int:
    """Return the number of nodes along one axis, or raise `InputError` if its step does not fit."""
    intervals = checked_positive(f"mesh.{length_name}", length) / checked_positive(f"mesh.d{letter}", step)
    # A ring has one more step from its last node to its first, and a staggered end half a step to its wall.
    outer_intervals = 1 if "periodic" in ends else sum(RULES[kind].is_staggered for kind in ends) / 2
    inner_intervals = round(intervals - outer_intervals)
    remainder = abs(intervals - outer_intervals - inner_intervals)
    if remainder > _DIVISION_TOLERANCE * intervals or round(intervals) < MIN_POINTS:
        fitting_step = length / (max(inner_intervals, MIN_POINTS) + outer_intervals)
        raise InputError(
            f"mesh.d{letter}={step:g} does not divide mesh.{length_name}={length:g} into {MIN_POINTS} or "
            f"more whole intervals; try mesh.d{letter}={fitting_step:.10g}."
        )
    return inner_intervals + 1


def equation_on(mesh: Mesh, factory: EquationFactory) -> Equation:
    """Return the factory's equation for the steps of a mesh."""
    steps = {f"d{letter}": axis.step for letter, axis in zip(AXIS_LETTERS, mesh.axes, strict=False)}
    return factory(dt=mesh.dt, **steps)


def _with_parameters(factory: EquationFactory, values: ParameterValues) -> EquationFactory:
    """Return the factory of one member of a family. Outside a family there are no values to pass."""
    if not values:
        return factory
    return partial(factory, parameters=values)


def generated_dataset(
    equation: EquationFactory,
    mesh: Mesh,
    steps: int,
    counts: tuple[int, int, int],
    amplitude: float,
    velocity: float,
    degradation: Degradation,
    seed: int,
    periods: float | None = None,
    parameters: Any = None,
) -> Dataset:
    """Return a dataset of random solutions of a known equation.

    Args:
        equation: The function that makes the equation for given steps.
        mesh: The mesh before thinning.
        steps: The number of time steps in a training trajectory.
        counts: The numbers of training, validation and test trajectories. Each set has its own random stream.
        amplitude: The size of the first rows.
        velocity: The size of the first velocities.
        degradation: The thinning and the noise.
        seed: The seed of all random streams.
        periods: The width of the first rows' spectrum, in periods on the domain. If it is given, the
            trajectories solve the continuous equation instead of its L_d.
        parameters: A mapping from names to lists of values, which makes the trajectories a family.
    """
    # The whole size needs the equation's components. This keeps absurd counts from being listed before that.
    require_within_size_limit("The generated data", sum(counts) * steps * mesh.points, "ask for less data")
    train_values, validation_values, test_values = _parameters_by_set(parameters, counts)
    test_equation = equation_on(mesh, _with_parameters(equation, test_values[0]))
    thinned_mesh = thin_mesh(mesh, degradation.strides)

    is_accurate = bool(periods)  # whether the continuous equation is solved, and not its L_d
    test_steps = steps if is_accurate else TEST_HORIZON * steps
    test_scale = _ACCURATE_TEST_SCALE if is_accurate else 1
    train_count, validation_count, test_count = counts
    row_count = (train_count + validation_count) * (steps + 1) + test_count * (test_steps + 1)
    value_count = row_count * int(np.prod(mesh.shape)) * test_equation.components
    require_within_size_limit("The generated data", value_count, "use a coarser mesh or less data")

    train_random, validation_random, test_random, noise_random = np.random.default_rng([seed, 0]).spawn(4)
    degradation.refuse_sublattices(bool(parameters or test_equation._drives))
    recipe = _SolutionRecipe(equation, mesh, amplitude, velocity, periods, degradation)
    test_recipe = replace(recipe, degradation=replace(degradation, sublattices=False))
    try:
        train = recipe.solve(train_values, steps, train_random)
        validation = recipe.solve(validation_values, steps, validation_random)
        test = test_recipe.solve(test_values, test_steps, test_random, test_scale)
    except ConvergenceError as error:
        raise UnstableMeshError(f"Generating data failed. {error} Lower mesh.dt or data.amplitude.") from None
    check_trajectories(train.trajectories)

    recordings = degradation.add_noise(train.trajectories + validation.trajectories, noise_random)
    if is_accurate:
        # The validation is chosen afresh. Among so few trajectories the last ones may hold the extremes,
        # which no fit could then learn.
        spans = held_out_spans(recordings, len(validation.trajectories))
        reference: DiscreteSystem = ContinuousSystem.known(test_equation, mesh)
    else:
        spans = whole_spans(recordings, range(len(train.trajectories), len(recordings)))
        reference = DiscreteSystem.known(test_equation, mesh)
    return Dataset(
        recordings=recordings,
        spans=spans,
        test=test.trajectories,
        mesh=thinned_mesh,
        declared_ends=tuple((axis.ends[0].kind, axis.ends[1].kind) for axis in mesh.axes),
        reference=reference,
        strides=degradation.strides,
        inputs=(train.inputs + validation.inputs) or None,
        test_inputs=test.inputs or None,
        parameters=[values for values in train_values + validation_values if values],
        test_parameters=[values for values in test_values if values],
    )


def _parameters_by_set(parameters: Any, counts: tuple[int, int, int]) -> list[list[ParameterValues]]:
    """Return the parameters of each trajectory, as a list each for training, validation and test.

    Training cycles through the user's values, and so does validation, starting from the second. The test
    takes the middle of the widest gap between them. Without parameters each trajectory gets an empty mapping.
    """
    if parameters is None:
        return [[{}] * count for count in counts]
    members = read_parameters(parameters)
    require_variation(members)
    train_count, validation_count, test_count = counts
    if train_count < len(members):
        raise InputError(f"The parameters have {len(members)} values; raise data.trajectories to as many.")
    train = [members[k % len(members)] for k in range(train_count)]
    validation = [members[(k + 1) % len(members)] for k in range(validation_count)]
    test = [unseen_values(family_of(members))] * test_count
    return [train, validation, test]


class _SolutionSet(NamedTuple):
    trajectories: list[np.ndarray]
    inputs: list[np.ndarray]
    """The drives of each trajectory. The list is empty if the equation takes none."""


@dataclass(frozen=True)
class _SolutionRecipe:
    """The arguments of `generated_dataset` that training, validation and test have in common."""

    factory: EquationFactory
    mesh: Mesh
    amplitude: float
    velocity: float
    periods: float | None
    degradation: Degradation

    def solve(
        self, parameters: list[ParameterValues], steps: int, random: np.random.Generator, scale: float = 1
    ) -> _SolutionSet:
        """Return a thinned solution for each entry of `parameters`. `scale` multiplies starts and drives."""
        amplitude = scale * self.amplitude
        velocity = scale * self.velocity
        trajectories: list[np.ndarray] = []
        drives: list[np.ndarray] = []
        # Neighbours with equal parameters are solved as one batch.
        for values, batch in groupby(parameters):
            count = len(list(batch))
            factory = _with_parameters(self.factory, values)
            equation = equation_on(self.mesh, factory)
            if self.periods:
                inputs = random_inputs(equation, self.mesh, steps, count, random, self.periods)
                if inputs is not None:
                    inputs = scale * inputs
                    drives.extend(inputs[:, :: self.degradation.stride_t])
                solutions = accurate_solutions(
                    equation, self.mesh, steps, count, random, amplitude, velocity, self.periods, inputs
                )
            else:
                _check_time_step(factory, self.mesh)
                solutions = random_solutions(equation, self.mesh, steps, count, random, amplitude, velocity)
            trajectories.extend(solutions)
        lattices = product(trajectories, self.degradation.offsets(self.mesh))
        return _SolutionSet([thin(u, self.degradation.strides, offset) for u, offset in lattices], drives)


def _check_time_step(factory: EquationFactory, mesh: Mesh) -> None:
    """Raise `UnstableMeshError`, with the stability limit, if the mesh's time step is above that limit."""
    if _is_stable(factory, mesh):
        return
    stable_dt = 0.0
    unstable_dt = mesh.dt
    for _ in range(_BISECTIONS):
        dt = (stable_dt + unstable_dt) / 2
        if _is_stable(factory, replace(mesh, dt=dt)):
            stable_dt = dt
        else:
            unstable_dt = dt
    raise UnstableMeshError(
        f"mesh.dt={mesh.dt:g} is above the stability limit {stable_dt:.4g} for mesh.dx={mesh.dx:g}; "
        "lower mesh.dt or raise mesh.dx."
    )


def _is_stable(factory: EquationFactory, mesh: Mesh) -> bool:
    """Return whether the time step is short enough for the mesh's shortest waves."""
    system = DiscreteSystem.known(equation_on(mesh, factory), mesh)
    shortest_waves = mesh_wavenumbers(mesh, _MOST_WAVENUMBERS)[-2:]
    phases = mesh.dt * system.modes(shortest_waves).omega
    # Too long a step makes a wave grow while its sign flips from row to row. Other growth is physics.
    grows = phases.imag > _LEAST_GROWTH
    flips_sign = np.abs(phases.real) > np.pi / 2
    return not (grows & flips_sign).any()
