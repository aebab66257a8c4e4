"""What all candidates for one data set share: the estimator, the held-out segments and the formulas."""

import copy
import time
from dataclasses import replace
from functools import cached_property

import numpy as np

from laden.data._dataset import SERIOUS_NOISE, Dataset
from laden.data._instrument import Instrument
from laden.equation._library import Givens
from laden.equation._usual_terms import parse_user_terms
from laden.fitting._observations import Observations, Paths
from laden.fitting._segments import Segments
from laden.fitting._sparse import PRICE
from laden.fitting._windows import weak_window, window_for_derivatives
from laden.fitting.formula._assembling import equation_of_model
from laden.fitting.formula._finding import CLOSE_ENOUGH, Finding
from laden.fitting.formula._medium import medium_of
from laden.fitting.formula._readings import Evidence
from laden.fitting.formula._surroundings import with_ends_and_drives
from laden.fitting.series._distilling import Distiller
from laden.fitting.series._estimator import Estimator, Form
from laden.fitting.series._library import SeriesLibrary
from laden.fitting.series._template import OWN_STENCIL
from laden.grid._cell import Cell
from laden.grid._ends import End
from laden.grid._laws import FLUX, LAWS, PAIRED, SECOND_ORDER, Law
from laden.grid._mesh import Mesh
from laden.selection._candidate import Candidate
from laden.selection._interior import Interior, bare_system
from laden.selection._local_laws import LocalLaw
from laden.selection._policy import (
    EXPLAINED_NOISE,
    HOPELESS_MISFIT,
    LOUD_NOISE,
    MOST_UNEXPLAINED_VELOCITY,
    USUAL_WIDTH,
)
from laden.selection._score import held_out_segments
from laden.selection._settings import SelectionSettings

# The factors by which a search for a formula stretches the window of a series. A wider window quiets the
# noise in a formula's high derivatives, if the signal's band lets it.
_WINDOW_STRETCHES = (1, 1.8, 3.2)

# The most nodes along each side of a window in the regression of u_t. A record holds many small windows,
# which keeps the regression from fitting by chance.
_LARGEST_VELOCITY_WINDOW = 13

# A row of so many points has at most eight wavenumbers, too few for a field's spectrum to fade before noise.
_FEW_POINTS = 16


def _pointwise_window(dataset: Dataset) -> tuple[int, ...]:
    """Return the window of a single node, which averages nothing."""
    return (1,) * (1 + dataset.mesh.dimensions)


def _noise_may_be_a_solvers_waves(dataset: Dataset) -> bool:
    """Return whether what was measured as noise could be the short waves of a solver on this very mesh.

    The signs are a field that itself reaches the shortest waves, rows too short to show where it ends, a very
    loud noise, or a noise that is not white in time. They only decide whether `_narrow_cell_explains_noise`
    is worth its two fits.
    """
    if not dataset.noise_share:
        return False
    return (
        dataset.reaches_shortest_waves
        or min(dataset.mesh.shape) <= _FEW_POINTS
        or dataset.noise_share >= LOUD_NOISE
        or dataset.instrument.colour is not None
    )


def _narrow_cell_explains_noise(clean_estimator: Estimator, dataset: Dataset) -> bool:
    """Return whether the triangle or the box fits far more closely than the data's noise would allow."""
    dimensions = dataset.mesh.dimensions
    window = _pointwise_window(dataset)
    law_on_box = PAIRED if PAIRED.suits(dataset.components, dimensions) else SECOND_ORDER
    forms = (
        Form(SECOND_ORDER, Cell.triangle(dimensions), window),
        Form(law_on_box, Cell.block(1, dimensions), window),
    )
    most_misfit = max(EXPLAINED_NOISE * dataset.noise_share, OWN_STENCIL)
    return any(clean_estimator.fit(form).misfit < most_misfit for form in forms)


