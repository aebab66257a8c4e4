"""An xarray DataArray as a reading, with the names of its axes."""

from typing import Any

import numpy as np

from laden._errors import InputError
from laden.data._labels import Labels
from laden.data.readers._contents import Variable
from laden.data.readers._field import FileSettings, Reading, read_field


def read_labelled(array: Any, plane: bool) -> tuple[Reading, Labels]:
    if hasattr(array, "data_vars"):
        raise InputError(
            f"u is a Dataset; pass one of its arrays, such as u[{next(iter(array.data_vars), 'name')!r}]."
        )
    array = array.squeeze(drop=True)
    contents = {"the array": Variable.of(np.asarray(array), tuple(map(str, array.dims)))}
    for name in set(array.dims) & set(array.coords):
        values = np.asarray(array[name])
        if values.dtype.kind in "mM":
            values = (values - values[0]) / np.timedelta64(1, "s")
        if values.dtype.kind in "iuf":
            contents[str(name)] = Variable.of(values)
    try:
        reading = read_field(contents, ("the array",), FileSettings("", plane=plane))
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
