"""Turn the rows, boundary values and inputs that a user passes into the arrays that a system takes.

Inside laden a field is a real array (k, t, *space, d): k trajectories of t time rows, with d components. This
module also warns where the arguments take a model beyond what its training data has tested.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from laden._checks import checked_integer, require_within_size_limit
from laden._errors import InputError, LadenWarning
from laden.data._inputs import read_inputs
from laden.data._layout import Layout, as_real, read_numbers, repeats_first_point
from laden.data._region import cropped
from laden.data._unwrapping import unwrapped
from laden.grid._mesh import Mesh
from laden.simulators._band import describe_band_excess
from laden.simulators._discrete import DiscreteSystem


@dataclass(frozen=True)
class UserPoints:
    """How the points of a user's rows relate to the nodes that the model steps.

    A user's rows may have more points in two ways. They may have margins beyond the specimen, which is the
    part of the recorded row that the model describes. And along a periodic axis their last point may repeat
    the first.

    Attributes:
        margins: The number of points before and after the specimen, two numbers for each axis of space.
        specimen_shape: The user's points along each axis without the margins, but with any repeated point.
        node_shape: The model's nodes along each axis.
    """

    margins: list[int]
    specimen_shape: tuple[int, ...]
    node_shape: tuple[int, ...]

    def restore(self, result: np.ndarray) -> np.ndarray:
        """Return a result (..., *space, d) at the user's points. Those in the margins are zero."""
        if self.specimen_shape != self.node_shape:
            # The index of a repeated last point wraps round to the first node.
            sizes = zip(self.specimen_shape, self.node_shape, strict=True)
            indices = [np.arange(point_count) % node_count for point_count, node_count in sizes]
            index_grid: Any = np.ix_(*indices)
            result = result[..., *index_grid, :]
        if any(self.margins):
            leading_axes = result.ndim - 1 - len(self.node_shape)
            space_padding = np.reshape(self.margins, (-1, 2)).tolist()
            result = np.pad(result, [(0, 0)] * leading_axes + space_padding + [(0, 0)])
        return result


class PlacedField(NamedTuple):
    """A field on the model's nodes, with the resized system and the way back to the user's points."""

    system: DiscreteSystem
    u: np.ndarray
    user_points: UserPoints


def _margins_to_crop(system: DiscreteSystem, shape: Sequence[int]) -> list[int]:
    """Return the margins of an array of shape (..., *space, d), two for each axis of space.

    If its rows are as large as the training data's were before cropping, it has the same margins. Otherwise
    it has none.
    """
    mesh = system.mesh
    summary = system.summary
    if summary and summary.margins.any():
        uncropped_shape = tuple(summary.margins.reshape(-1, 2).sum(axis=1) + mesh.shape)
        space_shape = tuple(shape[-1 - mesh.dimensions : -1])
        if space_shape == uncropped_shape:
            return summary.margins.tolist()
    return [0, 0] * mesh.dimensions


def _without_repeated_points(mesh: Mesh, u: np.ndarray) -> np.ndarray:
    """Drop the last point along each periodic axis on which it only repeats the first."""
    # The axes of space follow those of the trajectory and of time.
    for array_axis, mesh_axis in enumerate(mesh.axes, start=2):
        has_extra_point = mesh_axis.is_closed and u.shape[array_axis] == mesh_axis.points + 1
        if has_extra_point and repeats_first_point(u, array_axis):
            u = np.delete(u, -1, array_axis)
    return u


def place_on_mesh(system: DiscreteSystem, u: np.ndarray, angle_rows: slice = slice(None)) -> PlacedField:
    """Prepare a user's field as the training data was prepared, and resize the system to it.

    The margins beyond the specimen are cropped, angles are unwrapped, and a ring's repeated point is dropped.

    Args:
        system: The model.
        u: The field (k, t, *space, d).
        angle_rows: The time rows that may hold wrapped angles. A row of velocities must not be among them.
    """
    margins = _margins_to_crop(system, u.shape)
    u = cropped(u, margins)

    summary = system.summary
    # `turns` holds the size of a full turn for each component that is a wrapped angle, and otherwise zero.
    if summary and summary.turns.any():
        u = u.copy()
        u[:, angle_rows] = [unwrapped(trajectory, summary.turns) for trajectory in u[:, angle_rows]]

    specimen_shape = u.shape[2:-1]
    u = _without_repeated_points(system.mesh, u)
    node_shape = u.shape[2:-1]

    # An angle may gain whole turns around a ring. The system takes their number from the first row.
    resized_system = system.on_shape(node_shape).wound_like(u[:, 0])
    return PlacedField(resized_system, u, UserPoints(margins, specimen_shape, node_shape))


def prediction_shape(first_rows: np.ndarray, steps: int) -> tuple[int, ...]:
    """Return the shape (k, steps + 1, *space, d) of a prediction from `first_rows` (k, 2, *space, d).

    It refuses a number of `steps` that is no positive integer, or that makes the prediction too large.
    """
    row_count = checked_integer("steps", steps) + 1
    require_within_size_limit("The prediction", row_count * first_rows[:, 0].size, "ask for fewer steps")
    return (len(first_rows), row_count, *first_rows.shape[2:])


