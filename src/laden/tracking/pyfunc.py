"""The model as MLflow's `python_function` flavour. Logged models name this module, so it must not move."""

import math
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from hydra.utils import instantiate

from laden._errors import InputError
from laden.theory._storage import load_model
from laden.theory._theory import Theory
from laden.theory._users_network import network_node
from laden.tracking import _model_files


class _Predictor:
    """A `Theory` behind the two methods that MLflow calls."""

    def __init__(self, theory: Theory) -> None:
        self._theory = theory

    def get_raw_model(self) -> Theory:
        """Return the `Theory` itself."""
        return self._theory

    def _theory_at(self, arguments: Mapping[str, Any]) -> Theory:
        """Return the theory, with any physical parameters that it has set to their values in `arguments`."""
        if not self._theory.parameters:
            return self._theory
        values = {name: float(arguments[name]) for name in self._theory.parameters if name in arguments}
        # The signature puts NaN in the place of a parameter that was not given.
        return self._theory.at(**{name: value for name, value in values.items() if not math.isnan(value)})

    def predict(self, rows: Any, params: Mapping[str, Any] | None = None) -> np.ndarray:
        """Continue a field from two consecutive time rows, and return what `Theory.propagate` does.

        Args:
            rows: Either a field of shape (t, x) or (t, x, c), whose last two time rows are used, or a mapping
                with the two rows as "u0" and "u1". A driven model needs the mapping, with "inputs" for
                `steps + 1` rows. A family takes each of its parameters from it by name.
            params: It may give the number of "steps". It may also give a family's parameters. If `rows` is a
                mapping with the same key, the value there wins.
        """
        params = params or {}
        steps = int(params.get("steps", _model_files.DEFAULT_STEPS))
        if isinstance(rows, Mapping):
            if not {"u0", "u1"} <= rows.keys():
                raise InputError(f"The input has the keys {list(rows)}; give two time rows, as u0 and u1.")
            theory = self._theory_at({**params, **rows})
            steps = int(rows.get("steps", steps))
            return theory.propagate(rows["u0"], rows["u1"], steps, inputs=rows.get("inputs"))

        theory = self._theory_at(params)
        field = np.asarray(rows)
        has_time_and_space = field.ndim >= 2
        if not has_time_and_space or len(field) < 2:
            raise InputError(f"The input has shape {field.shape}; pass at least two time rows, (t, x).")
        return theory.propagate(field[-2], field[-1], steps)


def _build_users_network(node: dict[str, Any], code_folder: Path) -> Any:
    """Build a network from the model's own copy of the code, whatever modules of those names are loaded."""
    names = {path.stem for path in code_folder.glob("*")}

    def take_modules() -> dict[str, Any]:
        loaded_names = [name for name in sys.modules if name.partition(".")[0] in names]
        return {name: sys.modules.pop(name) for name in loaded_names}

    users_modules = take_modules()
    sys.path.insert(0, str(code_folder))
    try:
        return instantiate(node, _convert_="all")
    finally:
        sys.path.remove(str(code_folder))
        take_modules()
        sys.modules.update(users_modules)


def _load_pyfunc(path: str) -> _Predictor:
    """Load the model in the folder `path`. MLflow calls this function by its name."""
    folder = Path(path)
    node = network_node(folder)
    network = None if node is None else _build_users_network(node, folder / _model_files.CODE_FOLDER)
    return _Predictor(Theory(*load_model(folder, network)))
