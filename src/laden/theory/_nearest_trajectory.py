"""Find the trajectory of a model that comes nearest to one noisy recording.

This is the trajectory fit with the model held. Forecasts, reconstructions and scores all rest on it. A
formula and a neural density are fitted by collocation (`_formula_trajectory`), and an L_d by its own steps
(`_stencil_trajectory`).
"""

from dataclasses import replace
from typing import Protocol

import numpy as np

from laden._errors import InputError
from laden.data._instrument import Instrument
from laden.data._power_spectrum import PowerSpectrum, spectra
from laden.fitting._observations import Observations, Paths, most_rows
from laden.lagrangians._formula import Formula
from laden.simulators._continuous import ContinuousSystem
from laden.simulators._discrete import DiscreteSystem
from laden.theory._formula_trajectory import FormulaTrajectory, most_rows_of_formula
from laden.theory._stencil_trajectory import StencilTrajectory

# The least noise that the fit assumes, as a share of the field's spread. Residuals are divided by the noise,
# so clean data needs a floor. A much higher one would let the fit ignore true detail.
_LEAST_NOISE = 1e-6

# The most rows that one trajectory covers. More would average out more noise, but would make the fit slower
# and more sensitive to its first state.
_MOST_ROWS = 400

# Held nodes rest if they scatter by less than this multiple of the noise. The margin above 1 allows for the
# chance in a few rows, and for the noise being itself an estimate.
_RESTING_SCATTER = 1.5


class NearestTrajectory(Protocol):
    """A trajectory that has been fitted to a recording.

    Attributes:
        paths: The trajectory, beside the recording.
    """

    paths: Paths

    @property
    def u(self) -> np.ndarray:
        """The trajectory (T, *space, d) at all rows of the recording."""

    def continuation(self, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows (steps, *space, d) that follow the recording, and their variance.

        The variance holds for white noise of the instrument's size.
        """


def with_noise_floor(
    instrument: Instrument, system: DiscreteSystem, model_error: float, spread: np.ndarray
) -> Instrument:
    """Return the instrument with its noise raised to what the model's trajectories can reach.

    A model without an `uncertainty` cannot change in the fit. It misses even clean data by its own error,
    which therefore counts as noise.

    Args:
        instrument: The sensors' noise, as estimated from the recording.
        system: The model.
        model_error: The model's error, as a share of the field's spread.
        spread: The standard deviation (d) of each component of the field.
    """
    relative_floor = _LEAST_NOISE
    if system.uncertainty is None:
        relative_floor = max(model_error, _LEAST_NOISE)
    return replace(instrument, noise=np.maximum(instrument.noise, relative_floor * spread))


def with_resting_ends(system: DiscreteSystem, u: np.ndarray, noise: np.ndarray) -> np.ndarray | None:
    """Return rows (T, *space, d) with the held nodes at their level, or None if they move beyond the noise.

    Each end of a line has a level of its own, and the edges of a plane share one.
    """
    rows = np.array(u)
    is_held = system.mesh.held_nodes(width=1)
    if not is_held.any():
        return rows
    values = rows[:, is_held]  # (T, held nodes, d)
    levels = values.mean(0)
    if system.mesh.dimensions > 1:
        levels = levels.mean(0)

    scatter = np.sqrt(np.mean((values - levels) ** 2, axis=(0, 1)))
    least_noise = _LEAST_NOISE * rows.reshape(-1, system.components).std(0)
    if (scatter > _RESTING_SCATTER * np.maximum(noise, least_noise)).any():
        return None
    rows[:, is_held] = levels
    return rows


def system_to_follow(system: DiscreteSystem, u: np.ndarray, instrument: Instrument) -> DiscreteSystem:
    """Return the model itself or, where a formula cannot take the recording's ends, the L_d beside it.

    Raises:
        InputError: If neither can be fitted to a recording.
    """
    if not isinstance(system, ContinuousSystem):
        return system
    has_resting_ends = not system.mesh.is_open and with_resting_ends(system, u, instrument.noise) is not None
    if has_resting_ends and isinstance(system.lagrangian, Formula):
        return system
    if system.learned is None:
        raise InputError(
            "To follow noisy rows or rows with gaps, an equation's own theory must be a Formula with its "
            "fixed ends at rest; use what laden.fit returned, or propagate from two complete rows."
        )
    return system.learned


def _spectra_of(system: DiscreteSystem, u: np.ndarray, instrument: Instrument) -> list[PowerSpectrum]:
    """Return the recording's spectrum in time, followed by that along each axis of space."""
    is_periodic = [axis.is_closed for axis in system.mesh.axes]
    return spectra([u], is_periodic, instrument.noise, instrument.colour)


def most_covered_rows(u: np.ndarray) -> int:
    """Return how many rows of a recording (T, *space, d) a trajectory of any model may cover."""
    return min(len(u), _MOST_ROWS, most_rows(u[0].size))


def most_fitted_rows(system: DiscreteSystem, u: np.ndarray, instrument: Instrument) -> int:
    """Return how many rows of a recording (T, *space, d) one trajectory may cover."""
    rows = most_covered_rows(u)
    if isinstance(system, ContinuousSystem):
        return most_rows_of_formula(system, _spectra_of(system, u[-rows:], instrument), rows)
    return rows


def nearest_trajectory(
    system: DiscreteSystem, u: np.ndarray, instrument: Instrument, inputs: np.ndarray | None
) -> NearestTrajectory:
    """Fit a trajectory to a recording.

    Args:
        system: What `system_to_follow` has returned.
        u: The recording (T, *space, d), masked where values are missing.
        instrument: The recording's noise.
        inputs: The signals (1, T or more, m) of a driven model. They must cover any continuation.
    """
    observations = Observations(u[None], instrument, inputs)
    if isinstance(system, ContinuousSystem):
        return FormulaTrajectory(system, observations, _spectra_of(system, u, instrument))
    return StencilTrajectory(system, observations, _spectra_of(system, u, instrument))
