"""The step of a coordinate whose values may have been rounded."""

from math import isclose

import numpy as np

from laden._errors import InputError

_COARSEST = 0.21
"""Rounding explains a deviation only up to this share of the step. A skipped point makes about half."""
_SINGLE = 2.0**-22
"""The relative error of float32, after a few operations."""


def _rounding(values: np.ndarray) -> float:
    """Half a unit of the last digit that the largest values keep, or float32's error if that is more."""
    size = float(np.abs(values).max())
    largest = values[np.abs(values) >= 10 ** np.floor(np.log10(size)) / (1 + 1e-6)]
    sample = largest if len(largest) > 5 else values[np.argsort(np.abs(values))[-6:]]
    single = _SINGLE * size
    for unit in 10.0 ** np.arange(np.ceil(np.log10(size)), np.log10(single), -1):
        if np.abs(sample - unit * np.round(sample / unit)).max() <= min(single, unit / 100):
            return float(unit / 2 + single)
    return single


def even_step(values: np.ndarray, index: np.ndarray | None = None) -> float | None:
    """The step, negative if the values fall, or None if they are not evenly spaced.

    Of the steps that rounding leaves possible, the one with the fewest digits is taken, so that 0.025
    and 1/64 come back exactly.
    """
    values, index = values.astype(float), np.arange(len(values)) if index is None else index
    if not np.isfinite(values).all() or not abs(np.sign(np.diff(values)).sum()) == len(values) - 1 > 0:
        return None
    fitted = float(np.polyfit(index, values - values[0], 1)[0])

    def scatter(step: float) -> float:
        return float(np.ptp(values - step * index)) / 2

    if scatter(fitted) <= 1e-9 * abs(fitted):
        return float(f"{fitted:.13g}")
    rounding = _rounding(values)
    # Digits that lie on the grid itself tell nothing, and then float32's error may still be there.
    causes = rounding, _SINGLE * float(np.abs(values).max())
    allowed = max([1e-4 * abs(fitted), *(own for own in causes if own <= _COARSEST * abs(fitted))])
    for digits in range(1, 9):
        for step in (float(f"{fitted:.{digits}g}"), 1 / float(f"{1 / fitted:.{digits}g}")):
            if scatter(step) <= min(allowed, max(rounding, 2 * scatter(fitted))):
                return step
    return fitted if scatter(fitted) <= 1.2 * allowed else None


def evened(values: np.ndarray) -> np.ndarray:
    """Return floats in double precision, and on an even grid if only their own precision kept them off one.

    Times in float32 with a large offset may be rounded by a good part of their step.
    """
    exact = values.astype(float)
    if (
        values.ndim > 1
        or values.size < 3
        or values.itemsize >= exact.itemsize
        or not np.isfinite(exact).all()
    ):
        return exact
    index, resolution = np.arange(len(exact)), float(np.spacing(np.abs(values).max()))
    if not abs(fitted := float(np.polyfit(index, exact - exact[0], 1)[0])) > resolution:
        return exact
    for digits in range(1, 10):
        for step in (float(f"{fitted:.{digits}g}"), 1 / float(f"{1 / fitted:.{digits}g}")):
            if np.ptp(exact - step * index) <= resolution * (1 + 1e-6):
                return exact[0] + step * index
    return exact


def thinning(name: str, stored: float | None, wanted: float, source: str) -> int:
    """The stride at which a file or an array has the `wanted` step."""
    stride = round(wanted / stored) if stored else 1
    if stored and not isclose(stride * stored, wanted, rel_tol=1e-4):
        raise InputError(
            f"The {source} has {name} = {stored:g} and the model {wanted:g}; resample the {source}."
        )
    return stride


def with_dropped_rows(values: np.ndarray) -> tuple[float, np.ndarray] | None:
    """The step and each value's number, if rising values are even but for up to a fifth that are missing."""
    gaps = np.diff(values)
    if not (gaps > 0).all() or np.ptp(values) > 1.25 * len(values) * np.median(gaps):
        return None
    index = np.cumsum([0, *np.round(gaps / np.median(gaps))]).astype(int)
    step = even_step(values, index)
    return (step, index) if step and np.diff(index).min() == 1 else None
