"""For noisy data, the series' own trajectories are fitted to the recordings, over growing horizons."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import torch

from laden._errors import ConvergenceError
from laden.data._dataset import Dataset
from laden.estimation._assimilation import Assimilation, horizons, series_forcing
from laden.estimation._least_squares import select, solve
from laden.estimation._linear_fit import LinearFit
from laden.systems._system import DiscreteSystem
from laden.training._choice import Choice
from laden.training._settings import SeriesSettings

_MOST_VALUES = 400_000
_PRICE = 5.0
"""A term must lower χ² by this."""
_CERTAIN = 25.0
"""And damping by this."""
_HELD_OUT = 1 / 6
_MOST_REPEATS = 4


def _segments(dataset: Dataset) -> np.ndarray:
    """The recordings in equal pieces of about twenty radians, beyond which a fit would meet chaos."""
    fields = [u for u in dataset.recordings if u.shape[1] == dataset.mesh.points]
    usual = int(np.median([len(u) for u in fields]))
    rows = usual // max(round(usual / np.clip(20 / dataset.spectra[0].typical, 200, 1000)), 1)
    pieces = [u[t : t + rows] for u in fields for t in range(0, len(u) - rows // 2, rows)]
    pieces = pieces[:: -(-len(pieces) // max(_MOST_VALUES // pieces[0].size, 2))]

    def padded(u: np.ndarray, **how: Any) -> np.ndarray:
        return np.pad(u, ((0, rows - len(u)), (0, 0), (0, 0)), **how)

    masks = [padded(np.ma.getmaskarray(u), constant_values=True) for u in pieces]
    return np.ma.masked_array([padded(np.asarray(u), mode="reflect") for u in pieces], masks)


class TrajectoryFit:
    """Each `advance` is one Gauss–Newton step, and picks the terms again by their effect on the paths.

    A start that was `distilled` from a formula is kept, and only its changes are picked.
    The last sixth of the rows stays unseen until the last horizon. `unexplained` is the share of the field
    that its prediction then misses beyond the noise.
    """

    def __init__(
        self, choice: Choice, dataset: Dataset, settings: SeriesSettings, distilled: LinearFit | None
    ) -> None:
        start, self._choice, self._damped = distilled or choice.fit, choice, settings.damped
        used = [start.basis.terms[j] for j in np.flatnonzero(start.theta)]
        terms = list(
            dict.fromkeys([*start.basis.library.terms(70 if dataset.noise_share > 2e-3 else 130), *used])
        )
        self._basis = replace(start.basis, terms=terms)
        self.assimilation = Assimilation(
            choice.system,
            _segments(dataset),
            np.maximum(dataset.noise, dataset.noise.max() / 1e3),
            [part.corner for part in dataset.spectra],
        )
        rows = self.assimilation.u.shape[1]
        self._seen = rows - max(int(_HELD_OUT * rows), 1)
        self._ladder = [*horizons(self._seen, dataset.spectra[0].typical), rows]
        self._theta = np.zeros(len(terms) + 1)
        self._theta[[*map(terms.index, used), -1]] = [*start.theta[start.theta != 0], start.balance.decay]
        self._origin = self._theta * (np.arange(len(self._theta)) < (len(terms) if distilled else 1))
        rough = [
            choice.fit.basis.terms[j] for j in choice.fit.chosen if distilled and j < len(choice.fit.theta)
        ]
        self._kept = [
            *range(1, len(start.basis.library.leading)),
            *(terms.index(term) for term in rough if term in terms and sum(term.powers) <= 4),
        ]
        self._tiles, self._band = start.problem.tiles, start.problem.band
        self._root, self._size = np.zeros((len(self._theta), 0)), np.abs(start.theta).max()
        self._rung, self._repeats, self.unexplained, self.misfit, self.failure = 0, 0, np.inf, np.inf, ""
        self._path: np.ndarray | None = None

    @property
    def done(self) -> bool:
        return self._rung == len(self._ladder) or bool(self.failure)

    def _system(self, theta: np.ndarray) -> DiscreteSystem:
        system = self._choice.system
        return replace(
            system,
            lagrangian=self._basis.finished(theta[:-1]),
            balance=replace(system.balance, decay=float(theta[-1])),
        )

    @property
    def system(self) -> DiscreteSystem:
        system, used = self._system(self._theta), np.flatnonzero(self._theta[:-1])
        walls = len(system.lagrangian.get_parameter("coefficients")) - len(used)
        root = np.vstack([self._root[used], np.zeros((walls, self._root.shape[1])), self._root[-1:]])
        return replace(system, uncertainty=root if root.size else None)

    def _target(self, problem: np.ndarray, variance: float) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients that the linearised problem asks for, and their covariance's root.

        The first term fixes the scale. The others have a weak prior: none is larger than the whole action.
        """
        count, first = len(self._theta), self._origin
        posed = (
            np.column_stack([problem[:, :-1], problem[:, -1] + problem[:, :-1] @ (self._theta - first)])
            / variance**0.5
        )
        posed = np.vstack([posed, np.eye(count - 1, count + 1) / self._size])
        posed[:, 0] = 0
        posed[:, count - 1] *= self._damped is not False
        costs, kept = np.append(self._basis.costs, 2), self._kept
        chosen = select(posed, costs, 100, _PRICE, kept + [count - 1] * bool(self._damped))
        if count - 1 in chosen and not self._damped:
            theta, root = solve(posed, chosen)
            if theta[-1] < _CERTAIN**0.5 * np.linalg.norm(root[-1]):
                posed[:, count - 1] = 0
                chosen = select(posed, costs, 100, _PRICE, kept)
        expand = np.column_stack([np.eye(count - 1, count), first[:-1]])
        theta, root = self._basis.stable(posed, chosen, self._tiles, self._band, expand)
        return theta + first, root

    def advance(self) -> None:
        try:
            self._advance()
        except ConvergenceError as error:
            self.failure = (
                f"The trajectory fit did not converge at a horizon of {self._ladder[self._rung]} rows: "
                f"{error}"
            )

    def _advance(self) -> None:
        fit, rows, system = self.assimilation, self._ladder[self._rung], self._system(self._theta)
        path = fit.run(system, fit.states, rows) if self._path is None else self._path[:, :rows]
        known = fit.known[:, :rows].sum()
        linear = fit.linearised(
            system,
            path,
            series_forcing(
                system,
                self._basis.series(
                    None,
                    float(system.lagrangian.get_buffer("reach")),
                    int(system.lagrangian.get_buffer("plain")),
                ),
            ),
            len(self._theta),
        )
        before = fit.cost(fit.states, path)
        left = linear.problem @ np.append(solve(linear.problem, range(1, len(self._theta)))[0], -1)
        target, self._root = self._target(linear.problem, max(float(left @ left) / known, 0.25))
        change, ahead = target - self._theta, self._ladder[min(self._rung + 1, len(self._ladder) - 1)]
        slack = _PRICE * np.count_nonzero(self._theta) * max(before / known, 1)
        share, self._path = fit.descend(
            linear, change, lambda share: self._system(self._theta + share * change), path, ahead, slack
        )
        self._theta = target if share == 1 else self._theta + share * change
        after = fit.cost(fit.states, self._path[:, :rows])
        expected = np.sum((linear.problem @ np.append(change, -1)) ** 2)
        self.misfit, self._repeats = float(np.sqrt(after / known)), self._repeats + 1
        settled = after - expected < (10 + 1e-4 * after if rows >= self._seen else 0.05 * after)
        if self._path.shape[1] < ahead or np.ptp(self._path) > 3 * np.ptp(fit.u):
            if self._repeats > 2 * _MOST_REPEATS:
                raise ConvergenceError("its trajectories blow up beyond that.")
        elif settled or not share or self._repeats >= _MOST_REPEATS:
            if rows == self._seen:
                self.unexplained = self._excess(self._path)
            self._rung, self._repeats = self._rung + 1, 0

    def _excess(self, path: np.ndarray) -> float:
        """White noise is unrelated between neighbours, so what residuals share is the model's error."""
        residuals = (self.assimilation.residuals(path) * self.assimilation.noise)[:, self._seen - 1 :]
        products = (residuals[:, 1:] * residuals[:, :-1])[self.assimilation.known[:, self._seen :]]
        shared = (
            products.mean() - 3 * np.mean(self.assimilation.noise**2) / products.size**0.5
            if products.size
            else 0
        )
        return float(np.sqrt(max(shared, 0) / self.assimilation.u.var((0, 1, 2)).mean()))

    @cached_property
    def trajectories(self) -> np.ndarray:
        """The recordings without their noise."""
        return (
            self.assimilation.run(self.system, self.assimilation.states, self.assimilation.u.shape[1])
            if self._path is None
            else self._path
        )

    def state(self) -> dict[str, Any]:
        arrays = {"theta": self._theta, "root": self._root, "states": self.assimilation.states}
        plain = {
            "rung": self._rung,
            "repeats": self._repeats,
            "unexplained": self.unexplained,
            "misfit": self.misfit,
            "failure": self.failure,
        }
        return plain | {name: torch.tensor(array) for name, array in arrays.items()}

    def restore(self, state: dict[str, Any]) -> None:
        self._theta, self._root, self.assimilation.states = (
            state[name].numpy() for name in ("theta", "root", "states")
        )
        self._rung, self._repeats, self._path = state["rung"], state["repeats"], None
        self.unexplained, self.misfit, self.failure = state["unexplained"], state["misfit"], state["failure"]
