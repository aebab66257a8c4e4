"""Solitons: single humps on a uniform background, and the dips of a complex field.

A real field's soliton travels, and is picked by its height or by its speed. A complex field's also turns its
phase. It is bright if it stands on zero, and is then picked by its frequency or its height, and by its speed.
A dark one is picked by the modulus of its background, which fixes its frequency, and by its speed.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

from laden._checks import checked_real
from laden._errors import InputError
from laden.analysis._amplitudes import covered_amplitude, require_state_within_reach, require_within_reach
from laden.analysis._checked_wave import TravellingWave
from laden.analysis._checking import NoSolution
from laden.analysis._first_guesses import PLACES, residuals_of, widths_and_speeds
from laden.analysis._localised_profile import LocalisedProfile
from laden.analysis._localised_search import LocalisedSearch, Pin, crest_pin, speed_pin, turning_pin
from laden.analysis._nonlinearity import NO_NONLINEARITY, NOT_HELD_TOGETHER, has_nonlinearity
from laden.analysis._sites import BETWEEN, checked_centre, is_lattice
from laden.analysis._tails import NO_TAIL, SteadyFrame, Tail, possible_frequencies, possible_speeds
from laden.data._layout import read_numbers
from laden.simulators._discrete import DiscreteSystem

# The heights that are tried for a hump, as shares of the data's amplitude. Neighbours differ by a third.
_HEIGHTS = np.geomspace(0.01, 10, 25)

# The best of them is then multiplied by each of these, since a flat top needs its height within a few
# percent.
_NEAR_HEIGHTS = np.geomspace(0.8, 1.25, 15)

# A hump is guessed to be (1 + B·cosh(n·rate·ξ))^(-1/n), for these pairs (n, B). The first is the sech of a
# cubic force, and the second the sech² of a quadratic one. A higher power that opposes them flattens the top.
_HUMP_SHAPES = ((2, 1.0), (1, 1.0), (2, 0.2), (2, 0.03), (2, 0.003))

# A hump must leave less than this share of what a very low one leaves of DEL, or no nonlinearity balances it.
_BALANCED_SHARE = 0.8

# Half of the jumps in phase that are tried for a dark soliton. At -π/2 it is black.
_HALF_JUMPS = -np.pi * np.arange(1, 32) / 32

# Guesses in the order in which they are tried. Each is made only once those before it have failed.
_Guesses = Iterator[LocalisedProfile]


class SolitonRequest(NamedTuple):
    """What a user has asked for. `Theory.soliton` describes the attributes."""

    height: float | None = None
    background: float = 0.0
    frequency: float | None = None
    speed: float | None = None
    centre: str | None = None


class FoundSoliton(NamedTuple):
    """An unchecked soliton, and the search that holds what was asked for."""

    search: LocalisedSearch
    profile: LocalisedProfile


def read_request(
    model: DiscreteSystem,
    height: Any = None,
    background: Any = 0.0,
    frequency: Any = None,
    speed: Any = None,
    centre: Any = None,
) -> SolitonRequest:
    """Return a user's arguments as a request, or raise `InputError` for one that is no single number."""

    def optional_real(name: str, value: Any) -> float | None:
        return None if value is None else checked_real(name, value)

    if optional_real("height", height) == 0:
        raise InputError("The size of height is 0; set it to a number other than zero.")
    state = read_numbers(background, "background")
    if state.size != 1:
        raise InputError(f"background is {background!r}; give one number.")
    return SolitonRequest(
        optional_real("height", height),
        float(state.real.item() if model.components == 1 else abs(state.item())),
        optional_real("frequency", frequency),
        optional_real("speed", speed),
        checked_centre(model, centre),
    )


def soliton(model: DiscreteSystem, request: SolitonRequest) -> TravellingWave:
    """Return the soliton that stands at ξ = 0. Its status is absent if the model has none."""
    search = soliton_search(model)
    try:
        search, profile = find_soliton(search, request)
    except NoSolution as reason:
        return search.absent_wave(str(reason), request.speed or 0.0)
    return search.wave(profile)


