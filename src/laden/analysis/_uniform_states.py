"""A model's uniform states, with their stability.

A uniform state is a constant field on which DEL vanishes. It is stable if no small wave v·exp(i(kx - ωt)) on
it has Im ω > 0. Where a symmetry shifts or turns the field, such states form a continuous family.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from laden.analysis._checking import UNTRUSTED_REASON, expected_error
from laden.analysis._linear_waves import SCANNED_PHASES
from laden.analysis._presentation import in_user_layout
from laden.simulators._discrete import DiscreteSystem
from laden.solvers.stencil._linear import equilibrium

# States are searched for in this many times the data's range, since data about one state need not reach the
# next.
_RANGE_FACTOR = 3.0

# Newton's method starts from this many places in that range. States that lie closer together than these
# starts may be missed.
_START_COUNT = 31

# Two states are the same if they differ by less than this share of a typical field. Newton's method stops
# short of a degenerate root, so the bound is well above rounding.
_SAME_STATE = 1e-4

# A state is one of a family if its uniform oscillation has |ω|·Δt below this, so that almost no force
# restores it. The ω of such a state is uncertain by as much, so Im ω·Δt below this is no growth.
_FAMILY_TURN = 1e-3

# On any other state, Im ω·Δt below this is rounding.
_ROUNDING_GROWTH = 1e-6
# Growth also does not count if it needs this many steps to add up to the model's expected error.
_STEPS_TO_ADD_UP = 100

# A known equation has no data to choose between the pairs of states on both sides of its state of rest. This
# small shift decides for the upper pair.
_TIE_BREAK = 1e-3

# States are sorted after rounding to this many decimals, so that a component which differs only by rounding
# errors counts as tied.
_SORTING_DECIMALS = 6


@dataclass(frozen=True)
class UniformState:
    """A solution that is the same everywhere and at all times.

    Attributes:
        value: The field: a number, or an array of the components.
        stable: Whether no small wave on it grows.
        growth: The largest growth rate of such waves.
        frequency: The least angular frequency at which it swings as a whole.
        status: "verified", "untrusted" or "out-of-range".
        reason: Why it is not verified, or that it is one of a family.
    """

    value: Any
    stable: bool
    growth: float
    frequency: float
    status: str
    reason: str

    def __float__(self) -> float:
        return float(self.value)

    def as_dict(self) -> dict[str, Any]:
        """Return plain values for JSON. A complex value gives its real and its imaginary part."""
        return vars(self) | {"value": np.atleast_1d(self.value).view(float).tolist()}


class DescribedState(NamedTuple):
    """A uniform state as the solvers hold it, a real array (d), and as a user gets it.

    A member of a family is one that no force restores or drives away when it is displaced.
    """

    state: np.ndarray
    description: UniformState
    is_in_family: bool


def uniform_states(model: DiscreteSystem) -> list[DescribedState]:
    """Return the states that Newton's method finds in and around the data's range, in rising order.

    Of a family of states only one is given, which is the state of rest if that belongs to the family.
    """
    model.require_uniform("A uniform state")

    # Without its losses, a law with a flux would have every uniform state for a solution.
    return _states_of(model.on_ring(keeps_losses=model.balance.flux))


def nearest_stable_pair(system: DiscreteSystem) -> np.ndarray | None:
    """Return the two stable states (2, d) nearest to the middle of the data, in rising order, or None."""
    # A member of a family has no force that could hold a tail.
    stable_states = [
        known.state for known in _states_of(system) if known.description.stable and not known.is_in_family
    ]
    middle = system.rest + _TIE_BREAK
    if system.summary is not None:
        middle = system.summary.bounds[:, 0].mean(0)  # halfway between the least and the greatest u
    pairs = [np.array(pair) for pair in combinations(stable_states, 2)]
    return min(pairs, key=lambda pair: float(np.sum((pair - middle) ** 2)), default=None)


def _states_of(system: DiscreteSystem) -> list[DescribedState]:
    """Return the `uniform_states` of a model on a ring."""
    middle, radius = _search_range(system)

    states: list[DescribedState] = []
    has_family = False
    for state in _equilibria(system, middle, radius):
        if (np.abs(state - middle) > radius).any():
            continue
        is_new = all(np.abs(state - known.state).max() > _SAME_STATE * system.scale for known in states)
        if not is_new:
            continue

        described = describe_state(system, state)
        if described.is_in_family and described.description.stable:
            if has_family:
                continue
            has_family = True
        states.append(described)
    return sorted(states, key=lambda known: known.state.round(_SORTING_DECIMALS).tolist())


def _search_range(system: DiscreteSystem) -> tuple[np.ndarray, np.ndarray]:
    """Return the middle (d) and the half width (d) of the box in which states are searched for."""
    if system.summary is None:
        # A known equation has no data, and ±π stands in for their range.
        low, high = np.pi * np.outer([-1, 1], np.ones(system.components))
    else:
        low, high = system.summary.bounds[:, 0]  # the least and the greatest u
    return (high + low) / 2, _RANGE_FACTOR * (high - low) / 2


def _equilibria(system: DiscreteSystem, middle: np.ndarray, radius: np.ndarray) -> Iterator[np.ndarray]:
    """Yield what Newton's method finds from the state of rest and starts in the box, with repetitions."""
    if system.balance.flux and describe_state(system, system.rest).is_in_family:
        # Every uniform state solves a conservation law.
        yield system.rest
        return

    if system.components == 1:
        shares = np.linspace(-1, 1, _START_COUNT)[:, None]
    else:
        # So few starts cannot fill a box of several dimensions. Cubing the shares gathers them near the data.
        shares = np.random.default_rng(0).uniform(-1, 1, (_START_COUNT, system.components)) ** 3

    # A formula's own L_d has its states exactly, unless a damping weighs its two rows.
    solved = system.analysed if system.loses else system
    for start in [system.rest, *(middle + radius * shares)]:
        state = equilibrium(solved.derivatives, solved.cell, start, system.scale)
        if state is not None:
            yield state


