"""What solitons, kinks and fronts share: their ring, their pins, and the checks by which they earn a status.

Beyond the checks of any wave, a localised solution must fade, and must stay the same on a longer ring. A
periodic wave that only fills the ring does neither.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from laden.analysis._checked_wave import TravellingWave, solve_profile, wave_residual
from laden.analysis._checking import (
    SOLVED_CORRECTION,
    NoSolution,
    SolutionCheck,
    absent,
    check_solution,
    describe_unlocalised,
    expected_error,
    largest_correction,
    lenient_correction,
    steps_to_check,
    with_objection,
    with_remark_on_losses,
)
from laden.analysis._continuation import pinned_search
from laden.analysis._localised_profile import SPEED, TURNING, TWIST, LocalisedProfile
from laden.analysis._sites import is_lattice, sites_of_ring
from laden.analysis._tails import LEFT, RIGHT, SteadyFrame, Tail, slowest_tail
from laden.grid._mesh import MIN_POINTS
from laden.simulators._discrete import DiscreteSystem

# The ring reaches this many decay lengths beyond the solution's core on each side. The tails have then faded
# by exp(-14) ≈ 1e-6, of which a time step sees less than the 1e-7 that a verified solution may leave.
_DECAY_LENGTHS = 14.0

# A solution keeps its ring while that is within this factor of the length that its tails ask for.
_RING_TOLERANCE = 1.12

# The ring on which a solution must stay the same is this many times as long.
_LONGER_RING = 1.25

# The highest harmonics that are tried in turn. On such a ring a sech needs the first, and a solution with a
# sharp core or a carrier wave the others.
_HIGHEST_HARMONICS = (63, 127, 255)

# A series gains harmonics until its residual is this many times smaller than a verified solution needs.
_RESIDUAL_MARGIN = 3

# A search ends at a step of this share of the unknowns, which leaves about its square. The search on the
# longer ring starts next to its solution, and only has to show whether that differs.
_CONVERGED_STEP = 1e-4

# A search has collapsed to the uniform state if it keeps less than this share of the guess' amplitude.
_COLLAPSED_SHARE = 0.01

# The core and the tails are looked at on so many places, and the tails beyond this share of the ring's
# length.
_SAMPLES = 200
_FAR_SHARE = 0.42

# A model's dependence on the phase is looked at up to this harmonic, at so many places nearest to the centre.
# Each harmonic that it has costs one more evaluation of all equations.
_MOST_PHASE_HARMONIC = 12
_CORE_PLACES = 8

# That dependence may be this many times the usual error of a step. A soliton's crest passes through all
# phases, and so through states that the data has hardly shown.
_PHASE_ERROR_MARGIN = 30

# The components of a complex field.
_REAL_PART, _IMAGINARY_PART = np.eye(2)

Pin = Callable[[LocalisedProfile], np.ndarray]


def speed_pin(profile: LocalisedProfile) -> np.ndarray:
    return profile.unknown_pin(SPEED)


def turning_pin(profile: LocalisedProfile) -> np.ndarray:
    return profile.unknown_pin(TURNING)


def crest_pin(profile: LocalisedProfile) -> np.ndarray:
    """Return the row that gives the first component at the centre, or on a lattice at the site next to it."""
    first_component = np.eye(profile.coefficients.shape[1])[0]
    return profile.value_pin(profile.places(1)[0], first_component)


def _place_pin(profile: LocalisedProfile) -> np.ndarray:
    """Return the pin that keeps a solution from sliding: on what is odd about its centre."""
    first_component = np.eye(profile.coefficients.shape[1])[0]
    if profile.step is not None:
        return profile.value_pin(0.0, profile.step)
    if profile.twist:
        return profile.value_pin(0.0, _REAL_PART)
    return profile.value_pin(0.0, first_component, order=1)


def _phase_pins(profile: LocalisedProfile) -> list[np.ndarray]:
    """Return the pins that hold a complex field's phase and its twist. A real field has neither."""
    twist_pin = profile.unknown_pin(TWIST)
    if not profile.turns:
        return [turning_pin(profile), twist_pin]
    if not profile.twist:
        return [profile.value_pin(profile.places(1)[0], _IMAGINARY_PART), twist_pin]
    if profile.sites is not None:
        return [profile.pin(_REAL_PART[None]), turning_pin(profile), twist_pin]

    # A dark soliton's foot is imaginary, and holds its phase. The phase must also be level there, which is
    # Re g′ = k·Im g.
    return [profile.value_pin(profile.length / 2, _REAL_PART, order=1) - profile.foot[1] * twist_pin]


