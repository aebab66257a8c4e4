"""The two ways to a `Dataset`: simulate a known equation, or take observed trajectories."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from laden._checks import choice, number, whole, within_limit
from laden._errors import ConvergenceError, InputError, UnstableMeshError
from laden.data._dataset import Dataset, split_test, split_validation, thin, thin_mesh
from laden.data._inspection import check_trajectories, close_periodic
from laden.data._simulation import exact_model, random_solutions
from laden.lagrangians._exact import Equation
from laden.variational._mesh import BOUNDARIES, MIN_POINTS, Mesh

HORIZON = 5
"""Generated test trajectories are this many times as long as the training ones."""

EquationFactory = Callable[..., Equation]
"""Called with dt and dx."""


@dataclass(frozen=True)
class Degradation:
    """Thinning, and Gaussian noise on what the learner sees."""

    stride_t: int = 1
    stride_x: int = 1
    noise: float = 0.0

    def __post_init__(self) -> None:
        whole("data.stride_t", self.stride_t)
        whole("data.stride_x", self.stride_x)
        number("data.noise", self.noise, zero=True)

    @property
    def strides(self) -> tuple[int, int]:
        return self.stride_t, self.stride_x

    def disturb(self, trajectories: Sequence[np.ndarray], random: np.random.Generator) -> list[np.ndarray]:
        return [u + random.normal(0, self.noise, u.shape) if self.noise else u for u in trajectories]


def plan_mesh(dt: float, dx: float, length: float, duration: float, boundary: str) -> tuple[Mesh, int]:
    """The mesh on a domain, and the number of time steps nearest to `duration`."""
    intervals = number("mesh.length", length) / number("mesh.dx", dx)
    steps = round(number("mesh.duration", duration) / number("mesh.dt", dt))
    if abs(intervals - round(intervals)) > 1e-6 * intervals or round(intervals) < MIN_POINTS:
        raise InputError(
            f"mesh.dx={dx:g} does not divide mesh.length={length:g} into {MIN_POINTS} or more whole "
            f"intervals; try mesh.dx={length / max(round(intervals), MIN_POINTS):.10g}."
        )
    if steps < 2:
        raise InputError(
            f"mesh.dt={dt:g} gives under two steps in mesh.duration={duration:g}; lower mesh.dt."
        )
    ends_on_nodes = choice("data.boundary", boundary, BOUNDARIES) in ("dirichlet", "neumann")
    return Mesh(dt, dx, round(intervals) + ends_on_nodes, boundary), steps


def check_time_step(equation: EquationFactory, mesh: Mesh) -> None:
    def stable(dt: float) -> bool:
        model = exact_model(equation(dt=dt, dx=mesh.dx), replace(mesh, dt=dt))
        phase = dt * model.modes(mesh.wavenumbers[-2:]).omega
        return not ((phase.imag > 1e-4) & (np.abs(phase.real) > np.pi / 2)).any()

    if stable(mesh.dt):
        return
    low, high = 0.0, mesh.dt
    for _ in range(20):
        low, high = ((low + high) / 2, high) if stable((low + high) / 2) else (low, (low + high) / 2)
    raise UnstableMeshError(
        f"mesh.dt={mesh.dt:g} is above the stability limit {low:.4g} for mesh.dx={mesh.dx:g}; "
        "lower mesh.dt or raise mesh.dx."
    )


def generated(
    equation: EquationFactory,
    mesh: Mesh,
    steps: int,
    counts: tuple[int, int, int],
    amplitude: float,
    velocity: float,
    degradation: Degradation,
    seed: int,
) -> Dataset:
    """Training, validation and test trajectories, `counts` of them, from separate random streams."""
    exact = equation(dt=mesh.dt, dx=mesh.dx)
    coarse, lengths = thin_mesh(mesh, degradation.strides), (steps, steps, HORIZON * steps)
    rows = sum(count * (length + 1) for count, length in zip(counts, lengths, strict=True))
    within_limit(
        "The generated data", rows * mesh.points * exact.components, "use a coarser mesh or less data"
    )
    check_time_step(equation, mesh)
    *streams, noise = np.random.default_rng([seed, 0]).spawn(4)
    try:
        train, validation, test = (
            list(
                thin(
                    random_solutions(exact, mesh, n, count, stream, amplitude, velocity), degradation.strides
                )
            )
            for count, n, stream in zip(counts, lengths, streams, strict=True)
        )
    except ConvergenceError as error:
        raise UnstableMeshError(f"Generating data failed. {error} Lower mesh.dt or data.amplitude.") from None
    check_trajectories(train)
    train = degradation.disturb(train, noise)
    return Dataset(
        train,
        degradation.disturb(validation, noise),
        test,
        coarse,
        train[0],
        reference=exact_model(exact, mesh),
        strides=degradation.strides,
    )


def observed(
    trajectories: Sequence[np.ndarray],
    dt: float,
    dx: float,
    boundary: str,
    *,
    is_complex: bool,
    degradation: Degradation,
    test: float,
    weak: bool,
    check_seam: bool,
    seed: int,
    equation: EquationFactory | None = None,
) -> Dataset:
    """From real arrays (T, X, d). `equation`, if known, serves only as the evaluation's reference."""
    check_trajectories(trajectories)
    notes: list[str] = []
    if choice("data.boundary", boundary, BOUNDARIES) == "periodic":
        trajectories, notes = close_periodic(trajectories, check_seam)
    meshes = [Mesh(dt, dx, points, boundary) for points in dict.fromkeys(u.shape[1] for u in trajectories)]
    coarse, *_ = [thin_mesh(mesh, degradation.strides) for mesh in meshes]
    if coarse.boundary == "dirichlet" and (meshes[0].points - 1) % degradation.stride_x:
        notes.append(
            "Thinning drops the right end, so the last point kept serves as a Dirichlet end that moves."
        )
    thinned = [thin(u, degradation.strides) for u in trajectories]
    check_trajectories(thinned)
    seen, held_out = split_test(thinned, number("data.test", test, zero=True))
    seen = degradation.disturb(seen, np.random.default_rng([seed, 0]))
    train, validation = split_validation(seen, weak)
    reference = exact_model(equation(dt=dt, dx=dx), meshes[0]) if equation else None
    if reference and reference.components != train[0].shape[-1]:
        raise InputError("The equation and the data differ in their number of components; drop `equation`.")
    sample = max(seen, key=len)
    return Dataset(
        train, validation, held_out, coarse, sample, is_complex, reference, degradation.strides, tuple(notes)
    )
