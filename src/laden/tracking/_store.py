"""Reach the tracking store, which is `MLFLOW_TRACKING_URI` or else the SQLite file `outputs/mlflow.db`.

`Store` opens a store safely and turns MLflow's many errors into one. `download` fetches a model from it.
"""

import http.client
import os
import re
import socket
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from filelock import FileLock
from sqlalchemy.engine import make_url

from laden._errors import InputError, LadenError
from laden.tracking._creation import ensure_schema
from laden.tracking._environment import laden_defaults
from laden.tracking._relocation import current_uri, relocate

# The seconds that a server has to answer the first request. A user waits this long to learn that it is down,
# and with much less a distant server would be taken for dead.
_HEALTH_TIMEOUT = 4.0

# The characters of another library's error that a message quotes. Such an error may hold a whole SQL
# statement, which would bury the remedy.
_LONGEST_CAUSE = 200

# The experiments that one search for runs covers. A search lists their ids, so this bounds the size of a
# request. With fewer, a large store would need more requests.
_EXPERIMENTS_PER_SEARCH = 100

# models:/<name>/<version>, where a stage or "latest" may stand for the version, or models:/<name>@<alias>.
_REGISTERED_MODEL_URI = re.compile(r"models:/+(?P<name>[^/@]+)(?:/(?P<version>[^/]+)|@(?P<alias>.+))")
# models:/<id of a logged model>
_LOGGED_MODEL_URI = re.compile(r"models:/+(?P<model_id>m-[0-9a-f]{32})")
# runs:/<run id>/<path among the run's artifacts>
_RUN_URI = re.compile(r"runs:/+(?P<run_id>[^/]+)(?P<path>/.*)?")


class TrackingError(LadenError):
    """The tracking store cannot be used."""


def _short_cause(text: str) -> str:
    """Return the beginning of an error's text, on one line."""
    return " ".join(text.split())[:_LONGEST_CAUSE]


def _require_active(experiment: Any) -> None:
    if experiment.lifecycle_stage != "active":
        raise InputError(
            f"The MLflow experiment {experiment.name!r} is deleted; restore it, or set another name=."
        )


def read_all_pages(search: Callable[..., Any]) -> list[Any]:
    """Return all results of an MLflow search, which takes a `page_token` and gives one page a call."""
    results = []
    token = None
    while True:
        page = search(page_token=token)
        results += page
        token = page.token
        if not token:
            return results


@dataclass(frozen=True)
class Store:
    """An MLflow tracking store, named by its URI. `str` gives the URI without any user name and password."""

    uri: str

    @staticmethod
    def chosen() -> "Store":
        """Return the store that the environment names, or else the default one."""
        return Store.at(os.environ.get("MLFLOW_TRACKING_URI") or "sqlite:///outputs/mlflow.db")

    @staticmethod
    def at(uri: str) -> "Store":
        """Return the store at a URI, with the path of an SQLite file made absolute."""
        store = Store(uri)
        file = store.file
        if file is None:
            return store

        url = make_url(uri).set(database=str(file.resolve()))
        is_bare_path = url.render_as_string() == f"sqlite:///{url.database}"
        if not is_bare_path:
            # If a URI starts with sqlite:///, MLflow makes a folder from its text, with any escapes and
            # options in it. Naming the driver prevents that.
            url = url.set(drivername="sqlite+pysqlite")
        return Store(url.render_as_string())

    def __str__(self) -> str:
        return re.sub(r"://[^/]*@", "://", self.uri)

    @property
    def file(self) -> Path | None:
        """The database of a local SQLite store. It is None for any other store."""
        if not re.match(r"sqlite(\+\w+)?:///", self.uri):
            return None
        database = make_url(self.uri).database
        if not database or database == ":memory:":
            return None
        return Path(database)

    @property
    def is_server(self) -> bool:
        return self.uri.startswith(("http://", "https://"))

    @contextmanager
    def explaining_errors(self) -> Iterator[None]:
        """Run a block of MLflow calls with laden's settings, and turn any failure into a `TrackingError`.

        Every kind of exception is caught, because MLflow lets those of SQLAlchemy, requests and each artifact
        store through. laden's own errors pass unchanged.
        """
        try:
            with laden_defaults():
                yield
        except LadenError:
            raise
        except Exception as error:
            text_without_password = str(error).replace(self.uri, str(self))
            cause = _short_cause(text_without_password)
            raise TrackingError(
                f"The MLflow store {self} cannot be used ({cause}). Check that it is up, or point "
                "MLFLOW_TRACKING_URI at another."
            ) from error

    def check_server(self) -> None:
        """Raise a `TrackingError` if the store is a server that does not answer within a few seconds.

        Any answer will do, even a refusal, since it is MLflow's client that deals with credentials.
        """
        if not self.is_server:
            return
        health_url = f"{str(self).rstrip('/')}/health"
        try:
            urllib.request.urlopen(health_url, timeout=_HEALTH_TIMEOUT).close()
        except (urllib.error.HTTPError, http.client.HTTPException, ValueError):
            # Something has answered, or the address is malformed. MLflow's client will say more.
            pass
        except OSError as error:
            # urllib wraps the socket's error in one of its own.
            cause = getattr(error, "reason", error)
            if isinstance(cause, ConnectionError | TimeoutError | socket.gaierror):
                raise TrackingError(
                    f"The MLflow server {self} does not answer ({cause}). Start it, or unset "
                    "MLFLOW_TRACKING_URI to track in outputs/mlflow.db."
                ) from None

    def _lock(self) -> AbstractContextManager[Any]:
        """Return the lock of a local store, or for any other store a context that does nothing.

        Two processes that create an SQLite schema or an experiment at the same time would crash.
        """
        if self.file is None:
            return nullcontext()
        return FileLock(f"{self.file}.lock")

    def require(self) -> "Store":
        """Return this store, or raise an `InputError` if it is a local one that does not exist.

        Code that only reads calls this first, because `client` would create an empty store.
        """
        if self.file is not None and not self.file.exists():
            raise InputError(
                f"There are no runs in {self.file}; go to the folder where `laden train` ran, or set "
                "MLFLOW_TRACKING_URI."
            )
        return self

    def client(self, writes: bool = False) -> Any:
        """Return an `MlflowClient` of the store. A local store is created if it is missing.

        Args:
            writes: Whether the caller will write. If so, the paths in a store that has moved are mended
                first. A reader leaves them as they are, and finds a run's files through `artifact_uri`.
        """
        self.check_server()
        with self.explaining_errors():
            from mlflow import MlflowClient

            registry_uri = os.environ.get("MLFLOW_REGISTRY_URI") or self.uri
            with self._lock():
                if self.file is not None:
                    ensure_schema(self.file)
                client = MlflowClient(self.uri, registry_uri)
                if self.file is not None and writes:
                    relocate(self.file)
            return client

    def artifact_uri(self, run: Any) -> str:
        """Return the URI at which an MLflow run's artifacts are now, even if the store has moved."""
        if self.file is None:
            return run.info.artifact_uri
        return current_uri(self.file, run.info.artifact_uri)

    @staticmethod
    def experiments(client: Any) -> list[Any]:
        """Return all experiments that have not been deleted."""
        return read_all_pages(client.search_experiments)

    def experiment_id_batches(self, client: Any) -> list[list[str]]:
        """Return the ids of all experiments, in batches that each suit one search for runs."""
        ids = [experiment.experiment_id for experiment in self.experiments(client)]
        starts = range(0, len(ids), _EXPERIMENTS_PER_SEARCH)
        return [ids[start : start + _EXPERIMENTS_PER_SEARCH] for start in starts]

    def experiment(self, client: Any, name: str) -> str:
        """Return the id of the experiment with this name, which is created if it is new.

        Raises:
            InputError: If the experiment has been deleted.
        """
        with self.explaining_errors(), self._lock():
            from mlflow.exceptions import MlflowException

            experiment = client.get_experiment_by_name(name)
            if experiment is None:
                try:
                    return client.create_experiment(name, self._artifact_root())
                except MlflowException:
                    # A job on another machine, which the lock does not hold back, may have been faster.
                    experiment = client.get_experiment_by_name(name)
                    if experiment is None:
                        raise
        _require_active(experiment)
        return experiment.experiment_id

    def refuse_deleted_experiment(self, name: str) -> None:
        """Raise an `InputError` if this experiment has been deleted. Nothing is created."""
        if self.file is not None and not self.file.exists():
            return
        client = self.client()
        with self.explaining_errors():
            experiment = client.get_experiment_by_name(name)
        if experiment is not None:
            _require_active(experiment)

    def _artifact_root(self) -> str | None:
        """Return a place beside a local database for a new experiment's files. None lets MLflow choose."""
        if self.file is None:
            return None
        return (self.file.parent / "artifacts").as_uri()


