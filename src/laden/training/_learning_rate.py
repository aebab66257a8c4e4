"""Tell Lightning when to step a scheduler of the learning rate, and what it may watch."""

from collections.abc import Mapping
from typing import Any

import pytorch_lightning as pl
from torch.optim.lr_scheduler import CyclicLR, OneCycleLR, ReduceLROnPlateau

from laden._errors import InputError


def scheduler_config(made: Any, trainer: pl.Trainer | None) -> dict[str, Any]:
    """Return Lightning's `lr_scheduler` entry, from a scheduler or from a user's own such entry."""
    given = dict(made) if isinstance(made, Mapping) else {"scheduler": made}
    scheduler = given.get("scheduler")
    config = {"monitor": "val/misfit", "interval": _usual_interval(scheduler, trainer)} | given

    if isinstance(scheduler, ReduceLROnPlateau) and trainer is not None and config["interval"] == "epoch":
        # It can only step after an epoch that has a validation. Without a rhythm in epochs, some have none.
        config.setdefault("frequency", trainer.check_val_every_n_epoch or 1)
        config.setdefault("strict", trainer.check_val_every_n_epoch is not None)
    return config


def _usual_interval(scheduler: Any, trainer: pl.Trainer | None) -> str:
    """Return "step" for the schedulers that torch says to step after each batch, and otherwise "epoch"."""
    if isinstance(scheduler, OneCycleLR) and trainer is not None:
        is_counted_in_epochs = scheduler.total_steps == trainer.max_epochs
        return "epoch" if is_counted_in_epochs else "step"

    # A SequentialLR or a ChainedScheduler holds others.
    members = getattr(scheduler, "_schedulers", [scheduler])
    if any(isinstance(member, OneCycleLR | CyclicLR) for member in members):
        return "step"
    return "epoch"


def check_length_of_cycle(trainer: pl.Trainer) -> None:
    """Raise `InputError` if training would outlast a `OneCycleLR`, which would then stop it halfway."""
    for config in trainer.lr_scheduler_configs:
        if not (isinstance(config.scheduler, OneCycleLR) and config.interval == "step"):
            continue
        steps = trainer.estimated_stepping_batches / config.frequency
        if config.scheduler.total_steps < steps < float("inf"):
            raise InputError(
                f"OneCycleLR ends after {config.scheduler.total_steps} steps, and training takes "
                f"{steps:.0f}; set total_steps={steps:.0f}."
            )
