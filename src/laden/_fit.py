"""`laden.fit`."""

import logging
import warnings
from collections.abc import Mapping
from dataclasses import replace
from importlib.resources import files
from typing import Any

import numpy as np
from omegaconf import OmegaConf

from laden._checks import choice, number, unknown_setting
from laden._errors import InputError, LadenWarning
from laden.data._labels import is_labelled
from laden.data._layout import as_real, numbers
from laden.data._sources import Degradation, observed
from laden.data.readers._labelled import read_labelled
from laden.evaluation._describing import describe_choices
from laden.theory._theory import Theory
from laden.training._settings import Settings
from laden.training._trainer import contained, prepare, train

_GROUPS = ("series", "network", "loss", "optimiser", "trainer")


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
        given = {"enabled": given} if group == "series" and isinstance(given, bool) else given
        if isinstance(given, Mapping):
            config[group] = _preset(group, given.get("name", chosen[group])) | dict(given)
        elif group == "network" and callable(given):
            config[group] = given
        else:
            config[group] = _preset(group, given)
    homes = {
        key: config[g] for g in _GROUPS if isinstance(config[g], dict) for key in config[g] if key != "name"
    }
    homes |= dict.fromkeys(("seed", "cell", "cell_width", "terms"), config)
    for key, value in rest.items():
        if key not in homes:
            raise unknown_setting(
                key, [*homes, *_GROUPS, "boundary", "inputs", "stride_t", "stride_x", "check_seam", "dy"]
            )
        homes[key][key] = value
    return Settings.read(config)


def _trajectories(u: Any, dimensions: int) -> tuple[list[np.ndarray], bool]:
    if isinstance(u, list | tuple) and u and all(getattr(part, "ndim", 0) > dimensions for part in u):
        parts = [numbers(part, f"u[{k}]", gaps=True)[None] for k, part in enumerate(u)]
    else:
        whole = numbers(u, "u", gaps=True)
        parts = [whole[None] if whole.ndim == 1 + dimensions else whole]
    axes = "t, x" + ", y" * (dimensions - 1)
    for part in parts:
        if part.ndim - dimensions not in (2, 3) or not part.size:
            raise InputError(
                f"u has shape {part.shape}; pass an array ({axes}), (k, {axes}) or (k, {axes}, c), and "
                "dy for a plane."
            )
        if part.ndim == 2 + dimensions and part.shape[-1] < 4:
            raise InputError(
                f"u has too few points in space, {part.shape[-1]}. If that axis counts components, "
                f"pass u[None], which is (k, {axes}, c)."
            )
        if dimensions == 1 and part.ndim == 4 and part.shape[-1] > 16:
            raise InputError(f"u has {part.shape[-1]} components. If its last axis is y, pass dy.")
    fields = [as_real(part if part.ndim == 3 + dimensions else part[..., None]) for part in parts]
    return [trajectory for field in fields for trajectory in field], any(map(np.iscomplexobj, parts))


def fit(
    u: Any,
    dt: float | None = None,
    dx: float | None = None,
    *,
    dy: float | None = None,
    boundary: Any = "auto",
    inputs: Any = None,
    stride_t: int = 1,
    stride_x: int = 1,
    check_seam: bool = True,
    **settings: Any,
) -> Theory:
    """Learn a discrete Lagrangian from trajectories. Writes no files and starts no MLflow run.

    `u` is (t, x), (k, t, x) or (k, t, x, c), or a list of trajectories of different lengths; with `dy` it has
    y after x. Complex means two components, and NaN a missing value. A DataArray brings its own axes and
    steps. `inputs` are measured drives: (t), (k, t) or (k, t, m).
    `settings` are `seed`, `cell`, `cell_width`, `terms` and any key of the config groups series,
    network, loss, optimiser and trainer, such as `damped=False`. A group's name takes a preset or a dict,
    and `network` also takes a torch module, or a function that makes one.
    A model that is not trusted, and other doubts, come with a `LadenWarning`.
    """
    chosen, labels = settings_from(settings), None
    if is_labelled(u):
        reading, labels = read_labelled(u, dy is not None)
        trajectories, is_complex, steps = (
            reading.trajectories,
            reading.is_complex,
            reading.steps(dt, dx, dy, "")[0],
        )
    else:
        steps = [
            number(name, step) for name, step in (("dt", dt), ("dx", dx), ("dy", dy))[: 2 + (dy is not None)]
        ]
        trajectories, is_complex = _trajectories(u, len(steps) - 1)
    with contained(chosen.trainer.threads):
        degradation = Degradation(stride_t, stride_x)
        dataset = observed(
            trajectories,
            steps[0],
            steps[1:],
            boundary,
            is_complex=is_complex,
            degradation=degradation,
            check_seam=check_seam,
            seed=chosen.seed,
            inputs=inputs,
        )
        module = prepare(lambda: replace(dataset, labels=labels), chosen)
        logging.getLogger("laden").info("%s", describe_choices(module))
        train(module)
    verdict = module.theory.verdict()
    for message in [*dataset.notes, *module.doubts, *[verdict.message] * (not verdict.trusted)]:
        warnings.warn(message, LadenWarning, stacklevel=2)
    return module.theory
