"""`laden train -m`: plan a sweep's points, and hand them to Hydra's sweeper and launcher."""

import os
from itertools import product
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig, OmegaConf

from laden._errors import InputError
from laden.commands._invocation import Invocation, plain, text_override
from laden.commands._launching import Launch
from laden.figures._style import Look
from laden.runs._config import digest, fingerprint, normal_form
from laden.runs._sweep import Plan, run_sweep
from laden.tracking._store import Store

_LOOK = {"figure_width": "text", "figure_style": None}


def _is_repeatable(sweeper: DictConfig) -> bool:
    """Whether it is Optuna's, without a storage of its own. With a seed it proposes the same points again."""
    return "seed" in (sweeper.get("sampler") or {}) and not sweeper.get("storage")


def _study(composed: DictConfig, arguments: list[str]) -> str:
    """The number of trials is no part of it, so that a study can be made longer."""
    sweeper = OmegaConf.to_container(composed.hydra.sweeper, enum_to_str=True)
    assert isinstance(sweeper, dict)
    ranges = sorted(argument for argument in arguments if not argument.startswith("hydra"))
    return digest(
        [sweeper | {"n_trials": None}, ranges, fingerprint(normal_form(plain(composed), Path.cwd()))]
    )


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
    look = Look.read(
        (configs[0] if configs else {key: composed.get(key, usual) for key, usual in _LOOK.items()})
        | {"figures": ["png", "pdf"]}
    )
    name, folder = (
        str(composed.sweep_name or "-".join(swept) or "sweep"),
        Path(composed.hydra.sweep.dir).expanduser(),
    )
    study = _study(composed, arguments) if _is_repeatable(sweeper) else ""
    return Plan(name, str(composed.name), folder, swept, list(map(fingerprint, configs)), look, study)


def multirun(invocation: Invocation, composed: DictConfig) -> int:
    if _is_repeatable(sweeper := composed.hydra.sweeper) and sweeper.sampler.seed is None:
        invocation.overrides.append("hydra.sweeper.sampler.seed=0")
    plan, store = _plan(invocation, composed), Store.chosen()

    def launch(folder: Path, parent: str) -> None:
        overrides = [*invocation.overrides, text_override("hydra.sweep.dir", str(folder))]
        invocation.hydra.multirun(
            invocation.flags.config_name,
            Launch(store, Path.cwd(), os.getpid(), parent, plan.swept),
            overrides,
        )

    return run_sweep(plan, store, launch)
