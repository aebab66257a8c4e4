"""The usual ends of a continuous string or beam: what holds them, and what is fastened to them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from laden._checks import choice, unknown_setting
from laden._errors import InputError
from laden.variational._ends import LEARNED, End

HELD = {"free": (), "pinned": (0,), "guided": (1,), "clamped": (0, 1)}
"""The orders of the derivatives that each kind of end holds."""
PARTS = ("spring", "dashpot", "mass")
"""A part's place here is the order of the derivative in time that it resists."""
CONSTANTS = (PARTS, ("rotational spring", "rotational dashpot", "rotational inertia"))
"""Of the parts that act on the end's value, and on its slope."""
_MIRRORED = {"dirichlet": "pinned", "neumann": "guided", "clamped": "clamped"}


@dataclass(frozen=True)
class BoundaryCondition:
    """A spring k, a dashpot c and a mass m put the force -(k u + c u_t + m u_tt) on the end."""

    kind: str
    constants: dict[str, float] = field(default_factory=dict)

    @staticmethod
    def read(value: Any) -> "BoundaryCondition":
        """From a word, or from a mapping with constants and, unless it is free, the `kind`."""
        constants = dict(value) if isinstance(value, Mapping) else {"kind": value}
        kind, known = choice("An end's kind", constants.pop("kind", "free"), HELD), sum(CONSTANTS, ())
        for name, constant in constants.items():
            if name not in known:
                raise unknown_setting(name, known)
            if not isinstance(constant, int | float) or not np.isfinite(constant):
                raise InputError(f"An end's {name} is {constant!r}; set it to a number.")
        return BoundaryCondition(kind, constants)

    @staticmethod
    def of_rule(end: End, bends: bool) -> "BoundaryCondition | None":
        """What a rule is to a string, or to a beam if it `bends`. None if it is none of the usual ends."""
        kind = _MIRRORED.get(end.kind)
        return None if kind is None else BoundaryCondition("free" if kind == "guided" and not bends else kind)

    @property
    def plain(self) -> dict[str, Any]:
        return {"kind": self.kind, **self.constants}

    @property
    def end(self) -> End:
        """The learned end that can stand for it."""
        return End(LEARNED, (0,) * (0 in HELD[self.kind]), learned=True)

    def coefficients(self, order: int) -> np.ndarray:
        """k, c and m for the derivative of this order in space."""
        return np.array([self.constants.get(name, 0.0) for name in CONSTANTS[order]])

    def __str__(self) -> str:
        parts = [f"a {name} of {value:.4g}" for name, value in self.constants.items()]
        return f"{self.kind}, with {' and '.join(parts)}" if parts else self.kind
