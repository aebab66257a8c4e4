"""Predictions from unseen initial data, compared with the true solutions.

Errors are measured up to the time T, which is the length of the training trajectories, and up to 5T.
"""

import numpy as np

from laden._checks import checked_positive, require_within_size_limit
from laden.data._dataset import Dataset
from laden.data._degradation import thin
from laden.data._generating import TEST_HORIZON
from laden.diagnosis._testing import NOISE_ALLOWANCE
from laden.evaluation._base import Evaluation
from laden.evaluation._pictures import prediction_arrays
from laden.fitting._segments import predictions
from laden.simulators._discrete import DiscreteSystem
from laden.theory._theory import Theory

# The test contradicts the verdict if it errs by this many times the expected error. The expectation is only
# an estimate, so a much smaller factor would warn of sound models.
_FAR_MORE = 10

# A relative error this small gets no warning, however much less the verdict expected.
_NEGLIGIBLE_ERROR = 1e-5

# The figure's training trajectory is picked among this many, which spares a pass over all the data.
_SAMPLE_CANDIDATES = 20


def largest_error(prediction: np.ndarray, truth: np.ndarray, steps: int) -> float:
    """Return the largest |prediction - truth| up to the row `steps`, or infinity if it failed before that."""
    truth = truth[: steps + 1]
    if len(prediction) < len(truth):
        return np.inf
    return float(np.abs(prediction[: len(truth)] - truth).max())


def relative_error(prediction: np.ndarray, truth: np.ndarray) -> float:
    """Return the relative L² error beyond the two first rows, or infinity if the prediction has failed."""
    if len(prediction) < len(truth):
        return np.inf
    return float(np.sqrt(np.sum((prediction - truth)[2:] ** 2) / np.sum(truth[2:] ** 2)))


def prediction_errors(predicted: list[np.ndarray], dataset: Dataset) -> dict[str, float]:
    """Return the errors of predictions of the test trajectories, each cut short where it has failed.

    Returns:
        `failures` counts the failed predictions. `error_T` and `max_error_T` are the median and the worst
        of the trajectories' largest errors up to T, and likewise for 5T if all of them are that long.
        `relative_l2` is the relative L² error of all trajectories together, and is given only if none failed.
    """
    pairs = list(zip(predicted, dataset.test, strict=True))
    failure_count = sum(len(u) < len(truth) for u, truth in pairs)
    metrics: dict[str, float] = {"failures": failure_count}

    horizons = {"T": dataset.steps}
    if min(len(truth) for truth in dataset.test) > TEST_HORIZON * dataset.steps:
        horizons["5T"] = TEST_HORIZON * dataset.steps
    for name, steps in horizons.items():
        errors = [largest_error(u, truth, steps) for u, truth in pairs]
        metrics[f"error_{name}"] = float(np.median(errors))
        metrics[f"max_error_{name}"] = max(errors)

    if not failure_count:
        # The first two rows are the initial data, so they do not count.
        squares = [(np.sum((u - truth)[2:] ** 2), np.sum(truth[2:] ** 2)) for u, truth in pairs]
        squared_error, squared_field = np.sum(squares, axis=0)
        metrics["relative_l2"] = np.sqrt(squared_error / squared_field)
    return metrics


def _contradicts_verdict(error: float, system: DiscreteSystem, dataset: Dataset) -> bool:
    """Return whether a trusted model's test error is far more than its verdict and the noise explain."""
    if not system.verdict.trusted:
        return False
    # Errors add up over time, so a test that is longer than the training data may err in proportion.
    longest_test = max(len(truth) for truth in dataset.test)
    length_ratio = max(longest_test / (dataset.steps + 1), 1)
    allowed_error = max(
        _FAR_MORE * length_ratio * system.verdict.error,
        _NEGLIGIBLE_ERROR,
        NOISE_ALLOWANCE * dataset.noise_share,
    )
    return error > allowed_error


def _training_sample_arrays(dataset: Dataset) -> dict[str, np.ndarray]:
    """Return the picture of one of the first training trajectories, the one whose start varies most."""
    sample = max(dataset.train[:_SAMPLE_CANDIDATES], key=lambda u: np.std(u[0]))
    arrays = prediction_arrays(dataset, sample, sample, "sample", "error")
    return {name: arrays[name] for name in ("sample/reference", "sample/prediction_steps")}


