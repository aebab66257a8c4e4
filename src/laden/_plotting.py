"""`Theory.plot`, which draws the command line's figures from the same evaluations.

A figure is drawn from named arrays. They are taken from the fit or the run that made the theory if it has
them, and are otherwise computed by the evaluation that belongs to the figure.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from laden._checks import checked_choice
from laden._errors import InputError
from laden.data._dataset import Dataset
from laden.evaluation import (
    EnergyDrift,
    EquationRecovery,
    Evaluation,
    Front,
    Propagation,
    Soliton,
    Solvability,
    StabilityCheck,
    Structures,
    WaveBranch,
    WaveSearch,
    WaveSurvey,
)
from laden.evaluation._verdict import VerdictReport
from laden.figures._run import FIGURES, figure_of
from laden.records._run import RunFolder
from laden.theory._theory import Theory

# By the name of a figure, the evaluation that computes its arrays from the model alone.
_MODEL_EVALUATIONS: dict[str, Callable[[], Evaluation]] = {
    "dispersion": StabilityCheck,
    "travelling_wave": WaveSearch,
    "wave_speeds": WaveSurvey,
    "spectrum": WaveSearch,
    "branch": WaveBranch,
    "kink": Structures,
    "breather": Structures,
    "soliton": Soliton,
    "front": Front,
    "standing_wave": partial(Structures, spectra=True),
    "force": EquationRecovery,
    "density": EquationRecovery,
    "coefficients": EquationRecovery,
    "drive": EquationRecovery,
}
# By the name of a figure, the evaluation that computes its arrays from the model and the fit's data.
_DATA_EVALUATIONS: dict[str, Callable[[], Evaluation]] = {
    "verdict": VerdictReport,
    "solvability": Solvability,
    "prediction": Propagation,
    "error_map": Propagation,
    "energy": EnergyDrift,
    "energy_balance": EnergyDrift,
}
# The rows of the field that stands in for missing data: as many as `laden.simulate` returns by default.
_PLACEHOLDER_ROWS = 21


def _dataset_for_evaluation(theory: Theory) -> Dataset:
    """Return the fit's dataset. If it has no test, its longest validation trajectory serves as one.

    A theory without data gets a field at rest instead, which tells an evaluation only the sizes.
    """
    dataset = theory._dataset
    if dataset is None:
        field_at_rest = np.zeros((_PLACEHOLDER_ROWS, *theory.shape, theory.components))
        return Dataset(
            recordings=[field_at_rest], spans=[], test=[], mesh=theory._system.mesh, declared_ends=()
        )
    if dataset.test:
        return dataset

    u, inputs = dataset.longest_held_out
    parameters = dataset.longest_held_out_parameters
    return replace(
        dataset,
        test=[u],
        test_inputs=None if inputs is None else [inputs],
        test_parameters=[parameters] if parameters else [],
    )


def _recorded_arrays(theory: Theory) -> Mapping[str, Any]:
    """Return the arrays that the theory's run or fit has already computed. There may be none."""
    if theory._run_folder:
        return RunFolder(theory._run_folder).arrays()
    return theory._arrays


def _computed_arrays(theory: Theory, name: str) -> dict[str, np.ndarray]:
    """Run the evaluation of the figure `name` and return its arrays, or none if it cannot be run."""
    if name in _MODEL_EVALUATIONS:
        evaluation = _MODEL_EVALUATIONS[name]()
    elif name in _DATA_EVALUATIONS and theory._dataset:
        evaluation = _DATA_EVALUATIONS[name]()
    else:
        return {}
    seed = 0
    findings = evaluation._run(theory, _dataset_for_evaluation(theory), seed)
    return {key: np.asarray(value) for key, value in findings.arrays.items()}


def plot_theory(theory: Theory, name: str) -> Figure:
    """Return the figure `name` of a theory, or raise `InputError` if the theory lacks what it shows."""
    recorded_arrays = _recorded_arrays(theory)
    arrays: dict[str, Any] = {f"units/{letter}": unit for letter, unit in theory.units.items()}
    arrays |= dict(recorded_arrays)

    name = checked_choice("The figure's name", name, FIGURES)
    if not FIGURES[name].has_its_arrays(arrays):
        arrays |= _computed_arrays(theory, name)
    if FIGURES[name].has_its_arrays(arrays):
        return figure_of(name, arrays)

    if not recorded_arrays and name not in _MODEL_EVALUATIONS:
        raise InputError(
            f"The figure {name} shows data, which a model alone does not keep; load its run's folder, or "
            f"plot one of {', '.join(_MODEL_EVALUATIONS)}."
        )
    raise InputError(f"This theory has nothing to show as {name}; plot another of {', '.join(FIGURES)}.")
