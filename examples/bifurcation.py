"""From a recording to a bifurcation diagram: a branch of waves with a fold and an unstable part."""

import numpy as np

import laden

# Two recordings of a beam on a hardening bed, u_tt = -0.13 u_xxxx - u - u³. Load your own instead.
dt, dx = 0.02, 2 * np.pi / 48
truth = laden.lagrangians.Formula(dt, dx, "u_t^2/2 - 0.065 u_xx^2 - u^2/2 - u^4/4")
u = laden.simulate(truth, points=48, steps=200, trajectories=2, amplitude=0.8, accurate=True)

theory = laden.fit(u, dt, dx)
print(theory.equation().formula)

branch = theory.branch(mode=1, amplitudes=(0.1, 1.0))
print(branch)
print("The tallest wave is", branch.waves[np.argmax(branch.amplitudes)].spectrum())
branch.plot().savefig("bifurcation.png", dpi=130)
