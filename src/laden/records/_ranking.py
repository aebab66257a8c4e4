"""Which of a sweep's settings is best, judged over its seeds."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

_ROUNDING = 1e-9
"""Errors below this are a solver's own, and count as equal."""
_LEAST_SCATTER = 0.05
"""Of an error's logarithm. It stands in where a setting has one seed, or its seeds agree."""


class Ranking(NamedTuple):
    leaders: list[str]
    """The setting with the least median error, and then all that are within the scatter of it."""
    settings: int
    """How many there are in all."""

    @staticmethod
    def of(errors: Mapping[str, Sequence[float]]) -> "Ranking":
        """From each setting's errors, a seed each. A run that is not sound has an infinite one."""
        logs = {title: np.log(np.maximum(own, _ROUNDING)) for title, own in errors.items()}
        sound = {title: own[np.isfinite(own)] for title, own in logs.items() if np.isfinite(own).mean() > 0.5}
        medians = {title: float(np.median(logs[title])) for title in sound}
        scatter = {title: float(own.std(ddof=1)) if len(own) > 1 else 0.0 for title, own in sound.items()}
        order = sorted(sound, key=medians.__getitem__)
        allowed = {title: max(np.hypot(scatter[title], scatter[order[0]]), _LEAST_SCATTER) for title in order}
        return Ranking(
            [title for title in order if medians[title] - medians[order[0]] <= allowed[title]], len(errors)
        )

    @property
    def best(self) -> str:
        """Empty unless one setting stands out from others."""
        return self.leaders[0] if len(self.leaders) == 1 < self.settings else ""

    @property
    def short(self) -> str:
        """For a cell of a table."""
        return self.best or (f"a tie of {len(self.leaders)}" if len(self.leaders) > 1 else "")

    def __str__(self) -> str:
        if not self.leaders:
            return "No setting is both stable and trusted."
        if self.settings == 1:
            return "There is only one setting, so its runs show the scatter."
        if self.best:
            return f"Best run: {self.best}"
        tied = (
            "all settings"
            if len(self.leaders) == self.settings
            else "; ".join(self.leaders[:6]) + "; …" * (len(self.leaders) > 6)
        )
        return f"A tie, within the scatter of their runs: {tied}."
