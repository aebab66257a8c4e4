"""Any local law, variational or not, by plain regression. It tells what a Lagrangian model lacks.

The law is ∂ⁿu/∂tⁿ = Σ w_j φ_j for n = 1 or 2, where the terms φ_j are powers and derivatives of the field.
The weights w_j minimise the squared residual at the inner nodes.

A drive s(x)·f(t) that was not measured adds a multiple of one pattern s to each row of the residual. It is
found by alternating two steps: fit the weights with s projected out of each row, and take the leading
singular vector of the residual for the next s.
"""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from itertools import combinations_with_replacement

import numpy as np
import scipy.ndimage
from numpy.polynomial import chebyshev

from laden.data._dataset import Dataset
from laden.data._splitting import Span, whole_spans
from laden.fitting._segments import spread_segments, steadied_span
from laden.grid._cell import difference_weights
from laden.grid._mesh import apply_along_axis
from laden.grid._tiles import averaging

# The nodes of each central difference. Seven give u_xx to sixth order and u_xxxx to fourth.
_DIFFERENCE_POINTS = 7

# The nodes at each end of an axis that lack the neighbours for such a difference. A small record gets
# shorter differences, and so a smaller margin.
MARGIN = _DIFFERENCE_POINTS // 2

# Windows of up to so many nodes leave enough samples in the values below. Larger ones get more values.
_WINDOW_NODES_PER_BUDGET = 200

# The regression samples blocks of this many rows, which leave ten rows between their margins.
_BLOCK_ROWS = 16

# The values in all blocks together. Each term is as large again, so this bounds the memory and the time.
_MOST_VALUES = 40_000

# The rows of a whole recording whose terms are held in memory at once.
_ROWS_AT_ONCE = 200

# The highest degree of the field's powers, by the number of components. The monomials multiply with that
# number, so more components than are listed get only linear terms.
_HIGHEST_DEGREES = {1: 5, 2: 3}

# The degree of the Chebyshev series by which the damping may vary along x. A higher one would follow sharper
# changes, at the cost of a term a degree.
_DAMPING_DEGREE = 12

# The rounds of the search for a drive's pattern. Each costs one regression.
_PATTERN_ROUNDS = 15

# The eigenvalues of the normal matrix that are dropped, relative to the largest. This is a few hundred
# rounding errors, so only terms that depend on others are lost.
_RANK_CUTOFF = 1e-13

# A signal that varies by less than this share of its mean is a constant load or a sensor's zero.
_STEADY_SIGNAL = 0.1

# The mean of three rows by the trapezoidal rule.
_TRAPEZOID = (0.25, 0.5, 0.25)

# A weight that is far above rounding, and far below any that a standardised field gives.
_TRACE = 1e-9

# A floor for divisors, which only keeps 0/0 away.
_TINY = 1e-300


def monomials(u: np.ndarray, highest_degree: int) -> list[np.ndarray]:
    """Return all products (..., 1) of the components of u (..., d) up to a degree, from the constant on."""
    products = []
    for degree in range(highest_degree + 1):
        for factors in combinations_with_replacement(range(u.shape[-1]), degree):
            products.append(u[..., list(factors)].prod(-1, keepdims=True))
    return products


def _derivative(u: np.ndarray, orders: np.ndarray, margin: int) -> np.ndarray:
    """Return a derivative of u (t, *space, d), in steps of the mesh, at the nodes between the margins.

    Args:
        u: The field.
        orders: How often it is differentiated in time and along each axis.
        margin: The reach of a difference. If that is too short for the orders, the derivative is zero.
    """
    inner_nodes = (slice(margin, -margin),) * (u.ndim - 1)
    if orders.max() > 2 * margin:
        return np.zeros(u[inner_nodes].shape)
    for axis in np.flatnonzero(orders):
        u = scipy.ndimage.correlate1d(u, difference_weights(2 * margin + 1, orders[axis]), axis)
    return u[inner_nodes]


