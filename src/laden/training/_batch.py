"""What a loss term is given: stencils of the data, and the derivatives of L_d on them.

σ is the least singular value of a time step's Newton matrix; see `Batch.sigma`. A *family* is data from one
PDE at several values of its parameters. A *weak* residual is a mean of DEL over a window of nodes.
"""

import copy
import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import torch
from torch import Tensor, nn

from laden.data._sampling import Stencils
from laden.lagrangians._jet_density import JetDensity
from laden.lagrangians._member import Member
from laden.simulators._discrete import DiscreteSystem
from laden.solvers.stencil._derivatives import AutogradDerivatives, Derivatives
from laden.solvers.stencil._solvability import solvability
from laden.training._placement import SOLVERS, Placement
from laden.training._ranks import Ranks
from laden.training._stencil_layout import StencilLayout

# The number of stencils that go through a network at a time, so that its intermediate arrays stay in cache.
CHUNK = 1000

# The limit on the cells at which σ and ℓ_reg are evaluated. σ needs second derivatives, whose cost grows
# quickly with a cell's nodes. So the limit is `_MOST_CELLS` for cells of up to `_SMALL_CELL` nodes, and
# beyond that falls with the cube of the nodes, down to `_LEAST_CELLS`.
_MOST_CELLS = 6000
_LEAST_CELLS = 64
_SMALL_CELL = 4


def _cell_limit(cell_size: int) -> int:
    affordable_count = _MOST_CELLS * _SMALL_CELL**3 // cell_size**3
    return min(_MOST_CELLS, max(affordable_count, _LEAST_CELLS))


