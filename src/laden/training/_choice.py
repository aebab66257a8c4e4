"""Choose the law, the cell, its width, damping, a medium and the ends: the simplest model that predicts as well."""

from dataclasses import dataclass, replace

import numpy as np

from laden._errors import InputError
from laden.data._datamodule import FieldDataModule
from laden.data._order import explained_velocity
from laden.data._sampling import Sampler
from laden.theory._stability import stability
from laden.theory._system import DiscreteSystem
from laden.training._choosing_ends import settle_ends
from laden.training._held_out import HeldOut
from laden.training._linear_fit import LinearFit
from laden.training._scouting import Scout, weak_window
from laden.training._settings import Settings
from laden.variational._cell import Cell

_USUAL_WIDTH = 4
_OWN_STENCIL = 3e-8
"""A triangle or box with a misfit below this is the scheme that made the data."""
_AS_GOOD = 2.0
_HOPELESS = 300
"""A fit whose misfit is this many times the best one's is not worth a prediction."""


@dataclass(frozen=True)
class Choice:
    fit: LinearFit
    system: DiscreteSystem
    error: float
    """Of predictions of held-out rows; NaN where none was needed to choose."""
    window: tuple[int, ...]
    by_trajectories: bool


def system_of(fit: LinearFit, data: FieldDataModule) -> DiscreteSystem:
    library, dataset = fit.basis.library, data.dataset
    order = 2 if library.law == "second" else 1
    return DiscreteSystem(fit.series, library.cell, data.mesh, library.components, order, dataset.is_complex, data.summary, fit.balance)


