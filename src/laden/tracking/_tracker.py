"""One MLflow run, as the mirror of a run's or a sweep's folder."""

import math
import tempfile
import time
from collections.abc import Iterable, Mapping
from pathlib import Path

from laden.records._run import ENDED, RunFolder
from laden.tracking._provenance import provenance
from laden.tracking._store import Store
from laden.tracking.pyfunc import describe

KEY = "laden.key"
KIND = "laden.kind"
PARENT = "mlflow.parentRunId"


class Tracker:
    """Finds the run by its `key`, or creates it, so that a repeated command never makes a duplicate.

    Every method may raise `TrackingError`, and may then be called again.
    """

    def __init__(self, store: Store, experiment: str, key: str, name: str, tags: Mapping[str, str]) -> None:
        self._store, self._client = store, store.client()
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
            closed = run.info.status in ("FINISHED", "FAILED")
            self.is_complete = closed and run.data.tags.get("laden.status") in ENDED
            self._parameters = set(run.data.params)
            names = () if self.is_complete else run.data.metrics
            self._sent = {(m.key, m.step) for n in names for m in self._client.get_metric_history(self.id, n)}

    def set_status(self, status: str) -> None:
        with self._store.explained():
            if status == "RUNNING":
                self._client.update_run(self.id, status)
            else:
                self._client.set_terminated(self.id, status)

    def log_parameters(self, parameters: Mapping[str, str]) -> None:
        from mlflow.entities import Param

        new = [Param(key, value[:6000]) for key, value in parameters.items() if key not in self._parameters]
        if new:
            with self._store.explained():
                self._client.log_batch(self.id, params=new)
        self._parameters.update(parameters)

    def log_metrics(self, entries: Iterable[tuple[str, int, float]]) -> None:
        """Send in one batch each (name, step, value) that the run does not have yet."""
        from mlflow.entities import Metric

        new = {(name, step): value for name, step, value in entries if (name, step) not in self._sent}
        now = int(1000 * time.time())
        metrics = [
            Metric(name, value, now, step) for (name, step), value in new.items() if math.isfinite(value)
        ]
        with self._store.explained():
            self._client.log_batch(self.id, metrics=metrics)
        self._sent.update(new)

    def finish(self, paths: Iterable[Path], status: str, note: str) -> None:
        """Upload files and folders, and only then close the run."""
        from mlflow.entities import RunTag

        with self._store.explained():
            for path in paths:
                if path.is_dir():
                    self._client.log_artifacts(self.id, str(path), path.name)
                elif path.exists():
                    self._client.log_artifact(self.id, str(path))
            tags = {"laden.status": status, "laden.reason": note[:5000]}
            self._client.log_batch(self.id, tags=[RunTag(*tag) for tag in tags.items()])
        self.set_status("FINISHED" if status == "finished" else "FAILED")

    def mirror(self, folder: RunFolder) -> None:
        """Bring the MLflow run up to a folder whose run has ended."""
        state = folder.state()
        self.log_parameters(state.parameters)
        curves = {name[6:]: array for name, array in folder.arrays().items() if name.startswith("curve/")}
        entries = [
            (name, int(step), float(value)) for name, array in curves.items() for step, value in array.T
        ]
        last = max((step for _, step, _ in entries), default=0)
        final = folder.numbers() | folder.numbers("timings")
        self.log_metrics([*entries, *((name, last, value) for name, value in final.items())])
        if (folder.path / "model").is_dir():
            with tempfile.TemporaryDirectory() as scratch, self._store.explained():
                self._client.log_artifact(self.id, str(describe(self.id, Path(scratch))), "model")
        self.finish(folder.results, state.status, state.reason)

    def close_children(self) -> None:
        """Mark as killed the children that a dead worker left running."""
        query = f"tags.`{PARENT}` = '{self.id}' and attributes.status = 'RUNNING'"
        with self._store.explained():
            for run in self._client.search_runs([self._experiment], query):
                self._client.set_terminated(run.info.run_id, "KILLED")
