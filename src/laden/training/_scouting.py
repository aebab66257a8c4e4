"""Linear fits of one cell and law, plain and with the damping and the medium that the data suggests."""

from collections.abc import Callable
from functools import partial

import numpy as np

from laden.data._datamodule import FieldDataModule
from laden.data._dataset import ROUGH
from laden.data._tiling import cut_tiles
from laden.estimation._library import Library
from laden.estimation._linear_fit import Basis, LinearFit, LinearProblem
from laden.estimation._medium import suspected, with_medium
from laden.lagrangians._series_form import Term
from laden.training._settings import Settings
from laden.variational._cell import Cell
from laden.variational._laws import Law
from laden.variational._mesh import Mesh
from laden.variational._tiles import Tiles

_NODES = 8000
_MOST_NODES = 80_000
_SLACK, _NOISY_SLACK = 1.12, 1.35
"""Fewer terms are as good if their misfit is within this factor. Terms can fit the noise itself a little."""
_LEAST_DECAY = 1e-5
"""Over a whole trajectory. Less is a solver's own dissipation."""


def weak_window(data: FieldDataModule, settings: Settings) -> tuple[int, ...]:
    """The nodes that a residual averages along each axis: as the noise needs and the signal allows."""
    dataset = data.dataset
    strength = dataset.acceleration_noise / 1e-6
    if settings.loss.residual != "auto" or strength < 10:
        return data.window
    paces, dimensions = np.array([part.typical for part in dataset.spectra]), dataset.mesh.dimensions
    if dataset.noise_share <= ROUGH:
        return int(np.clip(min(strength**0.4, 0.35 / paces[0]), 5, 18)), *light_window(dimensions)[1:]
    needed = [strength**0.4, *[strength**0.2] * dimensions]
    sizes = np.clip(
        np.minimum(needed, 3.5 / paces), [5, *[3] * dimensions], [48, 32] if dimensions == 1 else [20, 12, 12]
    )
    return tuple(np.round(sizes).astype(int).tolist())


def light_window(dimensions: int) -> tuple[int, ...]:
    """Just enough to hide the waves that the mesh does not resolve."""
    return (5, 7) if dimensions == 1 else (5, 3, 3)


class Scout:
    """`ends` gives the mesh whose ends suit a fit.

    `clean` sets aside the noise that the data seems to have.
    """

    def __init__(
        self,
        data: FieldDataModule,
        settings: Settings,
        window: tuple[int, ...],
        ends: Callable[[LinearFit], Mesh],
        clean: bool = False,
    ) -> None:
        self._data, self._settings, self.window, self._ends = data, settings, window, ends
        self._band = np.array([part.edge for part in data.dataset.spectra[1:]])
        self._noise = 0.0 if clean else data.dataset.noise_share
        self.noisy = self._noise > ROUGH

    def _tiles(self, cell: Cell, mesh: Mesh | None = None, share: float = 1.0) -> Tiles:
        """Inner nodes alone, unless a `mesh` gives the ends."""
        dataset, random = self._data.dataset, np.random.default_rng([self._settings.seed, 7])
        spacing = np.prod(np.maximum(np.array(self.window) // 3, 1))
        nodes = min(share * _NODES * spacing, _MOST_NODES * (1 + self.noisy)) / dataset.components**0.5
        if all("periodic" in ends for ends in dataset.declared) and min(dataset.mesh.shape) < 64:
            mesh = dataset.mesh
        return cut_tiles(dataset.train, cell.width, self.window, int(nodes), random, mesh)

    def _in_medium(self, fit: LinearFit, damping: bool | None, uniform: list[Term]) -> list[LinearFit]:
        """A medium needs residuals at every node, so it needs the ends; and to tell those, a first medium."""
        mesh, cell, enough = (
            self._data.dataset.mesh,
            fit.basis.library.cell,
            100 * self._settings.trainer.tolerance,
        )
        found = [fit]
        for thorough in (False, True)[mesh.axes[0].periodic :]:
            if thorough and not mesh.axes[0].periodic:
                mesh = self._ends(found[-1])
            tiles = self._tiles(
                cell, mesh if thorough and not any(end.degree for end in mesh.ends) else None, 1.5
            )
            solved = partial(self._solved, tiles=tiles, damping=damping)
            found = with_medium(fit, mesh.axes[0], solved, uniform, enough, thorough)
        return found

    def _terms(self, library: Library, budget: int) -> list[Term]:
        """Noise biases products of differences, so noisy data is offered only the plainest of them."""
        terms, d = library.terms(budget), library.components
        if self._noise < 5 * ROUGH:
            return terms

        def plain(term: Term) -> bool:
            differences, degree = sum(library.differences(term)), sum(term.powers)
            return degree <= (10 if not differences else 4) and differences == sum(term.powers[d:]) == max(
                term.powers[d:]
            )

        return [*library.quadratic, *filter(plain, terms[len(library.quadratic) :])]

    def _solved(self, basis: Basis, about: LinearFit | None, tiles: Tiles, damping: bool | None) -> LinearFit:
        enough = self._settings.trainer.tolerance * (basis.library.cell.width > 1)
        most = (24 * basis.library.components if self.noisy else 130) * (1 if basis.profiles is None else 2)
        problem = LinearProblem(
            basis, tiles, self._band, about.balance.decay if about and damping is not False else 0.0, about
        )
        solve = partial(problem.solve, most=most, enough=enough, slack=_NOISY_SLACK if self.noisy else _SLACK)
        fit = solve(damping)
        slight = fit.balance.decay * self._data.dataset.steps < _LEAST_DECAY
        if damping is None and fit.balance.decay and slight:
            return self._solved(basis, None, tiles, False) if about and about.balance.decay else solve(False)
        return fit

    def fits(
        self, cell: Cell, law: Law, like: LinearFit | None = None, extras: bool = True
    ) -> list[LinearFit]:
        """From the simplest on. A fit `like` this one, on another cell, has shown which extras are needed."""
        wanted, library, tiles = (
            self._settings.series,
            Library(cell, self._data.dataset.components, law),
            self._tiles(cell),
        )
        damping = bool(like.balance.decay) if like else wanted.damped if extras else bool(wanted.damped)
        budget = 280 if library.components * cell.dimensions == 1 else 420
        features = library.features(tiles, self._data.summary.bounds[:, 0])
        fit = self._solved(Basis(library, features, self._terms(library, budget)), like, tiles, damping)
        found, medium = [], like.series.in_medium if like else wanted.medium
        if medium is None and extras and cell.dimensions == 1 and not cell.width % 2:
            medium = fit.misfit > 1e-5 and suspected(fit, self._data.dataset.mesh.axes[0])
        if medium:
            found += [fit] * (not wanted.medium and not like)
            *simpler, fit = self._in_medium(fit, damping, self._terms(library, budget // 3))
            found, tiles = found + simpler[-3:], fit.problem.tiles
        for _ in range(3 if fit.balance.decay else 0):
            before, fit = fit.balance.decay, self._solved(fit.basis, fit, tiles, damping)
            if abs(fit.balance.decay - before) * self._data.dataset.steps < max(0.01 * fit.misfit, 1e-4):
                break
        if fit.balance.decay and damping is None:
            found.append(self._solved(fit.basis, None, tiles, False))
        return [*found, fit]
