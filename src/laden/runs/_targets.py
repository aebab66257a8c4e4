"""Build the objects that a config names: networks, loss terms, optimisers, schedulers and callbacks.

In Hydra's convention a *node* is a dict whose key `_target_` is the dotted name of a class or a function,
and whose other keys are the arguments. A dotted name alone stands for a node without arguments. A node may
also have a `name`, which only labels the choice in MLflow and is no argument. A *group* is a top-level part
of the config, such as `optimiser`.
"""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate

from laden._errors import InputError, LadenError

# The keys of the group `optimiser` that laden reads itself. All others are arguments of the `_target_`.
_LADEN_OPTIMISER_KEYS = ("name", "batch_size", "iterations", "rescale")

# The keys of the group `scheduler` that tell Lightning when to step it.
_LIGHTNING_SCHEDULER_KEYS = ("interval", "frequency", "monitor")


def as_node(value: Any) -> Any:
    """Return the node that a dotted name stands for. Any other value is returned as it is."""
    if isinstance(value, str):
        return {"_target_": value}
    return value


def without_name(node: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in node.items() if key != "name"}


@contextmanager
def explain_build_errors(setting: str) -> Iterator[None]:
    """Turn a failure to import or call a `_target_` into an `InputError` that names the setting."""
    try:
        yield
    except (InstantiationException, ImportError, TypeError, ValueError) as error:
        cause = error.__cause__ or error  # Hydra wraps whatever the target raises
        # An error of laden's own already names its cause and a remedy.
        if isinstance(error, LadenError):
            raise InputError(str(error)) from None
        if isinstance(cause, LadenError):
            raise InputError(str(cause)) from None
        raise InputError(
            f"{setting} cannot be built: {cause}. Check its arguments, and that its module is installed or "
            "in the working directory."
        ) from error


def build_target(setting: str, node: Any) -> Any:
    """Call the `_target_` of a node with its arguments, and return the result.

    Args:
        setting: The node's key in the config, for error messages.
        node: A dict with a `_target_`, or a dotted name.
    """
    node = as_node(node)
    if not isinstance(node, dict) or "_target_" not in node:
        raise InputError(f"{setting} is {node!r}; set it to a node with a _target_.")
    with explain_build_errors(setting):
        # With `_convert_` the target gets plain lists and dicts, and not OmegaConf's containers.
        return instantiate(node, _convert_="all")


def _partial_target(setting: str, node: Mapping[str, Any]) -> Callable[..., Any]:
    """Return the `_target_` uncalled, with the node's arguments bound as keywords."""
    return build_target(setting, without_name(node) | {"_partial_": True})


def with_targets_built(config: dict[str, Any]) -> dict[str, Any]:
    """Return the config as `Settings.read` takes it, with objects in place of the user's nodes.

    A network, an optimiser and a scheduler become functions that make one, and the loss terms are built.
    The settings of laden's own networks and optimisers have no `_target_`, and stay as they are.
    """
    network = config["network"]
    if "_target_" in network:
        network = partial(build_target, "network", without_name(network))
    elif network.get("network"):  # a user's module within the preset `density`
        network = network | {"network": partial(build_target, "network.network", network["network"])}

    optimiser = config["optimiser"]
    if "_target_" in optimiser:
        optimiser = _optimiser_with_factory(optimiser)

    scheduler = None
    scheduler_node = config.get("scheduler") or {}
    if set(scheduler_node) - {"name"}:  # `scheduler=none` has nothing but its name
        scheduler = _scheduler_factory(scheduler_node)

    losses = config.get("losses") or {}
    if isinstance(losses, dict):  # anything else is left for `Settings.read` to refuse
        losses = {name: _loss_term(f"losses.{name}", node) for name, node in losses.items()}

    return config | {"network": network, "optimiser": optimiser, "scheduler": scheduler, "losses": losses}


def _scheduler_factory(group: dict[str, Any]) -> Callable[..., Any]:
    """Return the function that makes a scheduler, or Lightning's dict for it if the group has such keys."""
    timing = {key: value for key, value in group.items() if key in _LIGHTNING_SCHEDULER_KEYS}
    make = _partial_target("scheduler", {key: value for key, value in group.items() if key not in timing})
    if not timing:
        return make
    return lambda optimiser: {"scheduler": make(optimiser), **timing}


def _optimiser_with_factory(group: dict[str, Any]) -> dict[str, Any]:
    """Return laden's own settings of the group `optimiser`, with a `factory` for the torch optimiser."""
    settings = {}
    torch_node = {}
    for key, value in group.items():
        if key in _LADEN_OPTIMISER_KEYS:
            settings[key] = value
        elif key == "learning_rate":
            torch_node["lr"] = value
        else:
            torch_node[key] = value
    return settings | {"factory": _partial_target("optimiser", torch_node)}


def _loss_term(setting: str, node: Any) -> Any:
    """Return the loss term of a node: an instance of its class, or its function with the arguments bound."""
    node = as_node(node)
    if not isinstance(node, dict):
        if not node:
            return node  # null drops the term of this name
        return build_target(setting, node)  # this refuses the value, in the same words as for any node

    # Binding the arguments imports the target without calling it, which shows whether it is a class.
    term = _partial_target(setting, node)
    if isinstance(term, partial) and inspect.isclass(term.func):
        return build_target(setting, node)
    return term
