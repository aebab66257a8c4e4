"""How far a model can be trusted."""

import math
from dataclasses import dataclass

TRUSTED_ERROR = 0.02
CAUSES = (
    "missing-row",
    "wrapped",
    "undetermined",
    "axes",
    "ends",
    "unstable",
    "chaos",
    "coarse",
    "forcing",
    "nonvariational",
    "mixed",
    "noise",
    "unchecked",
    "unexplained",
)


@dataclass(frozen=True)
class Verdict:
    """It rests on predictions of rows that the fit has not seen."""

    trusted: bool
    message: str
    error: float
    """The expected relative L² error over the length of a training trajectory; NaN if it is not known."""
    causes: tuple[str, ...] = ()
    """Words from `CAUSES`, the likeliest first. A trusted model lists noise if that is what limits it."""
    noise: float = 0.0
    """The data's noise, as a share of the field's spread. It is no part of `error`."""

    @staticmethod
    def absent() -> "Verdict":
        return Verdict(
            False,
            "This model has no verdict: it was saved by an older laden, or not learned from data. Fit "
            "it again to get one.",
            math.nan,
            ("unchecked",),
        )

    @property
    def rejects(self) -> bool:
        """Whether the model was checked and failed."""
        return not self.trusted and not math.isnan(self.error)

    def __str__(self) -> str:
        return self.message
