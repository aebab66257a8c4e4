"""MATLAB files up to version 7. Version 7.3 is HDF5."""

from collections.abc import Iterator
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


def read_matlab(path: Path) -> Contents:
    contents: Contents = {}
    for name, shape, kind in scipy.io.whosmat(path):
        if kind in ("struct", "cell"):  # their members' sizes show only once they are loaded
            within_limit(name, max(prod(shape), path.stat().st_size // 8), "save the field by itself")
            contents |= _members(name, _load(path, name))
        elif kind in ("double", "single") or "int" in kind:
            contents[name] = Variable(shape, partial(_load, path, name))
    return contents
