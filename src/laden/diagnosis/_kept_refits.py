"""Refits that read the data otherwise: its noise, its faults or its ends.

Each runs model selection again. It returns the new outcome if that does far better, so that the user gets the
better model, and otherwise None.
"""

from dataclasses import replace

import numpy as np

from laden._errors import InputError
from laden.data._dataset import SERIOUS_NOISE, Dataset
from laden.diagnosis._cause import accounts_for
from laden.diagnosis._outcome import Outcome, run_search
from laden.fitting.formula._rows import SOLVER_ERROR
from laden.grid._ends import AUTO
from laden.selection._context import Context
from laden.selection._policy import CLOSE_MISFIT, DECISIVE_FACTOR, HOPELESS_MISFIT, SAFETY_FACTOR
from laden.selection._score import held_out_segments, score
from laden.simulators._verdict import TRUSTED_ERROR

# The rows over which an equation is averaged, to hide the ripples that are too quick for them. A much longer
# window would hide the field's own waves too.
_AVERAGED_ROWS = 25

# The least share of noise that ripples are taken for. It is safely above the share from which data counts as
# noisy, so that the refit is made by trajectories.
_LEAST_ASSUMED_NOISE = 2 * SERIOUS_NOISE

_NOTHING_MENDED = (
    "What looked like faults of the recording belongs to the field, so nothing is left out or mended."
)


def without_filtered_noise(outcome: Outcome) -> Outcome | None:
    """Refit with what is rough along x taken for the field, as in a disordered medium, and not for noise.

    Reading takes a part that is rough along x and smooth in time for filtered noise. The refit is tried if
    the model errs by more than that part or than can be trusted, or if its trajectories follow most of that
    part without the help of sensors' gains or zeros. They could not follow true noise.
    """
    dataset = outcome.context.dataset
    candidate = outcome.winner.candidate
    if dataset.instrument.colour is None:
        return None
    paths = candidate.paths
    # The distance of the paths is in units of the noise.
    follows_rough_part = paths and accounts_for(paths.distance, 1) and not outcome.instrument.is_calibrated
    if outcome.error <= min(dataset.noise_share, TRUSTED_ERROR) and not follows_rough_part:
        return None
    if candidate.is_lone_network:  # It is not trained again.
        return None

    refitted = run_search(Context(replace(dataset, filtered=False), outcome.context.settings))
    if accounts_for(refitted.error, outcome.error):
        return refitted
    return None


def _averaging_removes_misfit(outcome: Outcome) -> bool:
    """Return whether most of the inner formula's misfit goes once its residual is averaged over time."""
    context = outcome.context
    interior = context.interior(outcome.closest_candidate.stencil.law)
    if interior.uniform.fit.misfit <= SOLVER_ERROR:
        return False

    averaged_misfit = interior.misfit_over([_AVERAGED_ROWS, *context.window[1:]])
    return accounts_for(averaged_misfit, interior.uniform.fit.misfit) and averaged_misfit < HOPELESS_MISFIT


def with_ripples_as_noise(outcome: Outcome) -> Outcome | None:
    """Refit with another solver's own errors taken for noise. It is kept if it gives a formula to be trusted.

    Interpolated rows, a loose tolerance and ripples too quick for the rows are not white, so they are not
    measured as noise. They show in that most of the formula's misfit goes once it is averaged over time.
    """
    context = outcome.context

    # Ripples show on the recordings themselves, so any doubt about new starts does not count here.
    error = SAFETY_FACTOR * outcome.expectation.replay_error
    if error <= CLOSE_MISFIT or (outcome.finding.equation.fits and error <= TRUSTED_ERROR):
        return None
    if context.is_noisy or context.settings.prescribes_the_model or context.dataset.inputs:
        return None
    if not _averaging_removes_misfit(outcome):
        return None

    noise_share = max(DECISIVE_FACTOR * outcome.winner.score.error, _LEAST_ASSUMED_NOISE)
    noisy_dataset = replace(context.dataset, clean=False, assumed_noise=noise_share)
    refitted = run_search(Context(noisy_dataset, context.settings))

    # A series can beat the true formula a little by following the ripples, which a new start does not have.
    # So a series is never kept, and speaks against the formulas only if it is far better.
    formulas = Outcome(refitted.context, [entry for entry in refitted.entries if entry.candidate.formula])
    if not formulas.entries or accounts_for(refitted.winner.score.error, formulas.winner.score.error):
        return None
    if formulas.is_poor:
        return None
    return formulas


def _predicts_as_recorded(outcome: Outcome, unmended: Dataset) -> bool:
    """Return whether the winner predicts the recordings as they were made no worse than the mended ones."""
    as_recorded = score(outcome.winner.candidate.simulator, held_out_segments(unmended))
    return not outcome.winner.score.beats(as_recorded)


def _unmended(dataset: Dataset) -> Dataset:
    """Return the data as it was recorded, with a note that says so in place of those on its mending."""
    assert dataset.as_recorded is not None
    other_notes = [note for note in dataset.notes if note not in dataset.mending.notes]
    notes = (*other_notes, _NOTHING_MENDED)
    return replace(dataset.as_recorded(), notes=notes, labels=dataset.labels, units=dataset.units)


def _refit_as_recorded(outcome: Outcome, unmended: Dataset) -> Outcome:
    refitted = run_search(Context(unmended, outcome.context.settings))

    # What has made a sensor look bad may also have passed for noise.
    return without_filtered_noise(refitted) or refitted


def without_mending(outcome: Outcome) -> Outcome | None:
    """Refit the data as it was recorded. That is kept if it can be trusted, and mending has gained nothing.

    Reading takes sensors for bad, angles for wrapped and rows for missing before any model is at hand, and
    may be wrong. A pinned point or a heavy site, for example, looks like a dead sensor.
    """
    dataset = outcome.context.dataset
    if dataset.as_recorded is None or outcome.winner.candidate.is_lone_network:  # That is not trained again.
        return None

    try:
        if outcome.is_poor:
            refitted = _refit_as_recorded(outcome, _unmended(dataset))
            has_gained = accounts_for(refitted.error, outcome.error)
            return refitted if has_gained and not refitted.is_poor else None

        # Rows that seemed lost are tested by `missing_rows`, so a good model is asked only about sensors.
        if not dataset.mending.bad_sensors:
            return None

        # It can itself vouch for what was left out, which spares the refit where the fault is real.
        unmended = _unmended(dataset)
        if not _predicts_as_recorded(outcome, unmended):
            return None
        refitted = _refit_as_recorded(outcome, unmended)
        return None if refitted.is_poor else refitted
    except InputError:  # Without its mending, the data may be unfit to learn from.
        return None


def with_open_ends(outcome: Outcome) -> Outcome | None:
    """Refit with the ends that obey no rule opened, so that they are handed the data's own values."""
    if not outcome.lawless_ends.any():
        return None
    context = outcome.context
    if outcome.closest_candidate.is_lone_network:
        # A network that was trained alone is not trained again, so a series tests its ends.
        context = context.free
    refitted = run_search(context.with_open_ends(outcome.lawless_ends))
    if accounts_for(refitted.error, outcome.error):
        return refitted
    return None


def opens_declared_ends(refitted: Outcome, outcome: Outcome) -> bool:
    """Return whether a refit has changed an end whose kind the user had declared."""
    kinds_before = np.array(outcome.context.dataset.declared_ends)
    kinds_after = np.array(refitted.context.dataset.declared_ends)
    return bool(((kinds_before != kinds_after) & (kinds_before != AUTO)).any())
