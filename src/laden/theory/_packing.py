"""Turn a model into a description for JSON and a safetensors file. `_unpacking.py` does the reverse.

A *system* is a Lagrangian on its mesh. A model has two if a formula makes its predictions: that of the
formula, and its `stencil`, whose L_d was learned beside the formula. Otherwise the system is its own stencil.

Most of the description is about the stencil. The section "network" describes its L_d, even if that is a
series or a formula. The section "simulator" describes a formula that predicts in the stencil's place. A
neural density is such a formula, and its stencil is its own midpoint rule, so the two share their tensors.
"""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import safetensors.torch
import torch
from torch import Tensor

from laden.data._labels import Labels
from laden.data._units import NO_UNITS, Units
from laden.equation._short_equation import ShortEquation
from laden.lagrangians._formula import Formula
from laden.lagrangians._member import Member
from laden.lagrangians._networks import NETWORKS
from laden.lagrangians._neural_density import NeuralDensity, Perceptron
from laden.lagrangians._series import Series
from laden.lagrangians._wrapping import unwrap_network
from laden.simulators._continuous import ContinuousSystem
from laden.simulators._discrete import DiscreteSystem
from laden.theory._check_values import describe_check
from laden.theory._formats import FORMAT_VERSION, Description
from laden.theory._stored_added_terms import pack_added_terms

# The fields of an equation that are not stored with it. The system and the units have their own entries, and
# the expressions are parsed again when they are needed.
_UNSTORED_EQUATION_FIELDS = ("_system", "_units", "_expressions")


class StoredModel(NamedTuple):
    """All that is stored of a theory, in the order of the arguments of `Theory`.

    Attributes:
        system: The Lagrangian on its mesh, with the verdict on whether it is trusted.
        equation: The data's short equation, if one was found.
        labels: The names of the training data's axes, if that data was a DataArray.
        choices: The candidates of model selection.
        units: The units of the training data.
    """

    system: DiscreteSystem
    equation: ShortEquation | None
    labels: Labels | None
    choices: Sequence[dict[str, Any]]
    units: Units = NO_UNITS


def _for_json(value: Any) -> Any:
    """Return a value, or a nested dict of them, with arrays as lists and NaN and infinity as text."""
    if isinstance(value, dict):
        return {key: _for_json(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return repr(float(value))
    return value


def _describe_density(system: DiscreteSystem, density: NeuralDensity) -> Description:
    """Return the section on a neural density. "layers" is None if its network is a user's own."""
    assert isinstance(system.lagrangian, Formula) and density._plan is not None
    network = density.network
    layers = None
    if type(network) is Perceptron:
        layers = {"width": network.width, "depth": network.depth, "activation": network.activation}
    return {
        "kind": "density",
        "continuous": isinstance(system, ContinuousSystem),
        "class": type(network).__qualname__,
        "layers": layers,
        "check": describe_check(system) if layers is None else None,
        "plan": density._plan._asdict(),
        "normalise": density.normalise,
        "ends": system.lagrangian._arguments["ends"],
    }


def _describe_lagrangian(system: DiscreteSystem) -> Description:
    """Return the kind of a system's Lagrangian, and what it takes besides the tensors to build it again."""
    lagrangian = unwrap_network(system.lagrangian)
    # The types must match exactly, since a user's subclass has code that cannot be stored.
    if type(lagrangian) in NETWORKS.values():
        return {
            "kind": lagrangian.kind,
            "width": lagrangian.width,
            "depth": lagrangian.depth,
            "activation": lagrangian.activation,
        }
    if isinstance(lagrangian, NeuralDensity):
        return _describe_density(system, lagrangian)
    if type(lagrangian) is Formula:
        return {
            "kind": "formula",
            "continuous": isinstance(system, ContinuousSystem),
            "accuracy": lagrangian._accuracy,
            **lagrangian._arguments,
        }
    if type(lagrangian) is Series:
        # A network may be added to the series. Its tensors show its depth, so only its activation is needed.
        # The depth here, and "tanh" without a network, are placeholders that pass the checks in `_unpacking`.
        activation = lagrangian.network.activation if lagrangian.network else "tanh"
        return {"kind": "series", "depth": 2, "activation": activation}
    return {"kind": "custom", "class": type(lagrangian).__qualname__, "check": describe_check(system)}


def _describe_equation(equation: ShortEquation | None) -> Description | None:
    if equation is None:
        return None
    fields = {name: value for name, value in vars(equation).items() if name not in _UNSTORED_EQUATION_FIELDS}
    return _for_json(fields)


def _describe_simulator(system: DiscreteSystem) -> Description | None:
    """Return the section on the formula that predicts in the stencil's place, or None if none does."""
    if not isinstance(system, ContinuousSystem) or system.stand_in is None:
        return None
    verdict = _for_json(asdict(system.verdict))
    return _describe_lagrangian(system) | {"verdict": verdict, "deviations": system.deviations}


def _describe_member(stencil: DiscreteSystem) -> Description | None:
    """Return the section on a network that takes physical parameters as inputs, or None for another L_d.

    "family" holds each parameter's values in the training data, and "values" those at which the L_d is taken.
    """
    member = stencil.lagrangian
    if not isinstance(member, Member):
        return None
    return {"family": member.family, "values": member.values}


def _tensors_of(stencil: DiscreteSystem) -> dict[str, Tensor]:
    """Return all numbers of a system that are stored as tensors, by name."""
    tensors = {}
    # safetensors takes only contiguous tensors that share no memory.
    for name, tensor in unwrap_network(stencil.lagrangian).state_dict().items():
        tensors[f"network.{name}"] = tensor.clone().contiguous()
    # The range, the spectrum and a sample of the training data.
    if stencil.summary:
        for name, array in vars(stencil.summary).items():
            if array is not None:
                tensors[f"data.{name}"] = torch.tensor(array).contiguous()
    # A square root of the covariance of the fitted coefficients.
    if stencil.uncertainty is not None:
        tensors["uncertainty"] = torch.tensor(stencil.uncertainty).contiguous()
    # The added terms are the learned ends, losses and drives.
    return tensors | pack_added_terms(stencil.added_terms)


def pack_model(stored: StoredModel) -> tuple[Description, bytes]:
    """Return a model's description, and the content of the safetensors file that goes with it."""
    stencil = stored.system.stencil
    content = safetensors.torch.save(_tensors_of(stencil))
    description = {
        "format_version": FORMAT_VERSION,
        "cell": stencil.cell.offsets,
        "mesh": asdict(stencil.mesh),
        "components": stencil.components,
        "order": stencil.order,
        "complex": stencil.is_complex,
        # The damping, and whether the equation has the form of a flux.
        "balance": asdict(stencil.balance),
        "network": _describe_lagrangian(stencil),
        "verdict": _for_json(asdict(stencil.verdict)),
        "equation": _describe_equation(stored.equation),
        "labels": asdict(stored.labels) if stored.labels else None,
        "simulator": _describe_simulator(stored.system),
        "choices": list(stored.choices),
        # Each parameter's values in the training data. It is empty once a member has been chosen.
        "family": dict(stored.system.family),
        "member": _describe_member(stencil),
        "units": stored.units._asdict(),
        # The checksum shows damage to the tensors, and gives their file its name.
        "sha256": hashlib.sha256(content).hexdigest(),
    }
    return description, content