def _estimator_for(dataset: Dataset, settings: SelectionSettings) -> Estimator:
    """Return the estimator of series. It takes the data for clean if its noise is really part of the field.

    A solver's own short waves look like noise, until its stencil explains them. Waves that are too fast for
    Δt look like noise too, but they are smooth along x.
    """

    def estimator_of(data: Dataset) -> Estimator:
        return Estimator(data, settings.seed, settings.tolerance, settings.weight_decay)

    if _noise_may_be_a_solvers_waves(dataset):
        clean_estimator = estimator_of(replace(dataset, clean=True))
        if _narrow_cell_explains_noise(clean_estimator, dataset):
            return clean_estimator
    if dataset.is_undersampled_in_time and not dataset.assumed_noise:
        return estimator_of(replace(dataset, clean=True))
    return estimator_of(dataset)


def _laws_of_first_order(dataset: Dataset) -> list[Law]:
    """Return the laws of first order in time that suit the data's components and dimensions."""
    return [law for law in LAWS if law.order == 1 and law.suits(dataset.components, dataset.mesh.dimensions)]


def _cost(finding: Finding) -> float:
    """Return a formula's misfit times the price of its terms. A solver's own error counts as the least."""
    return max(finding.fit.misfit, CLOSE_ENOUGH) * PRICE**finding.fit.length


def opened_ends(mesh: Mesh, is_lawless: np.ndarray) -> list[End]:
    """Return the ends of a mesh, with an open end in place of each one that obeys no rule.

    Args:
        mesh: The mesh with its present ends.
        is_lawless: Whether the first and the last end of each axis obeys no rule, as (dimensions, 2).
    """
    pairs = zip(mesh.ends, is_lawless.ravel(), strict=True)
    return [End("open") if should_open else end for end, should_open in pairs]


