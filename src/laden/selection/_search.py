"""The search for a model: the formulas of every law in time, and then series if those leave something."""

from collections.abc import Callable, Sequence

from numpy.linalg import LinAlgError

from laden._errors import ConvergenceError, InputError
from laden._progress import report_stage
from laden.fitting.formula._finding import CLOSE_ENOUGH
from laden.fitting.series._estimator import Form
from laden.grid._cell import Cell
from laden.grid._ends import LEARNED
from laden.grid._laws import SECOND_ORDER, Law
from laden.selection._context import Context
from laden.selection._distilled_candidate import series_can_hold
from laden.selection._policy import CLOSE_MISFIT, NEARLY_PERFECT_ERROR
from laden.selection._ranking import LawBranch, winner
from laden.selection.proposals._damping import damping
from laden.selection.proposals._distillation import distillation
from laden.selection.proposals._formula import formula, formula_in_a_medium
from laden.selection.proposals._learned_ends import learned_ends
from laden.selection.proposals._linear import linear_terms
from laden.selection.proposals._losses import losses
from laden.selection.proposals._medium import formula_with_a_medium, medium
from laden.selection.proposals._narrower import narrower_cells
from laden.selection.proposals._trajectories import narrow_trajectories, trajectories
from laden.selection.proposals._usual_cell import usual_cell
from laden.selection.proposals._whole_domain import refined_formula, regressed_formula
from laden.selection.proposals._wider import wider_cell
from laden.selection.proposals._window import averaged_residual
from laden.simulators._verdict import TRUSTED_ERROR

# A proposal reads a branch, and enters the candidates that it has reason to try.
Proposal = Callable[[LawBranch], None]

# A stage applies those of the allowed proposals that belong to it.
_Stage = Callable[[LawBranch, Sequence[Proposal]], None]

# The proposals in the order in which they are applied. An early one may leave later ones nothing to gain.
_OF_FORMULAS: tuple[Proposal, ...] = (refined_formula, formula, regressed_formula)
_OF_SERIES: tuple[Proposal, ...] = (
    usual_cell,
    narrow_trajectories,
    damping,
    losses,
    learned_ends,
    medium,
    linear_terms,
    averaged_residual,
    narrower_cells,
    wider_cell,
    distillation,
    trajectories,
)
PROPOSALS = (*_OF_FORMULAS, formula_in_a_medium, *_OF_SERIES)

# The share of a fit's progress bar that the search fills. The verdict has the rest.
_PROGRESS_SHARE = 0.8


def laws_to_try(context: Context) -> list[Law]:
    """Return the laws in time that may get a branch, the most promising first.

    Raises:
        InputError: If the user has set an order or a cell that the data rules out.
    """
    order = context.settings.series.order
    has_learned_ends = LEARNED in context.dataset.declared_ends[0]
    if context.dataset.inputs or has_learned_ends:
        if order == 1 or (context.settings.cell == "triangle" and has_learned_ends):
            raise InputError(
                "Inputs and learned ends need the second order in time, and learned ends a box or wide cell; "
                "drop series.order and cell."
            )
        return [SECOND_ORDER]
    if order == 2:
        return [SECOND_ORDER]

    first_order_laws = context.first_order_laws
    if order == 1:
        if not first_order_laws:
            raise InputError(
                "The first order in time needs pairs of components, or one real field on a line and a box "
                "or wide cell."
            )
        return first_order_laws
    if not (first_order_laws and context.field_fixes_velocity):
        return [SECOND_ORDER]
    if context.is_beyond_series:  # A model of second order could only mimic such data.
        assert context.law_inside is not None
        return [context.law_inside]

    laws = [*first_order_laws, SECOND_ORDER]
    if context.law_inside is None:
        return sorted(laws, key=lambda law: context.interior(law).uniform.fit.misfit)

    laws.remove(context.law_inside)
    return [context.law_inside, *laws]


def _simplest_cell(context: Context, law: Law) -> Cell:
    """Return the law's narrowest cell if the settings and the data allow it, and otherwise the usual one."""
    settings = context.settings
    is_left_to_data = settings.cell == "auto" and settings.width in (None, 1)
    needs_usual_cell = (
        settings.series.medium
        or LEARNED in context.dataset.declared_ends[0]
        or context.noise_hides_cell_error
        or law.flux
    )
    if is_left_to_data and not needs_usual_cell:
        return law.narrow_cells(context.dataset.mesh.dimensions)[0]
    return context.usual_cell(law)


def _enter_first_series(branch: LawBranch) -> None:
    """Enter a series on the simplest cell that is allowed, or in a formula's medium if one is asked for."""
    context = branch.context
    settings = context.settings.series
    finding = formula_with_a_medium(branch) if settings.medium else None
    if finding is not None:
        branch.enter_series(context.form_after(finding))
    else:
        cell = _simplest_cell(context, branch.law)
        branch.enter_series(Form(branch.law, cell, context.window, damped=bool(settings.damped)))


def _apply(branch: LawBranch, proposal: Proposal) -> None:
    name = proposal.__name__.replace("_", " ")
    turn = PROPOSALS.index(proposal) if proposal in PROPOSALS else 0
    report_stage(f"model selection: {name}", _PROGRESS_SHARE * turn / len(PROPOSALS))
    try:
        proposal(branch)
    except LinAlgError:
        # Only the first failure is entered, since each entry starts the proposals of series again.
        if branch.is_first_try((LinAlgError, name)):
            branch.enter_failure(name, ConvergenceError("its equations are singular"))


def _is_explained(branch: LawBranch) -> bool:
    """Return whether the winner leaves only noise, or about as little as an accurate solver errs."""
    return branch.leaves_only_noise or branch.errs_by_at_most(NEARLY_PERFECT_ERROR)


