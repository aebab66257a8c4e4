"""What a run knows of the user's network in its model: the `_target_` and the arguments that made it.

laden only tells the user these. It builds nothing from a stored file.
"""

import json
import re
import shlex
from pathlib import Path
from typing import Any

import yaml

FLAVOUR = "laden"
"""The section of MLflow's file `MLmodel` that holds the network's node."""

# A text of these characters needs no quotes in Hydra's grammar, unless it reads as another value.
_PLAIN_TEXT = re.compile(r"(?!(true|false|null|inf|nan)$)[a-z_][a-z0-9_.]*", re.IGNORECASE)


def _read_yaml(path: Path) -> dict[str, Any]:
    try:
        content = yaml.safe_load(path.read_bytes())
    except (OSError, yaml.YAMLError):
        return {}
    return content if isinstance(content, dict) else {}


def network_node(model_folder: Path) -> dict[str, Any] | None:
    """Return the node that made the user's network in a run's model or an MLflow model, if there is one."""
    logged = _read_yaml(model_folder / "MLmodel").get("flavors", {}).get(FLAVOUR, {})
    node = logged.get("network") or _read_yaml(model_folder.parent / "config.yaml").get("network")
    if isinstance(node, dict) and "_target_" not in node:
        node = node.get("network")  # a user's module within the preset `density`
    if isinstance(node, str):
        return {"_target_": node}
    if not isinstance(node, dict) or "_target_" not in node:
        return None
    return {key: value for key, value in node.items() if key != "name"}


def _for_hydra(value: Any) -> str:
    """Return a value as Hydra's command line spells it."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{_for_hydra(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(_for_hydra(entry) for entry in value) + "]"
    if isinstance(value, str) and _PLAIN_TEXT.fullmatch(value):
        return value
    return json.dumps(value, ensure_ascii=False, default=str)


def _for_python(value: Any) -> str:
    """Return a value as Python spells it, with a call for each node."""
    if not (isinstance(value, dict) and "_target_" in value):
        return repr(value)
    positional = [_for_python(entry) for entry in value.get("_args_", [])]
    keywords = [f"{key}={_for_python(entry)}" for key, entry in value.items() if not key.startswith("_")]
    return f"{value['_target_']}({', '.join([*positional, *keywords])})"


def how_to_open(model_folder: Path) -> str:
    """Return a sentence that gives the arguments which open a model of a user's network, or "" if unknown."""
    node = network_node(model_folder)
    if node is None:
        return ""
    override = shlex.quote(f"lagrangian={_for_hydra(node)}")
    return (
        f"To open this model, add {override} to `laden predict` or `laden waves`, or pass "
        f"lagrangian={_for_python(node)} to laden.load."
    )