def _latest_version(client: Any, name: str, stage: str) -> str:
    """Return the highest version of a registered model in a stage, or in any if the stage is "latest"."""
    versions = read_all_pages(partial(client.search_model_versions, f"name = {name!r}"))
    if stage.lower() != "latest":
        versions = [version for version in versions if version.current_stage.lower() == stage.lower()]
    return str(max(int(version.version) for version in versions))


def _resolve_registered_model(client: Any, uri: str) -> str:
    """Return the URI of a logged or a registered model's files. Any other URI is returned as it is.

    MLflow could resolve the name, but would look in its default store, and create that store.
    """
    if logged := _LOGGED_MODEL_URI.fullmatch(uri):
        return client.get_logged_model(logged["model_id"]).artifact_location
    match = _REGISTERED_MODEL_URI.fullmatch(uri)
    if match is None:
        return uri

    name = match["name"]
    if match["alias"]:
        version = client.get_model_version_by_alias(name, match["alias"]).version
    elif match["version"].isdigit():
        version = match["version"]
    else:
        version = _latest_version(client, name, stage=match["version"])
    return client.get_model_version_download_uri(name, version)


def _resolve_in_local_store(client: Any, store: Store, uri: str) -> str:
    """Return where a local store has the files of a `runs:` or `file:` URI now, even if it has moved."""
    if store.file is None:
        return uri
    match = _RUN_URI.fullmatch(uri)
    if match is None:
        return current_uri(store.file, uri)
    run = client.get_run(match["run_id"])
    return store.artifact_uri(run) + (match["path"] or "")


def download(uri: str, folder: Path) -> Path:
    """Download the artifacts behind an MLflow URI into a folder, and return their path.

    The store is the one that this process has set in MLflow, or else `Store.chosen`.

    Raises:
        InputError: If the artifacts cannot be fetched.
    """
    with laden_defaults():
        import mlflow

    store = Store.at(mlflow.get_tracking_uri()) if mlflow.is_tracking_uri_set() else Store.chosen()

    # Any other URI gives the files' place itself, so it needs no store.
    client = None
    if uri.startswith(("runs:", "models:")):
        client = store.require().client()

    try:
        with store.explaining_errors():
            if client is not None:
                uri = _resolve_registered_model(client, uri)
                uri = _resolve_in_local_store(client, store, uri)
            path = mlflow.artifacts.download_artifacts(uri, dst_path=str(folder), tracking_uri=store.uri)
            return Path(path)
    except TrackingError as error:
        cause = _short_cause(str(error.__cause__))
        raise InputError(
            f"Cannot fetch {uri} from {store} ({cause}); check the run's id and the store."
        ) from None
