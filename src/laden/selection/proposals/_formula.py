"""The short formula's own theory."""

from dataclasses import replace

from laden._errors import InputError
from laden.estimation._linear_fit import OWN_STENCIL
from laden.formula._equation import ShortEquation
from laden.selection._candidate import Candidate
from laden.selection._ranking import Branch
from laden.systems._continuous import ContinuousSystem
from laden.systems._system import DiscreteSystem


def integrated(equation: ShortEquation, like: DiscreteSystem) -> ContinuousSystem:
    """On a learned system's mesh. Raises `InputError` where Fourier modes cannot hold it."""
    return replace(replace(equation, _system=like)._integrated(), summary=like.summary)


def _enter(branch: Branch, best: Candidate) -> None:
    context = branch.context
    if context.settings.shapes_the_model or (best.paths and not best.formula):
        return
    finding = context.formula(best)
    if not finding.equation.fits or not branch.is_new(
        (formula, finding.fit, best.paths, best.stencil.mesh, best.fit if best.stencil.input_count else None)
    ):
        return
    try:
        if finding.scheme and best.misfit < OWN_STENCIL and branch.is_exact:
            raise InputError(f"it holds in {finding.scheme}, which the series matches to rounding")
        branch.enter(replace(best, formula=finding, integrated=integrated(finding.equation, best.stencil)))
    except InputError as error:
        branch.enter_failure("formula", best, error)


def formula(branch: Branch) -> None:
    """The data's equation in the form of the best series, if it fits by its own evidence.

    It reads its ends by itself, so it is also tried with learned ones that a series could not hold. One that
    is read off a series' trajectories enters only once `parametric_fit` has tested it on the recordings.
    """
    _enter(branch, branch.best_series)
    learned = [
        own for own in branch.candidates if own.is_fitted_to_residuals and own.stencil.mesh.has_learned_ends
    ]
    if learned and not (branch.is_exact or branch.best_series.stencil.mesh.has_learned_ends):
        _enter(branch, min(learned, key=lambda own: own.misfit))
