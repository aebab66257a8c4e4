"""Why a model falls short, and what it takes to say so."""

from dataclasses import dataclass, field

from laden.formula._equation import ShortEquation

ACCOUNTS = 3.0
"""A refit wins if it divides the error by this. It has then taken nine tenths of the squared error away."""
CLOSE = 4e-4
"""A misfit that adds up to a trusted error only over dozens of periods."""


@dataclass(frozen=True)
class Cause:
    name: str
    """One of `CAUSES`."""
    message: str
    doubt: str = ""
    """Why the formula cannot be relied on either, if so."""
    equation: ShortEquation | None = field(default=None, compare=False)
    """The data's equation, if only the refit could find it."""


def accounts_for(refitted: float, error: float) -> bool:
    """An error above 1 says no more than that nothing is predicted."""
    return ACCOUNTS * refitted < min(error, 1.0)
