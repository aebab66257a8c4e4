"""A travelling wave as a user gets it, and the steps that lead there from a guess: solving and checking.

Periodic waves, solitons, kinks and fronts share all of this. They differ in their guesses and in their pins,
which are the linear constraints that pick one wave from a family; see `_continuation`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from dataclasses import field as attribute
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from laden._errors import InputError
from laden._threads import solver_environment
from laden.analysis._checking import (
    SOLVED_CORRECTION,
    SolutionCheck,
    check_solution,
    describe_resonance,
    detuning,
    largest_correction,
    steps_to_check,
)
from laden.analysis._continuation import CONVERGED_STEP, pinned_search
from laden.analysis._localised_profile import LocalisedProfile
from laden.analysis._presentation import figure_arrays, in_user_layout, json_fields
from laden.analysis._sites import centre_of
from laden.analysis._spectrum import Spectrum, spectrum_of
from laden.analysis._standard_error import standard_error
from laden.analysis._wave_profile import Profile
from laden.analysis._wave_quantities import WaveQuantities, wave_quantities
from laden.simulators._discrete import DiscreteSystem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The highest harmonics of the series that are tried in turn. With the mean they have 8, 16, 32 and 64 terms.
HIGHEST_HARMONICS = (7, 15, 31, 63)

# The overtones that are watched for resonance. They are those that even the shortest series holds.
OVERTONES = np.arange(2, HIGHEST_HARMONICS[0] + 1)

# A figure spans no more time steps than this, even if the wave barely moves.
_MOST_STEPS_IN_FIGURE = 1e3


_AnyProfile = TypeVar("_AnyProfile", bound=Profile)


@dataclass(frozen=True)
class TravellingWave:
    """A solution u(t, x) = profile(x - speed·t). In a plane, x is the distance along `heading`.

    A complex field's soliton also turns its phase, at its `frequency`. At rest on a lattice, a solution has
    values only at the sites, which are the multiples of Δx.

    Attributes:
        mode: The number of its periods on the row, or in a plane along x and y. A kink has the mode 0.
        branch: The branch of the dispersion relation out of which it grows.
        amplitude: The amplitude of its fundamental. A soliton has its height or its depth here, and a kink
            or a front half its step.
        speed: The speed at which it travels along `heading`.
        residual: The largest Newton correction, in units of u, on points that were not fitted.
        propagation_error: The largest difference between the wave and the model's own time stepping of it.
        status: One of verified, untrusted, out-of-range, resonant, trivial and spurious, or absent for a
            soliton, a kink or a front that does not exist.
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

    @property
    def _is_localised(self) -> bool:
        return isinstance(self._profile, LocalisedProfile)

    @cached_property
    def standard_error(self) -> float:
        """The standard error of the speed, from the noise in the data.

        It is NaN for a front, and unless the model was fitted by its trajectories. The wave is solved for
        again with the model moved by one standard deviation along each direction of its uncertainty.
        """
        system = self._system.with_uncertainty
        if system is None or self._pins is None or self._system.loses:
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
        """The angular frequency at a fixed place, which is never negative.

        For a complex field's soliton it is that at which the phase turns at its centre, and for any other
        localised solution it is zero.
        """
        if isinstance(self._profile, LocalisedProfile):
            return abs(self._profile.turning)
        return abs(self._profile.wavenumber * self.speed)

    @cached_property
    def _quantities(self) -> WaveQuantities:
        if self._pins is None or self._system.loses:
            return WaveQuantities(math.nan, math.nan)
        return wave_quantities(self._system, self._profile)

    @property
    def energy(self) -> float:
        """The energy of one period above the state of rest, or of a localised solution above its background.

        In a plane it is per length of crest. A front has none, and gives NaN.
        """
        return self._quantities.energy

    @property
    def charge(self) -> float:
        """A complex field's charge, over the same span as the `energy`. A real field gives NaN."""
        return self._quantities.charge

    def profile(self, xi: Any) -> np.ndarray:
        """Return f(ξ) in the shape of `xi`, followed by the components if there are several."""
        return self.field(0.0, xi)

    def field(self, t: Any, x: Any) -> np.ndarray:
        """Return u at times and places that broadcast, followed by the components if there are several."""
        u = self._profile.at(np.asarray(t, float), np.asarray(x, float) - centre_of(self._profile.sites))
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
            duration = duration / 6
            if self.frequency:
                duration = min(duration, 2 * np.pi / self.frequency)
        return figure_arrays(prefix, self._profile, duration, self._system.is_complex)

    def plot(self) -> "Figure":
        """Return a figure of the wave in space and time, and of its profile."""
        from laden.figures._run import figure_of  # matplotlib is slow to import

        return figure_of("structure", self._arrays("structure"))

    def as_dict(self) -> dict[str, Any]:
        """Return plain values for JSON. The profile is Σ_h cosines[h]·cos(hκξ) + sines[h]·sin(hκξ).

        A localised solution holds that series only within one period about ξ = 0, which lies at x = `centre`.
        A kink or a front adds its `step`, height·tanh(ξ/width). A complex field's soliton is multiplied by
        exp(i(`turning`·t + `twist`·ξ)).
        """
        profile = self._profile
        values = json_fields(self)
        if isinstance(profile, LocalisedProfile):
            values["centre"] = centre_of(profile.sites)
            if profile.step is not None:
                values["step"] = {"height": profile.step.tolist(), "width": profile.step_width}
            if profile.turns:
                values |= {"turning": profile.turning, "twist": profile.twist}
        return values | {
            "wavenumber": profile.wavenumber,
            "heading": self.heading,
            "cosines": profile.coefficients.real.tolist(),
            "sines": (-profile.coefficients.imag).tolist(),
        }


def solve_profile(
    system: DiscreteSystem,
    guess: _AnyProfile,
    pins_for: Callable[[_AnyProfile], list[np.ndarray]],
    enough: float,
    harmonics: Sequence[int] = HIGHEST_HARMONICS,
    tolerance: float = CONVERGED_STEP,
) -> _AnyProfile:
    """Return the wave near a guess, with more harmonics for as long as its series is too short.

    Args:
        system: The model, on a ring.
        guess: The first profile. It is returned as it is if no search gives a finite residual.
        pins_for: Returns the rows that the search keeps as they are, for a series of any length.
        enough: The residual, in units of u, at which the series is long enough.
        harmonics: The highest harmonics of the series that are tried in turn.
        tolerance: The step at which each search ends; see `pinned_search`.
    """
    scheme = system.analysed.scheme
    best = guess
    best_residual = np.inf
    for highest in harmonics:
        if highest < len(guess.coefficients) - 1:
            continue
        longer = best.with_harmonics(highest)
        profile = pinned_search(scheme, longer, np.array(pins_for(longer)), tolerance)
        residual = wave_residual(system, profile)
        # If twice the harmonics do not halve the residual, their number is not what limits it. The comparison
        # is negated so that NaN ends the loop too.
        if not residual < best_residual / 2:
            break
        best = profile
        best_residual = residual
        if best_residual <= enough:
            break
    return best


def wave_residual(system: DiscreteSystem, profile: Profile) -> float:
    """Return a profile's largest Newton correction for one of the system's own steps, on unfitted points."""
    return largest_correction(system, profile.corrections(system.analysed))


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
