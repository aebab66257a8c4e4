"""The one path from data to a theory with its verdict, which `laden.fit` and `laden train` share.

1. Model selection picks among series and formulas, unless the settings ask for a network alone.
2. A `LagrangianModule` trains a network. That is the only candidate, or else it joins the winning series (the
   *incumbent*) and tries to beat it. If there is no network, the module takes the winner through a single
   step, which logs the losses of its L_d. A formula has no L_d yet, and is spared that if nothing is logged.
3. Under noise, the trajectory fit refines the best weights of a network that is the only candidate.
4. The weights are *judged*: they are compared with any incumbent on the held-out rows, and the winner
   gets a verdict on whether it can be trusted. The result becomes a `Theory`.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.loggers import Logger

from laden._progress import progress_bar
from laden.data._dataset import Dataset
from laden.diagnosis._judging import Selection, select_and_judge
from laden.diagnosis._networks import REMAINDER
from laden.equation._usual_terms import parse_user_terms
from laden.selection._context import Context
from laden.selection._policy import HOPELESS_MISFIT
from laden.simulators._discrete import DiscreteSystem
from laden.solvers._jacobian import trainable_parameters
from laden.theory._packing import StoredModel
from laden.theory._theory import Theory
from laden.training._assembling import build_module, holds_a_series, plan_training
from laden.training._checkpoints import read_checkpoint_if_intact, system_to_train
from laden.training._data import FieldDataModule
from laden.training._judge import Judge
from laden.training._optimiser import LevenbergMarquardt
from laden.training._placement import SOLVERS
from laden.training._processes import first_process
from laden.training._progress import History, Progress
from laden.training._resuming import Checkpointing, finished_model, read_schedule, system_to_resume
from laden.training._schedule import GOOD_MISFIT, Schedule, Scheduling
from laden.training._settings import Settings
from laden.training._trainer import make_trainer
from laden.training._trainer_call import TrainerCall
from laden.training._trainer_checks import check_least_squares
from laden.training._warm_up import determines_next_row

# The number of residuals on which the losses of a series or formula are logged. Nothing is learned from them,
# so a small batch will do.
_LOGGING_BATCH_SIZE = 500

# The curves whose names begin like this are the module's own. Most others come from a user's callbacks.
_MODULE_PREFIXES = ("train/", "val/", "warm_up/", "trajectories/")


def _window_of(settings: Settings) -> tuple[int, int] | None:
    """Return the window that the settings give the residual, or None to leave that to the data's noise."""
    if settings.loss.residual == "auto" and not settings.uses_series:
        return None
    return settings.loss.effective_window


def _select_model(dataset: Dataset, settings: Settings) -> Judge:
    """Run model selection if the settings use a series, and return the judge that holds its result."""
    # This only checks the user's terms, so that a faulty one is refused even if no selection runs.
    parse_user_terms(settings.terms, dataset.components, dataset.mesh.dimensions)
    context = Context(dataset, settings.selection)
    if not settings.uses_series:
        return Judge(context)
    incumbent = select_and_judge(context)
    # Selection may have replaced the context, which holds the data set, so the judge takes the winner's.
    return Judge(incumbent.outcome.context, incumbent)


