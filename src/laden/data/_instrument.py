"""What stands between the field and its recording: recorded = gain·field + zero + noise, at each sensor.

The noise is unrelated from sensor to sensor. In time it may have any spectrum.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import comb

import numpy as np
import scipy.fft

from laden.data._noise import NOISY, noise_level

_ORDERS = (8, 14)
"""Of the differences along x that must agree on the noise."""
_FLAT, _LOUDER, _DROWNED = 0.65, 1.3, 0.7
"""Their least ratio; the least ratio of such noise to the white one; and its most share of the field."""
_TYPICAL = 0.7
"""The quantile of the sensors that stands for them all. It is blind to a few bad ones, and to a kink."""
_SLOW = 0.3
"""Noise has at least this share of white noise's power at the field's own frequencies. Short waves do not."""
_BINS, _MOST_ROWS, _MOST_SENSORS = 128, 8192, 256
_TIME_ORDER = 10
_CERTAIN = 4.0
"""Standard errors by which the sensors must differ before they are told apart."""
_BLOCKS = 16
_SMOOTH = 4.0
"""Gains whose variance is so many times that of their rough part belong to the field, not to sensors."""


def difference(u: np.ndarray, order: int, axis: int) -> np.ndarray:
    """Scaled so that white noise keeps its size."""
    return np.diff(u, order, axis) / comb(2 * order, order) ** 0.5


def spectrum_in_time(u: np.ndarray) -> np.ndarray:
    """The power of lines (T, ...) in even bands from the phase 0 to π, with the mean 1."""
    taper = np.hanning(len(u) + 2)[1:-1, None]
    power = (np.abs(scipy.fft.rfft(u.reshape(len(u), -1) * taper, axis=0)) ** 2).mean(1)
    count = int(np.clip(len(power) // 3, 1, _BINS))
    bands = np.arange(len(power)) * count // len(power)
    power = np.bincount(bands, power) / np.bincount(bands)
    return power / max(power.mean(), 1e-300)


def _smooth_in_time(u: np.ndarray, white: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The size and spectrum of what is rough along x in a line (T, X, d), if that behaves like noise."""
    lower, rough = (difference(u, order, 1) for order in _ORDERS)
    sizes = np.sqrt(np.mean(rough**2, 0))
    level, spread = np.quantile(sizes, _TYPICAL, axis=0), u.std((0, 1))
    is_flat = level > _FLAT * np.quantile(np.sqrt(np.mean(lower**2, 0)), _TYPICAL, axis=0)
    shows = is_flat & (level > np.maximum(_LOUDER * white, NOISY * spread)) & (level < _DROWNED * spread)
    if not shows.any():
        return None
    colour = spectrum_in_time((rough / np.maximum(sizes, level + 1e-300))[..., shows])
    own = np.cumsum(spectrum_in_time((u - u.mean((0, 1)))[..., shows] / spread[shows]))
    is_slow = colour[: np.searchsorted(own, 0.9 * own[-1]) + 1].mean() > _SLOW
    return (np.where(shows, level, white), colour) if is_slow else None


def _told_apart(sizes: np.ndarray, samples: float) -> np.ndarray:
    """Sizes (X, d) as multiples of their median, or ones if so few samples would scatter as much."""
    middle = np.median(sizes, 0)
    ratios = sizes / np.where(middle > 0, middle, np.inf)
    differ = np.quantile(np.abs(ratios - 1), 0.9, axis=0) > _CERTAIN / samples**0.5
    return np.where(differ & (middle > 0), np.maximum(ratios, 1 / _CERTAIN), 1.0)


def _slopes(column: np.ndarray, left: np.ndarray, shared_too: bool) -> np.ndarray:
    """(X, d): each sensor's multiple of `column` in what a model has `left`, both (samples, X, d).

    It is zero unless one half of the samples predicts the other's, from sensor to sensor. How far the two
    halves agree also says how much to shrink it. What all sensors share is left out, unless `shared_too`.
    """
    first = np.arange(len(left)) * _BLOCKS // len(left) % 2 == 0
    weights, moments = (
        np.array([part[half].sum(0) for half in (first, ~first)])
        for part in (np.abs(column) ** 2, (column.conj() * left).real)
    )
    found = np.zeros(left.shape[1:])
    for c in range(left.shape[-1]):
        seen = weights[..., c].min(0) > 1e-2 * weights[..., c].mean()
        if seen.sum() < _BLOCKS:
            continue
        own = weights[:, seen, c]
        halves = moments[:, seen, c] / own
        common = np.average(halves, weights=own)
        halves, precision = halves - common, 1 / (1 / own).sum(0)
        steps = np.diff(halves) * np.sqrt(np.minimum(precision[1:], precision[:-1]))
        variance = steps.prod(0).sum() / 2 / np.minimum(precision[1:], precision[:-1]).sum()
        noise = np.mean((halves[0] - halves[1]) ** 2 * precision)
        # Fisher's test of their correlation. Neighbouring steps share a sensor, so three count as two.
        least = np.tanh(_CERTAIN / np.sqrt(2 / 3 * seen.sum()))
        is_certain = steps.prod(0).sum() > least * np.linalg.norm(steps, axis=1).prod()
        if is_certain and np.average(halves.prod(0), weights=precision) < _SMOOTH * variance:
            total = weights[..., c].sum(0)
            found[:, c] = (moments[..., c].sum(0) - (not shared_too) * common * total) / (
                total + noise / variance + 1e-300
            )
    return found


