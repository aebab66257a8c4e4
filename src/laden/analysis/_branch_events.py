"""What happens between the waves of a branch: folds, changes of stability or range, and resonances.

An event shows as a change between neighbouring waves. A fold is then located by maximising what turns back,
and a change of stability or range by bisection, both with further solutions. A resonance is interpolated.

An overtone resonates if it has the frequency of a *free mode*, a small wave on the state of rest. Its *gap*
is the relative difference between those frequencies. A *shape* is a solution that has not been checked yet.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

from laden.analysis._checked_wave import OVERTONES, overtone_gaps
from laden.analysis._continuation import Continuation, is_same_parameter

# The name of a branch's parameter if it is continued in amplitude.
AMPLITUDE = "amplitude"

# A change is bisected until it lies within this share of the parameter's span. Each bisection costs a
# solution, and for stability a whole spectrum. A branch of thirty waves needs four.
_BISECTED_SHARE = 1 / 400

# A fold is located to this share of the chord around it. What turns back is stationary there, so its value
# errs only by about the square of this.
_FOLD_TOLERANCE = 1e-5

# A smaller relative change from wave to wave is the solver's noise. A speed that is constant in this sense
# has no fold, and a gap that is constant passes through no resonance.
_NOISE = 1e-7

# A gap that changes its sign by less than this has passed through zero. A larger jump means that another free
# mode has become the nearest.
_LARGEST_GAP_CHANGE = 0.2

# An overtone below this share of the fundamental is ruled out by a symmetry, and so does not resonate.
_FAINTEST_OVERTONE = 1e-5


class Event(NamedTuple):
    """A place on a branch at which something happens.

    Attributes:
        kind: "fold", "stability", "resonance", "range", or "end" where the continuation has failed.
        index: The number of the last wave before it.
        amplitude: The amplitude there.
        speed: The speed there.
        message: What happens there, in words.
        value: The value of the branch's `parameter` there.
    """

    kind: str
    index: int  # type: ignore[assignment]
    amplitude: float
    speed: float
    message: str
    value: float


class EventFinder:
    """Finds the events between the waves of a branch.

    Args:
        parameter: The name of the continuation's parameter.
        continuation: It finds further solutions between those of the branch.
        shapes: The solutions of the branch, in order.
        wave_of: Checks a solution, and returns it as a wave.
        offset: What the continuation's parameter has beyond the one that is reported.

    Attributes:
        parameter: The name of the continuation's parameter.
        waves: The checked wave of each solution.
        values: The value of the parameter at each solution.
    """

    def __init__(
        self,
        parameter: str,
        continuation: Continuation[Any],
        shapes: Sequence[Any],
        wave_of: Callable[[Any], Any],
        offset: float = 0.0,
    ) -> None:
        self.parameter = parameter
        self._continuation = continuation
        self._shapes = shapes
        self._wave_of = wave_of
        self.waves = [wave_of(shape) for shape in shapes]
        self._offset = offset
        self.values = np.array([self._value_at(shape) for shape in shapes])

    def _value_at(self, shape: Any) -> float:
        return self._continuation.parameter(shape) - self._offset

    def folds(self) -> Iterator[Event]:
        """Yield the places at which the parameter turns back, and then those at which the speed does."""
        measures = {self.parameter: self._continuation.parameter, "speed": lambda shape: shape.speed}
        for name, measure in measures.items():
            yield from self._folds_of(name, measure)

    def changes_of_stability(self, growth: np.ndarray, periods: int | None) -> Iterator[Event]:
        """Yield the places at which the waves become stable or unstable.

        Args:
            growth: The growth rate of each wave.
            periods: The number of periods on the ring for which it was found, or None for the endless line.
        """

        def is_stable(shape: Any) -> bool:
            return self._wave_of(shape).spectrum(periods).stable

        messages = {True: "the waves become stable", False: "the waves become unstable"}
        return self._changes("stability", (growth == 0).tolist(), is_stable, messages)

    def changes_of_range(self, recorded_range: tuple[float, float]) -> Iterator[Event]:
        """Yield the places at which the field or the parameter leaves or enters the range of the data.

        Args:
            recorded_range: The least and the greatest value of the parameter that the data has.
        """

        def is_outside(wave: Any, value: float) -> bool:
            nearest_recorded = np.clip(value, *recorded_range)
            return wave.status == "out-of-range" or not is_same_parameter(value, nearest_recorded)

        def is_shape_outside(shape: Any) -> bool:
            return is_outside(self._wave_of(shape), self._value_at(shape))

        outcomes = [is_outside(wave, value) for wave, value in zip(self.waves, self.values, strict=True)]
        messages = {True: "the waves leave the data's range", False: "the waves enter the data's range"}
        return self._changes("range", outcomes, is_shape_outside, messages)

    def resonances(self) -> Iterator[Event]:
        """Yield the places at which an overtone's frequency passes through that of a free mode."""
        gaps = [overtone_gaps(wave._system, wave._profile) for wave in self.waves]
        places = np.array(
            [(wave.amplitude, wave.speed, value) for wave, value in zip(self.waves, self.values, strict=True)]
        )
        for index, (before, after) in enumerate(pairwise(gaps)):
            harmonic_sizes = np.abs(self.waves[index]._profile.coefficients).max(1)
            is_driven = harmonic_sizes[OVERTONES] > _FAINTEST_OVERTONE * harmonic_sizes[1]
            change = np.abs(before - after)
            passes_zero = (before * after < 0) & (change > _NOISE) & (change < _LARGEST_GAP_CHANGE)

            for j in np.flatnonzero(is_driven & passes_zero):
                # Interpolate linearly to where the gap is zero.
                share = before[j] / (before[j] - after[j])
                place = [1 - share, share] @ places[index : index + 2]
                amplitude, speed, value = place.tolist()
                message = f"overtone {OVERTONES[j]} meets a free mode"
                yield Event("resonance", index, amplitude, speed, message, value)

    def early_end(self) -> Event:
        """Return the event that says that the continuation has failed after the last wave."""
        return self._event_at("end", len(self.waves) - 1, self._shapes[-1], "the continuation stops")

    def _event_at(self, kind: str, index: int, shape: Any, message: str) -> Event:
        value = self._value_at(shape)
        # In any other parameter, the amplitude is that of the last wave before the event.
        amplitude = value if self.parameter == AMPLITUDE else self.waves[index].amplitude
        return Event(kind, index, amplitude, shape.speed, message, value)

    def _folds_of(self, name: str, measure: Callable[[Any], float]) -> Iterator[Event]:
        """Yield the places at which one measure of the solutions turns back."""
        values = np.array([measure(shape) for shape in self._shapes])
        changes = np.diff(values)
        changes = np.where(np.abs(changes) > _NOISE * np.abs(values).max(), changes, 0.0)

        for index in np.flatnonzero(changes[1:] * changes[:-1] < 0).tolist():
            # The measure is extreme at the wave index + 1, so the fold lies between that wave's neighbours.
            before = self._shapes[index]
            after = self._shapes[index + 2]
            fold = self._extremum_between(before, after, measure, sign=np.sign(changes[index]))

            distance = self._continuation.distance
            is_past_middle_wave = distance(after, fold) < distance(before, fold)
            last_index = index + 1 if is_past_middle_wave else index
            yield self._event_at("fold", last_index, fold, f"the {name} turns back")

    def _extremum_between(self, first: Any, second: Any, measure: Callable[[Any], float], sign: float) -> Any:
        """Return the solution between two others at which sign·measure is largest."""

        def objective(share: float) -> float:
            return -sign * measure(self._continuation.between(first, second, share))

        best = scipy.optimize.minimize_scalar(objective, bounds=(0, 1), options={"xatol": _FOLD_TOLERANCE})
        return self._continuation.between(first, second, best.x)

    def _changes(
        self, kind: str, outcomes: Sequence[bool], test: Callable[[Any], bool], messages: dict[bool, str]
    ) -> Iterator[Event]:
        """Yield the places at which the outcome of a test changes, each located by bisection.

        Args:
            kind: The kind of the events.
            outcomes: The outcome of the test at each solution of the branch.
            test: Returns the outcome at any further solution.
            messages: The words for an event, by the outcome after it.
        """
        for index, (old_outcome, new_outcome) in enumerate(pairwise(outcomes)):
            if old_outcome == new_outcome:
                continue
            before = self._shapes[index]
            after = self._shapes[index + 1]
            step_share = abs(self.values[index + 1] - self.values[index]) / np.ptp(self.values)
            for _ in range(math.ceil(math.log2(max(step_share / _BISECTED_SHARE, 1)))):
                middle = self._continuation.between(before, after, 0.5)
                if test(middle) == old_outcome:
                    before = middle
                else:
                    after = middle
            middle = self._continuation.between(before, after, 0.5)
            yield self._event_at(kind, index, middle, messages[new_outcome])
