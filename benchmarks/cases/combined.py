"""Things that each work alone, together: noise with ends, media and planes, and losses at first order."""

from dataclasses import replace

import numpy as np
from numpy import cos, exp, pi, sin, sqrt
from scipy import fft

from benchmarks.cases.grading import pair, registry
from benchmarks.cases.ordinary import KDV, WAVE, gaussian_free
from benchmarks.cases.textbook import (
    X,
    bump,
    eigenmodes,
    first_order,
    integrate,
    modal,
    pulse,
    ritz,
    second_difference,
    string,
    times,
)

CASES, case = registry()


def hiss(base, share, seed, within, expect=None):
    random, u = np.random.default_rng(100 + seed), base.train
    noise = random.standard_normal(u.shape)
    if np.iscomplexobj(u):
        noise = (noise + 1j * random.standard_normal(u.shape)) / sqrt(2)
    return replace(base, train=u + share * u.std() * noise, within=within, expect=expect or base.expect)


def batched(base):
    """Several fields: the recording is (1, t, x, c)."""
    return replace(base, train=base.train[None])


one = np.ones_like


def lens(x):
    return 1 - 0.5 * bump(x, 0.6, 0.2)


def broad(v):
    return lambda x: (1 - 0.1 * v) * bump(x, 0.4 + 0.15 * v, 0.09 + 0.005 * v)


def struck_cantilever(seed, truth, decay=lambda w: 0):
    omega, shapes, _ = ritz(one, one, (2, 0), 2, 24)
    omega, shapes = omega[:5], shapes(np.linspace(0, 1, 41))[:5]
    shapes = shapes / shapes[:, -1:]

    def amplitudes(v):
        return np.array([1 - 0.2 * v, 0.4 - 0.7 * v, 0.2 - 0.05 * v, -0.1 + 0.15 * v, 0.04])

    def run(v):
        return modal(shapes, omega, amplitudes(v), times(0.004, 400), 0, decay(omega))

    return pair(run, seed, truth, dt=0.004, dx=0.025)


@case
def noisy_cantilever(seed=0):
    """One record of a cantilever's five modes, with 1% noise."""
    return hiss(struck_cantilever(seed, {"u_xxxx": -1.0}), 0.01, seed, 2e-2)


def lensed(seed, truth, decay=0.0):
    omega, shapes, project = ritz(lens, one, (1, 1))

    def run(v):
        return modal(shapes(X), omega, project(broad(v)), times(0.007, 400), 0, decay)

    return pair(run, seed, truth, dt=0.007, dx=0.01)


@case
def noisy_medium(seed=0):
    """A string with a smooth soft stretch and fixed ends, with 1% noise."""
    return hiss(lensed(seed, None), 0.01, seed, 2e-2)


@case
def short_noisy(seed=0):
    """Only 40 rows of a pulse that reflects from both fixed ends, with 1% noise."""

    def run(v):
        return string(lambda x: (1 - 0.1 * v) * bump(x, 0.45 + 0.1 * v, 0.1), times(0.02, 40), 51)

    return hiss(pair(run, seed, WAVE, dt=0.02, dx=0.02), 0.01, seed, 2e-2)


def dispersive(seed, truth, power, gain, start, rate=0.0, dt=0.04):
    """u_t = -gain (u^power)_x - u_xxx - rate u on a ring of 32."""
    x, k = np.arange(256) / 8, 2 * pi * fft.rfftfreq(256, 1 / 8)

    def rest(w):
        return -1j * gain * k * fft.rfft(fft.irfft(w) ** power)

    def run(v):
        return fft.irfft(first_order(1j * k**3 - rate, rest, fft.rfft(start(x, v)), dt, 300, 16))[:, ::2]

    return pair(run, seed, truth, dt=dt, dx=0.25)


def heap(x, v):
    return (2 - 0.2 * v) * bump(x, 14 + 2 * v, 3)


