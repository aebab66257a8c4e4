"""From uneven times or positions to even ones, by splines, with an estimate of the error."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.ndimage

_WIDE = 4.0
"""A gap of so many times its neighbours is not bridged."""
_LEAST_STEPS = 2.5
"""Unless it is shorter than so many steps of the even grid."""
_NEIGHBOURS = 9
_BETTER = 2.0
"""A smoother spline must divide the error at left-out places by this."""
_LEFT_OUT, _MOST_LINES = 7, 200


class _Spline(NamedTuple):
    degree: int
    every: int
    """A knot stands at every so many places. With 1 it interpolates; otherwise it is least squares."""

    def __call__(self, places: np.ndarray, lines: np.ndarray, at: np.ndarray) -> np.ndarray:
        from scipy.interpolate import make_interp_spline, make_lsq_spline  # slow to import

        degree = min(self.degree, len(places) - 1)
        if self.every == 1 or len(places) < 3 * (degree + 1):
            return make_interp_spline(places, lines, degree)(at)
        inner = places[degree : -degree : self.every]
        knots = np.pad([places[0], *inner, places[-1]], degree, "edge")
        return make_lsq_spline(places, lines, knots, degree)(at)


_SPLINES = (_Spline(7, 1), _Spline(3, 1), _Spline(7, 2), _Spline(3, 3))
"""The most exact first. The others amplify noise less."""


def _breaks(places: np.ndarray, step: float) -> np.ndarray:
    """Whether each gap is too wide to bridge."""
    gaps = np.diff(places)
    usual = scipy.ndimage.median_filter(gaps, _NEIGHBOURS, mode="mirror")
    wide = scipy.ndimage.percentile_filter(gaps, 75, 2 * _NEIGHBOURS + 1, mode="mirror")
    return gaps > np.maximum(_WIDE * np.maximum(usual, wide), _LEAST_STEPS * step)


def natural_step(places: np.ndarray) -> float:
    """About the mean of the gaps that can be bridged, such that the steps end on the last place."""
    gaps, span = np.diff(places), places[-1] - places[0]
    return float(span / round(span / gaps[~_breaks(places, gaps.mean())].mean()))


def _suited(places: np.ndarray, lines: np.ndarray) -> _Spline:
    """The one that best predicts inner places which it has not seen."""
    hidden = np.arange(len(places)) % _LEFT_OUT == _LEFT_OUT // 2
    hidden[-2:] = False
    if not hidden.any():
        return _SPLINES[0]
    lines = lines[:, :: -(-lines.shape[1] // _MOST_LINES)]
    errors = [
        np.linalg.norm(spline(places[~hidden], lines[~hidden], places[hidden]) - lines[hidden])
        for spline in _SPLINES
    ]
    return next(own for own, error in zip(_SPLINES, errors, strict=True) if error <= _BETTER * min(errors))


class Regridding(NamedTuple):
    """From rising `places` to even ones, `step` apart. Times end on the last place, positions start on the
    first."""

    places: np.ndarray
    step: float
    from_last: bool = False

    @property
    def grid(self) -> np.ndarray:
        offsets = self.step * np.arange(int(np.ptp(self.places) / self.step + 1e-6) + 1)
        grid = self.places[-1] - offsets[::-1] if self.from_last else self.places[0] + offsets
        return np.clip(grid, self.places[0], self.places[-1])

    def _lines(self, places: np.ndarray, lines: np.ndarray) -> np.ndarray:
        """(2, grid, lines): the values, and those of a spline two degrees lower. NaN in wide gaps."""
        grid = self.grid
        found = np.full((2, len(grid), lines.shape[1]), np.nan)
        cuts = np.flatnonzero(_breaks(places, self.step)) + 1 if len(places) > 1 else np.zeros(0, int)
        for first, stop in pairwise([0, *cuts, len(places)]):
            if stop - first > 1:
                own, values = places[first:stop], lines[first:stop]
                inside, spline = (own[0] <= grid) & (grid <= own[-1]), _suited(own, values)
                lower = spline._replace(degree=max(min(spline.degree, len(own) - 1) - 2, 0))
                found[:, inside] = [each(own, values, grid[inside]) for each in (spline, lower)]
        return found

    def __call__(self, u: np.ndarray, axis: int) -> tuple[np.ndarray, float]:
        """A real array with NaN on the grid, and the error as a share of its spread."""
        turned = np.moveaxis(u, axis, 0)
        lines = turned.reshape(len(turned), -1)
        found = np.full((2, len(self.grid), lines.shape[1]), np.nan)
        alike: dict[bytes, tuple[np.ndarray, list[int]]] = {}
        for j, known in enumerate(np.isfinite(lines.T)):
            alike.setdefault(known.tobytes(), (known, []))[1].append(j)
        for known, members in alike.values():
            found[:, :, members] = self._lines(self.places[known], lines[known][:, members])
        squares = np.nansum((found[0] - found[1]) ** 2) / max(np.isfinite(found[0]).sum(), 1)
        error = float(np.sqrt(squares / np.nanvar(lines))) if squares else 0.0
        return np.moveaxis(found[0].reshape(-1, *turned.shape[1:]), 0, axis), error
