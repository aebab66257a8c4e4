"""Trajectories split for training, validation and testing."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from laden._errors import InputError
from laden.theory._model import Model
from laden.variational._mesh import MIN_POINTS, Mesh

FEW_TRAJECTORIES = 5
"""With fewer than this, parts in time are held out instead of whole trajectories."""
_VALIDATE_EVERY = 8
_SHORTEST_PART = 15


@dataclass(frozen=True)
class Dataset:
    """Each trajectory is a real array (T, X, d). A test trajectory is predicted from its first two rows."""

    train: list[np.ndarray]
    validation: list[np.ndarray]
    test: list[np.ndarray]
    mesh: Mesh
    sample: np.ndarray
    """The longest trajectory that the learner sees, unbroken."""
    is_complex: bool = False
    reference: Model | None = None
    """The true equation on the mesh before thinning. Only evaluation may look at it."""
    strides: tuple[int, int] = (1, 1)
    notes: tuple[str, ...] = ()

    @property
    def steps(self) -> int:
        return len(self.sample) - 1

    @property
    def components(self) -> int:
        return self.train[0].shape[-1]

    def fingerprint(self) -> str:
        digest = hashlib.sha256(repr(self.mesh).encode())
        for u in (*self.train, *self.validation, *self.test):
            digest.update(repr(u.shape).encode())
            digest.update(np.ascontiguousarray(u).data)
        return digest.hexdigest()[:16]


def thin(u: np.ndarray, strides: tuple[int, int]) -> np.ndarray:
    return np.ascontiguousarray(u[..., :: strides[0], :: strides[1], :])


def thin_mesh(mesh: Mesh, strides: tuple[int, int]) -> Mesh:
    """A Dirichlet row may lose its last points: the last one kept then serves as the end."""
    in_time, in_space = strides
    intervals = round(mesh.length / mesh.dx)
    if in_space > 1 and mesh.boundary == "neumann_staggered":
        raise InputError("Thinning would move staggered ends off their walls; set data.stride_x=1.")
    if mesh.boundary != "dirichlet" and intervals % in_space:
        fitting = [n for n in range(1, intervals // MIN_POINTS + 1) if intervals % n == 0][:6]
        raise InputError(
            f"data.stride_x={in_space} does not divide the row's {intervals} intervals; use one of {fitting}."
        )
    points = -(-mesh.points // in_space)
    if points < MIN_POINTS:
        raise InputError(f"data.stride_x={in_space} leaves too few points, {points}; lower it.")
    return Mesh(mesh.dt * in_time, mesh.dx * in_space, points, mesh.boundary)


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


def split_validation(trajectories: list[np.ndarray], weak: bool) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Set aside an eighth: whole trajectories if there are enough, else the equations of every eighth row.

    Spread over time, these cost the fit none of the states that a lone trajectory visits. The weak
    residual's windows need unbroken rows, so there the last part is taken. Data too short to spare
    anything validates on itself.
    """
    if len(trajectories) >= FEW_TRAJECTORIES:
        cut = len(trajectories) - max(len(trajectories) // _VALIDATE_EVERY, 1)
        return trajectories[:cut], trajectories[cut:]
    train, validation = [], []
    for u in trajectories:
        if weak and len(u) >= 3 * _SHORTEST_PART:
            cut = len(u) - max(len(u) // _VALIDATE_EVERY, _SHORTEST_PART)
            train.append(u[: cut + 2])
            validation.append(u[cut:])
        elif weak:
            train.append(u)
        else:
            rows = list(range(_VALIDATE_EVERY // 2, len(u) - 2, _VALIDATE_EVERY))
            train += [u[a : b + 1] for a, b in zip([0, *rows], [*rows, len(u)], strict=True)]
            validation += [u[row - 1 : row + 2] for row in rows]
    return train, validation or train
