"""Ordinary recordings, as a student or a laboratory brings them, and what laden owes each.

Most cases define `run(v)`: v near 0 is the recording, and v near 1 the unseen test, which is no taller and no
longer. Another seed shifts both.
"""

from dataclasses import replace

import numpy as np
from numpy import cos, cosh, exp, pi, sin, sqrt
from scipy import fft, linalg, optimize, signal
from scipy.special import j0, jn_zeros

from benchmarks.cases.grading import Case, pair, registry
from benchmarks.cases.textbook import (
    X,
    bump,
    eigenmodes,
    integrate,
    modal,
    pulse,
    reflected,
    second_difference,
    split_step,
    string,
    times,
    triangle,
    walled,
)

CASES, case = registry()
WAVE, SINE_GORDON = {"u_xx": 1.0}, {"u_xx": 1.0, "sin(u)": -1.0}

# Textbook solvers


def leapfrog(courant, seed, every=1):
    def run(v):
        u = pulse(v)(X) * (X > 0) * (X < 1)
        rows = [u, u + courant**2 / 2 * second_difference(u)]
        while len(rows) < 300 * every:
            rows.append(2 * rows[-1] - rows[-2] + courant**2 * second_difference(rows[-1]))
        return np.array(rows[::every])

    return pair(run, seed, {"u_xx": 4.0}, dt=courant * every * 0.005, dx=0.01)


@case
def leapfrog_05(seed=0):
    """Leapfrog at Courant 0.5: a Gaussian between fixed ends, c = 2."""
    return leapfrog(0.5, seed)


def bar(n):
    """Stiffness and consistent mass of n - 1 linear elements on [0, 1]."""
    h, off, ends = 1 / (n - 1), np.eye(n, k=1) + np.eye(n, k=-1), np.diag(np.r_[1, np.full(n - 2, 2), 1])
    return (ends - off) / h, (2 * ends + off) * h / 6


@case
def fem_newmark(seed=0):
    """A fixed-free bar: linear elements, consistent mass, Newmark's average acceleration."""
    (k, m), dt = (a[1:, 1:] for a in bar(101)), 0.008
    step = linalg.solve(m + dt**2 / 4 * k, m - dt**2 / 4 * k)

    def run(v):
        rows = [u := pulse(v)(X[1:]), step @ u]
        while len(rows) < 300:
            rows.append(2 * step @ rows[-1] - rows[-2])
        return np.pad(rows, ((0, 0), (1, 0)))

    return pair(run, seed, WAVE, dt=dt, dx=0.01)


@case
def solve_ivp_default(seed=0):
    """The method of lines with solve_ivp's defaults (RK45, rtol 1e-3); the test is solved tightly."""

    def run(v):
        loose = {"method": "RK45"} if v < 0.5 else {}
        start = pulse(v)(X) * (X > 0) * (X < 1)
        return integrate(lambda t, u, w: 1e4 * second_difference(u), start, 0 * X, 0.01, 201, **loose)

    return pair(run, seed, WAVE, within=1e-2, dt=0.01, dx=0.01)


def standing(amplitudes, seed, expect="model"):
    k = pi * np.arange(1, len(amplitudes(0)) + 1)

    def run(v):
        return modal(sin(np.outer(k, X)), k, np.array(amplitudes(v)), times(0.01, 300))

    return pair(run, seed, WAVE, expect, dt=0.01, dx=0.01)


@case
def dalembert_window(seed=0):
    """d'Alembert on an endless line: the two halves of a pulse leave the window."""
    t = times(0.005, 200)
    return pair(lambda v: (pulse(v)(X - t) + pulse(v)(X + t)) / 2, seed, WAVE, dt=0.005, dx=0.01)


# Textbook initial data


@case
def plucked(seed=0):
    """The exact plucked string, with its corner."""

    def run(v):
        return reflected(triangle(v), X, times(0.007, 400))

    return pair(run, seed, WAVE, "model|coarse", 0.05, dt=0.007, dx=0.01)


@case
def plucked_20_modes(seed=0):
    """The plucked string as a Fourier series of 20 terms."""
    return pair(lambda v: string(triangle(v), times(0.005, 400), modes=20), seed, WAVE, dt=0.005, dx=0.01)


