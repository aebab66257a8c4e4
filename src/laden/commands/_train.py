"""`laden train`: one run, or a sweep."""

import os
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from laden._console import FAILURE, complain
from laden._errors import InputError
from laden.commands._invocation import Invocation, plain, text_override
from laden.commands._launching import Launch
from laden.records._baselines import baselines_table
from laden.records._paper import paper_table
from laden.records._run import ENDED, RunFolder, in_use
from laden.records._tables import Table
from laden.runs._config import fingerprint, normal_form
from laden.tracking._store import Store
from laden.training._presets import asks_for_a_network, changed_keys

_SHOWN = (
    "epochs validation/error test/misfit test/loss_del test/loss_reg propagation/error_T "
    "propagation/error_5T propagation/max_error_T propagation/relative_l2 sine/error_T sine/error_5T "
    "sine/error_end wave/speed_error wave/profile_error dispersion/error energy/drift "
    "solvability/rho_spread solvability/iterations_mean seconds/training seconds/evaluation "
    "seconds/figures seconds/whole"
)


def _folder(composed: DictConfig, mark: str) -> RunFolder:
    """The folder that was asked for; else that of an interrupted run with this fingerprint, or a new one."""
    path = Path(composed.hydra.run.dir).expanduser()
    if path.name != "auto":
        return RunFolder(path)
    for earlier in map(RunFolder, sorted(path.parent.glob(f"*_{mark[:8]}_*"), reverse=True)):
        with suppress(InputError):
            state = earlier.state()
            if not (state.status in ENDED and state.mlflow_run) and not in_use(earlier.path):
                return earlier
    return RunFolder(
        path.with_name(f"{time.strftime('%Y-%m-%d_%H-%M-%S')}_{mark[:8]}_{uuid.uuid4().hex[:6]}")
    )


def _summarise(folder: RunFolder, with_paper: bool, seconds: float) -> int:
    state, numbers = folder.state(), folder.numbers() | folder.numbers("timings") | {"seconds/whole": seconds}
    print()
    print(
        Table(
            ["metric", "value"], [[name, numbers[name]] for name in _SHOWN.split() if name in numbers]
        ).text()
    )
    if baselines := baselines_table(numbers):
        print("\n" + baselines.text())
    if with_paper:
        print("\n" + paper_table({"this run": numbers}).text())
    print()
    if state.mlflow_run:
        print(f"MLflow model: runs:/{state.mlflow_run}/model")
    print(f"Run folder: {folder.path}")
    print("", *(message for message in state.messages if message != state.reason), sep="\n", flush=True)
    if state.reason:
        complain(state.reason)
    return 0 if state.status == "finished" and state.mlflow_run else FAILURE


def _single(invocation: Invocation, composed: DictConfig) -> int:
    config, store = normal_form(plain(composed), Path.cwd()), Store.chosen()
    store.knock()
    folder = _folder(composed, fingerprint(config))
    is_new = not folder.path.exists()
    if folder.exists and folder.state().status in ENDED and folder.state().fingerprint == fingerprint(config):
        print(f"{folder.path} already holds this run.")
    overrides = [*invocation.overrides, text_override("hydra.run.dir", str(folder.path))]
    errors, start = [], Path.cwd()

    def job(config: DictConfig) -> None:
        try:
            Launch(store, start, os.getpid())(config)
        except Exception as error:  # kept from Hydra, which would print a line of its own
            errors.append(error)

    try:
        invocation.hydra.run(invocation.flags.config_name, job, overrides)
    finally:
        if is_new and not folder.results:
            with suppress(OSError):
                (folder.path / ".lock").unlink(missing_ok=True)
                folder.path.rmdir()
    if errors:
        raise errors[0]
    return _summarise(folder, config["compare_with_paper"], time.perf_counter() - invocation.began)


def _asks_for_a_network(invocation: Invocation, composed: DictConfig) -> bool:
    """A stored run has made that choice already, so only what is overridden counts there."""
    if composed.get("series", {}).get("enabled") != "auto":
        return False
    config: Any = OmegaConf.to_container(composed)
    keys = [override.partition("=")[0].lstrip("+") for override in invocation.overrides]
    keys += config["hydra"]["sweeper"].get("params") or ()
    keys += ["loss.reg_kind"] if "loss" in keys else []
    return asks_for_a_network(keys if invocation.repeats_a_run else [*keys, *changed_keys(config)])


def run(invocation: Invocation) -> int:
    composed = invocation.compose(sweep=True)
    keys = {override.partition("=")[0] for override in invocation.overrides}
    if "equation" in keys and "data.reference" not in keys and "reference" in composed.get("data", {}):
        invocation.overrides.append("data.reference=true")
    if _asks_for_a_network(invocation, composed):
        invocation.overrides.append("series.enabled=false")
    if invocation.flags.multirun or composed.hydra.mode == RunMode.MULTIRUN:
        from laden.commands._multirun import multirun

        return multirun(invocation, composed)
    return _single(invocation, invocation.compose())
