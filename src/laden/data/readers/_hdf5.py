"""HDF5, with its links and compression plug-ins, and the storage of py-pde."""

import json
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from laden._errors import InputError
from laden.data.readers._contents import STEPS, Contents, Variable

_CF = {
    "_FillValue",
    "missing_value",
    "scale_factor",
    "add_offset",
    "_Unsigned",
    "valid_range",
    "valid_min",
    "valid_max",
}
_DEEPEST = 16


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _is_complex(dtype: np.dtype) -> bool:
    return [name[0].lower() for name in dtype.names or ()] == ["r", "i"]


def load_dataset(path: Path, name: str) -> np.ndarray:
    import hdf5plugin  # noqa: F401  (registers zstd, Blosc and the like)

    with h5py.File(path) as file:
        dataset = file[name]
        if _CF & set(dataset.attrs) or " since " in _text(dataset.attrs.get("units", "")):
            from laden.data.readers._netcdf import decoded

            return decoded(Path(dataset.file.filename), dataset.name)
        array = np.asarray(dataset[()])
    return array[array.dtype.names[0]] + 1j * array[array.dtype.names[1]] if array.dtype.names else array


def _walk(path: Path, name: str, node: Any, broken: list[str]) -> Iterator[tuple[str, Variable]]:
    for step in STEPS:
        if step in node.attrs and (value := np.asarray(node.attrs[step])).dtype.kind in "iuf":
            yield f"{name}/{step}".lstrip("/"), Variable.of(value)
    if (
        isinstance(node, h5py.Dataset)
        and node.shape is not None
        and (node.dtype.kind in "iufc" or _is_complex(node.dtype))
    ):
        dims = tuple(dim[0].name.lstrip("/") if len(dim) else dim.label for dim in node.dims)
        unit = _text(node.attrs.get("units", ""))
        if "but not a netCDF variable" not in _text(node.attrs.get("NAME", "")):
            yield (
                name,
                Variable(
                    node.shape, partial(load_dataset, path, name), dims, "s" if " since " in unit else unit
                ),
            )
    elif isinstance(node, h5py.Group) and name.count("/") < _DEEPEST:
        for key in node:
            link = node.get(key, getlink=True)
            if isinstance(link, h5py.SoftLink):  # it leads to something that has a name of its own
                continue
            if (inner := node.get(key)) is None:
                broken.append(f"{key} links to {link.path} in the file {link.filename}")
            elif inner != node and inner != node.file:
                yield from _walk(path, f"{name}/{key}".lstrip("/"), inner, broken)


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
    return {"data": replace(contents["data"], dims=dims), "times": contents["times"], **places}


def read_hdf5(path: Path) -> Contents:
    broken: list[str] = []
    with h5py.File(path) as file:
        if "_NCProperties" in file.attrs:
            from laden.data.readers._netcdf import read_netcdf

            return read_netcdf(path)
        if any("MATLAB_class" in getattr(file.get(name), "attrs", ()) for name in list(file)[:50]):
            from laden.data.readers._matlab import read_matlab_73

            return read_matlab_73(path, file, partial(load_dataset, path))
        contents = dict(_walk(path, "", file, broken))
        if "field_attributes" in file.attrs and {"data", "times"} <= set(contents):
            return _py_pde(contents, _text(file.attrs["field_attributes"]))
    if broken and all(len(variable.shape) < 2 for variable in contents.values()):
        raise InputError(f"its {broken[0]}, which cannot be opened; put that file beside this one.")
    return contents
