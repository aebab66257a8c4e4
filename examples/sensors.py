"""Gradients through a learned simulator recover the shape of a pluck from three sensors' signals."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.integrate
import torch

import laden

dt, dx, sensors = 0.1, 0.25, [5, 22, 37]
u = laden.simulate(laden.lagrangians.SineGordon(dt, dx), points=48, steps=100, trajectories=4, accurate=True)
simulator = laden.fit(u, dt, dx).to_torch().requires_grad_(False)

# SciPy solves the true equation for a string that is let go midway between the first two rows.
x, k = dx * np.arange(48), 2 * np.pi * np.fft.rfftfreq(48, dx)
pluck = 1.5 * np.exp(-((x - 4) ** 2)) - np.exp(-((x - 7.5) ** 2) / 2)
rows = scipy.integrate.odeint(
    lambda y, t: np.append(y[48:], np.fft.irfft(-(k**2) * np.fft.rfft(y[:48])) - np.sin(y[:48])),
    np.append(pluck, 0 * x),
    np.append(0, dt * np.arange(0.5, 60)),
)[1:, :48]
signals = torch.tensor(rows[:, sensors])

start = torch.zeros(48, dtype=torch.float64, requires_grad=True)
optimiser = torch.optim.LBFGS([start], max_iter=60, line_search_fn="strong_wolfe")


def mismatch() -> torch.Tensor:
    optimiser.zero_grad()
    loss = (simulator(start, start, steps=60)[1:, sensors] - signals).square().sum()
    loss.backward()
    return loss


optimiser.step(mismatch)
print(f"The start is recovered to within {np.abs(start.detach().numpy() - rows[0]).max():.0e}.")
figure, panel = plt.subplots(figsize=(5, 2.6), layout="constrained")
panel.plot(x, rows[0], "k--", x, start.detach(), "o", x[sensors], [0, 0, 0], "^", markersize=4)
panel.set(xlabel="$x$", ylabel="$u$")
panel.legend(["true start", "recovered", "sensors"], frameon=False)
figure.savefig("sensors.png", dpi=130)
