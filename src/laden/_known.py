"""`laden.exact` and `laden.simulate`: work with an equation that is known."""

import numpy as np

from laden._checks import number, whole, within_limit
from laden._errors import InputError
from laden._threads import limited_threads
from laden.data._simulation import exact_model, random_solutions
from laden.lagrangians._exact import Equation
from laden.theory._theory import Theory
from laden.variational._mesh import Mesh


def _mesh(equation: Equation, points: int, boundary: str) -> Mesh:
    if not isinstance(equation, Equation):
        raise InputError(
            "Pass an equation from laden.lagrangians, such as Wave(dt, dx) or Custom(dt, dx, f)."
        )
    return Mesh(equation.dt, equation.dx, points, boundary)


def exact(equation: Equation, points: int = 20, *, boundary: str = "periodic") -> Theory:
    """The theory of a known L_d, to compare a learned one with."""
    return Theory(exact_model(equation, _mesh(equation, points, boundary)))


@limited_threads()
def simulate(
    equation: Equation,
    points: int = 20,
    steps: int = 20,
    trajectories: int = 80,
    *,
    boundary: str = "periodic",
    amplitude: float = 1.0,
    velocity: float = 1.0,
    seed: int = 0,
) -> np.ndarray:
    """Solutions (k, steps + 1, x), or (k, steps + 1, x, c), from the paper's random initial data."""
    mesh = _mesh(equation, points, boundary)
    size = whole("trajectories", trajectories) * (whole("steps", steps) + 1) * points * equation.components
    within_limit("The simulation", size, "ask for less")
    sizes = number("amplitude", amplitude, zero=True), number("velocity", velocity, zero=True)
    u = random_solutions(
        equation, mesh, steps, trajectories, np.random.default_rng(whole("seed", seed, 0)), *sizes
    )
    return u[..., 0] if equation.components == 1 else u
