"""The wide cell that suits most data."""

from dataclasses import replace

from laden.estimation._linear_fit import OWN_STENCIL
from laden.selection._standings import Heat


def usual_cell(heat: Heat) -> None:
    """Unless a narrow cell has turned out to be the very scheme that made the data."""
    closest = heat.closest_fit
    is_own_stencil = closest.misfit < OWN_STENCIL and heat.is_exact
    if not (is_own_stencil or closest.in_medium or heat.arena.settings.series.medium):
        heat.enter_series(replace(closest.form, cell=heat.arena.usual_cell(closest.form.law)))
