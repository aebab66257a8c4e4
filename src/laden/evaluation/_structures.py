"""Callbacks for what a learned theory holds beyond single waves: a branch of them, and other structures."""

from collections.abc import Callable, Sequence

import numpy as np

from laden._checks import checked_integer, checked_positive
from laden._errors import InputError
from laden.analysis._amplitudes import covered_amplitude, usual_amplitudes
from laden.analysis._branch import branch_in_amplitude
from laden.analysis._breathers import breather
from laden.analysis._checked_oscillation import StandingWave
from laden.analysis._checked_wave import TravellingWave
from laden.analysis._kinks import kink
from laden.analysis._linear_waves import lowest_frequency
from laden.analysis._standing_waves import standing_wave
from laden.analysis._uniform_states import uniform_states
from laden.data._dataset import Dataset
from laden.evaluation._base import Evaluation
from laden.simulators._discrete import DiscreteSystem
from laden.theory._theory import Theory

# The default breather's frequency, as a share of the lowest frequency of small waves. A breather must lie
# below those waves, and above this share its radiation is too faint to be measured.
_BREATHER_FREQUENCY_SHARE = 0.85

# A default branch spans this factor in amplitude: from a nearly linear wave to the largest in the data.
_BRANCH_SPAN = 20

# A branch needs its two ends and at least one wave between them.
_LEAST_BRANCH_POINTS = 3


def _is_linear(theory: Theory) -> bool:
    """Return whether the data's equation can be relied on, and is linear."""
    equation = theory._equation
    return equation is not None and equation.fits and equation._is_linear


class WaveBranch(Evaluation):
    """Follows the travelling waves of one mode through their amplitudes, with their stability and folds.

    Args:
        mode: The number of the wave's periods on the row.
        amplitudes: The least and the greatest amplitude. By default the branch spans those that the data
            covers.
        points: The number of waves to aim for along the branch.
    """

    def __init__(self, mode: int = 1, amplitudes: Sequence[float] | None = None, points: int = 30) -> None:
        self._mode = checked_integer("callbacks.branch.mode", mode)
        self._amplitudes = list(amplitudes) if amplitudes else None
        self._points = checked_integer("callbacks.branch.points", points, _LEAST_BRANCH_POINTS)

    def _measure(self, theory: Theory, dataset: Dataset, seed: int) -> None:
        findings = self.findings
        system = theory._system
        if self._skip_if_not_uniform(system, "A travelling wave"):
            return

        amplitudes = self._amplitudes or (covered_amplitude(system) / _BRANCH_SPAN, covered_amplitude(system))
        # The waves travel to the right (1), on the first branch of the dispersion relation (0).
        linear_mode = (self._mode, 1, 0)
        ring_periods = None  # their stability is that on an endless line
        branch = branch_in_amplitude(system, linear_mode, amplitudes, self._points, ring_periods)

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
    """Finds the uniform states and, on a line, a kink, a breather and a standing wave.

    Args:
        speed: The kink's speed.
        frequency: The breather's frequency. By default it is 0.85 of the lowest frequency of small waves.
        amplitude: The amplitude of the standing wave of mode 1. By default it is one that the data covers.
        spectra: Whether to find each structure's growth rate, and to search for the standing wave.
    """

    def __init__(
        self,
        speed: float = 0.0,
        frequency: float | None = None,
        amplitude: float | None = None,
        spectra: bool = False,
    ) -> None:
        # A kink may move either way, so only the speed's size is checked. The check also refuses non-numbers.
        size = abs(speed) if isinstance(speed, int | float) else speed
        checked_positive("The size of callbacks.structures.speed", size, zero=True)
        self._speed = speed
        self._frequency = (
            None if frequency is None else checked_positive("callbacks.structures.frequency", frequency)
        )
        self._amplitude = (
            None if amplitude is None else checked_positive("callbacks.structures.amplitude", amplitude)
        )
        self._wants_spectra = spectra

    def _measure(self, theory: Theory, dataset: Dataset, seed: int) -> None:
        system = theory._system
        if self._skip_if_not_uniform(system, "A uniform state"):
            return
        phrases = [self._record_uniform_states(system)]
        if system.mesh.dimensions == 1:
            phrases += self._record_structures_on_line(system, _is_linear(theory))
        self.findings.messages.append(f"Structures: {', '.join(phrases)}.")

    def _record_uniform_states(self, system: DiscreteSystem) -> str:
        """Record the uniform states, and return a phrase that counts those within the data's range."""
        states = [known.description for known in uniform_states(system)]
        states_in_range = [state for state in states if state.status != "out-of-range"]
        self.findings.documents["structures"] = {"uniform_states": [state.as_dict() for state in states]}
        self.findings.metrics |= {
            "states/found": len(states_in_range),
            "states/stable": sum(state.stable for state in states_in_range),
        }
        return f"{len(states_in_range)} uniform state(s) within the data's range"

    def _record_structures_on_line(self, system: DiscreteSystem, is_linear: bool) -> list[str]:
        """Record the kink, the breather and the standing wave, and return a phrase for each one sought."""
        phrases = [self._record_structure("kink", lambda: kink(system, self._speed), ["energy"])]

        # Unless a frequency is given, a breather is sought only at second order in time, and only if there
        # is a gap below the small waves for it to lie in and a nonlinearity to hold it together.
        frequency = self._frequency or _BREATHER_FREQUENCY_SHARE * lowest_frequency(system.on_ring())
        if self._frequency or (system.order == 2 and frequency != 0 and not is_linear):
            measures = ["height", "frequency"]
            phrases.append(self._record_structure("breather", lambda: breather(system, frequency), measures))

        if self._wants_spectra:
            mode = 1
            # The usual amplitudes fall by halves, so this is the second largest.
            amplitude = self._amplitude or usual_amplitudes(system)[1]
            phrase = self._record_structure(
                "standing_wave", lambda: standing_wave(system, mode, amplitude), ["frequency"]
            )
            phrases.append(phrase)
        return phrases

    def _record_structure(
        self, name: str, search: Callable[[], TravellingWave | StandingWave], measures: Sequence[str]
    ) -> str:
        """Search for one structure, record what is found, and return a phrase that tells the result.

        Args:
            name: The prefix of the structure's metrics and arrays.
            search: The search. It raises `InputError` if the model rules out the speed or the frequency.
            measures: The structure's attributes that become metrics, besides its residual.
        """
        findings = self.findings
        noun = name.replace("_", " ")
        try:
            structure = search()
        except InputError as error:
            findings.warnings.append(str(error))
            return f"no {noun}"

        findings.metrics[f"{name}/verified"] = structure.status == "verified"
        findings.documents["structures"][name] = structure.as_dict()
        if structure.status == "absent":
            return f"no {noun}"

        for measure in (*measures, "residual"):
            findings.metrics[f"{name}/{measure}"] = getattr(structure, measure)
        if structure.status != "out-of-range":
            findings.arrays |= structure._arrays(name)
        if self._wants_spectra:
            findings.metrics[f"{name}/growth"] = structure.spectrum().growth
        return f"a {noun} that is {structure.status}"