def soliton_search(model: DiscreteSystem) -> LocalisedSearch:
    """Return the search for a model's solitons, if it has one real or one complex field."""
    model.require_uniform("A soliton")
    if model.components > 2:
        raise InputError("A soliton is searched for in one real or one complex field; use travelling_wave.")
    return LocalisedSearch(model, model.on_ring())


def find_soliton(search: LocalisedSearch, request: SolitonRequest) -> FoundSoliton:
    """Return the unchecked soliton.

    Raises:
        NoSolution: If the model has none of this kind.
        InputError: If the request picks no single soliton, or has a speed or a frequency that none can have.
    """
    is_real = search.system.components == 1
    _require_single_soliton(request, is_real)
    if request.centre is not None and request.speed != 0 and (is_real or request.speed):
        raise InputError("A soliton that moves passes sites and gaps alike; drop centre, or set speed=0.")

    require_within_reach(search.system, request.height or 0.0, "height")
    if request.background:
        require_state_within_reach(search.system, request.background, "background")

    state = np.array([request.background] if is_real else [0.0, 0.0])
    if not has_nonlinearity(search.system, state):
        raise NoSolution(NO_NONLINEARITY)

    held: list[Pin]
    guesses_for: Callable[[LocalisedSearch, SolitonRequest], _Guesses]
    if is_real and request.height is not None:
        held, guesses_for = [crest_pin], _real_hump_of_height
    elif is_real:
        held, guesses_for = [speed_pin], _real_hump_of_speed
    elif request.background:
        held, guesses_for = [speed_pin], _dark_dip
    elif request.height is not None:
        held, guesses_for = [speed_pin, crest_pin], _bright_hump_of_height
    else:
        held, guesses_for = [speed_pin, turning_pin], _bright_hump_of_frequency
    search = search.holding(*held)
    return FoundSoliton(search, search.first_settled(guesses_for(search, request), NOT_HELD_TOGETHER))


def _require_single_soliton(request: SolitonRequest, is_real: bool) -> None:
    has_height = request.height is not None
    has_frequency = request.frequency is not None
    if is_real:
        if has_frequency:
            raise InputError("A real field has no phase to turn; use breather(frequency), or give a height.")
        if has_height == (request.speed is not None):
            raise InputError("A real field's soliton needs its height or its speed; give one of the two.")
    elif request.background:
        if has_height or has_frequency:
            raise InputError(
                "A dark soliton is fixed by its background and its speed; drop height and frequency."
            )
    elif has_height == has_frequency:
        raise InputError(
            "A complex field's soliton needs its frequency or its height, or if it is dark its background; "
            "give one of the three."
        )


def _refuse_speed(search: LocalisedSearch, state: np.ndarray, frame: SteadyFrame) -> Exception:
    """Return the error for a speed at which no tail fades towards a state."""
    speeds = possible_speeds(
        search.system, lambda speed: bool(search.tail(state, frame._replace(speed=speed)))
    )
    if not speeds:
        return NoSolution("small waves on this background grow or keep pace with it, whatever its speed")
    return InputError(f"No soliton can have the speed {frame.speed:g}: {NO_TAIL}. Ask for a speed {speeds}.")


# Humps


def _hump(xi: np.ndarray, rate: float, power: int, flatness: float) -> np.ndarray:
    """Return one of the `_HUMP_SHAPES`, with the height 1."""
    return ((1 + flatness) / (1 + flatness * np.cosh(power * rate * xi))) ** (1 / power)


