"""Open files of any format, choose the field in them and bring it to (t, x, c)."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from math import isclose, prod
from pathlib import Path

import numpy as np

from laden._checks import within_limit
from laden._errors import InputError
from laden.data.readers._axes import checked_axes, find_axes, find_step
from laden.data.readers._contents import Contents, axis_named, plain_name
from laden.data.readers._csv import read_csv
from laden.data.readers._json import read_json
from laden.data.readers._numpy import read_npy, read_npz
from laden.data.readers._paths import find_files, natural
from laden.theory._layout import as_real, numbers

_HDF5 = b"\x89HDF\r\n\x1a\n"
_BINARY = (".npy", ".npz", ".h5", ".hdf5", ".nc")
_PAIRS = (("u", "v"), ("u", "v", "w"), ("re", "im"), ("real", "imag"))


@dataclass(frozen=True)
class FileSettings:
    """`prefix` is how the settings are spelt to the user. `points` is the length of x that is expected."""

    path: str | Sequence[str]
    key: str | Sequence[str] | None = None
    axes: str | None = None
    decimal: str | None = None
    labels: str | None = None
    prefix: str = "data."
    points: int | None = None


@dataclass(frozen=True)
class Reading:
    """Real arrays (T, X, d). A step is None where no file gives it."""

    trajectories: list[np.ndarray]
    dt: float | None
    dx: float | None
    is_complex: bool
    axes: str
    summary: str


def _open(path: Path, settings: FileSettings) -> Contents:
    """Go by the first bytes, not by the name. SciPy's and h5py's readers are imported only when needed."""
    with path.open("rb") as file:
        head = file.read(520)
    if not head.strip():
        raise InputError("it is empty; save the data again.")
    if head.startswith(b"\x93NUMPY"):
        return read_npy(path)
    if head.startswith(b"PK"):
        return read_npz(path)
    if _HDF5 in (head[:8], head[512:]):
        from laden.data.readers._hdf5 import read_hdf5

        return read_hdf5(path)
    if head[126:128] in (b"IM", b"MI") or path.suffix.lower() == ".mat":
        from laden.data.readers._matlab import read_matlab

        return read_matlab(path)
    if head.startswith(b"\x80"):
        raise InputError("it is a pickle, and pickle is never loaded; save the array with numpy.save.")
    if head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        raise InputError("it is classic netCDF; convert it to netCDF-4, for instance with nccopy -k nc4.")
    if re.search(rb"[\x01-\x08]", head[:64]) or path.suffix.lower() in _BINARY:
        raise InputError("its format is not known; save it as .npy, .npz, .mat, HDF5, netCDF-4, JSON or CSV.")
    if path.suffix.lower() == ".json" or re.match(rb"\s*(\{|\[\s*[\[{])", head):
        return read_json(path)
    return read_csv(path, settings.decimal, settings.labels, settings.axes and str(settings.axes).lower())


def _choose(contents: Contents, settings: FileSettings) -> list[tuple[str, ...]]:
    """For each trajectory or stack of them, the names of the arrays that hold its components."""
    arrays = [name for name, v in contents.items() if sum(size > 1 for size in v.shape) > 1]
    arrays = [name for name in arrays if axis_named(name) not in ("t", "x")] or arrays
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
        if len(kinds) > 1 and not (contents[large[0]].dims and names in _PAIRS) and not numbered:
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


def _field(contents: Contents, names: tuple[str, ...], settings: FileSettings) -> Reading:
    name, variable = names[0], contents[names[0]]
    if settings.axes is None or variable.dims == ("t", "x"):
        axes, source = find_axes(contents, name, settings.points)
    else:
        axes, source = checked_axes(str(settings.axes).lower(), variable.shape), "as set"
    dt, dx = (find_step(contents, name, axes, axis) for axis in "tx")
    present = axes.replace("-", "")
    parts, is_complex = [], False
    for part in names:
        array = numbers(contents[part].load(), part).squeeze(tuple(i for i, a in enumerate(axes) if a == "-"))
        array = array.transpose([present.index(axis) for axis in "ktxc" if axis in present])
        array = np.expand_dims(array, [i for i, axis in enumerate("ktxc") if axis not in present])
        parts.append(as_real(array[:, :: -1 if dt and dt < 0 else 1, :: -1 if dx and dx < 0 else 1]))
        is_complex = np.iscomplexobj(array) and (is_complex or part == name)
    field = parts[0] if len(parts) == 1 else np.concatenate(parts, -1)
    summary = (
        f"{' and '.join(names)} {variable.shape}, axes {present} ({source.replace('data.', settings.prefix)})"
    )
    return Reading(list(field), dt and abs(dt), dx and abs(dx), is_complex, present, summary)


def _common(name: str, steps: list[float | None]) -> float | None:
    given = [step for step in steps if step is not None]
    if given and not isclose(min(given), max(given), rel_tol=1e-4):
        raise InputError(
            f"The trajectories differ in {name}, from {min(given):g} to {max(given):g}; use one mesh."
        )
    return given[0] if given else None


def read_files(settings: FileSettings) -> Reading:
    readings, total, paths = [], 0, find_files(settings.path)
    for path in paths:
        try:
            contents = _open(path, settings)
            groups = _choose(contents, settings)
            total += sum(prod(contents[name].shape) for names in groups for name in names)
            within_limit("the data", total, "keep fewer trajectories, or thin them before saving")
            readings += [_field(contents, names, settings) for names in groups]
        except InputError as error:
            raise InputError(
                f"Cannot use {path}: " + re.sub(r"\bdata\.(?=[a-z])", settings.prefix, str(error))
            ) from None
        except Exception as error:  # each format's library has errors of its own
            cause = " ".join(str(error).split())[:200]
            raise InputError(
                f"Cannot read {path} ({cause}); if it is damaged, save or copy it again."
            ) from error
    first = readings[0]
    more = f" and {len(readings) - 1} more" if len(readings) > 1 else ""
    return Reading(
        [u for reading in readings for u in reading.trajectories],
        _common("dt", [reading.dt for reading in readings]),
        _common("dx", [reading.dx for reading in readings]),
        all(reading.is_complex for reading in readings),
        first.axes if len(readings) == 1 else "k" + first.axes.replace("k", ""),
        f"Read {paths[0]}: {first.summary}{more}.",
    )
