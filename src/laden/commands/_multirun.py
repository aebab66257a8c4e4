"""`laden train -m`: plan a sweep's points, and hand them to Hydra's sweeper and launcher."""

import os
from itertools import product
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig

from laden._errors import InputError
from laden.commands._invocation import Invocation, plain, text_override
from laden.commands._launching import Launch
from laden.figures._style import Look
from laden.runs._config import fingerprint, normal_form
from laden.runs._sweep import Plan, run_sweep
from laden.tracking._store import Store


def _plan(invocation: Invocation, composed: DictConfig) -> Plan:
    sweeper, configs = composed.hydra.sweeper, []
    arguments = [
        *(f"{key}={value}" for key, value in (sweeper.get("params") or {}).items()),
        *invocation.overrides,
    ]
    with invocation.explained():
        parsed = OverridesParser.create(invocation.hydra.config_loader).parse_overrides(arguments)
        last = {override.get_key_element(): override for override in parsed}
        swept = tuple(
            dict.fromkeys(key.lstrip("+") for key, override in last.items() if override.is_sweep_override())
        )
        if sweeper._target_.endswith("BasicSweeper"):  # any other chooses its points as it goes
            options = [
                [f"{key}={value}" for value in override.sweep_string_iterator()]
                if override.is_sweep_override()
                else [str(override.input_line)]
                for key, override in last.items()
            ]
            configs = [
                normal_form(plain(invocation.compose(point)), Path.cwd()) for point in product(*options)
            ]
    if len({config["name"] for config in configs}) > 1:
        raise InputError("A sweep lives in one MLflow experiment; give name one value.")
    look = Look.read((configs[0] if configs else {}) | {"figures": ["png", "pdf"]})
    name, folder = (
        str(composed.sweep_name or "-".join(swept) or "sweep"),
        Path(composed.hydra.sweep.dir).expanduser(),
    )
    return Plan(name, str(composed.name), folder, swept, list(map(fingerprint, configs)), look)


def multirun(invocation: Invocation, composed: DictConfig) -> int:
    plan, store = _plan(invocation, composed), Store.chosen()

    def launch(folder: Path, parent: str) -> None:
        overrides = [*invocation.overrides, text_override("hydra.sweep.dir", str(folder))]
        invocation.hydra.multirun(
            invocation.flags.config_name,
            Launch(store, Path.cwd(), os.getpid(), parent, plan.swept),
            overrides,
        )

    return run_sweep(plan, store, launch)
