"""Callbacks for what a learned theory holds beyond periodic waves: kinks, breathers, solitons and fronts."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from laden._checks import checked_positive, checked_real
from laden._errors import InputError
from laden.analysis._amplitudes import covered_amplitude, usual_amplitudes
from laden.analysis._breathers import breather
from laden.analysis._checked_oscillation import StandingWave
from laden.analysis._checked_wave import TravellingWave
from laden.analysis._fronts import front
from laden.analysis._kinks import kink
from laden.analysis._linear_waves import lowest_frequency
from laden.analysis._solitons import SolitonRequest, read_request, soliton
from laden.analysis._standing_waves import standing_wave
from laden.analysis._tails import SteadyFrame, slowest_tail
from laden.analysis._uniform_states import uniform_states
from laden.data._dataset import Dataset
from laden.evaluation._base import Evaluation
from laden.simulators._discrete import DiscreteSystem
from laden.theory._theory import Theory

# The default breather's frequency, as a share of the lowest frequency of small waves. A breather must lie
# below those waves, and above this share its radiation is too faint to be measured.
_BREATHER_FREQUENCY_SHARE = 0.85

# The default soliton is this share of the data's amplitude, so that it stays well within the data's range.
_SOLITON_SHARE = 0.6


def _is_linear(theory: Theory) -> bool:
    """Return whether the data's equation can be relied on, and is linear."""
    equation = theory._equation
    return equation is not None and equation.fits and equation._is_linear


class _StructureEvaluation(Evaluation):
    """An evaluation that searches for single structures, and records each in the same way."""

    _wants_spectra = True

    # The name of the file in `findings` that holds the structures.
    _document = "structures"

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
        findings.documents.setdefault(self._document, {})[name] = structure.as_dict()
        if structure.status == "absent":
            return f"no {noun}"

        for measure in (*measures, "residual"):
            value = getattr(structure, measure)
            if np.isfinite(value):  # A real field has no charge.
                findings.metrics[f"{name}/{measure}"] = value
        if structure.status != "out-of-range":
            findings.arrays |= structure._arrays(name)
        if self._wants_spectra and structure.status != "spurious":
            findings.metrics[f"{name}/growth"] = structure.spectrum().growth
        return f"a {noun} that is {structure.status}"


class Structures(_StructureEvaluation):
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
            measures = ["height", "frequency", "radiation"]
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


class Soliton(_StructureEvaluation):
    """Finds a soliton of one real or complex field, with its stability.

    The arguments are those of `Theory.soliton`. Without any, the soliton is one whose size the data covers:
    bright if the model has such, and otherwise dark.
    """

    _document = "soliton"

    def __init__(
        self,
        height: float | None = None,
        background: float | None = None,
        frequency: float | None = None,
        speed: float | None = None,
    ) -> None:
        arguments = {"height": height, "background": background, "frequency": frequency, "speed": speed}
        self._arguments = {
            name: checked_real(f"callbacks.soliton.{name}", value)
            for name, value in arguments.items()
            if value is not None
        }

    def _measure(self, theory: Theory, dataset: Dataset, seed: int) -> None:
        system = theory._system
        has_one_field = system.components == 1 or system.is_complex or system.law.paired
        if not (has_one_field or self._arguments) or self._skip_if_not_uniform(system, "A soliton"):
            return
        measures = ["amplitude", "speed", "frequency", "energy", "charge"]
        phrase = self._record_structure("soliton", lambda: self._soliton(system), measures)
        self.findings.messages.append(f"The model has {phrase}.")

    def _soliton(self, system: DiscreteSystem) -> TravellingWave:
        if self._arguments:
            return soliton(system, read_request(system, **self._arguments))

        ring = system.on_ring()
        size = _SOLITON_SHARE * covered_amplitude(ring)
        if system.components > 1:
            bright = soliton(system, SolitonRequest(height=size))
            return soliton(system, SolitonRequest(background=size)) if bright.status == "absent" else bright

        # Where small waves have a gap, the equation fixes a soliton's height, and one may stand still.
        background = float(ring.rest[0])
        if slowest_tail(ring, ring.rest, SteadyFrame()) is not None and not system.balance.flux:
            return soliton(system, SolitonRequest(background=background, speed=0.0))
        above = soliton(system, SolitonRequest(size, background))
        return soliton(system, SolitonRequest(-size, background)) if above.status == "absent" else above


class Front(_StructureEvaluation):
    """Finds the front of a model with losses on a line, with its speed and its stability.

    The arguments are those of `Theory.front`.
    """

    _document = "front"

    def __init__(self, left: Any = None, right: Any = None) -> None:
        self._states = (left, right)

    def _measure(self, theory: Theory, dataset: Dataset, seed: int) -> None:
        system = theory._system
        if not system.loses or system.mesh.dimensions > 1 or self._skip_if_not_uniform(system, "A front"):
            return
        phrase = self._record_structure("front", lambda: front(system, *self._states), ["speed"])
        self.findings.messages.append(f"The model has {phrase}.")