class _Chooser:
    def __init__(self, data: FieldDataModule, settings: Settings) -> None:
        self._data, self._settings, self._dataset = data, settings, data.dataset
        self._scout, self._held = Scout(data, settings, weak_window(data, settings)), HeldOut(data.dataset)
        self._dimensions, self._kinds = data.mesh.dimensions, ()
        self._widest = max((min(min(u.shape[1:-1]) for u in data.dataset.train) - 2) // 3, 1)
        wanted = settings.series.fit_trajectories
        if self._dimensions > 1 and (wanted or settings.series.medium):
            raise InputError("A medium and the trajectory fit are not available in a plane; drop those settings.")
        usual = self._scout.noisy and self._dimensions == 1 and settings.loss.residual != "pointwise"
        self._by_trajectories = usual if wanted is None else wanted and self._scout.noisy

    def _laws(self) -> list[str]:
        """The first order in time is tried where the field roughly fixes its own velocity, and comes first."""
        d, order = self._dataset.components, self._settings.series.order
        first = "first" if not d % 2 else "flux" if d == self._dimensions == 1 and self._settings.cell != "triangle" else None
        if order == 1 and not first:
            raise InputError("The first order in time needs pairs of components, or one real field on a line and a box or wide cell.")
        if order or not first:
            return [str(first) if order == 1 else "second"]
        cell = Cell.block(min(2, self._widest), self._dimensions)
        sampler = Sampler(self._dataset.train[:20], cell, [False] * self._dimensions, np.minimum(self._scout.window, 13).tolist())
        share = explained_velocity(sampler, np.random.default_rng([self._settings.seed, 8]))[0] if len(sampler) else 1
        return [first, "second"] if share < (0.8 if first == "first" else 0.5) else ["second"]

    def _block(self, width: int, law: str) -> Cell:
        return Cell.block(width + 2 * (law == "flux"), self._dimensions)

    def _narrow(self, law: str) -> list[Cell]:
        cell, box = self._settings.cell, self._block(1, law)
        if cell == "triangle":
            return [Cell.triangle(self._dimensions)]
        return [box] if cell == "box" or law != "second" else [Cell.triangle(self._dimensions), box]

    def _fits(self) -> list[LinearFit]:
        """Those worth comparing, the simplest first."""
        settings, laws, scout = self._settings, self._laws(), self._scout
        width = settings.cell_width or (1 if settings.cell in ("triangle", "box") else None)
        if width:
            cells = {law: self._narrow(law) if width == 1 else [self._block(width, law)] for law in laws}
            return _best_law([[fit for cell in cells[law] for fit in scout.fits(cell, law)] for law in laws])
        narrow: dict[str, list[LinearFit]] = {law: [] for law in laws}
        if settings.cell == "auto" and not settings.series.medium and not (scout.noisy and self._widest > 1):
            for law, cell in ((law, cell) for law in laws if law != "flux" for cell in self._narrow(law)):
                narrow[law] += scout.fits(cell, law, extras=False)
                if narrow[law][-1].misfit < _OWN_STENCIL:
                    return narrow[law][-1:]
        usual, found = min(_USUAL_WIDTH, max(self._widest // 2 * 2, 2)), []
        for law in laws:
            if not found or found[0][-1].misfit > 1e-3:
                fits = self._widest > 1 + (law == "flux") or not narrow[law]
                found.append(narrow[law] + (scout.fits(self._block(usual, law), law) if fits else []))
        fits = _best_law(found)
        like, law = fits[-1], fits[-1].basis.library.law
        if scout.noisy or like.basis.library.cell.width == 1:
            return fits
        fits += scout.fits(self._block(2, law), law, like) if usual > 2 and not like.series.in_medium else []
        for width in (6, 8) if self._dimensions == 1 and not like.series.in_medium else ():
            if width <= self._widest and 30 * settings.trainer.tolerance < like.misfit < 0.03:
                fits += (wider := scout.fits(self._block(width, law), law, like))
                like = wider[-1] if wider[-1].misfit < like.misfit / 3 else replace(like, misfit=0.0)
        return sorted(fits, key=lambda fit: (fit.series.in_medium, bool(fit.balance.decay), fit.basis.library.cell.size))

    def _settled(self, fit: LinearFit) -> DiscreteSystem:
        """The first and best fit finds the kinds of the ends, and each later one only its own rules."""
        system = settle_ends(system_of(fit, self._data), self._dataset, self._held, self._by_trajectories, self._kinds)
        self._kinds = tuple((left.kind, right.kind) for left, right in (axis.ends for axis in system.mesh.axes))
        return system

    def _noisy(self, fits: list[LinearFit]) -> Choice:
        """Two noisy rows are too poor a start to compare predictions, so this goes by the weak residual."""
        least = min(fit.misfit for fit in fits)
        fit = next(fit for fit in fits if fit.misfit <= 1.15 * least)
        system, window = self._settled(fit), self._scout.window
        if self._by_trajectories and not any(end.kind == "open" for end in system.mesh.ends):
            return Choice(fit, system, np.nan, window, True)
        for stretch in (1.8, 3.2) if self._settings.loss.residual == "auto" and self._dimensions == 1 else ():
            wider = weak_window(self._data, self._settings, stretch)
            trial = Scout(self._data, self._settings, wider).fits(fit.basis.library.cell, fit.basis.library.law, fit)[-1]
            if trial.misfit < 0.7 * fit.misfit:
                fit, window = trial, wider
        return Choice(fit, replace(system_of(fit, self._data), mesh=system.mesh), np.nan, window, False)

    def choose(self) -> Choice:
        fits = self._fits()
        if self._scout.noisy:
            return self._noisy(fits)
        if len(fits) == 1:
            return Choice(fits[0], self._settled(fits[0]), np.nan, self._scout.window, False)
        tried: dict[int, Choice] = {}
        for i in sorted(range(len(fits)), key=lambda i: fits[i].misfit):
            sound = [choice.fit.misfit for choice in tried.values() if choice.error < 0.1]
            if not sound or fits[i].misfit < _HOPELESS * sound[0]:
                system = self._settled(fits[i])
                error = self._held.error(system) * (1 if stability(system, 33).stable else 1e6)
                tried[i] = Choice(fits[i], system, error, self._scout.window, False)
        enough = max(_AS_GOOD * min(choice.error for choice in tried.values()), 2 * self._settings.trainer.tolerance)
        return next(tried[i] for i in sorted(tried) if tried[i].error <= enough)


def _best_law(found: list[list[LinearFit]]) -> list[LinearFit]:
    """A field of first order often obeys an equation of second order too, so that has to be far better."""
    least = [min(fit.misfit for fit in fits) for fits in found]
    return found[-1] if least[-1] < least[0] / 5 and least[0] > _OWN_STENCIL else found[0]


def choose(data: FieldDataModule, settings: Settings) -> Choice:
    return _Chooser(data, settings).choose()
