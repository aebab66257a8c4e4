"""The amplitudes that a model's data covers, which set the scale of a search for its solutions."""

import math

import numpy as np

from laden._errors import InputError
from laden._limits import MOST_AMPLITUDE_RATIO
from laden.simulators._discrete import DiscreteSystem

# A known equation has no data. Its fields are taken to be of order one, and this amplitude stands in.
_AMPLITUDE_WITHOUT_DATA = 2.0

# The number of amplitudes that `survey_waves` tries by default, each half the one before.
_SURVEYED_AMPLITUDES = 4


def covered_amplitude(system: DiscreteSystem) -> float:
    """Return the largest amplitude about the state of rest that the data covers.

    It is the distance from rest that the data reaches both upwards and downwards, in the component in which
    that is largest.
    """
    if system.summary is None:
        return _AMPLITUDE_WITHOUT_DATA
    low, high = system.summary.bounds[:, 0]  # the least and the greatest u, each (d)
    on_both_sides = np.minimum(high - system.rest, system.rest - low).max()
    # Data that lies on one side of the state of rest still gets a quarter of its range.
    amplitude = max(on_both_sides, (high - low).max() / 4)
    if system.balance.flux:
        # A periodic wave's amplitude is that of its first harmonic. A law with a flux, such as KdV, has
        # cnoidal waves, whose crests stand far above that.
        return float(amplitude / 2)
    return float(amplitude)


def require_within_reach(system: DiscreteSystem, amplitude: float, name: str = "amplitude") -> None:
    """Refuse an amplitude so far beyond the data that a search for it would not end."""
    limit = MOST_AMPLITUDE_RATIO * covered_amplitude(system)
    if abs(amplitude) > limit:
        raise InputError(
            f"The {name} is {abs(amplitude):g}, above the limit of {limit:.3g}, which is "
            f"{MOST_AMPLITUDE_RATIO:,} times what the model covers; ask for a smaller one."
        )


def require_state_within_reach(system: DiscreteSystem, state: np.ndarray | float, name: str) -> None:
    """Refuse a uniform state that lies as far from the state of rest."""
    distance = float(np.abs(state - system.rest).max())
    require_within_reach(system, distance, f"distance of {name} from the state of rest")


def usual_amplitudes(system: DiscreteSystem) -> list[float]:
    """Return the four largest powers of two that the data covers as amplitudes, in falling order."""
    largest_exponent = math.floor(math.log2(covered_amplitude(system)))
    return [2.0 ** (largest_exponent - halvings) for halvings in range(_SURVEYED_AMPLITUDES)]
