"""Why a network that was trained alone falls short, where the fault is not the data's.

A series is fitted by one linear solve, so it shows at little cost what the data and the cell allow. If it
predicts well, no other cause need be looked for, and none of the dearer refits is made.
"""

from laden.diagnosis._cause import Cause, accounts_for
from laden.diagnosis._diagnostics import noise
from laden.diagnosis._outcome import Outcome
from laden.fitting.series._estimator import Form
from laden.selection._context import Context
from laden.selection._score import SOUND, Score, score
from laden.selection._search import best_branch, search_branches
from laden.selection.proposals._damping import damping
from laden.selection.proposals._usual_cell import usual_cell
from laden.simulators._verdict import TRUSTED_ERROR


def _error_if_far_better(outcome: Outcome, context: Context, series_score: Score) -> float | None:
    """Return a series' error over a recording if it could be trusted and the network's is far larger."""
    error = context.error_over_recording(series_score.error)
    if series_score.status == SOUND and error <= TRUSTED_ERROR and accounts_for(error, outcome.error):
        return error
    return None


def _undertrained(outcome: Outcome, comparison: str) -> Cause:
    remedy = "Train it for longer, make it larger, or try another seed or optimiser"
    if outcome.winner.candidate.stencil.is_neural_density:
        remedy += ", and check that `of` and `known` leave out nothing that the equation needs"
    return Cause("undertrained", f"The network has not learned what the data shows: {comparison}. {remedy}.")


def network_shortfall(outcome: Outcome) -> Cause | None:
    """Return a cause if a series predicts the data well, and a network that was trained alone does not."""
    network = outcome.winner.candidate.stencil
    context = outcome.context.free

    # The series averages noise out. A network that the settings kept from doing so is not to blame.
    if outcome.context.settings.residual == "pointwise" and (cause := noise(outcome)):
        return cause

    if not network.is_neural_density and not network.mesh.is_open:
        form = Form(network.law, network.cell, context.window, damped=network.loses)
        on_same_cell = context.series(form, network.mesh).stencil
        error = _error_if_far_better(outcome, context, score(on_same_cell, context.held_out))
        if error is not None:
            return _undertrained(outcome, f"a series on the same cell errs by only {error:.0e}")

    best = best_branch(search_branches(context, [usual_cell, damping])).winner
    error = _error_if_far_better(outcome, context, best.score)
    if error is None:
        return None
    comparison = f"a {best.candidate} errs by only {error:.0e}"
    if network.is_neural_density:
        return _undertrained(outcome, comparison)
    return Cause(
        "cell",
        f"No L_d like this network's, on the {network.cell.name} cell, follows the data, but {comparison}. "
        "Make the network a laden.lagrangians.NeuralDensity, which is not tied to a cell and takes losses, "
        "or try cell=wide.",
    )
