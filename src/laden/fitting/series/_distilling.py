"""Distil a formula into a series: fit the series to accurate solutions of the formula, in place of the data.

Noisy data fixes the few coefficients of a short formula far better than the many of a series. So where a
formula fits, it is solved from rows like the data's, and the series is fitted again to those solutions. The
same carries a potential beyond the narrow range of values that a few clean recordings cover.

A *start* is the pair of rows from which one solution begins. To *stretch* it is to scale it about the middle
of the data's range. A series *holds* a formula if it fits that formula's solutions closely.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from laden._errors import ConvergenceError
from laden.data._dataset import Dataset
from laden.data._tiling import cut_tiles
from laden.equation._short_equation import ShortEquation
from laden.fitting.series._directions import parameters
from laden.fitting.series._library import SeriesLibrary
from laden.fitting.series._linear_fit import LinearFit, LinearProblem
from laden.fitting.series._nuisance import Nuisance
from laden.fitting.series._template import SeriesTemplate
from laden.grid._spectral import Spectral
from laden.grid._tiles import Tiles, bump
from laden.simulators._continuous import ContinuousSystem
from laden.simulators._discrete import DiscreteSystem
from laden.simulators._drive_shapes import drive_shapes, with_drive_shapes
from laden.solvers.stencil._added_terms import AddedTerms

# The nodes that are fitted, and the nonlinear terms on offer. They are those of a fit to clean data on a
# line, with many more equations than terms.
_NODES = 8000
_TERM_BUDGET = 280

# The time steps of each of the formula's solutions. Many short solutions cover more of the field's states
# than a few long ones of the same cost.
_STEPS_PER_SOLUTION = 8

# The starts are taken from the first rows of the first recordings, which bounds the cost of smoothing them.
_MOST_RECORDINGS = 8
_MOST_ROWS_OF_A_LINE = 1000
_MOST_ROWS_OF_A_PLANE = 40

# Beside those at the field's extremes, the starts have about this many values in all, up to a limit on their
# number. With `_STEPS_PER_SOLUTION` steps from each, that is more than twice the nodes that are fitted.
_START_VALUES = 2500
_MOST_EVEN_STARTS = 100

# Towards an end the starts fade into the mean of the data's first rows. The fade is the tanh of a smooth
# bump times this steepness. A steeper one keeps more of the row, but adds shorter waves.
_ROWS_FOR_MEAN = 40
_FADE_STEEPNESS = 8

# The starts are cut off at these multiples of the data's band, in turn. A narrower one is tried if what is
# left of the noise moves too fast for a series. The filter is exp(-(k / cutoff)^order), which at a high order
# leaves the waves within the cutoff nearly as they are.
_BAND_FACTORS = (1.3, 0.9, 0.6)
_FILTER_ORDER = 8

# The misfit within which a series holds a formula. The looser one applies once no narrower band is left.
_HOLDING_MISFIT = 1e-3
_LAST_HOLDING_MISFIT = 1e-2

# A misfit that no further terms are spent on. Starts are stretched for clean data, where the series has to
# match a far more accurate fit, so the misfit is then divided by `_STRICTER_IF_STRETCHED`.
_ENOUGH_MISFIT = 2e-6
_STRICTER_IF_STRETCHED = 20


class Distiller:
    """Fits a series to the solutions of formulas.

    Args:
        library: The terms that the series may choose from.
        dataset: The data, whose rows are the starts of the solutions.
        bounds: The least and the greatest value (2, d) of each component in the data.
        band: Along each axis, the greatest phase from node to node that the data excites.
    """

    def __init__(
        self, library: SeriesLibrary, dataset: Dataset, bounds: np.ndarray, band: np.ndarray
    ) -> None:
        self._library = library
        self._dataset = dataset
        self._bounds = bounds
        self._band = band

    def distil(self, equation: ShortEquation, stretch: float = 1.0) -> LinearFit:
        """Return the fit of a series to an equation's solutions, up to `stretch` times as tall as the data.

        Raises:
            LadenError: The formula cannot be integrated, or a series cannot hold its solutions.
        """
        fit, _ = self._fit_on_widest_band(equation, stretch)
        return fit

    def system(self, fit: LinearFit, like: DiscreteSystem) -> DiscreteSystem:
        """Return a distilled series as a system, with the mesh and the drives of the system `like`."""
        system = replace(
            like,
            lagrangian=fit.series,
            cell=self._library.cell,
            balance=fit.balance,
            added_terms=AddedTerms(losses=fit.losses),
            uncertainty=None,
        )
        if not like.input_count:
            return system
        return with_drive_shapes(system, drive_shapes(like))

    def distil_with_uncertainty(
        self, equations: Sequence[ShortEquation], like: DiscreteSystem
    ) -> tuple[LinearFit, DiscreteSystem]:
        """Distil an equation together with the uncertainty of its coefficients.

        Args:
            equations: The equation, followed by copies whose coefficients are moved by a standard error.
            like: The system whose mesh and drives are taken over.

        Returns:
            The first equation's fit, and its system. Each column of the system's `uncertainty` leads from its
            series to that of one of the other equations.
        """
        # Coefficients can be compared only between fits with the same terms, from the same starts.
        selection, starts = self._fit_on_widest_band(equations[0], 1.0)
        chosen_terms = [selection.template.terms[j] for j in selection.chosen]
        terms = list(dict.fromkeys([*self._library.quadratic_terms, *chosen_terms]))
        template = replace(selection.template, terms=terms)
        central, *variants = [self._fit_all_terms(template, equation, starts) for equation in equations]

        system = self.system(central, like)
        used = np.flatnonzero(central.theta)
        # The parameters are the fitted coefficients, any walls that `safe_series` added, and then the decay.
        # The walls are not uncertain.
        decay_index = len(central.series.coefficients)
        root = np.zeros((len(parameters(system)), len(variants)))
        for column, variant in enumerate(variants):
            root[: len(used), column] = (variant.theta - central.theta)[used]
            root[decay_index, column] = variant.balance.decay - central.balance.decay
        return central, replace(system, uncertainty=root)

    def _fit_on_widest_band(self, equation: ShortEquation, stretch: float) -> tuple[LinearFit, np.ndarray]:
        """Return a fit from rows like the data's, cut off at the widest band that a series can hold.

        Those starting rows are returned too.
        """
        formula = equation._integrated(boundary="periodic")
        spectral = Spectral(formula.mesh)
        modes = spectral.forward(self._faded_starts())
        for band_factor in _BAND_FACTORS:
            share_of_cutoff = spectral.wavenumbers * formula.mesh.steps / (band_factor * self._band)
            low_pass = np.exp(-(share_of_cutoff**_FILTER_ORDER).sum(axis=-1, keepdims=True))
            starts = spectral.backward(modes * low_pass)
            fit = self._fit_selected_terms(formula, starts, stretch)
            is_last = band_factor == _BAND_FACTORS[-1]
            if fit.misfit < (_LAST_HOLDING_MISFIT if is_last else _HOLDING_MISFIT):
                return fit, starts
        raise ConvergenceError("a series cannot hold the formula's solutions")

    def _fit_selected_terms(self, formula: ContinuousSystem, starts: np.ndarray, stretch: float) -> LinearFit:
        """Return the fit to a formula's solutions that picks its own terms from the library."""
        tiles = self._solution_tiles(formula, starts, stretch)
        middle = self._bounds.mean(axis=0)
        features = self._library.features(tiles, middle + stretch * (self._bounds - middle))
        template = SeriesTemplate(self._library, features, self._library.terms(_TERM_BUDGET))
        enough = _ENOUGH_MISFIT if stretch == 1 else _ENOUGH_MISFIT / _STRICTER_IF_STRETCHED
        return self._problem(template, formula, tiles).solve(enough=enough)

    def _fit_all_terms(
        self, template: SeriesTemplate, equation: ShortEquation, starts: np.ndarray
    ) -> LinearFit:
        """Return the fit of all of a template's terms to an equation's solutions."""
        formula = equation._integrated(boundary="periodic")
        problem = self._problem(template, formula, self._solution_tiles(formula, starts, 1.0))
        # The selection sets the problem's ridge and measures the misfit. Its choice of terms is overruled.
        selection = problem.solve(enough=_ENOUGH_MISFIT)
        free_columns = list(range(len(self._library.leading_terms), len(template.terms)))
        return problem.refit_on_all_tiles(replace(selection, chosen=free_columns))

    def _problem(self, template: SeriesTemplate, formula: ContinuousSystem, tiles: Tiles) -> LinearProblem:
        """Return the problem on tiles of a formula's solutions, with its decay, and losses if it has any."""
        nuisance = Nuisance(self._library.cell, tiles, formula.lagrangian._loses)
        return LinearProblem(template, tiles, self._band, formula.balance.decay, nuisance=nuisance)

    def _solution_tiles(self, formula: ContinuousSystem, starts: np.ndarray, stretch: float) -> Tiles:
        """Return tiles of a formula's solutions from these pairs of rows (k, 2, *space, d).

        The first quarter of the starts, which begins with the field's extremes, is made `stretch` times as
        tall. The others get ever lower, down to 1/stretch².
        """
        exponents = np.minimum(np.linspace(2, -2, len(starts)), 1)
        heights = stretch ** exponents.reshape((-1,) + (1,) * (starts.ndim - 1))
        middle = self._bounds.mean(axis=0)
        starts = middle + heights * (starts - middle)

        formula = formula.on_shape(starts.shape[2:-1])
        solutions = formula.propagate(starts[:, 0], starts[:, 1], _STEPS_PER_SOLUTION).require()
        # The first row comes from the data, and need not lie on the formula's solution.
        paths = list(solutions[:, 1:])
        pointwise = [1] * (starts.ndim - 2)  # a window of one node, in time and along each axis
        random = np.random.default_rng(0)
        return cut_tiles(paths, self._library.cell.width, pointwise, _NODES, random, formula.mesh)

    @cached_property
    def _smoothed_starts(self) -> np.ndarray:
        """Pairs of rows (k, 2, *space, d) from the data, smoothed if it is noisy."""
        dataset = self._dataset
        rows = _MOST_ROWS_OF_A_LINE if dataset.mesh.dimensions == 1 else _MOST_ROWS_OF_A_PLANE
        recordings = [u for u in dataset.recordings[:_MOST_RECORDINGS] if u.shape[1:-1] == dataset.mesh.shape]
        return _representative_starts([dataset.denoised(u[:rows]) for u in recordings])

    def _faded_starts(self) -> np.ndarray:
        """Return the smoothed starts, faded out towards any ends so that a ring can hold them."""
        dataset = self._dataset
        mean = (
            np.asarray(dataset.longest_recording[:_ROWS_FOR_MEAN])
            .reshape(-1, dataset.components)
            .mean(axis=0)
        )
        starts = self._smoothed_starts
        for array_axis, axis in enumerate(dataset.mesh.axes, 2):
            if not axis.is_closed:
                weights = bump(axis.points, power=4)
                fade = np.tanh(_FADE_STEEPNESS * weights / weights.max())
                later_axes = starts.ndim - array_axis - 1
                starts = mean + (starts - mean) * fade.reshape((-1,) + (1,) * later_axes)
        return starts


def _representative_starts(paths: Sequence[np.ndarray]) -> np.ndarray:
    """Return pairs of rows (k, 2, *space, d): just before the field's extremes, and spread over the rest."""
    steps = [(k, t) for k, u in enumerate(paths) for t in range(len(u) - 1)]
    at_extremes = np.concatenate([_row_extremes(u[:-1]) for u in paths]).argmax(axis=0)

    even_count = int(np.clip(_START_VALUES // paths[0][0].size, 1, _MOST_EVEN_STARTS))
    evenly_spread = np.linspace(0, len(steps) - 1, even_count).astype(int)

    starts = []
    for index in (*at_extremes, *evenly_spread):
        k, t = steps[index]
        # This puts the chosen row in the middle of the solution.
        first = max(t - _STEPS_PER_SOLUTION // 2, 0)
        starts.append(paths[k][first : first + 2])
    return np.array(starts)


def _row_extremes(u: np.ndarray) -> np.ndarray:
    """Return for each row and component its height, its depth and its steepest step, as (rows, 3d)."""
    rows = u.reshape(len(u), -1, u.shape[-1])
    steepest = np.abs(np.diff(rows, axis=1)).max(axis=1)
    return np.hstack([rows.max(axis=1), -rows.min(axis=1), steepest])
