"""Fit a model's own trajectories to noisy recordings on a line, by Gauss–Newton.

The unknowns are each recording's first two rows, as smooth modes with the recording's spectrum for a prior,
and any changes of L_d. A missing value is only a missing term of the sum of squares.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from laden._errors import ConvergenceError
from laden.data._instrument import Instrument
from laden.data._noise import smoothed
from laden.estimation._directions import Forcing, moved, uncertain_forcing
from laden.systems._system import DiscreteSystem
from laden.variational._row_matrices import RowMatrices
from laden.variational._tangent import Tangent

_MOST_MODES = 400
_WILD = 6.0
_CALIBRATIONS = 2


class Linearised(NamedTuple):
    """The problem in the changes of L_d alone, with the first states eliminated by a Schur complement."""

    problem: np.ndarray
    """[A y], in units of the noise."""
    response: np.ndarray
    """(k, states, directions + 1): the best change of the states is response @ (-change of L_d, 1)."""
    roots: np.ndarray
    """(k, states, states): roots of the states' covariance for a fixed L_d."""


def _shapes(system: DiscreteSystem) -> np.ndarray:
    """(free nodes, modes): smooth functions that suit the ends, the longest first."""
    axis = system.mesh.axes[0]
    if system.mesh.has_learned_ends:
        first = slice(None, None, system.components)
        return RowMatrices(
            *(matrix[first, first] for matrix in RowMatrices.of(system.scheme, system.rest))
        ).modes()
    phases = np.outer(axis.x[axis.free(system.cell.width)], axis.wavenumbers)
    shapes = np.sin(phases) if axis.ends[0].parity < 0 else np.cos(phases)
    if axis.periodic:
        shapes = np.delete(np.stack([np.cos(phases), shapes], -1).reshape(len(phases), -1), 1, 1)
    return shapes[:, : len(shapes)]


