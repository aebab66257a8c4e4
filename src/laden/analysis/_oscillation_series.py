"""Breathers and standing waves as a double Fourier series, periodic in time and even in x.

The equations for the coefficients are Galerkin's: the mean of L_d over one period in time and in space is
stationary. In array shapes, N and H are the highest harmonics in time and in space, n counts a cell's
vertices, and d the field's components.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np
import torch

from laden.analysis._hill import gradient_and_hessian, row_blocks
from laden.grid._cell import Cell
from laden.grid._mesh import Mesh
from laden.solvers.stencil._scheme import Scheme

# A period is sampled at this many points for each harmonic. Two would resolve the series itself, and three
# keep a quadratic term from aliasing onto it.
_SAMPLES_PER_HARMONIC = 3

# The relative step of the forward difference that gives the derivative by the frequency. The difference errs
# by about this share, and a much smaller change would drown in the residual's rounding.
_FREQUENCY_NUDGE = 1e-5


class _SampledPeriod(NamedTuple):
    """An oscillation on cells that lie evenly over one period in time and in space.

    Attributes:
        cells: The field on the cells, (t, x, n, d).
        time_basis: The functions of time on both rows of each cell, (t, 2, functions).
        space_basis: The functions of space at the vertices of each cell, (x, n, H + 1).
    """

    cells: np.ndarray
    time_basis: np.ndarray
    space_basis: np.ndarray


def cosines_of(
    function: Callable[[np.ndarray], np.ndarray], length: float, highest: int, sites: np.ndarray | None
) -> np.ndarray:
    """Return the amplitudes (H + 1, ...) of cos(hκx) in an even function (x, ...) on a ring.

    On a lattice the series has all harmonics that the `sites` tell apart, and takes the function's values
    there.
    """
    if sites is None:
        x = length * np.fft.fftfreq(_SAMPLES_PER_HARMONIC * (highest + 1))
    else:
        x = sites
        highest = len(sites) // 2
    cosines = np.cos(2 * np.pi / length * np.outer(np.arange(highest + 1), x))
    amplitudes = 2 * np.tensordot(cosines, function(x), 1) / len(x)
    amplitudes[0] /= 2  # the mean has no conjugate to share its weight with
    return amplitudes


@dataclass(frozen=True)
class Oscillation:
    """The field u(t, x) = Σ (a[j, h]·cos(jωt) + b[j, h]·sin(jωt))·cos(hκx), over the harmonics j and h.

    Attributes:
        coefficients: a and b, as (2, N + 1, H + 1, d). A solution that is even in time has a alone, so its
            first axis has the length 1.
        wavenumber: The wavenumber κ of the fundamental.
        frequency: The angular frequency ω of the fundamental.
        sites: For a breather on a lattice, the x of the sites, as `sites_of_ring` gives them.
    """

    coefficients: np.ndarray
    wavenumber: float
    frequency: float
    sites: np.ndarray | None = None

    speed: ClassVar[float] = 0.0

    @property
    def length(self) -> float:
        """The length of one period in space."""
        return 2 * np.pi / self.wavenumber

    @property
    def period(self) -> float:
        """The duration of one period in time."""
        return 2 * np.pi / abs(self.frequency)

    @property
    def highest_harmonics(self) -> tuple[int, int]:
        """The highest harmonic in time, N, and the highest in space, H."""
        return self.coefficients.shape[1] - 1, self.coefficients.shape[2] - 1

    @property
    def is_even_in_time(self) -> bool:
        """Whether the series has no sines."""
        return len(self.coefficients) == 1

    def _time_basis(self, t: np.ndarray) -> np.ndarray:
        """Return cos(jωt) for each harmonic j along a new last axis, followed by any sines."""
        phases = self.frequency * t[..., None] * np.arange(self.coefficients.shape[1])
        if self.is_even_in_time:
            return np.cos(phases)
        return np.concatenate([np.cos(phases), np.sin(phases)], -1)

    def _space_basis(self, x: np.ndarray) -> np.ndarray:
        """Return cos(hκx) for each harmonic h along a new last axis."""
        return np.cos(self.wavenumber * x[..., None] * np.arange(self.coefficients.shape[2]))

    def at(self, t: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the field (..., d) at times and places that broadcast."""
        # The sum over the functions of time leaves an amplitude for each harmonic in space, (..., H + 1, d).
        amplitudes = np.tensordot(self._time_basis(t), np.concatenate(self.coefficients), 1)
        u = self._space_basis(x)[..., None, :] @ amplitudes
        return np.ascontiguousarray(u[..., 0, :])

    def cells(self, cell: Cell, mesh: Mesh, t: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the field on the cells (t, x, n, d) that begin at these times and places."""
        vertex_times = t[:, None, None] + mesh.dt * cell.times
        vertex_places = x[:, None] + mesh.dx * cell.space_offsets[:, 0]
        return self.at(vertex_times, vertex_places)

    @property
    def vector(self) -> np.ndarray:
        """The unknowns of a search: the coefficients, and the frequency."""
        return np.append(self.coefficients, self.frequency)

    def with_vector(self, vector: np.ndarray) -> Self:
        """Return the same series with other unknowns."""
        coefficients = vector[:-1].reshape(self.coefficients.shape)
        return replace(self, coefficients=coefficients, frequency=float(vector[-1]))

    def with_harmonics(self, in_time: int, in_space: int) -> Self:
        """Return the series cut off after these harmonics, or continued to them by zeros."""
        padded = np.pad(self.coefficients, ((0, 0), (0, in_time), (0, in_space), (0, 0)))
        return replace(self, coefficients=padded[:, : in_time + 1, : in_space + 1])

    def like(self, other: Self) -> Self:
        """Return the same solution on the other's ring, and with as many harmonics."""
        shape = self
        if self.wavenumber != other.wavenumber:
            shape = self.on_ring(other.length, other.highest_harmonics[1], other.sites)
        return replace(shape.with_harmonics(*other.highest_harmonics), wavenumber=other.wavenumber)

    def nearest_places(self, x: np.ndarray) -> np.ndarray:
        """Return the places x as they are, or on a lattice the nearest sites."""
        if self.sites is None:
            return x
        return self.sites[np.abs(x[..., None] - self.sites).argmin(-1)]

    def within_ring(self, x: np.ndarray) -> np.ndarray:
        """Return places x with those beyond the ring moved to its seam, so that a breather stands alone."""
        half_length = self.length / 2 if self.sites is None else np.abs(self.sites).max()
        return np.clip(x, -half_length, half_length)

    def on_ring(self, length: float, highest: int, sites: np.ndarray | None) -> Self:
        """Return a breather on another ring, with this highest harmonic in space or at these sites."""

        def amplitudes(x: np.ndarray) -> np.ndarray:
            return np.tensordot(self._space_basis(self.within_ring(x)), self.coefficients, (1, 2))

        coefficients = np.moveaxis(cosines_of(amplitudes, length, highest, sites), 0, 2)
        return replace(self, coefficients=coefficients, wavenumber=2 * np.pi / length, sites=sites)

    def units(self, scheme: Scheme) -> np.ndarray:
        """Return the usual size of each unknown: the fundamental's amplitude, and the frequency itself."""
        amplitude = np.abs(self.coefficients[:, 1]).max()
        return np.append(np.full(self.coefficients.size, amplitude), self.frequency)

    def pin(self, weights: np.ndarray) -> np.ndarray:
        """Return the row that gives Σ weights·coefficients from the `vector`.

        The `weights` may cover only the first harmonics. The others then get zero.
        """
        weights_as_series = replace(self, coefficients=weights, frequency=0.0)
        return weights_as_series.like(self).vector

    def _sampled_period(self, scheme: Scheme) -> _SampledPeriod:
        cell = scheme.cell
        mesh = scheme.mesh
        highest_in_time, highest_in_space = self.highest_harmonics
        t = np.linspace(0, self.period, _SAMPLES_PER_HARMONIC * (highest_in_time + 1), endpoint=False)
        x = np.linspace(0, self.length, _SAMPLES_PER_HARMONIC * (highest_in_space + 1), endpoint=False)
        if self.sites is not None:
            x = self.sites
        return _SampledPeriod(
            cells=self.cells(cell, mesh, t, x),
            time_basis=self._time_basis(t[:, None] + mesh.dt * np.arange(2)),
            space_basis=self._space_basis(x[:, None] + mesh.dx * cell.space_offsets[:, 0]),
        )

    def residual(self, scheme: Scheme) -> np.ndarray:
        """Return the harmonics of DEL, which are the derivatives of the mean action by the coefficients."""
        cells, time_basis, space_basis = self._sampled_period(scheme)
        gradient = scheme.derivatives.expand(torch.from_numpy(cells)).gradient.numpy()
        time_basis_at_vertices = time_basis[:, scheme.cell.times]
        # t and x: the cell, s: its vertex, c: component, n: function of time, h: function of space.
        sums = np.einsum("tsn,txsc,xsh->nhc", time_basis_at_vertices, gradient, space_basis, optimize=True)
        return sums.ravel() / (len(time_basis) * len(space_basis))

    def linearised(self, scheme: Scheme) -> tuple[np.ndarray, np.ndarray]:
        """Return the `residual`, and its derivatives by the `vector`."""
        residual = self.residual(scheme)
        by_coefficients = self._hessian_of_mean_action(scheme)
        nudged = replace(self, frequency=self.frequency * (1 + _FREQUENCY_NUDGE))
        by_frequency = (nudged.residual(scheme) - residual) / (_FREQUENCY_NUDGE * self.frequency)
        return residual, np.column_stack([by_coefficients, by_frequency])

    def _hessian_of_mean_action(self, scheme: Scheme) -> np.ndarray:
        """Return the second derivatives of the mean action by the coefficients, as a square matrix."""
        cells, time_basis, space_basis = self._sampled_period(scheme)
        _, hessians = gradient_and_hessian(scheme, cells)

        # The mean over space gives blocks at each time: (t, 2, 2, (H + 1)·d, (H + 1)·d).
        blocks = np.array([row_blocks(scheme, hessian, space_basis) for hessian in hessians])
        # The mean over time weighs the block of the rows a and b by the functions n and m on those rows.
        weights = np.einsum("tan,tbm->nmtab", time_basis, time_basis) / len(time_basis)
        return np.tensordot(weights, blocks, 3).swapaxes(1, 2).reshape(self.coefficients.size, -1)
