"""`laden waves`: a model's travelling waves, their branches, and its other structures."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from laden._atomic import write_json
from laden._checks import choice
from laden._errors import InputError, LadenWarning
from laden.analysis._oscillations import StandingWave
from laden.analysis._travelling_waves import TravellingWave, describe_waves
from laden.commands._invocation import Invocation
from laden.commands._stored import open_model, output_file
from laden.records._tables import Table
from laden.theory._theory import Theory

_Config = dict[str, Any]
_Found = tuple[Any, dict[str, dict[str, Any]]]
"""Plain values for the file, and the arrays of each figure."""


def _listed(value: Any) -> list[Any] | None:
    return value if value is None or isinstance(value, list) else [value]


def _given(config: _Config, *names: str) -> dict[str, Any]:
    return {name: config[name] for name in names if config[name] is not None}


def _speed(wave: TravellingWave) -> str:
    return f"{wave.speed:+.9g}" + (f" ± {error:.1g}" if (error := wave.standard_error) > 0 else "")


def _survey(theory: Theory, config: _Config) -> _Found:
    waves = theory.travelling_waves(_listed(config["mode"]), _listed(config["amplitude"]))
    growth = [wave.spectrum(config["periods"]).growth for wave in waves]
    if waves:
        rows: list[list[Any]] = [
            [str(w.mode), w.amplitude, _speed(w), rate or "stable", w.residual, w.status, w.reason]
            for w, rate in zip(waves, growth, strict=True)
        ]
        print(Table(["mode", "amplitude", "speed", "growth", "residual", "status", "reason"], rows).text())
    print(describe_waves(waves))
    figures = (
        {"structure": waves[0]._arrays("structure"), "spectrum": waves[0].spectrum(config["periods"])._arrays}
        if waves
        else {}
    )
    return [wave.as_dict() | {"growth": rate} for wave, rate in zip(waves, growth, strict=True)], figures


def _branch(theory: Theory, config: _Config) -> _Found:
    name = "amplitude" if config["parameter"] else "amplitudes"
    sizes = {} if config["amplitude"] is None else {name: config["amplitude"]}
    branch = theory.branch(**sizes, **_given(config, "mode", "periods", "parameter", "values"))
    rows: list[list[Any]] = [
        [value, f"{wave.speed:+.9g}", rate or "stable", wave.status]
        for value, wave, rate in zip(branch.values.tolist(), branch.waves, branch.growth, strict=True)
    ]
    print(Table([branch.parameter, "speed", "growth", "status"], rows).text(), branch, sep="\n")
    return branch.as_dict(), {"branch": branch._arrays}


def _states(theory: Theory, config: _Config) -> _Found:
    states = theory.uniform_states()
    rows: list[list[Any]] = [
        [
            np.array2string(np.round(own.value, 9) + 0),
            own.growth or "stable",
            own.frequency,
            own.status,
            own.reason,
        ]
        for own in states
    ]
    print(
        Table(["state", "growth", "frequency", "status", "reason"], rows).text()
        if rows
        else "No uniform state was found."
    )
    return [own.as_dict() for own in states], {}


def _one(name: str, *keys: str) -> Callable[[Theory, _Config], _Found]:
    """Return the command for the structure that the method of this name finds, from these settings."""

    def command(theory: Theory, config: _Config) -> _Found:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", LadenWarning)  # its status is printed
            found: TravellingWave | StandingWave = getattr(theory, name)(**_given(config, *keys))
        print(f"The {name.replace('_', ' ')} is {': '.join(filter(None, [found.status, found.reason]))}.")
        if found.status == "absent":
            return found.as_dict(), {}
        spectrum = found.spectrum(config["periods"])
        measures = ("speed", "energy") if isinstance(found, TravellingWave) else ("frequency", "height")
        print(
            f"It has {' and '.join(f'the {own} {getattr(found, own):.7g}' for own in measures)}, and is "
            f"{spectrum}."
        )
        plain = found.as_dict() | {
            "growth": spectrum.growth,
            "bound_frequencies": spectrum.frequencies.tolist(),
        }
        return plain, {"structure": found._arrays("structure"), "spectrum": spectrum._arrays}

    return command


_KINDS = {
    "waves": _survey,
    "branch": _branch,
    "states": _states,
    "soliton": _one("soliton", "height"),
    "kink": _one("kink", "speed"),
    "breather": _one("breather", "frequency"),
    "standing": _one("standing_wave", "mode", "amplitude"),
}


def _draw(figures: dict[str, dict[str, Any]], theory: Theory, config: _Config, out: Path) -> None:
    from laden.figures._run import drawn  # matplotlib is slow to import
    from laden.figures._style import Look, save

    units: dict[str, Any] = {f"units/{letter}": unit for letter, unit in theory.units.items()}
    look = Look.read(config)
    for name, arrays in figures.items():
        save(partial(drawn, name, arrays | units), out.with_suffix(f".{name}"), look)


def run(invocation: Invocation) -> int:
    config = invocation.settings()
    out, kind = config["out"] and output_file(config["out"], ".json"), choice("find", config["find"], _KINDS)
    if config["figures"] and not out:
        raise InputError("Figures are written beside the file out; set it, as in out=waves.json.")
    if kind == "soliton" and config["height"] is None:
        raise InputError("A soliton needs its height; set it, as in height=1.")
    theory = open_model(config)
    plain, figures = _KINDS[kind](theory, config)
    if out:
        write_json(out, plain)
    if config["figures"]:
        _draw(figures, theory, config, out)
    return 0
