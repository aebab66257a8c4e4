"""The methods of `Theory` that step a field through time.

They all take the same course. The user's arrays are read and placed on the model's mesh, the system does the
work, and the result goes back to the user's points, form and units.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from laden._checks import checked_integer, require_within_size_limit
from laden._errors import ConvergenceError, LadenWarning
from laden._limits import MOST_THREADS
from laden._progress import progress_bar
from laden._threads import limited_threads
from laden.data._labels import is_labelled
from laden.data._layout import read_numbers
from laden.simulators._discrete import FIRST_STEP_ROWS
from laden.solvers.stencil._solution import Solution
from laden.theory._arguments import (
    place_on_mesh,
    prediction_shape,
    read_boundary_values,
    read_signals,
    signals_of_trajectory,
    stepping_system,
    warn_of_extrapolation,
)
from laden.theory._base import TheoryBase
from laden.theory._forecast import Forecast, ForecastSketch, forecast_recording
from laden.theory._frame import field_units
from laden.theory._reconstruction import LEAST_RECONSTRUCTED_ROWS, reconstruct_recording
from laden.theory._scoring import relative_prediction_error
from laden.theory._simulator import Simulator

# A forecast has three arrays: its lower edge, its mean and its upper edge. Each is mean + sign · half width.
_BAND_SIGNS = (-1, 0, 1)


def _one_doubt(doubts: list[str]) -> str:
    """Return one of a batch's doubts to stand for all, or "" if no recording has any."""
    # Any message sorts after the empty string.
    return max(doubts)