def _terms_and_left_side(field: np.ndarray, order: int, margin: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the terms (terms, t, *space) of a law of this order in time, and its left side (t, *space, d).

    Each component of an expression such as u_xx is a term of its own.
    """
    # Unit vectors over (t, *space): 2 * along_x holds the orders of u_xx.
    in_time, *in_space = np.eye(field.ndim - 1, dtype=int)
    derivative = partial(_derivative, field, margin=margin)
    u = derivative(0 * in_time)
    u_t = derivative(in_time)
    left_side = derivative(order * in_time)

    terms = monomials(u, _HIGHEST_DEGREES.get(field.shape[-1], 1))
    for along_x in in_space:
        u_x, u_xx, u_xxx, u_xxxx = (derivative(n * along_x) for n in (1, 2, 3, 4))
        terms += [u_x, u_xx, u_xxx, u_xxxx]
        terms += [u * u_x, u * u_xx, u_x**2, u_x * u_xx]
        terms += [u**2 * u_x, u**2 * u_xx, u * u_x**2]
        if order == 2:
            # u_tx for a moving medium, and the losses u_txx and u_txxxx.
            terms += [derivative(in_time + n * along_x) for n in (1, 2, 4)]
    if order == 2:
        # A damping that varies along x, and then one that depends on the field.
        profiles = chebyshev.chebvander(np.linspace(-1, 1, u.shape[1]), _DAMPING_DEGREE).T
        later_axes = [1] * (field.ndim - 2)
        terms += [u_t * profile.reshape(-1, *later_axes) for profile in profiles]
        terms += [u_t * u, u_t * u**2, u_t**3]
    return np.moveaxis(np.concatenate(terms, -1), -1, 0), left_side


def _sample_spans(dataset: Dataset, margin: int, window: Sequence[int]) -> list[Span]:
    """Return blocks of rows from all through the recordings that are large enough for the differences."""
    usable_numbers = [
        number
        for number, u in enumerate(dataset.recordings)
        if u.shape[1:-1] == dataset.mesh.shape and min(u.shape[:-1]) > 2 * margin
    ]
    rows = _BLOCK_ROWS
    if window:  # A block holds two windows between its margins.
        rows = max(rows, 2 * (window[0] + margin))
    values = _MOST_VALUES * max(math.prod(window) // _WINDOW_NODES_PER_BUDGET, 1)
    block_count = max(values // (rows * dataset.values_per_row), 2)
    spans = spread_segments(dataset, whole_spans(dataset.recordings, usable_numbers), rows, block_count)
    return [span for span in spans if span.stop - span.first > 2 * margin]


class LocalLaw:
    """The regression of u_t, or of u_tt, on powers and derivatives of the field, with losses of any kind.

    Args:
        dataset: The recordings. They are smoothed if they are noisy.
        order: The order in time of the left side, 1 or 2.
        window: The nodes, in time and along each axis, over which the law is averaged against noise. A law
            that is averaged has no drive at single nodes.
    """

    def __init__(self, dataset: Dataset, order: int, window: Sequence[int] = ()) -> None:
        self._order = order
        self._window = window
        # At least three nodes are left between the margins.
        self._margin = int(np.clip((min(dataset.longest_recording.shape[:-1]) - 3) // 2, 1, MARGIN))
        spans = _sample_spans(dataset, self._margin, window)
        self._has_samples = bool(spans)
        if not spans:
            return
        blocks = [steadied_span(dataset, span) for span in spans]

        # A standardised field keeps its high powers well scaled.
        first_values = blocks[0].reshape(-1, dataset.components)
        self._mean = np.mean(first_values, axis=0)
        self._spread = np.maximum(np.std(first_values, axis=0), _TINY)

        # The blocks are joined in time: the terms to (terms, t, nodes), and the left side to (t, nodes, d).
        terms, left_sides = zip(*(self._standardised_sides(block) for block in blocks), strict=True)
        term_count = len(terms[0])
        node_count = terms[0][0, 0].size
        self._terms = np.concatenate(terms, 1).reshape(term_count, -1, node_count)
        self._left_side = np.concatenate(left_sides).reshape(*self._terms.shape[1:], -1)

        inputs = dataset.inputs_of(spans)
        if inputs and not window:
            self._project_out_inputs(inputs)

    def _standardised_sides(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the terms and the left side of the rows u, once they are standardised like the sample."""
        field = (u - self._mean) / self._spread
        if not self._window or self._order == 2:
            terms, left_side = _terms_and_left_side(field, self._order, self._margin)
        else:
            # The trapezoidal rule over two steps holds nearly for a smooth field, and exactly for the usual
            # solvers of first order, however long their steps are.
            terms, _ = _terms_and_left_side(scipy.ndimage.correlate1d(field, _TRAPEZOID, 0), 1, self._margin)
            differences = scipy.ndimage.correlate1d(field, difference_weights(3, 1), 0)
            left_side = _derivative(differences, np.zeros(field.ndim - 1, int), self._margin)
        for axis, size in enumerate(self._window):
            nodes = left_side.shape[axis]
            # At most half the nodes leave room for several windows.
            means = averaging([nodes], [int(np.clip(size, 1, max(nodes // 2, 1)))]).T
            terms = apply_along_axis(means, terms, axis + 1)
            left_side = apply_along_axis(means, left_side, axis)
        return terms, left_side

    def _project_out_inputs(self, inputs: list[np.ndarray]) -> None:
        """Remove what the blocks' measured drives (t, m) explain at each node, so that no law must."""
        signals = np.concatenate([signal[self._margin : -self._margin] for signal in inputs])
        basis, _ = np.linalg.qr(signals)
        self._terms -= apply_along_axis(basis, apply_along_axis(basis.T, self._terms, 1), 1)
        self._left_side -= apply_along_axis(basis, apply_along_axis(basis.T, self._left_side, 0), 0)

    @property
    def _no_pattern(self) -> np.ndarray:
        return np.zeros(self._left_side.shape[1])

    def _weights(self, pattern: np.ndarray) -> np.ndarray:
        """Return the weights (terms, d) that fit best if each row may hold any multiple of a pattern (nodes).

        The pattern has the norm 1, or is zero for a law without a drive.
        """
        # The left side needs no such projection, since its part along the pattern is orthogonal to these.
        terms = self._terms - np.multiply.outer(self._terms @ pattern, pattern)
        matrix = terms.reshape(len(terms), -1)

        # The normal equations, with each term scaled to the norm 1.
        norms = np.maximum(np.linalg.norm(matrix, axis=1), _TINY)
        matrix = matrix / norms[:, None]
        gram = matrix @ matrix.T
        moments = matrix @ self._left_side.reshape(matrix.shape[1], -1)
        scaled_weights = np.linalg.lstsq(gram, moments, rcond=_RANK_CUTOFF)[0]
        return scaled_weights / norms[:, None]

    def _residual(self, pattern: np.ndarray) -> np.ndarray:
        """Return the left side less the law with those `_weights`, (t, nodes, d). Any drive stays in it."""
        return self._left_side - np.tensordot(self._terms, self._weights(pattern), (0, 0))

    def _residual_rows(self, pattern: np.ndarray) -> np.ndarray:
        """Return the `_residual` as a matrix (t·d, nodes)."""
        return self._residual(pattern).swapaxes(1, 2).reshape(-1, len(pattern))

    @cached_property
    def drive_pattern(self) -> np.ndarray:
        """The s of the drive s(x)·f(t) that helps the law most, at the nodes between the margins.

        Its norm is 1, and its largest value is positive.
        """
        pattern = self._no_pattern
        for _ in range(_PATTERN_ROUNDS):
            _, _, right_singular_vectors = np.linalg.svd(self._residual_rows(pattern), full_matrices=False)
            pattern = right_singular_vectors[0]
        peak = pattern[np.abs(pattern).argmax()]
        return pattern * np.sign(peak)

    def drive_signal(self, u: np.ndarray) -> np.ndarray:
        """Return the f (t, d) of that drive in a recording u on a line, at the rows between the margins."""
        weights = self._weights(self.drive_pattern)
        pieces = []
        for first in range(0, len(u) - 2 * self._margin, _ROWS_AT_ONCE):
            terms, left_side = self._standardised_sides(u[first : first + _ROWS_AT_ONCE + 2 * self._margin])
            residual = left_side - np.tensordot(terms, weights, (0, 0))
            pieces.append(self.drive_pattern @ residual)
        return np.concatenate(pieces)

    def symplectic_matrix(self) -> np.ndarray:
        """Return a guess of Ω (d, d) in Ω·u_t = δH/δu, for a law of first order with an even d.

        It is the orthogonal matrix that is nearest to the antisymmetric part of the weights on u_xx.
        """
        d = len(self._mean)
        # The terms begin with the powers of the field, which u_x and then u_xx follow.
        first = len(monomials(self._mean, _HIGHEST_DEGREES.get(d, 1))) + d
        on_curvature = self._weights(self._no_pattern)[first : first + d]
        # A trace of the usual Ω decides wherever the weights do not.
        usual = np.kron(np.eye(d // 2), [[0, 1], [-1, 0]])
        left, _, right = np.linalg.svd(on_curvature - on_curvature.T + _TRACE * usual)
        return left @ right

    def misfit(self) -> float:
        """Return the norm of the residual over that of the left side, or infinity if there is none."""
        if not (self._has_samples and self._left_side.any()):
            return np.inf
        residual = self._residual(self._no_pattern)
        return float(np.linalg.norm(residual) / np.linalg.norm(self._left_side))

    def misfit_beside_a_drive(self) -> float:
        """Return the misfit of the law with a further term s(x)·f(t), for the best s and f.

        It is infinite if that f hardly swings, because such a term is no drive.
        """
        if not self._has_samples:
            return np.inf
        pattern = self.drive_pattern
        rows = self._residual_rows(pattern)
        signal = rows @ pattern
        if signal.std() < _STEADY_SIGNAL * abs(signal.mean()):
            return np.inf
        return float(np.linalg.norm(rows - np.outer(signal, pattern)) / np.linalg.norm(self._left_side))
