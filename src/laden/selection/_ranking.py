"""Candidates with their scores, and the one rule that picks among them.

The leader is the candidate with the least error. The winner is the simplest candidate that the leader does
not clearly beat.
"""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from laden._errors import LadenError
from laden.fitting.series._estimator import Form
from laden.grid._laws import Law
from laden.selection._candidate import Candidate, Complexity
from laden.selection._context import Context
from laden.selection._interior import Interior
from laden.selection._score import SOUND, Score, score


class Entry(NamedTuple):
    """A candidate with its score.

    Attributes:
        candidate: The candidate. In a placeholder it has no L_d.
        score: Its errors on the held-out segments.
        name: In a placeholder, the name of the candidate that could not be made. Otherwise it is empty.
    """

    candidate: Candidate
    score: Score
    name: str = ""

    @property
    def is_placeholder(self) -> bool:
        """Whether it only records, for the table of choices, that a candidate could not be made."""
        return bool(self.name)

    @property
    def is_sound(self) -> bool:
        """Whether the candidate is stable, and has predicted every segment."""
        return self.score.status == SOUND

    @property
    def leaves_only_noise(self) -> bool:
        """Whether it is a sound formula, or a series fitted to one, whose trajectories leave only noise."""
        return self.is_sound and self.candidate.leaves_only_noise and bool(self.candidate.formula)


def _eligible(entries: Iterable[Entry]) -> list[Entry]:
    """Return the sound entries whose trajectories leave only noise, or all entries if there are none.

    Under noise a segment starts from smoothed rows and is compared with smoothed rows. Its error then rewards
    a model that imitates the smoother, and cannot overrule one that follows whole recordings. Nor can it
    overrule one that follows them clearly more closely.
    """
    entries = list(entries)
    within_noise = [entry for entry in entries if entry.is_sound and entry.candidate.leaves_only_noise]
    all_paths = [entry.candidate.paths for entry in within_noise if entry.candidate.paths]
    closest = [
        entry
        for entry, paths in zip(within_noise, all_paths, strict=True)
        if not any(other.are_clearly_closer_than(paths) for other in all_paths)
    ]
    return closest or entries


def leader(entries: Iterable[Entry]) -> Entry:
    """Return the eligible entry with the best status and, within that status, the least error."""
    return min(_eligible(entries), key=lambda entry: entry.score.rank)


def _simplest_first(entry: Entry) -> tuple[bool, Complexity, float]:
    return entry.is_placeholder, entry.candidate.complexity, entry.score.error


def winner(entries: Iterable[Entry]) -> Entry:
    """Return the simplest of the eligible entries that their leader does not beat."""
    entries = _eligible(entries)
    leading_score = leader(entries).score
    unbeaten = [entry for entry in entries if not leading_score.beats(entry.score)]
    return min(unbeaten, key=_simplest_first)


class LawBranch:
    """The candidates that share one law in time. Proposals read it, and enter variants of its best ones."""

    def __init__(self, context: Context, law: Law) -> None:
        self.context = context
        self.law = law
        self.entries: list[Entry] = []
        self._attempts: set[Hashable] = set()

    def is_first_try(self, attempt: Hashable) -> bool:
        """Note an attempt, and return whether it is new, so that nothing is tried twice.

        Args:
            attempt: Any key that tells the attempt from others, such as a proposal with the fit it starts at.
        """
        if attempt in self._attempts:
            return False
        self._attempts.add(attempt)
        return True

    def enter(self, candidate: Candidate) -> None:
        """Score a candidate on the held-out segments, and add it."""
        segments = self.context.held_out_for(candidate)
        self.entries.append(Entry(candidate, score(candidate.simulator, segments)))

    def enter_series(self, form: Form) -> None:
        """Fit a series of this form and enter it, unless that has been done."""
        if self.is_first_try(form):
            self.enter(self.context.series(form))

    def enter_failure(self, name: str, error: LadenError) -> None:
        """Add a placeholder for a candidate that could not be made, so that the table of choices says why.

        Args:
            name: What the candidate would have been called.
            error: Why that failed.
        """
        # A message gives its remedy after a semicolon, and that is not meant for a reader of the table.
        reason, _, _ = str(error).partition(";")
        nothing = Candidate(self.interior.form, np.inf, self.context.window)
        self.entries.append(Entry(nothing, Score.failed(reason), name))

    @property
    def interior(self) -> Interior:
        """The formulas of its law inside the record."""
        return self.context.interior(self.law)

    @property
    def candidates(self) -> list[Candidate]:
        return [entry.candidate for entry in self.entries if not entry.is_placeholder]

    def score_of(self, candidate: Candidate) -> Score:
        return next(entry.score for entry in self.entries if entry.candidate is candidate)

    @property
    def winner(self) -> Entry:
        return winner(self.entries)

    @property
    def has_sound_formula(self) -> bool:
        return any(entry.is_sound and entry.candidate.formula for entry in self.entries)

    @property
    def best_series(self) -> Candidate:
        """The winner among the candidates that predict with their L_d."""
        return winner(entry for entry in self.entries if not entry.candidate.integrated).candidate

    @property
    def closest_fit(self) -> Candidate:
        """The series with the least misfit, among those that were fitted to the data's own DEL.

        The misfit is that of the inner nodes, so this series may have wrong ends, and predict poorly.
        """
        # Averaging lowers a misfit, so only fits with the context's window in time can be compared.
        comparable = (
            candidate
            for candidate in self.candidates
            if candidate.is_fitted_to_residuals and candidate.window[0] == self.context.window[0]
        )
        return min(comparable, key=lambda candidate: candidate.misfit)

    @property
    def takes_added_terms(self) -> bool:
        """Whether its series can have learned ends and losses. Those need a line and the second order."""
        return self.law.order == 2 and self.context.dataset.mesh.dimensions == 1

    @property
    def leaves_only_noise(self) -> bool:
        """Whether the winner is a formula whose trajectories leave only noise.

        No further term could then be told from the noise.
        """
        return bool(self.entries) and self.winner.leaves_only_noise

    @property
    def is_exact(self) -> bool:
        """Whether nothing is left to gain: the winner leaves only noise, or errs within the tolerance."""
        if self.leaves_only_noise:
            return True
        return self.errs_by_at_most(self.context.settings.tolerance)

    def errs_by_at_most(self, error: float) -> bool:
        """Return whether there is a sound winner that errs by no more than this on the held-out segments."""
        return bool(self.entries) and self.winner.is_sound and self.winner.score.error <= error
