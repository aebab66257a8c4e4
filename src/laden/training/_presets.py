"""The shipped settings, and what it means that a user departs from them."""

import re
from collections.abc import Iterable, Mapping
from importlib.resources import files
from typing import Any

from omegaconf import OmegaConf

from laden._checks import choice

GROUPS = ("series", "network", "loss", "optimiser", "trainer")
_OF_A_NETWORK = re.compile(r"(network|losses|scheduler)(\..*)?|loss\.reg_.*|start")


def shipped(*path: str) -> dict[str, Any]:
    text = files("laden.conf").joinpath(*path).read_text("utf-8")
    return OmegaConf.to_container(OmegaConf.create(text))  # type: ignore[return-value]


def preset(group: str, name: str) -> dict[str, Any]:
    known = sorted(file.name.removesuffix(".yaml") for file in (files("laden.conf") / group).iterdir())
    values = shipped(group, f"{choice(group, name, known)}.yaml")
    for parent in values.pop("defaults", []):
        values = values if parent == "_self_" else preset(group, parent) | values
    return values


def default_presets() -> dict[str, str]:
    """By group."""
    entries = (entry for entry in shipped("train.yaml")["defaults"] if isinstance(entry, dict))
    return {group: name for entry in entries for group, name in entry.items()}


def changed_keys(config: Mapping[str, Any]) -> list[str]:
    """Those of the groups of a fit whose values are not the default ones."""
    defaults = {group: preset(group, name) for group, name in default_presets().items() if group in GROUPS}
    return [
        f"{group}.{key}"
        for group, usual in defaults.items()
        if isinstance(config.get(group), Mapping)
        for key, value in config[group].items()
        if key in usual and key != "name" and value != usual[key]
    ]


def asks_for_a_network(keys: Iterable[str]) -> bool:
    """Whether setting these keys asks for a network: one is its own, and none is the series'."""
    keys = list(keys)
    return any(map(_OF_A_NETWORK.fullmatch, keys)) and not any(key.split(".")[0] == "series" for key in keys)


def idle_notes(
    config: Mapping[str, Any], swept: Iterable[str], trains_a_network: bool, has_a_series: bool = False
) -> list[str]:
    """One line, if keys were set that have no effect on a run."""
    loss = config["loss"]
    kind, is_weak = str(loss["reg_kind"]).lower(), str(loss["residual"]).lower() == "weak"
    reasons = {
        r"(network|optimiser|scheduler)(\..*)?|loss\.reg_.*": ""
        if trains_a_network
        else "no network is trained",
        "start": "a series gives L_d its quadratic form" if has_a_series else "",
        r"loss\.reg_weight": "there is no ℓ_reg" if kind == "none" else "",
        r"loss\.reg_exponent": "" if kind == "paper" else f"ℓ_reg is of the kind {kind}",
        r"loss\.reg_target": "" if kind in ("target", "hinge") else f"ℓ_reg is of the kind {kind}",
        r"loss\.window": "" if is_weak else "loss.residual is not weak",
    }
    idle: dict[str, list[str]] = {}
    for key in dict.fromkeys(
        [*changed_keys(config), *swept, *["start"] * (config.get("start", "auto") != "auto")]
    ):
        if reason := next((why for keys, why in reasons.items() if why and re.fullmatch(keys, key)), None):
            idle.setdefault(reason, []).append(key)
    parts = [f"{', '.join(keys)}, because {reason}" for reason, keys in idle.items()]
    return [f"No effect on this run: {'; '.join(parts)}."] if parts else []
