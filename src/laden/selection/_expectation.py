"""The error to expect from a new start, over the length of a recording.

Later rows of one orbit prove little, because a model may fit that orbit alone. So the winner and its rivals,
which the recordings cannot tell from it, are run from starts that lie on none of the recorded orbits.
"""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from laden._errors import ConvergenceError, InputError
from laden.data._dataset import Dataset
from laden.data._noise import NOISY
from laden.data._splitting import SEGMENTS, Span, whole_spans
from laden.estimation._segments import Segments, spread_over
from laden.selection._context import Context
from laden.selection._policy import AS_GOOD, SAFETY
from laden.selection._ranking import Entry
from laden.selection._score import SOUND, score
from laden.selection.proposals._formula import integrated
from laden.systems._system import DiscreteSystem

_MIXTURES = ((0.85, 0.15), (0.3, 0.7))
"""New starts are such means of two recorded states. They keep the data's range, its spectrum and its ends."""
_LONG_ROWS, _NEW_ROWS = 300, 100
_MOST_VALUES = 60_000


class Expectation(NamedTuple):
    """Relative L² errors over the length of a recording."""

    replayed: float
    """Of long parts of the recordings, each predicted from its start. Under noise, what is left beyond it."""
    disagreement: float
    """Between the candidate and its rivals, from new starts."""

    @property
    def error(self) -> float:
        return max(SAFETY * self.replayed, self.disagreement)


def _grown(error: float, steps: int, dataset: Dataset) -> float:
    """From so many steps to a recording's length: in proportion, or like a random walk if noise is in it."""
    return error * max(dataset.steps / steps, 1) ** (0.5 if dataset.noise_share > NOISY else 1)


def long_segments(dataset: Dataset) -> Segments:
    """From the recordings that are wholly held out, if there are any."""
    whole = whole_spans(dataset.recordings, range(len(dataset.recordings)))
    return _long(dataset, [span for span in dataset.spans if span in whole] or whole)


def validation_segments(dataset: Dataset) -> Segments:
    """From the rows that validate, as long as those are."""
    return _long(dataset, dataset.spans or whole_spans(dataset.recordings, range(len(dataset.recordings))))


def _long(dataset: Dataset, spans: list[Span]) -> Segments:
    rows = int(np.clip(_MOST_VALUES // dataset.nodes, 10, _LONG_ROWS))
    count = int(np.clip(_MOST_VALUES // (min(rows, dataset.steps) * dataset.nodes), 1, 2 * SEGMENTS))
    return Segments(dataset, spread_over(dataset, spans, rows, count))


def replayed(system: DiscreteSystem, segments: Segments, dataset: Dataset) -> float:
    try:
        return _grown(float(np.sqrt(np.mean(segments.errors(system) ** 2))), segments.steps, dataset)
    except ConvergenceError:
        return np.inf


class NewStarts:
    """Runs of one system from mixtures of recorded states, for others to be compared with."""

    def __init__(self, system: DiscreteSystem, dataset: Dataset, rows: int = _NEW_ROWS) -> None:
        numbers = [k for k, u in enumerate(dataset.recordings) if u.shape[1:-1] == dataset.mesh.shape]
        numbers.sort(key=lambda k: -len(dataset.recordings[k]))
        places = zip([numbers[0], numbers[len(numbers) // 2]] * 2, (0.05, 0.55, 0.8, 0.3), strict=True)
        firsts = [(k, int(share * (len(dataset.recordings[k]) - 2))) for k, share in places]
        states = np.array(Segments(dataset, [Span(k, t, t + 2) for k, t in firsts]).given(system.mesh))
        self._system, self._dataset = system, dataset
        self._starts = np.einsum("kj,kj...->k...", _MIXTURES, states.reshape(2, 2, *states.shape[1:]))
        self.steps = int(np.clip(_MOST_VALUES // (4 * dataset.nodes), 4, max(min(rows, dataset.steps), 4)))
        self.inputs = None
        if dataset.inputs:  # a recorded drive, run backwards, is a new one of the same size and spectrum
            longest = dataset.inputs[numbers[0]][::-1]
            self.inputs = np.pad(longest, ((0, max(self.steps + 1 - len(longest), 0)), (0, 0)), "reflect")[
                None
            ]

    def _run(self, system: DiscreteSystem) -> np.ndarray:
        return (
            system.driven(self.inputs).propagate(self._starts[:, 0], self._starts[:, 1], self.steps).require()
        )

    @cached_property
    def paths(self) -> np.ndarray:
        return self._run(self._system)

    def relative(self, differences: np.ndarray) -> float:
        return float(np.linalg.norm(differences) / np.sqrt(self.paths.size * self._dataset.variance))

    def gap(self, rival: DiscreteSystem) -> float:
        """Over the runs' own steps. Infinite if either fails."""
        try:
            return self.relative(self._run(rival) - self.paths)
        except ConvergenceError:
            return np.inf

    def disagreement(self, rival: DiscreteSystem) -> float:
        return _grown(self.gap(rival), self.steps, self._dataset)


class Rival(NamedTuple):
    system: DiscreteSystem
    handicap: float
    """By how much more it errs on the recordings, a step. So much of a disagreement is its own."""

    def gap(self, starts: NewStarts) -> float:
        return max(starts.gap(self.system) - self.handicap * starts.steps, 0.0)


def rivals(context: Context, entry: Entry) -> list[Rival]:
    """Other simulators that explain the held-out segments about as well, and are no more complex.

    A formula's is the runner-up of its search. A learned L_d's are the formula, and a series' also its twin.
    """
    candidate, found = entry.candidate, []
    finding = context.formula(candidate)
    if candidate.fit and candidate.is_fitted_to_residuals and candidate.stencil.kind != "network":
        found.append(
            context.estimator.system(candidate.fit.problem.twin(candidate.fit), candidate.stencil.mesh)
        )
    equations = [
        finding.rival if candidate.formula else None,
        None if candidate.integrated else finding.equation,
    ]
    for equation in () if finding.scheme else filter(None, equations):
        with suppress(InputError):
            found += [integrated(equation, candidate.stencil)] if equation.fits else []
    scores = ((system, score(system, context.held_out)) for system in found)
    return [
        Rival(system, max(own.error - entry.score.error, 0) / context.held_out.steps)
        for system, own in scores
        if own.status == SOUND and own.error <= AS_GOOD * max(entry.score.error, context.settings.tolerance)
    ]


def expectation(context: Context, entry: Entry) -> Expectation:
    """Return the error to expect of a candidate over the length of a recording.

    Args:
        context: The data, with its held-out segments.
        entry: The candidate and its score. If it was fitted by trajectories, the covariance of its
            coefficients takes the place of its rivals.
    """
    candidate, dataset = entry.candidate, context.dataset
    if (paths := candidate.paths) and paths.spread:
        longer = max(dataset.steps / paths.u.shape[1], 1)
        return Expectation(SAFETY * paths.excess, SAFETY * paths.spread * longer)
    own = max(entry.score.error, replayed(candidate.simulator, long_segments(dataset), dataset))
    if candidate.stencil.mesh.is_open or not own < 1:
        return Expectation(own, 0.0)
    starts = NewStarts(candidate.simulator, dataset)
    return Expectation(
        own,
        _grown(
            max((rival.gap(starts) for rival in rivals(context, entry)), default=0.0), starts.steps, dataset
        ),
    )
