"""Fields from solvers that share nothing with laden: modes in space, and SciPy's DOP853 in time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.integrate
import scipy.linalg
from numpy.polynomial import Legendre, legendre

Derivative = Callable[..., np.ndarray]


class Case(NamedTuple):
    """Arrays (trajectory, t, *space), and what `laden.fit` needs besides."""

    train: np.ndarray
    test: np.ndarray
    steps: dict[str, float]


def solved(rate: Callable[[np.ndarray], Any], start: np.ndarray, dt: float, rows: int) -> np.ndarray:
    """(rows, *start.shape)"""
    times = dt * np.arange(rows)
    found = scipy.integrate.solve_ivp(
        lambda t, y: np.ravel(rate(y.reshape(start.shape))),
        (0, times[-1]),
        start.ravel(),
        "DOP853",
        times,
        rtol=1e-11,
        atol=1e-12,
    )
    return found.y.T.reshape(rows, *start.shape)


class Ring:
    """A periodic line or square. Mirror symmetries of its fields make the walls of a part of it."""

    def __init__(self, points: int, length: float, dimensions: int = 1) -> None:
        self.points, self.length, self.axes = points, length, tuple(range(-dimensions, 0))
        self.x = np.arange(points) * length / points
        self.k = np.meshgrid(
            *[2 * np.pi * scipy.fft.fftfreq(points, length / points)] * dimensions, indexing="ij"
        )

    def filtered(self, symbol: np.ndarray, u: np.ndarray) -> np.ndarray:
        found = scipy.fft.ifftn(symbol * scipy.fft.fftn(u, axes=self.axes), axes=self.axes)
        return found if np.iscomplexobj(u) else found.real

    def __call__(self, u: np.ndarray, order: int = 1, axis: int = 0) -> np.ndarray:
        return self.filtered((1j * self.k[axis]) ** order, u)

    def draw(
        self, random: np.random.Generator, count: int, band: float, mirrors: tuple[int, int] | None
    ) -> np.ndarray:
        """Smooth fields of unit spread, with these parities about 0 and about a quarter of the ring."""
        u = self.filtered(
            np.exp(-sum(k**2 for k in self.k) / band**2), random.standard_normal((count, *self.k[0].shape))
        )
        for axis in self.axes if mirrors else ():
            for parity, shift in zip(mirrors or (), (1, self.points // 2 + 1), strict=True):
                u = u + parity * np.roll(np.flip(u, axis), shift, axis)
        return u / u.std()


def on_ring(
    law: Callable[..., np.ndarray],
    order: int = 2,
    points: int = 128,
    length: float = 20.0,
    dt: float = 0.05,
    rows: int = 201,
    count: int = 4,
    size: float = 1.0,
    band: float = 1.6,
    walls: tuple[int, int] | None = None,
    dimensions: int = 1,
    kind: str = "real",
    seed: int = 0,
) -> Case:
    """u_tt = law(u, u_t, ring), or u_t = law(u, ring). `walls` are -1 for a fixed end and 1 for a free one.

    A field is real, complex or a pair. The test has three further trajectories, a fifth smaller.
    """
    random, turns = np.random.default_rng(seed), 4 if walls else 1
    ring = Ring(turns * points, turns * length, dimensions)
    ring.x = length - np.abs(ring.x % (2 * length) - length) if walls else ring.x
    sizes = size * np.where(np.arange(count + 3) < count, 1, 0.8).reshape(-1, *[1] * dimensions)
    parts = [
        sizes * ring.draw(random, count + 3, band, walls) for _ in range(order * (1 if kind == "real" else 2))
    ]
    start = np.array(parts).reshape(order, -1, *parts[0].shape)
    start = {"real": start[:, 0], "complex": start[:, 0] + 1j * start[:, -1], "pair": start}[kind]
    fields = solved(lambda y: [y[1], law(*y, ring)] if order == 2 else law(y[0], ring), start, dt, rows)[:, 0]
    fields = fields[..., *[slice(points + bool(walls))] * dimensions]
    fields = np.moveaxis(fields, (1, 2), (-1, 0)) if kind == "pair" else fields.swapaxes(0, 1)
    return Case(
        fields[:count],
        fields[count:],
        {"dt": dt, **dict.fromkeys(["dx", "dy"][:dimensions], length / points)},
    )


def galerkin_beam(
    free_end: bool = False,
    points: int = 101,
    length: float = 10.0,
    dt: float = 0.02,
    rows: int = 201,
    seed: int = 0,
) -> Case:
    """u_tt = -0.1 u_xxxx - u³, clamped at the left, and at the right clamped or free, in polynomial modes."""
    s, weights = legendre.leggauss(120)
    factor = Legendre([1, 1]) ** 2 * Legendre([1, -1]) ** (0 if free_end else 2)
    shapes = [factor * Legendre.basis(n) for n in range(44)]
    values, bends = (np.array([shape.deriv(n)(s) * (2 / length) ** n for shape in shapes]) for n in (0, 2))
    turn = np.linalg.inv(np.linalg.qr(values.T * weights[:, None] ** 0.5, mode="r"))
    squares, vectors = scipy.linalg.eigh(0.1 * (turn.T @ bends * weights) @ bends.T @ turn)
    modes, squares = (turn @ vectors[:, :26]).T, squares[:26]
    inside, nodes = modes @ values, modes @ np.array([shape(np.linspace(-1, 1, points)) for shape in shapes])
    start = (
        0.35 * np.random.default_rng(seed).standard_normal((2, 7, 26)) * np.exp(-((np.arange(26) / 4) ** 2))
    )
    start[:, 4:] *= 0.8
    found = solved(
        lambda y: [y[1], -squares * y[0] - ((y[0] @ inside) ** 3 * weights) @ inside.T], start, dt, rows
    )
    fields = (found[:, 0] @ nodes).swapaxes(0, 1)
    return Case(fields[:4], fields[4:], {"dt": dt, "dx": length / (points - 1)})


def two_materials(points: int = 128, length: float = 20.0, dt: float = 0.05, rows: int = 201) -> Case:
    """u_tt = (a u_x)_x - u with a = 1 and 2 in two parts of a ring, by finite volumes."""
    ring, dx, random = Ring(points, length), length / points, np.random.default_rng(0)
    a = np.where((ring.x > 0.3 * length) & (ring.x < 0.7 * length), 2.0, 1.0)

    def rate(y: np.ndarray) -> Any:
        flux = a * (np.roll(y[0], -1, -1) - y[0])
        return [y[1], (flux - np.roll(flux, 1, -1)) / dx**2 - y[0]]

    fields = solved(rate, np.array([ring.draw(random, 7, 1.6, None) for _ in range(2)]), dt, rows)[
        :, 0
    ].swapaxes(0, 1)
    return Case(fields[:4], 0.8 * fields[4:], {"dt": dt, "dx": dx})


def burst_in_a_window(noise: float = 0.05, stiffness: float = 58.0, seed: int = 0) -> Case:
    """u_tt = -stiffness·u_xxxx in SI units: five cycles at 10 kHz pass a window of 0.2 m, in nanometres."""
    ring, dt, rows = Ring(4096, 8.192), 2e-6, 500
    k = (2 * np.pi * 1e4 / stiffness**0.5) ** 0.5
    packet = 3e-8 * np.exp(-(((ring.x - 3.7) * k / 9) ** 2) + 1j * k * ring.x)
    phases = np.exp(-1j * stiffness**0.5 * ring.k[0] * np.abs(ring.k[0]) * dt * np.arange(rows)[:, None])
    u = scipy.fft.ifft(scipy.fft.fft(packet) * phases).real[None, :, 2048:2148]
    return Case(
        u + noise * u.std() * np.random.default_rng(seed).standard_normal(u.shape), u, {"dt": dt, "dx": 0.002}
    )
