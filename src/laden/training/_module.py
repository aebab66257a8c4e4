"""The LightningModule: L_d with ℓ = ℓ_DEL + weight·ℓ_reg.

A series comes from the contest, which has ended before the module is built, so the first epoch only logs its
losses. A network may then learn what the series leaves. Without a series, a network is trained alone.
"""

import copy
import json
import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from torch import nn

from laden._errors import InputError
from laden.data._datamodule import FieldDataModule
from laden.data._sampling import Batch
from laden.lagrangians._networks import PlainNetwork
from laden.lagrangians._series import Series
from laden.selection._arena import Arena
from laden.selection._judging import Selection
from laden.selection._networks import (
    judged_alone,
    judged_stored,
    mesh_for_network,
    wants_a_remainder,
    with_remainder,
)
from laden.selection._score import score
from laden.systems._stability import stability
from laden.systems._system import DiscreteSystem
from laden.theory._storage import Stored, packed, unpacked
from laden.theory._theory import Theory
from laden.training._loss import Loss
from laden.training._optimisers import Adam, LevenbergMarquardt
from laden.training._schedule import GOOD_MISFIT, REMAINDER, Schedule, stages
from laden.training._settings import NetworkSettings, Settings
from laden.training._start import start_alone, start_remainder

CHECKPOINT_VERSION = 3