def _shared_pins(profile: LocalisedProfile) -> list[np.ndarray]:
    """Return the pins that any solution of this form has. A lattice holds its place and its foot itself."""
    pins = [*profile.real_mean_pins, *_phase_pins(profile)]
    if profile.sites is None:
        pins += [profile.value_pin(profile.length / 2, unit) for unit in np.eye(len(profile.foot))]
        pins.append(_place_pin(profile))
    return pins


def _distances_from_states(field: Callable[[np.ndarray], np.ndarray], xi: np.ndarray) -> np.ndarray:
    """Return how far a field is at each ξ from its value at twice the outermost ξ on that side."""
    states = field(2 * np.abs(xi).max() * np.array([-1.0, 1.0]))
    return np.linalg.norm(field(xi) - states[(xi > 0).astype(int)], axis=-1)


def _length_for(field: Callable[[np.ndarray], np.ndarray], rate: float) -> float:
    """Return the length of a ring that holds a field's core, and tails that fade at this rate."""
    tail_length = _DECAY_LENGTHS / rate
    xi = np.linspace(-tail_length, tail_length, _SAMPLES)
    distances = _distances_from_states(field, xi)
    core = np.abs(xi[distances >= distances.max() / 2]).max(initial=0)
    return 2 * (tail_length + core)


