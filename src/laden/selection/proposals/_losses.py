"""The proposal of Rayleigh's dissipation: losses that grow with the wavenumber."""

from dataclasses import replace

from laden.selection._policy import LOSSLESS_MISFIT
from laden.selection._ranking import LawBranch


def losses(branch: LawBranch) -> None:
    """Enter the closest fit again, on the usual cell and with losses, if its residual asks for them."""
    context = branch.context
    closest = branch.closest_fit
    if context.settings.series.damped is False or not branch.takes_added_terms:
        return
    if (
        closest.misfit < LOSSLESS_MISFIT
        or closest.has_losses
        or not branch.is_first_try((losses, closest.fit))
    ):
        return
    # Data of first order, such as diffusion, would pass for a very viscous string if it were offered losses.
    if context.obeys_a_first_order_law:
        return

    assert closest.fit is not None
    if context.estimator.suggests_losses(closest.fit):
        # The losses include a uniform damping, so the series needs no other.
        branch.enter_series(
            replace(closest.form, cell=context.usual_cell(branch.law), damped=False, losses=True)
        )
