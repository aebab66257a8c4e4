"""Create a local store all at once. MLflow's own migrations, if they are interrupted, break it for good."""

import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

_IN_USE = ("runs", "experiments", "registered_models")
"""MLflow writes its default experiment only once the schema is whole, and anything else after that."""


def _holds_anything(database: sqlite3.Connection) -> bool:
    """Whether it has been used by MLflow, or is another program's. MLflow makes `experiments` first."""
    tables = {name for (name,) in database.execute("select name from sqlite_master where type = 'table'")}
    if "experiments" not in tables:
        return bool(tables - {"alembic_version"})
    return any(database.execute(f"select 1 from {own} limit 1").fetchone() for own in tables & set(_IN_USE))


def ensure_schema(file: Path) -> None:
    """Give a file that is missing, empty or half made the whole schema, in one transaction.

    The schema is made in a scratch file and then copied. The caller holds the store's lock.
    """
    from mlflow import MlflowClient

    with closing(sqlite3.connect(file, timeout=60)) as database:
        if _holds_anything(database):
            return
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            MlflowClient(f"sqlite:///{(draft := Path(scratch, 'mlflow.db'))}").search_experiments()
            with closing(sqlite3.connect(draft)) as whole:
                whole.backup(database)
