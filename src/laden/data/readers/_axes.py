"""Which axis of a stored array is which, and the steps along t, x and y."""

from itertools import permutations
from math import prod
from typing import NamedTuple

import numpy as np

from laden._checks import within_limit
from laden._errors import InputError
from laden.data._resampling import natural_step
from laden.data.readers._contents import Contents, axis_named, plain_name
from laden.data.readers._grid import even_step, with_dropped_rows

LETTERS = "ktxyc"
_MOST_COMPONENTS = 3
"""A last axis up to this long is taken for components: no row has so few points."""


def _nearest(names: list[str], field: str) -> list[str]:
    """Names sorted so that those in the field's own group come first."""
    group = field.split("/")[:-1]
    return sorted(
        names, key=lambda name: -sum(a == b for a, b in zip(name.split("/")[:-1], group, strict=False))
    )


def _coordinate(contents: Contents, field: str, axis: str) -> tuple[np.ndarray, int | None] | None:
    """The values of t, x or y, and the field's axis that they run along if they are stored as a full grid."""
    for name in _nearest([name for name in contents if axis_named(name) == axis and name != field], field):
        within_limit(name, prod(contents[name].shape), "store it as one row")
        values = contents[name].load()
        if values.squeeze().ndim == 1:
            return values.ravel(), None
        if values.shape == contents[field].shape:
            varies = [i for i in range(values.ndim) if np.ptp(values, axis=i).any()]
            if len(varies) == 1:
                return np.moveaxis(values, varies[0], 0).reshape(values.shape[varies[0]], -1)[:, 0], varies[0]
    return None


def checked_axes(axes: str, shape: tuple[int, ...]) -> str:
    """One letter per axis, where an axis of length one that was left out gets "-"."""
    if not {"t", "x"} <= set(axes) <= set(LETTERS) or len(set(axes)) < len(axes):
        raise InputError(f"data.axes is {axes!r}; spell it with t, x and, if present, y, k and c, each once.")
    if len(axes) == len(shape):
        return axes
    if len(axes) != sum(size > 1 for size in shape):
        raise InputError(
            f"data.axes={axes} names {len(axes)} axes, but the shape is {shape}; give one letter each."
        )
    letters = iter(axes)
    return "".join(next(letters) if size > 1 else "-" for size in shape)


def _usual(count: int, plane: bool, few: bool) -> list[str]:
    """The orders that so many axes have unless the file tells otherwise.

    `few` says that the last is short.
    """
    core = "txy" if plane else "tx"
    third = [f"{core}c", f"k{core}"]
    return {0: [core], 1: third if few else third[::-1], 2: [f"k{core}c"]}.get(count - len(core), [])


