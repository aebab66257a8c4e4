"""Lightning's `Trainer` as laden sets it up, and the state of the process around it."""

import os
import signal
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import Checkpoint, ProgressBar
from pytorch_lightning.loggers import Logger
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities.exceptions import MisconfigurationException, SIGTERMException
from pytorch_lightning.utilities.warnings import PossibleUserWarning

from laden._console import quiet_loggers
from laden._errors import InputError
from laden._threads import limited_threads
from laden.training._processes import LocalProcess
from laden.training._settings import Settings


@contextmanager
def fitting_environment(threads: int) -> Iterator[None]:
    """Set the process up for a fit, and put everything back afterwards.

    Within the block the number of threads is fixed, gradients are enabled whatever the caller's mode is, and
    Lightning's guesses at a fault and NumPy's floating-point warnings are silenced. Ctrl-C and SIGTERM both
    leave the block as a `KeyboardInterrupt`.
    """
    with (
        _ordinary_interrupts(),
        limited_threads(threads),
        quiet_loggers("pytorch_lightning", "lightning_fabric"),
        warnings.catch_warnings(),
        np.errstate(all="ignore"),
        torch.inference_mode(False),
        torch.enable_grad(),
    ):
        # Its plain warnings are about a user's options and callbacks, and stay.
        for category in (PossibleUserWarning, DeprecationWarning, FutureWarning):
            warnings.filterwarnings("ignore", category=category, module="pytorch_lightning|lightning_fabric")
        yield


@contextmanager
def _ordinary_interrupts() -> Iterator[None]:
    """Undo Lightning's handling of Ctrl-C and SIGTERM, which would end the caller's whole process."""
    interrupt_handler = signal.getsignal(signal.SIGINT)
    try:
        yield
    except SystemExit as system_exit:
        is_sigterm = isinstance(system_exit, SIGTERMException)
        is_ctrl_c = isinstance(system_exit.__context__, KeyboardInterrupt)
        if is_sigterm or is_ctrl_c:
            raise KeyboardInterrupt from None
        raise  # any other exit stands, such as one for a requeue
    finally:
        # After a Ctrl-C, Lightning ignores any further one. Only the main thread may set a handler, and one
        # that was not installed from Python reads as None and cannot be put back.
        is_main_thread = threading.current_thread() is threading.main_thread()
        if is_main_thread and interrupt_handler is not None:
            signal.signal(signal.SIGINT, interrupt_handler)


def make_trainer(
    settings: Settings,
    callbacks: Sequence[pl.Callback],
    loggers: Sequence[Logger],
    folder: Path | None = None,
    process: LocalProcess | None = None,
) -> pl.Trainer:
    """Return a `Trainer` with the settings' limits on epochs and time.

    Args:
        settings: The settings of the fit.
        callbacks: All the callbacks. Lightning's own checkpoints and progress bar are on only if they are
            among these.
        loggers: All the loggers.
        folder: Where Lightning may write files. By default there is no such place.
        process: One of the processes that train a network, which then have the settings' devices and
            options. Without it the trainer is a plain one on the CPU.
    """
    options: dict[str, Any] = {
        "accelerator": "cpu",
        "devices": 1,
        "log_every_n_steps": 1,
        "num_sanity_val_steps": 0,
    }
    if process is not None:
        trainer = settings.trainer
        options |= {"accelerator": trainer.accelerator, "devices": trainer.devices, **trainer.options}
        # In a notebook "auto" would fork, whatever has started the processes.
        options["strategy"] = "auto" if trainer.devices == 1 and trainer.strategy == "auto" else "ddp"
    try:
        return _trainer_with(options, settings, callbacks, loggers, folder, process or LightningEnvironment())
    except (MisconfigurationException, TypeError, ValueError) as error:
        raise InputError(f"Lightning refuses the settings of trainer: {error}") from error


def _trainer_with(
    options: Mapping[str, Any],
    settings: Settings,
    callbacks: Sequence[pl.Callback],
    loggers: Sequence[Logger],
    folder: Path | None,
    environment: LightningEnvironment,
) -> pl.Trainer:
    minutes = settings.trainer.max_minutes
    return pl.Trainer(
        max_epochs=settings.trainer.max_epochs,
        max_time=timedelta(minutes=minutes) if minutes else None,
        callbacks=list(callbacks),
        logger=list(loggers),
        # Under Slurm, too, a run starts its own processes and handles its own signals.
        plugins=[environment],
        # Lightning's default is the working directory, and under Slurm it resumes from any hpc_ckpt_* there.
        default_root_dir=folder or os.devnull,
        enable_checkpointing=any(isinstance(callback, Checkpoint) for callback in callbacks),
        enable_model_summary=False,
        enable_progress_bar=any(isinstance(callback, ProgressBar) for callback in callbacks),
        # A loss term or a callback may use autograd in validation, which inference mode does not allow.
        inference_mode=False,
        **options,
    )
