"""`.npy` and `.npz`. Shapes come from the headers, and objects, which would need pickle, are refused."""

import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from laden._errors import InputError
from laden.data.readers._contents import Contents, Variable

_PICKLED = "it holds Python objects, and pickle is never loaded; save a plain numeric array instead."


def _variable(opener: Callable[[], IO[bytes]]) -> tuple[Variable, np.dtype]:
    with opener() as file:
        header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = header(file)

    def load() -> np.ndarray:
        with opener() as file:
            return npy.read_array(file, allow_pickle=False)

    return Variable(shape, load), dtype


def _numeric(found: dict[str, tuple[Variable, np.dtype]]) -> Contents:
    contents = {name: variable for name, (variable, dtype) in found.items() if dtype.kind in "iufc"}
    if any(dtype.hasobject for _, dtype in found.values()) and all(
        len(v.shape) < 2 for v in contents.values()
    ):
        raise InputError(_PICKLED)
    return contents


def read_npy(path: Path) -> Contents:
    return _numeric({"u": _variable(lambda: path.open("rb"))})


def read_npz(path: Path) -> Contents:
    def member(name: str) -> IO[bytes]:
        with zipfile.ZipFile(path) as archive:  # an open member keeps the file open
            return archive.open(name)

    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if any(name.endswith(".pkl") for name in names):
        raise InputError(_PICKLED)
    if "[Content_Types].xml" in names or "content.xml" in names:
        raise InputError("it is a spreadsheet; export the sheet as CSV.")
    return _numeric({name[:-4]: _variable(partial(member, name)) for name in names if name.endswith(".npy")})
