"""For noisy data: the trajectory fit over the few coefficients of the formula, to which a series is tied."""

from dataclasses import replace

from laden._errors import LadenError
from laden.selection._standings import Heat
from laden.selection.moves._trajectories import may_fit_trajectories

_MOST_COEFFICIENTS = 10


def tying(heat: Heat) -> None:
    """From the weak residual's formula, and again from that of a free series' trajectories."""
    arena, best = heat.arena, heat.best_series
    if not may_fit_trajectories(heat) or best.formula or best.in_medium or best.width == 1:
        return
    finding = arena.formula(best)
    is_plausible = (best.paths or finding.equation.fits) and not finding.scheme
    if not is_plausible or not 0 < len(finding.fit.coefficients) <= _MOST_COEFFICIENTS:
        return
    if not heat.is_new((tying, finding.fit)):
        return
    try:
        tied = arena.teacher(best.stencil.law, best.stencil.cell).tied(best.stencil, finding.fit, best.paths)
    except LadenError as error:
        heat.enter_failure("series, from the formula, by trajectories", best, error)
        return
    formula = finding._replace(equation=tied.equation)
    heat.enter(replace(best, stencil=tied.system, formula=formula, lesson=tied.lesson, paths=tied.paths))
