"""The growth of small disturbances of a solution, from the tangent of the model's own step.

A disturbance of a periodic solution repeats after one period up to a factor exp(2πi·phase). A ring of p
periods admits the Bloch phases j/p, and the endless line admits all. The spectrum at -phase is the conjugate
of that at phase, so only the phases from 0 to 1/2 are solved for. In a plane a disturbance also has a
wavenumber across the wave's heading.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from laden._checks import checked_integer
from laden._errors import InputError
from laden._limits import MOST_PERIODS
from laden.analysis._continuation import pinned_search
from laden.analysis._disturbances import BlochDisturbances, disturbances_of
from laden.analysis._oscillation_series import Oscillation
from laden.analysis._standard_error import standard_error
from laden.analysis._wave_profile import Profile
from laden.simulators._discrete import DiscreteSystem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The Bloch phases that are scanned on the endless line. They lie 1/32 apart, and closer towards zero, since
# weak waves are unstable only there.
_ENDLESS_PHASES = np.concatenate([[0], 2.0 ** np.arange(-9, -5), np.linspace(1 / 32, 1 / 2, 16)])

# The scan is then refined twice: first by further phases over the band that grows, and then around its peak.
# Each phase costs one eigenvalue problem.
_PHASES_IN_BAND = 14
_PHASES_AT_PEAK = 7

# That band is where the growth is within this factor of its largest.
_BAND_DEPTH = 10

# In a plane this many wavenumbers across the wave are scanned on each side of zero. Each repeats the whole
# scan of the Bloch phases.
_WAVENUMBERS_ACROSS = 5


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Small disturbances exp(λt) of a solution, in the frame that moves with it.

    Attributes:
        growth: The largest Re λ. It is zero for a stable solution, since the neutral modes of symmetries, the
            scheme's parasitic modes and growth within the model's own error do not count.
        stable: Whether nothing grows.
        eigenvalues: The exponents λ. For a breather or a standing wave they are Floquet exponents.
        frequencies: The angular frequencies of the modes that are bound to a kink, a soliton or a breather.
    """

    growth: float
    stable: bool
    eigenvalues: np.ndarray = field(repr=False)
    frequencies: np.ndarray
    # Computes the standard error, which is costly and so waits until it is asked for.
    _scatter: Callable[[], float] | None = field(default=None, repr=False)

    @cached_property
    def standard_error(self) -> float:
        """The standard error of the growth, from the noise in the data.

        It is NaN unless the model was fitted by its trajectories.
        """
        if self._scatter is None:
            return math.nan
        return self._scatter()

    def __str__(self) -> str:
        if self.stable:
            words = "stable"
        else:
            words = f"unstable, with the growth rate {self.growth:.4g}"
            if self.standard_error > 0:
                words += f" ± {self.standard_error:.1g}"
        if len(self.frequencies):
            frequencies = ", ".join(f"{frequency:.5g}" for frequency in self.frequencies)
            words += f", with bound modes of frequency {frequencies}"
        return words

    @property
    def _arrays(self) -> dict[str, Any]:
        """The arrays from which the figure is drawn."""
        return {"spectrum/eigenvalues": self.eigenvalues, "spectrum/growth": self.growth}

    def plot(self) -> "Figure":
        """Return a figure of the eigenvalues in the complex plane."""
        from laden.figures._run import figure_of  # matplotlib is slow to import

        return figure_of("spectrum", self._arrays)


class _BlochWave(NamedTuple):
    """A point of the scan: a Bloch phase, and a wavenumber across the heading, which is zero on a line."""

    phase: float
    across: float


