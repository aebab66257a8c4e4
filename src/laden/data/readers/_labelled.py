"""Read a field from xarray's DataArrays, and keep the names of its axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from laden._errors import InputError
from laden.data._dates import in_seconds
from laden.data._labels import Labels
from laden.data.readers._arranging import read_field
from laden.data.readers._cf import ENCODING_ATTRIBUTES, decoded_array, unit_and_axis
from laden.data.readers._contents import Contents, Variable
from laden.data.readers._field import FileSettings, Reading, join_with_inputs
from laden.data.readers._grid import FEWEST_VALUES_FOR_EVENNESS

# What messages call the field, since a DataArray need not have a name.
_FIELD_NAME = "the array"

# The attributes that unpack values, and the bounds of the valid range with the side on which each lies.
_PACKING = frozenset({"scale_factor", "add_offset"})
_BOUNDS = {"valid_min": -1, "valid_max": 1}


def _attributes_of(array: Any) -> dict[str, Any]:
    """Return a DataArray's attributes. xarray unpacks the values, but leaves their valid range packed."""
    attributes = dict(array.attrs)
    was_unpacked = _PACKING.isdisjoint(attributes) and not _PACKING.isdisjoint(array.encoding)
    if not was_unpacked:
        return attributes

    bounds = dict(zip(_BOUNDS, np.ravel(attributes.pop("valid_range", ())), strict=False))
    bounds |= {name: np.ravel(attributes.pop(name))[0] for name in _BOUNDS if name in attributes}
    if not bounds or any(bound.dtype.kind not in "iu" for bound in bounds.values()):
        return dict(array.attrs)

    packing = {name: array.encoding[name] for name in (*_PACKING, "_Unsigned") if name in array.encoding}
    scale = float(packing.get("scale_factor", 1))
    for (name, outwards), other_name in zip(_BOUNDS.items(), reversed(_BOUNDS), strict=True):
        if name in bounds:
            # The margin of half a step keeps the extreme values, whatever their rounding.
            bound = decoded_array(np.array([bounds[name]]), packing)[0] + outwards * scale / 2
            attributes[name if scale > 0 else other_name] = bound
    return attributes


def _without_float32_rounding(dates: Any, seconds: np.ndarray) -> np.ndarray:
    """Return the `seconds` of a coordinate of dates, evened if xarray made the dates from float32 numbers.

    The dates no longer show how coarsely those numbers were rounded. So they are turned back into the file's
    numbers, and those are decoded as a file's would be.
    """
    units = dates.encoding.get("units")
    calendar = dates.encoding.get("calendar")
    is_from_float32 = dates.encoding.get("dtype") == np.float32 and " since " in str(units)
    if not is_from_float32 or len(seconds) < FEWEST_VALUES_FOR_EVENNESS:
        return seconds
    from xarray.coding.times import encode_cf_datetime

    stored_numbers = encode_cf_datetime(np.asarray(dates), units, calendar, np.dtype(float))[0]
    return decoded_array(np.asarray(stored_numbers, np.float32), {"units": units, "calendar": calendar})


def coordinate_of(labelled: Any) -> Variable | None:
    """Return an xarray coordinate as a variable, or None if its values are neither dates nor numbers.

    Dates count in seconds from the first.
    """
    values = np.atleast_1d(np.asarray(labelled))
    rounded_seconds = in_seconds(values)
    if rounded_seconds is not None:
        seconds = _without_float32_rounding(labelled, rounded_seconds)
        return Variable(seconds.shape, lambda: seconds, unit="s", axis="t")
    if values.dtype.kind not in "iuf":
        return None
    unit, axis = unit_and_axis(labelled.attrs)
    return Variable(
        values.shape, lambda: decoded_array(values, _attributes_of(labelled)), unit=unit, axis=axis
    )


