"""The proposal of a series in the medium that a formula has found."""

from laden.fitting.formula._finding import CLOSE_ENOUGH, Finding
from laden.fitting.formula._medium import medium_of
from laden.selection._policy import NO_MEDIUM_MISFIT
from laden.selection._ranking import LawBranch


def formula_with_a_medium(branch: LawBranch) -> Finding | None:
    """Return the closest formula with a medium, for a series to take over, or None if there is none."""
    findings = [
        entry.candidate.formula
        for entry in branch.entries
        if entry.is_sound and entry.candidate.formula and medium_of(entry.candidate.formula.fit)
    ]
    has_close_one = any(finding.fit.misfit <= max(finding.noise, CLOSE_ENOUGH) for finding in findings)
    if not has_close_one and branch.interior.in_medium is not None:
        findings.append(branch.interior.in_medium)
    return min(findings, key=lambda finding: finding.fit.misfit, default=None)


def medium(branch: LawBranch) -> None:
    """Enter a series with the medium and the losses of a formula, if a uniform series leaves something."""
    context = branch.context
    if context.settings.series.medium is not None:  # The user has decided.
        return
    # A medium needs a node at the cell's centre, which a cell of odd width lacks.
    if context.usual_cell(branch.law).width % 2 == 1:
        return
    if branch.closest_fit.misfit <= NO_MEDIUM_MISFIT or not branch.is_first_try(medium):
        return
    finding = formula_with_a_medium(branch)
    if finding is None:
        return
    series = context.series(context.form_after(finding))
    if series.in_medium or series.stencil.added_terms.losses_vary:
        branch.enter(series)
