"""`laden.load`."""

import os
import re
import tempfile
from pathlib import Path

from torch import nn

from laden.theory._storage import load_model
from laden.theory._theory import Theory


def load(path: str | os.PathLike[str], *, lagrangian: nn.Module | None = None) -> Theory:
    """Open a saved model, a run's folder or an MLflow URI such as `runs:/<id>/model`.

    No code is run from the files, so a model of your own module needs an instance of it as `lagrangian`.
    """
    if isinstance(path, str) and re.match(r"[a-z][a-z0-9+-]+:/", path):
        from laden.tracking._store import download  # MLflow takes seconds to import

        with tempfile.TemporaryDirectory() as folder:
            return Theory(*load_model(download(path, Path(folder)), lagrangian))
    theory = Theory(*load_model(run := Path(path).expanduser(), lagrangian))
    theory._run = run.resolve()
    return theory
