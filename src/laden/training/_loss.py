"""ℓ = ℓ_DEL + weight·ℓ_reg + the weights' decay on a batch, and its derivatives by the parameters."""

import math
import re
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.utils import parameters_to_vector

from laden.data._sampling import Batch
from laden.lagrangians._networks import PlainNetwork
from laden.lagrangians._series import Series
from laden.systems._system import DiscreteSystem
from laden.training._regularisers import Regulariser
from laden.variational._cell import Cell
from laden.variational._derivatives import Derivatives, derivatives_of
from laden.variational._scheme import stencil_residual
from laden.variational._singular import smallest_singular
from laden.variational._solvability import coupling, newton_symbols, soft_solvability, solvability

_CHUNK = 1000
"""Cells at a time, so that the Jacobian's intermediate arrays stay in cache."""
_CURVATURE_CELLS = 64


class Terms(NamedTuple):
    """The loss at one set of parameters."""

    residuals: Tensor
    """DEL (R, d), or its averages over windows."""
    block: Tensor
    """The `coupling` at the batch's cells."""
    sigma: Tensor
    data: float
    regulariser: float
    decay: float
    """The factor on the squared weights."""
    total: float


class Loss:
    """`units` (d) puts components of different sizes on one footing; it is 1 for a scalar field.

    With `soft`, ℓ_reg is taken on `soft_solvability`. For a scalar field on the triangle that is the same.
    `parameters` are those that `lagrangian` has at first. It may later become a series that holds them.
    The weights, without the biases and the quadratic form, cost `decay`·σ² times their squares. That grows
    with L_d's scale as ℓ_DEL does.
    """

    def __init__(
        self,
        lagrangian: nn.Module,
        cell: Cell,
        regulariser: Regulariser,
        units: Tensor,
        decay: float = 0.0,
        soft: bool = False,
    ) -> None:
        self.lagrangian, self._cell, self._regulariser, self._units = lagrangian, cell, regulariser, units
        self._solvability = soft_solvability if soft else solvability
        self._system: DiscreteSystem | None = None
        self._decay = decay
        self.decaying = torch.cat(
            [
                torch.full((p.numel(),), not re.search(r"(^|\.)(b\d|bias|quadratic)$", name))
                for name, p in lagrangian.named_parameters()
                if p.requires_grad
            ]
        )
        self.parameters = [p for p in lagrangian.parameters() if p.requires_grad]
        self._size = sum(p.numel() for p in self.parameters)
        # Direction [s, c] moves component c of vertex s. DEL is the sum over s of cell s moved that way.
        self._moves = torch.einsum("sn,cd->scnd", torch.eye(cell.size, dtype=units.dtype), units.diag())

    def adopt(self, system: DiscreteSystem) -> None:
        """From now on DEL is this system's, with its damping and its losses."""
        self.lagrangian, self._system = system.lagrangian, system

    def _derivatives(self) -> Derivatives:
        return self._system.derivatives if self._system else derivatives_of(self.lagrangian)

    @property
    def weights(self) -> Tensor:
        """The parameters as one vector, with zero for those that do not decay."""
        return parameters_to_vector(self.parameters).detach() * self.decaying

    def _terms(self, residuals: Tensor, block: Tensor, sigma: Tensor) -> Terms:
        data = float(residuals.square().sum(-1).mean())
        regulariser = float(self._regulariser.root(sigma) ** 2)
        decay = self._decay * float(sigma.mean()) ** 2 if self._decay else 0.0
        total = data + self._regulariser.weight * regulariser + self._penalty(decay)
        return Terms(residuals, block, sigma, data, regulariser, decay, total)

    def _penalty(self, decay: float) -> float:
        return decay * float(self.weights.square().sum()) if decay else 0.0

    def residuals(self, batch: Batch) -> Tensor:
        derivatives = self._derivatives()
        spans = (slice(first, first + _CHUNK) for first in range(0, len(batch.stencils), _CHUNK))
        parts = [stencil_residual(derivatives, batch.stencils[span], batch.places[span]) for span in spans]
        return batch.average(torch.cat(parts) * self._units)

    def evaluate(self, batch: Batch) -> Terms:
        cell, units = self._cell, self._units
        block = coupling(self._derivatives(), cell, batch.cells)
        block = block * (units[:, None, None] * units)
        return self._terms(self.residuals(batch), block, self._solvability(cell, block))

    def rescaled(self, terms: Terms) -> tuple[Terms, float]:
        """The loss at the best gain of a shipped network, and the factor that leads there."""
        if not isinstance(self.lagrangian, PlainNetwork | Series) or not terms.data > 0:
            return terms, 1.0
        scale = self._regulariser.best_scale(terms.data + self._penalty(terms.decay), terms.sigma)
        if not 0 < scale < math.inf:
            return terms, 1.0
        return self._terms(terms.residuals * scale, terms.block * scale, terms.sigma * scale), scale

    def rescale(self, terms: Terms) -> Terms:
        """Set the gain to its optimum, which takes that slow direction out of the search."""
        terms, scale = self.rescaled(terms)
        if isinstance(self.lagrangian, PlainNetwork | Series):
            self.lagrangian.gain.mul_(scale)
        return terms

    def correction(self, batch: Batch, terms: Terms) -> Tensor:
        """|DEL|/σ for each residual: the Newton correction, in units of u, whatever the scale of L_d."""
        own_cells = batch.windows is None and len(terms.sigma) == len(terms.residuals)
        return terms.residuals.norm(dim=-1) / (terms.sigma if own_cells else terms.sigma.mean())

    def jacobian(self, batch: Batch) -> Tensor:
        """The derivatives (R·d, parameters) of the residuals."""
        derivatives, rows = self._derivatives(), _CHUNK // self._cell.size
        jacobian = self._units.new_empty(len(batch.stencils), len(self._units), self._size)
        for part, out in zip(batch.stencils.split(rows), jacobian.split(rows), strict=True):
            derivatives.sensitivity(part, self._moves.transpose(0, 1)[None], out)
        return batch.average(jacobian).flatten(0, 1)

    def regulariser_row(self, batch: Batch, terms: Terms) -> tuple[Tensor, float]:
        """The gradient and the value of √(weight·ℓ_reg), which enters the least squares as one residual."""
        with torch.enable_grad():
            block = terms.block.detach().requires_grad_()
            sigma = self._solvability(self._cell, block)
            root = self._regulariser.weight**0.5 * self._regulariser.root(sigma)
            (weights,) = torch.autograd.grad(root, block)
        row = self._block_sensitivity(self._derivatives(), batch.cells, weights[None])
        return row[0], float(root.detach())

    def regulariser_curvature(self, batch: Batch, terms: Terms) -> Tensor:
        """Rows whose square stands in for ℓ_reg's second derivative, which its one residual cannot give.

        They charge for relative changes of the mean Newton matrix. Without them a step would shrink
        one component's part of L_d to nothing while it enlarged another's.
        """
        if isinstance(self.lagrangian, Series):  # its fixed terms hold that matrix
            return self._units.new_zeros(0, self._size)
        shape = terms.block.shape[1:]
        entries = torch.eye(shape.numel(), dtype=terms.block.dtype).reshape(-1, *shape)
        symbols = newton_symbols(self._cell, entries)
        if symbols[0].numel() == 1 or not terms.regulariser:
            return self._units.new_zeros(0, self._size)
        sample = terms.block[:: max(len(terms.block) // _CURVATURE_CELLS, 1)]
        sigma = smallest_singular(newton_symbols(self._cell, sample)).mean(0)
        symbols = (symbols * (sigma.min() / sigma[:, None, None]) ** 2).flatten(1)  # the weakest mode counts
        parts = (torch.cat([symbols.real, symbols.imag], 1) if symbols.is_complex() else symbols).T
        cells = batch.stencils[:: max(len(batch.stencils) // _CURVATURE_CELLS, 1), 0]
        weights = entries[:, None].expand(-1, len(cells), *shape) / len(cells)
        rows = parts @ self._block_sensitivity(self._derivatives(), cells, weights)
        matrices = symbols.shape[1] / len(self._units)
        return rows * (2 * terms.data / matrices) ** 0.5 / terms.sigma.mean()

    def _block_sensitivity(self, derivatives: Derivatives, cells: Tensor, weights: Tensor) -> Tensor:
        """∂/∂θ of Σ weights·block, for weights (r, N, lower, d, upper, d), as (r, parameters).

        The block is a second derivative of L_d. A central difference turns it into two first ones.
        """
        cell, total = self._cell, self._units.new_zeros(len(weights), self._size)
        reach = 1e-4 * float(((cells - cells[:, :1]) / self._units).abs().mean()) or 1e-8
        out = torch.empty_like(total)[None]
        moves, upper = self._moves[list(cell.lower)].flatten(0, 1), self._moves[list(cell.upper)]
        for move, weight in zip(moves, weights.flatten(2, 3).unbind(2), strict=True):
            if not weight.any():
                continue
            directions = torch.tensordot(weight / (2 * reach), upper)
            for z, v in zip(cells.split(_CHUNK // 2), directions.split(_CHUNK // 2, 1), strict=True):
                points = torch.cat([z + reach * move, z - reach * move])
                derivatives.sensitivity(points[None], torch.cat([v, -v], 1)[None], out)
                total += out[0]
        return total
