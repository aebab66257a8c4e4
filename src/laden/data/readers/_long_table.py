"""A long table, one row for each (t, x) or (t, x, y), as arrays on the grid."""

import re
from math import prod

import numpy as np

from laden._errors import InputError
from laden.data.readers._contents import Contents, Variable, axis_named, plain_name

ROW_NUMBERS = r"|index|id|row|no\.?|nr\.?|#|unnamed: \d+"
"""Names of a column that only numbers the rows."""
_NO_FIELD = rf"{ROW_NUMBERS}|points:2|time_?step|vtk\w+|arc_length"


def _levels(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct coordinates, where rounding error does not count as distinct, and each row's place."""
    if len(values) == 1:
        return values, np.zeros(1, int)
    if np.count_nonzero(changes := values[1:] != values[:-1]) < len(changes) / 4:
        starts = np.flatnonzero(changes) + 1  # a sorted table repeats its values in runs, or in cycles
        levels, places = _levels(values[np.append(0, starts)])
        return levels, np.repeat(places, np.diff(starts, prepend=0, append=len(values)))
    period = int(np.argmax(values[1:] == values[0])) + 1
    if 1 < period < len(values) and np.array_equal(values[period:], values[:-period]):
        levels, places = _levels(values[:period])
        return levels, np.resize(places, len(values))
    distinct = np.unique(values)
    gaps = np.diff(distinct)
    levels = distinct[np.append(True, gaps > 1e-4 * np.percentile(gaps, 95))] if len(gaps) else distinct
    return levels, np.searchsorted(levels, values, "right") - 1


def is_grid(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two columns look like the coordinates of a long table."""
    counts = len(np.unique(first)), len(np.unique(second))
    return min(counts) > 1 and sum(counts) < len(first) <= counts[0] * counts[1] <= 1.1 * len(first)


def _trajectory(coordinates: dict[str, np.ndarray], values: dict[str, np.ndarray]) -> Contents:
    levels, slots = {}, np.zeros(len(coordinates["t"]), int)
    for axis in sorted(coordinates):
        levels[axis], places = _levels(coordinates[axis])
        slots *= len(levels[axis])
        slots += places
    shape = tuple(map(len, levels.values()))
    counts = np.bincount(np.minimum(slots, len(slots) + 1), minlength=min(prod(shape), len(slots) + 1))[
        : len(slots) + 1
    ]

    def at(slot: np.intp) -> str:
        return ", ".join(
            f"{axis} = {own[i]:g}"
            for (axis, own), i in zip(levels.items(), np.unravel_index(slot, shape), strict=True)
        )

    if counts.max() > 1:
        raise InputError(
            f"it has {counts.max()} rows for {at(counts.argmax())}; remove the repeats, write the "
            "coordinates with more digits, or add a column k that numbers the trajectories."
        )
    if len(slots) < prod(shape):
        raise InputError(
            f"it has no row for {at(counts.argmin())}; give every x at every t, on an even grid, with "
            "NaN for a missing value."
        )
    contents = {axis: Variable.of(own) for axis, own in levels.items()}
    for name, column in values.items():
        field = np.empty_like(column, order="C")
        field[slots] = column
        contents[name] = Variable.of(field.reshape(shape), tuple(levels))
    return contents


def _is_across(name: str, columns: dict[str, np.ndarray]) -> bool:
    """A column y is a coordinate if it takes few values beside a field; otherwise it is a field itself."""
    others = [
        other for other in columns if not axis_named(other) and not re.fullmatch(_NO_FIELD, plain_name(other))
    ]
    return bool(others) and len(np.unique(columns[name][:100_000])) <= len(columns[name][:100_000]) / 4


def from_columns(columns: dict[str, np.ndarray]) -> Contents:
    """The columns include t and x. With a column k, trajectory n is stored under "n/"."""
    coordinates: dict[str, np.ndarray] = {}
    values: dict[str, np.ndarray] = {}
    for name, column in columns.items():
        axis = axis_named(name)
        axis = axis if axis != "y" or _is_across(name, columns) else ""
        if (axis == "y" or plain_name(name) == "z") and not np.ptp(column):  # a line that lies in space
            continue
        if axis in coordinates:
            raise InputError(f"two of its columns stand for {axis}, one being {name!r}; remove one.")
        if axis in ("k", "t", "x", "y"):
            if not np.isfinite(column).all() or np.iscomplexobj(column):
                row = int(np.argmin(np.isfinite(column) & np.isreal(column))) + 1
                raise InputError(f"{name!r} is missing or not real in data row {row}; fill it in.")
            coordinates[axis] = column
        elif not re.fullmatch(_NO_FIELD, plain_name(name)):
            values[re.sub(r"\s+[(\[].*", "", name).replace("/", "_")] = column
    if not values:
        raise InputError("it has the columns t and x but none of numbers for the field; add one.")
    if "k" not in coordinates:
        return _trajectory(coordinates, values)
    contents: Contents = {}
    k = np.unique(coordinates.pop("k"), return_inverse=True)[1]
    for n, rows in enumerate(np.split(np.argsort(k, kind="stable"), np.cumsum(np.bincount(k))[:-1])):
        part = _trajectory(
            *({name: column[rows] for name, column in own.items()} for own in (coordinates, values))
        )
        contents |= {f"{n}/{name}": variable for name, variable in part.items()}
    return contents
