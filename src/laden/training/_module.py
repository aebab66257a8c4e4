"""The LightningModule, which trains a network as L_d on a sum of named loss terms."""

import copy
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import count
from typing import Any, Self

import numpy as np
import pytorch_lightning as pl
import torch
from lightning_fabric.loggers import Logger
from pytorch_lightning.trainer.states import TrainerFn
from torch import Tensor, nn

from laden._errors import InputError, LadenWarning
from laden._threads import solver_environment
from laden.fitting._observations import Paths
from laden.grid._cell import Cell
from laden.lagrangians._density_formula import DensityFormula
from laden.lagrangians._jet_density import JetDensity
from laden.lagrangians._neural_density import NeuralDensity
from laden.lagrangians._wrapping import unwrap_network
from laden.simulators._discrete import DiscreteSystem
from laden.theory._packing import StoredModel
from laden.theory._theory import Theory
from laden.training._arguments import (
    call_factory,
    check_network,
    check_output_of_density,
    check_output_on_cells,
    refuse_cell_of_density,
    resolve_cell,
    resolve_terms,
)
from laden.training._batch import Batch
from laden.training._checkpoints import (
    add_missing_loss_weights,
    load_state,
    read_checkpoint,
    read_saved_module,
    replace_numpy_numbers,
    upgrade_checkpoint,
    write_models,
)
from laden.training._data import FieldDataModule, UnseenTrajectory
from laden.training._hyperparameters import describe_arguments, read_hyperparameters
from laden.training._judge import FittedTrajectories
from laden.training._learning_rate import check_length_of_cycle, scheduler_config
from laden.training._linking import zero_with_gradients
from laden.training._measures import batch_metrics, batch_misfit
from laden.training._objective import Objective
from laden.training._optimiser import LevenbergMarquardt
from laden.training._placement import SOLVERS, Placement, ResultAtWeights, copy_for_solvers, for_solvers
from laden.training._ranks import Ranks
from laden.training._terms import TermFunction, modules_of, terms_for_solvers
from laden.training._trainer_checks import check_least_squares, check_precision, check_strategy
from laden.training._trajectory_stage import fit_by_trajectories
from laden.training._warm_up import needs_warm_up, run_warm_up

# The number of cells on which a network is tried out. Only the shape of its output matters, so a few will do.
_TRIAL_CELLS = 7


