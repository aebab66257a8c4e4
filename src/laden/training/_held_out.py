"""Errors of predictions of rows that a fit has not seen."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from laden.data._dataset import Dataset
from laden.systems._system import DiscreteSystem

_MOST_ROWS = 60
_MOST_NODES = 3000
"""Per row, over all the trajectories of a quick comparison."""


def predictions(
    system: DiscreteSystem, trajectories: Sequence[np.ndarray]
) -> tuple[list[np.ndarray], list[str]]:
    """Each trajectory predicted from its first two rows, cut short where a step fails, and the failures."""
    groups = defaultdict(list)
    for k, u in enumerate(trajectories):
        groups[u.shape].append(k)
    found, failures = {}, []
    for members in groups.values():
        together = system.follow(np.stack([np.asarray(trajectories[k]) for k in members]))
        for k, u in zip(members, together.u, strict=True):
            alone = (
                together
                if together.converged or len(members) == 1
                else system.follow(np.asarray(trajectories[k])[None])
            )
            found[k] = u if alone is together else alone.u[0]
            if not alone.converged:
                failures.append(f"at time step {alone.failed_step} {alone.cause}")
    return [found[k] for k in range(len(trajectories))], failures


class HeldOut:
    """The first `rows` rows of some trajectories.

    Noisy ones are smoothed, and lose the rows where that is poor.
    """

    def __init__(
        self, dataset: Dataset, trajectories: Sequence[np.ndarray] | None = None, rows: int = _MOST_ROWS
    ) -> None:
        trajectories = dataset.validation if trajectories is None else trajectories
        nodes = trajectories[0][0].size
        rows = (
            max(min(rows, 40 * rows * _MOST_NODES // 60 // nodes), 8) if dataset.mesh.dimensions > 1 else rows
        )
        self.fields, self._known = [], []
        for u in trajectories[: max(_MOST_NODES // nodes, 1)]:
            steady = dataset.steadied(u[: 2 * rows])
            skip = 0 if np.shares_memory(steady, u) else min(len(steady) // 4, 10)
            self.fields.append(steady[skip : skip + rows])
            self._known.append(~np.ma.getmaskarray(u)[skip : skip + rows])
        self.steps = max(map(len, self.fields)) - 1
        self._variance = np.mean(
            [np.asarray(u).reshape(-1, u.shape[-1]).var(0).mean() for u in dataset.recordings[:8]]
        )

    def error(self, system: DiscreteSystem) -> float:
        """The root mean square, relative to the data's spread; infinite if a step fails."""
        found, failures = predictions(system, self.fields)
        if failures:
            return np.inf
        parts = zip(found, self.fields, self._known, strict=True)
        squares, count = np.sum(
            [(np.sum(known * (u - truth) ** 2), known.sum()) for u, truth, known in parts], 0
        )
        return float(np.sqrt(squares / count / self._variance))
