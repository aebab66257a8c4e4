"""Reach the tracking store: `MLFLOW_TRACKING_URI`, or else `outputs/mlflow.db`."""

import http.client
import os
import re
import socket
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock
from sqlalchemy.engine import make_url

from laden._errors import InputError, LadenError
from laden.tracking._creation import ensure_schema
from laden.tracking._environment import laden_defaults
from laden.tracking._relocation import located, relocate

_PATIENCE = 4.0
"""Seconds that a server has to answer the first request."""


class TrackingError(LadenError):
    """The tracking store cannot be used."""


def every_page(search: Callable[..., Any]) -> list[Any]:
    found, token = [], None
    while True:
        found += (page := search(page_token=token))
        if not (token := page.token):
            return found


@dataclass(frozen=True)
class Store:
    uri: str

    @staticmethod
    def chosen() -> "Store":
        return Store.at(os.environ.get("MLFLOW_TRACKING_URI") or "sqlite:///outputs/mlflow.db")

    @staticmethod
    def at(uri: str) -> "Store":
        """With the path of an SQLite file made absolute."""
        if not (file := Store(uri).file):
            return Store(uri)
        url = make_url(uri).set(database=str(file.resolve()))
        plain = url.render_as_string() == f"sqlite:///{url.database}"
        # MLflow makes the folder of a URI that starts with sqlite:/// from its text, escapes and options
        # included.
        return Store(url.set(drivername=url.drivername if plain else "sqlite+pysqlite").render_as_string())

    def __str__(self) -> str:
        return re.sub(r"://[^/]*@", "://", self.uri)  # without a password

    @property
    def file(self) -> Path | None:
        name = make_url(self.uri).database if re.match(r"sqlite(\+\w+)?:///", self.uri) else None
        return Path(name) if name and name != ":memory:" else None

    @property
    def is_server(self) -> bool:
        return self.uri.startswith(("http://", "https://"))

    @contextmanager
    def explained(self) -> Iterator[None]:
        """MLflow lets the errors of SQLAlchemy, requests and each artifact store through."""
        try:
            with laden_defaults():
                yield
        except LadenError:
            raise
        except Exception as error:
            cause = " ".join(str(error).replace(self.uri, str(self)).split())[:200]
            raise TrackingError(
                f"The MLflow store {self} cannot be used ({cause}). Check that it is up, or point "
                "MLFLOW_TRACKING_URI at another."
            ) from error

    def knock(self) -> None:
        """See quickly that a server is there. Any answer will do: MLflow's client deals with credentials."""
        if not self.is_server:
            return
        try:
            urllib.request.urlopen(f"{str(self).rstrip('/')}/health", timeout=_PATIENCE).close()
        except (urllib.error.HTTPError, http.client.HTTPException, ValueError):  # the client will say more
            pass
        except OSError as error:
            cause = getattr(error, "reason", error)
            if isinstance(cause, ConnectionError | TimeoutError | socket.gaierror):
                raise TrackingError(
                    f"The MLflow server {self} does not answer ({cause}). Start it, or unset "
                    "MLFLOW_TRACKING_URI to track in outputs/mlflow.db."
                ) from None

    def _lock(self) -> AbstractContextManager[Any]:
        """Two processes that create an SQLite schema or an experiment at once would crash."""
        return FileLock(f"{self.file}.lock") if self.file else nullcontext()

    def require(self) -> "Store":
        if self.file and not self.file.exists():
            raise InputError(
                f"There are no runs in {self.file}; go to the folder where `laden train` ran, or set "
                "MLFLOW_TRACKING_URI."
            )
        return self

    def client(self, writes: bool = False) -> Any:
        """One that `writes` first mends the paths of a store that has moved. A reader asks `files_of`."""
        self.knock()
        with self.explained():
            from mlflow import MlflowClient

            with self._lock():
                if self.file:
                    ensure_schema(self.file)
                client = MlflowClient(self.uri, os.environ.get("MLFLOW_REGISTRY_URI") or self.uri)
                if self.file and writes:
                    relocate(self.file)
            return client

    def files_of(self, run: Any) -> str:
        """The URI of a run's artifacts."""
        return located(self.file, run.info.artifact_uri) if self.file else run.info.artifact_uri

    @staticmethod
    def experiments(client: Any) -> list[Any]:
        return every_page(client.search_experiments)

    def experiment(self, client: Any, name: str) -> str:
        """The experiment's id. It is created if it is new."""
        with self.explained(), self._lock():
            from mlflow.exceptions import MlflowException

            if (found := client.get_experiment_by_name(name)) is None:
                artifacts = (self.file.parent / "artifacts").as_uri() if self.file else None
                try:
                    return client.create_experiment(name, artifacts)
                except MlflowException:  # a job on another machine may have been faster
                    if (found := client.get_experiment_by_name(name)) is None:
                        raise
        if found.lifecycle_stage != "active":
            raise InputError(f"The MLflow experiment {name!r} is deleted; restore it, or set another name=.")
        return found.experiment_id


def _registered(client: Any, name: str, version: str | None, alias: str | None) -> str:
    """Where a registered model's files are. MLflow itself would look in its default store, and create it."""
    if alias:
        version = client.get_model_version_by_alias(name, alias).version
    elif not str(version).isdigit():
        versions = every_page(lambda **page: client.search_model_versions(f"name = {name!r}", **page))
        version = str(
            max(
                int(found.version)
                for found in versions
                if str(version).lower() in ("latest", found.current_stage.lower())
            )
        )
    return client.get_model_version_download_uri(name, version)


def download(uri: str, folder: Path) -> Path:
    """Fetch the artifacts behind an MLflow URI, from the store that this process has set, if any."""
    with laden_defaults():
        import mlflow

    store = Store.at(mlflow.get_tracking_uri()) if mlflow.is_tracking_uri_set() else Store.chosen()
    client = store.require().client() if uri.startswith(("runs:", "models:")) else None
    try:
        with store.explained():
            if client and (named := re.fullmatch(r"models:/+([^/@]+)(?:/([^/]+)|@(.+))", uri)):
                uri = _registered(client, *named.groups())
            if client and store.file:
                named = re.fullmatch(r"runs:/+([^/]+)(/.*)?", uri)
                uri = (
                    store.files_of(client.get_run(named[1])) + (named[2] or "")
                    if named
                    else located(store.file, uri)
                )
            return Path(
                mlflow.artifacts.download_artifacts(uri, dst_path=str(folder), tracking_uri=store.uri)
            )
    except TrackingError as error:
        cause = " ".join(str(error.__cause__).split())[:200]
        raise InputError(
            f"Cannot fetch {uri} from {store} ({cause}); check the run's id and the store."
        ) from None
