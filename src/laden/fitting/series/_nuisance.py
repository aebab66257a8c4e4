"""Set aside the part of DEL that drives and losses explain, so that L_d can be fitted without them.

Drives and losses are linear in their own coefficients. So least squares in all coefficients gives the same
L_d as least squares in those of L_d alone, once each column is projected off the span of the drives and
losses. These are then nuisance terms, and their coefficients follow afterwards from the residual.
"""

from typing import NamedTuple

import numpy as np
import scipy.optimize

from laden.fitting._drive_nuisance import DEPENDENT_SHARE, DriveNuisance
from laden.grid._cell import Cell
from laden.grid._tiles import Tiles
from laden.lagrangians._design import loss_columns
from laden.solvers.stencil._added_terms import signals

# The most iterations of non-negative least squares, for each loss. It only guards against cycling.
_ITERATIONS_PER_LOSS = 100


class SplitColumns(NamedTuple):
    """Columns of DEL, split by what the nuisance terms explain.

    Attributes:
        unexplained: What neither drives nor losses can explain, (terms, tiles, residuals, d).
        loss_moments: What losses explain, as coordinates (d, losses, terms) in an orthonormal basis of their
            span. It is None if no losses are fitted.
    """

    unexplained: np.ndarray
    loss_moments: np.ndarray | None


class FittedLosses(NamedTuple):
    """The losses that cancel a residual best.

    Attributes:
        weights: The weights (nodes or 1, filters, d) on the cell's loss filters.
        unexplained: The norm of what is left only because no loss may be negative.
    """

    weights: np.ndarray
    unexplained: float


class Nuisance:
    """The drives and losses on some tiles, which can be set aside from columns (terms, tiles, residuals, d).

    Args:
        cell: The cell of L_d.
        tiles: The data. If they hold inputs, those drive each node with coefficients of its own.
        has_losses: Whether to fit losses.
        frictions: The profiles (count, nodes) by which losses may vary along the line. None is negative.
    """

    def __init__(
        self, cell: Cell, tiles: Tiles, has_losses: bool = False, frictions: np.ndarray | None = None
    ) -> None:
        self._drives = _drives_on(tiles)
        self._loss_weights: np.ndarray | None = None
        if not has_losses:
            return

        self._loss_weights = _candidate_losses(cell, frictions)
        columns = self._without_drives(
            loss_columns(cell, tiles, self._loss_weights) * tiles.usable[..., None]
        )
        # Each component has losses of its own, so there are d matrices (samples, losses).
        self._loss_matrices = columns.reshape(len(self._loss_weights), tiles.usable.size, -1).T
        self._loss_norms = np.maximum(np.linalg.norm(self._loss_matrices, axis=1, keepdims=True), 1e-300)
        basis, singular_values, _ = np.linalg.svd(self._loss_matrices / self._loss_norms, full_matrices=False)
        is_present = singular_values > DEPENDENT_SHARE * singular_values[:, :1]
        self._loss_basis = basis * is_present[:, None]

    def split(self, columns: np.ndarray) -> SplitColumns:
        """Return what drives and losses cannot explain of these columns, and what the losses can."""
        columns = self._without_drives(columns)
        if self._loss_weights is None:
            return SplitColumns(columns, None)
        samples = columns.reshape(len(columns), -1, columns.shape[-1]).T  # (d, samples, terms)
        moments = self._loss_basis.mT @ samples
        unexplained = samples - self._loss_basis @ moments
        return SplitColumns(unexplained.T.reshape(columns.shape), moments)

    def fit_losses(self, moments: np.ndarray) -> FittedLosses:
        """Return the losses, none of them negative, that best cancel a residual's `moments` (d, losses)."""
        assert self._loss_weights is not None
        matrices = self._loss_basis.mT @ (self._loss_matrices / self._loss_norms)
        solutions = []
        leftovers = []
        for matrix, component_moments in zip(matrices, moments, strict=True):
            most_iterations = _ITERATIONS_PER_LOSS * len(component_moments)
            solution, leftover = scipy.optimize.nnls(matrix, -component_moments, maxiter=most_iterations)
            solutions.append(solution)
            leftovers.append(leftover)

        coefficients = np.array(solutions) / self._loss_norms[:, 0]
        # The indices are the component d, the loss j, the node x and the filter f.
        weights = np.einsum("dj,jxf->xfd", coefficients, self._loss_weights)
        return FittedLosses(weights, float(np.linalg.norm(leftovers)))

    def _without_drives(self, columns: np.ndarray) -> np.ndarray:
        if self._drives is None:
            return columns
        samples = columns.reshape(len(columns), -1, columns.shape[-1]).swapaxes(0, 1)  # (samples, terms, d)
        return self._drives(samples).swapaxes(0, 1).reshape(columns.shape)


def _drives_on(tiles: Tiles) -> DriveNuisance | None:
    """Return the projection that sets aside the tiles' inputs, or None if they have none."""
    if tiles.inputs is None:
        return None
    # A residual is a mean over a window, so the signals are averaged over the same rows. The indices are the
    # tile k, the row t, the signal q and the residual r.
    row_weights = tiles.averaging.sum(axis=1)
    averaged = np.einsum("ktq,tr->krq", signals(tiles.inputs), row_weights) * tiles.usable[..., None]
    return DriveNuisance(averaged.reshape(tiles.usable.size, -1), tiles.centres.ravel())


def _candidate_losses(cell: Cell, frictions: np.ndarray | None) -> np.ndarray:
    """Return the losses on offer, as weights (losses, nodes or 1, filters) on the cell's `loss_filters`.

    Filter 0 is plain friction, a force against u_t at one place. Each other filter damps a range of
    wavenumbers, and is offered as a uniform loss. Each of the `frictions` is offered with every filter.
    """
    filters = np.eye(cell.width + 2)
    uniform_losses = filters[1:, None]
    if frictions is None or not len(frictions):
        return uniform_losses
    points = frictions.shape[1]
    local_losses = frictions[:, None, :, None] * filters[:, None]
    return np.concatenate([np.repeat(uniform_losses, points, axis=1), *local_losses])
