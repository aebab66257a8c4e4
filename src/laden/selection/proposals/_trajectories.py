"""For noisy data: the best series, fitted again by its own trajectories."""

from dataclasses import replace

from laden._errors import ConvergenceError
from laden.estimation._trajectory_fit import TrajectoryFit
from laden.selection._candidate import Candidate
from laden.selection._ranking import Branch

_FAR = 5.0
"""A misfit of so many times the noise is that of waves which no stencil holds, if no series does better."""


def may_fit_trajectories(branch: Branch) -> bool:
    """A trajectory needs both ends, so none is fitted where one of them obeys no rule."""
    context, best = branch.context, branch.best_series
    if not context.fits_trajectories or best.stencil.mesh.is_open:
        return False
    return bool(best.paths) or not context.estimator.ends.lawless(best.stencil).any()


def _is_beyond_noise(branch: Branch, parametric: Candidate) -> bool:
    """Whether the parametric fit leaves far more than noise, although it beats the free series."""
    is_far = parametric.paths is not None and parametric.paths.misfit > _FAR
    return is_far and branch.score_of(parametric).beats(branch.score_of(branch.closest_fit))


def trajectories(branch: Branch) -> None:
    """All terms are free. After `parametric_fit`, that tests whether the formula has left something out."""
    context, parametric = (
        branch.context,
        (own for own in branch.candidates if own.paths and not own.integrated),
    )
    best = next(parametric, branch.best_series)
    start = best.distilled_fit or best.fit
    if best.stencil.added_terms:  # they hold for this L_d alone, so only `parametric_fit` can move it
        return
    if start is None or not may_fit_trajectories(branch) or not branch.is_new(trajectories):
        return
    if _is_beyond_noise(branch, best):
        return
    fit = TrajectoryFit(
        best.stencil,
        context.dataset,
        start,
        bool(best.distilled_fit),
        best.paths,
        context.settings.series.damped,
        context.settings.weight_decay,
    )
    try:
        stencil, paths = fit.run()
    except ConvergenceError as error:
        branch.enter_failure("series, by trajectories", best, error)
        return
    branch.enter(replace(best, stencil=stencil, paths=paths, formula=None, distilled_fit=None))
