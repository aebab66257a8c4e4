"""A residual that is averaged lightly, for clean data with waves that its mesh does not resolve."""

from dataclasses import replace

from laden.estimation._windows import light_window
from laden.selection._ranking import Branch

_UNRESOLVED = (2e-4, 0.05)
"""Between these misfits, waves too short for the mesh may be what pulls at the fit."""


def averaged_residual(branch: Branch) -> None:
    context, closest = branch.context, branch.closest_fit
    if (
        context.settings.residual != "auto"
        or context.settings.width
        or max(context.window) > 1
        or closest.in_medium
    ):
        return
    if (
        not branch.is_exact
        and _UNRESOLVED[0] < closest.misfit < _UNRESOLVED[1]
        and branch.is_new(averaged_residual)
    ):
        cell = context.usual_cell(closest.form.law)
        branch.enter_series(replace(closest.form, cell=cell, window=light_window(cell.dimensions)))
