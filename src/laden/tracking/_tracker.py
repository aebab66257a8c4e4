"""One MLflow run, kept as the copy of a run's or a sweep's folder.

A command may be interrupted and repeated. So the MLflow run is found again by a key that the folder holds,
and it is sent only the parameters and metrics that it lacks.

A run has two statuses. laden's own, such as "finished" or "unstable", is a tag. `records/_run.py` explains
its values. MLflow's is in capitals: "RUNNING", "FINISHED", "FAILED" or "KILLED".
"""

import math
import re
import tempfile
import time
import zlib
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from laden._atomic import remove_drafts
from laden._console import print_error
from laden.records._baselines import methods_in
from laden.records._run import ENDED_STATUSES, RESULT_STATUSES, RunFolder, RunState
from laden.tracking._dataset import training_dataset
from laden.tracking._descriptions import describe_run
from laden.tracking._logged_model import ensure_logged_model
from laden.tracking._model_files import write_mlflow_model
from laden.tracking._provenance import provenance_tags
from laden.tracking._store import Store, read_all_pages

# The tag with the key of the folder that an MLflow run copies.
_KEY_TAG = "laden.key"
# The tag that says what an MLflow run is: a single "run", a "sweep", or a "point" of a sweep.
KIND_TAG = "laden.kind"
# The tag with laden's status of a run that has ended.
STATUS_TAG = "laden.status"
# The tag that names a sweep's best setting, and that marks that setting's median run.
BEST_TAG = "laden.best"
# MLflow's own tags for the id of a run's parent, and for a run's description.
PARENT_TAG = "mlflow.parentRunId"
DESCRIPTION_TAG = "mlflow.note.content"

# For each main error, the metric that holds its logarithm. These are logged too, because the dashboard's
# charts of final values have only linear axes.
LOGARITHM_METRICS = {
    "propagation/relative_l2": "log10/test_error",
    "validation/error": "log10/validation_error",
    "verdict/error": "log10/expected_error",
}
# The logarithm of each method's test error is named by this and the method.
BASELINE_PREFIX = "log10/test_error_of/"
# For each main error, the tag that shows it with two digits. The dashboard prints every digit of a metric.
ERROR_TAGS = {
    "propagation/relative_l2": "test error",
    "validation/error": "validation error",
    "verdict/error": "expected error",
}

# MLflow takes 250 characters for the name of a metric or parameter. This leaves room for a checksum.
_LONGEST_NAME = 240
# The hexadecimal digits of that checksum. They need only tell apart the few names that become alike.
_CHECKSUM_LENGTH = 4
# The characters that are kept of a run's name, for which MLflow's database has a column of 250.
_LONGEST_RUN_NAME = 250
# MLflow's limit for the value of a parameter.
_LONGEST_PARAMETER = 6000
# The characters that are kept of the reason for a status. It is a tag, for which MLflow takes 8,000.
_LONGEST_REASON = 5000


class MetricEntry(NamedTuple):
    """The value of a metric at one step of training."""

    name: str
    step: int
    value: float


def error_tags(metrics: Mapping[str, float]) -> dict[str, str]:
    """Return the text of each of `ERROR_TAGS` whose error is among these metrics."""
    return {tag: f"{metrics[name]:.1e}" for name, tag in ERROR_TAGS.items() if name in metrics}


def _allowed_name(name: str) -> str:
    """Return a name that MLflow accepts for a metric or parameter, which must be fit for a relative path.

    A name that has to be changed gets a checksum of the original, so that different names stay different.
    """
    segments = re.sub(r"[^\w./ -]", "_", name).split("/")
    # Segments such as "" and ".." would make the path ambiguous.
    segments = [segment if segment.strip(". ") else "_" for segment in segments]
    safe_name = "/".join(segments)[:_LONGEST_NAME].lstrip(".")
    if safe_name == name:
        return name
    checksum = f"{zlib.crc32(name.encode(errors='replace')):08x}"
    return f"{safe_name}_{checksum[:_CHECKSUM_LENGTH]}"


def _final_metrics(folder: RunFolder) -> dict[str, float]:
    """Return a run's metrics and timings, with the logarithms of its main errors where they are positive."""
    metrics = folder.numbers() | folder.numbers("timings")
    baselines = {
        f"baselines/{name}/relative_l2": f"{BASELINE_PREFIX}{name}" for name in methods_in([metrics])
    }
    for name, logarithm_name in (LOGARITHM_METRICS | baselines).items():
        if metrics.get(name, 0) > 0:
            metrics[logarithm_name] = math.log10(metrics[name])
    return metrics