class LagrangianModule(pl.LightningModule):
    """`history` holds a (step, metrics) pair for all that was logged, and `theory` the judged result.

    Without a `selection` from the contest, a network is trained alone.
    """

    theory: Theory

    def __init__(
        self, settings: Settings, data: FieldDataModule, arena: Arena, selection: Selection | None
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.settings, self.data, self._arena, self.selection = settings, data, arena, selection
        self.history: list[tuple[int, dict[str, float]]] = []
        self.test_metrics: dict[str, float] = {}
        self._logs_series = selection is not None
        if selection:
            self._system = selection.system.stencil
            assert isinstance(settings.network, NetworkSettings)
            data.settle(self._system.cell, self._system.mesh)
            trained: nn.Module = start_remainder(self._system, settings.network.width, settings.seed)
            later = [REMAINDER]
        else:
            self._system = start_alone(settings, data, mesh_for_network(arena))
            trained = self._system.lagrangian
            # Without ℓ_reg nothing else may pick a sound model either, or its absence would not show.
            staged = isinstance(settings.network, NetworkSettings) and settings.network.staged
            later = stages(
                staged and settings.loss.regularised and settings.optimiser.name != "adam", self._system.order
            )

        self._trained = [trained]  # in a list, so that torch does not count it twice
        self._stored: Stored | None = None
        units = self._set_up_losses(trained)
        self.schedule = Schedule(
            later, settings.trainer.tolerance, settings.trainer.patience, settings.loss.regularised
        )
        self._adopt(self._system)
        self.schedule.enter(self.network)
        index: tuple[Any, ...] = (slice(None), slice(None), *[data.cell.width] * data.cell.dimensions)
        centres = data.summary.patches[index]
        change = np.diff(centres, self._system.order, axis=1) / units.numpy()
        self._step_size = max(
            float(np.linalg.norm(change, axis=-1).mean()), 1e-12 * float(data.summary.spread.max())
        )
        self._sums, self._count, self.misfit, data.light = np.zeros(3), 0, math.inf, self._logs_series
        self.seconds = {"choice": 0.0, "optimisation": 0.0, "verdict": 0.0}
        """Time spent on the work itself, without the framework around it."""

    def _set_up_losses(self, trained: nn.Module) -> torch.Tensor:
        """For the data's present cell. Returns the components' units."""
        spread, options = self.data.summary.spread, self.settings.optimiser
        units = torch.from_numpy(spread / np.exp(np.log(spread).mean()))
        parts = trained, self.data.cell, self.settings.loss.regulariser, units
        self.loss = Loss(*parts)
        self.optimiser: Adam | LevenbergMarquardt = (
            Adam(self.loss, options.learning_rate or 0)
            if options.name == "adam"
            else LevenbergMarquardt(Loss(*parts, soft=True), options.damping or 0)
        )
        return units

    def _adopt(self, system: DiscreteSystem) -> None:
        """Make this the model that is trained, logged and saved."""
        self._system, self.network = replace(system, summary=self.data.summary), system.lagrangian
        for loss in (self.loss, self.optimiser.loss):
            loss.lagrangian, loss.balance = system.lagrangian, system.balance

    @property
    def system(self) -> DiscreteSystem:
        """At the present weights."""
        return replace(self._system)

    @property
    def stage(self) -> str:
        return "series" if self._logs_series else self.schedule.stage

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return self.optimiser

    def transfer_batch_to_device(self, batch: Batch, device: torch.device, dataloader_idx: int) -> Batch:
        return batch

    def _record(self, metrics: dict[str, float]) -> None:
        """`self.log` serves Lightning's callbacks.

        The logger gets the exact values, at the optimiser's step.
        """
        self.history.append((self.global_step, metrics))
        self.log_dict(metrics, logger=False, prog_bar=True, batch_size=1)
        if self.logger:
            self.logger.log_metrics(metrics, self.global_step)

    def training_step(self, batch: Batch, batch_idx: int) -> None:
        """Levenberg–Marquardt's iterations are logged singly, Adam's as the mean of an epoch."""

        def advance() -> None:
            began = time.perf_counter()
            terms = (
                self.loss.rescale(self.loss.evaluate(batch))
                if self._logs_series
                else self.optimiser.advance(batch)
            )
            self.seconds["optimisation"] += time.perf_counter() - began
            self._sums += terms.total, terms.data, terms.regulariser
            self._count += 1

        if not (self._logs_series and batch_idx):
            self.optimizers().step(advance)  # type: ignore[union-attr]
        if isinstance(self.optimiser, LevenbergMarquardt):
            self._record_training()

    def _record_training(self) -> None:
        if self._count:
            names = "train/loss", "train/loss_del", "train/loss_reg"
            self._record(dict(zip(names, map(float, self._sums / self._count), strict=True)))
            self._sums, self._count = np.zeros(3), 0

    def measure(self, batch: Batch, prefix: str) -> dict[str, float]:
        """The losses, the mean Newton correction, and that as a share of the data's time difference."""
        terms = self.loss.evaluate(batch)
        correction = float(self.loss.correction(batch, terms).mean())
        correction = correction if math.isfinite(correction) else math.inf
        return {
            f"{prefix}/loss_del": terms.data,
            f"{prefix}/loss_reg": terms.regulariser,
            f"{prefix}/correction": correction,
            f"{prefix}/misfit": correction / self._step_size,
        }

    def _with_remainder(self) -> DiscreteSystem:
        """A copy of the series that holds the network, so that the contest's winner stays as it is."""
        series = copy.deepcopy(self._system.lagrangian)
        assert isinstance(series, Series) and isinstance(self._trained[0], PlainNetwork)
        series.network = self._trained[0]
        return replace(self._system, lagrangian=series)

    def _prediction_error(self) -> float:
        return score(self.system, self._arena.held_out).error

    def _after_series(self) -> None:
        """End training, or set the series' held-out error as the mark for a network to beat."""
        assert self.selection is not None
        self._logs_series = self.data.light = False
        if wants_a_remainder(self.selection):
            self._adopt(self._with_remainder())
            self.schedule.best = self.schedule.best_score = self.schedule.mark = self._prediction_error()
        else:
            self.schedule.outcome = "tolerance"

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        began = time.perf_counter()
        metrics = self.measure(batch, "val")
        self.misfit = error = metrics["val/misfit"]
        if self.selection and self._logs_series:
            if paths := self.selection.outcome.winner.candidate.paths:
                metrics["train/trajectory_misfit"] = paths.misfit
            self._after_series()
        else:
            if self.stage == REMAINDER:
                metrics["val/prediction_error"] = error = self._prediction_error()
            if self.schedule.judge(
                self.network, error, math.isfinite(error) and stability(self.system).stable
            ):
                self.optimiser.restart()
        self.seconds["optimisation"] += time.perf_counter() - began
        self._record_training()
        self._record(metrics)
        self.data.epoch += 1
        if self.schedule.outcome:
            self.trainer.should_stop = True

    def test_step(self, batch: Batch, batch_idx: int) -> None:
        self.test_metrics = self.measure(batch, "test")

    def on_train_start(self) -> None:
        if self.schedule.outcome:  # resumed after the last epoch
            self.trainer.should_stop = True

    def _result(self, selection: Selection) -> Stored:
        system = selection.system.summarised(self.data.summary)
        return Stored(
            system, replace(selection.equation, _system=system), self.data.dataset.labels, selection.choices
        )

    def finish(self) -> None:
        """Keep the best weights. A network that was trained is judged now."""
        began = time.perf_counter()
        self.schedule.restore(self.network)
        self.network.eval()
        if self.selection is None:
            self.selection = judged_alone(self._arena, self.system, self.schedule.best, self.data.window)
        elif self.schedule.best_state:
            self.selection, self._stored = with_remainder(self.selection, self.system), None
        self.theory = Theory(*(self._stored or self._result(self.selection)))
        self._adopt(self.theory._system.stencil)
        self.seconds["verdict"] = time.perf_counter() - began

    @property
    def doubts(self) -> list[str]:
        """What a user should be told about how training went."""
        doubts = []
        if self._arena.was_cut_short:
            doubts.append("The contest reached its limit before it ended; raise trainer.max_minutes.")
        if not (self.schedule.outcome or self.settings.uses_series or self.schedule.best <= GOOD_MISFIT):
            doubts.append(
                f"Training reached its limit before it converged (misfit {self.misfit:.1e}); "
                "raise trainer.max_epochs or trainer.max_minutes for a better fit."
            )
        if not self.settings.loss.regularised:
            doubts.append("Without a regulariser L_d may collapse, so a small loss proves nothing.")
        return doubts

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["laden"] = {
            "format_version": CHECKPOINT_VERSION,
            "schedule": vars(self.schedule),
            "history": self.history,
            "epoch": self.data.epoch,
            "seconds": self.seconds["optimisation"],
        }
        if self.selection:
            description, content = packed(self._stored or self._result(self.selection))
            checkpoint["laden"]["model"] = (
                json.dumps(description),
                torch.tensor(np.frombuffer(content, np.uint8)),
            )

    def _finished_in_format_2(self, checkpoint: dict[str, Any]) -> Stored | None:
        """Format 2 fitted its series during training. If that is done, it is kept with its best network.

        Otherwise the contest's winner stands, which has done the rest of that work.
        """
        state, weights = checkpoint["laden"], checkpoint["state_dict"]
        if state["direct"] or state["trajectories"] or self.selection is None:
            return None
        series = {
            name.removeprefix("network."): t for name, t in weights.items() if "network.network." not in name
        }
        return self._result(judged_stored(self.selection, self.schedule.best_state or series, state["decay"]))

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """A stored model is kept, whatever the contest has found this time. Format 1 has no series."""
        state = checkpoint["laden"]
        if state["format_version"] > CHECKPOINT_VERSION:
            raise InputError("The checkpoint has a newer format than this laden reads; upgrade laden.")
        self.schedule, self.history = Schedule(**state["schedule"]), state["history"]
        self.data.epoch, self.seconds["optimisation"] = state["epoch"], state["seconds"]
        if self.selection is None:
            return
        self._logs_series = self.data.light = False
        if "model" in state:
            self._stored = unpacked(json.loads(state["model"][0]), state["model"][1].numpy().tobytes())
        else:
            self._stored = self._finished_in_format_2(checkpoint)
            self.schedule = replace(self.schedule, best_state={}, outcome="tolerance")
        self._resume_on(self._stored.system.stencil if self._stored else self._system)
        if "model" in state and "network.network.w1" in checkpoint["state_dict"]:
            self._adopt(self._with_remainder())
        else:
            checkpoint["state_dict"], checkpoint["optimizer_states"] = (
                self.state_dict(),
                [self.optimiser.state_dict()],
            )

    def _resume_on(self, system: DiscreteSystem) -> None:
        if system.cell != self.data.cell:
            self.data.settle(system.cell, system.mesh)
            self._trained = [start_remainder(system, self.settings.network.width, self.settings.seed)]  # type: ignore[union-attr]
            self._set_up_losses(self._trained[0])
        self._adopt(system)
