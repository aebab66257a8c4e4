"""Bring one run's folder, and its copy in MLflow, to an end."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from laden._atomic import remove_drafts, write_text
from laden._console import complain, explain
from laden._errors import ConvergenceError, InputError, UnstableMeshError
from laden.figures._sweep import short_numbers
from laden.records._point import VALIDATION, Point
from laden.records._run import ENDED, RunFolder, RunState, locked
from laden.runs._config import fingerprint, flatten, stored_config
from laden.tracking._store import Store, TrackingError
from laden.tracking._tracker import KIND, PARENT, Tracker

_ENDINGS = ((UnstableMeshError, "unstable"), (ConvergenceError, "failed"))
"""The errors that end a point of a sweep for good, with their statuses."""


def _title(config: dict[str, Any]) -> str:
    paths = config["data"].get("path")
    source = (
        Path(paths if isinstance(paths, str) else paths[0]).name if paths else config["equation"].get("name")
    )
    network = config["network"].get("name", "own")
    return f"{source}, {f'{network} network, ' * (network != 'difference')}seed {config['seed']}"


def _point_name(swept: dict[str, str], number: int) -> str:
    """A list has little room, so each key is given by its last part, and a long fraction by three digits."""
    values = (f"{key.rpartition('.')[2]}={short_numbers([value])[value]}" for key, value in swept.items())
    return f"{number}: {', '.join(values)}"


@contextmanager
def _closed_if_stopped(tracker: Tracker) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        with suppress(TrackingError):
            tracker.set_status("KILLED")
        raise


@dataclass(frozen=True)
class Job:
    """`config` is in normal form. In a sweep, `parent` is the sweep's MLflow run."""

    config: dict[str, Any]
    folder: RunFolder
    store: Store
    parent: str | None = None

    def run(self, swept: dict[str, str], number: int) -> float:
        """Returns what a sweeper may minimise: the validation error, or infinity unless that is trusted."""
        with locked(self.folder.path):
            remove_drafts(self.folder.path)
            state = self._state(swept, number)
            tracker = None if state.status in ENDED else self._work(state)
            if self.parent:
                error = self.folder.numbers().get(VALIDATION)
                facts = [
                    state.status,
                    state.verdict,
                    *[f"validation error {error:.1e}" if error is not None else ""],
                ]
                print(
                    f"{state.name}: {', '.join(filter(None, facts))}.",
                    *dict.fromkeys(filter(None, [state.reason, *state.warnings])),
                    flush=True,
                )
            try:
                tracker = tracker or self._tracker(state)
                if not tracker.is_complete:
                    with _closed_if_stopped(tracker):
                        tracker.mirror(self.folder)
                state.mlflow_run = tracker.id
            except TrackingError as failure:
                state.mlflow_run = ""
                complain(
                    f"{failure} The results are safe in {self.folder.path}, and the same command "
                    "uploads them."
                )
            self.folder.save_state(state)
        return Point.of(self.folder).merit(VALIDATION)

    def _state(self, swept: dict[str, str], number: int) -> RunState:
        mark = fingerprint(self.config)
        if self.folder.exists and (state := self.folder.state()).fingerprint == mark:
            return state
        if self.folder.results:
            raise InputError(
                f"{self.folder.path} holds the results of other settings or data; choose another folder."
            )
        parameters = {key: str(value) for key, value in flatten(self.config).items()} | swept
        return RunState(
            uuid.uuid4().hex,
            mark,
            _point_name(swept, number) if swept else _title(self.config),
            swept,
            parameters,
        )

    def _tracker(self, state: RunState) -> Tracker:
        tags = {KIND: "point", PARENT: self.parent} if self.parent else {KIND: "run"}
        return Tracker(self.store, str(self.config["name"]), state.key, state.name, tags)

    def _record(self, state: RunState) -> None:
        self.folder.save_state(state)
        write_text(self.folder.path / "config.yaml", stored_config(self.config))

    def _work(self, state: RunState) -> Tracker | None:
        """Returns the MLflow run, if the store could be reached."""
        from laden.runs._experiment import Experiment  # slow, and not needed for a run that has ended

        tracker, state.status = None, "running"
        try:
            experiment = Experiment(self.config, [*state.swept])
            if not self.parent:
                print(*experiment.understood, sep="\n", flush=True)
            if self.folder.checkpoint.exists():
                print(f"Resuming from {self.folder.checkpoint}.", flush=True)
            state.parameters = experiment.parameters(state.parameters, state.swept)
            if not self.parent:  # a store that is unusable from the start is an error; a sweep has checked
                self.store.experiment(self.store.client(), str(self.config["name"]))
            self._record(state)
            with suppress(TrackingError):
                tracker = self._tracker(state)
                tracker.set_status("RUNNING")
                tracker.log_parameters(state.parameters)
            experiment.run(self.folder, state, tracker)
        except BaseException as error:
            if not (self.parent and isinstance(error, Exception)):
                with suppress(TrackingError):
                    if tracker:
                        tracker.set_status("FAILED" if isinstance(error, Exception) else "KILLED")
                raise
            state.status = next((word for kind, word in _ENDINGS if isinstance(error, kind)), "error")
            state.reason = explain(error)
        self._record(state)
        return tracker