def _metric_entries(folder: RunFolder, final_metrics: Mapping[str, float]) -> list[MetricEntry]:
    """Return an entry for each step of a run's training curves, and for each of its final metrics."""
    # Each curve has shape (2, steps), with a row of steps and a row of values.
    curves = {
        name.removeprefix("curve/"): array
        for name, array in folder.arrays().items()
        if name.startswith("curve/")
    }
    entries = []
    for name, curve in curves.items():
        entries += [MetricEntry(name, int(step), float(value)) for step, value in curve.T]

    for name, value in final_metrics.items():
        if name not in curves:
            # The dashboard draws a single value at step 0 as a bar.
            entries.append(MetricEntry(name, 0, value))
            continue
        # MLflow shows a metric's last value, so the final one follows the curve, unless the curve ends in it.
        last_step, last_value = curves[name][:, -1]
        if value != last_value:
            entries.append(MetricEntry(name, int(last_step) + 1, value))
    return entries


def _verdict_or_status(state: RunState) -> str:
    """Return "trusted" or "not trusted" for a finished run that has been judged, and otherwise its status."""
    if state.status == "finished" and state.verdict:
        return state.verdict
    return state.status


class Tracker:
    """Writes to one MLflow run. It finds the run by its key or creates it, so there is never a duplicate.

    Every method may raise `TrackingError`, and may then be called again.

    Args:
        store: The tracking store.
        experiment: The name of the run's experiment, which is created if it is new.
        key: The unique key of the run's or the sweep's folder.
        name: The name that a new run gets.
        tags: The tags that a new run gets, besides its key and its provenance.

    Attributes:
        id: The MLflow run's id.
        is_complete: Whether `finish` had already closed the run, with a status that another try would not
            change. It then has all its results.
    """

    def __init__(self, store: Store, experiment: str, key: str, name: str, tags: Mapping[str, str]) -> None:
        self._store = store
        self._model_id: str | None = None  # of the run's logged model, once it has one
        self._client = store.client(writes=True)
        self._experiment_id = store.experiment(self._client, experiment)
        with store.explaining_errors():
            run = self._find_or_create_run(key, name, tags)
            self.id: str = run.info.run_id
            if PARENT_TAG in tags and run.data.tags.get(PARENT_TAG) != tags[PARENT_TAG]:
                # The run's first parent was deleted, and the sweep has made a new one.
                self._client.set_tag(self.id, PARENT_TAG, tags[PARENT_TAG])

            self._mlflow_status = run.info.status
            # A run that is "KILLED" was interrupted, so it may lack results.
            was_concluded = run.info.status in ("FINISHED", "FAILED")
            self.is_complete = was_concluded and run.data.tags.get(STATUS_TAG) in ENDED_STATUSES

            self._sent_parameters = set(run.data.params)
            self._sent_metric_steps: set[tuple[str, int]] = set()
            # Reading the histories takes a request for each metric, which a complete run can do without.
            if not self.is_complete:
                for metric_name in run.data.metrics:
                    history = self._client.get_metric_history(self.id, metric_name)
                    self._sent_metric_steps.update((metric.key, metric.step) for metric in history)

    def _find_or_create_run(self, key: str, name: str, tags: Mapping[str, str]) -> Any:
        runs = self._client.search_runs([self._experiment_id], f"tags.`{_KEY_TAG}` = '{key}'")
        all_tags = {_KEY_TAG: key, **provenance_tags(), **tags}
        if runs:
            return runs[0]
        return self._client.create_run(self._experiment_id, tags=all_tags, run_name=name[:_LONGEST_RUN_NAME])

    def set_status(self, status: str) -> None:
        """Set MLflow's status of the run. Any status but "RUNNING" closes the run."""
        with self._store.explaining_errors():
            if status != "RUNNING":
                self._client.set_terminated(self.id, status)
            elif self._mlflow_status != status:
                self._client.update_run(self.id, status)
        self._mlflow_status = status

    def _send_batch(self, kind: str, entities: list[Any]) -> None:
        """Send MLflow's entities of one kind in one batch. The kind is "params", "metrics" or "tags".

        If MLflow refuses the batch for what is in it, the entities are sent one by one. Only those at fault
        are then lost, and the user is told of each.
        """
        from mlflow.exceptions import MlflowException

        if not entities:
            return
        try:
            self._client.log_batch(self.id, **{kind: entities})
        except MlflowException as error:
            if error.error_code != "INVALID_PARAMETER_VALUE":
                raise
            if len(entities) == 1:
                print_error(f"MLflow refuses {entities[0].key!r}, so it is only in the run's folder.")
                return
            for entity in entities:
                self._send_batch(kind, [entity])

    def log_parameters(self, parameters: Mapping[str, str]) -> None:
        """Send the parameters that the run does not have yet. MLflow does not let a parameter change."""
        from mlflow.entities import Param

        values = {_allowed_name(name): value[:_LONGEST_PARAMETER] for name, value in parameters.items()}
        with self._store.explaining_errors():
            unsent = [
                Param(name, value) for name, value in values.items() if name not in self._sent_parameters
            ]
            self._send_batch("params", unsent)
        self._sent_parameters.update(values)

    def log_metrics(self, entries: Iterable[tuple[str, int, float]]) -> None:
        """Send in one batch each finite (name, step, value) whose name and step the run does not have yet."""
        from mlflow.entities import Metric

        unsent_values = {}
        for name, step, value in entries:
            metric_step = (_allowed_name(name), step)
            if metric_step not in self._sent_metric_steps:
                unsent_values[metric_step] = value

        timestamp_ms = int(1000 * time.time())
        # The main errors belong to the model too, so that `search_logged_models` can rank by them.
        metrics = [
            Metric(name, value, timestamp_ms, step, model_id=self._model_id if name in ERROR_TAGS else None)
            for (name, step), value in unsent_values.items()
            if math.isfinite(value)
        ]
        with self._store.explaining_errors():
            self._send_batch("metrics", metrics)
        self._sent_metric_steps.update(unsent_values)

    def finish(self, paths: Iterable[Path], status: str, note: str, tags: Mapping[str, str]) -> None:
        """Upload the results, and only then close the run, so that a closed run is never incomplete.

        Args:
            paths: The files and folders to upload. Any that does not exist is skipped.
            status: laden's status of the run. MLflow's becomes "FINISHED" if it is among `RESULT_STATUSES`,
                and "FAILED" otherwise.
            note: The reason for that status, which becomes the tag "laden.reason".
            tags: Further tags to set.
        """
        from mlflow.entities import RunTag

        with self._store.explaining_errors():
            for path in paths:
                if path.is_dir():
                    remove_drafts(path)  # half-written files that a killed process has left
                    self._client.log_artifacts(self.id, str(path), path.name)
                elif path.exists():
                    self._client.log_artifact(self.id, str(path))
            all_tags = {STATUS_TAG: status, "laden.reason": note[:_LONGEST_REASON], **tags}
            self._send_batch("tags", [RunTag(name, value) for name, value in all_tags.items()])
        self.set_status("FINISHED" if status in RESULT_STATUSES else "FAILED")

    def mirror(self, folder: RunFolder) -> None:
        """Send all that the MLflow run still lacks from the folder of a run that has ended, and close it."""
        state = folder.state()
        self.log_parameters(state.parameters)
        final_metrics = _final_metrics(folder)
        if (folder.path / "model").is_dir():
            self._log_model_and_dataset(folder, state.parameters)
        self.log_metrics(_metric_entries(folder, final_metrics))

        tags = {
            DESCRIPTION_TAG: describe_run(folder),
            "laden.verdict": _verdict_or_status(state),
            **error_tags(final_metrics),
            "laden.warnings": str(len(state.warnings)),
        }
        self.finish(folder.results, state.status, state.reason, tags)

    def _log_model_and_dataset(self, folder: RunFolder, parameters: Mapping[str, str]) -> None:
        """Upload the run's model as MLflow loads it, and name the model's training data."""
        with tempfile.TemporaryDirectory() as scratch, self._store.explaining_errors():
            model = Path(scratch, "model")
            remove_drafts(folder.path / "model")
            write_mlflow_model(self.id, folder.path, model)
            self._client.log_artifacts(self.id, str(model), "model")
            self._model_id = ensure_logged_model(self._client, self._experiment_id, self.id, model)
            self._log_dataset(training_dataset(parameters))

    def _log_dataset(self, dataset: Any) -> None:
        from mlflow.exceptions import MlflowException

        try:
            self._client.log_inputs(self.id, [dataset])
        except MlflowException:
            # MLflow looks for the dataset and then adds it, which fails if a parallel job has added it in
            # between. A second call finds that one. Any other failure recurs.
            self._client.log_inputs(self.id, [dataset])

    def link(self, run_id: str) -> str:
        """Return the address, within the dashboard, of another run of this experiment."""
        return f"#/experiments/{self._experiment_id}/runs/{run_id}"

    def mark_best(self, child_id: str) -> None:
        """Tag the child run with this id as the best of its sweep. An empty id marks none."""
        with self._store.explaining_errors():
            if child_id:
                self._client.set_tag(child_id, BEST_TAG, "★ best")

    def close_children(self) -> None:
        """Mark as killed the child runs that a dead worker has left running."""
        query = f"tags.`{PARENT_TAG}` = '{self.id}' and attributes.status = 'RUNNING'"
        with self._store.explaining_errors():
            children = read_all_pages(partial(self._client.search_runs, [self._experiment_id], query))
            for child in children:
                self._client.set_terminated(child.info.run_id, "KILLED")
