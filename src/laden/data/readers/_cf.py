"""The CF conventions' attributes, in netCDF, HDF5 and xarray: units, axes, missing values and packing.

netCDF's library drops an attribute whose type is not the array's, and xarray ignores the valid range. Either
would leave a sentinel in the field, so the values are decoded here.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from laden.data._units import seconds_in, spelt
from laden.data.readers._grid import evened

_MARKS = ("_FillValue", "missing_value")
PACKING = {*_MARKS, "scale_factor", "add_offset", "_Unsigned", "valid_range", "valid_min", "valid_max"}
_AXES = {"time": "t", "longitude": "x", "latitude": "y", "east": "x", "e": "x", "north": "y", "n": "y"}
_SINGLE = 1e-6
"""A mark that was written in another precision than the array may differ from it by this share."""


def _clock(attributes: Mapping[str, Any]) -> tuple[str, float] | None:
    """Of dates: the unit in which they are read, and how many of it their own unit makes.

    They become seconds, unless no calendar gives their unit a length, as for years.
    """
    unit, since, _ = spelt(attributes.get("units", "")).partition(" since ")
    if not since:
        return ("s", 1e-9) if np.all(attributes.get("is_datetime64", False)) else None
    if unit.lower().rstrip("s") == "month" and spelt(attributes.get("calendar")) == "360_day":
        return "s", 30 * 86400.0
    has_length = spelt(attributes.get("calendar")) != "none" and not unit.lower().startswith(
        ("month", "year", "yr")
    )
    seconds = seconds_in(unit) if has_length else None
    return ("s", seconds) if seconds else (unit, 1.0)


def unit_and_axis(attributes: Mapping[str, Any]) -> tuple[str, str]:
    """Either is empty if the attributes do not tell it."""
    if clock := _clock(attributes):
        return clock[0], "t"
    unit, axis = (
        spelt(attributes.get("units", attributes.get("unit", ""))),
        spelt(attributes.get("axis", "")).lower(),
    )
    heading = unit.lower().removeprefix("degree").lstrip("s_") if unit.lower().startswith("degree") else ""
    named = _AXES.get(spelt(attributes.get("standard_name")), _AXES.get(heading, ""))
    return unit, named or axis * (axis in ("t", "x", "y", "z"))


def _numbers(attribute: Any, raw: np.ndarray) -> np.ndarray:
    """Return an attribute's values.

    Text is read, and the integers of an unsigned array are taken as those.
    """
    values = np.ravel(attribute)
    if values.dtype.kind in "SUO":
        texts = " ".join(map(spelt, values.tolist())).replace(",", " ").split()
        return np.array(
            [float(text) for text in texts if text.strip("+-.eE0123456789") == "" and text.strip("+-.")]
        )
    is_signed_twin = raw.dtype.kind == "u" and values.dtype.kind == "i" and values.itemsize == raw.itemsize
    return values.astype(raw.dtype) if is_signed_twin else values


def _missing(raw: np.ndarray, values: np.ndarray, attributes: Mapping[str, Any]) -> np.ndarray:
    """Return where the stored values are marked, or lie outside the valid range.

    Packed integers may have these attributes as floats, and those are in the units of the `values`.
    """

    def compared(attribute: Any) -> tuple[np.ndarray, np.ndarray]:
        own = _numbers(attribute, raw)
        if raw.dtype.kind in "fc":
            with np.errstate(over="ignore"):
                return raw.real, own.real.astype(raw.real.dtype)
        return values if own.dtype.kind == "f" else raw, own

    missing, step = np.zeros(raw.shape, bool), np.abs(np.ravel(attributes.get("scale_factor", 0))[0])
    for array, marks in (compared(attributes[name]) for name in _MARKS if name in attributes):
        for mark in marks:
            slack = (
                0 if array.dtype.kind != "f" else _SINGLE * abs(float(mark)) + step / 2 * (array is values)
            )
            missing |= (raw.real == mark) | (np.abs(array.astype(float) - float(mark)) < slack)
    limits = dict(
        zip(("valid_min", "valid_max"), _numbers(attributes.get("valid_range", ()), raw), strict=False)
    )
    for name, is_beyond in (("valid_min", np.less), ("valid_max", np.greater)):
        array, bounds = compared(attributes.get(name, limits.get(name, ())))
        for bound in bounds:
            missing |= is_beyond(array, bound)
    return missing


def decoded_array(raw: np.ndarray, attributes: Mapping[str, Any]) -> np.ndarray:
    """Return stored values unpacked, with NaN for what is missing. Dates count from the first."""
    if (clock := _clock(attributes)) is None and PACKING.isdisjoint(attributes):
        return raw
    if raw.dtype.kind == "i" and spelt(attributes.get("_Unsigned")).lower() == "true":
        raw = raw.view(raw.dtype.str.replace("i", "u"))
    values = raw
    if not {"scale_factor", "add_offset"}.isdisjoint(attributes):
        scale, offset = (
            _numbers(attributes.get(*own), raw)[0] for own in (("scale_factor", 1), ("add_offset", 0))
        )
        values = raw.astype(np.result_type(raw, float)) * float(scale) + float(offset)
    missing = _missing(raw, values, attributes)
    if clock:
        values = values.astype(np.int64) if values.dtype.kind in "iu" else evened(values)
        values = (values - values.ravel()[0]) * clock[1]
    return np.where(missing, np.nan, values) if missing.any() else values
