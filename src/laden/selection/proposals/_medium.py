"""Coefficients that vary in space."""

from dataclasses import replace

from laden.estimation._medium import suspected
from laden.selection._ranking import Branch
from laden.selection.proposals._parametric_fit import parametric_fit

_FAR = 10.0
_UNIFORM = 1e-5
"""A misfit below this leaves nothing for a medium to explain."""


def _leaves_only_noise(branch: Branch) -> bool:
    """Whether a uniform formula's trajectories do. A medium could mimic noise, and sensors' gains and
    zeros."""
    parametric_fit(branch)
    is_filtered = branch.context.dataset.instrument.colour is not None
    paths = (own.paths for own in branch.candidates if own.paths)
    return any(own.are_within_noise and (is_filtered or not own.excess) for own in paths)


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
        and _FAR * best.score.error < branch.score_of(closest).error
    ):
        return  # what the series leaves is its own error, for a uniform formula does not leave it
    if (
        closest.misfit > _UNIFORM
        and branch.is_new(medium)
        and suspected(context.estimator.uniform(form), context.dataset.mesh)
        and not _leaves_only_noise(branch)
    ):
        branch.enter_media(form)
