"""The proposal of ends that are fitted terms of the action, for where no mirror fits.

A mirror is a rule that reflects the field at an end, as a Dirichlet or a Neumann condition does.
"""

from laden.selection._candidate import Candidate
from laden.selection._context import Context
from laden.selection._policy import HOPELESS_MISFIT, NEARLY_AS_CLOSE_FACTOR
from laden.selection._ranking import LawBranch


def _could_learn_ends(candidate: Candidate, context: Context) -> bool:
    """Return whether a candidate is a fit to the inner nodes that is worth giving learned ends."""
    stencil = candidate.stencil
    if not candidate.is_fitted_to_residuals or stencil.mesh.has_learned_ends:
        return False
    # The box is taken only where no wide cell can be had, and the triangle never.
    has_wide_cells = context.settings.is_width_free and context.greatest_width > 1
    if stencil.cell.name == "triangle" or (has_wide_cells and candidate.width == 1):
        return False
    # Under noise a large misfit does not show that the form is wrong.
    return context.is_noisy or candidate.misfit < HOPELESS_MISFIT


def _closest_untried_fit(branch: LawBranch) -> Candidate | None:
    """Return the closest fit that has not been given learned ends, unless others fit far more closely."""
    series = [candidate for candidate in branch.candidates if _could_learn_ends(candidate, branch.context)]
    if not series:
        return None
    most_misfit = NEARLY_AS_CLOSE_FACTOR * min(candidate.misfit for candidate in series)
    for candidate in sorted(series, key=lambda candidate: candidate.misfit):
        if candidate.misfit <= most_misfit and branch.is_first_try((learned_ends, candidate.fit)):
            return candidate
    return None


def learned_ends(branch: LawBranch) -> None:
    """Enter one of the closest fits again, with a learned end wherever its residual stands out at an end."""
    if not branch.takes_added_terms or branch.is_exact:
        return
    series = _closest_untried_fit(branch)
    if series is None:
        return
    estimator = branch.context.estimator
    stands_out = estimator.misruled_ends(series.stencil)
    mesh = estimator.end_finder.mesh_with_learned_ends(series.stencil.mesh, stands_out)
    if mesh.has_learned_ends:
        branch.enter(branch.context.series(series.form, mesh))
