"""The learned Lagrangians: two hidden tanh layers, on raw cell values or on difference coordinates."""

import torch
from torch import Tensor, nn

from laden.lagrangians._network_form import NetworkForm, monomials
from laden.variational._cell import Cell


class PlainNetwork(nn.Module):
    """The paper's network, L_d(z) = w3·tanh(W2 tanh(W1 z + b1) + b2), times a gain.

    The gain is the free factor of a Lagrangian. It is no parameter: training sets it in closed form.
    """

    kind = "plain"
    transform: Tensor
    centre: Tensor
    mask: Tensor
    gain: Tensor
    terms: Tensor

    def __init__(self, cell: Cell, components: int, width: int, inputs: int | None = None) -> None:
        super().__init__()
        self.cell, self.components, self.width = cell, components, width
        inputs = inputs or cell.size * components

        def zeros(*shape: int) -> nn.Parameter:
            return nn.Parameter(torch.zeros(shape, dtype=torch.float64))

        self.w1, self.w2, self.w3 = zeros(width, inputs), zeros(width, width), zeros(width)
        self.b1, self.b2 = zeros(width), zeros(width)
        self.quadratic: nn.Parameter | None = None
        self.register_buffer("transform", torch.eye(inputs, cell.size * components, dtype=torch.float64))
        self.register_buffer("centre", torch.zeros(inputs, dtype=torch.float64))
        self.register_buffer("mask", torch.ones(inputs, dtype=torch.float64))
        self.register_buffer("gain", torch.ones((), dtype=torch.float64))

    def forward(self, cells: Tensor) -> Tensor:
        x = cells.flatten(-2) @ self.transform.T - self.centre
        hidden = torch.tanh(nn.functional.linear(x, self.w1 * self.mask, self.b1))
        value = torch.tanh(nn.functional.linear(hidden, self.w2, self.b2)) @ self.w3
        if self.quadratic is not None:
            inputs = x.shape[-1]
            i, j = map(torch.from_numpy, monomials(inputs))
            form = x.new_zeros(inputs, inputs + 1).index_put((i, j), self.quadratic * self.terms)
            value = value + (nn.functional.linear(x, form[:, :-1], form[:, -1]) * x).sum(-1)
        return self.gain * value

    def _closed_form(self) -> NetworkForm:
        return NetworkForm(self)


class DifferenceNetwork(PlainNetwork):
    """The same layers on the cell's value and differences, each scaled by its spread, plus a quadratic form.

    The coordinates are the cell's `jets`. `mask` says which of them the layers see, and `terms` which
    monomials the quadratic form has.
    """

    kind = "difference"

    def __init__(self, cell: Cell, components: int, width: int) -> None:
        super().__init__(cell, components, width)
        count = len(monomials(cell.size * components)[0])
        self.quadratic = nn.Parameter(torch.zeros(count, dtype=torch.float64))
        self.register_buffer("terms", torch.ones(count, dtype=torch.float64))


NETWORKS = {network.kind: network for network in (DifferenceNetwork, PlainNetwork)}
