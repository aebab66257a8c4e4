"""Networks before training. ℓ_reg is a barrier, so each starts as a kinetic term, whose A has one sign.

Only the data's spreads and its order in time go in; nothing of the equation does.
"""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from laden._errors import InputError
from laden.data._datamodule import FieldDataModule
from laden.data._order import explained_velocity
from laden.estimation._library import Library
from laden.lagrangians._network_form import monomials
from laden.lagrangians._networks import DifferenceNetwork, PlainNetwork
from laden.lagrangians._series import Series
from laden.selection._arena import Arena
from laden.selection._networks import form_for_network, mesh_for_network
from laden.systems._system import DiscreteSystem
from laden.training._settings import NetworkSettings, Settings
from laden.variational._cell import BOX, TRIANGLE, Cell, Jet, named_cell
from laden.variational._mesh import Mesh

_BLIND = 0.1
_FIRST_ORDER = 0.25
"""A network alone is of first order in time if the field leaves less than this share of u_t unexplained."""


def _kinetic_hessian(cell: Cell, form: np.ndarray | None, spread: np.ndarray) -> Tensor:
    """The Hessian (n·d, n·d) of Σ ½|b - a|², or at first order of Σ aᵀΩb, over the cell's time edges."""
    d = len(spread)
    hessian = np.zeros((cell.size, d, cell.size, d))
    matrix = (np.eye(d) if form is None else form) / np.outer(spread, spread)
    for b in cell.upper:
        a = cell.offsets.index((0, *cell.offsets[b][1:]))
        hessian[a, :, b], hessian[b, :, a] = -matrix, -matrix.T
        if form is None:
            hessian[a, :, a] = hessian[b, :, b] = matrix
    return torch.from_numpy(hessian.reshape(cell.size * d, -1))


def _start_difference(
    network: DifferenceNetwork, cells: Tensor, kinetic: Tensor, first_order: bool, random: np.random.Generator
) -> None:
    cell, d, width = network.cell, network.components, network.width
    jets, differences = list(cell.jets()), torch.from_numpy(np.array(list(cell.jets().values())))
    coordinates = differences @ cells
    mean = torch.zeros_like(cells[0])
    mean[0] = coordinates[:, 0].mean(0)
    spread = (coordinates - mean).square().mean(0).sqrt()
    spread = torch.maximum(spread, 1e-9 * spread.max())
    for s, jet in enumerate(
        jets
    ):  # smooth data barely has a mixed difference, and the network must not magnify it
        if jet.time and any(jet.space):
            parts = spread[[jets.index(Jet(1, jets[0].space)), jets.index(Jet(0, jet.space))]]
            spread[s] = torch.maximum(spread[s], parts.prod(0).sqrt())
    network.transform.copy_(torch.kron(differences, torch.eye(d, dtype=cells.dtype)) / spread.reshape(-1, 1))
    network.centre.copy_((mean / spread).flatten())

    back = torch.linalg.inv(network.transform)
    form = np.pad((back.T @ kinetic @ back).numpy(), (0, 1))
    i, j = monomials(len(back))
    if first_order:  # a term in u_t² would let the fit slide to the equation's time derivative
        in_time = np.append(np.repeat([jet.time == 1 for jet in jets], d), False)
        network.terms.copy_(torch.from_numpy(~(in_time[i] & in_time[j])))
    assert network.quadratic is not None
    network.quadratic.copy_(torch.from_numpy(form[i, j] / (1 + (i == j)) / np.abs(form).max()))
    network.gain.fill_(np.abs(form).max() / kinetic.abs().max())
    sizes = {
        "w1": np.where(np.arange(len(back)) < d, 0.5, 0.05),
        "w2": 0.7 / width**0.5,
        "b1": 0.5,
        "b2": 0.3,
    }
    for name, size in sizes.items():
        parameter = getattr(network, name)
        parameter.copy_(torch.from_numpy(size * random.standard_normal(parameter.shape)))


def _start_plain(network: PlainNetwork, cells: Tensor, kinetic: Tensor, random: np.random.Generator) -> None:
    """The paper's uniform draw, turned down; then one unit per eigenvector bends into the kinetic term."""
    for parameter in network.parameters():
        parameter.copy_(torch.from_numpy(random.random(parameter.shape)))
    values, vectors = torch.linalg.eigh(kinetic / kinetic.abs().max())
    values, vectors = values[values.abs() > 1e-9], vectors[:, values.abs() > 1e-9].T
    if len(values) > network.width:
        raise InputError(f"A plain network for this field needs network.width={len(values)} or more.")
    network.w1.div_(2 * cells.std() * cells.shape[-1])
    network.b1.sub_(0.5)
    network.b2.sub_(0.5)
    network.w2.sub_(0.5)
    network.w3.mul_(1e-3)
    slopes = 0.12 / (cells.flatten(1) @ vectors.T).abs().amax(0)  # A keeps its sign to thrice this sample
    units = slice(len(values))
    network.w1[units], network.b1[units] = slopes[:, None] * vectors, -0.66  # where tanh bends most
    network.w2[0], network.w3[0] = 0, 1
    network.w2[0, units] = 0.5 * values * (slopes.min() / slopes) ** 2
    network.b2[0] = 0.58 * network.w2[0].sum()


