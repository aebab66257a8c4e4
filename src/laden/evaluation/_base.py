"""What all post-training callbacks share."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pytorch_lightning as pl

from laden._errors import ConvergenceError
from laden.data._dataset import Dataset
from laden.theory._model import Model
from laden.theory._theory import Theory


@dataclass
class Findings:
    """What a callback leaves in the run's folder and in MLflow."""

    metrics: dict[str, float] = field(default_factory=dict)
    arrays: dict[str, Any] = field(default_factory=dict)
    documents: dict[str, Any] = field(default_factory=dict)
    """Plain values, each stored as `findings/<name>.json`."""
    messages: list[str] = field(default_factory=list)
    status: str = "finished"
    """Or "unstable" or "failed"; the first message then gives the reason."""

    def reject(self, status: str, reason: str) -> None:
        self.status = status
        self.messages.insert(0, reason)


class Evaluation(pl.Callback):
    """Runs at the end of `trainer.test`, once the model is saved. Override `evaluate`."""

    findings: Findings

    def evaluate(self, theory: Theory, findings: Findings) -> None:
        raise NotImplementedError

    def _measure(self, model: Model, dataset: Dataset, seed: int) -> None:
        self.evaluate(Theory(model), self.findings)

    def on_test_end(self, trainer: pl.Trainer, pl_module: Any) -> None:
        self.findings = Findings()
        try:
            self._measure(pl_module.model, pl_module.data.dataset, pl_module.settings.seed)
        except (ConvergenceError, np.linalg.LinAlgError) as error:
            self.findings.messages.append(f"{type(self).__name__} did not converge: {error}")
