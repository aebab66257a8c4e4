"""MLflow's settings, which it reads from the environment. A user's own values always win."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from laden._console import quiet

_QUIET = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}
_IMPATIENT = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1", "MLFLOW_HTTP_REQUEST_TIMEOUT": "20"}
"""MLflow's own defaults keep retrying a dead server for minutes."""
SERVER = _QUIET | {
    "MLFLOW_LOGGING_LEVEL": "ERROR",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    "MLFLOW_ENABLE_AI_GATEWAY": "false",
}


@contextmanager
def laden_defaults() -> Iterator[None]:
    """Only while laden itself talks to MLflow, so that the rest of a user's process keeps its settings."""
    added = {name: value for name, value in (_QUIET | _IMPATIENT).items() if name not in os.environ}
    os.environ.update(added)
    try:
        import mlflow  # noqa: F401  (its import sets its logger's level, so that comes first)

        with quiet("mlflow") if "MLFLOW_LOGGING_LEVEL" not in os.environ else nullcontext():
            yield
    finally:
        for name in added:
            os.environ.pop(name, None)
