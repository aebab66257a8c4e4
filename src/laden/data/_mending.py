"""Mend recordings without a model: unwrap their angles, and leave out the sensors that show no field."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from laden.data._gaps import filled
from laden.data._sensors import bad_sensors, beyond_the_specimen
from laden.data._unwrapping import is_ambiguous, turns_of, unwrapped

_MOST_ROWS, _MOST_TRAJECTORIES = 5000, 20
"""That are searched for faulty sensors."""


def _listed(sensors: Sequence[int]) -> str:
    return ", ".join(map(str, sensors))


@dataclass(frozen=True)
class Mending:
    """Sensors are numbered as the user has them."""

    points: int = 0
    """On a line, before any were cut off."""
    margins: tuple[int, int] = (0, 0)
    """The sensors beyond the specimen that are cut off, on the left and on the right."""
    bad: tuple[int, ...] = ()
    turns: tuple[float, ...] = ()
    """If angles were unwrapped: each component's turn, or zero."""
    is_ambiguous: bool = False
    """Whether the unwrapping may have gone the wrong way."""

    @property
    def beyond(self) -> list[int]:
        return [*range(self.margins[0]), *range(self.points - self.margins[1], self.points)]

    @property
    def sensor_notes(self) -> list[str]:
        notes = []
        if self.bad:
            notes.append(f"Bad sensors, counting from 0, are left out: {_listed(self.bad)}.")
        if self.beyond:
            notes.append(
                f"Points beyond the specimen, counting from 0, are left out: {_listed(self.beyond)}."
            )
        return notes

    @property
    def notes(self) -> list[str]:
        if not self.turns:
            return self.sensor_notes
        turn = "360" if max(self.turns) > 2 * np.pi else "2π"
        return [
            f"The field is an angle that was stored modulo {turn}, so it is unwrapped.",
            *self.sensor_notes,
        ]


def without_sensors(u: np.ndarray, sensors: Sequence[int]) -> np.ndarray:
    return np.where(np.isin(np.arange(u.shape[1]), sensors)[:, None], np.nan, u) if len(sensors) else u


def mended(trajectories: list[np.ndarray], is_complex: bool) -> tuple[list[np.ndarray], Mending]:
    """Of arrays (T, *space, d) with NaN. Sensors are judged on a line, and bad ones become NaN."""
    turns = turns_of(trajectories) * (not is_complex)
    fields = [unwrapped(u, turns) for u in trajectories]
    angles = (tuple(turns.tolist()) if turns.any() else ()), is_ambiguous(fields, turns)
    if fields[0].ndim > 3 or len({u.shape[1] for u in fields}) > 1:
        return fields, Mending(0, (0, 0), (), *angles)
    sample, points = [filled(u[:_MOST_ROWS], True) for u in fields[:_MOST_TRAJECTORIES]], fields[0].shape[1]
    left, right = beyond_the_specimen(sample)
    inside = slice(left, points - right)
    bad = bad_sensors([u[:, inside] for u in sample])
    mending = Mending(points, (left, right), tuple(left + j for j in bad), *angles)
    return [without_sensors(u[:, inside], bad) for u in fields], mending