class TheoryPredictions(TheoryBase):
    """Predictions, forecasts and reconstructions, and their error on a recording."""

    @contextmanager
    def _computing(self, label: str, row_count: int | None = None) -> Iterator[None]:
        """Run a block with the theory's threads and a progress bar, and without NumPy's warnings."""
        with (
            limited_threads(checked_integer("threads", self.threads, most=MOST_THREADS)),
            np.errstate(all="ignore"),
            progress_bar(label, row_count, "row"),
        ):
            yield

    def _predict(
        self, u0: Any, u1: Any, steps: int, boundary_values: Any, inputs: Any, with_rho: bool
    ) -> Solution:
        """Do the work of `propagate` and `solve`. `with_rho` asks for the ρ* that `solve` explains."""
        u0 = self._frame.align(u0)
        u1 = self._frame.align(u1)
        self._frame.require_one_step_between(u0, u1)
        rows, layout = self._read_two_rows(u0, u1, ("u0", "u1"))
        system, rows, user_points = place_on_mesh(self._system, rows)
        shape = prediction_shape(rows, steps)

        held_values = read_boundary_values(self._system, self._frame.align(boundary_values), layout, shape)
        if held_values is not None:
            # Plain numbers are taken to be in the unit of u0.
            unit_source = boundary_values if is_labelled(boundary_values) else u0
            held_values = field_units(unit_source, self.components).convert_field_to(self._units, held_values)
        system = system.driven(read_signals(self._system, inputs, len(rows), steps + 1))
        system = stepping_system(system, rows[:, 1], held_values, stacklevel=3)

        # The first of the steps, from u0 to u1, is given.
        with self._computing("prediction", steps - 1):
            solution = system.propagate(rows[:, 0], rows[:, 1], steps, held_values, with_rho)
        warn_of_extrapolation(self._system, solution.u, stacklevel=3)
        return replace(solution, u=self._in_users_form(user_points.restore(solution.u), layout, u0))

    def propagate(
        self, u0: Any, u1: Any, steps: int = 100, *, boundary_values: Any = None, inputs: Any = None
    ) -> np.ndarray:
        """Predict `steps + 1` time rows, of which the first two are u0 and u1.

        Each further row solves the Euler–Lagrange equations at the row before it. A step that fails raises
        `ConvergenceError`.

        Args:
            u0: The first row, or a batch of them.
            u1: The row one time step later.
            steps: The number of time steps from u0 to the last row.
            boundary_values: The values at held ends, which otherwise keep their values in u1. They are (left,
                right), one such pair for each row, a function from the time since u0 to the pair, or whole
                rows whose ends are taken.
            inputs: A driven model's drives for all `steps + 1` rows, as (t), (k, t) or (k, t, m).
        """
        return self._predict(u0, u1, steps, boundary_values, inputs, with_rho=False).require()

    def solve(
        self, u0: Any, u1: Any, steps: int = 100, *, boundary_values: Any = None, inputs: Any = None
    ) -> Solution:
        """Predict as `propagate` does, and return the rows with the Newton iterations, ρ* and any failure.

        ρ* is 1/σ, where σ is the least singular value of the Newton matrix. It is large where a step is
        nearly singular.
        """
        return self._predict(u0, u1, steps, boundary_values, inputs, with_rho=True)

    def to_torch(self) -> Simulator:
        """Return this theory as a torch module: `module(u0, u1, steps=100)` is `propagate` with gradients.

        The gradients are with respect to the two rows, any `inputs`, and the module's parameters, which are a
        copy of the Lagrangian's. The backward pass applies the transposed tangent of each step.
        """
        return Simulator(self._single_system(), self.threads)

    def forecast(self, recording: Any, steps: int = 100, *, inputs: Any = None) -> Forecast:
        """Predict the rows after a recording, with a 95% band.

        The state is estimated by fitting the model's own trajectory to the recording. The band holds the
        uncertainty of that state, and the model's own error.

        Args:
            recording: Rows that may be noisy and may hold NaN.
            steps: The number of rows to predict.
            inputs: A driven model's drives, for the recording's rows and the `steps` after them.
        """
        recording = self._frame.align(recording)
        past, layout = self._read_field(recording, "recording", least_rows=2, allow_gaps=True)
        system, fields, user_points = place_on_mesh(self._system, past)
        value_count = len(_BAND_SIGNS) * checked_integer("steps", steps) * fields[:, 0].size
        require_within_size_limit("The forecast", value_count, "ask for fewer steps")
        batch_size, row_count = fields.shape[:2]
        signals = read_signals(self._system, inputs, batch_size, row_count + steps)

        with self._computing("forecast"):
            results = [
                forecast_recording(system, u, steps, signals_of_trajectory(signals, k))
                for k, u in enumerate(fields)
            ]
        mean = np.array([result.mean for result in results])
        half_width = np.array([result.half_width for result in results])

        if self._system.verdict.rejects:
            doubt = self._system.verdict.message
        else:
            doubt = _one_doubt([result.doubt for result in results])
        if doubt:
            warnings.warn(doubt, LadenWarning, stacklevel=2)
        # `warn_of_extrapolation` takes differences in time, so the first row is repeated in case it is the
        # only one.
        warn_of_extrapolation(self._system, np.concatenate([mean[:, :1], mean], axis=1), stacklevel=2)

        low, middle, high = [
            self._in_users_form(user_points.restore(mean + sign * half_width), layout, recording, first_row=1)
            for sign in _BAND_SIGNS
        ]
        # The figure shows only the first recording of a batch.
        first_band = user_points.restore(mean[0] + np.multiply.outer(_BAND_SIGNS, half_width[0]))
        sketch = ForecastSketch.from_fields(past[0], first_band, self._frame.steps, self.units)
        return Forecast(middle, low, high, doubt, sketch)

    def reconstruct(self, recording: Any, *, inputs: Any = None) -> np.ndarray:
        """Return the model's nearest solution to a recording, without its noise, gaps and bad sensors.

        No rule for the ends is needed, so the recording may show only a part of a longer specimen. The method
        warns if the solution misses the recording by more than its noise.

        Args:
            recording: Rows that may be noisy and may hold NaN.
            inputs: A driven model's drives for those rows.
        """
        recording = self._frame.align(recording)
        fields, layout = self._read_field(recording, "recording", LEAST_RECONSTRUCTED_ROWS, allow_gaps=True)
        system, fields, user_points = place_on_mesh(self._system, fields)
        batch_size, row_count = fields.shape[:2]
        signals = read_signals(self._system, inputs, batch_size, row_count)

        with self._computing("reconstruction"):
            results = [
                reconstruct_recording(system, self._equation, u, signals_of_trajectory(signals, k))
                for k, u in enumerate(fields)
            ]
        doubt = _one_doubt([result.doubt for result in results])
        if doubt:
            warnings.warn(doubt, LadenWarning, stacklevel=2)

        solutions = user_points.restore(np.array([result.u for result in results]))
        # The solution has the recording's own times, so it ends at the recording's last row.
        return self._in_users_form(solutions, layout, recording, first_row=1 - row_count)

    def score(self, u: Any, *, inputs: Any = None) -> float:
        """Return the relative L² error of predicting a recording from its start, or infinity if a step fails.

        Held ends follow the recording. A start with noise or gaps is estimated from the first rows, and the
        noise itself then counts as error.

        Args:
            u: A recording of at least three rows, or a batch of them.
            inputs: A driven model's drives for those rows.
        """
        fields, _ = self._read_field(u, "u", least_rows=3, allow_gaps=True)
        system, fields, _ = place_on_mesh(self._system, fields)
        batch_size, row_count = fields.shape[:2]
        signals = read_signals(self._system, inputs, batch_size, row_count)
        with self._computing("prediction"):
            return relative_prediction_error(system, self._equation, fields, signals)

    @limited_threads()
    def first_step(self, u0: Any, velocity: Any = None, *, inputs: Any = None) -> np.ndarray:
        """Return the row u¹ that follows from u⁰ and u_t, through the discrete momentum.

        Args:
            u0: The first row, or a batch of them.
            velocity: The velocity u_t at that row, by default zero. A law of first order in time needs none.
            inputs: A driven model's drives for the first eight rows.
        """
        u0 = self._frame.align(u0)
        if velocity is None:
            velocity = np.zeros_like(read_numbers(u0, "u0"))
        rows, layout = self._read_two_rows(u0, velocity, ("u0", "velocity"), self._units.rates)
        # The second row is a velocity, which is never a wrapped angle.
        system, rows, user_points = place_on_mesh(self._system, rows, angle_rows=slice(1))
        system = system.driven(read_signals(self._system, inputs, len(rows), FIRST_STEP_ROWS))
        try:
            u1 = system.first_step(rows[:, 0], rows[:, 1])
        except ConvergenceError as error:
            raise ConvergenceError(f"The first step failed: {error}. Pass two rows instead.") from None
        return self._in_users_form(user_points.restore(u1), layout, u0, has_time=False)
