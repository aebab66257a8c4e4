"""A cantilever, from its exact modes: laden finds the beam's equation and names its ends."""

import numpy as np
from scipy.optimize import brentq

import laden

x, t = np.linspace(0, 10, 101), 0.025 * np.arange(301)
roots = [brentq(lambda z: np.cos(z) + 1 / np.cosh(z), np.pi * n, np.pi * (n + 1)) for n in range(7)]
k = np.array(roots)[:, None] / 10
tilt = (np.cosh(10 * k) + np.cos(10 * k)) / (np.sinh(10 * k) + np.sin(10 * k))
shapes = np.cosh(k * x) - np.cos(k * x) - tilt * (np.sinh(k * x) - np.sin(k * x))

random = np.random.default_rng(0)
sizes, phases = random.normal(size=(5, 1, 7)) / (1 + np.arange(7)), random.uniform(0, 7, (5, 1, 7))
u = sizes * np.cos(0.5 * t[:, None] * k.T**2 + phases) @ shapes  # u_tt = -0.25 u_xxxx

theory = laden.fit(u[:4], t, x)
print(theory.equation())
print(theory.verdict())
print(f"On a recording that it has not seen, it errs by {theory.score(u[4]):.0e}.")
theory.plot("verdict").savefig("cantilever.png", dpi=130)
