"""The readable equation and the recovered force."""

import numpy as np

from laden.data._dataset import Dataset
from laden.evaluation._base import Evaluation
from laden.theory._equation import effective_equation, force
from laden.theory._model import Model


class EquationRecovery(Evaluation):
    """Prints the effective equation. The force is taken along the first component, the others at rest."""

    def _measure(self, model: Model, dataset: Dataset, seed: int) -> None:
        assert model.experience is not None
        findings, states = self.findings, np.tile(model.rest, (101, 1))
        low, high = model.experience.bounds[:, 0, 0]
        states[:, 0] = np.linspace(low, high, len(states))
        findings.arrays |= {"force/u": states[:, 0], "force/learned": force(model, states)[:, 0]}
        if dataset.reference:
            findings.arrays["force/reference"] = force(dataset.reference, states)[:, 0]
        equation = effective_equation(model)
        findings.metrics["equation/misfit"] = equation.misfit
        findings.documents["equation"] = {
            "formula": equation.formula,
            "fits": equation.fits,
            "terms": equation.terms,
        }
        findings.messages.append(str(equation))