@case
def gaussian_fixed(seed=0):
    """A Gaussian at rest reflects from fixed ends."""
    return pair(lambda v: string(pulse(v), times(0.005, 400)), seed, WAVE, dt=0.005, dx=0.01)


@case
def gaussian_free(seed=0):
    """A Gaussian at rest reflects from free ends."""
    return pair(lambda v: reflected(pulse(v), X, times(0.005, 400), 1), seed, WAVE, dt=0.005, dx=0.01)


@case
def two_modes(seed=0):
    """Two modes only; the test mixes them otherwise."""
    return standing(lambda v: [1 - 0.4 * v, 0.5 - v], seed, "model|undetermined")


@case
def breather(seed=0):
    """The exact sine-Gordon breather; the test has another frequency."""
    x, t = np.linspace(-20, 20, 201), times(0.1, 300)

    def run(v):
        w = 0.6 + 0.1 * v
        return 4 * np.arctan(sqrt(1 - w * w) / w * sin(w * t) / cosh(sqrt(1 - w * w) * x))

    return pair(run, seed, SINE_GORDON, dt=0.1, dx=0.2)


def kink(x, speed):
    """Shape and velocity of a sine-Gordon kink."""
    g = 1 / sqrt(1 - speed**2)
    return 4 * np.arctan(exp(g * x)), -2 * speed * g / cosh(g * x)


@case
def single_kink(seed=0):
    """One sine-Gordon kink between ends at 0 and 2π; the test is slower."""
    x, t = np.linspace(-20, 20, 201), times(0.1, 200)

    def run(v):
        return kink(x + 5 - (0.5 - 0.2 * v) * t, 0.5 - 0.2 * v)[0]

    return pair(run, seed, SINE_GORDON, "undetermined", dt=0.1, dx=0.2)


@case
def twisted_kink(seed=0):
    """A kink and some radiation on a ring with u(x + L) = u(x) + 2π, as in an annular Josephson junction."""
    x, k = (np.arange(160) - 80) * 0.2, 2 * pi * fft.rfftfreq(160, 0.2)

    def acceleration(t, u, w):
        return fft.irfft(-(k**2) * fft.rfft(u - 2 * pi * x / 32)) - sin(u)

    def run(v):
        u, w = kink(x, 0.6 - 0.1 * v)
        return integrate(acceleration, u + 0.5 * bump(x, -7 + v, 1.5), w, 0.1, 400)

    return pair(run, seed, SINE_GORDON, dt=0.1, dx=0.2)


def packet(potential, start, seed, length, dt, within=1e-3):
    x = (np.arange(256) - 128) * length / 256
    values = potential(x)

    def run(v):
        return split_step(start(x, v), length / 256, dt, 300, lambda p: values, 20)

    return pair(run, seed, None, within=within, dt=dt, dx=length / 256)


@case
def barrier(seed=0):
    """A wave packet tunnels through a square barrier of height 2 and width 1."""

    def start(x, v):
        return (1 - 0.1 * v) * bump(x, -7 + v, 2) * exp(1j * (2 - 0.2 * v) * x)

    return packet(lambda x: 2.0 * (abs(x) < 0.5), start, seed, 40, 0.02, within=0.03)


@case
def two_layers(seed=0):
    """A pulse meets a step from c = 1 to c = 0.5, by finite differences with fixed ends."""
    x = np.linspace(0, 1, 201)
    squares = np.where(x[1:] <= 0.6, 1, 0.25) * 200**2

    def run(v):
        start = (1 - 0.1 * v) * bump(x, 0.3 + 0.05 * v, 0.06) * (x > 0)
        return integrate(lambda t, u, w: walled(np.diff(squares * np.diff(u))), start, 0 * x, 0.004, 400)

    return pair(run, seed, None, dt=0.004, dx=0.005)


@case
def quiet_domain(seed=0):
    """A pulse splits in a long domain and never reaches its ends."""
    x, t = np.linspace(0, 5, 501), times(0.005, 150)

    def run(v):
        return (pulse(v)(x - 2 - t) + pulse(v)(x - 2 + t)) / 2

    return pair(run, seed, WAVE, dt=0.005, dx=0.01)


