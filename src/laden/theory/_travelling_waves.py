"""Travelling waves found from the dispersion relation, continued in amplitude, verified and labelled."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import torch

from laden._checks import number, whole
from laden._errors import InputError
from laden.data._layout import Layout
from laden.estimation._directions import moved
from laden.systems._system import DiscreteSystem
from laden.variational._mesh import Mesh
from laden.variational._wave_profile import Profile, pinned_search

_HARMONICS = (7, 15, 31, 63)
_SOLVED = 1e-7
"""The largest Newton correction of a verified wave, as a share of its amplitude."""
_CARRIED = 1e-3
"""A verified wave's largest error over its amplitude, after `_STEPS` steps or fewer on a large cell."""
_STEPS = 40
_UNDAMPED = "it is a wave of the theory without its damping"


@dataclass(frozen=True)
class TravellingWave:
    """u(t, x) = profile(x - speed·t). In a plane, x is the distance along `heading`.

    `status` is verified, untrusted, out-of-range, resonant, trivial or spurious.
    """

    mode: int | Sequence[int]
    branch: int
    amplitude: float
    speed: float
    residual: float
    """The largest Newton correction, in units of u, on points that were not fitted."""
    propagation_error: float
    """The largest difference between the wave and the model's own time stepping of it."""
    status: str
    reason: str
    _profile: Profile = field(repr=False)
    _layout: Layout = field(repr=False)
    _scatter: Callable[[], float] | None = field(default=None, repr=False, compare=False)

    @property
    def standard_error(self) -> float:
        """Of the speed, from the noise in the data. NaN unless the model was fitted by its trajectories."""
        return self._scatter() if self._scatter else math.nan

    @property
    def heading(self) -> tuple[float, ...]:
        return self._profile.heading

    def profile(self, xi: Any) -> np.ndarray:
        """f(ξ), in the shape of `xi`, followed by the components if there are several."""
        return self._layout.restore(self._profile(np.asarray(xi, float))[None])

    def as_dict(self) -> dict[str, Any]:
        """Plain values for JSON. The profile is Σ_h cosines[h]·cos(hκξ) + sines[h]·sin(hκξ)."""
        plain = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return {
            **{k: None if isinstance(v, float) and not np.isfinite(v) else v for k, v in plain.items()},
            "wavenumber": self._profile.wavenumber,
            "heading": self.heading,
            "cosines": self._profile.coefficients.real.tolist(),
            "sines": (-self._profile.coefficients.imag).tolist(),
        }