def describe_state(system: DiscreteSystem, state: np.ndarray) -> DescribedState:
    """Return a state with its stability and its status."""
    dt = system.mesh.dt
    omega = _small_wave_frequencies(system, state)
    uniform_omega = omega[0]

    # A flux conserves the field by its very form, unless a loss acts on it.
    least_turn = _ROUNDING_GROWTH if system.balance.flux else _FAMILY_TURN
    is_in_family = float(np.abs(uniform_omega).min()) * dt < least_turn
    if is_in_family:
        frequency = 0.0
        rounding_growth = _FAMILY_TURN
    else:
        frequency = float(np.abs(uniform_omega.real).min())
        rounding_growth = _ROUNDING_GROWTH

    growth = float(omega.imag.max())
    if growth * dt <= max(rounding_growth, expected_error(system) / _STEPS_TO_ADD_UP):
        growth *= 0.0  # a zero that keeps the sign

    status, reason = _status(system, state, is_in_family)
    value = in_user_layout(system, state)[()]  # the index turns an array without axes into a number
    description = UniformState(
        value=value, stable=not growth, growth=growth, frequency=frequency, status=status, reason=reason
    )
    return DescribedState(state, description, is_in_family)


def _small_wave_frequencies(system: DiscreteSystem, state: np.ndarray) -> np.ndarray:
    """Return ω (wavenumbers, modes) of small waves along x on a state, from k = 0 through the data's band.

    The scheme's parasitic modes get ω = ∞, so that they neither grow nor count as the slowest.
    """
    mesh = system.mesh
    highest = system.verdict.band.get("wavenumber", (0, np.inf))[1]
    k = np.append(0, SCANNED_PHASES[::4] / mesh.dx)
    along_x = np.eye(mesh.dimensions)[0]
    omega = system.modes(np.outer(k[k <= highest], along_x), state).omega

    # A mode that turns by more than a right angle in a step alternates from row to row.
    is_smooth = np.abs(omega.real) * system.analysed.mesh.dt < np.pi / 2
    return np.where(is_smooth, omega, np.inf)


def _status(system: DiscreteSystem, state: np.ndarray, is_in_family: bool) -> tuple[str, str]:
    """Return a state's status, and the reason for it."""
    # The check of the range takes differences, so it needs two nodes in time and along each axis.
    two_nodes_each_way = (2,) * (1 + system.mesh.dimensions)
    u = np.broadcast_to(state, (*two_nodes_each_way, len(state)))
    if excess := system.describe_excess(u):
        return "out-of-range", excess
    if system.verdict.rejects:
        return "untrusted", UNTRUSTED_REASON
    if is_in_family:
        return "verified", "it is one of a family of states"
    return "verified", ""
