"""One MLflow run, as the mirror of a run's or a sweep's folder."""

import json
import math
import re
import tempfile
import time
import zlib
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from laden._atomic import remove_drafts
from laden._console import complain
from laden.records._run import ENDED, RESULTS, RunFolder
from laden.tracking._descriptions import describe_run
from laden.tracking._model_files import model_files
from laden.tracking._provenance import provenance
from laden.tracking._store import Store, every_page

KEY = "laden.key"
KIND = "laden.kind"
PARENT = "mlflow.parentRunId"
DESCRIPTION = "mlflow.note.content"
LOGARITHMS = {
    "propagation/relative_l2": "log10/test_error",
    "validation/error": "log10/validation_error",
    "verdict/error": "log10/expected_error",
}
"""Metrics that are also logged as logarithms, for the dashboard's charts."""
GLANCES = {
    "propagation/relative_l2": "test error",
    "validation/error": "validation error",
    "verdict/error": "expected error",
}
"""And as tags, because the dashboard prints every digit of a metric."""
BEST = "laden.best"


def at_a_glance(metrics: Mapping[str, float]) -> dict[str, str]:
    return {tag: f"{metrics[name]:.1e}" for name, tag in GLANCES.items() if name in metrics}


def allowed_name(name: str) -> str:
    """MLflow takes only names that could be paths.

    A changed name gets a checksum, so that no two become one.
    """
    parts = re.sub(r"[^\w./ -]", "_", name).split("/")
    plain = "/".join(part if part.strip(". ") else "_" for part in parts)[:240].lstrip(".")
    return name if plain == name else f"{plain}_{zlib.crc32(name.encode(errors='replace')):08x}"[:-4]


