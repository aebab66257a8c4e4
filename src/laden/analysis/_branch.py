"""A branch of travelling waves with their stability, and what happens along it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from importlib import import_module
from itertools import islice, pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.optimize

from laden._checks import number, whole
from laden._errors import ConvergenceError, InputError
from laden.analysis._travelling_waves import OVERTONES, Family, TravellingWave, overtone_gaps
from laden.systems._system import DiscreteSystem
from laden.variational._continuation import Continuation
from laden.variational._wave_profile import Profile

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HALVINGS = 4
_APPROACH = 0.1
"""The step towards the first wave, as a share of the greatest amplitude."""
_MOST = 5
"""Times the number of waves that are asked for: a branch that winds is cut off after so many."""
_NEAR = 0.2
"""A gap that changes its sign between two values this small has passed through zero."""
_FAINT = 1e-5
"""A fainter overtone is ruled out by a symmetry, and does not resonate."""
_FLAT = 1e-7
"""A speed that changes by less than this share is constant, and has no fold."""


class Event(NamedTuple):
    """A place on a branch.

    Attributes:
        kind: "fold", "stability", "resonance", "range", or "end" where the continuation has failed.
        index: The number of the last wave before it.
        amplitude: The amplitude there.
        speed: The speed there.
        message: What happens there, in words.
    """

    kind: str
    index: int  # type: ignore[assignment]
    amplitude: float
    speed: float
    message: str


@dataclass(frozen=True, eq=False, repr=False)
class Branch:
    """Travelling waves in the order of their continuation.

    Attributes:
        waves: The waves.
        growth: The growth rate of each, which is zero where it is stable.
        events: What happens between them.
    """

    waves: list[TravellingWave]
    growth: np.ndarray
    events: list[Event]

    @property
    def amplitudes(self) -> np.ndarray:
        return np.array([wave.amplitude for wave in self.waves])

    @property
    def speeds(self) -> np.ndarray:
        return np.array([wave.speed for wave in self.waves])

    def __repr__(self) -> str:
        head = f"A branch of {len(self.waves)} waves, of which {np.count_nonzero(self.growth)} are unstable."
        places = (
            f"At amplitude {own.amplitude:.5g} and speed {own.speed:.6g}, {own.message}."
            for own in self.events
        )
        return "\n".join([head, *places])

    def as_dict(self) -> dict[str, Any]:
        """Return plain values for JSON: the `waves`, each with its `growth`, and the `events`."""
        waves = [
            wave.as_dict() | {"growth": own}
            for wave, own in zip(self.waves, self.growth.tolist(), strict=True)
        ]
        return {"waves": waves, "events": [event._asdict() for event in self.events]}

    @property
    def _arrays(self) -> dict[str, Any]:
        return {
            "branch/amplitude": self.amplitudes,
            "branch/speed": self.speeds,
            "branch/growth": self.growth,
            "branch/event_kinds": np.array([event.kind for event in self.events], str),
            "branch/event_places": np.reshape(
                [(event.amplitude, event.speed) for event in self.events], (-1, 2)
            ),
        }

    def plot(self) -> "Figure":
        """Return the bifurcation diagram, with the unstable part dashed, and the growth rates."""
        return import_module("laden._plotting").of_arrays("branch", self._arrays)  # it builds on this module


class _Events:
    """Finds the events between the waves of a branch, and locates each by further solutions."""

    def __init__(
        self, family: Family, continuation: Continuation[Profile], waves: Sequence[TravellingWave]
    ) -> None:
        self._family, self._continuation = family, continuation
        self._waves, self._profiles = waves, [wave._profile for wave in waves]

    def _event(self, kind: str, index: int, profile: Profile, message: str) -> Event:
        return Event(kind, index, self._continuation.parameter(profile), profile.speed, message)

    def _turn(self, index: int, value: Callable[[Profile], float], sign: float) -> Profile:
        """Return the profile between the neighbours of a wave at which sign·value is largest."""

        def at(share: float) -> Profile:
            return self._continuation.between(self._profiles[index - 1], self._profiles[index + 1], share)

        options = {"xatol": 1e-5}
        return at(
            scipy.optimize.minimize_scalar(lambda s: -sign * value(at(s)), bounds=(0, 1), options=options).x
        )

    def folds(self) -> Iterator[Event]:
        measures = {"amplitude": self._continuation.parameter, "speed": lambda profile: profile.speed}
        for name, value in measures.items():
            values = np.array([value(profile) for profile in self._profiles])
            changes = np.diff(values) * (np.abs(np.diff(values)) > _FLAT * np.abs(values).max())
            for index in np.flatnonzero(changes[1:] * changes[:-1] < 0).tolist():
                profile = self._turn(index + 1, value, np.sign(changes[index]))
                distances = [self._continuation.distance(self._profiles[index + n], profile) for n in (0, 2)]
                yield self._event(
                    "fold", index + int(distances[1] < distances[0]), profile, f"the {name} turns back"
                )

    def changes(
        self,
        kind: str,
        values: Sequence[bool],
        test: Callable[[TravellingWave], bool],
        words: tuple[str, str],
    ) -> Iterator[Event]:
        """Yield the places where a test of the waves changes, by bisection.

        The `words` are for each new value.
        """
        for index in np.flatnonzero(np.diff(values)).tolist():
            low, high = self._profiles[index : index + 2]
            for _ in range(_HALVINGS):
                middle = self._continuation.between(low, high, 0.5)
                is_before = (
                    test(self._family.wave(middle, self._continuation.parameter(middle))) == values[index]
                )
                low, high = (middle, high) if is_before else (low, middle)
            yield self._event(
                kind, index, self._continuation.between(low, high, 0.5), words[values[index + 1]]
            )

    def resonances(self) -> Iterator[Event]:
        gaps = [overtone_gaps(self._family.system, profile) for profile in self._profiles]
        for index, (before, after) in enumerate(pairwise(gaps)):
            sizes, change = np.abs(self._profiles[index].coefficients).max(1), np.abs(before - after)
            is_driven = sizes[OVERTONES] > _FAINT * sizes[1]
            for j in np.flatnonzero(is_driven & (before * after < 0) & (change > _FLAT) & (change < _NEAR)):
                share, (first, second) = before[j] / (before[j] - after[j]), self._waves[index : index + 2]
                place = (
                    (1 - share) * a + share * b
                    for a, b in ((first.amplitude, second.amplitude), (first.speed, second.speed))
                )
                amplitude, speed = map(float, place)
                yield Event(
                    "resonance", index, amplitude, speed, f"overtone {OVERTONES[j]} meets a free mode"
                )


def _within(family: Family, low: float, high: float, points: int) -> tuple[list[Profile], bool]:
    """Return the profiles from the amplitude `low` on, and whether the branch has reached either bound."""
    start = next((profile for profile, stop in family.followed([low], high, _APPROACH) if stop), None)
    if start is None:
        raise ConvergenceError(f"The branch ends before it reaches the amplitude {low:g}; start it lower.")
    continuation, found, step = family.continuation(high), [start], (1 - low / high) / (points - 1)
    lower = start.with_vector(start.vector - _APPROACH * min(low, step * high) * family.amplitude_pin(start))
    before = continuation.solved(lower, family.amplitude_pin)
    for profile, stop in islice(continuation.followed(before, start, [low, high], step), _MOST * points):
        found.append(profile)
        if stop is not None:
            return found, True
    return found, False


def branch_of(
    system: DiscreteSystem,
    mode: Any,
    amplitudes: Any,
    direction: int,
    branch: int,
    points: int,
    periods: int | None,
) -> Branch:
    """Follow the waves of one mode from the lesser amplitude until they leave the bounds.

    See `Theory.branch`.
    """
    if np.shape(amplitudes) != (2,) or not number("amplitudes[0]", amplitudes[0]) < number(
        "amplitudes[1]", amplitudes[1]
    ):
        raise InputError(f"amplitudes is {amplitudes!r}; give the least and the greatest, as in (0.1, 2.0).")
    if (family := Family.of(system, mode, direction, branch)) is None:
        raise ConvergenceError(f"No wave of mode {mode} was found: it grows or stands. See stability().")
    low, high = map(float, amplitudes)
    profiles, is_whole = _within(family, low, high, whole("points", points, 3))
    continuation = family.continuation(high)
    waves = [family.wave(profile, continuation.parameter(profile)) for profile in profiles]
    growth, finder = (
        np.array([wave.spectrum(periods).growth for wave in waves]),
        _Events(family, continuation, waves),
    )

    def is_outside(wave: TravellingWave) -> bool:
        return wave.status == "out-of-range"

    events = [
        *finder.folds(),
        *finder.changes(
            "stability",
            (growth == 0).tolist(),
            lambda wave: wave.spectrum(periods).stable,
            ("the waves become unstable", "the waves become stable"),
        ),
        *finder.changes(
            "range",
            list(map(is_outside, waves)),
            is_outside,
            ("the waves enter the data's range", "the waves leave the data's range"),
        ),
        *finder.resonances(),
    ]
    if not is_whole:
        events.append(
            Event("end", len(waves) - 1, waves[-1].amplitude, waves[-1].speed, "the continuation stops")
        )
    return Branch(waves, growth, sorted(events, key=lambda event: event.index))
