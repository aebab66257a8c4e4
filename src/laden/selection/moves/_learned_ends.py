"""Ends that are terms of the action, where no mirror fits."""

from dataclasses import replace

from laden.selection._arena import HOPELESS
from laden.selection._standings import Heat
from laden.selection.moves._tying import enter_tied

_NEARLY_AS_CLOSE = 30.0
"""A fit with a misfit within this factor of the least may predict better, once its ends are right."""


def _from_the_residual(heat: Heat) -> None:
    """For the closest fits on a wide cell, at the ends where their residual stands out."""
    arena, estimator = heat.arena, heat.arena.estimator
    least = 2 if arena.settings.leaves_the_width and arena.widest > 1 else 1
    fits = [own for own in heat.candidates if own.is_fitted_to_residuals and own.width >= least]
    fits = [
        own for own in fits if own.stencil.cell.name != "triangle" and not own.stencil.mesh.has_learned_ends
    ]
    fits = [own for own in fits if arena.noisy or own.misfit < HOPELESS]
    for own in sorted(fits, key=lambda own: own.misfit):
        assert own.fit is not None
        if own.misfit <= _NEARLY_AS_CLOSE * min(other.misfit for other in fits) and heat.is_new(
            (learned_ends, own.fit)
        ):
            mesh = estimator.ends.learned(own.stencil.mesh, estimator.misruled(own.stencil))
            if mesh.has_learned_ends:
                heat.enter(arena.series(own.fit, own.window, mesh))
            return


def _from_the_formula(heat: Heat) -> None:
    """Noise hides a residual at single nodes.

    So the formula reads the ends, and teaches them to its series.
    """
    arena, closest = heat.arena, heat.closest_fit
    mesh = arena.estimator.ends.learned(closest.stencil.mesh, (True, True))
    if not mesh.has_learned_ends or not heat.is_new((learned_ends, closest.form)):
        return
    if closest.stencil.mesh.axes[0].periodic and not arena.estimator.ends.lawless(closest.stencil).any():
        return
    loose = replace(closest, stencil=closest.stencil.with_ends(mesh.ends))
    found, mirrored = (arena.formula(own).equation.ends for own in (loose, closest))
    if found != mirrored and all(found) and not closest.stencil.mesh.has_learned_ends:
        enter_tied(heat, replace(loose, stencil=arena.estimator.attached(loose.stencil)))


def learned_ends(heat: Heat) -> None:
    if not heat.takes_attachments or heat.is_exact:
        return
    if heat.arena.fits_trajectories:
        _from_the_formula(heat)
    if not any(own.paths and own.paths.are_within_noise for own in heat.candidates):
        _from_the_residual(heat)
