"""The columns of a regression on the inner nodes: each term's Euler–Lagrange expression on samples of data.

The equation of a Lagrangian Σ cⱼLⱼ is Σ cⱼE(Lⱼ) = 0, so each term Lⱼ gives one column E(Lⱼ). There are two
kinds of derivative. `StencilColumns` takes the differences of a narrow cell, which are exact for data that
this cell has made. `FieldColumns` takes derivatives of high order, which come close to the true ones.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, Protocol

import numpy as np
import scipy.ndimage
import sympy
from numpy.polynomial import chebyshev

from laden.fitting._drive_nuisance import DriveNuisance
from laden.fitting.formula._sample_blocks import SampleBlocks
from laden.grid._cell import Cell, difference_weights
from laden.grid._laws import Law
from laden.grid._mesh import Axis, Mesh
from laden.grid._spectral import Spectral
from laden.lagrangians._algebra import euler_lagrange, evaluate, partial_derivative
from laden.lagrangians._symbols import SCALE, field_names, is_field, jet_of, split_jet_name

# A central difference reaches over up to so many nodes each way, which makes it of order 16. A wider one
# would be more exact, but would lose more nodes at each end.
_MOST_REACH = 8
FULL_POINTS = 2 * _MOST_REACH + 1
# The reach in space if the medium jumps. It is shorter, as a sample whose differences cross a jump is lost.
_MOST_REACH_BESIDE_JUMPS = 4
# On a short axis a difference reaches over at most a third of the rows, or a fifth of the nodes, so that
# some are left between the two ends.
_ROWS_PER_REACH = 3
_NODES_PER_REACH = 5
# The fewest points that give a second derivative.
_LEAST_POINTS = 3
# A sample keeps so many nodes between a jump and the reach of its differences, since a jump is located
# only to within about a node.
_JUMP_CLEARANCE = 2

# The width of a block along an axis of a line and of a plane. Wider blocks would use up the budget of nodes
# on fewer times.
_WIDEST_ON_A_LINE = 400
_WIDEST_IN_A_PLANE = 32
# A sample is used if less than this share of its window's weight lies on masked values.
_MOST_MASKED_SHARE = 0.5
# Windows at the same place have centres that differ only by rounding, and agree to so many decimals.
_PLACE_DECIMALS = 6

# The symbol of a profile within a term. Its derivatives are a_x, a_xy and so on.
_PROFILE = sympy.Symbol("a")
# A profile is differentiated through so many points. Near an end the differences are one-sided, and those
# amplify errors quickly as their order grows.
_PROFILE_POINTS = 9


class Columns(Protocol):
    """The Euler–Lagrange expressions of any terms, on one fixed set of samples.

    Attributes:
        axes: The letters of the axes of space: "x" or "xy".
    """

    axes: str

    def __call__(
        self,
        term: sympy.Expr,
        profile: np.ndarray | None = None,
        of_damping: bool = False,
        scale: float = 1.0,
    ) -> np.ndarray:
        """Return what a term adds to each field's equation at each sample, as (samples, d).

        Args:
            term: A term of the Lagrangian, or with the factor `LOSS` one of Rayleigh's function.
            profile: A function on the nodes that multiplies the term.
            of_damping: Whether to return instead what the weight exp(γt) on the term adds, per unit of γ.
            scale: The value of `SCALE`, the k in a term such as cos(k u).
        """

    def half_range(self, expression: sympy.Expr) -> float:
        """Return half the range of the values that an expression in the fields takes on the samples."""


class StencilColumns:
    """The `Columns` that hold a term's discrete Euler–Lagrange expression on the triangle or the box.

    A profile is ignored here, and the column of a damping is zero.

    Args:
        patches: The samples (N, 3, 3, d), each a node with its neighbours in time and in space.
        cell: The triangle or the box.
        mesh: It gives the steps.
    """

    def __init__(self, patches: np.ndarray, cell: Cell, mesh: Mesh) -> None:
        self.axes = "xy"[: mesh.dimensions]
        self._dimensions = mesh.dimensions
        self._fields = field_names(patches.shape[-1])
        # The cells (N, cells, vertices, d) that hold each centre, which is vertex s of cell s.
        self._cells = cell.around(patches)
        # For each derivative that the cell has, its weights on the vertices.
        self._jet_weights = {
            jet: weights / (mesh.dt**jet.time * np.prod(mesh.steps**jet.space))
            for jet, weights in cell.jets().items()
        }
        self._symbol_values = cache(self._compute_symbol)
        self._subexpressions: dict[Any, Any] = {}

    def __call__(
        self,
        term: sympy.Expr,
        profile: np.ndarray | None = None,
        of_damping: bool = False,
        scale: float = 1.0,
    ) -> np.ndarray:
        """Return the column (samples, d) of a term. It is zero if the cell cannot hold the term."""
        column = np.zeros((len(self._cells), len(self._fields)))
        jets = {
            symbol: jet_of(split_jet_name(symbol)[1], self._dimensions)
            for symbol in term.free_symbols - {SCALE}
        }
        suits_the_cell = all(is_field(symbol) and jet in self._jet_weights for symbol, jet in jets.items())
        if of_damping or not suits_the_cell:
            return column

        def value_of(name: str) -> Any:
            return scale if name == SCALE.name else self._symbol_values(name)

        # Values that depend on the scale must not be kept for other calls.
        subexpressions = {} if term.has(SCALE) else self._subexpressions
        for symbol, jet in jets.items():
            # By the chain rule, cell s adds ∂L/∂z times the weight of its vertex s in the derivative z.
            slopes = evaluate(partial_derivative(term, symbol), value_of, np, subexpressions)
            field, _ = split_jet_name(symbol)
            column[:, self._fields.index(field)] += np.sum(slopes * self._jet_weights[jet], -1)
        return column

    def half_range(self, expression: sympy.Expr) -> float:
        """Return half the range of the values that an expression in the fields takes on the cells."""
        return float(np.ptp(evaluate(expression, self._symbol_values, np, self._subexpressions))) / 2

    def _compute_symbol(self, name: str) -> np.ndarray:
        """Return a derivative such as u_x on each of the cells, as (N, cells)."""
        field, _, letters = name.partition("_")
        weights = self._jet_weights[jet_of(letters, self._dimensions)]
        return self._cells[..., self._fields.index(field)] @ weights


def _difference_reaches(sizes: np.ndarray, has_jumps: bool) -> np.ndarray:
    """Return the nodes that a central difference takes on each side, for time and each axis of space."""
    dimensions = len(sizes) - 1
    most_in_space = _MOST_REACH_BESIDE_JUMPS if has_jumps else _MOST_REACH
    most_reaches = [_MOST_REACH] + [most_in_space] * dimensions
    sizes_per_reach = [_ROWS_PER_REACH] + [_NODES_PER_REACH] * dimensions
    return np.clip((sizes - _LEAST_POINTS) // sizes_per_reach, 1, most_reaches)


class FieldColumns:
    """The `Columns` that hold a term's continuous Euler–Lagrange expression, averaged over smooth windows.

    A periodic axis has Fourier derivatives. Time and the other axes have central differences, and lose the
    nodes at each end that those need. Samples that lie mostly on masked values are left out. The others
    depend on the arrays' shapes alone, and come in the order of time.

    Args:
        recordings: Arrays (T, *space, d). Only those whose rows have the median shape are used.
        mesh: It gives the steps, and the axes that are periodic.
        window: The nodes along time and each axis of space over which a sample averages.
        law: The kind of equation in time.
        points: The most points of a central difference, 17 by default. With 15, say, every difference has two
            points fewer, on the same samples. The change in a column then shows the error of its derivatives.
        is_method_of_lines: Whether space gets the three-point differences of a method of lines.
        jumps: The mask of the nodes of a line at which the medium jumps. Samples near them are left out.
        inputs: The measured signals (T, m) of each recording. What they can explain at each place is taken
            out of every column.
        covers_all_nodes: Whether every place needs samples from many times, as it does in a medium.
    """

    def __init__(
        self,
        recordings: Sequence[np.ndarray],
        mesh: Mesh,
        window: Sequence[int],
        law: Law,
        points: int = FULL_POINTS,
        is_method_of_lines: bool = False,
        jumps: np.ndarray | None = None,
        inputs: Sequence[np.ndarray] | None = None,
        covers_all_nodes: bool = False,
    ) -> None:
        median_shape = np.sort([u.shape for u in recordings], 0)[len(recordings) // 2]
        self.axes = "xy"[: mesh.dimensions]
        self._mesh = mesh.resized(median_shape[1:-1].tolist())
        self._fields = field_names(median_shape[-1])
        self._law = law
        self._symbol_values = cache(self._compute_symbol)
        self._subexpressions: dict[Any, Any] = {}

        # These lists and arrays have an entry for time, and then one for each axis of space.
        self._is_periodic = [False, *(axis.is_closed for axis in mesh.axes)]
        reaches = _difference_reaches(median_shape[:-1], has_jumps=jumps is not None)
        self._difference_points = np.maximum(2 * reaches + 1 - (FULL_POINTS - points), _LEAST_POINTS)
        if is_method_of_lines:
            self._difference_points[1:] = _LEAST_POINTS
        # Fourier derivatives would spread the kink at a jump over the whole ring.
        self._may_use_fourier = not is_method_of_lines and jumps is None

        margins = np.where(self._is_periodic, 0, reaches)
        widest = _WIDEST_ON_A_LINE if mesh.dimensions == 1 else _WIDEST_IN_A_PLANE
        if covers_all_nodes or inputs:  # What the inputs explain is projected out at each place.
            widest = max(mesh.shape)
        self._blocks = SampleBlocks(recordings, median_shape, margins, window, widest)
        self._strips = self._blocks.strips_of(recordings)

        self._is_used = self._mostly_known_samples()
        if jumps is not None:
            is_clear = self._is_used & self._samples_clear_of(jumps, reaches[1])
            # A short line may have no sample that is clear of them all.
            if is_clear.any():
                self._is_used = is_clear
        self._without_drives = self._drive_nuisance(inputs) if inputs else None

    def __call__(
        self,
        term: sympy.Expr,
        profile: np.ndarray | None = None,
        of_damping: bool = False,
        scale: float = 1.0,
    ) -> np.ndarray:
        """Return the column (samples, d) of a term. `Columns` explains the arguments."""

        def value_of(name: str) -> Any:
            if name == SCALE.name:
                return scale
            if profile is not None and name.startswith(_PROFILE.name):
                _, _, letters = name.partition("_")
                return self._blocks.on_blocks(_profile_derivative(profile, self._mesh.steps, letters))
            return self._symbol_values(name)

        density = term if profile is None else _PROFILE * term
        subexpressions = self._subexpressions
        if profile is not None or term.has(SCALE):
            # Values that depend on the profile or the scale must not be kept for other calls.
            subexpressions = dict(subexpressions)

        values_by_field = []
        for field in self._fields:
            undamped, per_unit_damping = euler_lagrange(density, field, self._law)
            expression = per_unit_damping if of_damping else undamped
            values_by_field.append(evaluate(expression, value_of, np, subexpressions))
        column = self._blocks.window_means(values_by_field)[self._is_used]
        if self._without_drives is None:
            return column
        return self._without_drives(column)

    def half_range(self, expression: sympy.Expr) -> float:
        """Return half the range of the values that an expression in the fields takes on the blocks."""
        return float(np.ptp(evaluate(expression, self._symbol_values, np, self._subexpressions))) / 2

    @property
    def places(self) -> np.ndarray:
        """For each sample on a line, the mean number of the nodes under its window."""
        node_numbers = self._blocks.on_blocks(np.arange(self._mesh.points))
        return self._blocks.window_means([node_numbers])[self._is_used, 0].round(_PLACE_DECIMALS)

    def _mostly_known_samples(self) -> np.ndarray:
        """Return the mask of the samples that lie mostly on known values, or of all if none does."""
        is_masked = [
            np.ma.getmaskarray(strip)[crop].any(-1)
            for strip, crop in zip(self._strips, self._blocks.crops, strict=True)
        ]
        masked_shares = self._blocks.window_means([1.0 * np.array(is_masked)])[:, 0]
        is_mostly_known = masked_shares < _MOST_MASKED_SHARE
        if is_mostly_known.any():
            return is_mostly_known
        return np.ones_like(is_mostly_known)

    def _samples_clear_of(self, jumps: np.ndarray, difference_reach: int) -> np.ndarray:
        """Return the mask of the samples whose windows, with their differences, stay clear of all jumps."""
        width = 2 * (difference_reach + _JUMP_CLEARANCE) + 1
        near_a_jump = scipy.ndimage.maximum_filter1d(1.0 * jumps, width, mode="wrap")
        return self._blocks.window_means([self._blocks.on_blocks(near_a_jump)])[:, 0] == 0

    def _drive_nuisance(self, inputs: Sequence[np.ndarray]) -> DriveNuisance:
        """Return the projection that takes from a column what the inputs explain at each place."""
        blocks = self._blocks
        strips_and_crops = zip(blocks.strips_of(inputs), blocks.crops, strict=True)
        # The signals go from (blocks, rows, m) to (m, blocks, rows, 1), as they are the same at all nodes.
        signals = np.array([strip[crop[0]] for strip, crop in strips_and_crops])
        signals = np.moveaxis(signals, -1, 0)[..., None]
        mean_signals = blocks.window_means(signals)[self._is_used]

        return DriveNuisance(mean_signals, self.places)

    def _compute_symbol(self, name: str) -> np.ndarray:
        """Return a coordinate, or a derivative such as u_tx, on the blocks as (blocks, rows or 1, *space)."""
        if name in ("x", "y"):
            coordinates = np.meshgrid(*(axis.x for axis in self._mesh.axes), indexing="ij")
            return self._blocks.on_blocks(coordinates["xy".index(name)])

        field, _, letters = name.partition("_")
        values_by_block = []
        for strip, crop in zip(self._strips, self._blocks.crops, strict=True):
            values = np.asarray(strip)[..., self._fields.index(field)]
            for axis, letter in enumerate("txy"[: values.ndim]):
                if letter in letters:
                    values = self._derivative(values, axis, order=letters.count(letter))
                # Each axis is cropped as soon as it is done, which leaves less work along the next one.
                earlier_axes = [slice(None)] * axis
                values = values[*earlier_axes, crop[axis]]
            values_by_block.append(values)
        return np.array(values_by_block)

    def _derivative(self, values: np.ndarray, axis: int, order: int) -> np.ndarray:
        """Return a derivative of values (rows, *space) along one axis, of which time is axis 0."""
        is_periodic = self._is_periodic[axis]
        if is_periodic and self._may_use_fourier:
            return _fourier_derivative(values, axis, self._mesh.axes[axis - 1], order)

        # A central difference has an odd number of points, and more of them than its order.
        least_points = order + 1 + order % 2
        weights = difference_weights(max(int(self._difference_points[axis]), least_points), order)
        step = (self._mesh.dt, *self._mesh.steps)[axis]
        mode = "wrap" if is_periodic else "nearest"
        return scipy.ndimage.correlate1d(values, weights / step**order, axis, mode=mode)


_cached_spectral: Callable[[Mesh], Spectral] = cache(Spectral)


def _fourier_derivative(values: np.ndarray, axis: int, ring: Axis, order: int) -> np.ndarray:
    """Return a derivative of an array along one axis, whose nodes are those of a ring."""
    # The transform takes lines (..., nodes, d) of a mesh, whose step in time does not matter here.
    spectral = _cached_spectral(Mesh(1.0, (ring,)))
    lines = np.moveaxis(values, axis, -1)[..., None]
    derivatives = spectral.backward(spectral.symbol([order]) * spectral.forward(lines))
    return np.moveaxis(derivatives[..., 0], -1, axis)


@cache
def _differentiation_matrix(points: int, order: int) -> np.ndarray:
    """Return the matrix that differentiates the polynomial through so many nodes, one apart, at each node."""
    nodes = np.linspace(-1, 1, points)
    spacing = 2 / (points - 1)
    # Column j holds the Chebyshev coefficients of the polynomial that is 1 at node j, and 0 at the others.
    lagrange_polynomials = np.linalg.inv(chebyshev.chebvander(nodes, points - 1))
    derivatives = chebyshev.chebder(lagrange_polynomials, order, spacing)
    return chebyshev.chebval(nodes, derivatives).T


def _differences_up_to_the_ends(lines: np.ndarray, order: int) -> np.ndarray:
    """Return a derivative along the first axis, for nodes one apart. Near the ends it is one-sided."""
    largest_odd_count = len(lines) - 1 + len(lines) % 2
    points = min(_PROFILE_POINTS, largest_odd_count)
    half = points // 2
    derivatives = scipy.ndimage.correlate1d(lines, difference_weights(points, order), 0)
    matrix = _differentiation_matrix(points, order)
    derivatives[:half] = matrix[:half] @ lines[:points]
    derivatives[-half:] = matrix[-half:] @ lines[-points:]
    return derivatives


def _profile_derivative(profile: np.ndarray, steps: np.ndarray, letters: str) -> np.ndarray:
    """Return a derivative, such as "xx", of a function on the nodes, which need not be periodic."""
    for axis, (letter, step) in enumerate(zip("xy", steps, strict=False)):
        order = letters.count(letter)
        if order:
            derivatives = _differences_up_to_the_ends(profile.swapaxes(0, axis), order)
            profile = derivatives.swapaxes(0, axis) / step**order
    return profile
