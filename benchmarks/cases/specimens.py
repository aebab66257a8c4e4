"""Strings and beams as a laboratory has them, with real ends, losses and drives.

They are solved in Legendre polynomials, by a matrix exponential or DOP853 in time.
"""

import numpy as np
import scipy.linalg
from numpy.polynomial import Legendre, legendre
from scipy.integrate import solve_ivp

from benchmarks.cases.grading import Case, registry

CASES, case = registry()
STRING, BEAM = {"u_xx": 1.0}, {"u_xxxx": -0.1}


class Specimen:
    """u_tt = stiffness·u_xx (order 1) or -stiffness·u_xxxx (order 2), in its modes.

    Each of `held`, `spring`, `mass` and `dashpot` is (left, right). `held` counts the derivatives that are
    zero at an end: 0 is free, 1 fixed or pinned, 2 clamped.
    """

    def __init__(
        self, order, held, stiffness=1.0, spring=(0, 0), mass=(0, 0), dashpot=(0, 0), length=10.0, size=70
    ):
        factor = Legendre([1, 1]) ** held[0] * Legendre([1, -1]) ** held[1]
        shapes = [(factor * Legendre.basis(n)).coef for n in range(size)]
        self._shapes = np.array([np.pad(c, (0, size + 4 - len(c))) for c in shapes]).T
        s, weights = legendre.leggauss(2 * size)
        self.length, self.x, self.weights = length, (s + 1) * length / 2, weights * length / 2
        self._mix = np.eye(size)
        self._mix = np.linalg.inv(np.linalg.qr((self.at(self.x) * self.weights**0.5).T, mode="r")).T
        values, strain, ends = self.at(self.x), self.at(self.x, order), self.at(np.array([0, length]))
        self.squares, modes = scipy.linalg.eigh(
            stiffness * (strain * self.weights) @ strain.T + (ends * spring) @ ends.T,
            (values * self.weights) @ values.T + (ends * mass) @ ends.T,
        )
        self._mix, ends = modes.T @ self._mix, modes.T @ ends
        self.values, self.loss = self.at(self.x), (ends * dashpot) @ ends.T

    def at(self, x, derivative=0):
        """The modes (mode, x)."""
        shapes = legendre.legder(self._shapes, derivative, 2 / self.length)
        return self._mix @ (legendre.legvander(2 * x / self.length - 1, len(shapes) - 1) @ shapes).T

    def project(self, field):
        return (field * self.weights) @ self.values.T


def _split(u, dt, specimen, truth, inputs=None):
    """Four trajectories to learn from, and a fifth to test."""
    keywords = {"dt": dt, "dx": specimen.length / (u.shape[-1] - 1)}
    if inputs is None:
        return Case(u[:4], u[4], keywords, truth)
    return Case(u[:4], u[4], keywords | {"inputs": inputs[:4]}, truth, inputs=inputs[4])


def released(specimen, truth, dt, rows=201, points=101, viscosity=0.0, cubic=0.0, pulses=False, seed=0):
    """Free motion from low modes, or from pulses. The equation gains viscosity·u_xxt - cubic·u³."""
    random, n = np.random.default_rng(seed), len(specimen.squares)
    if pulses:
        centre, width = random.uniform(4, 6, (2, 7, 2, 1)), random.uniform(0.7, 1, (2, 7, 2, 1))
        bumps = random.standard_normal(centre.shape) * np.exp(-(((specimen.x - centre) / width) ** 2))
        start = specimen.project(bumps.sum(2))
    else:
        start = 0.8 * random.standard_normal((2, 7, n)) * np.exp(-((np.arange(n) / 4) ** 2))
    start[:, 4:] *= 0.8
    squares, loss = specimen.squares, specimen.loss + viscosity * np.diag(specimen.squares)
    if cubic:

        def rate(t, y):
            q, v = y.reshape(start.shape)
            return np.r_[
                v, -squares * q - v @ loss - cubic * specimen.project((q @ specimen.values) ** 3)
            ].ravel()

        times = np.arange(rows) * dt
        q = solve_ivp(rate, times[[0, -1]], start.ravel(), "DOP853", times, rtol=1e-11, atol=1e-12).y
        q = q.reshape(*start.shape, rows)[0].swapaxes(1, 2)
    else:
        n = n if pulses else 30
        step = scipy.linalg.expm(
            dt * np.block([[np.zeros((n, n)), np.eye(n)], [-np.diag(squares[:n]), -loss[:n, :n]]])
        )
        states = [np.concatenate(start[..., :n], 1)]
        for _ in range(rows - 1):
            states.append(states[-1] @ step.T)
        q = np.stack(states, 1)[..., :n]
    return _split(q @ specimen.at(np.linspace(0, specimen.length, points))[:n], dt, specimen, truth)


@case
def cantilever(seed=0):
    return released(Specimen(2, (2, 0), 0.1), BEAM, 0.02, seed=seed)


@case
def free_beam(seed=0):
    return released(Specimen(2, (0, 0), 0.1), BEAM, 0.02, seed=seed)


@case
def tip_mass(seed=0):
    return released(Specimen(2, (2, 0), 0.1, mass=(0, 1.0)), BEAM, 0.02, seed=seed)


@case
def spring_end(seed=0):
    return released(Specimen(1, (1, 0), spring=(0, 0.7)), STRING, 0.05, seed=seed)


@case
def nonlinear_spring_end(seed=0):
    return released(Specimen(1, (1, 0), spring=(0, 0.7), size=60), STRING, 0.05, cubic=1.0, seed=seed)


@case
def dashpot_end(seed=0):
    return released(Specimen(1, (1, 0), dashpot=(0, 0.6)), STRING, 0.05, pulses=True, seed=seed)


@case
def absorbing_ends(seed=0):
    return released(Specimen(1, (0, 0), dashpot=(1, 1)), STRING, 0.05, pulses=True, seed=seed)


@case
def viscous_string(seed=0):
    """Kelvin–Voigt: u_tt = u_xx + 0.02 u_xxt."""
    return released(Specimen(1, (1, 1)), STRING, 0.05, viscosity=0.02, seed=seed)


@case
def shaken(seed=0, width=0.8, place=3.7, dt=0.05, rows=401, points=101):
    """u_tt = u_xx - 0.1 u_t + s(x) f(t) with fixed ends."""
    specimen, random = Specimen(1, (1, 1), size=110), np.random.default_rng(seed)
    shape = specimen.project(np.exp(-(((specimen.x - place) / width) ** 2)))
    tones, phases = random.uniform(0.3, 4, (7, 12, 1)), np.exp(2j * np.pi * random.random((7, 12, 1)))
    t, squares = np.arange(rows) * dt, specimen.squares
    waves, steady = phases * np.exp(1j * tones * t), shape / (squares - tones**2 + 0.1j * tones)
    root = -0.05 + 1j * np.sqrt(squares - 0.0025)
    q0, v0 = (phases * steady).sum(1).real, (1j * tones * phases * steady).sum(1).real
    free = -q0 + 1j * (v0 - root.real * q0) / root.imag
    q = (waves.swapaxes(1, 2) @ steady + free[:, None] * np.exp(root * t[:, None])).real
    u, f = q @ specimen.at(np.linspace(0, specimen.length, points)), waves.sum(1).real
    return _split(u, dt, specimen, STRING | {"u_t": -0.1}, f)
