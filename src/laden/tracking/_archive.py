"""Fetch the records of ended runs and sweeps from the tracking store."""

import re
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from laden._errors import InputError
from laden.records._names import file_name
from laden.tracking._store import Store, every_page
from laden.tracking._tracker import KIND, PARENT

_RECORDS = {"run.json", "metrics.json", "arrays.npz", "sweep.json", "findings"}


class Archive:
    """Each record lands in a folder of its own within `scratch`. The store is opened on first use."""

    def __init__(self, scratch: Path) -> None:
        self._scratch, self._store = scratch, Store.chosen()

    @cached_property
    def _client(self) -> Any:
        return self._store.require().client()

    def _search(self, kind: str) -> list[Any]:
        with self._store.explained():
            ids = [experiment.experiment_id for experiment in self._store.experiments(self._client)]
            parts = (
                partial(self._client.search_runs, ids[i : i + 100], f"tags.`{KIND}` = '{kind}'")
                for i in range(0, len(ids), 100)
            )
            return [run for part in parts for run in every_page(part)]

    def _ended(self, kind: str) -> list[Any]:
        """In all experiments, oldest first. The points of a deleted sweep count as runs of their own."""
        runs = self._search(kind)
        if kind == "run":
            sweeps = {run.info.run_id for run in self._search("sweep")}
            runs += [run for run in self._search("point") if run.data.tags.get(PARENT) not in sweeps]
        return sorted(
            (run for run in runs if "laden.status" in run.data.tags),
            key=lambda run: (run.info.start_time, run.info.run_id),
        )

    def _fetch(self, run: Any) -> Path:
        folder = self._scratch / f"{file_name(run.info.run_name)}_{run.info.run_id[:8]}"
        folder.mkdir(exist_ok=True)
        with self._store.explained():
            from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

            files = get_artifact_repository(self._store.files_of(run), self._store.uri)
            for name in _RECORDS & {item.path for item in files.list_artifacts()}:
                files.download_artifacts(name, str(folder))
        return folder

    def everything(self, kind: str) -> list[Path]:
        return list(map(self._fetch, self._ended(kind)))

    def sweep(self, name: str) -> Path:
        """The latest sweep of this name."""
        sweeps = {key: run for run in self._ended("sweep") for key in (run.info.run_name, run.info.run_id)}
        if name not in sweeps:
            known = ", ".join(sorted({run.info.run_name for run in sweeps.values()}))
            remedy = f"use one of {known}" if known else "run one to its end first"
            raise InputError(f"No sweep named {name!r} has ended; {remedy}.")
        return self._fetch(sweeps[name])

    def run(self, name: str) -> Path:
        if not (found := re.fullmatch(r"(?:runs:/)?([0-9a-f]{32})(?:/model)?", name)):
            raise InputError(f"{name} is neither a run's folder nor an MLflow run id; check run=.")
        with self._store.explained():
            return self._fetch(self._client.get_run(found[1]))
