"""Shadow travelling waves u = f(x - ct), with f a real Fourier series (the paper's section 4)."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
import torch

from laden.variational._cell import Cell
from laden.variational._mesh import Mesh
from laden.variational._scheme import Scheme


@dataclass(frozen=True)
class Profile:
    """f(ξ) = Σ_h Re(coefficients[h]·exp(i·h·wavenumber·ξ)), with coefficients (H + 1, d), at `speed`.

    ξ = heading·x - speed·t, for a unit vector `heading`.
    """

    coefficients: np.ndarray
    wavenumber: float
    speed: float
    heading: tuple[float, ...] = (1.0,)

    @property
    def harmonics(self) -> np.ndarray:
        return self.wavenumber * np.arange(len(self.coefficients))

    def basis(self, xi: np.ndarray) -> np.ndarray:
        return np.exp(1j * xi[..., None] * self.harmonics)

    def __call__(self, xi: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray((self.basis(xi) @ self.coefficients).real)

    def field(self, mesh: Mesh, steps: int) -> np.ndarray:
        grids = np.ix_(
            -self.speed * mesh.dt * np.arange(steps + 1),
            *(a.x * h for a, h in zip(mesh.axes, self.heading, strict=True)),
        )
        return np.stack([self(sum(grids[1:], time)[0]) for time in grids[0][:, None]])

    def vertices(self, cell: Cell, mesh: Mesh) -> np.ndarray:
        """ξ at the vertices (n) of the cell that begins at ξ = 0."""
        return cell.places * mesh.steps @ self.heading - self.speed * mesh.dt * cell.times

    def stencils(self, cell: Cell, mesh: Mesh, xi: np.ndarray) -> np.ndarray:
        """The wave on the stencils (Q, n, n, d) centred on `xi`."""
        shifts = self.basis(self.vertices(cell, mesh))
        values = np.tensordot(
            self.basis(xi)[:, None] * shifts.conj(), shifts[..., None] * self.coefficients, (2, 1)
        )
        return np.ascontiguousarray(values.real)


def _linearised(scheme: Scheme, profile: Profile) -> tuple[np.ndarray, np.ndarray]:
    """DEL's harmonics, and their derivatives by the coefficients' real parts, imaginary parts and the speed.

    Every cell sees the same wave, so L_d is expanded along one period and the vertices become phases.
    """
    cell, count = scheme.cell, 4 * len(profile.coefficients)
    xi, vertices = (
        2 * np.pi / profile.wavenumber * np.arange(count) / count,
        profile.vertices(cell, scheme.mesh),
    )
    basis, every = profile.basis(xi[:, None] + vertices), range(cell.size)
    expansion = scheme.derivatives.expand(torch.from_numpy(profile(xi[:, None] + vertices)))
    hessian, gradient = expansion.hessian(every, every).numpy(), expansion.gradient.numpy()[..., None]
    by_coefficient = np.einsum("qsapb,qph->qsahb", hessian, basis, optimize=True).reshape(
        *hessian.shape[:3], -1
    )
    times, k = cell.times * scheme.mesh.dt, profile.wavenumber * np.arange(count // 2)[:, None]
    slope = ((1j * profile.harmonics * basis) @ profile.coefficients).real
    by_speed = np.einsum("qsapb,qpb,p->qsa", hessian, slope, -times)[..., None]
    parts = np.fft.rfft(
        np.concatenate([gradient, by_coefficient.real, -by_coefficient.imag, by_speed], -1), axis=0
    )[:-1]
    parts[..., -1] += (1j * k * times)[..., None] * parts[..., 0]
    summed = np.einsum("hs,hsaj->haj", np.exp(-1j * k * vertices), parts).reshape(-1, parts.shape[-1])
    summed = np.concatenate([summed.real, summed.imag])
    return summed[:, 0], summed[:, 1:]


def pinned_search(scheme: Scheme, guess: Profile, pins: np.ndarray) -> Profile:
    """Gauss–Newton on DEL over one period, holding Re Σ pin·coefficients as it is for each of `pins`.

    Pins on amplitude and phase keep the wave from sliding, and from shrinking to the trivial solution.
    """
    shape, size = guess.coefficients.shape, guess.coefficients.size
    pins = np.concatenate([pins.reshape(-1, size), 1j * np.eye(shape[1], size)])  # the mean is real
    free = scipy.linalg.null_space(np.column_stack([pins.real, -pins.imag, np.zeros(len(pins))]))
    units = np.append(np.full(2 * size, np.abs(guess.coefficients[1]).max()), scheme.mesh.dx / scheme.mesh.dt)

    profile, (residual, jacobian) = guess, _linearised(scheme, guess)
    for _ in range(30):
        if not np.isfinite(jacobian).all():
            break
        step = free @ np.linalg.lstsq((jacobian * units) @ free, -residual, rcond=1e-11)[0]
        if np.abs(step).max() < 1e-13:
            break
        for share in (1, 0.5, 0.1):
            move = share * step * units
            change = (move[:size] + 1j * move[size:-1]).reshape(shape)
            trial = replace(
                profile, coefficients=profile.coefficients + change, speed=profile.speed + move[-1]
            )
            outcome = _linearised(scheme, trial)
            if np.linalg.norm(outcome[0]) < 0.99 * np.linalg.norm(residual):
                profile, (residual, jacobian) = trial, outcome
                break
        else:
            break
    return profile


@torch.enable_grad()
def adam_search(scheme: Scheme, steps: int, guess: Profile, epochs: int, rate: float) -> Profile:
    """The paper's search: Adam on Σ DEL² + exp(-100·mean U²) over `steps` rows, with nothing pinned.

    Adam moves the speed and the coefficients as an unnormalised real FFT gives them.
    """
    mesh = scheme.mesh
    unit = fft_units(mesh.points)
    spectrum = torch.view_as_real(torch.from_numpy(guess.coefficients * unit)).requires_grad_()
    speed = torch.tensor(guess.speed, dtype=torch.float64, requires_grad=True)
    turns = torch.from_numpy(-mesh.dt * np.arange(steps + 1)[:, None, None] * guess.harmonics[:, None])
    x = torch.from_numpy(np.exp(1j * mesh.x[:, None] * guess.harmonics) / unit.T)
    optimiser = torch.optim.Adam([spectrum, speed], rate)
    for _ in range(epochs):
        u = (x @ (torch.view_as_complex(spectrum) * torch.exp(1j * speed * turns))).real
        slope = torch.from_numpy(_squares_gradient(scheme, u.detach().numpy()))
        optimiser.zero_grad()
        ((slope * u).sum() + torch.exp(-100 * u.square().mean())).backward()
        optimiser.step()
    return Profile(torch.view_as_complex(spectrum.detach()).numpy() / unit, guess.wavenumber, speed.item())


def fft_units(points: int) -> np.ndarray:
    """Factors (points // 2 + 1, 1) from a `Profile`' coefficients to those of an unnormalised real FFT."""
    modes = np.arange(points // 2 + 1)[:, None]
    return np.where(2 * modes % points == 0, points, points / 2)


def _squares_gradient(scheme: Scheme, u: np.ndarray) -> np.ndarray:
    """∂/∂u of Σ DEL² on a periodic line: the action's Hessian, which is symmetric, applied to 2·DEL."""
    cell, weights, gradient = scheme.cell, np.zeros_like(u), np.zeros_like(u)
    weights[1:-1] = 2 * scheme.residual(u)
    cells, moves = (
        cell.between(field[:-1], field[1:]) for field in scheme.mesh.pad(np.stack([u, weights]), cell.width)
    )
    every = range(cell.size)
    hessian = scheme.derivatives.expand(torch.from_numpy(cells)).hessian(every, every).numpy()
    pushed = (hessian * moves[:, :, None, None]).sum((-2, -1))
    for s, (t, x) in enumerate(cell.offsets):
        gradient[t : t + len(pushed)] += pushed[:, cell.width - x :][:, : u.shape[1], s]
    return gradient
