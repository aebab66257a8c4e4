"""What every reader returns: named arrays that are not loaded until one is chosen."""

import io
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np

from laden._checks import within_limit
from laden._errors import InputError
from laden.data._units import spelt

MAX_TEXT_BYTES = 500_000_000

STEPS = ("dt", "dx", "dy")
SPACE = ("x", "y", "z")

_AXIS_NAMES = {
    "t": "t tt ts time times tvec tspan teval timestamp",
    "x": "x xx xs space position positions pos xvec distance lon longitude points:0",
    "y": "y yy ys yvec lat latitude points:1",
    "z": "z zz zs zvec depth height altitude points:2",
    "k": "k trajectory trajectories traj run sample samples batch realisation realization member",
    "c": "c component components comp channel channels",
}
_AXES = {name: axis for axis, names in _AXIS_NAMES.items() for name in names.split()}
_SUFFIXES = "grid|coord|coords|coordinates?|values|vals|axis|star|points|id|vec|vector|array"
_UNIT_SUFFIX = "[ _](s|ms|us|ns|sec|m|mm|cm|um|km)$"


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]
    source: Callable[[], np.ndarray]
    dims: tuple[str, ...] = ()
    """The names of the axes, where the file gives them."""
    unit: str = ""
    axis: str = ""
    """The letter of the axis that it is the coordinate of, where its attributes tell."""
    note: str = ""
    """What the user should be told of how it was read."""

    @staticmethod
    def of(array: np.ndarray, dims: tuple[str, ...] = (), unit: str = "") -> "Variable":
        return Variable(array.shape, lambda: array, dims, unit)

    def load(self) -> np.ndarray:
        within_limit("an array", prod(self.shape), "thin it before saving")
        return self.source()


Contents = dict[str, Variable]
"""Numeric arrays by name. Nested names are joined with a slash."""


def numeric_attributes(owner: str, attributes: Mapping[str, Any], wanted: Sequence[str]) -> Contents:
    """Return those of a group or an array that are steps or `wanted`, and are numbers, under its name."""
    values = {name: np.asarray(attributes[name]) for name in (*STEPS, *wanted) if name in attributes}
    return {
        f"{owner}/{name}".lstrip("/"): Variable.of(value)
        for name, value in values.items()
        if value.dtype.kind in "iuf"
    }


def plain_name(name: str) -> str:
    """The last part of a name, in lower case and without a unit: "grid/Time (s)" is "time"."""
    return re.sub(r"\s*[(\[].*", "", name).rsplit("/", 1)[-1].strip().casefold()


def axis_named(name: str) -> str:
    """The axis letter that a name such as "Time (s)", "x_grid" or "_coord_time" stands for, or nothing."""
    return _AXES.get(re.sub(rf"^_?coords?_|[ _-]?({_SUFFIXES})$|{_UNIT_SUFFIX}", "", plain_name(name)), "")


def names_coordinates(names: Sequence[str]) -> bool:
    """Whether a table's first names include time and an axis of space."""
    letters = set(map(axis_named, names[:40]))
    return "t" in letters and not letters.isdisjoint(SPACE)


def unit_named(name: str) -> str:
    """The unit in a heading such as "u (m/s)", "x[mm]" or "time_ms". The brackets of "real(u)" hold none."""
    if found := re.search(r"\[([^\[\]]+)\]\s*$|\s\(([^(),]+)\)\s*$|\((?![txyzuvw]\))([^(),]+)\)\s*$", name):
        return spelt(next(filter(None, found.groups())))
    found = re.search(_UNIT_SUFFIX, name.strip())
    return found[1] if found and axis_named(name) else ""


def _encoding(path: Path) -> str | None:
    """That of a text whose characters take several bytes. A text that is too large is refused."""
    if (size := path.stat().st_size) > MAX_TEXT_BYTES:
        raise InputError(
            f"it has {size:,} bytes, above the size limit of {MAX_TEXT_BYTES:,} for text; save it as "
            ".npy or HDF5."
        )
    with path.open("rb") as file:
        head = file.read(200)
    if head.startswith((b"\xff\xfe\0\0", b"\0\0\xfe\xff")):
        return "utf-32"
    if head.startswith((b"\xff\xfe", b"\xfe\xff")):
        return "utf-16"
    return None if head.count(0) <= len(head) / 3 else "utf-16-be" if head[0] == 0 else "utf-16-le"


def decoded(raw: bytes) -> str:
    """Numbers read alike in all 8-bit code pages."""
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def open_text(path: Path) -> IO[bytes]:
    """The text in an encoding that has ASCII's bytes."""
    encoding = _encoding(path)
    return io.BytesIO(path.read_bytes().decode(encoding).encode()) if encoding else path.open("rb")


def read_text(path: Path) -> str:
    with open_text(path) as file:
        return decoded(file.read())
