"""Trajectories split for training, validation and testing."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from laden._errors import InputError
from laden.data._labels import Labels
from laden.data._noise import Spectrum, noise_level, smoothed, spectra
from laden.systems._system import DiscreteSystem
from laden.variational._mesh import LETTERS, MIN_POINTS, Mesh

FEW_TRAJECTORIES = 5
"""With fewer than this, parts in time are held out instead of whole trajectories."""
NOISY = 3e-5
"""From this share of the field's spread on, noise spoils a prediction that starts from two rows."""
ROUGH = 2e-4
"""And from this share on, smoothing those rows is not enough to choose a model by."""
_VALIDATE_EVERY = 8
_PARTS = 6
_SHORTEST_PART = 5


@dataclass(frozen=True)
class Dataset:
    """Each trajectory is a real array (T, *space, d), masked where values are missing.

    A validation or test trajectory is predicted from its first two rows.
    """

    train: list[np.ndarray]
    validation: list[np.ndarray]
    test: list[np.ndarray]
    mesh: Mesh
    recordings: list[np.ndarray]
    """The trajectories that training and validation were cut from, unbroken."""
    declared: tuple[tuple[str, str], ...]
    """The kinds of the ends as the user gave them. Where one is "auto", the mesh holds only a guess."""
    is_complex: bool = False
    reference: DiscreteSystem | None = None
    """The true equation on the mesh before thinning. Only evaluation may look at it."""
    strides: tuple[int, int] = (1, 1)
    notes: tuple[str, ...] = ()
    faults: tuple[str, ...] = ()
    """Rows that were found to be missing or repeated."""
    labels: Labels | None = None
    clean: bool = False
    """Set once a model has explained what looked like noise."""

    @property
    def sample(self) -> np.ndarray:
        """The longest trajectory that the learner sees."""
        return max(self.recordings, key=len)

    @property
    def steps(self) -> int:
        return len(self.sample) - 1

    @property
    def components(self) -> int:
        return self.train[0].shape[-1]

    @cached_property
    def noise(self) -> np.ndarray:
        return np.zeros(self.components) if self.clean else noise_level(self.recordings)

    @cached_property
    def spectra(self) -> list[Spectrum]:
        """In time and along each axis."""
        return spectra(self.recordings, [axis.periodic for axis in self.mesh.axes], self.noise)

    @property
    def noise_share(self) -> float:
        return float(np.sqrt(self.spectra[0].floor))

    @property
    def acceleration_noise(self) -> float:
        """The noise of a second difference in time, as a share of the field's own."""
        return self.noise_share * 6**0.5 / self.spectra[0].typical ** 2

    @property
    def is_rough(self) -> bool:
        """Whether the field itself reaches the shortest waves, as from a solver on this very mesh."""
        return min(part.corner for part in self.spectra[1:]) > 2.5

    def steadied(self, u: np.ndarray) -> np.ndarray:
        """A trajectory as a prediction should start from it: smoothed, if it is noisy."""
        return (
            smoothed(u, [part.corner for part in self.spectra]) if self.noise_share > NOISY else np.asarray(u)
        )

    def as_start(self, u: np.ndarray) -> np.ndarray:
        """The same for a test trajectory, which may be clean although the training data is not."""
        return (
            self.steadied(u)
            if self.noise_share > NOISY and noise_level([u]).max() > self.noise.max() / 2
            else np.asarray(u)
        )

    def fingerprint(self) -> str:
        digest = hashlib.sha256(repr((self.mesh.dt, self.mesh.steps.tolist(), self.declared)).encode())
        for u in (*self.train, *self.validation, *self.test):
            digest.update(repr(u.shape).encode())
            digest.update(np.ascontiguousarray(u).data)
        return digest.hexdigest()[:16]


def thin(u: np.ndarray, strides: tuple[int, int]) -> np.ndarray:
    """Of one trajectory."""
    return (
        u if strides == (1, 1) else u[:: strides[0], *[slice(None, None, strides[1])] * (u.ndim - 2)].copy()
    )


