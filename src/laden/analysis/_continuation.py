"""Gauss–Newton and pseudo-arclength continuation, for any solution that is a finite Fourier series.

A solution is a vector of real unknowns at which the harmonics of the discrete Euler–Lagrange equations (DEL)
vanish. Such solutions come in families, because a wave can be shifted or made taller. A *pin* picks one of
them: it is a row p for which a search keeps p·vector as it is in the guess. `pinned_search` finds one
solution, and `Continuation` follows a branch of them by moving one pin.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np
import scipy.linalg

from laden.solvers.stencil._scheme import Scheme

# Gauss–Newton needs only a few iterations near a solution. This bounds the cost of a search that crawls.
_MOST_ITERATIONS = 30

# A search has converged once its step is below this share of each unknown's usual size. Convergence is
# quadratic, so that last step leaves about the square of this, which is rounding.
CONVERGED_STEP = 1e-8

# A direction in which the Jacobian is weaker than this share of its strongest counts as singular. Such a
# direction is a symmetry that no pin holds, and a step along it would only amplify rounding.
_RANK_CUTOFF = 1e-11

# The line search tries these shares of a step, and takes the first that shrinks the residual's norm by the
# factor `_SUFFICIENT_DECREASE`. It demands a real gain, so that a search ends when it stalls.
_LINE_SEARCH_SHARES = (1, 0.5, 0.1)
_SUFFICIENT_DECREASE = 0.99

# The most steps that are tried along a branch. One that closes on itself would otherwise never end.
_MOST_STEPS = 300

# A branch ends where a step still fails after it has been halved this many times.
_MOST_HALVINGS = 5

# The corrector may move a predicted point by this share of the step's length. A larger move may have landed
# on another branch.
_LARGEST_CORRECTION = 0.5

# A *stop* is a value of the parameter that is to be met exactly. A step is stretched by up to this factor to
# land on one, which avoids a tiny step after it.
_LONGEST_STRETCH = 1.5

# Two values of a branch's parameter are the same if they differ by less than this share. That allows for the
# rounding with which a pin holds its value.
_SAME_PARAMETER = 1e-9


class Shape(Protocol):
    """A series with real unknowns: its coefficients, followed by its speed, its frequency or both."""

    @property
    def vector(self) -> np.ndarray:
        """The unknowns."""

    def with_vector(self, vector: np.ndarray) -> Self:
        """Return the same series with other unknowns."""

    def like(self, other: Self) -> Self:
        """Return the same solution on the other's ring, and with as many harmonics."""

    def units(self, scheme: Scheme) -> np.ndarray:
        """Return the usual size of each unknown."""

    def linearised(self, scheme: Scheme) -> tuple[np.ndarray, np.ndarray]:
        """Return the harmonics of DEL, and their derivatives by the unknowns."""


S = TypeVar("S", bound=Shape)


def is_same_parameter(value: float, reference: float) -> bool:
    """Return whether two values of a branch's parameter differ only by rounding."""
    return bool(np.isclose(value, reference, rtol=_SAME_PARAMETER, atol=0))


def pinned_search(scheme: Scheme, guess: S, pins: np.ndarray, tolerance: float = CONVERGED_STEP) -> S:
    """Return the solution that Gauss–Newton finds while `pins @ vector` stays as it is in the guess.

    Pins on amplitude and phase keep a wave from sliding, and from shrinking to the trivial solution. A search
    that does not converge returns its last iterate, so the caller has to check the result.

    Args:
        scheme: The equations to solve.
        guess: The series from which the search starts.
        pins: One row for each linear measure that is held, (pins, unknowns).
        tolerance: The search ends once a step is below this share of each unknown's usual size.
    """
    # Steps are measured in units of the unknowns' usual sizes, and lie in the null space of the pins.
    units = guess.units(scheme)
    orthogonal, _ = scipy.linalg.qr((pins * units).T)
    free_directions = orthogonal[:, len(pins) :]

    # An unknown that is pinned by itself, such as a speed that was asked for, keeps its last digit too.
    is_pinned_alone = pins[np.count_nonzero(pins, axis=1) == 1].any(0)
    free_directions[is_pinned_alone] = 0

    shape = guess
    residual, jacobian = guess.linearised(scheme)
    for _ in range(_MOST_ITERATIONS):
        if not (np.isfinite(jacobian).all() and np.isfinite(residual).all()):
            break
        free_jacobian = (jacobian * units) @ free_directions
        free_step = scipy.linalg.lstsq(free_jacobian, -residual, _RANK_CUTOFF, lapack_driver="gelsy")[0]
        step = free_directions @ free_step
        if np.abs(step).max() < tolerance:
            return shape.with_vector(shape.vector + step * units)

        improvement = _line_search(scheme, shape, residual, step, units)
        if improvement is None:
            break
        shape, residual, jacobian = improvement
    return shape


class _PinnedIterate(NamedTuple, Generic[S]):
    """A point of a search, with the harmonics of DEL there and their derivatives by the unknowns."""

    shape: S
    residual: np.ndarray
    jacobian: np.ndarray


