"""Write and read what a checkpoint holds beside Lightning's own state, in the present and older formats.

All of that lies under the key "laden", and none of it is code:

- "format_version" is the format that the checkpoint was written in.
- "trained" is the network on its mesh.
- "model" is the judged theory, if those weights have one.
- `laden train` adds its schedule, its curves and the time spent; see `_resuming.py`.

"trained" and "model" are each a pair: a model's description as JSON, and its tensors as bytes.
"""

import json
import os
import pickle
import re
import warnings
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from lightning_utilities.core.apply_func import apply_to_collection
from torch import nn

from laden._errors import InputError, LadenWarning
from laden.lagrangians._neural_density import NeuralDensity
from laden.lagrangians._wrapping import unwrap_network
from laden.simulators._continuous import ContinuousSystem
from laden.simulators._discrete import DiscreteSystem
from laden.simulators._verdict import Verdict
from laden.theory._formats import FORMAT_VERSION
from laden.theory._packing import StoredModel, pack_model
from laden.theory._storage import load_model
from laden.theory._unpacking import CannotOpenModel, ChangedModule, unpack_model
from laden.training._hyperparameters import restore_arguments

# The keys of a module's `state_dict` that belong to its loss terms begin like this.
_LOSS_PREFIX = "loss_modules."

# The last format that has no weights of loss terms.
_LAST_FORMAT_WITHOUT_LOSS_WEIGHTS = 8

# The last format in which every optimiser is stepped by hand. Later checkpoints need no upgrade.
_LAST_MANUAL_FORMAT = 4


class DamagedCheckpoint(InputError):
    """The file is cut short, or is no checkpoint."""


class SavedModule(NamedTuple):
    """What a `LagrangianModule` is rebuilt from.

    Attributes:
        system: The trained network on its mesh.
        judged_model: The model with its verdict, if those weights were judged.
        arguments: The module's keyword arguments, apart from the network and the cell.
    """

    system: DiscreteSystem
    judged_model: StoredModel | None
    arguments: dict[str, Any]


def write_models(
    checkpoint: dict[str, Any], system: DiscreteSystem, judged_model: StoredModel | None
) -> None:
    """Add the trained system to a checkpoint, and the judged model if there is one."""
    verdict = Verdict.unchecked(
        "This network is from a checkpoint, and was not judged; theory(data) does that."
    )
    trained_model = StoredModel(replace(system, verdict=verdict), equation=None, labels=None, choices=())
    entries = {"format_version": FORMAT_VERSION, "trained": _pack_model(trained_model)}
    if judged_model is not None:
        entries["model"] = _pack_model(judged_model)
    checkpoint.setdefault("laden", {}).update(entries)


def _pack_model(model: StoredModel) -> tuple[str, torch.Tensor]:
    """Return a model as a string and a tensor of bytes, which `torch.load` reads without running code."""
    description, content = pack_model(model)
    return json.dumps(description), torch.tensor(np.frombuffer(content, np.uint8))


def read_model(
    checkpoint: Mapping[str, Any], key: str, network: nn.Module | None = None
) -> StoredModel | None:
    """Return one of the models in a checkpoint, or None if the checkpoint does not hold it.

    Args:
        checkpoint: An upgraded checkpoint.
        key: "trained" or "model". In an older checkpoint it may also be "challenged".
        network: A module like the user's own. It is needed if the model holds the weights of one.
    """
    if key not in checkpoint["laden"]:
        return None
    description, content = checkpoint["laden"][key]
    try:
        return unpack_model(json.loads(description), content.numpy().tobytes(), network)
    except ChangedModule as refusal:
        raise InputError(str(refusal)) from None
    except CannotOpenModel:
        class_name = json.loads(description)["network"]["class"]
        raise InputError(
            f"The checkpoint holds the weights of your own module {class_name!r}, whose code is never "
            "stored; pass one with the same parameters as network=."
        ) from None


def upgrade_checkpoint(checkpoint: dict[str, Any]) -> None:
    """Bring an older checkpoint's counters and keys up to date, in place."""
    state = checkpoint["laden"]
    if state["format_version"] > FORMAT_VERSION:
        raise InputError("The checkpoint has a newer format than this laden reads; upgrade laden.")
    if state["format_version"] > _LAST_MANUAL_FORMAT:
        return

    # Lightning counts manual and automatic steps separately. A torch optimiser is stepped automatically, so
    # it needs the count copied in order to go on from the same step.
    loop = checkpoint["loops"]["fit_loop"]
    manual_steps = loop["epoch_loop.manual_optimization.optim_step_progress"]
    loop["epoch_loop.automatic_optimization.optim_progress"]["optimizer"]["step"] = manual_steps

    # In these formats "model" is the selected series even while a network still challenges it, so it must not
    # be taken for a finished result. The weights tell: the module's network is a series that holds a network.
    has_challenger = "model" in state and "network.network.w1" in checkpoint["state_dict"]
    if has_challenger:
        state["challenged"] = state.pop("model")


def replace_numpy_numbers(checkpoint: dict[str, Any]) -> None:
    """Turn NumPy's numbers, such as a learning rate, into Python's. torch refuses to read them by default."""
    for key in ("optimizer_states", "lr_schedulers"):
        if key in checkpoint:
            checkpoint[key] = apply_to_collection(checkpoint[key], np.generic, np.generic.item)


def allowing_numpy_numbers() -> AbstractContextManager[None]:
    """Return a context in which torch reads NumPy's numbers, as the checkpoints of older formats may hold."""
    numbers: list[Any] = [np.float64(0), np.float32(0), np.int64(0), np.int32(0), np.bool_(0)]
    make_number = numbers[0].__reduce__()[0]
    safe: list[Any] = [make_number, np.dtype, *(type(number.dtype) for number in numbers)]
    return torch.serialization.safe_globals(safe)


