"""Breathers: solutions that are periodic in time, and fade on both sides of their centre.

A *free wave* is a small wave on the state of rest, and a breather's frequency lies outside their band. Close
to the band's edge a breather is a low, wide pulse, about height·sech(qx)·cos(ωt). A taller one is continued
from there in frequency. It is solved for on a ring that is long enough for its tails to fade.

In a continuum its overtones do have the frequencies of free waves. Unless the equation is special, as
sine-Gordon's is, they radiate, and the breather gets the status "resonant". On a lattice the band has an
upper edge too, so the overtones may miss it, and a breather may lie above it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from laden._checks import checked_positive
from laden._errors import InputError
from laden._limits import LEAST_FREQUENCY_SHARE
from laden.analysis._breather_guess import balanced_pulse
from laden.analysis._checked_oscillation import StandingWave
from laden.analysis._checking import NoSolution, SolutionCheck, describe_unlocalised, with_objection
from laden.analysis._linear_waves import lowest_frequency
from laden.analysis._nonlinearity import NO_NONLINEARITY, NOT_HELD_TOGETHER, has_nonlinearity
from laden.analysis._oscillation_search import (
    FINE_ACCURACY,
    ROUGH_ACCURACY,
    OscillationSearch,
    frequency_pin,
)
from laden.analysis._oscillation_series import Oscillation
from laden.analysis._radiation import Radiation, far_field, length_of_second_ring, shed_amplitude, shed_wave
from laden.analysis._sites import BETWEEN, checked_centre, is_lattice, sites_of_ring
from laden.analysis._tails import SteadyFrame, Tail, possible_frequencies, slowest_tail
from laden.simulators._discrete import DiscreteSystem

# The ring reaches this many decay lengths to each side, where the tails have faded by exp(-12) ≈ 6e-6. A
# longer ring would need more harmonics in space.
_DECAY_LENGTHS = 12.0

# Along a branch a breather keeps its ring while that is within this factor of the length that it needs.
_RING_TOLERANCE = 1.1

# If ω·Δt of the slowest free wave is below this, its frequency counts as zero. A breather would need a still
# lower one, so there is none.
_LEAST_GAP = 1e-3

# Within this share of the band's edge, a breather is close to a single harmonic, and may radiate too faintly
# to be measured.
_SMALL_BREATHER_DISTANCE = 0.15

# The `FINE_ACCURACY` suffices up to this turn ω·Δt in a step.
_FINE_TURN = 0.04

# The tails are looked at between these shares of the ring's length from the breather.
_FAR_PLACES = np.linspace(0.42, 0.5, 20)

_NOT_HELD_TOGETHER = f"{NOT_HELD_TOGETHER} at this frequency"


class _OnTwoRings(NamedTuple):
    """A breather on the quieter of two rings, and on the other one."""

    shape: Oscillation
    other: Oscillation
    radiation: Radiation
    sheds_a_wave: bool


def breather(model: DiscreteSystem, frequency: float, centre: str | None = None) -> StandingWave:
    """Return the localised solution with this angular frequency. Its status is absent if there is none."""
    search = BreatherSearch(model, centre)
    frequency = checked_positive("frequency", frequency)
    try:
        return search.wave(search.rough(frequency))
    except NoSolution as reason:
        return search.absent_solution(str(reason), frequency, is_localised=True)


def require_within_limit(system: DiscreteSystem, frequency: float) -> None:
    """Refuse a breather that is too slow. At first order in time it has one harmonic, and no such limit."""
    limit = LEAST_FREQUENCY_SHARE * lowest_frequency(system) if system.order == 2 else 0.0
    if frequency < limit:
        raise InputError(
            f"No breather is searched for at the frequency {frequency:g}, where it needs too many harmonics. "
            f"Ask for a frequency above the limit of {limit:.4g}."
        )


class BreatherSearch(OscillationSearch):
    """Finds the breathers of one model.

    Args:
        model: The model as the user has it.
        centre: On a lattice, whether they are centred on a site, as by default, or between two.
    """

    def __init__(self, model: DiscreteSystem, centre: str | None = None) -> None:
        super().__init__(model, "A breather")
        self._is_between = checked_centre(model, centre) == BETWEEN

    def _tail(self, frequency: float) -> Tail | None:
        return slowest_tail(self.system, self.system.rest, SteadyFrame(frequency=frequency))

    def rough(self, frequency: float) -> Oscillation:
        """Return the breather of a frequency, to the `ROUGH_ACCURACY`.

        Raises:
            NoSolution: If the model has none.
            InputError: If free waves have this frequency.
        """
        system = self.system
        has_no_gap = system.order == 2 and lowest_frequency(system) * system.mesh.dt < _LEAST_GAP
        if system.balance.flux or (has_no_gap and not is_lattice(system)):
            raise NoSolution("free waves of any low frequency would carry its energy away")
        if not has_nonlinearity(system, system.rest):
            raise NoSolution(NO_NONLINEARITY)
        require_within_limit(system, frequency)

        tail = self._tail(frequency)
        if tail is None:
            frequencies = possible_frequencies(system, lambda other: self._tail(other) is not None)
            if not frequencies:
                raise NoSolution("free waves of any frequency would carry its energy away")
            raise InputError(
                f"No breather can have the frequency {frequency:g}: free waves have it too, and would carry "
                f"its energy away. Ask for a frequency {frequencies}."
            )

        # At second order in time only a small breather is close to a sech, so a tall one is continued from
        # there. At first order a breather only turns its complex phase, and the guess serves at any
        # frequency.
        edge = self._edge_of_band(frequency, tail)
        start_frequency = frequency
        if system.order == 2:
            start_frequency = edge + np.clip(
                frequency - edge, *_SMALL_BREATHER_DISTANCE * edge * np.array([-1, 1])
            )
        if np.isclose(start_frequency, frequency):
            return self._small_breather(frequency, tail)

        shape = self._small_breather(start_frequency, self._tail(start_frequency))

        # A breather a little nearer to the free waves gives the first chord its direction.
        before = self.solve(
            replace(shape, frequency=start_frequency + (edge - start_frequency) / 10), frequency_pin
        )

        # Twice the size of the fundamental is the unit of arclength.
        field_size = 2 * float(np.linalg.norm(shape.coefficients[:, 1]))
        continued = self.continue_to(frequency, frequency_pin, before, shape, field_size, self.on_its_ring)
        if continued is None:
            raise NoSolution(_NOT_HELD_TOGETHER)
        return self.on_its_ring(continued)

    def _edge_of_band(self, frequency: float, tail: Tail) -> float:
        """Return the frequency of the free wave that a breather with this tail becomes as it gets low."""
        frequencies = np.abs(self.system.modes(np.array([tail.wavenumber])).omega[0].real)
        return float(frequencies[np.abs(frequencies - frequency).argmin()])

    def _ring(self, length: float) -> tuple[float, np.ndarray | None]:
        """Return the length of a ring of whole steps near this one, and on a lattice its sites."""
        dx = self.system.mesh.dx
        if not is_lattice(self.system):
            return dx * round(length / dx), None
        sites = sites_of_ring(dx, length, self._is_between)
        return dx * len(sites), sites

    def _on_ring(self, shape: Oscillation, length: float) -> Oscillation:
        length, sites = self._ring(length)
        _, highest_in_space = shape.highest_harmonics
        return shape.on_ring(
            length, max(round(highest_in_space * length / shape.length), highest_in_space), sites
        )

    def on_its_ring(self, shape: Oscillation) -> Oscillation:
        """Return a breather on a ring that suits its tails. That may be the one that it has."""
        tail = self._tail(shape.frequency)
        if tail is None:
            return shape
        length = 2 * _DECAY_LENGTHS / tail.rate
        if 1 / _RING_TOLERANCE < length / shape.length < _RING_TOLERANCE:
            return shape
        length, sites = self._ring(length)
        return shape.on_ring(length, shape.highest_harmonics[1], sites)

    def _small_breather(self, frequency: float, tail: Tail | None) -> Oscillation:
        """Return the rough breather near a single harmonic, or raise `NoSolution`."""
        guess = None
        if tail is not None:
            guess = balanced_pulse(self, frequency, tail, *self._ring(2 * _DECAY_LENGTHS / tail.rate))
        if guess is None:
            raise NoSolution(_NOT_HELD_TOGETHER)
        shape = self.solve(guess, frequency_pin)

        # The search may have collapsed to a uniform field, whose harmonics in space all vanish.
        variation = np.ptp(shape.coefficients[:, 1, 1:])
        if not variation > ROUGH_ACCURACY * np.abs(guess.coefficients[:, 1]).max():
            raise NoSolution(_NOT_HELD_TOGETHER)
        return shape

    def _on_two_rings(self, rough: Oscillation) -> _OnTwoRings:
        # What a series leaves of DEL grows with Δt², so a long step needs a finer series.
        turn_per_step = abs(rough.frequency) * self.system.mesh.dt
        accuracy = FINE_ACCURACY / max(turn_per_step / _FINE_TURN, 1) ** 2
        first = self.solve(rough, frequency_pin, accuracy)
        wave = shed_wave(self.system, first)
        longer = self._on_ring(first, length_of_second_ring(first, wave, self.system.mesh.dx))
        second = self.solve(longer, frequency_pin, accuracy)

        amplitude = 0.0 if wave is None else shed_amplitude(first, second, wave)
        quieter, louder = sorted([first, second], key=far_field)
        radiation = Radiation.measured(self.system, amplitude / self.height(quieter))
        return _OnTwoRings(quieter, louder, radiation, sheds_a_wave=wave is not None)

    def _radiation_of_taller(self, shape: Oscillation) -> Radiation | None:
        """Return the radiation of a taller breather that decides for a small one, or None for a tall one."""
        frequency = shape.frequency
        tail = self._tail(frequency)
        if self.system.order == 1 or tail is None:
            return None
        edge = self._edge_of_band(frequency, tail)
        taller_frequency = edge * (1 + np.sign(frequency - edge) * _SMALL_BREATHER_DISTANCE)
        if abs(frequency - edge) >= abs(taller_frequency - edge) or np.isclose(frequency, taller_frequency):
            return None
        try:
            return self._on_two_rings(
                self._small_breather(taller_frequency, self._tail(taller_frequency))
            ).radiation
        except NoSolution:
            return None

    def wave(self, rough: Oscillation) -> StandingWave:
        """Solve for a rough breather finely, check it, and return it as a user gets it."""
        solved = self._on_two_rings(rough)
        shape = solved.shape
        height = self.height(shape)
        return StandingWave(
            frequency=shape.frequency,
            amplitude=height,
            height=height,
            **self._check(solved)._asdict(),
            _shape=shape,
            _system=self.system,
            _pins=self.pins_with(frequency_pin, shape),
            _is_localised=True,
            radiation=solved.radiation.share,
            radiation_is_bound=solved.radiation.is_bound,
        )

    def _check(self, solved: _OnTwoRings) -> SolutionCheck:
        radiation = solved.radiation
        taller = None
        if radiation.is_small and solved.sheds_a_wave:
            taller = self._radiation_of_taller(solved.shape)

        resonance = ""
        doubt = ""
        remark = ""
        if not radiation.is_bound:
            resonance = f"its overtones radiate, with {radiation.share:.0e} of its height"
        elif taller is not None and not taller.is_bound:
            resonance = "its overtones radiate, too faintly to be measured here, but clearly if it is taller"
        elif not radiation.is_small:
            doubt = (
                f"the model's error hides whether it radiates, with up to {radiation.share:.0e} of its height"
            )
        elif taller is not None and not taller.is_small:
            doubt = (
                f"the model's error hides whether a taller one sheds up to {taller.share:.0e} of its height"
            )
        elif radiation.is_hidden_by_model:
            remark = f"the model's error hides any radiation below {radiation.share:.0e} of its height"

        check = self.check(solved.shape, round(solved.shape.length / self.system.mesh.dx), resonance)
        if doubt and check.status == "spurious":
            # Radiation that may be real spoils the other checks, so they tell nothing.
            check = check._replace(status="verified")
        check = with_objection(check, "undetermined", lambda: doubt)
        check = with_objection(check, "spurious", lambda: self._describe_unlocalised(solved))
        if check.status == "verified":
            check = check._replace(reason=remark)
        return self.with_remark_on_losses(check)

    def _describe_unlocalised(self, solved: _OnTwoRings) -> str:
        shape = solved.shape
        height = self.height(shape)
        without_overtones = shape.with_harmonics(1, shape.highest_harmonics[1])
        far_places = shape.nearest_places(shape.length * _FAR_PLACES)
        t = shape.period * np.arange(4)[:, None] / 4
        tails = np.abs(without_overtones.at(t, far_places) - self.system.rest).max()
        return describe_unlocalised(
            self.system, tails / height, lambda: abs(self.height(solved.other) - height) / height
        )