@dataclass(frozen=True)
class LocalisedSearch:
    """Solves for the localised solutions of one model, and checks them.

    Attributes:
        model: The model as the user has it.
        system: The model on a ring. Only for a front does it keep its losses.
        held: The pins that stay as they are in a guess, beside any that a call adds.
    """

    model: DiscreteSystem
    system: DiscreteSystem
    held: Sequence[Pin] = ()

    def tail(self, state: np.ndarray, frame: SteadyFrame, side: int = RIGHT) -> Tail | None:
        """Return the `slowest_tail` towards a state."""
        least_root = 0.0
        if frame.turning and state.any():
            # A turn of the phase moves such a state freely. The model's error splits that double root of zero
            # by its square root.
            _, highest_wavenumber = self.system.verdict.band.get("wavenumber", (0, 0))
            least_root = highest_wavenumber * expected_error(self.system) ** 0.5
        return slowest_tail(self.system, state, frame, side, least_root)

    def slowest_rate(self, states: np.ndarray, frame: SteadyFrame) -> float | None:
        """Return the lesser rate of the tails towards two states (2, d), or None if either does not fade."""
        right = self.tail(states[1], frame, RIGHT)

        # Without losses the tails of a hump are mirror images, which spares the second search.
        is_hump = np.allclose(states[0], states[1], atol=0) and not self.system.loses
        left = right if is_hump else self.tail(states[0], frame, LEFT)
        if left is None or right is None:
            return None
        return min(left.rate, right.rate)

    def guess(
        self,
        form: LocalisedProfile,
        field: Callable[[np.ndarray], np.ndarray],
        rate: float,
        is_between: bool = False,
    ) -> LocalisedProfile:
        """Return a field f(ξ) as a series on the ring that it needs.

        Args:
            form: It gives the speed, the frequency, the jump in phase and any step. Its series is the foot.
            field: The function from ξ to the field (..., d).
            rate: The rate at which its slower tail fades.
            is_between: Whether it is centred between two sites, if it rests on a lattice.
        """
        length = _length_for(field, rate)
        sites = None
        if is_lattice(self.system) and form.speed == 0 and speed_pin in self.held:
            sites = sites_of_ring(self.system.mesh.dx, length, is_between)
        profile = form.sampled(field, length, _HIGHEST_HARMONICS[0], sites).with_foot(form.foot)
        if not profile.turns:
            return profile

        # A mean over n phases cancels all harmonics in the phase below the nth.
        harmonics = self._harmonics_in_phase(profile)
        is_felt = harmonics > SOLVED_CORRECTION * profile.amplitude / _RESIDUAL_MARGIN
        return replace(profile, phase_count=int(np.flatnonzero(is_felt).max(initial=-1)) + 2)

    def _harmonics_in_phase(self, profile: LocalisedProfile) -> np.ndarray:
        """Return the sizes of the first, second, ... harmonic of Newton's correction in a field's phase."""
        core = profile.checked_places[np.abs(profile.checked_places).argsort()[:_CORE_PLACES]]
        corrections = profile.corrections_by_phase(self.system.analysed, core, 2 * _MOST_PHASE_HARMONIC + 1)
        harmonics = np.fft.rfft(corrections, axis=0, norm="forward")[1:]
        return np.array([largest_correction(self.system, 2 * harmonic) for harmonic in harmonics])

    def _on_ring(self, profile: LocalisedProfile, length: float) -> LocalisedProfile:
        sites = None
        if profile.sites is not None:
            sites = sites_of_ring(self.system.mesh.dx, length, is_between=bool(profile.sites[0]))
        return profile.on_ring(length, len(profile.coefficients) - 1, sites)

    def on_its_ring(self, profile: LocalisedProfile) -> LocalisedProfile:
        """Return a solution on a ring that suits its core and its tails. That may be the one that it has."""
        # A complex field's states are taken at one phase, and a bright soliton's are zero but for rounding.
        states = profile.states
        if profile.turns:
            modulus = np.linalg.norm(states[1]) if profile.twist else 0.0
            states = modulus * np.array([_IMAGINARY_PART] * 2)
        rate = self.slowest_rate(states, SteadyFrame(profile.speed, turning=profile.turning))
        if rate is None:
            return profile

        length = _length_for(profile, rate)
        if 1 / _RING_TOLERANCE < length / profile.length < _RING_TOLERANCE:
            return profile
        return self._on_ring(profile, length)

    def pins(self, profile: LocalisedProfile, *further: Pin) -> list[np.ndarray]:
        """Return the rows that a search keeps as they are."""
        return [*_shared_pins(profile), *(pin(profile) for pin in (*self.held, *further))]

    def solve(self, guess: LocalisedProfile, *further: Pin) -> LocalisedProfile:
        """Return the solution near a guess on the guess' own ring, which keeps any further pins too."""
        harmonics = _HIGHEST_HARMONICS if guess.sites is None else [len(guess.coefficients) - 1]
        enough = lenient_correction(self.system) * guess.amplitude / _RESIDUAL_MARGIN
        return solve_profile(
            self.system,
            guess,
            lambda profile: self.pins(profile, *further),
            enough,
            harmonics,
            _CONVERGED_STEP,
        )

    def settled(self, guess: LocalisedProfile) -> LocalisedProfile:
        """Return the solution near a guess, solved once more if it then needs another ring."""
        profile = self.solve(guess)
        moved = self.on_its_ring(profile)
        if moved is profile:
            return profile
        return self.solve(moved)

    def first_settled(self, guesses: Iterable[LocalisedProfile], reason: str) -> LocalisedProfile:
        """Return the first solution that any guess leads to. If none does, return the first failure.

        Raises:
            NoSolution: With this `reason`, if there is no guess.
        """
        failures = []
        for guess in guesses:
            profile = self.settled(guess)
            has_collapsed = not profile.amplitude > _COLLAPSED_SHARE * guess.amplitude
            if not has_collapsed and self._is_solved(profile):
                return profile
            failures.append(profile)
        if not failures:
            raise NoSolution(reason)
        return failures[0]

    def _is_solved(self, profile: LocalisedProfile) -> bool:
        return wave_residual(self.system, profile) <= lenient_correction(self.system) * profile.amplitude

    def wave(self, profile: LocalisedProfile) -> TravellingWave:
        """Check a solution, and return it as a user gets it."""
        check = self._check(profile)
        if not self.system.loses:
            check = with_remark_on_losses(check, self.model)
        return self._as_wave(profile, profile.amplitude, check, np.array(self.pins(profile)))

    def absent_wave(self, reason: str, speed: float = 0.0) -> TravellingWave:
        """Return the finding that there is no such solution, with the state of rest for its profile."""
        return self._as_wave(self.uniform_form(self.system.rest, speed), 0.0, absent(reason), pins=None)

    def uniform_form(self, state: np.ndarray, speed: float) -> LocalisedProfile:
        """Return a uniform state as a solution that travels along x."""
        mesh = self.system.mesh
        heading = tuple(np.eye(mesh.dimensions)[0].tolist())
        return LocalisedProfile(state[None] + 0j, 2 * np.pi / mesh.length, speed, heading)

    def _as_wave(
        self, profile: LocalisedProfile, amplitude: float, check: SolutionCheck, pins: np.ndarray | None
    ) -> TravellingWave:
        is_soliton = profile.step is None and pins is not None
        return TravellingWave(
            mode=int(is_soliton),
            branch=0,
            amplitude=amplitude,
            speed=profile.speed,
            **check._asdict(),
            _profile=profile,
            _system=self.system,
            _pins=pins,
        )

    def _check(self, profile: LocalisedProfile) -> SolutionCheck:
        residual = wave_residual(self.system, profile)
        ring, u, compared = self._rows_to_step(profile)
        allowed_correction = lenient_correction(self.system)
        check = check_solution(ring, u, residual, profile.amplitude, "", allowed_correction, compared)
        check = with_objection(check, "spurious", lambda: self._describe_phase_dependence(profile))
        check = with_objection(check, "spurious", lambda: self._describe_unlocalised(profile))

        moves_over_lattice = is_lattice(self.system) and profile.sites is None
        if moves_over_lattice and check.status == "spurious":
            reason = "it sheds small waves as it moves over the lattice, or the lattice pins it"
            return check._replace(status="resonant", reason=reason)
        return check

    def _rows_to_step(self, profile: LocalisedProfile) -> tuple[DiscreteSystem, np.ndarray, slice]:
        """Return the model on a ring, the solution's rows (t, *space, d) there, and the nodes that hold it.

        A solution that joins two states is followed by its mirror image, which closes the ring. The image
        need be no solution, since it is too far away to matter within a few steps.
        """
        mesh = self.system.mesh
        steps = steps_to_check(self.system)
        length = profile.length + 2 * abs(profile.speed) * steps * mesh.dt
        points = max(round(length / mesh.dx), 4 * MIN_POINTS)
        x = mesh.dx * (np.arange(points) - points // 2) + profile.places(1)[0]
        if profile.step is not None or profile.twist:
            x = np.append(x, x[::-1])

        u = profile.at(mesh.dt * np.arange(steps + 1)[:, None], x)
        if mesh.dimensions > 1:
            u = np.repeat(u[:, :, None], mesh.shape[1], axis=2)
        return self.system.on_shape(u.shape[1:-1]), u, slice(points)

    def _describe_phase_dependence(self, profile: LocalisedProfile) -> str:
        """Return why the solution of the mean over the phases is none of the model's own, or "" if it is."""
        if profile.phase_count == 1:
            return ""
        share = self._harmonics_in_phase(profile).sum() / profile.amplitude
        if share <= _PHASE_ERROR_MARGIN * lenient_correction(self.system):
            return ""
        return f"the model depends on the field's phase, by {share:.0e} of the amplitude in a step"

    def _describe_unlocalised(self, profile: LocalisedProfile) -> str:
        """Return why a solution does not stand alone on the endless line, or "" if it does."""
        xi = profile.places(_SAMPLES)
        far_field = _distances_from_states(profile, xi)[np.abs(xi) > _FAR_SHARE * profile.length].max()

        def change_on_longer_ring() -> float:
            guess = self._on_ring(profile, _LONGER_RING * profile.length)
            pins = np.array(self.pins(guess))
            longer = pinned_search(self.system.analysed.scheme, guess, pins, _CONVERGED_STEP)

            # The two are compared once they have travelled and turned for a while.
            t = np.array(steps_to_check(self.system) * self.system.mesh.dt)
            return float(np.abs(longer.at(t, xi) - profile.at(t, xi)).max()) / profile.amplitude

        return describe_unlocalised(self.system, far_field / profile.amplitude, change_on_longer_ring)

    def holding(self, *pins: Pin) -> "LocalisedSearch":
        """Return the search that keeps these pins."""
        return replace(self, held=pins)
