"""Refits that change the question: the data's axes, its recordings, or the user's settings.

Each runs model selection again, and returns a cause if the refit does far better. The refitted model is not
kept, because it does not answer what the user has asked.
"""

import numpy as np

from laden._errors import InputError
from laden.data._dataset import Dataset
from laden.data._inspection import is_pinned, seam_ratio
from laden.data._sources import observed_dataset
from laden.data._splitting import VALIDATION_SEGMENTS, whole_spans
from laden.data._subsamples import sample_lines
from laden.diagnosis._cause import Cause, accounts_for
from laden.diagnosis._field_of_view import is_fed_from_outside
from laden.diagnosis._outcome import Outcome, run_search
from laden.fitting._segments import Segments, spread_segments
from laden.selection._context import Context
from laden.selection._policy import DECISIVE_FACTOR
from laden.selection._score import score
from laden.selection.proposals._usual_cell import usual_cell
from laden.simulators._data_summary import NODES_NEAR_END
from laden.simulators._verdict import TRUSTED_ERROR

# Rows are at rest if their spread is below this share of the field's, or within twice the noise.
_RESTING_SHARE = 1e-3

# A line is closed to a ring by joining its last value to its first, at the seam. It may truly be a ring if it
# bends there by less than this many times its sharpest bend inside. On a true ring the seam is a place like
# any other, so the ratio is at most about 1.
_SMOOTH_SEAM_RATIO = 2.0

# The order of the difference that measures such a bend. A high one shows even a slight kink.
_SEAM_DIFFERENCE_ORDER = 4

# The recordings among which an odd one is looked for. Each costs a few predictions.
_MOST_SUSPECTS = 50

_SWAPPED_AXES = Cause(
    "axes",
    "With time and space swapped, the data is predicted well; check the axis order (data.axes).",
    doubt="the axes may be in the wrong order",
)


def _free_context(outcome: Outcome, dataset: Dataset) -> Context:
    """Return a context for a refit of this data, in which all about the model is left to model selection."""
    return Context(dataset, outcome.context.settings.with_free_choices())


def _time_has_ends_like_space(dataset: Dataset) -> bool:
    """Return whether the first and the last rows look like the ends of an axis: held, or joined in a ring."""
    fields = [np.asarray(u) for u in dataset.recordings]
    # Rest at the start and at the finish would pass for both a ring and held ends, so it shows nothing.
    resting_spread = max(_RESTING_SHARE, 2 * dataset.noise_share) * dataset.variance**0.5
    if all(max(u[:NODES_NEAR_END].std(), u[-NODES_NEAR_END:].std()) < resting_spread for u in fields):
        return False
    time_axis = 0
    if is_pinned(fields, time_axis):
        return True
    return seam_ratio(sample_lines(fields, time_axis), _SEAM_DIFFERENCE_ORDER) < _SMOOTH_SEAM_RATIO


def _swapping_axes_helps(outcome: Outcome) -> bool:
    """Refit a line with time and space swapped, and return whether that gives a clearly better model."""
    dataset = outcome.context.dataset
    fields = [np.ma.filled(u, np.nan).swapaxes(0, 1).copy() for u in dataset.recordings]
    swapped_dataset = observed_dataset(
        fields, dataset.mesh.dt, [dataset.mesh.dx], is_complex=dataset.is_complex
    )
    refitted = run_search(_free_context(outcome, swapped_dataset), [usual_cell])

    # A winner with open ends may err little only because it is handed the data at its ends. So the refit need
    # not beat that error, as long as it can be trusted.
    if outcome.winner.candidate.stencil.mesh.is_open and not refitted.is_poor:
        return True
    # This search was a short one, so its model only has to come near being trusted.
    return accounts_for(refitted.error, outcome.error) and refitted.error < DECISIVE_FACTOR * TRUSTED_ERROR


def swapped_axes(outcome: Outcome) -> Cause | None:
    """Return a cause if time and space, swapped, give a good model whose ends obey a rule."""
    dataset = outcome.context.dataset
    if dataset.mesh.dimensions > 1 or dataset.inputs or is_fed_from_outside(dataset):
        return None
    if not _time_has_ends_like_space(dataset):
        return None
    try:
        if _swapping_axes_helps(outcome):
            return _SWAPPED_AXES
    except InputError:  # The swapped data may be unfit to learn from.
        return None
    return None


def _errors_by_recording(outcome: Outcome, dataset: Dataset) -> np.ndarray:
    """Return the winner's error on a few short segments of each recording, over that recording's spread.

    A score is already relative to the spread of the whole data set. So the results share an arbitrary factor,
    and only their ratios are of use.
    """
    simulator = outcome.winner.candidate.simulator
    rows = outcome.context.held_out.steps + 1
    errors = []
    for number, u in enumerate(dataset.recordings[:_MOST_SUSPECTS]):
        spans = spread_segments(dataset, whole_spans(dataset.recordings, [number]), rows, VALIDATION_SEGMENTS)
        error = score(simulator, Segments(dataset, spans)).error
        errors.append(error / np.asarray(u).std())
    return np.array(errors)


def _odd_recording(dataset: Dataset, suspect: int, outcome_of_others: Outcome) -> Cause:
    """Return the cause for the recording number `suspect`, which the model of the other recordings misses."""
    # The user's own numbers differ if reading has left out recordings, or cut some in pieces.
    number = dataset.numbers[suspect] if dataset.numbers else suspect
    candidate = outcome_of_others.winner.candidate

    excess = candidate.stencil.describe_excess(np.asarray(dataset.recordings[suspect]))
    if excess:  # The recording leaves the range of the others, where even the right model may fail.
        return Cause(
            "mixed",
            f"Recording {number}, counting from 0, is missed by a model of the others. It may obey another "
            f"equation, or only lie beyond them: {excess}. Fit it by itself, or add recordings like it.",
            doubt=f"recording {number} may obey another equation",
        )

    equation = outcome_of_others.context.finding_for(candidate).equation
    others = f"the others, which obey {equation.formula}" if equation.fits else "the others"
    return Cause(
        "mixed",
        f"Recording {number}, counting from 0, obeys another equation than {others}; "
        "fit it by itself or, if you changed a setting between them, give its values as parameters.",
        doubt=f"recording {number} obeys another equation",
    )


def without_one_recording(outcome: Outcome) -> Cause | None:
    """Return a cause if leaving out the worst recording gives a far better model, which misses that one."""
    dataset = outcome.context.dataset
    if len(dataset.recordings) < 2:
        return None
    suspect = int(_errors_by_recording(outcome, dataset).argmax())
    refitted = run_search(_free_context(outcome, dataset.without_recording(suspect)))
    if refitted.is_poor or not accounts_for(refitted.error, outcome.error):
        return None

    errors = _errors_by_recording(refitted, dataset)
    worst_of_others = np.delete(errors, suspect).max()
    # The model of the others must miss the suspect clearly more than it misses any of them.
    suspect_stands_out = accounts_for(worst_of_others / errors[suspect], 1)
    if not suspect_stands_out:
        return None
    return _odd_recording(dataset, suspect, refitted)


def default_settings(outcome: Outcome) -> Cause | None:
    """Return a cause if model selection, left free, does far better than the model that the user has set."""
    if not outcome.context.settings.prescribes_the_model:
        return None
    refitted = run_search(outcome.context.free)
    if not accounts_for(refitted.error, outcome.error):
        return None
    return Cause(
        "unchecked",
        "The cell, series or network that you set does not explain the data; the default settings "
        f"expect an error of {refitted.error:.0e}.",
    )