@dataclass(frozen=True, eq=False)
class Instrument:
    """`sizes`, `gains` and `zeros` are (X, d) on a line, or one number for all sensors."""

    noise: np.ndarray
    """(d): its standard deviation at a typical sensor."""
    colour: np.ndarray | None = None
    """Its `spectrum_in_time`, unless it is white."""
    sizes: np.ndarray = field(default_factory=lambda: np.ones(()))
    """Each sensor's multiple of it."""
    gains: np.ndarray = field(default_factory=lambda: np.ones(()))
    zeros: np.ndarray = field(default_factory=lambda: np.zeros(()))

    @staticmethod
    def of(recordings: Sequence[np.ndarray], filtered: bool = True) -> "Instrument":
        """What recordings (T, *space, d) show without a model. Gains and zeros then count as noise.

        Unless the noise may be `filtered`, what is smooth in time is taken for the field.
        """
        white, u = noise_level(recordings), np.asarray(max(recordings, key=len))[:_MOST_ROWS]
        line = u if u.ndim == 3 else u[:, :, u.shape[2] // 2]
        if filtered and line.shape[1] > 1.5 * max(_ORDERS):
            found = _smooth_in_time(
                line[:, max(line.shape[1] - _MOST_SENSORS, 0) // 2 :][:, :_MOST_SENSORS], white
            )
            if found:
                return Instrument(*found)
        if (
            white.all()
            and {own.shape[1:] for own in recordings} == {line.shape[1:]}
            and len(u) > 5 * _TIME_ORDER
        ):
            sizes = np.median(np.abs(difference(u, _TIME_ORDER, 0)), 0)
            return Instrument(
                white,
                sizes=np.where(np.ma.getmaskarray(recordings[0]).all(0), 1, _told_apart(sizes, len(u) / 3)),
            )
        return Instrument(white)

    @property
    def is_calibrated(self) -> bool:
        return bool(np.ptp(self.gains) or np.ptp(self.zeros))

    @property
    def common_error(self) -> float:
        """Two standard errors of the mean gain. No record can tell that from the field's own size."""
        return float(2 * self.gains.std() / self.gains.size**0.5)

    def corrected(self, u: np.ndarray) -> np.ndarray:
        return (u - self.zeros) / self.gains

    def calibrated(self, recorded: np.ndarray, modelled: np.ndarray, known: np.ndarray) -> "Instrument":
        """With the gains and zeros that bring a model's values (samples, X, d) closer to unseen ones.

        Complex samples are those of a spectrum, which shows no zeros.
        """
        left, count = (recorded - modelled) * known, np.maximum(known.sum(0), 1)
        if np.iscomplexobj(left):
            return replace(self, gains=1 + _slopes(modelled * known, left, False))
        moving = (modelled - (modelled * known).sum(0) / count) * known
        slopes = _slopes(moving, left, False)
        return replace(
            self, gains=1 + slopes, zeros=_slopes(1.0 * known, left - slopes * modelled * known, True)
        )

    def sized(self, left: np.ndarray) -> "Instrument":
        """With the sensors' sizes as what a model has `left` (samples, X, d) shows them."""
        return replace(self, sizes=_told_apart(np.sqrt(np.mean(np.abs(left) ** 2, 0)), len(left)))

    def with_more_noise(self, recordings: Sequence[np.ndarray]) -> list[np.ndarray]:
        """With a second dose. What that changes in a result, the first dose has changed too."""
        random, found = np.random.default_rng(0), list[np.ndarray]()
        for u in recordings:
            dose = random.standard_normal(u.shape)
            if self.colour is not None:
                modes = scipy.fft.rfft(dose, axis=0)
                gain = np.sqrt(self.colour[np.arange(len(modes)) * len(self.colour) // len(modes)])
                dose = scipy.fft.irfft(modes * gain.reshape(-1, *[1] * (u.ndim - 1)), len(u), 0)
            found.append(np.ma.masked_array(np.asarray(u) + self.noise * self.sizes * dose, np.ma.getmask(u)))
        return found
