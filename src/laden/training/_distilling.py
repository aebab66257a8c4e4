"""Noisy data fixes the few coefficients of a short formula far better than the many of a series.

So where a formula fits, the series is fitted again, to accurate solutions of that formula.
"""

from dataclasses import replace

import numpy as np

from laden._errors import ConvergenceError, InputError
from laden.data._dataset import Dataset
from laden.data._tiling import cut_tiles
from laden.theory._assimilation import polished
from laden.theory._equation import EffectiveEquation
from laden.theory._formula_fit import FormulaFit
from laden.theory._recovery import assembled
from laden.theory._stability import stability
from laden.theory._system import DiscreteSystem
from laden.training._choice import Choice
from laden.training._linear_fit import Basis, LinearFit, LinearProblem
from laden.training._trajectory_fit import TrajectoryFit
from laden.variational._ends import RULES
from laden.variational._spectral import Spectral
from laden.variational._tiles import bump

_NODES = 8000
_BURST = 8
"""The rows of each of the formula's solutions, which start all along the fitted trajectories."""
_ENOUGH = 2e-6
_MOST_COEFFICIENTS = 10
_PRIOR = 20.0
"""A formula's coefficients may move by this many of their first standard errors."""


def _distilled(
    equation: EffectiveEquation,
    start: np.ndarray,
    rows: int,
    choice: Choice,
    basis: Basis | None = None,
    boundary: str | None = None,
) -> LinearFit:
    """The series for the formula's solutions from `start` (k, 2, *space, d). Without a `basis` it picks its terms."""
    formula, library = (
        equation.theory(boundary=boundary)._system.on(start.shape[2:-1]),
        choice.fit.basis.library,
    )
    paths = formula.propagate(start[:, 0], start[:, 1], rows - 1).require()[:, 1:]
    tiles = cut_tiles(
        list(paths),
        library.cell.width,
        [1] * (start.ndim - 2),
        _NODES,
        np.random.default_rng(0),
        formula.mesh,
    )
    flat = paths.reshape(-1, paths.shape[-1])
    own = basis or Basis(
        library, library.features(tiles, np.array([flat.min(0), flat.max(0)])), library.terms(280)
    )
    problem = LinearProblem(own, tiles, choice.fit.problem.band, equation.damping * formula.mesh.dt)
    fit = problem.solve(enough=_ENOUGH)
    return (
        problem.complete(replace(fit, chosen=list(range(len(library.leading), len(own.terms)))))
        if basis
        else fit
    )


def from_formula(
    system: DiscreteSystem, equation: EffectiveEquation, choice: Choice, dataset: Dataset
) -> DiscreteSystem:
    """Where no trajectories were fitted: from the data's smoothed rows, faded out towards any ends and beyond its band."""
    u = dataset.steadied(dataset.sample[:1000] if system.mesh.dimensions == 1 else dataset.sample[:40])
    loud = np.argsort(u[:-1].reshape(len(u) - 1, -1).std(1))[len(u) // 2 :]
    start = np.array(
        [
            u[t : t + 2]
            for t in loud[np.linspace(0, len(loud) - 1, 5 - 2 * system.mesh.dimensions + 1).astype(int)]
        ]
    )
    for place, axis in enumerate(system.mesh.axes, 2):
        fade = (
            np.tanh(8 * (weights := bump(start.shape[place], 4)) / weights.max())
            if not axis.periodic
            else np.ones(1)
        )
        start = system.rest + (start - system.rest) * fade.reshape(-1, *[1] * (start.ndim - place - 1))
    spectral = Spectral(system.mesh.with_ends(RULES["periodic"]))
    beyond = spectral.wavenumbers * system.mesh.steps / [1.3 * part.edge for part in dataset.spectra[1:]]
    start = spectral.backward(spectral.forward(start) * np.exp(-(beyond**8).sum(-1, keepdims=True)))
    try:
        fit = _distilled(equation, start, 60 // system.mesh.dimensions, choice, boundary="periodic")
    except (InputError, ConvergenceError):
        return system
    return (
        replace(system, lagrangian=fit.series, balance=fit.balance)
        if not equation.functions and fit.misfit < 1e-2
        else system
    )


def tied_to_formula(
    system: DiscreteSystem,
    equation: EffectiveEquation,
    formula: FormulaFit,
    choice: Choice,
    trajectories: TrajectoryFit,
) -> tuple[DiscreteSystem, EffectiveEquation] | None:
    """Fit the trajectories once more, over the formula's coefficients alone. None if the free series does better."""
    fit, paths, count = trajectories.assimilation, trajectories.trajectories, len(formula.coefficients)
    if (
        equation.functions
        or not 0 < count <= _MOST_COEFFICIENTS
        or equation.misfit > 0.2
        or paths.shape[1] <= _BURST
        or system.uncertainty is None
    ):
        return None
    states, before = fit.states, fit.cost(fit.states, paths)
    moves = np.diag(
        np.minimum(_PRIOR * np.linalg.norm(formula.scatter, axis=0), np.abs(formula.coefficients) / 10)
    )

    def written(shift: np.ndarray, spread: np.ndarray) -> EffectiveEquation:
        return assembled(
            system,
            replace(formula, coefficients=formula.coefficients + moves @ shift, scatter=(moves @ spread).T),
            1.0,
        )

    flat, rows = paths[:, :-_BURST].reshape(-1, *paths.shape[2:]), paths.shape[1]
    extreme = [
        *flat.max(1).argmax(0),
        *flat.min(1).argmin(0),
        *np.abs(np.diff(flat, axis=1)).max(1).argmax(0),
    ]
    spread = np.linspace(0, len(flat) - 1, int(np.clip(2500 // flat[0].size, 2, 100))).astype(int)
    k, t = np.divmod(np.array([*extreme, *spread]), rows - _BURST)
    start = paths[k[:, None], np.maximum(t[:, None] - _BURST // 2, 0) + [0, 1]]
    try:
        first = _distilled(written(np.zeros(count), moves), start, _BURST, choice)
        library = first.basis.library
        basis = replace(
            first.basis,
            terms=list(dict.fromkeys([*library.quadratic, *(first.basis.terms[j] for j in first.chosen)])),
        )
        middle, *others = (
            _distilled(written(shift, moves), start, _BURST, choice, basis)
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
        if fit.cost(fit.states, found.path) <= allowed and stability(found.system, 33).stable:
            return found.system, written(found.shift, found.spread * trajectories.misfit)
    except (InputError, ConvergenceError):
        pass
    fit.states = states
    return None
