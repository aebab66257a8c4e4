"""Callbacks that evaluate a theory after training.

To add one, subclass `Evaluation` and name your class in the config group `callbacks`.
"""

from laden.evaluation._base import Evaluation, Findings
from laden.evaluation._baseline import Baseline
from laden.evaluation._baselines import Baselines
from laden.evaluation._branch import WaveBranch
from laden.evaluation._data import EvaluationData, TrainingData
from laden.evaluation._energy import EnergyDrift
from laden.evaluation._equation import EquationRecovery
from laden.evaluation._propagation import Propagation
from laden.evaluation._solvability import Solvability
from laden.evaluation._stability import StabilityCheck
from laden.evaluation._structures import Front, Soliton, Structures
from laden.evaluation._wave_checks import PaperWaveSearch, WaveSearch, WaveSurvey

__all__ = [
    "Baseline",
    "Baselines",
    "EnergyDrift",
    "EquationRecovery",
    "Evaluation",
    "EvaluationData",
    "Findings",
    "Front",
    "PaperWaveSearch",
    "Propagation",
    "Soliton",
    "Solvability",
    "StabilityCheck",
    "Structures",
    "TrainingData",
    "WaveBranch",
    "WaveSearch",
    "WaveSurvey",
]
