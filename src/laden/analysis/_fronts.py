"""Fronts: travelling waves between two uniform states, in a theory that keeps its losses.

The losses balance what the front gains from the difference between its states, and so they fix its speed.
Under a conservation law any two uniform states are possible, and the front between them is a viscous shock.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from laden._errors import InputError
from laden.analysis._amplitudes import require_state_within_reach
from laden.analysis._checked_wave import TravellingWave
from laden.analysis._checking import NoSolution
from laden.analysis._first_guesses import widths_and_speeds
from laden.analysis._kinks import search_on_line, step_between
from laden.analysis._localised_profile import LocalisedProfile
from laden.analysis._localised_search import LocalisedSearch
from laden.analysis._tails import SteadyFrame
from laden.analysis._uniform_states import describe_state, nearest_stable_pair
from laden.data._layout import read_numbers
from laden.simulators._discrete import DiscreteSystem
from laden.solvers.stencil._linear import equilibrium

# A given state is moved to a uniform solution that lies within this share of the front's step. A learned
# model's states are never quite the round numbers that a user knows.
_NEAR_SHARE = 0.1


_SPREADS_OUT = "a step between these states spreads out; for a shock, try them the other way round"


def front(model: DiscreteSystem, left: Any = None, right: Any = None) -> TravellingWave:
    """Return the front between two states, by default from the greater of two stable ones to the lesser."""
    search = search_on_line(model, "A front", keeps_losses=True)
    given_states = _read_states(search.system, left, right)
    try:
        if not search.system.loses:
            raise NoSolution("the model has no losses that could fix a front's speed; see kink()")
        states = (
            _stable_states(search.system) if given_states is None else _solutions_near(search, given_states)
        )
        return search.wave(search.first_settled(_guesses(search, states), _SPREADS_OUT))
    except NoSolution as reason:
        return search.absent_wave(str(reason))


def _read_states(system: DiscreteSystem, left: Any, right: Any) -> np.ndarray | None:
    """Return a user's two states as an array (2, d), or None if neither is given."""
    if left is None and right is None:
        return None
    if left is None or right is None:
        raise InputError("A front joins two states; give both left and right, or neither.")

    states = []
    for name, value in (("left", left), ("right", right)):
        state = np.atleast_1d(read_numbers(value, name)).ravel()
        if system.is_complex:
            state = state.astype(complex).view(float)
        if state.shape != (system.components,) or np.iscomplexobj(state):
            raise InputError(f"{name} is {value!r}; give the field's value there, one number for each field.")
        require_state_within_reach(system, state, name)
        states.append(state)
    if np.array_equal(states[0], states[1]):
        raise InputError(f"left and right are both {left!r}; give two different states.")
    return np.array(states)


def _stable_states(system: DiscreteSystem) -> np.ndarray:
    """Return the two stable states (2, d) that are nearest to the data, with the greater one first."""
    states = nearest_stable_pair(system)
    if states is not None:
        return states[::-1].copy()
    if system.balance.flux and describe_state(system, system.rest).is_in_family:
        raise NoSolution("any uniform state solves this model, so a shock needs its two: give left and right")
    raise NoSolution("the model has no two stable uniform states that a front could join")


def _solutions_near(search: LocalisedSearch, given_states: np.ndarray) -> np.ndarray:
    """Return the uniform solutions (2, d) that a user means by two states."""
    analysed = search.system.analysed
    step = np.abs(given_states[1] - given_states[0]).max()
    states = []
    for given in given_states:
        state: np.ndarray | None = given
        if not describe_state(search.system, given).is_in_family:
            state = equilibrium(analysed.derivatives, analysed.cell, given, step)
        if state is None or np.abs(state - given).max() > _NEAR_SHARE * step:
            raise InputError(
                f"A field that is {np.squeeze(given)} everywhere does not stay so; give two of the states "
                "that uniform_states() lists."
            )
        if not describe_state(search.system, state).description.stable:
            raise NoSolution(
                f"the state {np.squeeze(given)} is unstable, and fronts run into such a state at many speeds"
            )
        states.append(state)
    return np.array(states)


def _guesses(search: LocalisedSearch, states: np.ndarray) -> Iterator[LocalisedProfile]:
    """Yield steps between two states whose tails would fade at their speed."""
    middle = states.mean(0)
    height = (states[1] - states[0]) / 2

    def step(z: np.ndarray) -> np.ndarray:
        return middle + np.tanh(z)[..., None] * height

    for width, speed in widths_and_speeds(search.system, step, first_speed=0.0):
        rate = search.slowest_rate(states, SteadyFrame(speed))
        if rate is not None:
            yield step_between(search, states, speed, width, rate)