def _line_search(
    scheme: Scheme, shape: S, residual: np.ndarray, step: np.ndarray, units: np.ndarray
) -> _PinnedIterate[S] | None:
    """Return the first trial along the step that lowers the residual enough, or None if none does."""
    for share in _LINE_SEARCH_SHARES:
        trial = shape.with_vector(shape.vector + share * step * units)
        trial_residual, trial_jacobian = trial.linearised(scheme)
        if np.linalg.norm(trial_residual) < _SUFFICIENT_DECREASE * np.linalg.norm(residual):
            return _PinnedIterate(trial, trial_residual, trial_jacobian)
    return None


class PointOnBranch(NamedTuple, Generic[S]):
    """A solution that a continuation has reached.

    Attributes:
        shape: The solution.
        stop: The requested value of the parameter on which it lies, or None if it lies on none.
    """

    shape: S
    stop: float | None


def unchanged(shape: S) -> S:
    return shape


class Continuation(NamedTuple, Generic[S]):
    """A branch of solutions, along which one linear measure of the unknowns is the parameter.

    A series may gain harmonics along the branch. Pins and scales are therefore functions, which give an array
    of the right length for any series.

    Attributes:
        solve: Takes a guess and the function for one more pin, and returns the solution that keeps that pin.
        parameter_pin: Returns the row that gives a series' parameter, such as its amplitude, from its vector.
        arclength_units: Returns the size of each unknown that counts as an arclength of one.
        adapted: Returns a solution in the form in which to go on from it, such as on a ring that suits it.
    """

    solve: Callable[[S, Callable[[S], np.ndarray]], S]
    parameter_pin: Callable[[S], np.ndarray]
    arclength_units: Callable[[S], np.ndarray]
    adapted: Callable[[S], S] = unchanged

    def parameter(self, shape: S) -> float:
        """Return the value of the parameter at a solution."""
        return float(self.parameter_pin(shape) @ shape.vector)

    def distance(self, first: S, second: S) -> float:
        """Return the length of the chord between two solutions, in units of arclength."""
        difference = first.like(second).vector - second.vector
        return float(np.linalg.norm(difference / self.arclength_units(second)))

    def between(self, first: S, second: S, share: float) -> S:
        """Return the solution on the plane that cuts the chord between two solutions at right angles.

        The plane lies at this `share` of the way from the first to the second. A share above 1 extrapolates.
        """
        longer = max(second, first, key=lambda shape: len(shape.vector))
        start = first.like(longer).vector
        chord = second.like(longer).vector - start
        guess = longer.with_vector(start + share * chord)

        # The plane's normal is held as a series, so that `like` can pad it if the solution gains harmonics.
        normal = longer.with_vector(chord / self.arclength_units(longer) ** 2)
        return self.solve(guess, lambda shape: normal.like(shape).vector)

    def followed(
        self, before: S, first: S, stops: Sequence[float], step: float
    ) -> Iterator[PointOnBranch[S]]:
        """Yield the solutions along the branch that come after `first`.

        Each is predicted along the last chord and corrected at right angles to it, so folds are passed
        (Keller's pseudo-arclength method). The branch ends where even a far shorter step leaves it.

        Args:
            before: A solution, or any point that gives the first chord its direction.
            first: The solution from which the branch is followed, away from `before`.
            stops: Values of the parameter that are met exactly whenever they are passed.
            step: The greatest arclength between two solutions.
        """
        previous = before
        current = first
        length = step
        for _ in range(_MOST_STEPS):
            chord = current.vector - previous.like(current).vector
            usual_share = length / self.distance(previous, current)
            share, stop = self._share_to_next_stop(current, chord, stops, usual_share)

            predicted = current.with_vector(current.vector + share * chord)
            if stop is None:
                corrected = self.between(previous, current, 1 + share)
            else:
                corrected = self.solve(predicted, self.parameter_pin)

            if self.distance(predicted, corrected) <= _LARGEST_CORRECTION * length:
                previous = current
                current = self.adapted(corrected)
                length = min(2 * length, step)
                yield PointOnBranch(corrected, stop)
            else:
                length = length / 2
                if length < step / 2**_MOST_HALVINGS:
                    return

    def _share_to_next_stop(
        self, shape: S, chord: np.ndarray, stops: Sequence[float], usual_share: float
    ) -> tuple[float, float | None]:
        """Return the multiple of the chord that leads from a solution to the next stop, and that stop.

        If no stop lies within about one step, the result is the `usual_share` and None.
        """
        parameter = self.parameter(shape)
        change_along_chord = float(self.parameter_pin(shape) @ chord)
        if not change_along_chord:
            return usual_share, None

        within_reach = []
        for stop in stops:
            share = (stop - parameter) / change_along_chord
            if 0 < share <= _LONGEST_STRETCH * usual_share and not is_same_parameter(stop, parameter):
                within_reach.append((share, stop))
        return min(within_reach, default=(usual_share, None))
