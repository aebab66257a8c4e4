"""For noisy data: the trajectory fit over the few coefficients of the formula, to which a series is found."""

from dataclasses import replace

from laden._errors import LadenError
from laden.formula._tying import tied
from laden.selection._candidate import Candidate
from laden.selection._standings import Heat
from laden.selection.moves._trajectories import may_fit_trajectories

_MOST_COEFFICIENTS = 10


def enter_tied(heat: Heat, best: Candidate) -> None:
    """With the law, cell and ends of this candidate."""
    arena = heat.arena
    if arena.settings.weight_decay:  # it acts on a series whose terms are free
        return
    if best.formula or best.in_medium or best.width == 1 or best.stencil.attachments.losses_vary:
        return
    finding = arena.formula(best)
    is_plausible = (best.paths or finding.equation.fits) and not finding.scheme
    if not is_plausible or not 0 < len(finding.fit.coefficients) <= _MOST_COEFFICIENTS:
        return
    if not heat.is_new((tying, finding.fit, best.stencil.mesh.has_learned_ends)):
        return
    try:
        teacher = arena.teacher(best.stencil.law, best.stencil.cell)
        found = tied(teacher, arena.dataset, best.stencil, finding, best.paths)
    except LadenError as error:
        heat.enter_failure("series, from the formula, by trajectories", best, error)
        return
    formula = finding._replace(equation=found.equation)
    heat.enter(replace(best, stencil=found.system, formula=formula, lesson=found.lesson, paths=found.paths))


def tying(heat: Heat) -> None:
    """From the weak residual's formula, and again from that of a free series' trajectories."""
    if may_fit_trajectories(heat):
        enter_tied(heat, heat.best_series)
