"""The call of `trainer.fit` within `laden train` and `laden.fit`, in one process or in several."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pytorch_lightning as pl
import torch
from pytorch_lightning.loggers import Logger
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from laden._errors import InputError
from laden.training._checkpoints import allowing_numpy_numbers
from laden.training._data import FieldDataModule
from laden.training._module import LagrangianModule
from laden.training._processes import LocalProcess, first_process, helpers_running
from laden.training._progress import History
from laden.training._settings import Settings
from laden.training._trainer import fitting_environment, make_trainer


@dataclass(frozen=True)
class TrainerCall:
    """All that a process needs to train. Each further process gets a copy.

    Attributes:
        settings: The settings of the fit.
        module: The module, which is trained in place.
        data: Its data.
        callbacks: All the callbacks.
        checkpoint: The file that is written after each epoch, if there is one.
        is_resumed: Whether training goes on from that file.
    """

    settings: Settings
    module: LagrangianModule
    data: FieldDataModule
    callbacks: Sequence[pl.Callback]
    checkpoint: Path | None
    is_resumed: bool

    def alone(self, loggers: Sequence[Logger]) -> pl.Trainer:
        """Run a plain trainer on the CPU, and return it."""
        trainer = self._trainer(loggers, process=None)
        self._fit(trainer)
        return trainer

    def on_all_devices(self, loggers: Sequence[Logger], dtype: torch.dtype) -> pl.Trainer:
        """Train with the settings' devices and options, and leave the module in float64 on the CPU."""
        process = first_process()
        trainer = self._trainer(loggers, process)
        is_converted = dtype != torch.float64
        if is_converted:
            self.module.to(dtype)
        with helpers_running(self._help, process, trainer.num_devices):
            self._fit(trainer)
        if is_converted:
            self.module.double()
        return trainer

    def _help(self, process: LocalProcess) -> None:
        """Take part as a further process. A user's callback may expect a logger, so it has one in memory."""
        with fitting_environment(self.settings.trainer.threads):
            self._fit(self._trainer([History()], process))

    def _trainer(self, loggers: Sequence[Logger], process: LocalProcess | None) -> pl.Trainer:
        folder = None if self.checkpoint is None else self.checkpoint.parent
        return make_trainer(self.settings, self.callbacks, loggers, folder, process)

    def _fit(self, trainer: pl.Trainer) -> None:
        resume_from = self.checkpoint if self.is_resumed else None
        try:
            with allowing_numpy_numbers():
                trainer.fit(self.module, datamodule=self.data, ckpt_path=resume_from, weights_only=True)
        except MisconfigurationException as error:
            raise InputError(f"Lightning refuses these settings: {error}") from error
