"""Solutions that fade towards uniform states on both sides, as a Fourier series on a long ring.

The field is u = exp(i(Ωt + kξ))·g(ξ) with ξ = x - ct, and the *envelope* g is a series plus any step:

    a soliton of a real field   Ω = k = 0
    a kink or a front           the same, with a step height·tanh(ξ/width) between its two states
    a bright soliton            a complex field that turns at the frequency Ω
    a dark soliton              the same, whose jump in phase is spread evenly over the ring as the *twist* k

The equations are DEL at places along the ring, or on a lattice at its sites. The *foot* is the envelope at
the ring's seam, half its length from the centre. In array shapes, q counts those places, H is the highest
harmonic, and d counts the field's components.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch

from laden.analysis._stencil_equations import StencilEquations, times_i, turned
from laden.analysis._wave_profile import Profile
from laden.grid._cell import Cell
from laden.grid._mesh import Mesh
from laden.simulators._discrete import DiscreteSystem
from laden.solvers.stencil._scheme import Scheme

# The ring is so many widths of the step long. The tanh has then reached its limits to 1e-7 at the seam.
_WIDTHS_PER_RING = 17

# DEL is sampled at this many places for each harmonic. Two would give as many equations as unknowns, and the
# third keeps the aliases of the nonlinear terms from being fitted.
_SAMPLES_PER_HARMONIC = 3

# A speed counts as at least this many widths of the step in a time step, so that a solution at rest has a
# unit of speed. The time step is that of the analysed mesh, a hundredth of a formula's own.
_SLOWEST_CHANGE = 1e-4

# The places of the three unknowns that follow the coefficients in the `vector`, counted from its end.
SPEED = -3
TURNING = -2
TWIST = -1


def _phases(count: int) -> np.ndarray:
    return 2 * np.pi * np.arange(count) / count


@dataclass(frozen=True)
class LocalisedProfile(Profile):
    """A `Profile` that stands alone on the endless line. Beyond its ring it keeps its last values.

    Attributes:
        step: The height (d) of the step, if the solution joins two states.
        turns: Whether the two components are the parts of a complex field whose phase turns.
        turning: The frequency Ω.
        twist: The wavenumber k.
        phase_count: DEL is averaged over so many phases of a complex field. A learned model is symmetric
            under a turn only within its error, and only the mean equation has a solution that turns steadily.
    """

    step: np.ndarray | None = None
    turns: bool = False
    turning: float = 0.0
    twist: float = 0.0
    phase_count: int = 1

    @property
    def step_width(self) -> float:
        return self.length / _WIDTHS_PER_RING

    def places(self, count: int) -> np.ndarray:
        """Return so many evenly spaced ξ in the order of an FFT, or on a lattice its sites."""
        if self.sites is None:
            return self.length * np.fft.fftfreq(count)
        return self.sites

    def _step_at(self, xi: np.ndarray) -> np.ndarray | float:
        if self.step is None:
            return 0.0
        return np.tanh(xi / self.step_width)[..., None] * self.step

    def _turned(self, u: np.ndarray, angles: np.ndarray | float) -> np.ndarray:
        return turned(u, angles) if self.turns else u

    def envelope(self, xi: np.ndarray) -> np.ndarray:
        """Return g(ξ), as (..., d)."""
        return super().__call__(xi) + self._step_at(xi)

    def __call__(self, xi: np.ndarray) -> np.ndarray:
        """Return the field at t = 0, as (..., d)."""
        if self.sites is None:
            xi = np.clip(xi, -self.length / 2, self.length / 2)
        else:
            xi = np.clip(xi, self.sites.min(), self.sites.max())
        return self._turned(self.envelope(xi), self.twist * xi)

    def at(self, t: np.ndarray, x: np.ndarray) -> np.ndarray:
        return self._turned(self(x - self.speed * t), self.turning * t)

    @property
    def states(self) -> np.ndarray:
        """The field (2, d) far to the left and far to the right, at t = 0."""
        return self(np.array([-self.length, self.length]))

    @property
    def amplitude(self) -> float:
        """Half a step, a hump's height above its foot, or the depth of a dark soliton's dip."""
        if self.step is not None:
            return float(np.abs(self.step).max())
        u = self(self.places(2 * len(self.coefficients)))
        if self.turns:
            return float(np.ptp(np.linalg.norm(u, axis=-1)))
        return float(np.ptp(u, axis=0).max())

    # Other rings

    def sampled(
        self,
        field: Callable[[np.ndarray], np.ndarray],
        length: float,
        highest: int,
        sites: np.ndarray | None = None,
    ) -> Self:
        """Return a field f(ξ) as a solution like this one on another ring, with the same jump in phase.

        Args:
            field: The function from ξ to the field (..., d) at t = 0.
            length: The length of the ring.
            highest: The highest harmonic.
            sites: On a lattice, the ring's sites. They set its length and its harmonics.
        """
        if sites is not None:
            length = len(sites) * (sites[1] - sites[0])
            highest = len(sites) // 2
        ring = replace(
            self, wavenumber=2 * np.pi / length, twist=self.twist * self.length / length, sites=sites
        )

        xi = ring.places(_SAMPLES_PER_HARMONIC * (highest + 1))
        periodic_part = ring._turned(field(xi), -ring.twist * xi) - ring._step_at(xi)
        coefficients = 2 * np.fft.rfft(periodic_part, axis=0, norm="forward")[: highest + 1]
        coefficients *= np.exp(-1j * ring.wavenumber * np.arange(highest + 1) * xi[0])[:, None]
        coefficients[0] = coefficients[0].real / 2  # the mean has no conjugate to share its weight with
        return replace(ring, coefficients=coefficients)

    def with_foot(self, foot: np.ndarray) -> Self:
        """Return the solution shifted so that its series has this value (d) at the seam, if it has a seam."""
        if self.sites is not None:
            return self
        coefficients = self.coefficients.copy()
        coefficients[0] += foot - self.foot
        return replace(self, coefficients=coefficients)

    @property
    def foot(self) -> np.ndarray:
        """The series (d) at the seam, where a step adds its whole height to it."""
        return super().__call__(np.array(self.length / 2))

    def on_ring(self, length: float, highest: int, sites: np.ndarray | None) -> Self:
        """Return the same solution on another ring. The arguments are those of `sampled`."""
        return self.sampled(self, length, highest, sites).with_foot(self.foot)

    def like(self, other: Self) -> Self:
        """Return the same solution on the other's ring, and with as many harmonics."""
        if self.wavenumber == other.wavenumber:
            return super().like(other)
        return self.on_ring(other.length, len(other.coefficients) - 1, other.sites)

    # The unknowns

    @property
    def vector(self) -> np.ndarray:
        """The unknowns of a `Profile`, followed by the frequency and the twist."""
        return np.append(super().vector, [self.turning, self.twist])

    def with_vector(self, vector: np.ndarray) -> Self:
        profile = super().with_vector(vector[:TURNING])
        return replace(profile, turning=float(vector[TURNING]), twist=float(vector[TWIST]))

    def units(self, scheme: Scheme) -> np.ndarray:
        """Return the usual size of each unknown. A speed and a frequency are related by the step's width."""
        least_speed = self.step_width / scheme.mesh.dt * _SLOWEST_CHANGE
        speed = max(abs(self.speed), abs(self.turning) * self.step_width, least_speed)
        coefficient_units = np.full(2 * self.coefficients.size, self.amplitude)
        return np.append(coefficient_units, [speed, speed / self.step_width, self.wavenumber])

    def pin(self, weights: np.ndarray) -> np.ndarray:
        row = replace(self, turning=0.0, twist=0.0)
        return Profile.pin(row, weights)

    def value_pin(self, xi: float, direction: np.ndarray, order: int = 0) -> np.ndarray:
        """Return the row that gives the series, or a derivative of it, at ξ along a direction (d)."""
        harmonics = (1j * self.wavenumbers) ** order * self._basis(np.array(xi))
        return self.pin(np.outer(harmonics, direction))

    def unknown_pin(self, place: int) -> np.ndarray:
        """Return the row that gives the `SPEED`, the `TURNING` or the `TWIST`."""
        row = np.zeros(len(self.vector))
        row[place] = 1
        return row

    # The equations

    def _angles(self, t: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """Return by how much the phase at some nodes is ahead of that at their stencil's centre."""
        return self.turning * t + self.twist * distances

    def _envelope_around(self, xi: np.ndarray, distances: np.ndarray, order: int = 0) -> np.ndarray:
        """Return g or its slope (q, nodes, d), at each place ξ plus each of the distances."""
        # A shift multiplies each harmonic by a phase. That saves an exponential at each node of each stencil.
        coefficients = (1j * self.wavenumbers[:, None]) ** order * self.coefficients
        shifted = self._basis(distances)[..., None] * coefficients  # (nodes, H + 1, d)
        series = np.tensordot(self._basis(xi), shifted, (1, 1)).real
        if self.step is None:
            return series

        nodes = xi[:, None] + distances
        if order == 0:
            return series + self._step_at(nodes)
        return series + (np.cosh(nodes / self.step_width) ** -2 / self.step_width)[..., None] * self.step

    def stencils(self, cell: Cell, mesh: Mesh, xi: np.ndarray) -> np.ndarray:
        """Return the stencils (q, n, n, d) around the places ξ."""
        vertices = self.xi_at_vertices(cell, mesh)
        distances = (vertices - vertices[:, None]).ravel()
        t = mesh.dt * (cell.times - cell.times[:, None]).ravel()
        values = self._turned(self._envelope_around(xi, distances), self._angles(t, distances))
        return np.ascontiguousarray(values.reshape(len(xi), cell.size, cell.size, -1))

    def corrections_by_phase(self, system: DiscreteSystem, xi: np.ndarray, count: int) -> np.ndarray:
        """Return Newton's corrections (count, q, d) at so many phases of the field, each turned back."""
        stencils = self.stencils(system.cell, system.mesh, xi)
        phases = _phases(count)
        all_stencils = np.concatenate([self._turned(stencils, phase) for phase in phases])
        corrections = system.correction(torch.from_numpy(all_stencils)).numpy()
        return self._turned(corrections.reshape(count, len(xi), -1), -phases[:, None])

    def corrections(self, system: DiscreteSystem) -> np.ndarray:
        return self.corrections_by_phase(system, self.checked_places, self.phase_count).mean(0)

    def _distances(self, equations: StencilEquations) -> np.ndarray:
        """Return the ξ of a stencil's nodes, from its centre."""
        return equations.x - self.speed * equations.t

    def _linearised_at(self, equations: StencilEquations, xi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return DEL (q, d) at the places ξ, and its derivatives (q, d, nodes, d) by the envelope."""
        distances = self._distances(equations)
        angles = self._angles(equations.t, distances)
        envelope = self._envelope_around(xi, distances)
        residuals = []
        jacobians = []
        for phase in _phases(self.phase_count):
            residual, jacobian = equations.linearised(self._turned(envelope, angles + phase))

            # Both the equation and the changes of the field are turned back.
            by_envelope = self._turned(jacobian, -angles - phase)
            jacobians.append(self._turned(by_envelope.swapaxes(1, 3), -phase).swapaxes(1, 3))
            residuals.append(self._turned(residual, -phase))
        return np.mean(residuals, 0), np.mean(jacobians, 0)

    def linearised(self, scheme: Scheme) -> tuple[np.ndarray, np.ndarray]:
        """Return DEL at the `places`, and its derivatives by the `vector`."""
        equations = StencilEquations(scheme)
        xi = self.places(_SAMPLES_PER_HARMONIC * len(self.coefficients))
        residual, jacobian = self._linearised_at(equations, xi)
        distances = self._distances(equations)

        # A harmonic changes the envelope at each node by its value at the centre times a phase.
        by_node_last = jacobian.swapaxes(2, 3) + 0j
        by_coefficient = by_node_last @ self._basis(distances) * self._basis(xi)[:, None, None]
        by_coefficient = by_coefficient.swapaxes(2, 3).reshape(residual.size, -1)

        # These are the changes of the envelope by a shift and by a turn, as (q, nodes, d).
        slope = self._envelope_around(xi, distances, order=1)
        turn = times_i(self._envelope_around(xi, distances)) if self.turns else 0 * slope
        t = equations.t[:, None]
        changes = np.array([-t * (slope + self.twist * turn), t * turn, distances[:, None] * turn])
        by_others = np.einsum("qanb,jqnb->qaj", jacobian, changes).reshape(residual.size, -1)
        return residual.ravel(), np.hstack([by_coefficient.real, -by_coefficient.imag, by_others])

    def tangent_by_row(self, scheme: Scheme, xi: np.ndarray, k: np.ndarray, across: float) -> np.ndarray:
        """Return what a change exp(ikξ) of the envelope on each of three rows adds to DEL at the places ξ.

        The result has the shape (3, q, d, d, wavenumbers). In a plane the change also has a wavenumber
        `across` the heading.
        """
        equations = StencilEquations(scheme)
        _, jacobian = self._linearised_at(equations, xi)
        phases = np.exp(1j * (np.outer(self._distances(equations), k) + across * equations.y[:, None]))
        by_node_last = jacobian.swapaxes(2, 3) + 0j
        by_row = [by_node_last @ (phases * (equations.rows == row)[:, None]) for row in (-1, 0, 1)]
        return np.array(by_row) * np.exp(1j * np.outer(xi, k))[:, None, None]