class Tracker:
    """Finds the run by its `key`, or creates it, so that a repeated command never makes a duplicate.

    Every method may raise `TrackingError`, and may then be called again.
    """

    def __init__(self, store: Store, experiment: str, key: str, name: str, tags: Mapping[str, str]) -> None:
        self._store, self._client = store, store.client(writes=True)
        self._experiment = store.experiment(self._client, experiment)
        with store.explained():
            found = self._client.search_runs([self._experiment], f"tags.`{KEY}` = '{key}'")
            tags = {KEY: key, **provenance(), **tags}
            run = (
                found[0]
                if found
                else self._client.create_run(self._experiment, tags=tags, run_name=name[:250])
            )
            self.id: str = run.info.run_id
            if PARENT in tags and run.data.tags.get(PARENT) != tags[PARENT]:  # its first parent was deleted
                self._client.set_tag(self.id, PARENT, tags[PARENT])
            self._status = run.info.status
            closed = run.info.status in ("FINISHED", "FAILED")
            self.is_complete = closed and run.data.tags.get("laden.status") in ENDED
            self._parameters = set(run.data.params)
            names = () if self.is_complete else run.data.metrics
            self._sent = {(m.key, m.step) for n in names for m in self._client.get_metric_history(self.id, n)}

    def set_status(self, status: str) -> None:
        with self._store.explained():
            if status != "RUNNING":
                self._client.set_terminated(self.id, status)
            elif self._status != status:
                self._client.update_run(self.id, status)
        self._status = status

    def _send(self, kind: str, entries: list[Any]) -> None:
        """In one batch. If MLflow refuses that for what is in it, one by one, without the entry at fault."""
        from mlflow.exceptions import MlflowException

        try:
            if entries:
                self._client.log_batch(self.id, **{kind: entries})
        except MlflowException as error:
            if error.error_code != "INVALID_PARAMETER_VALUE":
                raise
            if len(entries) == 1:
                complain(f"MLflow refuses {entries[0].key!r}, so it is only in the run's folder.")
            for entry in entries if len(entries) > 1 else ():
                self._send(kind, [entry])

    def log_parameters(self, parameters: Mapping[str, str]) -> None:
        from mlflow.entities import Param

        parameters = {allowed_name(key): value[:6000] for key, value in parameters.items()}
        with self._store.explained():
            self._send(
                "params",
                [Param(key, value) for key, value in parameters.items() if key not in self._parameters],
            )
        self._parameters.update(parameters)

    def log_metrics(self, entries: Iterable[tuple[str, int, float]]) -> None:
        """Send in one batch each (name, step, value) that the run does not have yet."""
        from mlflow.entities import Metric

        new = {
            key: value
            for name, step, value in entries
            if (key := (allowed_name(name), step)) not in self._sent
        }
        now = int(1000 * time.time())
        metrics = [
            Metric(name, value, now, step) for (name, step), value in new.items() if math.isfinite(value)
        ]
        with self._store.explained():
            self._send("metrics", metrics)
        self._sent.update(new)

    def finish(self, paths: Iterable[Path], status: str, note: str, tags: Mapping[str, str]) -> None:
        """Upload files and folders, and only then close the run."""
        from mlflow.entities import RunTag

        with self._store.explained():
            for path in paths:
                if path.is_dir():
                    remove_drafts(path)
                    self._client.log_artifacts(self.id, str(path), path.name)
                elif path.exists():
                    self._client.log_artifact(self.id, str(path))
            tags = {"laden.status": status, "laden.reason": note[:5000], **tags}
            self._send("tags", [RunTag(*tag) for tag in tags.items()])
        self.set_status("FINISHED" if status in RESULTS else "FAILED")

    def mirror(self, folder: RunFolder) -> None:
        """Bring the MLflow run up to a folder whose run has ended."""
        state = folder.state()
        self.log_parameters(state.parameters)
        curves = {name[6:]: array for name, array in folder.arrays().items() if name.startswith("curve/")}
        entries = [
            (name, int(step), float(value)) for name, array in curves.items() for step, value in array.T
        ]
        final = folder.numbers() | folder.numbers("timings")
        final |= {name: math.log10(final[key]) for key, name in LOGARITHMS.items() if final.get(key, 0) > 0}
        # A single value at step 0 is drawn as a bar. One that has a curve follows that, unless it ends there.
        for name, value in final.items():
            step, last = curves[name][:, -1] if name in curves else (-1, None)
            entries += [] if value == last else [(name, int(step) + 1, value)]
        self.log_metrics(entries)
        if (folder.path / "model").is_dir():
            with tempfile.TemporaryDirectory() as scratch, self._store.explained():
                for name, text in model_files(self.id).items():
                    Path(scratch, name).write_text(text, "utf-8")
                self._client.log_artifacts(self.id, scratch, "model")
                self._log_dataset(state.parameters)
        tags = {
            DESCRIPTION: describe_run(folder),
            "laden.verdict": state.verdict if state.status == "finished" and state.verdict else state.status,
            **at_a_glance(final),
            "laden.warnings": str(len(state.warnings)),
        }
        self.finish(folder.results, state.status, state.reason, tags)

    def _log_dataset(self, parameters: Mapping[str, str]) -> None:
        from mlflow.entities import Dataset, DatasetInput, InputTag

        path = parameters.get("data.path")
        name = (
            Path(path.strip("[']")).name
            if path
            else f"{parameters.get('equation.name')}, {parameters.get('data.name')}"
        )
        kind, source = (
            ("local", {"uri": path[:5000]})
            if path
            else ("code", {"tags": {"mlflow.source.name": "laden train"}})
        )
        profile = {
            key: value[:200]
            for key, value in parameters.items()
            if key.startswith(("data.", "mesh.", "model.points"))
        }
        dataset = Dataset(
            name[:200],
            parameters.get("data.fingerprint", ""),
            kind,
            json.dumps(source),
            profile=json.dumps(profile),
        )
        self._client.log_inputs(
            self.id, [DatasetInput(dataset, [InputTag("mlflow.data.context", "training")])]
        )

    def link(self, run: str) -> str:
        """The address of another run of this experiment, within the dashboard."""
        return f"#/experiments/{self._experiment}/runs/{run}"

    def mark_best(self, child: str) -> None:
        with self._store.explained():
            if child:
                self._client.set_tag(child, BEST, "★ best")

    def close_children(self) -> None:
        """Mark as killed the children that a dead worker left running."""
        query = f"tags.`{PARENT}` = '{self.id}' and attributes.status = 'RUNNING'"
        with self._store.explained():
            for run in every_page(partial(self._client.search_runs, [self._experiment], query)):
                self._client.set_terminated(run.info.run_id, "KILLED")
