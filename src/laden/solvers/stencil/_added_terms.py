"""What acts on a line beside its cells' L_d: the terms of learned ends, losses and drives.

Losses and drives enter by the Lagrange–d'Alembert principle, as forces on the two rows of a step (Marsden and
West, Acta Numerica 10, 2001, section 3.2). With m and v the mean and the difference of those rows, an end
adds ½ v·Mv - ½ m·Km + g·m to the action, and a loss adds the force -Cv/2 to each row. A drive adds its
signals, each times a shape S in space. For three rows a, b, c that is

    DEL - M(a - 2b + c) - K(a + 2b + c)/4 - C(c - a)/2 + g + S·signals = 0.

C is positive semidefinite, so a loss takes (c - a)·C(c - a)/4 from the energy and never adds to it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import torch
from numpy.polynomial import polynomial
from torch import Tensor, nn

from laden.grid._cell import Cell
from laden.solvers.stencil._derivatives import Derivatives, Expansion
from laden.solvers.stencil._stages import Stage
from laden.solvers.stencil._traced import derivatives_of

# The number of signals of each input. It acts through its value, and through its first and second
# differences in time.
SIGNALS_PER_INPUT = 3


def signals(inputs: np.ndarray) -> np.ndarray:
    """Return the signals (..., T - 2, 3m) by which m inputs (..., T, m) act at the inner rows.

    The first m are the inputs' means over the two steps around a row, to fourth order. The next m are their
    central differences, and the last m their second differences. With so accurate a mean, those two have only
    small corrections to make.
    """
    before = inputs[..., :-2, :]
    now = inputs[..., 1:-1, :]
    after = inputs[..., 2:, :]
    first_difference = (after - before) / 2
    second_difference = before - 2 * now + after

    # The mean is weighted by the hat function that is 1 at the row, and 0 at the rows before and after it.
    mean = now + second_difference / 12
    return np.concatenate([mean, first_difference, second_difference], -1)


def signals_transposed(gradient: np.ndarray) -> np.ndarray:
    """Return the gradient (batch, T, m) by the inputs, from that (batch, T - 2, 3m) by their `signals`."""
    batch, inner_rows, signal_count = gradient.shape

    # The signals of a unit impulse at each of three rows r are the weights [r, s] of those rows in signal s.
    # In the sum, k is the trajectory, t the inner row and m the input.
    weights = signals(np.eye(3)[..., None])[:, 0]
    by_signals = gradient.reshape(batch, inner_rows, SIGNALS_PER_INPUT, -1)
    by_each_row = np.einsum("rs,ktsm->rktm", weights, by_signals)

    by_inputs = np.zeros((batch, inner_rows + 2, signal_count // SIGNALS_PER_INPUT))
    for shift, contribution in enumerate(by_each_row):
        by_inputs[:, shift : shift + inner_rows] += contribution
    return by_inputs


@cache
def loss_filters(width: int) -> np.ndarray:
    """Return width + 2 filters, each as weights on a cell's width + 1 nodes.

    A loss is a weighted sum of the squares of v under these filters. The first filter takes the cell's
    centre. The others have the symbols sin^p(k/2)·cos^(width - p)(k/2), whose squares are Bernstein's
    polynomials in sin²(k/2). Sums with positive weights therefore approach any loss that is positive.
    """
    # For an even width both halves fall on the same node.
    centre = np.zeros(width + 1)
    np.add.at(centre, [width // 2, (width + 1) // 2], 0.5)

    filters = [centre]
    for p in range(width + 1):
        # As a polynomial in the shift, a root at 1 is a difference of neighbours, and one at -1 their sum.
        roots = [1] * p + [-1] * (width - p)
        filters.append(polynomial.polyfromroots(roots) / 2**width)
    return np.array(filters)


def mean_and_difference_weights(cell: Cell) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrices (nodes, n) from a block cell's vertices to m and to v at each of its nodes.

    m is the mean of the cell's two rows, and v is the later row minus the earlier.
    """
    nodes = np.arange(cell.width + 1)
    at_node = (nodes[:, None] == cell.space_offsets[:, 0]).astype(float)
    row_signs = 2 * cell.times - 1
    return at_node / 2, at_node * row_signs


