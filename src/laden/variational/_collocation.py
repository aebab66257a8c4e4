"""A continuous Lagrangian, integrated with Fourier derivatives in space and Gauss collocation in time.

With stage velocities V and values U = u + hAV, each step solves P(U, V) = p + hA·F(U, V), where P = δS/δu_t
and F = δS/δu. That is a variational integrator of order eight (Marsden and West, Acta Numerica 10, 2001,
section 2.6). Damping weighs the action by exp(γt).
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from laden._errors import ConvergenceError
from laden.variational._cell import Jet
from laden.variational._iteration import iterate
from laden.variational._mesh import Mesh
from laden.variational._spectral import Spectral

_STAGES = 4
_ACCURACY = 2e-11
"""Steps are halved until that changes one row by less than this share of the field."""
_MOST_SUBSTEPS = 64
_NODES, _WEIGHTS = (part / 2 for part in np.polynomial.legendre.leggauss(_STAGES))
_NODES = _NODES + 0.5
_POWERS = np.arange(_STAGES)
_INTERPOLATION = np.linalg.inv(_NODES[:, None] ** _POWERS)
_MATRIX = (_NODES[:, None] ** (_POWERS + 1) / (_POWERS + 1)) @ _INTERPOLATION
_ONWARD = (1 + _NODES[:, None]) ** _POWERS @ _INTERPOLATION

State = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Rows (batch, *space, d) of the field and its momentum, and a guess of the stage velocities."""


