"""What the searches for breathers and for standing waves share: solving, continuing and checking a series.

Both solutions begin as a small oscillation v·exp(-iωt) on the state of rest. One pin picks a solution from
their family: the amplitude for a standing wave, and the frequency for a breather. A series that is even in
time cannot slide in time. Any other series has its phase pinned too.
"""

from collections.abc import Callable
from itertools import islice

import numpy as np
import torch

from laden._errors import InputError
from laden.analysis._checked_oscillation import StandingWave
from laden.analysis._checking import (
    TINY,
    UNFITTED_PLACES,
    SolutionCheck,
    absent,
    check_solution,
    largest_correction,
    lenient_correction,
    steps_to_check,
    with_remark_on_losses,
)
from laden.analysis._continuation import Continuation, pinned_search, unchanged
from laden.analysis._linear_waves import leading_component
from laden.analysis._oscillation_series import Oscillation
from laden.analysis._sites import centre_of
from laden.simulators._discrete import DiscreteSystem

# A series is cut off where its harmonics fall below this share of its fundamental. The solutions on the way
# serve only as guesses, so they are rough and cheap. The last one is fine, since it has to pass the checks.
ROUGH_ACCURACY = 3e-3
FINE_ACCURACY = 1e-6

# The highest harmonic of a first guess. It is the first overtone that a cubic force drives.
FIRST_HARMONICS = 3

# A series gets no more coefficients than this. Its Jacobian is dense, so the cost grows with their cube.
_MOST_COEFFICIENTS = 2000

# A series grows by no more than this factor at once along each axis, since the decay of a few harmonics is a
# poor guide to that of many.
_LARGEST_EXTENSION = 2.5

# The step of a continuation, as a share of the field's size. The solutions on the way are not kept, so it is
# long. The continuation shortens it where the branch bends, and gives up after `_MOST_STEPS`.
CONTINUATION_STEP = 0.3
_MOST_STEPS = 30

# The height is the largest value on this many times and places. The times include each quarter of the period.
_HEIGHT_SAMPLES = 65

# The residual is checked along a line that winds this many times through the period in time while it crosses
# the period in space once. It thus spreads over both, and does not stay on their diagonal.
_CHECKED_WINDINGS = 7

# The places of the cosines and the sines in time along the first axis of an oscillation's coefficients.
_COSINE = 0
_SINE = 1

# Returns a pin for a series of any length.
_PinFunction = Callable[[Oscillation], np.ndarray]


def frequency_pin(shape: Oscillation) -> np.ndarray:
    """Return the row that gives the frequency from an oscillation's vector."""
    pin = np.zeros(len(shape.vector))
    pin[-1] = 1
    return pin


