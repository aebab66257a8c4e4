"""`laden.results`, which gives stored runs as a table for one's own analysis."""

import json
import os
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from laden._errors import InputError
from laden.records._point import Point
from laden.records._run import RunFolder, run_folders_in
from laden.records._sweep import SweepState
from laden.tracking._archive import Archive
from laden.tracking._store import Store

if TYPE_CHECKING:
    import pandas as pd


def _setting(text: str) -> Any:
    """Return the number, the truth value or the None that a setting's text spells, or else the text."""
    if text in ("True", "False", "None"):
        return {"True": True, "False": False, "None": None}[text]
    try:
        value = json.loads(text)
    except ValueError:
        return text
    return value if isinstance(value, int | float) else text


def _row(point: Point, **identity: str) -> dict[str, Any]:
    # The swept keys come first. A hash stays text, even if it happens to hold only digits.
    settings = {
        key: text if key.endswith(("fingerprint", "hash", "commit")) else _setting(text)
        for key, text in (point.swept | point.settings).items()
    }
    outcome = {"status": point.status, "verdict": point.verdict, "mlflow_run": point.mlflow_run}
    return identity | outcome | settings | point.metrics | point.seconds


def _without_copies(runs: list[RunFolder]) -> list[RunFolder]:
    """Leave out MLflow's copy of a run, in `ID/artifacts`, if the run's own folder is among these too."""
    originals = [run for run in runs if run.path.name != "artifacts"]
    copied_ids = {run.state().mlflow_run for run in originals}
    return [run for run in runs if run.path.name != "artifacts" or run.path.parent.name not in copied_ids]


def _rows_of_folder(folder: Path) -> list[dict[str, Any]]:
    runs = _without_copies(run_folders_in(folder))
    if not runs and (folder / "sweep.json").is_file():  # as it is downloaded from MLflow
        sweep = SweepState.read(folder)
        return [_row(point, run=point.title, sweep_name=sweep.name) for point in sweep.points]
    return [_row(Point.of(run), run=run.state().name, folder=str(run.path)) for run in runs]


def _rows_of_store(store: Store) -> list[dict[str, Any]]:
    with tempfile.TemporaryDirectory() as scratch:
        archive = Archive(Path(scratch), store)
        rows = [row for folder in archive.download_all("sweep") for row in _rows_of_folder(folder)]
        runs = [RunFolder(folder) for folder in archive.download_all("run")]
        return rows + [_row(Point.of(run), run=run.state().name) for run in runs]


def results(source: str | os.PathLike[str] = "outputs") -> "pd.DataFrame":
    """Return stored runs as a pandas DataFrame, with a row for each run.

    The columns are `run`, `status` and `verdict`, the settings by their keys such as `mesh.dx`, the metrics
    such as `validation/error`, and the cost, as `model.parameters` and `seconds/training`.

    Args:
        source: A sweep's folder, a run's, or any folder that holds such folders. Or an MLflow store, as its
            `mlflow.db` or its tracking URI.
    """
    import pandas as pd

    text = os.fspath(source)
    path = Path(text).expanduser()
    if "://" in text:
        rows = _rows_of_store(Store(text))
    elif path.is_file() and path.suffix == ".db":
        rows = _rows_of_store(Store(f"sqlite:///{path.resolve()}"))
    else:
        rows = _rows_of_folder(path)
    if not rows:
        raise InputError(f"{text} holds no run; give the folder of a sweep or a run, or an MLflow store.")
    return pd.DataFrame(rows)
