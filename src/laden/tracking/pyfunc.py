"""The model as MLflow's `python_function` flavour. Logged models name this module, so it must not move."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import laden


class _Predictor:
    def __init__(self, theory: "laden.Theory") -> None:
        self._theory = theory

    def get_raw_model(self) -> "laden.Theory":
        return self._theory

    def predict(self, rows: Any, params: Mapping[str, Any] | None = None) -> np.ndarray:
        """Continue from the last two time rows of a field (t, x) or (t, x, c), or from {"u0": …, "u1": …}."""
        steps = int((params or {}).get("steps", 100))
        if isinstance(rows, Mapping):
            return self._theory.propagate(rows["u0"], rows["u1"], int(rows.get("steps", steps)))
        field = np.asarray(rows)
        if field.ndim < 2 or len(field) < 2:
            raise laden.InputError(f"The input has shape {field.shape}; pass at least two time rows, (t, x).")
        return self._theory.propagate(field[-2], field[-1], steps)


def _load_pyfunc(path: str) -> _Predictor:
    return _Predictor(laden.load(Path(path)))


def describe(run_id: str, folder: Path) -> Path:
    """Write the `MLmodel` file that goes beside a saved model. It needs no pickle and no copy of the code."""
    from mlflow.models import Model, ModelSignature
    from mlflow.types import ParamSchema, ParamSpec

    signature = ModelSignature(params=ParamSchema([ParamSpec("steps", "long", 100)]))
    model = Model(artifact_path="model", run_id=run_id, signature=signature)
    model.add_flavor("python_function", loader_module=__name__)
    model.save(folder / "MLmodel")
    return folder / "MLmodel"
