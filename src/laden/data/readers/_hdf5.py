"""HDF5, with its links and compression plug-ins, and the storage of py-pde."""

import json
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from laden._errors import InputError
from laden.data.readers._cf import decoded_array, unit_and_axis
from laden.data.readers._contents import Contents, Variable, numeric_attributes

_DEEPEST = 16


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _is_complex(dtype: np.dtype) -> bool:
    return [name[0].lower() for name in dtype.names or ()] == ["r", "i"]


def load_dataset(path: Path, name: str) -> np.ndarray:
    import hdf5plugin  # noqa: F401  (registers zstd, Blosc and the like)

    with h5py.File(path) as file:
        array, attributes = np.asarray(file[name][()]), file[name].attrs
        if array.dtype.names:
            return array[array.dtype.names[0]] + 1j * array[array.dtype.names[1]]
        return decoded_array(array, attributes)


def _walk(
    path: Path, name: str, node: Any, broken: list[str], wanted: Sequence[str]
) -> Iterator[tuple[str, Variable]]:
    yield from numeric_attributes(name, node.attrs, wanted).items()
    if (
        isinstance(node, h5py.Dataset)
        and node.shape is not None
        and (node.dtype.kind in "iufc" or _is_complex(node.dtype))
    ):
        dims = tuple(dim[0].name.lstrip("/") if len(dim) else dim.label for dim in node.dims)
        if "but not a netCDF variable" not in _text(node.attrs.get("NAME", "")):
            yield (
                name,
                Variable(node.shape, partial(load_dataset, path, name), dims, *unit_and_axis(node.attrs)),
            )
    elif isinstance(node, h5py.Group) and name.count("/") < _DEEPEST:
        for key in node:
            link = node.get(key, getlink=True)
            if isinstance(link, h5py.SoftLink):  # it leads to something that has a name of its own
                continue
            if (inner := node.get(key)) is None:
                broken.append(f"{key} links to {link.path} in the file {link.filename}")
            elif inner != node and inner != node.file:
                yield from _walk(path, f"{name}/{key}".lstrip("/"), inner, broken, wanted)


def _py_pde(contents: Contents, attributes: str) -> Contents:
    """Its attributes are JSON within JSON. The axes are time, the field if there are several, and space."""
    described = json.loads(attributes)
    grid = json.loads((json.loads(described["fields"])[0] if "fields" in described else described)["grid"])
    bounds = grid.get("bounds") or [[0, size] for size in grid["shape"]] * (grid.get("class") == "UnitGrid")
    if not 1 <= len(bounds) <= 2:
        raise InputError("its py-pde grid is not a Cartesian line or plane; interpolate the field to one.")
    space = "xy"[: len(bounds)]
    places = {
        letter: Variable.of(low + (high - low) * (np.arange(size) + 0.5) / size)
        for letter, (low, high), size in zip(space, bounds, grid["shape"], strict=True)
    }
    dims = ("times", *"c" * (len(contents["data"].shape) > 1 + len(space)), *space)
    data, times = contents["data"], contents["times"].load()
    rows = 1 + len(np.trim_zeros(times[1:], "b"))  # with max_length, rows that were never written are zero
    field = Variable((rows, *data.shape[1:]), lambda: data.load()[:rows], dims)
    return {"data": field, "times": Variable.of(times[:rows]), **places}


def _uses_lzf(file: h5py.File) -> bool:
    """h5py's own compression, which h5netcdf offers and netCDF's library lacks."""
    return bool(file.visititems(lambda name, node: getattr(node, "compression", None) == "lzf" or None))


def read_hdf5(path: Path, wanted: Sequence[str] = ()) -> Contents:
    """Return the arrays, with the attributes that are steps or `wanted`."""
    broken: list[str] = []
    with h5py.File(path) as file:
        if "_NCProperties" in file.attrs and not _uses_lzf(file):
            from laden.data.readers._netcdf import read_netcdf

            return read_netcdf(path, wanted)
        if any("MATLAB_class" in getattr(file.get(name), "attrs", ()) for name in list(file)[:50]):
            from laden.data.readers._matlab import read_matlab_73

            return read_matlab_73(path, file, partial(load_dataset, path))
        contents = dict(_walk(path, "", file, broken, wanted))
        if "field_attributes" in file.attrs and {"data", "times"} <= set(contents):
            return _py_pde(contents, _text(file.attrs["field_attributes"]))
    if broken and all(len(variable.shape) < 2 for variable in contents.values()):
        raise InputError(f"its {broken[0]}, which cannot be opened; put that file beside this one.")
    return contents
