"""netCDF. Its own library unpacks values, and masks fill values and those outside the valid range."""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from laden.data.readers._contents import STEPS, Contents, Variable


def decoded(path: Path, name: str) -> np.ndarray:
    """With NaN for what is masked. Times in CF units become seconds from the first."""
    with netCDF4.Dataset(path, auto_complex=True) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        variable = file[name]
        values = np.ma.asarray(variable[...])
        if _is_dated(variable):
            first, second = np.asarray(
                netCDF4.num2date([0, 1], variable.units, getattr(variable, "calendar", "standard"))
            )
            values = (values - values.ravel()[0]) * (second - first).total_seconds()
        return np.where(values.mask, np.nan, values.data) if np.ma.is_masked(values) else values.data


def _is_dated(variable: Any) -> bool:
    return " since " in str(getattr(variable, "units", "")) and not str(variable.units).startswith("nano")


def _walk(path: Path, group: Any) -> Iterator[tuple[str, Variable]]:
    def full(owner: Any, name: str) -> str:
        return f"{owner.path}/{name}".lstrip("/")

    for step in set(STEPS) & set(group.ncattrs()):
        if (value := np.asarray(group.getncattr(step))).dtype.kind in "iuf":
            yield full(group, step), Variable.of(value)
    for name, variable in group.variables.items():
        if np.dtype(variable.dtype).kind in "iufc":
            dims = tuple(full(dimension.group(), dimension.name) for dimension in variable.get_dims())
            unit = "s" if _is_dated(variable) else str(getattr(variable, "units", "")).partition(" since ")[0]
            yield (
                full(group, name),
                Variable(variable.shape, partial(decoded, path, full(group, name)), dims, unit),
            )
    for inner in group.groups.values():
        yield from _walk(path, inner)


def read_netcdf(path: Path) -> Contents:
    with netCDF4.Dataset(path, auto_complex=True) as file:
        return dict(_walk(path, file))
