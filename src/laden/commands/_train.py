"""`laden train`: carry out one run and print its results, or hand a sweep to `_multirun`."""

import os
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from laden._console import FAILURE, print_error
from laden._errors import InputError
from laden.commands._invocation import Invocation, resolved_settings
from laden.commands._launching import JobTask
from laden.commands._overrides import text_override
from laden.records._baselines import baselines_table
from laden.records._paper import paper_table, published_experiment
from laden.records._run import ENDED_STATUSES, RunFolder, is_locked
from laden.records._tables import Table
from laden.runs._config import DIGITS_IN_FOLDER_NAME, fingerprint, normal_form
from laden.theory._users_network import how_to_open
from laden.tracking._store import Store
from laden.training._presets import asks_for_a_network, changed_keys

# The metrics that are printed after a run, in this order, as far as the run has them.
_PRINTED_METRICS = (
    "epochs",
    "validation/error",
    "test/misfit",
    "test/loss_del",
    "test/loss_reg",
    "propagation/error_T",
    "propagation/error_5T",
    "propagation/max_error_T",
    "propagation/relative_l2",
    "sine/error_T",
    "sine/error_5T",
    "sine/error_end",
    "wave/speed_error",
    "wave/profile_error",
    "dispersion/error",
    "energy/drift",
    "solvability/rho_spread",
    "solvability/iterations_mean",
    "seconds/training",
    "seconds/evaluation",
    "seconds/figures",
    "seconds/whole",
)

# The random hexadecimal digits that end the name of a run's folder. They keep apart two runs of one config
# that start within the same second.
_RANDOM_DIGITS = 6


def run(invocation: Invocation) -> int:
    """Carry out the run or the sweep that the command line asks for, and return the exit code."""
    # Only the config tells whether this is a sweep, so at first overrides may have several values.
    composed_config = invocation.compose(sweep=True)
    if _implies_a_reference(invocation, composed_config):
        invocation.overrides.append("data.reference=true")
    if _implies_a_network_alone(invocation, composed_config):
        invocation.overrides.append("series.enabled=false")

    if invocation.flags.multirun or composed_config.hydra.mode == RunMode.MULTIRUN:
        from laden.commands._multirun import multirun  # a single run needs none of its imports

        return multirun(invocation, composed_config)
    return _single_run(invocation)


def _implies_a_reference(invocation: Invocation, composed_config: DictConfig) -> bool:
    """Return whether `data.reference` is to become true, because the user has chosen an equation for files.

    No data is generated then, so the equation can only be meant as the truth to compare the fit with.
    """
    keys = {override.partition("=")[0] for override in invocation.overrides}
    if "equation" not in keys or "data.reference" in keys:
        return False
    return "reference" in composed_config.get("data", {})  # only `data=file` has this key


def _implies_a_network_alone(invocation: Invocation, composed_config: DictConfig) -> bool:
    """Return whether `series.enabled=auto` is to become false, because the user has set a network's keys.

    A key counts as set if it is overridden or swept, or if a config file gives it another value than the
    default. A stored run has made this choice already, so the values in its config do not count.
    """
    if composed_config.get("series", {}).get("enabled") != "auto":
        return False

    config: Any = OmegaConf.to_container(composed_config)
    keys = [override.partition("=")[0].lstrip("+") for override in invocation.overrides]
    keys.extend(config["hydra"]["sweeper"].get("params") or ())
    if "loss" in keys:  # the presets of this group differ in the regulariser, which only a network has
        keys.append("loss.reg_kind")
    if not invocation.repeats_a_run:
        keys.extend(changed_keys(config))
    return asks_for_a_network(keys)


