"""Travelling waves u = f(x - ct), with f a real Fourier series (the shadow waves of the paper's section 4).

The profile f is defined for every ξ = x - ct, also between the nodes, and DEL is to vanish on a stencil at
any ξ. In array shapes, H is the highest harmonic, n counts a cell's vertices, and d the field's components.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch

from laden.analysis._checking import UNFITTED_PLACES
from laden.analysis._hill import gradient_and_hessian
from laden.grid._cell import Cell
from laden.grid._mesh import Mesh
from laden.simulators._discrete import DiscreteSystem
from laden.solvers.stencil._scheme import Scheme

# DEL is sampled at this many places in a period for each harmonic of the profile. Two would resolve the
# profile itself. Four resolve twice its harmonics, and keep a cubic term from aliasing onto the profile's
# own.
_SAMPLES_PER_HARMONIC = 4

# The weight in the paper's regulariser exp(-weight·mean u²). That is 1 on the trivial solution u = 0, and
# negligible once the wave's root mean square is well above 0.1.
_REGULARISER_WEIGHT = 100

# Adam's β₁, β₂ and ε, as Kingma and Ba set them.
_ADAM_MEMORY = 0.9
_ADAM_SQUARE_MEMORY = 0.999
_ADAM_FLOOR = 1e-8

# The step of a difference, as a share of the field. It is about the root of the rounding error.
_DIFFERENCE_STEP = 1e-7


@dataclass(frozen=True)
class Profile:
    """The wave f(ξ) = Σ_h Re(coefficients[h]·exp(i·h·wavenumber·ξ)), with ξ = heading·x - speed·t.

    Attributes:
        coefficients: The complex amplitudes of the mean and of each harmonic, (H + 1, d).
        wavenumber: The wavenumber κ of the fundamental.
        speed: The speed c along the heading.
        heading: The unit vector along which the wave travels.
        sites: For a solution at rest on a lattice, the ξ of the sites, as `sites_of_ring` gives them.
    """

    coefficients: np.ndarray
    wavenumber: float
    speed: float
    heading: tuple[float, ...] = (1.0,)
    sites: np.ndarray | None = None

    @property
    def wavenumbers(self) -> np.ndarray:
        """The wavenumber of each harmonic, (H + 1)."""
        return self.wavenumber * np.arange(len(self.coefficients))

    @property
    def length(self) -> float:
        """The length of one period."""
        return 2 * np.pi / self.wavenumber

    @property
    def checked_places(self) -> np.ndarray:
        """The ξ at which the residual is checked: places that no search has fitted, or a lattice's sites."""
        if self.sites is None:
            return self.length * UNFITTED_PLACES
        return self.sites

    def _basis(self, xi: np.ndarray) -> np.ndarray:
        """Return exp(i·h·κ·ξ) for each harmonic h, as (..., H + 1)."""
        return np.exp(1j * xi[..., None] * self.wavenumbers)

    def __call__(self, xi: np.ndarray) -> np.ndarray:
        """Return f(ξ), as (..., d)."""
        return np.ascontiguousarray((self._basis(xi) @ self.coefficients).real)

    def at(self, t: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the field (..., d) at times t and distances x along the heading."""
        return self(x - self.speed * t)

    def field(self, mesh: Mesh, steps: int) -> np.ndarray:
        """Return the wave on a mesh's nodes, as the rows (steps + 1, *space, d) from t = 0 on."""
        # Each axis adds its share of heading·x to ξ. These arrays broadcast to the shape of a row.
        distances = np.ix_(*(axis.x * cosine for axis, cosine in zip(mesh.axes, self.heading, strict=True)))
        shifts = -self.speed * mesh.dt * np.arange(steps + 1)
        return np.stack([self(sum(distances, shift)) for shift in shifts])

    def xi_at_vertices(self, cell: Cell, mesh: Mesh) -> np.ndarray:
        """Return ξ at the vertices (n) of the cell that begins at ξ = 0."""
        return cell.space_offsets * mesh.steps @ self.heading - self.speed * mesh.dt * cell.times

    def stencils(self, cell: Cell, mesh: Mesh, xi: np.ndarray) -> np.ndarray:
        """Return the wave on the stencils (places, n, n, d) that are centred on the places `xi`.

        The centre of a stencil is vertex s of its cell s.
        """
        vertices = self.xi_at_vertices(cell, mesh)

        # A shift multiplies each harmonic by a phase. That saves an exponential at each vertex of each cell.
        vertex_phases = self._basis(vertices)
        at_cell_starts = self._basis(xi)[:, None] * vertex_phases.conj()  # (places, n, H + 1)
        shifted_coefficients = vertex_phases[..., None] * self.coefficients  # (n, H + 1, d)
        return np.ascontiguousarray(np.tensordot(at_cell_starts, shifted_coefficients, (2, 1)).real)

    def corrections(self, system: DiscreteSystem) -> np.ndarray:
        """Return an L_d's Newton corrections (places, d) at the `checked_places`."""
        stencils = self.stencils(system.cell, system.mesh, self.checked_places)
        return system.correction(torch.from_numpy(stencils)).numpy()

    @property
    def vector(self) -> np.ndarray:
        """The unknowns of a search: the coefficients' real parts, their imaginary parts, and the speed."""
        return np.concatenate([self.coefficients.real.ravel(), self.coefficients.imag.ravel(), [self.speed]])

    def with_vector(self, vector: np.ndarray) -> Self:
        """Return the same series with other unknowns."""
        real, imaginary = vector[:-1].reshape(2, *self.coefficients.shape)
        return replace(self, coefficients=real + 1j * imaginary, speed=float(vector[-1]))

    def with_harmonics(self, highest: int) -> Self:
        """Return the series cut off after this harmonic, or continued to it by zeros."""
        padded = np.pad(self.coefficients, ((0, highest), (0, 0)))
        return replace(self, coefficients=padded[: highest + 1])

    def like(self, other: Self) -> Self:
        """Return the same wave as a series with as many harmonics as the other has."""
        return self.with_harmonics(len(other.coefficients) - 1)

    def units(self, scheme: Scheme) -> np.ndarray:
        """Return the usual size of each unknown: the wave's amplitude, and for the speed Δx/Δt."""
        coefficient_units = np.full(2 * self.coefficients.size, np.abs(self.coefficients[1]).max())
        return np.append(coefficient_units, scheme.mesh.dx / scheme.mesh.dt)

    def pin(self, weights: np.ndarray) -> np.ndarray:
        """Return the row that gives Re Σ weights·coefficients from the `vector`.

        The `weights` (harmonics, d) may cover only the first harmonics. The others then get zero.
        """
        # Re(w·c) = Re w·Re c - Im w·Im c, so the row is the vector of a series with the conjugate weights.
        weights_as_series = replace(self, coefficients=np.conj(weights), speed=0.0)
        return weights_as_series.like(self).vector

    @property
    def real_mean_pins(self) -> list[np.ndarray]:
        """The pins that keep each component's mean real. Its imaginary part does not enter the wave."""
        components = self.coefficients.shape[1]
        return [self.pin(1j * unit[None]) for unit in np.eye(components)]

    def linearised(self, scheme: Scheme) -> tuple[np.ndarray, np.ndarray]:
        """Return the harmonics of DEL, and their derivatives by the `vector`.

        DEL at ξ is the sum, over the vertices s, of ∂L_d/∂u_s on the cell that begins at ξ - ξ_s. Every cell
        sees the same wave, so L_d is expanded along one period only, and the shifts by ξ_s become phases.
        The real parts of the harmonics come first, then the imaginary ones.
        """
        sample_count = _SAMPLES_PER_HARMONIC * len(self.coefficients)
        vertices = self.xi_at_vertices(scheme.cell, scheme.mesh)
        vertex_times = scheme.cell.times * scheme.mesh.dt
        xi = self.length * np.fft.fftfreq(sample_count)[:, None] + vertices
        columns = self._gradient_with_derivatives(scheme, xi, vertex_times)

        # The last harmonic of the FFT is the Nyquist one, whose phase the samples do not determine.
        harmonics = np.fft.rfft(columns, axis=0)[:-1]
        k = self.wavenumber * np.arange(sample_count // 2)[:, None]
        # The phases exp(-ikξ_s) depend on the speed too, since ∂ξ_s/∂c is minus the vertex's time.
        harmonics[..., -1] += (1j * k * vertex_times)[..., None] * harmonics[..., 0]

        # h: harmonic, s: vertex, a: component, j: column.
        equations = np.einsum("hs,hsaj->haj", np.exp(-1j * k * vertices), harmonics)
        equations = equations.reshape(-1, columns.shape[-1])
        real_equations = np.concatenate([equations.real, equations.imag])
        return real_equations[:, 0], real_equations[:, 1:]

    def _gradient_with_derivatives(self, scheme: Scheme, xi: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return L_d's gradient on cells, followed along the last axis by its derivatives by the `vector`.

        Args:
            scheme: It holds L_d.
            xi: ξ at the vertices of each cell, (cells, n).
            times: The time of each vertex after its cell's start, (n).

        Returns:
            An array (cells, n, d, 1 + unknowns).
        """
        basis = self._basis(xi)
        gradient, hessian = gradient_and_hessian(scheme, self(xi))

        # q: cell, s and p: vertices, a and b: components, h: harmonic.
        by_coefficient = np.einsum("qsapb,qph->qsahb", hessian, basis, optimize=True)
        by_coefficient = by_coefficient.reshape(*hessian.shape[:3], -1)
        slope = ((1j * self.wavenumbers * basis) @ self.coefficients).real
        by_speed = np.einsum("qsapb,qpb,p->qsa", hessian, slope, -times)

        columns = [gradient[..., None], by_coefficient.real, -by_coefficient.imag, by_speed[..., None]]
        return np.concatenate(columns, -1)


@torch.enable_grad()
def adam_search(scheme: Scheme, steps: int, guess: Profile, epochs: int, rate: float) -> Profile:
    """Return the wave that the paper's search finds: Adam on Σ DEL² + exp(-100·mean u²), with nothing pinned.

    Adam moves the speed, and the coefficients as an unnormalised real FFT gives them.

    Args:
        scheme: The equations, on a periodic line.
        steps: The number of time steps over which DEL² is summed.
        guess: The first profile. It has one coefficient for each mode of a row's real FFT.
        epochs: The number of Adam's steps.
        rate: Adam's learning rate.
    """
    mesh = scheme.mesh
    units = fft_units(mesh.points)
    fft_coefficients = guess.coefficients * units
    unknowns = np.append(fft_coefficients.ravel().view(float), guess.speed)

    # By the time t, the harmonic of wavenumber k has turned by -k·t for each unit of speed: (t, H + 1, 1).
    turns = -mesh.dt * np.arange(steps + 1)[:, None, None] * guess.wavenumbers[:, None]
    inverse_fft = np.exp(1j * mesh.x[:, None] * guess.wavenumbers) / units.T  # (x, H + 1)

    def coefficients_in(values: np.ndarray) -> np.ndarray:
        return values[:-1].view(complex).reshape(fft_coefficients.shape)

    def gradient_at(values: np.ndarray) -> np.ndarray:
        coefficients = coefficients_in(values)
        phases = np.exp(1j * values[-1] * turns)
        u = (inverse_fft @ (coefficients * phases)).real
        regulariser = np.exp(-_REGULARISER_WEIGHT * np.mean(u**2))
        by_field = (
            _gradient_of_squared_residual(scheme, u) - 2 * _REGULARISER_WEIGHT * regulariser * u / u.size
        )
        # The loss changes by the real part of `by_rows` times a change of the coefficients.
        by_rows = (inverse_fft.T @ by_field) * phases
        by_speed = (1j * turns * coefficients * by_rows).sum().real
        return np.append(by_rows.sum(0).conj().ravel().view(float), by_speed)

    found = _adam(gradient_at, unknowns, epochs, rate)
    return Profile(coefficients_in(found) / units, guess.wavenumber, float(found[-1]))


def _adam(
    gradient_at: Callable[[np.ndarray], np.ndarray], x: np.ndarray, steps: int, rate: float
) -> np.ndarray:
    """Return x after so many steps of Adam. torch's own step would cost as much as the gradient."""
    mean = np.zeros_like(x)
    mean_square = np.zeros_like(x)
    for step in range(1, steps + 1):
        gradient = gradient_at(x)
        mean += (1 - _ADAM_MEMORY) * (gradient - mean)
        mean_square += (1 - _ADAM_SQUARE_MEMORY) * (gradient**2 - mean_square)
        size = np.sqrt(mean_square / (1 - _ADAM_SQUARE_MEMORY**step)) + _ADAM_FLOOR
        x = x - rate * mean / (1 - _ADAM_MEMORY**step) / size
    return x


def fft_units(points: int) -> np.ndarray:
    """Return the factors (modes, 1) from a `Profile`'s coefficients to an unnormalised real FFT's."""
    modes = np.arange(points // 2 + 1)[:, None]
    # Every mode but the mean and the Nyquist one shares its amplitude with its conjugate.
    is_self_conjugate = 2 * modes % points == 0
    return np.where(is_self_conjugate, points, points / 2)


def _gradient_of_squared_residual(scheme: Scheme, u: np.ndarray) -> np.ndarray:
    """Return ∂/∂u of Σ DEL² for rows u (t, x, d) on a periodic line.

    DEL is the gradient of the action, so this is the action's Hessian, which is symmetric, applied to 2·DEL.
    That product is taken as a difference of two gradients.
    """

    def action_gradient(rows: np.ndarray) -> np.ndarray:
        interval = scheme.interval(rows[:-1], rows[1:])
        gradient = np.zeros_like(rows)
        gradient[:-1] = interval.earlier
        gradient[1:] += interval.later
        return gradient

    gradient = action_gradient(u)
    direction = np.zeros_like(u)
    direction[1:-1] = 2 * gradient[1:-1]  # the first and the last row have no equation
    if not direction.any():
        return direction
    step = _DIFFERENCE_STEP * np.abs(u).max() / np.abs(direction).max()
    return (action_gradient(u + step * direction) - gradient) / step
