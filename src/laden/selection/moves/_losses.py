"""Rayleigh's dissipation: losses that grow with the wavenumber, or that vary along x."""

from dataclasses import replace

from laden.estimation._aside import UNIFORM, VARYING
from laden.selection._standings import Heat

_LOSSLESS = 1e-6
"""A misfit below this leaves nothing for a loss to explain."""


def losses(heat: Heat) -> None:
    """Tried where the closest fit's residual asks for it. The losses hold a uniform damping too.

    A field that obeys a law of first order is left out: diffusion would pass for a very viscous string.
    """
    arena, closest = heat.arena, heat.closest_fit
    if arena.settings.series.damped is False or not heat.takes_attachments:
        return
    if closest.misfit < _LOSSLESS or closest.form.losses == VARYING or not heat.is_new((losses, closest.fit)):
        return
    assert closest.fit is not None
    if arena.obeys_a_first_order_law:
        return
    for kind in (VARYING,) if closest.form.losses else (UNIFORM, VARYING):
        if arena.estimator.suggests_losses(closest.fit, kind):
            form = replace(closest.form, cell=arena.usual_cell(closest.form.law), damped=False, losses=kind)
            if not closest.in_medium:
                heat.enter_series(form)
            elif heat.is_new((losses, form)):
                heat.enter_media(form)
            return
