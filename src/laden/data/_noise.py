"""Tell signal from noise in recordings (T, *space, d), without a model."""

from collections.abc import Sequence
from math import comb
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse

from laden.systems._data_summary import EXCITED

_SAMPLE = 150_000
_SMOOTHING_ORDER = 4


def lines(trajectories: Sequence[np.ndarray], axis: int) -> np.ndarray:
    """A sample (N, length, d) of the data along one axis. Missing values are NaN."""
    length = int(np.sort([u.shape[axis] for u in trajectories])[len(trajectories) // 2])
    long = [u for u in trajectories if u.shape[axis] >= length]
    long, found = long[:: -(-len(long) // 100)], []
    for u in long:
        turned = np.moveaxis(u, axis, -2)[..., :length, :]
        count = int(np.prod(turned.shape[:-2]))
        picks = np.unique(np.linspace(0, count - 1, max(_SAMPLE // (length * len(long)), 4)).astype(int))
        found.append(np.ma.filled(turned[np.unravel_index(picks, turned.shape[:-2])], np.nan))
    return np.concatenate(found)


def random_patches(trajectories: Sequence[np.ndarray], size: np.ndarray, count: int) -> np.ndarray:
    """Blocks (count, *size, d) from the trajectories that are large enough, at the same places each time."""
    fields, random = (
        [np.asarray(u) for u in trajectories if (u.shape[:-1] >= size).all()],
        np.random.default_rng(0),
    )
    counts, found = np.bincount(random.integers(len(fields), size=count), minlength=len(fields)), []
    for k in np.flatnonzero(counts):
        views = np.lib.stride_tricks.sliding_window_view(fields[k], (*size, fields[k].shape[-1]))
        found.append(views[*random.integers(views.shape[: len(size)], size=(counts[k], len(size))).T, 0])
    return np.concatenate(found)


def _roughness(sample: np.ndarray, order: int) -> np.ndarray:
    """The white noise (d) that would give these differences, with the largest tenth left out."""
    change = np.abs(np.diff(sample, order, axis=1)).reshape(-1, sample.shape[-1])
    change = change[np.isfinite(change).all(1)]
    if len(change) < 20:
        return np.full(sample.shape[-1], np.nan)
    return np.quantile(change, 0.9, axis=0) / 1.645 / comb(2 * order, order) ** 0.5


def noise_level(trajectories: Sequence[np.ndarray]) -> np.ndarray:
    """The standard deviation (d) of white noise; zero where there is none to be seen.

    Differences of rising order shrink on a smooth field and level off on noise. What is rough along one axis
    but smooth along another is a field that the mesh does not resolve, unless it is faint and rough in time.
    """
    levels, flat = [], []
    for axis in range(trajectories[0].ndim - 1):
        sample = lines(trajectories, axis)
        order = min(14, max(sample.shape[1] * 2 // 3, 2))
        levels.append(_roughness(sample, order))
        flat.append(levels[-1] > 0.7 * _roughness(sample, max(order - 4, 1)))
        if not axis:
            faint = levels[0] < 0.1 * np.nanstd(sample, axis=(0, 1))
    least = np.nan_to_num(np.fmin.reduce(levels))
    white = (np.array(flat) & (np.array(levels) < 2 * least)).any(0)
    return np.where(white, least, np.where(flat[0] & faint, levels[0], 0.0))


class Spectrum(NamedTuple):
    """The signal's power at phases from 0 to π per step, in units in which white noise has its variance."""

    phases: np.ndarray
    power: np.ndarray
    floor: float

    @staticmethod
    def of(trajectories: Sequence[np.ndarray], axis: int, periodic: bool, noise: np.ndarray) -> "Spectrum":
        sample = lines([np.asarray(u) for u in trajectories], axis)
        spread, length = np.maximum(sample.std((0, 1)), 1e-300), sample.shape[1]
        taper = np.ones(length) if periodic else np.blackman(length + 2)[1:-1]
        modes = scipy.fft.rfft((sample - sample.mean((0, 1))) / spread * taper[:, None], axis=1)
        power, floor = (
            (np.abs(modes) ** 2).mean((0, 2)) / (taper @ taper),
            float(np.mean((noise / spread) ** 2)),
        )
        power = np.where(power > (1 + 6 / len(sample) ** 0.5) * floor + floor / 2, power - floor, 0)
        return Spectrum(2 * np.pi * scipy.fft.rfftfreq(length), np.maximum(power, 1e-300), floor)

    def _last_above(self, level: float) -> float:
        return float(self.phases[np.flatnonzero(self.power >= min(level, self.power.max()))[-1] :][:2][-1])

    @property
    def edge(self) -> float:
        """Where the band that the data excites ends."""
        return self._last_above(EXCITED**2 * self.power.max())

    @property
    def corner(self) -> float:
        """Where the signal sinks into the noise."""
        return self._last_above(self.floor)

    @property
    def typical(self) -> float:
        return max(float(np.sqrt(self.power @ self.phases**2 / self.power.sum())), self.phases[1] / 2)


def difference_matrix(length: int, order: int) -> scipy.sparse.csr_array:
    order = min(order, length - 1)
    weights = [float((-1) ** i * comb(order, i)) for i in range(order + 1)]
    return scipy.sparse.diags_array(
        weights, offsets=range(order + 1), shape=(length - order, length), format="csr"
    )


def smoothed(u: np.ndarray, corners: Sequence[float]) -> np.ndarray:
    """Whittaker's smoother along each axis, which halves the waves of the phase `corner` per step."""
    u = np.asarray(u)
    for axis, corner in enumerate(corners):
        if corner < 2.5 and u.shape[axis] > 2 * _SMOOTHING_ORDER:
            difference = difference_matrix(u.shape[axis], _SMOOTHING_ORDER)
            penalty = (
                difference.T @ difference / (2 * np.sin(max(corner, 0.06) / 2)) ** (2 * _SMOOTHING_ORDER)
            )
            bands = np.array(
                [np.pad(penalty.diagonal(i), (0, i)) + (i == 0) for i in range(_SMOOTHING_ORDER + 1)]
            )
            turned = u.swapaxes(0, axis)
            solved = scipy.linalg.solveh_banded(bands, turned.reshape(len(turned), -1), lower=True)
            u = solved.reshape(turned.shape).swapaxes(0, axis)
    return np.ascontiguousarray(u)


def spectra(recordings: Sequence[np.ndarray], periodic: Sequence[bool], noise: np.ndarray) -> list[Spectrum]:
    """In time and along each axis."""
    return [Spectrum.of(recordings, axis, ring, noise) for axis, ring in enumerate([False, *periodic])]
