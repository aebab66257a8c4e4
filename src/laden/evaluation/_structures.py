"""Callbacks for what the learned theory holds beyond single waves: a branch, and localised structures."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from laden._checks import number, whole
from laden._errors import InputError
from laden.analysis._branch import branch_of
from laden.analysis._kinks import kink
from laden.analysis._oscillations import StandingWave, breather, lowest_frequency, standing_wave
from laden.analysis._travelling_waves import TravellingWave, reach, usual_amplitudes
from laden.analysis._uniform_states import uniform_states
from laden.data._dataset import Dataset
from laden.evaluation._base import Evaluation
from laden.theory._theory import Theory

_BELOW_THE_WAVES = 0.85
"""The usual breather's frequency, as a share of the lowest of free waves."""


class WaveBranch(Evaluation):
    """The travelling waves of one `mode` between two `amplitudes`, with their stability and events.

    Without `amplitudes` it spans those that the data covers.
    """

    def __init__(self, mode: int = 1, amplitudes: Sequence[float] | None = None, points: int = 30) -> None:
        self._mode, self._amplitudes = whole("callbacks.branch.mode", mode), amplitudes and list(amplitudes)
        self._points = whole("callbacks.branch.points", points, 3)

    def _measure(self, theory: Theory, dataset: Dataset, seed: int) -> None:
        system, findings = theory._system, self.findings
        if self._declined(system, "A travelling wave"):
            return
        amplitudes = self._amplitudes or (reach(system) / 20, reach(system))
        branch = branch_of(system, (self._mode, 1, 0), amplitudes, self._points, None)
        findings.documents["branch"] = branch.as_dict()
        findings.messages.append(" ".join(repr(branch).splitlines()))
        findings.arrays |= branch._arrays
        findings.metrics |= {
            "branch/waves": len(branch.waves),
            "branch/unstable_share": float(np.mean(branch.growth > 0)),
            "branch/max_growth": branch.growth.max(),
            "branch/folds": sum(event.kind == "fold" for event in branch.events),
        }


class Structures(Evaluation):
    """The uniform states and, on a line, a kink, a breather and a standing wave.

    Args:
        speed: The kink's.
        frequency: The breather's, by default 0.85 of the lowest frequency of small waves.
        amplitude: That of the standing wave of mode 1, by default one that the data covers.
        spectra: Whether to find each one's growth rate, and to search for the standing wave.
    """

    def __init__(
        self,
        speed: float = 0.0,
        frequency: float | None = None,
        amplitude: float | None = None,
        spectra: bool = False,
    ) -> None:
        number(
            "The size of callbacks.structures.speed",
            abs(speed) if isinstance(speed, int | float) else speed,
            zero=True,
        )
        self._speed, self._spectra = speed, spectra
        self._frequency = None if frequency is None else number("callbacks.structures.frequency", frequency)
        self._amplitude = None if amplitude is None else number("callbacks.structures.amplitude", amplitude)

    def _record(
        self, name: str, search: Callable[[], TravellingWave | StandingWave], measures: Sequence[str]
    ) -> str:
        """Keep one structure's findings, and return them in words."""
        findings, words = self.findings, name.replace("_", " ")
        try:
            found = search()
        except InputError as error:
            findings.warnings.append(str(error))
            return f"no {words}"
        findings.metrics[f"{name}/verified"] = found.status == "verified"
        findings.documents["structures"][name] = found.as_dict()
        if found.status == "absent":
            return f"no {words}"
        findings.metrics |= {
            f"{name}/{measure}": getattr(found, measure) for measure in (*measures, "residual")
        }
        if found.status != "out-of-range":
            findings.arrays |= found._arrays(name)
        if self._spectra:
            findings.metrics[f"{name}/growth"] = found.spectrum().growth
        return f"a {words} that is {found.status}"

    def _measure(self, theory: Theory, dataset: Dataset, seed: int) -> None:
        system, findings = theory._system, self.findings
        if self._declined(system, "A uniform state"):
            return
        states = [own for _, own in uniform_states(system)]
        within = [own for own in states if own.status != "out-of-range"]
        findings.documents["structures"] = {"uniform_states": [own.as_dict() for own in states]}
        findings.metrics |= {"states/found": len(within), "states/stable": sum(own.stable for own in within)}
        words = [f"{len(within)} uniform state(s) within the data's range"]
        if system.mesh.dimensions == 1:
            words.append(self._record("kink", partial(kink, system, self._speed), ["energy"]))
            frequency = self._frequency or _BELOW_THE_WAVES * lowest_frequency(system.on_ring())
            if self._frequency or (system.order == 2 and frequency):
                words.append(
                    self._record("breather", partial(breather, system, frequency), ["height", "frequency"])
                )
            if self._spectra:
                amplitude = self._amplitude or usual_amplitudes(system)[1]
                words.append(
                    self._record("standing_wave", partial(standing_wave, system, 1, amplitude), ["frequency"])
                )
        findings.messages.append(f"Structures: {', '.join(words)}.")