def _balanced_humps(
    search: LocalisedSearch, form: LocalisedProfile, tail: Tail, heights: np.ndarray, is_between: bool
) -> _Guesses:
    """Yield a hump of each shape with this tail, at the height that leaves the least of DEL for its size.

    Args:
        search: It holds the model.
        form: It gives the background, the speed and the frequency.
        tail: The tail, whose wavenumber is that of a carrier wave.
        heights: The heights to try, of which the first is very low.
        is_between: Whether the hump is centred between two sites, if it rests on a lattice.
    """
    dx = search.system.mesh.dx
    direction = tail.vector / tail.vector[0] if tail.wavenumber else np.eye(len(form.foot))[0]
    places = 1.5 * PLACES / tail.rate
    first_site = 0.0
    if is_lattice(search.system) and form.speed == 0:
        # A carrier that alternates from site to site is real, and has its crest on a site.
        direction = np.eye(len(form.foot))[0]
        first_site = -is_between * dx / 2
        places = first_site + dx * np.unique(np.round(places / dx))

    def field(xi: np.ndarray, height: np.ndarray | float, shape: tuple[int, float]) -> np.ndarray:
        carrier = (np.exp(1j * tail.wavenumber * (xi - first_site))[..., None] * direction).real
        return form.foot + (height * _hump(xi, tail.rate, *shape))[..., None] * carrier

    def misfits_of(shape: tuple[int, float], some_heights: np.ndarray) -> np.ndarray:
        fields = partial(field, height=some_heights[:, None, None], shape=shape)
        residuals = residuals_of(
            search.system, fields, places[None], SteadyFrame(form.speed, turning=form.turning)
        )
        return np.linalg.norm(residuals, axis=1) / np.abs(some_heights)

    for shape in _HUMP_SHAPES:
        misfits = misfits_of(shape, heights)
        if misfits.min() < _BALANCED_SHARE * misfits[0]:
            near_heights = heights[misfits.argmin()] * _NEAR_HEIGHTS
            height = near_heights[misfits_of(shape, near_heights).argmin()]
            yield search.guess(form, partial(field, height=height, shape=shape), tail.rate, is_between)


def _with_crest(profile: LocalisedProfile, height: float) -> LocalisedProfile:
    """Return a hump stretched about its foot, so that its `crest_pin` lies this far above that."""
    foot = profile.states[0]
    coefficients = profile.coefficients.copy()
    coefficients[0] -= foot
    coefficients *= height / (crest_pin(profile) @ profile.vector - foot[0])
    coefficients[0] += foot
    return replace(profile, coefficients=coefficients)


def _real_hump_of_height(search: LocalisedSearch, request: SolitonRequest) -> _Guesses:
    system = search.system
    height = request.height
    assert height is not None
    background = np.array([request.background])

    def hump(xi: np.ndarray, width: float = 1.0) -> np.ndarray:
        return background + height * np.cosh(xi / width)[..., None] ** -2

    # A soliton of KdV is as fast as a long, small wave on the state a third of the way up to its crest.
    # Of the two modes, which are sorted by Re ω, the second is the one towards rising x.
    wavenumber = 2 * np.pi / system.mesh.length
    along_x = np.eye(system.mesh.dimensions)[:1]
    omega = system.modes(wavenumber * along_x, background + height / 3).omega[0, 1]
    for width, speed in widths_and_speeds(system, hump, omega.real / wavenumber):
        tail = search.tail(background, SteadyFrame(speed))
        if tail is not None:
            form = search.uniform_form(background, speed)
            yield _with_crest(search.guess(form, partial(hump, width=width), tail.rate), height)


def _real_hump_of_speed(search: LocalisedSearch, request: SolitonRequest) -> _Guesses:
    background = np.array([request.background])
    frame = SteadyFrame(request.speed or 0.0)
    tail = search.tail(background, frame)
    if tail is None:
        raise _refuse_speed(search, background, frame)

    # A hump may stand above its background or below it.
    heights = covered_amplitude(search.system) * np.append(_HEIGHTS, -_HEIGHTS)
    form = search.uniform_form(background, frame.speed)
    return _balanced_humps(search, form, tail, heights, request.centre == BETWEEN)


# Complex fields


def _turning_form(search: LocalisedSearch, foot: np.ndarray, frame: SteadyFrame) -> LocalisedProfile:
    return replace(search.uniform_form(foot, frame.speed), turns=True, turning=frame.turning)


def _bright_tails(
    search: LocalisedSearch, frequency: float, speed: float
) -> Iterator[tuple[SteadyFrame, Tail]]:
    """Yield the frame and the tail of a bright soliton, for each sense of turning that has a tail."""
    for turning in (frequency, -frequency):
        frame = SteadyFrame(speed, turning=turning)
        tail = search.tail(np.zeros(2), frame)
        if tail is not None:
            yield frame, tail


