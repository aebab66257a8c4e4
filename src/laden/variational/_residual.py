"""The discrete Euler–Lagrange residual: DEL at a node is the derivative of Σ L_d by the node's value."""

import torch
from torch import Tensor

from laden.variational._cell import Cell
from laden.variational._derivatives import Derivatives
from laden.variational._mesh import Mesh

CHUNK = 2048
"""Cells evaluated at once. A network's hidden layers for that many stay in the processor's cache."""


def stencil_residual(derivatives: Derivatives, stencils: Tensor) -> Tensor:
    """DEL (..., d) at the centres of stencils (..., n, n, d) from `Cell.around`."""
    return derivatives.expand(stencils).gradient.diagonal(dim1=-3, dim2=-2).sum(-1)


def field_residual(derivatives: Derivatives, cell: Cell, mesh: Mesh, u: Tensor) -> Tensor:
    """DEL of fields (..., T, X, d) at the free nodes of the inner time rows."""
    padded = u[..., mesh.padding(cell.width), :]
    cells = cell.between(padded[..., :-1, :, :], padded[..., 1:, :, :])
    parts = [derivatives.expand(part).gradient for part in cells.flatten(0, -3).split(CHUNK)]
    gradient = torch.cat(parts).reshape(cells.shape)
    past, future = gradient[..., :-1, :, :, :], gradient[..., 1:, :, :, :]
    return cell.collect(past, cell.upper) + cell.collect(future, cell.lower)
