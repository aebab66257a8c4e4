"""Between the arrays that users hold and the real (k, t, *space, c) layout used inside."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from laden._checks import within_limit
from laden._errors import InputError


def size_of(values: Any) -> int:
    """Return the number of values in an array or in a list of them, without loading or copying any."""
    if isinstance(values, list | tuple) and values and hasattr(values[0], "shape"):
        return sum(map(size_of, values))
    return math.prod(getattr(values, "shape", ()))


def numbers(values: Any, name: str, gaps: bool = False) -> np.ndarray:
    """A finite float64 or complex128 array. With `gaps` it may hold NaN, which masked values become."""
    within_limit(name, size_of(values), "thin it first, or pass a part of it")
    if np.ma.is_masked(values) and gaps:
        values = np.where(np.ma.getmaskarray(values), np.nan, np.ma.getdata(values))
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked values; fill them, or cut those rows off.")
    try:
        array = np.asarray(values.detach().cpu() if hasattr(values, "detach") else values)
    except ValueError:
        raise InputError(f"{name} has rows of unequal length; pass a rectangular array.") from None
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} holds values of type {array.dtype}; pass real or complex numbers.")
    array = np.require(array, complex if array.dtype.kind == "c" else float, ["C", "W", "E"])
    bad = np.isinf(array) if gaps else ~np.isfinite(array)
    if bad.any():
        first = tuple(int(i) for i in np.unravel_index(bad.argmax(), bad.shape))
        raise InputError(
            f"{name} has {bad.sum()} {'infinite' if gaps else 'NaN or infinite'} value(s), the first "
            "at index "
            f"{first}; {'mark them as missing with NaN' if gaps else 'fill them'}, or cut those rows off."
        )
    return (
        np.where(np.isnan(array), complex(np.nan, np.nan), array)
        if gaps and array.dtype.kind == "c"
        else array
    )


def as_real(array: np.ndarray) -> np.ndarray:
    """Each complex component of (..., c) as two: its real part, then its imaginary part."""
    array = np.ascontiguousarray(array)
    return array.view(float) if np.iscomplexobj(array) else array


def as_complex(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array).view(complex)


@dataclass(frozen=True)
class Layout:
    """How a user's array was shaped, so that a result can be given back the same way."""

    batched: bool
    has_components: bool
    is_complex: bool

    @staticmethod
    def read(
        values: Any, name: str, axes: str, components: int, is_complex: bool, gaps: bool = False
    ) -> tuple[np.ndarray, "Layout"]:
        """Bring an array with `axes` (such as "x" or "txy"), and optionally k and c, to (k, *axes, c)."""
        array = numbers(values, name, gaps)
        if not array.size:
            raise InputError(
                f"{name} is empty, with the shape {array.shape}; pass at least one row of values."
            )
        paired = array.ndim > len(axes) and array.shape[-1] == components
        if is_complex and not paired:  # a real first row of a complex field
            array = array.astype(complex)
        complex_input = np.iscomplexobj(array)
        last = components / 2 if complex_input else components
        has_components = array.ndim > len(axes) and array.shape[-1] == last
        extra = array.ndim - len(axes) - has_components
        if extra not in (0, 1) or not (has_components or last == 1):
            core = ", ".join([*axes, *([str(components)] if components > 1 else [])])
            kind = "complex with shape" if complex_input else "of shape"
            raise InputError(
                f"{name} is {kind} {array.shape}, but the model has {components} real component(s); "
                f"pass an array ({core}) or a batch (k, {core})."
            )
        array = as_real(array if has_components else array[..., None])
        return array if extra else array[None], Layout(bool(extra), has_components, complex_input)

    def restore(self, array: np.ndarray) -> np.ndarray:
        array = as_complex(array) if self.is_complex else array
        array = array if self.has_components else array[..., 0]
        return array if self.batched else array[0]


def repeats_first_point(u: np.ndarray, axis: int = -2) -> bool:
    """Whether the last point along an axis of space is the first one again."""
    first, second, before, last = np.moveaxis(u.take([0, 1, -2, -1], axis), axis, 0)
    return bool(
        np.nansum(np.abs(first - last)) < 5e-4 * np.nansum(np.abs(second - first) + np.abs(before - last))
    )
