"""xarray's DataArrays, in and out. xarray is imported only once one has been met."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from laden._errors import InputError
from laden.data.readers._grid import even_step


def is_labelled(values: Any) -> bool:
    return hasattr(values, "dims") and hasattr(values, "coords")


@dataclass(frozen=True)
class Labels:
    """What the training data's axes were called, by their letters k, t, x, y and c."""

    names: dict[str, str]
    origins: dict[str, float]
    """The first coordinate along x and y."""
    field: str | None = None

    def ordered(self, values: Any) -> Any:
        """A DataArray in the order (k, t, x, y, c), with rising coordinates. Anything else as it is."""
        if not is_labelled(values):
            return values
        known = [self.names[letter] for letter in "txyc" if self.names.get(letter) in values.dims]
        if (
            len(others := [name for name in values.dims if name not in known]) > 1
            or self.names["x"] not in known
        ):
            raise InputError(
                f"The array has the dimensions {values.dims}; name them as in training, "
                f"{tuple(self.names.values())}."
            )
        space = [self.names[letter] for letter in self.origins if self.names[letter] in values.coords]
        for name in space:
            if even_step(np.sort(values[name].values)) is None:
                raise InputError(f"The array's {name} is uneven; interpolate it to the model's even grid.")
        return values.transpose(*others, *known).sortby(space) if space else values.transpose(*others, *known)

    def attach(self, array: np.ndarray, axes: str, steps: dict[str, float], like: Any, offset: int) -> Any:
        """Label an array with these axis letters.

        Its first row is `offset` steps after `like`'s last time.
        """
        import xarray

        names = {"k": "trajectory", "c": "component", **self.names}
        own = dict(like.coords) if is_labelled(like) else {}
        coordinates = {
            name: value.variable
            for name, value in own.items()
            if value.ndim == 1 and value.dims[0] != names["t"]
        }
        if "k" in axes and is_labelled(like):
            names["k"] = like.dims[0]
        for letter in set(axes) & set(self.origins) - {
            key for key, name in names.items() if name in coordinates
        }:
            coordinates[names[letter]] = self.origins[letter] + steps[letter] * np.arange(
                array.shape[axes.index(letter)]
            )
        if "t" in axes:
            start = (
                np.ravel(own[names["t"]].values)[-1] if names["t"] in own else max(-offset, 0) * steps["t"]
            )
            times = steps["t"] * (offset + np.arange(array.shape[axes.index("t")]))
            dated = np.asarray(start).dtype.kind in "mM"
            coordinates[names["t"]] = start + (
                (1e9 * times).round().astype("timedelta64[ns]") if dated else times
            )
        return xarray.DataArray(array, coordinates, [names[letter] for letter in axes], self.field)
