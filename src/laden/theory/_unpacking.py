"""Build a model again from the description and the tensors that `_packing.py` has made of it.

The files may be damaged or come from anywhere, so no code is run from them. A fault in them raises an
ordinary error such as `ValueError` or `KeyError`, which the caller reports as damage.
"""

import copy
import hashlib
from dataclasses import replace

import numpy as np
import safetensors.torch
from torch import Tensor, nn

from laden.data._labels import Labels
from laden.data._units import Units, printable_line
from laden.equation._short_equation import ShortEquation
from laden.grid._cell import Cell
from laden.grid._ends import RULES, End
from laden.grid._mesh import Mesh
from laden.lagrangians._density_formula import DensityFormula
from laden.lagrangians._formula import Formula
from laden.lagrangians._member import Member
from laden.lagrangians._networks import ACTIVATIONS, NETWORKS
from laden.lagrangians._neural_density import DensityPlan, NeuralDensity, Perceptron
from laden.lagrangians._series import Series
from laden.simulators._continuous import ContinuousSystem
from laden.simulators._data_summary import DataSummary
from laden.simulators._discrete import DiscreteSystem
from laden.simulators._stand_in import StandIn
from laden.simulators._verdict import Verdict
from laden.solvers.stencil._added_terms import AddedTerms
from laden.solvers.stencil._balance import Balance
from laden.theory._check_values import describe_departure
from laden.theory._formats import Description, upgrade_description
from laden.theory._packing import StoredModel
from laden.theory._stored_added_terms import tensors_under, unpack_added_terms

# The highest degree of the polynomial that continues a row beyond an end. The degree sets the size of a
# linear system, so a file must not choose it freely.
_HIGHEST_END_DEGREE = 5
# The arguments of `Formula` that are stored under their own names and passed by keyword.
_FORMULA_KEYWORDS = ("dissipation", "ends", "drives", "lattice", "inputs", "parameters")


class CannotOpenModel(Exception):
    """The files are sound, but the model cannot be opened as asked."""


class NeedsModule(CannotOpenModel):
    """The model holds the weights of a user's module, and no module that takes them was given."""


class ChangedModule(NeedsModule):
    """The given module takes the weights, but computes something else with them."""


def _read_end(section: Description) -> End:
    return End(
        section["kind"],
        tuple(section["vanishing"]),
        section["degree"],
        section["learned"],
        tuple(section["jump"]),
    )


def _has_known_rule(end: End) -> bool:
    # `vanishing` lists orders of derivatives. Only the value and the slope can be zero by rule.
    return end.kind in RULES and 0 <= end.degree <= _HIGHEST_END_DEGREE and set(end.vanishing) <= {0, 1}


def _read_mesh(section: Description) -> Mesh:
    axes = section["axes"]
    steps = [axis["step"] for axis in axes]
    shape = [axis["points"] for axis in axes]
    ends = []
    for axis in axes:
        ends += [_read_end(end) for end in axis["ends"]]
    if not all(_has_known_rule(end) for end in ends):
        raise ValueError("an end has an unknown rule")
    return Mesh.of(section["dt"], steps, shape).with_ends(ends)


def _read_formula(section: Description, mesh: Mesh) -> Formula:
    keywords = {name: section[name] for name in _FORMULA_KEYWORDS}
    formula = Formula(
        mesh.dt,
        mesh.dx,
        section["lagrangian"],
        section["dy"],
        section["damping"],
        section["functions"],
        **keywords,
    )
    formula._accuracy = float(section["accuracy"])
    return formula


def _read_series_or_network(
    section: Description, state: dict[str, Tensor], cell: Cell, components: int
) -> nn.Module:
    """Return one of laden's own trained Lagrangians, with the weights in `state`."""
    # The sizes are checked against the weights first, so that a damaged one cannot build a huge network.
    has_wrong_input_size = state["transform"].shape[1] != cell.size * components
    if has_wrong_input_size or ("width" in section and len(state["w1"]) != section["width"]):
        raise ValueError("the description does not match the weights")
    depth = section["depth"]
    activation = section["activation"]
    # Each layer has at least one tensor, which bounds the depth.
    if activation not in ACTIVATIONS or not 0 < depth <= len(state):
        raise ValueError("the network's layers are not known")

    lagrangian: nn.Module
    if section["kind"] == "series":
        lagrangian = Series.restored(cell, state, activation)
    else:
        network_class = NETWORKS[section["kind"]]
        lagrangian = network_class(cell, components, section["width"], depth=depth, activation=activation)
    lagrangian.load_state_dict(state)
    return lagrangian


