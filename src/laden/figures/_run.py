"""All figures of one run, from its stored arrays."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from laden.figures import _curves, _fields
from laden.figures._fields import Arrays
from laden.figures._style import save

_FIGURES: dict[str, tuple[str, Callable[[Arrays], Figure]]] = {
    "prediction": ("field/prediction", _fields.prediction),
    "error_map": ("field/error", _fields.error_map),
    "travelling_wave": ("wave/found", partial(_fields.travelling_wave, prefix="wave")),
    "travelling_wave_paper": ("paper_wave/found", partial(_fields.travelling_wave, prefix="paper_wave")),
    "loss": ("curve/train/loss_del", _curves.loss),
    "dispersion": ("dispersion/k", _curves.dispersion),
    "wave_speeds": ("survey/speed", _curves.wave_speeds),
    "energy": ("energy/values", _curves.energy),
    "force": ("force/u", _curves.force),
    "solvability": ("solvability/rho", _curves.solvability),
}
"""By file name: the array that a figure needs, and how to draw it."""


def draw_run(arrays: Arrays, folder: Path, formats: Sequence[str]) -> None:
    for name, (needed, draw) in _FIGURES.items():
        if needed in arrays:
            save(partial(draw, arrays), folder / name, formats)
