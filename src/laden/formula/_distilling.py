"""Noisy data fixes the few coefficients of a short formula far better than the many of a series.

So where a formula fits, the series is fitted again, to accurate solutions of that formula.
The same carries a potential beyond the narrow range of values that a few clean recordings cover.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from laden._errors import ConvergenceError
from laden.data._dataset import Dataset
from laden.data._tiling import cut_tiles
from laden.estimation._assimilation import horizons, polished
from laden.estimation._library import Library
from laden.estimation._linear_fit import Basis, LinearFit, LinearProblem
from laden.estimation._trajectory_fit import Paths, assimilation_of
from laden.formula._assembling import assembled
from laden.formula._equation import ShortEquation
from laden.formula._fit import FormulaFit
from laden.systems._continuous import ContinuousSystem
from laden.systems._system import DiscreteSystem
from laden.variational._mesh import Mesh
from laden.variational._spectral import Spectral
from laden.variational._tiles import bump

_NODES = 8000
_BURST = 8
"""The rows of each of the formula's solutions."""
_ENOUGH = 2e-6
_BANDS = (1.3, 0.9, 0.6)
"""Times the data's band. A narrower one is tried if what is left of the noise moves too fast for a series."""
_HELD = (1e-3, 1e-2)
"""The misfit within which a series holds a formula, while a narrower band is left to try and after that."""
_PRICE = 8.0
"""Each coefficient that a free series has may lower χ² by this much by chance."""
_PRIOR = 20.0
"""A formula's coefficients may move by this many of their first standard errors."""


