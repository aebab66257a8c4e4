"""What a regression needs of its equations, wherever in the record they come from."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from laden.equation._term import Model, Term
from laden.solvers.galerkin._domain import Domain

SOLVER_ERROR = 1e-6
"""A misfit below this is a solver's own error, which no term should be added to explain."""


class Rows(Protocol):
    """A model's equation on samples of the data. Along the data it is linear in the coefficients.

    Attributes:
        domain: The ends that the equations include, or None if they hold inner nodes alone.
        profiles: The functions (count, *space) by which a coefficient may vary. Profile 0 is the constant.
        is_clean: Whether the data has no noise, so that whatever a model leaves is a systematic error.
    """

    domain: Domain | None
    profiles: np.ndarray
    is_clean: bool

    def __call__(self, model: Model, terms: Sequence[Term]) -> np.ndarray:
        """Return [A y] as (samples, tests, columns), in which A·change ≈ y for these terms' coefficients.

        The target y is minus the model's residual. All columns are relative to the left side, and the samples
        come in the order of time. A term that is not finite on the data has a column of zeros.
        """


def profile_means(left_side_by_profile: np.ndarray) -> np.ndarray:
    """Return the constant to subtract from each profile. It is zero for the constant profile.

    A mass that varies in space could cancel the left side, and so shrink the residual without solving the
    equation. It cannot once the kinetic term times each shifted profile is orthogonal to the left side.

    Args:
        left_side_by_profile: The kinetic term times each profile, as (profiles, samples, tests). The first is
            the left side itself, and has the norm 1.
    """
    overlaps = np.tensordot(left_side_by_profile, left_side_by_profile[0], 2)
    is_varying = np.arange(len(left_side_by_profile)) > 0
    return overlaps * is_varying
