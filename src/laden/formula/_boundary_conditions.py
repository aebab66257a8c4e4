"""The ends in words: which usual end, with which constants, balances a formula's forces.

By virtual work, the formula's forces on a smooth shape φ that lives near an end add up to what acts on that
end: φ·(k u + c u_t + m u_tt), and for a beam the like with the slopes. That takes no high derivative of the
data, and none at the end itself but its slope.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.ndimage

from laden._errors import InputError
from laden.data._dataset import ROUGH, Dataset
from laden.formula._equation import ShortEquation
from laden.formula._sparse import PRICE, sparse_fit
from laden.variational._boundary_conditions import CONSTANTS, HELD, BoundaryCondition
from laden.variational._cell import difference_weights
from laden.variational._ends import LEARNED
from laden.variational._tiles import bump

_FREE = ({"kind": "free"},) * 2
_POINTS = 13
"""Of a derivative in time."""
_MOST_VALUES, _MOST_ROWS = 200_000, 600
_LEAST_FUNCTIONS, _FUNCTIONS_PER_HALF_WAVE = 16, 2.0
_FLOOR, _MARGIN = 1e-7, 3.0
"""A force is none below so many times what noise and the formula's own error make of it."""
_NARROW, _SHORTER = 5.5, 2.2
"""A bell this narrow in the middle of the row reaches neither end, nor a shape at one end the other."""
_RADIANS = 8.0
"""Under noise, the typical wave turns by this within a window."""
_USUAL = 1e-3
"""An end that its constants explain up to this share of the inertia is named, however exact the data."""
_RIGID, _NEARLY_RIGID = 1e-4, 0.2
"""Shares of the slope inside the row: one that is no slope at all, and the most that a clamp may leave."""


