"""The methods of `Theory` that find special solutions, which the data need never have shown.

`laden.analysis` solves for the waves and checks them. These methods check the arguments, and warn of a wave
that has not passed its checks.
"""

import warnings
from collections.abc import Sequence
from typing import Any

from laden._checks import checked_choice, checked_integer
from laden._errors import ConvergenceError, InputError, LadenWarning
from laden._limits import MOST_PERIODS
from laden._threads import solver_environment
from laden.analysis._branch import WAVE, Branch, branch_in_amplitude, branch_in_parameter
from laden.analysis._breathers import breather
from laden.analysis._checked_oscillation import StandingWave
from laden.analysis._checked_wave import TravellingWave
from laden.analysis._fronts import front
from laden.analysis._kinks import kink
from laden.analysis._localised_branch import KINDS, localised_branch
from laden.analysis._solitons import read_request, soliton
from laden.analysis._standing_waves import standing_wave
from laden.analysis._travelling_waves import survey_waves, waves_of_mode
from laden.analysis._uniform_states import UniformState, uniform_states
from laden.data._layout import read_numbers
from laden.theory._base import TheoryBase


def _warn_unless_verified(wave: TravellingWave | StandingWave, name: str) -> None:
    """Warn of a wave that is not verified. `name` is what the message calls it."""
    if wave.status != "verified":
        warnings.warn(f"This {name} is {wave.status}: {wave.reason}.", LadenWarning, stacklevel=3)


