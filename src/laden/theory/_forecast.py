"""Predict the rows after a recording, with a 95% band.

A clean recording is continued from its last two rows. For a noisy one the model's nearest trajectory is
fitted, and the covariance of its state is carried forward. A series adds that of its coefficients. The band
is the mean ± 1.96 √(variance + e²), where e is that part of the model's own error which the variance does not
hold. In this module "band" is that interval, not a range of wavenumbers.
"""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from laden._errors import InputError
from laden._typesetting import html_table
from laden.data._gaps import without_gaps
from laden.data._instrument import Instrument
from laden.data._noise import noise_level
from laden.simulators._discrete import DiscreteSystem
from laden.theory._nearest_trajectory import (
    most_covered_rows,
    most_fitted_rows,
    nearest_trajectory,
    system_to_follow,
    with_noise_floor,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# 95% of a Gaussian lies within this many standard deviations of its mean.
_Z_95 = 1.96
# Noise up to this share of the field's spread is about the rounding of float32, so the rows count as clean.
_CLEAN_NOISE = 1e-7
# The band scales with the trajectory's distance from the recording, in units of the noise, which is 1 for a
# good fit. This floor keeps the band from vanishing where the trajectory comes closer than the assumed noise.
_LEAST_DISTANCE = 0.5
# A larger distance casts doubt on the band. The margin above 1 allows for the noise being itself an estimate.
_DOUBTFUL_DISTANCE = 1.3
# With noise below this share of the field's spread, the distance casts no doubt, since even a good model may
# miss the recording by several times so small a noise.
_NEGLIGIBLE_NOISE = 1e-4
# The cap on the model's relative error, which keeps the band finite where that error is infinite.
_LARGEST_ERROR = 1e3


class ForecastSketch(NamedTuple):
    """What a forecast's figure shows, which is one component along one line of space.

    Attributes:
        past: The recording (t, x).
        band: The forecast's lower edge, mean and upper edge, as (3, t, x).
        steps: The steps dt and dx.
        units: The known units, by the letters "t", "x", "y" and "u".
    """

    past: np.ndarray
    band: np.ndarray
    steps: tuple[float, float]
    units: dict[str, str]

    @staticmethod
    def from_fields(
        past: np.ndarray, band: np.ndarray, steps: dict[str, float], units: dict[str, str]
    ) -> "ForecastSketch":
        """Return the sketch of the first component of `past` (t, *space, d) and `band` (3, t, *space, d).

        Of a plane it takes the middle line along x. `steps` holds the step of each axis, by its letter.
        """
        past = past[..., 0]
        band = band[..., 0]
        if "y" in steps:
            middle_y = past.shape[-1] // 2
            past = past[..., middle_y]
            band = band[..., middle_y]
        # A view would keep the whole field alive, and would change with the user's array.
        return ForecastSketch(past.copy(), band.copy(), (steps["t"], steps["x"]), units)


@dataclass(frozen=True, repr=False)
class Forecast:
    """The predicted rows after a recording.

    `mean` is the prediction, and `low` to `high` is a 95% band for the field without its noise.
    """

    mean: Any
    low: Any
    high: Any
    doubt: str = ""
    """Why the band may be too narrow. It is empty if the model's trajectory fits the recording."""
    _sketch: ForecastSketch | None = field(default=None, compare=False)

    def _summary_rows(self) -> list[tuple[str, str]]:
        half_width = np.abs(np.asarray(self.high) - np.asarray(self.low)) / 2
        return [
            ("mean, low, high", f"each of shape {half_width.shape}"),
            ("95% band", f"± {half_width.mean():.2g} on average, and at most ± {half_width.max():.2g}"),
            ("doubt", self.doubt or "none"),
        ]

    def __repr__(self) -> str:
        summary = "; ".join(f"{label}: {text}" for label, text in self._summary_rows())
        return f"Forecast({summary})"

    def _repr_html_(self) -> str:
        return html_table(self._summary_rows(), "Forecast")

    def plot(self) -> "Figure":
        """Return the figure that `laden predict` draws: the first recording, its forecast and the band."""
        if self._sketch is None:
            raise InputError("This forecast holds no recording to draw; get one from Theory.forecast.")
        # matplotlib is slow to import.
        from laden.figures._fields import draw_forecast
        from laden.figures._style import Look

        with Look().applied():
            return draw_forecast(*self._sketch)


class RecordingForecast(NamedTuple):
    """The forecast of one recording: the band is `mean` ± `half_width`, both of shape (steps, *space, d)."""

    mean: np.ndarray
    half_width: np.ndarray
    doubt: str


class _FittedContinuation(NamedTuple):
    """The rows after a recording, from the trajectory that was fitted to it.

    Attributes:
        mean: The trajectory's further rows (steps, *space, d).
        variance: Their variance, from the uncertainty of the state and of the model's coefficients.
        distance: The root mean square of what the trajectory leaves of the recording, in units of the noise.
    """

    mean: np.ndarray
    variance: np.ndarray
    distance: float


def _recent_rows(recording: np.ndarray) -> np.ndarray:
    """Return as many of the last rows as a forecast uses, starting at the first that holds any value."""
    row_limit = most_covered_rows(recording)
    recording = recording[-row_limit:]
    has_values = np.isfinite(recording).reshape(len(recording), -1).any(axis=1)
    return recording[has_values.argmax() :]


def _continue_last_rows(
    system: DiscreteSystem, u: np.ndarray, steps: int, inputs: np.ndarray | None
) -> np.ndarray:
    """Return the `steps` rows that follow from the last two rows of a clean recording."""
    last_rows = np.asarray(u)[None, -2:]
    if inputs is not None:
        system = system.driven(inputs[:, -steps - 2 :])
    prediction = system.propagate(last_rows[:, 0], last_rows[:, 1], steps + 1).require()
    return prediction[0, 2:]


def _continue_fitted_trajectory(
    system: DiscreteSystem, u: np.ndarray, instrument: Instrument, steps: int, inputs: np.ndarray | None
) -> _FittedContinuation:
    """Fit the model's nearest trajectory to a noisy recording, and follow it for `steps` further rows."""
    first = len(u) - most_fitted_rows(system, u, instrument)
    if inputs is not None:
        inputs = inputs[:, first:]
    nearest = nearest_trajectory(system, u[first:], instrument, inputs)
    mean, variance = nearest.continuation(steps)

    # The variance holds for white noise of the assumed size. `distance` corrects for the size of the
    # residuals, and `inflation` for their correlation from row to row.
    paths = nearest.paths
    noise_factor = max(paths.distance, _LEAST_DISTANCE) * paths.inflation
    return _FittedContinuation(mean, variance * noise_factor**2, paths.distance)


def _with_band(
    system: DiscreteSystem, mean: np.ndarray, variance: np.ndarray, doubt: str
) -> RecordingForecast:
    """Return the forecast whose band covers both a `variance` and the predicting model's own error."""
    error = system.verdict.error
    if system.uncertainty is not None and system.verdict.trusted:
        # The variance already holds such a model's error, through the covariance of its coefficients.
        error = 0.0
    if math.isnan(error) and system.summary:
        doubt = "This model has no verdict, so the band leaves out its own error."

    # The verdict's error is that over one training trajectory, so time is measured in that length.
    steps = len(mean)
    reference_steps = system.summary.steps if system.summary else steps
    elapsed = np.arange(1, steps + 1).reshape(-1, *[1] * (mean.ndim - 1)) / reference_steps
    # An error may grow like a drift or like a random walk. The band takes whichever is larger.
    growth = np.maximum(elapsed, elapsed**0.5)
    field_size = np.sqrt(np.mean(mean**2))
    model_error = min(np.nan_to_num(error), _LARGEST_ERROR) * field_size * growth

    half_width = _Z_95 * np.sqrt(variance + model_error**2)
    return RecordingForecast(mean, np.broadcast_to(half_width, mean.shape), doubt)


def _forecast_from_noisy_rows(
    system: DiscreteSystem,
    u: np.ndarray,
    instrument: Instrument,
    spread: np.ndarray,
    steps: int,
    inputs: np.ndarray | None,
) -> RecordingForecast:
    """Return the forecast of a recording u that has noise or gaps. `spread` (d) is its standard deviation."""
    follower = system_to_follow(system, u, instrument)
    assumed_noise = with_noise_floor(instrument, follower, np.nan_to_num(follower.verdict.error), spread)
    mean, variance, distance = _continue_fitted_trajectory(follower, u, assumed_noise, steps, inputs)

    doubt = ""
    if distance > _DOUBTFUL_DISTANCE and (instrument.noise > _NEGLIGIBLE_NOISE * spread).any():
        doubt = (
            f"The model's trajectory misses the recording by {distance:.2g} times its noise, so the band "
            "may be too narrow."
        )
    elif system.verdict.trusted and follower.verdict.rejects:
        doubt = follower.verdict.message
    return _with_band(follower, mean, variance, doubt)


def forecast_recording(
    system: DiscreteSystem, recording: np.ndarray, steps: int, inputs: np.ndarray | None
) -> RecordingForecast:
    """Return the forecast of the rows after one recording.

    Args:
        system: The model, on the recording's mesh.
        recording: The rows (T, *space, d), with NaN where values are missing.
        steps: The number of rows to predict.
        inputs: The signals (T + steps, m) of a driven model, for the recording and the rows after it.
    """
    if system.mesh.is_open:
        raise InputError(
            "A forecast needs to know the ends, and this model's are open; fit with a boundary= that holds."
        )
    recording = _recent_rows(recording)
    if inputs is not None:
        inputs = inputs[None, -len(recording) - steps :]

    noise_with_gaps = noise_level([recording])
    spread = np.nanstd(recording.reshape(-1, system.components), axis=0)
    # The gaps and wild values of u are filled in, and masked.
    u, _ = without_gaps(recording, noise_with_gaps)
    instrument = Instrument.of([u])

    is_clean = (instrument.noise <= _CLEAN_NOISE * spread).all()
    if is_clean and not np.ma.is_masked(u[-2:]):
        mean = _continue_last_rows(system, u, steps, inputs)
        return _with_band(system, mean, variance=np.zeros(1), doubt="")
    return _forecast_from_noisy_rows(system, u, instrument, spread, steps, inputs)
