"""Choose law, cell, width, damping, medium and ends: the simplest model that predicts as well."""

from dataclasses import dataclass, replace

import numpy as np

from laden._errors import InputError
from laden.data._datamodule import FieldDataModule
from laden.data._order import explained_velocity
from laden.data._sampling import Sampler
from laden.data._summarising import summarise
from laden.estimation._linear_fit import OWN_STENCIL, LinearFit
from laden.systems._stability import stability
from laden.systems._system import DiscreteSystem
from laden.training._choosing_ends import settle_ends
from laden.training._held_out import HeldOut
from laden.training._scouting import Scout, light_window, weak_window
from laden.training._settings import SeriesSettings, Settings
from laden.variational._cell import Cell
from laden.variational._laws import FLUX, PAIRED, SECOND_ORDER, Law
from laden.variational._mesh import Mesh

_USUAL_WIDTH = 4
_UNRESOLVED = 2e-4
"""From this misfit on, waves too short for the mesh may be what pulls at the fit."""
_AS_GOOD = 1.3
_EXTRA = 1.6
"""Damping and a medium each have to lower the error by this factor more."""
_HOPELESS = 300
"""A fit whose misfit is this many times the best one's is not worth a prediction."""


@dataclass(frozen=True)
class Choice:
    fit: LinearFit
    system: DiscreteSystem
    error: float
    """Of predictions of held-out rows; NaN where none was needed to choose."""
    by_trajectories: bool = False

    @property
    def window(self) -> tuple[int, ...]:
        return self.fit.problem.tiles.window


def system_of(fit: LinearFit, data: FieldDataModule) -> DiscreteSystem:
    library, dataset = fit.basis.library, data.dataset
    order = 2 if library.law == SECOND_ORDER else 1
    return DiscreteSystem(
        fit.series,
        library.cell,
        data.mesh,
        library.components,
        order,
        dataset.is_complex,
        data.summary,
        fit.balance,
    )


