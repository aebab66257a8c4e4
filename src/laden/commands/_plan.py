"""What identifies a run before it starts: its settings in normal form, and their fingerprint."""

import hashlib
import json
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from laden._checks import choice
from laden._errors import InputError
from laden.commands._invocation import plain
from laden.data.readers._paths import find_files


def figure_formats(setting: Any) -> list[str]:
    listed = setting if isinstance(setting, list) else [setting] if setting else []
    return [choice("figures", kind, ("png", "pdf", "svg")) for kind in listed]


def normal_form(composed: DictConfig, start: Path) -> dict[str, Any]:
    """With the data files listed by absolute path, and without an equation that plays no part."""
    config = plain(composed)
    for group in ("data", "network", "loss", "optimiser", "trainer"):
        if not isinstance(config.get(group), dict):
            raise InputError(
                f"The config has no group {group}; start your own from `defaults: [train, _self_]`."
            )
    config["figures"], data = figure_formats(config["figures"]), config["data"]
    if choice("data.name", data.get("name"), ("generated", "file")) == "file":
        paths = [str(path) for path in find_files(data["path"], start)]
        data["path"] = paths[0] if len(paths) == 1 else paths
        config.pop("mesh", None)
        if not data["reference"]:
            config.pop("equation", None)
    return config


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def fingerprint(config: dict[str, Any]) -> str:
    contents = []
    for path in find_files(config["data"]["path"]) if config["data"]["name"] == "file" else ():
        with path.open("rb") as file:
            head = hashlib.sha256(file.read(2**28)).hexdigest()  # with the size, enough to tell files apart
            contents.append((path.stat().st_size, head))
    return digest([config | {"trainer": config["trainer"] | {"progress_bar": None}}, contents])
