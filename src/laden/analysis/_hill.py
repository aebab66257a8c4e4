"""The scheme linearised about a solution that is periodic in space, in Fourier modes (Hill's method).

A *row* is the field at one time, and a *change* is a small perturbation of the solution. With the changes δa,
δb and δc of three consecutive rows, the tangent of a step is

    Before·δa + Now·δb + After·δc = 0.

Its matrices come from four *blocks* B[i, j], the second derivatives of the action between two rows by row i
and by row j, where 0 is the earlier row and 1 the later. The middle row is the later row of one interval and
the earlier row of the next, so Before = B[1, 0], Now = B[1, 1] + B[0, 0] and After = B[0, 1].

A *mode* is a change exp(λt)·v, which each step multiplies by z = exp(λΔt). A scheme on three rows may also
have modes that alternate in sign from row to row. The PDE has no such modes, so they are left out.

In array shapes, n counts the vertices of a cell, d the field's components, and m the basis functions.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
import torch

from laden.analysis._checking import TINY
from laden.solvers.stencil._scheme import Scheme

# The shift with which `steady_modes` solves by shift and invert, in units of the usual size of λ. Any point
# that is no eigenvalue would do. It lies off both axes, since eigenvalues gather on them.
_SHIFT = 0.37 + 0.11j

# A mode that alternates from row to row has Re z ≤ 0, and so |z - 1|/|z + 1| ≥ 1. This bound on that ratio
# lies just below 1, so that rounding does not decide about a mode on the border.
_ALTERNATING_RATIO = 1 - 1e-6

# A period is no whole number of steps, so the state at its end is interpolated between this many rows. The
# error of that is of the order Δt⁸.
_INTERPOLATION_ROWS = 8


def gradient_and_hessian(scheme: Scheme, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the gradient (..., n, d) and the whole Hessian (..., n, d, n, d) of L_d at cells (..., n, d)."""
    expansion = scheme.derivatives.expand(torch.from_numpy(cells))
    vertices = range(scheme.cell.size)
    return expansion.gradient.numpy(), expansion.hessian(vertices, vertices).numpy()


