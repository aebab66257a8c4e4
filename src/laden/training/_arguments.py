"""Check the arguments that a user gives a `LagrangianModule`, and turn them into the objects it needs."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import torch
from torch import Tensor, nn

from laden._checks import checked_choice, checked_integer
from laden._errors import InputError, LadenError
from laden._limits import WIDEST_CELL
from laden.grid._cell import CELLS, Cell, named_cell
from laden.grid._mesh import Mesh
from laden.lagrangians._formula import Formula
from laden.lagrangians._neural_density import NeuralDensity
from laden.selection._policy import USUAL_WIDTH
from laden.training._losses import DELLoss
from laden.training._regulariser import Regulariser
from laden.training._terms import LossTerm, as_term


def check_network(network: Any) -> nn.Module:
    """Return the network if it is a torch module with parameters, and otherwise raise `InputError`.

    A formula has none to train, but is accepted too: it may be the winner of a fit, whose losses are logged
    by the module.
    """
    has_parameters = isinstance(network, nn.Module) and len(list(network.parameters())) > 0
    if not (has_parameters or isinstance(network, Formula)):
        name = getattr(network, "__name__", type(network).__name__)
        raise InputError(
            f"The network {name} must be a torch module with parameters. An L_d that is fully known goes to "
            "laden.exact instead."
        )
    return network


def _wrong_output(network: nn.Module, inputs: Tensor, right_shapes: Collection[tuple[int, ...]]) -> str:
    """Return what a network gives for these inputs in words, or an empty text if it has a right shape."""
    try:
        with torch.no_grad():
            output = network(inputs)
    except (RuntimeError, TypeError, IndexError, ValueError) as error:
        return f"{type(error).__name__}: {error}"
    if not isinstance(output, Tensor):
        return type(output).__name__
    if output.shape not in right_shapes:
        return f"the shape {tuple(output.shape)}"
    return ""


def check_output_on_cells(network: nn.Module, cells: Tensor) -> None:
    """Raise `InputError` unless the network gives one number for each of the cells (N, n, d)."""
    # A second leading axis exposes a network that can only take a single batch axis.
    inputs = cells.expand(2, -1, -1, -1)
    outcome = _wrong_output(network, inputs, [inputs.shape[:2]])
    if outcome:
        n, d = cells.shape[1:]
        raise InputError(
            f"The network {type(network).__name__} must map cell values (..., {n}, {d}) to (...), but from "
            f"{tuple(inputs.shape)} it gave {outcome}. Begin it with flatten(-2), and end it with "
            "squeeze(-1)."
        )


def check_output_of_density(density: NeuralDensity, count: int) -> None:
    """Raise `InputError` unless a density's network gives one number for each of `count` sets of inputs."""
    assert density.of is not None
    inputs = torch.zeros(2, count, len(density.of), dtype=torch.float64)
    outcome = _wrong_output(density.network, inputs, [(2, count), (2, count, 1)])
    if outcome:
        raise InputError(
            f"The network {type(density.network).__name__} must map the density's inputs "
            f"({', '.join(density.of)}) from (..., {len(density.of)}) to (...) or (..., 1), but from "
            f"{tuple(inputs.shape)} it gave {outcome}. Change its first or its last layer, or name other "
            "inputs with of=."
        )
    if not _has_curvature(density.network, inputs):
        raise InputError(
            f"The network {type(density.network).__name__} has no second derivatives, and a density's forces "
            "need them; use a smooth activation, such as tanh or softplus in place of ReLU."
        )


@torch.inference_mode(False)
@torch.enable_grad()
def _has_curvature(network: nn.Module, inputs: Tensor) -> bool:
    """Return whether a network's slopes change near some points, which have the shape of `inputs`."""
    generator = torch.Generator().manual_seed(0)
    points = torch.randn(inputs.shape, dtype=inputs.dtype, generator=generator, requires_grad=True)
    # A network that starts at zero has no curvature yet, so it is tried with other weights.
    weights = {
        name: torch.randn(value.shape, dtype=value.dtype, generator=generator) / 2
        for name, value in network.named_parameters()
    }
    values = torch.func.functional_call(network, weights, points)
    if not values.requires_grad:
        return False
    (slopes,) = torch.autograd.grad(values.sum(), points, create_graph=True)
    if not slopes.requires_grad:
        return False
    (changes,) = torch.autograd.grad(slopes.square().sum(), points, materialize_grads=True)
    return bool(changes.any())


def resolve_terms(losses: Mapping[str, Any] | None) -> dict[str, LossTerm]:
    """Return the loss terms by name. The default is the paper's loss, ℓ_DEL + 0.1·ℓ_reg."""
    if losses is None:
        return {"del": DELLoss(), "reg": Regulariser()}
    if not isinstance(losses, Mapping) or not losses:
        raise InputError(f"losses is {losses!r}; give a dict of named terms, such as {{'del': DELLoss()}}.")
    return {str(name): as_term(name, term) for name, term in losses.items()}


def resolve_cell(cell: str | Cell, width: int | None, mesh: Mesh) -> Cell:
    """Return the cell of this name and width, in the mesh's dimensions. A `Cell` is returned as it is."""
    if isinstance(cell, Cell):
        return cell
    if checked_choice("cell", cell, CELLS) == "wide":
        return Cell.block(
            checked_integer("cell_width", width or USUAL_WIDTH, most=WIDEST_CELL), mesh.dimensions
        )
    if (width or 1) > 1:
        raise InputError(f"cell={cell} has the width 1; drop cell_width, or set cell=wide.")
    return named_cell(cell, mesh.dimensions)


def refuse_cell_of_density(cell: str | Cell, width: int | None, default: str) -> None:
    """Raise `InputError` if the user has given a density a cell. A `Cell` is laden's own, and passes."""
    if width or (isinstance(cell, str) and cell != default):
        raise InputError(
            "A NeuralDensity is discretised to high order, and has no cell to choose; drop cell and "
            "cell_width."
        )


def call_factory(role: str, factory: Callable[..., Any], argument: Any) -> Any:
    """Return `factory(argument)`, or raise an `InputError` that says how a factory should be given.

    Args:
        role: "optimiser" or "scheduler", for the message.
        factory: The user's class or function.
        argument: The parameters for an optimiser, or the optimiser for a scheduler.
    """
    try:
        return factory(argument)
    except LadenError:
        raise  # it has a helpful message already
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The {role} cannot be made: {error}. Give its class, or functools.partial of that with its "
            "keywords."
        ) from error