class _Chooser:
    def __init__(self, data: FieldDataModule, settings: Settings) -> None:
        self._data, self._settings, self._dataset = data, settings, data.dataset
        self._scout, self._held = (
            Scout(data, settings, weak_window(data, settings), self._ends),
            HeldOut(data.dataset),
        )
        self._dimensions = data.mesh.dimensions
        self._kinds: tuple[tuple[str, str], ...] = ()
        self._widest = max((min(min(u.shape[1:-1]) for u in data.dataset.train) - 2) // 3, 1)
        wanted = settings.series.fit_trajectories
        if self._dimensions > 1 and (wanted or settings.series.medium):
            raise InputError(
                "A medium and the trajectory fit are not available in a plane; drop those settings."
            )
        usual = self._scout.noisy and self._dimensions == 1 and settings.loss.residual != "pointwise"
        self._by_trajectories = usual if wanted is None else wanted and self._scout.noisy

    def _laws(self) -> list[Law]:
        """The first order in time is tried, and first, where the field roughly fixes its own velocity."""
        d, order = self._dataset.components, self._settings.series.order
        first = (
            PAIRED
            if not d % 2
            else FLUX
            if d == self._dimensions == 1 and self._settings.cell != "triangle"
            else None
        )
        if order == 1 and not first:
            raise InputError(
                "The first order in time needs pairs of components, or one real field on a line and a "
                "box or wide cell."
            )
        if order or not first:
            return [first if order == 1 else SECOND_ORDER]
        cell = Cell.block(min(2, self._widest), self._dimensions)
        sampler = Sampler(
            self._dataset.train[:20],
            cell,
            [False] * self._dimensions,
            np.minimum(self._scout.window, 13).tolist(),
        )
        share = (
            explained_velocity(sampler, np.random.default_rng([self._settings.seed, 8]))[0]
            if len(sampler)
            else 1
        )
        return [first, SECOND_ORDER] if share < (0.8 if first == PAIRED else 0.5) else [SECOND_ORDER]

    def _block(self, width: int, law: Law) -> Cell:
        return Cell.block(width + 2 * (law == FLUX), self._dimensions)

    def _narrow(self, law: Law) -> list[Cell]:
        cell, box = self._settings.cell, self._block(1, law)
        if cell == "triangle":
            return [Cell.triangle(self._dimensions)]
        return [box] if cell == "box" or law != SECOND_ORDER else [Cell.triangle(self._dimensions), box]

    def _best_law(self, found: list[list[LinearFit]]) -> list[LinearFit]:
        """A field of first order often obeys an equation of second order too, so that has to be far better.

        But noise hides the difference between a real field of first order and waves that all go one way.
        """
        least = [min(fit.misfit for fit in fits) for fits in found]
        needed = 4 if self._scout.noisy and self._dataset.components == 1 else 0.2
        return found[-1] if least[-1] < needed * least[0] and least[0] > OWN_STENCIL else found[0]

    def _fits(self) -> list[LinearFit]:
        """Those worth comparing, the simplest first."""
        settings, laws, scout = self._settings, self._laws(), self._scout
        width = settings.cell_width or (1 if settings.cell in ("triangle", "box") else None)
        if width:
            cells = {law: self._narrow(law) if width == 1 else [self._block(width, law)] for law in laws}
            return self._best_law(
                [[fit for cell in cells[law] for fit in scout.fits(cell, law)] for law in laws]
            )
        narrow: dict[Law, list[LinearFit]] = {law: [] for law in laws}
        if (
            settings.cell == "auto"
            and not settings.series.medium
            and (self._dataset.is_rough or not scout.noisy or self._widest < 2)
        ):
            for law, cell in [(own, cell) for own in laws if own != FLUX for cell in self._narrow(own)]:
                narrow[law] += scout.fits(cell, law, extras=False)
                if (
                    narrow[law][-1].misfit < OWN_STENCIL
                    and stability(system_of(narrow[law][-1], self._data)).stable
                ):
                    return narrow[law][-1:]
                if law == PAIRED and narrow[law][-1].misfit < 1e-2:
                    break
        usual = min(_USUAL_WIDTH, max(self._widest // 2 * 2, 2))
        found: list[list[LinearFit]] = []
        for law in laws:
            if (
                not found
                or found[0][-1].misfit > 1e-2
                or (law == SECOND_ORDER and laws[0] == FLUX and scout.noisy)
            ):
                fits = self._widest > 1 + (law == FLUX) or not narrow[law]
                found.append(narrow[law] + (scout.fits(self._block(usual, law), law) if fits else []))
        fits = self._best_law(found)
        like, law = fits[-1], fits[-1].basis.library.law
        if scout.noisy or like.basis.library.cell.width == 1:
            return fits
        fits += scout.fits(self._block(2, law), law, like) if usual > 2 and not like.series.in_medium else []
        if (
            like.misfit > _UNRESOLVED
            and settings.loss.residual == "auto"
            and max(scout.window) == 1
            and like.misfit < 0.05
            and not like.series.in_medium
        ):
            scout = Scout(self._data, settings, light_window(self._dimensions), self._ends)
            fits += scout.fits(like.basis.library.cell, law, like)
            like = fits[-1]
        for width in (6, 8) if self._dimensions == 1 and not like.series.in_medium else ():
            if width <= self._widest and 30 * settings.trainer.tolerance < like.misfit < 0.03:
                fits += (wider := scout.fits(self._block(width, law), law, like))
                like = wider[-1] if wider[-1].misfit < like.misfit / 3 else replace(like, misfit=0.0)
        return sorted(
            fits, key=lambda fit: (fit.series.in_medium, bool(fit.balance.decay), fit.basis.library.cell.size)
        )

    def _ends(self, fit: LinearFit) -> Mesh:
        return settle_ends(system_of(fit, self._data), self._dataset, self._held, self._by_trajectories).mesh

    def _settled(self, fit: LinearFit) -> DiscreteSystem:
        """The first fit finds the ends' kinds, unless it is too wide to; each later one its own rules."""
        system = settle_ends(
            system_of(fit, self._data), self._dataset, self._held, self._by_trajectories, self._kinds
        )
        if not system.mesh.is_open or system.cell.width <= _USUAL_WIDTH:
            self._kinds = tuple(
                (left.kind, right.kind) for left, right in (axis.ends for axis in system.mesh.axes)
            )
        return system

    def _noisy(self, fits: list[LinearFit]) -> Choice:
        """Two noisy rows are too poor a start to compare predictions, so this goes by the weak residual."""
        least = min(fit.misfit for fit in fits)
        fit = next(fit for fit in fits if fit.misfit <= 1.15 * least)
        system = self._settled(fit)
        return Choice(fit, system, np.nan, self._by_trajectories and not system.mesh.is_open)

    def choose(self) -> Choice:
        fits = self._fits()
        if self._scout.noisy:
            return self._noisy(fits)
        if len(fits) == 1:
            return Choice(fits[0], self._settled(fits[0]), np.nan)
        tried: dict[int, Choice] = {}
        for i in sorted(range(len(fits)), key=lambda i: fits[i].misfit):
            sound = [
                choice.fit.misfit
                for choice in tried.values()
                if choice.error < (1e3 if choice.system.mesh.is_open else 0.1)
            ]
            if not sound or fits[i].misfit < _HOPELESS * sound[0]:
                system = self._settled(fits[i])
                error = (
                    self._held.error(system)
                    * (1 if stability(system).stable else 1e8)
                    * (1e4 if system.mesh.is_open else 1)
                )
                error *= _EXTRA ** (bool(fits[i].balance.decay) + fits[i].series.in_medium)
                tried[i] = Choice(fits[i], system, error)
        enough = max(
            _AS_GOOD * min(choice.error for choice in tried.values()), 2 * self._settings.trainer.tolerance
        )
        return next(tried[i] for i in sorted(tried) if tried[i].error <= enough)


def _is_only_rough(data: FieldDataModule, settings: Settings) -> bool:
    """A solver's own short waves look like noise, until its stencil explains them."""
    dataset = data.dataset
    if not dataset.noise_share or (dataset.noise_share < 0.1 and not dataset.is_rough):
        return False
    scout = Scout(
        data,
        replace(settings, series=SeriesSettings()),
        (1,) * len(dataset.spectra),
        lambda fit: dataset.mesh,
        clean=True,
    )
    cells = [
        (Cell.triangle(data.mesh.dimensions), SECOND_ORDER),
        (Cell.block(1, data.mesh.dimensions), SECOND_ORDER if dataset.components % 2 else PAIRED),
    ]
    return any(
        scout.fits(cell, law, extras=False)[-1].misfit < max(0.02 * dataset.noise_share, OWN_STENCIL)
        for cell, law in cells
    )


def choose(data: FieldDataModule, settings: Settings) -> Choice:
    if _is_only_rough(data, settings):
        data.dataset = replace(data.dataset, clean=True)
        data.summary = summarise(data.dataset)
    return _Chooser(data, settings).choose()
