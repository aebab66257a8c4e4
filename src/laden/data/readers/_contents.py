"""What every reader returns: named arrays that are not loaded until one is chosen."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from laden._errors import InputError

MAX_TEXT_BYTES = 500_000_000

_AXIS_NAMES = {
    "t": "t tt ts time times tvec tspan teval timestamp",
    "x": "x xx xs space position positions pos xvec distance",
    "k": "k trajectory trajectories traj run sample samples batch realisation realization member",
    "c": "c component components comp channel channels",
}
_AXES = {name: axis for axis, names in _AXIS_NAMES.items() for name in names.split()}


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]
    dims: tuple[str, ...] = ()
    """The names of the axes, where the file gives them."""

    @staticmethod
    def of(array: np.ndarray, dims: tuple[str, ...] = ()) -> "Variable":
        return Variable(array.shape, lambda: array, dims)


Contents = dict[str, Variable]
"""Numeric arrays by name. Nested names are joined with a slash."""


def plain_name(name: str) -> str:
    """The last part of a name, in lower case and without a unit: "grid/Time (s)" is "time"."""
    return re.sub(r"\s*[(\[].*", "", name).rsplit("/", 1)[-1].strip().casefold()


def axis_named(name: str) -> str:
    """The axis letter that a name such as "Time (s)" or "x_grid" stands for, or nothing."""
    suffix = (
        r"[ _-]?(grid|coord|coords|coordinates?|values|vals|axis|star|points|id)$|[ _](s|ms|sec|m|mm|cm)$"
    )
    return _AXES.get(re.sub(suffix, "", plain_name(name)), "")


def read_text(path: Path) -> str:
    """Decode by the byte-order mark if there is one. Numbers read alike in all 8-bit code pages."""
    if (size := path.stat().st_size) > MAX_TEXT_BYTES:
        raise InputError(
            f"it has {size:,} bytes, above the size limit of {MAX_TEXT_BYTES:,} for text; save it as "
            ".npy or HDF5."
        )
    raw = path.read_bytes()
    if raw.startswith((b"\xff\xfe\0\0", b"\0\0\xfe\xff")):
        return raw.decode("utf-32")
    if raw.startswith((b"\xff\xfe", b"\xfe\xff")):
        return raw.decode("utf-16")
    if raw[:200].count(0) > len(raw[:200]) / 3:
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")
