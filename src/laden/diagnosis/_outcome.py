"""The result of model selection: its winner, the winner's formula, and the error to expect."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from laden.data._instrument import Instrument
from laden.data._mending import Mending
from laden.diagnosis._expectation import Expectation, expectation, replay_error_of
from laden.diagnosis._new_starts import NewStarts
from laden.diagnosis._rivals import widest_gap_to_rivals
from laden.equation._short_equation import ShortEquation
from laden.fitting.formula._finding import Finding, rival_equations
from laden.selection._candidate import Candidate
from laden.selection._context import Context
from laden.selection._local_laws import LocalLaw
from laden.selection._policy import CLOSE_MISFIT, FAR_BETTER_FACTOR, NEARLY_PERFECT_ERROR
from laden.selection._ranking import Entry, winner
from laden.selection._score import UNSTABLE
from laden.selection._search import PROPOSALS, Proposal, search_branches
from laden.simulators._verdict import TRUSTED_ERROR


class _Remoteness(NamedTuple):
    """How little a candidate tells of the inner nodes alone. An earlier field outweighs all later ones."""

    is_formula: bool
    has_own_ends: bool
    is_unstable: bool
    misfit: float


def _remoteness(entry: Entry) -> _Remoteness:
    candidate = entry.candidate
    is_formula = candidate.integrated is not None
    return _Remoteness(
        is_formula=is_formula,
        has_own_ends=is_formula and candidate.stencil.mesh.has_learned_ends,
        is_unstable=entry.score.status == UNSTABLE,
        misfit=candidate.misfit,
    )


@dataclass(frozen=True, eq=False)
class Outcome:
    """The candidates of one search, and what follows from them. Costly results are worked out on demand.

    Attributes:
        context: The data and the user's settings.
        entries: The candidates of all branches, with their scores.
    """

    context: Context
    entries: Sequence[Entry]

    @cached_property
    def winner(self) -> Entry:
        return winner(self.entries)

    @cached_property
    def expectation(self) -> Expectation:
        """The parts of the winner's expected error."""
        return expectation(self.context, self.winner, self.entries)

    @property
    def error(self) -> float:
        """The winner's expected error over the length of a recording."""
        return self.expectation.error

    @property
    def is_poor(self) -> bool:
        """Whether the expected error is too large to be trusted, or is NaN."""
        return not self.error <= TRUSTED_ERROR

    @property
    def is_lone_network(self) -> bool:
        """Whether the winner is a network that the user has chosen, and that no series has competed with."""
        candidate = self.winner.candidate
        return candidate.is_lone_network and candidate.stencil.kind == "network"

    @cached_property
    def finding(self) -> Finding:
        """The formula that is reported with the winner.

        That is the winner's own, if it has one. A series is reported with the best formula that was fitted
        together with its ends, if that predicts well, and otherwise with the formula of the inner nodes.
        """
        candidate = self.winner.candidate
        winners_finding = self.context.finding_for(candidate)
        if candidate.formula:
            return winners_finding
        # A formula that holds in a solver's own differences describes the scheme that made the data.
        if winners_finding.scheme and winners_finding.equation.fits and not candidate.in_medium:
            return winners_finding

        whole_domain_entries = [entry for entry in self.entries if self._is_credible_formula(entry)]
        if not whole_domain_entries:
            return winners_finding
        best_formula = winner(whole_domain_entries)
        if self.context.error_over_recording(best_formula.score.error) <= TRUSTED_ERROR:
            return self.context.finding_for(best_formula.candidate)
        return winners_finding

    def _is_credible_formula(self, entry: Entry) -> bool:
        """Return whether an entry is a sound formula of a whole domain, and no imitation of the winner.

        The formula of a true lattice has no error of discretisation. So if the winning series predicts far
        better than such a formula, the data comes from no lattice, and the formula only imitates it.
        """
        if entry.candidate.whole_domain_model is None or not entry.is_sound:
            return False
        far_worse_error = FAR_BETTER_FACTOR * max(self.winner.score.error, NEARLY_PERFECT_ERROR)
        return not (entry.candidate.is_lattice and entry.score.error > far_worse_error)

    @cached_property
    def tied_equations(self) -> list[ShortEquation]:
        """The other equations that the data cannot tell from the `finding`, or none if that does not fit."""
        if not self.finding.equation.fits:
            return []
        return rival_equations(self.finding)

    @cached_property
    def local_laws(self) -> list[LocalLaw]:
        """The plain regressions of first and of second order in time, which several experiments ask for."""
        return [LocalLaw(self.context.dataset, order) for order in (1, 2)]

    @property
    def instrument(self) -> Instrument:
        """The noise and the sensors' gains and zeros, as the winner has calibrated them."""
        candidate = self.winner.candidate
        # A fit by solutions (in a field of view) and a fit by trajectories each calibrate the sensors.
        if candidate.solutions:
            return candidate.solutions.view.instrument
        if candidate.paths:
            return candidate.paths.observations.instrument
        return self.context.dataset.instrument

    @property
    def mending(self) -> Mending:
        """What reading has mended in the data, with any further bad sensors that only the winner showed."""
        dataset = self.context.dataset
        solutions = self.winner.candidate.solutions
        if solutions is None:
            return dataset.mending
        # These sensors have values, but the fit by solutions has left them out.
        rejected_nodes = np.flatnonzero(solutions.view.present & ~solutions.view.good)
        # Sensors are numbered as they were recorded, before the row was cropped and thinned.
        rejected_sensors = dataset.mending.margins[0] + dataset.strides[1] * rejected_nodes
        bad_sensors = sorted({*dataset.mending.bad_sensors, *rejected_sensors.tolist()})
        return replace(dataset.mending, bad_sensors=tuple(bad_sensors))

    @property
    def closest_candidate(self) -> Candidate:
        """The L_d that leaves the least of the inner nodes' residual, or else the plainest formula.

        Unstable ones come last.
        """

        entries = [entry for entry in self.entries if not entry.is_placeholder]
        return min(entries, key=_remoteness).candidate

    @cached_property
    def lawless_ends(self) -> np.ndarray:
        """Whether each end (dimensions, 2) is one at which the error arises, because it obeys no rule."""
        dataset = self.context.dataset
        equation = self.finding.equation
        stands_out = self.lawless_ends_of(self.closest_candidate)
        if stands_out.any():
            return stands_out

        # If the inner nodes obey a formula closely and predictions still fail, some end must be at fault. All
        # ends are then suspected that move and are not joined in a ring.
        explains_inner_nodes = equation.fits and equation.misfit <= CLOSE_MISFIT
        if explains_inner_nodes and self.winner.score.error > TRUSTED_ERROR:
            return ~dataset.still_ends & ~np.array(dataset.rings)[:, None]
        return stands_out

    def lawless_ends_of(self, candidate: Candidate) -> np.ndarray:
        """Return whether each end (dimensions, 2) fails to obey the rule that one candidate has there."""
        stencil = candidate.stencil
        if candidate.formula and candidate.integrated and not stencil.mesh.is_open:
            # The test opens the ends, which only an L_d allows. Ends that were fitted need no test.
            if candidate.whole_domain_model and (stencil.mesh.has_learned_ends or not self._errs_on_segments):
                return np.zeros((stencil.mesh.dimensions, 2), bool)
            stencil = candidate.integrated.midpoint_rule(stencil.mesh, self.context.usual_cell(stencil.law))
        return self.context.estimator.end_finder.lawless_ends(stencil)

    @property
    def _errs_on_segments(self) -> bool:
        """Whether the winner misses even short segments, by more than noise and than can be trusted."""
        error = self.context.error_over_recording(self.winner.score.error)
        return error > TRUSTED_ERROR and not self.winner.leaves_only_noise

    def least_misfit(self, order: int | None = None) -> float:
        """Return the least misfit of a series or a formula.

        Only sound candidates with an error below 1 count, unless there are none.

        Args:
            order: The order in time of the candidates that count. By default all do. If there is no such
                candidate, the misfit is infinite.
        """
        entries = [entry for entry in self.entries if not entry.is_placeholder]
        if order is not None:
            entries = [entry for entry in entries if entry.candidate.stencil.order == order]
        predicting = [entry.candidate for entry in entries if entry.is_sound and entry.score.error < 1]
        if not predicting:
            return min((entry.candidate.misfit for entry in entries), default=np.inf)
        formula_misfits = [candidate.formula.fit.misfit for candidate in predicting if candidate.formula]
        series_misfits = [candidate.misfit for candidate in predicting]
        return min(formula_misfits + series_misfits)