class Batch:
    """Stencils of the data. A `FieldDataModule` makes batches, and loss terms receive them.

    A training batch has the device and the precision of the network. Under DDP it is one rank's share.

    A cell has n nodes with d components each. The triangle's nodes are a = u[i, j], b = u[i+1, j] and
    c = u[i, j+1]. The parameters of a family follow as further components, each scaled to run from -1 to 1.

    For a `NeuralDensity` a cell holds the field and its derivatives at one point, in place of n nodes: u,
    u_t, and then those in space that the density takes. A stencil is then a few such points around a node,
    and the Lagrangian that a term is given maps such cells to the density.

    Attributes:
        stencils: (N, n, n, d), the n cells that hold each of N nodes. The node is vertex s of cell s.
        cells: (M, n, d), one cell of each stencil or, in a large batch, of evenly spaced stencils.
        dt: The step in time.
        dx: The step along x.
    """

    def __init__(
        self,
        sample: Stencils,
        form: DiscreteSystem,
        layout: StencilLayout,
        units: Tensor,
        step_size: float,
        segments: Callable[[int, int], np.ndarray],
    ) -> None:
        """Hold a sample of stencils, together with what is needed to evaluate any L_d on it.

        Args:
            sample: The stencils, their places along x, and for the weak residual the averaging matrix.
            form: The system that an L_d is put into. It supplies the cell, the mesh and any dissipation.
            layout: How a stencil gives its residual.
            units: (d), a unit for each component, which puts components of different sizes on one footing.
            step_size: The mean size, in those units, of the data's second difference in time. For an equation
                of first order in time it is the mean size of the first difference. For a density it is that
                of the derivative.
            segments: Draws what the method `segments` returns, as a NumPy array.
        """
        self.stencils = sample.stencils
        stride = math.ceil(len(self.stencils) / _cell_limit(self.stencils.shape[2]))
        self.cells = self.stencils[::stride, 0]
        self.dt = form.mesh.dt
        self.dx = form.mesh.dx
        self._places = sample.places
        self._windows = sample.windows
        self._form = form
        self._layout = layout
        self._units = units
        self._step_size = step_size
        self._draw_segments = segments
        self._weights = layout.weights.flatten()
        self._ranks = Ranks()

    def _share(self, ranks: Ranks) -> "Batch":
        """Return the part of this batch that one of several ranks evaluates."""
        if ranks.total == 1:
            return self
        share = copy.copy(self)
        share._ranks = ranks
        share.cells = self.cells[ranks.share(len(self.cells))]
        if self._windows is None:
            stencil_numbers = np.arange(len(self.stencils))[ranks.share(len(self.stencils))]
        else:
            windows = self._windows[ranks.share(self._windows.shape[0])]
            stencil_numbers = np.unique(windows.indices)
            share._windows = windows[:, stencil_numbers]
        share.stencils = self.stencils[stencil_numbers]
        share._places = self._places[stencil_numbers]
        return share

    def _to(self, placement: Placement) -> "Batch":
        """Return the batch on a network's device, and in its precision."""
        if placement == self._placement:
            return self
        moved = copy.copy(self)
        moved.stencils = self.stencils.to(*placement)
        moved.cells = self.cells.to(*placement)
        moved._units = self._units.to(*placement)
        moved._weights = self._weights.to(*placement)
        return moved

    @property
    def _placement(self) -> Placement:
        return Placement(self.stencils.device, self.stencils.dtype)

    @property
    def _has_quick_derivatives(self) -> bool:
        """Whether the solvers' derivatives serve. On other devices, and in float32, only autograd does."""
        return self._placement == SOLVERS

    def residual(self, lagrangian: nn.Module) -> Tensor:
        """Return the discrete Euler–Lagrange residual (N, d) at the N nodes.

        Under the weak residual, each row of the result is the mean over one window of nodes instead.
        """
        return self._evaluated(self._residual_by, lagrangian)

    def sigma(self, lagrangian: nn.Module) -> Tensor:
        """Return σ (M) at the `cells`, which is zero where L_d does not determine the next row.

        On the triangle σ is the least singular value of A = ∂²L_d/∂a∂b. On other cells it is the least
        singular value of a row's Newton matrix.
        """
        return solvability(self._form.cell, self._coupling(lagrangian))

    def segments(self, steps: int, count: int) -> Tensor:
        """Return `count` runs of consecutive whole rows of the data, as (count, steps + 1, *space, d).

        The runs have fewer rows if the data is too short for `steps` steps.
        """
        return self._segments_for_solvers(steps, count).to(*self._placement)

    def _segments_for_solvers(self, steps: int, count: int) -> Tensor:
        segments = self._draw_segments(steps, count * self._ranks.total)
        return torch.tensor(segments[self._ranks.share(len(segments))])

    def _evaluated(self, compute: Callable[[Derivatives], Tensor], lagrangian: nn.Module) -> Tensor:
        """Return a function of L_d's derivatives, which has a graph if gradients are enabled."""
        if self._has_quick_derivatives or torch.is_grad_enabled():
            return compute(self._derivatives(lagrangian))
        with torch.enable_grad():
            return compute(self._derivatives(lagrangian)).detach()

    def _system_with(self, lagrangian: nn.Module) -> DiscreteSystem:
        return self._form.with_network(lagrangian)

    def _quick_derivatives(self, lagrangian: nn.Module) -> Derivatives:
        """Return L_d's derivatives as they enter the equations, without a graph."""
        if isinstance(lagrangian, JetDensity):
            return lagrangian._closed_form()
        return self._system_with(lagrangian).derivatives

    def _derivatives(self, lagrangian: nn.Module) -> Derivatives:
        """Return L_d's derivatives: differentiable ones if gradients are enabled, and else the quickest."""
        if not torch.is_grad_enabled():
            return self._quick_derivatives(lagrangian)
        if isinstance(lagrangian, JetDensity):
            return lagrangian._differentiable_form()
        system = self._system_with(lagrangian)
        if isinstance(system.lagrangian, Member):
            # A family's network also takes the parameters, but only its derivatives by the fields count.
            member = system.lagrangian
            return member._closed_form(AutogradDerivatives(member.network))
        return system.with_losses(AutogradDerivatives(lagrangian))

    def _residual_by(self, derivatives: Derivatives) -> Tensor:
        residuals = []
        for first in range(0, len(self.stencils), CHUNK):
            chunk = slice(first, first + CHUNK)
            gradients = derivatives.expand(self.stencils[chunk], self._places[chunk]).gradient
            residuals.append(self._weights @ gradients.flatten(1, 2))
        # A derivative by u, times the unit of u, is the derivative by u as measured in that unit.
        return self._average_over_windows(torch.cat(residuals) * self._units)

    def _coupling(self, lagrangian: nn.Module) -> Tensor:
        """Return the block of ∇²L_d that couples the two time rows of each of the `cells`, in the units.

        Its shape is (M, lower, d, upper, d), for the vertices in the earlier row and those in the later one.
        """
        return self._evaluated(self._coupling_by, lagrangian)

    def _coupling_by(self, derivatives: Derivatives) -> Tensor:
        return self._hessian_by(derivatives, self._layout.lower, self._layout.upper)

    def _hessian_by(self, derivatives: Derivatives, rows: Sequence[int], columns: Sequence[int]) -> Tensor:
        """Return the block (M, rows, d, columns, d) of ∇²L_d between two sets of vertices, in the units."""
        blocks = [derivatives.expand(chunk).hessian(rows, columns) for chunk in self.cells.split(CHUNK)]
        return torch.cat(blocks) * (self._units[:, None, None] * self._units)

    @cached_property
    def _unit_moves(self) -> np.ndarray:
        """Changes (n, d, n, d) of a cell. Entry [s, c] moves component c of vertex s by its unit."""
        vertices = np.eye(self.cells.shape[1])
        # The parameters of a family follow the components, and never move.
        components = self._units.numpy()[:, None] * np.eye(len(self._units), self.cells.shape[-1])
        return vertices[:, None, :, None] * components[:, None]

    @property
    def _residual_moves(self) -> np.ndarray:
        """Changes (d, m, n, d) of a stencil's cells. Component c of DEL is the action's slope along [c]."""
        return np.einsum("ms,scnd->cmnd", self._layout.weights.numpy(), self._unit_moves)

    def _spread_over_stencils(self, weights: np.ndarray) -> np.ndarray:
        """Turn weights (residuals, d) into weights (stencils, d), as the transpose of the windows' means."""
        if self._windows is None:
            return weights
        return self._windows.T @ weights

    def _average_over_windows(self, values: Tensor) -> Tensor:
        """Turn values (stencils, ...) into their weighted means (windows, ...), if the residual is weak."""
        if self._windows is None:
            return values
        flat_values = values.reshape(len(values), -1)
        if values.requires_grad or not self._has_quick_derivatives:
            # Autograd cannot follow SciPy's sparse product, so it is spelled out in torch.
            matrix = self._windows.tocoo()
            rows = torch.from_numpy(matrix.row).to(values.device)
            columns = torch.from_numpy(matrix.col).to(values.device)
            products = torch.from_numpy(matrix.data).to(values)[:, None] * flat_values[columns]
            zeros = flat_values.new_zeros(matrix.shape[0], flat_values.shape[1])
            means = zeros.index_add(0, rows, products)
        else:
            means = torch.from_numpy(self._windows @ flat_values.numpy())
        return means.reshape(-1, *values.shape[1:])
