"""The functions of space in which a continuous Lagrangian is integrated, and the one of Fourier modes."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from laden.variational._cell import Jet
from laden.variational._mesh import Mesh
from laden.variational._spectral import Spectral


class Space(Protocol):
    """Rows are (..., *space, d). Their spectra are (..., *blocks, n), in an orthonormal basis in which the
    linearised equation couples only the n entries of a block."""

    x: np.ndarray
    """Where the density is evaluated."""
    rounding: float
    """The share of a field that a transform and its inverse lose."""
    accuracy: float
    """The share of a field by which one row may err."""

    def forward(self, rows: np.ndarray) -> np.ndarray: ...

    def backward(self, spectrum: np.ndarray) -> np.ndarray: ...

    def nearest(self, rows: np.ndarray) -> np.ndarray:
        """The rows as the space holds them."""

    def allowed(self, velocities: np.ndarray) -> np.ndarray:
        """Without the part that the space lacks, such as the motion of a held node."""

    def load(self, density: np.ndarray) -> np.ndarray:
        """The spectrum of a force with this density at the nodes."""

    def jets(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """(jets, stages, batch, *x, d), from values and velocities (stages, batch, *space, d)."""

    def variations(self, slopes: np.ndarray, u: np.ndarray, v: np.ndarray) -> list[np.ndarray]:
        """The spectra of F = δS/δu and P = δS/δu_t, from the density's derivatives by the jets."""

    def linearised(self, curvatures: np.ndarray) -> np.ndarray:
        """The derivatives (2, 2, *blocks, n, n) of (F, P) by (u, u_t), from the density's second derivatives
        (jets, jets, batch, *x, d, d)."""


class FourierSpace:
    """For rings and mirrors. `start` gives the values of a line's fixed ends."""

    rounding, accuracy = 2e-15, 2e-11

    def __init__(self, mesh: Mesh, jets: Sequence[Jet], start: np.ndarray) -> None:
        self._mesh, self._jets, self._spectral = mesh, jets, Spectral(mesh)
        self._symbols = np.array([self._spectral.symbol(jet.space) for jet in jets])
        self.x = mesh.x.reshape(-1, *[1] * (mesh.dimensions - 1))
        self._moving = np.zeros(start.shape[1:], bool)
        self._moving[mesh.free(1)] = True
        self._lift = self._lifted(start)

    def _lifted(self, start: np.ndarray) -> np.ndarray:
        """The jets of a field that is straight, and takes a line's fixed ends or its jump."""
        lift, axis = np.zeros((len(self._jets), *start.shape)), self._mesh.axes[0]
        held = [start[:, [wall]] for wall, end in zip((0, -1), axis.ends, strict=True) if end.held(1)]
        if self._mesh.dimensions == 1:
            first, rise = (held[0], held[-1] - held[0]) if held else (0.0, axis.jump)
            lift[0] = first + rise / axis.length * axis.x[:, None]
            lift[[jet == Jet(0, (1,)) for jet in self._jets]] = rise / axis.length
        return lift

    def forward(self, rows: np.ndarray) -> np.ndarray:
        return self._spectral.forward(rows)

    load = forward

    def nearest(self, rows: np.ndarray) -> np.ndarray:
        return rows

    def allowed(self, velocities: np.ndarray) -> np.ndarray:
        return velocities * self._moving

    def backward(self, spectrum: np.ndarray) -> np.ndarray:
        return self._spectral.backward(spectrum)

    def jets(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        rows, z = (u - self._lift[0], v), np.empty((len(self._jets), *u.shape))
        spectra = [
            self.forward(row) if any(j.time == i and any(j.space) for j in self._jets) else row
            for i, row in enumerate(rows)
        ]
        for i, (jet, symbol) in enumerate(zip(self._jets, self._symbols, strict=True)):
            z[i] = self.backward(symbol * spectra[jet.time]) if any(jet.space) else rows[jet.time]
        return z + self._lift[:, None]

    def variations(self, slopes: np.ndarray, u: np.ndarray, v: np.ndarray) -> list[np.ndarray]:
        parts: list = [0, 0]
        for jet, symbol, slope in zip(self._jets, self._symbols, slopes, strict=True):
            parts[jet.time] = parts[jet.time] + symbol.conj() * self._spectral.forward(slope, jet.space)
        return parts

    def linearised(self, curvatures: np.ndarray) -> np.ndarray:
        """With each curvature at the middle of its range, which leaves the wavenumbers apart."""
        count, d = len(self._jets), curvatures.shape[-1]
        values = curvatures.reshape(count, count, -1, d, d)
        middle = (values.max(2) + values.min(2)) / 2
        found = np.zeros((2, 2, *self._symbols.shape[1:-1], d, d), complex)
        for f, g in np.ndindex(count, count):
            symbol = self._symbols[f].conj() * self._symbols[g]
            found[self._jets[f].time, self._jets[g].time] += symbol[..., None] * middle[f, g]
        return found