def kdv(start, length, dt, rows, substeps, points=256):
    """u_t = -u u_x - u_xxx on a ring, by an integrating factor and Runge-Kutta."""
    k, h = 2 * pi * fft.rfftfreq(points, length / points), dt / substeps
    half, g = exp(0.5j * h * k**3), lambda w: -0.5j * h * k * fft.rfft(fft.irfft(w) ** 2)
    found = [w := fft.rfft(start(np.arange(points) * length / points))]
    for _ in range(rows - 1):
        for _ in range(substeps):
            b = g(half * (w + (a := g(w)) / 2))
            d = g(half**2 * w + half * (c := g(half * w + b / 2)))
            w = half**2 * w + (half**2 * a + 2 * half * (b + c) + d) / 6
        found.append(w)
    return fft.irfft(found)


KDV = {"u u_x": -1.0, "u_xxx": -1.0}


@case
def kdv_from_cosine(seed=0):
    """A cosine breaks into solitons; rows are far apart."""

    def run(v):
        return kdv(lambda x: (1 - 0.1 * v) * cos(2 * pi * x / 44 + v), 44, 0.2, 181, 30)

    return pair(run, seed, KDV, dt=0.2, dx=44 / 256)


@case
def kdv_overtaking(seed=0):
    """A tall soliton overtakes a low one, far from where they start."""

    def hump(x, c):
        return 3 * c / cosh(sqrt(c) * x / 2) ** 2

    def run(v):
        return kdv(lambda x: hump(x - 15, 4 - 0.4 * v) + hump(x - 32 + v, 1.7), 80, 0.03, 400, 20, 400)

    return pair(run, seed, KDV, dt=0.03, dx=0.2)


# Lattices


def chain(force, start, seed, truth, dt, rows):
    """32 masses between walls, which are recorded too."""
    n = np.arange(34)

    def acceleration(t, u, w):
        return walled(np.diff(force(np.diff(u))))

    def run(v):
        return integrate(acceleration, start(n, v) * (n % 33 > 0), 0.0 * n, dt, rows)

    return pair(run, seed, truth, dt=dt, dx=1.0)


@case
def fput_alpha(seed=0):
    """Fermi, Pasta, Ulam and Tsingou's own experiment: α = 1/4, from the first mode."""

    def start(n, v):
        return (1 - 0.2 * v) * sin(pi * n / 33)

    return chain(lambda r: r + r**2 / 4, start, seed, {"u_xx": 1.0, "u_x u_xx": 0.5}, 0.5, 2000)


@case
def pendulum_chain(seed=0):
    """24 pendulums on a torsion spring with free ends; a few are lifted and let go."""
    n = np.arange(24)

    def acceleration(t, u, w):
        return 4 * second_difference(u, "free") - sin(u)

    def run(v):
        return integrate(acceleration, (2 - 0.3 * v) * bump(n, 8 + 5 * v, 2), 0.0 * n, 0.1, 400)

    return pair(run, seed, {"u_xx": 4.0, "sin(u)": -1.0}, dt=0.1, dx=1.0)


@case
def wall_not_stored(seed=0):
    """Twelve masses; the first hangs on a wall that the file leaves out, and the last is free."""
    stiffness = np.diag(np.r_[np.full(11, 2.0), 1]) - np.eye(12, k=1) - np.eye(12, k=-1)

    def run(v):
        return eigenmodes(
            stiffness, np.eye(12), (1 - 0.1 * v) * bump(np.arange(12), 4 + 2 * v, 1.5), times(0.1, 300)
        )

    return pair(run, seed, WAVE, dt=0.1, dx=1.0)


# Ends


@case
def copied_ends(seed=0):
    """Leapfrog whose free ends copy their neighbours, u[0] = u[1]."""

    def run(v):
        rows = [u := pulse(v)(X[1:-1]), u + 0.18 * second_difference(u, "free")]
        while len(rows) < 300:
            rows.append(2 * rows[-1] - rows[-2] + 0.36 * second_difference(rows[-1], "free"))
        return np.pad(rows, ((0, 0), (1, 1)), "edge")

    return pair(run, seed, WAVE, dt=0.006, dx=0.01)


@case
def driven_end(seed=0):
    """A string at rest whose left end is then moved as sin(ωt); the right one is fixed."""
    t = times(0.01, 400)

    def run(v):
        def f(s):
            return sin((8 - v) * s) * (1 - exp(-((4 * np.maximum(s, 0)) ** 2)))

        return sum(f(t - X - 2 * n) - f(t + X - 2 * n - 2) for n in range(3))

    return pair(run, seed, WAVE, "ends", dt=0.01, dx=0.01)


