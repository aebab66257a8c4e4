"""The short formula's own theory."""

from dataclasses import replace

from laden._errors import InputError
from laden.estimation._linear_fit import OWN_STENCIL
from laden.formula._equation import ShortEquation
from laden.selection._standings import Heat
from laden.systems._continuous import ContinuousSystem
from laden.systems._system import DiscreteSystem


def integrated(equation: ShortEquation, like: DiscreteSystem) -> ContinuousSystem:
    """On a learned system's mesh. Raises `InputError` where Fourier modes cannot hold it."""
    return replace(replace(equation, _system=like)._integrated(), summary=like.summary)


def formula(heat: Heat) -> None:
    """The data's equation in the form of the best series, if it fits by its own evidence.

    One that is read off a series' trajectories enters only once `tying` has tested it on the recordings.
    """
    arena, best = heat.arena, heat.best_series
    if arena.settings.shapes_the_model or (best.paths and not best.formula):
        return
    finding = arena.formula(best)
    if not finding.equation.fits or not heat.is_new(
        (formula, finding.fit, best.paths, best.stencil.mesh.boundary)
    ):
        return
    try:
        if finding.scheme and best.misfit < OWN_STENCIL and heat.is_exact:
            raise InputError(f"it holds in {finding.scheme}, which the series matches to rounding")
        heat.enter(replace(best, formula=finding, integrated=integrated(finding.equation, best.stencil)))
    except InputError as error:
        heat.enter_failure("formula", best, error)
