"""A long table, one row for each (t, x) or (t, x, y), as arrays on the grid."""

import re
from math import prod

import numpy as np

from laden._errors import InputError
from laden.data.readers._contents import (
    SPACE,
    Contents,
    Variable,
    axis_named,
    names_coordinates,
    plain_name,
    unit_named,
)

ROW_NUMBERS = r"|index|id|row|no\.?|nr\.?|#|unnamed: \d+"
"""Names of a column that only numbers the rows."""
_NO_FIELD = rf"{ROW_NUMBERS}|time_?step|vtk\w+|arc_length"
_STRAIGHT = 1e-4
"""A line's width, from the rounding of its points, as a share of its length."""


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


def _trajectory(
    coordinates: dict[str, np.ndarray], values: dict[str, np.ndarray], units: dict[str, str]
) -> Contents:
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
    contents = {axis: Variable.of(own, unit=units[axis]) for axis, own in levels.items()}
    for name, column in values.items():
        field = np.empty_like(column, order="C")
        field[slots] = column
        contents[name] = Variable.of(field.reshape(shape), tuple(levels), units[name])
    return contents


def _is_coordinate(name: str, columns: dict[str, np.ndarray]) -> bool:
    """A column y or z is one if it takes few values beside a field; otherwise it is a field itself."""
    if (axis := axis_named(name)) not in ("y", "z"):
        return axis in ("k", "t", "x")
    others = [own for own in columns if not axis_named(own) and not re.fullmatch(_NO_FIELD, plain_name(own))]
    first = columns[name][:100_000]
    is_point = plain_name(name).startswith("points:")
    return is_point or (bool(others) and len(np.unique(first)) <= len(first) / 4)


def _along_a_line(columns: list[np.ndarray]) -> np.ndarray | None:
    """Each point's distance from the first, if the points lie on one straight line."""
    points = np.array([column - column[0] for column in columns])
    squares, directions = np.linalg.eigh(points @ points.T)
    if squares[-2] > _STRAIGHT**2 * squares[-1]:
        return None
    if np.unique(points, axis=1).shape[1] > max(len(np.unique(column)) for column in columns):
        return None  # a grid, which is narrow only in its units
    distances = directions[:, -1] @ points
    return distances * np.sign(distances.sum())


def _in_space(names: list[str], columns: dict[str, np.ndarray]) -> list[tuple[str, np.ndarray]]:
    """The headings and values of x and any y, for a line or a plane that lies anywhere in space."""
    varying = [name for name in names if np.ptp(columns[name])] or names[:1]
    if len(varying) > 1 and (distance := _along_a_line([columns[name] for name in varying])) is not None:
        return [(varying[0], columns.get("arc_length", distance))]
    if len(varying) not in (1, 2):
        raise InputError(f"its points lie in {len(varying)} dimensions of space; give a line or a plane.")
    return [(name, columns[name]) for name in varying]


def _coordinates(columns: dict[str, np.ndarray], names: list[str]) -> dict[str, tuple[str, np.ndarray]]:
    """By letter, the heading and the values."""
    named: dict[str, str] = {}
    for name in names:
        if named.setdefault(axis := axis_named(name), name) != name:
            raise InputError(f"two of its columns stand for {axis}, one being {name!r}; remove one.")
        if not np.isfinite(column := columns[name]).all() or np.iscomplexobj(column):
            row = int(np.argmin(np.isfinite(column) & np.isreal(column))) + 1
            raise InputError(f"{name!r} is missing or not real in data row {row}; fill it in.")
    space = _in_space([named[axis] for axis in SPACE if axis in named], columns)
    others = {axis: (named[axis], columns[named[axis]]) for axis in "kt" if axis in named}
    return others | dict(zip("xy", space, strict=False))


def from_columns(columns: dict[str, np.ndarray]) -> Contents:
    """The columns include time and space. With a column k, trajectory n is stored under "n/"."""
    names = [name for name in columns if _is_coordinate(name, columns)]
    fields = {
        re.sub(r"\s+[(\[].*", "", name).replace("/", "_"): name
        for name in columns
        if name not in names and not re.fullmatch(_NO_FIELD, plain_name(name))
    }
    if not fields or not names_coordinates(names):
        raise InputError(
            "it needs columns of numbers for t, for x and for the field; add the one that lacks."
        )
    found = _coordinates(columns, names)
    coordinates = {axis: values for axis, (_, values) in found.items()}
    values = {key: columns[name] for key, name in fields.items()}
    units = {key: unit_named(name) for key, name in fields.items()}
    units |= {axis: unit_named(name) for axis, (name, _) in found.items()}
    if "k" not in coordinates:
        return _trajectory(coordinates, values, units)
    contents: Contents = {}
    k = np.unique(coordinates.pop("k"), return_inverse=True)[1]
    for n, rows in enumerate(np.split(np.argsort(k, kind="stable"), np.cumsum(np.bincount(k))[:-1])):
        places, parts = (
            {name: column[rows] for name, column in own.items()} for own in (coordinates, values)
        )
        part = _trajectory(places, parts, units)
        contents |= {f"{n}/{name}": variable for name, variable in part.items()}
    return contents