class Assimilation:
    """`u` is (k, T, X, d), masked where values are missing. `states` are in units of their prior.

    A held node follows the smoothed recording, or keeps its mean if it moves less than the noise. `inputs`
    (k, T or more, m) drive the model.
    """

    def __init__(
        self,
        system: DiscreteSystem,
        u: np.ndarray,
        instrument: Instrument,
        corners: Sequence[float],
        inputs: np.ndarray | None = None,
    ) -> None:
        self._recorded, self.known, self.instrument = np.asarray(u), ~np.ma.getmaskarray(u), instrument
        self.u, self.noise = self._recorded, instrument.noise * instrument.sizes
        self.inputs = inputs
        axis, self._free = system.mesh.axes[0], system.mesh.free(system.cell.width)
        smooth = np.stack([smoothed(part, corners, [axis.closed]) for part in self.u])
        resting = smooth.std(1, keepdims=True) < self.noise
        self._given = np.where(resting, self.u.mean(1, keepdims=True), smooth)
        free = axis.free(system.cell.width)
        walls = [wall for wall, held in ((0, free.start), (-1, axis.points - free.stop)) if held]
        ramp = (axis.x - axis.x.mean())[:, None] / axis.length * axis.jump
        self._base = np.broadcast_to(
            self.u.mean((1, 2), keepdims=True)[:, 0] * axis.periodic + ramp, self.u[:, 0].shape
        )
        if walls:
            self._base = np.linspace(
                self._given[:, 0, walls[0]], self._given[:, 0, walls[-1]], axis.points, axis=1
            )
        self._modes = self._priors(np.linalg.qr(_shapes(system)[:, :_MOST_MODES])[0])
        self._pace = min(2.0, 2 * corners[0])
        first = (
            (smooth[:, :2] - self._base[:, None])[self._free].reshape(len(u), 2, -1)
            @ self._modes
            / (self._modes**2).sum(0)
        )
        self.states = np.concatenate([first.mean(1), (first[:, 1] - first[:, 0]) / self._pace], 1)

    def _priors(self, shapes: np.ndarray) -> np.ndarray:
        """(free nodes · d, K): the modes to just beyond the last that shows, at their sizes in the data."""
        rows, d = (self.u - self._base[:, None])[self._free][self.known.any((2, 3))], self.u.shape[-1]
        noise = self.instrument.noise[:, None] * np.sqrt(np.mean(self.instrument.sizes**2))
        power = (np.tensordot(rows, shapes, (1, 0)) ** 2).mean(0) / noise**2
        power, doubt = (
            power - min(float(np.median(power[:, len(power[0]) * 3 // 4 :])), 1.2),
            2 / len(self.u[0]) ** 0.5,
        )
        power = np.maximum(power, np.roll(power, 1, 1))
        shown = (power > 5 * (2 / len(rows)) ** 0.5 + 0.05).any(0)
        shown &= np.convolve(shown, np.ones(9), "full")[4 : 4 + len(shown)] >= min(3, shown.sum())
        count = min(int(1.25 * np.flatnonzero(np.append(True, shown))[-1]) + 6, shapes.shape[1])
        sizes = noise * np.sqrt(np.maximum(2 * power[:, :count], doubt / 2))
        return np.einsum("xk,ck,cd->xcdk", shapes[:, :count], sizes, np.eye(d)).reshape(len(shapes) * d, -1)

    def start(self) -> tuple[np.ndarray, np.ndarray]:
        """The matrices (free nodes · d, states) from a state to its two rows."""
        change = self._pace / 2 * self._modes
        return np.hstack([self._modes, -change]), np.hstack([self._modes, change])

    def run(
        self, system: DiscreteSystem, states: np.ndarray, rows: int, least: int | None = None
    ) -> np.ndarray:
        """So many rows or, if a step fails, at `least` so many."""
        given = self._given[:, np.minimum(np.arange(max(rows, 2)), len(self.u[0]) - 1)]
        first = given[:, :2].copy()
        for row, matrix in zip(first.swapaxes(0, 1), self.start(), strict=True):
            row[self._free] = self._base[self._free] + (states @ matrix.T).reshape(row[self._free].shape)
        solution = (
            system.driven(self.inputs)
            .stepper(first[:, 0])
            .propagate(first[:, 0], first[:, 1], rows - 1, given)
        )
        return solution.u if solution.u.shape[1] >= (least or rows) else solution.require()

    def residuals(self, trajectories: np.ndarray) -> np.ndarray:
        """In units of the noise, and zero where a value is missing."""
        rows = trajectories.shape[1]
        return (self.u[:, :rows] - trajectories) / self.noise * self.known[:, :rows]

    def calibrate(self, trajectories: np.ndarray) -> None:
        """Take the sensors' gains and zeros out of `u`, as these whole trajectories show them."""
        parts = (part.reshape(-1, *part.shape[2:]) for part in (self._recorded, trajectories, self.known))
        self.instrument = self.instrument.calibrated(*parts)
        self.u = self.instrument.corrected(self._recorded)

    def cost(self, states: np.ndarray, trajectories: np.ndarray) -> float:
        return float((self.residuals(trajectories) ** 2).sum() + (states**2).sum())

    def changes(
        self, system: DiscreteSystem, u: np.ndarray, start: Sequence[np.ndarray], forcing: Forcing | None
    ) -> Iterator[np.ndarray]:
        """Row by row, u's changes (k, free nodes · d, directions) from those of its `start` and of L_d."""
        stepper, forces = system.stepper(u[:, 0]), forcing(u) if forcing else None
        tangent = Tangent(
            stepper,
            stepper.scheme.interval(u[:, 0], u[:, 1], keep=True),
            *(s.reshape(-1, s.shape[-1]) for s in start),
        )
        yield from start
        for t in range(1, u.shape[1] - 1):
            step = tangent.stepping(stepper.scheme.interval(u[:, t], u[:, t + 1], keep=True))
            yield step(next(forces) if forces else None).reshape(start[0].shape)

    def deviations(self, system: DiscreteSystem, u: np.ndarray) -> np.ndarray:
        """(directions, k, T, X, d): how trajectories from one start move along the `uncertainty`.

        `system` holds the inputs that drove them, if any did.
        """
        assert system.uncertainty is not None
        count = system.uncertainty.shape[1]
        start, found = np.zeros((len(u), len(self._modes), count)), np.zeros((count, *u.shape))
        for t, row in enumerate(self.changes(system, u, [start, start], uncertain_forcing(system))):
            found[:, :, t][self._free] = np.moveaxis(row, -1, 0).reshape(count, len(u), -1, u.shape[-1])
        return found

    def linearised(
        self, system: DiscreteSystem, u: np.ndarray, forcing: Forcing | None = None, directions: int = 0
    ) -> Linearised:
        """About the trajectories u of the present states."""
        k, count = self.states.shape
        residuals = self.residuals(u)
        weights = self.known[:, : u.shape[1]] & (np.abs(residuals) < _WILD * max(residuals.std(), 1))
        residuals, weights = (
            part[self._free].reshape(k, u.shape[1], -1, 1)
            for part in (residuals * weights, weights / self.noise)
        )
        start = [np.tile(np.pad(matrix, ((0, 0), (0, directions))), (k, 1, 1)) for matrix in self.start()]
        gram = np.zeros((k, count + directions + 1, count + directions + 1))
        block = np.zeros((k, 8, start[0].shape[1], len(gram[0])))
        for t, change in enumerate(self.changes(system, u, start, forcing)):
            np.multiply(change, weights[:, t], out=block[:, t % 8, :, :-1])
            block[:, t % 8, :, -1:] = residuals[:, t]
            if t % 8 == 7 or t == u.shape[1] - 1:
                for total, part in zip(gram, block[:, : t % 8 + 1].reshape(k, -1, len(gram[0])), strict=True):
                    total += part.T @ part
        gram[:, :count, -1] -= self.states
        gram[:, -1, -1] += (self.states**2).sum(1)
        try:
            roots = np.linalg.inv(
                np.linalg.cholesky(gram[:, :count, :count] * (1 + 1e-13 * np.eye(count)) + np.eye(count))
            ).mT
            half = roots.mT @ gram[:, :count, count:]
            rest = (gram[:, count:, count:] - half.mT @ half).sum(0)
            sizes = np.sqrt(np.maximum(np.abs(rest.diagonal()), 1e-300))
            values, vectors = scipy.linalg.eigh(rest / sizes / sizes[:, None])
        except (np.linalg.LinAlgError, ValueError):
            raise ConvergenceError(
                "The trajectories are too sensitive to their start to be fitted."
            ) from None
        return Linearised(np.sqrt(np.maximum(values, 0))[:, None] * vectors.T * sizes, roots @ half, roots)

    def descend(
        self,
        linear: Linearised,
        change: np.ndarray,
        system_at: Callable[[float], DiscreteSystem],
        u: np.ndarray,
        rows: int,
        slack: float = 1.0,
    ) -> tuple[float, np.ndarray]:
        """Take as large a share of a step as does not raise the cost by more than `slack`.

        Returns the share and up to `rows` rows of the new trajectories.
        """
        move, before = linear.response @ np.append(-change, 1), self.cost(self.states, u)
        for share in (1, 0.5, 0.2, 0.05):
            try:
                trial = self.run(system_at(share), self.states + share * move, rows, u.shape[1])
            except ConvergenceError:
                continue
            if self.cost(self.states + share * move, trial[:, : u.shape[1]]) <= before + slack:
                self.states = self.states + share * move
                return share, trial
        return 0.0, self.run(system_at(0), self.states, rows, u.shape[1])


class Polished(NamedTuple):
    system: DiscreteSystem
    """Its `uncertainty` is what the recordings leave of the given one."""
    shift: np.ndarray
    spread: np.ndarray
    """The change along the given directions, and a root of its covariance."""
    path: np.ndarray
    states: np.ndarray
    """A root of the first recording's state's covariance: its own directions, and then those of L_d."""


def _with_calibration(fit: Assimilation, rounds: Sequence[int]) -> Iterator[int]:
    """The last round is repeated if sensors are being calibrated, since that and the fit take turns."""
    yield from rounds
    if fit.instrument.is_calibrated:
        yield from [rounds[-1]] * _CALIBRATIONS


def polished(fit: Assimilation, system: DiscreteSystem, rounds: Sequence[int]) -> Polished:
    """Fit the first states, and a series within its `uncertainty`: a step for each horizon but the last.

    The last gives the length of the path, which may reach beyond the recordings.
    """
    root, known = system.uncertainty, len(fit.u[0])
    shift = np.zeros(0 if root is None else root.shape[1])

    def system_at(shift: np.ndarray) -> DiscreteSystem:
        return system if root is None else moved(system, root @ shift)

    path = fit.run(system, fit.states, rounds[0])
    for rows in _with_calibration(fit, rounds[1:]):
        current = system_at(shift)
        linear = fit.linearised(
            current, path[:, :known], uncertain_forcing(current.driven(fit.inputs)), len(shift)
        )
        matrix, target = linear.problem[:, :-1], linear.problem[:, -1]
        spread = np.linalg.inv(np.linalg.cholesky(matrix.T @ matrix + np.eye(len(shift)))).T
        change = spread @ spread.T @ (target @ matrix - shift)
        share, path = fit.descend(
            linear,
            change,
            lambda share, a=shift, b=change: system_at(a + share * b),  # type: ignore[misc]
            path,
            rows,
            float(1 + shift @ shift),
        )
        shift = shift + share * change
        if path.shape[1] >= known:
            fit.calibrate(path[:, :known])
    path = path if path.shape[1] == rounds[-1] else fit.run(system_at(shift), fit.states, rounds[-1])
    states = np.hstack([linear.roots[0], -linear.response[0, :, :-1] @ spread])
    return Polished(
        replace(system_at(shift), uncertainty=None if root is None else root @ spread),
        shift,
        spread,
        path,
        states,
    )


def horizons(rows: int, pace: float) -> list[int]:
    """Rows that double up to `rows`, from about a radian of motion at `pace` radians a row."""
    doublings = max(int(np.log2(rows / np.clip(1 / pace, 5, rows))), 0)
    return [max(rows >> n, min(rows, 3)) for n in range(doublings, -1, -1)]