def _would_be_distrusted(branch: LawBranch) -> bool:
    """Return whether the branch's winner errs too much over a recording, and leaves more than noise."""
    entry = branch.winner
    error = branch.context.error_over_recording(entry.score.error)
    return error > TRUSTED_ERROR and not entry.candidate.leaves_only_noise


def _formula_suffices(branch: LawBranch) -> bool:
    """Return whether the winner is a good formula on which a series could hardly improve."""
    entry = branch.winner
    candidate = entry.candidate
    if not (candidate.formula and entry.is_sound):
        return False
    is_within_noise = candidate.paths is not None and not candidate.paths.errs_beyond_noise
    if _would_be_distrusted(branch) and not is_within_noise:
        return False
    has_end_terms = any(term.end is not None for term in candidate.formula.fit.terms)
    if not series_can_hold(candidate.formula.fit) or (has_end_terms and not branch.takes_added_terms):
        return True
    # In a plane a series costs many times what the formula did. It is worth that only for an error that needs
    # an explanation, or for a solver's own differences, which it can take up.
    if branch.context.dataset.mesh.dimensions == 1 or branch.interior.uniform.scheme:
        return False
    error = branch.context.error_over_recording(entry.score.error)
    return error <= CLOSE_MISFIT and candidate.misfit <= CLOSE_ENOUGH


def _series_worth_proposing(branch: LawBranch) -> Sequence[Proposal]:
    """Return the proposals of series that could improve on the branch's formulas."""
    context = branch.context
    if not branch.candidates:
        # A series cannot depend on a parameter, so for a family it is only the last resort.
        return (usual_cell, damping) if context.dataset.family else _OF_SERIES
    if context.dataset.family or context.is_beyond_series:
        return ()
    if branch.leaves_only_noise and not context.noise_hides_cell_error:
        return (usual_cell, narrow_trajectories)
    # That setting asks for a series' own ends too.
    if LEARNED in context.dataset.declared_ends[0] and not branch.leaves_only_noise:
        return _OF_SERIES
    if _is_explained(branch) or _formula_suffices(branch):
        return ()
    return _OF_SERIES


def _propose_formulas(branch: LawBranch, proposals: Sequence[Proposal]) -> None:
    """Apply the proposals of formulas, each once, until one explains the data."""
    for proposal in _OF_FORMULAS:
        if proposal in proposals and not _is_explained(branch) and branch.context.has_time():
            _apply(branch, proposal)


def _propose_inner_medium(branch: LawBranch, proposals: Sequence[Proposal]) -> None:
    if formula_in_a_medium in proposals and not _is_explained(branch) and branch.context.has_time():
        _apply(branch, formula_in_a_medium)


def _propose_series(branch: LawBranch, proposals: Sequence[Proposal]) -> None:
    """Apply the proposals of series, if a series could improve on the branch's formulas.

    They start from the first again whenever one has added a candidate, which may give an earlier proposal a
    reason that it lacked. That ends when none adds anything, or when the time is up.
    """
    worthwhile = _series_worth_proposing(branch)
    if not worthwhile:
        return

    _enter_first_series(branch)
    of_series = [proposal for proposal in proposals if proposal in worthwhile]
    turn = 0
    while turn < len(of_series) and branch.context.has_time():
        count_before = len(branch.entries)
        _apply(branch, of_series[turn])
        if len(branch.entries) > count_before:
            turn = 0
        else:
            turn += 1


STAGES: tuple[_Stage, ...] = (_propose_formulas, _propose_inner_medium, _propose_series)


def _settles_the_law(branch: LawBranch) -> bool:
    """Return whether a branch has shown that no other law in time need be tried."""
    is_trusted = bool(branch.candidates) and not _would_be_distrusted(branch)
    if not branch.law.flux:
        return is_trusted or branch.law == branch.context.law_inside

    # Waves of second order that nearly all run one way can pass for a flux, so that needs both signs.
    return _is_explained(branch) or (is_trusted and branch.law == branch.context.law_inside)


def _contenders_after(
    stage: _Stage, contenders: list[LawBranch], proposals: Sequence[Proposal]
) -> list[LawBranch]:
    """Take some branches through a stage, and return those whose law may still be the data's."""
    for branch in contenders:
        stage(branch, proposals)
        if len(contenders) == 1 or _settles_the_law(branch):
            return [branch]

    # Beside a law that has a formula, a series of another order in time could only mimic the data.
    with_formula = [branch for branch in contenders if branch.has_sound_formula]
    if not with_formula:
        return contenders
    law_inside = contenders[0].context.law_inside
    return [branch for branch in contenders if branch in with_formula or branch.law == law_inside]


def search_branches(context: Context, proposals: Sequence[Proposal] = PROPOSALS) -> list[LawBranch]:
    """Return the branches of all laws in time that have got a candidate.

    The search has three stages, each dearer than the one before. Every law goes through a stage before any
    enters the next, so that no time is spent on the series of a wrong law.

    Args:
        context: The data and the user's settings.
        proposals: The functions that may add candidates to a branch.
    """
    branches = [LawBranch(context, law) for law in laws_to_try(context)]
    contenders = branches
    for stage in STAGES:
        contenders = _contenders_after(stage, contenders, proposals)
    return [branch for branch in branches if branch.entries]


def best_branch(branches: Sequence[LawBranch]) -> LawBranch:
    """Return the branch that holds the winner among the winners of all branches."""
    overall_winner = winner(branch.winner for branch in branches)
    return next(branch for branch in branches if branch.winner.candidate is overall_winner.candidate)
