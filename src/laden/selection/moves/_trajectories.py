"""For noisy data: the best series, fitted again by its own trajectories."""

from dataclasses import replace

from laden._errors import ConvergenceError
from laden.estimation._trajectory_fit import TrajectoryFit
from laden.selection._candidate import Candidate
from laden.selection._standings import Heat

_FAR = 5.0
"""A misfit of so many times the noise is that of waves which no stencil holds, if no series does better."""


def may_fit_trajectories(heat: Heat) -> bool:
    """A trajectory needs both ends, so none is fitted where one of them obeys no rule."""
    arena, best = heat.arena, heat.best_series
    if not arena.fits_trajectories or best.stencil.mesh.is_open:
        return False
    return bool(best.paths) or not arena.estimator.ends.lawless(best.stencil).any()


def _is_beyond_noise(heat: Heat, tied: Candidate) -> bool:
    """Whether the tied fit leaves far more than noise, although it beats the free series."""
    is_far = tied.paths is not None and tied.paths.misfit > _FAR
    return is_far and heat.score_of(tied).beats(heat.score_of(heat.closest_fit))


def trajectories(heat: Heat) -> None:
    """All terms are free. After `tying`, that tests whether the formula has left something out."""
    arena, tied = heat.arena, (own for own in heat.candidates if own.paths and not own.integrated)
    best = next(tied, heat.best_series)
    start = best.lesson or best.fit
    if best.stencil.attachments:  # they hold for this L_d alone, so only `tying` can move it
        return
    if start is None or not may_fit_trajectories(heat) or not heat.is_new(trajectories):
        return
    if _is_beyond_noise(heat, best):
        return
    fit = TrajectoryFit(
        best.stencil,
        arena.dataset,
        start,
        bool(best.lesson),
        best.paths,
        arena.settings.series.damped,
        arena.settings.weight_decay,
    )
    try:
        stencil, paths = fit.run()
    except ConvergenceError as error:
        heat.enter_failure("series, by trajectories", best, error)
        return
    heat.enter(replace(best, stencil=stencil, paths=paths, formula=None, lesson=None))
