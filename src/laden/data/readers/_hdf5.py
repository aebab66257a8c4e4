"""HDF5, and the formats built on it: netCDF-4 and MATLAB 7.3."""

from functools import partial
from pathlib import Path

import h5py
import numpy as np

from laden.data.readers._contents import Contents, Variable

_NETCDF_FILL = 9.969209968386869e36
_BARE_DIMENSION = b"This is a netCDF dimension but not"


def _is_complex(dtype: np.dtype) -> bool:
    return [name[0].lower() for name in dtype.names or ()] == ["r", "i"]


def _load(path: Path, name: str) -> np.ndarray:
    """Fill values become NaN, and packed values are unpacked, as the CF conventions say."""
    with h5py.File(path) as file:
        array, attributes = np.asarray(file[name][()]), file[name].attrs
        if array.dtype.names:
            array = array[array.dtype.names[0]] + 1j * array[array.dtype.names[1]]
        fills = [attributes[key] for key in ("_FillValue", "missing_value") if key in attributes]
        missing = np.isin(array, np.hstack([*fills, _NETCDF_FILL]))
        if "scale_factor" in attributes or "add_offset" in attributes:
            array = array * np.float64(attributes.get("scale_factor", 1)) + attributes.get("add_offset", 0)
        array = np.where(missing, np.nan, array) if missing.any() else array
        return array.T if "MATLAB_class" in attributes else array


def _dims(dataset: h5py.Dataset) -> tuple[str, ...]:
    return tuple(dim[0].name.lstrip("/") if len(dim) else dim.label for dim in dataset.dims)


def read_hdf5(path: Path) -> Contents:
    contents: Contents = {}

    def visit(name: str, node: h5py.HLObject) -> None:
        for step in ("dt", "dx"):
            if step in node.attrs and (value := np.asarray(node.attrs[step])).dtype.kind in "iuf":
                contents[f"{name}/{step}".lstrip("/")] = Variable.of(value)
        if not isinstance(node, h5py.Dataset) or node.shape is None:
            return
        bare = _BARE_DIMENSION in np.bytes_(node.attrs.get("NAME", b""))
        matlab = np.bytes_(node.attrs.get("MATLAB_class", b""))
        if (node.dtype.kind in "iufc" or _is_complex(node.dtype)) and not bare and matlab != b"char":
            shape, dims = (node.shape[::-1], ()) if matlab else (node.shape, _dims(node))
            contents[name] = Variable(shape, partial(_load, path, name), dims)

    with h5py.File(path) as file:
        visit("", file)
        file.visititems(visit)
    return contents
