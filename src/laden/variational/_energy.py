"""The discrete energy of a field."""

import torch
from torch import Tensor, nn

from laden.variational._cell import Cell
from laden.variational._derivatives import derivatives_of
from laden.variational._mesh import Mesh
from laden.variational._residual import CHUNK


def energy(lagrangian: nn.Module, cell: Cell, mesh: Mesh, u: Tensor, vacuum: Tensor) -> Tensor:
    """Δx·Σ (u_t·∂L_d/∂u_t - L_d) between the rows of u (..., T, X, d), counted from the state `vacuum`.

    The Legendre transform is taken at a fixed midpoint of the two rows. That is accurate to second order
    in Δt, and a gauge term χ(b) - χ(a) enters only through its third derivative.
    """
    share = 1.0
    if mesh.boundary.startswith("neumann"):  # half of the mirrored periodic field, where gauge terms cancel
        mirror = u[..., 1:-1, :] if mesh.boundary == "neumann" else u
        u, share = torch.cat([u, mirror.flip(-2)], -2), 0.5
    if mesh.boundary != "dirichlet":
        u = torch.cat([u, u[..., : cell.width, :]], -2)
    earlier, later = u[..., :-1, :, :], u[..., 1:, :, :]
    half = (later - earlier) / 2
    cells, moves = cell.between(earlier, later), cell.between(-half, half)
    derivatives = derivatives_of(lagrangian)
    with torch.no_grad():
        parts = zip(cells.flatten(0, -3).split(CHUNK), moves.flatten(0, -3).split(CHUNK), strict=True)
        density = [(derivatives.expand(z).gradient * v).sum((1, 2)) - lagrangian(z) for z, v in parts]
        zero = lagrangian(vacuum.repeat(1, cell.size, 1))
    return share * mesh.dx * (torch.cat(density) + zero).reshape(cells.shape[:-2]).sum(-1)
