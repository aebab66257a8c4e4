"""Travelling waves found from the dispersion relation, continued in amplitude, verified and labelled."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch

from laden._checks import number, whole
from laden._errors import InputError
from laden.theory._layout import Layout
from laden.theory._model import Model
from laden.variational._waves import Series, pinned_search

_HARMONICS = (7, 15, 31, 63)
_SOLVED = 1e-7
"""The largest Newton correction of a verified wave, as a share of its amplitude."""
_CARRIED = 1e-3
"""The largest error of a verified wave after `_STEPS` time steps, as a share of its amplitude."""
_STEPS = 40


@dataclass(frozen=True)
class TravellingWave:
    """u(t, x) = profile(x - speed·t). `status` is verified, out-of-range, resonant, trivial or spurious."""

    mode: int
    branch: int
    amplitude: float
    speed: float
    residual: float
    """The largest Newton correction, in units of u, on points that were not fitted."""
    propagation_error: float
    """The largest difference between the wave and the model's own time stepping of it."""
    status: str
    reason: str
    _series: Series = field(repr=False)
    _layout: Layout = field(repr=False)

    def profile(self, xi: Any) -> np.ndarray:
        """f(ξ), in the shape of `xi`, followed by the components if there are several."""
        return self._layout.restore(self._series(np.asarray(xi, float))[None])

    def as_dict(self) -> dict[str, Any]:
        """Plain values for JSON. The profile is Σ_h cosines[h]·cos(hκξ) + sines[h]·sin(hκξ)."""
        plain = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return {
            **{k: None if isinstance(v, float) and not np.isfinite(v) else v for k, v in plain.items()},
            "wavenumber": self._series.wavenumber,
            "cosines": self._series.coefficients.real.tolist(),
            "sines": (-self._series.coefficients.imag).tolist(),
        }


def ring(model: Model) -> Model:
    """The model on a periodic row as long as its own."""
    return model.on(round(model.mesh.length / model.mesh.dx), "periodic")


def branches(model: Model) -> int:
    """Per direction. At first order in time the other half are the three-level scheme's parasitic modes."""
    return model.components // 2 if model.order == 1 else model.components


def reach(model: Model) -> float:
    """The largest amplitude about the uniform state that the data covers."""
    if model.experience is None:
        return 2.0
    low, high = model.experience.bounds[:, 0]
    return float(max(np.minimum(high - model.rest, model.rest - low).max(), (high - low).max() / 4))


def usual_amplitudes(model: Model) -> list[float]:
    """Four powers of two, up to the reach of the data."""
    return [2.0 ** (math.floor(math.log2(reach(model))) - n) for n in range(4)]


def describe_waves(waves: Sequence[TravellingWave]) -> str:
    counts = ", ".join(
        f"{count} {status}" for status, count in Counter(w.status for w in waves).most_common()
    )
    return f"Travelling waves: {counts or 'none found'}."


def _residual(model: Model, series: Series) -> float:
    xi = 2 * np.pi / series.wavenumber * (np.arange(1, 98) * (5**0.5 - 1) / 2 % 1)  # never a fitted point
    stencils = series(series.stencil_points(model.cell, model.mesh, xi)[0])
    return float(model.correction(torch.from_numpy(stencils)).abs().max())


def _detuning(model: Model, series: Series) -> tuple[float, int]:
    """The least relative gap between an overtone's frequency and a free mode's, and that overtone."""
    k = series.wavenumber * np.arange(2, _HARMONICS[0] + 1)
    forced, dt = k[:, None] * series.speed, model.mesh.dt
    gaps = np.abs(np.exp(-1j * dt * forced) - np.exp(-1j * dt * model.modes(k).omega)).min(1)
    gaps = gaps / np.maximum(np.abs(forced[:, 0]) * dt, 1e-300)
    return float(gaps.min()), int(gaps.argmin()) + 2


