"""For noisy data: the trajectory fit over the few coefficients of the formula, to which a series is found."""

from dataclasses import replace

from laden._errors import LadenError
from laden.formula._parametric_fit import fit_parameters
from laden.selection._candidate import Candidate
from laden.selection._ranking import Branch
from laden.selection.proposals._trajectories import may_fit_trajectories

_MOST_COEFFICIENTS = 10


def enter_parametric(branch: Branch, best: Candidate) -> None:
    """With the law, cell and ends of this candidate."""
    context = branch.context
    if context.settings.weight_decay:  # it acts on a series whose terms are free
        return
    if best.formula or best.in_medium or best.width == 1 or best.stencil.added_terms.losses_vary:
        return
    finding = context.formula(best)
    is_plausible = (best.paths or finding.equation.fits) and not finding.scheme
    if not is_plausible or not 0 < len(finding.fit.coefficients) <= _MOST_COEFFICIENTS:
        return
    if not branch.is_new((parametric_fit, finding.fit, best.stencil.mesh.has_learned_ends)):
        return
    try:
        distiller = context.distiller(best.stencil.law, best.stencil.cell)
        found = fit_parameters(distiller, context.dataset, best.stencil, finding, best.paths)
    except LadenError as error:
        branch.enter_failure("series, from the formula, by trajectories", best, error)
        return
    formula = finding._replace(equation=found.equation)
    branch.enter(
        replace(
            best, stencil=found.system, formula=formula, distilled_fit=found.distilled_fit, paths=found.paths
        )
    )


def parametric_fit(branch: Branch) -> None:
    """From the weak residual's formula, and again from that of a free series' trajectories."""
    if may_fit_trajectories(branch):
        enter_parametric(branch, branch.best_series)
