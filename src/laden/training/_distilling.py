"""Noisy data fixes the few coefficients of a short formula far better than the many of a series.

So where a formula fits, the series is fitted again, to accurate solutions of that formula.
The same carries a potential beyond the narrow range of values that a few clean recordings cover.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from laden._errors import ConvergenceError, InputError
from laden.data._dataset import Dataset
from laden.data._tiling import cut_tiles
from laden.estimation._assimilation import polished
from laden.estimation._linear_fit import Basis, LinearFit, LinearProblem
from laden.formula._equation import ShortEquation
from laden.formula._recovery import assembled
from laden.formula._search import FormulaFit
from laden.lagrangians._series_form import Term
from laden.systems._stability import stability
from laden.systems._system import DiscreteSystem
from laden.training._choice import Choice
from laden.training._trajectory_fit import TrajectoryFit
from laden.variational._ends import RULES
from laden.variational._spectral import Spectral
from laden.variational._tiles import bump

_NODES = 8000
_BURST = 8
"""The rows of each of the formula's solutions."""
_ENOUGH = 2e-6
_BANDS = (1.3, 0.9, 0.6)
"""Times the data's band. A narrower one is tried if what is left of the noise moves too fast for a series."""
_MOST_COEFFICIENTS = 10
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


def _distilled(
    equation: ShortEquation,
    start: np.ndarray,
    choice: Choice,
    terms: list[Term] | None = None,
    boundary: str | None = None,
    stretch: float = 1.0,
) -> LinearFit:
    """The series for the formula's solutions from these pairs of rows. Without `terms` it picks its own."""
    formula, library = (
        equation._integrated(boundary=boundary).on(start.shape[2:-1]),
        choice.fit.basis.library,
    )
    assert choice.system.summary is not None
    middle = (bounds := choice.system.summary.bounds[:, 0]).mean(0)
    start, bounds = (middle + stretch * (values - middle) for values in (start, bounds))
    paths = formula.propagate(start[:, 0], start[:, 1], _BURST).require()[:, 1:]
    tiles = cut_tiles(
        list(paths),
        library.cell.width,
        [1] * (start.ndim - 2),
        _NODES,
        np.random.default_rng(0),
        formula.mesh,
    )
    basis = Basis(library, library.features(tiles, bounds), terms or library.terms(280))
    basis = replace(basis, features=choice.fit.basis.features) if terms else basis
    problem = LinearProblem(basis, tiles, choice.fit.problem.band, equation.damping * formula.mesh.dt)
    fit = problem.solve(enough=_ENOUGH if stretch == 1 else _ENOUGH / 20)
    return (
        problem.complete(replace(fit, chosen=list(range(len(library.leading), len(terms))))) if terms else fit
    )


def from_formula(
    equation: ShortEquation, choice: Choice, dataset: Dataset, stretch: float = 1.0
) -> LinearFit | None:
    """From the data's smoothed rows, faded out towards any ends and beyond its band; None on failure.

    The rows are made `stretch` times as tall.
    """
    mesh, rest = choice.system.mesh, np.asarray(dataset.sample[:40]).reshape(-1, dataset.components).mean(0)
    rows = 1000 if mesh.dimensions == 1 else 40
    start = _starts(
        [dataset.steadied(u[:rows]) for u in dataset.recordings[:8] if u.shape[1:-1] == mesh.shape]
    )
    for place, axis in enumerate(mesh.axes, 2):
        fade = (
            np.tanh(8 * (weights := bump(axis.points, 4)) / weights.max())
            if not axis.periodic
            else np.ones(1)
        )
        start = rest + (start - rest) * fade.reshape(-1, *[1] * (start.ndim - place - 1))
    spectral = Spectral(mesh.with_ends(RULES["periodic"]))
    modes, edges = spectral.forward(start), np.array([part.edge for part in dataset.spectra[1:]])
    for band in _BANDS if equation.fits and not equation.functions else ():
        beyond = spectral.wavenumbers * mesh.steps / (band * edges)
        start = spectral.backward(modes * np.exp(-(beyond**8).sum(-1, keepdims=True)))
        try:
            fit = _distilled(equation, start, choice, boundary="periodic", stretch=stretch)
        except (InputError, ConvergenceError):
            return None
        if fit.misfit < (1e-2 if band == _BANDS[-1] else 1e-3):
            return fit
    return None


def tied_to_formula(
    system: DiscreteSystem,
    equation: ShortEquation,
    formula: FormulaFit,
    choice: Choice,
    trajectories: TrajectoryFit,
) -> tuple[DiscreteSystem, ShortEquation] | None:
    """Fit the trajectories once more, over the formula's coefficients alone.

    None if the free series does better.
    """
    fit, paths, count = trajectories.assimilation, trajectories.trajectories, len(formula.coefficients)
    if (
        equation.functions
        or not 0 < count <= _MOST_COEFFICIENTS
        or equation.misfit > 0.2
        or system.uncertainty is None
    ):
        return None
    states, before = fit.states, fit.cost(fit.states, paths)
    moves = np.diag(
        np.minimum(_PRIOR * np.linalg.norm(formula.scatter, axis=0), np.abs(formula.coefficients) / 10)
    )

    def written(shift: np.ndarray, spread: np.ndarray) -> ShortEquation:
        return assembled(
            system,
            replace(formula, coefficients=formula.coefficients + moves @ shift, scatter=(moves @ spread).T),
            1.0,
        )

    start, rows = _starts(list(paths)), paths.shape[1]
    try:
        first = _distilled(written(np.zeros(count), moves), start, choice)
        library = first.basis.library
        terms = list(dict.fromkeys([*library.quadratic, *(first.basis.terms[j] for j in first.chosen)]))
        middle, *others = (
            _distilled(written(shift, moves), start, replace(choice, fit=first), terms)
            for shift in np.eye(count + 1, count, -1)
        )
        series, used = middle.series, np.flatnonzero(middle.theta)
        root = np.zeros((len(series.coefficients) + 1, count))
        root[: len(used)] = np.array([other.theta[used] - middle.theta[used] for other in others]).T
        root[-1] = [other.balance.decay - middle.balance.decay for other in others]
        found = polished(
            fit, replace(system, lagrangian=series, balance=middle.balance, uncertainty=root), [rows] * 3
        )
        allowed = before + 8 * system.uncertainty.shape[1] * max(trajectories.misfit, 1) ** 2
        if fit.cost(fit.states, found.path) <= allowed and stability(found.system).stable:
            return found.system, written(found.shift, found.spread * trajectories.misfit)
    except (InputError, ConvergenceError):
        pass
    fit.states = states
    return None
