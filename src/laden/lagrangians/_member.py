"""One member of a family of equations that a single network has learned.

The network takes the family's p parameters as p further components of the field, which are the same at every
node. Fixing their values leaves an ordinary L_d in the d true components.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from laden.solvers.stencil._derivatives import Derivatives, Expansion
from laden.solvers.stencil._traced import derivatives_of


def scaled_parameters(family: Mapping[str, Sequence[float]], values: Mapping[str, float]) -> np.ndarray:
    """Return the parameters (p) as a network gets them: each runs from -1 to 1 over its recorded values.

    Args:
        family: The recorded values of each parameter, in rising order.
        values: The value of each parameter.
    """
    scaled_values = []
    for name, recorded in family.items():
        lowest = recorded[0]
        highest = recorded[-1]
        scaled_values.append((2 * values[name] - lowest - highest) / (highest - lowest))
    return np.array(scaled_values)


class Member(nn.Module):
    """An L_d on cells (..., n, d), made from a network on cells (..., n, d + p).

    Cells that bring their own parameters, as those of a training batch do, keep them.

    Args:
        network: The network of the whole family.
        components: The number d of fields.
        family: The recorded values of each of the p parameters, in rising order.
        values: The parameters of this member. One that is left out takes the middle of its range.
    """

    def __init__(
        self,
        network: nn.Module,
        components: int,
        family: Mapping[str, Sequence[float]],
        values: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__()
        self.network = network
        self.components = components
        self.family = dict(family)
        chosen_values = values or {}
        self.values: dict[str, float] = {}
        for name, recorded in family.items():
            middle = (recorded[0] + recorded[-1]) / 2
            self.values[name] = chosen_values.get(name, middle)

    def forward(self, cells: Tensor) -> Tensor:
        return self.network(self._with_parameters(cells))

    def _with_parameters(self, cells: Tensor) -> Tensor:
        """Return cells (..., n, d + p), with this member's parameters appended unless they have their own."""
        if cells.shape[-1] > self.components:
            return cells
        parameters = torch.from_numpy(scaled_parameters(self.family, self.values)).to(cells)
        return torch.cat([cells, parameters.expand(*cells.shape[:-1], -1)], -1)

    def _at(self, values: Mapping[str, float]) -> "Member":
        """Return the member of the same family that has these parameters."""
        return Member(self.network, self.components, self.family, values)

    def _closed_form(self, network_derivatives: Derivatives | None = None) -> Derivatives:
        """Return the derivatives by the d fields. They are cut out of the network's, which may be passed."""
        if network_derivatives is None:
            network_derivatives = derivatives_of(self.network)
        return _MemberDerivatives(self, network_derivatives)


class _MemberDerivatives(Derivatives):
    """The derivatives of a family's network by the d fields, without those by the p parameters."""

    def __init__(self, member: Member, network_derivatives: Derivatives) -> None:
        self._lagrangian = member
        self._member = member
        self._network_derivatives = network_derivatives

    def expand(self, cells: Tensor, places: np.ndarray | None = None) -> Expansion:
        expansion = self._network_derivatives.expand(self._member._with_parameters(cells))
        d = self._member.components

        def hessian(rows: Sequence[int], columns: Sequence[int]) -> Tensor:
            return expansion.hessian(rows, columns)[..., :d, :, :d].contiguous()

        return Expansion(expansion.gradient[..., :d].contiguous(), hessian)

    def sensitivity(
        self, cells: Tensor, directions: Tensor, out: Tensor, places: np.ndarray | None = None
    ) -> None:
        cells = self._member._with_parameters(cells)
        # No direction moves the parameters, so their components are filled with zeros.
        missing_components = cells.shape[-1] - directions.shape[-1]
        directions = nn.functional.pad(directions, (0, missing_components))
        self._network_derivatives.sensitivity(cells, directions, out)