@case
def absorbing_end(seed=0):
    """Leapfrog with a fixed left end and Mur's absorbing right end."""

    def run(v):
        u = pulse(v)(X) * (X > 0)
        rows = [u, u + 0.125 * second_difference(u)]
        while len(rows) < 350:
            new = 2 * rows[-1] - rows[-2] + 0.25 * second_difference(rows[-1])
            new[-1] = rows[-1][-2] - (new[-2] - rows[-1][-1]) / 3
            rows.append(new)
        return np.array(rows)

    return pair(run, seed, WAVE, dt=0.005, dx=0.01)


@case
def sponge(seed=0):
    """Damping layers over the outer 15% of each side swallow a pulse."""
    x = np.linspace(-0.25, 1.25, 151)
    rate = 120 * np.maximum(abs(x - 0.5) - 0.525, 0) ** 2 / 0.225**2

    def acceleration(t, u, w):
        return 1e4 * second_difference(u) - rate * w

    def run(v):
        return integrate(acceleration, pulse(v)(x), 0 * x, 0.005, 250)

    return pair(run, seed, WAVE, "model|ends|nonvariational", 0.05, dt=0.005, dx=0.01)


@case
def simply_supported(seed=0):
    """An Euler-Bernoulli beam on two supports, let go from a point load's deflection; six modes."""
    k, x = pi * np.arange(1, 7), np.linspace(0, 1, 51)

    def amplitudes(v):
        return (1 - 0.2 * v) * sin(k * (0.3 + 0.1 * v)) * (pi / k) ** 4

    def run(v):
        return modal(sin(np.outer(k, x)), k**2, amplitudes(v), times(0.002, 500))

    return pair(run, seed, {"u_xxxx": -1.0}, dt=0.002, dx=0.02)


def beam(sign, seed):
    """Four exact modes of a cantilever (sign 1) or a free-free beam (sign -1)."""
    guesses = pi * (np.arange(4) + (0.5 if sign > 0 else 1.5))
    k = np.array(
        [optimize.brentq(lambda k: cos(k) + sign / cosh(k), g - 1, g + 1, xtol=1e-15) for g in guesses]
    )
    ratio, z = (
        ((cosh(k) + sign * cos(k)) / (np.sinh(k) + sign * sin(k)))[:, None],
        np.outer(k, np.linspace(0, 1, 51)),
    )
    shapes = cosh(z) - sign * cos(z) - ratio * (np.sinh(z) - sign * sin(z))

    def amplitudes(v):
        return np.array([1 - 0.2 * v, 0.3 - 0.5 * v, 0.1, 0.03])

    def run(v):
        return modal(shapes, k**2, amplitudes(v), times(0.002, 600))

    return pair(run, seed, {"u_xxxx": -1.0}, within=5e-3, dt=0.002, dx=0.02)


@case
def cantilever(seed=0):
    """A clamped-free beam."""
    return beam(1, seed)


# Units and offsets


def rescaled(base, truth, gain=1.0, offset=0.0, seconds=1.0, metres=1.0):
    keywords = {"dt": base.keywords["dt"] * seconds, "dx": base.keywords["dx"] * metres}
    return Case(gain * base.train + offset, gain * base.test + offset, keywords, truth, base.expect)


def pendulums(seed):
    """Sine-Gordon on a ring, from a large bump at rest."""
    x, k = np.arange(150) * 0.2, 2 * pi * fft.rfftfreq(150, 0.2)

    def acceleration(t, u, w):
        return fft.irfft(-(k**2) * fft.rfft(u)) - sin(u)

    def run(v):
        return integrate(acceleration, (2.5 - 0.3 * v) * bump(x, 13 + 3 * v, 1.5), 0 * x, 0.1, 300)

    return pair(run, seed, SINE_GORDON, dt=0.1, dx=0.2)


@case
def guitar(seed=0):
    """A guitar string in SI: 0.65 m, 300 m/s, a 2 mm pluck of 15 modes, damped, sampled at 44.1 kHz."""
    t = times(300 / 0.65 / 44100, 600)

    def run(v):
        return 2e-3 * string(triangle(v), t, 66, 15, decay=lambda k: 5 * 0.65 / 300)

    return pair(run, seed, {"u_xx": 9e4, "u_t": -10.0}, dt=1 / 44100, dx=0.01)