def _read_users_module(
    section: Description, state: dict[str, Tensor], users_module: nn.Module | None
) -> nn.Module:
    """Return a copy of the user's module with the weights in `state`, or raise `NeedsModule`."""
    remedy = (
        f"The model holds the weights of your own module {section['class']!r}, whose code is never stored; "
        "pass one like it: laden.load(path, lagrangian=…), or lagrangian=module.Class on the command line."
    )
    if not isinstance(users_module, nn.Module):
        raise NeedsModule(remedy)
    module = copy.deepcopy(users_module).double().eval()
    try:
        module.load_state_dict(state)
    except RuntimeError:
        raise NeedsModule(f"The given module has other parameters. {remedy}") from None
    if departure := describe_departure(module, section["check"]):
        raise ChangedModule(
            f"The given module is not the {section['class']!r} that was trained: with the stored weights "
            f"{departure}. Use the class and the arguments as they were. A run keeps that code in its folder "
            "code/."
        )
    return module


def _density_network(
    section: Description, state: dict[str, Tensor], input_count: int, users_module: nn.Module | None
) -> nn.Module:
    """Return the network within a density, with the weights in `state`."""
    layers = section["layers"]
    if layers is None:
        # The user may pass the density that they have trained, or only its network.
        if isinstance(users_module, NeuralDensity):
            users_module = users_module.network
        return _read_users_module(section, state, users_module)

    # The sizes are checked against the weights first, so that a damaged one cannot build a huge network.
    has_right_sizes = len(state["hidden.0.weight"]) == layers["width"] and 0 < layers["depth"] <= len(state)
    if not has_right_sizes or layers["activation"] not in ACTIVATIONS:
        raise ValueError("the description does not match the weights")
    network = Perceptron(input_count, **layers).double()
    network.load_state_dict(state)
    return network


def _read_density(
    section: Description, state: dict[str, Tensor], users_module: nn.Module | None
) -> NeuralDensity:
    """Return a neural density, with the weights and the units in `state`."""
    stored_plan = section["plan"]
    plan = DensityPlan(
        tuple(stored_plan["of"]),
        stored_plan["known"],
        tuple(stored_plan["losses"]),
        tuple(stored_plan["wall_slopes"]),
    )
    network = _density_network(section, tensors_under("network.", state), len(plan.of), users_module)
    density = NeuralDensity(network, plan.of, plan.known, normalise=section["normalise"])
    density._settle(plan)
    density.load_state_dict(state)
    return density.eval()


def _read_lagrangian(
    description: Description, state: dict[str, Tensor], cell: Cell, mesh: Mesh, users_module: nn.Module | None
) -> nn.Module:
    """Return the L_d of a stored model, whatever its kind."""
    section = description["network"]
    components = description["components"]
    member = description["member"]
    # The network of a family takes each parameter as one more component of its cell.
    parameter_count = len(member["family"]) if member else 0

    lagrangian: nn.Module
    if section["kind"] == "formula":
        formula = _read_formula(section, mesh)
        formula._discretise(mesh.dt, mesh.steps.tolist(), cell)
        lagrangian = formula
    elif section["kind"] == "density":
        formula = DensityFormula(_read_density(section, state, users_module), mesh, section["ends"])
        formula._discretise(mesh.dt, mesh.steps.tolist(), cell)
        lagrangian = formula
    elif section["kind"] == "custom":
        lagrangian = _read_users_module(section, state, users_module)
    else:
        lagrangian = _read_series_or_network(section, state, cell, components + parameter_count)

    if member:
        return Member(lagrangian, components, **member)
    return lagrangian


def _read_summary(tensors: dict[str, Tensor]) -> DataSummary | None:
    """Return the summary of the training data, or None for a known equation, which has none."""
    if "data.bounds" not in tensors:
        return None
    arrays = {name: tensor.numpy() for name, tensor in tensors_under("data.", tensors).items()}
    return DataSummary(**arrays)


def _read_verdict(section: Description | None) -> Verdict:
    if not section:
        return Verdict.absent()
    # JSON has turned tuples into lists, and an error that is not finite into text.
    band = {name: (low, high) for name, (low, high) in section["band"].items()}
    verdict = Verdict(**section)
    return replace(verdict, error=float(section["error"]), causes=tuple(section["causes"]), band=band)


