"""The periodic travelling waves that grow out of one linear mode, and their continuation in amplitude.

A wave of the family is amplitude·sin(κξ) in its leading component, plus a mean and overtones. Pinning the
sine of the fundamental holds its amplitude, and pinning the cosine at zero holds its phase.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from laden._checks import checked_integer
from laden._errors import InputError
from laden.analysis._checked_wave import TravellingWave, check_wave, solve_profile
from laden.analysis._checking import SOLVED_CORRECTION, with_remark_on_losses
from laden.analysis._continuation import Continuation, PointOnBranch
from laden.analysis._linear_waves import (
    dispersion_branch_count,
    leading_component,
    ordered_modes,
    wave_vector,
)
from laden.analysis._wave_profile import Profile
from laden.simulators._discrete import DiscreteSystem

# A linear mode travels if it grows or decays at less than this share of its frequency. The bound is not zero,
# because the modes of a learned model are only roughly neutral.
_TRAVELLING_GROWTH = 1e-2


# A series gains harmonics until its residual is this many times smaller than a verified wave needs.
_RESIDUAL_MARGIN = 100


class WaveFamily(NamedTuple):
    """The waves that grow out of one linear mode.

    Attributes:
        model: The model as the user has it.
        system: The model on a ring, without its losses.
        linear_wave: The linear mode on the state of rest, with the amplitude 1.
        component: The component in which amplitude and phase are pinned.
        mode: The number of periods, as the user gave it.
        branch: The branch of the dispersion relation.
    """

    model: DiscreteSystem
    system: DiscreteSystem
    linear_wave: Profile
    component: int
    mode: Any
    branch: int

    @staticmethod
    def of(model: DiscreteSystem, mode: Any, direction: int, branch: int) -> "WaveFamily | None":
        """Return the family of a linear mode, or None if that mode does not travel.

        Args:
            model: The model as the user has it.
            mode: The number of periods on the row, or in a plane those along x and y.
            direction: 1 or -1, for a wave towards rising or falling x.
            branch: The branch of the dispersion relation, counted up in frequency.
        """
        system = model.on_ring()
        k = wave_vector(system.mesh, mode)
        branch_count = dispersion_branch_count(system)
        if direction not in (1, -1) or checked_integer("branch", branch, 0) >= branch_count:
            raise InputError(f"Set direction to 1 or -1, and branch to a number below {branch_count}.")

        # Each direction's branches are counted outwards from the middle.
        modes = ordered_modes(system, k[None])
        d = system.components
        index = d + branch if direction > 0 else d - 1 - branch
        omega = modes.omega[0, index]
        vector = modes.vectors[0, index]
        has_vector = np.abs(vector).max() > 0
        if abs(omega.imag) > _TRAVELLING_GROWTH * abs(omega.real) or not has_vector:
            return None

        # The factor -i makes the leading component sin(κξ).
        component = leading_component(vector)
        coefficients = np.stack([system.rest, -1j * vector / vector[component]])
        wavenumber = float(np.linalg.norm(k))
        heading = tuple((k / wavenumber).tolist())
        linear_wave = Profile(coefficients, wavenumber, omega.real / wavenumber, heading)
        return WaveFamily(model, system, linear_wave, component, mode, branch)

    def _weights_for(self, harmonic: int) -> np.ndarray:
        """Return weights (2, d) that pick the mean (0) or the fundamental (1) of the leading component."""
        weights = np.zeros((2, self.system.components))
        weights[harmonic, self.component] = 1
        return weights

    def amplitude_pin(self, profile: Profile) -> np.ndarray:
        """Return the row that gives the amplitude of the fundamental's sine from a profile's vector."""
        return profile.pin(1j * self._weights_for(harmonic=1))

    def shared_pins(self, profile: Profile) -> list[np.ndarray]:
        """Return the pins that all waves of the family share: on the phase, and on any mean that is free."""
        phase_pin = profile.pin(self._weights_for(harmonic=1))
        pins = [*profile.real_mean_pins, phase_pin]
        if self.system.balance.flux:
            # A law with a flux conserves the mean, and so does not determine it.
            pins.append(profile.pin(self._weights_for(harmonic=0)))
        return pins

    def continuation(self, field_size: float) -> Continuation[Profile]:
        """Return the continuation in amplitude, whose arclength is in units of a field of this size."""
        mesh = self.system.mesh
        # A mode that barely moves gives no unit of speed, so the unit is at least a quarter of Δx/Δt.
        speed_unit = max(abs(self.linear_wave.speed), mesh.dx / mesh.dt / 4)

        def arclength_units(profile: Profile) -> np.ndarray:
            return np.append(np.full(len(profile.vector) - 1, field_size), speed_unit)

        return Continuation(self.solve, self.amplitude_pin, arclength_units)

    def solve(self, guess: Profile, pin: Callable[[Profile], np.ndarray]) -> Profile:
        """Return the wave near a guess that keeps the shared pins and one more, which picks it."""

        def pins_for(profile: Profile) -> list[np.ndarray]:
            return [*self.shared_pins(profile), pin(profile)]

        amplitude = abs(guess.coefficients[1, self.component])
        return solve_profile(self.system, guess, pins_for, SOLVED_CORRECTION * amplitude / _RESIDUAL_MARGIN)

    def _linear_wave_with(self, amplitude: float) -> Profile:
        coefficients = self.linear_wave.coefficients * [[1], [amplitude]]  # the mean stays as it is
        return replace(self.linear_wave, coefficients=coefficients)

    def followed(
        self, stops: Sequence[float], field_size: float, step: float
    ) -> Iterator[PointOnBranch[Profile]]:
        """Yield the profiles along the family, from a small amplitude on.

        Args:
            stops: Amplitudes that are met exactly whenever they are passed.
            field_size: The unit of arclength.
            step: The greatest arclength between two profiles.
        """
        first_amplitude = min(*stops, field_size * step)
        first = self.solve(self._linear_wave_with(first_amplitude), self.amplitude_pin)
        stop = first_amplitude if first_amplitude in stops else None
        yield PointOnBranch(first, stop)

        at_rest = self._linear_wave_with(0)
        yield from self.continuation(field_size).followed(at_rest, first, stops, step)

    def wave(self, profile: Profile, amplitude: float) -> TravellingWave:
        """Check a profile of this amplitude, and return it as a user gets it."""
        check = with_remark_on_losses(check_wave(self.system, profile, amplitude), self.model)
        return TravellingWave(
            mode=self.mode,
            branch=self.branch,
            amplitude=amplitude,
            speed=profile.speed,
            **check._asdict(),
            _profile=profile,
            _system=self.system,
            _pins=np.array([*self.shared_pins(profile), self.amplitude_pin(profile)]),
        )
