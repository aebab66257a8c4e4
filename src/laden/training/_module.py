"""The LightningModule: L_d with ℓ = ℓ_DEL + weight·ℓ_reg.

A series comes from the contest, which has ended before the module is built, so the first epoch only logs its
losses. A network may then challenge it. Without a series, a network is trained alone.
"""

import json
import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch

from laden._errors import InputError
from laden.data._datamodule import FieldDataModule
from laden.data._sampling import Batch
from laden.lagrangians._networks import PlainNetwork
from laden.selection._arena import Arena
from laden.selection._judging import Selection
from laden.selection._networks import (
    REMAINDER,
    RIVAL,
    challenge,
    judged_alone,
    judged_stored,
    rivals_form,
    with_network,
)
from laden.selection._score import score
from laden.systems._stability import stability
from laden.systems._system import DiscreteSystem
from laden.theory._storage import Stored, packed, unpacked
from laden.theory._theory import Theory
from laden.training._loss import Loss
from laden.training._optimisers import Adam, LevenbergMarquardt
from laden.training._schedule import GOOD_MISFIT, Schedule, stages
from laden.training._settings import NetworkSettings, Settings
from laden.training._start import beside_series, in_place_of_series, start_alone

CHECKPOINT_VERSION = 4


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
        self._stored: Stored | None = None
        if selection:
            self._challenge = challenge(selection, settings.may_widen)
            self._system = rivals_form(selection) if self._challenge == RIVAL else selection.system.stencil
            data.settle(self._system.cell, self._system.mesh)
            later = [self._challenge or REMAINDER]
        else:
            self._system, self._challenge = start_alone(settings, data, arena), ""
            # Without ℓ_reg nothing else may pick a sound model either, or its absence would not show.
            staged = isinstance(settings.network, NetworkSettings) and settings.network.staged
            staged = staged and isinstance(self._system.lagrangian, PlainNetwork)
            later = stages(
                staged and settings.loss.regularised and settings.optimiser.name != "adam", self._system.order
            )
        self._set_up_losses()
        self.schedule = Schedule(
            later, settings.trainer.tolerance, settings.trainer.patience, settings.loss.regularised
        )
        self._adopt(self._system)
        self.schedule.enter(self.network)
        self._sums, self._count, self.misfit, data.light = np.zeros(3), 0, math.inf, self._logs_series
        self.seconds = {"choice": 0.0, "optimisation": 0.0, "verdict": 0.0}
        """Time spent on the work itself, without the framework around it."""

    def _set_up_losses(self) -> None:
        """For the data's present cell, and for the system that holds the network which is to be trained."""
        data, settings, options = self.data, self.settings, self.settings.optimiser
        self._trainee = self._system
        if self.selection:
            assert isinstance(settings.network, NetworkSettings)
            start = in_place_of_series if self._challenge == RIVAL else beside_series
            self._trainee = start(self._system, settings.network.width, settings.seed)
        spread = data.summary.spread
        units = spread / np.exp(np.log(spread).mean())
        index: tuple[Any, ...] = (slice(None), slice(None), *[data.cell.width] * data.cell.dimensions)
        change = np.diff(data.summary.patches[index], self._system.order, axis=1) / units
        self._step_size = max(float(np.linalg.norm(change, axis=-1).mean()), 1e-12 * float(spread.max()))
        decay = settings.loss.weight_decay * self._step_size**2
        parts = self._trainee.lagrangian, data.cell, settings.loss.regulariser, torch.from_numpy(units), decay
        self.loss = Loss(*parts)
        self.optimiser: Adam | LevenbergMarquardt = (
            Adam(self.loss, options.learning_rate or 0, options.rescale)
            if options.name == "adam"
            else LevenbergMarquardt(Loss(*parts, soft=True), options.damping or 0)
        )

    def _adopt(self, system: DiscreteSystem) -> None:
        """Make this the model that is trained, logged and saved."""
        self._system, self.network = replace(system, summary=self.data.summary), system.lagrangian
        for loss in (self.loss, self.optimiser.loss):
            loss.adopt(system)

    @property
    def system(self) -> DiscreteSystem:
        """At the present weights."""
        return replace(self._system)

    @property
    def trains_a_network(self) -> bool:
        return bool(self._challenge) or not self.settings.uses_series

    @property
    def may_collapse(self) -> bool:
        """Whether nothing but ℓ_reg keeps L_d sound: there is none, or Adam sets L_d's scale by it."""
        is_left_to_adam = isinstance(self.optimiser, Adam) and not self.optimiser.rescales
        return not self.settings.uses_series and (not self.settings.loss.regularised or is_left_to_adam)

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

    def _prediction_error(self) -> float:
        return score(self.system, self._arena.held_out).error

    def _after_series(self) -> None:
        """End training, or set the series' result as the mark for a network to beat."""
        assert self.selection is not None
        self._logs_series = self.data.light = False
        if not self._challenge:
            self.schedule.outcome = "tolerance"
            return
        self._adopt(self._trainee)
        if self._challenge == REMAINDER:
            self.schedule.best = self.schedule.best_score = self.schedule.mark = self._prediction_error()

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
        dataset, equation = self.data.dataset, replace(selection.equation, _system=system)
        units = dataset.units._replace(u=dataset.units.u[: dataset.components])  # without a velocity's
        return Stored(system, equation, dataset.labels, selection.choices, units)

    def _with_ends(self) -> DiscreteSystem:
        """A learned end's term has to cancel what the network, too, leaves there."""
        return self._arena.estimator.attached(self.system)

    def finish(self) -> None:
        """Keep the best weights. A network that was trained is judged now."""
        began = time.perf_counter()
        self.schedule.restore(self.network)
        self.network.eval()
        if self.selection is None:
            self.selection = judged_alone(
                self._arena, self._with_ends(), self.schedule.best, self.data.window
            )
        elif self.schedule.best_state:
            self.selection, self._stored = with_network(self.selection, self._with_ends()), None
        if self._stored is None and self.selection.system.stencil.cell != self.data.cell:
            self._settle_on(self.selection.system.stencil)
        self.theory = Theory(*(self._stored or self._result(self.selection)))
        self.theory.threads, self.theory._dataset = self.settings.trainer.threads, self.data.dataset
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
        if self.schedule.stage != RIVAL:
            self._challenge = self._challenge and REMAINDER
            self._settle_on(self._stored.system.stencil if self._stored else self._system)
        if "model" in state and "network.network.w1" in checkpoint["state_dict"]:
            self._adopt(self._trainee)
        else:
            checkpoint["state_dict"], checkpoint["optimizer_states"] = (
                self.state_dict(),
                [self.optimiser.state_dict()],
            )

    def _settle_on(self, system: DiscreteSystem) -> None:
        if system.cell != self.data.cell:
            self.data.settle(system.cell, system.mesh)
        self._system = system
        self._set_up_losses()
        self._adopt(system)