class _VirtualWork:
    """Time series, averaged over a window, for an equation with one field and free ends."""

    def __init__(self, equation: ShortEquation, dataset: Dataset, window: int) -> None:
        mesh, noisy = dataset.mesh, dataset.noise_share > ROUGH
        waves = _FUNCTIONS_PER_HALF_WAVE * mesh.points * dataset.spectra[1].corner / np.pi
        size = max(int(waves), _LEAST_FUNCTIONS) if noisy else None
        kept = [k for k, u in enumerate(dataset.seen) if u.shape[1] == mesh.points]
        rows = _MOST_VALUES // mesh.points if noisy else min(_MOST_VALUES // mesh.points, _MOST_ROWS)
        length = min(min(len(dataset.seen[k]) for k in kept), max(rows // min(len(kept), 4), 3 * _POINTS))
        pieces = [(k, t) for k in kept for t in range(0, len(dataset.seen[k]) - length + 1, length)]
        pieces = [
            pieces[i] for i in np.unique(np.linspace(0, len(pieces) - 1, max(rows // length, 1)).astype(int))
        ]

        def taken(parts: list[np.ndarray]) -> np.ndarray:
            return np.stack([np.asarray(parts[k][t : t + length]) for k, t in pieces], 1)

        self._u, self._dt = taken(dataset.seen), mesh.dt
        self._points = min(_POINTS, max(length // 3 - 1, 2) | 1)
        self._window = bump(
            max(int(min(_RADIANS / dataset.spectra[0].typical if noisy else window, length / 3)), 1), 4
        )
        system = replace(equation, ends=_FREE)._integrated(boundary=LEARNED)
        self._space, integrator = system.splines(self._u[0], size), system.integrator(self._u[0], size)
        self._damping = equation.damping

        def balance(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            force, momentum = integrator.variations(u, self._rate(u))
            inertia = self._rate(momentum) + self._damping * momentum
            return force - inertia, inertia

        self._forces, self._inertia = balance(self._u)
        (noisier,) = dataset.instrument.with_more_noise([self._u])
        self._dose = np.asarray(noisier) - self._u
        self._noise = (
            balance(np.asarray(noisier))[0] - self._forces if dataset.noise.any() else 0 * self._forces
        )
        inputs = dataset.seen_inputs
        drives = self._averaged(taken(inputs)) if inputs else np.zeros((len(self._averaged(self._u)), 0))
        self._drives = np.linalg.qr(drives)[0]

    def _rate(self, values: np.ndarray) -> np.ndarray:
        return scipy.ndimage.correlate1d(values, difference_weights(self._points, 1) / self._dt, 0)

    def _averaged(self, values: np.ndarray) -> np.ndarray:
        """From (t, pieces, ...) to (samples, rest), without the rows that two derivatives spoil."""
        inner = values[self._points - 1 : 1 - self._points]
        averages = np.lib.stride_tricks.sliding_window_view(inner, len(self._window), 0) @ self._window
        return averages.reshape(len(averages) * values.shape[1], -1)

    def _samples(self, values: np.ndarray) -> np.ndarray:
        averaged = self._averaged(values)
        return averaged - self._drives @ (self._drives.T @ averaged)

    def work(self, shape: np.ndarray) -> tuple[np.ndarray, float, float]:
        """Of the forces on a shape at the nodes, and the sizes of the inertia's and the noise's parts in
        it."""
        test = self._space.forward(shape[:, None]).ravel()
        forces, inertia, noise = (
            self._samples(part @ test)[:, 0] for part in (self._forces, self._inertia, self._noise)
        )
        return forces, float(np.linalg.norm(inertia)), float(np.linalg.norm(noise))

    def motion(self, side: int, order: int) -> np.ndarray:
        """(samples, 3): an end's value or slope, and what a dashpot and a mass there resist."""
        value = self._space.at_wall(self._u, side, order)
        rate = self._rate(value)
        return self._samples(np.concatenate([value, rate, self._rate(rate) + self._damping * rate], -1))

    def slope(self, side: int, dx: float) -> tuple[float, float]:
        """The size of an end's slope and that of its noise, as shares of the slope inside the row."""
        inside = np.sqrt((self._samples(np.diff(self._u, axis=2) / dx) ** 2).sum(0).mean())
        own, noise = (
            np.linalg.norm(self._samples(self._space.at_wall(u, side, 1))) for u in (self._u, self._dose)
        )
        return float(own / inside), float(noise / inside)


def _constants(
    force: np.ndarray, motion: np.ndarray, floor: float, allowed: float
) -> dict[int, float] | None:
    """The fewest that explain a force down to `floor`. None if they leave more than is `allowed`."""
    size = float(np.linalg.norm(force))
    if size <= floor:
        return {}
    found = sparse_fit(motion, force, floor / size)
    if PRICE * found.misfit < 1 and found.misfit * size <= allowed:
        return found.coefficients
    return {} if size <= allowed else None


def _condition(
    test: _VirtualWork, dataset: Dataset, side: int, is_held: bool, bends: bool, doubt: float
) -> BoundaryCondition | None:
    """`doubt` is the relative error of the formula's main coefficient."""
    axis = dataset.mesh.axes[0]
    x = np.arange(axis.points) * axis.step
    inward, reach = x[-1] - x if side else x, x[-1] / _SHORTER
    inside, inertia, noise = test.work(np.exp(-((_NARROW * (2 * x / x[-1] - 1)) ** 2)))
    share = max((float(np.linalg.norm(inside)) - PRICE * noise) / max(inertia, 1e-300), doubt, _FLOOR)
    held = [0] * is_held
    constants: dict[str, float] = {}
    for order in range(is_held, 1 + bends):
        force, inertia, noise = test.work((x - x[-side]) ** order * np.exp(-((inward / reach) ** 4)))
        motion = test.motion(side, order)
        floor = _MARGIN * (share * inertia + noise)
        found = _constants(force, motion, floor, max(_MARGIN * floor, _USUAL * inertia))
        slope, blur = test.slope(side, axis.step)
        if order and slope < _NEARLY_RIGID and (found is None or slope < max(_RIGID, _MARGIN * blur)):
            held.append(order)
        elif found is None:
            return None
        else:
            constants |= {CONSTANTS[order][j]: value for j, value in found.items()}
    if any(value < 0 for name, value in constants.items() if "spring" not in name):
        return None  # it would give energy, or have none
    return BoundaryCondition(next(kind for kind, orders in HELD.items() if orders == tuple(held)), constants)


def ends_in_words(
    equation: ShortEquation, dataset: Dataset, window: tuple[int, ...]
) -> tuple[dict[str, Any] | None, ...]:
    """For `ShortEquation.ends`. A mirror says what it is; a learned end of one field is measured."""
    system = equation._system
    assert system is not None
    ends, bends = system.mesh.ends, any("xx" in term for term in equation.lagrangian)
    if len(ends) > 2 or system.order == 1 or system.mesh.axes[0].periodic:
        return ()
    conditions = [None if end.learned else BoundaryCondition.of_rule(end, bends) for end in ends]
    if system.mesh.has_learned_ends and system.components == 1 and equation.fits:
        ((terms, errors),) = zip(equation.terms.values(), equation.errors.values(), strict=True)
        doubt = min((errors[name] / abs(value) for name, value in terms.items()), default=0.0)
        with suppress(InputError):  # a formula that splines cannot hold has no usual ends
            test = _VirtualWork(equation, dataset, window[0])
            for side in np.flatnonzero([end.learned for end in ends]).tolist():
                conditions[side] = _condition(test, dataset, side, bool(ends[side].held(0)), bends, doubt)
    if not (any(conditions) or system.mesh.has_learned_ends):
        return ()
    return tuple(condition.plain if condition else None for condition in conditions)