def _bright_hump_of_frequency(search: LocalisedSearch, request: SolitonRequest) -> _Guesses:
    assert request.frequency is not None
    speed = request.speed or 0.0
    heights = covered_amplitude(search.system) * _HEIGHTS
    has_tail = False
    for frame, tail in _bright_tails(search, request.frequency, speed):
        has_tail = True
        form = _turning_form(search, np.zeros(2), frame)
        yield from _balanced_humps(search, form, tail, heights, request.centre == BETWEEN)
    if has_tail:
        return

    frequencies = possible_frequencies(search.system, lambda other: any(_bright_tails(search, other, speed)))
    if not frequencies:
        raise _refuse_speed(search, np.zeros(2), SteadyFrame(speed, turning=request.frequency))
    at_speed = f" at the speed {speed:g}" if speed else ""
    raise InputError(
        f"No soliton can have the frequency {request.frequency:g}{at_speed}: {NO_TAIL}. "
        f"Ask for a frequency {frequencies}."
    )


def _turning_of_uniform_field(system: DiscreteSystem, modulus: float) -> float:
    """Return the Ω at which a uniform field of this modulus turns. Of two, it is the positive one."""
    state = modulus * np.array([0.0, 1.0])

    def radial_force(turning: float) -> float:
        def uniform(xi: np.ndarray) -> np.ndarray:
            return np.broadcast_to(state, (*xi.shape, 2)).copy()

        return float(residuals_of(system, uniform, np.zeros((1, 1)), SteadyFrame(turning=turning))[0, 1])

    # The rows must resolve the turning, so it is less than a radian in a step.
    fastest = 1 / system.mesh.dt
    for bound in (fastest, -fastest):
        if radial_force(0.0) * radial_force(bound) <= 0:
            return float(scipy.optimize.brentq(radial_force, 0.0, bound))
    raise NoSolution(f"no uniform field of the modulus {modulus:.4g} turns steadily")


def _bright_hump_of_height(search: LocalisedSearch, request: SolitonRequest) -> _Guesses:
    height = request.height
    assert height is not None
    system = search.system
    if request.speed:
        raise InputError("A complex field's soliton that moves is picked by its frequency; drop height.")
    if height < 0:
        raise InputError(f"height is {height:g}, but a complex field's is its modulus; make it positive.")

    # Under a cubic force a soliton at rest turns as a uniform field of half its intensity does.
    at_rest = SteadyFrame(turning=_turning_of_uniform_field(system, height / 2**0.5))
    tail = search.tail(np.zeros(2), at_rest)
    if tail is None:
        return

    form = _turning_form(search, np.zeros(2), at_rest)
    heights = np.array([_HEIGHTS[0] * height, height])
    for hump in _balanced_humps(search, form, tail, heights, request.centre == BETWEEN):
        yield _with_crest(hump, height)


def _dark_dip(search: LocalisedSearch, request: SolitonRequest) -> _Guesses:
    """Return the guess i·A·(cos φ + i·sin φ·tanh(rate·ξ/2)), with the half jump φ that suits DEL best."""
    modulus = abs(request.background)
    foot = np.array([0.0, modulus])
    frame = SteadyFrame(request.speed or 0.0, turning=_turning_of_uniform_field(search.system, modulus))
    tail = search.tail(foot, frame)
    if tail is None:
        raise _refuse_speed(search, foot, frame)

    def field(xi: np.ndarray, half_jump: np.ndarray | float) -> np.ndarray:
        real_part = -np.sin(half_jump) * np.tanh(tail.rate * xi / 2)
        return modulus * np.stack([real_part, np.cos(half_jump) + 0 * xi], -1)

    places = 2 * PLACES[None] / tail.rate
    residuals = residuals_of(search.system, lambda xi: field(xi, _HALF_JUMPS[:, None, None]), places, frame)
    half_jump = _HALF_JUMPS[np.argmin(np.linalg.norm(residuals, axis=1) / np.abs(np.sin(_HALF_JUMPS)))]

    form = _turning_form(search, foot, frame)
    form = replace(form, twist=2 * half_jump / form.length)
    yield search.guess(form, lambda xi: field(xi, half_jump), tail.rate, request.centre == BETWEEN)
