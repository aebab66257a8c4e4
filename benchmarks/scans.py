"""Windows of a bar as a scanning vibrometer records them, in SI units. No stencil takes part."""

from typing import NamedTuple

import numpy as np

DT, DX, SENSORS = 2.5e-6, 2.5e-3, 90
STIFFNESS, DAMPING = 45.0, 1200.0
_LENGTH, _BEYOND, _WILD = 0.5, 4, 3


class Scan(NamedTuple):
    u: np.ndarray
    field: np.ndarray
    """Without the instrument."""
    bad: list[int]


def _response(omega: np.ndarray, stiffness: float, order: int) -> np.ndarray:
    """(frequencies, sensors): of the last part of a bar with a free end, to unit waves from far left."""
    k = ((omega**2 - 1j * DAMPING * omega) / stiffness)[:, None] ** (0.5 / order)
    y = DX * np.arange(1 - SENSORS, 1)
    near = np.exp(-1j * k * y) + (
        np.exp(1j * k * y) if order == 1 else -1j * np.exp(1j * k * y) + (1 - 1j) * np.exp(k * y)
    )
    return np.exp(-1j * k * _LENGTH) * near


def scanned(
    seed: int = 0,
    noise: float = 0.1,
    faults: bool = True,
    steady: bool = False,
    order: int = 2,
    stiffness: float = STIFFNESS,
    rows: int = 3000,
    tone: float = 1e4,
) -> Scan:
    """u_tt = -stiffness·u_xxxx (order 2) or stiffness·u_xx (order 1), less DAMPING·u_t.

    It is struck by a burst or, if `steady`, shaken at random from before the first row until after the last.
    The instrument passes an octave, noise and all. With `faults` its gains scatter by 5%, some sensors are
    wild, and the last ones miss the bar.
    """
    random, total = np.random.default_rng(seed), 3 * rows
    omega = 2 * np.pi * np.fft.rfftfreq(total, DT)
    band = np.flatnonzero(np.abs(np.log2(np.maximum(omega, 1) / (2 * np.pi * tone))) < 0.5)

    def hiss(count: int) -> np.ndarray:
        return random.standard_normal((len(band), count)) + 1j * random.standard_normal((len(band), count))

    def in_time(values: np.ndarray) -> np.ndarray:
        spectrum = np.zeros((len(omega), values.shape[1]), complex)
        spectrum[band] = values
        record = np.fft.irfft(spectrum, total, 0)[:rows]
        return record / record.std()

    burst = np.exp(-(((omega[band] / (2 * np.pi * tone) - 1) / 0.2) ** 2) - 8j * omega[band] / tone)[:, None]
    field = in_time((hiss(1) if steady else burst) * _response(omega[band], stiffness, order))
    if not faults:
        return Scan(field + noise * in_time(hiss(SENSORS)), field, [])
    bad, sizes = np.sort(random.choice(SENSORS, _WILD, replace=False)), np.ones(SENSORS + _BEYOND)
    sizes[bad] = 16
    seen = np.pad(field * random.normal(1, 0.05, SENSORS), ((0, 0), (0, _BEYOND)))
    return Scan(seen + noise * sizes * in_time(hiss(len(sizes))), field, bad.tolist())


def imperfect(
    seed: int = 0,
    noise: float = 0.005,
    tone: float = 1e4,
    share: float = 0.3,
    stiffer: float = 1.125,
    beyond: bool = False,
) -> np.ndarray:
    """A beam with no short law: its stiffness is 8 at the `tone`, and `stiffer` at a weaker, higher one.

    With `beyond`, five more sensors miss the beam, and show only a faint copy of its tip.
    """
    low, high = (
        scanned(seed, 0, False, stiffness=8 * factor, tone=own).field
        for factor, own in ((1, tone), (stiffer, 1.5 * tone))
    )
    u = low + share * np.roll(high, 200, 0)
    u = u + np.random.default_rng(seed).normal(0, noise * u.std(), u.shape)
    return np.c_[u, u[:, -1:] * [0.15, 0.02, 0.04, 0.03, 0.03]] if beyond else u
