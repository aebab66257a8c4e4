"""The columns of the linear least-squares problem that fits a series to data.

DEL is linear in a series' coefficients, so the column of a term is DEL of that term alone on the data. The
data comes in tiles, which are blocks of neighbouring nodes. Each residual of a tile is an average of DEL over
a window of its nodes.

DEL at a node adds up one vertex's gradient from each cell that holds the node. Both this sum and the average
are linear, so one matrix, called a collector, takes a quantity from all cells of a tile to its residuals.

One column has the shape (tiles, residuals of a tile, d), for d fields. A `Balance` says how L_d's gradient
enters DEL: as it is, damped, or as a flux.
"""

from dataclasses import replace

import numpy as np
import torch

from laden.grid._cell import Cell
from laden.grid._tiles import Tiles
from laden.lagrangians._series import Series
from laden.lagrangians._series_form import SeriesForm
from laden.solvers.stencil._added_terms import loss_filters_on_vertices
from laden.solvers.stencil._balance import Balance

# The terms are evaluated on about this many cells at once. Far fewer would spend the time in Python's loop,
# and far more would make the arrays (entries, cells) too large for the processor's cache.
_CELLS_AT_ONCE = 1500

# The step in the decay γΔt for a central difference. It is about the cube root of float64's rounding, which
# balances the difference's error of second order against that rounding.
_DECAY_STEP = 1e-5


def _collectors(cell: Cell, tiles: Tiles, weights: np.ndarray) -> np.ndarray:
    """Return the matrices (rows, cells of a tile, residuals of a tile) from the cells to the residuals.

    Args:
        cell: The cell, with n vertices.
        tiles: The tiles.
        weights: Each row (rows, n) says how much of a cell's quantity goes to the equation at each vertex.
    """
    averaging = tiles.averaging  # (*inner nodes, residuals)
    residual_count = averaging.shape[-1]
    cell_extent = np.array([1] + [cell.width] * cell.dimensions)
    cell_counts = tiles.values.shape[1:-1] - cell_extent  # in time, and along each axis

    matrices = np.zeros((len(weights), *cell_counts, residual_count))
    for offset, vertex_weights in zip(cell.offsets, weights.T, strict=True):
        # The first inner node has the index `cell_extent`, and is this vertex of the cell `first_cell`.
        first_cell = cell_extent - offset
        block = [slice(first, first + size) for first, size in zip(first_cell, averaging.shape, strict=False)]
        matrices[:, *block] += np.multiply.outer(vertex_weights, averaging)
    if tiles.beyond is not None:
        # Cells that reach beyond a learned end are no part of the action.
        matrices[:, :, tiles.beyond] = 0
    return matrices.reshape(len(weights), -1, residual_count)


def _vertex_collectors(cell: Cell, tiles: Tiles) -> np.ndarray:
    """Return the collectors (n, cells of a tile, residuals of a tile) for the gradient by each vertex."""
    return _collectors(cell, tiles, np.eye(cell.size))


def term_columns(series: Series, balance: Balance, tiles: Tiles) -> np.ndarray:
    """Return DEL of each term by itself with the coefficient 1, as (terms, tiles, residuals of a tile, d)."""
    cell = series.cell
    d = series.components
    form = SeriesForm(series)

    # A feature reads one component only, so the sum over the components picks its weights (features, n).
    feature_weights = series.features.transform[form.used].reshape(-1, cell.size, d).sum(2)
    collectors = _collectors(cell, tiles, feature_weights @ balance.mixing(cell).T)
    feature_count, cells_per_tile, residual_count = collectors.shape

    columns = np.zeros((d, len(series.coefficients), len(tiles), residual_count))
    tiles_at_once = max(_CELLS_AT_ONCE // cells_per_tile, 1)
    for first_tile in range(0, len(tiles), tiles_at_once):
        batch = slice(first_tile, first_tile + tiles_at_once)
        cells, places = tiles[batch].cells(cell)
        plan, part_values = form.entries(cells * balance.scales(cell)[:, None], places, 1)

        # An entry of the plan is one term's derivative by one feature, factor·monomial·function. The entries
        # are sorted by feature, and those of one feature share their collector.
        starts = np.searchsorted(plan.features[:, 0], np.arange(feature_count + 1))
        for feature in np.flatnonzero(np.diff(starts)):
            entries = slice(starts[feature], starts[feature + 1])
            monomials, functions = plan.parts.result_pairs[entries].T
            slopes = part_values[monomials]  # (entries, cells)
            slopes *= part_values[functions]
            residuals = slopes.reshape(-1, cells_per_tile) @ collectors[feature]
            residuals = residuals.reshape(len(slopes), len(cells), -1)  # (entries, tiles, residuals)
            component = form.used[feature] % d
            columns[component, plan.term[entries], batch] += residuals * plan.factor[entries, None, None]
    return np.moveaxis(columns, 0, -1)


def series_column(series: Series, balance: Balance, tiles: Tiles) -> np.ndarray:
    """Return DEL of the whole series, as (tiles, residuals of a tile, d)."""
    cell = series.cell
    cells, places = tiles.cells(cell)
    derivatives = balance.apply(SeriesForm(series), cell)
    gradient = derivatives.expand(torch.from_numpy(cells), places).gradient.numpy()
    gradient = gradient.reshape(len(tiles), -1, cell.size, series.components)

    # The sum over the vertices and the cells leaves (tiles, d, residuals).
    residuals = np.tensordot(gradient, _vertex_collectors(cell, tiles), ((2, 1), (0, 1)))
    return residuals.swapaxes(1, 2)


def decay_column(series: Series, balance: Balance, tiles: Tiles) -> np.ndarray:
    """Return the derivative of the whole series' DEL by the decay γΔt, as (tiles, residuals of a tile, d)."""
    with_more_decay = series_column(series, replace(balance, decay=balance.decay + _DECAY_STEP), tiles)
    with_less_decay = series_column(series, replace(balance, decay=balance.decay - _DECAY_STEP), tiles)
    return (with_more_decay - with_less_decay) / (2 * _DECAY_STEP)


def loss_columns(cell: Cell, tiles: Tiles, weights: np.ndarray) -> np.ndarray:
    """Return what each of several losses adds to DEL, as (losses, tiles, residuals of a tile, d).

    With v the difference of a cell's two rows and m their mean, a filter f gives the rate f·v. A loss is the
    friction -weight·(f·v) on the coordinate f·m, summed over the filters.

    Args:
        cell: The cell.
        tiles: The tiles.
        weights: The weights (losses, nodes, filters) on the loss filters. A uniform loss may have one node.
    """
    mean_filters, difference_filters = loss_filters_on_vertices(cell)
    cells, places = tiles.cells(cell)
    # The indices are the filter f, the vertex n and the component d.
    rates = np.einsum("fn,...nd->fd...", difference_filters, cells)
    collectors = _collectors(cell, tiles, mean_filters)
    nodes = np.minimum(places, weights.shape[1] - 1)  # with weights for one node, all cells read that node

    columns = np.zeros((len(weights), cells.shape[-1], len(tiles), collectors.shape[-1]))
    for loss, filter_index in np.argwhere(weights.any(1)):
        forces = rates[filter_index] * weights[loss, nodes, filter_index]  # (d, tiles, *cells)
        columns[loss] -= forces.reshape(*forces.shape[:2], -1) @ collectors[filter_index]
    return np.moveaxis(columns, 1, -1)
