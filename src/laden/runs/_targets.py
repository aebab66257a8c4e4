"""Objects that a config names: equations, networks, callbacks and the user's own functions."""

import inspect
from collections.abc import Callable, Iterator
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

    def make(dt: float, dx: float, dy: float | None = None) -> Equation:
        arguments = {key: value for key, value in node.items() if key != "name"}
        with _naming("equation"):
            for key in {"potential", "function"} & arguments.keys():
                if isinstance(arguments[key], str | dict):
                    arguments[key] = _function(arguments[key], dt, dx)
            target = get_object(arguments["_target_"])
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
