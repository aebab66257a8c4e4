"""Check single settings, so that a wrong one is refused in the same words everywhere.

Each check takes the `name` by which the user knows the setting, and raises `InputError` if it fails.
"""

import difflib
import math
from collections.abc import Iterable, Mapping
from dataclasses import fields
from itertools import islice
from numbers import Integral, Real
from typing import Any, TypeVar

from laden._errors import InputError

_Group = TypeVar("_Group")

# The most values that one array may hold. In float64 they take 2 GB.
_MAX_VALUES = 250_000_000


def _is_finite_number(value: Any) -> bool:
    # Python counts True and False as numbers, but neither is meant as one in a setting.
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def checked_positive(name: str, value: Any, *, zero: bool = False) -> float:
    """Return `value` as a float, if it is finite and positive. With `zero`, it may also be zero."""
    if not _is_finite_number(value) or value < 0 or (value == 0 and not zero):
        expected = "a number, zero or more" if zero else "a positive number"
        raise InputError(f"{name} is {value!r}; set it to {expected}.")
    return float(value)


def checked_real(name: str, value: Any) -> float:
    """Return `value` as a float, if it is a finite number of either sign."""
    if not _is_finite_number(value):
        raise InputError(f"{name} is {value!r}; set it to a finite number.")
    return float(value)


def checked_integer(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """Return `value` as an int, if it is an integer from `least` to `most`."""
    is_integer = isinstance(value, Integral) and not isinstance(value, bool)
    if not is_integer or int(value) < least:
        raise InputError(f"{name} is {value!r}; set it to a whole number, {least} or more.")
    if int(value) > most:
        raise InputError(f"{name} is {int(value):,}, above the limit of {most:,}; set it to that or less.")
    return int(value)


def checked_list(name: str, values: Any, most: int) -> list[Any]:
    """Return the values as a list, if they are a sequence of at most `most`."""
    if (
        isinstance(values, str | Mapping)
        or not isinstance(values, Iterable)
        or getattr(values, "ndim", 1) == 0
    ):
        raise InputError(f"{name} is {values!r}; give a list, such as [{values!r}].")
    entries = list(islice(values, most + 1))
    if len(entries) > most:
        raise InputError(f"{name} has more entries than the limit of {most:,}; give fewer.")
    return entries


def checked_choice(name: str, value: Any, options: Iterable[str]) -> str:
    """Return the one of the lower-case `options` that `value` spells, in any letter case."""
    allowed = list(options)
    option = str(value).lower()
    if option not in allowed:
        raise InputError(f"{name} is {value!r}; set it to one of {', '.join(allowed)}.")
    return option


def unknown_setting_error(name: str, known_names: Iterable[str]) -> InputError:
    """Return the error for a mistyped setting. It suggests the nearest known name, if one is near."""
    near_names = difflib.get_close_matches(name, list(known_names), n=1)
    if near_names:
        return InputError(f"There is no setting {name}. Did you mean {near_names[0]}?")
    return InputError(f"There is no setting {name}. docs/configuration.md lists the settings.")


def read_group(group_class: type[_Group], name: str, values: Mapping[str, Any]) -> _Group:
    """Return the dataclass `group_class`, filled with the `values` of the config group `name`."""
    field_names = [field.name for field in fields(group_class)]  # type: ignore[arg-type]
    unknown_keys = list(values.keys() - field_names)
    if unknown_keys:
        known_names = [f"{name}.{field_name}" for field_name in field_names]
        raise unknown_setting_error(f"{name}.{unknown_keys[0]}", known_names)
    try:
        return group_class(**values)
    except TypeError as error:
        raise InputError(
            f"The {name} settings are incomplete ({error}); start from a shipped file."
        ) from None


def require_within_size_limit(name: str, value_count: int, remedy: str) -> None:
    """Refuse an array of `value_count` values if that is too large. Call this before allocating it."""
    if value_count > _MAX_VALUES:
        raise InputError(
            f"{name} has {value_count:,} values, above the size limit of {_MAX_VALUES:,}; {remedy}."
        )
