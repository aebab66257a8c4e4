"""The networks that laden ships: hidden layers on a cell's raw values, or on its differences."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from laden.grid._cell import Cell
from laden.lagrangians._network_form import NetworkForm, monomial_indices
from laden.solvers.stencil._derivatives import Derivatives
from laden.solvers.stencil._traced import TracedDerivatives

ACTIVATIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "tanh": torch.tanh,
    "softplus": nn.functional.softplus,
    "silu": nn.functional.silu,
    "gelu": nn.functional.gelu,
    "sigmoid": torch.sigmoid,
    "sin": torch.sin,
}
"""The activation functions by name. All are smooth, because a time step needs L_d's second derivatives."""


def _zero_parameter(*shape: int) -> nn.Parameter:
    return nn.Parameter(torch.zeros(shape, dtype=torch.float64))


class PlainNetwork(nn.Module):
    """The network L_d(z) = w3·tanh(W2 tanh(W1 x + b1) + b2), at any depth and times a gain.

    With two tanh layers it is that of the paper, Offen and Ober-Blöbaum (2023).

    The first layer sees x = transform·z - centre, where z holds the values on a cell. At first x is z itself.
    The `mask` hides inputs from the layers. The `gain` is an overall factor, which leaves the solutions
    alone. It is not a parameter, because training sets it in closed form. All weights start at zero.

    Args:
        cell: The nodes whose values are z.
        components: The number of values at a node.
        width: The number of units in a hidden layer.
        inputs: The length of x. By default it is that of z.
        depth: The number of hidden layers.
        activation: One of the names in `ACTIVATIONS`.
    """

    kind = "plain"
    w1: nn.Parameter
    b1: nn.Parameter
    transform: Tensor
    centre: Tensor
    mask: Tensor
    gain: Tensor
    terms: Tensor

    def __init__(
        self,
        cell: Cell,
        components: int,
        width: int,
        inputs: int | None = None,
        depth: int = 2,
        activation: str = "tanh",
    ) -> None:
        super().__init__()
        self.cell = cell
        self.components = components
        self.width = width
        self.depth = depth
        self.activation = activation
        values_per_cell = cell.size * components
        inputs = inputs or values_per_cell

        # `NetworkForm.sensitivity` relies on this order: all weights, then all biases, then `quadratic`.
        self.w1 = _zero_parameter(width, inputs)
        for layer in range(2, depth + 1):
            self.register_parameter(f"w{layer}", _zero_parameter(width, width))
        self.register_parameter(f"w{depth + 1}", _zero_parameter(width))
        for layer in range(1, depth + 1):
            self.register_parameter(f"b{layer}", _zero_parameter(width))
        self.quadratic: nn.Parameter | None = None

        self.register_buffer("transform", torch.eye(inputs, values_per_cell, dtype=torch.float64))
        self.register_buffer("centre", torch.zeros(inputs, dtype=torch.float64))
        self.register_buffer("mask", torch.ones(inputs, dtype=torch.float64))
        self.register_buffer("gain", torch.ones((), dtype=torch.float64))

    @property
    def hidden(self) -> list[tuple[Tensor, Tensor]]:
        """The weights and the bias of each hidden layer."""
        layers = range(1, self.depth + 1)
        return [(getattr(self, f"w{layer}"), getattr(self, f"b{layer}")) for layer in layers]

    @property
    def output(self) -> Tensor:
        """The weights that sum the last hidden layer."""
        return getattr(self, f"w{self.depth + 1}")

    @property
    def has_the_papers_layers(self) -> bool:
        return self.depth == 2 and self.activation == "tanh"

    def forward(self, cells: Tensor) -> Tensor:
        """Return L_d (...) on cells (..., n, d)."""
        x = cells.flatten(-2) @ self.transform.T - self.centre
        activation = ACTIVATIONS[self.activation]
        units = activation(nn.functional.linear(x, self.w1 * self.mask, self.b1))
        for weights, bias in self.hidden[1:]:
            units = activation(nn.functional.linear(units, weights, bias))
        value = units @ self.output
        if self.quadratic is not None:
            value = value + _quadratic_form(x, self.quadratic * self.terms)
        return self.gain * value

    def _closed_form(self) -> Derivatives:
        """Return the derivatives that are written out for the paper's layers, or else traced ones."""
        if self.has_the_papers_layers:
            return NetworkForm(self)
        return TracedDerivatives(self)


def _quadratic_form(x: Tensor, coefficients: Tensor) -> Tensor:
    """Return the sum of the monomials of degree one and two in x (..., inputs), with these coefficients."""
    inputs = x.shape[-1]
    rows, columns = monomial_indices(inputs)
    indices = (torch.from_numpy(rows).to(x.device), torch.from_numpy(columns).to(x.device))
    # The matrix is [A | b], and the form is x·(Ax + b).
    matrix = x.new_zeros(inputs, inputs + 1).index_put(indices, coefficients)
    return (nn.functional.linear(x, matrix[:, :-1], matrix[:, -1]) * x).sum(-1)


class DifferenceNetwork(PlainNetwork):
    """The layers of a `PlainNetwork` on a cell's value and differences, plus a quadratic form in those.

    Training sets `transform` so that the inputs x are the cell's jets, each scaled by its spread. The `mask`
    says which of them the layers see, and `terms` says which monomials the quadratic form has.
    """

    kind = "difference"

    def __init__(
        self, cell: Cell, components: int, width: int, depth: int = 2, activation: str = "tanh"
    ) -> None:
        super().__init__(cell, components, width, None, depth, activation)
        first_factors, _ = monomial_indices(cell.size * components)
        monomial_count = len(first_factors)
        self.quadratic = _zero_parameter(monomial_count)
        self.register_buffer("terms", torch.ones(monomial_count, dtype=torch.float64))


NETWORKS = {network.kind: network for network in (DifferenceNetwork, PlainNetwork)}
"""The shipped networks, by the names that settings and stored models use."""
