"""The CF conventions' attributes, in netCDF, HDF5 and xarray. netCDF's library unpacks and masks values."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from laden.data._units import spelt

_PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned"}
_PACKING |= {"valid_range", "valid_min", "valid_max"}


def _clock(attributes: Mapping[str, Any]) -> tuple[str, float] | None:
    """Of dates: the unit in which they are read, and how many of it their own unit makes.

    They become seconds, unless no calendar gives their unit a length, as for years.
    """
    unit, since, _ = spelt(attributes.get("units", "")).partition(" since ")
    if not since:
        return ("s", 1e-9) if np.all(attributes.get("is_datetime64", False)) else None
    import netCDF4

    try:
        calendar = spelt(attributes.get("calendar", "standard"))
        first, second = np.asarray(netCDF4.num2date([0, 1], f"{unit} since 2000-01-01", calendar))
    except ValueError:
        return unit, 1.0
    return "s", (second - first).total_seconds()


def unit_and_axis(attributes: Mapping[str, Any]) -> tuple[str, str]:
    """Either is empty if the attributes do not tell it."""
    if clock := _clock(attributes):
        return clock[0], "t"
    axis = (
        "t" if spelt(attributes.get("standard_name")) == "time" else spelt(attributes.get("axis", "")).lower()
    )
    return spelt(attributes.get("units", attributes.get("unit", ""))), axis * (axis in ("t", "x", "y", "z"))


def decoded(variable: Any) -> np.ndarray:
    """A netCDF variable, with NaN for what is masked. Dates count from the first."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        values: Any = np.ma.asarray(variable[...])
    if clock := _clock(variable.__dict__):
        values = values.astype(np.int64) if values.dtype.kind == "u" else values
        values = (values - values.ravel()[0]) * clock[1]
    return np.where(values.mask, np.nan, values.data) if np.ma.is_masked(values) else values.data


def decoded_array(raw: np.ndarray, attributes: Mapping[str, Any]) -> np.ndarray:
    """The same for stored values from elsewhere, by way of a netCDF file in memory."""
    if _PACKING.isdisjoint(attributes) and not _clock(attributes):
        return raw
    import netCDF4

    own = {
        name: value.decode()
        if isinstance(value, bytes)
        else int(value)
        if isinstance(value, np.bool_)
        else value
        for name, value in attributes.items()
        if name in {*_PACKING, "units", "calendar", "is_datetime64"}
    }
    with netCDF4.Dataset("memory", "w", memory=0) as file:
        file.createDimension("values", raw.size)
        kind = raw.dtype.newbyteorder("=")
        variable = file.createVariable("values", kind, ["values"], fill_value=own.pop("_FillValue", None))
        variable[:] = raw.ravel()
        variable.setncatts(own)
        return decoded(variable).reshape(raw.shape)