@case
def filmed_pendula(seed=0):
    """Ten coupled, damped pendula with free ends, filmed at 30 Hz to 2 mrad."""
    n = np.arange(10)

    def acceleration(t, u, w):
        return 6 * second_difference(u, "free") - 19.6 * sin(u) - 0.1 * w

    def run(v):
        return integrate(acceleration, (0.8 - 0.1 * v) * bump(n, 2 + 4 * v, 1.0), 0.0 * n, 1 / 30, 400)

    base = pair(run, seed, {"u_xx": 6.0, "u_t": -0.1}, dt=1 / 30, dx=1.0)
    return hiss(base, 0.002 / base.train.std(), seed, 2e-2)


@case
def damped_kdv(seed=0):
    """KdV with bottom friction, -0.05 u."""
    return dispersive(seed, KDV, 2, 0.5, heap, 0.05)


@case
def diatomic(seed=0):
    """Forty masses, 2 and 1 in turn, between recorded walls; both branches are excited."""
    n, k = np.arange(1, 41), 2 * np.eye(40) - np.eye(40, k=1) - np.eye(40, k=-1)

    def start(v):
        return (1 - 0.1 * v) * bump(n, 14 + 8 * v, 1.2)

    def run(v):
        return np.pad(eigenmodes(k, np.diag(1.0 + n % 2), start(v), times(0.25, 400)), ((0, 0), (1, 1)))

    return pair(run, seed, None, dt=0.25, dx=1.0)


@case
def bead(seed=0):
    """A string by finite differences, with a bead of 5% of its mass at x = 0.65."""
    k, m = (
        1e4 * (2 * np.eye(99) - np.eye(99, k=1) - np.eye(99, k=-1)),
        np.diag(1 + 5.0 * (np.arange(1, 100) == 65)),
    )

    def start(v):
        return (1 - 0.1 * v) * bump(X[1:-1], 0.3 + 0.05 * v, 0.07 + 0.005 * v)

    return pair(
        lambda v: np.pad(eigenmodes(k, m, start(v), times(0.006, 400)), ((0, 0), (1, 1))),
        seed,
        None,
        within=1e-2,
        dt=0.006,
        dx=0.01,
    )


@case
def acoustic_pipe(seed=0):
    """Pressure and velocity in a closed pipe, in SI."""
    t = times(0.005, 400)

    def run(v):
        def image(s):
            return np.where(s % 2 <= 1, pulse(v)(s % 2), pulse(v)(2 - s % 2))

        return 10 * np.stack([image(X - t) + image(X + t), (image(X - t) - image(X + t)) / (1.2 * 343)], -1)

    return batched(pair(run, seed, None, dt=0.005 / 343, dx=0.01))


def sheet(seed, truth, decay=0.0):
    x, k = np.linspace(0, 1, 31)[1:-1], pi * np.arange(1, 30)

    def run(v):
        a = fft.dstn(
            (1 - 0.1 * v) * np.outer(bump(x, 0.45 + 0.08 * v, 0.125), bump(x, 0.55 - 0.08 * v, 0.13)), 1
        )
        w, t = sqrt(k[:, None] ** 2 + k**2 - decay**2), times(0.018, 80)[..., None]
        modes = a * exp(-decay * t) * (cos(w * t) + decay / w * sin(w * t))
        return np.pad(fft.idstn(modes, 1, axes=(1, 2)), ((0, 0), (1, 1), (1, 1)))

    return pair(run, seed, {"u_xx": 1.0, "u_yy": 1.0} | truth, dt=0.018, dx=1 / 30, dy=1 / 30)


@case
def noisy_drum(seed=0):
    """A square membrane with fixed edges and 1% noise."""
    return hiss(sheet(seed, {}), 0.01, seed, 2e-2)


@case
def noisy_free_ends(seed=0):
    """A Gaussian reflects from free ends, with 1% noise."""
    return hiss(gaussian_free(seed), 0.01, seed, 5e-3)
