"""Callbacks that find travelling waves u = f(ξ), with ξ = x - ct, in the learned theory.

Two of them search for one wave, by laden's method and by the paper's, and compare it with the true
equation's wave. The third surveys many modes and amplitudes. The paper is that of Offen and Ober-Blöbaum,
arXiv:2302.08232. A *ring* is a periodic row, and a wave's *mode* is the number of its periods on it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from laden._checks import checked_integer, checked_positive
from laden._limits import MOST_STEPS
from laden.analysis._amplitudes import usual_amplitudes
from laden.analysis._checked_wave import TravellingWave
from laden.analysis._travelling_waves import describe_waves, survey_waves
from laden.analysis._wave_profile import Profile, adam_search, fft_units
from laden.data._dataset import Dataset
from laden.evaluation._base import Evaluation
from laden.evaluation._propagation import largest_error
from laden.evaluation._unseen_wave import find_wave, mesh_carries, true_wave_rows
from laden.simulators._discrete import DiscreteSystem
from laden.theory._theory import Theory

# A profile is drawn and compared at about this many points, which is enough for a smooth curve.
_PROFILE_POINTS = 200

# A wave's field is compared over the training time, but over at most this many steps, by the dimensions of
# space. A plane's rows cost far more.
_MOST_COMPARED_STEPS = {1: 200, 2: 8}

# Joined to the run's seed, this gives the noise of the paper's guess random numbers of its own.
_RANDOM_STREAM = 5


class _OneWave(Evaluation):
    """What the two searches for a single wave share. `prefix` begins the names of metrics and arrays."""

    prefix: str

    def __init__(self, mode: int = 1, amplitude: float | None = None) -> None:
        self._mode = checked_integer("The wave's mode", mode)
        self._amplitude = None if amplitude is None else checked_positive("The wave's amplitude", amplitude)

    def _find_wave(self, system: DiscreteSystem, learned: DiscreteSystem) -> TravellingWave | None:
        return find_wave(system, learned, self._mode, self._amplitude)

    def _find_exact_wave(self, dataset: Dataset, learned: DiscreteSystem) -> TravellingWave | None:
        """Return the true equation's wave, or None if that equation is unknown or has no such wave."""
        if dataset.reference is None:
            return None
        return self._find_wave(dataset.reference, learned)

    def _record_profile(
        self, system: DiscreteSystem, steps: int, profile: Profile, exact: Profile | None
    ) -> None:
        """Record a wave's speed and profile and, if the exact wave is known, their errors.

        The profile's error is defined as in the paper: it is the largest difference between the two fields
        over `steps` steps, which stand for the training time.
        """
        findings = self.findings
        prefix = self.prefix
        mesh = system.mesh
        findings.metrics[f"{prefix}/speed"] = profile.speed
        if exact is not None:
            findings.metrics[f"{prefix}/speed_error"] = abs(profile.speed - exact.speed)
            difference = profile.field(mesh, steps) - exact.field(mesh, steps)
            findings.metrics[f"{prefix}/profile_error"] = np.abs(difference).max()

        xi = np.linspace(0, mesh.length, _PROFILE_POINTS + 1)
        findings.arrays |= {
            f"{prefix}/xi": xi,
            f"{prefix}/T": steps * mesh.dt,
            f"{prefix}/found": profile(xi)[:, 0],
            f"{prefix}/found_speed": profile.speed,
        }
        if exact is not None:
            findings.arrays |= {f"{prefix}/exact": exact(xi)[:, 0], f"{prefix}/exact_speed": exact.speed}


def _speed_in_words(wave: TravellingWave) -> str:
    """Return a wave's speed as text, with its standard error if the model gives one."""
    # The error is NaN for a model that has no uncertainty, and NaN fails this test.
    if wave.standard_error > 0:
        return f"{wave.speed:.9g} ± {wave.standard_error:.1g}"
    return f"{wave.speed:.9g}"


def _status_in_words(wave: TravellingWave) -> str:
    if wave.reason:
        return f"{wave.status}: {wave.reason}"
    return wave.status


