"""Write the checkpoint of `laden train` after each epoch, and go on from a checkpoint of any format."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
from torch import Tensor

from laden._atomic import atomic_file
from laden.diagnosis._networks import RIVAL, judge_stored_series
from laden.lagrangians._series import Series
from laden.lagrangians._wrapping import unwrap_network
from laden.simulators._discrete import DiscreteSystem
from laden.theory._packing import StoredModel
from laden.training._checkpoints import read_model
from laden.training._judge import Judge
from laden.training._progress import History, Progress
from laden.training._schedule import Schedule

# The one format in which a series is fitted during training, and not selected before it.
_SERIES_IN_TRAINING_FORMAT = 2


class Checkpointing(pl.Callback):
    """Replaces the checkpoint at `path` after each epoch, and adds the schedule, the curves and the time."""

    def __init__(self, path: Path, schedule: Schedule, history: History, progress: Progress) -> None:
        self._path = path
        self._schedule = schedule
        self._history = history
        self._progress = progress

    def save(self, trainer: pl.Trainer) -> None:
        """Replace the checkpoint, in such a way that a crash leaves either the old file or the new one."""
        # Lightning does not wait until its file is on the disk, so it only writes a draft.
        draft = self._path.with_suffix(".draft")
        trainer.save_checkpoint(draft, weights_only=False)
        if not trainer.is_global_zero:
            return
        with atomic_file(self._path) as file:
            file.write(draft.read_bytes())
        draft.unlink()

    def on_train_epoch_end(self, trainer: pl.Trainer, pl_module: Any) -> None:
        # The module logs the epoch's mean losses in this hook. Lightning calls it only after this callback,
        # which is too late for those means to be saved.
        pl_module.on_train_epoch_end()
        self.save(trainer)

    def on_save_checkpoint(self, trainer: pl.Trainer, pl_module: Any, checkpoint: dict[str, Any]) -> None:
        state = checkpoint.setdefault("laden", {})
        state["schedule"] = vars(self._schedule)
        state["history"] = self._history.entries
        state["seconds"] = self._progress.seconds


def read_schedule(checkpoint: dict[str, Any]) -> Schedule:
    """Return a checkpoint's schedule. Fields that its format lacks get their defaults."""
    stored_fields = checkpoint["laden"]["schedule"]
    names = [field.name for field in fields(Schedule) if field.name in stored_fields]
    return Schedule(**{name: stored_fields[name] for name in names})


def _lagrangian_weights(checkpoint: dict[str, Any]) -> dict[str, Tensor]:
    """Return the `state_dict` of the L_d that the checkpoint's module holds as its `network`."""
    return {name.removeprefix("network."): tensor for name, tensor in checkpoint["state_dict"].items()}


def finished_model(
    checkpoint: dict[str, Any], judge: Judge, planned_system: DiscreteSystem
) -> StoredModel | None:
    """Return the judged model of a run that had finished, or None if training has to go on.

    A finished model is kept, whatever model selection has found this time.

    Args:
        checkpoint: An upgraded checkpoint.
        judge: Holds the data, and the result of this run's model selection.
        planned_system: The system that this run would train if it had no checkpoint.
    """
    if checkpoint["laden"]["format_version"] == _SERIES_IN_TRAINING_FORMAT and judge.incumbent is not None:
        return _model_from_format_2(checkpoint, judge, planned_system)
    return read_model(checkpoint, "model", unwrap_network(planned_system.lagrangian))


def _model_from_format_2(
    checkpoint: dict[str, Any], judge: Judge, planned_system: DiscreteSystem
) -> StoredModel:
    """Return the model for a checkpoint of format 2, which fits its series during training."""
    assert judge.incumbent is not None
    state = checkpoint["laden"]

    # If a fit of the series is still to come, the selected model stands: selection has done that work.
    is_fit_pending = state["direct"] or state["trajectories"]
    if is_fit_pending:
        return judge.final_model(judge.incumbent, planned_system)

    # Otherwise the stored series is kept: with its best network if it has had one, and else by itself.
    weights = state["schedule"]["best_state"]
    if not weights:
        all_weights = _lagrangian_weights(checkpoint)
        weights = {name: tensor for name, tensor in all_weights.items() if not name.startswith("network.")}
    selection = judge_stored_series(judge.incumbent, weights, state["decay"])
    return judge.final_model(selection, planned_system)


def system_to_resume(checkpoint: dict[str, Any], planned_system: DiscreteSystem) -> DiscreteSystem:
    """Return the system into which Lightning loads the weights of an unfinished checkpoint.

    A network alone is built from the settings, so the planned system fits its weights. A series has to be the
    stored one, because this run's model selection may have found other terms.
    """
    if not isinstance(planned_system.lagrangian, Series):
        return planned_system
    trained_model = read_model(checkpoint, "trained")
    if trained_model is not None:
        return trained_model.system

    # Before format 5 the system in training is not stored, and its series is rebuilt from the weights. The
    # challenged series supplies the rest, except for a rival, which may be on a wider cell than that series.
    system = planned_system
    challenged_model = read_model(checkpoint, "challenged")
    if challenged_model is not None and read_schedule(checkpoint).stage != RIVAL:
        system = challenged_model.system.stencil
    series = Series.restored(system.cell, _lagrangian_weights(checkpoint))
    return replace(system, lagrangian=series, uncertainty=None)
