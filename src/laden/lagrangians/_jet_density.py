"""A density as training sees it: a function of the jets, and its Euler–Lagrange residual at a node.

The jets z are the field and the derivatives that the density L takes. With the total derivatives D, the
residual is the sum over the jets of (-D)ⁿ ∂L/∂z, for the orders n of each jet. It is the limit of DEL on ever
finer cells. The total derivatives are central differences between *probes*, which are points very near the
node. So the residual is a weighted sum of L's gradients at a few points, just as DEL is over a node's cells.
"""

import copy
import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from laden.grid._cell import Jet, difference_weights
from laden.lagrangians._density_formula import DensityFormula
from laden.solvers.stencil._derivatives import AutogradDerivatives, Derivatives, Expansion


class Probes(NamedTuple):
    """The m points near a node from which a density's residual is formed. The first is the node itself.

    Attributes:
        offsets: Their distances (m, axes) from the node, in time and along each axis of space.
        weights: The weight (m, jets) of each point's slope by each jet in the residual.
    """

    offsets: np.ndarray
    weights: np.ndarray


def _total_derivative(jet: Jet, is_flux: bool) -> tuple[list[int], int]:
    """Return the orders along each axis, and the sign, of the derivative that acts on the slope by a jet."""
    orders = [jet.time, *jet.space]
    if not is_flux:
        return orders, (-1) ** sum(orders)
    # A flux's equation is -M u_t + D_x δH/δu = 0, and its density is held as ½ u_t·M u_t - H.
    sign = -((-1) ** sum(jet.space))
    orders[0] = 0
    if jet.time == 0:
        orders[1] += 1
    return orders, sign


def probes_for(jets: Sequence[Jet], is_flux: bool, spacings: Sequence[float]) -> Probes:
    """Return the probes for a density of these jets, which lie `spacings` apart along the axes."""
    weights_by_point: dict[tuple[int, ...], np.ndarray] = defaultdict(lambda: np.zeros(len(jets)))
    weights_by_point[(0,) * len(spacings)] += 0  # the node comes first, whether or not it has a weight
    for number, jet in enumerate(jets):
        orders, sign = _total_derivative(jet, is_flux)
        along_axes = []
        for order, spacing in zip(orders, spacings, strict=True):
            reach = (order + 1) // 2
            weights = difference_weights(2 * reach + 1, order) / spacing**order
            along_axes.append(list(zip(range(-reach, reach + 1), weights, strict=True)))
        for factors in product(*along_axes):
            point, weights = zip(*factors, strict=True)
            if all(weights):
                weights_by_point[point][number] += sign * math.prod(weights)
    return Probes(np.array(list(weights_by_point)) * spacings, np.array(list(weights_by_point.values())))


class JetDensity(nn.Module):
    """A density times its gain, on cells (..., jets, d) that hold the jets at one point.

    The first two jets are the field and its rate. Its derivatives include the forces of its losses.

    Args:
        formula: The density's formula.
    """

    def __init__(self, formula: DensityFormula) -> None:
        super().__init__()
        self.formula = formula

    @property
    def gain(self) -> Tensor:
        """The overall factor, which training sets in closed form. It leaves the solutions alone."""
        return self.formula.neural.gain

    @gain.setter
    def gain(self, gain: Tensor) -> None:
        self.formula.neural.gain = gain

    def forward(self, cells: Tensor) -> Tensor:
        return self.gain * self.formula._density_at(cells.unbind(-2), 0.0)

    def _closed_form(self) -> Derivatives:
        return _JetDerivatives(self.formula._at_present_weights(), float(self.gain))

    def _differentiable_form(self) -> Derivatives:
        """Return the same derivatives with a graph that leads to the density's parameters."""
        return _DifferentiableJetDerivatives(self)


def _jets_first(cells: Tensor) -> np.ndarray:
    return np.moveaxis(cells.numpy(), -2, 0)


class _JetDerivatives(Derivatives):
    """The slopes and the curvatures of a formula, times a gain, as the derivatives on cells of jets."""

    def __init__(self, formula: DensityFormula, gain: float) -> None:
        self._formula = formula
        self._gain = gain

    def expand(self, cells: Tensor, places: np.ndarray | None = None) -> Expansion:
        z = _jets_first(cells)

        def hessian(rows: Sequence[int], columns: Sequence[int]) -> Tensor:
            curvatures = self._formula._curvatures(z, 0.0).take(list(rows), -4).take(list(columns), -2)
            return torch.from_numpy(self._gain * curvatures)

        slopes = np.moveaxis(self._formula._slopes(z, 0.0), 0, -2)
        return Expansion(torch.from_numpy(self._gain * slopes), hessian)

    def sensitivity(
        self, cells: Tensor, directions: Tensor, out: Tensor, places: np.ndarray | None = None
    ) -> None:
        z = _jets_first(cells)
        for r, moves in enumerate(directions.unbind(1)):
            weights = _jets_first(self._gain * moves.expand_as(cells))
            out.numpy()[:, r] = self._formula._coefficient_gradient(z, weights, 0.0, summed_axes=1)


class _DifferentiableJetDerivatives(AutogradDerivatives):
    """Autograd's derivatives of a density, plus the forces of its losses, which no density holds."""

    _lagrangian: JetDensity

    def expand(self, cells: Tensor, places: np.ndarray | None = None) -> Expansion:
        expansion = super().expand(cells)
        formula = self._lagrangian.formula
        if not formula._rate_symbols:
            return expansion

        # The forces are linear in the losses' coefficients, so each loss adds a multiple of what it alone
        # adds to the formula without any.
        rates = self._lagrangian.gain * formula.neural._loss_rates()
        unit_rates = np.eye(len(rates) + 1, len(rates), -1)
        cells_in_numpy = cells.detach().cpu().double()
        if not (cells.is_cpu and cells.dtype == torch.float64):
            # A formula is evaluated in NumPy. The network drops out of the differences below.
            formula = formula._with_density(copy.deepcopy(formula.neural).cpu().double())
        lossless, *with_one_loss = (
            _JetDerivatives(formula._with_rates(values), 1.0).expand(cells_in_numpy) for values in unit_rates
        )
        losses = list(zip(rates, with_one_loss, strict=True))

        def hessian(rows: Sequence[int], columns: Sequence[int]) -> Tensor:
            block = expansion.hessian(rows, columns)
            for rate, loss in losses:
                block = block + rate * (loss.hessian(rows, columns) - lossless.hessian(rows, columns)).to(
                    cells
                )
            return block

        gradient = expansion.gradient
        for rate, loss in losses:
            gradient = gradient + rate * (loss.gradient - lossless.gradient).to(cells)
        return Expansion(gradient, hessian)
