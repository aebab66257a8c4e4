"""A residual that is averaged lightly, for clean data with waves that its mesh does not resolve."""

from dataclasses import replace

from laden.estimation._windows import light_window
from laden.selection._standings import Heat

_UNRESOLVED = (2e-4, 0.05)
"""Between these misfits, waves too short for the mesh may be what pulls at the fit."""


def averaged_residual(heat: Heat) -> None:
    arena, closest = heat.arena, heat.closest_fit
    if (
        arena.settings.residual != "auto"
        or arena.settings.width
        or max(arena.window) > 1
        or closest.in_medium
    ):
        return
    if (
        not heat.is_exact
        and _UNRESOLVED[0] < closest.misfit < _UNRESOLVED[1]
        and heat.is_new(averaged_residual)
    ):
        cell = arena.usual_cell(closest.form.law)
        heat.enter_series(replace(closest.form, cell=cell, window=light_window(cell.dimensions)))