def branches(system: DiscreteSystem) -> int:
    """Per direction. At first order in time the other half are the three-level scheme's parasitic modes."""
    return max(system.components // 2, 1) if system.order == 1 else system.components


def reach(system: DiscreteSystem) -> float:
    """The largest amplitude about the uniform state that the data covers."""
    if system.summary is None:
        return 2.0
    low, high = system.summary.bounds[:, 0]
    size = max(np.minimum(high - system.rest, system.rest - low).max(), (high - low).max() / 4)
    return float(
        size / 2 if system.balance.flux else size
    )  # a cnoidal wave stands far above its first harmonic


def usual_amplitudes(system: DiscreteSystem) -> list[float]:
    """Four powers of two, up to the reach of the data."""
    return [2.0 ** (math.floor(math.log2(reach(system))) - n) for n in range(4)]


def describe_waves(waves: Sequence[TravellingWave]) -> str:
    counts = ", ".join(
        f"{count} {status}" for status, count in Counter(w.status for w in waves).most_common()
    )
    return f"Travelling waves: {counts or 'none found'}."


def _residual(system: DiscreteSystem, profile: Profile) -> float:
    """The Newton correction for one of the system's own steps."""
    xi = 2 * np.pi / profile.wavenumber * (np.arange(1, 98) * (5**0.5 - 1) / 2 % 1)  # never a fitted point
    fine = system.analysed
    correction = fine.correction(torch.from_numpy(profile.stencils(fine.cell, fine.mesh, xi)))
    return float(correction.abs().max()) * (system.mesh.dt / fine.mesh.dt) ** system.order


def _detuning(system: DiscreteSystem, profile: Profile) -> tuple[float, int]:
    """The least relative gap between an overtone's frequency and a free mode's, and that overtone."""
    k = profile.wavenumber * np.arange(2, _HARMONICS[0] + 1)
    forced, dt = k[:, None] * profile.speed, system.mesh.dt
    gaps = np.abs(
        np.exp(-1j * dt * forced) - np.exp(-1j * dt * system.modes(k[:, None] * profile.heading).omega)
    ).min(1)
    gaps = gaps / np.maximum(np.abs(forced[:, 0]) * dt, 1e-300)
    return float(gaps.min()), int(gaps.argmin()) + 2


def verify(
    system: DiscreteSystem, profile: Profile, mode: Any, branch: int, amplitude: float
) -> TravellingWave:
    u = profile.field(
        system.mesh, max(2 * _STEPS // system.cell.size, 5) if system.cell.size > 4 else _STEPS
    )[None]
    solution, residual = system.follow(u), _residual(system, profile)
    error = float(np.abs(solution.u - u).max()) if solution.converged else np.inf
    solved = residual <= _SOLVED * amplitude
    detuning, overtone = _detuning(system, profile)
    status, reason = "verified", ""
    if np.ptp(u[0, 0].reshape(-1, system.components), axis=0).max() <= 1e-6 * system.scale:
        status, reason = "trivial", "the profile is constant"
    elif excess := system.excess(u):
        status, reason = "out-of-range", excess
    elif detuning < (1e-4 if solved else 1e-2):
        status, reason = (
            "resonant",
            f"overtone {overtone} is within {detuning:.1g} of a free mode's frequency",
        )
    elif not solved:
        status, reason = "spurious", f"the search did not converge (residual {residual:.1g})"
    elif not error <= _CARRIED * amplitude:
        status, reason = "spurious", f"time stepping departs from it by {error:.1g} in {u.shape[1] - 1} steps"
    elif system.verdict.rejects:
        status, reason = "untrusted", "it solves a model that is not trusted; see the verdict"
    layout = Layout(False, system.components > 1 + system.is_complex, system.is_complex)
    return TravellingWave(
        mode, branch, amplitude, float(profile.speed), residual, error, status, reason, profile, layout
    )


def _refine(
    system: DiscreteSystem, guess: Profile, pins: Callable[[int], np.ndarray], amplitude: float
) -> Profile:
    """Solve, adding harmonics while the series is too short. `pins` takes the number of coefficients."""
    best, least, scheme = guess, np.inf, system.analysed.scheme
    for harmonics in (count for count in _HARMONICS if count >= len(guess.coefficients) - 1):
        longer = np.pad(best.coefficients, ((0, harmonics + 1 - len(best.coefficients)), (0, 0)))
        profile = pinned_search(scheme, replace(best, coefficients=longer), pins(harmonics + 1))
        residual = _residual(system, profile)
        if not residual < least / 2:
            break
        best, least = profile, residual
        if least <= _SOLVED * amplitude / 100:
            break
    return best


def _wave_vector(mesh: Mesh, mode: int | Sequence[int]) -> np.ndarray:
    """From the number of periods along x, or in a plane along x and y."""
    if isinstance(mode, Sequence) and not isinstance(mode, str):
        periods = [whole("mode", n, -mesh.points) for n in mode]
    else:
        periods = [whole("mode", mode), *[0] * (mesh.dimensions - 1)]
    if len(periods) != mesh.dimensions or not any(periods):
        raise InputError(
            f"mode is {mode!r}; give the number of periods, or in a plane one for x and one for y."
        )
    if (2 * np.abs(periods) >= mesh.shape).any():
        most = (min(mesh.shape) - 1) // 2
        raise InputError(f"mode is {mode}, more periods than the mesh can carry; set it to {most} or less.")
    return 2 * np.pi * np.array(periods) / [axis.length for axis in mesh.axes]


def _speed_scatter(system: DiscreteSystem, profile: Profile, pins: np.ndarray) -> float:
    """The wave is solved for again, one standard deviation along each direction of the uncertainty."""
    assert system.uncertainty is not None
    others = (moved(system, direction).on_ring().scheme for direction in system.uncertainty.T)
    return math.hypot(*(pinned_search(scheme, profile, pins).speed - profile.speed for scheme in others))


def _checked(
    system: DiscreteSystem, damped: bool, pins: Callable[[int], np.ndarray], profile: Profile, *wave: Any
) -> TravellingWave:
    found = verify(system, profile, *wave)
    if system.analysed.uncertainty is not None:
        found = replace(
            found, _scatter=partial(_speed_scatter, system.analysed, profile, pins(len(profile.coefficients)))
        )
    return replace(found, reason="; ".join(filter(None, [found.reason, _UNDAMPED]))) if damped else found


def family(
    system: DiscreteSystem, mode: Any, direction: int, branch: int, amplitudes: Sequence[float]
) -> Iterator[TravellingWave]:
    """The waves that grow out of one linear mode; none if that mode does not travel."""
    damped, system = bool(system.balance.decay), system.on_ring()
    k = _wave_vector(system.mesh, mode)
    if direction not in (1, -1) or whole("branch", branch, 0) >= branches(system):
        raise InputError(f"Set direction to 1 or -1, and branch to a number below {branches(system)}.")
    amplitudes, wavenumber = sorted(number("amplitude", a) for a in amplitudes), float(np.linalg.norm(k))
    modes, d = system.modes(k), system.components
    index = d + branch if direction > 0 else d - 1 - branch
    omega, vector = modes.omega[0, index], modes.vectors[0, index]
    if abs(omega.imag) > 1e-2 * abs(omega.real) or not np.abs(vector).max() > 0:
        return
    component = int(np.argmax(np.abs(vector) >= 0.99 * np.abs(vector).max()))

    def pins(count: int) -> np.ndarray:
        """The first harmonic, and the mean where the equation conserves it."""
        first, mean = np.eye(count * d)[[d + component, component]]
        return np.array([first, 1j * first, *[mean] * system.balance.flux])

    first = np.stack([system.rest, -1j * vector / vector[component]])
    profile, size, done = (
        Profile(first, wavenumber, omega.real / wavenumber, tuple(map(float, k / wavenumber))),
        1.0,
        0.0,
    )
    for target in amplitudes:
        rungs = min(int(np.ceil((12 if system.balance.flux else 6) * (target - done) / reach(system))), 12)
        for amplitude in np.linspace(done, target, rungs + 1)[1:]:
            growth = (amplitude / size) ** np.minimum(np.arange(len(profile.coefficients)), 1)
            guess = replace(profile, coefficients=profile.coefficients * growth[:, None])
            profile, size = _refine(system, guess, pins, amplitude), amplitude
        done = target
        yield _checked(system, damped, pins, profile, mode, branch, target)


def soliton(system: DiscreteSystem, height: float, background: float) -> TravellingWave:
    """One hump of a real field, from the best of a range of widths. It stands at ξ = 0."""
    damped, system = bool(system.balance.decay), system.on_ring()
    if system.components > 1:
        raise InputError("A soliton is searched for in a real field of one component; use travelling_wave.")
    k, scheme = _wave_vector(system.mesh, 1), system.analysed.scheme
    xi, heading = np.fft.fftfreq(256), tuple(map(float, k / k[0]))

    def pins(count: int) -> np.ndarray:
        """The values at the top and half a period away, and the phase."""
        return np.array([np.ones(count), (-1) ** np.arange(count), 1j * np.eye(count)[1]])

    def solved(width: float) -> Profile:
        shape = np.fft.rfft(np.cosh(xi / width) ** -2).real[: _HARMONICS[-1] + 1] / np.append(
            2, np.ones(_HARMONICS[-1])
        )
        top, foot = pins(len(shape))[:2].real @ shape
        coefficients = height * shape / (top - foot) + np.eye(len(shape))[0] * (
            background - height * foot / (top - foot)
        )
        speed = system.modes(k, np.array([background + height / 3])).omega[0, 1].real / k[0]
        return pinned_search(
            scheme, Profile(coefficients[:, None] + 0j, k[0], speed, heading), pins(len(shape))
        )

    profile = min(
        map(solved, 0.2 / 1.8 ** np.arange(6)),
        key=lambda found: np.nan_to_num(_residual(system, found), nan=np.inf),
    )
    return _checked(system, damped, pins, _refine(system, profile, pins, abs(height)), 1, 0, abs(height))


def survey(
    system: DiscreteSystem, modes: Sequence[Any] | None, amplitudes: Sequence[float] | None
) -> list[TravellingWave]:
    if modes is None:
        modes = range(1, min(3, (system.on_ring().mesh.points - 1) // 2) + 1)
    if amplitudes is None:
        amplitudes = usual_amplitudes(system)
    return [
        wave
        for mode in modes
        for direction in ((1,) if system.balance.flux else (1, -1))
        for branch in range(branches(system))
        for wave in family(system, mode, direction, branch, amplitudes)
    ]