class Learning:
    """One fit, from its data to its theory.

    Making the object gets the data and selects a model, so that bad input is refused before any training.
    `run` then trains. The members that follow `run` describe the result, and need it to have been called.

    Args:
        source: Returns the data set.
        settings: The settings of the fit.
        is_logged: Whether the fit is a run, with its loggers and its checkpoint.

    Attributes:
        data: The DataModule.
        module: The LightningModule. It holds the L_d that is in training, and after `run` the winner's.
        schedule: The stages, the best weights, and why training has ended.
        history: Everything that was logged.
        trains_a_network: Whether L_d has anything to train.
        has_a_series: Whether L_d is a series or a formula, with or without a network in it.
        seconds: The time spent on the "choice" of a model, on "optimisation" and on the "verdict".
        theory: The result of `run`.
    """

    theory: Theory

    def __init__(self, source: Callable[[], Dataset], settings: Settings, is_logged: bool = True) -> None:
        self.settings = settings
        self.history = History()
        self._progress = Progress()
        self._has_singular_last_weights = False

        with progress_bar("data", 1, "stage", settings.trainer.progress_bar):
            dataset = source()
            start_time = time.perf_counter()
            self._judge = _select_model(dataset, settings)
            incumbent = self._judge.incumbent
            self._needs_a_module = is_logged or incumbent is None or incumbent.system.kind != "formula"
            self.trains_a_network = False
            self.has_a_series = True
            if self._needs_a_module:
                self._prepare_training()
        self.seconds = {"choice": time.perf_counter() - start_time, "optimisation": 0.0, "verdict": 0.0}

    def _prepare_training(self) -> None:
        """Make the DataModule, the schedule and the module."""
        settings = self.settings
        self.data = FieldDataModule(
            self._judge,
            batch_size=settings.optimiser.batch_size,
            iterations=settings.optimiser.iterations,
            window=_window_of(settings),
            seed=settings.seed,
        )
        system, stages = plan_training(settings, self.data)
        self.trains_a_network = bool(trainable_parameters(system.lagrangian))
        self.has_a_series = holds_a_series(system)
        self.schedule = Schedule(stages, settings.trainer.tolerance, settings.trainer.patience)
        # A network that is trained in stages sees only the first stage's inputs at first.
        self.schedule.open_inputs(system.lagrangian)
        self._use_system(system)
        self._try_out_module()

    def _use_system(self, system: DiscreteSystem) -> None:
        """Make a new module that holds this system's L_d, and have the data serve stencils for it."""
        if holds_a_series(system):
            system = replace(system, family={})  # only a network takes a PDE's parameters as inputs
            # A series or a formula brings its own cell and ends. `_ensure_form` returns the system that the
            # data's stencils are prepared for, and they are prepared anew only if that has another L_d.
            if system.lagrangian is not self.data._ensure_form().lagrangian:
                self.data._prepare_stencils(system)
        if not trainable_parameters(system.lagrangian):
            # With nothing to train, an epoch is a single step on a small batch.
            self.data._chosen_batch_size = _LOGGING_BATCH_SIZE
            self.data._chosen_iterations = 1
        self.module = build_module(self.settings, system)
        self.module._attach_data(self.data)

    def _try_out_module(self) -> None:
        """Make the optimiser and call a user's loss terms, so that a fault in them shows before training."""
        optimiser = self.module.configure_optimizers()
        if self.trains_a_network:
            trainer = make_trainer(self.settings, [], [], process=first_process())
            if isinstance(optimiser, LevenbergMarquardt):
                check_least_squares(trainer, SOLVERS._replace(dtype=self._training_type))
        if self.settings.losses:
            for term in self.module.losses.values():
                term(self.module._lagrangian, self.data._overview_batch())

    @property
    def _training_type(self) -> torch.dtype:
        is_single = (
            self.trains_a_network and self.settings.trainer.precision == torch.finfo(torch.float32).bits
        )
        return torch.float32 if is_single else torch.float64

    @property
    def dataset(self) -> Dataset:
        return self._judge.context.dataset

    @property
    def window(self) -> tuple[int, ...]:
        """The number of nodes, in time and along each axis of space, that one residual averages."""
        return self.data._window

    @property
    def system(self) -> DiscreteSystem:
        """The system that is in training, and after `run` the winner's. A formula may be its own."""
        if not self._needs_a_module:
            assert self.selection is not None
            return self.selection.system
        return self.module._system

    @property
    def selection(self) -> Selection | None:
        """The selection among series and formulas, if there is one, and after training the final one."""
        return self._judge.latest_selection

    # Training

    def run(
        self,
        loggers: Sequence[Logger] = (),
        checkpoint: Path | None = None,
        callbacks: Sequence[pl.Callback] = (),
    ) -> Theory:
        """Train, judge the best weights, and return the winner's theory.

        Args:
            loggers: Further loggers beside `history`.
            checkpoint: The file to write after each epoch. If it exists, training goes on from it.
            callbacks: A user's callbacks, which take part in training.
        """
        if self._needs_a_module:
            self.theory = self._trained_theory(loggers, checkpoint, callbacks)
        else:
            assert self.selection is not None
            self.theory = Theory(*self._judge.final_model(self.selection))
            self.theory._dataset = self.dataset
        self.theory.threads = self.settings.trainer.threads
        return self.theory

    def _trained_theory(
        self, loggers: Sequence[Logger], checkpoint: Path | None, callbacks: Sequence[pl.Callback]
    ) -> Theory:
        saved_state = None
        if checkpoint is not None:
            saved_state = read_checkpoint_if_intact(checkpoint)

        with progress_bar("training", 1, "stage", self.settings.trainer.progress_bar):
            model = None
            if saved_state is not None:
                model = self._resume(saved_state)
            if model is None:
                model = self._train(loggers, checkpoint, callbacks, is_resumed=saved_state is not None)
        self.seconds["optimisation"] = self._progress.seconds

        # The winner need not be the system that was trained.
        self._use_system(system_to_train(model.system))
        self.module._remember_judged_model(model)
        return self.module.theory()

    def _resume(self, checkpoint: dict[str, Any]) -> StoredModel | None:
        """Take over a checkpoint's schedule, curves and time, and return its model if its run had finished.

        Otherwise return None, with the module ready to receive the checkpoint's weights.
        """
        self.schedule = read_schedule(checkpoint)
        self._progress.seconds = checkpoint["laden"]["seconds"]
        for step, metrics in checkpoint["laden"]["history"]:
            self.history.log_metrics(metrics, step)

        model = finished_model(checkpoint, self._judge, self.system)
        if model is None:
            self._use_system(system_to_resume(checkpoint, self.system))
        return model

    def _train(
        self,
        loggers: Sequence[Logger],
        checkpoint_path: Path | None,
        user_callbacks: Sequence[pl.Callback],
        is_resumed: bool,
    ) -> StoredModel:
        """Run Lightning's trainer, and return the judged model of the best weights."""
        if not is_resumed:
            self._start_schedule()

        callbacks = [self._progress, Scheduling(self.schedule), *user_callbacks]
        checkpointing = None
        if checkpoint_path is not None:
            # It comes last, so that it saves what the other callbacks have done in the same epoch.
            checkpointing = Checkpointing(checkpoint_path, self.schedule, self.history, self._progress)
            callbacks.append(checkpointing)

        training = TrainerCall(self.settings, self.module, self.data, callbacks, checkpoint_path, is_resumed)
        if self.trains_a_network:
            trainer = training.on_all_devices([self.history, *loggers], self._training_type)
        else:
            trainer = training.alone([self.history, *loggers])

        self._finish_training([self.history, *loggers])
        start_time = time.perf_counter()
        model = self._judge_present_weights()
        if checkpointing is not None:
            checkpointing.save(trainer)  # the judged model marks the checkpoint as finished
        self.seconds["verdict"] = time.perf_counter() - start_time
        return model

    def _start_schedule(self) -> None:
        """Tell the schedule what a run that starts afresh has to reach."""
        if not self.trains_a_network:
            # Any misfit meets this tolerance, so the run ends after the one step that logs the losses.
            self.schedule.tolerance = math.inf
        elif self.schedule.stage == REMAINDER:
            # The network is added to a series and is still zero, so this is the series' error, which training
            # has to beat.
            self.schedule.set_baseline(self.module.network, self._judge.prediction_error(self.system))

    def _finish_training(self, loggers: Sequence[Logger]) -> None:
        """Put the best weights back into the network, and under noise refine them by their trajectories."""
        if self.trains_a_network:
            self._has_singular_last_weights = self._is_singular()
        self.schedule.restore_best_weights(self.module.network)
        start_time = time.perf_counter()
        self.module._fit_trajectories(loggers)
        self._progress.seconds += time.perf_counter() - start_time

    def _judge_present_weights(self) -> StoredModel:
        self.module.theory()  # the module judges its weights, and remembers the result
        model = self.module._judged_model
        assert model is not None
        return model

    def _is_singular(self) -> bool:
        """Return whether the present weights fail to determine a time step on the validation rows."""
        return not determines_next_row(self.module._lagrangian, self.data._validation_batch())

    # How training went

    @property
    def _is_trusted(self) -> bool:
        """Whether the model is trusted by its verdict on the validation rows, before any test rows count."""
        if self.selection is None:  # the model comes from a finished checkpoint
            return self.theory.verdict().trusted
        return self.selection.system.verdict.trusted

    @property
    def _is_good_enough(self) -> bool:
        """Whether training has led to a model that meets the tolerance, or that is trusted."""
        return self.schedule.best <= self.schedule.tolerance or self._is_trusted

    @property
    def _was_cut_short(self) -> bool:
        """Whether a limit on epochs or time has stopped a lone network that more training would improve."""
        # The schedule has an outcome only if it has ended training by itself.
        return not (self.settings.uses_series or self.schedule.outcome or self.schedule.best <= GOOD_MISFIT)

    @property
    def converged(self) -> bool:
        """Whether training has come to its own end, with a model that meets the tolerance or is trusted."""
        if not self.trains_a_network:
            return True
        return self._is_good_enough and not self._was_cut_short

    @property
    def has_collapsed(self) -> bool:
        """Whether a network that is not trusted determines no time step, at its best weights or its last."""
        if self.theory.simulator != "network" or self._is_trusted:
            return False
        return self._has_singular_last_weights or self._is_singular()

    @property
    def is_undertrained(self) -> bool:
        """Whether a network alone is so far from its data that nothing else about it means much."""
        if self.settings.uses_series or self._is_good_enough:
            return False
        is_near_data = self.schedule.best < HOPELESS_MISFIT  # `best` is the best weights' validation misfit
        return not is_near_data

    @property
    def doubts(self) -> list[str]:
        """The warnings that a user should get about how the fit went."""
        doubts = []
        if self._judge.context.was_cut_short:
            doubts.append("Model selection reached its limit before it ended; raise trainer.max_minutes.")

        if self._was_cut_short:
            moment = "while it was still improving" if self._is_good_enough else "before it converged"
            doubts.append(
                f"Training reached its limit {moment} (misfit {self.schedule.best:.1e}); raise "
                "trainer.max_epochs or trainer.max_minutes for a better fit."
            )

        if not self.settings.loss.is_regularised:
            doubts.append("Without a regulariser L_d may collapse, so a small loss proves nothing.")
        return doubts

    def metrics(self) -> dict[str, float]:
        """Return how training went, and what a sweep ranks by. No metric has seen the test trajectories."""
        metrics = {
            "epochs": self.schedule.epochs or len(self.history.curves["val/misfit"]),
            "converged": self.converged,
            "validation/error": self._judge.validation_error(self.theory._system),
            "validation/trusted": self._is_trusted,
        }
        if self.trains_a_network:
            metrics["model/cell_nodes"] = self.system.cell.size
        if self.selection is not None:
            # The winner has these only if it was fitted by its trajectories through the recordings.
            fitted_trajectories = self.selection.outcome.winner.candidate.paths
            if fitted_trajectories:
                metrics["train/trajectory_misfit"] = fitted_trajectories.distance
        return metrics

    def test(self, callbacks: Sequence[pl.Callback], folder: Path) -> dict[str, float]:
        """Return the winner's losses on the test rows, its least σ, and the last value of callbacks' curves.

        σ is the least singular value of a time step's Newton matrix, and is taken on the validation rows.

        Args:
            callbacks: A user's callbacks, which take part in the test.
            folder: Where Lightning may write files.
        """
        test_history = History()
        trainer = make_trainer(self.settings, callbacks, [test_history], folder)
        trainer.test(self.module, self.data, verbose=False)
        with torch.no_grad():
            least_sigma = float(self.data._validation_batch().sigma(self.module._lagrangian).min())

        curves = {
            name: curve
            for name, curve in self.history.curves.items()
            if not name.startswith(_MODULE_PREFIXES)
        }
        curves.update(test_history.curves)
        last_values = {name: curve[max(curve)] for name, curve in curves.items()}
        # Lightning rounds what it logs, so the module's own record of the test replaces those values.
        return last_values | self.module._latest_metrics | {"solvability/sigma_min": least_sigma}