def coordinates_of(array: Any) -> Contents:
    """Return the coordinates of a DataArray that run along its dimensions and hold dates or numbers."""
    coordinates: Contents = {}
    for dimension in array.dims:
        if dimension not in array.coords:
            continue
        coordinate = coordinate_of(array[dimension])
        if coordinate is not None:
            coordinates[str(dimension)] = coordinate
    return coordinates


def decoded_data_array(array: Any) -> Any:
    """Return a DataArray unpacked and with NaN for what is missing, and drop the attributes for decoding."""
    if ENCODING_ATTRIBUTES.isdisjoint(array.attrs):
        return array
    copy = array.copy(deep=False, data=decoded_array(np.asarray(array), _attributes_of(array)))
    copy.attrs = {name: value for name, value in array.attrs.items() if name not in ENCODING_ATTRIBUTES}
    return copy


def _data_arrays(u: Any) -> Sequence[Any]:
    """Return one DataArray, or a list of them, as a sequence."""
    if isinstance(u, list | tuple):
        return u
    return [u]


def _labels_of(array: Any, axes: str, contents: Contents) -> Labels:
    """Return the names of a DataArray and of its `axes`, and where its coordinates in space start."""
    dimension_names = {letter: str(dimension) for letter, dimension in zip(axes, array.dims, strict=True)}
    origins = {}
    for letter in "xy":
        if letter not in dimension_names:
            continue
        coordinate = contents.get(dimension_names[letter])
        origins[letter] = 0.0 if coordinate is None else float(coordinate.load().min())
    field_name = None if array.name is None else str(array.name)
    return Labels(dimension_names, origins, field_name)


def _read_data_array(array: Any, settings: FileSettings) -> tuple[Reading, Labels]:
    if hasattr(array, "data_vars"):
        example = next(iter(array.data_vars), "name")
        raise InputError(f"u is a Dataset; pass one of its arrays, such as u[{example!r}].")

    array = array.squeeze(drop=True)
    field = Variable(
        array.shape,
        lambda: decoded_array(np.asarray(array), _attributes_of(array)),
        dims=tuple(str(dimension) for dimension in array.dims),
        unit=unit_and_axis(array.attrs).unit,
    )
    contents = {_FIELD_NAME: field, **coordinates_of(array)}
    try:
        reading = read_field(contents, (_FIELD_NAME,), settings)
    except InputError as error:
        # The remedy for a file is a setting that a caller with a DataArray does not have.
        fault = str(error).partition("; set data.")[0].rstrip(".")
        raise InputError(f"Cannot use u: {fault}. Its dimensions are best named t, x and y.") from None
    return reading, _labels_of(array, reading.axes, contents)


def labelled_parameter_values(u: Any, name: str, count: int) -> list[Any]:
    """Return a parameter's value for each trajectory, from a coordinate or an attribute of their DataArrays.

    Args:
        u: One DataArray, or a list of them.
        name: The name of the parameter.
        count: The number of trajectories. A single value serves them all.
    """
    values: list[Any] = []
    for array in _data_arrays(u):
        if name in array.coords:
            values += np.ravel(array.coords[name]).tolist()
        elif name in array.attrs:
            values += np.ravel(array.attrs[name]).tolist()
        else:
            raise InputError(
                f"u has no coordinate or attribute {name!r}; give parameters={{{name!r}: [...]}}."
            )
    if len(values) == 1:
        return values * count
    return values


def read_labelled(u: Any, plane: bool, inputs: Any = None) -> tuple[Reading, Labels]:
    """Return the reading of one DataArray or of a list of them, and the labels of the first.

    Args:
        u: One DataArray, or a list of them. Later ones are converted to the units of the first.
        plane: Whether the user has said that there are two dimensions of space.
        inputs: The measured drives, or None.
    """
    settings = FileSettings("", plane=plane)
    readings: list[Reading] = []
    all_labels = []
    for array in _data_arrays(u):
        settings = settings.matched_to(readings)
        reading, labels = _read_data_array(array, settings)
        readings.append(reading)
        all_labels.append(labels)
    return join_with_inputs(readings, inputs), all_labels[0]
