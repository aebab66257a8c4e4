"""Bring one run to its end: first in its folder, and then in MLflow.

The folder is the record, and MLflow holds a copy. A job may be repeated at any time, and does only what is
still missing: it resumes an interrupted training, and uploads results that the store has not received.
"""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from laden._atomic import remove_drafts, write_text
from laden._console import error_message, print_error
from laden._errors import ConvergenceError, InputError, UnstableMeshError
from laden.records._point import VALIDATION_ERROR, Point
from laden.records._run import ENDED_STATUSES, RESULT_STATUSES, RunFolder, RunState, locked
from laden.runs._config import digest, fingerprint, flatten, stored_config
from laden.runs._user_code import copy_files, hashes_of, user_files
from laden.tracking._provenance import repository_state, repository_tags
from laden.tracking._store import Store, TrackingError
from laden.tracking._tracker import KIND_TAG, PARENT_TAG, Tracker


@dataclass(frozen=True)
class Job:
    """One run, which stands alone or is a point of a sweep.

    Args:
        config: The run's settings, as `normal_form` returns them.
        folder: The folder for its results.
        store: The MLflow store that gets a copy of them.
        parent_run_id: The id of the sweep's MLflow run, or None for a run that stands alone.
    """

    config: dict[str, Any]
    folder: RunFolder
    store: Store
    parent_run_id: str | None = None

    def run(self, name: str, swept_values: dict[str, str]) -> float:
        """Do whatever the run still lacks, and return the error that Optuna's sweeper would minimise.

        That is the validation error, or infinity if the validation does not trust the model.

        Args:
            name: The name that a new run gets.
            swept_values: This point's value of each swept key. It is empty outside a sweep.
        """
        with locked(self.folder.path):
            remove_drafts(self.folder.path)  # half-written files that a killed process has left
            state = self._stored_or_new_state(name, swept_values)
            tracker = None
            if state.status not in ENDED_STATUSES:
                tracker = self._run_experiment(state)
            if self._is_in_sweep:
                self._print_outcome(state)
            state.mlflow_run = self._upload(state, tracker)
            self.folder.save_state(state)
        return Point.of(self.folder).ranking_error(VALIDATION_ERROR)

    @property
    def _is_in_sweep(self) -> bool:
        return bool(self.parent_run_id)

    @property
    def _mlflow_experiment(self) -> str:
        return str(self.config["name"])

    def _stored_or_new_state(self, name: str, swept_values: dict[str, str]) -> RunState:
        """Return the folder's state if it belongs to this config, or a new one if the folder is unused."""
        run_fingerprint = fingerprint(self.config)
        if self.folder.exists:
            stored_state = self.folder.state()
            if stored_state.fingerprint == run_fingerprint:
                return stored_state
        if self.folder.results:
            raise InputError(
                f"{self.folder.path} holds the results of other settings, data or code; choose another "
                "folder."
            )

        settings = {key: str(value) for key, value in flatten(self.config).items()}
        return RunState(
            key=uuid.uuid4().hex,
            fingerprint=run_fingerprint,
            name=name,
            swept=swept_values,
            parameters=settings | swept_values,
        )

    def _run_experiment(self, state: RunState) -> Tracker | None:
        """Train and evaluate, and save the outcome. Return the MLflow run, if the store could be reached.

        In a sweep an error becomes the point's status, so that the other points go on. A run that stands
        alone raises it. An interruption, such as Ctrl-C, is always raised.
        """
        # This imports Lightning, which is slow, and which a run that has ended does not need.
        from laden.runs._experiment import Experiment

        tracker = None
        state.status = "running"
        try:
            if not self._is_in_sweep:
                self.store.refuse_deleted_experiment(self._mlflow_experiment)
            experiment = Experiment(self.config, list(state.swept))
            if not self._is_in_sweep:
                print(*experiment.introduction(), sep="\n", flush=True)
            if self.folder.checkpoint.exists():
                print(f"Resuming from {self.folder.checkpoint}.", flush=True)
            state.parameters = experiment.logged_parameters(state.parameters, state.swept)

            # Looking up the experiment raises an error if the store is unusable. A sweep has done so already.
            if not self._is_in_sweep:
                self.store.experiment(self.store.client(), self._mlflow_experiment)
            self._record_code(state)
            self._save_state_and_config(state)

            # From here on the run does not depend on the store, since its results can be uploaded later.
            with suppress(TrackingError):
                tracker = self._open_tracker(state)
                tracker.set_status("RUNNING")
                tracker.log_parameters(state.parameters)
            experiment.run(self.folder, state, tracker)
        except Exception as error:
            if not self._is_in_sweep:
                _close_if_reachable(tracker, "FAILED")
                raise
            state.status = _status_after(error)
            state.reason = error_message(error)
        except BaseException:
            _close_if_reachable(tracker, "KILLED")
            raise
        self._save_state_and_config(state)
        return tracker

    def _record_code(self, state: RunState) -> None:
        """Copy the user's modules into the run's folder, and note their hash and their repository."""
        files = user_files(self.config)
        copy_files(files, self.folder.path / "code")
        code_folder = next(iter(files.values())).parent if files else Path.cwd()
        facts = repository_state(code_folder, files.values())
        if files:
            facts["code.files"] = ", ".join(files)
            facts["code.hash"] = digest(hashes_of(files))
        state.parameters = facts | state.parameters  # a resumed run keeps what it began with

    def _save_state_and_config(self, state: RunState) -> None:
        self.folder.save_state(state)
        write_text(self.folder.path / "config.yaml", stored_config(self.config))

    def _open_tracker(self, state: RunState) -> Tracker:
        """Return this run's MLflow run, which is created unless the store has one with the state's key."""
        tags = {KIND_TAG: "run"}
        if self.parent_run_id:
            tags = {KIND_TAG: "point", PARENT_TAG: self.parent_run_id}
        tags |= repository_tags(state.parameters)
        return Tracker(self.store, self._mlflow_experiment, state.key, state.name, tags)

    def _print_outcome(self, state: RunState) -> None:
        """Print the one line that a sweep shows for each of its points."""
        facts = [state.status]
        if state.verdict:
            facts.append(state.verdict)
        validation_error = self.folder.numbers().get(VALIDATION_ERROR)
        if validation_error is not None:
            facts.append(f"validation error {validation_error:.1e}")

        # Warnings wait for the sweep's summary, which says each once. A fault is worth knowing at once.
        remarks = [] if state.status in RESULT_STATUSES else [state.reason]
        print(f"{state.name}: {', '.join(facts)}.", *remarks, flush=True)

    def _upload(self, state: RunState, tracker: Tracker | None) -> str:
        """Copy the folder to MLflow and return the MLflow run's id, or "" if the store cannot be used."""
        try:
            if tracker is None:
                tracker = self._open_tracker(state)
            if not tracker.is_complete:
                with _killed_if_interrupted(tracker):
                    tracker.mirror(self.folder)
        except TrackingError as error:
            print_error(
                f"{error} The results are safe in {self.folder.path}, and the same command uploads them."
            )
            return ""
        return tracker.id


def _status_after(error: Exception) -> str:
    """Return the status of a point of a sweep that has raised this error.

    "unstable" and "failed" end the point for good. After "error" the same command tries it again.
    """
    if isinstance(error, UnstableMeshError):
        return "unstable"
    if isinstance(error, ConvergenceError):
        return "failed"
    return "error"


def _close_if_reachable(tracker: Tracker | None, mlflow_status: str) -> None:
    """Close the MLflow run, if there is one. A fault of the store must not hide why the run has stopped."""
    if tracker is None:
        return
    with suppress(TrackingError):
        tracker.set_status(mlflow_status)


@contextmanager
def _killed_if_interrupted(tracker: Tracker) -> Iterator[None]:
    """Mark the MLflow run as killed if the process is told to stop, so that it is not shown as running."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        _close_if_reachable(tracker, "KILLED")
        raise
