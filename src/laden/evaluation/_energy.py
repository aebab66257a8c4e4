"""The discrete energy along a long prediction."""

import numpy as np
import torch

from laden._checks import whole
from laden.data._dataset import Dataset
from laden.evaluation._base import Evaluation
from laden.theory._model import Model

_MOST_VALUES = 2_000_000


def energy_drift(energy: np.ndarray) -> float:
    """The change from the first quarter to the last, relative to the energy.

    Smooth averages take out the oscillation that a variational scheme's energy has about its mean.
    """
    window = np.hanning(len(energy) // 4 + 2)
    first, last = (
        np.average(part, weights=window) for part in (energy[: len(window)], energy[-len(window) :])
    )
    return float(abs(last - first) / np.abs(energy).mean())


class EnergyDrift(Evaluation):
    """Predicts `steps` rows from unseen initial data, or fewer on a long row. Dirichlet ends stay put."""

    def __init__(self, steps: int = 2000) -> None:
        self._steps = whole("callbacks.energy.steps", steps, 20)

    def _measure(self, model: Model, dataset: Dataset, seed: int) -> None:
        findings, start = self.findings, torch.from_numpy((dataset.test or [dataset.sample])[0][None, :2])
        model = model.on(start.shape[2])
        steps = min(self._steps, max(_MOST_VALUES // start[0, 0].numel(), 20))
        solution = model.stepper(start[:, 0]).propagate(start[:, 0], start[:, 1], steps)
        energy = model.energy(solution.u)[0]
        findings.arrays |= {"energy/values": energy, "energy/dt": model.mesh.dt}
        findings.metrics["energy/steps"] = len(energy)
        if solution.converged:
            findings.metrics["energy/drift"] = energy_drift(energy)
            findings.metrics["energy/fluctuation"] = energy.std() / np.abs(energy).mean()
        else:
            findings.messages.append(
                f"The long prediction for the energy did not converge: at time step {solution.failed_step} "
                f"{solution.cause}."
            )
