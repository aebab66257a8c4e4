"""A continuous Lagrangian, integrated in a `Space` of functions and by Gauss collocation in time.

With stage velocities V and values U = u + hAV, each step solves P(U, V) = p + hA·F(U, V), where P = δS/δu_t
and F = δS/δu. That is a variational integrator of order eight (Marsden and West, Acta Numerica 10, 2001,
section 2.6). Damping weighs the action by exp(γt). Other losses, and drives, are part of F.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from laden._errors import ConvergenceError
from laden.variational._cell import Jet
from laden.variational._iteration import iterate
from laden.variational._mesh import Mesh
from laden.variational._spaces import Space
from laden.variational._spectral import Spectral

_STAGES = 4
_MOST_SUBSTEPS = 64
_NODES, _WEIGHTS = (part / 2 for part in np.polynomial.legendre.leggauss(_STAGES))
_NODES = _NODES + 0.5
_POWERS = np.arange(_STAGES)
_INTERPOLATION = np.linalg.inv(_NODES[:, None] ** _POWERS)
_MATRIX = (_NODES[:, None] ** (_POWERS + 1) / (_POWERS + 1)) @ _INTERPOLATION
_ONWARD = (1 + _NODES[:, None]) ** _POWERS @ _INTERPOLATION

_CALMING_STEPS = 8


class State(NamedTuple):
    """Rows (batch, *space, d), their momentum's spectrum, and a guess of the stage velocities."""

    u: np.ndarray
    momentum: np.ndarray
    guess: np.ndarray
    time: float = 0.0


