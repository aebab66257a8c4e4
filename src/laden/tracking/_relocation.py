"""Follow a local store that was moved or copied. MLflow keeps absolute paths and cannot change them.

laden puts a run's files in `artifacts/<id>` beside the database. The store has moved if they are found there
while it names another place. A place that is merely absent proves nothing: its disk may not be mounted.
"""

import re
import sqlite3
from contextlib import closing
from pathlib import Path

_OF_A_RUN = re.compile(r"(file:.*/artifacts)/([0-9a-f]{32})(/.*)?")
_OWN_RUNS = (
    "select experiment_id, artifact_uri from runs join tags using (run_uuid) where tags.key = 'laden.key'"
)


def located(file: Path, uri: str) -> str:
    """Where the files of this URI are now, for the store in `file`. It changes nothing."""
    here, found = file.parent / "artifacts", _OF_A_RUN.fullmatch(uri)
    return here.as_uri() + uri.removeprefix(found[1]) if found and (here / found[2]).is_dir() else uri


def _repoint(database: sqlite3.Connection, table: str, column: str, old: str, new: str) -> None:
    database.execute(
        f"update {table} set {column} = ? || substr({column}, ?) where substr({column} || '/', 1, ?) = ?",
        (new, len(old) + 1, len(old) + 1, f"{old}/"),
    )


def relocate(file: Path) -> None:
    """Point laden's own runs that have moved, their experiments and their models at the new place."""
    here = (file.parent / "artifacts").as_uri()
    with closing(sqlite3.connect(file, timeout=60)) as database, database:
        runs = [
            (own, found) for own, uri in database.execute(_OWN_RUNS) if (found := _OF_A_RUN.fullmatch(uri))
        ]
        moved = {(own, found[1]) for own, found in runs if located(file, found[0]) != found[0]}
        for experiment, old in moved:
            database.execute(
                "update experiments set artifact_location = ? "
                "where experiment_id = ? and artifact_location = ?",
                (here, experiment, old),
            )
        for experiment, found in runs:
            if (experiment, found[1]) in moved:  # a run that has no files yet goes with its experiment
                places = f"{found[1]}/{found[2]}", f"{here}/{found[2]}"
                _repoint(database, "runs", "artifact_uri", *places)
                for column in ("source", "storage_location"):
                    _repoint(database, "model_versions", column, *places)
