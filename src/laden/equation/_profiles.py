"""The functions of space of which a medium, an absorbing layer or the shape of a drive is made.

A coefficient that varies in space is Σ weight·profile. A profile is a product of one factor for each axis.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from laden.grid._mesh import Axis, Mesh

WAVES = "waves"
POLYNOMIALS = "polynomials"
COSINES = "cosines"
SITES = "sites"

# Near the ends the zeros of a Chebyshev polynomial of degree n crowd like 1/n². So N evenly spaced nodes
# resolve degrees only up to a multiple of √N, and this is that multiple.
_DEGREE_PER_ROOT_OF_NODES = 4


class Breaks(NamedTuple):
    """The places at which the medium of a line is not smooth.

    Attributes:
        steps: The nodes from which on a coefficient may have another value, as in a second material.
        sites: The nodes at which a coefficient may have a value of its own, as at a bead or a thin barrier.
            They include the nodes on both sides of each step.
    """

    steps: tuple[int, ...] = ()
    sites: tuple[int, ...] = ()

    def profiles(self, axis: Axis, x: np.ndarray) -> np.ndarray:
        """Return the steps and then the sites as functions (count, points) that are 0 or 1 at x."""
        steps = x >= axis.x[list(self.steps), None]
        sites = x == axis.x[list(self.sites), None]
        return np.vstack([steps, sites]).astype(float)


NO_BREAKS = Breaks()


class Profiles:
    """Products of one function along each axis, from the constant on to ever finer ones.

    Args:
        mesh: The axes.
        count: The most half waves in any direction.
        kind: `POLYNOMIALS` are Chebyshev's. `WAVES` are sines and cosines on a ring, and polynomials on other
            axes, where `COSINES` are cosines instead. `SITES` are 1 at one node each, for a lattice.
        breaks: On a line, the steps and single sites. They follow the constant, before any smooth profile.

    Attributes:
        product_indices: For each profile, its flat index among all products of the `factors`.
        nodes: The profiles' values (profiles, *space) at the nodes.
    """

    def __init__(self, mesh: Mesh, count: int, kind: str = WAVES, breaks: Breaks = NO_BREAKS) -> None:
        self._mesh = mesh
        self._most_half_waves = count
        self._kind = kind
        self._breaks = breaks

        along_axes = [self._factors_along(axis, axis.x) for axis in mesh.axes]
        # The half waves along the axes make a wave vector. Products are kept in the order of its length.
        squared_lengths = reduce(np.add.outer, (factors.half_waves**2 for factors in along_axes))
        coarsest_first = np.argsort(squared_lengths, None, stable=True)
        self.product_indices = coarsest_first[: np.count_nonzero(squared_lengths <= count**2)]

        profiles = []
        for indices in np.column_stack(np.unravel_index(self.product_indices, squared_lengths.shape)):
            chosen = [factors.values[index] for factors, index in zip(along_axes, indices, strict=True)]
            profiles.append(reduce(np.multiply.outer, chosen))
        self.nodes = np.array(profiles)

    def __len__(self) -> int:
        return len(self.product_indices)

    def factors(self, points: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Return each axis' functions (·, points), at the `points` that are given for that axis."""
        return [self._factors_along(axis, x).values for axis, x in zip(self._mesh.axes, points, strict=True)]

    def _factors_along(self, axis: Axis, x: np.ndarray) -> "_AxisFactors":
        values, half_waves = _factors_of_kind(axis, x, self._most_half_waves, self._kind)
        rough = self._breaks.profiles(axis, x)
        # A break counts as no half wave, so that it keeps its place.
        return _AxisFactors(np.insert(values, 1, rough, 0), np.insert(half_waves, 1, [0] * len(rough)))

    def summed(self, weights: np.ndarray, points: Sequence[np.ndarray]) -> np.ndarray:
        """Return Σ weight·profile on the grid of these `points` along each axis."""
        along_axes = self.factors(points)
        values = np.zeros([len(factors) for factors in along_axes])
        values.flat[self.product_indices] = weights
        # Each contraction takes one axis of factors off the front, and puts an axis of points at the back.
        for factors in along_axes:
            values = np.tensordot(values, factors, (0, 0))
        return values


class _AxisFactors(NamedTuple):
    """The functions along one axis, with the constant first.

    Attributes:
        values: The functions (functions, points).
        half_waves: The number of half waves that each function has over the axis.
    """

    values: np.ndarray
    half_waves: np.ndarray


def _factors_of_kind(axis: Axis, x: np.ndarray, most_half_waves: int, kind: str) -> _AxisFactors:
    """Return the functions of one `kind` along an axis, at the points x."""
    if kind == SITES:
        return _site_indicators(axis, x)
    if kind != POLYNOMIALS and axis.periodic:
        return _sines_and_cosines(axis, x, most_half_waves)
    if kind == COSINES:
        return _cosines(axis, x, most_half_waves)
    return _chebyshev_polynomials(axis, x, most_half_waves)


def _site_indicators(axis: Axis, x: np.ndarray) -> _AxisFactors:
    values = np.vstack([np.ones(len(x)), x == axis.x[:, None]])
    # No site is finer than another, so each counts as one half wave, and the constant as none.
    return _AxisFactors(values, np.arange(1 + axis.points) > 0)


def _sines_and_cosines(axis: Axis, x: np.ndarray, most_half_waves: int) -> _AxisFactors:
    """Return 1, sin kx, cos kx, sin 2kx, cos 2kx and so on, where k is the ring's lowest wavenumber."""
    # There is the constant, and a sine and a cosine for each whole wave, but no more functions than nodes.
    numbers = np.arange(min(most_half_waves // 2 * 2 + 1, axis.points))
    whole_waves = (numbers + 1) // 2
    phases = 2 * np.pi / axis.length * np.outer(whole_waves, x)
    is_sine = numbers[:, None] % 2 == 1
    return _AxisFactors(np.where(is_sine, np.sin(phases), np.cos(phases)), 2 * whole_waves)


def _cosines(axis: Axis, x: np.ndarray, most_half_waves: int) -> _AxisFactors:
    half_waves = np.arange(min(most_half_waves + 1, axis.points))
    phases = np.pi * np.outer(half_waves, x - axis.x[0]) / np.ptp(axis.x)
    return _AxisFactors(np.cos(phases), half_waves)


def _chebyshev_polynomials(axis: Axis, x: np.ndarray, most_half_waves: int) -> _AxisFactors:
    degree = min(most_half_waves, int(_DEGREE_PER_ROOT_OF_NODES * axis.points**0.5))
    unit_x = 2 * (x - axis.x[0]) / np.ptp(axis.x) - 1
    return _AxisFactors(chebyshev.chebvander(unit_x, degree).T, np.arange(degree + 1))
