"""The error to expect of a model from a new start, over the length of a recording.

Its error on the recordings is only a lower bound. Later rows of one orbit prove little, because a model may
fit that orbit alone. So the model and its rivals, which the recordings cannot tell from it, are also run from
starts that lie on none of the recorded orbits.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from laden._errors import ConvergenceError
from laden.data._dataset import Dataset
from laden.data._splitting import VALIDATION_SEGMENTS, Span, whole_spans
from laden.diagnosis._new_starts import NewStarts, grown_over_recording
from laden.diagnosis._rivals import widest_gap_to_rivals
from laden.fitting._segments import Segments, spread_segments
from laden.selection._candidate import Candidate
from laden.selection._context import Context
from laden.selection._policy import SAFETY_FACTOR, UNCONFIRMED_FACTOR
from laden.selection._ranking import Entry
from laden.simulators._discrete import DiscreteSystem
from laden.simulators._stability import stability
from laden.simulators._verdict import TRUSTED_ERROR

# Bounds on the rows of a long segment, and on the values in all of them together. Longer segments leave less
# to extrapolate, but the verdict should cost less than the search did.
_LEAST_LONG_ROWS = 10
_MOST_LONG_ROWS = 300
_MOST_VALUES = 60_000

# The values in a run that looks for chaos. It has to outlast the long segments, so it gets more of them.
_MOST_NUDGED_VALUES = 300_000

# The growth that such a run has shown is extrapolated over at most this many times the run's own length. The
# bound keeps a slight excess from being raised to a huge power in a very long recording.
_MOST_EXTRAPOLATION = 9


class Expectation(NamedTuple):
    """The parts of a model's expected error. They are relative L² errors over the length of a recording.

    Attributes:
        replay_error: The error on long parts of the recordings, each predicted from its start. For a model
            that was fitted by trajectories, it comes from what those leave beyond the noise.
        disagreement: How far the model parts from its rivals on new starts.
        uncertainty: What the standard errors of its coefficients come to, if it was fitted by trajectories.
        sensitivity: The factor by which an error outgrows these over a long recording. It is above 1 under
            chaos.
    """

    replay_error: float
    disagreement: float
    uncertainty: float = 0.0
    sensitivity: float = 1.0

    @property
    def error(self) -> float:
        """The expected error: the largest part, with a margin on the replay, and magnified by any chaos."""
        largest = max(SAFETY_FACTOR * self.replay_error, self.disagreement, self.uncertainty)
        # Chaos cannot take two bounded fields much further apart than their own size.
        magnified = min(largest * self.sensitivity, SAFETY_FACTOR)
        return max(largest, magnified)


def _long_rows(dataset: Dataset) -> int:
    return int(np.clip(_MOST_VALUES // dataset.values_per_row, _LEAST_LONG_ROWS, _MOST_LONG_ROWS))


def _long_segments_in(dataset: Dataset, spans: list[Span]) -> Segments:
    """Return as many long segments, spread over these spans, as the cost allows."""
    rows = _long_rows(dataset)
    values_in_one = min(rows, dataset.steps) * dataset.values_per_row
    count = int(np.clip(_MOST_VALUES // values_in_one, 1, 2 * VALIDATION_SEGMENTS))
    return Segments(dataset, spread_segments(dataset, spans, rows, count))


def _whole_recordings(dataset: Dataset) -> list[Span]:
    return whole_spans(dataset.recordings, range(len(dataset.recordings)))


def long_segments(dataset: Dataset) -> Segments:
    """Return long segments of the recordings that are wholly held out or, if none is, of all recordings."""
    recordings = _whole_recordings(dataset)
    held_out_recordings = [span for span in dataset.spans if span in recordings]
    return _long_segments_in(dataset, held_out_recordings or recordings)


def validation_segments(dataset: Dataset) -> Segments:
    """Return the longest segments that the held-out rows give or, if there are none, that all rows give."""
    return _long_segments_in(dataset, dataset.spans or _whole_recordings(dataset))


def replay_error_of(system: DiscreteSystem, dataset: Dataset) -> float:
    """Return the error of the `long_segments`, grown to a recording's length, or infinity if a step fails."""
    segments = long_segments(dataset)
    try:
        errors = segments.errors(system)
    except ConvergenceError:
        return np.inf
    root_mean_square = float(np.sqrt(np.mean(errors**2)))
    return grown_over_recording(root_mean_square, segments.steps, dataset)


