"""The stand-in: the series beside a winning formula.

It is the model's L_d, and it makes the predictions that the formula's simulator cannot, such as those with
moving ends. So it should follow the formula from new starts too, and its verdict says how closely it does.
It is fitted only when something needs it.
"""

from dataclasses import replace

from laden.diagnosis._new_starts import NewStarts
from laden.diagnosis._outcome import Outcome
from laden.selection._candidate import Candidate
from laden.selection._context import Context
from laden.selection._distilled_candidate import series_can_hold
from laden.selection._policy import OVERFITTED_GAP
from laden.selection._series_of_formula import series_beside, series_of_solutions
from laden.simulators._discrete import DiscreteSystem
from laden.simulators._stand_in import StandIn
from laden.simulators._verdict import TRUSTED_ERROR, Verdict


def _stencil_and_gap(
    context: Context, candidate: Candidate, formula_error: float
) -> tuple[DiscreteSystem, float]:
    """Return the L_d that stands in for a formula, and how far the two part over a recording.

    Where no series can hold the formula, its midpoint rule stands in, unless that cannot have its ends or
    drives.
    """
    simulator = candidate.integrated
    assert simulator is not None and candidate.formula is not None
    starts = NewStarts(simulator, context.dataset, context.held_out.steps // 2)
    suits_a_series = series_can_hold(candidate.formula.fit)
    if not (suits_a_series or simulator.lagrangian._boundary_conditions or simulator.lagrangian._drives):
        stencil = simulator.on_own_mesh(simulator.mesh)
        return stencil, starts.gap_over_recording(stencil)

    # A series is first fitted to the data. If that is noisy, or the series holds only on the recorded orbits,
    # the formula can teach a better one.
    series = series_beside(context, candidate.formula, candidate.paths)
    gap = starts.gap_over_recording(series.stencil)
    is_overfitted = gap > max(OVERFITTED_GAP, formula_error)
    if not (suits_a_series and (candidate.paths or is_overfitted)):
        return series.stencil, gap
    new_series = series_of_solutions(context, series)
    if new_series is None:
        return series.stencil, gap
    new_gap = starts.gap_over_recording(new_series.stencil)
    if new_gap < gap:
        return replace(new_series.stencil, summary=series.stencil.summary), new_gap
    return series.stencil, gap


def stand_in(outcome: Outcome, verdict: Verdict) -> StandIn:
    """Return the L_d beside a winning formula, with a verdict that allows for how far it parts from that.

    Args:
        outcome: An outcome whose winner is a formula.
        verdict: The verdict on that formula.
    """
    context = outcome.context
    candidate = outcome.winner.candidate
    if candidate.stencil.mesh.is_open:
        # Between open ends the L_d does all the predicting, so the verdict is about it already.
        return StandIn.ready(replace(candidate.stencil, verdict=verdict))

    def fit() -> DiscreteSystem:
        stencil, gap = _stencil_and_gap(context, candidate, verdict.error)
        return replace(stencil, verdict=verdict_on_stand_in(verdict, gap))

    return StandIn(fit)


def verdict_on_stand_in(verdict: Verdict, gap: float) -> Verdict:
    """Return the verdict on an L_d that parts by `gap`, over a recording, from a model with this verdict."""
    verdict = replace(verdict, error=max(verdict.error, gap))
    if verdict.trusted and gap > TRUSTED_ERROR:
        message = f"The formula cannot take this, and the stencil that stands in for it may err by {gap:.0e}."
        return replace(verdict, trusted=False, message=message, causes=("undetermined",))
    return verdict
