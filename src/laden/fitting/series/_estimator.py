"""Linear fits of a series to one data set, in any form that model selection asks for.

A fit goes from the inside out. L_d is fitted to tiles of inner nodes, by least squares in DEL. The ends are
then chosen or learned for that L_d, and last come the forces of any drives. The estimator only estimates: it
leaves the choice between the fits to its caller.
"""

import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from laden.data._dataset import SERIOUS_NOISE, Dataset
from laden.data._summarising import summarise
from laden.data._tiling import cut_tiles
from laden.equation._profiles import NO_BREAKS
from laden.fitting._ends import EndFinder
from laden.fitting.formula._medium import Medium
from laden.fitting.series._drives import with_fitted_drives
from laden.fitting.series._end_terms import problem_with_ends, with_end_terms
from laden.fitting.series._library import SeriesLibrary
from laden.fitting.series._linear_fit import LinearFit, LinearProblem
from laden.fitting.series._medium import is_better, template_in_medium
from laden.fitting.series._nuisance import Nuisance
from laden.fitting.series._offered_terms import offered_terms
from laden.fitting.series._template import SeriesTemplate
from laden.fitting.series._triples import Triples
from laden.grid._cell import Cell
from laden.grid._ends import LEARNED, RULES
from laden.grid._laws import Law
from laden.grid._mesh import Mesh
from laden.grid._tiles import Tiles
from laden.simulators._discrete import DiscreteSystem
from laden.solvers.stencil._added_terms import AddedTerms

# A fit takes about this many residuals, which is many times the terms on offer. A residual that averages a
# window needs many nodes, so these are limited too, for their cost. Noise needs more nodes to average out.
_RESIDUALS = 8000
_MOST_NODES = 24_000
_MOST_NOISY_NODES = 160_000

# The windows of neighbouring residuals stand a third of their size apart, as `averaging` lays them out.
_WINDOW_OVERLAP = 3

# With drives each node has three coefficients of its own for each input, and needs many more samples.
_SAMPLES_PER_INPUT = 40

# Tiles normally stay clear of a ring's seam. A declared ring with fewer points than this has too few inner
# nodes for that, so its tiles wrap around.
_SHORT_RING = 64

# This sets the tiles' random numbers apart from others that are drawn with the same seed.
_TILE_STREAM = 7

# The most terms that a fit may choose. Noisy data fixes far fewer coefficients.
_MOST_TERMS = 130
_MOST_NOISY_TERMS_PER_COMPONENT = 24

# Fewer terms are as good if their misfit is within this factor. The factor is larger under noise, since
# terms can fit the noise itself a little.
_SLACK = 1.12
_NOISY_SLACK = 1.35

# The least damping that counts, as the decay over a whole trajectory. Less is a solver's own dissipation.
_LEAST_DECAY = 1e-5

# The decay takes up to this many Newton steps. It is settled once a step changes the decay over a whole
# trajectory by less than misfit/`_SETTLED_MISFIT_DIVISOR`, or by less than `_SETTLED_DECAY`.
_DECAY_STEPS = 3
_SETTLED_MISFIT_DIVISOR = 100
_SETTLED_DECAY = 10 * _LEAST_DECAY

# An end's rule is wrong if it leaves this many times the residual of the nodes further in. A lower factor
# would learn ends that a mirror serves, and a higher one would keep mirrors that are only nearly right.
_MISRULED_RATIO = 4.0

# Losses are tried if they would explain this share of the squared residual, beyond what chance does. For
# independent samples, chance gives each loss one sample's share. Neighbouring residuals are not
# independent, so that share is multiplied by `_CHANCE_INFLATION`.
_LEAST_SHARE_OF_LOSSES = 0.05
_CHANCE_INFLATION = 10

# A medium adds many columns. So its fit takes more residuals, is offered fewer uniform terms, and may
# choose more terms. These are the factors on the values of a uniform fit.
_MEDIUM_RESIDUALS_FACTOR = 1.5
_MEDIUM_BUDGET_SHARE = 1 / 3
_MEDIUM_TERMS_FACTOR = 2


