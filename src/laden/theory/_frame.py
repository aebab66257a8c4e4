"""xarray's DataArrays, onto a model's mesh and into its units, and back. Other arrays pass as they are."""

import warnings
from dataclasses import dataclass
from math import isclose
from typing import Any

import numpy as np

from laden._errors import InputError, LadenWarning
from laden.data._labels import Labels, is_labelled
from laden.data._units import Units, converted, later
from laden.data.readers._cf import unit_and_axis
from laden.data.readers._contents import SPACE, axis_named, unit_named
from laden.data.readers._coordinates import dimension_letter
from laden.data.readers._grid import even_step, evened, thinning
from laden.data.readers._labelled import coordinate_of, coordinates_of, decoded


def _unit_of(values: Any) -> str:
    return unit_and_axis(values.attrs)[0] if is_labelled(values) else ""


def units_of(values: Any, components: int) -> Units:
    """Those of a user's array."""
    return Units(u=(_unit_of(values),) * components)


def _stated(unit: str) -> dict[str, str]:
    return {"units": unit} if unit else {}


def _rounding(times: np.ndarray) -> float:
    """Of two times, as a share of their difference."""
    if times.dtype.kind != "f" or not np.ptp(times):
        return 0.0
    return float(min(2 * np.spacing(np.abs(times).max()) / np.ptp(times), 0.2))


@dataclass(frozen=True)
class Frame:
    """A model's `steps` along t, x and any y, their units, and the names that its training data gave them."""

    steps: dict[str, float]
    units: Units
    labels: Labels | None

    def _names(self, array: Any) -> dict[str, str]:
        """Of the array's axes, by letter: as in training, or else as far as the array itself tells."""
        if self.labels and self.labels.names["x"] in array.dims:
            return self.labels.names
        coordinates = coordinates_of(array)
        letters = {name: dimension_letter(coordinates, str(name)) for name in array.dims}
        space = sorted((name for name in letters if letters[name] in SPACE), key=letters.__getitem__)
        scalars = {name: axis_named(str(name)) for name in array.coords if not array[name].ndim}
        names = {letter: name for name, letter in (scalars | letters).items() if letter in ("t", "c")}
        return names | dict(zip([*self.steps][1:], space, strict=False))

    def _ordered(self, array: Any, names: dict[str, str]) -> Any:
        """As (k, t, x, y, c). An array that leaves an axis of space unnamed is taken by position."""
        known = [names[letter] for letter in "txyc" if names.get(letter) in array.dims]
        others = [name for name in array.dims if name not in known]
        has_space = all(names.get(letter) in known for letter in [*self.steps][1:])
        if self.labels and (len(others) > 1 or not has_space):
            raise InputError(
                f"The array has the dimensions {array.dims}; name them as in training, "
                f"{tuple(self.labels.names.values())}."
            )
        if self.labels:
            return array.transpose(*others, *known)
        places = iter(known if has_space else [name for name in array.dims if name in known])
        return array.transpose(*(next(places) if name in known else name for name in array.dims))

    def _in_own_unit(self, coordinate: Any, letter: str) -> np.ndarray | None:
        if (variable := coordinate_of(coordinate)) is None:
            return None
        unit = variable.unit or unit_named(str(coordinate.name))
        return converted(
            evened(values) if (values := variable.load()).dtype.kind == "f" else values.astype(float),
            unit,
            getattr(self.units, letter),
            f"The array's {letter}",
        )

    def _thinned(self, array: Any, letter: str, name: str) -> Any:
        """With this coordinate rising by the model's step. The last row stays, and the first point."""
        if self._in_own_unit(array[name], letter) is None:
            return array
        array = array if array.indexes[name].is_monotonic_increasing else array.sortby(name)
        if (step := even_step(np.asarray(self._in_own_unit(array[name], letter)))) is None:
            raise InputError(f"The array's {name} is uneven; interpolate it to the model's even grid.")
        if (stride := thinning(f"d{letter}", step, self.steps[letter], "array")) > 1:
            message = f"The array is thinned by {stride}, to the model's d{letter} = {self.steps[letter]:g}."
            warnings.warn(message, LadenWarning, stacklevel=4)
        return array.isel({name: slice((array.sizes[name] - 1) % stride * (letter == "t"), None, stride)})

    def aligned(self, values: Any) -> Any:
        """In the model's order of axes and on its mesh, and decoded as a file is."""
        if not is_labelled(values):
            return values
        array = self._ordered(decoded(values), names := self._names(values))
        for letter in self.steps:
            if (name := names.get(letter, "")) in array.indexes and array.sizes[name] > 1:
                array = self._thinned(array, letter, name)
        return array

    def require_a_step_between(self, u0: Any, u1: Any) -> None:
        """Where both rows tell their times."""
        names = [self._names(row).get("t") if is_labelled(row) else None for row in (u0, u1)]
        if not all(
            name and name in row.coords and not row[name].ndim
            for name, row in zip(names, (u0, u1), strict=True)
        ):
            return
        first, second = u0[names[0]], u1[names[1]]
        both = type(first)(
            [*np.ravel(first.values), *np.ravel(second.values)], attrs=first.attrs, name=first.name
        )
        if (times := self._in_own_unit(both, "t")) is None:
            return
        if not isclose(gap := times[1] - times[0], self.steps["t"], rel_tol=1e-4 + _rounding(both.values)):
            raise InputError(
                f"u1 is at {gap:g} after u0, and the model's dt is {self.steps['t']:g}; pass two rows that "
                "follow each other by that step."
            )

    def _times(self, like: Any, name: str, rows: np.ndarray) -> Any:
        """Of these rows, counted from the last time of `like`, and in its unit."""
        times = self.steps["t"] * rows
        if not (is_labelled(like) and name in like.coords):
            return times - min(times[0], 0)
        start, variable = np.ravel(like[name].values)[-1], coordinate_of(like[name])
        if not isinstance(start, np.integer | np.floating) or isinstance(start, np.timedelta64):
            return later(start, converted(times, self.units.t, "s", "dt"))
        wanted = str(like[name].attrs.get("units", "")).partition(" since ")[0] or unit_named(name)
        own = self.units.t or (variable.unit if variable else "")
        return name, start + converted(times, own, wanted, "dt"), like[name].attrs

    def labelled(self, array: np.ndarray, axes: str, like: Any, offset: int) -> Any:
        """With these axis letters, if the model has labels. It starts `offset` steps after `like` ends."""
        if not self.labels:
            return array
        import xarray

        given = is_labelled(like)
        names = {
            "k": "trajectory",
            "c": "component",
            **self.labels.names,
            **(self._names(like) if given else {}),
        }
        names |= {"k": like.dims[0]} if given and "k" in axes else {}
        own = dict(like.coords) if given else {}
        coordinates = {
            name: value.variable
            for name, value in own.items()
            if value.dims != (names["t"],) and value.ndim == 1
        }
        for letter, origin in self.labels.origins.items():
            places = origin + self.steps[letter] * np.arange(array.shape[axes.index(letter)])
            coordinates.setdefault(
                names[letter], (names[letter], places, _stated(getattr(self.units, letter)))
            )
        if "t" in axes:
            coordinates[names["t"]] = self._times(
                like, names["t"], offset + np.arange(array.shape[axes.index("t")])
            )
        attributes = _stated(_unit_of(like) or self.units.of(0))
        return xarray.DataArray(
            array, coordinates, [names[letter] for letter in axes], self.labels.field, attributes
        )
