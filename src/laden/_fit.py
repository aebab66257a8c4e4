"""`laden.fit`, and the translation of its keywords into the config that `laden train` reads too."""

import logging
import warnings
from collections.abc import Mapping
from typing import Any

from laden._checks import unknown_setting_error
from laden._errors import LadenWarning
from laden.data._dataset import Dataset
from laden.data._degradation import Degradation
from laden.data._recording import dataset_from_arrays
from laden.evaluation._describing import describe_choices, training_arrays
from laden.simulators._verdict import Verdict
from laden.theory._theory import Theory
from laden.training._learning import Learning
from laden.training._presets import (
    GROUPS,
    asks_for_a_network,
    changed_keys,
    default_presets,
    notes_on_unused_settings,
    read_preset,
    read_shipped_config,
)
from laden.training._settings import Settings
from laden.training._trainer import fitting_environment
from laden.training._trainer_options import PASSED_ON

# The settings that stand at the top of the config, outside any group.
_TOP_LEVEL_SETTINGS = (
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
# The keyword arguments of `fit` that describe the data. A mistyped keyword may have meant one of them.
_DATA_ARGUMENTS = ("boundary", "inputs", "parameters", "stride_t", "stride_x", "check_seam", "dy")


def _group_config(group: str, value: Any, default_preset: str) -> Any:
    """Return the config of one group, from the value that the user passed under the group's name.

    That value is the name of a preset (one of the group's shipped config files), or a dict of changes to a
    preset. `series` may also be True or False, `network` a module or a function that makes one, and
    `optimiser` a function that makes an optimiser.
    """
    if group == "series" and isinstance(value, bool):
        value = {"enabled": value}
    if isinstance(value, Mapping):
        return read_preset(group, value.get("name", default_preset)) | dict(value)
    if group == "network" and callable(value):
        return value
    if group == "optimiser" and callable(value):
        optimiser = read_preset(group, "custom") | {"factory": value}
        # The user's function makes the optimiser, in place of the class that the preset names.
        del optimiser["_target_"]
        return optimiser
    return read_preset(group, value)


def _sections_by_setting(config: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Return, for the name of each single setting, the dict that holds it: its group, or `config` itself."""
    sections: dict[str, dict[str, Any]] = {}
    for group in GROUPS:
        # A user's own network is no dict, and has no settings.
        if isinstance(config[group], dict):
            sections |= {key: config[group] for key in config[group] if key != "name"}
    sections |= dict.fromkeys(PASSED_ON, config["trainer"])
    return sections | dict.fromkeys(_TOP_LEVEL_SETTINGS, config)


def config_from(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return the shipped default config, changed by the keywords of `fit`.

    A keyword names either a whole group, as in `network="plain"`, or a single setting without its group, as
    in `damped=False`.
    """
    config = read_shipped_config("train.yaml")
    defaults = default_presets()
    for group in GROUPS:
        config[group] = _group_config(group, keywords.get(group, defaults[group]), defaults[group])

    single_settings = {key: value for key, value in keywords.items() if key not in GROUPS}
    sections = _sections_by_setting(config)
    for key, value in single_settings.items():
        if key not in sections:
            raise unknown_setting_error(key, [*sections, *GROUPS, *_DATA_ARGUMENTS])
        sections[key][key] = value

    # A setting that only a network has shows that the user wants a network, in place of the series.
    dotted_keys = []
    for group in GROUPS:
        dotted_keys += [f"{group}.{key}" for key in single_settings if sections[key] is config[group]]
    if asks_for_a_network([*keywords, *dotted_keys, *changed_keys(config)]):
        config["series"]["enabled"] = False
    return config


def settings_from(keywords: Mapping[str, Any]) -> Settings:
    """Return the checked settings that the keywords of `fit` stand for."""
    return Settings.read(config_from(keywords))


def _warning_messages(
    config: Mapping[str, Any], dataset: Dataset, learning: Learning, verdict: Verdict
) -> list[str]:
    """Return what a fit warns of: notes on the data, settings without effect, doubts, and a bad verdict."""
    # An untrusted verdict's message is appended below, so any note that it quotes is left out here.
    messages = [note for note in dataset.notes if verdict.trusted or note not in verdict.message]
    messages += notes_on_unused_settings(config, (), learning.trains_a_network, learning.has_a_series)
    messages += learning.doubts
    if not verdict.trusted:
        messages.append(verdict.message)
    return messages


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
    MLflow run. A model that is not trusted, and other doubts, come with a `LadenWarning`. The winner is
    reported to the logger `laden`, at level INFO.

    Args:
        u: The field as (t, x), (k, t, x) or (k, t, x, c), or a list of trajectories of different lengths.
            With `dy`, y follows x. A complex value is two components, and NaN is a missing value. A DataArray
            brings its axes, steps and units.
        dt: The step in time, or the times themselves, which need not be evenly spaced.
        dx: The step along x, or the positions themselves.
        dy: The step along y, or the positions themselves. Passing it says that the field lies on a plane.
        boundary: The kind of both ends, a pair of kinds, or in a plane one such entry for each axis. With
            "auto" the data decides.
        inputs: Measured signals as (t), (k, t) or (k, t, m). They may drive the field, or multiply a term.
        parameters: Named numbers with one value for each trajectory, such as {"T": [0.5, 0.8]}, or the names
            of a DataArray's coordinates or attributes. The result is a family; see `Theory.at`.
        stride_t: One time row in every `stride_t` is kept.
        stride_x: One point in every `stride_x` is kept.
        check_seam: Whether data that is declared periodic is refused if it jumps at the seam.
        **settings: What you know of the printed coefficients, as `fixed={"u_xx": 1.0}`, `bounds={"u_t":
            (None, 0)}` and `without=["u^3"]`. Also `seed`, `cell`, `cell_width`, `terms`, `start` and any key
            of the config groups series, network, loss, optimiser and trainer, such as `damped=False`. A
            group's name takes a preset or a dict, and `network` also takes a torch module, or a function that
            makes one. `losses`, `optimiser` and `scheduler` take what `laden.training.LagrangianModule` does;
            `losses` are added to the shipped terms. `series=True` makes the learned L_d the simulator, even
            where the formula would win.
    """
    config = config_from(settings)
    checked_settings = Settings.read(config)
    with fitting_environment(checked_settings.trainer.threads):
        dataset = dataset_from_arrays(
            u,
            dt,
            dx,
            dy,
            boundary,
            inputs,
            degradation=Degradation(stride_t, stride_x),
            check_seam=check_seam,
            seed=checked_settings.seed,
            parameters=parameters,
        )
        learning = Learning(lambda: dataset, checked_settings, is_logged=False)
        logging.getLogger("laden").info("%s", describe_choices(learning))
        theory = learning.run()
        theory._arrays = training_arrays(learning)
    for message in _warning_messages(config, dataset, learning, theory.verdict()):
        warnings.warn(message, LadenWarning, stacklevel=2)
    return theory
