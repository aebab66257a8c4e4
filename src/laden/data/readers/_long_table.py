"""A long table, one row for each (t, x), as arrays on the grid."""

import re

import numpy as np

from laden._errors import InputError
from laden.data.readers._contents import Contents, Variable, axis_named, plain_name

ROW_NUMBERS = r"|index|id|row|no\.?|nr\.?|#|unnamed: \d+"
"""Names of a column that only numbers the rows."""


def _levels(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct coordinates, where rounding error does not count as distinct, and each row's place."""
    distinct, place = np.unique(values, return_inverse=True)
    gaps = np.diff(distinct)
    new = np.append(True, gaps > 1e-4 * np.percentile(gaps, 95)) if len(gaps) else np.ones(1, bool)
    return distinct[new], (np.cumsum(new) - 1)[place]


def is_grid(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two columns look like the coordinates of a long table."""
    counts = len(np.unique(first)), len(np.unique(second))
    return min(counts) > 1 and sum(counts) < len(first) <= counts[0] * counts[1] <= 1.1 * len(first)


def _trajectory(t: np.ndarray, x: np.ndarray, values: dict[str, np.ndarray]) -> Contents:
    (times, i), (places, j) = _levels(t), _levels(x)
    slots, counts = np.unique(i * len(places) + j, return_counts=True)

    def at(slot: int) -> str:
        return f"t = {times[slot // len(places)]:g}, x = {places[slot % len(places)]:g}"

    if counts.max() > 1:
        raise InputError(
            f"it has {counts.max()} rows for {at(slots[counts.argmax()])}; remove the repeats, write the "
            "coordinates with more digits, or add a column k that numbers the trajectories."
        )
    if len(slots) < len(times) * len(places):
        missing = int(np.argmax(np.append(slots, -1) != np.arange(len(slots) + 1)))
        raise InputError(f"it has no row for {at(missing)}; give every x at every t, on an even grid.")
    order, shape = np.argsort(i * len(places) + j), (len(times), len(places))
    fields = {name: Variable.of(column[order].reshape(shape), ("t", "x")) for name, column in values.items()}
    return {"t": Variable.of(times), "x": Variable.of(places), **fields}


def from_columns(columns: dict[str, np.ndarray]) -> Contents:
    """The columns include t and x. With a column k, trajectory n is stored under "n/"."""
    coordinates: dict[str, np.ndarray] = {}
    values: dict[str, np.ndarray] = {}
    for name, column in columns.items():
        axis = axis_named(name)
        if axis in coordinates:
            raise InputError(f"two of its columns stand for {axis}, one being {name!r}; remove one.")
        if axis in ("k", "t", "x"):
            if not np.isfinite(column).all() or np.iscomplexobj(column):
                row = int(np.argmin(np.isfinite(column) & np.isreal(column))) + 1
                raise InputError(f"{name!r} is missing or not real in data row {row}; fill it in.")
            coordinates[axis] = column
        elif not re.fullmatch(ROW_NUMBERS, plain_name(name)):
            values[re.sub(r"\s+[(\[].*", "", name).replace("/", "_")] = column
    if not values:
        raise InputError("it has the columns t and x but none of numbers for the field; add one.")
    t, x = coordinates["t"], coordinates["x"]
    if "k" not in coordinates:
        return _trajectory(t, x, values)
    contents: Contents = {}
    k = np.unique(coordinates["k"], return_inverse=True)[1]
    for n, rows in enumerate(np.split(np.argsort(k, kind="stable"), np.cumsum(np.bincount(k))[:-1])):
        part = _trajectory(t[rows], x[rows], {name: column[rows] for name, column in values.items()})
        contents |= {f"{n}/{name}": variable for name, variable in part.items()}
    return contents