@case
def nanometres(seed=0):
    """An ultrasonic pulse of 1e-9 m in a 10 cm steel rod."""
    return rescaled(gaussian_free(seed), {"u_xx": 5000.0**2}, 1e-9, 0, 0.1 / 5000, 0.1)


@case
def degrees(seed=0):
    """Sine-Gordon with the angle in degrees."""
    return rescaled(pendulums(seed), {"u_xx": 1.0, "sin(0.01745329u)": -180 / pi}, 180 / pi)


# Instruments: all record `gaussian_fixed` unless they say otherwise, and are tested on the true field


def measured(seed, instrument, within=5e-3, base=gaussian_fixed):
    base = base(seed)
    return replace(base, train=instrument(base.train, np.random.default_rng(seed)), within=within)


@case
def twelve_bits(seed=0):
    """A 12-bit converter over ±2."""
    return measured(seed, lambda u, random: np.round(u * 1024) / 1024)


@case
def coloured_noise(seed=0):
    """1% noise that has passed a low-pass filter at 0.3 of the Nyquist frequency."""

    def instrument(u, random):
        noise = signal.lfilter(*signal.butter(4, 0.3), random.standard_normal((len(u) + 50, u.shape[1])), 0)[
            50:
        ]
        return u + 0.01 * u.std() * noise / noise.std()

    return measured(seed, instrument)


@case
def sensor_gains(seed=0):
    """Each sensor's gain is off by 2%."""
    return measured(seed, lambda u, random: u * (1 + 0.02 * random.standard_normal(u.shape[1])), 0.03)


@case
def sensor_offsets(seed=0):
    """Each sensor's zero is off by 2% of the spread."""
    return measured(seed, lambda u, random: u + 0.02 * u.std() * random.standard_normal(u.shape[1]), 0.03)


@case
def vibrometer(seed=0):
    """The velocity of a stiff string, not its displacement."""

    def omega(k):
        return k * sqrt(1 + 1e-4 * k**2)

    def run(v):
        return (
            string(pulse(v), (t := times(0.005, 400)) + 1e-5, omega=omega)
            - string(pulse(v), t - 1e-5, omega=omega)
        ) / 2e-5

    return pair(run, seed, {"u_xx": 1.0, "u_xxxx": -1e-4}, within=5e-3, dt=0.005, dx=0.01)


@case
def white_noise(seed=0):
    """1% white noise on one trajectory with fixed ends."""
    return measured(seed, lambda u, random: u + 0.01 * u.std() * random.standard_normal(u.shape))


@case
def twelve_sensors(seed=0):
    """Twelve sensors, the ends included, along a string with four modes."""
    return pair(lambda v: string(triangle(v), times(0.02, 400), 12, 4), seed, WAVE, dt=0.02, dx=1 / 11)


# Data as people prepare it


@case
def smoothed(seed=0):
    """1% noise, then a Savitzky-Golay filter along time."""

    def instrument(u, random):
        return signal.savgol_filter(u + 0.01 * u.std() * random.standard_normal(u.shape), 11, 3, axis=0)

    return measured(seed, instrument, 1e-2, pendulums)


@case
def wrapped_angles(seed=0):
    """Pendulums that swing over the top, with angles stored between -π and π."""
    x, k = np.arange(150) * 0.2, 2 * pi * fft.rfftfreq(150, 0.2)

    def acceleration(t, u, w):
        return fft.irfft(-(k**2) * fft.rfft(u)) - sin(u)

    def run(v):
        return integrate(acceleration, 0 * x, (3.2 - 0.1 * v) * bump(x, 13 + 3 * v, 3), 0.05, 300)

    base = pair(run, seed, SINE_GORDON, "model|wrapped", dt=0.05, dx=0.2)
    return replace(base, train=(base.train + pi) % (2 * pi) - pi)


@case
def mixed_runs(seed=0):
    """Five runs of a string, of which the second had 10% more tension."""

    def run(v, c=1.0):
        return string(pulse(v), times(0.005 * c, 300))

    base = pair(run, seed, WAVE, "mixed", dt=0.005, dx=0.01)
    return replace(
        base, train=np.array([run(0.2 * i + 0.01 * seed, sqrt(1 + 0.1 * (i == 1))) for i in range(5)])
    )


