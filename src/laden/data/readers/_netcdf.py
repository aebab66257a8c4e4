"""netCDF, of any version."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from laden.data.readers._cf import decoded_array, unit_and_axis
from laden.data.readers._contents import Contents, Variable, numeric_attributes


def _load(path: Path, name: str) -> np.ndarray:
    with netCDF4.Dataset(path, auto_complex=True) as file:
        (variable := file[name]).set_auto_maskandscale(False)
        raw, attributes = np.asarray(variable[...]), variable.__dict__
    default = netCDF4.default_fillvals.get(raw.dtype.str[1:]) if raw.itemsize > 1 else None
    return decoded_array(
        raw, attributes if default is None else {"_FillValue": raw.dtype.type(default)} | attributes
    )


def _walk(path: Path, group: Any, wanted: Sequence[str]) -> Iterator[tuple[str, Variable]]:
    def full(owner: Any, name: str) -> str:
        return f"{owner.path}/{name}".lstrip("/")

    yield from numeric_attributes(group.path.strip("/"), group.__dict__, wanted).items()
    for name, variable in group.variables.items():
        if np.dtype(variable.dtype).kind in "iufc":
            dims = tuple(full(dimension.group(), dimension.name) for dimension in variable.get_dims())
            load = partial(_load, path, full(group, name))
            yield full(group, name), Variable(variable.shape, load, dims, *unit_and_axis(variable.__dict__))
            yield from numeric_attributes(full(group, name), variable.__dict__, wanted).items()
    for inner in group.groups.values():
        yield from _walk(path, inner, wanted)


def read_netcdf(path: Path, wanted: Sequence[str] = ()) -> Contents:
    """Return the variables, with the attributes that are steps or `wanted`."""
    with netCDF4.Dataset(path, auto_complex=True) as file:
        return dict(_walk(path, file, wanted))