def _single_run(invocation: Invocation) -> int:
    """Carry out or resume one run, print its results, and return the exit code."""
    composed_config = invocation.compose()
    config = normal_form(resolved_settings(composed_config), Path.cwd())
    store = Store.chosen()
    store.check_server()  # a server that is down is reported before any work is done

    run_fingerprint = fingerprint(config)
    folder = _choose_folder(Path(composed_config.hydra.run.dir).expanduser(), run_fingerprint)
    is_new_folder = not folder.path.exists()
    if _holds_ended_run(folder, run_fingerprint):
        print(f"{folder.path} already holds this run.")
    try:
        _launch(invocation, store, folder)
    finally:
        # Input that is refused should leave no folder behind.
        if is_new_folder and not folder.results:
            _remove_if_empty(folder)

    seconds = time.perf_counter() - invocation.start_time
    _print_results(folder, seconds, published_experiment(config["compare_with_paper"]))
    state = folder.state()
    return 0 if state.status == "finished" and state.mlflow_run else FAILURE


def _choose_folder(requested_path: Path, run_fingerprint: str) -> RunFolder:
    """Return the folder for a run.

    That is the requested one, unless its last part is `auto`. Then it is the newest folder in which a run
    with this fingerprint was interrupted, or else a new one, named DATE_TIME_FINGERPRINT_RANDOM.
    """
    if requested_path.name != "auto":
        return RunFolder(requested_path)

    short_fingerprint = run_fingerprint[:DIGITS_IN_FOLDER_NAME]
    newest_first = sorted(requested_path.parent.glob(f"*_{short_fingerprint}_*"), reverse=True)
    for path in newest_first:
        if _can_be_resumed(RunFolder(path)):
            return RunFolder(path)

    timestamp = time.strftime("%Y-%m-%d_%H-%M-%S")
    random_digits = uuid.uuid4().hex[:_RANDOM_DIGITS]
    return RunFolder(requested_path.with_name(f"{timestamp}_{short_fingerprint}_{random_digits}"))


def _can_be_resumed(folder: RunFolder) -> bool:
    """Return whether the folder's run still lacks its end or its upload, and no process is working on it."""
    try:
        state = folder.state()
    except InputError:  # its record is missing or cannot be read
        return False
    if state.status in ENDED_STATUSES and state.mlflow_run:
        return False
    return not is_locked(folder.path)


def _holds_ended_run(folder: RunFolder, run_fingerprint: str) -> bool:
    if not folder.exists:
        return False
    state = folder.state()
    return state.status in ENDED_STATUSES and state.fingerprint == run_fingerprint


def _launch(invocation: Invocation, store: Store, folder: RunFolder) -> None:
    """Let Hydra run the job in this process and this folder, and raise any error of the job."""
    task = JobTask(store, Path.cwd(), os.getpid())
    errors = []

    def run_task(composed_config: DictConfig) -> None:
        try:
            task(composed_config)
        except Exception as error:  # kept from Hydra, which would print a line of its own
            errors.append(error)

    overrides = [*invocation.overrides, text_override("hydra.run.dir", str(folder.path))]
    invocation.hydra.run(invocation.flags.config_name, run_task, overrides)
    if errors:
        raise errors[0]


def _remove_if_empty(folder: RunFolder) -> None:
    """Remove a folder that holds nothing but its lock file."""
    with suppress(OSError):
        (folder.path / ".lock").unlink(missing_ok=True)
        folder.path.rmdir()


def _print_results(folder: RunFolder, seconds: float, published: str) -> None:
    """Print a run's main metrics, where its model is, and its messages. `seconds` is the command's time."""
    state = folder.state()
    metrics = folder.numbers() | folder.numbers("timings") | {"seconds/whole": seconds}
    rows: list[list[Any]] = [[name, metrics[name]] for name in _PRINTED_METRICS if name in metrics]
    print()
    print(Table(["metric", "value"], rows).text())
    baselines = baselines_table(metrics)
    if baselines:
        print("\n" + baselines.text())
    if published:
        print("\n" + paper_table({"this run": metrics}, published).text())

    print()
    if state.mlflow_run:
        print(f"MLflow model: runs:/{state.mlflow_run}/model")
    print(f"Run folder: {folder.path}")
    if advice := how_to_open(folder.path / "model"):
        print(advice)

    # The reason for a failure is printed only once: last, and to stderr.
    messages = [message for message in state.messages if message != state.reason]
    print("", *messages, sep="\n", flush=True)
    if state.reason:
        print_error(state.reason)
