"""The LightningDataModule, which serves generated solutions or a recording as batches of stencils.

A stencil is all the cells that hold one node, and gives one discrete Euler–Lagrange residual. Its shape thus
depends on the cell, which the `LagrangianModule` chooses. So the data is read and split when the DataModule
is made, and stencils are drawn only once a cell has been asked for.

A `Sampler` numbers the residuals of the data, and `numbers` are always such indices. A *segment* is a run of
consecutive whole rows, against which a prediction can be compared.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch

from laden._checks import checked_integer
from laden._errors import InputError
from laden._limits import MOST_BATCH_SIZE, MOST_STEPS, MOST_WINDOW
from laden.data._dataset import Dataset
from laden.data._parameters import ParameterValues
from laden.data._sampling import Sampler, Stencils
from laden.data._splitting import Span, whole_spans
from laden.data._summarising import summarise
from laden.grid._cell import Cell
from laden.lagrangians._density_formula import DensityFormula
from laden.lagrangians._neural_density import NeuralDensity
from laden.simulators._discrete import DiscreteSystem
from laden.training import _streams
from laden.training._batch import Batch
from laden.training._density_form import measure_density
from laden.training._drawing import (
    OVERVIEW_SIZE,
    automatic_window,
    component_units,
    draw_segments,
    evaluation_size,
    mean_step_size,
    patch_count,
    stencil_sampler,
    validation_trajectories,
)
from laden.training._judge import Judge
from laden.training._placement import Placement
from laden.training._ranks import Ranks
from laden.training._sources import dataset_from_arguments
from laden.training._stencil_layout import StencilLayout

# The default batches, as in conf/optimiser/. Levenberg–Marquardt comes close to a batch's own minimum, so it
# gets a large batch, and takes several steps on it. A torch optimiser takes one cheap step on each small one.
_LEAST_SQUARES_BATCH_SIZE = 4000
_LEAST_SQUARES_ITERATIONS = 10
_GRADIENT_BATCH_SIZE = 256

# If an epoch repeats one batch, this share of it is spread evenly over the states which the data visits. A
# purely random batch holds few of the rare states, and a network strays there. A much larger share would
# crowd out the common states.
_RARE_SHARE = 0.2

# The window under which each residual is that of a single node.
_POINTWISE = (1,)


@dataclass(frozen=True)
class _BatchLoader:
    """Takes the place of a torch `DataLoader`. Each pass over it calls `make_batches` anew."""

    batch_count: int
    make_batches: Callable[[], Iterator[Any]]

    def __len__(self) -> int:
        return self.batch_count

    def __iter__(self) -> Iterator[Any]:
        return self.make_batches()


@dataclass(frozen=True)
class UnseenTrajectory:
    """A batch for `trainer.predict`: the rows (t, *space, d), and the values of any parameters."""

    u: np.ndarray
    parameters: ParameterValues


class FieldDataModule(pl.LightningDataModule):
    """Splits trajectories for training, validation and testing, and serves them as a `Batch` of stencils.

    Batches depend only on the seed and the epoch, so a resumed run meets the same ones. Under DDP each rank
    gets a batch of its own, and together they hold what one process with that total batch would get.

    Args:
        source: An equation of `laden.lagrangians` to generate solutions of, or a recording as for
            `laden.fit`.
        dt: A recording's step in time, or its times.
        dx: A recording's step along x, or its places.
        batch_size: The number of residuals in one rank's batch: by default 4000 for Levenberg–Marquardt, and
            otherwise 256.
        iterations: Makes an epoch this many steps on one random batch. The default is 10 for
            Levenberg–Marquardt. For other optimisers an epoch is by default one shuffled pass over the data.
        window: The numbers of nodes in time and in space that a residual averages; (1, 1) takes single
            nodes. By default clean data takes single nodes, and noisy data a window that suits its noise.
        seed: Fixes generated data, noise and the batches.
        **options: An equation takes `points` (20), `steps` (20), `trajectories` (80), `validation` (10),
            `test` (20), `boundary`, `amplitude`, `velocity` and `accurate`, as in `laden.simulate`. A
            recording takes `dy`, `boundary`, `check_seam` and `test` (0.2, a share or a count). Both take
            `parameters`, `noise`, `stride_t` and `stride_x`.
    """

    def __init__(
        self,
        source: Any,
        dt: Any = None,
        dx: Any = None,
        *,
        batch_size: int | None = None,
        iterations: int | None = None,
        window: Sequence[int] | None = None,
        seed: int = 0,
        **options: Any,
    ) -> None:
        super().__init__()
        self._seed = checked_integer("seed", seed, 0)
        self._random = np.random.default_rng([seed, _streams.SAMPLING])

        # The judge holds the data set. `laden.fit` passes its own, which knows the result of model selection.
        if isinstance(source, Judge):
            self._judge = source
        else:
            self._judge = Judge.without_selection(dataset_from_arguments(source, dt, dx, seed, options), seed)

        # None leaves the choice to the kind of optimiser, which the LagrangianModule reports later.
        self._chosen_batch_size = (
            None if batch_size is None else checked_integer("batch_size", batch_size, most=MOST_BATCH_SIZE)
        )
        self._chosen_iterations = (
            None if iterations is None else checked_integer("iterations", iterations, most=MOST_STEPS)
        )
        self._is_for_least_squares = True
        self._training_type = torch.float64

        if window is None:
            self._window = automatic_window(self._judge.context)
        else:
            self._window = _window_per_axis(window, self._dataset.mesh.dimensions)

        # The form is all of a system but its L_d: the cell, the mesh, the ends and the order in time.
        self._form: DiscreteSystem | None = None
        self._rare_numbers: np.ndarray | None = None

    # Lightning's hooks

    def setup(self, stage: str) -> None:
        """Meet the trainer's module before any callback does, since a new density then gains its tensors."""
        module: Any = self.trainer.lightning_module if self.trainer else None
        if hasattr(module, "_join_trainer"):
            module._join_trainer()

    def train_dataloader(self) -> _BatchLoader:
        """Return the training batches, which are drawn anew for each epoch."""
        self._ensure_form()
        batch_count = self._iterations or math.ceil(len(self._training_sampler) / self._batch_size)
        return _BatchLoader(batch_count, self._training_batches)

    def val_dataloader(self) -> _BatchLoader:
        """Return one batch of the validation rows, which is the same in every epoch."""
        self._ensure_form()
        return _BatchLoader(1, lambda: iter([self._validation_batch()]))

    def test_dataloader(self) -> _BatchLoader:
        """Return one batch of the test rows, or of the validation rows if none are held out for a test."""
        self._ensure_form()
        return _BatchLoader(1, lambda: iter([self._test_batch()]))

    def predict_dataloader(self) -> _BatchLoader:
        """Return the test trajectories one by one, or the validation rows if none are held out for a test."""
        trajectories, parameters = self._unseen_trajectories()
        unseen = list(zip(trajectories, parameters or [{}] * len(trajectories), strict=True))
        ranks = Ranks.of(self.trainer)
        own = unseen[ranks.own :: ranks.total]
        return _BatchLoader(len(own), lambda: (UnseenTrajectory(*entry) for entry in own))

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        """Move a training batch to the network's device and precision. All others stay with the solvers."""
        if self.trainer is None or not self.trainer.training:
            return batch
        return batch._to(Placement.of(self.trainer.lightning_module))

    # Preparing the data for a cell

    @property
    def _dataset(self) -> Dataset:
        return self._judge.context.dataset

    def _ensure_form(self, cell: Cell | None = None) -> DiscreteSystem:
        """Prepare the data for a cell unless that has been done, and return the form for a network on it.

        Args:
            cell: By default the cell that the data is prepared for, and at first the triangle.
        """
        if self._form is None:
            first_cell = cell or Cell.triangle(self._dataset.mesh.dimensions)
            self._prepare_stencils(self._judge.empty_form(first_cell))
        elif cell is not None and (cell != self._form.cell or self._form.is_neural_density):
            self._prepare_stencils(self._judge.empty_form(cell))
        assert self._form is not None
        return self._form

    def _train_in(self, dtype: torch.dtype) -> None:
        """Take note of the network's precision, on which the stencils of a density depend."""
        if dtype != self._training_type and self._form is not None and self._form.is_neural_density:
            self._form = None
        self._training_type = dtype

    def _ensure_density_form(self, density: NeuralDensity) -> DiscreteSystem:
        """Prepare the data for a density unless that has been done, and return the density's system.

        A density that has met no data before gets its plan and its units from this data.
        """
        is_new = density._plan is None
        present = None if self._form is None else self._form.lagrangian
        if is_new or not isinstance(present, DensityFormula) or present._plan != density._plan:
            self._prepare_stencils(self._judge.density_form(density))
        form = self._ensure_form().with_network(density)
        if is_new:
            assert isinstance(form.lagrangian, DensityFormula)
            measure_density(form.lagrangian, self._overview_batch().cells, self._dataset)
        return form

    def _prepare_stencils(self, form: DiscreteSystem) -> None:
        """Prepare to serve stencils for this system's cell, ends and dissipation.

        This makes the samplers, which number the residuals of the data and fetch their stencils by number. It
        also adds a summary of the data to the form, measures the data's scales, and draws the validation
        sample.
        """
        dataset = self._dataset
        trajectories = dataset.train
        parameters = dataset.parameters_of(span.recording for span in dataset.training_spans)
        summary = summarise(dataset)
        self._layout = StencilLayout.of(form, dataset, self._training_type)
        probes = self._layout.probes
        self._evaluation_size = evaluation_size(self._layout.weights.shape[1])

        # Training may average its residuals over windows. The summary and the overview need single stencils.
        self._training_sampler = stencil_sampler(
            dataset, trajectories, parameters, form, self._window, probes
        )
        if self._training_sampler.pointwise:
            self._pointwise_sampler = self._training_sampler
        else:
            self._pointwise_sampler = stencil_sampler(
                dataset, trajectories, parameters, form, _POINTWISE, probes
            )

        # A patch is the block of nodes that one stencil covers.
        cell_sampler = self._pointwise_sampler
        if probes is not None:
            cell_sampler = stencil_sampler(dataset, trajectories, parameters, form, _POINTWISE)
        patches, _, _ = cell_sampler.patches(cell_sampler.choose(patch_count(form.cell.size), self._random))
        patches = patches[..., : form.components]  # without the parameters of a family
        self._form = replace(form, summary=replace(summary, patches=patches))

        self._units = component_units(summary.spread)
        self._step_size = mean_step_size(patches, form.order, summary.spread)
        if probes is not None:  # a density's residual is measured against a derivative, and no difference
            self._step_size /= form.mesh.dt**form.order

        held_out = validation_trajectories(dataset, form)
        sampler = stencil_sampler(
            dataset, held_out, dataset.validation_parameters, form, self._window, probes
        )
        self._validation_sample = sampler.draw(self._evaluation_size, self._random)
        self._rare_numbers = None

    # Training batches

    @property
    def _batch_size(self) -> int:
        """The number of residuals that all ranks together take in a step."""
        if self._is_for_least_squares:
            return self._chosen_batch_size or _LEAST_SQUARES_BATCH_SIZE
        return (self._chosen_batch_size or _GRADIENT_BATCH_SIZE) * Ranks.of(self.trainer).total

    @property
    def _iterations(self) -> int | None:
        """The number of steps on an epoch's one batch, or None if an epoch is a pass over all the data."""
        if self._is_for_least_squares:
            return self._chosen_iterations or _LEAST_SQUARES_ITERATIONS
        return self._chosen_iterations

    def _training_batches(self) -> Iterator[Batch]:
        """Yield the batches of the trainer's present epoch."""
        # `overfit_batches` asks for the same batches in every epoch.
        epoch = 0
        if self.trainer is not None and not vars(self.trainer)["overfit_batches"]:
            epoch = self.trainer.current_epoch
        random = np.random.default_rng([self._seed, _streams.EPOCH, epoch])
        batch_size = self._batch_size
        iterations = self._iterations

        if iterations:
            rare_numbers = self._cover_rare_states()
            random_numbers = self._training_sampler.choose(batch_size - len(rare_numbers), random)
            sample = self._training_sampler.take(np.union1d(random_numbers, rare_numbers))
            batch = self._training_batch(sample, epoch)
            # It is the same object each time, by which Levenberg–Marquardt knows that its last loss holds.
            for _ in range(iterations):
                yield batch
        else:
            shuffled_numbers = self._training_sampler.shuffled(random)
            samples = self._training_sampler.take_in_batches(shuffled_numbers, batch_size)
            for number, sample in enumerate(samples):
                yield self._training_batch(sample, epoch, number * batch_size)

    def _cover_rare_states(self) -> np.ndarray:
        """Return the numbers of residuals that are spread evenly over the states which the data visits.

        They are drawn once, and join the batch of every epoch. There are none if residuals are means over
        windows, or if a batch holds all the data anyway.
        """
        if self._rare_numbers is None:
            if self._training_sampler.pointwise and self._batch_size < len(self._training_sampler):
                self._rare_numbers = self._training_sampler.cover(
                    round(_RARE_SHARE * self._batch_size), self._random
                )
            else:
                self._rare_numbers = np.zeros(0, int)
        return self._rare_numbers

    def _training_batch(self, sample: Stencils, *key: int) -> Batch:
        """Return a sample of the training stencils as this rank's batch. `key` seeds its segments."""
        batch = self._batch(sample, self._dataset, self._dataset.training_spans, *key)
        return batch._share(Ranks.of(self.trainer))

    # Other batches

    def _overview_batch(self) -> Batch:
        """Return a batch of single stencils that covers the training data, its rare states included."""
        return self._overview_of(self._pointwise_sampler)

    def _denoised_overview_batch(self) -> Batch:
        """Return such a batch of the smoothed training data."""
        if self._layout.probes is not None:  # a density's stencils are smoothed already
            return self._overview_batch()
        dataset = self._dataset
        trajectories = [dataset.denoised(u) for u in dataset.train]
        parameters = dataset.parameters_of(span.recording for span in dataset.training_spans)
        sampler = stencil_sampler(dataset, trajectories, parameters, self._ensure_form(), _POINTWISE)
        return self._overview_of(sampler)

    def _overview_of(self, sampler: Sampler) -> Batch:
        random = np.random.default_rng([self._seed, _streams.OVERVIEW])
        rare_numbers = sampler.cover(OVERVIEW_SIZE // 2, random)
        random_numbers = sampler.choose(OVERVIEW_SIZE // 2, random)
        sample = sampler.take(np.union1d(rare_numbers, random_numbers))
        return self._batch(sample, self._dataset, self._dataset.training_spans)

    def _validation_batch(self) -> Batch:
        dataset = self._dataset
        # If no rows are held out, the whole recordings validate.
        spans = dataset.spans or whole_spans(dataset.recordings, range(len(dataset.recordings)))
        return self._batch(self._validation_sample, dataset, spans)

    def _unseen_trajectories(self) -> tuple[list[np.ndarray], Sequence[ParameterValues]]:
        dataset = self._dataset
        if dataset.test:
            return dataset.test, dataset.test_parameters
        return dataset.validation, dataset.validation_parameters

    def _test_batch(self) -> Batch:
        dataset = self._dataset
        trajectories, parameters = self._unseen_trajectories()
        form = self._ensure_form()
        sampler = stencil_sampler(dataset, trajectories, parameters, form, self._window, self._layout.probes)
        sample = sampler.draw(self._evaluation_size, np.random.default_rng([self._seed, _streams.TEST]))

        # Segments are cut from a data set's recordings, so the test trajectories take the place of those.
        test_dataset = replace(dataset, recordings=trajectories, spans=[], inputs=None, parameters=parameters)
        return self._batch(sample, test_dataset, whole_spans(trajectories, range(len(trajectories))))

    def _batch(self, sample: Stencils, dataset: Dataset, spans: Sequence[Span], *key: int) -> Batch:
        """Return a sample of stencils as a `Batch`, which draws segments only if a loss term asks for them.

        Args:
            sample: The stencils.
            dataset: The data set that segments are cut from.
            spans: The rows of its recordings that segments may lie in.
            *key: Further seeds, so that different batches get different segments.
        """
        form = self._ensure_form()

        @cache
        def segments(steps: int, count: int) -> np.ndarray:
            random = np.random.default_rng([self._seed, _streams.SEGMENTS, *key])
            return draw_segments(dataset, spans, form, steps, count, random)

        # Lightning validates in inference mode, whose tensors autograd refuses. A loss term may differentiate
        # by the cells even there, so the batch gets ordinary tensors.
        with torch.inference_mode(False):
            sample = sample._replace(stencils=sample.stencils.clone())
            return Batch(sample, form, self._layout, torch.from_numpy(self._units), self._step_size, segments)


def _window_per_axis(window: Sequence[int], dimensions: int) -> tuple[int, ...]:
    """Turn (nodes in time, nodes in space) into a size in time and one for each axis of space."""
    if len(window) != 2:
        raise InputError(f"window is {window!r}; set it to (nodes in time, nodes in space).")
    in_time, in_space = (checked_integer("window", size, most=MOST_WINDOW) for size in window)
    return (in_time,) + (in_space,) * dimensions
