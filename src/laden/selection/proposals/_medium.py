"""Coefficients that vary in space."""

from dataclasses import replace

from laden.estimation._medium import suspected
from laden.selection._policy import FAR_BETTER, NO_MEDIUM
from laden.selection._ranking import Branch


def medium(branch: Branch) -> None:
    """Tried where the residual depends on the place. Its cell needs a node at its centre."""
    context, closest = branch.context, branch.closest_fit
    form = replace(closest.form, cell=context.usual_cell(closest.form.law))
    if context.settings.series.medium is not None or form.cell.width % 2:
        return
    best = branch.winner
    if (
        best.candidate.integrated
        and not context.noisy
        and FAR_BETTER * best.score.error < branch.score_of(closest).error
    ):
        return  # what the series leaves is its own error, for a uniform formula does not leave it
    if (
        closest.misfit > NO_MEDIUM
        and branch.is_new(medium)
        and suspected(context.estimator.uniform(form), context.dataset.mesh)
    ):
        branch.enter_media(form)
