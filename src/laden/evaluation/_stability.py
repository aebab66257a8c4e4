"""The stability verdict and the dispersion relation."""

import numpy as np

from laden.data._dataset import Dataset
from laden.evaluation._base import Evaluation
from laden.theory._model import Model
from laden.theory._stability import stability
from laden.theory._waves import branches


class StabilityCheck(Evaluation):
    """Marks the run as unstable if the scheme lets small disturbances grow."""

    def _measure(self, model: Model, dataset: Dataset, seed: int) -> None:
        findings, verdict = self.findings, stability(model)
        if verdict.stable:
            findings.messages.append(verdict.message)
        else:
            findings.reject("unstable", verdict.message)
        k, d = verdict.wavenumbers, model.components
        forward = slice(d, d + branches(model))
        omega = model.modes(k).omega.real[:, forward]
        findings.metrics |= {
            "stability/stable": verdict.stable,
            "stability/growing_wavenumbers": verdict.growing.sum(),
            "stability/max_growth": verdict.growth.max(),
        }
        findings.arrays |= {
            "dispersion/k": k,
            "dispersion/omega": omega,
            "dispersion/growth": verdict.growth,
            "dispersion/excited": verdict.excited,
        }
        if dataset.reference:
            exact = dataset.reference.modes(k).omega.real[:, forward]
            findings.arrays["dispersion/reference"] = exact
            errors = np.abs(omega - exact)[exact > 0] / exact[exact > 0]
            findings.metrics["dispersion/error"] = errors.max(initial=0)
