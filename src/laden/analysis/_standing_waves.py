"""Standing waves: solutions that are periodic in time and in space, and stay where they are.

A small standing wave, amplitude·cos(κx)·cos(ωt), is the sum of two equal waves that travel against each
other. It is continued in amplitude, while its frequency and its overtones are solved for.
"""

from itertools import product

import numpy as np

from laden._checks import checked_positive
from laden.analysis._amplitudes import covered_amplitude, require_within_reach
from laden.analysis._checked_oscillation import StandingWave
from laden.analysis._checked_wave import OVERTONES
from laden.analysis._checking import describe_resonance, detuning
from laden.analysis._linear_waves import wave_vector
from laden.analysis._oscillation_search import (
    CONTINUATION_STEP,
    FINE_ACCURACY,
    FIRST_HARMONICS,
    ROUGH_ACCURACY,
    OscillationSearch,
)
from laden.analysis._oscillation_series import Oscillation
from laden.simulators._discrete import DiscreteSystem

# A standing wave has few harmonics in space, so it can afford a series that is ten times finer than a
# breather's.
_FINAL_ACCURACY = FINE_ACCURACY / 10


def standing_wave(model: DiscreteSystem, mode: int, amplitude: float) -> StandingWave:
    """Return the wave that grows out of amplitude·cos(κx)·cos(ωt), with `mode` periods on the row."""
    search = OscillationSearch(model, "A standing wave")
    amplitude = checked_positive("amplitude", amplitude)
    system = search.system
    require_within_reach(system, amplitude)
    k = float(wave_vector(system.mesh, mode)[0])

    # The 2d modes are sorted by Re ω, so the one at index d has the lowest positive frequency.
    modes = system.modes(np.array([k, -k]))
    omega, opposite_omega = modes.omega[:, system.components]
    vector = modes.vectors[0, system.components]
    mismatch = abs(omega.imag) + abs(opposite_omega - omega)
    if system.balance.flux or mismatch > ROUGH_ACCURACY * abs(omega.real):
        reason = "small waves of this mode grow, or do not travel alike in both directions"
        # There is no frequency to report, so 1 stands in.
        return search.absent_solution(reason, frequency=1.0, is_localised=False)

    rough_shape = _continue_from_mode(search, vector, k, omega.real, amplitude)
    if rough_shape is None:
        reason = "its branch ends before it reaches this amplitude"
        return search.absent_solution(reason, omega.real, is_localised=False)

    shape = search.solve(rough_shape, search.amplitude_pin, _FINAL_ACCURACY)
    check = search.check(shape, system.mesh.points, resonance_if_unsolved=_near_resonance(system, shape))
    return StandingWave(
        frequency=abs(shape.frequency),
        amplitude=amplitude,
        height=search.height(shape),
        **search.with_remark_on_losses(check)._asdict(),
        _shape=shape,
        _system=system,
        _pins=search.pins_with(search.amplitude_pin, shape),
        _is_localised=False,
    )


def _continue_from_mode(
    search: OscillationSearch, vector: np.ndarray, k: float, frequency: float, amplitude: float
) -> Oscillation | None:
    """Return the rough standing wave of an amplitude, or None if its branch ends before it is so tall.

    The `vector`, the wavenumber k and the `frequency` are those of the linear mode out of which it grows.
    """
    # An amplitude far beyond the data lengthens the steps, so that it is still reached in a few.
    field_size = max(covered_amplitude(search.system), amplitude / 2)
    first_amplitude = min(amplitude, CONTINUATION_STEP * field_size)

    fundamental = np.eye(FIRST_HARMONICS + 1)[1]
    guess = search.start_from_mode(vector, first_amplitude * fundamental, k, frequency)
    first = search.solve(guess, search.amplitude_pin)
    if first_amplitude == amplitude:
        return first

    at_rest = search.start_from_mode(vector, 0 * fundamental, k, frequency)
    return search.continue_to(amplitude, search.amplitude_pin, at_rest, first, field_size)


def _near_resonance(system: DiscreteSystem, shape: Oscillation) -> str:
    """Return words on an overtone so near a free mode that it would explain a failed search, or else ""."""
    # A shift by half a period in both t and x leaves the wave as it is. So it holds only the overtones whose
    # numbers in time and in space have an even sum.
    overtones = []
    for in_time, in_space in product((1, *OVERTONES), (0, 1, *OVERTONES)):
        is_fundamental = in_time == 1 and in_space == 1
        if (in_time + in_space) % 2 == 0 and not is_fundamental:
            overtones.append((in_time, in_space))

    harmonics_in_time, harmonics_in_space = np.transpose(overtones)
    wavevectors = shape.wavenumber * harmonics_in_space[:, None]
    gaps = detuning(system, wavevectors, shape.frequency * harmonics_in_time)
    names = [f"{in_time} in time and {in_space} in space" for in_time, in_space in overtones]
    return describe_resonance(gaps, names, is_solved=False)
