"""Distilling: a series is fitted to the solutions of a formula, in place of the data."""

from dataclasses import replace

import numpy as np

from laden._errors import LadenError
from laden.equation._short_equation import ShortEquation
from laden.equation._term import Model
from laden.equation._term_kinds import suits_a_series
from laden.fitting.formula._assembling import equation_of_model
from laden.fitting.formula._finding import Finding
from laden.fitting.formula._medium import medium_of
from laden.grid._cell import Cell
from laden.selection._candidate import Candidate
from laden.selection._context import Context

# For clean data the formula's solutions are made up to this many times as tall as the recordings, because a
# new start may well reach that much further than a few recordings do.
_AMPLITUDE_STRETCH = 1.4


def series_can_hold(model: Model) -> bool:
    """Return whether a series can hold every term of a formula's model."""
    return all(suits_a_series(term) for term in model.terms)


def _moved_equations(finding: Finding) -> list[ShortEquation]:
    """Return the equation with its coefficients moved by a standard error, in each independent direction."""
    model = finding.fit
    system = finding.equation._system
    assert system is not None
    return [
        equation_of_model(system, replace(model, coefficients=model.coefficients + move), np.inf)
        for move in model.scatter
    ]


def _can_be_distilled(candidate: Candidate, finding: Finding, cell: Cell) -> bool:
    """Return whether a series on this cell can be fitted to the solutions of a candidate's formula.

    The formula must fit the data, with constant coefficients, and in true derivatives and not in a solver's
    differences. The candidate must have no learned ends, and no trajectories that inputs have driven.
    """
    stencil = candidate.stencil
    if not finding.equation.fits or medium_of(finding.fit) or finding.scheme:
        return False
    # A narrow cell cannot hold the dispersion of a continuum.
    if stencil.law.width(cell) == 1 or not series_can_hold(finding.fit):
        return False
    has_driven_paths = candidate.paths and stencil.input_count
    return not (stencil.mesh.has_learned_ends or has_driven_paths)


def distilled_candidate(context: Context, candidate: Candidate) -> Candidate | None:
    """Return a candidate with its series fitted to the solutions of its formula, or None if that fails.

    A formula that was fitted by its trajectories passes on the uncertainty of its coefficients.
    """
    finding = context.finding_for(candidate)
    law = candidate.stencil.law
    cell = candidate.stencil.cell if candidate.width > 1 else context.usual_cell(law)
    if not _can_be_distilled(candidate, finding, cell):
        return None

    try:
        band = candidate.solutions.view.band if candidate.solutions else None
        distiller = context.distiller(law, cell, band)
        if candidate.paths and finding.fit.domain:  # The formula itself was fitted by trajectories.
            equations = [finding.equation, *_moved_equations(finding)]
            fit, stencil = distiller.distil_with_uncertainty(equations, candidate.stencil)
        else:
            stretch = 1.0 if context.is_noisy else _AMPLITUDE_STRETCH
            fit = distiller.distil(finding.equation, stretch)
            stencil = distiller.system(fit, candidate.stencil)
    except LadenError:
        return None
    return replace(candidate, simulator=stencil, formula=finding, distilled_fit=fit)
