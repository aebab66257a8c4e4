"""The paper's experiment: a network learns L_d from solutions of the wave equation, and holds its waves."""

import numpy as np

import laden

dt, dx = 0.025, 0.05
truth = laden.lagrangians.Wave(dt, dx)
theory = laden.fit(laden.simulate(truth, trajectories=80), dt, dx, series="none")

sine = np.sin(2 * np.pi * dx * np.arange(20))  # the training data holds no such start
error = np.abs(theory.propagate(sine, sine, 100) - laden.exact(truth).propagate(sine, sine, 100)).max()
print(f"From a sine, the largest error in 100 steps is {error:.0e}.")
print(f"The wave of mode 1 has the speed {theory.travelling_wave(1).speed:.4f}.")
theory.plot("travelling_wave").savefig("paper.png", dpi=130)
