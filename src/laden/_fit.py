"""`laden.fit`."""

import logging
import warnings
from collections.abc import Mapping
from typing import Any

from laden._checks import unknown_setting
from laden._errors import LadenWarning
from laden.data._recording import recorded
from laden.data._sources import Degradation
from laden.evaluation._describing import describe_choices, training_arrays
from laden.theory._theory import Theory
from laden.training._learning import Learning
from laden.training._presets import (
    GROUPS,
    asks_for_a_network,
    changed_keys,
    default_presets,
    idle_notes,
    preset,
    shipped,
)
from laden.training._settings import Settings
from laden.training._trainer import contained


def config_from(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The shipped defaults, changed by groups (a preset's name or a dict) and by single settings."""
    config, rest, chosen = shipped("train.yaml"), dict(keywords), default_presets()
    for group in GROUPS:
        given = rest.pop(group, chosen[group])
        given = {"enabled": given} if group == "series" and isinstance(given, bool) else given
        if isinstance(given, Mapping):
            config[group] = preset(group, given.get("name", chosen[group])) | dict(given)
        elif group == "network" and callable(given):
            config[group] = given
        elif group == "optimiser" and callable(given):
            config[group] = preset(group, "custom") | {"factory": given}
            del config[group]["_target_"]
        else:
            config[group] = preset(group, given)
    homes = {
        key: config[g] for g in GROUPS if isinstance(config[g], dict) for key in config[g] if key != "name"
    }
    single = (
        "seed",
        "cell",
        "cell_width",
        "terms",
        "fixed",
        "bounds",
        "without",
        "start",
        "losses",
        "scheduler",
    )
    homes |= dict.fromkeys(single, config)
    for key, value in rest.items():
        if key not in homes:
            raise unknown_setting(
                key,
                [
                    *homes,
                    *GROUPS,
                    "boundary",
                    "inputs",
                    "parameters",
                    "stride_t",
                    "stride_x",
                    "check_seam",
                    "dy",
                ],
            )
        homes[key][key] = value
    named = [f"{group}.{key}" for group in GROUPS for key in rest if homes[key] is config[group]]
    if asks_for_a_network([*keywords, *named, *changed_keys(config)]):
        config["series"]["enabled"] = False
    return config


def settings_from(keywords: Mapping[str, Any]) -> Settings:
    return Settings.read(config_from(keywords))


def fit(
    u: Any,
    dt: Any = None,
    dx: Any = None,
    *,
    dy: Any = None,
    boundary: Any = "auto",
    inputs: Any = None,
    parameters: Any = None,
    stride_t: int = 1,
    stride_x: int = 1,
    check_seam: bool = True,
    **settings: Any,
) -> Theory:
    """Learn a discrete Lagrangian density from trajectories, and return its theory.

    The density L_d is chosen so that the data satisfies its discrete Euler–Lagrange equations, DEL = 0.
    Formulas and series are compared by their predictions of held-out rows. This writes no files and starts no
    MLflow run. A model that is not trusted, and other doubts, come with a `LadenWarning`. The winner goes to
    the logger `laden`, at level INFO.

    Args:
        u: The field as (t, x), (k, t, x) or (k, t, x, c), or a list of trajectories of different lengths.
            With `dy`, y follows x. A complex value is two components, and NaN is a missing one. A DataArray
            brings its axes, steps and units.
        dt: The step in time, or the times themselves, even or not.
        dx: The same along x.
        dy: The same along y, which makes the field one on a plane.
        boundary: The kind of the ends, a pair of kinds, or in a plane one of those for each axis. "auto"
            leaves it to the data.
        inputs: Measured signals as (t), (k, t) or (k, t, m). They may drive the field, or multiply a term.
        parameters: Named numbers with one value for each trajectory, such as {"T": [0.5, 0.8]}, or the names
            of a DataArray's coordinates or attributes. The result is a family; see `Theory.at`.
        stride_t: Every so many rows are kept.
        stride_x: Every so many points are kept.
        check_seam: Whether data that is declared periodic is refused if it jumps at the seam.
        **settings: What you know of the printed coefficients, as `fixed={"u_xx": 1.0}`, `bounds={"u_t":
            (None, 0)}` and `without=["u^3"]`. Also `seed`, `cell`, `cell_width`, `terms`, `start` and any key
            of the config groups series, network, loss, optimiser and trainer, such as `damped=False`. A
            group's name takes a preset or a dict, and `network` also takes a torch module, or a function that
            makes one. `losses`, `optimiser` and `scheduler` take what `laden.training.LagrangianModule` does;
            `losses` are added to the shipped terms. `series=True` makes the learned L_d the simulator, even
            where the formula would win.
    """
    chosen = Settings.read(config := config_from(settings))
    with contained(chosen.trainer.threads):
        options = {
            "degradation": Degradation(stride_t, stride_x),
            "check_seam": check_seam,
            "seed": chosen.seed,
            "parameters": parameters,
        }
        dataset = recorded(u, dt, dx, dy, boundary, inputs, **options)
        learning = Learning(lambda: dataset, chosen)
        logging.getLogger("laden").info("%s", describe_choices(learning))
        theory = learning.run()
        theory._arrays = training_arrays(learning)
    verdict = theory.verdict()
    for message in [
        *(note for note in dataset.notes if verdict.trusted or note not in verdict.message),
        *idle_notes(config, (), learning.trains_a_network, learning.has_a_series),
        *learning.doubts,
        *[verdict.message] * (not verdict.trusted),
    ]:
        warnings.warn(message, LadenWarning, stacklevel=2)
    return theory