class LagrangianModule(pl.LightningModule):
    """Trains a network as the discrete Lagrangian L_d of the fields in a `FieldDataModule`.

    Training logs `train/loss`, and `train/loss_<name>` for each term. Validation logs the same under `val/`,
    and also `val/misfit`, `val/prediction_error` and `solvability/sigma_min`. The module has no stopping rule
    of its own: it trains until its `Trainer` stops. Then `theory()` returns the result.

    With a torch optimiser the training step runs on the Trainer's device, also under DDP, and in float32
    after `module.float()`. Validation and all checks use a copy in float64 on the CPU.

    Args:
        network: Any torch module from cell values (..., nodes, components) to numbers (...). It is converted
            to float64, and trained in place. It may also be a `laden.lagrangians.NeuralDensity`.
        cell: The nodes that L_d takes: "triangle", "box" or "wide". A density has no cell to choose.
        losses: Named terms, by default {"del": DELLoss(), "reg": Regulariser()}. A term is any function
            term(lagrangian, batch) that returns residuals, and the loss is the sum of their mean squares.
            A term that is a torch module has its own parameters trained too.
        optimiser: Makes the optimiser from the parameters, as `partial(torch.optim.AdamW, lr=1e-3)` does. The
            default is `LevenbergMarquardt`.
        scheduler: Makes a scheduler from a torch optimiser. It may watch `val/misfit`, and steps once an
            epoch, or after each batch if torch says so, as for `OneCycleLR`. To choose for yourself, return
            Lightning's dict with "scheduler" and "interval".
        cell_width: The number of steps in space that the wide cell spans.
        warm_up: Whether to fit A = ∂²L_d/∂a∂b to -1 before training, unless the network is a usable start as
            it is. That fit is logged as `warm_up/loss`.
        rescale: Whether to set the overall factor of a shipped network in closed form. That factor is free,
            because every multiple of L_d has the same solutions. A density's factor is set in that way too.
        fit_trajectories: Whether training on noisy data ends by fitting the network's own trajectories to the
            recordings. That stage minimises their distance alone, and not the `losses`. Its rounds are
            logged as `trajectories/distance`, in units of the noise.
    """

    def __init__(
        self,
        network: nn.Module,
        cell: str | Cell = "triangle",
        losses: Mapping[str, TermFunction] | None = None,
        optimiser: Callable[..., torch.optim.Optimizer] | None = None,
        scheduler: Callable[..., Any] | None = None,
        *,
        cell_width: int | None = None,
        warm_up: bool = True,
        rescale: bool = True,
        fit_trajectories: bool = True,
    ) -> None:
        super().__init__()
        self.network = check_network(network).double()
        self.losses = resolve_terms(losses)
        self.loss_modules = modules_of(self.losses)
        self._cell = cell
        self._cell_width = cell_width
        self._make_optimiser = optimiser or LevenbergMarquardt
        self._make_scheduler = scheduler
        self._may_warm_up = warm_up
        self._may_rescale = rescale
        self._ends_with_trajectories = fit_trajectories

        # The form is all of a system but its L_d: the cell, the mesh, the ends and the order in time. It
        # comes from the data, or from a checkpoint.
        self._data: FieldDataModule | None = None
        self._form: DiscreteSystem | None = None

        self._objective: Objective | None = None  # of the latest training step
        self._unlogged_steps: list[dict[str, float]] = []
        self._latest_metrics: dict[str, float] = {}
        self._judged: ResultAtWeights[StoredModel] | None = None
        self._trajectories: ResultAtWeights[FittedTrajectories] | None = None

        switches = {"warm_up": warm_up, "rescale": rescale, "fit_trajectories": fit_trajectories}
        self.save_hyperparameters(describe_arguments(self.losses, optimiser, scheduler, switches))

    def forward(self, cells: Tensor) -> Tensor:
        """Return L_d (...) at the cell values (..., nodes, components)."""
        if isinstance(self.network, NeuralDensity):
            return self._system_with(self.network).lagrangian(cells)
        return self.network(cells)

    def __getstate__(self) -> dict[str, Any]:
        """Leave the Trainer and the last step's graph out of a pickle or a copy."""
        data = copy.copy(self._data)
        if data is not None:
            data.trainer = None
        return super().__getstate__() | {"_objective": None, "_data": data}

    def _lagrangian_of(self, network: nn.Module) -> nn.Module:
        """Return what the loss terms are given: a network, or a density as a function of the field's jets."""
        if not isinstance(network, NeuralDensity):
            return network
        formula = self._system_with(network).lagrangian
        assert isinstance(formula, DensityFormula)
        return JetDensity(formula)

    @property
    def _lagrangian(self) -> nn.Module:
        """The same for the network in float64 on the CPU, where all but the training step need it."""
        return self._lagrangian_of(for_solvers(self.network))

    @property
    def _ranks(self) -> Ranks:
        return Ranks.of(self._trainer)

    # Before training

    def setup(self, stage: str) -> None:
        """Take the mesh from the trainer's `FieldDataModule`, and check the network on its cells."""
        self._join_trainer()

    def _join_trainer(self) -> None:
        data = getattr(self.trainer, "datamodule", None)
        if not isinstance(data, FieldDataModule):
            raise InputError("A LagrangianModule needs a FieldDataModule, as in trainer.fit(module, data).")
        check_precision(self.trainer, Placement.of(self.network).dtype)
        check_strategy(self.trainer, self._has_new_density)
        self._attach_data(data)

    @property
    def _has_new_density(self) -> bool:
        return isinstance(self.network, NeuralDensity) and self.network._plan is None

    def _attach_data(self, data: FieldDataModule) -> None:
        """Have the data serve stencils of this module's cell, and check that the network accepts them."""
        placement = Placement.of(self.network)
        data._train_in(placement.dtype)

        # A new density gains its units and its losses from the data, so no copy can take its place.
        network = self.network.to(*SOLVERS) if self._has_new_density else for_solvers(self.network)
        with solver_environment():
            if isinstance(network, NeuralDensity):
                refuse_cell_of_density(self._cell, self._cell_width, default="triangle")
                self._form = data._ensure_density_form(network)
                check_output_of_density(network, _TRIAL_CELLS)
            else:
                self._form = data._ensure_form(resolve_cell(self._cell, self._cell_width, data._dataset.mesh))
                check_output_on_cells(network, data._validation_sample.stencils[:_TRIAL_CELLS, 0])
        if Placement.of(self.network) != placement:
            self.network.to(*placement)
        self._data = data

    def configure_optimizers(self) -> Any:
        """Return the optimiser, together with its scheduler if there is one."""
        optimiser = call_factory("optimiser", self._make_optimiser, self._trained_parameters())

        # Levenberg–Marquardt needs the residuals themselves and not the gradient of their sum, so
        # `training_step` steps it by hand. It also takes larger batches than a torch optimiser.
        is_least_squares = isinstance(optimiser, LevenbergMarquardt)
        self.automatic_optimization = not is_least_squares
        if self._data is not None:
            self._data._is_for_least_squares = is_least_squares
        if is_least_squares:
            return self._least_squares_on_cpu(optimiser)

        if self._make_scheduler is None:
            return optimiser
        scheduler = call_factory("scheduler", self._make_scheduler, optimiser)
        return {"optimizer": optimiser, "lr_scheduler": scheduler_config(scheduler, self._trainer)}

    def _least_squares_on_cpu(self, optimiser: LevenbergMarquardt) -> LevenbergMarquardt:
        """Refuse the options that Levenberg–Marquardt cannot honour, and take the module to the CPU."""
        if self._make_scheduler is not None:
            raise InputError(
                "Levenberg–Marquardt sets its own steps; drop the scheduler, or choose a torch optimiser."
            )
        placement = Placement.of(self.network)
        if self._trainer is not None:
            check_least_squares(self._trainer, placement)
        if placement.device.type != "cpu":
            message = (
                f"Levenberg–Marquardt trains on the CPU. A torch optimiser would use {placement.device}."
            )
            warnings.warn(message, LadenWarning, stacklevel=2)
            self.cpu()
            optimiser = call_factory("optimiser", self._make_optimiser, self._trained_parameters())
        return optimiser

    def _trained_parameters(self) -> Iterator[nn.Parameter]:
        """Return the network's parameters, and then those of the loss terms."""
        return nn.ModuleList([self.network, self.loss_modules]).parameters()

    def on_train_start(self) -> None:
        """Warm the network up, unless it is a usable start already or training is being resumed."""
        assert self._data is not None
        check_length_of_cycle(self.trainer)
        if not self._may_warm_up or self.current_epoch > 0 or self.global_step > 0:
            return

        # DDP would take a backward pass through the network itself for a training step.
        network = copy_for_solvers(self.network)
        lagrangian = self._lagrangian_of(network)
        with solver_environment():
            batch = self._data._overview_batch()
            if needs_warm_up(lagrangian, batch):
                for step, loss in enumerate(run_warm_up(lagrangian, batch, self._data._judge.symplectic)):
                    self._send_to_loggers(self.loggers, {"warm_up/loss": loss}, step)
        self._ranks.load_agreed_weights(self.network, network)

    # Training, validation and testing

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor | None:
        """Take one step of Levenberg–Marquardt, or else return the loss for Lightning to step on."""
        is_least_squares = not self.automatic_optimization
        objective = Objective(
            self._lagrangian_of(self.network),
            self.losses,
            batch,
            rescale=self._may_rescale,
            smooth=is_least_squares,
            ranks=batch._ranks,
        )
        self._objective = objective

        if is_least_squares:
            with solver_environment():
                loss = self.optimizers().step(lambda: objective)  # type: ignore[union-attr]
            self._log_metrics(objective.metrics(loss, "train"))
            return None

        loss = objective.evaluate()
        objective.require_finite(loss)
        loss = objective.apply_scale(loss)
        self._unlogged_steps.append(objective.metrics(loss, "train"))
        if not torch.distributed.is_initialized():
            return loss.total

        # DDP waits for the gradient of every parameter, also of a last bias, which no derivative of L_d has.
        return loss.total + zero_with_gradients([p for p in self._trained_parameters() if p.requires_grad])

    def on_after_backward(self) -> None:
        """Stop with the name of the loss term at fault if a gradient is not finite."""
        gradients = [p.grad.flatten() for p in self.parameters() if p.grad is not None]
        if gradients and not torch.cat(gradients).isfinite().all():
            assert self._objective is not None
            self._objective.raise_for_gradient()

    def on_train_epoch_end(self) -> None:
        """Log the mean losses of a torch optimiser's steps, which are too many to log one by one."""
        steps = self._unlogged_steps
        if not steps:
            return
        means = {name: math.fsum(step[name] for step in steps) / len(steps) for name in steps[0]}
        self._log_metrics(means)
        self._unlogged_steps = []

    def on_train_end(self) -> None:
        """End training on noisy data with the trajectory fit."""
        if self._ends_with_trajectories:
            self._fit_trajectories(self.loggers)

    def _fit_trajectories(self, loggers: Sequence[Logger]) -> None:
        """Fit the network's own trajectories to the recordings if those are noisy, and log each round."""
        assert self._data is not None
        rounds = count()

        def log_round(paths: Paths) -> None:
            self._send_to_loggers(loggers, {"trajectories/distance": paths.distance}, next(rounds))

        with solver_environment(), torch.no_grad():
            fitted = fit_by_trajectories(self._data, self._system, log_round)
        if fitted is not None:
            self.network.load_state_dict(unwrap_network(fitted.system.lagrangian).state_dict())
            self._trajectories = ResultAtWeights(self.network, fitted)

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        """Log the losses and the misfit on the batch, and the error of predicting held-out segments."""
        assert self._data is not None
        with solver_environment(), torch.no_grad():
            prediction_error = self._data._judge.prediction_error(self._system)
            metrics = self._metrics_on(batch, "val") | {"val/prediction_error": prediction_error}
        self._log_metrics(self._ranks.agreed(metrics))

    def test_step(self, batch: Batch, batch_idx: int) -> None:
        """Log the losses and the misfit on the batch, under `test/`."""
        with solver_environment(), torch.no_grad():
            self._latest_metrics = self._metrics_on(batch, "test")
        self.log_dict(self._latest_metrics, batch_size=1, sync_dist=True)

    def predict_step(self, batch: UnseenTrajectory, batch_idx: int) -> Tensor:
        """Return the prediction (t, *space, d) of an unseen trajectory from its first two rows."""
        with solver_environment():
            member = self.theory()._at(batch.parameters)
            return torch.from_numpy(member._system.follow(np.asarray(batch.u)[None]).require()[0])

    def _metrics_on(self, batch: Batch, prefix: str) -> dict[str, float]:
        terms = self.losses if Placement.of(self.network) == SOLVERS else terms_for_solvers(self.losses)
        return batch_metrics(self._lagrangian, terms, batch, prefix)

    def _log_metrics(self, metrics: dict[str, float]) -> None:
        """Hand metrics to Lightning's callbacks and to the loggers."""
        self._latest_metrics |= metrics
        if self.trainer.state.fn == TrainerFn.VALIDATING:
            # `trainer.validate` returns only what Lightning itself has been told to send to the loggers.
            self.log_dict(metrics, batch_size=1, sync_dist=True)
            return

        # `log_dict` rounds the values and skips steps, so it only serves callbacks such as EarlyStopping.
        self.log_dict(metrics, logger=False, batch_size=1, sync_dist=True)
        if not self.trainer.sanity_checking:
            self._send_to_loggers(self.loggers, metrics, self.global_step)

    def _send_to_loggers(self, loggers: Sequence[Logger], metrics: dict[str, float], step: int) -> None:
        if self._ranks.own == 0:
            for logger in loggers:
                logger.log_metrics(metrics, step)

    # The result

    def theory(self, data: FieldDataModule | None = None) -> Theory:
        """Return a copy of the present network as a `Theory`, with its verdict and the data's equation.

        Args:
            data: The data to judge the network on, by default the data that it was trained on. A module from
                a checkpoint has no data. It then keeps the checkpoint's verdict, which is `unchecked` unless
                those weights had been judged.
        """
        if data is None:
            model = self._judged_model or self._judge_present_weights()
        else:
            if data is not self._data:
                self._trajectories = None  # they went through other recordings
            self._attach_data(data)
            model = self._judge_present_weights()

        theory = Theory(*model)
        theory._dataset = None if self._data is None else self._data._dataset
        return theory

    @property
    def _system(self) -> DiscreteSystem:
        """The network as the L_d of a system that can be stepped in time."""
        return self._system_with(for_solvers(self.network))

    def _system_with(self, network: nn.Module) -> DiscreteSystem:
        if self._form is None:
            raise InputError(
                "This module has met no data yet; fit it first, or pass a FieldDataModule to theory()."
            )
        return self._form.with_network(network)

    def _judge_present_weights(self) -> StoredModel:
        """Return a model that holds a copy of the network. It is judged only if the module has data."""
        system = self._system_with(copy_for_solvers(self.network).eval())
        if self._data is None:
            return StoredModel(system, equation=None, labels=None, choices=())

        with solver_environment(), torch.no_grad():
            misfit = batch_misfit(self._lagrangian, self._data._validation_batch())
        fitted = None if self._trajectories is None else self._trajectories.result_for(self.network)
        with solver_environment():
            model = self._data._judge.judge_trained(system, misfit, self._data._window, fitted)
        self._remember_judged_model(model)
        return model

    def _remember_judged_model(self, model: StoredModel) -> None:
        """Keep a judged model for as long as the network keeps its present weights."""
        self._judged = ResultAtWeights(self.network, model)

    @property
    def _judged_model(self) -> StoredModel | None:
        """The model as it was last judged, or None if it never was or the weights have changed since."""
        if self._judged is None:
            return None
        return self._judged.result_for(self.network)

    # Checkpoints

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Add the network's mesh and any verdict, so that the checkpoint gives a `Theory` without data."""
        write_models(checkpoint, self._system, self._judged_model)
        replace_numpy_numbers(checkpoint)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Bring the checkpoint of an older release up to date."""
        upgrade_checkpoint(checkpoint)
        add_missing_loss_weights(checkpoint, self.loss_modules)

    @classmethod
    def load_from_checkpoint(
        cls,
        checkpoint_path: Any,
        map_location: Any = None,
        hparams_file: Any = None,
        strict: bool | None = None,
        weights_only: bool | None = None,
        **own: Any,
    ) -> Self:
        """Rebuild a module with its weights, its mesh, and those of its arguments that are not your code.

        Args:
            checkpoint_path: The checkpoint's file.
            map_location: The device that the module is moved to. By default it is on the CPU, in float64.
            hparams_file: A logger's `hparams.yaml`, whose arguments replace the checkpoint's.
            strict: Whether the checkpoint's `state_dict` must have exactly the module's keys.
            weights_only: False also opens a checkpoint that holds other objects than tensors and plain
                values. That can run code from the file, so do it only for one that you trust.
            **own: Your own `network`, `losses`, `optimiser` or `scheduler`. A checkpoint stores and runs no
                code, so they have to be given again. `losses` are added to the shipped terms that the
                checkpoint names.
        """
        checkpoint = read_checkpoint(checkpoint_path, weights_only is not False)
        if hparams_file is not None:
            checkpoint["hyper_parameters"] = read_hyperparameters(hparams_file)
        saved = read_saved_module(checkpoint, checkpoint_path, own)
        module = cls(unwrap_network(saved.system.lagrangian), saved.system.cell, **saved.arguments)
        module._form = saved.system
        if saved.judged_model is not None:
            module._remember_judged_model(saved.judged_model)

        # A subclass or a callback, such as one that averages the weights, may have changed the `state_dict`.
        module.on_load_checkpoint(checkpoint)
        load_state(module, checkpoint, module.strict_loading if strict is None else strict)
        if isinstance(map_location, str | torch.device):
            module.to(map_location)
        return module
