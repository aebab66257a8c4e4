"""How much a breather radiates, and whether the model can tell.

An overtone that has the frequency of a free wave sheds that wave, with some amplitude a. On a ring the wave
meets itself, and stands with the amplitude B = a/sin θ at the seam, for a phase θ that grows with the ring's
length. Two rings whose θ differ by Δ therefore give

    1/a² = (1/B₁² + 1/B₂² - 2·cos Δ/(B₁·B₂))/sin²Δ.

That is what the breather would shed on the endless line, however near to resonance either ring is.
"""

from typing import NamedTuple

import numpy as np

from laden.analysis._checking import TINY, expected_error
from laden.analysis._oscillation_series import Oscillation
from laden.analysis._tails import free_wavenumber
from laden.simulators._discrete import DiscreteSystem

# Radiation below this share of a breather's height counts as the error of its series. It is ten times the
# accuracy at which that series is cut off.
_LEAST_RADIATION = 1e-5

# The model's expected error has added up over many periods. The error of its force, from which a breather
# would radiate, is smaller by about this factor.
_ERROR_PER_FORCE_ERROR = 10

# Radiation is taken for real if it is this many times that error.
_SIGNIFICANT = 3

# A breather that sheds less than this share of its height loses a millionth of its energy in a period.
_SMALL_RADIATION = 1e-3

# The second ring is longer by at most this share, and by about that if no wave is shed.
_MOST_STRETCH = 0.2


class Radiation(NamedTuple):
    """A breather's far field, as a share of its height.

    Attributes:
        share: That share, or a bound on it.
        is_bound: Whether the model's error, or that of the series, hides the share itself.
    """

    share: float
    is_bound: bool

    @staticmethod
    def measured(system: DiscreteSystem, share: float) -> "Radiation":
        """Return what the radiation of a model's own breather says about the true one."""
        error = expected_error(system) / _ERROR_PER_FORCE_ERROR
        if share > max(_SIGNIFICANT * error, _LEAST_RADIATION):
            return Radiation(share, is_bound=False)
        return Radiation(max(share + error, _LEAST_RADIATION), is_bound=True)

    @property
    def is_small(self) -> bool:
        """Whether it is a bound that is small enough for the breather to count as one."""
        return self.is_bound and self.share <= _SMALL_RADIATION

    @property
    def is_hidden_by_model(self) -> bool:
        """Whether it is a bound that is set by the model's error, and not only by the series' own."""
        return self.is_bound and self.share > _LEAST_RADIATION


class ShedWave(NamedTuple):
    """The overtone of a breather that has the largest free wave, and that wave's wavenumber."""

    overtone: int
    wavenumber: float


def _at_seam(shape: Oscillation) -> np.ndarray:
    """Return the complex amplitude (harmonics in time, d) of each harmonic, opposite the breather."""
    signs = (-1.0) ** np.arange(shape.coefficients.shape[2])
    parts = np.tensordot(shape.coefficients, signs, (2, 0))
    return parts[0] if shape.is_even_in_time else parts[0] + 1j * parts[1]


def shed_wave(system: DiscreteSystem, shape: Oscillation) -> ShedWave | None:
    """Return the wave that a breather sheds most, or None if none of its overtones has a free wave."""
    sizes = np.abs(_at_seam(shape)).max(1)
    for overtone in 2 + np.argsort(-sizes[2:]):
        wavenumber = free_wavenumber(system, overtone * abs(shape.frequency))
        if wavenumber is not None:
            return ShedWave(int(overtone), wavenumber)
    return None


def length_of_second_ring(shape: Oscillation, wave: ShedWave | None, dx: float) -> float:
    """Return a longer ring's length. The shed wave meets its seam about a quarter of a wavelength later."""
    # Each side gains whole steps, as it must on a lattice.
    gains = dx * np.arange(1, max(round(_MOST_STRETCH * shape.length / dx / 2), 2) + 1)
    if wave is None:
        return shape.length + 2 * gains[-1]
    return shape.length + 2 * gains[np.abs(np.sin(wave.wavenumber * gains)).argmax()]


def far_field(shape: Oscillation) -> float:
    """Return the amplitude of the largest overtone at the seam."""
    return float(np.abs(_at_seam(shape)[2:]).max())


def shed_amplitude(first: Oscillation, second: Oscillation, wave: ShedWave) -> float:
    """Return the amplitude a of the shed wave, from the same breather on two rings."""
    at_seams = np.array([_at_seam(shape)[wave.overtone] for shape in (first, second)])
    component = np.abs(at_seams).sum(0).argmax()
    b1, b2 = at_seams[:, component]
    shift = wave.wavenumber * (second.length - first.length) / 2
    squared_distance = abs(b1) ** 2 + abs(b2) ** 2 - 2 * np.cos(shift) * (b1 * np.conj(b2)).real
    return float(abs(b1 * b2 * np.sin(shift)) / max(squared_distance, TINY) ** 0.5)
