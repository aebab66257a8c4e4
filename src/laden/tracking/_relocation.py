"""Mend a local store that was moved or copied. MLflow keeps absolute paths and cannot change them."""

import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

_COLUMNS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)


def relocate(file: Path) -> None:
    """Point the store at the folder `artifacts` beside it, unless only the database was moved."""
    here = file.parent / "artifacts"
    with closing(sqlite3.connect(file, timeout=60)) as database, database:
        query = (
            "select distinct artifact_location from experiments where artifact_location like "
            "'file:%/artifacts'"
        )
        for (old,) in database.execute(query).fetchall():
            runs = database.execute(
                "select run_uuid from runs where substr(artifact_uri, 1, ?) = ?", (len(old), old)
            )
            if old != here.as_uri() and (
                any((here / run).is_dir() for (run,) in runs)
                or not Path(url2pathname(urlparse(old).path)).exists()
            ):
                for table, column in _COLUMNS:
                    database.execute(
                        f"update {table} set {column} = ? || substr({column}, ?) where substr({column} "
                        "|| '/', 1, ?) = ?",
                        (here.as_uri(), len(old) + 1, len(old) + 1, f"{old}/"),
                    )
