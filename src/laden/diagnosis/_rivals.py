"""The rivals of a candidate: other models that the recordings cannot tell from it.

Where a rival parts from the candidate on a new start, the data does not say which of the two is right.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from laden._errors import InputError
from laden.diagnosis._new_starts import NewStarts
from laden.equation._family import other_interpolants
from laden.fitting.formula._assembling import equation_of_model
from laden.fitting.formula._finding import rival_equations
from laden.selection._candidate import Candidate
from laden.selection._context import Context
from laden.selection._formula_candidate import formula_simulator
from laden.selection._policy import RIVAL_ERROR_FACTOR
from laden.selection._ranking import Entry
from laden.selection._score import SOUND, score
from laden.simulators._discrete import DiscreteSystem

# The runners-up that are tried as rivals. More might show a wider gap, but each costs a score and two runs.
_MOST_RUNNERS_UP = 2


class Rival(NamedTuple):
    """A simulator that explains the held-out segments about as well as a candidate does.

    Attributes:
        system: The simulator.
        handicap: Its error on those segments less the candidate's, per step. That much of a disagreement
            with the candidate is known to be the rival's fault.
    """

    system: DiscreteSystem
    handicap: float


def _learned_alternatives(
    context: Context, candidate: Candidate, entries: Sequence[Entry]
) -> list[DiscreteSystem]:
    """Return other learned models, if the candidate's series was fitted to the data's residual.

    One is its twin, the same series fitted to other nodes. After a single recording the runners-up are added,
    because a twin has the same terms and has seen the same orbit, and may imitate it in the same way.
    """
    if not candidate.is_fitted_to_residuals:
        return []
    assert candidate.fit is not None
    mesh = candidate.stencil.mesh

    systems = []
    if len(context.dataset.recordings) == 1:
        runners_up = [
            entry
            for entry in entries
            if not (entry.is_placeholder or entry.candidate is candidate)
            and entry.candidate.stencil.mesh == mesh
        ]
        runners_up.sort(key=lambda entry: entry.score.rank)
        systems += [entry.candidate.simulator for entry in runners_up[:_MOST_RUNNERS_UP]]
    if candidate.stencil.kind != "network":
        twin_fit = candidate.fit.problem.twin_fit(candidate.fit)
        systems.append(context.estimator.system(twin_fit, mesh))
    return systems


def _formula_alternatives(context: Context, candidate: Candidate) -> list[DiscreteSystem]:
    """Return the simulators of the formulas that tie with the data's, if that fits in true derivatives.

    For a series they include the data's formula itself. For a family they include the formulas that agree at
    the recorded values of the parameters, and differ between those.
    """
    if candidate.paths and not candidate.formula:
        return []
    finding = context.finding_for(candidate)
    equations = list(rival_equations(finding))
    if not (candidate.integrated or candidate.paths):
        equations.append(finding.equation)
    equations += [
        equation_of_model(candidate.stencil, model, np.inf) for model in other_interpolants(finding.fit)
    ]
    if not finding.equation.fits or finding.scheme:
        return []

    systems: list[DiscreteSystem] = []
    for equation in equations:
        with suppress(InputError):  # An equation that cannot be run is no rival.
            systems.append(formula_simulator(equation, candidate.stencil))
    return systems


def _rivals(context: Context, entry: Entry, entries: Sequence[Entry]) -> list[Rival]:
    """Return the alternatives to an entry that predict the held-out segments about as well as it does."""
    alternatives = _learned_alternatives(context, entry.candidate, entries)
    alternatives += _formula_alternatives(context, entry.candidate)
    most_error = RIVAL_ERROR_FACTOR * max(entry.score.error, context.settings.tolerance)

    rivals = []
    for system in alternatives:
        rival_score = score(system, context.held_out)
        if rival_score.status == SOUND and rival_score.error <= most_error:
            excess_error = max(rival_score.error - entry.score.error, 0)
            rivals.append(Rival(system, handicap=excess_error / context.held_out.steps))
    return rivals


def widest_gap_to_rivals(
    context: Context, entry: Entry, starts: NewStarts, entries: Sequence[Entry] = ()
) -> float:
    """Return how far a candidate parts from its rivals on new starts, or zero if it has no rivals.

    Args:
        context: The data, with its held-out segments.
        entry: The candidate and its score.
        starts: The candidate's runs from new starts.
        entries: The candidates that it was compared with.
    """
    gaps = [
        max(starts.gap(rival.system) - rival.handicap * starts.steps, 0.0)
        for rival in _rivals(context, entry, entries)
    ]
    if context.dataset.family and not entry.candidate.formula:
        gaps.append(starts.gap_to_interpolated_members())
    return max(gaps, default=0.0)
