"""Noisy recordings as a trajectory fit sees them, and what a model's trajectories leave of them.

Fields have the shape (k, T, *space, d): k recordings of T rows, with d components. Residuals are measured in
units of the noise, so a right model leaves residuals of the size 1 that are unrelated to their neighbours.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from laden.data._dataset import Dataset
from laden.data._instrument import Instrument
from laden.data._parameters import ParameterValues

# The field's typical wave turns by this many radians within a segment. A longer trajectory is more sensitive
# to its start, and so is harder to fit.
_SEGMENT_RADIANS = 20.0
# The bounds on the rows that this gives. Each segment has a first state to be fitted, so short ones waste
# data, while long ones are slow to run.
_LEAST_SEGMENT_ROWS = 200
_MOST_SEGMENT_ROWS = 1000

# About the most values in all segments together. The time of a fit grows with it, and its errors shrink only
# with its root.
_MOST_VALUES = 400_000
# The most values in one recording. It bounds the memory that a plane needs.
_MOST_VALUES_IN_ONE_RECORDING = 3_000_000
# However large a row is, a recording keeps this many, since a few rows would show little beyond their start.
_LEAST_ROWS = 16

# No component's noise, as a share of that component, counts as more than this many times below the largest
# such share. The fit's steps and functions are only fine enough for the loudest noise, so a clean component
# would take their error for the model's.
_MOST_NOISE_RATIO = 10.0

# A value is left out of a fit if it lies this many standard deviations off. Gaussian noise does that about
# once in 500 million values.
_WILD_DEVIATIONS = 6.0

# Up to this `Paths.distance` the residuals count as noise. It is above 1 because the noise's size is itself
# an estimate.
_MOST_DISTANCE_WITHIN_NOISE = 1.5
# The mean product of neighbouring residuals is put down to chance up to this many of its standard errors.
_CHANCE_STANDARD_ERRORS = 3.0
# A model's error below this share of the noise is put down to the fit's own discretisation.
_NEGLIGIBLE_ERROR = 0.05
# The correlation of neighbouring rows counts up to this, at which 19 residuals count as one. That number
# would grow without bound towards a correlation of 1.
_MOST_CORRELATION = 0.9

# On a line, fields (k, T, X, d) have this many axes.
_AXES_ON_A_LINE = 4


def most_rows(values: int) -> int:
    """Return the most rows that one recording may have in a fit, if each row holds this many `values`."""
    return max(_MOST_VALUES_IN_ONE_RECORDING // values, _LEAST_ROWS)


@dataclass(frozen=True, eq=False)
class Observations:
    """Recordings of equal length. A missing value is only a missing term of the sum of squares.

    Attributes:
        recorded: The values (k, T, *space, d), masked where they are missing.
        instrument: The noise, and the sensors' gains and zeros as far as these are known.
        inputs: The signals (k, T or more, m) that drove the recordings, if any did.
        parameters: The values of a family's parameters in each recording.
    """

    recorded: np.ndarray
    instrument: Instrument
    inputs: np.ndarray | None = None
    parameters: Sequence[ParameterValues] = ()

    @staticmethod
    def of(dataset: Dataset) -> "Observations":
        """Return a data set's recordings cut into equal segments, and masked where rows are held out."""
        fields = {k: u for k, u in enumerate(dataset.seen) if u.shape[1:-1] == dataset.mesh.shape}
        rows = _segment_rows(dataset, fields)
        starts = _segment_starts(dataset, fields, rows)

        # A segment that runs past its recording's end is filled with a mirror image, and masked there.
        masks = {k: np.ma.getmaskarray(u) for k, u in fields.items()}
        recorded: np.ndarray = np.ma.masked_array(
            _cut_segments(fields, starts, rows, mode="reflect"),
            _cut_segments(masks, starts, rows, constant_values=True),
        )
        inputs = None
        if dataset.inputs:
            inputs = _cut_segments(dataset.seen_inputs, starts, rows, mode="reflect")
        parameters = dataset.parameters_of([dataset.seen_numbers[k] for k, _ in starts])
        spreads = np.asarray(recorded).reshape(-1, dataset.components).std(0)
        spreads = np.where(spreads > 0, spreads, spreads.max())
        noise = np.maximum(dataset.noise, spreads * (dataset.noise / spreads).max() / _MOST_NOISE_RATIO)
        return Observations(recorded, replace(dataset.instrument, noise=noise), inputs, parameters)

    @cached_property
    def u(self) -> np.ndarray:
        """The values, corrected for the sensors' gains and zeros."""
        return self.instrument.corrected(np.asarray(self.recorded))

    @cached_property
    def known(self) -> np.ndarray:
        """For each value, whether it is there to be fitted."""
        return ~np.ma.getmaskarray(self.recorded)

    @property
    def noise(self) -> np.ndarray:
        """The noise's standard deviation at each sensor, which broadcasts to (*space, d)."""
        return self.instrument.noise * self.instrument.sizes

    def limited(self, rows: int) -> "Observations":
        """Return a part of the observations that has about this many rows in all.

        It is a choice of whole recordings, or the first rows of one. If the recordings differ in their
        parameters, as many are kept as there are distinct settings, if need be only with their first rows.
        """
        available = len(self.recorded)
        members = {tuple(values.values()) for values in self.parameters}
        least_count = max(len(members), 1)
        count = int(np.clip(round(rows / self.u.shape[1]), least_count, available))
        chosen = np.unique(np.linspace(0, available - 1, count).astype(int))
        rows_of_each = max(rows // least_count, _LEAST_ROWS)
        return replace(
            self,
            recorded=self.recorded[chosen, :rows_of_each],
            inputs=None if self.inputs is None else self.inputs[chosen],
            parameters=[self.parameters[k] for k in chosen] if self.parameters else [],
        )

    def residuals(self, trajectories: np.ndarray) -> np.ndarray:
        """Return what trajectories leave of the first rows, in units of the noise, and zero in gaps."""
        rows = trajectories.shape[1]
        return (self.u[:, :rows] - trajectories) / self.noise * self.known[:, :rows]

    def residuals_and_weights(self, trajectories: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the `residuals` and their weights 1/noise, both zero for missing and for wild values."""
        residuals = self.residuals(trajectories)
        # A wild value is an outlier. While the residuals are larger than the noise, it is judged by their
        # size.
        wild_size = _WILD_DEVIATIONS * max(residuals.std(), 1)
        is_counted = self.known[:, : trajectories.shape[1]] & (np.abs(residuals) < wild_size)
        return residuals * is_counted, is_counted / self.noise

    def calibrated(self, trajectories: np.ndarray) -> "Observations":
        """Return the observations with the sensors' gains and zeros that these trajectories show.

        The pixels of a plane are not told apart, so there nothing changes.
        """
        if trajectories.ndim > _AXES_ON_A_LINE:
            return self
        rows = trajectories.shape[1]

        def as_samples(array: np.ndarray) -> np.ndarray:
            return array[:, :rows].reshape(-1, *array.shape[2:])

        instrument = self.instrument.calibrated(
            as_samples(np.asarray(self.recorded)), as_samples(trajectories), as_samples(self.known)
        )
        return replace(self, instrument=instrument)


def _segment_rows(dataset: Dataset, fields: Mapping[int, np.ndarray]) -> int:
    """Return the rows of a segment, such that a whole number of segments makes up a typical recording."""
    typical_rows = int(np.median([len(u) for u in fields.values()]))
    ideal_rows = np.clip(
        _SEGMENT_RADIANS / dataset.spectra[0].typical, _LEAST_SEGMENT_ROWS, _MOST_SEGMENT_ROWS
    )
    segments_per_recording = max(round(typical_rows / ideal_rows), 1)
    return min(typical_rows // segments_per_recording, most_rows(dataset.values_per_row))


def _segment_starts(dataset: Dataset, fields: Mapping[int, np.ndarray], rows: int) -> list[tuple[int, int]]:
    """Return the recording and the first row of each segment. Of too many, an even choice is kept."""
    starts = []
    for k, u in fields.items():
        # A recording's last segment must be more than half full.
        starts += [(k, first) for first in range(0, len(u) - rows // 2, rows)]

    # However large the segments are, there is room for two, and for one at each value of a parameter.
    value_counts = [len(values) for values in dataset.family.values()]
    most_segments = max(_MOST_VALUES // (rows * dataset.values_per_row), 2, *value_counts)
    return starts[:: math.ceil(len(starts) / most_segments)]


def _cut_segments(arrays: Any, starts: list[tuple[int, int]], rows: int, **padding: Any) -> np.ndarray:
    """Return the segments (segments, rows, ...) of arrays that are indexed by recording.

    A segment that is too short is filled up by `np.pad`, with the arguments `padding`.
    """
    segments = []
    for k, first in starts:
        segment = np.asarray(arrays[k])[first : first + rows]
        widths = [(0, rows - len(segment))] + [(0, 0)] * (segment.ndim - 1)
        segments.append(np.pad(segment, widths, **padding))
    return np.array(segments)


@dataclass(frozen=True, eq=False)
class Paths:
    """A model's own trajectories through noisy recordings, which estimate the recordings without their noise.

    Attributes:
        observations: The recordings.
        u: The trajectories (k, T, *space, d), through all rows of the recordings or through the first ones.
        spread: How far a standard error of the coefficients moves the trajectories, as a share of the field.
        variants: The first trajectories again, moved by a standard error in each direction. A series gives
            these, so that a formula can be read off them.
        absorbed: What the fitted starts have taken out of the mean product of neighbouring residuals, in
            units of the noise's variance. They follow the smooth part of the noise, which neighbours share.
    """

    observations: Observations
    u: np.ndarray
    spread: float = 0.0
    variants: Sequence[Sequence[np.ndarray]] = ()
    absorbed: float = 0.0

    @property
    def count(self) -> int:
        """The number of recorded values that the trajectories are compared with."""
        return int(self._known.sum())

    @cached_property
    def distance(self) -> float:
        """The root mean square of the residuals, in units of the noise."""
        return float(np.sqrt((self._residuals**2).sum() / self.count))

    @property
    def are_within_noise(self) -> bool:
        return self.distance <= _MOST_DISTANCE_WITHIN_NOISE

    @property
    def inflation(self) -> float:
        """The factor on standard errors that were worked out for white noise, if the noise is not white."""
        if self._has_white_noise:
            return 1.0
        return self._correlation_time**0.5

    @cached_property
    def systematic(self) -> float:
        """The part of the squared `distance` that neighbours share beyond chance, and so is no noise.

        All noise is unrelated from sensor to sensor, and white noise also from row to row. A model's error is
        smooth, so only its square is left in the mean product of neighbouring residuals.
        """
        products = self._neighbour_products(self.u.shape[1])
        if not products.size:
            return 0.0
        # The mean of n products of unrelated values with the variance σ² scatters by σ²/√n.
        noise_variance = min(self.distance, 1) ** 2
        chance = _CHANCE_STANDARD_ERRORS * noise_variance * self.inflation / products.size**0.5
        return float(products.mean() + self.absorbed * noise_variance - chance)

    def _neighbour_products(self, rows: int) -> np.ndarray:
        """Return the products of all neighbouring residuals that are known, within the first rows."""
        neighbour_axis = 1 if self._has_white_noise else 2  # along time, or else along x
        residuals = self._residuals[:, :rows].swapaxes(0, neighbour_axis)
        known = self._known[:, :rows].swapaxes(0, neighbour_axis)
        return (residuals[1:] * residuals[:-1])[known[1:] & known[:-1]]

    def are_clearly_closer_than(self, other: "Paths") -> bool:
        """Return whether these trajectories have a smaller error of their own than others, beyond chance.

        Through the same recordings both meet the same noise, which cancels in the comparison. So this tells
        apart two models that each seem to leave only noise. Through other recordings it tells nothing.
        """
        if other is self or len(other.u) != len(self.u):
            return False
        rows = min(self.u.shape[1], other.u.shape[1])
        differences = other._neighbour_products(rows) - self._neighbour_products(rows)
        gain = differences.mean() + other.absorbed - self.absorbed
        # Neighbouring products share a residual, which doubles the variance of their mean.
        chance = _CHANCE_STANDARD_ERRORS * self.inflation * np.sqrt(2 * differences.var() / differences.size)
        return bool(gain > chance + _NEGLIGIBLE_ERROR**2)

    @property
    def errs_beyond_noise(self) -> bool:
        """Whether the model's own error is larger than the noise."""
        return self.systematic > 1

    @property
    def is_biased(self) -> bool:
        """Whether the model's own error is more than a negligible share of the noise."""
        return self.systematic > _NEGLIGIBLE_ERROR**2

    @property
    def bias_factor(self) -> float:
        """The factor on standard errors for the model's own error, which does not average out as noise does.

        The fit is assumed to have absorbed as much of that error into the coefficients as it leaves in the
        residuals. With this factor, two standard errors cover the resulting shift.
        """
        if not self.is_biased:
            return 1.0
        added_variance = self.systematic * self.count / (2 * self.distance * self.inflation) ** 2
        return float(np.sqrt(1 + added_variance))

    @property
    def is_white(self) -> bool:
        """Whether the residuals are within the noise, and neighbours share next to none of them."""
        return self.are_within_noise and not self.is_biased

    @property
    def noise_share(self) -> float:
        """The noise, as a share of the field's standard deviation."""
        u = self.observations.u
        field_variance = u.reshape(-1, u.shape[-1]).var(0).mean()
        return float(np.sqrt(np.mean(self.observations.noise**2) / field_variance))

    @property
    def model_error(self) -> float:
        """The model's own error, as a share of the field's standard deviation."""
        return max(self.systematic, 0) ** 0.5 * self.noise_share

    @cached_property
    def _residuals(self) -> np.ndarray:
        return self.observations.residuals(self.u)

    @property
    def _known(self) -> np.ndarray:
        return self.observations.known[:, : self.u.shape[1]]

    @property
    def _has_white_noise(self) -> bool:
        return self.observations.instrument.colour is None

    @cached_property
    def _correlation_time(self) -> float:
        """The number of rows whose residuals count as one independent value. It is 1 for white noise.

        It is (1 + ρ)/(1 - ρ), as for an autoregression with the correlation ρ between neighbouring rows.
        """
        residuals = self._residuals
        correlation = (residuals[:, 1:] * residuals[:, :-1]).sum() / (residuals**2).sum()
        correlation = np.clip(correlation, 0, _MOST_CORRELATION)
        return float((1 + correlation) / (1 - correlation))
