"""The energy and the charge of a solution, from their densities on cells of the analysed L_d."""

import math
from typing import NamedTuple

import numpy as np
import torch

from laden.analysis._localised_profile import LocalisedProfile
from laden.analysis._oscillation_series import Oscillation
from laden.analysis._stencil_equations import times_i, turned
from laden.analysis._wave_profile import Profile
from laden.simulators._discrete import DiscreteSystem
from laden.solvers.stencil._energy import energy_density

# The densities are averaged over this many places, which is twice the harmonics of the longest series.
_PLACES = 512

# They are also averaged over so many phases of a turn or an oscillation. That cancels the gauge terms of a
# learned L_d, which are derivatives in time.
_PHASES = 8


class WaveQuantities(NamedTuple):
    energy: float
    charge: float


def _cells(system: DiscreteSystem, shape: Profile | Oscillation, x: np.ndarray) -> np.ndarray:
    """Return a solution on the cells (phases, x, n, d) that begin at the places x."""
    cell = system.cell
    mesh = system.mesh
    shares = np.arange(_PHASES) / _PHASES
    if isinstance(shape, Oscillation):
        return shape.cells(cell, mesh, shape.period * shares, x)

    cells = shape.at(mesh.dt * cell.times, x[:, None] + cell.space_offsets * mesh.steps @ shape.heading)
    if isinstance(shape, LocalisedProfile) and shape.turns:
        return turned(cells, 2 * np.pi * shares[:, None, None])
    return cells[None]


def _mean_densities(system: DiscreteSystem, shape: Profile | Oscillation, x: np.ndarray) -> np.ndarray:
    """Return the mean over the places x of the energy's density, and of ∂L/∂Ω for a turn exp(iΩt)."""
    cells = _cells(system, shape, x)
    cells = np.ascontiguousarray(cells.reshape(-1, *cells.shape[2:]))
    scheme = system.conservative
    energy = energy_density(scheme, cells, system.rest, system.balance.flux).mean()
    if system.components != 2 or system.balance.flux:
        return np.array([energy, math.nan]) / system.inertia

    gradient = scheme.derivatives.expand(torch.from_numpy(cells)).gradient.numpy()
    times = system.mesh.dt * (system.cell.times[:, None] - 0.5)
    momentum = (gradient * times * times_i(cells)).sum((1, 2)).mean()
    return np.array([energy, momentum]) / system.inertia


def wave_quantities(model: DiscreteSystem, shape: Profile | Oscillation) -> WaveQuantities:
    """Return the energy and the charge of one period, or of a localised solution beyond its background's."""
    system = model.analysed
    x = shape.length * np.fft.fftfreq(_PLACES) if shape.sites is None else shape.sites
    densities = _mean_densities(system, shape, x)
    is_dark = False
    if isinstance(shape, LocalisedProfile):
        densities -= _mean_densities(system, shape, shape.length * np.array([-1.0, 1.0]))
        is_dark = bool(shape.twist)

    energy, momentum = shape.length * densities
    if isinstance(shape, LocalisedProfile) and is_dark:
        # What the dip lacks of the charge goes to the background, and takes its energy along.
        energy -= shape.turning * momentum

    # The sign makes the charge ∫(u·v_t - v·u_t) at second order in time, and ∫|ψ|² at first order.
    charge = momentum if system.order == 2 else -momentum
    return WaveQuantities(float(energy), float(charge))