class WaveSearch(_OneWave):
    """Finds one travelling wave and its stability, by least squares with amplitude and phase pinned.

    The search needs no guess. If the true equation is known, the wave is compared with the exact one, and the
    model's discrete Euler–Lagrange residual (DEL) on the exact wave is measured too, as is the largest error
    of predicting that wave from its first two rows.

    Args:
        mode: The number of the wave's periods on the row.
        amplitude: By default 1 or, if that is less, the largest power of two that the data covers.
    """

    prefix = "wave"

    def _measure(self, theory: Theory, dataset: Dataset, seed: int) -> None:
        findings = self.findings
        system = theory._system
        if self._skip_if_not_uniform(system, "A travelling wave"):
            return

        wave = self._find_wave(system, system)
        exact_wave = self._find_exact_wave(dataset, system)
        exact = None if exact_wave is None else exact_wave._profile
        ring = system.stencil.on_ring()
        steps = min(dataset.steps, _MOST_COMPARED_STEPS[system.mesh.dimensions])
        if exact is not None:
            residual = ring.scheme.residual(exact.field(ring.mesh, steps))
            findings.metrics["wave/exact_del"] = np.abs(residual).max()
        true_rows = true_wave_rows(exact_wave, dataset)
        if true_rows is not None and system.mesh.boundary == "periodic":
            predicted = system.follow(true_rows[None, : steps + 1]).u[0]
            findings.metrics["wave/prediction_error"] = largest_error(predicted, true_rows, steps)

        findings.metrics["wave/verified"] = wave is not None and wave.status == "verified"
        if wave is None:
            findings.messages.append(f"No travelling wave of mode {self._mode} was found.")
            return
        self._record_wave(wave)
        self._record_profile(ring, steps, wave._profile, exact)

    def _record_wave(self, wave: TravellingWave) -> None:
        """Record a wave's accuracy and its stability, and describe it in a message."""
        findings = self.findings
        findings.metrics["wave/standard_error"] = wave.standard_error
        spectrum = wave.spectrum()
        findings.metrics |= {
            "wave/growth": spectrum.growth,
            "wave/stable": spectrum.stable,
            "wave/amplitude": wave.amplitude,
            "wave/residual": wave.residual,
        }
        findings.arrays |= spectrum._arrays
        stability = f"It is {spectrum}."
        if wave.status != "verified":
            stability = f"In the model it is {spectrum}, which is as doubtful as the wave."
        findings.messages.append(
            f"The wave of mode {self._mode} and amplitude {wave.amplitude:g} has speed "
            f"{_speed_in_words(wave)} and is {_status_in_words(wave)}. {stability}"
        )