def thin_mesh(mesh: Mesh, strides: tuple[int, int]) -> Mesh:
    """A fixed or open row may lose its last points: the last one kept then serves as the end."""
    (in_time, in_space), axes = strides, []
    for letter, axis in zip(LETTERS, mesh.axes, strict=False):
        intervals = round(axis.length / axis.step)
        if in_space > 1 and any(end.staggered for end in axis.ends):
            raise InputError("Thinning would move staggered ends off their walls; set data.stride_x=1.")
        if axis.ends[1].kind not in ("dirichlet", "open") and intervals % in_space:
            fitting = [n for n in range(1, intervals // MIN_POINTS + 1) if intervals % n == 0][:6]
            raise InputError(
                f"data.stride_x={in_space} does not divide the {intervals} intervals along {letter}; "
                f"use one of {fitting}."
            )
        points = -(-axis.points // in_space)
        if points < MIN_POINTS:
            raise InputError(f"data.stride_x={in_space} leaves too few points, {points}; lower it.")
        axes.append(replace(axis, step=axis.step * in_space, points=points))
    return Mesh(mesh.dt * in_time, tuple(axes))


def split_test(trajectories: Sequence[np.ndarray], test: float) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Hold out the last trajectories or, of a few, the last rows. `test` is a share, or from 1 on a count."""
    few = len(trajectories) < FEW_TRAJECTORIES

    def kept(total: int) -> int:
        count = int(test) if test >= 1 else max(round(test * total), 1)
        if total - count < (3 if few else 1):
            what = "time rows" if few else "trajectories"
            raise InputError(f"data.test={test:g} leaves too few of {total} {what} to train on; lower it.")
        return total - count

    if test == 0:
        return list(trajectories), []
    if few:
        return [u[: kept(len(u))] for u in trajectories], [u[kept(len(u)) - 2 :] for u in trajectories]
    cut = kept(len(trajectories))
    return list(trajectories[:cut]), list(trajectories[cut:])


def _ordinary(parts: Sequence[np.ndarray], count: int) -> list[int]:
    """The last `count` parts, as far as possible neither quiet nor holding an extreme of the field."""
    rows = [np.asarray(u).reshape(len(u), -1, u.shape[-1]) for u in parts]
    sizes = np.array([[u.max((0, 1)), -u.min((0, 1)), np.abs(np.diff(u, axis=0)).max((0, 1))] for u in rows])
    rare = set(sizes.argmax(0).ravel().tolist())
    spreads = np.array([u.std() for u in rows])
    return sorted(
        sorted(range(len(parts)), key=lambda i: (i in rare, spreads[i] < 0.2 * spreads.max(), -i))[:count]
    )


def split_validation(
    trajectories: list[np.ndarray], count: int = 0
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Set aside `count` or an eighth of the trajectories or, of a few, a sixth of the rows of each.

    The extremes stay with the fit, which could not learn them elsewhere. Data too short to spare anything
    validates on itself.
    """
    if len(trajectories) >= FEW_TRAJECTORIES or (count and len(trajectories) > 2):
        held = set(_ordinary(trajectories, count or max(len(trajectories) // _VALIDATE_EVERY, 1)))
        return [u for k, u in enumerate(trajectories) if k not in held], [
            trajectories[k] for k in sorted(held)
        ]
    train, validation = [], []
    for u in trajectories:
        count = min(_PARTS, (len(u) - 2) // (_SHORTEST_PART - 2))
        if count < 2:
            train.append(u)
            continue
        cuts = np.linspace(0, len(u) - 2, count + 1).astype(int)
        (i,) = _ordinary([u[a : b + 2] for a, b in pairwise(cuts)], 1)
        validation.append(u[cuts[i] : cuts[i + 1] + 2])
        train += [part for part in (u[: cuts[i] + 2], u[cuts[i + 1] :]) if len(part) > 2]
    return train, validation or train
