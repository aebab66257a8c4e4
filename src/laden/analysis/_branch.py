"""A branch of travelling waves, continued in amplitude or in a parameter, with its stability and its events.

The pseudo-arclength method follows the waves round any folds until the parameter meets one of two bounds.
A *shape* is a solution as the continuation holds it, a Fourier series. A *wave* is one that has been checked.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from laden._checks import checked_integer, checked_positive, checked_real
from laden._errors import ConvergenceError, InputError
from laden._limits import MOST_BRANCH_POINTS
from laden.analysis._amplitudes import require_within_reach
from laden.analysis._branch_events import AMPLITUDE, Event, EventFinder
from laden.analysis._checked_oscillation import StandingWave
from laden.analysis._checked_wave import TravellingWave
from laden.analysis._continuation import Continuation
from laden.analysis._in_a_parameter import WavesInParameter
from laden.analysis._presentation import json_quantities
from laden.analysis._wave_family import WaveFamily
from laden.analysis._wave_profile import Profile
from laden.simulators._discrete import DiscreteSystem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The kind of a branch of periodic waves.
WAVE = "wave"

# The step from the linear wave towards the branch's first wave, as a share of the greatest amplitude. The
# waves on the way are not kept, so it need only be short enough to stay on the branch.
_APPROACH_STEP = 0.1

# The first chord comes from a solution this share of a step behind the first wave. So short a chord is close
# to the branch's tangent.
FIRST_CHORD = 0.1

# A fold shows only between three waves, so a user must ask for at least this many.
FEWEST_POINTS = 3

# A branch that winds is cut off after this many times the number of waves that were asked for.
_MOST_POINTS_FACTOR = 5


@dataclass(frozen=True, eq=False, repr=False)
class Branch:
    """Travelling waves, solitons, kinks or breathers, in the order of their continuation.

    Attributes:
        waves: The waves.
        growth: The growth rate of each wave, which is zero where it is stable.
        events: What happens between the waves.
        parameter: What the branch is continued in: "amplitude", "frequency", "speed", "height", or a
            parameter of a family.
        values: The value of that parameter at each wave.
        kind: "wave" for periodic waves, or "soliton", "kink" or "breather".
    """

    waves: list[TravellingWave | StandingWave]
    growth: np.ndarray
    events: list[Event]
    parameter: str
    values: np.ndarray
    kind: str = WAVE

    @property
    def amplitudes(self) -> np.ndarray:
        """The amplitude of each wave."""
        return np.array([wave.amplitude for wave in self.waves])

    @property
    def speeds(self) -> np.ndarray:
        """The speed of each wave."""
        return np.array([wave.speed for wave in self.waves])

    @property
    def frequencies(self) -> np.ndarray:
        """The angular frequency of each wave."""
        return np.array([wave.frequency for wave in self.waves])

    @property
    def energies(self) -> np.ndarray:
        """The energy of each wave."""
        return np.array([wave.energy for wave in self.waves])

    @property
    def charges(self) -> np.ndarray:
        """The charge of each wave. It is NaN unless the field is complex."""
        return np.array([wave.charge for wave in self.waves])

    def _place_in_words(self, event: Event) -> str:
        place = f"{self.parameter} {event.value:.5g}"
        if self.parameter in ("speed", "frequency") and self.kind != WAVE:
            return place
        return f"{place} and speed {event.speed:.6g}"

    def __repr__(self) -> str:
        unstable_count = np.count_nonzero(self.growth)
        head = f"A branch of {len(self.waves)} {self.kind}s, of which {unstable_count} are unstable."
        event_lines = [f"At {self._place_in_words(event)}, {event.message}." for event in self.events]
        return "\n".join([head, *event_lines])

    def as_dict(self) -> dict[str, Any]:
        """Return plain values for JSON: the `waves`, each with its `growth`, and the `events`."""
        waves = [
            wave.as_dict() | {"growth": growth, "value": value}
            for wave, growth, value in zip(
                self.waves, self.growth.tolist(), self.values.tolist(), strict=True
            )
        ]
        if self.kind != WAVE:
            for document, wave in zip(waves, self.waves, strict=True):
                document |= json_quantities(wave)
        events = [event._asdict() for event in self.events]
        return {"kind": self.kind, "parameter": self.parameter, "waves": waves, "events": events}

    @property
    def _arrays(self) -> dict[str, Any]:
        """The arrays of the figure, in which localised solutions show their charge or their energy."""
        places = [(event.value, event.speed) for event in self.events]
        arrays: dict[str, Any] = {}
        if self.kind != WAVE:
            name, measures = "energy", self.energies
            if np.isfinite(self.charges).all():
                name, measures = "charge", self.charges
            places = [(event.value, self._measure_at(event, measures)) for event in self.events]
            arrays = {"branch/kind": self.kind, "branch/measure": name, "branch/measures": measures}
        return arrays | {
            "branch/parameter": self.parameter,
            "branch/value": self.values,
            "branch/speed": self.speeds,
            "branch/growth": self.growth,
            "branch/event_kinds": np.array([event.kind for event in self.events], str),
            "branch/event_places": np.reshape(places, (-1, 2)),
        }

    def _measure_at(self, event: Event, measures: np.ndarray) -> float:
        """Return a measure of the waves at an event, interpolated between its two neighbours."""
        neighbours = np.minimum([event.index, event.index + 1], len(measures) - 1)
        rising = neighbours[np.argsort(self.values[neighbours])]
        return float(np.interp(event.value, self.values[rising], measures[rising]))

    def plot(self) -> "Figure":
        """Return the bifurcation diagram, with the unstable part dashed, and the growth rates."""
        from laden.figures._run import figure_of  # matplotlib is slow to import

        return figure_of("branch", self._arrays)


def branch_in_amplitude(
    system: DiscreteSystem,
    linear_mode: tuple[Any, int, int],
    amplitudes: Any,
    points: int,
    periods: int | None,
) -> Branch:
    """Return the branch that is continued in amplitude, from the lesser of two bounds until it meets either.

    Args:
        system: The model.
        linear_mode: The (mode, direction, branch) of the small wave out of which the waves grow.
        amplitudes: The least and the greatest amplitude, as the user gave them.
        points: The number of waves on a straight branch.
        periods: The number of periods on the ring on which stability is judged, or None for the endless line.
    """
    low, high = _checked_amplitudes(amplitudes)
    require_within_reach(system, high)
    # Arclength is in units of the greatest amplitude.
    step = (1 - low / high) / (checked_integer("points", points, FEWEST_POINTS, MOST_BRANCH_POINTS) - 1)
    wave_family, start = _first_wave(system, linear_mode, amplitude=low, field_size=high)
    continuation = wave_family.continuation(high)

    # The step back is also a small share of the first amplitude, so that it does not pass zero.
    step_back = FIRST_CHORD * min(low, step * high)
    lower_guess = start.with_vector(start.vector - step_back * wave_family.amplitude_pin(start))
    before = wave_family.solve(lower_guess, wave_family.amplitude_pin)
    path = follow_to_bound(continuation, before, start, [low, high], step, points)

    def wave_of(profile: Profile) -> TravellingWave:
        return wave_family.wave(profile, continuation.parameter(profile))

    finder = EventFinder(AMPLITUDE, continuation, path.shapes, wave_of)
    # An amplitude has no recorded range. Each wave's status tells whether it lies within the data.
    return analysed_branch(finder, periods, (-np.inf, np.inf), path.has_reached_bound)


def branch_in_parameter(
    system: DiscreteSystem,
    linear_mode: tuple[Any, int, int],
    amplitude: float,
    parameter: tuple[str, Sequence[float]],
    values: Any,
    points: int,
    periods: int | None,
) -> Branch:
    """Return the branch of one amplitude that is continued in a parameter, until it meets either bound.

    Args:
        system: The family of models.
        linear_mode: The (mode, direction, branch) of the small wave out of which the waves grow.
        amplitude: The amplitude of the fundamental.
        parameter: The parameter's name, and the values of it that were recorded, in rising order.
        values: The bounds: the parameter's first and last value. None stands for the recorded range.
        points: The number of waves on a straight branch.
        periods: The number of periods on the ring on which stability is judged, or None for the endless line.
    """
    name, recorded_values = parameter
    least, *_, greatest = recorded_values
    first, last = _checked_values(values, least, greatest)
    # Arclength is in units of the distance between the bounds.
    step = 1 / (checked_integer("points", points, FEWEST_POINTS, MOST_BRANCH_POINTS) - 1)

    first_member = system.at({name: first})
    require_within_reach(first_member, checked_positive("amplitude", amplitude))
    wave_family, profile = _first_wave(first_member, linear_mode, amplitude, field_size=amplitude)
    waves = WavesInParameter(wave_family, name, amplitude, span=abs(last - first))
    before = waves.solve_at(first - FIRST_CHORD * step * (last - first), profile)
    start = waves.solve_at(first, profile)
    path = follow_to_bound(waves.continuation, before, start, [first, last], step, points)

    finder = EventFinder(name, waves.continuation, path.shapes, waves.wave)
    return analysed_branch(finder, periods, (least, greatest), path.has_reached_bound)


def _checked_amplitudes(amplitudes: Any) -> tuple[float, float]:
    """Return the least and the greatest amplitude, or raise unless they are two positive, rising numbers."""
    if np.shape(amplitudes) == (2,):
        low = checked_positive("amplitudes[0]", amplitudes[0])
        high = checked_positive("amplitudes[1]", amplitudes[1])
        if low < high:
            return low, high
    raise InputError(f"amplitudes is {amplitudes!r}; give the least and the greatest, as in (0.1, 2.0).")


def _checked_values(values: Any, least: float, greatest: float) -> tuple[float, float]:
    """Return a parameter's first and last value, by default the `least` and the `greatest` recorded ones."""
    if values is None:
        values = (least, greatest)
    if np.shape(values) == (2,):
        first = checked_real("values[0]", values[0])
        last = checked_real("values[1]", values[1])
        if first != last:
            return first, last
    raise InputError(f"values is {values!r}; give the first and the last, as in ({least:g}, {greatest:g}).")


