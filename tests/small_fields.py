"""Small exact fields, and the parts of model selection on them."""

from functools import cache

import numpy as np

from benchmarks.solvers import on_ring
from laden._fit import settings_from
from laden.data._sources import observed_dataset
from laden.grid._laws import SECOND_ORDER
from laden.selection._context import Context
from laden.selection._ranking import LawBranch
from laden.selection._search import STAGES

DT, DX = 0.1, 0.25
T, X = np.meshgrid(DT * np.arange(81), DX * np.arange(32), indexing="ij")
K = 2 * np.pi / 8


def waves(seed=0, stiffness=1.0, damping=0.0, t=T, x=X):
    """Of u_tt = stiffness·u_xx - u - damping·u_t, on a ring of length 8."""
    random, u = np.random.default_rng(seed), 0
    for k in K * np.arange(-3, 4):
        omega = np.sqrt(1 + stiffness * k**2 - damping**2 / 4)
        u = u + random.normal() * np.cos(k * x - omega * t + random.uniform(0, 7))
    return u * np.exp(-damping * t / 2)


def string(left, right, seed=0):
    """Of u_tt = u_xx on [0, 8], with each end fixed (-1) or free (1)."""
    random, x = np.random.default_rng(seed), DX * np.arange(33)
    k = np.pi / 8 * (np.arange(1, 7) - 0.5 * (left != right))
    shapes = (np.sin if left < 0 else np.cos)(np.outer(k, x))
    return np.cos(T[:, :1] * k + random.uniform(0, 7, 6)) * random.normal(size=6) @ shapes


def breather(frequency):
    """Of sine-Gordon, 0.1 and 0.25 apart."""
    t, x = np.meshgrid(DT * np.arange(150), DX * np.arange(-88, 88), indexing="ij")
    height = np.sqrt(1 - frequency**2)
    return 4 * np.arctan(height / frequency * np.sin(frequency * t) / np.cosh(height * x))


@cache
def small(name):
    """One short recording from the benchmarks' solver."""
    laws = {
        "sine_gordon": lambda u, v, D: D(u, 2) - np.sin(u),
        "medium": lambda u, v, D: D((1 + 0.3 * np.sin(K * D.x)) * D(u)) - u,
        "advected": lambda u, v, D: D(u, 2) - u + 0.3 * u * D(u),
        "van_der_pol": lambda u, v, D: D(u, 2) - u + 0.3 * (1 - u**2) * v,
    }
    return on_ring(laws[name], points=48, length=8.0, rows=121, count=1)


def context_of(u, dt=DT, dx=DX, boundary="auto", inputs=None, **settings):
    fields = list(np.reshape(u, (-1, *np.shape(u)[-2:], 1)))
    return Context(
        observed_dataset(fields, dt, [dx], boundary, inputs=inputs), settings_from(settings).selection
    )


def branch_of(context, *proposals):
    """At second order, explored with these proposals alone."""
    branch = LawBranch(context, SECOND_ORDER)
    for stage in STAGES:
        stage(branch, proposals)
    return branch
