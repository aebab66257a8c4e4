"""The options of Lightning's `Trainer` that `laden train` and `laden.fit` pass on, and the refused ones."""

from collections.abc import Mapping
from typing import Any

from laden._errors import InputError

PASSED_ON = (
    "accumulate_grad_batches",
    "benchmark",
    "check_val_every_n_epoch",
    "detect_anomaly",
    "deterministic",
    "gradient_clip_algorithm",
    "gradient_clip_val",
    "limit_train_batches",
    "log_every_n_steps",
    "max_steps",
    "min_epochs",
    "min_steps",
    "num_sanity_val_steps",
    "overfit_batches",
    "reload_dataloaders_every_n_epochs",
    "sync_batchnorm",
    "val_check_interval",
)

_OWN_TRAINER = "train a LagrangianModule under your own Trainer"
_ONE_BATCH = "each of those stages has one batch, so drop it"

# What to do in place of each of the other options.
_REMEDIES = {
    "callbacks": "add yours as +callbacks.NAME._target_=module.Class",
    "default_root_dir": "set hydra.run.dir",
    "enable_progress_bar": "set trainer.progress_bar",
    "fast_dev_run": "set trainer.max_epochs=1 and +trainer.limit_train_batches=1",
    "max_time": "set trainer.max_minutes",
    "limit_val_batches": _ONE_BATCH,
    "limit_test_batches": _ONE_BATCH,
    **dict.fromkeys(
        (
            "barebones",
            "enable_autolog_hparams",
            "enable_checkpointing",
            "enable_model_summary",
            "inference_mode",
            "limit_predict_batches",
            "logger",
            "model_registry",
            "num_nodes",
            "plugins",
            "profiler",
            "use_distributed_sampler",
        ),
        _OWN_TRAINER,
    ),
}


def with_options_apart(group: Mapping[str, Any]) -> dict[str, Any]:
    """Return the group `trainer` with those of its keys that are passed on under the one key "options"."""
    for key in group:
        if key in _REMEDIES:
            raise InputError(f"laden sets trainer.{key} itself; {_REMEDIES[key]}.")
    options = {key: value for key, value in group.items() if key in PASSED_ON}
    return {key: value for key, value in group.items() if key not in options} | {"options": options}
