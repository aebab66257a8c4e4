"""Splines as the space of a continuous Lagrangian on a line with any usual ends.

Galerkin's method meets the natural conditions by itself, so only what an end holds is built into the basis.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.interpolate import BSpline

from laden._errors import InputError
from laden.variational._boundary_conditions import HELD, BoundaryCondition
from laden.variational._mesh import Axis, along
from laden.variational._spaces import Density

_DEGREE = 9
_MOST_FUNCTIONS = 200
"""The matrices are dense. A longer row is fitted by least squares, as long as that keeps its waves."""
_LEAST_SHARE = 0.5
"""Of the nodes: the functions that a row needs for waves of four nodes and longer."""
_MOST_POINTS = 1200


class _Basis:
    """`size` B-splines with evenly spaced inner knots, and the combinations that respect the held ends."""

    def __init__(self, axis: Axis, held: tuple[tuple[int, ...], ...], size: int) -> None:
        degree = min(_DEGREE, (size - 1) // 2 | 1)
        breaks = np.linspace(0, axis.length, size)[np.r_[0, degree // 2 + 1 : size - degree // 2 - 1, -1]]
        self._splines = BSpline(np.pad(breaks, degree, "edge"), np.eye(size), degree)
        points, weights = np.polynomial.legendre.leggauss(degree + 1)
        halves = np.diff(breaks)[:, None] / 2
        self.x, self.weights = (breaks[:-1, None] + halves * (1 + points)).ravel(), (halves * weights).ravel()
        self.walls = np.array([0.0, axis.length])
        given = [(wall, order) for wall, orders in enumerate(held) for order in orders]
        rules = np.array([self._splines(self.walls[wall], order) for wall, order in given]).reshape(-1, size)
        allowed = scipy.linalg.null_space(rules) if given else np.eye(size)
        root = np.linalg.qr(self.whole(self.x) @ allowed * self.weights[:, None] ** 0.5, mode="r")
        self.mixing = allowed @ np.linalg.inv(root)
        """From the orthonormal functions to the B-splines."""
        values = np.array([[wall == side and not order for side in (0, 1)] for wall, order in given], float)
        self.lifts = np.linalg.pinv(rules) @ values.reshape(-1, 2)
        """(size, 2): a spline for each end that is 1 there, if it is held, and keeps the other rules."""
        self.nodal = self.whole(axis.x) @ self.mixing
        self.fitting = np.linalg.pinv(self.nodal)
        gram = self.whole(self.x).T * self.weights @ self.whole(self.x)
        self.loading = self.mixing.T @ gram @ np.linalg.pinv(self.whole(axis.x))

    def whole(self, x: np.ndarray, order: int = 0) -> np.ndarray:
        return self._splines(x, order)


_basis = lru_cache(16)(_Basis)


class SplineSpace:
    """A `Space` of one block. `start` gives the values of held ends; `size` may ask for fewer functions.

    If `transposed`, the ends' dashpots act as in the transposed tangent: by the field, on the momentum.
    """

    rounding, accuracy = 1e-13, 1e-9

    def __init__(
        self,
        axis: Axis,
        conditions: Sequence[BoundaryCondition],
        density: Density,
        start: np.ndarray,
        size: int | None = None,
        transposed: bool = False,
    ) -> None:
        if axis.points > _MOST_POINTS:
            raise InputError(
                f"An equation with these ends is integrated on up to {_MOST_POINTS} points; take a larger dx."
            )
        size = min(size or max(_MOST_FUNCTIONS, int(_LEAST_SHARE * axis.points)), axis.points)
        basis = self._basis = _basis(axis, tuple(HELD[condition.kind] for condition in conditions), size)
        self._slopes, self._d, self.x = density.slopes, start.shape[-1], basis.x
        jets = self._jets = density.jets
        self.unit, self._is_transposed = axis.length**0.5, transposed
        self.moving = np.ones(start.shape[1:], bool)
        self.moving[[0, -1]] = [[0 not in HELD[condition.kind]] for condition in conditions]
        lift = basis.lifts @ start[:, [0, -1]]
        self.lift = basis.whole(axis.x) @ lift
        self._sparse = [scipy.sparse.csr_array(basis.whole(basis.x, jet.space[0])) for jet in jets]
        self._gathering = [(matrix.T * basis.weights).tocsr() for matrix in self._sparse]
        self._lifts, self._has_constants = (
            (lift, 0 * lift),
            any(condition.constants for condition in conditions),
        )
        at_walls = np.array([basis.whole(basis.walls, order) @ basis.mixing for order in (0, 1)])
        constants = np.array(
            [[condition.coefficients(order) for condition in conditions] for order in (0, 1)]
        )
        forms = np.einsum("owp,owi,owj->pij", constants, at_walls, at_walls)
        self._spring, self._dashpot, self._mass = (np.kron(form, np.eye(self._d)) for form in forms)

    def _flat(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients.reshape(*coefficients.shape[:-2], 1, -1)

    def forward(self, rows: np.ndarray) -> np.ndarray:
        return self._flat(along(self._basis.fitting, rows, -2))

    def _by_function(self, spectrum: np.ndarray) -> np.ndarray:
        return spectrum.real.reshape(*spectrum.shape[:-2], -1, self._d)

    def backward(self, spectrum: np.ndarray) -> np.ndarray:
        return along(self._basis.nodal, self._by_function(spectrum), -2)

    def forward_transposed(self, spectrum: np.ndarray) -> np.ndarray:
        return along(self._basis.fitting.T, self._by_function(spectrum), -2)

    def backward_transposed(self, rows: np.ndarray) -> np.ndarray:
        return self._flat(along(self._basis.nodal.T, rows, -2))

    def load_transposed(self, spectrum: np.ndarray) -> np.ndarray:
        return along(self._basis.loading.T, self._by_function(spectrum), -2)

    def integral(self, values: np.ndarray) -> np.ndarray:
        return self._basis.weights @ values

    def allowed(self, spectrum: np.ndarray) -> np.ndarray:
        return spectrum

    def load(self, density: np.ndarray) -> np.ndarray:
        return self._flat(along(self._basis.loading, density, -2))

    def at_wall(self, rows: np.ndarray, side: int, order: int) -> np.ndarray:
        """(..., d): a derivative of rows at one end, in a space that holds neither."""
        basis = self._basis
        return np.tensordot(
            basis.whole(basis.walls[side], order) @ basis.mixing @ basis.fitting, rows, (0, -2)
        )

    def jets(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        splines = [
            along(self._basis.mixing, self._by_function(own), -2) + lift
            for own, lift in zip((u, v), self._lifts, strict=True)
        ]
        pairs = zip(self._jets, self._sparse, strict=True)
        return np.array([along(matrix, splines[jet.time], -2) for jet, matrix in pairs])

    def variations(self, u: np.ndarray, v: np.ndarray) -> list[np.ndarray]:
        parts: list = [0, 0]
        slopes = self._slopes(self.jets(u, v), self.x)
        for jet, matrix, slope in zip(self._jets, self._gathering, slopes, strict=True):
            parts[jet.time] = parts[jet.time] + along(matrix, slope, -2)
        force, momentum = (self._flat(along(self._basis.mixing.T, part, -2)) for part in parts)
        if not self._has_constants:
            return [force, momentum]
        if self._is_transposed:
            return [force - u @ self._spring, momentum + v @ self._mass - u @ self._dashpot]
        return [force - u @ self._spring - v @ self._dashpot, momentum + v @ self._mass]

    def action(self, density: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The integral of a density (..., x), with the ends' masses and springs at these spectra."""
        ends = (v @ self._mass * v - u @ self._spring * u).sum((-2, -1)) / 2
        return density @ self._basis.weights + ends

    def linearised(self, curvatures: np.ndarray) -> np.ndarray:
        mean, mixing = curvatures.mean(2), self._basis.mixing
        found = np.array([[-self._spring, -self._dashpot], [0 * self._mass, self._mass]])
        for f, g, a, b in np.argwhere(mean.any(2)):
            block = mixing.T @ ((self._gathering[f] * mean[f, g, :, a, b]) @ self._sparse[g] @ mixing)
            found[self._jets[f].time, self._jets[g].time, a :: self._d, b :: self._d] += block
        return found[:, :, None]