def _sensitivity(system: DiscreteSystem, starts: NewStarts, dataset: Dataset, checked_rows: int) -> float:
    """Return how much faster than linearly two close runs part, from `checked_rows` to a recording's end.

    Args:
        system: The simulator.
        starts: Its new starts, one of which is nudged.
        dataset: The recordings.
        checked_rows: The rows over which the simulator's error has been measured.
    """
    # A recording that is not much longer than the checked rows leaves nothing to extrapolate.
    if dataset.steps < SAFETY_FACTOR * checked_rows or dataset.inputs:
        return 1.0
    # Long runs are costly, so they are made only for a model in which some small waves grow.
    if not stability(system).growing.any():
        return 1.0

    affordable_steps = max(_MOST_NUDGED_VALUES // dataset.values_per_row, int(SAFETY_FACTOR * checked_rows))
    steps = min(dataset.steps, affordable_steps)
    widest_gaps = np.maximum.accumulate(starts.gaps_after_nudge(steps))
    if len(widest_gaps) <= steps:  # A step has failed.
        return 1.0

    # A gap that grew in proportion to the time would give 1. Any excess is taken to go on exponentially.
    excess_growth = max(widest_gaps[-1] / widest_gaps[checked_rows] * checked_rows / steps, 1)
    extrapolation = min((dataset.steps - checked_rows) / (steps - checked_rows), _MOST_EXTRAPOLATION)
    return float(excess_growth**extrapolation)


def _is_unconfirmed(context: Context, candidate: Candidate) -> bool:
    """Return whether a flexible model has seen only one orbit, and no formula fits that would confirm it."""
    if len(context.dataset.recordings) != 1 or candidate.formula or candidate.paths:
        return False
    return not context.finding_for(candidate).equation.fits


def expectation(context: Context, entry: Entry, entries: Sequence[Entry] = ()) -> Expectation:
    """Return the error to expect of a candidate over the length of a recording.

    Args:
        context: The data, with its held-out segments.
        entry: The candidate and its score.
        entries: The candidates that it was compared with.
    """
    dataset = context.dataset
    candidate = entry.candidate
    paths = candidate.paths
    checked_rows = paths.u.shape[1] if paths else _long_rows(dataset)

    # The spread is how far a standard error of the coefficients moves the fitted trajectories.
    if paths and paths.spread:
        replay_error = SAFETY_FACTOR * paths.model_error
        uncertainty = SAFETY_FACTOR * paths.spread * max(dataset.steps / checked_rows, 1)
    else:
        replay_error = max(entry.score.error, replay_error_of(candidate.simulator, dataset))
        uncertainty = 0.0

    # No new start can be run between open ends, and none is needed if even the recordings are not predicted.
    predicts_recordings = replay_error < 1  # It is false for NaN too.
    if candidate.stencil.mesh.is_open or not predicts_recordings:
        return Expectation(replay_error, disagreement=0.0, uncertainty=uncertainty)

    starts = NewStarts(candidate.simulator, dataset)
    gap = widest_gap_to_rivals(context, entry, starts, entries)
    disagreement = grown_over_recording(gap, starts.steps, dataset)
    if _is_unconfirmed(context, candidate):
        # This is only a guess, so it is capped where it cannot by itself cost the model its trust.
        guess = min(UNCONFIRMED_FACTOR * SAFETY_FACTOR * replay_error, TRUSTED_ERROR / SAFETY_FACTOR)
        disagreement = max(disagreement, guess)

    sensitivity = _sensitivity(candidate.simulator, starts, dataset, checked_rows)
    return Expectation(replay_error, disagreement, uncertainty, sensitivity)
