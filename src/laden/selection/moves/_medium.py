"""Coefficients that vary in space."""

from dataclasses import replace

from laden.estimation._medium import suspected
from laden.selection._standings import Heat
from laden.selection.moves._tying import tying

_FAR = 10.0
_UNIFORM = 1e-5
"""A misfit below this leaves nothing for a medium to explain."""


def _leaves_only_noise(heat: Heat) -> bool:
    """Whether a uniform formula's trajectories do. A medium could mimic noise, and sensors' gains and
    zeros."""
    tying(heat)
    is_filtered = heat.arena.dataset.instrument.colour is not None
    paths = (own.paths for own in heat.candidates if own.paths)
    return any(own.are_within_noise and (is_filtered or not own.excess) for own in paths)


def medium(heat: Heat) -> None:
    """Tried where the residual depends on the place. Its cell needs a node at its centre."""
    arena, closest = heat.arena, heat.closest_fit
    form = replace(closest.form, cell=arena.usual_cell(closest.form.law))
    if arena.settings.series.medium is not None or form.cell.width % 2:
        return
    best = heat.winner
    if (
        best.candidate.integrated
        and not arena.noisy
        and _FAR * best.score.error < heat.score_of(closest).error
    ):
        return  # what the series leaves is its own error, for a uniform formula does not leave it
    if (
        closest.misfit > _UNIFORM
        and heat.is_new(medium)
        and suspected(arena.estimator.uniform(form), arena.dataset.mesh)
        and not _leaves_only_noise(heat)
    ):
        heat.enter_media(form)
