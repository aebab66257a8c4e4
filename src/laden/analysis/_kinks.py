"""Kinks: travelling waves that join two uniform states, in a theory without its losses.

A kink keeps its speed only if both states have the same energy density. Otherwise it takes losses to hold it,
and is a front.
"""

from dataclasses import replace

import numpy as np

from laden._errors import InputError
from laden.analysis._checked_wave import TravellingWave
from laden.analysis._checking import NoSolution, expected_error
from laden.analysis._localised_profile import LocalisedProfile
from laden.analysis._localised_search import LocalisedSearch, speed_pin
from laden.analysis._sites import BETWEEN, SITE, checked_centre, is_lattice
from laden.analysis._tails import NO_TAIL, SteadyFrame, possible_speeds
from laden.analysis._uniform_states import nearest_stable_pair
from laden.simulators._discrete import DiscreteSystem
from laden.solvers.stencil._energy import energy_density

# Two states have the same energy within this share of a kink's own density, or within this many times the
# model's expected error. A learned potential is never quite symmetric, so exact equality would rule out its
# kinks.
_SAME_ENERGY = 1e-6
_ERROR_MARGIN = 10


def search_on_line(model: DiscreteSystem, subject: str, keeps_losses: bool = False) -> LocalisedSearch:
    """Return the search for a solution between two states. `subject` names it in a message."""
    model.require_uniform(subject)
    if model.mesh.dimensions > 1:
        raise InputError(f"{subject} is searched for on a line; in a plane use travelling_wave.")
    return LocalisedSearch(model, model.on_ring(keeps_losses))


def step_between(
    search: LocalisedSearch,
    states: np.ndarray,
    speed: float,
    width: float,
    rate: float,
    is_between: bool = False,
) -> LocalisedProfile:
    """Return the guess tanh(ξ/width) between two states (2, d), on a ring for tails that fade at `rate`."""
    middle = states.mean(0)
    height = (states[1] - states[0]) / 2
    form = replace(search.uniform_form(middle, speed), step=height)
    return search.guess(form, lambda xi: middle + np.tanh(xi / width)[..., None] * height, rate, is_between)


def kink(model: DiscreteSystem, speed: float, centre: str | None = None) -> TravellingWave:
    """Return the rising kink of this speed. Its status is absent if the model has none.

    At rest on a lattice it has this `centre`, or by default the one at which its energy is lower.
    """
    search = search_on_line(model, "A kink").holding(speed_pin)
    centres = [checked_centre(model, centre)]
    if centre is not None and speed:
        raise InputError("A kink that moves passes sites and gaps alike; drop centre or speed.")
    if centre is None and is_lattice(model) and speed == 0:
        centres = [BETWEEN, SITE]

    try:
        kinks = [search.wave(kink_profile(search, speed, place == BETWEEN)) for place in centres]
    except NoSolution as reason:
        return search.absent_wave(str(reason), speed)
    solved = [wave for wave in kinks if wave.status != "spurious"]
    return min(solved, key=lambda wave: wave.energy) if len(solved) > 1 else (solved or kinks)[0]


def kink_profile(search: LocalisedSearch, speed: float, is_between: bool = False) -> LocalisedProfile:
    """Return the unchecked kink of this speed.

    Raises:
        NoSolution: If the model has no kinks.
        InputError: If no kink can have this speed.
    """
    system = search.system
    states = nearest_stable_pair(system)
    if states is None:
        raise NoSolution("the model has no two stable uniform states that a kink could join")

    rate = search.slowest_rate(states, SteadyFrame(speed))
    if rate is None:
        speeds = possible_speeds(
            system, lambda other: search.slowest_rate(states, SteadyFrame(other)) is not None
        )
        if not speeds:
            raise NoSolution(f"at any speed {NO_TAIL}")
        raise InputError(f"No kink can have the speed {speed:g}: {NO_TAIL}. Ask for a speed {speeds}.")

    if _differ_in_energy(system, states):
        raise NoSolution(
            "the two nearest stable states differ in energy, so a wave between them speeds up unless losses "
            "hold it; see front()"
        )

    # tanh(ξ/width) nears its limits as exp(-2|ξ|/width).
    return search.settled(step_between(search, states, speed, 2 / rate, rate, is_between))


def _differ_in_energy(system: DiscreteSystem, states: np.ndarray) -> bool:
    """Return whether the energy densities of two states (2, d) differ by more than the model's error."""
    analysed = system.analysed
    uniform_cells = np.repeat(states[:, None], analysed.cell.size, axis=1)
    densities = energy_density(analysed.conservative, uniform_cells, states[0], False)

    # A kink's own density is about that of an oscillation of its amplitude: inertia·(amplitude·frequency)².
    amplitude = np.abs(states[1] - states[0]).max() / 2
    frequency = np.abs(system.modes(np.zeros(1), states[0]).omega).min()
    share = max(_SAME_ENERGY, _ERROR_MARGIN * expected_error(system))
    return np.ptp(densities) > share * abs(analysed.inertia) * (amplitude * frequency) ** 2
