"""For noisy data, the series' own trajectories are fitted to the recordings, over growing horizons."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from laden._errors import ConvergenceError
from laden.data._dataset import Dataset
from laden.estimation._assimilation import Assimilation, horizons, most_rows
from laden.estimation._directions import series_forcing
from laden.estimation._least_squares import select, solve
from laden.estimation._linear_fit import LinearFit
from laden.lagrangians._series_plan import Term
from laden.systems._system import DiscreteSystem

_MOST_VALUES = 400_000
_PRICE = 5.0
"""A term must lower χ² by this."""
_CERTAIN = 25.0
"""And damping, or the first change of a start whose trajectories are fitted already, by this."""
_MOST_REPEATS = 4
_SLIGHT = 0.05
"""A step that takes less than this share off the χ² of fitted trajectories is the last."""
_MAIN = 0.01
_WITHIN_NOISE = 1.5
"""The misfit up to which paths are held to leave only noise. The noise's size is itself an estimate."""


def _segments(dataset: Dataset) -> tuple[np.ndarray, np.ndarray | None]:
    """The recordings in equal pieces of about twenty radians, beyond which a fit would meet chaos, and their
    inputs."""
    fields = {k: u for k, u in enumerate(dataset.seen) if u.shape[1:-1] == dataset.mesh.shape}
    usual = int(np.median([len(u) for u in fields.values()]))
    rows = usual // max(round(usual / np.clip(20 / dataset.spectra[0].typical, 200, 1000)), 1)
    rows = min(rows, most_rows(dataset.nodes))
    starts = [(k, t) for k, u in fields.items() for t in range(0, len(u) - rows // 2, rows)]
    starts = starts[:: -(-len(starts) // max(_MOST_VALUES // (rows * dataset.nodes), 2))]

    def padded(parts: Any, **how: Any) -> np.ndarray:
        pieces = (np.asarray(parts[k])[t : t + rows] for k, t in starts)
        return np.array([np.pad(u, [(0, rows - len(u)), *[(0, 0)] * (u.ndim - 1)], **how) for u in pieces])

    masks = padded({k: np.ma.getmaskarray(u) for k, u in fields.items()}, constant_values=True)
    inputs = padded(dataset.seen_inputs, mode="reflect") if dataset.inputs else None
    return np.ma.masked_array(padded(fields, mode="reflect"), masks), inputs


def _is_main(fit: LinearFit, term: Term) -> bool:
    """Whether a term is of low degree and order, and makes a fair share of the residual's kinetic part."""
    columns, j = fit.problem.columns, fit.basis.terms.index(term)
    share = np.linalg.norm(fit.theta[j] * columns[j]) / np.linalg.norm(fit.theta[0] * columns[0])
    return sum(term.powers) <= 4 and sum(fit.basis.library.differences(term)) <= 4 and bool(share > _MAIN)


def assimilation_of(system: DiscreteSystem, dataset: Dataset) -> Assimilation:
    """Of the rows that are not held out, with first states that are still only smoothed."""
    noise = np.maximum(dataset.noise, dataset.noise.max() / 1e3)
    u, inputs = _segments(dataset)
    return Assimilation(
        system, u, replace(dataset.instrument, noise=noise), [part.corner for part in dataset.spectra], inputs
    )


@dataclass(frozen=True, eq=False)
class Paths:
    """A model's own trajectories through noisy recordings: the recordings without their noise."""

    assimilation: Assimilation
    u: np.ndarray
    fits: int = 1
    """How many trajectory fits have led here, each of which had to do as well as the one before."""

    @cached_property
    def misfit(self) -> float:
        """The root mean square of what is left, in units of the noise."""
        fit = self.assimilation
        return float(np.sqrt(fit.cost(fit.states, self.u) / fit.known.sum()))

    @property
    def are_within_noise(self) -> bool:
        return self.misfit <= _WITHIN_NOISE

    @cached_property
    def correlation(self) -> float:
        """How many residuals count as one, from how alike neighbours in time are. It is 1 for white noise."""
        residuals = self.assimilation.residuals(self.u)
        alike = np.clip((residuals[:, 1:] * residuals[:, :-1]).sum() / (residuals**2).sum(), 0, 0.9)
        return float((1 + alike) / (1 - alike))

    @property
    def inflation(self) -> float:
        """The factor on standard errors that were worked out for white noise."""
        return 1.0 if self.assimilation.instrument.colour is None else self.correlation**0.5

    @cached_property
    def excess(self) -> float:
        """The model's own error, as a share of the field.

        Noise is unrelated from sensor to sensor, and white noise from row to row.
        """
        fit = self.assimilation
        axis = 1 if fit.instrument.colour is None else 2
        left, known = (part.swapaxes(0, axis) for part in (fit.residuals(self.u) * fit.noise, fit.known))
        products = (left[1:] * left[:-1])[known[1:] & known[:-1]]
        chance = 3 * np.mean(fit.noise**2) * min(self.misfit, 1) ** 2 * self.inflation
        shared = products.mean() - chance / products.size**0.5 if products.size else 0
        return float(np.sqrt(max(shared, 0) / fit.u.reshape(-1, fit.u.shape[-1]).var(0).mean()))


class TrajectoryFit:
    """Each Gauss–Newton step picks the terms again by their effect on the paths.

    It starts from a weak fit, or from one that `is_distilled` from a formula, of which only changes are
    picked. With the `paths` of that start it needs no growing horizons. `damped` None leaves damping to the
    data.
    """

    def __init__(
        self,
        system: DiscreteSystem,
        dataset: Dataset,
        start: LinearFit,
        is_distilled: bool,
        paths: Paths | None,
        damped: bool | None,
        weight_decay: float = 0.0,
    ) -> None:
        self._start, self._damped, self._earlier = system, damped, paths
        used = [start.basis.terms[j] for j in np.flatnonzero(start.theta)]
        offered = start.basis.library.terms(70 if dataset.noise_share > 2e-3 else 130)
        terms = list(dict.fromkeys([*offered, *used]))
        self._basis, self._tiles, self._band = (
            replace(start.basis, terms=terms),
            start.problem.tiles,
            start.problem.band,
        )
        self.assimilation = copy.copy(paths.assimilation) if paths else assimilation_of(system, dataset)
        rows = self.assimilation.u.shape[1]
        self._ladder = [rows] if paths else horizons(rows, dataset.spectra[0].typical)
        self._theta = np.zeros(len(terms) + 1)
        self._theta[[*map(terms.index, used), -1]] = [*start.theta[start.theta != 0], start.balance.decay]
        self._origin = self._theta * (np.arange(len(self._theta)) < (len(terms) if is_distilled else 1))
        self._kept = list(range(1, len(start.basis.library.leading)))
        if is_distilled:  # what the formula has fixed, the data may move
            self._kept += [terms.index(term) for term in used[len(self._kept) + 1 :] if _is_main(start, term)]
        self._root, self._size = np.zeros((len(self._theta), 0)), np.abs(start.theta).max()
        self._size /= np.sqrt(1 + weight_decay * self.assimilation.known.sum() / dataset.noise_share**2)
        self._rung, self._repeats, self._path = 0, 0, paths.u if paths else None

    def _system(self, theta: np.ndarray) -> DiscreteSystem:
        system = self._start
        return replace(
            system,
            lagrangian=self._basis.finished(theta[:-1]),
            balance=replace(system.balance, decay=float(theta[-1])),
        )

    def _uncertain(self) -> DiscreteSystem:
        system, used = self._system(self._theta), np.flatnonzero(self._theta[:-1])
        walls = len(system.lagrangian.get_parameter("coefficients")) - len(used)
        root = np.vstack([self._root[used], np.zeros((walls, self._root.shape[1])), self._root[-1:]])
        return replace(system, uncertainty=root if root.size else None)

    def _posed(self, problem: np.ndarray, first: np.ndarray) -> np.ndarray:
        """The linearised problem in the coefficients less `first`, in units of what it leaves of the noise.

        The first term fixes the scale. The others have a weak prior: none is larger than the whole action.
        """
        count, known = len(self._theta), self.assimilation.known[:, : self._ladder[self._rung]].sum()
        left = problem @ np.append(solve(problem, range(1, count))[0], -1)
        posed = np.column_stack([problem[:, :-1], problem[:, -1] + problem[:, :-1] @ (self._theta - first)])
        posed = np.vstack(
            [posed / max(float(left @ left) / known, 0.25) ** 0.5, np.eye(count - 1, count + 1) / self._size]
        )
        posed[:, 0] = 0
        posed[:, count - 1] *= self._damped is not False
        return posed

    def _gains(self, problem: np.ndarray, earlier: Paths) -> bool:
        """Whether a change beats chance, and would leave only noise or at most half of the misfit."""
        left = problem @ np.append(solve(problem, range(1, len(self._theta)))[0], -1)
        if left @ left > max(_WITHIN_NOISE, earlier.misfit / 2) ** 2 * self.assimilation.known.sum():
            return False
        costs = np.append(self._basis.costs, 2)
        return bool(select(self._posed(problem, self._theta), costs, 3, _CERTAIN * earlier.correlation))

    def _target(self, problem: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients that the linearised problem asks for, and their covariance's root."""
        count, first = len(self._theta), self._origin
        posed, costs, kept = self._posed(problem, first), np.append(self._basis.costs, 2), self._kept
        chosen = select(posed, costs, 100, _PRICE, kept + [count - 1] * bool(self._damped))
        if count - 1 in chosen and not self._damped:
            theta, root = solve(posed, chosen)
            if theta[-1] < _CERTAIN**0.5 * np.linalg.norm(root[-1]):
                posed[:, count - 1] = 0
                chosen = select(posed, costs, 100, _PRICE, kept)
        expand = np.column_stack([np.eye(count - 1, count), first[:-1]])
        theta, root = self._basis.stable(posed, chosen, self._tiles, self._band, expand)
        return theta + first, root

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
        if self._earlier and not self._repeats and not self._gains(linear.problem, self._earlier):
            raise ConvergenceError("no further term brings its trajectories closer to the recordings")
        target, self._root = self._target(linear.problem)
        change, ahead = target - self._theta, self._ladder[min(self._rung + 1, len(self._ladder) - 1)]
        slack = _PRICE * np.count_nonzero(self._theta) * max(before / known, 1)
        share, self._path = fit.descend(
            linear, change, lambda share: self._system(self._theta + share * change), path, ahead, slack
        )
        self._theta = target if share == 1 else self._theta + share * change
        after = fit.cost(fit.states, self._path[:, :rows])
        expected = np.sum((linear.problem @ np.append(change, -1)) ** 2)
        self._repeats += 1
        if self._path.shape[1] == len(fit.u[0]):
            fit.calibrate(self._path)
        settled = after - expected < (10 + 1e-4 * after if rows == self._ladder[-1] else 0.05 * after)
        settled |= self._earlier is not None and after > (1 - _SLIGHT) * before
        if self._path.shape[1] < ahead or np.ptp(self._path) > 3 * np.ptp(fit.u):
            if self._repeats > _MOST_REPEATS:
                raise ConvergenceError(f"its trajectories blow up beyond {rows} rows")
        elif settled or not share or self._repeats >= _MOST_REPEATS:
            self._rung, self._repeats = self._rung + 1, 0

    def run(self) -> tuple[DiscreteSystem, Paths]:
        """The series with its uncertainty. Raises `ConvergenceError` if it is lost, or gains nothing."""
        while self._rung < len(self._ladder):
            self._advance()
        assert self._path is not None
        paths = Paths(self.assimilation, self._path, self._earlier.fits + 1 if self._earlier else 1)
        self._root = self._root * paths.inflation
        return self._uncertain(), paths
