"""The rule at one end of a row: which nodes are given, and what a wide cell finds beyond the last one.

Ghost nodes are used, not the action's natural boundary condition, because that changes with L_d's gauge.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from laden._checks import choice
from laden._errors import InputError

AUTO = "auto"
_SYNONYMS = {"fixed": "dirichlet", "free": "neumann"}


@dataclass(frozen=True)
class End:
    """With `degree` 0 the row is mirrored. Otherwise it is continued by the polynomial of that degree
    through its last nodes whose derivatives of the orders in `vanishing` are zero at the end."""

    kind: str
    vanishing: tuple[int, ...] = ()
    degree: int = 0

    @property
    def staggered(self) -> bool:
        """Whether the wall stands half a step beyond the last node."""
        return self.kind.endswith("staggered")

    @property
    def parity(self) -> int:
        """That of the mirror image which suits this end best."""
        return 1 if self.kind.startswith("neumann") else -1

    def held(self, width: int) -> int:
        """The number of nodes whose values are given instead of solved for."""
        return {"dirichlet": 1, "clamped": 1, "open": width}.get(self.kind, 0)

    def ghosts(self, count: int) -> np.ndarray:
        """Weights (count, nodes) on the nodes from this end inwards, for the ghosts from it outwards."""
        return _ghosts(self, count)


@cache
def _ghosts(end: End, count: int) -> np.ndarray:
    if end.degree:
        powers = np.setdiff1d(np.arange(end.degree + 1), end.vanishing)
        inside, outside = (x[:, None] ** powers for x in (np.arange(len(powers)), -1.0 - np.arange(count)))
        return np.linalg.solve(inside.T, outside.T).T
    if end.staggered:
        return end.parity * np.eye(count)
    weights = np.eye(count, count + 1, 1)
    return 2 * np.eye(1, count + 1) - weights if end.kind == "dirichlet" else weights


RULES = {
    "periodic": (End("periodic"),),
    "dirichlet": (End("dirichlet"), End("dirichlet", (), 3), End("dirichlet", (), 5)),
    "neumann": (End("neumann"), End("neumann", (1,), 4)),
    "neumann_staggered": (End("neumann_staggered"),),
    "dirichlet_staggered": (End("dirichlet_staggered"),),
    "clamped": (End("clamped", (1,), 3), End("clamped", (1,), 4), End("clamped", (1,), 5), End("clamped")),
    "open": (End("open"),),
}
"""For each kind of end, the rules that a fit chooses from, the usual one first. A free end has no slope,
a clamped one neither slope nor motion. An open end has no rule: the row is a window."""
BOUNDARIES = tuple(RULES)


def read_boundary(setting: Any, dimensions: int, auto: bool = False) -> tuple[tuple[str, str], ...]:
    """The kinds (left, right) for each axis, from a word, a pair, or in a plane one of those per axis."""

    def pair(part: Any) -> tuple[Any, Any]:
        if isinstance(part, str) or not hasattr(part, "__len__"):
            return part, part
        if len(part) != 2:
            raise InputError(f"data.boundary is {setting!r}; give one kind of end, or a pair of them.")
        return (part["x"], part["y"]) if hasattr(part, "keys") and set(part) == {"x", "y"} else tuple(part)

    def kind(word: Any) -> str:
        word = choice("data.boundary", word, [*BOUNDARIES, *_SYNONYMS, *[AUTO] * auto])
        return _SYNONYMS.get(word, word)

    kinds = tuple((kind(a), kind(b)) for a, b in map(pair, pair(setting) if dimensions > 1 else [setting]))
    if any(ends.count("periodic") == 1 for ends in kinds):
        raise InputError(f"data.boundary is {setting!r}, but one end cannot be periodic alone; make both so.")
    return kinds
