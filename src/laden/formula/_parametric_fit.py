"""The parametric trajectory fit, in which a series follows a formula's few constants alone.

Those are the coefficients of its terms, the constants of its ends, and the smooth shapes of its drives.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from laden._errors import ConvergenceError
from laden.data._dataset import Dataset
from laden.estimation._assimilation import horizons, polished
from laden.estimation._directions import parameters
from laden.estimation._drives import drive_shapes, with_shapes
from laden.estimation._linear_fit import LinearFit
from laden.estimation._nuisance import bumps
from laden.estimation._trajectory_fit import Paths, assimilation_of
from laden.formula._assembling import assembled
from laden.formula._distilling import Distiller
from laden.formula._equation import ShortEquation
from laden.formula._recovery import Finding
from laden.formula._surroundings import surrounded
from laden.systems._system import DiscreteSystem

_PRICE = 8.0
"""Each coefficient that a free series has may lower χ² by this much by chance."""
_PRIOR = 20.0
"""A formula's coefficients may move by this many of their first standard errors, and by at most this
share."""
_MOST_SHARE = 0.1
_LEAST_MISFIT = 0.2
"""Gains and zeros may take up nearly all noise, but their smooth part still trades against the constants."""
_BUMPS_PER_HALF_WAVE, _MOST_BUMPS = 2.5, 60
"""Of a drive's shape, for the shortest wave that the data shows."""


class ParametricFit(NamedTuple):
    """A formula with its coefficients fitted to trajectories, and the series that stands for it."""

    system: DiscreteSystem
    equation: ShortEquation
    distilled_fit: LinearFit
    paths: Paths


class _Constants:
    """The formula's coefficients and its ends' constants, as shifts in units of how far they may move."""

    def __init__(self, system: DiscreteSystem, finding: Finding) -> None:
        self._system, self._fit, self._ends = system, finding.fit, finding.equation.ends
        errors = np.linalg.norm(self._fit.scatter, axis=0)
        self._moves = np.minimum(_PRIOR * errors, _MOST_SHARE * np.abs(self._fit.coefficients))
        self.count = len(errors) + sum(len(end) - 1 for end in self._ends if end)

    def written(self, shift: np.ndarray, spread: np.ndarray) -> ShortEquation:
        own, moves = len(self._moves), self._moves
        coefficients, scatter = self._fit.coefficients + moves * shift[:own], moves * spread[:own].T
        factors = iter(1 + _MOST_SHARE * shift[own:])
        ends = tuple(
            end
            and {
                name: value if name == "kind" else float(value * next(factors)) for name, value in end.items()
            }
            for end in self._ends
        )
        fit = replace(self._fit, coefficients=coefficients, scatter=scatter)
        return replace(assembled(self._system, fit, tolerance=1.0), ends=ends)


def _drive_directions(system: DiscreteSystem, dataset: Dataset) -> tuple[DiscreteSystem, list[np.ndarray]]:
    """The system with smooth drives, and the changes of its parameters for each bump that is added to
    them."""
    if not system.input_count:
        return system, []
    points, shapes = system.mesh.points, drive_shapes(system)
    count = _BUMPS_PER_HALF_WAVE * points * dataset.spectra[1].corner / np.pi
    basis = bumps(points, int(np.clip(count, 4, max(min(_MOST_BUMPS, points), 4))))
    shapes = np.einsum("xy,myd->mxd", np.linalg.pinv(basis) @ basis, shapes)
    system, changes = with_shapes(system, shapes), []
    for j, bump, c in np.ndindex(len(shapes), len(basis), system.components):
        other = shapes.copy()
        other[j, :, c] += _MOST_SHARE * np.abs(shapes[j]).max() * basis[bump]
        changes.append(parameters(with_shapes(system, other)) - parameters(system))
    return system, changes


def _change(
    distilled_fits: Sequence[LinearFit], distilled_systems: Sequence[DiscreteSystem], j: int
) -> np.ndarray:
    """Return the change from the first system's parameters to those of system j, in the first's terms."""
    used, change = np.flatnonzero(distilled_fits[0].theta), np.zeros(len(parameters(distilled_systems[0])))
    rest = len(distilled_fits[0].series.coefficients)
    change[: len(used)] = (distilled_fits[j].theta - distilled_fits[0].theta)[used]
    change[rest:] = (
        parameters(distilled_systems[j])[rest - len(change) :] - parameters(distilled_systems[0])[rest:]
    )
    return change


def fit_parameters(
    distiller: Distiller, dataset: Dataset, system: DiscreteSystem, finding: Finding, earlier: Paths | None
) -> ParametricFit:
    """Raises a `LadenError` if the trajectories miss the recordings by more than a free series' `earlier`
    ones, beyond what its further coefficients explain."""
    constants = _Constants(system, finding)
    count = constants.count
    equations = [constants.written(shift, np.eye(count)) for shift in np.eye(count + 1, count, -1)]
    pairs = zip(distiller.family(equations, earlier), equations, strict=True)
    distilled_systems, distilled_fits = zip(
        *(distiller.distilled_system(*pair, system) for pair in pairs), strict=True
    )
    changes = [_change(distilled_fits, distilled_systems, j) for j in range(1, count + 1)]
    start, of_drives = _drive_directions(distilled_systems[0], dataset)
    start = replace(start, uncertainty=np.array([*changes, *of_drives]).T)
    fit = copy.copy(earlier.assimilation) if earlier else assimilation_of(start, dataset)
    rows = fit.u.shape[1]
    found = polished(
        fit, start, [*([rows] if earlier else horizons(rows, dataset.spectra[0].typical)), rows, rows]
    )
    paths = Paths(fit, found.path, earlier.fits + 1 if earlier else 1)
    if earlier and system.uncertainty is not None:
        allowed = _PRICE * system.uncertainty.shape[1] * max(earlier.misfit, 1) ** 2 * earlier.correlation
        if (paths.misfit**2 - earlier.misfit**2) * fit.known.sum() > allowed:
            raise ConvergenceError("the free series' trajectories lie closer to the recordings")
    theta, used = distilled_fits[0].theta.copy(), np.flatnonzero(distilled_fits[0].theta)
    theta[used] = parameters(found.system)[: len(used)]
    distilled_fit = replace(distilled_fits[0], theta=theta, balance=found.system.balance)
    scale = max(paths.misfit, _LEAST_MISFIT) * paths.inflation
    equation = constants.written(found.shift[:count], found.spread * scale)
    assert found.system.uncertainty is not None
    stencil = replace(found.system, uncertainty=found.system.uncertainty * min(scale, paths.inflation))
    if (
        stencil.mesh.has_learned_ends or distilled_fit.losses is not None
    ):  # a shift need not keep them positive
        again = distiller.distilled_system(
            distiller.family([equations[0], equation], earlier)[1], equation, stencil
        )[0]
        if len(parameters(again)) == len(parameters(stencil)):
            stencil = replace(again, uncertainty=stencil.uncertainty)
    return ParametricFit(stencil, surrounded(equation, stencil, equation.ends), distilled_fit, paths)
