"""`laden waves`: find a model's travelling waves, branches or other structures, with their stability.

Each search prints its results, and returns them for the JSON file and the figures. A solution's `growth` is
the rate at which its most unstable disturbance grows, and is zero if the solution is stable.
"""

import warnings
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from laden._atomic import write_json
from laden._checks import checked_choice
from laden._errors import InputError, LadenWarning
from laden.analysis._branch import WAVE
from laden.analysis._checked_oscillation import StandingWave
from laden.analysis._checked_wave import TravellingWave
from laden.analysis._presentation import json_quantities
from laden.analysis._travelling_waves import describe_waves
from laden.commands._invocation import Invocation
from laden.commands._stored import open_model, output_file
from laden.records._tables import Table
from laden.theory._theory import Theory


class _SearchOutput(NamedTuple):
    """What a search gives to be written.

    Attributes:
        document: Plain values for the JSON file.
        figures: By the name of each figure, the arrays from which it is drawn.
    """

    document: Any
    figures: dict[str, dict[str, Any]]


class _StructureMethod(NamedTuple):
    """The name of a method of `Theory` that finds one structure, and the settings that are its arguments."""

    name: str
    keys: tuple[str, ...]


# The values of the setting `find` that ask for a single structure.
_STRUCTURE_METHODS = {
    "soliton": _StructureMethod("soliton", ("height", "background", "frequency", "speed", "centre")),
    "kink": _StructureMethod("kink", ("speed", "centre")),
    "front": _StructureMethod("front", ("left", "right")),
    "breather": _StructureMethod("breather", ("frequency", "centre")),
    "standing": _StructureMethod("standing_wave", ("mode", "amplitude")),
}
_KINDS = ("waves", "branch", "states", *_STRUCTURE_METHODS)

# The settings that may hold the bounds of a branch, with the arguments of `Theory.branch` that they become.
_BOUNDS = {"frequency": "frequencies", "speed": "speeds", "height": "heights"}

# The table rounds a uniform state to this many decimals, so that a rounding error about zero shows as 0.
_STATE_DECIMALS = 9


def run(invocation: Invocation) -> int:
    """Carry out the search that the setting `find` names, write its results, and return the exit code."""
    config = invocation.settings()
    out = output_file(config["out"], ".json") if config["out"] else None
    kind = checked_choice("find", config["find"], _KINDS)
    if config["figures"] and not out:
        raise InputError("Figures are written beside the file out; set it, as in out=waves.json.")
    if kind == "soliton" and not _settings_that_are_set(
        config, ("height", "background", "frequency", "speed")
    ):
        raise InputError("A soliton needs its height, its frequency or its speed; set one, as in height=1.")

    theory = open_model(config)
    output = _search(kind, theory, config)
    if out:
        write_json(out, output.document)
        if config["figures"]:
            _draw_figures(output.figures, theory, config, out)
    return 0


def _search(kind: str, theory: Theory, config: dict[str, Any]) -> _SearchOutput:
    if kind == "waves":
        return _survey_waves(theory, config)
    if kind == "branch":
        return _follow_branch(theory, config)
    if kind == "states":
        return _find_uniform_states(theory)
    return _find_structure(_STRUCTURE_METHODS[kind], theory, config)


def _survey_waves(theory: Theory, config: dict[str, Any]) -> _SearchOutput:
    """Find the travelling waves of each mode and amplitude. The figures show the first of them."""
    waves = theory.travelling_waves(_as_list(config["mode"]), _as_list(config["amplitude"]))
    if not waves:
        print(describe_waves(waves))
        return _SearchOutput([], {})

    growth_rates = [wave.spectrum(config["periods"]).growth for wave in waves]
    rows = [_survey_row(wave, growth) for wave, growth in zip(waves, growth_rates, strict=True)]
    print(Table(["mode", "amplitude", "speed", "growth", "residual", "status", "reason"], rows).text())
    print(describe_waves(waves))

    first_wave = waves[0]
    figures = {
        "structure": first_wave._arrays("structure"),
        "spectrum": first_wave.spectrum(config["periods"])._arrays,
    }
    document = [wave.as_dict() | {"growth": growth} for wave, growth in zip(waves, growth_rates, strict=True)]
    return _SearchOutput(document, figures)


def _survey_row(wave: TravellingWave, growth: float) -> list[Any]:
    """Return a wave's row in the table of a survey."""
    speed = f"{wave.speed:+.9g}"
    if wave.standard_error > 0:  # it is NaN unless the model was fitted by its trajectories
        speed += f" ± {wave.standard_error:.1g}"
    return [
        str(wave.mode),
        wave.amplitude,
        speed,
        growth or "stable",
        wave.residual,
        wave.status,
        wave.reason,
    ]


