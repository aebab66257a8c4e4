"""Measured drives: signals f(t) that were recorded beside the field."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from laden._errors import InputError
from laden.data._layout import numbers


def _real(values: Any, name: str) -> np.ndarray:
    array = numbers(values, name, gaps=True)
    if np.iscomplexobj(array):
        raise InputError(f"{name} is complex; give its real and imaginary parts as two signals.")
    if not np.isfinite(array).all():
        raise InputError(
            f"{name} holds NaN or infinite values; fill them in, since every row needs its drive."
        )
    return array


def read_inputs(
    values: Any, rows: Sequence[int], count: int | None = None, name: str = "inputs"
) -> list[np.ndarray]:
    """An array (T, m) for each trajectory, of which `rows` are the lengths. `count` is m, if that is known.

    From (t), (k, t), (k, t, m), or a list with one array for each trajectory. (t) and (t, m) serve them all.
    """
    if isinstance(values, list | tuple) and len(values) == len(rows) and all(np.ndim(v) for v in values):
        parts = [_real(part, f"{name}[{k}]") for k, part in enumerate(values)]
    else:
        whole = _real(values, name)
        is_batch = whole.ndim == 3 or (whole.ndim == 2 and len(whole) == len(rows) and whole.shape[1] in rows)
        parts = list(whole) if is_batch else [whole] * len(rows)
    shapes = {part.shape[1:] or (1,) for part in parts}
    if [len(part) if part.ndim in (1, 2) else -1 for part in parts] != list(rows) or len(shapes) > 1:
        found = (
            np.shape(values) if len({part.shape for part in parts}) == 1 else [part.shape for part in parts]
        )
        wanted = rows[0] if len(set(rows)) == 1 else list(rows)
        raise InputError(
            f"{name} has shape {found}, and needs a value for each of the {wanted} time rows of {len(rows)} "
            "trajectory(ies); give it the shape (t), (k, t) or (k, t, m)."
        )
    parts = [part.reshape(len(part), -1) for part in parts]
    if count is not None and parts[0].shape[1] != count:
        raise InputError(f"{name} has {parts[0].shape[1]} signal(s) and the model {count}; give as many.")
    return parts


def check_inputs(inputs: Sequence[np.ndarray], dimensions: int) -> None:
    """Refuse drives whose shapes no fit could tell."""
    if dimensions > 1:
        raise InputError("Drives are learned on a line only; drop inputs for a plane.")
    joined = np.concatenate(inputs)
    moving = joined - joined.mean(0)
    if not joined.shape[1] or (sizes := np.linalg.norm(moving, axis=0)).min() <= 1e-12 * np.abs(joined).max():
        raise InputError("An input never varies, so its effect cannot be told from a constant load; drop it.")
    if np.linalg.matrix_rank(moving / sizes, 1e-9) < joined.shape[1]:
        raise InputError(
            "One input is a multiple or a sum of the others, so they cannot be told apart; drop it."
        )
