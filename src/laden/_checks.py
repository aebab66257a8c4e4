"""Checks on single settings, so that a wrong one is refused in the same words everywhere."""

import difflib
import math
from collections.abc import Iterable, Mapping
from dataclasses import fields
from numbers import Integral, Real
from typing import Any, TypeVar

from laden._errors import InputError

_Group = TypeVar("_Group")

MAX_VALUES = 250_000_000
"""2 GB of float64."""


def number(name: str, value: Any, *, zero: bool = False) -> float:
    """Return a finite number above zero, or from zero on if `zero`."""
    real = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not real or value < 0 or (value == 0 and not zero):
        kind = "a number, zero or more" if zero else "a positive number"
        raise InputError(f"{name} is {value!r}; set it to {kind}.")
    return float(value)


def real(name: str, value: Any) -> float:
    """Return a finite number of either sign."""
    if not isinstance(value, Real) or isinstance(value, bool) or not math.isfinite(value):
        raise InputError(f"{name} is {value!r}; set it to a finite number.")
    return float(value)


def whole(name: str, value: Any, least: int = 1) -> int:
    """Return an integer of at least `least`."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} is {value!r}; set it to a whole number, {least} or more.")
    return int(value)


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    """Return the option that `value` spells, in any letter case."""
    known = list(options)
    if str(value).lower() not in known:
        raise InputError(f"{name} is {value!r}; set it to one of {', '.join(known)}.")
    return str(value).lower()


def unknown_setting(name: str, known: Iterable[str]) -> InputError:
    """The error for a mistyped key, with the nearest real one."""
    near = difflib.get_close_matches(name, list(known), n=1)
    remedy = f"Did you mean {near[0]}?" if near else "docs/configuration.md lists the settings."
    return InputError(f"There is no setting {name}. {remedy}")


def read_group(kind: type[_Group], name: str, values: Mapping[str, Any]) -> _Group:
    """Fill a dataclass from a config group."""
    known = [field.name for field in fields(kind)]  # type: ignore[arg-type]
    for key in values.keys() - known:
        raise unknown_setting(f"{name}.{key}", (f"{name}.{option}" for option in known))
    try:
        return kind(**values)
    except TypeError as error:
        raise InputError(
            f"The {name} settings are incomplete ({error}); start from a shipped file."
        ) from None


def within_limit(name: str, values: int, remedy: str) -> None:
    """Refuse an array that is too large, before it is allocated."""
    if values > MAX_VALUES:
        raise InputError(f"{name} has {values:,} values, above the size limit of {MAX_VALUES:,}; {remedy}.")
