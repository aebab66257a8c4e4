"""The LightningModule: a Lagrangian network with ℓ = ℓ_DEL + weight·ℓ_reg."""

import math
import time
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch

from laden.data._datamodule import FieldDataModule
from laden.data._sampling import Batch
from laden.theory._model import Model
from laden.theory._stability import stability
from laden.training._loss import Loss
from laden.training._optimisers import Adam, LevenbergMarquardt
from laden.training._schedule import Schedule, stages
from laden.training._settings import NetworkSettings, Settings
from laden.training._start import start

CHECKPOINT_VERSION = 1


class LagrangianModule(pl.LightningModule):
    """`history` holds a (step, metrics) pair for everything that was logged."""

    def __init__(self, settings: Settings, data: FieldDataModule) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.settings, self.data = settings, data
        self.network = start(settings.network, data, settings.seed)
        self.history: list[tuple[int, dict[str, float]]] = []
        self.test_metrics: dict[str, float] = {}
        self.seconds = 0.0
        """Time spent optimising and validating, without the framework around it."""

        spread = data.experience.spread
        units = torch.from_numpy(spread / np.exp(np.log(spread).mean()))
        parts = self.network, data.cell, settings.loss.regulariser, units
        adam, options = settings.optimiser.name == "adam", settings.optimiser
        self.loss = Loss(*parts)
        self.optimiser: Adam | LevenbergMarquardt = (
            Adam(self.loss, options.learning_rate or 0)
            if adam
            else LevenbergMarquardt(Loss(*parts, soft=True), options.damping or 0)
        )
        # Without ℓ_reg nothing else is allowed to pick a sound model either, or its absence would not show.
        regularised = settings.loss.regularised
        staged = isinstance(settings.network, NetworkSettings) and settings.network.staged
        self.schedule = Schedule(
            stages(staged and regularised and not adam, self.order),
            settings.trainer.tolerance,
            settings.trainer.patience,
            keep_best=regularised,
        )
        self.schedule.enter(self.network)
        patches, width = data.experience.patches, data.cell.width
        change = np.diff(patches[:, :, width], self.order, axis=1) / units.numpy()
        self._step_size = max(float(np.linalg.norm(change, axis=-1).mean()), 1e-12 * float(spread.max()))
        self._sums, self._count = np.zeros(3), 0

    @property
    def order(self) -> int:
        return 2 if self.data.form is None else 1

    @property
    def model(self) -> Model:
        data, dataset = self.data, self.data.dataset
        return Model(
            self.network,
            data.cell,
            dataset.mesh,
            dataset.components,
            self.order,
            dataset.is_complex,
            data.experience,
        )

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return self.optimiser

    def transfer_batch_to_device(self, batch: Batch, device: torch.device, dataloader_idx: int) -> Batch:
        return batch

    def _record(self, metrics: dict[str, float]) -> None:
        self.history.append((self.global_step, metrics))
        if self.logger:
            self.logger.log_metrics(metrics, self.global_step)

    def training_step(self, batch: Batch, batch_idx: int) -> None:
        """Levenberg–Marquardt's iterations are logged singly, Adam's as the mean of an epoch."""

        def advance() -> None:
            began = time.perf_counter()
            terms = self.optimiser.advance(batch)
            self.seconds += time.perf_counter() - began
            self._sums += terms.total, terms.data, terms.regulariser
            self._count += 1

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

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        began = time.perf_counter()
        metrics = self.measure(batch, "val")
        misfit = metrics["val/misfit"]
        if self.schedule.judge(self.network, misfit, math.isfinite(misfit) and stability(self.model).stable):
            self.optimiser.restart()
        self.seconds += time.perf_counter() - began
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

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["laden"] = {
            "format_version": CHECKPOINT_VERSION,
            "schedule": vars(self.schedule),
            "history": self.history,
            "epoch": self.data.epoch,
            "seconds": self.seconds,
        }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        state = checkpoint["laden"]
        self.schedule, self.history = Schedule(**state["schedule"]), state["history"]
        self.data.epoch, self.seconds = state["epoch"], state["seconds"]