def row_blocks(scheme: Scheme, hessian: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return the blocks (2, 2, m·d, m·d) that couple the basis functions on two rows, as a mean over cells.

    Args:
        scheme: Its cell says which vertices lie in which row.
        hessian: The Hessian of L_d at each cell, (cells, n, d, n, d).
        basis: The basis functions at the vertices of each cell, (cells, n, m).
    """
    cell_count, n, d = hessian.shape[:3]
    m = basis.shape[-1]
    vertices_by_row = (list(scheme.cell.earlier_vertices), list(scheme.cell.later_vertices))

    blocks = np.empty((2, 2, m * d, m * d), basis.dtype)
    for j, trial_vertices in enumerate(vertices_by_row):
        # Apply the Hessian to each basis function on row j, which gives (cells, n, d·d·m).
        columns = hessian[:, :, :, trial_vertices].swapaxes(-1, -2).reshape(cell_count, n * d * d, -1)
        forces = (columns @ basis[:, trial_vertices]).reshape(cell_count, n, -1)
        for i, test_vertices in enumerate(vertices_by_row):
            # Project onto each basis function on row i, summing over the cells and over that row's vertices.
            node_count = cell_count * len(test_vertices)
            forces_on_row = forces[:, test_vertices].reshape(node_count, -1)
            test_functions = basis[:, test_vertices].reshape(node_count, -1)
            projected = (test_functions.conj().T @ forces_on_row).reshape(m, d, d, m)
            blocks[i, j] = projected.swapaxes(-1, -2).reshape(m * d, m * d) / cell_count
    return blocks


class OffsetBlocks(NamedTuple):
    """The contributions to the blocks, one for each group of pairs of a cell's vertices.

    As in Galerkin's method, a pair is a test vertex, at which the equation is projected onto the basis, and a
    trial vertex, at which the field is changed. The pairs of a group have the same rows and the same offset.

    Attributes:
        test_rows: The row i of the test vertex, (groups).
        trial_rows: The row j of the trial vertex, (groups).
        offsets: The steps in space from the test vertex to the trial vertex, (groups, dimensions).
        matrices: What each group adds to the block B[i, j], (groups, m·d, m·d).
    """

    test_rows: np.ndarray
    trial_rows: np.ndarray
    offsets: np.ndarray
    matrices: np.ndarray


def blocks_by_offset(scheme: Scheme, hessian: np.ndarray, fourier_modes: np.ndarray) -> OffsetBlocks:
    """Return the `row_blocks` of Fourier modes, taken apart by the offset between two vertices.

    A Bloch wavenumber q only multiplies a pair's contribution by a phase, which the pair's rows and offset
    fix. So the contributions are computed once, and serve every q.

    Args:
        scheme: Its cell gives the vertices.
        hessian: The Hessian of L_d on cells that lie evenly along one period, (cells, n, d, n, d).
        fourier_modes: The values (n, m) of consecutive Fourier modes at the vertices of the first cell.
    """
    cell = scheme.cell
    m = fourier_modes.shape[1]
    size = m * hessian.shape[-1]

    # Two modes are coupled by the harmonic of the Hessian whose number is the difference of theirs.
    harmonics = np.fft.fft(hessian, axis=0, norm="forward")
    mode_differences = np.arange(m)[:, None] - np.arange(m)

    sums: dict[tuple[int, ...], np.ndarray] = {}
    for test, trial in np.ndindex(cell.size, cell.size):
        phases = np.outer(fourier_modes[test].conj(), fourier_modes[trial])
        coupling = harmonics[mode_differences, test, :, trial] * phases[..., None, None]  # (m, m, d, d)
        offset = cell.space_offsets[trial] - cell.space_offsets[test]
        key = (cell.times[test], cell.times[trial], *offset)
        sums[key] = sums.get(key, 0) + coupling.swapaxes(1, 2).reshape(size, size)

    keys = np.array(list(sums))
    return OffsetBlocks(keys[:, 0], keys[:, 1], keys[:, 2:], np.array(list(sums.values())))


class Eigenpairs(NamedTuple):
    """Changes exp(λt)·v of a solution, without those that alternate from row to row.

    Attributes:
        rates: The exponents λ.
        vectors: The v, (eigenvalues, m·d). Each is the mean of its change's first two rows.
    """

    rates: np.ndarray
    vectors: np.ndarray


def steady_modes(blocks: np.ndarray, dt: float, rate: float) -> Eigenpairs:
    """Return the modes of a tangent that is the same at each step.

    With z = exp(λΔt) they solve (Before/z + Now + After·z)v = 0. That is posed in Cayley's variable
    s = (2/Δt)(z - 1)/(z + 1). It is close to λ, and keeps the digits of a small λ, which z ≈ 1 would lose.

    Args:
        blocks: The tangent's blocks, (2, 2, m·d, m·d).
        dt: The time step.
        rate: The usual size of λ, which serves as the unit of s.
    """
    half_step = rate * dt / 2

    # A real problem is solved four times as fast, so it keeps to a real shift.
    shift = _SHIFT if np.iscomplexobj(blocks) else _SHIFT.real
    mu, vectors = scipy.linalg.eig(_shifted_inverse(blocks, half_step, shift), check_finite=False)
    # An eigenvalue of zero stands for s = ∞, which is z = -1. `TINY` takes its place as the divisor.
    s = shift + 1 / np.where(mu, mu, TINY)
    ratios = half_step * s  # (z - 1)/(z + 1), which is tanh(λΔt/2)

    is_smooth = np.abs(ratios) < _ALTERNATING_RATIO
    size = blocks.shape[-1]
    return Eigenpairs(2 * np.arctanh(ratios[is_smooth]) / dt, vectors[:size, is_smooth].T)


def _shifted_inverse(blocks: np.ndarray, half_step: float, shift: complex) -> np.ndarray:
    """Return a matrix whose eigenvalues are μ = 1/(s - shift), and whose eigenvectors begin with v.

    Here s is Cayley's variable in units of the `rate` of `steady_modes`, and `half_step` is Δt/2 times that
    rate. So z = (1 + half_step·s)/(1 - half_step·s).
    """
    before = blocks[1, 0]
    now = blocks[0, 0] + blocks[1, 1]
    after = blocks[0, 1]
    if not before.any():
        # The scheme of a law with a flux, such as KdV, spans only two rows, so its problem is linear in s.
        at_shift = now + after + shift * half_step * (after - now)
        return -np.linalg.solve(at_shift, half_step * (after - now))

    # Without its denominators the problem is (stiffness + s·loss + s²·mass)v = 0. With s = shift + 1/μ it is
    # quadratic in μ too. The result is the companion matrix of that, which acts on (v, μv).
    stiffness = before + now + after
    loss = 2 * half_step * (after - before)
    mass = half_step**2 * (before - now + after)
    at_shift = stiffness + shift * loss + shift**2 * mass
    lower_half = np.linalg.solve(at_shift, np.hstack([mass, loss + 2 * shift * mass]))
    size = len(now)
    return np.vstack([np.eye(size, 2 * size, size), -lower_half])


def periodic_modes(blocks_at: Callable[[float], np.ndarray], dt: float, period: float) -> Eigenpairs:
    """Return the Floquet modes of a tangent that repeats after a period.

    The state of a change on two rows δa and δb is ((δa + δb)/2, (δb - δa)/(ωΔt)), with ω = 2π/period. That is
    a value and a velocity, in the same unit. The monodromy matrix carries the state through one period, and
    has the eigenvalues exp(λ·period).

    Args:
        blocks_at: Returns the blocks (2, 2, m·d, m·d) of the interval that begins at a time.
        dt: The time step.
        period: The time after which the blocks repeat.
    """
    first_blocks = blocks_at(0.0)
    size = first_blocks.shape[-1]

    # These matrices take a state to (δa + δb)/2 and to (δb - δa)/2. The latter's factor is ωΔt/2.
    mean = np.eye(size, 2 * size)
    half_difference = np.eye(size, 2 * size, size) * np.pi * dt / period
    first_rows = [mean - half_difference, mean + half_difference]

    earlier, later = _rows_after_period(blocks_at, first_blocks, first_rows, dt, period)
    monodromy = np.vstack([(later + earlier) / 2, (later - earlier) * period / (2 * np.pi * dt)])
    multipliers, vectors = scipy.linalg.eig(monodromy)

    # The two rows of a mode that alternates differ by more than they have in common.
    is_smooth = np.linalg.norm(half_difference @ vectors, axis=0) < np.linalg.norm(mean @ vectors, axis=0)
    return Eigenpairs(np.log(multipliers[is_smooth] + 0j) / period, vectors[:size, is_smooth].T)


def _rows_after_period(
    blocks_at: Callable[[float], np.ndarray],
    first_blocks: np.ndarray,
    first_rows: list[np.ndarray],
    dt: float,
    period: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return what the changes of rows 0 and 1 have become one period later, at t = period and period + Δt.

    They are stepped a little beyond the period, and interpolated between the rows around its end. Each row is
    a matrix (m·d, 2·m·d), which takes the first state to the change on that row.
    """
    steps_per_period = period / dt
    window_start = max(int(steps_per_period) + 1 - _INTERPOLATION_ROWS // 2, 0)

    rows = first_rows
    previous = first_blocks
    for row in range(1, window_start + _INTERPOLATION_ROWS):
        current = blocks_at(row * dt)
        known_terms = previous[1, 0] @ rows[-2] + (previous[1, 1] + current[0, 0]) @ rows[-1]
        next_row = np.linalg.solve(current[0, 1], -known_terms)
        # One row more than the window is kept, since the later result needs the window moved by one row.
        rows = [*rows[-_INTERPOLATION_ROWS:], next_row]
        previous = current

    # These weights evaluate the polynomial through the window's rows at the period's end.
    steps_from_end = window_start + np.arange(_INTERPOLATION_ROWS) - steps_per_period
    vandermonde = np.vander(steps_from_end, increasing=True)
    weights = np.linalg.solve(vandermonde.T, np.eye(_INTERPOLATION_ROWS)[0])
    return np.tensordot(weights, rows[:-1], 1), np.tensordot(weights, rows[1:], 1)
