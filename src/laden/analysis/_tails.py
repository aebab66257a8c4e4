"""The tails in which a localised solution fades towards a uniform state.

Far out the solution is small, so it is a sum of solutions v·exp(μξ) of the linearised equation, in the frame
ξ = x - ct. Their exponents μ are the roots of det S(μ) for the equation's symbol S. A root with a real part
is a tail. An imaginary root is a *free wave*, which keeps pace with the solution and carries its energy away.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from laden.analysis._checking import TINY
from laden.analysis._sites import is_lattice
from laden.analysis._stencil_equations import StencilEquations, turned
from laden.simulators._discrete import DiscreteSystem

LEFT = -1
RIGHT = 1

# Newton's method starts from these values of μΔx. They are spaced geometrically, since the scale that matters
# is not known beforehand. The roots come in conjugate pairs, so the upper half plane suffices.
_STARTS = np.outer(np.geomspace(4e-3, 3, 6), np.exp(1j * np.radians([15, 50, 82, 98, 130, 165]))).ravel()

# The most iterations. A start at the least size has to double ten times before it can converge.
_MOST_ITERATIONS = 25

# A root is near once a step is below this share of it.
_NEAR_STEP = 0.1

# A root has converged once a step is below this share of it. That step leaves about its square.
_CONVERGED_STEP = 1e-3

# The bounds on |μ|Δx. A smaller root belongs to a symmetry, which shifts the state itself. A continuum's mesh
# resolves none beyond its shortest wave, where only the scheme has roots. On a lattice a tail may fall by e⁸
# from site to site. Newton's method may pass through that range on its way to any root.
_LEAST_ROOT = 1e-3
_GREATEST_ROOT = np.pi
_GREATEST_ROOT_ON_A_LATTICE = 8.0

# The greatest phase from node to node of a wave that counts. A continuum's waves must span four nodes. On a
# lattice neighbours may alternate, and the margin beyond π allows for the error of a root.
_MOST_PHASE = np.pi / 2
_MOST_PHASE_ON_A_LATTICE = 1.001 * np.pi

# A root is a free wave if its real part is below this share of its size.
_FREE_SHARE = 3e-3

# A free wave is not driven by a solution whose tail has a smaller overlap with its vector. That is so for the
# two senses in which a complex field turns, and for fields that are not coupled at rest.
_LEAST_OVERLAP = 0.05

# Added to a symbol of size 1, this keeps it invertible at its own root.
_REGULARISING_SHIFT = 1e-15j

# Why no tail fades at a speed or at a frequency, for messages.
NO_TAIL = "small waves would carry its energy away, or it would be thinner than the mesh resolves"

# The edge of a range is bisected so many times, which gives it to the four digits of a message.
_BISECTIONS = 15


class SteadyFrame(NamedTuple):
    """The frame in which a localised solution is steady, or has a single frequency.

    Attributes:
        speed: The speed c at which it travels.
        frequency: The ω of a solution that oscillates as Re(v·exp(-iωt)).
        turning: The Ω of a complex field that turns as exp(iΩt).
    """

    speed: float = 0.0
    frequency: float = 0.0
    turning: float = 0.0


class Tail(NamedTuple):
    """The tail Re(vector·exp(-rate·|ξ| + i·wavenumber·ξ)). A free wave has the rate zero."""

    rate: float
    wavenumber: float
    vector: np.ndarray


class _Symbol:
    """The matrices S(μ) by which the linearised DEL multiplies v·exp(μξ), for μ in units of 1/Δx."""

    def __init__(self, system: DiscreteSystem, state: np.ndarray, frame: SteadyFrame) -> None:
        equations = StencilEquations(system.analysed.scheme)
        values = np.tile(state, (len(equations.t), 1))
        if frame.turning:
            values = turned(values, frame.turning * equations.t)
        _, (jacobian,) = equations.linearised(values[None])
        if frame.turning:
            jacobian = turned(jacobian, -frame.turning * equations.t)

        weights = np.exp(-1j * frame.frequency * equations.t)[:, None, None] * jacobian.swapaxes(0, 1)
        self._weights = np.nan_to_num(weights) / max(np.abs(np.nan_to_num(weights)).max(), TINY)
        self._distances = (equations.x - frame.speed * equations.t) / system.mesh.dx

    def newton_steps(self, roots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a step of each μ towards a root, and the vector that S nearly annihilates there.

        It is Newton's step on det S. That goes only half the way to a double root, so near one the longer
        step is taken that makes the linearised S singular.
        """
        waves = np.exp(np.outer(roots, self._distances))
        symbols = np.tensordot(waves, self._weights, 1)
        slopes = np.tensordot(waves * self._distances, self._weights, 1)
        # The waves overflow in a frame that crosses hundreds of nodes in a step. Those starts are given up.
        has_overflowed = ~np.isfinite(symbols + slopes).all((1, 2))
        symbols[has_overflowed] = slopes[has_overflowed] = np.eye(symbols.shape[-1])
        symbols += _REGULARISING_SHIFT * np.eye(symbols.shape[-1])
        inverse_steps, vectors = np.linalg.eig(np.linalg.solve(symbols, -slopes))

        numbers = np.arange(len(roots))
        nearest = np.abs(inverse_steps).argmax(1)
        least_steps = 1 / (inverse_steps[numbers, nearest] + TINY)
        newton_steps = 1 / (inverse_steps.sum(1) + TINY)
        is_near = np.abs(least_steps) < _NEAR_STEP * np.abs(roots)
        steps = np.where(is_near & (np.abs(least_steps) > np.abs(newton_steps)), least_steps, newton_steps)
        return np.where(has_overflowed, np.nan, steps), vectors[numbers, :, nearest]


