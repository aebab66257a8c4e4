"""Branches of solitons, kinks and breathers, continued in their frequency, their speed or their height.

Along a branch the tails get longer or shorter, so each solution moves to a ring that suits it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from laden._checks import checked_choice, checked_integer, checked_real
from laden._errors import ConvergenceError, InputError
from laden._limits import MOST_BRANCH_POINTS
from laden.analysis._amplitudes import require_within_reach
from laden.analysis._branch import FEWEST_POINTS, FIRST_CHORD, Branch, analysed_branch, follow_to_bound
from laden.analysis._branch_events import EventFinder
from laden.analysis._breathers import BreatherSearch, require_within_limit
from laden.analysis._checking import NoSolution
from laden.analysis._continuation import Continuation
from laden.analysis._kinks import kink_profile, search_on_line
from laden.analysis._localised_profile import LocalisedProfile
from laden.analysis._localised_search import LocalisedSearch, Pin, crest_pin, speed_pin, turning_pin
from laden.analysis._oscillation_search import frequency_pin
from laden.analysis._sites import is_lattice
from laden.analysis._solitons import SolitonRequest, find_soliton, soliton_search
from laden.simulators._discrete import DiscreteSystem

KINDS = ("soliton", "kink", "breather")

# The arguments that may hold a branch's bounds, with the parameter that each stands for.
_PARAMETERS = {"frequencies": "frequency", "speeds": "speed", "heights": "height"}
_BOUNDS_BY_KIND = {"soliton": tuple(_PARAMETERS), "kink": ("speeds",), "breather": ("frequencies",)}


class _Solutions(NamedTuple):
    """The solutions of one kind, as a continuation needs them.

    Attributes:
        first: The solution at the branch's first value.
        second: One a little way along the branch.
        solve: As in a `Continuation`.
        parameter_pin: As in a `Continuation`.
        adapted: As in a `Continuation`.
        wave_of: Checks a solution, and returns it as a user gets it.
        offset: What the `parameter_pin` gives beyond the parameter, such as a soliton's background.
    """

    first: Any
    second: Any
    solve: Callable[..., Any]
    parameter_pin: Callable[[Any], np.ndarray]
    adapted: Callable[[Any], Any]
    wave_of: Callable[[Any], Any]
    offset: float = 0.0


def localised_branch(
    model: DiscreteSystem, kind: str, bounds: dict[str, Any], request: SolitonRequest, points: int
) -> Branch:
    """Return the branch that runs from the first of two bounds until it meets either.

    Args:
        model: The model.
        kind: One of `KINDS`.
        bounds: The user's `frequencies`, `speeds` and `heights`, of which one holds the two bounds.
        request: What stays fixed along the branch: a soliton's background and speed, or a centre.
        points: The number of solutions on a straight branch.
    """
    kind = checked_choice("kind", kind, KINDS)
    parameter, first, last = checked_bounds(kind, bounds)
    step = (last - first) / (checked_integer("points", points, FEWEST_POINTS, MOST_BRANCH_POINTS) - 1)
    if parameter == "speed" and is_lattice(model):
        raise InputError(
            "A lattice pins its solutions or drains them as they move, so no branch runs in speed."
        )

    if kind == "breather":
        require_within_limit(model.on_ring(), min(first, last))
    if parameter == "height":
        require_within_reach(model.on_ring(), last, "height")

    values = (first, first + FIRST_CHORD * step)
    try:
        if kind == "breather":
            solutions = _breathers(model, values, request.centre)
        elif kind == "kink":
            solutions = _kinks(model, values)
        else:
            solutions = _solitons(model, parameter, values, request)
    except NoSolution as reason:
        raise ConvergenceError(f"No {kind} with the {parameter} {first:g} was found: {reason}.") from None

    start = solutions.first
    scheme = model.on_ring().analysed.scheme
    usual_sizes = start.units(scheme)

    def arclength_units(shape: Any) -> np.ndarray:
        # A longer series has further coefficients, which come before the other unknowns.
        return np.pad(usual_sizes, (max(len(shape.vector) - len(usual_sizes), 0), 0), "edge")[
            -len(shape.vector) :
        ]

    continuation = Continuation(solutions.solve, solutions.parameter_pin, arclength_units, solutions.adapted)
    second = solutions.second.like(start)
    before = start.with_vector(2 * start.vector - second.vector)
    arclength_step = continuation.distance(second, start) / FIRST_CHORD
    stops = [first + solutions.offset, last + solutions.offset]
    path = follow_to_bound(continuation, before, start, stops, arclength_step, points)

    finder = EventFinder(parameter, continuation, path.shapes, solutions.wave_of, offset=solutions.offset)
    return analysed_branch(finder, None, (-np.inf, np.inf), path.has_reached_bound, kind)


def checked_bounds(kind: str, bounds: dict[str, Any]) -> tuple[str, float, float]:
    """Return the parameter in which a branch runs, with its first and its last value."""
    given = [name for name, value in bounds.items() if value is not None]
    allowed = _BOUNDS_BY_KIND[kind]
    if len(given) != 1 or given[0] not in allowed:
        raise InputError(
            f"A branch of {kind}s runs between two {' or two '.join(allowed)}; give one such pair, as in "
            f"{allowed[0]}=(0.5, 0.9)."
        )

    (name,) = given
    if np.shape(bounds[name]) == (2,):
        first, last = (checked_real(f"{name}[{number}]", bounds[name][number]) for number in (0, 1))
        has_wrong_sign = (name == "heights" and first * last <= 0) or (
            kind == "breather" and min(first, last) <= 0
        )
        if first != last and not has_wrong_sign:
            return _PARAMETERS[name], first, last
    raise InputError(f"{name} is {bounds[name]!r}; give the first and the last, as in (0.5, 0.9).")


def _breathers(model: DiscreteSystem, frequencies: tuple[float, float], centre: str | None) -> _Solutions:
    search = BreatherSearch(model, centre)
    first = search.solve(search.rough(frequencies[0]), frequency_pin)
    second = search.solve(first.with_vector(np.append(first.coefficients, frequencies[1])), frequency_pin)
    return _Solutions(first, second, search.solve, frequency_pin, search.on_its_ring, search.wave)


def _of_search(
    search: LocalisedSearch, first: LocalisedProfile, second: LocalisedProfile, pin: Pin, sign: float = 1.0
) -> _Solutions:
    """Return the solutions of a search, continued in one of the pins that it holds, times a sign."""
    others = search.holding(*(held for held in search.held if held is not pin))

    def wave_of(profile: LocalisedProfile) -> Any:
        return search.wave(search.solve(profile))

    return _Solutions(
        first, second, others.solve, lambda shape: sign * pin(shape), search.on_its_ring, wave_of
    )


def _kinks(model: DiscreteSystem, speeds: tuple[float, float]) -> _Solutions:
    search = search_on_line(model, "A kink").holding(speed_pin)
    first, second = (kink_profile(search, speed) for speed in speeds)
    return _of_search(search, first, second, speed_pin)


def _solitons(
    model: DiscreteSystem, parameter: str, values: tuple[float, float], request: SolitonRequest
) -> _Solutions:
    changes: list[dict[str, Any]] = [{parameter: value} for value in values]
    search, first = find_soliton(soliton_search(model), request._replace(**changes[0]))
    _, second = find_soliton(soliton_search(model), request._replace(**changes[1]))
    if parameter == "speed":
        return _of_search(search, first, second, speed_pin)
    if parameter == "height":
        return _of_search(search, first, second, crest_pin)._replace(offset=request.background)

    # The field may turn in the opposite sense to the sign of the frequencies.
    sign = np.sign((second.turning - first.turning) * (values[1] - values[0]))
    return _of_search(search, first, second, turning_pin, float(sign))