def spectrum_of(
    system: DiscreteSystem,
    shape: Profile | Oscillation,
    pins: np.ndarray,
    periods: int | None,
    is_localised: bool,
) -> Spectrum:
    """Return a solution's spectrum.

    Args:
        system: The model, on a ring.
        shape: The solution.
        pins: The pins with which the solution was found. The standard error solves for it again with them.
        periods: The number of the solution's periods on a ring, or None for the endless line.
        is_localised: Whether the solution fades within its period, which then stands for the endless line.
    """
    if is_localised and periods is not None:
        raise InputError("A localised solution stands alone on the endless line; drop periods.")
    disturbances = disturbances_of(system, shape)
    rates_by_wave = _scan(system, disturbances, periods, is_localised)

    fastest = max(rates_by_wave, key=lambda wave: disturbances.growth(rates_by_wave[wave]))
    growth = disturbances.growth(rates_by_wave[fastest])

    # The negative phases have the conjugate rates. The phases 0 and 1/2 are their own mirror images.
    mirrored_rates = [rates.conj() for wave, rates in rates_by_wave.items() if wave.phase not in (0, 0.5)]
    eigenvalues = np.concatenate([*rates_by_wave.values(), *mirrored_rates])

    # The modes of a front decay, and those that gather at its steep side do not ring.
    has_bound_modes = is_localised and not system.loses
    frequencies = disturbances.bound_frequencies() if has_bound_modes else np.zeros(0)

    spectrum = Spectrum(growth=growth, stable=not growth, eigenvalues=eigenvalues, frequencies=frequencies)
    uncertain = system.with_uncertainty
    if uncertain is None or system.loses:  # The uncertainty of the losses is not kept.
        return spectrum
    growth_under = partial(_growth_of_wave, shape, pins, fastest)
    return replace(spectrum, _scatter=partial(standard_error, uncertain, growth_under))


def _scan(
    system: DiscreteSystem, disturbances: BlochDisturbances[Any], periods: int | None, is_localised: bool
) -> dict[_BlochWave, np.ndarray]:
    """Return the rates λ at each Bloch wave that the ring, or the endless line, admits."""
    is_endless = periods is None and not is_localised
    if is_endless:
        phases = _ENDLESS_PHASES.tolist()
    else:
        period_count = 1 if periods is None else checked_integer("periods", periods, most=MOST_PERIODS)
        phases = (np.arange(period_count // 2 + 1) / period_count).tolist()

    rates_by_wave = {}
    for across in _wavenumbers_across(system):
        rates_by_phase = _rates_at(disturbances, phases, across)
        if is_endless and across == 0:
            band = _phases_near_peak(disturbances, rates_by_phase, _PHASES_IN_BAND, depth=_BAND_DEPTH)
            rates_by_phase |= _rates_at(disturbances, band, across)
            peak = _phases_near_peak(disturbances, rates_by_phase, _PHASES_AT_PEAK, depth=1)
            rates_by_phase |= _rates_at(disturbances, peak, across)
        for phase, rates in rates_by_phase.items():
            rates_by_wave[_BlochWave(phase, across)] = rates
    return rates_by_wave


def _rates_at(
    disturbances: BlochDisturbances[Any], phases: Sequence[float], across: float
) -> dict[float, np.ndarray]:
    return {phase: disturbances.modes(phase, across).rates for phase in phases}


def _phases_near_peak(
    disturbances: BlochDisturbances[Any], rates_by_phase: dict[float, np.ndarray], count: int, depth: float
) -> list[float]:
    """Return `count` further phases around the largest growth so far, or none if nothing grows.

    They cover the scanned phases at which the growth is at least its largest over `depth`, and reach to the
    next scanned phase on each side.
    """
    phases = sorted(rates_by_phase)
    growth = np.array([disturbances.growth(rates_by_phase[phase]) for phase in phases])
    if not growth.any():
        return []
    near_peak = np.flatnonzero(growth >= growth.max() / depth)
    low = phases[max(near_peak[0] - 1, 0)]
    high = phases[min(near_peak[-1] + 1, len(phases) - 1)]
    return list(np.linspace(low, high, count + 2)[1:-1])


def _wavenumbers_across(system: DiscreteSystem) -> np.ndarray:
    """Return the wavenumbers across a wave that are scanned. In a plane they reach as far as the data's."""
    if system.mesh.dimensions == 1:
        return np.zeros(1)
    # Without a band of data the scan ends at waves of four nodes.
    default_band = (0, np.pi / 2 / system.mesh.steps.max())
    highest = system.verdict.band.get("wavenumber", default_band)[1]
    # Cubing puts most of them near zero, where a weak wave is unstable.
    return highest * (np.arange(-_WAVENUMBERS_ACROSS, _WAVENUMBERS_ACROSS + 1) / _WAVENUMBERS_ACROSS) ** 3


def _growth_of_wave(shape: Any, pins: np.ndarray, wave: _BlochWave, system: DiscreteSystem) -> float:
    """Return the growth of one Bloch wave on the solution of a system that is nearest to `shape`."""
    disturbances = disturbances_of(system, pinned_search(system.analysed.scheme, shape, pins))
    return disturbances.growth(disturbances.modes(wave.phase, wave.across).rates)
