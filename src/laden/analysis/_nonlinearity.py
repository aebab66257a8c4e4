"""Whether a model's nonlinearity stands clear of its error. If not, it holds no solution together."""

import numpy as np
import torch

from laden.analysis._amplitudes import covered_amplitude
from laden.analysis._checking import expected_error
from laden.analysis._wave_profile import Profile
from laden.simulators._discrete import DiscreteSystem
from laden.simulators._verdict import TRUSTED_ERROR
from laden.solvers.stencil._scheme import stencil_residual

NO_NONLINEARITY = "the model is linear to within its error, so nothing holds a pulse together"
NOT_HELD_TOGETHER = "the nonlinearity does not hold a pulse together"

# A known equation has no recording, and is given one of so many steps.
_STEPS_WITHOUT_DATA = 100

# Rounding in DEL adds up to about this share of the field over a recording.
_ROUNDING = 1e-6

# The test wave is as tall as any of the data, where a learned model errs several times as much as on average.
_ERROR_MARGIN = 5

# The test wave is looked at in so many places of its period.
_PLACES = 16


def _test_wave(system: DiscreteSystem, state: np.ndarray, share: float) -> Profile:
    """Return a wave in the middle of the data's band, with this share of the data's amplitude."""
    mesh = system.mesh
    longest = 2 * np.pi / mesh.length
    wavenumber = float(np.mean(system.verdict.band.get("wavenumber", (longest, longest))))
    heading = np.eye(mesh.dimensions)[0]
    frequency = np.abs(system.modes(wavenumber * heading[None], state).omega).min()

    # Each component is a radian ahead of the one before, so that no nonlinear term stays constant.
    vector = share * covered_amplitude(system) * np.exp(1j * np.arange(len(state)))
    return Profile(np.array([state, vector]), wavenumber, frequency / wavenumber, tuple(heading))


def has_nonlinearity(system: DiscreteSystem, state: np.ndarray) -> bool:
    """Return whether the nonlinear forces about a state move a field by more than the model's error.

    They are what a second difference in the amplitude leaves of DEL. Their effect is added up over the length
    of a recording, as the expected error is.
    """
    analysed = system.analysed
    waves = [_test_wave(system, state, share) for share in (0, 0.5, 1)]
    xi = waves[0].length * np.arange(_PLACES) / _PLACES
    stencils = torch.from_numpy(np.array([wave.stencils(analysed.cell, analysed.mesh, xi) for wave in waves]))
    at_rest, half, whole = stencil_residual(analysed.derivatives, stencils)
    force = float((whole - 2 * half + at_rest).abs().max())

    # This is Newton's correction of one of the model's own steps.
    dt = system.mesh.dt
    change = force / float(analysed.sigma(stencils[0, :1, 0])) * (dt / analysed.mesh.dt) ** system.order
    steps = _STEPS_WITHOUT_DATA if system.summary is None else float(system.summary.steps)
    drift = change * steps
    if system.order == 2:
        # A change of the velocity acts for the rest of the recording, or until the wave has turned a radian.
        turn_per_step = abs(waves[0].speed) * waves[0].wavenumber * dt
        drift *= steps / 2 / max(turn_per_step * steps, 1)

    error = min(_ERROR_MARGIN * expected_error(system), TRUSTED_ERROR)
    return drift > max(error, _ROUNDING) * covered_amplitude(system)