def find_axes(contents: Contents, field: str, points: int | None, plane: bool = False) -> tuple[str, str]:
    """The axis letters, and where they come from. `points` is the length of x that is expected, if any."""
    shape, dims = contents[field].shape, contents[field].dims
    kept = [i for i, size in enumerate(shape) if size > 1 or (points and dims and axis_named(dims[i]) == "t")]
    if points and len(kept) == 1 + plane < len(shape):  # one row, which a velocity makes a start
        kept = sorted({*kept, shape.index(1)})
    known = {axis_named(name): i for i, name in enumerate(dims) if axis_named(name) and i in kept}
    lengths = {}
    for axis in "txy":
        if (found := _coordinate(contents, field, axis)) and (
            axis != "y" or (len(kept) > 2 and len(found[0]) in shape)
        ):
            lengths[axis] = len(found[0])
            known |= {} if found[1] is None else {axis: found[1]}
    if "y" in known and "x" not in {*known, *lengths} and not plane:  # a line that runs along y
        known["x"], lengths = known.pop("y"), {axis: size for axis, size in lengths.items() if axis != "y"}
    plane = plane or "y" in {*known, *lengths} or len(kept) == 5
    few = bool(kept) and shape[kept[-1]] <= _MOST_COMPONENTS
    if not (usual := _usual(len(kept), plane, few)):
        raise InputError(
            f"{field} has shape {shape}; give an array with time and "
            f"{'two dimensions' if plane else 'one dimension or two'} of space."
        )

    def fits(order: str) -> bool:
        place = dict(zip(order, kept, strict=True))
        sized = all(shape[place[axis]] == size for axis, size in lengths.items())
        return sized and all(place.get(axis) == i for axis, i in known.items())

    orders = [order for letters in usual for p in permutations(letters) if fits(order := "".join(p))]
    if not orders:
        sizes = " and ".join(f"{size} values of {axis}" for axis, size in lengths.items())
        raise InputError(
            f"{field} has shape {shape}, which does not match its {sizes}; set data.axes and the steps."
        )
    told = bool({"t", "x"} & {*known, *lengths})
    order = orders[0]
    if told and len(usual) == 2 and "c" not in known:  # a further axis is k, unless it is short and last
        order = next((o for o in orders if ("c" in o) == (few and o[-1] in "kc")), order)
    size = dict(zip(order, (shape[i] for i in kept), strict=True))
    rivals = {(other.index("t"), other.index("x")) for other in orders}
    unsure = len({time for time, _ in rivals} if plane else rivals) > 1
    if points is None:
        doubt = unsure and (size["t"] == size["x"] or {"t", "x"} <= {*known, *lengths})
    else:
        doubt = unsure and size["x"] not in (points, points + 1) and points in size.values()
    if doubt:
        swapped = order.translate(str.maketrans("tx", "xt"))
        raise InputError(
            f"{field} has shape {shape}, so it is ambiguous which axis is time; set data.axes={order} "
            f"or {swapped}."
        )
    if not plane and size.get("c", 0) > 16 and "c" not in known:
        raise InputError(
            f"{field} has shape {shape}, which may be a plane; set data.axes={order.replace('c', 'y')} "
            f"or {order}."
        )
    source = "from the file" if told and len(rivals) == 1 else "assumed; data.axes changes it"
    if "k" in order and "k" not in known and not plane and size["k"] > _MOST_COMPONENTS:
        source += (
            "; k is taken for trajectories, and a plane needs "
            f"data.axes={'txy' if order[0] == 'k' else order.replace('k', 'y')}"
        )
    letters = iter(order)
    return "".join(next(letters) if i in kept else "-" for i in range(len(shape))), source


class Step(NamedTuple):
    size: float | None
    """Negative if the coordinate falls; None if the file does not give it."""
    unit: str = ""
    rows: np.ndarray | None = None
    """The number of each stored row, if the times show that some were dropped."""
    places: np.ndarray | None = None
    """The coordinate in rising order, if it is uneven."""


def find_step(contents: Contents, field: str, axes: str, axis: str) -> Step:
    variable, place = contents[field], axes.index(axis)
    labelled = variable.dims[place] if variable.dims else ""
    found = (contents[labelled].load(), place) if labelled in contents else _coordinate(contents, field, axis)
    if found is None or len(found[0]) != variable.shape[place] or len(found[0]) < 2:
        stored = [n for n, v in contents.items() if plain_name(n) == f"d{axis}" and prod(v.shape) == 1]
        return Step(float(contents[_nearest(stored, field)[0]].load().real.item()) if stored else None)
    values, unit = found[0].real.astype(float), contents[labelled].unit if labelled in contents else ""
    if not np.isfinite(values).all():
        raise InputError(f"value {np.isfinite(values).argmin() + 1} of {axis} is missing or NaN; fill it in.")
    if (step := even_step(values)) is not None:
        return Step(step, unit)
    if axis == "t" and (dropped := with_dropped_rows(values)):
        return Step(dropped[0], unit, dropped[1])
    direction = np.sign(values[-1] - values[0])
    if len(wrong := np.flatnonzero(direction * np.diff(values) <= 0)):
        raise InputError(
            f"{axis} repeats or turns back after {axis} = {values[wrong[0]]:g}; sort the data, remove the "
            "repeat or, if this is only rounding, write the coordinates with more digits."
        )
    places = np.sort(values)
    return Step(direction * natural_step(places), unit, places=places)
