"""The proposal of a linear damping, which multiplies the discrete momentum by exp(-γΔt) in each step."""

from dataclasses import replace

from laden.selection._ranking import LawBranch


def damping(branch: LawBranch) -> None:
    """Enter the closest fit again with a damping, if its residual asks for one."""
    context = branch.context
    closest = branch.closest_fit
    if context.settings.series.damped is not None:  # The user has decided.
        return
    # Rayleigh's losses include a damping, and a series in a medium has the damping of its formula.
    if closest.form.damped or closest.has_losses or closest.in_medium:
        return
    assert closest.fit is not None
    if branch.is_first_try((damping, closest.form)) and context.estimator.suggests_damping(closest.fit):
        branch.enter_series(replace(closest.form, damped=True))