def _roots(system: DiscreteSystem, state: np.ndarray, frame: SteadyFrame) -> list[tuple[complex, np.ndarray]]:
    """Return the exponents μ that the mesh resolves, each with its vector. Some are listed several times."""
    symbol = _Symbol(system, state, frame)
    most_phase = _MOST_PHASE_ON_A_LATTICE if is_lattice(system) else _MOST_PHASE
    greatest_root = _GREATEST_ROOT_ON_A_LATTICE if is_lattice(system) else _GREATEST_ROOT
    found: list[tuple[complex, np.ndarray]] = []
    roots = _STARTS
    for _ in range(_MOST_ITERATIONS):
        steps, vectors = symbol.newton_steps(roots)

        # A step no longer than the root itself keeps a start from leaping over the roots of its own size.
        shares = np.abs(steps) / np.abs(roots)
        roots = roots + steps / np.maximum(shares, 1)
        is_in_range = (np.abs(roots) > _LEAST_ROOT) & (np.abs(roots) < _GREATEST_ROOT_ON_A_LATTICE)
        has_converged = shares < _CONVERGED_STEP
        is_resolved = (np.abs(roots) < greatest_root) & (np.abs(roots.imag) <= most_phase)
        is_found = has_converged & is_in_range & is_resolved
        found += zip(roots[is_found] / system.mesh.dx, vectors[is_found], strict=True)

        roots = roots[is_in_range & ~has_converged]
        if not len(roots):
            break
    return found


def _is_free(root: complex) -> bool:
    return abs(root.real) < _FREE_SHARE * abs(root)


def free_wavenumber(system: DiscreteSystem, frequency: float) -> float | None:
    """Return the least wavenumber of a free wave of this frequency at rest, or None if there is none."""
    roots = _roots(system, system.rest, SteadyFrame(frequency=frequency))
    return min((abs(root) for root, _ in roots if _is_free(root)), default=None)


def slowest_tail(
    system: DiscreteSystem, state: np.ndarray, frame: SteadyFrame, side: int = RIGHT, least_root: float = 0.0
) -> Tail | None:
    """Return the tail that fades most slowly, or None if there is none or a free wave would drain it.

    Args:
        system: The model.
        state: The uniform state (d), in the frame.
        frame: How the solution moves, oscillates or turns.
        side: `LEFT` or `RIGHT`, for the side of the solution on which the tail lies.
        least_root: Exponents below this size are those of a symmetry that the model has only roughly.
    """
    roots = [(root, vector) for root, vector in _roots(system, state, frame) if abs(root) > least_root]
    tails = []
    for root, vector in roots:
        if side * root.real < 0 and not _is_free(root):
            # A conjugate root gives the same real tail, so the wavenumber is taken to be positive.
            if root.imag < 0 and not frame.frequency:
                vector = vector.conj()
            wavenumber = abs(root.imag) if abs(root.imag) > _FREE_SHARE * abs(root) else 0.0
            tails.append(Tail(abs(root.real), wavenumber, vector))

    free_vectors = [vector for root, vector in roots if _is_free(root)]
    slowest = min(tails, key=lambda tail: tail.rate, default=None)
    if slowest is None or any(abs(np.vdot(slowest.vector, free)) > _LEAST_OVERLAP for free in free_vectors):
        return None
    return slowest


def _edge(is_possible: Callable[[float], bool], inside: float, outside: float) -> float:
    """Return the value between a possible and an impossible one at which the range ends."""
    if outside == 0:
        return 0.0  # Close to zero a tail only gets too long to be told from none.

    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        if is_possible(middle):
            inside = middle
        else:
            outside = middle
    return inside


def _range_in_words(low: float | None, high: float | None) -> str:
    if low is None:
        return "of any size" if high is None else f"below {high:.4g}"
    if high is None:
        return f"above {low:.4g}"
    return f"between {low:.4g} and {high:.4g}"


def possible_ranges(is_possible: Callable[[float], bool], samples: np.ndarray) -> str:
    """Return words such as "below 1 or above 2.236" for the values that pass a test, or "" if none does.

    Args:
        is_possible: The test.
        samples: Values in rising order, of which each range holds at least one.
    """
    outcomes = [is_possible(sample) for sample in samples]
    ranges = []
    low = None
    for (before, was_possible), (after, is_now_possible) in pairwise(zip(samples, outcomes, strict=True)):
        if is_now_possible and not was_possible:
            low = _edge(is_possible, after, before)
        elif was_possible and not is_now_possible:
            ranges.append(_range_in_words(low, _edge(is_possible, before, after)))
    if outcomes[-1]:
        ranges.append(_range_in_words(low, None))
    return " or ".join(ranges)


def possible_speeds(system: DiscreteSystem, is_possible: Callable[[float], bool]) -> str:
    """Return the `possible_ranges` of the speed, from a thousandth of a node to ten nodes in a step."""
    sizes = np.geomspace(1e-3, 10, 16) * system.mesh.dx / system.mesh.dt
    return possible_ranges(is_possible, np.concatenate([-sizes[::-1], [0], sizes]))


def possible_frequencies(system: DiscreteSystem, is_possible: Callable[[float], bool]) -> str:
    """Return the `possible_ranges` of the frequency, from a thousandth of a radian to one in a step."""
    return possible_ranges(is_possible, np.geomspace(1e-3, 1, 24) / system.mesh.dt)
