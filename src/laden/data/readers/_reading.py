"""Open files of any format, and choose the field in them."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from fnmatch import fnmatchcase
from importlib import import_module
from math import prod
from pathlib import Path
from typing import IO

import numpy as np

from laden._checks import within_limit
from laden._errors import InputError
from laden.data.readers._contents import Contents, Variable, axis_named, plain_name
from laden.data.readers._csv import read_columns, read_csv, read_snapshots
from laden.data.readers._field import FileSettings, Reading, read_field, with_inputs
from laden.data.readers._paths import find_files, natural

_MARKS = {(b"\x93NUMPY",): "npy", (b"PK\3\4", b"PK\5\6"): "npz", (b"CDF\1", b"CDF\2", b"CDF\5"): "netcdf"}
_HDF5 = b"\x89HDF\r\n\x1a\n"
_BINARY = (".npy", ".npz", ".h5", ".hdf5", ".nc")
_PAIRS = (
    ("u", "v"),
    ("u", "v", "w"),
    ("re", "im"),
    ("real", "imag"),
    *(("u", rate) for rate in ("u_t", "ut", "dudt", "velocity")),
)


def _is_hdf5(file: IO[bytes]) -> bool:
    """Its mark stands first, or after a user block whose size is a power of two."""
    for offset in (0, *(512 << n for n in range(22))):
        file.seek(offset)
        if (mark := file.read(8)) in (_HDF5, b""):
            return bool(mark)
    return False


def _format(path: Path) -> str:
    """Go by the first bytes, not by the name."""
    with path.open("rb") as file:
        head, is_hdf5 = file.read(520), _is_hdf5(file)
    if not head.strip():
        raise InputError("it is empty; save the data again.")
    for marks, name in _MARKS.items():
        if head.startswith(marks):
            return name
    if is_hdf5:
        return "hdf5"
    if head[124:128] in (b"\0\1IM", b"\1\0MI") or path.suffix.lower() == ".mat":
        return "matlab"
    if head.startswith(b"\x80"):
        raise InputError("it is a pickle, and pickle is never loaded; save the array with numpy.save.")
    if re.search(rb"[\x01-\x08]", head[:64]) or path.suffix.lower() in _BINARY:
        raise InputError("its format is not known; save it as .npy, .npz, .mat, HDF5, netCDF, JSON or CSV.")
    return "json" if path.suffix.lower() == ".json" or re.match(rb"\s*(\{|\[\s*[\[{])", head) else "csv"


def _open(path: Path, settings: FileSettings) -> Contents:
    """A format's library is imported only when it is needed."""
    if (kind := _format(path)) == "csv":
        return read_csv(path, settings.decimal, settings.labels, settings.axes and str(settings.axes).lower())
    module = import_module(f"laden.data.readers._{'numpy' if kind.startswith('np') else kind}")
    return getattr(module, f"read_{kind}")(path)


def _as_rows(contents: Contents) -> Contents:
    """A file of single rows gets an axis of time."""
    if any(len(variable.shape) > 1 for variable in contents.values()):
        return contents
    return {
        name: Variable.of(v.load()[None]) if v.shape and not axis_named(name) else v
        for name, v in contents.items()
    }


