"""Theories that are learned from random fields, in which none of the structures under test appears."""

import numpy as np
import torch
from fitted import quietly, shared

from benchmarks.recordings import with_noise
from benchmarks.solvers import on_ring
from laden.lagrangians import NeuralDensity

# Each law with the arguments of `on_ring`, and the inputs and the known part of a density for it.
_KINETIC = "(u_t^2 + v_t^2 - u_x^2 - v_x^2)/2"
_PAIRED = "v u_t - u v_t - (u_x^2 + v_x^2)/2"
LAWS = {
    "focusing": (
        lambda u, D: 1j * (D(u, 2) / 2 + abs(u) ** 2 * u),
        {"order": 1, "kind": "complex", "dt": 0.02, "size": 0.35},
        (["u", "v"], _PAIRED),
    ),
    "defocusing": (
        lambda u, D: 1j * (D(u, 2) / 2 - abs(u) ** 2 * u),
        {"order": 1, "kind": "complex", "dt": 0.02, "size": 0.6},
        (["u", "v"], _PAIRED),
    ),
    "klein_gordon": (
        lambda u, v, D: D(u, 2) - u + abs(u) ** 2 * u,
        {"kind": "complex", "size": 0.38, "rows": 25, "count": 16},
        (["u", "v"], _KINETIC),
    ),
    "bistable": (
        lambda u, D: D(u, 2) + u * (1 - u) * (u - 0.2),
        {"order": 1, "dt": 0.05, "size": 0.6, "band": 0.8},
        None,
    ),
    "burgers": (
        lambda u, D: 0.2 * D(u, 2) - u * D(u, 1),
        {"order": 1, "dt": 0.02, "size": 0.6},
        (["u"], "u phi_t/2"),
    ),
    "sine_gordon": (lambda u, v, D: D(u, 2) - np.sin(u), {"size": 1.2}, (["u"], "u_t^2/2 - u_x^2/2")),
    "double_well": (
        lambda u, v, D: D(u, 2) + u - u**3,
        {"size": 0.8, "count": 2},
        (["u"], "u_t^2/2 - u_x^2/2"),
    ),
}


def _density(inputs, known):
    torch.manual_seed(0)
    layers = [torch.nn.Linear(len(inputs), 16), torch.nn.Tanh(), torch.nn.Linear(16, 16), torch.nn.Tanh()]
    return NeuralDensity(torch.nn.Sequential(*layers, torch.nn.Linear(16, 1)), inputs, known)


def learned(law, model="formula", noise=0.0):
    return _learned(law, model, float(noise))


@shared
def _learned(law, model, noise):
    rate, arguments, density = LAWS[law]
    case = on_ring(rate, **arguments)
    settings = {"network": _density(*density)} if model == "density" else {}
    return quietly(with_noise(case.train, noise) if noise else case.train, **case.steps, **settings)