class Context:
    """A data set with the user's settings, and all that its candidates share.

    Args:
        dataset: The recordings, with the rows that are held out.
        settings: The choices that the user has made.

    Attributes:
        estimator: It fits series to the data, each form once.
        held_out: The segments on which the candidates are scored.
        was_cut_short: Whether the user's time limit has stopped the search.
    """

    def __init__(self, dataset: Dataset, settings: SelectionSettings) -> None:
        self.settings = settings
        self.was_cut_short = False
        self._start_time = time.monotonic()
        self.estimator = _estimator_for(dataset, settings)
        self.held_out = held_out_segments(self.dataset)
        self._interiors: dict[tuple[Law, tuple[float, ...]], Interior] = {}
        self._interiors_of_paths: dict[Paths, Interior] = {}

    @property
    def dataset(self) -> Dataset:
        """The data as the estimator takes it, which may have found it clean after all."""
        return self.estimator.dataset

    @cached_property
    def free(self) -> "Context":
        """The context of the same data in which all about the model is left to model selection."""
        return Context(self.dataset, self.settings.with_free_choices())

    @cached_property
    def observations(self) -> Observations:
        """The recordings as a fit by trajectories sees them."""
        return Observations.of(self.dataset)

    @cached_property
    def givens(self) -> Givens:
        """What the user and the recordings add to a formula's usual terms, or rule out.

        The priors are left out, because the first search runs without them.
        """
        dataset = self.dataset
        input_count = dataset.inputs[0].shape[1] if dataset.inputs else 0
        return Givens(
            input_count,
            dataset.family,
            parse_user_terms(self.settings.terms, dataset.components, dataset.mesh.dimensions),
            damped=self.settings.series.damped,
            # Noise that is not white may hold a part that is constant in time, which resembles a static load.
            offsets=dataset.instrument.colour is not None,
        )

    def has_time(self) -> bool:
        """Return whether the user's time limit allows another proposal, and note it in `was_cut_short`."""
        allowed_seconds = 60 * (self.settings.minutes or np.inf)
        self.was_cut_short = time.monotonic() - self._start_time > allowed_seconds
        return not self.was_cut_short

    @property
    def is_noisy(self) -> bool:
        """Whether the noise is too loud to choose a model by smoothed rows alone."""
        return self.dataset.noise_share > SERIOUS_NOISE

    @property
    def noise_hides_cell_error(self) -> bool:
        """Whether noise hides a narrow cell's truncation error, so that scores could not reject that cell.

        That is so in a smooth field, where the error on a short segment is small.
        """
        return self.is_noisy and not self.dataset.reaches_shortest_waves

    @property
    def fits_trajectories(self) -> bool:
        """Whether models are fitted by their trajectories. Only noisy data needs that."""
        if not self.is_noisy:
            return False
        if self.settings.series.fit_trajectories is not None:
            return self.settings.series.fit_trajectories
        return self.settings.residual != "pointwise"

    @cached_property
    def window(self) -> tuple[int, ...]:
        """The nodes over which DEL is averaged, in time and along each axis."""
        if self.settings.residual == "auto":
            return weak_window(self.dataset)
        in_time, along_each_axis = self.settings.window
        in_space = [along_each_axis] * self.dataset.mesh.dimensions
        return (in_time, *in_space)

    @cached_property
    def greatest_width(self) -> int:
        """The width of the widest cell whose equations still cover a third of the nodes along each axis."""
        fewest_points = min(min(u.shape[1:-1]) for u in self.dataset.recordings)
        # The equations within a cell's width of either end are lost, so each end may take a third.
        return max((fewest_points - 2) // 3, 1)

    @property
    def has_room_for_a_flux(self) -> bool:
        """Whether the rows hold a stencil of a flux's usual cell, which its margins make wide."""
        fewest_points = min(min(u.shape[1:-1]) for u in self.dataset.recordings)
        return fewest_points > 2 * self.usual_cell(FLUX).width

    @cached_property
    def law_of_velocity(self) -> LocalLaw:
        """The plain regression of u_t on the field and its derivatives in space."""
        window = self.window
        if self.dataset.noise_share <= LOUD_NOISE:  # Only loud noise needs wide windows.
            window = tuple(min(size, _LARGEST_VELOCITY_WINDOW) for size in window)
        return LocalLaw(self.dataset, order=1, window=window)

    @cached_property
    def unexplained_velocity(self) -> float:
        """The share of u_t that the `law_of_velocity` leaves. It is small at first order in time.

        It is infinite if no such law suits the data's components, or the record is too small to tell.
        """
        if not _laws_of_first_order(self.dataset):
            return np.inf
        return self.law_of_velocity.misfit()

    @property
    def field_fixes_velocity(self) -> bool:
        """Whether u_t is largely a function of the field, as it is under a law of first order in time."""
        return self.unexplained_velocity < MOST_UNEXPLAINED_VELOCITY

    @cached_property
    def obeys_a_first_order_law(self) -> bool:
        """Whether some local law of first order in time fits. It need not be variational."""
        return self.field_fixes_velocity and LocalLaw(self.dataset, order=1).misfit() < HOPELESS_MISFIT

    @cached_property
    def law_inside(self) -> Law | None:
        """The law of the lowest order in time whose formula explains the inner nodes, or None if none does.

        A law of first order implies one of second order, as u_t = u_xx implies u_tt = u_xxxx. That one fits
        too, but has further solutions, which may grow. Waves that all run one way, within a narrow band, obey
        a law of first order as well. But it takes more terms than their true one, which then overrules it
        unless it fits far less closely.
        """
        for law in self.first_order_laws if self.field_fixes_velocity else ():
            finding = self.interior(law).uniform
            if finding.equation.fits:
                return SECOND_ORDER if self._is_overruled(finding) else law
        if self.interior(SECOND_ORDER).uniform.equation.fits:
            return SECOND_ORDER
        return None

    def _is_overruled(self, finding: Finding) -> bool:
        """Return whether a formula of second order costs less than this one of first order."""
        second_order = self.interior(SECOND_ORDER)

        # The search for it is spared if not even a single term that left the least misfit would.
        if PRICE * max(second_order.least_misfit, CLOSE_ENOUGH) >= _cost(finding):
            return False
        return second_order.uniform.equation.fits and _cost(second_order.uniform) < _cost(finding)

    @property
    def first_order_laws(self) -> list[Law]:
        """The laws of first order in time that suit the data's components and the user's cell."""
        suitable = _laws_of_first_order(self.dataset)
        if self.settings.cell == "triangle" or not self.has_room_for_a_flux:
            return [law for law in suitable if not law.flux]
        return suitable

    @property
    def is_beyond_series(self) -> bool:
        """Whether the data obeys a law of first order that no series holds, and no series was asked for."""
        if self.settings.prescribes_the_model or self.dataset.inputs or not self.field_fixes_velocity:
            return False
        return self.law_inside is not None and self.interior(self.law_inside).is_beyond_series

    def interior(self, law: Law) -> Interior:
        """Return the formulas of a law inside the record."""
        dataset = self.dataset
        # Trajectories refine a noisy formula. Where there are none, or the order in time depends on the
        # formula, it is worth comparing several windows.
        stands_alone = law.order == 1 or dataset.mesh.is_open or not self.fits_trajectories
        stretches: tuple[float, ...] = (1,)
        if self.is_noisy and stands_alone and dataset.mesh.dimensions == 1:
            stretches = _WINDOW_STRETCHES
        if (law, stretches) not in self._interiors:
            windows = (
                np.outer(stretches, window_for_derivatives(dataset, self.window)).round().astype(int).tolist()
            )
            # The inner nodes know no parameters, so of a family they take the members at one setting.
            settings = dataset.parameters_of(dataset.seen_numbers) or [{}] * len(dataset.seen)
            members = [k for k, values in enumerate(settings) if values == settings[0]]
            recordings = [dataset.seen[k] for k in members]
            inputs = dataset.seen_inputs and [dataset.seen_inputs[k] for k in members]
            evidence = Evidence(recordings, windows, dataset.instrument, (), inputs, dataset.is_complex)
            self._interiors[law, stretches] = self._interior_of(law, evidence)
        return self._interiors[law, stretches]

    def _interior_of_paths(self, law: Law, paths: Paths) -> Interior:
        """Return the formulas that a series' trajectories obey. They have no noise, and need no window."""
        if paths not in self._interiors_of_paths:
            # Each variant holds the first few trajectories again, moved by a standard error of the series.
            trajectories = list(paths.u[: len(paths.variants[0])])
            noiseless = Instrument(0 * self.dataset.noise)
            windows = [_pointwise_window(self.dataset)]
            evidence = Evidence(
                trajectories, windows, noiseless, paths.variants, None, self.dataset.is_complex
            )
            self._interiors_of_paths[paths] = self._interior_of(law, evidence)
        return self._interiors_of_paths[paths]

    def _interior_of(self, law: Law, evidence: Evidence) -> Interior:
        form = bare_system(self.dataset, law, self.estimator.summary)
        return Interior(self.dataset, form, evidence, self.givens)

    def held_out_for(self, candidate: Candidate) -> Segments:
        """Return the held-out segments, corrected by the sensors' gains and zeros as a candidate has them.

        Gains and zeros that were fitted with a candidate are part of it, so the held-out rows test them too.
        """
        dataset = self.dataset
        instrument = candidate.paths.observations.instrument if candidate.paths else dataset.instrument
        if not instrument.is_calibrated:
            return self.held_out
        # A recording with another number of points was not made by these sensors.
        recordings = [
            instrument.corrected(u) if u.shape[1] == dataset.mesh.points else u for u in dataset.recordings
        ]
        return Segments(replace(dataset, recordings=recordings), self.held_out.spans)

    def error_over_recording(self, segment_error: float) -> float:
        """Return what the error of a held-out segment comes to over a recording, if it grows linearly."""
        return segment_error * self.dataset.steps / self.held_out.steps

    def usual_cell(self, law: Law) -> Cell:
        """Return the cell that the user has set, or else the wide cell that suits most data."""
        settings = self.settings
        dimensions = self.dataset.mesh.dimensions
        if settings.cell == "triangle":
            return Cell.triangle(dimensions)
        if settings.width:
            return law.block(settings.width, dimensions)
        if self.greatest_width == 1 and settings.cell == "auto" and not law.flux:
            return law.block(1, dimensions)
        # An even width puts a node at the cell's centre.
        greatest_even_width = max(self.greatest_width // 2 * 2, 2)
        return law.block(min(USUAL_WIDTH, greatest_even_width), dimensions)

    def with_open_ends(self, is_lawless: np.ndarray) -> "Context":
        """Return a context in which the ends marked in `is_lawless` (dimensions, 2) are declared open.

        It shares the fits and the formulas of the inner nodes with this one.
        """
        dataset = self.dataset
        kinds = np.where(is_lawless, "open", dataset.declared_ends).tolist()
        declared = tuple((left, right) for left, right in kinds)
        mesh = dataset.mesh.with_ends(opened_ends(dataset.mesh, is_lawless))
        context = copy.copy(self)
        context.estimator = self.estimator.with_ends(declared, mesh)
        return context

    def series(self, form: Form, mesh: Mesh | None = None) -> Candidate:
        """Return the series of this form as a candidate.

        The fit has set some tiles of the data aside, to check its choice of terms. The candidate's
        coefficients are solved for on those too.

        Args:
            form: What is chosen about the series.
            mesh: The mesh with the candidate's ends. By default they are those that suit the fit.
        """
        fit = self.estimator.fit(form)
        complete_fit = fit.problem.refit_on_all_tiles(fit)
        if mesh is None:
            mesh = self.estimator.mesh_for(complete_fit)

        # Learned ends bring equations of their own, with which the series is fitted again.
        fit_with_ends = self.estimator.refit_with_ends(fit, mesh)
        if fit_with_ends is not fit:
            complete_fit = fit_with_ends.problem.refit_on_all_tiles(fit_with_ends)
        system = self.estimator.system(complete_fit, mesh)
        return Candidate(system, fit.misfit, form.window, fit_with_ends, medium=form.medium)

    def form_after(self, finding: Finding) -> Form:
        """Return the form of a series that takes over a formula's law, losses and medium."""
        equation = finding.equation
        assert equation._system is not None
        law = equation._system.law
        dimensions = self.dataset.mesh.dimensions
        has_losses = bool(equation.dissipation) and law.order == 2 and dimensions == 1
        is_damped = bool(equation.damping or self.settings.series.damped) and not has_losses

        medium = medium_of(finding.fit)
        window = self.window
        if medium is not None and not self.is_noisy and self.settings.residual == "auto":
            # A window in space would hide changes of the medium from node to node.
            window = (window[0], *[1] * dimensions)
        return Form(law, self.usual_cell(law), window, is_damped, losses=has_losses, medium=medium)

    def distiller(self, law: Law, cell: Cell, band: float | None = None) -> Distiller:
        """Return a distiller, which fits a series with this law and cell to the solutions of a formula.

        Args:
            law: The kind of equation in time.
            cell: The cell of the series.
            band: The greatest phase per step along x that the series must hold. By default it is that of the
                data's spectrum.
        """
        library = SeriesLibrary(cell, self.dataset.components, law)
        field_bounds = self.estimator.summary.bounds[:, 0]  # The least and the greatest u, as (2, d).
        bands = np.array([band]) if band else self.estimator.band
        return Distiller(library, self.dataset, field_bounds, bands)

    def finding_for(self, candidate: Candidate) -> Finding:
        """Return a candidate's formula, or else that of the inner nodes with its ends and drives."""
        stencil = candidate.stencil
        if candidate.formula:
            return candidate.formula._replace(equation=replace(candidate.formula.equation, _system=stencil))

        if candidate.paths and candidate.paths.variants:
            interior = self._interior_of_paths(stencil.law, candidate.paths)
        else:
            interior = self.interior(stencil.law)
        finding = interior.uniform
        if candidate.medium is not None and interior.in_medium is not None:
            finding = interior.in_medium
        equation = finding.equation
        if finding.fit.breaks.sites:  # The candidate spans the breaks, and knows the masses there.
            with_masses = equation_of_model(stencil, finding.fit, equation._tolerance)
            equation = replace(with_masses, doubt=equation.doubt)
        return finding._replace(equation=with_ends_and_drives(equation, stencil))
