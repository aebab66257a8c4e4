"""The report that every run makes: the verdict, the equation, and the arrays for the verdict's figure.

The verdict says whether the model can be trusted, and what error to expect of its predictions.
Its figure shows unseen data beside its prediction, and the data's power over (k, ω) under the model's ω(k).
"""

from dataclasses import asdict
from typing import Any

import numpy as np
import scipy.fft

from laden.data._dataset import Dataset
from laden.evaluation._base import Evaluation
from laden.evaluation._equation import equation_in_words
from laden.evaluation._pictures import (
    CROP_MARGIN,
    PowerPicture,
    dispersion_arrays,
    hann_taper,
    prediction_arrays,
    thinning,
)
from laden.fitting._segments import predictions
from laden.simulators._discrete import DiscreteSystem
from laden.simulators._verdict import Verdict
from laden.theory._theory import Theory

# The attributes of the equation that `findings/equation.json` holds.
_EQUATION_ATTRIBUTES = (
    "formula",
    "fits",
    "terms",
    "errors",
    "lagrangian",
    "damping",
    "dissipation",
    "ends",
    "notes",
    "rivals",
)

# The most rows that are predicted for the figure, by the dimensions of space. A plane's steps cost more.
_MOST_PREDICTED_ROWS = {1: 400, 2: 100}

# The title names at most this many causes, so that it fits on one line.
_MOST_CAUSES_IN_TITLE = 2

# The spectrum is taken from the first rows of the first recordings, which bounds its cost. In a plane, the
# strongest mode along y is picked from fewer rows.
_MOST_RECORDINGS = 20
_MOST_SPECTRUM_ROWS = 1024
_ROWS_TO_PICK_MODE = 20

# The transform in time is padded with zeros to this multiple of its length, so that a short recording still
# gives smooth ridges.
_PADDING_FACTOR = 4

# Each wavenumber is scaled to its own peak, which would make an empty one look as strong as any other. So the
# picture ends at the last wavenumber whose peak has this share of the highest, and this multiple of the
# noise's power at one frequency.
_LEAST_POWER_SHARE = 1e-9
_ABOVE_NOISE = 30

# The picture keeps at least this many wavenumbers, and this many frequencies above its highest ridge, so
# that data with one slow mode still gives a picture.
_LEAST_WAVENUMBERS = 4
_SPARE_FREQUENCIES = 12

# The picture keeps at most this many pixels along each axis, which is enough for a small panel.
_MOST_PIXELS = 300

# Added to a divisor, so that a field without any power gives zeros.
_TINY = 1e-300


def _lines_along_x(dataset: Dataset) -> tuple[np.ndarray, float]:
    """Return the recordings as N lines (N, T, X, d), and the wavenumber along y that the lines belong to.

    Each recording of a plane gives two lines: the cosine and the sine part of the strongest mode along y.
    """
    sample = dataset.longest_recording
    recordings = [np.asarray(u) for u in dataset.recordings[:_MOST_RECORDINGS] if u.shape == sample.shape]
    if not recordings:
        recordings = [np.asarray(sample)]
    if dataset.mesh.dimensions == 1:
        return np.array([u[:_MOST_SPECTRUM_ROWS] for u in recordings]), 0.0

    # A plane's recordings are (T, X, Y, d).
    y_axis = dataset.mesh.axes[1]
    modes_along_y = scipy.fft.rfft(recordings[0][:_ROWS_TO_PICK_MODE], axis=2)
    strongest_mode = int(modes_along_y.var(axis=(0, 1)).sum(axis=-1).argmax())
    phases = 2 * np.pi * strongest_mode * np.arange(y_axis.points) / y_axis.points
    waves = np.array([np.cos(phases), np.sin(phases)])
    lines = [np.tensordot(waves, u[:_MOST_SPECTRUM_ROWS], axes=(1, 2)) for u in recordings]
    # The wavenumber is the phase that the mode gains from one point to the next, over their distance.
    return np.concatenate(lines), phases[1] / y_axis.step


