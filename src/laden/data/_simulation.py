"""Solutions of a known L_d from the paper's random initial data."""

import numpy as np
import torch

from laden._errors import ConvergenceError
from laden.lagrangians._exact import Equation
from laden.theory._model import Model
from laden.variational._mesh import Mesh


def exact_model(equation: Equation, mesh: Mesh) -> Model:
    return Model(equation, equation.cell, mesh, equation.components, equation.order)


def random_rows(mesh: Mesh, count: int, components: int, random: np.random.Generator) -> np.ndarray:
    """Rows (count, X, d) whose frequency m has a normal coefficient weighted by M·exp(-2m⁴).

    This is the paper's recipe on a periodic mesh. Between walls the same weights go on the sines
    (Dirichlet) or cosines (Neumann) that fit.
    """
    m = np.arange(mesh.points // 2 + 1)
    weights = np.where(m == 0, 1, 2) * np.exp(-2.0 * m**4)
    half_turns = np.pi * mesh.x[:, None] / mesh.length
    if mesh.boundary == "dirichlet":
        shapes = np.sin(half_turns * (m + 1))
        shapes[[0, -1]] = 0
    else:
        shapes = np.cos(half_turns * m * (2 if mesh.boundary == "periodic" else 1))
    return (shapes * weights) @ random.standard_normal((count, len(m), components))


def random_solutions(
    equation: Equation,
    mesh: Mesh,
    steps: int,
    count: int,
    random: np.random.Generator,
    amplitude: float = 1.0,
    velocity: float = 1.0,
) -> np.ndarray:
    """Solutions (count, steps + 1, X, d) from `random_rows` and velocities that are white noise.

    An equation of first order in time takes no velocity, so a tenth of that noise goes into u⁰ to
    excite every wavenumber.
    """
    u0 = amplitude * random_rows(mesh, count, equation.components, random)
    noise = np.zeros_like(u0)
    free = mesh.free(equation.cell.width)
    noise[:, free] = velocity * random.standard_normal(u0[:, free].shape)
    start = torch.from_numpy(u0 + noise / 10 if equation.order == 1 else u0)
    stepper = exact_model(equation, mesh).stepper(start)
    second = stepper.first_step(start, None if equation.order == 1 else torch.from_numpy(noise))
    solution = stepper.propagate(start, second, steps)
    if not solution.converged:
        raise ConvergenceError(f"At time step {solution.failed_step} {solution.cause}.")
    return solution.u
