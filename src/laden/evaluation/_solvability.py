"""How well posed a time step is over the data: ρ* and Newton's iterations."""

import numpy as np
import torch

from laden.data._dataset import Dataset
from laden.evaluation._base import Evaluation
from laden.theory._theory import Theory

_ROWS, _NODES = 30, 20_000


class Solvability(Evaluation):
    """ρ* on a sample of the training cells, and the iterations of single steps from the training rows.

    ρ* scales with 1/L_d. Its spread, the largest over the median, does not.
    """

    def _measure(self, theory: Theory, dataset: Dataset, seed: int) -> None:
        system = theory._system.stencil
        assert system.summary is not None
        rho = 1 / system.sigma(torch.from_numpy(system.cell.around(system.summary.patches))[:, 0]).numpy()
        random, steps = np.random.default_rng([seed, 6]), []
        for k in random.integers(
            len(dataset.train), size=int(np.clip(_NODES // dataset.train[0][0].size, 2, _ROWS))
        ):
            first = random.integers(len(dataset.train[k]) - 2)
            member = system.at(next(iter(dataset.parameters_of([dataset.training_spans[k].recording])), {}))
            steps.append(member.follow(np.asarray(dataset.train[k])[None, first : first + 3]))
        iterations = np.concatenate([step.iterations for step in steps])
        self.findings.arrays |= {"solvability/rho": rho, "solvability/iterations": iterations}
        self.findings.metrics |= {
            "solvability/rho_median": float(np.median(rho)),
            "solvability/rho_max": rho.max(),
            "solvability/rho_spread": rho.max() / np.median(rho),
            "solvability/failed_share": 1 - len(iterations) / len(steps),
        }
        if len(iterations):
            self.findings.metrics["solvability/iterations_mean"] = iterations.mean()
            self.findings.metrics["solvability/iterations_max"] = iterations.max()
