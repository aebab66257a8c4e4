"""Objects that a config names: equations, networks, loss terms, optimisers, callbacks and own functions."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import torch
from hydra.errors import InstantiationException
from hydra.utils import get_object, instantiate
from torch import nn

from laden._errors import InputError, LadenError
from laden.lagrangians._exact import Custom, Equation
from laden.lagrangians._formula import Formula

_OF_AN_EPOCH = ("name", "batch_size", "iterations", "rescale")
"""The keys of the group `optimiser` that are laden's own, and not arguments of a `_target_`."""


@contextmanager
def _naming(setting: str) -> Iterator[None]:
    try:
        yield
    except (InstantiationException, ImportError, TypeError, ValueError) as error:
        cause = error.__cause__ or error
        if isinstance(error, LadenError) or isinstance(cause, LadenError):
            raise InputError(str(error if isinstance(error, LadenError) else cause)) from None
        raise InputError(
            f"{setting} cannot be built: {cause}. Check its arguments, and that its module is installed or "
            "in the working directory."
        ) from error


def build(setting: str, node: Any) -> Any:
    """Instantiate a node with a `_target_`, or a dotted name."""
    node = {"_target_": node} if isinstance(node, str) else node
    if not isinstance(node, dict) or "_target_" not in node:
        raise InputError(f"{setting} is {node!r}; set it to a node with a _target_.")
    with _naming(setting):
        return instantiate(node, _convert_="all")


def _deferred(setting: str, node: Mapping[str, Any]) -> Callable[..., Any]:
    """The `_target_` with the node's other keys, waiting for its first arguments."""
    return build(setting, {key: value for key, value in node.items() if key != "name"} | {"_partial_": True})


def _loss_term(name: str, node: Any) -> Any:
    """A class is instantiated, and a function gets the node's other keys as keywords."""
    setting, node = f"losses.{name}", {"_target_": node} if isinstance(node, str) else node
    if not isinstance(node, dict):
        return node and build(setting, node)
    term = _deferred(setting, node)
    return build(setting, node) if isinstance(term, partial) and inspect.isclass(term.func) else term


def with_targets_built(config: dict[str, Any]) -> dict[str, Any]:
    """The config as `Settings.read` takes it, with a user's network, loss terms, optimiser and scheduler."""
    network, optimiser, scheduler = config["network"], config["optimiser"], config.get("scheduler") or {}
    if "_target_" in network:
        network = partial(build, "network", {key: value for key, value in network.items() if key != "name"})
    if "_target_" in optimiser:
        ours = {key: value for key, value in optimiser.items() if key in _OF_AN_EPOCH}
        theirs = {
            {"learning_rate": "lr"}.get(key, key): optimiser[key] for key in optimiser if key not in ours
        }
        optimiser = ours | {"factory": _deferred("optimiser", theirs)}
    losses = config.get("losses") or {}
    return config | {
        "network": network,
        "optimiser": optimiser,
        "scheduler": _deferred("scheduler", scheduler) if set(scheduler) - {"name"} else None,
        "losses": {name: _loss_term(name, node) for name, node in losses.items()}
        if isinstance(losses, dict)
        else losses,
    }


def _bound(target: Callable[..., Any], arguments: dict[str, Any], dt: float, dx: float) -> Callable[..., Any]:
    """With its arguments, and with dt and dx if it names them."""
    named = inspect.signature(target).parameters if not inspect.isbuiltin(target) else {}
    everything = inspect.isclass(target) and issubclass(target, Equation)
    steps = {name: step for name, step in (("dt", dt), ("dx", dx)) if everything or name in named}
    return partial(target, **steps | arguments)


def _function(node: Any, dt: float, dx: float) -> Any:
    """A class is instantiated. A function is kept, unless it can be called as it is to make one."""
    arguments = {"_target_": node} if isinstance(node, str) else dict(node)
    if "_target_" not in arguments:
        raise ValueError("it has no _target_")
    target, deferred = get_object(arguments.pop("_target_")), arguments.pop("_partial_", False)
    if isinstance(target, nn.Module):
        return target
    bound = _bound(target, arguments, dt, dx)
    try:
        inspect.signature(bound).bind()
    except (TypeError, ValueError):
        return bound
    return bound if deferred else bound()


def equation_from(node: dict[str, Any]) -> Callable[..., Equation]:
    """`_target_` may name an `Equation`, a module on cell values, or a function L_d(a, b, c)."""

    def make(
        dt: float, dx: float, dy: float | None = None, parameters: Mapping[str, float] | None = None
    ) -> Equation:
        arguments = {key: value for key, value in node.items() if key != "name"}
        with _naming("equation"):
            for key in {"potential", "function"} & arguments.keys():
                if isinstance(arguments[key], str | dict):
                    arguments[key] = _function(arguments[key], dt, dx)
            target = get_object(arguments["_target_"])
            if parameters and target is Formula:
                arguments["parameters"] = {**(arguments.get("parameters") or {}), **parameters}
            else:
                arguments |= parameters or {}
            if inspect.isclass(target) and issubclass(target, Equation):
                return _function(arguments | ({"dy": dy} if issubclass(target, Formula) else {}), dt, dx)
            shape = {key: arguments.pop(key) for key in ("cell", "components", "order") if key in arguments}
            made = _function(arguments, dt, dx)
            if isinstance(made, Equation):
                return made
            if isinstance(made, nn.Module):
                return Custom(dt, dx, lambda *vertices: made.double()(torch.stack(vertices, -2)), **shape)
            return Custom(dt, dx, made, **shape)

    return make