def loss_filters_on_vertices(cell: Cell) -> tuple[np.ndarray, np.ndarray]:
    """Return the `loss_filters` of m and those of v, each as weights (filters, n) on a cell's vertices."""
    mean, difference = mean_and_difference_weights(cell)
    filters = loss_filters(cell.width)
    return filters @ mean, filters @ difference


def _for_each_component(weights: np.ndarray, d: int) -> np.ndarray:
    """Return weights (filters, n) as weights (filters · d, n, d) that filter each component by itself."""
    return np.kron(weights, np.eye(d)).reshape(len(weights) * d, -1, d)


class LossyDerivatives(Derivatives):
    """L_d's derivatives, with the forces of a loss added to the gradient.

    Args:
        plain: The derivatives without the loss.
        cell: The cell of L_d.
        losses: The weight of each of the `loss_filters` on each component, (nodes, filters, d). A loss that
            is the same at all nodes has a first axis of length 1.
    """

    def __init__(self, plain: Derivatives, cell: Cell, losses: np.ndarray) -> None:
        self._plain = plain
        self._losses = losses
        self._mean_filters, self._difference_filters = loss_filters_on_vertices(cell)

        # The force is linear. On a cell at the node x, entry [x, p, c, q, e] is the force on component c of
        # vertex p from component e of vertex q. The sum runs over the filters f.
        identity = np.eye(losses.shape[-1])
        self._force_matrices = -np.einsum(
            "xfc,fp,fq,ce->xpcqe", losses, self._mean_filters, self._difference_filters, identity
        )

    def expand(self, cells: Tensor, places: np.ndarray | None = None) -> Expansion:
        plain = self._plain.expand(cells, places)
        if places is None or len(self._force_matrices) == 1:
            # Cells without places get the mean loss of the line.
            matrices = self._force_matrices.mean(0)
        else:
            matrices = self._force_matrices[places]
        forces = torch.einsum("...pcqe,...qe->...pc", torch.from_numpy(matrices).to(cells), cells)

        def hessian(rows: Sequence[int], columns: Sequence[int]) -> Tensor:
            block = torch.from_numpy(matrices.take(rows, -4).take(columns, -2))
            return plain.hessian(rows, columns) + block.to(cells)

        return Expansion(plain.gradient + forces, hessian)

    def stages(self) -> list[Stage] | None:
        plain_stages = self._plain.stages()
        if not plain_stages:
            return plain_stages

        # The weights are (filters · d, nodes or 1), in the order of the stage's features.
        weights = self._losses.reshape(len(self._losses), -1).T

        def forces(rates: np.ndarray, places: np.ndarray) -> np.ndarray:
            if weights.shape[1] == 1:
                return rates * weights
            return rates * weights[:, places]

        def pullback(rates: np.ndarray, multipliers: np.ndarray, places: np.ndarray) -> np.ndarray:
            # `forces` is linear and diagonal, and so is its own transpose.
            return forces(multipliers, places)

        d = self._losses.shape[-1]
        reads = _for_each_component(self._difference_filters, d)
        writes = -_for_each_component(self._mean_filters, d)
        return [*plain_stages, Stage(reads, forces, writes, pullback)]

    def sensitivity(
        self, cells: Tensor, directions: Tensor, out: Tensor, places: np.ndarray | None = None
    ) -> None:
        # The loss does not depend on L_d's parameters.
        self._plain.sensitivity(cells, directions, out, places)


@dataclass(frozen=True, eq=False)
class EndTerm:
    """The term that a learned end adds on the row's first or last cell. Its nodes run left to right."""

    forms: np.ndarray
    """The mass M, the stiffness K and the loss C, as (3, nodes · d, nodes · d)."""
    load: np.ndarray
    """The constant force g, (nodes · d)."""
    nonlinear: nn.Module | None = None
    """The rest of the term, as a function of the cell's values. It is of degree three and more about the
    state of rest."""


