"""How L_d's derivatives enter the equation at a node: as they are, damped, or as a flux.

Damping at the rate γ multiplies the discrete momentum by exp(-γΔt) in each step, which makes a conformally
symplectic scheme.

In the form of a flux the field is the slope u = φ_x of the action's variable, as in the KdV equation, and the
action is Σ ½ φ_x·Mφ_t - H(φ_x). Its Euler–Lagrange equation can be written in u alone: with m and v the mean
and the difference of two rows, Mv = D∇H(m), where D is the central difference. L_d then stands for
½ v·Mv - H(m), and ignores the cell's outermost nodes, which only D reaches. Damping scales the two rows.

In every case a cell adds mixing · ∇L_d(scales · values) to the equations at its vertices.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from laden.grid._cell import Cell
from laden.grid._mesh import apply_along_axis
from laden.solvers.stencil._derivatives import Derivatives, Expansion
from laden.solvers.stencil._stages import Stage


@dataclass(frozen=True)
class Balance:
    """The damping and the form of the equations. The default gives the plain Euler–Lagrange equations."""

    decay: float = 0.0
    """γΔt, the damping rate times the time step."""
    flux: bool = False
    """Whether the equation is in the form of a flux."""

    def scales(self, cell: Cell) -> np.ndarray:
        """Return the factors (n) by which a cell's values are multiplied before L_d sees them."""
        if not self.flux:
            return np.ones(cell.size)
        # Both rows are carried to the middle of the step along the decay exp(-γt).
        return np.exp(self.decay * (cell.times - 0.5))

    def mixing(self, cell: Cell) -> np.ndarray:
        """Return the matrix (n, n) from L_d's gradient to each vertex's term in the equation at its node."""
        if self.flux:
            return _flux_mixing(cell)
        # The gradient by the later row is the discrete momentum, which is what decays.
        return np.diag(np.where(cell.times == 1, math.exp(-self.decay), 1))

    def apply(self, derivatives: Derivatives, cell: Cell) -> Derivatives:
        """Return L_d's derivatives as they enter the equations under this balance."""
        if self.decay == 0 and not self.flux:
            return derivatives
        return _BalancedDerivatives(derivatives, self.scales(cell), self.mixing(cell))


def _flux_mixing(cell: Cell) -> np.ndarray:
    """Return the matrix that turns the gradient of ½ v·Mv - H(m) into D∇H - Mv at the earlier row.

    That gradient is -Mv - ∇H/2 at the earlier row, and Mv - ∇H/2 at the later one. Half their difference is
    -Mv, and their sum is -∇H.
    """
    # In each matrix, entry [p, q] is about the equation at vertex p and the gradient at vertex q.
    shifts_along_x = cell.space_offsets[:, 0] - cell.space_offsets[:, :1]
    is_same_node = shifts_along_x == 0
    is_neighbour = abs(shifts_along_x) == 1
    has_same_y = (cell.space_offsets[:, 1:] == cell.space_offsets[:, None, 1:]).all(-1)
    is_earlier_row = (cell.times == 0)[:, None]

    half_difference_of_rows = is_same_node * (0.5 - cell.times)
    central_difference = shifts_along_x * is_neighbour / 2
    return (is_earlier_row & has_same_y) * (half_difference_of_rows - central_difference)


def _mix_vertices(matrix: np.ndarray, values: Tensor, axis: int) -> Tensor:
    """Apply a matrix to the axis of `values` that runs over a cell's vertices."""
    if values.requires_grad or not values.is_cpu:
        # NumPy would lose the graph that leads to L_d's parameters.
        return (values.movedim(axis, -1) @ torch.from_numpy(matrix).to(values).T).movedim(-1, axis)
    return torch.from_numpy(apply_along_axis(matrix, values.numpy(), axis))


class _BalancedDerivatives(Derivatives):
    """Derivatives whose gradient is mixing · ∇L_d(scales · values), and whose Hessian is its Jacobian."""

    def __init__(self, plain: Derivatives, scales: np.ndarray, mixing: np.ndarray) -> None:
        self._plain = plain
        self._scales = torch.from_numpy(scales[:, None])
        self._mixing = mixing

    def expand(self, cells: Tensor, places: np.ndarray | None = None) -> Expansion:
        scales = self._scales.to(cells)
        plain = self._plain.expand(cells * scales, places)

        def hessian(rows: Sequence[int], columns: Sequence[int]) -> Tensor:
            # Only those rows of L_d's Hessian are computed that the mixing takes.
            mixing = self._mixing[list(rows)]
            needed_rows = np.flatnonzero(mixing.any(0)).tolist()
            if not needed_rows:
                # The block is zero, and any one row gives it its shape.
                needed_rows = [0]
            block = _mix_vertices(mixing[:, needed_rows], plain.hessian(needed_rows, columns), axis=-4)
            return block * scales[list(columns)]

        return Expansion(_mix_vertices(self._mixing, plain.gradient, axis=-2), hessian)

    def stages(self) -> list[Stage] | None:
        plain_stages = self._plain.stages()
        if plain_stages is None:
            return None
        scales = self._scales.numpy()
        return [
            stage._replace(reads=stage.reads * scales, writes=self._mixing @ stage.writes)
            for stage in plain_stages
        ]

    def sensitivity(
        self, cells: Tensor, directions: Tensor, out: Tensor, places: np.ndarray | None = None
    ) -> None:
        # v·(mixing ∇L_d) is (mixingᵀ v)·∇L_d.
        mixed_directions = torch.from_numpy(self._mixing.T) @ directions
        self._plain.sensitivity(cells * self._scales, mixed_directions, out, places)
