"""The model as MLflow's `python_function` flavour. Logged models name this module, so it must not move."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from laden._errors import InputError
from laden.theory._storage import load_model
from laden.theory._theory import Theory


class _Predictor:
    def __init__(self, theory: Theory) -> None:
        self._theory = theory

    def get_raw_model(self) -> Theory:
        return self._theory

    def predict(self, rows: Any, params: Mapping[str, Any] | None = None) -> np.ndarray:
        """Continue from the last two time rows of a field (t, x) or (t, x, c), or from {"u0": …, "u1": …}.

        A driven model takes the mapping, with "inputs" for `steps + 1` rows, and a family with
        each of its parameters by name.
        """
        steps = int((params or {}).get("steps", 100))
        given = {**(params or {}), **(rows if isinstance(rows, Mapping) else {})}
        values = {name: float(given[name]) for name in self._theory.parameters if name in given}
        theory = self._theory.at(**values) if self._theory.parameters else self._theory
        if isinstance(rows, Mapping):
            return theory.propagate(
                rows["u0"], rows["u1"], int(rows.get("steps", steps)), inputs=rows.get("inputs")
            )
        field = np.asarray(rows)
        if field.ndim < 2 or len(field) < 2:
            raise InputError(f"The input has shape {field.shape}; pass at least two time rows, (t, x).")
        return theory.propagate(field[-2], field[-1], steps)


def _load_pyfunc(path: str) -> _Predictor:
    return _Predictor(Theory(*load_model(Path(path), None)))