def _follow_branch(theory: Theory, config: dict[str, Any]) -> _SearchOutput:
    """Follow a branch of waves or of localised solutions."""
    keys = ("kind", "mode", "periods", "parameter", "values", "background", "centre")
    arguments = _settings_that_are_set(config, keys)

    # A list holds the bounds of a branch. A single speed is one that solitons keep along it.
    for key, value in _settings_that_are_set(config, tuple(_BOUNDS)).items():
        is_fixed_speed = key == "speed" and not isinstance(value, list)
        arguments[key if is_fixed_speed else _BOUNDS[key]] = value
    if config["amplitude"] is not None:
        # A branch in a parameter keeps one amplitude. Any other runs between two amplitudes.
        argument_name = "amplitude" if config["parameter"] else "amplitudes"
        arguments[argument_name] = config["amplitude"]
    branch = theory.branch(**arguments)

    # The speed is left out where it is the parameter, or is the same for all.
    measures = ["speed"] if branch.kind == WAVE or branch.parameter == "height" else []
    if branch.kind != WAVE:
        measures += ["energy", "charge"] if np.isfinite(branch.charges).all() else ["energy"]
    rows: list[list[Any]] = [
        [value, *(f"{getattr(wave, name):+.9g}" for name in measures), growth or "stable", wave.status]
        for value, wave, growth in zip(branch.values.tolist(), branch.waves, branch.growth, strict=True)
    ]
    print(Table([branch.parameter, *measures, "growth", "status"], rows).text())
    print(branch)
    return _SearchOutput(branch.as_dict(), {"branch": branch._arrays})


def _find_uniform_states(theory: Theory) -> _SearchOutput:
    """Find the states that are constant in space and time. They have no figure."""
    states = theory.uniform_states()
    if not states:
        print("No uniform state was found.")
        return _SearchOutput([], {})

    rows: list[list[Any]] = []
    for state in states:
        value = np.round(state.value, _STATE_DECIMALS) + 0  # adding zero turns −0 into 0
        rows.append(
            [np.array2string(value), state.growth or "stable", state.frequency, state.status, state.reason]
        )
    print(Table(["state", "growth", "frequency", "status", "reason"], rows).text())
    return _SearchOutput([state.as_dict() for state in states], {})


def _find_structure(method: _StructureMethod, theory: Theory, config: dict[str, Any]) -> _SearchOutput:
    """Find one soliton, kink, front, breather or standing wave and, if it is a solution, its spectrum."""
    find = getattr(theory, method.name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LadenWarning)  # it would only repeat the status that is printed
        structure: TravellingWave | StandingWave = find(**_settings_that_are_set(config, method.keys))

    status: str = structure.status
    if structure.reason:
        status += f": {structure.reason}"
    print(f"The {method.name.replace('_', ' ')} is {status}.")
    if structure.status == "absent":
        return _SearchOutput(structure.as_dict(), {})
    if structure.status == "spurious":
        return _SearchOutput(structure.as_dict(), {"structure": structure._arrays("structure")})

    spectrum = structure.spectrum(config["periods"])
    print(f"It has {_measures_in_words(structure)}, and is {spectrum}.")

    document = (
        structure.as_dict()
        | json_quantities(structure)
        | {
            "growth": spectrum.growth,
            "bound_frequencies": spectrum.frequencies.tolist(),
        }
    )
    figures = {"structure": structure._arrays("structure"), "spectrum": spectrum._arrays}
    return _SearchOutput(document, figures)


def _measures_in_words(structure: TravellingWave | StandingWave) -> str:
    """Return words such as "the speed 0.5 and the energy 9.237604", for the measures that it has."""
    if isinstance(structure, TravellingWave):
        names = ["speed", "frequency", "energy", "charge"] if structure.frequency else ["speed", "energy"]
    else:
        names = ["frequency", "height"]
    values = {name: getattr(structure, name) for name in names}
    *others, last = [f"the {name} {value:.7g}" for name, value in values.items() if np.isfinite(value)]
    return f"{', '.join(others)} and {last}" if others else last


def _as_list(setting: Any) -> list[Any] | None:
    """Return a setting of one value or several as a list. None, which asks for the default, stays None."""
    if setting is None or isinstance(setting, list):
        return setting
    return [setting]


def _settings_that_are_set(config: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    """Return these settings without those that are null, so that a method's own defaults apply to them."""
    return {key: config[key] for key in keys if config[key] is not None}


def _draw_figures(
    figures: dict[str, dict[str, Any]], theory: Theory, config: dict[str, Any], out: Path
) -> None:
    """Write each figure beside `out`, under a name such as waves.spectrum.png for out=waves.json."""
    # matplotlib is slow to import, and by default nothing is drawn.
    from laden.figures._run import draw_figure
    from laden.figures._style import Look, save_figure

    units: dict[str, Any] = {f"units/{letter}": unit for letter, unit in theory.units.items()}
    look = Look.read(config)
    for name, arrays in figures.items():
        save_figure(partial(draw_figure, name, arrays | units), out.with_suffix(f".{name}"), look)
