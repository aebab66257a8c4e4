"""Travelling waves of the learned theory: one wave in two ways, and a survey."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from laden._checks import number, whole
from laden.data._dataset import Dataset
from laden.evaluation._base import Evaluation
from laden.theory._model import Model
from laden.theory._waves import TravellingWave, describe_waves, family, ring, survey, usual_amplitudes
from laden.variational._residual import field_residual
from laden.variational._waves import Series, adam_search, fft_units

_PROFILE_POINTS = 200


class _OneWave(Evaluation):
    prefix: str

    def __init__(self, mode: int = 1, amplitude: float | None = None) -> None:
        self._mode = whole("The wave's mode", mode)
        self._amplitude = None if amplitude is None else number("The wave's amplitude", amplitude)

    def _find(self, theory: Model, learned: Model) -> TravellingWave | None:
        amplitude = self._amplitude or min(1.0, max(usual_amplitudes(learned)))
        if 2 * self._mode >= ring(learned).mesh.points:
            return None
        return next(family(theory, self._mode, 1, 0, [amplitude]), None)

    def _compare(self, model: Model, steps: int, found: Series, exact: Series | None) -> None:
        """The profile's error is the paper's: the largest difference of the fields over the training time."""
        findings, mesh = self.findings, model.mesh
        findings.metrics[f"{self.prefix}/speed"] = found.speed
        if exact:
            findings.metrics[f"{self.prefix}/speed_error"] = abs(found.speed - exact.speed)
            difference = found.field(mesh, steps) - exact.field(mesh, steps)
            findings.metrics[f"{self.prefix}/profile_error"] = np.abs(difference).max()
        xi = np.linspace(0, mesh.length, _PROFILE_POINTS + 1)
        findings.arrays |= {f"{self.prefix}/xi": xi, f"{self.prefix}/T": steps * mesh.dt}
        for name, series in {"found": found, "exact": exact}.items():
            if series:
                findings.arrays[f"{self.prefix}/{name}"] = series(xi)[:, 0]
                findings.arrays[f"{self.prefix}/{name}_speed"] = series.speed


class WaveSearch(_OneWave):
    """Least squares with amplitude and phase pinned, from no guess. Also DEL on the exact wave, if known.

    Without an `amplitude` it takes 1, or the largest power of two that the data covers.
    """

    prefix = "wave"

    def _measure(self, model: Model, dataset: Dataset, seed: int) -> None:
        findings, model = self.findings, ring(model)
        wave, exact = self._find(model, model), dataset.reference and self._find(dataset.reference, model)
        if exact:
            u = torch.from_numpy(exact._series.field(model.mesh, dataset.steps))
            residual = field_residual(model.derivatives, model.cell, model.mesh, u)
            findings.metrics["wave/exact_del"] = float(residual.abs().max())
        findings.metrics["wave/verified"] = bool(wave and wave.status == "verified")
        if wave is None:
            findings.messages.append(f"No travelling wave of mode {self._mode} was found.")
            return
        findings.messages.append(
            f"The wave of mode {self._mode} and amplitude {wave.amplitude:g} has speed {wave.speed:.9g} "
            f"and is {': '.join(filter(None, [wave.status, wave.reason]))}."
        )
        findings.metrics |= {"wave/amplitude": wave.amplitude, "wave/residual": wave.residual}
        self._compare(model, dataset.steps, wave._series, exact._series if exact else None)


class PaperWaveSearch(_OneWave):
    """The paper's search: Adam on ℓ_TW + ℓ_TW^reg from the exact wave plus noise, if that is known."""

    prefix = "paper_wave"

    def __init__(
        self,
        mode: int = 1,
        amplitude: float = 1.0,
        noise: float = 0.5,
        epochs: int = 10_000,
        learning_rate: float = 1e-3,
    ) -> None:
        super().__init__(mode, amplitude)
        self._noise = number("callbacks.paper_wave.noise", noise, zero=True)
        self._epochs = whole("callbacks.paper_wave.epochs", epochs)
        self._rate = number("callbacks.paper_wave.learning_rate", learning_rate)

    def _measure(self, model: Model, dataset: Dataset, seed: int) -> None:
        model = ring(model)
        wave = dataset.reference and self._find(dataset.reference, model)
        if not wave:
            self.findings.messages.append("The paper's wave search needs a known equation's wave; skipped.")
            return
        exact, mesh, random = wave._series, model.mesh, np.random.default_rng([seed, 5])
        unit = fft_units(mesh.points)
        coefficients = np.zeros((len(unit), model.components), complex)
        overtones = coefficients[:: self._mode][: len(exact.coefficients)]
        overtones[:] = exact.coefficients[: len(overtones)]
        noise = self._noise * random.standard_normal((*coefficients.shape, 2)) @ np.array([1, 1j]) / unit
        guess = replace(
            exact,
            coefficients=coefficients + noise,
            wavenumber=2 * np.pi / mesh.length,
            speed=exact.speed + self._noise * random.standard_normal(),
        )
        found = adam_search(
            model.lagrangian, model.cell, mesh, dataset.steps, guess, self._epochs, self._rate
        )
        self._compare(model, dataset.steps, found, exact)
        # Amplitude and phase are free in this search. This is the error that is left once they are matched.
        ratio = exact.coefficients[1, 0] / found.coefficients[self._mode, 0]
        xi = np.linspace(0, mesh.length, _PROFILE_POINTS)
        matched = abs(ratio) * found(xi + np.angle(ratio) / exact.wavenumber)
        self.findings.metrics["paper_wave/shape_error"] = np.abs(matched - exact(xi)).max()


class WaveSurvey(Evaluation):
    """All waves of `modes` in both directions, continued through `amplitudes`."""

    def __init__(self, modes: Sequence[int] | None = None, amplitudes: Sequence[float] | None = None) -> None:
        self._modes = modes and [whole("callbacks.survey.modes", mode) for mode in modes]
        self._amplitudes = amplitudes and [number("callbacks.survey.amplitudes", a) for a in amplitudes]

    def _measure(self, model: Model, dataset: Dataset, seed: int) -> None:
        modes = self._modes and [mode for mode in self._modes if 2 * mode < ring(model).mesh.points]
        findings, waves = self.findings, survey(model, modes, self._amplitudes)
        findings.documents["waves"] = [wave.as_dict() for wave in waves]
        findings.messages.append(describe_waves(waves))
        findings.metrics |= {
            "survey/found": len(waves),
            "survey/verified": sum(w.status == "verified" for w in waves),
        }
        if waves:
            for name in ("mode", "branch", "amplitude", "speed", "status"):
                findings.arrays[f"survey/{name}"] = np.array([getattr(wave, name) for wave in waves])
