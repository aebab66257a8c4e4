"""Periodic travelling waves of given amplitudes: those of one mode, and a survey of several modes.

No guess is needed. Each wave starts as a small one from the dispersion relation, is continued in amplitude,
and is then checked and given a status.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, product
from typing import Any

import numpy as np

from laden._checks import checked_list, checked_positive
from laden._limits import MOST_SURVEYED
from laden.analysis._amplitudes import covered_amplitude, require_within_reach, usual_amplitudes
from laden.analysis._checked_wave import TravellingWave
from laden.analysis._linear_waves import dispersion_branch_count
from laden.analysis._wave_family import WaveFamily
from laden.analysis._wave_profile import Profile
from laden.simulators._discrete import DiscreteSystem

# The step of the continuation towards an amplitude, as a share of the `covered_amplitude`. The waves on the
# way are not kept, so it is long. The continuation shortens it where the branch bends.
_STEP = 1 / 5

# The continuation gives up after this many steps, and one more for each amplitude. The rise in amplitude
# takes ten at most, and the rest allow for a changing speed and for shortened steps.
_MOST_STEPS = 40

# By default a survey covers the modes from 1 to this one.
_SURVEYED_MODES = 3


def waves_of_mode(
    system: DiscreteSystem, mode: Any, direction: int, branch: int, amplitudes: Sequence[float]
) -> Iterator[TravellingWave]:
    """Yield the waves of these amplitudes that grow out of one linear mode, from the lowest to the tallest.

    Nothing is yielded if the mode does not travel. An amplitude that the branch does not reach before it
    turns back is searched for from its tallest wave, and the status tells whether that has succeeded.

    Args:
        system: The model.
        mode: The number of periods on the row, or in a plane those along x and y.
        direction: 1 or -1, for a wave towards rising or falling x.
        branch: The branch of the dispersion relation, counted up in frequency.
        amplitudes: The amplitudes of the fundamental.
    """
    wave_family = WaveFamily.of(system, mode, direction, branch)
    remaining = sorted(checked_positive("amplitude", amplitude) for amplitude in amplitudes)
    if wave_family is None or not remaining:
        return
    require_within_reach(wave_family.system, remaining[-1])

    # Amplitudes far beyond the data lengthen the steps, so that they are still reached in a few.
    field_size = max(covered_amplitude(wave_family.system), remaining[-1] / 2)
    points = wave_family.followed(tuple(remaining), field_size, _STEP)

    tallest_profile = wave_family.linear_wave
    tallest_amplitude = 0.0
    for profile, stop in islice(points, _MOST_STEPS + len(remaining)):
        amplitude = wave_family.amplitude_pin(profile) @ profile.vector
        has_turned_back = amplitude < tallest_amplitude
        if has_turned_back:
            break
        tallest_profile = profile
        tallest_amplitude = amplitude
        # An amplitude may have been asked for more than once.
        while remaining and stop == remaining[0]:
            yield wave_family.wave(profile, remaining.pop(0))
        if not remaining:
            return

    for amplitude in remaining:
        guess = _scaled_about_mean(tallest_profile, amplitude / tallest_amplitude)
        profile = wave_family.solve(guess, wave_family.amplitude_pin)
        yield wave_family.wave(profile, amplitude)


def _scaled_about_mean(profile: Profile, factor: float) -> Profile:
    factors = np.full(len(profile.coefficients), factor)
    factors[0] = 1
    return replace(profile, coefficients=profile.coefficients * factors[:, None])


def survey_waves(
    system: DiscreteSystem, modes: Sequence[Any] | None, amplitudes: Sequence[float] | None
) -> list[TravellingWave]:
    """Return the waves of these modes and amplitudes, in both directions and on every branch.

    Args:
        system: The model.
        modes: The numbers of periods on the row. None stands for 1 to 3, as far as the mesh carries them.
        amplitudes: The amplitudes of the fundamental. None stands for four that suit the data.
    """
    if modes is None:
        highest_on_mesh = (system.on_ring().mesh.points - 1) // 2
        modes = range(1, min(_SURVEYED_MODES, highest_on_mesh) + 1)
    if amplitudes is None:
        amplitudes = usual_amplitudes(system)
    modes = checked_list("modes", modes, MOST_SURVEYED)
    amplitudes = checked_list("amplitudes", amplitudes, MOST_SURVEYED)
    # A law with a flux has only one wave at each wavenumber.
    directions = (1,) if system.balance.flux else (1, -1)

    waves: list[TravellingWave] = []
    for mode, direction, branch in product(modes, directions, range(dispersion_branch_count(system))):
        waves.extend(waves_of_mode(system, mode, direction, branch, amplitudes))
    return waves


def describe_waves(waves: Sequence[TravellingWave]) -> str:
    """Return a sentence that counts the waves of each status, the most frequent first."""
    statuses = Counter(wave.status for wave in waves)
    counts = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    return f"Travelling waves: {counts or 'none found'}."
