"""Shadow travelling waves u = f(x - ct), with f a real Fourier series (the paper's section 4)."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor, nn

from laden.variational._cell import Cell
from laden.variational._derivatives import Derivatives, derivatives_of
from laden.variational._mesh import Mesh
from laden.variational._residual import field_residual


@dataclass(frozen=True)
class Series:
    """f(ξ) = Σ_h Re(coefficients[h]·exp(i·h·wavenumber·ξ)), with coefficients (H + 1, d), at `speed`."""

    coefficients: np.ndarray
    wavenumber: float
    speed: float

    @property
    def harmonics(self) -> np.ndarray:
        return self.wavenumber * np.arange(len(self.coefficients))

    def basis(self, xi: np.ndarray) -> np.ndarray:
        return np.exp(1j * xi[..., None] * self.harmonics)

    def __call__(self, xi: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray((self.basis(xi) @ self.coefficients).real)

    def field(self, mesh: Mesh, steps: int) -> np.ndarray:
        return self(mesh.x - self.speed * mesh.dt * np.arange(steps + 1)[:, None])

    def stencil_points(self, cell: Cell, mesh: Mesh, xi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ξ at the points (Q, n, n) of the stencils centred on `xi`, and the points' times (n, n)."""
        t, x = np.array(cell.offsets).T
        time = (t - t[:, None]) * mesh.dt
        return xi[:, None, None] + (x - x[:, None]) * mesh.dx - self.speed * time, time


def _linearised(
    derivatives: Derivatives, cell: Cell, mesh: Mesh, series: Series, xi: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """DEL at `xi`, and its derivatives by the coefficients' real parts, imaginary parts and the speed."""
    points, time = series.stencil_points(cell, mesh, xi)
    basis = series.basis(points)
    expansion = derivatives.expand(torch.from_numpy(series(points)))
    every = range(cell.size)
    residual = np.einsum("qssa->qa", expansion.gradient.numpy()).ravel()
    hessian = np.einsum("qssapb->qaspb", expansion.hessian(every, every).numpy())
    by_coefficient = np.einsum("qaspb,qsph->qahb", hessian, basis).reshape(len(residual), -1)
    slope = ((1j * series.harmonics * basis) @ series.coefficients).real
    by_speed = np.einsum("qaspb,qspb,sp->qa", hessian, slope, -time).reshape(-1, 1)
    return residual, np.hstack([by_coefficient.real, -by_coefficient.imag, by_speed])


def pinned_search(derivatives: Derivatives, cell: Cell, mesh: Mesh, guess: Series, component: int) -> Series:
    """Gauss–Newton on DEL at points of one period, holding `component`'s first coefficient as it is.

    That pins amplitude and phase, so the wave can neither slide nor shrink to the trivial solution.
    """
    shape, size = guess.coefficients.shape, guess.coefficients.size
    xi = np.linspace(0, 2 * np.pi / guess.wavenumber, 4 * shape[0], endpoint=False)
    free = np.ones(2 * size + 1, bool)
    free[size : size + shape[1]] = False  # the mean has no imaginary part
    free[[shape[1] + component, size + shape[1] + component]] = False
    amplitude = np.abs(guess.coefficients[1, component])
    units = np.append(np.full(2 * size, amplitude), mesh.dx / mesh.dt)

    series, (residual, jacobian) = guess, _linearised(derivatives, cell, mesh, guess, xi)
    for _ in range(30):
        if not np.isfinite(jacobian).all():
            break
        step = np.zeros(len(free))
        step[free] = np.linalg.lstsq((jacobian * units)[:, free], -residual, rcond=1e-11)[0]
        if np.abs(step).max() < 1e-13:
            break
        for share in (1, 0.5, 0.1):
            move = share * step * units
            change = (move[:size] + 1j * move[size:-1]).reshape(shape)
            trial = replace(series, coefficients=series.coefficients + change, speed=series.speed + move[-1])
            outcome = _linearised(derivatives, cell, mesh, trial, xi)
            if np.linalg.norm(outcome[0]) < 0.99 * np.linalg.norm(residual):
                series, (residual, jacobian) = trial, outcome
                break
        else:
            break
    return series


@torch.enable_grad()
def adam_search(
    lagrangian: nn.Module, cell: Cell, mesh: Mesh, steps: int, guess: Series, epochs: int, rate: float
) -> Series:
    """The paper's search: Adam on Σ DEL² + exp(-100·mean U²) over `steps` rows, with nothing pinned.

    Adam moves the speed and the coefficients as an unnormalised real FFT gives them.
    """
    unit = fft_units(mesh.points)
    spectrum = torch.view_as_real(torch.from_numpy(guess.coefficients * unit)).requires_grad_()
    speed = torch.tensor(guess.speed, dtype=torch.float64, requires_grad=True)
    turns = torch.from_numpy(-mesh.dt * np.arange(steps + 1)[:, None, None] * guess.harmonics[:, None])
    x = torch.from_numpy(np.exp(1j * mesh.x[:, None] * guess.harmonics) / unit.T)
    optimiser, derivatives = torch.optim.Adam([spectrum, speed], rate), derivatives_of(lagrangian)
    for _ in range(epochs):
        u = (x @ (torch.view_as_complex(spectrum) * torch.exp(1j * speed * turns))).real
        slope = _squares_gradient(derivatives, cell, mesh, u.detach())
        optimiser.zero_grad()
        ((slope * u).sum() + torch.exp(-100 * u.square().mean())).backward()
        optimiser.step()
    return Series(torch.view_as_complex(spectrum.detach()).numpy() / unit, guess.wavenumber, speed.item())


def fft_units(points: int) -> np.ndarray:
    """Factors (points // 2 + 1, 1) from a `Series`' coefficients to those of an unnormalised real FFT."""
    modes = np.arange(points // 2 + 1)[:, None]
    return np.where(2 * modes % points == 0, points, points / 2)


def _squares_gradient(derivatives: Derivatives, cell: Cell, mesh: Mesh, u: Tensor) -> Tensor:
    """∂/∂u of Σ DEL² on a periodic field: the action's Hessian, which is symmetric, applied to 2·DEL."""
    weights = torch.zeros_like(u)
    weights[1:-1] = 2 * field_residual(derivatives, cell, mesh, u)
    padding, every = mesh.padding(cell.width), range(cell.size)
    cells, moves = (cell.between(field[:-1, padding], field[1:, padding]) for field in (u, weights))
    pushed = (derivatives.expand(cells).hessian(every, every) * moves[:, :, None, None]).sum((-2, -1))
    gradient = torch.zeros_like(u)
    gradient[:-1] += cell.collect(pushed, cell.lower)
    gradient[1:] += cell.collect(pushed, cell.upper)
    return gradient