def _rescored_on_new_starts(context: Context, entry: Entry) -> Entry:
    """Return an entry with each error raised to how far the candidate parts from its rivals on new starts.

    Those runs are as long as the held-out segments, if the cost allows, so that the two can be compared.
    A candidate that cannot even be run through the recordings counts as parting altogether.
    """
    starts = NewStarts(entry.candidate.simulator, context.dataset, context.held_out.steps)
    gap = widest_gap_to_rivals(context, entry, starts)
    if np.isinf(replay_error_of(entry.candidate.simulator, context.dataset)):
        gap = np.inf

    # A run that fails has an infinite gap, which says no more than an error of 1.
    errors = np.maximum(entry.score.errors, min(gap, 1.0))
    return Entry(entry.candidate, replace(entry.score, errors=errors))


def _with_winning_series_rescored(context: Context, entries: list[Entry]) -> list[Entry]:
    """Return the entries, after each series that beats a good formula has been scored on new starts too.

    A series can fit one orbit better than the true formula does. To win, it must hold elsewhere too.
    """
    formula_errors = [entry.score.error for entry in entries if entry.candidate.integrated and entry.is_sound]
    has_good_formula = min(formula_errors, default=np.inf) <= TRUSTED_ERROR
    if not has_good_formula:
        return entries

    # A new score may hand the win to another series, which then has its turn.
    rescored_candidates: list[Candidate] = []
    while True:
        winning = winner(entries)
        candidate = winning.candidate
        if candidate.formula or candidate.paths or candidate in rescored_candidates:
            return entries
        rescored_candidates.append(candidate)
        entries = [
            _rescored_on_new_starts(context, entry) if entry is winning else entry for entry in entries
        ]


def run_search(context: Context, proposals: Sequence[Proposal] = PROPOSALS) -> Outcome:
    """Run model selection with these `proposals`, and return all its candidates with their scores.

    A series that beats a sound formula must also agree with its rivals from new starts.
    """
    entries = []
    for branch in search_branches(context, proposals):
        entries += branch.entries
    return Outcome(context, _with_winning_series_rescored(context, entries))
