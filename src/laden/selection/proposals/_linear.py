"""The proposal of a series with only the terms of a linear equation."""

from dataclasses import replace

from laden.selection._policy import HOPELESS_MISFIT
from laden.selection._ranking import LawBranch
from laden.selection._score import SOUND


def linear_terms(branch: LawBranch) -> None:
    """Enter the closest fit again with only linear terms, if it is unstable or cannot be run.

    Its nonlinear terms may have bent to imitate something that its cell cannot hold.
    """
    closest = branch.closest_fit
    if branch.score_of(closest).status == SOUND or closest.is_linear:
        return
    # A fit in a medium is dear, and no choice of terms mends a hopeless one.
    if not closest.in_medium or closest.misfit < HOPELESS_MISFIT:
        branch.enter_series(replace(closest.form, linear=True))
