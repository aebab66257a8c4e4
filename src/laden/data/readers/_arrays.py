"""Arrays in memory as a reading, each axis with a step or with its coordinates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from laden._checks import number
from laden._errors import InputError
from laden.data._layout import as_real, numbers
from laden.data._units import in_seconds
from laden.data.readers._contents import Contents, Variable
from laden.data.readers._field import FileSettings, Reading, read_field, with_inputs


def _trajectories(u: Any, dimensions: int) -> tuple[list[np.ndarray], bool]:
    if isinstance(u, list | tuple) and u and all(getattr(part, "ndim", 0) > dimensions for part in u):
        parts = [numbers(part, f"u[{k}]", gaps=True)[None] for k, part in enumerate(u)]
    else:
        whole = numbers(u, "u", gaps=True)
        parts = [whole[None] if whole.ndim == 1 + dimensions else whole]
    axes = "t, x" + ", y" * (dimensions - 1)
    for part in parts:
        if part.ndim - dimensions not in (2, 3) or not part.size:
            raise InputError(
                f"u has shape {part.shape}; pass an array ({axes}), (k, {axes}) or (k, {axes}, c), and "
                "dy for a plane."
            )
        if part.ndim == 2 + dimensions and part.shape[-1] < 4:
            raise InputError(
                f"u has too few points in space, {part.shape[-1]}. If that axis counts components, "
                f"pass u[None], which is (k, {axes}, c)."
            )
        if dimensions == 1 and part.ndim == 4 and part.shape[-1] > 16:
            raise InputError(f"u has {part.shape[-1]} components. If its last axis is y, pass dy.")
    fields = [as_real(part if part.ndim == 3 + dimensions else part[..., None]) for part in parts]
    return [trajectory for field in fields for trajectory in field], any(map(np.iscomplexobj, parts))


def _has_values(given: Any) -> bool:
    return isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 0


def _axis(letter: str, given: Any, length: int) -> Contents:
    if not _has_values(given):
        return {f"d{letter}": Variable.of(np.array(number(f"d{letter}", given)))}
    seconds = in_seconds(np.asarray(given))
    if (values := numbers(given if seconds is None else seconds, letter).squeeze()).shape != (length,):
        raise InputError(
            f"{letter} has shape {values.shape}, and u has {length} values along it; pass the step, or a "
            "coordinate for each."
        )
    return {letter: Variable.of(values, unit="" if seconds is None else "s")}


def _times(t: Any, count: int) -> Sequence[Any]:
    """One for each trajectory."""
    is_each = _has_values(t) and len(t) == count and all(map(_has_values, t)) and len(t[0]) > 1
    return t if is_each else [t] * count


def read_arrays(u: Any, t: Any, space: Sequence[Any], inputs: Any) -> Reading:
    """`t` and each of `space` is a step or the coordinates. Trajectories may have times of their own."""
    trajectories, is_complex = _trajectories(u, len(space))
    letters, readings = "txy"[: 1 + len(space)], list[Reading]()
    if not any(map(_has_values, (t, *space))):
        dt, dx, *dy = (number(f"d{letter}", step) for letter, step in zip(letters, (t, *space), strict=True))
        readings = [Reading(trajectories, dt, dx, next(iter(dy), None), is_complex, f"k{letters}c", "u")]
    else:
        for field, times in zip(trajectories, _times(t, len(trajectories)), strict=True):
            contents = {"u": Variable.of(field)}
            for letter, given, length in zip(letters, (times, *space), field.shape, strict=False):
                contents |= _axis(letter, given, length)
            settings = FileSettings("", axes=f"{letters}c").after(readings)
            readings.append(replace(read_field(contents, ("u",), settings), is_complex=is_complex))
    return Reading.joined(with_inputs(readings, [] if inputs is None else [inputs], "inputs"))
