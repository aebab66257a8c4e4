"""Decide which of a sweep's settings is best, judged over its seeds.

A *setting* is one combination of the swept values apart from the seed.

Errors span many decades, so their logarithms are compared. Each setting has the median m and the standard
deviation s of the logarithms over its seeds. The setting with the least median m₀ leads. Another one ties
with it if m − m₀ ≤ √(s² + s₀²), which is the scatter of the difference between one run of each. That bound is
never taken to be less than `_LEAST_SCATTER`.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

# Errors below this come from the solver's tolerance and not from the setting, so they all count as equal.
_SOLVER_ERROR = 1e-9
# The least scatter of an error's logarithm, so that errors within 5% always tie. It stands in where a setting
# has a single seed, or where its seeds agree.
_LEAST_SCATTER = 0.05
# A setting is ranked only if more than this share of its seeds have a finite error. Otherwise its median
# would be infinite.
_MAJORITY = 0.5
# A tie names at most this many settings, so that its sentence stays readable.
_MOST_NAMED_SETTINGS = 6


def _scatter(log_errors: np.ndarray) -> float:
    """Return the sample standard deviation of the finite values, or 0 if there is only one."""
    finite = log_errors[np.isfinite(log_errors)]
    if len(finite) <= 1:
        return 0.0
    return float(finite.std(ddof=1))


class Ranking(NamedTuple):
    """The best settings of a sweep. `str` gives the result as a sentence.

    Attributes:
        leaders: The title of the setting with the least median error, and then the titles of all that tie
            with it, by rising error. The list is empty if no setting can be ranked.
        setting_count: How many settings compete. It is zero if they are different tasks.
    """

    leaders: list[str]
    setting_count: int

    @staticmethod
    def of(errors: Mapping[str, Sequence[float]]) -> "Ranking":
        """Rank the settings by their errors.

        Args:
            errors: By each setting's title, an error for each seed. It is infinite for a run that must not
                win, such as one that has failed or is not trusted.
        """
        medians = {}
        scatters = {}
        for title, seed_errors in errors.items():
            log_errors = np.log(np.maximum(seed_errors, _SOLVER_ERROR))
            if np.isfinite(log_errors).mean() > _MAJORITY:
                medians[title] = float(np.median(log_errors))
                scatters[title] = _scatter(log_errors)

        ranked_titles = sorted(medians, key=lambda title: medians[title])
        leaders = []
        for title in ranked_titles:
            leader = ranked_titles[0]
            joint_scatter = np.hypot(scatters[title], scatters[leader])
            if medians[title] - medians[leader] <= max(joint_scatter, _LEAST_SCATTER):
                leaders.append(title)
        return Ranking(leaders, len(errors))

    @property
    def best(self) -> str:
        """The title of the setting that beats all others. It is empty in a tie, or if there are no others."""
        if len(self.leaders) == 1 and self.setting_count > 1:
            return self.leaders[0]
        return ""

    @property
    def short(self) -> str:
        """The result for a cell of a table: the best setting, the size of a tie, or nothing."""
        if len(self.leaders) > 1:
            return f"a tie of {len(self.leaders)}"
        return self.best

    def _tied_settings(self) -> str:
        if len(self.leaders) == self.setting_count:
            return "all settings"
        titles = "; ".join(self.leaders[:_MOST_NAMED_SETTINGS])
        if len(self.leaders) > _MOST_NAMED_SETTINGS:
            titles += "; …"
        return titles

    def __str__(self) -> str:
        if self.setting_count == 0:
            return "The tasks are not ranked against each other."
        if not self.leaders:
            return "No setting is both stable and trusted."
        if self.setting_count == 1:
            return "There is only one setting, so its runs show the scatter."
        if self.best:
            return f"Best setting: {self.best}"
        return f"A tie, within the scatter of their runs: {self._tied_settings()}."
