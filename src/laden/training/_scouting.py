"""Linear fits of one cell and law, plain and with the damping and the medium that the data suggests."""

from dataclasses import replace

import numpy as np

from laden.data._datamodule import FieldDataModule
from laden.data._dataset import NOISY
from laden.data._tiling import cut_tiles
from laden.lagrangians._series_form import Term
from laden.training._library import Library
from laden.training._linear_fit import Basis, LinearFit, LinearProblem
from laden.training._medium import suspected, with_medium
from laden.training._settings import Settings
from laden.variational._cell import Cell
from laden.variational._tiles import Tiles

_NODES = 8000
_WEAK_NODES = 100_000
_LEAST_DECAY = 1e-5
"""Over a whole trajectory. Less is a solver's own dissipation."""


def weak_window(data: FieldDataModule, settings: Settings, stretch: float = 1.0) -> tuple[int, ...]:
    """The nodes along each axis that a residual averages: as many as the noise needs and the signal allows."""
    dataset = data.dataset
    strength = dataset.noise_share * 6**0.5 / dataset.spectra[0].typical ** 2 / 1e-7
    if settings.loss.residual != "auto" or strength < 3:
        return data.window
    needed = [strength**0.35, *[strength**0.2] * dataset.mesh.dimensions]
    most = [48, 32] if dataset.mesh.dimensions == 1 else [20, 12, 12]
    sizes = np.clip(np.minimum(needed, [3.5 / part.typical for part in dataset.spectra]), [5, *[1] * len(most[1:])], most)
    return tuple(np.round(stretch * sizes).astype(int).tolist())


class Scout:
    def __init__(self, data: FieldDataModule, settings: Settings, window: tuple[int, ...]) -> None:
        self._data, self._settings, self.window = data, settings, window
        self._band = np.array([part.edge for part in data.dataset.spectra[1:]])
        self.noisy = data.dataset.noise_share > NOISY

    def _tiles(self, cell: Cell, medium: bool = False) -> Tiles:
        """A medium needs residuals at every node, the seam included."""
        dataset, random = self._data.dataset, np.random.default_rng([self._settings.seed, 7])
        nodes = (_NODES * (1 + medium) if max(self.window) == 1 else _WEAK_NODES * (1 + self.noisy)) // dataset.components**0.5
        wrap = all(axis.periodic for axis in dataset.mesh.axes) and (medium or all("periodic" in ends for ends in dataset.declared))
        return cut_tiles(dataset.train, cell.width, self.window, int(nodes), random, wrap)

    def _terms(self, library: Library, budget: int) -> list[Term]:
        """Noise biases products of differences, so noisy data is offered only the plainest of them."""
        terms, d = library.terms(budget), library.components
        if self._data.dataset.noise_share < 30 * NOISY:
            return terms

        def plain(term: Term) -> bool:
            differences, degree = sum(library.differences(term)), sum(term.powers)
            return degree <= (10 if not differences else 4) and differences == sum(term.powers[d:]) == max(term.powers[d:])

        return [*library.quadratic, *filter(plain, terms[len(library.quadratic) :])]

    def _solved(self, basis: Basis, tiles: Tiles, about: LinearFit | None, damping: bool | None) -> LinearFit:
        enough = self._settings.trainer.tolerance * (basis.library.cell.width > 1)
        most = (24 * basis.library.components if self.noisy else 130) * (1 if basis.profiles is None else 2)
        problem = LinearProblem(basis, tiles, self._band, about if damping is not False else None)
        fit = problem.solve(damping, most, enough)
        slight = fit.balance.decay * self._data.dataset.steps < _LEAST_DECAY
        if damping is None and fit.balance.decay and slight:
            return self._solved(basis, tiles, None, False) if about and about.balance.decay else problem.solve(False, most, enough)
        return fit

    def fits(self, cell: Cell, law: str, like: LinearFit | None = None, extras: bool = True) -> list[LinearFit]:
        """From the simplest on. A fit `like` this one, on another cell, has shown which extras are needed."""
        wanted, library, tiles = self._settings.series, Library(cell, self._data.dataset.components, law), self._tiles(cell)
        damping = bool(like.balance.decay) if like else wanted.damped if extras else bool(wanted.damped)
        budget = 280 if library.components * cell.dimensions == 1 else 420
        features = library.features(tiles, self._data.summary.bounds[:, 0])
        fit = self._solved(Basis(library, features, self._terms(library, budget)), tiles, like, damping)
        found, axis = [], self._data.dataset.mesh.axes[0]
        medium = like.series.in_medium if like else wanted.medium
        if medium is None and extras and cell.dimensions == 1 and not cell.width % 2:
            medium = fit.misfit > 1e-5 and suspected(fit, axis)
        if medium:
            found += [fit] * (not wanted.medium and not like)
            tiles, enough = self._tiles(cell, medium=True), 10 * self._settings.trainer.tolerance
            fit = with_medium(replace(fit, misfit=np.inf), axis, lambda basis, about: self._solved(basis, tiles, about, damping), enough, self._terms(library, budget // 2))
        for _ in range(3 if fit.balance.decay else 0):
            before, fit = fit.balance.decay, self._solved(fit.basis, tiles, fit, damping)
            if abs(fit.balance.decay - before) * self._data.dataset.steps < max(0.01 * fit.misfit, 1e-4):
                break
        if fit.balance.decay and damping is None:
            found.append(self._solved(fit.basis, tiles, None, False))
        return [*found, fit]
