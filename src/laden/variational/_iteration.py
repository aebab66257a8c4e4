"""Solve a nonlinear system without its matrix, given a good preconditioner."""

import math
from collections.abc import Callable

import numpy as np

from laden._errors import ConvergenceError

TOLERANCE = 1e-12
"""A row is solved when its correction is below this share of the field's size."""
ROUNDING_FLOOR = 1e-8
"""Below this share, a correction that no longer shrinks is rounding error."""
MAX_ITERATIONS = 40


def iterate(
    correction: Callable[[np.ndarray], np.ndarray],
    guess: np.ndarray,
    size: float,
    tolerance: float = TOLERANCE,
) -> tuple[np.ndarray, int]:
    """The root of a preconditioned residual, and the iterations it took. The last call is at the root.

    Plain corrections are applied while they shrink quickly. After that SciPy's Newton–Krylov takes over.
    """
    x, last = guess, math.inf
    for count in range(MAX_ITERATIONS):
        change = correction(x)
        remaining = float(np.abs(change).max())
        if remaining <= tolerance * size or last / 2 <= remaining <= 100 * tolerance * size:
            return x, count
        if not remaining < 0.6 * last:
            break
        x, last = x - change, remaining
    from scipy.optimize import NoConvergence, newton_krylov

    try:
        x = newton_krylov(
            correction,
            x,
            f_tol=100 * tolerance * size,
            maxiter=MAX_ITERATIONS,
            method="gmres",
            inner_maxiter=40,
        )
    except (NoConvergence, ValueError, ArithmeticError):
        raise ConvergenceError(
            f"the iterative solve did not converge in {MAX_ITERATIONS} iterations"
        ) from None
    correction(x)
    return x, count + 1