class Collocation:
    """`slopes` maps jets (jets, ..., d) and x to the density's derivatives.

    `start` sets scale and fixed ends.
    """

    def __init__(
        self,
        slopes: Callable[[np.ndarray, np.ndarray], np.ndarray],
        jets: Sequence[Jet],
        mesh: Mesh,
        start: np.ndarray,
        damping: float = 0.0,
        flux: bool = False,
    ) -> None:
        self._slopes, self._jets, self._mesh, self._damping, self._flux = slopes, jets, mesh, damping, flux
        self._spectral, self._start, self._size = Spectral(mesh), start, float(np.abs(start).max()) or 1.0
        self._symbols = np.array([self._spectral.symbol(jet.space) for jet in jets])
        self._x = mesh.x.reshape(-1, *[1] * (mesh.dimensions - 1))
        self._lift, self._substeps = self._lifted(start), 1
        self._moving = np.zeros(start.shape[1:], bool)
        self._moving[mesh.free(1)] = True
        self._inverses: dict[float, np.ndarray] = {}

    def _lifted(self, start: np.ndarray) -> np.ndarray:
        """The jets of a field that is straight, and takes the values of a line's fixed ends."""
        lift, axis = np.zeros((len(self._jets), *start.shape)), self._mesh.axes[0]
        held = [start[:, [wall]] for wall, end in zip((0, -1), axis.ends, strict=True) if end.held(1)]
        if held and self._mesh.dimensions == 1:
            slope = (held[-1] - held[0]) / axis.length
            lift[0] = held[0] + slope * axis.x[:, None]
            lift[[jet == Jet(0, (1,)) for jet in self._jets]] = slope
        return lift

    def _features(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The jets of stages (stages, batch, *space, d)."""
        rows, z = (u - self._lift[0], v), np.empty((len(self._jets), *u.shape))
        spectra = [
            self._spectral.forward(row) if any(j.time == i and any(j.space) for j in self._jets) else row
            for i, row in enumerate(rows)
        ]
        for i, (jet, symbol) in enumerate(zip(self._jets, self._symbols, strict=True)):
            z[i] = self._spectral.backward(symbol * spectra[jet.time]) if any(jet.space) else rows[jet.time]
        return z + self._lift[:, None]

    def _variations(self, u: np.ndarray, v: np.ndarray) -> list[np.ndarray]:
        """The spectra of F and P."""
        parts: list = [0, 0]
        for jet, symbol, slope in zip(
            self._jets, self._symbols, self._slopes(self._features(u, v), self._x), strict=True
        ):
            parts[jet.time] = parts[jet.time] + symbol.conj() * self._spectral.forward(slope, jet.space)
        return parts

    @cached_property
    def _linear(self) -> np.ndarray:
        """The mean derivatives of (F, P) by (u, u_t) at each wavenumber, (2, 2, *spectrum, d, d)."""
        z = self._features(self._start[None], 0 * self._start[None])
        d, count = z.shape[-1], len(z)
        sizes = [
            1e-5 * max(np.abs(part).max(), self._size / self._mesh.length ** sum(jet.space))
            for part, jet in zip(z, self._jets, strict=True)
        ]
        found = np.zeros((2, 2, *self._symbols.shape[1:-1], d, d), complex)
        for g, c in np.ndindex(count, d):
            nudge = np.zeros(z.shape)
            nudge[g, ..., c] = sizes[g]
            change = (self._slopes(z + nudge, self._x) - self._slopes(z - nudge, self._x)).reshape(
                count, -1, d
            )
            for f, middle in enumerate((change.max(1) + change.min(1)) / (4 * sizes[g])):
                found[self._jets[f].time, self._jets[g].time, ..., c] += (
                    self._symbols[f].conj() * self._symbols[g] * middle
                )
        return found

    def _inverse(self, h: float) -> np.ndarray:
        """Of the stage equations' mean Jacobian, (*spectrum, stages·d, stages·d)."""
        if h not in self._inverses:
            (fu, fv), (pu, pv) = self._linear
            one, a = np.eye(_STAGES), h * _MATRIX
            blocks = [(one, pv), (a, pu - fv), (-a @ a, fu)]
            if self._flux:
                blocks = [(one, pv), (a, self._damping * pv + self._spectral.symbol([1])[..., None] * fu)]
            matrix = np.sum([np.einsum("ij,...ab->...iajb", *pair) for pair in blocks], 0)
            try:
                self._inverses[h] = np.linalg.inv(matrix.reshape(*fu.shape[:-2], _STAGES * fu.shape[-1], -1))
            except np.linalg.LinAlgError:
                raise ConvergenceError("the Lagrangian does not determine the velocity") from None
        return self._inverses[h]

    def _solved(self, h: float, spectra: np.ndarray) -> np.ndarray:
        """Apply `_inverse` to spectra (stages, batch, *spectrum, d)."""
        turned = np.moveaxis(spectra, (0, 1), (-3, -1))
        product = self._inverse(h) @ turned.reshape(*turned.shape[:-3], -1, turned.shape[-1])
        return np.moveaxis(product.reshape(turned.shape), (-3, -1), (0, 1))

    def _step(self, state: State, h: float) -> State:
        u, p, guess = state
        growth = np.exp(self._damping * h * _NODES).reshape(-1, *[1] * u.ndim)
        forces: list[np.ndarray] = []

        def correction(v: np.ndarray) -> np.ndarray:
            stages = u + h * np.tensordot(_MATRIX, v, 1)
            force, momentum = self._variations(stages, v + self._flux * self._damping * stages)
            forces[:] = [growth * force]
            if self._flux:
                return self._spectral.backward(self._solved(h, momentum + self._spectral.symbol([1]) * force))
            return self._spectral.backward(
                self._solved(h, growth * momentum - p - h * np.tensordot(_MATRIX, forces[0], 1))
            )

        v = iterate(correction, guess, self._size / h, 2e-15 * max(1, 30 * self._flux))[0]
        v = v * self._moving  # no equation corrects a held node, so its rounding would be extrapolated
        p = math.exp(-self._damping * h) * (p + h * np.tensordot(_WEIGHTS, forces[0], 1))
        return u + h * np.tensordot(_WEIGHTS, v, 1), p, np.tensordot(_ONWARD, v, 1)

    def _row(self, state: State, substeps: int) -> State:
        for _ in range(substeps):
            state = self._step(state, self._mesh.dt / substeps)
        return state

    def state(self, u: np.ndarray, velocity: np.ndarray) -> State:
        return u, self._variations(u[None], velocity[None])[1][0], np.repeat(velocity[None], _STAGES, 0)

    def _refine(self, state: State) -> None:
        """Halve the step until a row from this state is accurate."""
        coarse = None
        while self._substeps <= _MOST_SUBSTEPS:
            try:
                coarse = self._row(state, self._substeps)[0] if coarse is None else coarse
                fine = self._row(state, 2 * self._substeps)[0]
                if (
                    np.abs(fine - coarse).max() <= _ACCURACY * self._size
                    or self._substeps == _MOST_SUBSTEPS // 8
                ):
                    return
            except ConvergenceError:
                fine = None
            coarse, self._substeps = fine, 2 * self._substeps
        raise ConvergenceError(f"the stages did not converge, even in {_MOST_SUBSTEPS} parts of a step")

    def shoot(self, u0: np.ndarray, u1: np.ndarray) -> State:
        """The state at u1 of the solution through both rows, at second order in time."""
        state = self.state(u0, (u1 - u0) / self._mesh.dt)
        self._refine(state)
        (fu, fv), (pu, _) = self._linear
        h, d = self._mesh.dt / self._substeps, u0.shape[-1]
        u, p = np.zeros((2, d, *fu.shape[:-1]), complex)
        p += np.eye(d).reshape(d, *[1] * self._mesh.dimensions, d)
        for _ in range(self._substeps):  # the linearised step gives the response of u1 to the first momentum
            force = np.einsum("...ab,...b->...a", fu, u)
            v = self._solved(
                h, p - np.einsum("...ab,...b->...a", pu, u) + h * np.multiply.outer(_NODES, force)
            )
            forces = np.einsum("...ab,...b->...a", fu, u + h * np.tensordot(_MATRIX, v, 1)) + np.einsum(
                "...ab,...b->...a", fv, v
            )
            u, p = u + h * np.tensordot(_WEIGHTS, v, 1), p + h * np.tensordot(_WEIGHTS, forces, 1)
        response = np.moveaxis(u, 0, -1)  # two rows say nothing of a wave that turns by π between them
        square = response.conj().mT @ response
        inverse = np.linalg.solve(square + 1e-6 * np.abs(square).max() * np.eye(d), response.conj().mT)
        best, least = state, math.inf
        for _ in range(30):
            end = self._row(state, self._substeps)
            if not (miss := np.abs(end[0] - u1).max()) < 0.9 * least:
                break
            best, least = end, miss
            state = (
                u0,
                state[1] + np.einsum("...ab,...b->...a", inverse, self._spectral.forward(u1 - end[0])),
                state[2],
            )
        if not least <= 1e-2 * self._size:
            raise ConvergenceError("no velocity leads from the first row to the second")
        return u1, *best[1:]

    def march(self, state: State) -> Iterator[np.ndarray]:
        """The rows that follow a state. The step is checked again from time to time."""
        while True:
            self._refine(state)
            for _ in range(25):
                state = self._row(state, self._substeps)
                yield state[0]
