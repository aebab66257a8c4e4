"""`laden.fit`."""

import warnings
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import numpy as np
from omegaconf import OmegaConf

from laden._checks import choice, unknown_setting
from laden._errors import InputError, LadenWarning
from laden.data._sources import Degradation, observed
from laden.theory._layout import as_real, numbers
from laden.theory._theory import Theory
from laden.training._diagnosis import advice
from laden.training._settings import Settings
from laden.training._trainer import contained, prepare, train

_GROUPS = ("network", "loss", "optimiser", "trainer")


def _read(*path: str) -> dict[str, Any]:
    text = files("laden.conf").joinpath(*path).read_text("utf-8")
    return OmegaConf.to_container(OmegaConf.create(text))  # type: ignore[return-value]


def _preset(group: str, name: str) -> dict[str, Any]:
    shipped = sorted(file.name.removesuffix(".yaml") for file in (files("laden.conf") / group).iterdir())
    values = _read(group, f"{choice(group, name, shipped)}.yaml")
    for parent in values.pop("defaults", []):
        values = values if parent == "_self_" else _preset(group, parent) | values
    return values


def settings_from(keywords: Mapping[str, Any]) -> Settings:
    """The shipped defaults, changed by groups (a preset's name or a dict) and by single settings."""
    config, rest = _read("train.yaml"), dict(keywords)
    chosen = {
        group: name
        for entry in config["defaults"]
        if isinstance(entry, dict)
        for group, name in entry.items()
    }
    for group in _GROUPS:
        given = rest.pop(group, chosen[group])
        if isinstance(given, Mapping):
            config[group] = _preset(group, given.get("name", chosen[group])) | dict(given)
        elif group == "network" and callable(given):
            config[group] = given
        else:
            config[group] = _preset(group, given)
    homes = {
        key: config[g] for g in _GROUPS if isinstance(config[g], dict) for key in config[g] if key != "name"
    }
    homes |= {"seed": config, "cell": config}
    for key, value in rest.items():
        if key not in homes:
            raise unknown_setting(key, [*homes, *_GROUPS, "boundary", "stride_t", "stride_x", "check_seam"])
        homes[key][key] = value
    return Settings.read(config)


def _trajectories(u: Any) -> tuple[list[np.ndarray], bool]:
    if isinstance(u, list | tuple) and u and all(getattr(part, "ndim", 0) >= 2 for part in u):
        parts = [numbers(part, f"u[{k}]")[None] for k, part in enumerate(u)]
    else:
        whole = numbers(u, "u")
        parts = [whole[None] if whole.ndim == 2 else whole]
    for part in parts:
        if part.ndim not in (3, 4) or not part.size:
            raise InputError(f"u has shape {part.shape}; pass an array (t, x), (k, t, x) or (k, t, x, c).")
        if part.ndim == 3 and part.shape[-1] < 4:
            raise InputError(
                f"u has too few points in space, {part.shape[-1]}. If that axis counts components, "
                "pass u[None], which is (k, t, x, c)."
            )
    fields = [as_real(part if part.ndim == 4 else part[..., None]) for part in parts]
    return [trajectory for field in fields for trajectory in field], any(map(np.iscomplexobj, parts))


def fit(
    u: Any,
    dt: float,
    dx: float,
    *,
    boundary: str = "periodic",
    stride_t: int = 1,
    stride_x: int = 1,
    check_seam: bool = True,
    **settings: Any,
) -> Theory:
    """Learn a discrete Lagrangian from trajectories. Writes no files and starts no MLflow run.

    `u` is (t, x), (k, t, x) or (k, t, x, c), or a list of trajectories of different lengths; complex
    means two components. `settings` are `seed`, `cell` and any key of the config groups network, loss,
    optimiser and trainer, such as `residual="weak"` or `width=24`. A group's name takes a preset or a
    dict, and `network` also takes a torch module, or a function that makes one.
    Doubts about the result come as `LadenWarning`.
    """
    chosen = settings_from(settings)
    trajectories, is_complex = _trajectories(u)
    with contained(chosen.trainer.threads):
        dataset = observed(
            trajectories,
            dt,
            dx,
            boundary,
            is_complex=is_complex,
            degradation=Degradation(stride_t, stride_x),
            test=0,
            weak=chosen.loss.residual == "weak",
            check_seam=check_seam,
            seed=chosen.seed,
        )
        module = prepare(lambda: dataset, chosen)
        train(module)
        theory = Theory(module.model)
        verdict = theory.stability()
        messages = [*dataset.notes, *advice(module), *([] if verdict.stable else [verdict.message])]
    for message in messages:
        warnings.warn(message, LadenWarning, stacklevel=2)
    return theory
