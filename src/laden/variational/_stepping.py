"""Time stepping: Newton's method on the Euler–Lagrange equations of a whole row."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from laden._errors import ConvergenceError
from laden.variational._cell import Cell
from laden.variational._derivatives import Derivatives, Expansion
from laden.variational._mesh import Mesh
from laden.variational._residual import CHUNK
from laden.variational._row_system import RowSystem
from laden.variational._solvability import solvability

TOLERANCE = 1e-12
"""A row is solved when its Newton correction is below this share of the field's size."""
_ROUNDING_FLOOR = 1e-8
"""Below this share, a correction that no longer shrinks is rounding error."""
_MAX_ITERATIONS = 40
_BLOW_UP = 1e8


@dataclass(frozen=True)
class Solution:
    """The rows that were computed and how that went. After a failure `u` ends with the last good row."""

    u: np.ndarray
    iterations: np.ndarray
    """Newton iterations for each new row."""
    rho: np.ndarray
    """The largest ρ* on each new row; empty unless asked for."""
    failed_step: int | None = None
    cause: str = ""

    @property
    def converged(self) -> bool:
        return self.failed_step is None

    def require(self) -> np.ndarray:
        """`u`, or an error that names the failed step and its cause."""
        if not self.converged:
            raise ConvergenceError(
                f"Time step {self.failed_step} failed: {self.cause}. Check that the model is stable and "
                "that the initial rows lie within the range of its data."
            )
        return self.u


class Stepper:
    """Advances a batch of rows (batch, X, d). `scale` is the size of a typical field, for the tolerance."""

    def __init__(self, derivatives: Derivatives, cell: Cell, mesh: Mesh, like: Tensor, scale: float) -> None:
        self._derivatives, self._cell, self._mesh, self._scale = derivatives, cell, mesh, scale
        self._padding, self._free = mesh.padding(cell.width), mesh.free(cell.width)
        self._system = RowSystem(cell, mesh, like.shape[-1], len(like))

    def _expand(self, earlier: Tensor, later: Tensor) -> Expansion:
        cells = self._cell.between(*(row.index_select(1, self._padding) for row in (earlier, later)))
        if cells.shape[0] * cells.shape[1] <= 2 * CHUNK:
            return self._derivatives.expand(cells)
        parts = [self._derivatives.expand(part) for part in cells.flatten(0, 1).split(CHUNK)]
        return Expansion(
            torch.cat([part.gradient for part in parts]).reshape(cells.shape),
            lambda p, q: torch.cat([part.hessian(p, q) for part in parts]).unflatten(0, cells.shape[:2]),
        )

    def newton(self, momentum: Tensor, row: Tensor, guess: Tensor) -> tuple[list[Tensor], Expansion]:
        """Solve momentum + ∂/∂row Σ L_d(row, next) = 0. Returns the iterates, and L_d's expansion there.

        Convergence is tested with the previous factorisation (Deuflhard's simplified correction), which
        saves the last Hessian.
        """
        cell, iterates, solve, last = self._cell, [guess], None, math.inf
        size = max(self._scale, float(guess.abs().max()))
        for _ in range(_MAX_ITERATIONS):
            expansion = self._expand(row, iterates[-1])
            residual = momentum + cell.collect(expansion.gradient, cell.lower)
            if solve is not None:
                remaining = float(solve(residual).abs().max())
                if remaining <= TOLERANCE * size or last / 2 <= remaining <= _ROUNDING_FLOOR * size:
                    return iterates, expansion
            try:
                solve = self._system.factor(expansion.hessian(cell.lower, cell.upper))
            except np.linalg.LinAlgError:
                raise ConvergenceError("the row's Newton matrix is singular") from None
            correction = solve(residual)
            last = float(correction.abs().max())
            if not math.isfinite(last):
                raise ConvergenceError("the Newton correction is not finite")
            iterates.append(iterates[-1].clone())
            iterates[-1][:, self._free] -= correction
        raise ConvergenceError(f"Newton's method did not converge in {_MAX_ITERATIONS} iterations")

    def first_step(self, u0: Tensor, velocity: Tensor | None) -> Tensor:
        """u¹ from p⁰ = -∂/∂u⁰ [Δt Σ L_d(u⁰, u¹)], where p⁰ = ∂L_Σ/∂v at (u⁰, v⁰).

        Without a velocity, p⁰ is the part of the momentum that u⁰ alone fixes. That is all of it for an
        equation of first order in time.
        """
        cell = self._cell
        guess = u0 if velocity is None else u0 + self._mesh.dt * velocity
        gradient = self._expand(u0, guess).gradient
        momentum = cell.collect(gradient, cell.upper)
        if velocity is None:
            momentum = (momentum - cell.collect(gradient, cell.lower)) / 2
        return self.newton(momentum, u0, guess)[0][-1]

    def propagate(
        self, u0: Tensor, u1: Tensor, steps: int, ends: Tensor | None = None, rho: bool = False
    ) -> Solution:
        """Rows 0 to `steps`, as (batch, steps + 1, X, d).

        Dirichlet ends follow `ends` (batch, steps + 1, 2·width, d), or stay as they are in `u1`.
        """
        cell = self._cell
        held = torch.ones(self._mesh.points, dtype=torch.bool)
        held[self._free] = False
        u = u0.new_empty(len(u0), steps + 1, *u0.shape[1:])
        u[:, 0], u[:, 1] = u0, u1
        limit = _BLOW_UP * max(self._scale, float(u[:, :2].abs().max()))
        expansion = self._expand(u0, u1)
        iterations, rhos, failed, cause = [], [], None, ""
        for step in range(2, steps + 1):
            guess = 2 * u[:, step - 1] - u[:, step - 2]
            if self._free.start:
                guess[:, held] = u1[:, held] if ends is None else ends[:, step]
            try:
                momentum = cell.collect(expansion.gradient, cell.upper)
                iterates, expansion = self.newton(momentum, u[:, step - 1], guess)
                if float(iterates[-1].abs().max()) > limit:
                    raise ConvergenceError(f"the solution blew up, to {_BLOW_UP:.0e} times its first size")
            except ConvergenceError as error:
                failed, cause = step, str(error)
                break
            u[:, step] = iterates[-1]
            iterations.append(len(iterates) - 1)
            if rho:
                block = expansion.hessian(cell.lower, cell.upper).flatten(0, 1)
                rhos.append(float(1 / solvability(cell, block).min()))
        return Solution(u[:, :failed].numpy(), np.array(iterations, int), np.array(rhos), failed, cause)
