"""Ends that are terms of the action, where no mirror fits."""

from dataclasses import replace

from laden.selection._context import HOPELESS
from laden.selection._ranking import Branch
from laden.selection.proposals._parametric_fit import enter_parametric

_NEARLY_AS_CLOSE = 30.0
"""A fit with a misfit within this factor of the least may predict better, once its ends are right."""


def _from_the_residual(branch: Branch) -> None:
    """For the closest fits on a wide cell, at the ends where their residual stands out."""
    context, estimator = branch.context, branch.context.estimator
    least = 2 if context.settings.leaves_the_width and context.widest > 1 else 1
    fits = [own for own in branch.candidates if own.is_fitted_to_residuals and own.width >= least]
    fits = [
        own for own in fits if own.stencil.cell.name != "triangle" and not own.stencil.mesh.has_learned_ends
    ]
    fits = [own for own in fits if context.noisy or own.misfit < HOPELESS]
    for own in sorted(fits, key=lambda own: own.misfit):
        assert own.fit is not None
        if own.misfit <= _NEARLY_AS_CLOSE * min(other.misfit for other in fits) and branch.is_new(
            (learned_ends, own.fit)
        ):
            mesh = estimator.ends.learned(own.stencil.mesh, estimator.misruled(own.stencil))
            if mesh.has_learned_ends:
                branch.enter(context.series(own.fit, own.window, mesh))
            return


def _from_the_formula(branch: Branch) -> None:
    """Noise hides a residual at single nodes.

    So the formula reads the ends, and they are distilled into its series.
    """
    context, closest = branch.context, branch.closest_fit
    mesh = context.estimator.ends.learned(closest.stencil.mesh, (True, True))
    if not mesh.has_learned_ends or not branch.is_new((learned_ends, closest.form)):
        return
    if closest.stencil.mesh.axes[0].periodic and not context.estimator.ends.lawless(closest.stencil).any():
        return
    loose = replace(closest, stencil=closest.stencil.with_ends(mesh.ends))
    found, mirrored = (context.formula(own).equation.ends for own in (loose, closest))
    if found != mirrored and all(found) and not closest.stencil.mesh.has_learned_ends:
        enter_parametric(branch, replace(loose, stencil=context.estimator.with_added_terms(loose.stencil)))


def learned_ends(branch: Branch) -> None:
    if not branch.takes_added_terms or branch.is_exact:
        return
    if branch.context.fits_trajectories:
        _from_the_formula(branch)
    if not any(own.paths and own.paths.are_within_noise for own in branch.candidates):
        _from_the_residual(branch)
