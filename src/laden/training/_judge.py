"""What a network needs from model selection: its order in time and its ends, and after training a verdict."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from torch import nn

from laden._errors import ConvergenceError, InputError
from laden.data._dataset import Dataset
from laden.data._parameters import family_of
from laden.data._sampling import Sampler
from laden.diagnosis._expectation import validation_segments
from laden.diagnosis._judging import Selection
from laden.diagnosis._networks import (
    judge_alone,
    judge_with_network,
    mesh_for_network,
    mesh_with_plain_ends,
    series_for_density,
)
from laden.diagnosis._testing import checked_against_test
from laden.fitting._observations import Paths
from laden.fitting._segments import Segments
from laden.grid._cell import Cell
from laden.grid._laws import Law
from laden.grid._mesh import Mesh
from laden.lagrangians._neural_density import NeuralDensity
from laden.selection._candidate import Candidate
from laden.selection._context import Context
from laden.selection._density_ends import best_ends_of_density
from laden.selection._score import score
from laden.selection._settings import SelectionSettings, SeriesSettings
from laden.simulators._continuous import ContinuousSystem
from laden.simulators._discrete import DiscreteSystem
from laden.solvers._jacobian import trainable_parameters
from laden.theory._packing import StoredModel
from laden.training import _streams
from laden.training._density_form import density_form, settle_density
from laden.training._drawing import patch_count
from laden.training._presets import read_shipped_config

# The data counts as of first order in time if a regression on the field leaves at most this share of u_t
# unexplained. At first order the field fixes its own velocity, so the share is near 0. At second order the
# velocity is free, so the share is usually near 1. The limit allows for noise and a rough regression.
_FIRST_ORDER_SHARE = 0.25


class FittedTrajectories(NamedTuple):
    """A network after the trajectory fit, on its mesh and with its ends, and its trajectories."""

    system: DiscreteSystem
    paths: Paths


class Judge:
    """Holds a data set with its held-out rows, and measures and judges trained systems on those rows.

    Attributes:
        context: The data set, the settings of model selection, and all that its candidates share.
        incumbent: The result of selecting among series and formulas, which a network has to beat. It is None
            if the network is the only candidate.
        latest_selection: At first the incumbent, and then the selection behind the last model that was
            judged. Its verdict is the one from before the test rows were looked at.
    """

    def __init__(self, context: Context, incumbent: Selection | None = None) -> None:
        self.context = context
        self.incumbent = incumbent
        self.latest_selection = incumbent

    @staticmethod
    def without_selection(dataset: Dataset, seed: int) -> "Judge":
        """Return the judge for a network that is the only candidate, under the default settings."""
        tolerance = read_shipped_config("trainer", "default.yaml")["tolerance"]
        settings = SelectionSettings(seed, tolerance, series=SeriesSettings())
        return Judge(Context(dataset, settings))

    # Before training

    @cached_property
    def _mesh(self) -> Mesh:
        """The data's mesh, with the ends that were declared or else those that a series finds."""
        return mesh_for_network(self.context)

    @cached_property
    def symplectic(self) -> np.ndarray | None:
        """A guess of Ω (d, d) in Ω·u_t = δH/δu if the data is of first order in time, and otherwise None."""
        chosen_order = self.context.settings.series.order

        # Ω is antisymmetric and regular, so it exists only for an even number of components.
        if self.context.dataset.components % 2 == 1:
            if chosen_order == 1:
                raise InputError(
                    "A real field of first order in time needs the series; set series.enabled=true."
                )
            return None

        if chosen_order is None:
            is_first_order = self.context.unexplained_velocity <= _FIRST_ORDER_SHARE
        else:
            is_first_order = chosen_order == 1
        if not is_first_order:
            return None
        return self.context.law_of_velocity.symplectic_matrix()

    def empty_form(self, cell: Cell) -> DiscreteSystem:
        """Return the system for a network that stands by itself on this cell, with an empty module as L_d."""
        dataset = self.context.dataset
        order = 2 if self.symplectic is None else 1
        return DiscreteSystem(
            nn.Module(),
            cell,
            self._mesh,
            dataset.components,
            order,
            dataset.is_complex,
            family=family_of(dataset.parameters),
        )

    @cached_property
    def _series_for_density(self) -> Candidate:
        return series_for_density(self.context)

    def density_form(self, density: NeuralDensity) -> ContinuousSystem:
        """Return the system of a density on the data's mesh. A new density gets its plan first."""
        series = self._series_for_density
        mesh = mesh_with_plain_ends(self.context.dataset.mesh, series.stencil)
        if density._plan is None:
            settle_density(density, self.context, series, mesh)
        return density_form(density, self.context, mesh)

    def law_for_density(self) -> Law:
        """Return the law that a density gets if its known part does not say."""
        return self._series_for_density.stencil.law

    # During training

    def prediction_error(self, system: DiscreteSystem) -> float:
        """Return the relative L² error of predicting short segments of the validation rows."""
        return _root_mean_square_error(self.context.held_out, system)

    def validation_error(self, system: DiscreteSystem) -> float:
        """Return the relative L² error of predicting the validation rows over their whole length."""
        return _root_mean_square_error(validation_segments(self.context.dataset), system)

    # After training

    def judge_trained(
        self,
        system: DiscreteSystem,
        misfit: float,
        window: tuple[int, ...],
        fitted: FittedTrajectories | None = None,
    ) -> StoredModel:
        """Return the model that a user gets: the trained system, unless the incumbent beats it.

        Args:
            system: The system after training.
            misfit: Its misfit on the validation rows.
            window: The number of nodes along each axis that a residual of that misfit averages.
            fitted: The result of the trajectory fit, if that has given the system its weights.
        """
        if self.incumbent is not None and not trainable_parameters(system.lagrangian):
            return self.final_model(self.incumbent, system)  # no network has challenged it

        if fitted is None:
            candidate = Candidate(self._with_fitted_ends(system), misfit, window)
        else:
            candidate = Candidate(fitted.system, misfit, window, paths=fitted.paths)

        if self.incumbent is not None:
            return self.final_model(judge_with_network(self.incumbent, candidate.stencil), system)
        return self.final_model(judge_alone(self.context, candidate), system)

    def _with_fitted_ends(self, system: DiscreteSystem) -> DiscreteSystem:
        """Return a trained system with its learned ends, which have to cancel what the network leaves."""
        if system.is_neural_density:
            return best_ends_of_density(self.context, system).system
        return self.context.estimator.with_added_terms(system)

    def final_model(self, selection: Selection, trained_system: DiscreteSystem | None = None) -> StoredModel:
        """Return the winner of a selection as a model, with its verdict checked against the test rows.

        Args:
            selection: A selection, which becomes `latest_selection`.
            trained_system: The system that was in training. It passes its sample of the data to the winner.
        """
        self.latest_selection = selection
        dataset = self.context.dataset
        system = checked_against_test(self._with_patches(selection, trained_system), dataset)
        system = replace(system, family=family_of(dataset.parameters))

        # A recorded velocity has a unit too, but is no component of the model.
        units = dataset.units._replace(u=dataset.units.u[: dataset.components])
        equation = replace(selection.equation, _system=system)
        return StoredModel(system, equation, dataset.labels, selection.choices, units)

    def _with_patches(self, selection: Selection, trained_system: DiscreteSystem | None) -> DiscreteSystem:
        """Return the winner with a summary of the data whose patches fit the cell of its L_d."""
        system = selection.system
        summary = self.context.estimator.summary
        if system.summary is not None:  # only the verdict knows which ends are guesses
            summary = replace(summary, quiet_motion=system.summary.quiet_motion)

        def with_own_patches(any_system: DiscreteSystem) -> DiscreteSystem:
            return replace(any_system, summary=replace(summary, patches=self._patches_for(any_system)))

        if isinstance(system, ContinuousSystem) and selection.outcome.winner.candidate.formula:
            # The L_d beside a formula is fitted on demand, and its cell is not known before.
            assert system.stand_in is not None
            return with_own_patches(replace(system, stand_in=system.stand_in.changed(with_own_patches)))
        if (
            trained_system is not None
            and trained_system.summary
            and system.stencil.cell == trained_system.cell
        ):
            return system.summarised(replace(summary, patches=trained_system.summary.patches))
        return system.summarised(replace(summary, patches=self._patches_for(system.stencil)))

    def _patches_for(self, system: DiscreteSystem) -> np.ndarray:
        """Return a sample of the training data, in blocks of the size of a system's stencil."""
        is_periodic = [axis.is_closed for axis in system.mesh.axes]
        sampler = Sampler(self.context.dataset.train, system.cell, is_periodic)
        random = np.random.default_rng([self.context.settings.seed, _streams.SAMPLING])
        patches, _, _ = sampler.patches(sampler.choose(patch_count(system.cell.size), random))
        return patches


def _root_mean_square_error(segments: Segments, system: DiscreteSystem) -> float:
    """Return the system's relative L² error over all the segments, which is infinite if a time step fails."""
    if system.is_neural_density:
        # A score spares the integrator a density that is still ill posed, and one whose ends it cannot take.
        errors = score(system, segments).errors
    else:
        errors = np.zeros(0)
        with suppress(ConvergenceError):
            errors = segments.errors(system)
    if len(errors) == 0:
        return np.inf
    return float(np.sqrt(np.mean(errors**2)))
