"""Physics beyond one action with constant coefficients: strong losses, pumping, families and heavy noise.

Each case has two trajectories on a ring, or one at each value of a parameter. Its name ends in its noise.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy import pi, sin

from benchmarks.cases.grading import Case
from benchmarks.recordings import with_noise
from benchmarks.solvers import Ring, on_ring, solved

_WITHIN = {0.0: 1e-6, 0.01: 1e-3, 0.5: 2e-2}
"""The error that a case may have, by its noise."""
SINE_GORDON = {"u_xx": 1, "sin(u)": -1}


def _on_ring(law, truth, seed, **options):
    train, test, steps = on_ring(law, **{"count": 2, "seed": seed} | options)
    return Case(train, test[0], steps, truth)


def _first_order(law, truth, seed, **options):
    return _on_ring(law, truth, seed, **{"order": 1, "dt": 0.02, "size": 0.5, "band": 0.95} | options)


def drag(seed):
    """Pendulums in air."""
    truth = SINE_GORDON | {"u_t |u_t|": -0.1}
    return _on_ring(lambda u, v, D: D(u, 2) - sin(u) - 0.1 * abs(v) * v, truth, seed, points=256)


def galloping(seed):
    """A cable that the wind feeds, after Rayleigh."""
    truth = {"u_xx": 1, "u": -1, "u_t": 0.1, "u_t^3": -0.05}
    return _on_ring(lambda u, v, D: D(u, 2) - u + 0.1 * v - 0.05 * v**3, truth, seed)


def viscous_medium(seed):
    def law(u, v, D):
        return D((1 + 0.4 * sin(2 * pi * D.x / 20)) * D(u)) - sin(u) + 0.02 * D(v, 2)

    return _on_ring(law, {"sin(u)": -1, "u_txx": 0.02}, seed)


def burgers(seed):
    return _first_order(lambda u, D: -D(u * u) / 2 + 0.2 * D(u, 2), {"u u_x": -1, "u_xx": 0.2}, seed, dt=0.05)


def kdv_burgers(seed):
    truth = {"u u_x": -3, "u_xxx": -0.25, "u_xx": 0.05}
    return _first_order(lambda u, D: -1.5 * D(u * u) - 0.25 * D(u, 3) + 0.05 * D(u, 2), truth, seed)


def allen_cahn(seed):
    """A gradient flow, which has no Lagrangian part."""
    return _first_order(lambda u, D: 0.3 * D(u, 2) + u - u**3, {"u_xx": 0.3, "u": 1, "u^3": -1}, seed)


def kuramoto_sivashinsky(seed, rows=201):
    """On its attractor, by exponential Runge–Kutta steps (Cox and Matthews, J. Comput. Phys. 176, 2002)."""
    ring, dt, parts, transient = Ring(128, 50.0), 0.1, 10, 400
    k, h = np.abs(ring.k[0][:65]), dt / parts
    z = h * (k**2 - k**4)
    circle = z[:, None] + np.exp(1j * pi * (np.arange(32) + 0.5) / 32)  # means over it avoid cancellation
    half, first, middle, last = (
        h * own.mean(1).real
        for own in (
            (np.exp(circle / 2) - 1) / circle,
            (-4 - circle + np.exp(circle) * (4 - 3 * circle + circle**2)) / circle**3,
            (2 + circle + np.exp(circle) * (circle - 2)) / circle**3,
            (-4 - 3 * circle - circle**2 + np.exp(circle) * (4 - circle)) / circle**3,
        )
    )

    def flux(q):
        return -0.5j * k * np.fft.rfft(np.fft.irfft(q) ** 2)

    q, found = np.fft.rfft(ring.draw(np.random.default_rng(seed), 3, 0.95, None)), []
    for step in range((transient + rows) * parts):
        found += [np.fft.irfft(q)] * (step % parts == 0)
        a = flux(early := np.exp(z / 2) * q + half * (start := flux(q)))
        b = flux(np.exp(z / 2) * q + half * a)
        c = flux(np.exp(z / 2) * early + half * (2 * b - start))
        q = np.exp(z) * q + first * start + 2 * middle * (a + b) + last * c
    u, truth = np.stack(found[transient:], 1), {"u u_x": -1, "u_xx": -1, "u_xxxx": -1}
    return Case(u[:2], u[2], {"dt": dt, "dx": 50 / 128}, truth, "model|chaos")


def pumped(seed):
    """The supports of the pendulums move up and down, and their acceleration f(t) is measured."""
    random, ring, dt, rows = np.random.default_rng(seed), Ring(128, 20.0), 0.05, 201
    tones, phases = random.uniform(0.5, 3, (2, 3, 4, 1))

    def f(t):
        return 0.2 * sin(tones * t + 2 * phases).sum(1)

    def rate(y):
        return [y[1], ring(y[0], 2) - (1 + f(y[2, 0, 0])) * sin(y[0]), np.ones_like(y[2])]

    u, v = (ring.draw(random, 3, 1.6, None) * np.array([[1], [1], [0.7]]) for _ in "uv")
    u, signals = solved(rate, np.array([u, v, 0 * u]), dt, rows)[:, 0].swapaxes(0, 1), f(dt * np.arange(rows))
    keywords = {"dt": dt, "dx": 20 / 128, "inputs": signals[:2]}
    return Case(u[:2], u[2], keywords, SINE_GORDON | {"f sin(u)": -1}, inputs=signals[2])


def family(law, name, values, unseen, truth, seed, **options):
    """One trajectory at each value. The test lies at a value that was not recorded."""
    *runs, last = (
        on_ring(partial(law, value), count=1, seed=10 * seed + k, **options)
        for k, value in enumerate([*values, unseen])
    )
    train, keywords = np.concatenate([run.train for run in runs]), last.steps | {"parameters": {name: values}}
    return Case(train, last.test[0], keywords, truth, at={name: unseen})


def tension(seed):
    truth = {"T u_xx": 1, "sin(u)": -1}
    return family(lambda p, u, v, D: p * D(u, 2) - sin(u), "T", [0.5, 0.8, 1.1, 1.4], 0.95, truth, seed)


def lengths(seed):
    """Pendulums of four lengths. The test's are longer than any."""
    truth = {"u_xx": 1, "l^-1 sin(u)": -1}
    return family(lambda p, u, v, D: D(u, 2) - sin(u) / p, "l", [0.6, 0.8, 1.1, 1.4], 1.6, truth, seed)


def sine_gordon(seed):
    return _on_ring(lambda u, v, D: D(u, 2) - sin(u), SINE_GORDON, seed)


def kdv(seed):
    return _first_order(lambda u, D: -1.5 * D(u * u) - 0.25 * D(u, 3), {"u u_x": -3, "u_xxx": -0.25}, seed)


def noisy(make, share, seed):
    """A case with noise. Under heavy noise the equation and the error count, and trust does not."""
    case = make(seed)
    train = with_noise(case.train, share, seed + 1) if share else case.train
    expect = "model|noise" if share > 0.1 else case.expect
    return replace(case, train=train, within=_WITHIN.get(share, np.inf), expect=expect)


LAWS = (drag, galloping, viscous_medium, burgers, kdv_burgers, allen_cahn, pumped, tension, lengths)
CASES = {
    f"{make.__name__}{'-noisy' * bool(share)}": partial(noisy, make, share)
    for make in LAWS
    for share in (0.0, 0.01)
} | {"kuramoto_sivashinsky": kuramoto_sivashinsky, "drowned": partial(noisy, sine_gordon, 0.5)}