def _adopt(module: Any, cells: Tensor, seed: int) -> nn.Module:
    if not isinstance(module, nn.Module):
        with torch.random.fork_rng([]):
            torch.manual_seed(seed)
            try:
                module = module()
            except TypeError:
                module = None
    if not isinstance(module, nn.Module):
        raise InputError(
            "The network must be a torch module with parameters, or a function without arguments that "
            "makes one. An L_d that is fully known goes to laden.exact instead."
        )
    module = copy.deepcopy(module).double()
    if not any(parameter.requires_grad for parameter in module.parameters()):
        raise InputError("The network has no trainable parameters; give it some with torch.nn.Parameter.")
    try:
        shape: object = tuple(module(cells[:7].expand(2, -1, -1, -1)).shape)
    except (RuntimeError, TypeError, IndexError, ValueError) as error:
        shape = f"the error {error!r}"
    if shape != (2, len(cells[:7])):
        n, d = cells.shape[1:]
        raise InputError(f"The network must map cell values (..., {n}, {d}) to (...), but gave {shape}.")
    return module


@torch.no_grad()
def _start(
    settings: NetworkSettings | Callable[..., Any], data: FieldDataModule, form: np.ndarray | None, seed: int
) -> nn.Module:
    """`form` is Ω at first order in time."""
    cells = torch.from_numpy(data.cell.around(data.summary.patches))[:, 0]
    if not isinstance(settings, NetworkSettings):
        return _adopt(settings, cells, seed)
    random = np.random.default_rng([seed, 4])
    kinetic = _kinetic_hessian(data.cell, form, data.summary.spread)
    shape = data.cell, data.dataset.components, settings.width
    if settings.name == "plain":
        _start_plain(plain := PlainNetwork(*shape), cells, kinetic, random)
        return plain
    _start_difference(network := DifferenceNetwork(*shape), cells, kinetic, form is not None, random)
    return network


def _on_a_narrow_cell(settings: Settings, data: FieldDataModule, mesh: Mesh) -> DiscreteSystem:
    dataset = data.dataset
    cell, share, form = TRIANGLE if settings.cell == "auto" else named_cell(settings.cell), 1.0, None
    data.mesh = mesh
    if not dataset.components % 2:
        share, form = explained_velocity(data.sampler(dataset.train, cell), data.random)
    order = settings.series.order or (1 if share <= _FIRST_ORDER else 2)
    if order == 1 and form is None:
        raise InputError("A real field of first order in time needs the series; set series.enabled=true.")
    data.settle(BOX if order == 1 and settings.cell == "auto" else cell, mesh)
    network = _start(settings.network, data, form if order == 1 else None, settings.seed)
    return DiscreteSystem(
        network, data.cell, mesh, dataset.components, order, dataset.is_complex, data.summary
    )


@torch.no_grad()
def _silent_network(
    system: DiscreteSystem, order: int, width: int, seed: int
) -> tuple[PlainNetwork, np.ndarray]:
    """Zero at first, on a series' features up to this order. Also the order of each of its inputs."""
    series, d, random = system.lagrangian, system.components, np.random.default_rng([seed, 4])
    assert isinstance(series, Series)
    jets = Library(system.cell, d, system.law).jets
    seen = np.repeat([jet.order <= order and (system.order == 2 or not jet.time) for jet in jets], d)
    network = PlainNetwork(system.cell, d, width, int(seen.sum()))
    network.transform.copy_(torch.from_numpy(series.features.transform[seen]))
    network.centre.copy_(torch.from_numpy(series.features.centre[seen]))
    for name, size in {"w1": 1.5, "w2": 0.7 / width**0.5, "b1": 0.8, "b2": 0.3}.items():
        parameter = getattr(network, name)
        parameter.copy_(torch.from_numpy(size * random.standard_normal(parameter.shape)))
    return network, np.repeat([jet.order for jet in jets], d)[seen]


def beside_series(system: DiscreteSystem, width: int, seed: int) -> DiscreteSystem:
    """A copy of a series, with a network on the field and its first differences for what it leaves."""
    series = copy.deepcopy(system.lagrangian)
    series.network = _silent_network(system, 1, width, seed)[0]
    return replace(system, lagrangian=series, uncertainty=None)


@torch.no_grad()
def in_place_of_series(system: DiscreteSystem, width: int, seed: int) -> DiscreteSystem:
    """A series' quadratic form, with a network instead of all its nonlinear terms.

    That form holds the dispersion, and keeps the short waves stable. The network starts nearly blind to
    differences, which mostly make small corrections.
    """
    series, (network, orders) = system.lagrangian, _silent_network(system, 2, width, seed)
    assert isinstance(series, Series)
    kept = [j for j, term in enumerate(series.terms) if min(term.powers) >= 0 and sum(term.powers) <= 2]
    coefficients = series.coefficients.numpy()[kept]
    form = Series(
        system.cell, series.features, [series.terms[j] for j in kept], coefficients, series.profiles.numpy()
    )
    network.w1.mul_(torch.from_numpy(np.where(orders, _BLIND, 1.0)))
    network.gain.fill_(np.abs(coefficients).max())
    form.network = network
    form.gain.copy_(series.gain)
    return replace(system, lagrangian=form, uncertainty=None)


def start_alone(settings: Settings, data: FieldDataModule, arena: Arena) -> DiscreteSystem:
    """A network that is trained alone. It settles the data on its cell.

    It stands by itself on a line's triangle or box. Any other form is lent by a series.
    """
    mesh = arena.dataset.mesh
    is_asked = settings.asks_for_a_form or mesh.dimensions > 1 or mesh.has_learned_ends
    if is_asked and not isinstance(settings.network, NetworkSettings):
        raise InputError("A network of your own takes a line with mirrored ends; use network=difference.")
    if is_asked or (settings.may_widen and settings.cell == "auto" and not arena.noisy):
        assert isinstance(settings.network, NetworkSettings)
        form = form_for_network(arena)
        lent = form.stencil
        if is_asked or form.width > 1 or lent.law.flux or lent.loses or lent.attachments or form.in_medium:
            data.window = form.window
            data.settle(lent.cell, lent.mesh)
            return in_place_of_series(lent, settings.network.width, settings.seed)
    return _on_a_narrow_cell(settings, data, mesh_for_network(arena))
