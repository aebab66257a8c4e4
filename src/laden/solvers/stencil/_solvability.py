"""How well the Euler–Lagrange equations determine the next row.

The Newton matrix is the derivative of a row's equations by the next row. The measure is its smallest singular
value σ, taken at each cell as if all cells were like that one. A time step is well posed where σ is not zero.
ρ* = 1/σ is the norm of the inverse. "The paper" is Offen and Ober-Blöbaum, arXiv:2302.08232.
"""

import torch
from torch import Tensor

from laden.grid._cell import Cell
from laden.solvers._singular import smallest_singular
from laden.solvers.stencil._derivatives import CHUNK, Derivatives

# A σ below this share of the cells' median counts as singular. A larger share would condemn a mass that
# truly varies with the field, and a smaller one would miss a zero of σ that lies between the sampled cells.
_SINGULAR_SHARE = 0.01

# exp(iπm/2) for m = 0, 1, 2 and 3, written out so that the values are exact.
_QUARTER_TURNS = torch.tensor([1, 1j, -1, -1j], dtype=torch.complex128)

# The Newton matrix is probed with the Fourier modes that make 0, 1 and 2 quarter turns from node to node.
_PROBED_MODES = 3


def coupling_block(derivatives: Derivatives, cell: Cell, cells: Tensor) -> Tensor:
    """Return the block of ∇²L_d that couples the earlier row to the later one, at cells (N, n, d).

    Its axes are (N, vertices of the earlier row, d, vertices of the later row, d).
    """
    blocks = [
        derivatives.expand(chunk).hessian(cell.earlier_vertices, cell.later_vertices)
        for chunk in cells.split(CHUNK)
    ]
    return torch.cat(blocks)


def newton_symbols(cell: Cell, block: Tensor) -> Tensor:
    """Return the matrices (N, modes, d, d) that stand for the Newton matrix, from a `coupling_block`.

    With one vertex b in the later row there is one matrix, the paper's A = ∂²L_d/∂a∂b, where a is the earlier
    vertex at the same node. With several, no single block says whether a row can be solved. Take the Newton
    matrix of a row that is made of copies of the cell: it is block circulant, so Fourier modes diagonalise
    it. The result holds its blocks at the wavelengths ∞, 4Δx and 2Δx.

    The coupling of a continuous density is a single block (d, d), its mass, which is its own symbol.
    """
    if block.shape[1] == block.shape[3] == 1:
        return block[:, :, :, 0]

    # In a plane the offsets along both axes are added, so the modes run along the diagonal.
    offsets = cell.space_offsets.sum(1)
    # The shift from each earlier vertex to each later one, as a flat list of pairs.
    shifts = (offsets[list(cell.later_vertices)] - offsets[list(cell.earlier_vertices), None]).ravel()
    if len(cell.later_vertices) == 1:
        same_node = shifts.tolist().index(0)
        return block[:, same_node : same_node + 1, :, 0]

    # The weight of each pair in each mode, (pairs, modes).
    quarter_turns = torch.from_numpy(shifts)[:, None] * torch.arange(_PROBED_MODES)
    weights = _QUARTER_TURNS[quarter_turns % len(_QUARTER_TURNS)].to(block.device, block.dtype.to_complex())

    # The block is rearranged to (N, d, d, pairs).
    by_pair = block.permute(0, 2, 4, 1, 3).flatten(-2).to(weights.dtype)
    return (by_pair @ weights).movedim(-1, 1)


def solvability(cell: Cell, block: Tensor) -> Tensor:
    """Return σ (N), the smallest singular value of the Newton matrix, from a `coupling_block`."""
    return smallest_singular(newton_symbols(cell, block)).amin(1)


def is_degenerate(cell: Cell, block: Tensor) -> bool:
    """Return whether the Newton matrix is singular at or between the cells of this `coupling_block`.

    L_d then determines no next row. The matrix counts as singular if its determinant has both signs, or if σ
    somewhere falls far below its median.
    """
    sigma = solvability(cell, block)

    # The matrix of the first mode, which is uniform, is real.
    uniform_mode = newton_symbols(cell, block)[:, 0].real
    signs = torch.linalg.det(uniform_mode).sign()
    if signs.min() != signs.max():
        return True

    # The test is negated so that NaN counts as singular too.
    return not sigma.min() > _SINGULAR_SHARE * sigma.median()


def soft_solvability(cell: Cell, block: Tensor) -> Tensor:
    """Return a smooth stand-in (N) for σ: (mean of σ_k⁻²)^-½ over all singular values σ_k of all modes.

    It is σ itself where the singular values tie, and zero exactly where σ is. Maximising the smallest
    singular value drives it into ties, where it has a kink that stalls a Gauss–Newton method. This mean has
    no kink.
    """
    symbols = newton_symbols(cell, block)
    d = symbols.shape[-1]
    mean_inverse_square = _squared_norm_of_inverse(symbols).mean(1) / d
    return mean_inverse_square.rsqrt()


def _squared_norm_of_inverse(matrices: Tensor) -> Tensor:
    """Return the squared Frobenius norm of the inverses of matrices (..., d, d), which is Σ σ_k⁻²."""
    d = matrices.shape[-1]
    if d == 1:
        return 1 / _squared_modulus(matrices[..., 0, 0])
    if d == 2:
        # Up to signs, the inverse holds the matrix's own entries, divided by the determinant.
        a11, a12, a21, a22 = matrices.flatten(-2).unbind(-1)
        return _squared_modulus(matrices).sum((-2, -1)) / _squared_modulus(a11 * a22 - a12 * a21)
    # Unlike `inv`, `inv_ex` does not raise on a singular matrix.
    return _squared_modulus(torch.linalg.inv_ex(matrices).inverse).sum((-2, -1))


def _squared_modulus(z: Tensor) -> Tensor:
    return (z * z.conj()).real
