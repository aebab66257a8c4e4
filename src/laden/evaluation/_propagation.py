"""Predictions from unseen initial data, against the solutions that belong to them."""

from collections import defaultdict

import numpy as np
import torch

from laden._checks import number
from laden.data._dataset import Dataset, thin
from laden.data._sources import HORIZON
from laden.evaluation._base import Evaluation
from laden.theory._model import Model

_DRAWN = 600
"""The most rows and points of a field that are kept for figures."""


def predictions(model: Model, trajectories: list[np.ndarray]) -> tuple[list[np.ndarray], list[str]]:
    """Each trajectory predicted from its first two rows, cut short where a step fails, and the failures."""
    groups = defaultdict(list)
    for k, u in enumerate(trajectories):
        groups[u.shape].append(k)
    found, failures = {}, []
    for members in groups.values():
        together = model.follow(np.stack([trajectories[k] for k in members]))
        for k, u in zip(members, together.u, strict=True):
            alone = (
                together if together.converged or len(members) == 1 else model.follow(trajectories[k][None])
            )
            found[k] = u if alone is together else alone.u[0]
            if not alone.converged:
                failures.append(f"at time step {alone.failed_step} {alone.cause}")
    return [found[k] for k in range(len(trajectories))], failures


def largest_error(prediction: np.ndarray, truth: np.ndarray, steps: int) -> float:
    """Up to time row `steps`. Infinite if the prediction failed before."""
    truth = truth[: steps + 1]
    return float(np.abs(prediction[: len(truth)] - truth).max()) if len(prediction) >= len(truth) else np.inf


class Propagation(Evaluation):
    """Errors on the test trajectories and, where the equation is known, from u⁰ = u¹ = sin(2πx/l).

    T is the length of the training trajectories. `sine_duration` follows the sine for longer than 5T.
    """

    def __init__(self, sine_duration: float | None = None) -> None:
        self._duration = sine_duration and number("callbacks.propagation.sine_duration", sine_duration)

    def _measure(self, model: Model, dataset: Dataset, seed: int) -> None:
        if dataset.test:
            self._held_out(model, dataset)
        reference = dataset.reference
        if reference and reference.components == 1 and reference.mesh.boundary == "periodic":
            self._sine(model, dataset, reference)

    def _held_out(self, model: Model, dataset: Dataset) -> None:
        findings, truths = self.findings, dataset.test
        found, failures = predictions(model, truths)
        pairs = list(zip(found, truths, strict=True))
        horizons = {"T": dataset.steps}
        if min(map(len, truths)) > HORIZON * dataset.steps:
            horizons["5T"] = HORIZON * dataset.steps
        errors = {name: [largest_error(*pair, steps) for pair in pairs] for name, steps in horizons.items()}
        for name, values in errors.items():
            findings.metrics[f"propagation/error_{name}"] = float(np.median(values))
            findings.metrics[f"propagation/max_error_{name}"] = max(values)
        findings.metrics["propagation/failures"] = len(failures)
        if failures:
            reason = f"{len(failures)} of {len(truths)} predictions did not converge: {failures[0]}."
            if np.isinf(errors["T"]).any():
                findings.reject("failed", reason)
            else:
                findings.messages.append(reason)
        else:
            squares = np.sum(
                [(np.sum((u - truth)[2:] ** 2), np.sum(truth[2:] ** 2)) for u, truth in pairs], 0
            )
            findings.metrics["propagation/relative_l2"] = np.sqrt(squares[0] / squares[1])
        excesses = list(filter(None, map(model.excess, found)))
        findings.metrics["propagation/out_of_range"] = len(excesses)
        if excesses:
            findings.messages.append(
                f"{len(excesses)} of {len(truths)} predictions may be less accurate: in one, {excesses[0]}."
            )
        self._keep(dataset, *pairs[0])

    def _sine(self, model: Model, dataset: Dataset, reference: Model) -> None:
        horizons = {"T": dataset.steps, "5T": HORIZON * dataset.steps}
        if self._duration:
            horizons["end"] = round(self._duration / model.mesh.dt)
        row = torch.from_numpy(np.sin(2 * np.pi * reference.mesh.x / reference.mesh.length)).reshape(1, -1, 1)
        fine = reference.stepper(row).propagate(row, row, max(horizons.values()) * dataset.strides[0])
        truth = thin(fine.require()[0], dataset.strides)
        solution = model.follow(truth[None])
        if not solution.converged:
            self.findings.messages.append(
                f"From the sine, at time step {solution.failed_step} {solution.cause}."
            )
        for name, steps in horizons.items():
            self.findings.metrics[f"sine/error_{name}"] = largest_error(solution.u[0], truth, steps)
        self._keep(dataset, solution.u[0], truth)

    def _keep(self, dataset: Dataset, prediction: np.ndarray, truth: np.ndarray) -> None:
        """For the figures: the first component, or the modulus of a complex field."""
        padded = np.full_like(truth, np.nan)
        padded[: len(prediction)] = prediction
        fields = {"sample": dataset.sample, "prediction": padded, "error": padded - truth}
        for name, u in fields.items():
            every = -(-np.array(u.shape[:2]) // _DRAWN)
            kept = u[:: every[0], :: every[1]]
            modulus = dataset.is_complex or name == "error"
            self.findings.arrays[f"field/{name}"] = np.linalg.norm(kept, axis=-1) if modulus else kept[..., 0]
            self.findings.arrays[f"field/{name}_steps"] = every * [dataset.mesh.dt, dataset.mesh.dx]
        self.findings.arrays |= {
            "field/T": dataset.steps * dataset.mesh.dt,
            "field/modulus": dataset.is_complex,
        }