@dataclass(frozen=True)
class Form:
    """All that is chosen about a series before it is fitted.

    Attributes:
        law: The kind of equation in time.
        cell: The nodes that L_d takes.
        window: The nodes, in time and along each axis, over which DEL is averaged against noise.
        damped: Whether it has a uniform damping.
        linear: Whether it is offered only the terms of a linear equation.
        losses: Whether it has Rayleigh's losses, which include a uniform damping.
        medium: The formula's medium that it takes over, or None if it is uniform.
    """

    law: Law
    cell: Cell
    window: tuple[int, ...]
    damped: bool = False
    linear: bool = False
    losses: bool = False
    medium: Medium | None = None


class Estimator:
    """Fits series to one data set, and completes them with ends and drives. Each form is fitted only once.

    Args:
        dataset: The data.
        seed: The seed of the random choice of tiles.
        tolerance: A misfit that is not improved on.
        weight_decay: What a term as large as the whole action adds to the squared misfit.

    Attributes:
        summary: The data's range and spectrum, which each fitted system carries along.
        end_finder: Finds the ends that suit a fit.
        band: Along each axis, the greatest phase from node to node that the data excites.
    """

    def __init__(self, dataset: Dataset, seed: int, tolerance: float, weight_decay: float = 0.0) -> None:
        self.dataset = dataset
        self.summary = summarise(dataset)
        self.end_finder = EndFinder(dataset)
        self.band = np.array([spectrum.edge for spectrum in dataset.spectra[1:]])  # the first is in time
        self.weight_decay = weight_decay
        self._seed = seed
        self._tolerance = tolerance
        self._is_noisy = dataset.noise_share > SERIOUS_NOISE
        self._fits: dict[Form, LinearFit] = {}

    def with_ends(self, declared: tuple[tuple[str, str], ...], mesh: Mesh) -> "Estimator":
        """Return an estimator for the same data with other ends.

        Uniform fits see only inner nodes, so the new estimator takes them over.
        """
        estimator = copy.copy(self)
        estimator.dataset = replace(self.dataset, declared_ends=declared, mesh=mesh)
        estimator.end_finder = EndFinder(estimator.dataset)
        estimator._fits = {form: fit for form, fit in self._fits.items() if form.medium is None}
        return estimator

    def fit(self, form: Form) -> LinearFit:
        """Return the fit of a form, which is worked out only once."""
        if form not in self._fits:
            self._fits[form] = self._new_fit(form)
        return self._fits[form]

    def suggests_damping(self, fit: LinearFit) -> bool:
        """Return whether the selection takes a noticeable damping, if it is offered beside a fit's terms."""
        return self._decays_noticeably(self._solve(fit.problem, damping=None))

    def suggests_losses(self, fit: LinearFit) -> bool:
        """Return whether uniform losses, of either sign, would explain a fair part of a fit's DEL."""
        residual = fit.residual()
        losses = Nuisance(fit.template.library.cell, fit.problem.tiles, has_losses=True)
        moments = losses.split(residual[None]).loss_moments
        assert moments is not None
        chance = _CHANCE_INFLATION * moments.size / residual.size
        return bool((moments**2).sum() > (_LEAST_SHARE_OF_LOSSES + chance) * (residual**2).sum())

    def mesh_for(self, fit: LinearFit) -> Mesh:
        """Return the mesh with the mirrors that suit a fit, and with any learned ends that were declared."""
        open_system = self.system(fit, self.dataset.mesh.with_ends([RULES["open"]]))
        mirrored_mesh = self.end_finder.with_best_ends(open_system).mesh
        is_declared_learned = [kind == LEARNED for kind in self.dataset.declared_ends[0]]
        return self.end_finder.mesh_with_learned_ends(mirrored_mesh, is_declared_learned)

    def system(self, fit: LinearFit, mesh: Mesh) -> DiscreteSystem:
        """Return a fit as a system on this mesh, with its losses, its learned ends and its drives."""
        return self.with_added_terms(self._bare_system(fit, mesh))

    def with_added_terms(self, system: DiscreteSystem) -> DiscreteSystem:
        """Return the system with terms for its learned ends and with its drives, fitted to the data."""
        if not (system.mesh.has_learned_ends or self.dataset.inputs):
            return system
        system = with_end_terms(system, self._triples, allow_nonlinear=not self._is_noisy)
        return with_fitted_drives(system, self._triples)

    def refit_with_ends(self, fit: LinearFit, mesh: Mesh) -> LinearFit:
        """Return the series fitted again, together with the equations at the mesh's learned ends.

        If there are none, or noise hides their equations, the fit itself is returned.
        """
        if not mesh.has_learned_ends or self._is_noisy:
            return fit
        problem = problem_with_ends(fit, self._bare_system(fit, mesh), self._triples)
        return self._solve(problem, damping=bool(fit.balance.decay))

    def misruled_ends(self, system: DiscreteSystem) -> list[bool]:
        """Return for each end of a line whether its rule leaves far more of DEL than the inner nodes do."""
        node_residuals = np.sqrt((self._triples.residual(system) ** 2).mean(axis=(0, 2)))
        # A rule reaches as many nodes as the cell is wide.
        width = system.cell.width
        inner_residual = 0.0
        if len(node_residuals) > 2 * width:
            inner_residual = np.sqrt(np.mean(node_residuals[width:-width] ** 2))

        left = bool(node_residuals[:width].max() > _MISRULED_RATIO * inner_residual)
        right = bool(node_residuals[-width:].max() > _MISRULED_RATIO * inner_residual)
        if system.mesh.axes[0].periodic:  # a ring cannot fail at one end alone
            return [left or right] * 2
        return [left, right]

    @cached_property
    def _triples(self) -> Triples:
        return Triples.of(self.dataset)

    def _bare_system(self, fit: LinearFit, mesh: Mesh) -> DiscreteSystem:
        """Return a fit as a system with its losses, but without terms for learned ends and without drives."""
        library = fit.template.library
        return DiscreteSystem(
            lagrangian=fit.series,
            cell=library.cell,
            mesh=mesh,
            components=library.components,
            order=library.law.order,
            is_complex=self.dataset.is_complex,
            summary=self.summary,
            balance=fit.balance,
            added_terms=AddedTerms(losses=fit.losses),
        )

    def _mirrors_hold(self, system: DiscreteSystem) -> bool:
        """Return whether a system's ends are plain rules that the data obeys, which tiles may cross."""
        mesh = system.mesh
        if mesh.dimensions == 1 and any(self.misruled_ends(system)):
            return False
        # An end with a `degree` continues the row by a polynomial, and a learned end does not continue it.
        return not any(end.degree or end.learned for end in mesh.ends)

    def _new_fit(self, form: Form) -> LinearFit:
        if form.medium is not None and form.medium.shapes_the_action:
            return self._fit_in_medium(form, form.medium)
        if form.damped:
            # The undamped problem already has a column for the decay.
            problem = self.fit(replace(form, damped=False)).problem
            return self._with_settled_decay(self._solve(problem, damping=True))

        library = SeriesLibrary(form.cell, self.dataset.components, form.law)
        tiles = self._cut_tiles(form)
        features = library.features(tiles, self.summary.bounds[:, 0])
        terms = offered_terms(library, form.linear, self.dataset.noise_share)
        template = SeriesTemplate(library, features, terms)
        return self._fit_template(template, tiles, damping=False, nuisance=self._nuisance(form, tiles))

    def _fit_in_medium(self, form: Form, medium: Medium) -> LinearFit:
        """Return the fit in a medium, or the uniform one if the medium is of no use to a series.

        A medium needs residuals at every node, and near an end those depend on the end's rule. To find the
        rules, a first medium is fitted to the inner nodes.
        """
        uniform_fit = self.fit(
            replace(form, medium=replace(medium, shapes=medium.shapes[:0], breaks=NO_BREAKS))
        )
        mesh = self.dataset.mesh
        library = uniform_fit.template.library
        uniform_terms = offered_terms(library, form.linear, self.dataset.noise_share, _MEDIUM_BUDGET_SHARE)
        template = template_in_medium(uniform_fit, uniform_terms, medium, mesh)

        def fit_up_to(ends: Mesh | None) -> LinearFit:
            tiles = self._cut_tiles(form, ends, _MEDIUM_RESIDUALS_FACTOR)
            return self._fit_template(template, tiles, form.damped, uniform_fit, self._nuisance(form, tiles))

        is_ring = all(mesh.rings)
        fit = fit_up_to(mesh if is_ring else None)
        if not is_better(fit, uniform_fit):
            return uniform_fit
        if not is_ring:
            mesh = self.mesh_for(fit)
            if self._mirrors_hold(self.system(fit, mesh)):
                fit = fit_up_to(mesh)
        return self._with_settled_decay(fit)

    def _cut_tiles(self, form: Form, mesh: Mesh | None = None, residuals_factor: float = 1.0) -> Tiles:
        """Return a random sample of the training data, in tiles that suit a form.

        Args:
            form: It gives the cell and the window.
            mesh: The ends that the tiles may cross. Without it they hold inner nodes alone.
            residuals_factor: The factor on the usual number of residuals.
        """
        dataset = self.dataset
        is_declared_ring = all("periodic" in ends for ends in dataset.declared_ends)
        if is_declared_ring and min(dataset.mesh.shape) < _SHORT_RING:
            mesh = dataset.mesh

        nodes_per_residual = np.prod(np.maximum(np.array(form.window) // _WINDOW_OVERLAP, 1))
        most_nodes = _MOST_NOISY_NODES if self._is_noisy else _MOST_NODES
        nodes = min(residuals_factor * _RESIDUALS * nodes_per_residual, most_nodes)
        # Each component adds an equation at every node, so fewer nodes will do.
        nodes = nodes / dataset.components**0.5

        inputs = dataset.inputs_of(dataset.training_spans)
        if inputs:
            samples = _SAMPLES_PER_INPUT * inputs[0].shape[1] * dataset.mesh.points
            nodes = max(nodes, samples * form.window[0] / _WINDOW_OVERLAP)

        random = np.random.default_rng([self._seed, _TILE_STREAM])
        return cut_tiles(dataset.train, form.cell.width, form.window, int(nodes), random, mesh, inputs)

    def _nuisance(self, form: Form, tiles: Tiles) -> Nuisance:
        frictions = None if form.medium is None else form.medium.frictions
        return Nuisance(form.cell, tiles, form.losses, frictions)

    def _fit_template(
        self,
        template: SeriesTemplate,
        tiles: Tiles,
        damping: bool,
        about: LinearFit | None = None,
        nuisance: Nuisance | None = None,
    ) -> LinearFit:
        """Pose the problem of a template on tiles, and solve it.

        Args:
            template: The terms on offer.
            tiles: The data.
            damping: Whether to fit a uniform damping.
            about: An earlier fit, about whose decay the problem is linearised.
            nuisance: The drives and losses to set aside. By default they are the tiles' drives.
        """
        decay = 0.0
        if about is not None and damping:
            decay = about.balance.decay
        return self._solve(LinearProblem(template, tiles, self.band, decay, about, nuisance), damping)

    def _solve(self, problem: LinearProblem, damping: bool | None) -> LinearFit:
        """Solve a problem, with limits on its terms that suit the data's noise."""
        library = problem.template.library
        if self._is_noisy:
            most_terms = _MOST_NOISY_TERMS_PER_COMPONENT * library.components
            slack = _NOISY_SLACK
        else:
            most_terms = _MOST_TERMS
            slack = _SLACK
        if problem.template.profiles is not None:
            most_terms *= _MEDIUM_TERMS_FACTOR

        # A narrow cell may be the very scheme that made the data, so its fit does not stop at the tolerance.
        enough = self._tolerance if library.cell.width > 1 else 0.0
        return problem.solve(damping, most_terms, enough, slack, self.weight_decay)

    def _decays_noticeably(self, fit: LinearFit) -> bool:
        return fit.balance.decay * self.dataset.steps >= _LEAST_DECAY

    def _with_settled_decay(self, fit: LinearFit) -> LinearFit:
        """Return a damped fit after a few Newton steps, since DEL is not linear in the decay."""
        if not fit.balance.decay:
            return fit
        for _ in range(_DECAY_STEPS):
            decay_before = fit.balance.decay
            fit = self._fit_template(fit.template, fit.problem.tiles, damping=True, about=fit)
            change = abs(fit.balance.decay - decay_before) * self.dataset.steps
            if change < max(fit.misfit / _SETTLED_MISFIT_DIVISOR, _SETTLED_DECAY):
                break
        return fit
