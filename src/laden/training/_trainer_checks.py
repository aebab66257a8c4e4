"""Refuse the options of a `Trainer` that a module cannot honour, so that none of them is silently ignored."""

import warnings

import pytorch_lightning as pl
import torch
from pytorch_lightning.strategies import DDPStrategy, DeepSpeedStrategy, SingleDeviceStrategy

from laden._errors import InputError, LadenWarning
from laden.training._placement import Placement

_TO_A_TORCH_OPTIMISER = "choose a torch optimiser such as Adam"


def check_precision(trainer: pl.Trainer, network_type: torch.dtype) -> None:
    """Raise `InputError` unless the network will be in float64 or float32, on a device that has that type."""
    precision = str(trainer.precision)
    if precision == "64-true":
        network_type = torch.float64
    is_mixed = precision.endswith("-mixed")
    if is_mixed and network_type == torch.float64:
        message = f"precision={precision!r} has no effect, because torch's autocast leaves float64 as it is."
        warnings.warn(message, LadenWarning, stacklevel=2)
    elif precision not in ("32-true", "64-true") or network_type not in (torch.float32, torch.float64):
        raise InputError(
            "DEL is a small difference of large terms, which fewer than 32 bits cannot hold. Leave precision "
            "at its default, and call module.float() to train in float32."
        )
    if trainer.strategy.root_device.type == "mps" and network_type == torch.float64:
        raise InputError('Apple\'s GPUs have no float64; call module.float(), or set accelerator="cpu".')


def check_strategy(trainer: pl.Trainer, has_new_density: bool) -> None:
    """Raise `InputError` unless each process holds the whole network, and the caller gets it back whole."""
    strategy = trainer.strategy
    if isinstance(strategy, DeepSpeedStrategy) or not isinstance(
        strategy, SingleDeviceStrategy | DDPStrategy
    ):
        raise InputError(
            f"{type(strategy).__name__} splits the network, and its derivatives need it whole; use one "
            'device, or strategy="ddp".'
        )
    # These strategies train in new processes, and copy back only the tensors that the caller's module has.
    if has_new_density and getattr(strategy, "_start_method", "popen") != "popen":
        raise InputError(
            "A new NeuralDensity takes its units from the data, and this strategy would not return them; use "
            'strategy="ddp".'
        )


def check_least_squares(trainer: pl.Trainer, placement: Placement) -> None:
    """Raise `InputError` for the options that need a gradient, which Levenberg–Marquardt does not step on."""
    if trainer.gradient_clip_val:
        raise InputError(
            f"Levenberg–Marquardt bounds its steps by its damping; drop gradient_clip_val, or "
            f"{_TO_A_TORCH_OPTIMISER}."
        )
    if trainer.accumulate_grad_batches > 1:
        raise InputError(
            "Levenberg–Marquardt steps on one whole batch; raise batch_size in place of "
            f"accumulate_grad_batches, or {_TO_A_TORCH_OPTIMISER}."
        )
    if placement.dtype != torch.float64:
        raise InputError(
            f"Levenberg–Marquardt needs float64; leave the precision as it is, or {_TO_A_TORCH_OPTIMISER}."
        )
    is_bound_to_device = isinstance(trainer.strategy, DDPStrategy) and placement.device.type != "cpu"
    if trainer.world_size > 1 or is_bound_to_device:
        raise InputError(
            'Levenberg–Marquardt runs in one process; set devices=1 and strategy="auto", or '
            f"{_TO_A_TORCH_OPTIMISER}."
        )
