"""What all post-training callbacks share."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pytorch_lightning as pl

from laden._errors import ConvergenceError, InputError
from laden.data._dataset import Dataset
from laden.systems._system import DiscreteSystem
from laden.theory._theory import Theory


@dataclass
class Findings:
    """What a callback leaves in the run's folder and in MLflow."""

    metrics: dict[str, float] = field(default_factory=dict)
    arrays: dict[str, Any] = field(default_factory=dict)
    documents: dict[str, Any] = field(default_factory=dict)
    """Plain values, each stored as `findings/<name>.json`."""
    messages: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """Messages that a sweep must not hide."""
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

    def _measure(self, theory: Theory, dataset: Dataset, seed: int) -> None:
        self.evaluate(theory, self.findings)

    def _declined(self, system: DiscreteSystem, what: str) -> bool:
        """Whether an analysis that assumes a uniform medium does not apply. It then says why."""
        try:
            system.require_uniform(what)
        except InputError as error:
            self.findings.messages.append(f"{str(error).partition(';')[0]}, so it is left out.")
            return True
        return False

    def on_test_end(self, trainer: pl.Trainer, pl_module: Any) -> None:
        self.findings = Findings()
        try:
            self._measure(pl_module.theory, pl_module.data.dataset, pl_module.settings.seed)
        except (ConvergenceError, np.linalg.LinAlgError) as error:
            self.findings.warnings.append(f"{type(self).__name__} did not converge: {error}")
