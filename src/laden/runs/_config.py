"""A run's config: its normal form, its fingerprint, and the text in which it is stored.

The fingerprint is a hash of the settings, of the data files and of the user's own code. A repeated command
finds its interrupted run or sweep by it, so a change to what is hashed keeps older runs from resuming.
"""

import hashlib
import json
import re
from pathlib import Path
from typing import Any

import yaml

from laden._checks import checked_choice
from laden._errors import InputError
from laden.data.readers._paths import find_files
from laden.runs._user_code import hashes_of, user_files

_REQUIRED_GROUPS = ("data", "network", "loss", "optimiser", "trainer")

# Only this much of a data file is hashed (256 MiB), which bounds the time that a large file takes. A change
# beyond it goes unnoticed, unless it changes the file's size.
_HASHED_BYTES = 2**28

# The hexadecimal digits of a digest. At 64 bits, two configs practically never agree by chance.
_DIGEST_LENGTH = 16

# The digits of a digest that go into a folder's name, where all of them would be unwieldy.
DIGITS_IN_FOLDER_NAME = 8


def normal_form(config: dict[str, Any], working_directory: Path) -> dict[str, Any]:
    """Return the config in a form that is the same for all spellings of one run. It is changed in place.

    The formats of the figures become a list, and data files are listed by their absolute paths. Files bring
    their own mesh, so a run on files loses the group `mesh`. It also loses the group `equation`, unless
    that is the reference to compare with.

    Args:
        config: The resolved settings of `laden train`.
        working_directory: The folder from which relative paths start.
    """
    for group in _REQUIRED_GROUPS:
        if not isinstance(config.get(group), dict):
            raise InputError(
                f"The config has no group {group}; start your own from `defaults: [train, _self_]`."
            )
    config["figures"] = _figure_formats(config["figures"])

    data = config["data"]
    source = checked_choice("data.name", data.get("name"), ("generated", "accurate", "file"))
    if source != "file":
        return config

    paths = [str(path) for path in find_files(data["path"], working_directory)]
    data["path"] = paths[0] if len(paths) == 1 else paths
    config.pop("mesh", None)
    if not data["reference"]:
        config.pop("equation", None)
    return config


def _figure_formats(setting: Any) -> list[str]:
    """Return the checked list of formats for the setting `figures`, which may be a list, one name or null."""
    if not setting:
        return []
    names = setting if isinstance(setting, list) else [setting]
    return [checked_choice("figures", name, ("png", "pdf", "svg")) for name in names]


def fingerprint(config: dict[str, Any]) -> str:
    """Return the hash that identifies a run, from its config in normal form, its data and its code."""
    file_signatures = []
    if config["data"]["name"] == "file":
        file_signatures = [_size_and_hash(path) for path in find_files(config["data"]["path"])]

    settings = _without_neutral_additions(config)
    # The progress bar changes no result, so a run may be resumed with or without it.
    settings["trainer"] = settings["trainer"] | {"progress_bar": None}
    # A run without code of the user's has the fingerprint that it had before that code was hashed.
    code_hashes = hashes_of(user_files(config))
    return digest([settings, [*file_signatures, *code_hashes.items()]])


def digest(content: Any) -> str:
    """Return a short hash of anything that JSON can hold. The order of a dict's keys does not matter."""
    text = json.dumps(content, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGEST_LENGTH]


def _size_and_hash(path: Path) -> tuple[int, str]:
    with path.open("rb") as file:
        hash_of_head = hashlib.sha256(file.read(_HASHED_BYTES)).hexdigest()
    return path.stat().st_size, hash_of_head


def _without_neutral_additions(config: dict[str, Any]) -> dict[str, Any]:
    """Return a copy of the config without the keys that older runs lack, where their values change nothing.

    A run that was started before such a key existed then has the same fingerprint, and is found again.
    """
    neutral_at_top = {"start": "auto", "losses": {}, "scheduler": {"name": "none"}}
    neutral_in_groups: dict[str, dict[str, Any]] = {
        "loss": {"weight_decay": 0},
        "data": {"inputs": None, "sublattices": False, "seed": None},
        "optimiser": {"rescale": True},
        "trainer": {"refits": True, "accelerator": "cpu", "devices": 1, "strategy": "auto", "precision": 64},
        "network": {"depth": 2, "activation": "tanh"},
    }
    # `wide` is neutral only if a series is fitted. For a network alone it may change the cell.
    series = config.get("series") or {}
    if series.get("enabled"):
        neutral_in_groups["network"]["wide"] = True

    settings = _without_entries(config, neutral_at_top)
    for group, neutral_entries in neutral_in_groups.items():
        settings[group] = _without_entries(config[group], neutral_entries)
    return settings


def _without_entries(settings: dict[str, Any], entries: dict[str, Any]) -> dict[str, Any]:
    """Return the settings without those that match one of the entries in both key and value."""
    return {key: value for key, value in settings.items() if (key, value) not in entries.items()}


def stored_config(config: dict[str, Any]) -> str:
    """Return the text of a run's `config.yaml`, which `laden train --config-name config` takes as it is."""
    # `launch` is conf/launch.yaml. It holds Hydra's own settings, which a resolved config lacks.
    content = {"defaults": ["launch", "_self_"], **_with_texts_escaped(config)}
    return yaml.safe_dump(content, sort_keys=False, allow_unicode=True)


def _with_texts_escaped(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_texts_escaped(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_with_texts_escaped(entry) for entry in value]
    if isinstance(value, str):
        return escape_interpolations(value)
    return value


def escape_interpolations(text: str) -> str:
    """Return the text in a form in which OmegaConf does not take `${…}` for a reference to a setting."""
    # Each `${` gets a backslash, and the backslashes that already stand before it are doubled.
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def flatten(settings: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return nested settings as one dict with dotted keys, such as `mesh.dt`."""
    flat_settings: dict[str, Any] = {}
    for key, value in settings.items():
        if isinstance(value, dict):
            flat_settings |= flatten(value, f"{prefix}{key}.")
        else:
            flat_settings[f"{prefix}{key}"] = value
    return flat_settings
