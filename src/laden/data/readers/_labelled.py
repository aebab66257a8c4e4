"""An xarray DataArray as a reading, with the names of its axes."""

from typing import Any

import numpy as np

from laden._errors import InputError
from laden.data._labels import Labels
from laden.data._units import in_seconds
from laden.data.readers._cf import PACKING, decoded_array, unit_and_axis
from laden.data.readers._contents import Contents, Variable
from laden.data.readers._field import FileSettings, Reading, read_field, with_inputs


def _before_decoding(labelled: Any, seconds: np.ndarray) -> np.ndarray:
    """Return dates without their rounding, if xarray has made them of numbers in single precision."""
    encoding = {name: labelled.encoding.get(name) for name in ("units", "calendar")}
    if (
        labelled.encoding.get("dtype") != np.float32
        or " since " not in str(encoding["units"])
        or len(seconds) < 3
    ):
        return seconds
    from xarray.coding.times import encode_cf_datetime

    stored = encode_cf_datetime(np.asarray(labelled), *encoding.values(), np.dtype(float))[0]
    return decoded_array(np.asarray(stored, np.float32), encoding)


def coordinate_of(labelled: Any) -> Variable | None:
    """Dates count in seconds from the first. None if its values are neither dates nor numbers."""
    values = np.atleast_1d(np.asarray(labelled))
    if (seconds := in_seconds(values)) is not None:
        seconds = _before_decoding(labelled, seconds)
        return Variable(seconds.shape, lambda: seconds, (), "s", "t")
    if values.dtype.kind not in "iuf":
        return None
    return Variable(
        values.shape, lambda: decoded_array(values, labelled.attrs), (), *unit_and_axis(labelled.attrs)
    )


def coordinates_of(array: Any) -> Contents:
    """Those that run along its dimensions."""
    found = {str(name): coordinate_of(array[name]) for name in array.dims if name in array.coords}
    return {name: variable for name, variable in found.items() if variable}


def decoded(array: Any) -> Any:
    """Return a DataArray unpacked and with NaN for what is missing, without the attributes that said how."""
    if PACKING.isdisjoint(array.attrs):
        return array
    plain = array.copy(deep=False, data=decoded_array(np.asarray(array), array.attrs))
    plain.attrs = {name: value for name, value in array.attrs.items() if name not in PACKING}
    return plain


def _read_one(array: Any, settings: FileSettings) -> tuple[Reading, Labels]:
    if hasattr(array, "data_vars"):
        raise InputError(
            f"u is a Dataset; pass one of its arrays, such as u[{next(iter(array.data_vars), 'name')!r}]."
        )
    array = array.squeeze(drop=True)
    dims, unit = tuple(map(str, array.dims)), unit_and_axis(array.attrs)[0]
    field = Variable(array.shape, lambda: decoded_array(np.asarray(array), array.attrs), dims, unit)
    contents = {"the array": field, **coordinates_of(array)}
    try:
        reading = read_field(contents, ("the array",), settings)
    except InputError as error:
        raise InputError(
            f"Cannot use u: {str(error).partition('; set data.')[0].rstrip('.')}. Its dimensions are "
            "best named t, x and y."
        ) from None
    names = dict(zip(reading.axes, map(str, array.dims), strict=True))
    origins = {
        letter: float(contents[names[letter]].load().min()) if names[letter] in contents else 0.0
        for letter in "xy"
        if letter in names
    }
    return reading, Labels(names, origins, None if array.name is None else str(array.name))


def labelled_values(u: Any, name: str, count: int) -> list[Any]:
    """Return a parameter of so many trajectories, from the coordinates or attributes of their DataArrays."""
    arrays, found = u if isinstance(u, list | tuple) else [u], list[Any]()
    for array in arrays:
        if name not in array.coords and name not in array.attrs:
            raise InputError(
                f"u has no coordinate or attribute {name!r}; give parameters={{{name!r}: [...]}}."
            )
        found += np.ravel(array.coords[name] if name in array.coords else array.attrs[name]).tolist()
    return found * count if len(found) == 1 else found


def read_labelled(u: Any, plane: bool, inputs: Any = None) -> tuple[Reading, Labels]:
    """One DataArray, or a list of them in the units and with the names of the first."""
    readings, labels, settings = list[Reading](), list[Labels](), FileSettings("", plane=plane)
    for array in u if isinstance(u, list | tuple) else [u]:
        reading, own = _read_one(array, settings := settings.after(readings))
        readings.append(reading)
        labels.append(own)
    return Reading.joined(with_inputs(readings, [] if inputs is None else [inputs], "inputs")), labels[0]