class PaperWaveSearch(_OneWave):
    """Repeats the paper's search for a travelling wave: Adam on ℓ_TW + ℓ_TW^reg, with nothing pinned.

    ℓ_TW measures the residual of the model's equation on the wave, and ℓ_TW^reg keeps the wave from zero.
    The search starts from the exact wave plus noise, so it needs a known equation on a line.

    Args:
        mode: The number of the wave's periods on the row.
        amplitude: The amplitude of the exact wave.
        noise: The standard deviation of the noise on the guess's speed and on its Fourier coefficients, as
            an unnormalised FFT gives them.
        epochs: The number of Adam's steps.
        learning_rate: Adam's learning rate.
    """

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
        self._noise = checked_positive("callbacks.paper_wave.noise", noise, zero=True)
        self._epochs = checked_integer("callbacks.paper_wave.epochs", epochs, most=MOST_STEPS)
        self._learning_rate = checked_positive("callbacks.paper_wave.learning_rate", learning_rate)

    def _measure(self, theory: Theory, dataset: Dataset, seed: int) -> None:
        if self._skip_if_not_uniform(theory._system, "A travelling wave"):
            return
        ring = theory._system.stencil.on_ring()
        exact_wave = self._find_exact_wave(dataset, ring)
        if exact_wave is None or ring.mesh.dimensions > 1:
            self.findings.messages.append(
                "The paper's wave search needs a known equation's wave on a line; skipped."
            )
            return

        exact = exact_wave._profile
        guess = self._noisy_guess(exact, ring, seed)
        profile = adam_search(ring.scheme, dataset.steps, guess, self._epochs, self._learning_rate)
        self._record_profile(ring, dataset.steps, profile, exact)
        self.findings.metrics["paper_wave/shape_error"] = self._shape_error(profile, exact, ring.mesh.length)

    def _noisy_guess(self, exact: Profile, ring: DiscreteSystem, seed: int) -> Profile:
        """Return the exact wave as a Fourier series over the whole ring, with noise on all its unknowns."""
        fft_factors = fft_units(ring.mesh.points)
        coefficients = np.zeros((len(fft_factors), ring.components), complex)
        # The wave's harmonic h is the ring's harmonic h·mode. Those beyond the mesh are dropped.
        # The slice is a view, so writing to it fills `coefficients`.
        wave_harmonics = coefficients[:: self._mode][: len(exact.coefficients)]
        wave_harmonics[:] = exact.coefficients[: len(wave_harmonics)]

        random = np.random.default_rng([seed, _RANDOM_STREAM])
        real_and_imaginary_noise = self._noise * random.standard_normal((*coefficients.shape, 2))
        coefficient_noise = real_and_imaginary_noise @ np.array([1, 1j]) / fft_factors
        speed_noise = self._noise * random.standard_normal()
        return replace(
            exact,
            coefficients=coefficients + coefficient_noise,
            wavenumber=2 * np.pi / ring.mesh.length,
            speed=exact.speed + speed_noise,
        )

    def _shape_error(self, profile: Profile, exact: Profile, ring_length: float) -> float:
        """Return the profile's largest error once its amplitude and phase are matched to the exact wave's.

        The search leaves both free, so they say nothing about the model.
        """
        # The ratio of the two fundamentals holds the factor in its modulus and the shift in its angle.
        ratio = exact.coefficients[1, 0] / profile.coefficients[self._mode, 0]
        xi = np.linspace(0, ring_length, _PROFILE_POINTS)
        matched = abs(ratio) * profile(xi + np.angle(ratio) / exact.wavenumber)
        return np.abs(matched - exact(xi)).max()


class WaveSurvey(Evaluation):
    """Finds the travelling waves of several modes, in both directions, and continues them in amplitude.

    Args:
        modes: The numbers of periods on the row, by default the first three. Those that the mesh cannot
            carry are left out.
        amplitudes: By default four powers of two that the data covers, or in a plane one of them.
    """

    def __init__(self, modes: Sequence[int] | None = None, amplitudes: Sequence[float] | None = None) -> None:
        # None asks for the default modes, while an empty list asks for none.
        self._modes = modes
        if modes:
            self._modes = [checked_integer("callbacks.survey.modes", mode) for mode in modes]
        self._amplitudes: list[float] | None = None
        if amplitudes:
            self._amplitudes = [
                checked_positive("callbacks.survey.amplitudes", amplitude) for amplitude in amplitudes
            ]

    def _measure(self, theory: Theory, dataset: Dataset, seed: int) -> None:
        findings = self.findings
        system = theory._system
        if self._skip_if_not_uniform(system, "A travelling wave"):
            return

        modes = self._modes
        if modes:
            modes = [mode for mode in modes if mesh_carries(system, mode)]
        amplitudes = self._amplitudes
        if amplitudes is None and system.mesh.dimensions > 1:
            # A plane's waves cost more, so it gets only the second largest of the usual amplitudes.
            amplitudes = [usual_amplitudes(system)[1]]
        waves = survey_waves(system, modes, amplitudes)

        findings.documents["waves"] = [wave.as_dict() for wave in waves]
        findings.messages.append(describe_waves(waves))
        findings.metrics |= {
            "survey/found": len(waves),
            "survey/verified": sum(wave.status == "verified" for wave in waves),
        }
        if waves:
            for name in ("mode", "branch", "amplitude", "speed", "status"):
                findings.arrays[f"survey/{name}"] = np.array([getattr(wave, name) for wave in waves])
