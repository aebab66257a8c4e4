"""MATLAB files. Arrays keep MATLAB's order of axes; logical arrays and text are passed over."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from laden._checks import within_limit
from laden.data.readers._contents import Contents, Variable


def _load(path: Path, name: str) -> np.ndarray:
    return scipy.io.loadmat(path, variable_names=[name])[name]


def _members(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
    """The numeric arrays within a struct or a cell array."""
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.kind in "iufc":
        yield name, Variable.of(value)
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _members(f"{name}/{field}", value[field].item())
    elif value.dtype.hasobject:
        for index, part in enumerate(value.reshape(-1, 1) if value.dtype.names else value.ravel()):
            yield from _members(f"{name}/{index}", part)


def _listed(path: Path) -> Iterator[tuple[str, tuple[int, ...], str]]:
    """SciPy cannot list an object, such as a string or a datetime, so then each variable is listed alone."""
    try:
        yield from scipy.io.whosmat(path)
    except TypeError:
        within_limit("the file", path.stat().st_size // 8, "save the field by itself")
        with path.open("rb") as file:
            for name, alone in scipy.io.matlab.varmats_from_mat(file):
                with suppress(TypeError):
                    yield from scipy.io.whosmat(alone) if name else ()


def read_matlab(path: Path) -> Contents:
    contents: Contents = {}
    for name, shape, kind in _listed(path):
        if kind in ("struct", "cell"):  # their members' sizes show only once they are loaded
            within_limit(name, max(prod(shape), path.stat().st_size // 8), "save the field by itself")
            contents |= _members(name, _load(path, name))
        elif kind in ("double", "single") or "int" in kind:
            contents[name] = Variable(shape, partial(_load, path, name))
    return contents


def _load_73(path: Path, name: str) -> Any:
    from pymatreader import read_mat

    return read_mat(path, variable_names=[name])[name]


def _turned(load: Callable[[str], np.ndarray], name: str) -> np.ndarray:
    return load(name).T


def _members_73(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
    """Structs arrive as dicts and cell arrays as lists. Logical members arrive as bytes of 0 and 1."""
    if isinstance(value, dict | list):
        for key, part in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _members_73(f"{name}/{key}", part)
    elif (array := np.asarray(value)).dtype.kind in "iufc" and not (
        array.dtype == np.uint8 and array.max(initial=0) <= 1
    ):
        yield name, Variable.of(array)


def read_matlab_73(path: Path, file: Any, load: Callable[[str], np.ndarray]) -> Contents:
    """Version 7.3 is HDF5. The open `file` gives each variable's class and size before `load` reads it."""
    contents: Contents = {}
    for name, node in file.items():
        kind = np.bytes_(node.attrs.get("MATLAB_class", b"")).decode()
        if kind in ("struct", "cell"):
            within_limit(name, path.stat().st_size // 8, "save the field by itself")
            contents |= _members_73(name, _load_73(path, name))
        elif (
            (kind in ("double", "single") or "int" in kind)
            and hasattr(node, "shape")
            and "MATLAB_empty" not in node.attrs
        ):
            contents[name] = Variable(node.shape[::-1], partial(_turned, load, name))
    return contents
