"""The one path from data to a trained module, shared by `laden.fit` and `laden train`."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import Checkpoint, LearningRateMonitor, ProgressBar
from pytorch_lightning.loggers import Logger
from pytorch_lightning.loggers.logger import DummyLogger
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities.exceptions import SIGTERMException

from laden._console import quiet
from laden._progress import shown
from laden._threads import limited_threads
from laden.data._datamodule import FieldDataModule
from laden.data._dataset import Dataset
from laden.formula._terms import own_terms
from laden.selection._arena import Arena
from laden.selection._judging import selected
from laden.training._module import LagrangianModule
from laden.training._progress import Progress
from laden.training._settings import Settings


@contextmanager
def contained(threads: int) -> Iterator[None]:
    """Fix the threads and the grad mode and silence Lightning's advice, then put everything back."""
    interrupt = signal.getsignal(signal.SIGINT)
    try:
        with (
            limited_threads(threads),
            quiet("pytorch_lightning", "lightning_fabric"),
            warnings.catch_warnings(),
            np.errstate(all="ignore"),
            torch.inference_mode(False),
            torch.enable_grad(),
        ):
            warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
            yield
    except SystemExit as stop:
        # That is how Lightning reports Ctrl-C and SIGTERM. Any other exit, as for a requeue, stands.
        if isinstance(stop, SIGTERMException) or isinstance(stop.__context__, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        raise
    finally:
        if threading.current_thread() is threading.main_thread() and interrupt is not None:
            signal.signal(signal.SIGINT, interrupt)  # Lightning ignores it after a Ctrl-C


class _Checkpoint(pl.Callback):
    def __init__(self, path: Path) -> None:
        self._path = path

    def on_train_epoch_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        draft = self._path.with_suffix(".draft")
        trainer.save_checkpoint(draft)
        draft.replace(self._path)


def prepare(source: Callable[[], Dataset], settings: Settings) -> LagrangianModule:
    """Get the data and hold the contest, so that bad input is refused before any training."""
    with shown("data", 1, "stage", settings.trainer.progress_bar):
        dataset, began = source(), time.perf_counter()
        own_terms(settings.terms, dataset.components, dataset.mesh.dimensions)
        arena = Arena(dataset, settings.contest)
        selection = selected(arena) if settings.uses_series else None
        data = FieldDataModule(arena.dataset, settings.loss.nodes, settings.optimiser.batching, settings.seed)
        module = LagrangianModule(settings, data, selection.outcome.arena if selection else arena, selection)
    module.seconds["choice"] = time.perf_counter() - began
    return module


def make_trainer(
    settings: Settings,
    callbacks: Sequence[pl.Callback],
    logger: Logger | None = None,
    folder: Path | None = None,
) -> pl.Trainer:
    """Lightning's own checkpoints and progress bar are on only where `callbacks` asks for them."""
    minutes = settings.trainer.max_minutes
    return pl.Trainer(
        accelerator="cpu",
        devices=1,
        max_epochs=settings.trainer.max_epochs,
        max_time=timedelta(minutes=minutes) if minutes else None,
        callbacks=list(callbacks),
        logger=logger
        or (
            DummyLogger()
            if any(isinstance(callback, LearningRateMonitor) for callback in callbacks)
            else False
        ),
        plugins=[LightningEnvironment()],  # under Slurm, too, a run is one process with its own signals
        default_root_dir=folder or os.devnull,  # under Slurm, Lightning resumes from any hpc_ckpt_* there
        enable_checkpointing=any(isinstance(callback, Checkpoint) for callback in callbacks),
        enable_model_summary=False,
        enable_progress_bar=any(isinstance(callback, ProgressBar) for callback in callbacks),
        inference_mode=False,
        log_every_n_steps=1,
        num_sanity_val_steps=0,
    )


def train(
    module: LagrangianModule,
    logger: Logger | None = None,
    checkpoint: Path | None = None,
    callbacks: Sequence[pl.Callback] = (),
) -> None:
    """Train, from the checkpoint if it exists, and leave the best weights in the network, judged."""
    own: list[pl.Callback] = [Progress()]
    own += [_Checkpoint(checkpoint)] if checkpoint else []
    trainer = make_trainer(module.settings, [*own, *callbacks], logger, checkpoint and checkpoint.parent)
    resume = checkpoint if checkpoint and checkpoint.exists() else None
    with shown("training", 1, "stage", module.settings.trainer.progress_bar):
        trainer.fit(module, datamodule=module.data, ckpt_path=resume, weights_only=True)
        module.finish()
