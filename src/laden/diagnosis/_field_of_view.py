"""The refit for a field of view: a measured window of a longer specimen, whose edges obey no rule.

No trajectory can be run there. But at each frequency a linear law is an ordinary differential equation in x,
so it can be fitted by its solutions, which need no ends. It is tested on sensors that are hidden from it.
"""

from dataclasses import replace

import numpy as np

from laden.data._dataset import Dataset
from laden.data._modes import has_at_most_modes
from laden.diagnosis._cause import accounts_for
from laden.diagnosis._outcome import Outcome
from laden.fitting.formula._inside import MOST_EXCUSED
from laden.fitting.series._estimator import Form
from laden.fitting.window._field_of_view import FieldOfView
from laden.fitting.window._shortest_law import FieldOfViewLaw
from laden.grid._ends import AUTO
from laden.grid._laws import SECOND_ORDER
from laden.selection._candidate import Candidate
from laden.selection._context import Context
from laden.selection._distilled_candidate import distilled_candidate
from laden.selection._formula_candidate import formula_between_open_ends
from laden.selection._ranking import Entry
from laden.selection._score import score

# The test of a law cuts the sensors into seven blocks, and needs a pair of neighbours in each.
_LEAST_SENSORS = 14

# A shorter record has too few frequencies to tell one law from another.
_LEAST_ROWS = 24

# A field is fed from outside if the power of a row grows by this factor. A much smaller one would take an end
# that stores energy, and gives it back, for a source.
_FED_GROWTH = 20.0

# The record is cut into this many parts in time: to bound what counts as its start, and to see whether its
# mean stays the same.
_PART_COUNT = 4

# The field's mean is its level of rest if it is this many times the scatter of the parts' means. A slow wave
# gives the parts different means.
_SIGNIFICANT_LEVEL = 3.0


