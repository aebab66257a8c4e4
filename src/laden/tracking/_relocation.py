"""Follow a local store that was moved or copied. MLflow keeps absolute paths and cannot change them.

laden puts a run's files in `artifacts/<run id>` beside the database. The store has moved if the files are
found there while the database names another place. A place that is merely absent proves nothing, because its
disk may not be mounted.
"""

import re
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from laden.tracking._creation import SQLITE_TIMEOUT

# The URI of a run's folder within a local `artifacts` folder, or of a file inside the run's folder. A logged
# model's folder has the same form, with `models/m-` before its id.
_ARTIFACT_URI = re.compile(r"(?P<root>file:.*/artifacts)/(?P<run_id>(models/m-)?[0-9a-f]{32})(/.*)?")

# Only laden's own runs have this tag. Those of other programs in the same store are left alone.
_LADEN_RUNS_QUERY = (
    "select experiment_id, artifact_uri from runs join tags using (run_uuid) where tags.key = 'laden.key'"
)

# The tables and the columns that say where files are.
_COLUMNS_WITH_URIS = (
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)


class _StoredRunLocation(NamedTuple):
    """Where the database says that a run's files are. `root` is the URI of the `artifacts` folder."""

    experiment_id: int
    run_id: str
    root: str
    uri: str


def current_uri(file: Path, uri: str) -> str:
    """Return the present URI of artifacts that the database `file` lists at `uri`. Nothing is changed."""
    match = _ARTIFACT_URI.fullmatch(uri)
    root = file.parent / "artifacts"
    if match and (root / match["run_id"]).is_dir():
        return root.as_uri() + uri.removeprefix(match["root"])
    return uri


def _stored_locations(database: sqlite3.Connection) -> list[_StoredRunLocation]:
    """Return the recorded locations of laden's runs, as far as they lie in a local `artifacts` folder."""
    locations = []
    for experiment_id, uri in database.execute(_LADEN_RUNS_QUERY):
        match = _ARTIFACT_URI.fullmatch(uri)
        if match:
            locations.append(_StoredRunLocation(experiment_id, match["run_id"], match["root"], uri))
    return locations


def _replace_folder(database: sqlite3.Connection, table: str, column: str, old: str, new: str) -> None:
    """Make each URI in a column that names the folder `old`, or a file in it, start with `new` instead."""
    # SQL counts characters from 1. The appended slashes keep a longer name that starts alike from matching.
    database.execute(
        f"update {table} set {column} = ? || substr({column}, ?) where substr({column} || '/', 1, ?) = ?",
        (new, len(old) + 1, len(old) + 1, f"{old}/"),
    )


def _repoint_run(database: sqlite3.Connection, run: _StoredRunLocation, new_root: str) -> None:
    """Point a run, its logged model and any registered model of theirs at the new `artifacts` folder."""
    models = database.execute("select model_id from logged_models where source_run_id = ?", (run.run_id,))
    for folder in [run.run_id, *(f"models/{model_id}" for (model_id,) in models.fetchall())]:
        for table, column in _COLUMNS_WITH_URIS:
            _replace_folder(database, table, column, f"{run.root}/{folder}", f"{new_root}/{folder}")


def relocate(file: Path) -> None:
    """Point laden's runs that have moved, their experiments and their models at the new place.

    Args:
        file: The store's database, which is changed in one transaction.
    """
    new_root = (file.parent / "artifacts").as_uri()
    # As a context manager, a connection commits but does not close.
    with closing(sqlite3.connect(file, timeout=SQLITE_TIMEOUT)) as database, database:
        runs = _stored_locations(database)
        moved_experiments = {
            (run.experiment_id, run.root) for run in runs if current_uri(file, run.uri) != run.uri
        }
        for experiment_id, old_root in moved_experiments:
            database.execute(
                "update experiments set artifact_location = ? "
                "where experiment_id = ? and artifact_location = ?",
                (new_root, experiment_id, old_root),
            )
        # A run that has no files yet cannot show that it has moved, so every run goes with its experiment.
        for run in runs:
            if (run.experiment_id, run.root) in moved_experiments:
                _repoint_run(database, run, new_root)
