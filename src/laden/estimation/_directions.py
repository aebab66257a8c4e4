"""The directions in which a trajectory fit may change a model, and what each changes in DEL."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from laden.lagrangians._design import decay_column, design
from laden.lagrangians._series import Series
from laden.systems._system import DiscreteSystem
from laden.variational._tiles import Tiles, averaging

_TILE = (4, 16)
_ROWS_AT_ONCE = 50
_NUDGE = 1e-2

Forcing = Callable[[np.ndarray], Iterator[np.ndarray]]
"""From trajectories (k, T, X, d), for each inner row the changes of DEL (k · free nodes · d, directions)."""


def parameters(system: DiscreteSystem) -> np.ndarray:
    """A series' coefficients, the decay, and the attachments' parameters."""
    coefficients = system.lagrangian.get_parameter("coefficients").numpy()
    return np.concatenate([coefficients, [system.balance.decay], system.attachments.parameters])


def moved(system: DiscreteSystem, change: np.ndarray) -> DiscreteSystem:
    """With its `parameters` changed by so much."""
    assert isinstance(system.lagrangian, Series)
    state = {name: tensor.clone() for name, tensor in system.lagrangian.state_dict().items()}
    values, count = parameters(system) + change, len(state["coefficients"])
    state["coefficients"].numpy()[:] = values[:count]
    return replace(
        system,
        lagrangian=Series.restored(system.cell, state),
        balance=replace(system.balance, decay=float(values[count])),
        attachments=system.attachments.with_parameters(values[count + 1 :]),
    )


def series_forcing(system: DiscreteSystem, terms: Series, directions: np.ndarray | None = None) -> Forcing:
    """The directions are the coefficients of `terms` and then the decay, or these combinations of them."""
    width, series, places = (
        system.cell.width,
        system.lagrangian,
        system.mesh.axes[0].folded(system.cell.width),
    )
    assert isinstance(series, Series)
    count, window = len(places) - 2 * width, averaging(_TILE, (1, 1))
    across = np.minimum(
        np.arange(0, count, _TILE[1])[:, None] + np.arange(_TILE[1] + 2 * width), count + 2 * width - 1
    )
    nodes = places[across]

    def forcing(u: np.ndarray) -> Iterator[np.ndarray]:
        for first in range(0, len(u[0]) - 2, _TILE[0]):
            rows = system.mesh.pad(u[:, np.minimum(first + np.arange(_TILE[0] + 2), len(u[0]) - 1)], width)
            values = rows[:, :, across].swapaxes(1, 2).reshape(-1, _TILE[0] + 2, across.shape[1], u.shape[-1])
            tiles = Tiles(values, np.tile(nodes, (len(u), 1)), window, np.ones((len(values), 1), bool))
            columns = float(series.gain) * design(terms, system.balance, tiles)
            columns = np.concatenate([columns, decay_column(series, system.balance, tiles)[None]])
            columns = columns if directions is None else np.tensordot(directions, columns, (0, 0))
            columns = columns.reshape(len(columns), len(u), len(across), *_TILE, -1).transpose(
                3, 1, 2, 4, 5, 0
            )
            for row in columns:
                yield row.reshape(len(u), -1, *row.shape[-2:])[:, :count].reshape(-1, row.shape[-1])

    return forcing


def _attached_forcing(system: DiscreteSystem, directions: np.ndarray) -> Forcing:
    """By differences of DEL, which is linear in all but the decay. A drive's part needs no cells."""
    drives = system.attachments.drives
    of_cells = directions[: len(directions) - (0 if drives is None else drives.size)].any(0)
    others = [moved(system, _NUDGE * direction) for direction in directions.T]
    schemes = {j: others[j].scheme for j in np.flatnonzero(of_cells)}

    def forcing(u: np.ndarray) -> Iterator[np.ndarray]:
        for first in range(0, u.shape[1] - 2, _ROWS_AT_ONCE):
            rows = slice(first, min(first + _ROWS_AT_ONCE + 2, u.shape[1]))
            own = system.scheme.residual(u[:, rows])
            changes = np.zeros((*own.shape, len(others)))
            for j, scheme in schemes.items():
                changes[..., j] = scheme.residual(u[:, rows]) - own
            if system.inputs is not None:
                changes += (
                    np.stack([other.impulses(rows) for other in others], -1)
                    - system.impulses(rows)[..., None]
                )
            yield from changes.swapaxes(0, 1).reshape(own.shape[1], -1, len(others)) / _NUDGE

    return forcing


def uncertain_forcing(system: DiscreteSystem) -> Forcing | None:
    """Along the directions of a series' `uncertainty`."""
    if system.uncertainty is None or not isinstance(system.lagrangian, Series):
        return None
    if system.attachments:
        return _attached_forcing(system, system.uncertainty)
    return series_forcing(system, system.lagrangian, system.uncertainty)
