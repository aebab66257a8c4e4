"""The proposals of the formula that is found on the inner nodes, on the rings and mirrors that suit it."""

from laden._errors import InputError
from laden.fitting.formula._finding import Finding
from laden.grid._ends import LEARNED
from laden.selection._distilled_candidate import series_can_hold
from laden.selection._formula_candidate import inner_formula_candidate, mesh_that_suits
from laden.selection._ranking import LawBranch


def _takes_inner_formula(branch: LawBranch) -> bool:
    """Return whether a formula without ends, drives and parameters could be the model."""
    context = branch.context
    dataset = context.dataset
    needs_more = dataset.inputs or dataset.family or LEARNED in dataset.declared_ends[0]
    return not (needs_more or context.settings.prescribes_the_model)


def _enter(branch: LawBranch, finding: Finding) -> None:
    context = branch.context
    # Between open ends an L_d has to step, and a series does that more exactly than the midpoint rule.
    if not finding.equation.fits or (context.dataset.mesh.is_open and series_can_hold(finding.fit)):
        return
    try:
        branch.enter(inner_formula_candidate(context, finding, mesh_that_suits(context, finding.equation)))
    except InputError as error:
        branch.enter_failure("formula", error)


def formula(branch: LawBranch) -> None:
    """Enter the formula with constant coefficients, if it fits."""
    if not _takes_inner_formula(branch):
        return
    finding = branch.interior.uniform
    if branch.interior.is_made_by_a_cell:
        branch.enter_failure("formula", InputError(f"it holds in {finding.scheme}, whose L_d is a series"))
    else:
        _enter(branch, finding)


def formula_in_a_medium(branch: LawBranch) -> None:
    """Enter the formula whose coefficients vary in space, if it fits and no whole domain has given one."""
    has_whole_domain = any(entry.is_sound and entry.candidate.whole_domain_model for entry in branch.entries)
    if _takes_inner_formula(branch) and not has_whole_domain and branch.interior.in_medium is not None:
        _enter(branch, branch.interior.in_medium)
