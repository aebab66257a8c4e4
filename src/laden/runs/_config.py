"""What identifies a run before it starts: its settings in normal form, and their fingerprint."""

import hashlib
import json
import re
from pathlib import Path
from typing import Any

import yaml

from laden._checks import choice
from laden._errors import InputError
from laden.data.readers._paths import find_files


def literal(text: str) -> str:
    """Keep OmegaConf from reading `${…}` in a text."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def flatten(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in values.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return flat


def stored_config(config: dict[str, Any]) -> str:
    """A config that `laden train --config-name config` takes as it is."""

    def escaped(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: escaped(part) for key, part in value.items()}
        if isinstance(value, list):
            return list(map(escaped, value))
        return literal(value) if isinstance(value, str) else value

    return yaml.safe_dump(
        {"defaults": ["launch", "_self_"], **escaped(config)}, sort_keys=False, allow_unicode=True
    )


def normal_form(config: dict[str, Any], start: Path) -> dict[str, Any]:
    """With the data files listed by absolute path, and without an equation that plays no part."""
    for group in ("data", "network", "loss", "optimiser", "trainer"):
        if not isinstance(config.get(group), dict):
            raise InputError(
                f"The config has no group {group}; start your own from `defaults: [train, _self_]`."
            )
    formats, data = config["figures"], config["data"]
    formats = formats if isinstance(formats, list) else [formats] if formats else []
    config["figures"] = [choice("figures", kind, ("png", "pdf", "svg")) for kind in formats]
    if choice("data.name", data.get("name"), ("generated", "accurate", "file")) == "file":
        paths = [str(path) for path in find_files(data["path"], start)]
        data["path"] = paths[0] if len(paths) == 1 else paths
        config.pop("mesh", None)
        if not data["reference"]:
            config.pop("equation", None)
    return config


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def _as_first_released(config: dict[str, Any]) -> dict[str, Any]:
    """Without the keys that came later, where they change nothing. So an older run is found again."""
    idle: dict[str, dict[str, Any]] = {
        "loss": {"weight_decay": 0},
        "data": {"inputs": None},
        "optimiser": {"rescale": True},
        "network": {"depth": 2, "activation": "tanh"},
    }
    if (config.get("series") or {}).get("enabled"):
        idle["network"]["wide"] = True
    unset = {"start": "auto", "losses": {}, "scheduler": {"name": "none"}}
    return {key: value for key, value in config.items() if (key, value) not in unset.items()} | {
        group: {key: value for key, value in config[group].items() if (key, value) not in own.items()}
        for group, own in idle.items()
    }


def fingerprint(config: dict[str, Any]) -> str:
    contents = []
    for path in find_files(config["data"]["path"]) if config["data"]["name"] == "file" else ():
        with path.open("rb") as file:
            head = hashlib.sha256(file.read(2**28)).hexdigest()  # with the size, enough to tell files apart
            contents.append((path.stat().st_size, head))
    return digest(
        [_as_first_released(config) | {"trainer": config["trainer"] | {"progress_bar": None}}, contents]
    )
