"""The record of training as it goes: the progress bar, the time spent, and everything that is logged."""

import time
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import pytorch_lightning as pl
from pytorch_lightning.loggers import Logger

from laden._progress import stage


class Progress(pl.Callback):
    """Moves the bar, and adds up the `seconds` of the steps themselves, without the framework around them."""

    def __init__(self) -> None:
        self.seconds, self._began = 0.0, 0.0

    def on_train_batch_start(self, *_: Any, **__: Any) -> None:
        self._began = time.perf_counter()

    def on_validation_batch_end(self, *_: Any, **__: Any) -> None:
        self.seconds += time.perf_counter() - self._began

    on_validation_batch_start = on_train_batch_start

    def on_train_batch_end(self, trainer: pl.Trainer, pl_module: Any, *_: Any) -> None:
        self.on_validation_batch_end()
        epoch, misfit = trainer.current_epoch, pl_module._latest.get("val/misfit")
        so_far = "" if misfit is None else f", misfit {misfit:.1e}"
        stage(f"training: epoch {epoch + 1}{so_far}", epoch / (trainer.max_epochs or 1))


class History(Logger):
    """Keeps whatever the module and the callbacks log, as `curves` from step to value."""

    name, version = "history", ""

    def __init__(self) -> None:
        super().__init__()
        self.curves: dict[str, dict[int, float]] = defaultdict(dict)

    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        """The run's config holds them."""

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        for name in metrics.keys() - {"epoch"}:  # Lightning adds that one by itself
            self.curves[name][step or 0] = float(metrics[name])

    @property
    def entries(self) -> list[tuple[int, dict[str, float]]]:
        """As a checkpoint holds them: each step with its metrics."""
        by_step: dict[int, dict[str, float]] = defaultdict(dict)
        for name, curve in self.curves.items():
            for step, value in curve.items():
                by_step[step][name] = value
        return sorted(by_step.items())