def _folded_power(lines: np.ndarray, is_periodic: bool) -> np.ndarray:
    """Return the power over (|ω|, |k|) of lines (N, T, X, d), summed over the lines and the components."""
    row_count, point_count = lines.shape[1:3]
    padded_rows = _PADDING_FACTOR * row_count
    taper_along_x = np.ones(point_count) if is_periodic else hann_taper(point_count)
    taper = np.outer(hann_taper(row_count), taper_along_x)
    tapered = (lines - lines.mean(axis=(0, 1, 2))) * taper[..., None]
    power = np.abs(scipy.fft.rfftn(tapered, (padded_rows, point_count), axes=(1, 2))) ** 2
    power = power.sum(axis=(0, 3))

    # Adding the power at -ω puts the waves of both directions into one picture.
    power_at_minus_omega = np.roll(power[::-1], 1, axis=0)
    return (power + power_at_minus_omega)[: padded_rows // 2 + 1]


def _excited_wavenumber_count(peaks: np.ndarray, dataset: Dataset, row_count: int) -> int:
    """Return the number of wavenumbers up to the last one whose peak power stands above the noise."""
    noise_power = dataset.spectra[0].floor
    if dataset.instrument.colour is not None:
        noise_power = noise_power * dataset.instrument.colour.max()
    # Noise spreads its power over as many frequencies as there are rows, while a wave gathers it in one.
    least_share = max(_LEAST_POWER_SHARE, _ABOVE_NOISE * noise_power / row_count)
    last_excited = np.flatnonzero(peaks >= least_share * peaks.max()).max(initial=0)
    return last_excited + 1


def _power_picture(lines: np.ndarray, dataset: Dataset) -> PowerPicture:
    """Return the power of lines over (|ω|, |k|), cropped to their waves, with each wavenumber's peak at 1."""
    mesh = dataset.mesh
    row_count, point_count = lines.shape[1:3]
    power = _folded_power(lines, mesh.axes[0].periodic)

    peaks = power.max(axis=0)
    wavenumber_count = max(_excited_wavenumber_count(peaks, dataset, row_count), _LEAST_WAVENUMBERS)
    power = power[:, :wavenumber_count]
    power = power / np.maximum(power.max(axis=0), _LEAST_POWER_SHARE * peaks.max() + _TINY)

    # The median of the three highest peak frequencies ignores a single stray one.
    highest_ridge = np.median(np.sort(power.argmax(axis=0))[-3:])
    power = power[: int(CROP_MARGIN * highest_ridge) + _SPARE_FREQUENCIES]

    strides = thinning(power.shape, _MOST_PIXELS)
    steps = 2 * np.pi * strides[::-1] / [point_count * mesh.dx, _PADDING_FACTOR * row_count * mesh.dt]
    return PowerPicture(power[:: strides[0], :: strides[1]], steps)


def _unseen_prediction_arrays(system: DiscreteSystem, dataset: Dataset) -> dict[str, Any]:
    """Return the pictures of the first rows of the unseen trajectory, their prediction and its error."""
    truth, inputs = dataset.longest_held_out
    truth = truth[: _MOST_PREDICTED_ROWS[system.mesh.dimensions]]
    input_list = None if inputs is None else [inputs]
    predicted, _ = predictions(system, [dataset.denoised_test(truth)], input_list)
    return prediction_arrays(dataset, predicted[0], truth, "verdict", "error_map")


def _title(verdict: Verdict) -> str:
    judgement = "Trusted"
    if not verdict.trusted:
        judgement = f"Not trusted ({', '.join(verdict.causes[:_MOST_CAUSES_IN_TITLE])})"
    return f"{judgement}: expected error {verdict.error:.0e}"


def _verdict_document(verdict: Verdict) -> dict[str, Any]:
    document = asdict(verdict)
    # JSON has no infinity and no NaN.
    if not np.isfinite(verdict.error):
        document["error"] = None
    return document


def _equation_document(theory: Theory) -> dict[str, Any]:
    equation = theory.equation()
    document = {name: getattr(equation, name) for name in _EQUATION_ATTRIBUTES}
    document["latex"] = equation.latex()
    document["text"] = equation_in_words(theory)
    return document


class VerdictReport(Evaluation):
    """Records the verdict, the candidates and the equation. Every run has it, whatever its callbacks."""

    def _measure(self, theory: Theory, dataset: Dataset, seed: int) -> None:
        findings = self.findings
        system = theory._system
        verdict = theory.verdict()
        findings.metrics |= {
            "verdict/trusted": verdict.trusted,
            "verdict/error": verdict.error,
            "verdict/noise": verdict.noise,
        }
        findings.documents["verdict"] = _verdict_document(verdict)
        findings.documents["choices"] = theory.choices()
        # For a family the document gives the equation with its parameters, and not that of one member.
        findings.documents["equation"] = _equation_document(self._theory)

        findings.arrays |= _unseen_prediction_arrays(system, dataset)
        lines, k_y = _lines_along_x(dataset)
        picture = _power_picture(lines, dataset)
        findings.arrays |= {
            "verdict/power": picture.power,
            "verdict/power_steps": picture.steps,
            "verdict/title": _title(verdict),
        }
        largest_wavenumber = picture.steps[0] * (picture.power.shape[1] - 1)
        curves = dispersion_arrays(system, largest_wavenumber, k_y)
        findings.arrays |= {f"verdict/{name}": values for name, values in curves.items()}
