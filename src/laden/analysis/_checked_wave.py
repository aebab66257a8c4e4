"""A travelling wave as a user gets it, and the steps that lead there from a guess: solving and checking.

Periodic waves, solitons and kinks share all of this. They differ in their guesses and in their pins,
which are the linear constraints that pick one wave from a family; see `_continuation`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from dataclasses import field as attribute
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from laden._errors import InputError
from laden._threads import solver_environment
from laden.analysis._checking import (
    SOLVED_CORRECTION,
    UNFITTED_PLACES,
    SolutionCheck,
    check_solution,
    describe_resonance,
    detuning,
    largest_correction,
    steps_to_check,
)
from laden.analysis._continuation import pinned_search
from laden.analysis._presentation import figure_arrays, in_user_layout, json_fields
from laden.analysis._spectrum import Spectrum, spectrum_of
from laden.analysis._standard_error import standard_error
from laden.analysis._wave_profile import Profile
from laden.simulators._discrete import DiscreteSystem
from laden.solvers.stencil._energy import energy_density

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The highest harmonics of the series that are tried in turn. With the mean they have 8, 16, 32 and 64 terms.
HIGHEST_HARMONICS = (7, 15, 31, 63)

# The overtones that are watched for resonance. They are those that even the shortest series holds.
OVERTONES = np.arange(2, HIGHEST_HARMONICS[0] + 1)

# A series gains harmonics until its residual is this many times smaller than a verified wave needs.
_RESIDUAL_MARGIN = 100

# The energy density is averaged over this many places in a period, which is eight for each term of the
# longest series.
_ENERGY_SAMPLES = 512

# A figure spans no more time steps than this, even if the wave barely moves.
_MOST_STEPS_IN_FIGURE = 1e3


@dataclass(frozen=True)
class TravellingWave:
    """A solution u(t, x) = profile(x - speed·t). In a plane, x is the distance along `heading`.

    Attributes:
        mode: The number of its periods on the row, or in a plane along x and y. A kink has the mode 0.
        branch: The branch of the dispersion relation out of which it grows.
        amplitude: The amplitude of its fundamental. A soliton has its height here, and a kink half its step.
        speed: The speed at which it travels along `heading`.
        residual: The largest Newton correction, in units of u, on points that were not fitted.
        propagation_error: The largest difference between the wave and the model's own time stepping of it.
        status: One of verified, untrusted, out-of-range, resonant, trivial and spurious, or absent for a kink
            that does not exist.
        reason: Why it is not verified, and whether the model's losses were left out.
    """

    mode: int | Sequence[int]
    branch: int
    amplitude: float
    speed: float
    residual: float
    propagation_error: float
    status: str
    reason: str
    _profile: Profile = attribute(repr=False)
    # The model on a ring, without its losses.
    _system: DiscreteSystem = attribute(repr=False, compare=False)
    # The pins with which the wave was found. An absent wave has none.
    _pins: np.ndarray | None = attribute(default=None, repr=False, compare=False)
    _is_localised: bool = attribute(default=False, repr=False)

    @cached_property
    def standard_error(self) -> float:
        """The standard error of the speed, from the noise in the data.

        It is NaN unless the model was fitted by its trajectories. The wave is solved for again with the model
        moved by one standard deviation along each direction of its uncertainty.
        """
        system = self._system.with_uncertainty
        if system is None or self._pins is None:
            return math.nan
        pins = self._pins
        return standard_error(
            system, lambda moved: pinned_search(moved.analysed.scheme, self._profile, pins).speed
        )

    @property
    def heading(self) -> tuple[float, ...]:
        """The unit vector along which the speed is measured."""
        return self._profile.heading

    @property
    def frequency(self) -> float:
        """The angular frequency at a fixed place. It is zero for a kink or a soliton."""
        if self._is_localised:
            return 0.0
        return abs(self._profile.wavenumber * self.speed)

    @cached_property
    def energy(self) -> float:
        """The energy of one period or of the whole kink, above the state of rest, per length of crest."""
        if self._pins is None:
            return math.nan
        system = self._system.analysed
        profile = self._profile
        cell_starts = profile.length * np.fft.fftfreq(_ENERGY_SAMPLES)[:, None]
        cells = profile(cell_starts + profile.xi_at_vertices(system.cell, system.mesh))
        density = energy_density(system.conservative, cells, system.rest, system.balance.flux)
        return float(profile.length * density.mean() / system.inertia)

    def profile(self, xi: Any) -> np.ndarray:
        """Return f(ξ) in the shape of `xi`, followed by the components if there are several."""
        return self.field(0.0, xi)

    def field(self, t: Any, x: Any) -> np.ndarray:
        """Return u at times and places that broadcast, followed by the components if there are several."""
        u = self._profile.at(np.asarray(t, float), np.asarray(x, float))
        return in_user_layout(self._system, u)

    def spectrum(self, periods: int | None = None) -> Spectrum:
        """Return the growth of small disturbances, by Hill's method on the tangent of one step.

        Args:
            periods: The number of the wave's periods on a ring. By default the line is endless.
        """
        if self._pins is None:
            raise InputError(f"This wave is {self.status}, so it has no spectrum: {self.reason}.")
        with solver_environment():
            return spectrum_of(self._system, self._profile, self._pins, periods, self._is_localised)

    def _arrays(self, prefix: str) -> dict[str, Any]:
        """Return the arrays of the wave's figure, over the time in which it travels one period."""
        length = self._profile.length
        least_speed = length / _MOST_STEPS_IN_FIGURE / self._system.mesh.dt
        duration = length / max(abs(self.speed), least_speed)
        if self._is_localised:
            # A kink or a soliton starts in the middle of the figure, and is to stay within it.
            duration = duration / 4
        return figure_arrays(prefix, self._profile, duration, self._system.is_complex)

    def plot(self) -> "Figure":
        """Return a figure of the wave in space and time, and of its profile."""
        from laden.figures._run import figure_of  # matplotlib is slow to import

        return figure_of("structure", self._arrays("structure"))

    def as_dict(self) -> dict[str, Any]:
        """Return plain values for JSON. The profile is Σ_h cosines[h]·cos(hκξ) + sines[h]·sin(hκξ).

        A kink adds its step, height·tanh(ξ/width), and holds that series only within one period about ξ = 0.
        """
        profile = self._profile
        values = json_fields(self)
        if profile.step is not None:
            values["step"] = {"height": profile.step.height.tolist(), "width": profile.step.width}
        return values | {
            "wavenumber": profile.wavenumber,
            "heading": self.heading,
            "cosines": profile.coefficients.real.tolist(),
            "sines": (-profile.coefficients.imag).tolist(),
        }


