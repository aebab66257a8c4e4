"""The function that Hydra launches: bring one run's folder, and its copy in MLflow, to an end."""

import os
import sys
import threading
import time
import uuid
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from laden._atomic import write_text
from laden._errors import InputError, UnstableMeshError
from laden.commands._invocation import flatten, literal
from laden.commands._main import complain, explain
from laden.commands._plan import fingerprint, normal_form
from laden.records._run import ENDED, RunFolder, RunState, locked, point_name
from laden.tracking._store import Store, TrackingError
from laden.tracking._tracker import KIND, PARENT, Tracker


@cache
def _leave_with(parent: int) -> None:
    """A worker whose launcher was killed would go on unseen, and hold up the repeated command."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.getppid() == parent:
        threading.Thread(target=watch, daemon=True).start()


def _stored_config(config: dict[str, Any]) -> str:
    """A config that `laden train --config-name config` takes as it is."""

    def escaped(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: escaped(part) for key, part in value.items()}
        if isinstance(value, list):
            return list(map(escaped, value))
        return literal(value) if isinstance(value, str) else value

    return yaml.safe_dump(
        {"defaults": ["launch", "_self_"], **escaped(config)}, sort_keys=False, allow_unicode=True
    )


def _title(config: dict[str, Any]) -> str:
    paths = config["data"].get("path")
    source = (
        Path(paths if isinstance(paths, str) else paths[0]).name if paths else config["equation"].get("name")
    )
    return f"{source}, {config['network'].get('name', 'own')} network, seed {config['seed']}"


@dataclass(frozen=True)
class Job:
    """It is pickled to the workers of a sweep, where `parent` is the sweep's MLflow run."""

    store: Store
    start: Path
    launcher: int
    """The process id of the command."""
    parent: str | None = None
    swept: tuple[str, ...] = ()

    def __call__(self, composed: DictConfig) -> float:
        """Returns the test misfit, for sweepers that optimise."""
        _leave_with(self.launcher)
        if str(self.start) not in sys.path:
            sys.path.append(str(self.start))
        config = normal_form(composed, self.start)
        folder = RunFolder(Path(HydraConfig.get().runtime.output_dir))
        with locked(folder.path):
            state = self._state(config, folder)
            tracker = None if state.status in ENDED else self._work(config, folder, state)
            if self.parent:
                print(f"{state.name}: {state.status}. {state.reason}".strip(), flush=True)
            try:
                tracker = tracker or self._tracker(config, state)
                if not tracker.is_complete:
                    tracker.mirror(folder)
                state.mlflow_run = tracker.id
            except TrackingError as error:
                state.mlflow_run = ""
                complain(f"{error} The results are safe in {folder.path}, and the same command uploads them.")
            folder.save_state(state)
        return folder.numbers().get("test/misfit", float("inf"))

    def _state(self, config: dict[str, Any], folder: RunFolder) -> RunState:
        mark = fingerprint(config)
        if folder.exists and (state := folder.state()).fingerprint == mark:
            return state
        if folder.results:
            raise InputError(
                f"{folder.path} holds the results of other settings or data; choose another folder."
            )
        chosen = dict(
            override.lstrip("+").partition("=")[::2] for override in HydraConfig.get().overrides.task
        )
        swept = {key: chosen[key] for key in self.swept}
        parameters = {key: str(value) for key, value in flatten(config).items()} | swept
        return RunState(uuid.uuid4().hex, mark, point_name(swept) or _title(config), swept, parameters)

    def _tracker(self, config: dict[str, Any], state: RunState) -> Tracker:
        tags = {KIND: "point", PARENT: self.parent} if self.parent else {KIND: "run"}
        return Tracker(self.store, str(config["name"]), state.key, state.name, tags)

    def _work(self, config: dict[str, Any], folder: RunFolder, state: RunState) -> Tracker | None:
        """Returns the MLflow run, if the store could be reached."""
        from laden.commands._experiment import Experiment  # slow, and not needed for a run that has ended

        tracker, state.status = None, "running"
        try:
            experiment = Experiment(config)
            if not self.parent:
                print(*experiment.understood, sep="\n", flush=True)
            if folder.checkpoint.exists():
                print(f"Resuming from {folder.checkpoint}.", flush=True)
            state.parameters |= experiment.facts
            if not self.parent:  # a store that is unusable from the start is an error; a sweep has checked
                self.store.experiment(self.store.client(), str(config["name"]))
            folder.save_state(state)
            write_text(folder.path / "config.yaml", _stored_config(config))
            with suppress(TrackingError):
                tracker = self._tracker(config, state)
                tracker.set_status("RUNNING")
                tracker.log_parameters(state.parameters)
            experiment.run(folder, state, tracker)
        except BaseException as error:
            if not (self.parent and isinstance(error, Exception)):
                with suppress(TrackingError):
                    if tracker:
                        tracker.set_status("FAILED" if isinstance(error, Exception) else "KILLED")
                raise
            state.status = "unstable" if isinstance(error, UnstableMeshError) else "error"
            state.reason = explain(error)
            folder.save_state(state)
            write_text(folder.path / "config.yaml", _stored_config(config))
        folder.save_state(state)
        return tracker