def _applied(matrices: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """Matrices (*blocks, n, n) on spectra (..., *blocks, n)."""
    blocks = matrices.shape[:-2]
    columns = np.moveaxis(spectra.reshape(-1, *blocks, spectra.shape[-1]), 0, -1)
    return np.moveaxis(matrices @ columns, -1, 0).reshape(spectra.shape)


class Collocation:
    """`slopes` maps jets (jets, ..., d) and x to the density's derivatives. `start` sets the scale.

    `drive` maps times (stages) to the density of a force, (stages, batch, *space, d).
    """

    def __init__(
        self,
        slopes: Callable[[np.ndarray, np.ndarray], np.ndarray],
        jets: Sequence[Jet],
        mesh: Mesh,
        space: Space,
        start: np.ndarray,
        damping: float = 0.0,
        flux: bool = False,
        drive: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        self._slopes, self._jets, self._mesh, self._damping, self._flux = slopes, jets, mesh, damping, flux
        self.space, self._start, self._drive, self._substeps = space, start, drive, 1
        pushed = np.abs(drive(mesh.dt * np.arange(3.0))).max() * mesh.dt**2 if drive else 0.0
        self._size = float(max(np.abs(start).max(), pushed)) or 1.0
        self._slope = Spectral(mesh).symbol([1]) if flux else np.zeros(0)
        self._inverses: dict[float, np.ndarray] = {}

    def variations(self, u: np.ndarray, v: np.ndarray) -> list[np.ndarray]:
        """The spectra of F and P, without a drive, at values and velocities (stages, batch, *space, d)."""
        return self.space.variations(self._slopes(self.space.jets(u, v), self.space.x), u, v)

    @cached_property
    def _linear(self) -> np.ndarray:
        """About the start, the derivatives of (F, P) by (u, u_t), (2, 2, *blocks, n, n)."""
        z, x = self.space.jets(self._start[None], 0 * self._start[None])[:, 0], self.space.x
        curvatures = np.zeros((len(z), *z.shape, z.shape[-1]))
        for g, c in np.ndindex(len(z), z.shape[-1]):
            size = 1e-5 * max(np.abs(z[g]).max(), self._size / self._mesh.length ** sum(self._jets[g].space))
            nudge = np.zeros(z.shape)
            nudge[g, ..., c] = size
            curvatures[:, g, ..., c] = (self._slopes(z + nudge, x) - self._slopes(z - nudge, x)) / (2 * size)
        return self.space.linearised(curvatures)

    def _inverse(self, h: float) -> np.ndarray:
        """Of the stage equations' mean Jacobian, (*spectrum, stages·d, stages·d)."""
        if h not in self._inverses:
            (fu, fv), (pu, pv) = self._linear
            one, a = np.eye(_STAGES), h * _MATRIX
            blocks = [(one, pv), (a, pu - fv), (-a @ a, fu)]
            if self._flux:
                blocks = [(one, pv), (a, self._damping * pv + self._slope[..., None] * fu)]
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
        u, p, guess, time = state
        growth = np.exp(self._damping * h * _NODES).reshape(-1, *[1] * u.ndim)
        load = self.space.load(self._drive(time + h * _NODES)) if self._drive else 0
        forces: list[np.ndarray] = []

        def correction(v: np.ndarray) -> np.ndarray:
            stages = u + h * np.tensordot(_MATRIX, v, 1)
            force, momentum = self.variations(stages, v + self._flux * self._damping * stages)
            forces[:] = [growth * (force + load)]
            if self._flux:
                return self.space.backward(self._solved(h, momentum + self._slope * force))
            return self.space.backward(
                self._solved(h, growth * momentum - p - h * np.tensordot(_MATRIX, forces[0], 1))
            )

        size = max(self._size, float(np.abs(u).max())) / h
        v = iterate(correction, guess, size, self.space.rounding * max(1, 30 * self._flux))[0]
        v = self.space.allowed(v)  # no equation corrects the rest, so its rounding would be extrapolated
        p = math.exp(-self._damping * h) * (p + h * np.tensordot(_WEIGHTS, forces[0], 1))
        return State(u + h * np.tensordot(_WEIGHTS, v, 1), p, np.tensordot(_ONWARD, v, 1), time + h)

    def _row(self, state: State, substeps: int) -> State:
        for _ in range(substeps):
            state = self._step(state, self._mesh.dt / substeps)
        return state

    def state(self, u: np.ndarray, velocity: np.ndarray) -> State:
        return State(u, self.variations(u[None], velocity[None])[1][0], np.repeat(velocity[None], _STAGES, 0))

    def calmed(self, u: np.ndarray, v: np.ndarray, frequency: float) -> State:
        """A state near this one that suits the ends, without the waves that are much faster than `frequency`.

        Each linearly implicit Euler step divides a wave by about ω/`frequency`, and makes the state meet one
        more of the conditions that a smooth solution meets at the ends.
        """
        (fu, fv), (_, pv) = self._linear
        h, space = 1 / frequency, self.space
        inverse = h * np.linalg.inv(pv - h * fv - h**2 * fu)
        u, v = space.nearest(u), space.backward(space.forward(v))
        for _ in range(_CALMING_STEPS):
            force = self.variations(u[None], v[None])[0][0] + h * _applied(fu, space.forward(v))
            v = space.allowed(v + space.backward(_applied(inverse, force)))
            u = u + h * v
        return self.state(u, v)

    def _refine(self, state: State) -> None:
        """Halve the step until a row from this state is accurate."""
        coarse = None
        while self._substeps <= _MOST_SUBSTEPS:
            try:
                coarse = self._row(state, self._substeps)[0] if coarse is None else coarse
                fine = self._row(state, 2 * self._substeps)[0]
                if (
                    np.abs(fine - coarse).max() <= self.space.accuracy * max(self._size, np.abs(fine).max())
                    or self._substeps == _MOST_SUBSTEPS // 8
                ):
                    return
            except ConvergenceError:
                fine = None
            coarse, self._substeps = fine, 2 * self._substeps
        raise ConvergenceError(f"the stages did not converge, even in {_MOST_SUBSTEPS} parts of a step")

    def shoot(self, u0: np.ndarray, u1: np.ndarray) -> State:
        """The state at u1 of the solution through both rows, at second order in time."""
        u0, u1 = self.space.nearest(u0), self.space.nearest(u1)
        state = self.state(u0, (u1 - u0) / self._mesh.dt)
        self._refine(state)
        (fu, fv), (pu, pv) = self._linear
        h, d = self._mesh.dt / self._substeps, fu.shape[-1]
        u, p = np.zeros((2, d, *fu.shape[:-1]), fu.dtype)
        p += np.eye(d).reshape(d, *[1] * self._mesh.dimensions, d)
        for _ in range(self._substeps):  # the linearised step gives the response of u1 to the first momentum
            force = _applied(fu, u)
            v = self._solved(h, p - _applied(pu, u) + h * np.multiply.outer(_NODES, force))
            forces = _applied(fu, u + h * np.tensordot(_MATRIX, v, 1)) + _applied(fv, v)
            u, p = u + h * np.tensordot(_WEIGHTS, v, 1), p + h * np.tensordot(_WEIGHTS, forces, 1)
        response = np.moveaxis(u, 0, -1) @ pv  # to the first velocity
        # Two rows say nothing of a wave that turns by π between them. The mass keeps that wave apart.
        weighted = response.conj().mT @ pv
        inverse = pv @ np.linalg.solve(weighted @ response + 1e-6 * self._mesh.dt**2 * pv, weighted)
        best, least = state, math.inf
        for _ in range(30):
            end = self._row(state, self._substeps)
            if not (miss := np.abs(end[0] - u1).max()) < 0.9 * least:
                break
            best, least = end, miss
            change = _applied(inverse, self.space.forward(u1 - end.u))
            state = state._replace(momentum=state.momentum + change)
        if not least <= 1e-2 * self._size:
            raise ConvergenceError("no velocity leads from the first row to the second")
        return best._replace(u=u1)

    def march(self, state: State) -> Iterator[np.ndarray]:
        """The rows that follow a state. The step is checked again from time to time."""
        while True:
            self._refine(state)
            for _ in range(25):
                state = self._row(state, self._substeps)
                yield state[0]
