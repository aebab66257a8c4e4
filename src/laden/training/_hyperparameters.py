"""The arguments of a `LagrangianModule` as plain values, for its logger and its checkpoints, and back again.

No code is stored. A shipped loss term, or an optimiser or scheduler of torch's, is described by a dictionary
with the name of its class under "class", and its keywords. Anything else is only marked as the user's own
code, and has to be given again when the checkpoint is loaded.
"""

import json
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import torch
import yaml

from laden._errors import InputError
from laden.training._losses import DELLoss, RolloutLoss, WeightDecay
from laden.training._optimiser import LevenbergMarquardt
from laden.training._regulariser import Regulariser
from laden.training._terms import LossTerm

# What stands in a checkpoint in place of a user's own code.
_USER_CODE = "own"


def _optimiser_and_scheduler_classes() -> dict[str, type]:
    """Return Levenberg–Marquardt and all of torch's optimisers and schedulers, by name."""
    bases = (torch.optim.Optimizer, torch.optim.lr_scheduler.LRScheduler)
    classes: dict[str, type] = {"LevenbergMarquardt": LevenbergMarquardt}
    for module in (torch.optim, torch.optim.lr_scheduler):
        for name, member in vars(module).items():
            if isinstance(member, type) and issubclass(member, bases):
                classes[name] = member
    return classes


# The only classes that a checkpoint can name.
_TERM_CLASSES: dict[str, type] = {
    term_class.__name__: term_class for term_class in (DELLoss, Regulariser, RolloutLoss, WeightDecay)
}
_FACTORY_CLASSES = _optimiser_and_scheduler_classes()


def describe_arguments(
    terms: Mapping[str, LossTerm], optimiser: Any, scheduler: Any, switches: Mapping[str, bool]
) -> dict[str, Any]:
    """Return a module's arguments as plain values. `optimiser` and `scheduler` are factories, or None."""
    return {
        "losses": {name: _describe_term(term) for name, term in terms.items()},
        "optimiser": _describe_factory(optimiser or LevenbergMarquardt),
        "scheduler": _describe_factory(scheduler),
        **switches,
    }


def _describe_term(term: LossTerm) -> dict[str, Any] | str:
    if type(term) not in _TERM_CLASSES.values():
        return _USER_CODE
    # The round trip through JSON turns NumPy's numbers into plain ones.
    keywords = json.loads(json.dumps(vars(term), default=float))
    return {"class": type(term).__name__, **keywords}


def _describe_factory(factory: Any) -> dict[str, Any] | str | None:
    """Describe a known class, or a `partial` of one with plain keywords. All else is the user's code."""
    if factory is None:
        return None
    factory_class = factory
    keywords = {}
    if isinstance(factory, partial):
        if factory.args:
            return _USER_CODE
        factory_class = factory.func
        keywords = factory.keywords

    name = getattr(factory_class, "__name__", "")
    if _FACTORY_CLASSES.get(name) is not factory_class:
        return _USER_CODE
    try:
        return json.loads(json.dumps({"class": name, **keywords}, default=np.generic.item))
    except TypeError:  # a keyword is no plain value, but a function for instance
        return _USER_CODE


def read_hyperparameters(path: Any) -> dict[str, Any]:
    """Return the descriptions in the `hparams.yaml` that one of Lightning's loggers has written."""
    try:
        descriptions = yaml.safe_load(Path(path).expanduser().read_bytes())
    except (OSError, yaml.YAMLError):
        descriptions = None
    if not isinstance(descriptions, dict):
        raise InputError(f"{path} cannot be read as hyperparameters; name a logger's hparams.yaml.")
    return descriptions


def restore_arguments(descriptions: Mapping[str, Any], user_arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return a module's arguments from what `describe_arguments` made of them.

    Args:
        descriptions: The hyperparameters of a checkpoint. There are none before format 5.
        user_arguments: Arguments that replace the stored ones. Only `losses` are merged, term by term.
    """
    arguments = dict(descriptions)
    for role in ("optimiser", "scheduler"):
        if descriptions.get(role) is not None:
            arguments[role] = _restore_factory(role, descriptions[role])
    arguments.update(user_arguments)

    if "losses" in descriptions:
        stored_terms = {name: _restore_term(name, term) for name, term in descriptions["losses"].items()}
        arguments["losses"] = stored_terms | dict(user_arguments.get("losses") or {})
    return arguments


def _restore_factory(role: str, description: dict[str, Any] | str) -> Callable[..., Any]:
    if not isinstance(description, dict):
        return _placeholder_for(f"the {role}")
    return partial(_FACTORY_CLASSES[description["class"]], **_keywords_of(description))


def _restore_term(name: str, description: dict[str, Any] | str) -> Callable[..., Any]:
    if not isinstance(description, dict):
        return _placeholder_for(f"the loss term {name!r}")
    return _TERM_CLASSES[description["class"]](**_keywords_of(description))


def _keywords_of(description: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in description.items() if key != "class"}


def _placeholder_for(what: str) -> Callable[..., NoReturn]:
    """Return a function that stands in for a user's code, and asks for that code when it is called.

    The error waits for the call, because a module that only gives its theory needs no loss and no optimiser.
    """
    return partial(_raise_missing_code, what)


def _raise_missing_code(what: str, *_: Any) -> NoReturn:
    raise InputError(
        f"The checkpoint does not store {what}, which is your own code; pass it to load_from_checkpoint."
    )
