"""Between the arrays that users hold and the real (k, t, x, c) layout used inside."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from laden._errors import InputError


def numbers(values: Any, name: str) -> np.ndarray:
    """A finite float64 or complex128 array."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked values; fill them, or cut those rows off.")
    try:
        array = np.asarray(values.detach().cpu() if hasattr(values, "detach") else values)
    except ValueError:
        raise InputError(f"{name} has rows of unequal length; pass a rectangular array.") from None
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} holds values of type {array.dtype}; pass real or complex numbers.")
    array = np.require(array, complex if array.dtype.kind == "c" else float, ["C", "W", "E"])
    bad = ~np.isfinite(array)
    if bad.any():
        first = tuple(int(i) for i in np.unravel_index(bad.argmax(), bad.shape))
        raise InputError(
            f"{name} has {bad.sum()} NaN or infinite value(s), the first at index {first}; "
            "fill them, or cut those rows off."
        )
    return array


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
        values: Any, name: str, axes: str, components: int, is_complex: bool
    ) -> tuple[np.ndarray, "Layout"]:
        """Bring an array with `axes` ("x" or "tx"), and optionally k and c, to (k, *axes, c)."""
        array = numbers(values, name)
        paired = array.ndim > len(axes) and array.shape[-1] == components
        if is_complex and not paired:  # a real first row of a complex field
            array = array.astype(complex)
        complex_input = np.iscomplexobj(array)
        last = components / 2 if complex_input else components
        has_components = array.ndim > len(axes) and array.shape[-1] == last
        extra = array.ndim - len(axes) - has_components
        if extra not in (0, 1) or not (has_components or last == 1) or not array.size:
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


def repeats_first_point(u: np.ndarray) -> bool:
    """Whether the last point in space of u (..., X, d) is the first one again."""
    neighbours = np.abs(u[..., [1, -2], :] - u[..., [0, -1], :]).mean()
    return bool(np.abs(u[..., 0, :] - u[..., -1, :]).mean() < 1e-3 * neighbours)
