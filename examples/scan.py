"""A vibrometer's scan of a burst on a beam: a window, filtered noise, uneven gains and a wild sensor."""

import numpy as np

import laden

dt, dx, random = 2e-6, 2e-3, np.random.default_rng(0)
frequency, x = np.fft.rfftfreq(8000, dt)[:, None], 0.4 + dx * np.arange(100)
k = np.sqrt(2 * np.pi * frequency / np.sqrt(60))  # u_tt = -60 u_xxxx
burst = np.exp(-(((frequency - 1e4) / 2e3) ** 2) - 2j * np.pi * frequency * 8e-4)
waves = burst * (np.exp(-1j * k * x) + 0.5 * np.exp(-1j * k * (1.6 - x)))  # and its echo
hiss = np.fft.rfft(random.normal(size=(8000, 100)), axis=0) * (np.abs(frequency - 1e4) < 4e3)
field, noise = (np.fft.irfft(part, axis=0)[:2000] for part in (waves, hiss))
noise[:, 37] *= 15
u = random.normal(1, 0.05, 100) * field / field.std() + 0.1 * noise / noise[:, :30].std()

theory = laden.fit(u, dt, dx)  # it warns that a window cannot be predicted, and names the sensor
equation = theory.equation()
print(equation)
print(f"EI/ρA = {-equation.terms['u_tt']['u_xxxx']:.1f} ± {equation.errors['u_tt']['u_xxxx']:.2f} m⁴/s²")
theory.plot("instrument").savefig("scan.png", dpi=130)
