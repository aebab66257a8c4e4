"""From the arguments of a `FieldDataModule` to its data set."""

import copy
import warnings
from collections.abc import Mapping
from typing import Any

from laden._checks import number, unknown_setting, whole
from laden._errors import InputError, LadenWarning
from laden._known import mesh_of
from laden._threads import limited_threads
from laden.data._dataset import Dataset
from laden.data._recording import recorded
from laden.data._sources import Degradation, generated
from laden.lagrangians._exact import Equation
from laden.lagrangians._formula import Formula
from laden.training._presets import shipped

_DEGRADATION = ("stride_t", "stride_x", "noise")


def _chosen(options: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    for name in sorted(options.keys() - defaults.keys()):
        raise unknown_setting(name, defaults)
    return {**defaults, **options}


def _generated(equation: Equation, seed: int, options: Mapping[str, Any]) -> Dataset:
    usual = (
        shipped("data", "accurate.yaml")["data"]
        if options.get("accurate")
        else shipped("data", "generated.yaml")
    )
    own = _chosen(options, {"points": 20, "steps": 20, "accurate": False} | usual)

    def with_step(dt: float, parameters: Mapping[str, float] | None = None, **_: float) -> Equation:
        if parameters and not (
            isinstance(equation, Formula) and parameters.keys() <= equation._constants.keys()
        ):
            raise InputError("A family is generated from a Formula that has these parameters; give it them.")
        other = equation._at(parameters or {}) if isinstance(equation, Formula) else copy.copy(equation)
        other._lay(dt, equation._steps, equation.cell)
        return other

    train, validation, test = (whole(name, own[name]) for name in ("trajectories", "validation", "test"))
    return generated(
        with_step,
        mesh_of(equation, own["points"], own["boundary"]),
        whole("steps", own["steps"], 2),
        (train, validation, test),
        number("amplitude", own["amplitude"], zero=True),
        number("velocity", own["velocity"], zero=True),
        Degradation(*(own[name] for name in _DEGRADATION)),
        seed,
        own.get("periods"),
        own["parameters"],
    )


@limited_threads()
def dataset_of(source: Any, dt: Any, dx: Any, seed: int, options: Mapping[str, Any]) -> Dataset:
    """The defaults are those of the config group `data`. What was mended in a recording comes as warnings."""
    if isinstance(source, Equation):
        if dt is not None or dx is not None:
            raise InputError("An equation brings its own steps; drop dt and dx.")
        return _generated(source, seed, options)
    usual = shipped("data", "file.yaml")["data"]
    own = _chosen(
        options,
        {name: usual[name] for name in ("dy", "boundary", "test", "check_seam", "parameters", *_DEGRADATION)},
    )
    degradation = Degradation(*(own.pop(name) for name in _DEGRADATION))
    dataset = recorded(source, dt, dx, degradation=degradation, seed=seed, **own)
    for note in dataset.notes:
        warnings.warn(note, LadenWarning, stacklevel=4)
    return dataset
