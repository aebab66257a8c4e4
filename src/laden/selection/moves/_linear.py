"""A series with only the terms of a linear equation."""

from dataclasses import replace

from laden.selection._arena import HOPELESS
from laden.selection._score import SOUND
from laden.selection._standings import Heat


def linear_terms(heat: Heat) -> None:
    """Tried where the closest fit cannot be run. Nonlinear terms may have bent to what a cell cannot hold."""
    closest = heat.closest_fit
    if heat.score_of(closest).status == SOUND or closest.is_linear:
        return
    form = replace(closest.form, linear=True)
    if not closest.in_medium:
        heat.enter_series(form)
    elif closest.misfit < HOPELESS and heat.is_new(linear_terms):
        heat.enter_media(form)