class EndDerivatives(Derivatives):
    """The derivatives of a learned end's term on its cell.

    Args:
        term: The end's term.
        cell: The cell of L_d.
        gain: A factor on the whole term.
        loses: Whether the gradient includes the force of the end's loss. The value never does.
    """

    def __init__(self, term: EndTerm, cell: Cell, gain: float, loses: bool) -> None:
        d = len(term.load) // (cell.width + 1)
        mean, difference = (np.kron(matrix, np.eye(d)) for matrix in mean_and_difference_weights(cell))
        mass, stiffness, loss = gain * term.forms

        # On the cell's flattened values z, the action is ½ z·(action matrix)·z + load·z.
        self._action_matrix = difference.T @ mass @ difference - mean.T @ stiffness @ mean
        self._load = gain * term.load @ mean
        self._force_matrix = self._action_matrix
        if loses:
            self._force_matrix = self._action_matrix - mean.T @ loss @ difference

        self._gain = gain
        self._nonlinear = derivatives_of(term.nonlinear) if term.nonlinear else None

    def value(self, cells: Tensor, places: np.ndarray | None = None) -> Tensor:
        z = cells.flatten(-2).numpy()
        quadratic = ((z @ self._action_matrix / 2 + self._load) * z).sum(-1)
        value = torch.from_numpy(np.asarray(quadratic))
        if self._nonlinear is None:
            return value
        return value + self._gain * self._nonlinear.value(cells)

    def expand(self, cells: Tensor, places: np.ndarray | None = None) -> Expansion:
        """Return the derivatives at the end's cell of each trajectory, for cells (batch, n, d)."""
        z = cells.numpy()
        batch, n, d = z.shape
        forces = z.reshape(batch, -1) @ self._force_matrix.T + self._load
        gradient = torch.from_numpy(forces.reshape(z.shape))

        # This block is the same for all trajectories, and has no axis for the batch.
        def quadratic_hessian(rows: Sequence[int], columns: Sequence[int]) -> Tensor:
            return torch.from_numpy(self._force_matrix.reshape(n, d, n, d).take(rows, 0).take(columns, 2))

        if self._nonlinear is None:
            return Expansion(gradient, quadratic_hessian)
        nonlinear = self._nonlinear.expand(cells)

        def hessian(rows: Sequence[int], columns: Sequence[int]) -> Tensor:
            return quadratic_hessian(rows, columns) + self._gain * nonlinear.hessian(rows, columns)

        return Expansion(gradient + self._gain * nonlinear.gradient, hessian)


@dataclass(frozen=True, eq=False)
class AddedTerms:
    """A line's learned ends, losses and drives, in the units of L_d before any gain multiplies it.

    The object is false if it holds none of them.
    """

    ends: tuple[EndTerm | None, EndTerm | None] = (None, None)
    """The terms of the left and of the right end."""
    losses: np.ndarray | None = None
    """The weights (nodes or 1, filters, d) on the `loss_filters`, as `LossyDerivatives` takes them."""
    drives: np.ndarray | None = None
    """The shape S in space of each signal, (signals, nodes, d)."""

    def __bool__(self) -> bool:
        return bool(self._arrays)

    @property
    def input_count(self) -> int:
        """The number of inputs that drive the line."""
        if self.drives is None:
            return 0
        return len(self.drives) // SIGNALS_PER_INPUT

    @property
    def losses_vary(self) -> bool:
        """Whether the losses vary in space."""
        return self.losses is not None and len(self.losses) > 1

    @cached_property
    def _arrays(self) -> list[np.ndarray]:
        """The arrays that make up `parameters`, in their order."""
        arrays = []
        for end in self.ends:
            if end is not None:
                arrays += [end.forms, end.load]
        if self.losses is not None:
            arrays.append(self.losses)
        if self.drives is not None:
            arrays.append(self.drives)
        return arrays

    @property
    def parameters(self) -> np.ndarray:
        """All numbers in which the equations are linear: those of the ends, the losses and the drives."""
        # The empty array lets this work when there are no terms at all.
        return np.concatenate([np.zeros(0), *(array.ravel() for array in self._arrays)])

    def with_parameters(self, values: np.ndarray) -> "AddedTerms":
        """Return the same kinds of terms with these values as their `parameters`."""
        boundaries = np.cumsum([array.size for array in self._arrays])
        pieces = iter(np.split(values, boundaries))

        # Each call takes the next piece, so the calls must follow the order of `_arrays`.
        def next_like(array: np.ndarray) -> np.ndarray:
            return next(pieces).reshape(array.shape)

        left, right = self.ends
        if left is not None:
            left = replace(left, forms=next_like(left.forms), load=next_like(left.load))
        if right is not None:
            right = replace(right, forms=next_like(right.forms), load=next_like(right.load))
        losses = None if self.losses is None else next_like(self.losses)
        drives = None if self.drives is None else next_like(self.drives)
        return AddedTerms((left, right), losses, drives)