def _read_stencil(
    description: Description, tensors: dict[str, Tensor], users_module: nn.Module | None
) -> DiscreteSystem:
    """Return the system whose Lagrangian the section "network" describes."""
    cell = Cell(tuple(tuple(offset) for offset in description["cell"]))
    mesh = _read_mesh(description["mesh"])
    components = description["components"]
    summary = _read_summary(tensors)
    is_continuous = description["network"].get("continuous")
    system_class: type[DiscreteSystem] = ContinuousSystem if is_continuous else DiscreteSystem
    lagrangian = _read_lagrangian(description, tensors_under("network.", tensors), cell, mesh, users_module)
    uncertainty = tensors["uncertainty"].numpy() if "uncertainty" in tensors else None
    # A continuous Lagrangian keeps its ends and losses in its own description.
    added_terms = AddedTerms() if is_continuous else unpack_added_terms(tensors, cell, mesh, components)
    return system_class(
        lagrangian,
        cell,
        mesh,
        components,
        order=description["order"],
        is_complex=description["complex"],
        summary=summary,
        balance=Balance(**description["balance"]),
        verdict=_read_verdict(description["verdict"]),
        uncertainty=uncertainty,
        added_terms=added_terms,
    )


def _read_simulator(section: Description, stencil: DiscreteSystem) -> ContinuousSystem:
    """Return the system of the formula that predicts, with the `stencil` that was learned beside it."""
    # A formula has no use for the polynomials that continue the stencil's rows beyond its ends.
    mesh = stencil.mesh.with_ends([end.without_polynomial for end in stencil.mesh.ends])
    formula: Formula
    if isinstance(stencil.lagrangian, DensityFormula):
        formula = DensityFormula(stencil.lagrangian.neural, mesh, section["ends"])
    else:
        formula = _read_formula(section, mesh)
    system = ContinuousSystem.known(formula, mesh)
    if section["deviations"] is not None:
        system = replace(system, deviations=tuple(section["deviations"]))
    verdict = _read_verdict(section["verdict"])
    return replace(
        system,
        is_complex=stencil.is_complex,
        summary=stencil.summary,
        verdict=verdict,
        stand_in=StandIn.ready(stencil),
    )


def _read_equation(section: Description | None, system: DiscreteSystem) -> ShortEquation | None:
    if not section:
        return None
    # JSON has turned arrays and tuples into lists, and numbers that are not finite into text.
    converted_fields: Description = {
        "functions": {name: np.array(values) for name, values in section["functions"].items()},
        "misfit": float(section["misfit"]),
        "_tolerance": float(section["_tolerance"]),
        "notes": tuple(section["notes"]),
        "rivals": tuple(section["rivals"]),
        "ends": tuple(section["ends"]),
        "drives": tuple(tuple(names) for names in section["drives"]),
    }
    fields = section | converted_fields
    return ShortEquation(**fields, _system=system)


def _read_units(section: Description) -> Units:
    """Return the stored units, each cut to one short, printable line."""
    units = Units(**section)
    return Units(
        printable_line(units.t),
        printable_line(units.x),
        printable_line(units.y),
        tuple(printable_line(unit) for unit in units.u),
    )


def unpack_model(
    description: Description, content: bytes, lagrangian: nn.Module | None = None
) -> StoredModel:
    """Return the model that a description and its tensors hold.

    Args:
        description: The description, in the present format or in any older one.
        content: The content of the safetensors file.
        lagrangian: An instance of the user's own module, if the model holds that module's weights.
    """
    description = upgrade_description(description)
    if hashlib.sha256(content).hexdigest() != description["sha256"]:
        raise ValueError("the weights do not match their checksum")
    if description["order"] not in (1, 2):
        raise ValueError("the order in time is neither 1 nor 2")

    system = _read_stencil(description, safetensors.torch.load(content), lagrangian)
    if description["simulator"]:
        system = _read_simulator(description["simulator"], system)
    family = {name: tuple(values) for name, values in description["family"].items()}
    system = replace(system, family=family)

    equation = _read_equation(description["equation"], system)
    labels = Labels(**description["labels"]) if description["labels"] else None
    units = _read_units(description["units"])
    return StoredModel(system, equation, labels, description["choices"], units)