def _starts(paths: Sequence[np.ndarray]) -> np.ndarray:
    """Pairs of rows (k, 2, *space, d): just before the field's extremes, and spread over the rest."""
    pairs = [(k, t) for k, u in enumerate(paths) for t in range(len(u) - 1)]
    flat = [u[:-1].reshape(len(u) - 1, -1, u.shape[-1]) for u in paths]
    sizes = np.concatenate(
        [np.hstack([u.max(1), -u.min(1), np.abs(np.diff(u, axis=1)).max(1)]) for u in flat]
    )
    spread = np.linspace(0, len(pairs) - 1, int(np.clip(2500 // paths[0][0].size, 1, 100))).astype(int)
    chosen = ((k, max(t - _BURST // 2, 0)) for k, t in (pairs[i] for i in (*sizes.argmax(0), *spread)))
    return np.array([paths[k][t : t + 2] for k, t in chosen])


class Tied(NamedTuple):
    """A formula with its coefficients fitted to trajectories, and the series that stands for it."""

    system: DiscreteSystem
    equation: ShortEquation
    lesson: LinearFit
    paths: Paths


class Teacher:
    """Fits a series from this library to the solutions of formulas. `band` is the data's."""

    def __init__(self, library: Library, dataset: Dataset, bounds: np.ndarray, band: np.ndarray) -> None:
        self._library, self._dataset, self._bounds, self._band = library, dataset, bounds, band

    def _fitted(
        self, formula: ContinuousSystem, start: np.ndarray, stretch: float = 1.0, basis: Basis | None = None
    ) -> LinearFit:
        """To the solutions from these pairs of rows, made up to `stretch` times as tall or as low.

        Without a `basis` it picks its own terms.
        """
        library, middle = self._library, self._bounds.mean(0)
        heights = stretch ** np.minimum(np.linspace(2, -2, len(start)), 1).reshape(
            -1, *[1] * (start.ndim - 1)
        )
        start, formula = middle + heights * (start - middle), formula.on(start.shape[2:-1])
        paths = list(formula.propagate(start[:, 0], start[:, 1], _BURST).require()[:, 1:])
        window, random = [1] * (start.ndim - 2), np.random.default_rng(0)
        tiles = cut_tiles(paths, library.cell.width, window, _NODES, random, formula.mesh)
        features = library.features(tiles, middle + stretch * (self._bounds - middle))
        problem = LinearProblem(
            basis or Basis(library, features, library.terms(280)), tiles, self._band, formula.balance.decay
        )
        fit = problem.solve(enough=_ENOUGH if stretch == 1 else _ENOUGH / 20)
        if basis is None:
            return fit
        return problem.complete(replace(fit, chosen=list(range(len(library.leading), len(basis.terms)))))

    def _faded_starts(self, mesh: Mesh) -> np.ndarray:
        """The data's smoothed rows, faded out towards any ends so that a ring can hold them."""
        dataset, rows = self._dataset, 1000 if mesh.dimensions == 1 else 40
        rest = np.asarray(dataset.sample[:40]).reshape(-1, dataset.components).mean(0)
        start = _starts(
            [dataset.steadied(u[:rows]) for u in dataset.recordings[:8] if u.shape[1:-1] == mesh.shape]
        )
        for place, axis in enumerate(mesh.axes, 2):
            if not axis.periodic:
                fade = np.tanh(8 * (weights := bump(axis.points, 4)) / weights.max())
                start = rest + (start - rest) * fade.reshape(-1, *[1] * (start.ndim - place - 1))
        return start

    def _lesson(self, equation: ShortEquation, stretch: float) -> tuple[LinearFit, np.ndarray]:
        """From rows like the data's, cut off beyond its band. Returns those rows too."""
        formula = equation._integrated(boundary="periodic")
        spectral, mesh = Spectral(formula.mesh), formula.mesh
        modes = spectral.forward(self._faded_starts(self._dataset.mesh))
        for band in _BANDS:
            beyond = spectral.wavenumbers * mesh.steps / (band * self._band)
            start = spectral.backward(modes * np.exp(-(beyond**8).sum(-1, keepdims=True)))
            if (fit := self._fitted(formula, start, stretch)).misfit < _HELD[band == _BANDS[-1]]:
                return fit, start
        raise ConvergenceError("a series cannot hold the formula's solutions")

    def taught(self, equation: ShortEquation, stretch: float = 1.0) -> LinearFit:
        """Raises a `LadenError` where the formula cannot be integrated, or a series cannot hold it."""
        return self._lesson(equation, stretch)[0]

    def _family(
        self, equations: Sequence[ShortEquation], paths: Paths | None
    ) -> tuple[LinearFit, np.ndarray]:
        """The series for the first formula, and how its coefficients and decay differ for the others."""
        if paths:
            start, boundary = _starts(list(paths.u)), None
            first = self._fitted(equations[0]._integrated(), start)
        else:
            (first, start), boundary = self._lesson(equations[0], 1.0), "periodic"
        terms = list(dict.fromkeys([*self._library.quadratic, *(first.basis.terms[j] for j in first.chosen)]))
        basis = replace(first.basis, terms=terms)
        middle, *others = (
            self._fitted(own._integrated(boundary=boundary), start, basis=basis) for own in equations
        )
        changes = [
            np.append(own.theta - middle.theta, own.balance.decay - middle.balance.decay) for own in others
        ]
        return middle, np.array(changes).T

    def tied(self, system: DiscreteSystem, formula: FormulaFit, earlier: Paths | None) -> Tied:
        """Fit the series' trajectories over the formula's coefficients alone.

        Raises a `LadenError` if they miss the recordings by more than a free series' `earlier` ones,
        beyond what its further coefficients explain.
        """
        errors, count = np.linalg.norm(formula.scatter, axis=0), len(formula.coefficients)
        moves = np.diag(np.minimum(_PRIOR * errors, np.abs(formula.coefficients) / 10))

        def written(shift: np.ndarray, spread: np.ndarray) -> ShortEquation:
            shifted = replace(
                formula, coefficients=formula.coefficients + moves @ shift, scatter=(moves @ spread).T
            )
            return assembled(system, shifted, tolerance=1.0)

        lesson, changes = self._family(
            [written(shift, moves) for shift in np.eye(count + 1, count, -1)], earlier
        )
        changes[:-1][lesson.theta == 0] = 0
        root, used = np.zeros((len(lesson.series.coefficients) + 1, count)), np.flatnonzero(lesson.theta)
        root[: len(used)], root[-1] = changes[used], changes[-1]
        tied = replace(system, lagrangian=lesson.series, balance=lesson.balance, uncertainty=root)
        fit = copy.copy(earlier.assimilation) if earlier else assimilation_of(tied, self._dataset)
        rows = fit.u.shape[1]
        found = polished(
            fit,
            tied,
            [*([rows] if earlier else horizons(rows, self._dataset.spectra[0].typical)), rows, rows],
        )
        paths = Paths(fit, found.path, earlier.fits + 1 if earlier else 1)
        if earlier and system.uncertainty is not None:
            allowed = _PRICE * system.uncertainty.shape[1] * max(earlier.misfit, 1) ** 2 * earlier.correlation
            if (paths.misfit**2 - earlier.misfit**2) * fit.known.sum() > allowed:
                raise ConvergenceError("the free series' trajectories lie closer to the recordings")
        lesson = replace(
            lesson, theta=lesson.theta + changes[:-1] @ found.shift, balance=found.system.balance
        )
        return Tied(found.system, written(found.shift, found.spread * paths.misfit), lesson, paths)
