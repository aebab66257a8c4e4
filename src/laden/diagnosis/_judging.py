"""From data to the model that a user gets: select a model, diagnose it, and attach its verdict."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from laden._errors import InputError
from laden._progress import report_stage
from laden.data._noise import NOISY
from laden.diagnosis._cause import Cause, accounts_for
from laden.diagnosis._experiments import Diagnosis, diagnose, diagnose_as_field_of_view
from laden.diagnosis._field_of_view import is_fed_from_outside
from laden.diagnosis._outcome import Outcome, run_search
from laden.diagnosis._priors import contradicted_priors, outcome_with_priors, require_known_terms
from laden.diagnosis._rival_ends import quiet_motion
from laden.diagnosis._stand_in import stand_in
from laden.diagnosis._supported_band import supported_band
from laden.diagnosis._verdict import verdict_on
from laden.equation._short_equation import ShortEquation
from laden.fitting.formula._assembling import deviations_of_lagrangian
from laden.fitting.formula._finding import tolerance_for
from laden.selection._choices import choice_rows
from laden.selection._context import Context
from laden.selection._policy import DECISIVE_FACTOR
from laden.selection.proposals._damping import damping
from laden.selection.proposals._formula import formula
from laden.selection.proposals._usual_cell import usual_cell
from laden.selection.proposals._whole_domain import refined_formula
from laden.simulators._band import band_in_words, is_narrow
from laden.simulators._discrete import DiscreteSystem
from laden.simulators._verdict import TRUSTED_ERROR

# Where a fit's progress bar stands during the verdict: halfway from the end of the search to the finish.
_VERDICT_PROGRESS = 0.9

# A prediction over a quarter of a period that errs by this much is no better than one that keeps the speed.
_USELESS_ERROR = 0.5

_PRIORS_NOT_IMPOSED = Cause(
    "prior",
    "The priors were not imposed, because no formula with them can be run between these ends. The model is "
    "the data's own.",
)


class Selection(NamedTuple):
    """The judged result of model selection.

    Attributes:
        outcome: The search that holds the winner, which may be a refit.
        system: The winner's simulator, with its verdict.
        equation: The short equation, with any doubt about it.
        choices: A row for each candidate, with its score and why it won or lost.
    """

    outcome: Outcome
    system: DiscreteSystem
    equation: ShortEquation
    choices: list[dict[str, Any]]


def _refutation_by_series(outcome: Outcome) -> str:
    """Return why a winning series refutes the reported formula, or an empty text if it does not.

    A trusted series shows how well the data can be predicted. A right formula should then predict nearly as
    well, unless it holds only in a solver's own differences.
    """
    finding = outcome.finding
    winner = outcome.winner
    if finding.scheme or outcome.is_poor or winner.candidate.formula:
        return ""
    # One formula may have been entered several times, with different ends.
    entries = [
        entry
        for entry in outcome.entries
        if entry.candidate.formula and entry.candidate.formula.fit is finding.fit
    ]

    if winner.candidate.leaves_only_noise and entries:
        formula_paths = [entry.candidate.paths for entry in entries]
        if all(paths and paths.is_biased for paths in formula_paths):
            return "its trajectories leave more than noise, and those of a series do not"

    error = min((entry.score.error for entry in entries if entry.candidate.integrated), default=np.inf)
    # An infinite error means that the formula was never run, which does not speak against it.
    is_clearly_poor = DECISIVE_FACTOR * TRUSTED_ERROR < outcome.context.error_over_recording(error) < np.inf
    if is_clearly_poor and accounts_for(winner.score.error, error):
        return f"its own theory misses short segments of the data by {error:.0e}"
    return ""


def _refutation_by_itself(outcome: Outcome) -> str:
    """Return why a formula that was fitted with its ends is refuted by its own predictions, if it is.

    A mass that varies in space can shrink where the field moves most, and so leave a small misfit with any
    terms. Only a prediction shows that.
    """
    winner = outcome.winner
    if winner.candidate.whole_domain_model is None or winner.leaves_only_noise:
        return ""
    # A segment starts from smoothed rows, and errs by several times the noise that is left in them.
    if accounts_for(winner.score.error - outcome.context.dataset.noise_share, _USELESS_ERROR):
        return ""
    return "its own theory misses short segments of the data"


def _doubt_of_coarse_derivatives(outcome: Outcome) -> str:
    """Return why a formula of clean data may hold false terms, if only its derivatives' error lets it fit.

    That error is systematic, so further terms can explain a part of it.
    """
    finding = outcome.finding
    is_clean = outcome.context.dataset.noise_share <= NOISY
    is_from_inner_nodes = finding.fit.domain is None and outcome.winner.candidate.solutions is None
    if (
        is_clean
        and is_from_inner_nodes
        and finding.equation.fits
        and finding.fit.misfit > tolerance_for(np.inf)
    ):
        return "the mesh is too coarse to tell its terms from the errors of the derivatives"
    return ""


def _first_doubt(doubts: Iterable[str]) -> str:
    """Return the first doubt that is not empty, or else an empty text."""
    return next((doubt for doubt in doubts if doubt), "")


def _reported_equation(outcome: Outcome, causes: list[Cause]) -> ShortEquation:
    """Return the equation for the user, with its rivals and the foremost reason to doubt it."""
    doubts = [cause.doubt for cause in causes]
    for cause in causes:
        if cause.equation:  # Only the refit behind this cause could find the equation.
            return replace(cause.equation, doubt=_first_doubt(doubts))

    equation = outcome.finding.equation
    doubts += [equation.doubt, _refutation_by_series(outcome), _refutation_by_itself(outcome)]
    doubts.append(_doubt_of_coarse_derivatives(outcome))
    rivals = tuple(rival.formula for rival in outcome.tied_equations)
    if rivals and any(cause.name == "unexplained" for cause in causes):
        # Each of them may stand in for whatever the model lacks.
        doubts.append("it leaves an error that nothing explains, and other equations fit as well")
    return replace(equation, doubt=_first_doubt(doubts), rivals=rivals)


def _table_of_choices(first_outcome: Outcome, final_outcome: Outcome) -> list[dict[str, Any]]:
    """Return the rows of all candidates. If a refit was kept, those of the first search have all lost."""
    if final_outcome is first_outcome:
        return choice_rows(final_outcome.entries)
    if final_outcome.winner.candidate.stencil.mesh.is_open:
        reason = "open ends predict far better"
    else:
        reason = "the data was misread"
    return choice_rows(first_outcome.entries, overruled_because=reason) + choice_rows(final_outcome.entries)


def judge_outcome(first_outcome: Outcome, diagnosis: Diagnosis | None = None) -> Selection:
    """Return the winner of a search with its verdict, its equation and the table of choices.

    Args:
        first_outcome: The outcome of the search. Its diagnosis may replace it by that of a refit.
        diagnosis: That diagnosis, if it has been made already.
    """
    report_stage("verdict", _VERDICT_PROGRESS)
    if diagnosis is None:
        diagnosis = diagnose(first_outcome)
    outcome = diagnosis.outcome

    equation = _reported_equation(outcome, diagnosis.causes)
    band = supported_band(outcome)
    if is_narrow(band):
        equation = replace(equation, notes=(*equation.notes, f"tested only at {band_in_words(band)}"))
    verdict = verdict_on(outcome, diagnosis.causes, equation, band)

    candidate = outcome.winner.candidate
    system: DiscreteSystem
    if candidate.integrated and candidate.formula:
        # Only a fit by trajectories gives a covariance that the noise accounts for.
        deviations = deviations_of_lagrangian(candidate.formula.fit) if candidate.paths else ()
        system = replace(
            candidate.integrated, verdict=verdict, stand_in=stand_in(outcome, verdict), deviations=deviations
        )
    else:
        system = replace(candidate.stencil, verdict=verdict)
    if system.summary is not None:
        system = system.summarised(replace(system.summary, quiet_motion=quiet_motion(outcome)))
    equation = replace(equation, _system=system)
    return Selection(outcome, system, equation, _table_of_choices(first_outcome, outcome))


def _selection_without_priors(context: Context) -> Selection:
    """Select a model from the data alone, and judge it. Two kinds of data are spared the full search."""
    # A single mode could refute none of the richer models.
    if context.dataset.is_one_mode and not context.settings.prescribes_the_model:
        return judge_outcome(run_search(context, [refined_formula, formula, usual_cell, damping]))

    # A window that waves enter from outside needs no search for its ends.
    if context.is_noisy and is_fed_from_outside(context.dataset):
        outcome = run_search(context, [usual_cell])
        diagnosis = diagnose_as_field_of_view(outcome)
        if diagnosis is not None:
            return judge_outcome(outcome, diagnosis)
    return judge_outcome(run_search(context))


def _selection_with_priors(free_selection: Selection) -> Selection:
    """Select a formula that obeys the priors and judge it, given the selection that was free of them.

    If no such formula can be run, the free model stays, and is not trusted.
    """
    free_outcome = free_selection.outcome
    bound_outcome = outcome_with_priors(free_outcome)
    contradiction = contradicted_priors(free_outcome, free_selection.equation, bound_outcome)
    if bound_outcome is None:
        causes = [contradiction or _PRIORS_NOT_IMPOSED, *diagnose(free_outcome).causes]
        return judge_outcome(free_outcome, Diagnosis(free_outcome, causes))

    if contradiction:
        # A wrong prior explains any error, so no experiment is needed.
        selection = judge_outcome(bound_outcome, Diagnosis(bound_outcome, [contradiction]))
    else:
        selection = judge_outcome(bound_outcome)
    free_rows = choice_rows(free_outcome.entries, overruled_because="it knows nothing of the priors")
    return selection._replace(choices=free_rows + selection.choices)


def select_and_judge(context: Context) -> Selection:
    """Select a model that obeys any priors, and judge it.

    The search without the priors comes first. It gives a guess, and shows whether the data contradicts them.

    Raises:
        InputError: If the settings prescribe a series for a family, or a prior names an impossible term.
    """
    if context.dataset.family and context.settings.prescribes_the_model:
        raise InputError(
            "No series takes parameters; drop the settings of the series, the cell and the residual."
        )
    require_known_terms(context)
    free_selection = _selection_without_priors(context)
    if not context.settings.priors:
        return free_selection
    return _selection_with_priors(free_selection)