def _broadcast_to_rows(system: DiscreteSystem, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Broadcast boundary values (..., 2 or x, d) to `shape`, or raise `ValueError` if they do not fit it."""
    batch_size, row_count, point_count = shape[:3]
    are_whole_rows = values.shape[-2:-1] == (point_count,)
    if are_whole_rows or system.mesh.dimensions > 1 or "open" in system.mesh.boundary:
        return np.broadcast_to(values, shape)

    # Only the held nodes are read, so each value of a pair (left, right) may fill its half of the row.
    pairs = np.broadcast_to(values, (batch_size, row_count, 2, shape[-1]))
    side_of_point = 2 * np.arange(point_count) // point_count
    return pairs[:, :, side_of_point]


def read_boundary_values(
    system: DiscreteSystem, boundary_values: Any, layout: Layout, shape: tuple[int, ...]
) -> np.ndarray | None:
    """Return an array of `shape` that has the user's values at the held nodes, or None if there are none.

    A held node is one whose value is prescribed, as at a fixed or an open end. The array's values at all
    other nodes mean nothing.

    Args:
        system: The model.
        boundary_values: The argument of `Theory.propagate`, in any of its forms.
        layout: The form of the user's first rows, which the boundary values share.
        shape: The prediction's shape (k, steps + 1, *space, d).
    """
    mesh = system.mesh
    if boundary_values is None:
        if mesh.is_open:
            message = (
                "This model's ends are open, so they are held still; pass their rows as boundary_values."
            )
            # The level is that of the user's call to `Theory.propagate`.
            warnings.warn(message, LadenWarning, stacklevel=4)
        return None
    if not any(end.held_count(system.stencil.cell.width) for end in mesh.ends):
        raise InputError(
            f"boundary_values need Dirichlet ends, and this model's are {system.stencil.mesh.boundary}."
        )

    row_count = shape[1]
    if callable(boundary_values):
        boundary_values = [boundary_values(step * mesh.dt) for step in range(row_count)]
    values = read_numbers(boundary_values, "boundary_values")
    users_shape = values.shape
    if layout.is_complex:
        values = values.astype(complex)
    if not layout.has_components:
        values = values[..., None]
    values = as_real(values)
    margins = _margins_to_crop(system, values.shape)
    if any(margins):
        values = cropped(values, margins)

    try:
        return _broadcast_to_rows(system, values, shape)
    except ValueError:
        raise InputError(
            f"boundary_values has shape {users_shape}; pass (left, right), or one such pair for each of the "
            f"{row_count} time rows. Open ends and planes take so many whole rows."
        ) from None


def read_signals(system: DiscreteSystem, inputs: Any, batch_size: int, row_count: int) -> np.ndarray | None:
    """Return a user's `inputs` as an array (batch_size, row_count, m), or None for a model without inputs."""
    if inputs is None:
        if system.input_count:
            raise InputError(
                f"This model is driven by {system.input_count} input(s); pass their values at the "
                f"{row_count} time rows as inputs, or zeros for a drive that is off."
            )
        return None
    if not system.input_count:
        raise InputError("This model was fitted without inputs; drop them, or fit it again with inputs.")
    return np.stack(read_inputs(inputs, [row_count] * batch_size, system.input_count))


def signals_of_trajectory(signals: np.ndarray | None, index: int) -> np.ndarray | None:
    """Return one trajectory's signals (t, m) from those of a batch, or None if there are no signals."""
    return None if signals is None else signals[index]


def stepping_system(
    system: DiscreteSystem, u1: np.ndarray, held_values: np.ndarray | None, stacklevel: int
) -> DiscreteSystem:
    """Return the system that steps from the row u1, with these values at the held nodes.

    That is `system` itself, unless it is a formula whose ends are open or move. Then the series that was
    learned beside the formula steps instead, with a warning if the formula is trusted but the series has
    failed its check. The `stacklevel` is counted from the caller.
    """
    stepping = system.stepping_system(u1, held_values)
    if stepping is not system and stepping.verdict.rejects and system.verdict.trusted:
        warnings.warn(stepping.verdict.message, LadenWarning, stacklevel=stacklevel + 1)
    return stepping


def warn_of_extrapolation(system: DiscreteSystem, u: np.ndarray, stacklevel: int) -> None:
    """Warn if rows (k, t, *space, d) leave the training data's range or band, or reach a guessed end.

    The band holds the wavenumbers at which the training data has tested the model. The `stacklevel` is
    counted from the caller.
    """
    reasons = []
    range_reason = system.describe_excess(u)
    if range_reason:
        reasons.append(range_reason)

    end_reason = system.summary.describe_reached_ends(u) if system.summary else ""
    if end_reason:
        reasons.append(end_reason)

    if system.summary and system.verdict.band:
        mesh = system.wound_like(u[:, 0]).mesh.resized(u.shape[2:-1])
        band_reason = describe_band_excess(system.verdict.band, u[:, 0] - system.summary.mean, mesh)
        if band_reason:
            reasons.append(band_reason)

    if reasons:
        message = f"The prediction may be wrong: {'; and '.join(reasons)}. Train on data that covers it."
        warnings.warn(message, LadenWarning, stacklevel=stacklevel + 1)
