"""Mend recordings without a model: unwrap their angles, and leave out the sensors that show no field."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from laden.data._gaps import filled
from laden.data._region import cropped, region_of, within_region
from laden.data._sensors import bad_sensors, beyond_the_specimen, dead_at_seam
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
    margins: tuple[int, ...] = (0, 0)
    """The nodes that are cut off, on the left and on the right, and in a plane then along y."""
    bad: tuple[int, ...] = ()
    turns: tuple[float, ...] = ()
    """If angles were unwrapped: each component's turn, or zero."""
    is_ambiguous: bool = False
    """Whether the unwrapping may have gone the wrong way."""
    is_part: bool = False
    """Whether a plane's specimen is no rectangle, so that only a part of it is kept."""

    @property
    def beyond(self) -> list[int]:
        """On a line, the sensors that are cut off."""
        return [j for j in range(self.points) if not self.margins[0] <= j < self.points - self.margins[1]]

    @property
    def sensor_notes(self) -> list[str]:
        notes = []
        if self.bad:
            notes.append(f"Bad sensors, counting from 0, are left out: {_listed(self.bad)}.")
        if self.beyond:
            notes.append(
                f"Points beyond the specimen, counting from 0, are left out: {_listed(self.beyond)}."
            )
        if len(self.margins) > 2:
            kept = (
                "the largest rectangle within the specimen" if self.is_part else "the specimen and its edge"
            )
            notes.append(
                f"The plane is masked, so only {kept} is fitted and predicted. That leaves out "
                "{} and {} points at the ends of x, and {} and {} at those of y.".format(*self.margins)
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
    is_one_grid = len({u.shape[1:] for u in fields}) == 1
    if is_one_grid and fields[0].ndim > 3 and (region := region_of(fields)):
        return [within_region(u, region) for u in fields], Mending(
            0, region.margins, (), *angles, not region.is_whole
        )
    if fields[0].ndim > 3 or not is_one_grid:
        return fields, Mending(0, (0, 0), (), *angles)
    sample, points = [filled(u[:_MOST_ROWS], True) for u in fields[:_MOST_TRAJECTORIES]], fields[0].shape[1]
    bad = dead_at_seam(sample)
    margins = (0, 0) if bad else beyond_the_specimen(sample)
    bad = sorted({*bad, *bad_sensors([cropped(u, margins) for u in sample])})
    mending = Mending(points, margins, tuple(margins[0] + j for j in bad), *angles)
    return [without_sensors(cropped(u, margins), bad) for u in fields], mending