def _load_file(path: Any, weights_only: bool) -> Any:
    """Return what a file holds. One that is whole, but has objects which need code, raises `InputError`."""
    try:
        with allowing_numpy_numbers():
            return torch.load(path, map_location="cpu", weights_only=weights_only)
    except pickle.UnpicklingError as error:
        refused = re.search(r"Unsupported global: GLOBAL (\S+)", str(error))
        if refused is None:
            raise
        raise InputError(
            f"{path} holds a {refused[1]}, and reading that could run code. If you trust the file, pass "
            "weights_only=False to load_from_checkpoint. To resume, keep only tensors and plain values in "
            "the state of your callbacks and optimiser."
        ) from None


def read_checkpoint(path: Any, weights_only: bool = True) -> dict[str, Any]:
    """Return the upgraded checkpoint in a file of any format, or raise `DamagedCheckpoint`."""
    if isinstance(path, str | os.PathLike):
        path = Path(path).expanduser()
    try:
        checkpoint = _load_file(path, weights_only)
        upgrade_checkpoint(checkpoint)
    except FileNotFoundError:
        raise InputError(f"There is no checkpoint {path}; check the path.") from None
    except (OSError, RuntimeError, EOFError, pickle.UnpicklingError, LookupError, TypeError) as error:
        raise DamagedCheckpoint(
            f"{path} is damaged, or no checkpoint of laden's ({type(error).__name__}); restore it, or "
            "delete it to train from the start."
        ) from error
    return checkpoint


def read_checkpoint_if_intact(path: Path) -> dict[str, Any] | None:
    """Return the checkpoint, or None if it is missing or damaged. Rename a damaged one, and warn of it."""
    try:
        if not path.exists():
            return None
        return read_checkpoint(path)
    except DamagedCheckpoint:
        new_path = path.replace(path.with_name(f"{path.name}.damaged"))
        message = f"{path} is damaged, so training starts again. The file is kept as {new_path.name}."
        warnings.warn(message, LadenWarning, stacklevel=2)
        return None


def system_to_train(system: DiscreteSystem) -> DiscreteSystem:
    """Return the part of a model that a module holds: a neural density, or else the model's L_d."""
    if isinstance(system, ContinuousSystem) and system.is_neural_density:
        return replace(system, stand_in=None)
    return system.stencil


def _with_stored_weights(network: nn.Module, stored: nn.Module) -> nn.Module:
    """Give a user's module the weights of the stored copy of it, and return the module to be trained."""
    if isinstance(stored, NeuralDensity):
        assert stored._plan is not None
        if not isinstance(network, NeuralDensity):
            network = NeuralDensity(network, normalise=stored.normalise)
        network._settle(stored._plan)
    network.double().load_state_dict(stored.state_dict())
    return network


def read_saved_module(
    checkpoint: Mapping[str, Any], path: Any, user_arguments: Mapping[str, Any]
) -> SavedModule:
    """Return what is needed to rebuild the `LagrangianModule` that wrote a checkpoint.

    Args:
        checkpoint: An upgraded checkpoint.
        path: The checkpoint's file.
        user_arguments: Arguments of the module that replace the stored ones. A `network` among them receives
            the stored weights.
    """
    other_arguments = dict(user_arguments)
    network = other_arguments.pop("network", None)

    trained_model = read_model(checkpoint, "trained", network)
    judged_model = read_model(checkpoint, "model", network)
    if trained_model is None:
        # Before format 5 a network's mesh is stored only in the model of its run, whose folder holds
        # checkpoints/last.ckpt.
        if judged_model is None:
            judged_model = load_model(Path(path).expanduser().resolve().parents[1], network)
        trained_model = judged_model

    system = system_to_train(trained_model.system)
    if network is not None:
        system = system.with_network(_with_stored_weights(network, unwrap_network(system.lagrangian)))

    arguments = restore_arguments(checkpoint.get("hyper_parameters", {}), other_arguments)
    return SavedModule(system, judged_model, arguments)


def add_missing_loss_weights(checkpoint: dict[str, Any], loss_modules: nn.ModuleDict) -> None:
    """Give an older checkpoint the present weights of the loss terms, which it neither trained nor stored."""
    if checkpoint["laden"]["format_version"] > _LAST_FORMAT_WITHOUT_LOSS_WEIGHTS:
        return
    checkpoint["state_dict"].update(loss_modules.state_dict(prefix=_LOSS_PREFIX))

    # The optimiser numbers its parameters, and those of the terms come last.
    added_count = len(list(loss_modules.parameters()))
    for state in checkpoint.get("optimizer_states", []):
        numbers = state["param_groups"][-1]["params"]
        numbers += range(numbers[-1] + 1, numbers[-1] + 1 + added_count) if numbers else []


def load_state(module: Any, checkpoint: Mapping[str, Any], strict: bool) -> None:
    """Load a checkpoint's `state_dict` into a `LagrangianModule` that was rebuilt from that checkpoint."""
    if "trained" not in checkpoint["laden"]:
        return  # Before format 5 the module is rebuilt from its run's model, which may be another L_d.

    # A module that only gives its theory is opened without the user's loss terms.
    state = {}
    for key, tensor in checkpoint["state_dict"].items():
        if not key.startswith(_LOSS_PREFIX) or key.split(".")[1] in module.loss_modules:
            state[key] = tensor
    try:
        module.load_state_dict(state, strict=strict)
    except RuntimeError as error:
        raise InputError(
            f"The checkpoint does not suit {type(module).__name__}: {' '.join(str(error).split())} Open it "
            "with the class that wrote it, or pass strict=False."
        ) from None
