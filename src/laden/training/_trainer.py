"""Lightning's `Trainer` as laden sets it up, and the state of the process around it."""

import os
import signal
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import Checkpoint, ProgressBar
from pytorch_lightning.loggers import Logger
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities.exceptions import SIGTERMException

from laden._console import quiet
from laden._threads import limited_threads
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


def make_trainer(
    settings: Settings,
    callbacks: Sequence[pl.Callback],
    loggers: Sequence[Logger],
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
        logger=list(loggers),
        plugins=[LightningEnvironment()],  # under Slurm, too, a run is one process with its own signals
        default_root_dir=folder or os.devnull,  # under Slurm, Lightning resumes from any hpc_ckpt_* there
        enable_checkpointing=any(isinstance(callback, Checkpoint) for callback in callbacks),
        enable_model_summary=False,
        enable_progress_bar=any(isinstance(callback, ProgressBar) for callback in callbacks),
        inference_mode=False,
        log_every_n_steps=1,
        num_sanity_val_steps=0,
    )