class OscillationSearch:
    """Finds the solutions of one model that begin as v·exp(-iωt) on its state of rest.

    Args:
        model: The model as the user has it. It must be uniform, and on a line.
        subject: What is searched for, as the subject of an error message, such as "A breather".

    Attributes:
        system: The model on a ring, without its losses.
        scheme: The equations that a solution must solve.
    """

    def __init__(self, model: DiscreteSystem, subject: str) -> None:
        model.require_uniform(subject)
        if model.mesh.dimensions > 1:
            raise InputError(f"{subject} is searched for on a line; in a plane use travelling_wave.")
        self._model = model
        self.system = model.on_ring()
        self.scheme = self.system.analysed.scheme
        self._pinned_component = 0

    def start_from_mode(
        self, vector: np.ndarray, cosines: np.ndarray, wavenumber: float, frequency: float
    ) -> Oscillation:
        """Return the guess rest + Re(v·exp(-iωt))·Σ cosines[h]·cos(hκx).

        From this call on, amplitude and phase are pinned in the largest component of v.

        Args:
            vector: The mode's vector v (d), which is scaled so that its largest component is 1. If it is then
                real, the series is even in time.
            cosines: The profile in space, as the amplitude of each harmonic.
            wavenumber: The wavenumber κ of the fundamental.
            frequency: The angular frequency ω of the fundamental.
        """
        self._pinned_component = leading_component(vector)
        vector = vector / vector[self._pinned_component]
        # Re(v·exp(-iωt)) = Re v·cos(ωt) + Im v·sin(ωt).
        vectors_in_time = [vector.real]
        if np.abs(vector.imag).max() > ROUGH_ACCURACY:
            vectors_in_time.append(vector.imag)

        coefficients = np.zeros((len(vectors_in_time), FIRST_HARMONICS + 1, len(cosines), len(vector)))
        # h: harmonic in space, p: cosine or sine in time, c: component.
        coefficients[:, 1] = np.einsum("h,pc->phc", cosines, vectors_in_time)
        coefficients[_COSINE, 0, 0] = self.system.rest
        return Oscillation(coefficients, wavenumber, frequency)

    def amplitude_pin(self, shape: Oscillation) -> np.ndarray:
        """Return the row that gives the amplitude of cos(ωt)·cos(κx) from an oscillation's vector."""
        return self._fundamental_pin(shape, _COSINE)

    def pins_with(self, pin: _PinFunction, shape: Oscillation) -> np.ndarray:
        """Return all pins of a search: this one, and that on the phase unless the series is even in time."""
        if shape.is_even_in_time:
            return np.array([pin(shape)])
        return np.array([pin(shape), self._fundamental_pin(shape, _SINE)])

    def _fundamental_pin(self, shape: Oscillation, cosine_or_sine: int) -> np.ndarray:
        """Return the pin on the first harmonic in time and in space."""
        weights = np.zeros((len(shape.coefficients), 2, 2, self.system.components))
        weights[cosine_or_sine, 1, 1, self._pinned_component] = 1
        return shape.pin(weights)

    def solve(self, guess: Oscillation, pin: _PinFunction, accuracy: float = ROUGH_ACCURACY) -> Oscillation:
        """Return the solution near a guess that keeps a pin, with as many harmonics as the accuracy needs.

        Harmonics are added until the last ones are below `accuracy` times the fundamental, as far as the mesh
        and the limit on the coefficients allow.
        """
        mesh = self.system.mesh
        # The highest harmonics that the mesh resolves, in time and in space.
        resolved = np.array([np.pi / abs(guess.frequency) / mesh.dt, np.pi / guess.wavenumber / mesh.dx])
        # Gauss–Newton's last step leaves about its own square, which is then well below the accuracy.
        step_tolerance = accuracy**0.5 / 10
        while True:
            shape = pinned_search(self.scheme, guess, self.pins_with(pin, guess), step_tolerance)
            guess = shape.with_harmonics(*_harmonics_for_accuracy(shape, accuracy, resolved))
            if not shape.coefficients.size < guess.coefficients.size <= _MOST_COEFFICIENTS:
                return shape

    def continue_to(
        self,
        target: float,
        pin: _PinFunction,
        before: Oscillation,
        first: Oscillation,
        field_size: float,
        adapted: Callable[[Oscillation], Oscillation] = unchanged,
    ) -> Oscillation | None:
        """Return the solution at which a pinned measure reaches its target, or None if the branch ends.

        Args:
            target: The value that the measure is to reach.
            pin: Returns the row that gives the measure from a vector.
            before: A point that gives the first chord its direction.
            first: The solution from which the branch is followed, away from `before`.
            field_size: The change of the coefficients that counts as an arclength of one. Half the first
                frequency counts as much.
            adapted: As in a `Continuation`.
        """

        def arclength_units(shape: Oscillation) -> np.ndarray:
            return np.append(np.full(shape.coefficients.size, field_size), first.frequency / 2)

        continuation = Continuation(self.solve, pin, arclength_units, adapted)
        points = continuation.followed(before, first, [target], CONTINUATION_STEP)
        for shape, stop in islice(points, _MOST_STEPS):
            if stop is not None:
                return shape
        return None

    def height(self, shape: Oscillation) -> float:
        """Return the largest distance of any component from the state of rest."""
        t = np.linspace(0, shape.period, _HEIGHT_SAMPLES)[:, None]
        x = np.linspace(0, shape.length / 2, _HEIGHT_SAMPLES)  # the other half is its mirror image
        return float(np.abs(shape.at(t, shape.nearest_places(x)) - self.system.rest).max())

    def check(
        self, shape: Oscillation, points: int, resonance: str = "", resonance_if_unsolved: str = ""
    ) -> SolutionCheck:
        """Return what the checks find of a solution, without the remark on losses.

        Args:
            shape: The solution.
            points: The number of nodes of the ring on which it is stepped.
            resonance: Why the solution is resonant, or "" if it is not.
            resonance_if_unsolved: A resonance that counts only if the search has not converged.
        """
        ring = self.system.on_shape([points])
        height = self.height(shape)
        residual = self._residual(shape)
        allowed_correction = lenient_correction(ring)
        is_solved = residual <= allowed_correction * height
        if resonance_if_unsolved and not is_solved:
            resonance = resonance_if_unsolved

        t = ring.mesh.dt * np.arange(steps_to_check(ring) + 1)[:, None]
        u = shape.at(t, ring.mesh.x - centre_of(shape.sites))
        return check_solution(ring, u, residual, height, resonance, allowed_correction)

    def with_remark_on_losses(self, check: SolutionCheck) -> SolutionCheck:
        """Return a finding with the remark that the model's losses were left out, if it has any."""
        return with_remark_on_losses(check, self._model)

    def _residual(self, shape: Oscillation) -> float:
        """Return the largest Newton correction on stencils whose centres the search has not fitted."""
        centre_times = shape.period * UNFITTED_PLACES[:, None, None] * _CHECKED_WINDINGS
        centre_places = shape.nearest_places(shape.length * UNFITTED_PLACES)[:, None, None]

        analysed = self.system.analysed
        vertex_times = analysed.mesh.dt * analysed.cell.times
        vertex_places = analysed.mesh.dx * analysed.cell.space_offsets[:, 0]
        # A stencil's centre is vertex s of its cell s. These arrays are (centres, cells, vertices).
        t = centre_times + vertex_times - vertex_times[:, None]
        x = centre_places + vertex_places - vertex_places[:, None]
        return largest_correction(self.system, analysed.correction(torch.from_numpy(shape.at(t, x))).numpy())

    def absent_solution(self, reason: str, frequency: float, is_localised: bool) -> StandingWave:
        """Return the finding that there is no such solution, with the state of rest for its field."""
        wavenumber = 2 * np.pi / self.system.mesh.length
        return StandingWave(
            frequency=frequency,
            amplitude=0.0,
            height=0.0,
            **absent(reason)._asdict(),
            _shape=Oscillation(self.system.rest[None, None, None], wavenumber, frequency),
            _system=self.system,
            _pins=None,
            _is_localised=is_localised,
        )


def _harmonics_for_accuracy(shape: Oscillation, accuracy: float, resolved: np.ndarray) -> np.ndarray:
    """Return the highest harmonics, in time and in space, at which a series would reach an accuracy.

    They are never fewer than the series has, and none is added beyond those that are `resolved` by the mesh.
    """
    sizes = np.abs(shape.coefficients).max((0, 3))  # (harmonics in time, harmonics in space)
    # The last two harmonics are looked at, since a symmetry may make every other one vanish.
    last_sizes = np.array([sizes[-2:].max(), sizes[1:, -2:].max()]) / sizes[1].max()

    # Harmonics fall geometrically, so their number is proportional to the logarithm of the last one's size.
    # The aim is half the accuracy, and the clipping keeps the divisor finite and below zero.
    extension = np.log(accuracy / 2) / np.log(np.clip(last_sizes, TINY, 0.5))
    current = np.array(shape.highest_harmonics)
    wanted = np.ceil(current * np.clip(extension, 1, _LARGEST_EXTENSION))
    allowed = np.clip(wanted, current, np.maximum(resolved, current))
    return np.where(last_sizes > accuracy, allowed, current).astype(int)
