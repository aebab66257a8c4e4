"""Describe a finished fit: what it chose, for MLflow and in one sentence, and the arrays for its figures.

The *parameters* of a run are the texts that MLflow lists for it by name, and not the model's weights.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from laden.evaluation._instrument import instrument_arrays
from laden.lagrangians._formula import Formula
from laden.lagrangians._series import Series
from laden.solvers.stencil._derivatives import in_medium
from laden.training._learning import Learning

# The kind of model by the class of its Lagrangian. Any other class is a network.
_KINDS: dict[type, str] = {Series: "series", Formula: "formula"}


class _FitProcedure(NamedTuple):
    """How a model was fitted, and what predicts for it.

    Attributes:
        method: What was fitted to the data. It is the residual of the equation, at single nodes ("pointwise")
            or averaged ("weak"), or the model's predictions in time ("trajectories"), or the nearest
            solutions of a linear equation, frequency by frequency ("solutions").
        window: The nodes, in time and along each axis, over which the residual is averaged.
        simulator: The kind of model that makes the predictions: "formula", "series" or "network".
    """

    method: str
    window: Sequence[int]
    simulator: str


def _residual_method(window: Sequence[int]) -> str:
    """Return "weak" if the residual is averaged over several nodes, and otherwise "pointwise"."""
    return "weak" if max(window) > 1 else "pointwise"


def _fit_procedure(learning: Learning) -> _FitProcedure:
    """Return how the selected model was fitted. If there was no selection, a network was trained alone."""
    if not learning.selection:
        return _FitProcedure(_residual_method(learning.window), learning.window, "network")
    winner = learning.selection.outcome.winner.candidate
    if winner.paths:  # the trajectories that were fitted through the recordings
        method = "trajectories"
    elif winner.solutions:
        method = "solutions"
    else:
        method = _residual_method(winner.window)
    return _FitProcedure(method, winner.window, winner.simulator.kind)


def choices_as_parameters(learning: Learning) -> dict[str, str]:
    """Return what a fit found and chose, which its settings alone do not tell, as a run's parameters."""
    system = learning.system
    dataset = learning.dataset
    mesh = system.mesh
    procedure = _fit_procedure(learning)
    # Losses are added to an L_d as a term of their own, while a formula holds them itself.
    has_losses = system.added_terms.losses is not None or getattr(system.lagrangian, "_loses", False)
    # The inputs are the measured drives, with an array (T, inputs) for each recording.
    input_count = dataset.inputs[0].shape[1] if dataset.inputs else 0
    kind = "density" if system.is_neural_density else _KINDS.get(type(system.lagrangian), "network")
    parameters = {
        "data.fingerprint": dataset.fingerprint(),
        "data.noise_found": f"{dataset.noise_share:.2g}",
        "model.kind": kind,
        "model.simulator": procedure.simulator,
        "model.cell": system.cell.name,
        "model.cell_width": system.law.width(system.cell),
        "model.order": system.order,
        "model.components": system.components,
        "model.parameters": sum(parameter.numel() for parameter in system.lagrangian.parameters()),
        "model.damped": bool(system.balance.decay),
        "model.losses": has_losses,
        "model.inputs": input_count,
        # A family is one model for recordings that differ in a physical parameter. These are its values.
        **{f"model.family.{name}": list(values) for name, values in dataset.family.items()},
        "model.medium": in_medium(system.lagrangian),
        "model.method": procedure.method,
        "model.window": list(procedure.window),
        "model.dt": mesh.dt,
        **{f"model.d{letter}": axis.step for letter, axis in zip("xy", mesh.axes, strict=False)},
        "model.points": " × ".join(str(points) for points in mesh.shape),
        "model.boundary": mesh.boundary,
    }
    return {name: str(value) for name, value in parameters.items()}


def _kind_in_words(parameters: Mapping[str, str]) -> str:
    """Name the model. Only an L_d is tied to a cell."""
    kind = parameters["model.kind"]
    order = f"of order {parameters['model.order']} in time"
    if kind == "density":
        return f"a neural density {order}"
    if parameters["model.simulator"] == "formula":
        return f"the short formula {order}"
    return (
        f"a {kind} {order} on the {parameters['model.cell']} cell of width {parameters['model.cell_width']}"
    )


def _features_in_words(parameters: Mapping[str, str]) -> str:
    """List the model's ends and whichever it has of damping, losses, a medium and inputs."""
    # Ends of different kinds are the text of a tuple, whose quotation marks would clutter the sentence.
    ends = parameters["model.boundary"].replace("'", "")
    optional_features = {
        "model.damped": "damping",
        "model.losses": "losses",
        "model.medium": "a medium",
        "model.inputs": f"{parameters['model.inputs']} input(s)",
    }
    # The values are texts, so a feature that is absent reads "False" or "0".
    features = [words for name, words in optional_features.items() if parameters[name] not in ("False", "0")]
    return ", ".join([f"{ends} ends", *features])


def _method_in_words(parameters: Mapping[str, str]) -> str:
    phrases = {
        "pointwise": "the residual at single nodes",
        "weak": f"the residual averaged over {parameters['model.window']} nodes",
        "trajectories": "its own trajectories",
        "solutions": "the solutions of its equation",
    }
    return phrases[parameters["model.method"]]


def describe_choices(learning: Learning) -> str:
    """Return one sentence that says which model a fit chose, and how it was fitted."""
    parameters = choices_as_parameters(learning)
    sentence = (
        f"Model: {_kind_in_words(parameters)}, with {_features_in_words(parameters)}, "
        f"fitted by {_method_in_words(parameters)}"
    )
    noise_share = parameters["data.noise_found"]
    if float(noise_share):
        sentence += f"; the noise is {noise_share} of the field's spread"
    return f"{sentence}."


def training_arrays(learning: Learning) -> dict[str, Any]:
    """Return the arrays for the figures of the fit: units, training curves, sensors and the terms' misfits.

    Each training curve is stored as `curve/<name>`, with a row of optimiser steps and a row of values.
    """
    arrays: dict[str, Any] = {f"units/{letter}": unit for letter, unit in learning.theory.units.items()}
    for name, curve in sorted(learning.history.curves.items()):
        arrays[f"curve/{name}"] = np.array(list(curve.items())).T
    if not learning.selection:
        return arrays

    outcome = learning.selection.outcome
    arrays |= instrument_arrays(outcome, learning.theory._system)
    winner = outcome.winner.candidate
    if winner.fit:
        arrays["series/misfits"] = winner.fit.problem.misfits(winner.fit)
    elif winner.formula:
        arrays["formula/misfits"] = winner.formula.fit.misfits_by_length
    return arrays
