"""Read the shipped settings in `conf/`, and find the settings that a user has changed or that have no effect.

A group, such as `optimiser`, is a folder of `conf/`, and a preset is one of the files in it.
"""

import copy
import re
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.resources import files
from typing import Any

from omegaconf import OmegaConf

from laden._checks import checked_choice
from laden.training._trainer_options import PASSED_ON

# The groups that bear on a fit.
GROUPS = ("series", "network", "loss", "optimiser", "trainer")

# The keys that make sense only for a network, so that setting one asks for a network.
_NETWORK_KEYS = re.compile(r"(network|losses|scheduler)(\..*)?|loss\.reg_.*|start")


def read_shipped_config(*path: str) -> dict[str, Any]:
    """Return the YAML file at this path below `conf/`, as plain containers."""
    return copy.deepcopy(_parsed_config(path))


@cache
def _parsed_config(path: tuple[str, ...]) -> Any:
    # Parsing all files again would take a fifth of a quick fit.
    text = files("laden.conf").joinpath(*path).read_text("utf-8")
    return OmegaConf.to_container(OmegaConf.create(text))


def read_preset(group: str, name: str) -> dict[str, Any]:
    """Return the values of a group's preset, including those that it inherits through its `defaults`."""
    known_names = sorted(file.name.removesuffix(".yaml") for file in (files("laden.conf") / group).iterdir())
    name = checked_choice(group, name, known_names)
    values = read_shipped_config(group, f"{name}.yaml")
    for parent in values.pop("defaults", []):
        if parent != "_self_":  # that is Hydra's name for the file itself
            values = read_preset(group, parent) | values
    return values


def default_presets() -> dict[str, str]:
    """Return the name of each group's default preset, as `conf/train.yaml` lists them."""
    presets: dict[str, str] = {}
    for entry in read_shipped_config("train.yaml")["defaults"]:
        if isinstance(entry, dict):  # an entry such as "_self_" names no group
            presets.update(entry)
    return presets


def changed_keys(config: Mapping[str, Any]) -> list[str]:
    """Return the keys, such as "loss.reg_weight", in which a config departs from the defaults of `GROUPS`.

    A preset's `name` does not count, and neither does a key that the default preset lacks.
    """
    keys = []
    for group, preset_name in default_presets().items():
        if group not in GROUPS or not isinstance(config.get(group), Mapping):
            continue
        defaults = read_preset(group, preset_name)
        for key, value in config[group].items():
            if key in defaults and key != "name" and value != defaults[key]:
                keys.append(f"{group}.{key}")
    return keys


def asks_for_a_network(keys: Iterable[str]) -> bool:
    """Return whether setting these keys asks for a network: one is a network's, and none is the series'."""
    keys = list(keys)
    has_network_key = any(_NETWORK_KEYS.fullmatch(key) for key in keys)
    has_series_key = any(key.split(".")[0] == "series" for key in keys)
    return has_network_key and not has_series_key


def notes_on_unused_settings(
    config: Mapping[str, Any], swept: Iterable[str], trains_a_network: bool, has_a_series: bool = False
) -> list[str]:
    """Return one note that names the keys which were set but have no effect, or no note if there are none.

    Args:
        config: The config of the run.
        swept: The keys that a sweep varies. They count as set even where they have their default value.
        trains_a_network: Whether the run has a network to train.
        has_a_series: Whether the run's L_d is a series or a formula, with or without a network in it.
    """
    reason_by_pattern = _reasons_for_no_effect(config, trains_a_network, has_a_series)
    set_keys = [*changed_keys(config), *swept]
    set_keys += [f"trainer.{key}" for key in config["trainer"] if key in PASSED_ON]
    if config.get("start", "auto") != "auto":
        set_keys.append("start")

    keys_by_reason: dict[str, list[str]] = {}
    for key in dict.fromkeys(set_keys):  # each key once, in order
        for pattern, reason in reason_by_pattern.items():
            if re.fullmatch(pattern, key):
                keys_by_reason.setdefault(reason, []).append(key)
                break

    if not keys_by_reason:
        return []
    clauses = [f"{', '.join(keys)}, because {reason}" for reason, keys in keys_by_reason.items()]
    return [f"No effect on this run: {'; '.join(clauses)}."]


def _reasons_for_no_effect(
    config: Mapping[str, Any], trains_a_network: bool, has_a_series: bool
) -> dict[str, str]:
    """Return patterns of the keys that have no effect on this run, each with the reason.

    The most general reason comes first, because a key is reported with the first pattern that matches it.
    """
    regulariser_kind = str(config["loss"]["reg_kind"]).lower()
    residual = str(config["loss"]["residual"]).lower()
    reasons = {}
    if not trains_a_network:
        reasons[r"(network|optimiser|scheduler)(\..*)?|loss\.reg_.*"] = "no network is trained"
        keys = "|".join([*PASSED_ON, "accelerator", "devices", "strategy", "precision"])
        reasons[rf"trainer\.({keys})"] = "no network is trained"
    if has_a_series:
        reasons["start"] = "a series gives L_d its quadratic form"
    if regulariser_kind == "none":
        reasons[r"loss\.reg_weight"] = "there is no ℓ_reg"
    if regulariser_kind != "paper":
        reasons[r"loss\.reg_exponent"] = f"ℓ_reg is of the kind {regulariser_kind}"
    if regulariser_kind not in ("target", "hinge"):
        reasons[r"loss\.reg_target"] = f"ℓ_reg is of the kind {regulariser_kind}"
    if residual != "weak":
        reasons[r"loss\.window"] = "loss.residual is not weak"
    return reasons