def _first_wave(
    system: DiscreteSystem, linear_mode: tuple[Any, int, int], amplitude: float, field_size: float
) -> tuple[WaveFamily, Profile]:
    """Return the waves that grow out of a linear mode, and the profile among them that has this amplitude."""
    mode, direction, branch = linear_mode
    wave_family = WaveFamily.of(system, mode, direction, branch)
    if wave_family is None:
        raise ConvergenceError(f"No wave of mode {mode} was found: it grows or stands. See stability().")
    for profile, stop in wave_family.followed([amplitude], field_size, _APPROACH_STEP):
        if stop is not None:
            return wave_family, profile
    raise ConvergenceError(f"The branch ends before it reaches the amplitude {amplitude:g}; start it lower.")


class _ContinuedPath(NamedTuple):
    """The solutions along a branch, and whether the last of them lies on a bound."""

    shapes: list[Any]
    has_reached_bound: bool


def follow_to_bound(
    continuation: Continuation[Any],
    before: Any,
    start: Any,
    bounds: Sequence[float],
    step: float,
    points: int,
) -> _ContinuedPath:
    """Return the solutions from `start` on, away from `before`, until the parameter meets either bound."""
    shapes = [start]
    further_points = continuation.followed(before, start, bounds, step)
    for shape, stop in islice(further_points, _MOST_POINTS_FACTOR * points):
        shapes.append(shape)
        if stop is not None:
            return _ContinuedPath(shapes, has_reached_bound=True)
    return _ContinuedPath(shapes, has_reached_bound=False)


def analysed_branch(
    finder: EventFinder,
    periods: int | None,
    recorded_range: tuple[float, float],
    has_reached_bound: bool,
    kind: str = WAVE,
) -> Branch:
    """Return the finder's waves as a branch, with their growth rates and with all events in order.

    Args:
        finder: It holds the waves, and finds the events between them.
        periods: The number of periods on the ring on which stability is judged, or None for the endless line.
        recorded_range: The least and the greatest value of the parameter that the data has.
        has_reached_bound: Whether the continuation has ended on a bound, and has not failed before.
        kind: The `Branch.kind`.
    """
    growth = np.array([wave.spectrum(periods).growth for wave in finder.waves])
    events = [
        *finder.folds(),
        *finder.changes_of_stability(growth, periods),
        *finder.changes_of_range(recorded_range),
    ]
    if kind == WAVE:
        events += finder.resonances()
    if not has_reached_bound:
        events.append(finder.early_end())
    events.sort(key=lambda event: event.index)
    return Branch(finder.waves, growth, events, finder.parameter, finder.values, kind)