def _suits_sine_test(system: DiscreteSystem, reference: DiscreteSystem) -> bool:
    """Return whether the true equation is an L_d of second order in time, for one real field on a ring."""
    return (
        type(reference) is DiscreteSystem  # a subclass solves a continuous equation
        and reference.order == 2
        and reference.components == 1
        and len(reference.mesh.axes) == 1
        and reference.mesh.boundary == "periodic"
        and system.mesh.boundary == "periodic"
    )


class Propagation(Evaluation):
    """Measures the errors of predicting the test trajectories, up to the times T and 5T.

    T is the length of the training trajectories. If the true equation is a known L_d of second order in time,
    for one real field on a ring of length l, the model also predicts from the rows u⁰ = u¹ = sin(2πx/l).

    Args:
        sine_duration: A further time, such as one beyond 5T, up to which the sine is followed.
    """

    def __init__(self, sine_duration: float | None = None) -> None:
        self._sine_duration: float | None = None
        if sine_duration:
            self._sine_duration = checked_positive("callbacks.propagation.sine_duration", sine_duration)

    def _measure(self, theory: Theory, dataset: Dataset, seed: int) -> None:
        system = theory._system
        if dataset.test:
            self._measure_test_trajectories(system, dataset)
        self.findings.arrays |= _training_sample_arrays(dataset)
        if dataset.reference and _suits_sine_test(system, dataset.reference):
            self._measure_sine(system, dataset, dataset.reference)

    def _measure_test_trajectories(self, system: DiscreteSystem, dataset: Dataset) -> None:
        """Predict the test trajectories, record their errors, and picture the first of them."""
        findings = self.findings
        truths = dataset.test
        starts = [dataset.denoised_test(truth) for truth in truths]
        predicted, failures = predictions(system, starts, dataset.test_inputs, dataset.test_parameters)
        errors = prediction_errors(predicted, dataset)
        findings.metrics |= {f"propagation/{name}": value for name, value in errors.items()}

        if failures:
            reason = f"{len(failures)} of {len(truths)} predictions did not converge: {failures[0]}."
            # A failure within the training time T fails the run. A later one is only a warning.
            if np.isinf(errors["max_error_T"]):
                findings.reject("failed", reason)
            else:
                findings.warnings.append(reason)
        elif _contradicts_verdict(errors["relative_l2"], system, dataset):
            findings.warnings.append(
                f"The test trajectories err by {errors['relative_l2']:.1e}, "
                "far more than the verdict expects."
            )

        self._check_range(system, predicted)
        findings.arrays |= prediction_arrays(dataset, predicted[0], truths[0], "field", "error")

    def _check_range(self, system: DiscreteSystem, predicted: list[np.ndarray]) -> None:
        """Count the predictions that leave the range of the training data, and warn if any does."""
        descriptions = [system.describe_excess(u) for u in predicted]
        excesses = [description for description in descriptions if description]
        self.findings.metrics["propagation/out_of_range"] = len(excesses)
        if excesses:
            self.findings.warnings.append(
                f"{len(excesses)} of {len(predicted)} predictions may be less accurate: "
                f"in one, {excesses[0]}."
            )

    def _measure_sine(self, system: DiscreteSystem, dataset: Dataset, reference: DiscreteSystem) -> None:
        """Record the errors of the prediction from a sine. Its picture replaces the test trajectory's."""
        findings = self.findings
        horizons = {"T": dataset.steps, "5T": TEST_HORIZON * dataset.steps}
        if self._sine_duration:
            horizons["end"] = round(self._sine_duration / system.mesh.dt)
            require_within_size_limit(
                "The sine's prediction", horizons["end"] * reference.mesh.points, "shorten sine_duration"
            )

        # The true equation lives on the mesh before thinning, so its solution is thinned as the data was.
        sine = np.sin(2 * np.pi * reference.mesh.x / reference.mesh.length).reshape(1, -1, 1)
        fine_steps = max(horizons.values()) * dataset.strides[0]
        fine_truth = reference.propagate(sine, sine, fine_steps).require()[0]
        truth = thin(fine_truth, dataset.strides)

        solution = system.follow(truth[None])
        if not solution.converged:
            findings.warnings.append(f"From the sine, at time step {solution.failed_step} {solution.cause}.")
        for name, steps in horizons.items():
            findings.metrics[f"sine/error_{name}"] = largest_error(solution.u[0], truth, steps)
        findings.arrays |= prediction_arrays(dataset, solution.u[0], truth, "field", "error")