def solve_profile(
    system: DiscreteSystem, guess: Profile, pins_for: Callable[[Profile], list[np.ndarray]], amplitude: float
) -> Profile:
    """Return the wave near a guess, with more harmonics for as long as its series is too short.

    Args:
        system: The model, on a ring.
        guess: The first profile. It is returned as it is if no search gives a finite residual.
        pins_for: Returns the rows that the search keeps as they are, for a series of any length.
        amplitude: The size of the wave, against which its residual is measured.
    """
    scheme = system.analysed.scheme
    best = guess
    best_residual = np.inf
    for highest in HIGHEST_HARMONICS:
        if highest < len(guess.coefficients) - 1:
            continue
        longer = best.with_harmonics(highest)
        profile = pinned_search(scheme, longer, np.array(pins_for(longer)))
        residual = wave_residual(system, profile)
        # If twice the harmonics do not halve the residual, their number is not what limits it. The comparison
        # is negated so that NaN ends the loop too.
        if not residual < best_residual / 2:
            break
        best = profile
        best_residual = residual
        if best_residual <= SOLVED_CORRECTION * amplitude / _RESIDUAL_MARGIN:
            break
    return best


def wave_residual(system: DiscreteSystem, profile: Profile) -> float:
    """Return a profile's largest Newton correction for one of the system's own steps, on unfitted points."""
    analysed = system.analysed
    stencils = profile.stencils(analysed.cell, analysed.mesh, profile.length * UNFITTED_PLACES)
    return largest_correction(system, stencils)


def overtone_gaps(system: DiscreteSystem, profile: Profile) -> np.ndarray:
    """Return the signed relative gap between each of a wave's `OVERTONES` and the nearest free mode."""
    k = profile.wavenumber * OVERTONES
    return detuning(system, k[:, None] * profile.heading, k * profile.speed)


def check_wave(system: DiscreteSystem, profile: Profile, amplitude: float) -> SolutionCheck:
    """Return what the checks find of a wave on a system's ring."""
    residual = wave_residual(system, profile)
    is_solved = residual <= SOLVED_CORRECTION * amplitude
    names = [str(overtone) for overtone in OVERTONES]
    resonance = describe_resonance(overtone_gaps(system, profile), names, is_solved)
    u = profile.field(system.mesh, steps_to_check(system))
    return check_solution(system, u, residual, amplitude, resonance)