def is_fed_from_outside(dataset: Dataset) -> bool:
    """Return whether a field on a line grows from near rest, which no rule at the ends could make it do."""
    if dataset.mesh.dimensions > 1 or dataset.inputs:
        return False
    u = np.asarray(dataset.longest_recording)
    row_powers = np.mean((u - u.mean(0)) ** 2, (1, 2))
    # A standing wave passes through zero, so the start is taken over a whole period.
    period_rows = int(2 * np.pi / dataset.spectra[0].typical) + 1
    start_rows = min(period_rows, len(row_powers) // _PART_COUNT + 1)
    return bool(row_powers.max() > _FED_GROWTH * row_powers[:start_rows].max())


def _shows_open_ends(outcome: Outcome) -> bool:
    """Return whether there is evidence of open ends, other than a law that explains the field."""
    dataset = outcome.context.dataset
    if is_fed_from_outside(dataset):
        return True
    # Without noise, ends that meet smoothly are those of a ring.
    if not outcome.context.is_noisy and dataset.rings[0]:
        return False
    return "open" in dataset.declared_ends[0] or bool(outcome.lawless_ends.any())


def _suits_a_fit_by_solutions(dataset: Dataset) -> bool:
    """Return whether the data is one undriven field on a line, large enough, and with an end that moves."""
    if dataset.mesh.dimensions > 1 or dataset.components > 1 or dataset.inputs:
        return False
    # Nothing enters through ends that stay put.
    if dataset.mending.is_ambiguous or dataset.still_ends.all():
        return False
    return dataset.mesh.points >= _LEAST_SENSORS and dataset.steps >= _LEAST_ROWS


def _may_be_field_of_view(outcome: Outcome) -> bool:
    """Return whether a fit by solutions is worth trying."""
    context = outcome.context
    dataset = context.dataset
    if context.is_beyond_series:  # a window's laws are all of second order in time
        return False
    if not context.is_noisy:
        # The inner nodes of clean data give its equation, so this is needed only if they did not.
        has_no_model = outcome.is_poor and not outcome.finding.equation.fits
        if not (has_no_model and _shows_open_ends(outcome)):
            return False
    if not _suits_a_fit_by_solutions(dataset) or context.settings.prescribes_the_model:
        return False

    if "open" in dataset.declared_ends[0]:
        return True
    if AUTO not in dataset.declared_ends[0]:
        return False
    # Trajectories that stay within the noise have shown that the ends obey their rules.
    paths = outcome.winner.candidate.paths
    if paths and paths.are_within_noise:
        return False
    return is_fed_from_outside(dataset) or outcome.is_poor


def _level_of_rest(dataset: Dataset) -> float:
    """Return the field's mean if the parts of the record agree on it, and otherwise zero."""
    parts = np.array_split(dataset.longest_recording, _PART_COUNT)
    means = np.array([np.asarray(rows).mean() for rows in parts])
    if abs(means.mean()) > _SIGNIFICANT_LEVEL * means.std(ddof=1):
        return float(means.mean())
    return 0.0


def _lacks_nonlinear_terms(outcome: Outcome, law: FieldOfViewLaw) -> bool:
    """Return whether the inner nodes obey a nonlinear formula, and the linear law leaves room for that."""
    equation = outcome.context.finding_for(outcome.closest_candidate).equation
    # The law's miss on sensors that were hidden from it, split into its own error and their noise.
    hidden_error, hidden_noise = law.fit.hidden_miss
    is_far_below_noise = accounts_for(hidden_error, hidden_noise)
    return equation.misfit <= MOST_EXCUSED and not equation._is_linear and not is_far_below_noise


def _holds_enough_tones(dataset: Dataset, law: FieldOfViewLaw) -> bool:
    """Return whether the records hold more tones than the law could match by its coefficients alone.

    At one frequency every law has a wave of the right length. The further solutions of a richer law then only
    absorb the flaws of the measurement, such as a lens's distortion, and so make it seem better.
    """
    # Each mode gives one point of the dispersion relation, and n lossless terms pass through any n points.
    if has_at_most_modes(dataset.recordings, dataset.noise, law.lossless_term_count):
        return False
    # The motion beside the main tone must stand out from the noise, and from the law's own miss.
    return not dataset.is_one_tone and dataset.share_beside_main_tone > law.fit.hidden_miss.error


def _law_of_the_window(outcome: Outcome) -> FieldOfViewLaw | None:
    """Return the shortest linear law, if it predicts hidden sensors well enough to be reported."""
    dataset = outcome.context.dataset
    fields = [u for u in dataset.recordings if u.shape[1] == dataset.mesh.points and len(u) > _LEAST_ROWS]
    try:
        law = FieldOfViewLaw.of(FieldOfView.of(fields, dataset.instrument))
    except (np.linalg.LinAlgError, ValueError):
        return None
    # A law that only comes near the field is no evidence of open ends by itself.
    is_credible = law.explains_records or (law.resembles_records and _shows_open_ends(outcome))
    if not is_credible or _lacks_nonlinear_terms(outcome, law):
        return None
    return law._replace(is_determined=law.is_determined and _holds_enough_tones(dataset, law))


def _candidate_for(context: Context, law: FieldOfViewLaw) -> Candidate:
    """Return the candidate of a window's law, in a context with open ends.

    The formula gives the dispersion. A series, distilled from it if possible, steps between the open ends.
    """
    form = Form(SECOND_ORDER, context.usual_cell(SECOND_ORDER), context.window, linear=True)
    series = context.series(form)
    finding = law.finding(series.stencil, _level_of_rest(context.dataset))
    series = replace(series, formula=finding, solutions=law.fit)
    series = distilled_candidate(context, series) or series

    return replace(series, simulator=formula_between_open_ends(finding.equation, series.stencil))


def as_field_of_view(outcome: Outcome) -> Outcome | None:
    """Return an outcome with open ends whose one candidate is a linear law, or None if no such law holds."""
    if not _may_be_field_of_view(outcome):
        return None
    law = _law_of_the_window(outcome)
    if law is None:
        return None
    both_ends = np.ones((1, 2), bool)
    context = outcome.context.with_open_ends(both_ends)
    candidate = _candidate_for(context, law)
    return Outcome(context, [Entry(candidate, score(candidate.stencil, context.held_out))])
