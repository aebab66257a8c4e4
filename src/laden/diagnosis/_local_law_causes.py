"""The causes that a plain regression shows: a force without a potential, or a drive that was not measured.

A `LocalLaw` need not be variational. Where it fits far better than any Lagrangian, the data holds something
that no Lagrangian does. Each public function takes the outcome of model selection, and returns its cause or
None.
"""

from dataclasses import replace

import numpy as np

from laden._errors import LadenError
from laden.diagnosis._cause import Cause, accounts_for
from laden.diagnosis._outcome import Outcome
from laden.equation._short_equation import ShortEquation
from laden.fitting.formula._notes import where_it_acts
from laden.selection._context import Context
from laden.selection._local_laws import MARGIN, LocalLaw
from laden.selection._policy import CLOSE_MISFIT
from laden.selection._search import search_branches
from laden.selection.proposals._damping import damping
from laden.selection.proposals._losses import losses
from laden.selection.proposals._usual_cell import usual_cell
from laden.simulators._verdict import TRUSTED_ERROR

# A drive's signal is unknown in the margins at the start and the end of a recording. A recording is used only
# if it is longer than this, so that more than half of it is left.
_LEAST_DRIVEN_ROWS = 4 * MARGIN

_NOT_VARIATIONAL = Cause(
    "nonvariational",
    "A local law fits far better than any Lagrangian with a dissipation. Some force has no potential, or "
    "a loss is none of the usual ones.",
    doubt="no Lagrangian predicts the data",
)


def _least_local_misfit(outcome: Outcome) -> float:
    """Return the misfit of the better local law, of first or of second order, without a drive."""
    return min(law.misfit() for law in outcome.local_laws)


def _beats_every_lagrangian(outcome: Outcome, misfit: float) -> bool:
    """Return whether a misfit is far below that of every candidate, and that of the inner nodes' formula.

    That formula counts too, because it may fit where no series does.
    """
    equation = outcome.context.finding_for(outcome.closest_candidate).equation
    return accounts_for(misfit, min(outcome.least_misfit(), equation.misfit))


def any_local_law(outcome: Outcome) -> Cause | None:
    """Return a cause if a law that need not be variational fits far better than any Lagrangian."""
    if _beats_every_lagrangian(outcome, _least_local_misfit(outcome)):
        return _NOT_VARIATIONAL
    return None


def _has_formula_of_first_order(outcome: Outcome) -> bool:
    """Return whether the winner is a formula or a density of first order, whose equation fits."""
    winner = outcome.winner.candidate
    is_continuous = bool(winner.integrated) or winner.stencil.is_neural_density
    return is_continuous and winner.stencil.order == 1 and outcome.finding.equation.fits


def diffusion(outcome: Outcome) -> Cause | None:
    """Return a cause if a local law of first order fits closely, and no such Lagrangian comes near it.

    A model of second order may fit too, since u_t = u_xx, for example, implies u_tt = u_xxxx. But that
    equation also has growing solutions, so the model only mimics the data.
    """
    lagrangian_misfit = outcome.least_misfit(order=1)
    # The misfit is infinite if no law of first order got a branch.
    first_order_has_failed = CLOSE_MISFIT < lagrangian_misfit < np.inf
    if outcome.error <= CLOSE_MISFIT or not first_order_has_failed or _has_formula_of_first_order(outcome):
        return None
    local_misfit = LocalLaw(outcome.context.dataset, order=1).misfit()
    if local_misfit <= CLOSE_MISFIT and accounts_for(local_misfit, lagrangian_misfit):
        return _NOT_VARIATIONAL
    return None


def _equation_beside_drive(outcome: Outcome, law: LocalLaw) -> ShortEquation | None:
    """Return the equation that fits once the law's estimate of the drive is taken for a measured input.

    It is None if no equation fits, and for data that is no line or has inputs already.
    """
    dataset = outcome.context.dataset
    if dataset.mesh.dimensions > 1 or dataset.inputs:
        return None
    fields = [
        u for u in dataset.recordings if u.shape[1] == dataset.mesh.points and len(u) > _LEAST_DRIVEN_ROWS
    ]
    if not fields:
        return None
    signals = [law.drive_signal(dataset.denoised(u)) for u in fields]
    # Only the product s(x)·f(t) shows in the data, so the size of f is a convention.
    root_mean_square = np.sqrt(np.mean(np.concatenate(signals) ** 2))
    inputs = [signal / root_mean_square for signal in signals]

    try:
        driven_dataset = dataset.with_recordings([u[MARGIN:-MARGIN] for u in fields], inputs)
        context = Context(driven_dataset, outcome.context.settings.with_free_choices())
        # Data with inputs gets one branch, of second order. Its series gives the equation the drive's shape.
        branch = search_branches(context, [usual_cell, damping, losses])[0]
        equation = context.finding_for(branch.closest_fit).equation
    except LadenError:
        return None
    if not equation.fits:
        return None
    note = "f(t) was not measured, so it is taken to have a root mean square of 1"
    return replace(equation, notes=(*equation.notes, note))


def _forcing(outcome: Outcome, law: LocalLaw) -> Cause:
    """Return the cause for the drive that a law has found: where it acts, and any equation beside it."""
    mesh = outcome.context.dataset.mesh
    inner_x = mesh.x[MARGIN:-MARGIN]
    # In a plane, the norm is taken along y.
    strength_along_x = np.linalg.norm(law.drive_pattern.reshape(len(inner_x), -1), axis=1)
    evidence = (
        f"A driving force seems to act {where_it_acts(strength_along_x, inner_x)}: a local law fits far "
        "better once it is set aside"
    )
    remedy = "To predict, measure the drive and give it as inputs."

    equation = _equation_beside_drive(outcome, law)
    if equation is None:
        return Cause("forcing", f"{evidence}. {remedy}", doubt="the data looks driven")
    return Cause("forcing", f"{evidence}, and the equation is found that way. {remedy}", equation=equation)


def unmeasured_drive(outcome: Outcome) -> Cause | None:
    """Return a cause if a local law fits far better once a drive s(x)·f(t) is set aside."""
    # A signal has one free value for each row, so over a few rows it would explain anything.
    # Nor can its place be told on a row that leaves next to nothing between the margins.
    dataset = outcome.context.dataset
    if dataset.steps < _LEAST_DRIVEN_ROWS or min(dataset.mesh.shape) < 3 * MARGIN:
        return None
    plain_misfit = _least_local_misfit(outcome)
    driven_misfits = [law.misfit_beside_a_drive() for law in outcome.local_laws]
    driven_misfit = min(driven_misfits)
    if not (accounts_for(driven_misfit, plain_misfit) and driven_misfit < outcome.least_misfit()):
        return None
    # If a local law explains the data without any drive, that is the simpler cause.
    if plain_misfit <= TRUSTED_ERROR and _beats_every_lagrangian(outcome, plain_misfit):
        return None
    best_law = outcome.local_laws[driven_misfits.index(driven_misfit)]
    return _forcing(outcome, best_law)
