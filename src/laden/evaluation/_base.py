"""The base class of the callbacks that evaluate a theory after training, and the results that they leave."""

import traceback
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch

from laden._errors import ConvergenceError, InputError, LadenError, LadenWarning
from laden._threads import solver_environment
from laden.data._dataset import Dataset
from laden.data._parameters import middle_values
from laden.evaluation._data import EvaluationData
from laden.simulators._discrete import DiscreteSystem
from laden.theory._theory import Theory


def describe_failure(error: Exception) -> str:
    """Return an error in a few words. One that is not laden's own gets its kind, and where it was raised."""
    text = " ".join(str(error).split()).rstrip(".")
    if isinstance(error, LadenError):
        return text
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__} in line {place.lineno} of {Path(place.filename).name}: {text}"


@dataclass
class Findings:
    """The results that a callback leaves in the run's folder and in MLflow."""

    metrics: dict[str, float] = field(default_factory=dict)
    """Real numbers, stored in `metrics.json`."""
    arrays: dict[str, Any] = field(default_factory=dict)
    """Arrays, stored in `arrays.npz`. The figures are drawn from them."""
    documents: dict[str, Any] = field(default_factory=dict)
    """Plain values, each stored as `findings/<name>.json`."""
    messages: list[str] = field(default_factory=list)
    """Sentences that tell the user what was found."""
    warnings: list[str] = field(default_factory=list)
    """Sentences that raise a doubt. A sweep prints these, while it leaves out the messages."""
    status: str = "finished"
    """One of "finished", "unstable" and "failed". For the last two, the first message gives the reason."""

    def reject(self, status: str, reason: str) -> None:
        """Mark the run as "unstable" or "failed", and make the reason the first message."""
        self.status = status
        self.messages.insert(0, reason)


class Evaluation(pl.Callback):
    """A callback that evaluates the module's theory when `trainer.fit` or `trainer.test` ends.

    Override `evaluate` to write your own. Its metrics go to the trainer's loggers and `callback_metrics`,
    its warnings are issued as `LadenWarning`s, and all results stay in `findings`. `laden train` runs each
    evaluation once, after the model is saved, and stores the findings. One that raises leaves a warning.

    Attributes:
        data: The fit's data with its test, while `evaluate` runs and afterwards.
        findings: The results of the last evaluation.
    """

    findings: Findings
    data: EvaluationData

    def evaluate(self, theory: Theory, findings: Findings) -> None:
        """Examine the theory, and add the results to `findings`."""
        raise NotImplementedError

    def _measure(self, theory: Theory, dataset: Dataset, seed: int) -> None:
        """Fill `self.findings`. laden's own callbacks override this method, since they need the data.

        A model that depends on physical parameters is a *family*. Then `theory` is its member at the
        parameters of the longest unseen trajectory, and `self._theory` is the whole family.
        """
        self.evaluate(self._theory, self.findings)

    def _skip_if_not_uniform(self, system: DiscreteSystem, analysis: str) -> bool:
        """Return True, and leave a message, if the system lacks the uniform medium that an analysis needs.

        Args:
            system: The model to be analysed.
            analysis: The subject of the message, such as "A travelling wave".
        """
        try:
            system.require_uniform(analysis)
        except InputError as error:
            # The error gives its reason before the semicolon, and advice after it.
            reason = str(error).partition(";")[0]
            self.findings.messages.append(f"{reason}, so it is left out.")
            return True
        return False

    def _run(self, theory: Theory, dataset: Dataset, seed: int) -> Findings:
        """Evaluate a theory and return the findings. Any error leaves a warning among them."""
        self.findings = Findings()
        self._theory = theory
        # A subclass that has given `data` a meaning of its own keeps that.
        if not hasattr(self, "data") or isinstance(self.data, EvaluationData):
            self.data = EvaluationData(dataset, theory._system, seed)
        try:
            with solver_environment():
                member = theory._at(dataset.longest_held_out_parameters or middle_values(theory.parameters))
                self._measure(member, dataset, seed)
        except (ConvergenceError, np.linalg.LinAlgError) as error:
            self.findings.warnings.append(f"{type(self).__name__} did not converge: {error}")
        except Exception as error:  # a check that fails must not cost a run its other results
            self.findings.warnings.append(f"{type(self).__name__} has failed: {describe_failure(error)}.")
        return self.findings

    def _run_and_log(self, trainer: pl.Trainer, module: Any) -> None:
        """Evaluate a module's theory, hand the metrics to Lightning, and issue the warnings."""
        if not trainer.is_global_zero:
            return
        findings = self._run(module.theory(), module._data._dataset, module._data._seed)

        metrics = {name: float(value) for name, value in findings.metrics.items()}
        tensors = {name: torch.tensor(value, dtype=torch.float64) for name, value in metrics.items()}
        trainer.callback_metrics.update(tensors)
        for logger in trainer.loggers:
            logger.log_metrics(metrics, trainer.global_step)

        doubts = findings.warnings
        if findings.status != "finished":
            # The first message gives the reason for the rejection.
            doubts = [*findings.messages[:1], *doubts]
        for doubt in doubts:
            warnings.warn(doubt, LadenWarning, stacklevel=1)

    def on_fit_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        self._run_and_log(trainer, pl_module)

    def on_test_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        self._run_and_log(trainer, pl_module)