def _choose(contents: Contents, settings: FileSettings) -> list[tuple[str, ...]]:
    """For each trajectory or stack of them, the names of the arrays that hold its components."""
    arrays = [name for name, v in contents.items() if sum(size > 1 for size in v.shape) > 1]
    arrays = arrays or [
        name for name, v in contents.items() if settings.points and len(v.shape) > 1 and max(v.shape) > 1
    ]  # one row
    arrays = [name for name in arrays if axis_named(name) not in ("t", "x")] or arrays
    arrays = [name for name in arrays if axis_named(name) != "y" or len(contents[name].shape) < 3] or arrays
    large = [name for name in arrays if sum(size > 2 for size in contents[name].shape) > 1] or arrays
    listing = ", ".join(f"{name} {contents[name].shape}" for name in (arrays or list(contents))[:8])
    if not arrays:
        raise InputError(
            f"it holds no numeric array with time and space as axes, only {listing or 'other things'}; "
            "save one."
        )

    def matching(key: str) -> list[str]:
        key = key.strip("/")
        for pattern in (key, f"{key}/*", f"*/{key}"):
            exact = [name for name in arrays if name == pattern or fnmatchcase(name, pattern)]
            if found := exact or [
                name for name in arrays if fnmatchcase(name.casefold(), pattern.casefold())
            ]:
                return sorted(found, key=natural)
        raise InputError(f"it has no field {key!r}; set data.key to one of {listing}.")

    keys = settings.key
    if keys is None:
        kinds = list(dict.fromkeys(re.sub(r"(?<![^/])\d+(?![^/])", "*", name) for name in large))
        names = tuple(map(plain_name, kinds))
        numbered = len({re.sub(r"\d$", "", name) for name in names}) == 1 and contents[large[0]].dims
        if (
            len(kinds) > 1
            and names not in (_PAIRS if contents[large[0]].dims else _PAIRS[4:])
            and not numbered
        ):
            raise InputError(
                f"it holds several fields, {listing}; choose with data.key=NAME, or join "
                f"components with data.key=[A,B]."
            )
        keys = kinds
    parts = [matching(key) for key in map(str, keys if isinstance(keys, list | tuple) else [keys])]
    groups = list(zip(*parts, strict=False))
    if len(set(map(len, parts))) != 1 or any(len({contents[n].shape for n in names}) > 1 for names in groups):
        raise InputError(f"the components in data.key differ in shape; choose among {listing}.")
    return groups


@contextmanager
def _naming(path: Path, settings: FileSettings) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(
            f"Cannot use {path}: " + re.sub(r"\bdata\.(?=[a-z])", settings.prefix, str(error))
        ) from None
    except Exception as error:  # each format's library has errors of its own
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"Cannot read {path} ({cause}); if it is damaged, save or copy it again.") from error


def read_signals(path: str, prefix: str) -> np.ndarray:
    """The one array in a file that is no coordinate, or its columns side by side."""
    file, settings = find_files(path)[0], FileSettings(path, prefix=prefix)
    with _naming(file, settings):
        contents = read_columns(file) if _format(file) == "csv" else _open(file, settings)
        arrays = [v.load() for name, v in contents.items() if v.shape and not axis_named(name)]
        if not arrays or (
            len(arrays) > 1 and len({array.shape for array in arrays} | {arrays[0].shape[:1]}) > 1
        ):
            raise InputError("it should hold one array, or columns of one length; save the inputs alone.")
        return arrays[0] if len(arrays) == 1 else np.stack(arrays, -1)


def _without_inputs(contents: Contents, settings: FileSettings) -> tuple[Contents, list[np.ndarray]]:
    """The other arrays, and those that `inputs` names: in this file, or else files of their own."""
    given = settings.inputs
    names = (
        []
        if given is None
        else [str(name) for name in (given if isinstance(given, list | tuple) else [given])]
    )
    for name in names:
        if name.strip("/") not in contents and not Path(name).expanduser().is_file():
            raise InputError(
                f"it has no array {name!r}, nor is that a file; set data.inputs to one of "
                f"{', '.join(contents)}."
            )
    keys = [name.strip("/") for name in names]
    signals = [
        contents[key].load() if key in contents else read_signals(name, settings.prefix)
        for key, name in zip(keys, names, strict=True)
    ]
    return {name: variable for name, variable in contents.items() if name not in keys}, signals


def read_files(settings: FileSettings) -> Reading:
    readings: list[Reading] = []
    total, paths, joined = 0, find_files(settings.path), None
    if len(paths) > 2:
        with _naming(paths[0].parent, settings):
            joined = read_snapshots(paths, settings.decimal) if _format(paths[0]) == "csv" else None
    for path in [paths[0].parent] if joined else paths:
        with _naming(path, settings):
            contents = joined or _open(path, settings)
            contents = _as_rows(contents) if settings.points else contents
            contents, signals = _without_inputs(contents, settings)
            groups = _choose(contents, settings)
            total += sum(prod(contents[name].shape) for names in groups for name in names)
            within_limit("the data", total, "keep fewer trajectories, or thin them before saving")
            own: list[Reading] = []
            for names in groups:
                own.append(read_field(contents, names, settings.after(readings or own)))
            readings += with_inputs(own, [*map(np.squeeze, signals)], "data.inputs")
    whole, source = Reading.joined(readings), f"{len(paths)} times from {path}" if joined else paths[0]
    return replace(whole, summary=f"Read {source}: {whole.summary}.")
