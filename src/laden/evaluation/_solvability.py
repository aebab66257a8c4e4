"""How well posed a time step is over the data: ρ* and Newton's iterations."""

import numpy as np
import torch

from laden.data._dataset import Dataset
from laden.evaluation._base import Evaluation
from laden.theory._model import Model

_ROWS = 100


class Solvability(Evaluation):
    """ρ* on a sample of the training cells, and the iterations of single steps from the training rows.

    ρ* scales with 1/L_d. Its spread, the largest over the median, does not.
    """

    def _measure(self, model: Model, dataset: Dataset, seed: int) -> None:
        assert model.experience is not None
        rho = 1 / model.sigma(model.cell.around(torch.from_numpy(model.experience.patches))[:, 0]).numpy()
        random, steps = np.random.default_rng([seed, 6]), []
        for k in random.integers(len(dataset.train), size=_ROWS):
            first = random.integers(len(dataset.train[k]) - 2)
            steps.append(model.follow(dataset.train[k][None, first : first + 3]))
        iterations = np.concatenate([step.iterations for step in steps])
        self.findings.arrays |= {"solvability/rho": rho, "solvability/iterations": iterations}
        self.findings.metrics |= {
            "solvability/rho_median": float(np.median(rho)),
            "solvability/rho_max": rho.max(),
            "solvability/rho_spread": rho.max() / np.median(rho),
            "solvability/failed_share": 1 - len(iterations) / _ROWS,
        }
        if len(iterations):
            self.findings.metrics["solvability/iterations_mean"] = iterations.mean()
            self.findings.metrics["solvability/iterations_max"] = iterations.max()
