"""The callback that follows a branch of solutions."""

from collections.abc import Sequence

import numpy as np

from laden._checks import checked_choice, checked_integer, checked_real
from laden._limits import MOST_BRANCH_POINTS
from laden.analysis._amplitudes import covered_amplitude
from laden.analysis._branch import WAVE, Branch, branch_in_amplitude
from laden.analysis._localised_branch import KINDS, checked_bounds, localised_branch
from laden.analysis._solitons import SolitonRequest
from laden.data._dataset import Dataset
from laden.evaluation._base import Evaluation
from laden.simulators._discrete import DiscreteSystem
from laden.theory._theory import Theory

# A default branch spans this factor in amplitude: from a nearly linear wave to the largest in the data.
_BRANCH_SPAN = 20

# A branch needs its two ends and at least one wave between them.
_LEAST_BRANCH_POINTS = 3


class WaveBranch(Evaluation):
    """Follows a branch of solutions, with their stability and folds.

    By default these are the travelling waves of one mode, through their amplitudes.

    Args:
        mode: The number of the wave's periods on the row.
        amplitudes: The least and the greatest amplitude. By default the branch spans those that the data
            covers.
        points: The number of waves to aim for along the branch.
        kind: "wave", or "soliton", "kink" or "breather".
        frequencies: The bounds of a branch of another kind, as for `Theory.branch`.
        speeds: The same, for a branch in speed.
        heights: The same, for a branch in height.
        background: The background of solitons.
    """

    def __init__(
        self,
        mode: int = 1,
        amplitudes: Sequence[float] | None = None,
        points: int = 30,
        kind: str = WAVE,
        frequencies: Sequence[float] | None = None,
        speeds: Sequence[float] | None = None,
        heights: Sequence[float] | None = None,
        background: float = 0.0,
    ) -> None:
        self._kind = checked_choice("callbacks.branch.kind", kind, (WAVE, *KINDS))
        self._bounds = {"frequencies": frequencies, "speeds": speeds, "heights": heights}
        if self._kind != WAVE:
            checked_bounds(self._kind, self._bounds)
        self._background = checked_real("callbacks.branch.background", background)
        self._mode = checked_integer("callbacks.branch.mode", mode)
        self._amplitudes = list(amplitudes) if amplitudes else None
        self._points = checked_integer(
            "callbacks.branch.points", points, _LEAST_BRANCH_POINTS, MOST_BRANCH_POINTS
        )

    def _measure(self, theory: Theory, dataset: Dataset, seed: int) -> None:
        findings = self.findings
        system = theory._system
        if self._skip_if_not_uniform(system, "A travelling wave"):
            return

        branch = self._branch(system)
        findings.documents["branch"] = branch.as_dict()
        findings.messages.append(" ".join(repr(branch).splitlines()))
        findings.arrays |= branch._arrays
        findings.metrics |= {
            "branch/waves": len(branch.waves),
            "branch/unstable_share": float(np.mean(branch.growth > 0)),
            "branch/max_growth": branch.growth.max(),
            "branch/folds": sum(event.kind == "fold" for event in branch.events),
        }

    def _branch(self, system: DiscreteSystem) -> Branch:
        if self._kind != WAVE:
            request = SolitonRequest(background=self._background)
            return localised_branch(system, self._kind, self._bounds, request, self._points)

        amplitudes = self._amplitudes or (covered_amplitude(system) / _BRANCH_SPAN, covered_amplitude(system))

        # The waves travel to the right (1), on the first branch of the dispersion relation (0).
        linear_mode = (self._mode, 1, 0)
        ring_periods = None  # their stability is that on an endless line
        return branch_in_amplitude(system, linear_mode, amplitudes, self._points, ring_periods)
