"""What the reader of every format returns: named arrays that are not loaded until one is chosen."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from laden._checks import require_within_size_limit

SENSORS = "the sensors"
"""The name of a field whose columns the reader has chosen already, by the setting `key` if there is one."""

_STEP_NAMES = ("dt", "dx", "dy")


@dataclass(frozen=True)
class Variable:
    """A numeric array in a file, whose shape is known before its values are loaded.

    Attributes:
        shape: The shape of the array as it is stored.
        source: A function that loads the values.
        dims: The names of the axes, where the file gives them.
        unit: The unit of the values, or "" if it is not known.
        axis: The letter of the axis that the array is the coordinate of, where its attributes tell.
        note: What the user should be told about how the array was read.
    """

    shape: tuple[int, ...]
    source: Callable[[], np.ndarray]
    dims: tuple[str, ...] = ()
    unit: str = ""
    axis: str = ""
    note: str = ""

    @staticmethod
    def of(array: np.ndarray, dims: tuple[str, ...] = (), unit: str = "") -> "Variable":
        """Return the variable for an array that is in memory already."""
        return Variable(array.shape, lambda: array, dims, unit)

    @property
    def size(self) -> int:
        return prod(self.shape)

    def load(self) -> np.ndarray:
        """Return the values. An array above the size limit is refused before it is allocated."""
        require_within_size_limit("an array", self.size, "thin it before saving")
        return self.source()


# A file's numeric arrays by name. The names of nested groups are joined with a slash, as in "run1/u".
Contents = dict[str, Variable]


def count_axes_longer_than(length: int, shape: tuple[int, ...]) -> int:
    return sum(size > length for size in shape)


def has_matrix(contents: Contents) -> bool:
    """Return whether any of the arrays has two axes or more, as a field in time and space has."""
    return any(len(variable.shape) > 1 for variable in contents.values())


def numeric_attributes(owner: str, attributes: Mapping[str, Any], wanted: Sequence[str]) -> Contents:
    """Return the attributes that are steps or are `wanted`, as variables named "owner/attribute".

    Args:
        owner: The name of the group or array that has the attributes. It is empty for the file's root.
        attributes: All attributes of the owner. Those that are not real numbers are left out.
        wanted: The names of the attributes to return besides dt, dx and dy.
    """
    contents: Contents = {}
    for name in (*_STEP_NAMES, *wanted):
        if name not in attributes:
            continue
        value = np.asarray(attributes[name])
        if value.dtype.kind in "iuf":
            contents[f"{owner}/{name}".lstrip("/")] = Variable.of(value)
    return contents