@case
def radial_drum(seed=0):
    """A round drum along its radius: u_tt = u_rr + u_r/r, whose density is r."""
    z, r = jn_zeros(0, 6), (np.arange(48) + 0.5) / 48

    def run(v):
        return modal(
            j0(np.outer(z, r)),
            z,
            (1 - 0.1 * v) * cos(np.arange(6) * (1 + v)) / np.arange(1, 7),
            times(0.01, 400),
        )

    return pair(run, seed, None, within=1e-2, dt=0.01, dx=1 / 48)


# Losses and drives


@case
def kelvin_voigt(seed=0):
    """A string with internal damping, 0.001 u_txx."""

    def run(v):
        return string(pulse(v), times(0.005, 400), decay=lambda k: 5e-4 * k**2)

    return pair(run, seed, {"u_xx": 1.0, "u_txx": 1e-3}, dt=0.005, dx=0.01)


@case
def gravity(seed=0):
    """A string sags under gravity while a pulse runs along it."""

    def run(v):
        return 0.1 * string(pulse(v), times(0.005, 400)) - 9.81 / 200 * X * (1 - X)

    return pair(run, seed, {"u_xx": 100.0, "1": -9.81}, dt=0.0005, dx=0.01)


@case
def hanging_chain(seed=0):
    """A chain hangs from x = 1 with tension g x; five Bessel modes."""
    z = jn_zeros(0, 5)

    def amplitudes(v):
        return np.array([1 - 0.2 * v, 0.5 - 0.8 * v, 0.3, -0.2, 0.1]) / 20

    def run(v):
        return modal(j0(np.outer(z, sqrt(X))), z * sqrt(9.81) / 2, amplitudes(v), times(0.01, 400))

    return pair(run, seed, None, "model|ends", 1e-2, dt=0.01, dx=0.01)


@case
def point_force(seed=0):
    """A shaker drives one node of a string from rest."""

    def run(v):
        def acceleration(t, u, w):
            return 1e4 * second_difference(u) + 100 * (np.arange(101) == 30) * sin((11 - v) * t)

        return integrate(acceleration, 0 * X, 0 * X, 0.01, 400, method="DOP853", rtol=1e-8, atol=1e-10)

    return pair(run, seed, WAVE, "forcing", dt=0.01, dx=0.01)


@case
def heat(seed=0):
    """The heat equation from a Gaussian between cold ends."""
    k, t = pi * np.arange(1, 61), times(0.005, 200)

    def amplitudes(v):
        return sin(np.outer(k, X)) @ pulse(v)(X) / 50

    def run(v):
        return amplitudes(v) * exp(-0.02 * k**2 * t) @ sin(np.outer(k, X))

    return pair(run, seed, {"u_xx": 0.02}, "model|nonvariational", dt=0.005, dx=0.01)


# Planes


def square(omega, seed, truth, dt, width):
    """A Gaussian at rest on the unit square, as a double sine series."""
    x, k = np.linspace(0, 1, 41)[1:-1], pi * np.arange(1, 40)

    def run(v):
        start = (1 - 0.1 * v) * np.outer(bump(x, 0.42 + 0.1 * v, width), bump(x, 0.55 - 0.1 * v, width))
        modes = fft.dstn(start, 1) * cos(omega(k[:, None], k) * times(dt, 120)[..., None])
        return np.pad(fft.idstn(modes, 1, axes=(1, 2)), ((0, 0), (1, 1), (1, 1)))

    return pair(run, seed, truth, dt=dt, dx=0.025, dy=0.025)


@case
def drum(seed=0):
    """A square membrane with fixed edges."""
    return square(np.hypot, seed, {"u_xx": 1.0, "u_yy": 1.0}, 0.0125, 0.1)


@case
def orthotropic_plate(seed=0):
    """A simply supported plate that is stiffer along x."""

    def omega(p, q):
        return sqrt(p**4 + 1.2 * p**2 * q**2 + 0.5 * q**4)

    return square(omega, seed, {"u_xxxx": -1.0, "u_xxyy": -1.2, "u_yyyy": -0.5}, 3e-4, 0.12)