class TheorySolutions(TheoryBase):
    """Waves and other structures of a model whose coefficients do not vary in space.

    If the model has losses, the waves are those of the same theory without them. Only a front keeps them.
    """

    def travelling_wave(
        self, mode: int | Sequence[int] = 1, amplitude: float = 1.0, *, direction: int = 1, branch: int = 0
    ) -> TravellingWave:
        """Return a periodic wave u = f(x - ct), and warn unless it is verified.

        The profile is amplitude·sin(κξ) plus overtones, with ξ = x - ct. The overtones and the speed c are
        solved for, so that DEL vanishes along the wave.

        Args:
            mode: The number of periods on the row, or in a plane the numbers along x and y.
            amplitude: The amplitude of the profile's fundamental, in the largest component.
            direction: 1 or -1, for a wave towards rising or falling x.
            branch: With several components, the branch of the dispersion, counted up in frequency.
        """
        with solver_environment():
            waves = waves_of_mode(self._single_system(), mode, direction, branch, [amplitude])
            wave = next(waves, None)
        if wave is None:
            raise ConvergenceError(f"No wave of mode {mode} was found: it grows or stands. See stability().")
        _warn_unless_verified(wave, "wave")
        return wave

    def soliton(
        self,
        height: float | None = None,
        background: float = 0.0,
        *,
        frequency: float | None = None,
        speed: float | None = None,
        centre: str | None = None,
    ) -> TravellingWave:
        """Return a single hump or dip that stands at ξ = x - ct = 0, and warn unless it is verified.

        A real field's soliton is picked by its height or by its speed. A complex field's is exp(iΩt)·f(ξ). A
        bright one is picked by its frequency and its speed, or at rest by its height. A dark one is picked by
        its background and its speed.

        Args:
            height: How far the crest stands above the background, or below it if negative.
            background: The uniform state on which the soliton travels. For a complex field it is the modulus.
            frequency: The size of Ω. The phase turns in the sense that the equation allows. If it allows
                both, Ω has the sign of `frequency`.
            speed: The speed c, of either sign. A complex field's soliton is at rest by default.
            centre: On a lattice, whether a soliton at rest lies on a "site", as by default, or "between" two.
        """
        with solver_environment():
            system = self._single_system()
            wave = soliton(system, read_request(system, height, background, frequency, speed, centre))
        _warn_unless_verified(wave, "soliton")
        return wave

    @solver_environment()
    def travelling_waves(
        self, modes: Sequence[Any] | None = None, amplitudes: Sequence[float] | None = None
    ) -> list[TravellingWave]:
        """Return the travelling waves that a survey finds in both directions. There may be none.

        Args:
            modes: The numbers of periods on the row, by default 1 to 3.
            amplitudes: The amplitudes of the fundamental, by default four that suit the data.
        """
        return survey_waves(self._single_system(), modes, amplitudes)

    @solver_environment()
    def branch(
        self,
        mode: int | Sequence[int] = 1,
        amplitudes: tuple[float, float] = (0.1, 2.0),
        *,
        direction: int = 1,
        branch: int = 0,
        points: int = 30,
        periods: int | None = None,
        parameter: str | None = None,
        values: tuple[float, float] | None = None,
        amplitude: float = 1.0,
        kind: str = "wave",
        frequencies: tuple[float, float] | None = None,
        speeds: tuple[float, float] | None = None,
        heights: tuple[float, float] | None = None,
        background: float = 0.0,
        speed: float | None = None,
        centre: str | None = None,
    ) -> Branch:
        """Return a branch of solutions with their stability, by pseudo-arclength continuation.

        The branch is followed from the lesser amplitude, round any folds, until it reaches either bound. If a
        `parameter` of a family is named, that parameter changes instead, and the `amplitude` stays fixed.

        A branch of another `kind` runs from the first of two `frequencies`, `speeds` or `heights` in the same
        way. Kinks take speeds, breathers take frequencies, and solitons take whichever picks one in
        `soliton`.

        Args:
            mode: The number of periods on the row, as for `travelling_wave`.
            amplitudes: The least and the greatest amplitude of the fundamental.
            direction: 1 or -1, as for `travelling_wave`.
            branch: The branch of the dispersion, as for `travelling_wave`.
            points: The number of waves on a straight branch. A branch that bends gets more.
            periods: The number of the wave's periods on the ring on which its stability is judged. By default
                it is judged on an endless line.
            parameter: The name of the parameter to continue in. If the family has other parameters too,
                choose a member with `at` first.
            values: The parameter's first and last value, by default the least and the greatest recorded.
            amplitude: The amplitude of the fundamental while the parameter changes.
            kind: "wave" for periodic travelling waves, or "soliton", "kink" or "breather".
            frequencies: The first and the last frequency of solitons or breathers.
            speeds: The first and the last speed of solitons or kinks.
            heights: The first and the last height of solitons.
            background: The background of solitons, as for `soliton`.
            speed: The speed that a complex field's solitons keep while their frequency changes.
            centre: On a lattice, as for `soliton`.
        """
        bounds = {"frequencies": frequencies, "speeds": speeds, "heights": heights}
        if checked_choice("kind", kind, (WAVE, *KINDS)) != WAVE:
            if parameter is not None or periods is not None:
                raise InputError(f"A branch of {kind}s takes no parameter and no periods; drop them.")
            system = self._single_system()
            request = read_request(system, background=background, speed=speed, centre=centre)
            return localised_branch(system, kind, bounds, request, points)
        if background or any(value is not None for value in (*bounds.values(), speed, centre)):
            raise InputError(
                'Periodic waves run between amplitudes; for other bounds set a kind, such as "soliton".'
            )

        if periods is not None:
            # The spectra come last, so their argument is checked before the waves are searched for.
            checked_integer("periods", periods, most=MOST_PERIODS)

        wave_kind = (mode, direction, branch)
        if parameter is None:
            return branch_in_amplitude(self._single_system(), wave_kind, amplitudes, points, periods)

        if parameter not in self._family:
            known_names = ", ".join(self._family) or "this has none"
            raise InputError(f"parameter is {parameter!r}; name one of a family's: {known_names}.")
        system = self._system
        if len(self._family) > 1:
            # The continuation sets one parameter. The others need the values of a chosen member.
            system = self._single_system()
        recorded_values = self._family[parameter]
        return branch_in_parameter(
            system, wave_kind, amplitude, (parameter, recorded_values), values, points, periods
        )

    @solver_environment()
    def uniform_states(self) -> list[UniformState]:
        """Return the constant solutions in and around the data's range, rising, with their stability."""
        return [known.description for known in uniform_states(self._single_system())]

    def kink(self, speed: float = 0.0, *, centre: str | None = None) -> TravellingWave:
        """Return the wave that rises through ξ = x - ct = 0 between the two nearest stable states.

        The method warns unless the wave is verified.

        Args:
            speed: The speed c, of either sign. It must be below the speed of small waves.
            centre: On a lattice, whether a kink at rest lies on a "site" or "between" two. By default it lies
                where its energy is lower.
        """
        is_scalar = read_numbers(speed, "speed").ndim == 0
        if not is_scalar or isinstance(speed, complex):
            raise InputError(f"speed is {speed!r}; give one real number.")
        with solver_environment():
            wave = kink(self._single_system(), float(speed), centre)
        _warn_unless_verified(wave, "kink")
        return wave

    def front(self, left: Any = None, right: Any = None) -> TravellingWave:
        """Return the wave between two uniform states that the model's losses hold steady, and its speed.

        The method warns unless the wave is verified. By default the states are the two stable ones that are
        nearest to the data, with the greater on the left. A viscous shock may join any two, so it needs both.

        Args:
            left: The state far to the left, as a number or one for each field. The nearest uniform solution
                is taken.
            right: The state far to the right.
        """
        with solver_environment():
            wave = front(self._single_system(), left, right)
        _warn_unless_verified(wave, "front")
        return wave

    def breather(self, frequency: float = 0.8, *, centre: str | None = None) -> StandingWave:
        """Return the solution that oscillates in place and fades on both sides of x = 0.

        The method warns unless the solution is verified.

        Args:
            frequency: The angular frequency. No small wave may have the same.
            centre: On a lattice, whether it lies on a "site", as by default, or "between" two.
        """
        with solver_environment():
            wave = breather(self._single_system(), frequency, centre)
        _warn_unless_verified(wave, "breather")
        return wave

    def standing_wave(self, mode: int = 1, amplitude: float = 1.0) -> StandingWave:
        """Return the wave amplitude·cos(κx)·cos(ωt), with its overtones and its frequency ω.

        The method warns unless the wave is verified.

        Args:
            mode: The number of periods on the row.
            amplitude: The amplitude of the fundamental, in the largest component.
        """
        with solver_environment():
            wave = standing_wave(self._single_system(), mode, amplitude)
        _warn_unless_verified(wave, "standing wave")
        return wave
