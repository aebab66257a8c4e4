"""Reach the tracking store: `MLFLOW_TRACKING_URI`, or else `outputs/mlflow.db`."""

import os
import re
import socket
import urllib.error
import urllib.request
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock

from laden._errors import InputError, LadenError

_SQLITE = "sqlite:///"
_PATIENCE = 4.0
"""Seconds that a server has to answer the first request."""


class TrackingError(LadenError):
    """The tracking store cannot be used."""


@dataclass(frozen=True)
class Store:
    uri: str

    @staticmethod
    def chosen() -> "Store":
        uri = os.environ.get("MLFLOW_TRACKING_URI") or f"{_SQLITE}outputs/mlflow.db"
        if uri.startswith(_SQLITE) and "?" not in uri:
            uri = _SQLITE + str(Path(uri.removeprefix(_SQLITE)).resolve()).replace("?", "%3F")
        return Store(uri)

    def __str__(self) -> str:
        return re.sub(r"://[^/]*@", "://", self.uri)  # without a password

    @property
    def file(self) -> Path | None:
        path = self.uri.removeprefix(_SQLITE).split("?")[0].replace("%3F", "?")
        return Path(path) if self.uri.startswith(_SQLITE) else None

    @property
    def is_server(self) -> bool:
        return self.uri.startswith(("http://", "https://"))

    @contextmanager
    def explained(self) -> Iterator[None]:
        """MLflow lets the errors of SQLAlchemy, requests and each artifact store through."""
        try:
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
        except urllib.error.HTTPError:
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

    def client(self) -> Any:
        with self.explained():
            self.knock()
            from mlflow import MlflowClient

            with self._lock():
                return MlflowClient(self.uri)

    def experiment(self, client: Any, name: str) -> str:
        """The experiment's id. It is created if it is new."""
        from mlflow.exceptions import MlflowException

        with self.explained(), self._lock():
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


def download(uri: str, folder: Path) -> Path:
    """Fetch the artifacts behind an MLflow URI, from the store that this process has set, if any."""
    import mlflow

    store = Store(mlflow.get_tracking_uri()) if mlflow.is_tracking_uri_set() else Store.chosen()
    if uri.startswith(("runs:", "models:")):
        store.require().client()
    try:
        with store.explained():
            return Path(
                mlflow.artifacts.download_artifacts(uri, dst_path=str(folder), tracking_uri=store.uri)
            )
    except TrackingError as error:
        cause = " ".join(str(error.__cause__).split())[:200]
        raise InputError(
            f"Cannot fetch {uri} from {store} ({cause}); check the run's id and the store."
        ) from None