def verify(model: Model, series: Series, mode: int, branch: int, amplitude: float) -> TravellingWave:
    u = series.field(model.mesh, _STEPS)[None]
    solution, residual = model.follow(u), _residual(model, series)
    error = float(np.abs(solution.u - u).max()) if solution.converged else np.inf
    solved = residual <= _SOLVED * amplitude
    detuning, overtone = _detuning(model, series)
    status, reason = "verified", ""
    if np.ptp(u, axis=2).max() <= 1e-6 * model.scale:
        status, reason = "trivial", "the profile is constant"
    elif excess := model.excess(u):
        status, reason = "out-of-range", excess
    elif detuning < (1e-4 if solved else 1e-2):
        status, reason = (
            "resonant",
            f"overtone {overtone} is within {detuning:.1g} of a free mode's frequency",
        )
    elif not solved:
        status, reason = "spurious", f"the search did not converge (residual {residual:.1g})"
    elif not error <= _CARRIED * amplitude:
        status, reason = "spurious", f"time stepping departs from it by {error:.1g} in {_STEPS} steps"
    layout = Layout(False, model.components > 1 + model.is_complex, model.is_complex)
    return TravellingWave(
        mode, branch, amplitude, float(series.speed), residual, error, status, reason, series, layout
    )


def _refine(model: Model, guess: Series, component: int, amplitude: float) -> Series:
    """Solve, adding harmonics while the series is too short for the profile."""
    best, least = guess, np.inf
    for harmonics in (count for count in _HARMONICS if count >= len(guess.coefficients) - 1):
        longer = np.pad(best.coefficients, ((0, harmonics + 1 - len(best.coefficients)), (0, 0)))
        start = replace(best, coefficients=longer)
        series = pinned_search(model.derivatives, model.cell, model.mesh, start, component)
        residual = _residual(model, series)
        if not residual < least / 2:
            break
        best, least = series, residual
        if least <= _SOLVED * amplitude / 100:
            break
    return best


def family(
    model: Model, mode: int, direction: int, branch: int, amplitudes: Sequence[float]
) -> Iterator[TravellingWave]:
    """The waves that grow out of one linear mode; none if that mode does not travel."""
    model = ring(model)
    if 2 * whole("mode", mode) >= model.mesh.points:
        most = (model.mesh.points - 1) // 2
        raise InputError(f"mode is {mode}, more periods than the mesh can carry; set it to {most} or less.")
    if direction not in (1, -1) or whole("branch", branch, 0) >= branches(model):
        raise InputError(f"Set direction to 1 or -1, and branch to a number below {branches(model)}.")
    amplitudes = sorted(number("amplitude", amplitude) for amplitude in amplitudes)
    wavenumber = 2 * np.pi * mode / model.mesh.length
    modes, d = model.modes(np.array([wavenumber])), model.components
    index = d + branch if direction > 0 else d - 1 - branch
    omega, vector = modes.omega[0, index], modes.vectors[0, index]
    if abs(omega.imag) > 1e-2 * abs(omega.real) or not np.abs(vector).max() > 0:
        return
    component = int(np.argmax(np.abs(vector) >= 0.99 * np.abs(vector).max()))
    series = Series(
        np.stack([model.rest, -1j * vector / vector[component]]), wavenumber, omega.real / wavenumber
    )
    size, done = 1.0, 0.0
    for target in amplitudes:
        rungs = min(int(np.ceil(6 * (target - done) / reach(model))), 12)
        for amplitude in np.linspace(done, target, rungs + 1)[1:]:
            growth = (amplitude / size) ** np.minimum(np.arange(len(series.coefficients)), 1)
            guess = replace(series, coefficients=series.coefficients * growth[:, None])
            series, size = _refine(model, guess, component, amplitude), amplitude
        done = target
        yield verify(model, series, mode, branch, target)


def survey(
    model: Model, modes: Sequence[int] | None, amplitudes: Sequence[float] | None
) -> list[TravellingWave]:
    if modes is None:
        modes = range(1, min(3, (ring(model).mesh.points - 1) // 2) + 1)
    if amplitudes is None:
        amplitudes = usual_amplitudes(model)
    return [
        wave
        for mode in modes
        for direction in (1, -1)
        for branch in range(branches(model))
        for wave in family(model, mode, direction, branch, amplitudes)
    ]
