"""Textbook solutions and solvers, from which the recordings are made. They share nothing with laden."""

import numpy as np
from numpy import exp, pi, sin, sqrt
from numpy.polynomial import legendre
from scipy import fft, linalg
from scipy.integrate import solve_ivp

X = np.linspace(0, 1, 101)


def bump(x, centre, width):
    return exp(-(((x - centre) / width) ** 2))


def times(dt, rows):
    return dt * np.arange(rows)[:, None]


def walled(inner):
    return np.concatenate([[0], inner, [0]])


def second_difference(u, ends="fixed"):
    return walled(np.diff(u, 2)) if ends == "fixed" else np.diff(walled(np.diff(u)))


def integrate(acceleration, u, v, dt, rows, **options):
    """u_tt = acceleration(t, u, u_t), by default to 1e-10."""
    n, t = len(u), dt * np.arange(rows)
    options = options or {"method": "DOP853", "rtol": 1e-10, "atol": 1e-12}

    def rate(t, y):
        return np.concatenate([y[n:], acceleration(t, y[:n], y[n:])])

    return solve_ivp(rate, (0, t[-1]), np.r_[u, v], t_eval=t, **options).y[:n].T


def modal(shapes, omega, a, t, b=0, decay=0):
    """Modes (n, x) with initial amplitudes a and velocities b, each decaying as exp(-decay t)."""
    w = sqrt(omega**2 - decay**2 + 0j) + 1e-30
    up, down = exp((1j * w - decay) * t), exp((-1j * w - decay) * t)
    return (a * (up + down) / 2 + (b + decay * a) * (up - down) / (2j * w)).real @ shapes


def string(start, t, points=101, modes=60, speed=None, omega=lambda k: k, decay=lambda k: 0):
    """The modal sum on [0, 1] with fixed ends, from functions for the initial shape and velocity."""
    k, fine = pi * np.arange(1, modes + 1), np.linspace(0, 1, 4001)
    a, b = (sin(np.outer(k, fine)) @ f(fine) / 2000 if f else 0 for f in (start, speed))
    return modal(sin(np.outer(k, np.linspace(0, 1, points))), omega(k), a, t, b, decay(k))


def pulse(v):
    return lambda x: (1 - 0.1 * v) * bump(x, 0.3 + 0.25 * v, 0.07 + 0.01 * v)


def triangle(v):
    at = 0.2 + 0.13 * v
    return lambda x: (1 - 0.1 * v) * np.minimum(x / at, (1 - x) / (1 - at))


def reflected(shape, x, t, sign=-1):
    """d'Alembert's formula on [0, 1] at unit speed: fixed ends, or free ones with sign=1."""

    def image(s):
        return np.where(s % 2 <= 1, shape(s % 2), sign * shape(2 - s % 2))

    return (image(x - t) + image(x + t)) / 2


def eigenmodes(stiffness, mass, start, t):
    """The exact solution of M u_tt + K u = 0 from rest."""
    squares, shapes = linalg.eigh(stiffness, mass)
    return modal(shapes.T, sqrt(np.abs(squares)), shapes.T @ mass @ start, t)


def split_step(psi, dx, dt, rows, potential, substeps):
    """i ψ_t = -ψ_xx/2 + potential(ψ) ψ on a ring, by Strang splitting."""
    h, found = dt / substeps, [psi + 0j]
    drift = exp(-0.5j * h * (2 * pi * fft.fftfreq(len(psi), dx)) ** 2)
    for _ in range(rows - 1):
        for _ in range(substeps):
            psi = fft.ifft(drift * fft.fft(psi * exp(-0.5j * h * potential(psi))))
            psi = psi * exp(-0.5j * h * potential(psi))
        found.append(psi)
    return np.array(found)


def ritz(stiffness, density, held, order=1, size=110, spring=0.0, bed=0.0):
    """Modes on [0, 1] by Legendre polynomials: omega, shapes(x), and the amplitudes of a function."""
    s, w = legendre.leggauss(2 * size)
    x, w = (s + 1) / 2, w / 2
    factor = legendre.legfromroots([-1] * held[0] + [1] * held[1])
    c = np.array(
        [np.pad(p := legendre.legmul(factor, np.eye(size)[n]), (0, size + 4 - len(p))) for n in range(size)]
    ).T

    def at(c, x, p=0):
        return legendre.legval(2 * x - 1, legendre.legder(c, p, 2))

    c = c @ np.linalg.inv(np.linalg.qr((at(c, x) * sqrt(w * density(x))).T, mode="r"))
    strain, values, tip = at(c, x, order), at(c, x), at(c, np.ones(1))
    k = (strain * w * stiffness(x)) @ strain.T + spring * tip @ tip.T + bed * (values * w) @ values.T
    squares, mix = linalg.eigh(k)
    c = c @ mix
    return sqrt(abs(squares)), lambda x: at(c, x), lambda f: at(c, x) @ (w * density(x) * f(x))


def first_order(linear, rest, start, dt, rows, substeps):
    """w_t = linear w + rest(w) in Fourier space, by an integrating factor and Runge-Kutta."""
    h, found = dt / substeps, [w := start]
    e = exp(h * linear / 2)
    for _ in range(rows - 1):
        for _ in range(substeps):
            a = h * rest(w)
            b = h * rest(e * (w + a / 2))
            c = h * rest(e * w + b / 2)
            w = e * e * w + (e * e * a + 2 * e * (b + c) + h * rest(e * e * w + e * c)) / 6
        found.append(w)
    return np.array(found)
