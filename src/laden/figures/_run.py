"""The catalogue of one run's figures, and the drawing of them from the run's stored arrays.

A run is one training with its evaluations. Each evaluation stores arrays under names "<prefix>/<quantity>",
such as "energy/values". Evaluations that store the same quantities share a drawing function, which is told
their prefix.
"""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from laden.figures import _curves, _fields, _waves
from laden.figures._axis_units import add_units
from laden.figures._images import is_plane
from laden.figures._instrument import draw_instrument
from laden.figures._layout import Arrays
from laden.figures._style import Look, save_figure

# ρ* = 1/σ is large where a time step is nearly singular. Its histogram is as good as one bar unless the
# values span more than this share of their median.
_LEAST_RHO_SPREAD = 0.2

# A change of the energy, or a bend of the force, below this relative size is taken for rounding.
_ROUNDING = 1e-10

# Two speeds count as the same if they agree to about this many digits, far more than a figure can show.
_SPEED_DIGITS = 8


class FigureRecipe(NamedTuple):
    """The array that a figure needs, the function that draws it, and any other array that will do."""

    needed_array: str
    draw: Callable[[Arrays], Figure]
    other_array: str = ""

    def has_its_arrays(self, arrays: Arrays) -> bool:
        return self.needed_array in arrays or self.other_array in arrays


def _wave_recipe(prefix: str) -> FigureRecipe:
    return FigureRecipe(f"{prefix}/found", partial(_fields.draw_travelling_wave, prefix=prefix))


def _structure_recipe(prefix: str, title: str) -> FigureRecipe:
    return FigureRecipe(f"{prefix}/field", partial(_waves.draw_structure, prefix=prefix, title=title))


def _functions_recipe(prefix: str, title: str) -> FigureRecipe:
    return FigureRecipe(f"{prefix}/x", partial(_curves.draw_functions_of_space, prefix=prefix, title=title))


FIGURES: dict[str, FigureRecipe] = {
    "verdict": FigureRecipe("verdict/reference", _fields.draw_verdict),
    "instrument": FigureRecipe("instrument/noise", draw_instrument),
    "prediction": FigureRecipe("field/prediction", _fields.draw_prediction),
    "error_map": FigureRecipe("field/error", _fields.draw_error_map),
    "travelling_wave": _wave_recipe("wave"),
    "travelling_wave_paper": _wave_recipe("paper_wave"),  # by Offen and Ober-Blöbaum's search
    "loss": FigureRecipe("curve/train/loss", _curves.draw_loss, other_array="formula/misfits"),
    "baselines": FigureRecipe("baselines/dt", _curves.draw_baselines),
    "dispersion": FigureRecipe("dispersion/k", _curves.draw_dispersion),
    "wave_speeds": FigureRecipe("survey/speed", _curves.draw_wave_speeds),
    "spectrum": FigureRecipe("spectrum/eigenvalues", _waves.draw_spectrum),
    "branch": FigureRecipe("branch/speed", _waves.draw_branch),
    "kink": _structure_recipe("kink", "Kink"),
    "breather": _structure_recipe("breather", "Breather"),
    "soliton": _structure_recipe("soliton", "Soliton"),
    "front": _structure_recipe("front", "Front"),
    "standing_wave": _structure_recipe("standing_wave", "Standing wave"),
    "structure": _structure_recipe("structure", "Solution"),
    "energy": FigureRecipe("energy/values", _curves.draw_energy),
    "force": FigureRecipe("force/u", _curves.draw_force),
    "density": FigureRecipe("density/u", _curves.draw_density),
    "coefficients": _functions_recipe("medium", "Coefficient"),
    "drive": _functions_recipe("drive", "Where the drive acts"),
    "energy_balance": FigureRecipe("balance/change", _curves.draw_energy_balance),
    "solvability": FigureRecipe("solvability/rho", _curves.draw_solvability),
}
"""The recipe of each figure, by the name of its file."""


def _speeds_vary_with_amplitude(arrays: Arrays) -> bool:
    """Return whether the survey may hold waves whose speed depends on their amplitude.

    The survey lists travelling waves at several amplitudes, for each mode in space and each branch of the
    dispersion relation. A mode and a branch together make one curve of speed against amplitude.
    """
    # Rounding a logarithm compares the speeds' sizes by their leading digits.
    log_speeds = np.log(np.abs(arrays["survey/speed"])).round(_SPEED_DIGITS)
    waves = np.column_stack([arrays["survey/mode"], arrays["survey/branch"], log_speeds])
    speed_count = len(np.unique(waves, axis=0))
    curve_count = len(np.unique(waves[:, :2], axis=0))
    # A linear equation gives each curve at most two values of |speed|, since the two directions may differ.
    # If just two amplitudes were surveyed, two values may as well be one for each amplitude.
    return speed_count > 2 * curve_count or len(set(arrays["survey/amplitude"])) == 2


def _is_worth_drawing(name: str, arrays: Arrays) -> bool:
    """Return whether a figure would tell the reader anything.

    It would not if it showed a histogram of one bar, a stable spectrum, a straight force, an energy that
    changes only by rounding, or speeds that are all the same.
    """
    if name == "solvability":
        rho = arrays["solvability/rho"]
        return np.ptp(rho) > _LEAST_RHO_SPREAD * np.median(rho)
    if name == "spectrum":
        return bool(arrays["spectrum/growth"])  # the growth rate is exactly zero if the state is stable
    if name == "force":
        force = arrays["force/learned"]
        # A force with NaN in it fails this test, and so is drawn.
        is_straight = np.abs(np.diff(force, 2)).max() < _ROUNDING * np.ptp(force)
        return not is_straight
    if name == "energy":
        energy = arrays["energy/values"]
        return np.ptp(energy) > _ROUNDING * np.abs(energy).max()
    if name == "wave_speeds":
        return _speeds_vary_with_amplitude(arrays)
    return True


def draw_figure(name: str, arrays: Arrays) -> Figure:
    """Draw one of `FIGURES` with the data's units on its axes. The caller applies a `Look` for its style."""
    figure = FIGURES[name].draw(arrays)
    units = {letter: arrays[f"units/{letter}"] for letter in "txyu" if f"units/{letter}" in arrays}
    add_units(figure, units)
    return figure


def figure_of(name: str, arrays: Mapping[str, Any]) -> Figure:
    """Return one of `FIGURES` in the default look, for the `plot` methods of the API."""
    with Look().applied():
        return draw_figure(name, {key: np.asarray(value) for key, value in arrays.items()})


def draw_run(arrays: Arrays, folder: Path, look: Look) -> None:
    """Write each figure that has its arrays and is worth drawing, and for a 2D field also an animation."""
    for name, recipe in FIGURES.items():
        if recipe.has_its_arrays(arrays) and _is_worth_drawing(name, arrays):
            save_figure(partial(draw_figure, name, arrays), folder / name, look)

    if look.formats and "verdict/reference" in arrays and is_plane(arrays["verdict/reference"]):
        from laden.figures._animation import save_animation  # imported only when it is needed

        save_animation(arrays, folder / "animation.gif", look)
