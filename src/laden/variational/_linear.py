"""The theory linearised about a uniform state: equilibria and the dispersion relation."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import torch

from laden.variational._cell import Cell
from laden.variational._derivatives import Derivatives
from laden.variational._mesh import Mesh


class Modes(NamedTuple):
    """The 2d solutions v·exp(i(kx - ωt)) at each wavenumber, sorted by Re ω. Im ω > 0 means growth."""

    omega: np.ndarray
    """(K, 2d)"""
    vectors: np.ndarray
    """(K, 2d, d)"""


def at_uniform(derivatives: Derivatives, cell: Cell, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """L_d's gradient (n, d) and Hessian (n, d, n, d) on a cell whose vertices all hold `state`."""
    expansion = derivatives.expand(torch.from_numpy(state).repeat(1, cell.size, 1))
    every = range(cell.size)
    return expansion.gradient[0].numpy(), expansion.hessian(every, every)[0].numpy()


def equilibrium(derivatives: Derivatives, cell: Cell, start: np.ndarray, reach: float) -> np.ndarray | None:
    """A uniform solution found by Newton's method from `start`, or None. `reach` is the field's size."""
    state = start
    for _ in range(30):
        gradient, hessian = at_uniform(derivatives, cell, state)
        if not np.isfinite(hessian).all():
            return None
        step = np.linalg.lstsq(hessian.sum((0, 2)), gradient.sum(0))[0]
        state = state - np.clip(step, -reach / 2, reach / 2)
        if np.abs(step).max() <= 1e-9 * reach:
            return state
    return None


def linear_modes(
    derivatives: Derivatives, cell: Cell, mesh: Mesh, state: np.ndarray, wavenumbers: np.ndarray
) -> Modes:
    """Solve (S₊z² + S₀z + S₋)v = 0 for z = exp(-iωΔt), where S_τ(k) is DEL's symbol on time row τ.

    `wavenumbers` are (K) or (K, dimensions). An equation on two rows has d solutions, which are listed twice.
    """
    hessian = at_uniform(derivatives, cell, state)[1]
    d = len(state)
    t, phase = (
        cell.times,
        np.exp(1j * wavenumbers.reshape(-1, mesh.dimensions) @ (cell.places * mesh.steps).T),
    )
    rows = np.array([t - t[:, None] == shift for shift in (-1, 0, 1)])
    symbols = np.einsum(
        "kp,rpaqb,kq->krab", phase.conj(), rows[:, :, None, :, None] * hessian, phase, optimize=True
    )
    two_rows = not hessian[list(cell.upper)].any()
    omega = np.empty((len(wavenumbers), 2 * d), complex)
    vectors = np.empty((len(wavenumbers), 2 * d, d), complex)
    one, zero = np.eye(d), np.zeros((d, d))
    for i, symbol in enumerate(np.nan_to_num(symbols)):
        before, now, after = symbol / (np.abs(symbol).max() or 1.0)
        pencil = np.block([[zero, one], [-before, -now]]), np.block([[one, zero], [zero, after]])
        if two_rows:
            (top, bottom), v = (
                np.tile(part, 2) for part in scipy.linalg.eig(-now, after, homogeneous_eigvals=True)
            )
        else:
            (top, bottom), v = scipy.linalg.eig(*pencil, homogeneous_eigvals=True, check_finite=False)
        growth = np.log(np.maximum(np.abs(top), 1e-16) / np.maximum(np.abs(bottom), 1e-16))
        angle = -np.angle(top * bottom.conj())
        # z < 0 has the angles π and -π alike. Such roots are shared out evenly, the growing ones going up.
        turned = np.flatnonzero(np.abs(angle) > np.pi - 0.05)
        if len(turned) and len(turned) % 2 == 0 and not two_rows:
            turned = turned[np.lexsort((angle[turned], growth[turned].round(7)))]
            angle[turned] %= 2 * np.pi
            angle[turned[: len(turned) // 2]] -= 2 * np.pi
        order = np.lexsort((growth, angle.round(9)))
        omega[i], vectors[i] = (angle + 1j * growth)[order] / mesh.dt, v[:d].T[order]
    return Modes(omega, vectors)
