"""How a network, which the LightningModule trains, meets model selection before and after its training.

Before training, a short selection among series finds the network's law, cell, ends and losses, or decides
that a network should challenge a series. Afterwards the network gets the same score and verdict as any model.
"""

from dataclasses import replace

import numpy as np
from torch import Tensor

from laden._errors import InputError
from laden.diagnosis._judging import Selection, judge_outcome
from laden.diagnosis._new_starts import NewStarts
from laden.diagnosis._outcome import Outcome
from laden.diagnosis._stand_in import verdict_on_stand_in
from laden.fitting.series._template import OWN_STENCIL
from laden.grid._cell import Cell
from laden.grid._ends import AUTO
from laden.grid._mesh import Mesh
from laden.lagrangians._series import Series
from laden.selection._candidate import Candidate
from laden.selection._context import Context, opened_ends
from laden.selection._ranking import Entry, LawBranch
from laden.selection._ranking import winner as winner_among
from laden.selection._score import score
from laden.selection._search import best_branch, search_branches
from laden.selection.proposals._damping import damping
from laden.selection.proposals._learned_ends import learned_ends
from laden.selection.proposals._losses import losses
from laden.selection.proposals._medium import medium
from laden.selection.proposals._usual_cell import usual_cell
from laden.simulators._continuous import ContinuousSystem
from laden.simulators._discrete import DiscreteSystem
from laden.simulators._stand_in import StandIn
from laden.simulators._verdict import TRUSTED_ERROR

# The ways in which a network challenges a series: it is added to the series and learns what that leaves, or
# it takes the place of the nonlinear terms. A rival in this sense is not one of those in `_rivals`.
REMAINDER = "remainder"
RIVAL = "rival"

# The widest cell that a stored series can have: the greatest `cell_width`, 12, with a flux's two margins.
_GREATEST_STORED_WIDTH = 14

# A network is tried only if the misfit of the series is above this. Training takes far longer than a linear
# fit, and a closer series leaves it little to gain.
_MISFIT_WORTH_A_NETWORK = 1e-4

# A series is clearly nonlinear if its quadratic terms alone leave this many times its misfit. Otherwise a
# network in place of its nonlinear terms has little to improve.
_NONLINEAR_MISFIT_RATIO = 10.0


def _scheme_behind_data(branch: LawBranch) -> Candidate | None:
    """Return the best series on a narrow cell if that cell has made the data, as only its misfit can show.

    A wider cell holds the same scheme. Which of the two predicts better is then chance, as when a held-out
    trajectory leaves the range of the others, and would give the seeds of one setting different cells.
    """
    entries = [
        entry
        for entry in branch.entries
        if entry.candidate.width == 1 and entry.candidate.misfit < OWN_STENCIL
    ]
    if not entries:
        return None
    return winner_among(entries).candidate


def series_for_network(context: Context) -> Candidate:
    """Return the series that lends a network its law, cell, ends and losses."""
    dataset = context.dataset
    if dataset.inputs:
        raise InputError("Inputs need the series; drop the settings that train a network alone.")
    branch = best_branch(search_branches(context, [usual_cell, damping, losses, learned_ends, medium]))
    series = _scheme_behind_data(branch) or branch.best_series

    return _with_lawless_ends_opened(branch, series)


def _with_lawless_ends_opened(branch: LawBranch, series: Candidate) -> Candidate:
    """Open the ends that were left to the data and obey no rule, if the series would not be trusted."""
    context = branch.context
    is_lawless = context.estimator.end_finder.lawless_ends(series.stencil)  # (dimensions, 2)
    is_left_to_data = np.array(context.dataset.declared_ends) == AUTO
    is_poor = context.error_over_recording(branch.score_of(series).error) > TRUSTED_ERROR
    ends = opened_ends(series.stencil.mesh, is_lawless & is_left_to_data & is_poor)
    return replace(series, simulator=series.stencil.with_ends(ends))


def mesh_for_network(context: Context) -> Mesh:
    """Return the mesh of a network on the triangle or the box.

    It has the ends that were declared, and otherwise those that a series finds.
    """
    dataset = context.dataset
    if dataset.inputs or dataset.mesh.has_learned_ends:
        raise InputError(
            "Inputs and learned ends need the series, or a shipped network on the box or wide cell. Your own "
            "network takes learned ends as a laden.lagrangians.NeuralDensity."
        )
    if not any(AUTO in kinds for kinds in dataset.declared_ends):
        return dataset.mesh

    branch = best_branch(search_branches(context.free, [usual_cell]))
    series = _with_lawless_ends_opened(branch, branch.winner.candidate)
    return mesh_with_plain_ends(dataset.mesh, series.stencil)


def mesh_with_plain_ends(mesh: Mesh, series: DiscreteSystem) -> Mesh:
    """Return the mesh with a series' ends as plain rules."""
    return mesh.with_ends([end.without_polynomial for end in series.mesh.ends])


def series_for_density(context: Context) -> Candidate:
    """Return the series that tells a neural density its law, its ends and whether it has losses.

    No series holds the losses of heat or of a viscous flux, so there the formula tells them.
    """
    dataset = context.dataset
    if dataset.inputs or dataset.family or context.settings.series.medium:
        raise InputError(
            "A NeuralDensity takes no inputs, parameters or medium; drop them, or drop the network so that "
            "a formula is fitted."
        )
    if context.free.is_beyond_series:
        winner = best_branch(search_branches(context.free)).winner.candidate
        if winner.integrated and not winner.is_lattice:
            return winner

    branch = best_branch(search_branches(context, [usual_cell, damping, losses]))
    return _with_lawless_ends_opened(branch, branch.best_series)


def judge_alone(context: Context, candidate: Candidate) -> Selection:
    """Judge the only candidate. It is a network that the user has chosen, or a stored series."""
    system = candidate.stencil
    if isinstance(system, ContinuousSystem):  # a neural density
        system = system.with_midpoint_rule()
    entry = Entry(replace(candidate, simulator=system), score(system, context.held_out))
    selection = judge_outcome(Outcome(context, [entry]))
    if not isinstance(selection.system, ContinuousSystem) or selection.system.learned is None:
        return selection

    density = selection.system
    gap = NewStarts(density, context.dataset, context.held_out.steps // 2).gap_over_recording(density.stencil)
    stand_in = replace(density.stencil, verdict=verdict_on_stand_in(density.verdict, gap))
    return selection._replace(system=replace(density, stand_in=StandIn.ready(stand_in)))


def _cell_of_stored_series(weights: dict[str, Tensor], components: int, dimensions: int) -> Cell:
    """Return the cell with as many values as a stored series takes."""
    value_count = weights["transform"].shape[1]
    blocks = [Cell.block(width, dimensions) for width in range(1, _GREATEST_STORED_WIDTH + 1)]
    cells = [Cell.triangle(dimensions), *blocks]
    return next(cell for cell in cells if cell.size * components == value_count)


def judge_stored_series(selection: Selection, weights: dict[str, Tensor], decay: float) -> Selection:
    """Judge a series from a checkpoint of format 2, which holds neither its cell, its ends nor a verdict.

    Args:
        selection: A new selection on the same data, which supplies the law and the mesh.
        weights: The `state_dict` of the series.
        decay: Its damping per step, γΔt.
    """
    context = selection.outcome.context
    winner = selection.outcome.winner.candidate
    template = selection.system.stencil
    cell = _cell_of_stored_series(weights, template.components, template.mesh.dimensions)
    system = replace(
        template,
        lagrangian=Series.restored(cell, weights),
        cell=cell,
        balance=replace(template.balance, decay=decay),
        uncertainty=None,
    )
    system = context.estimator.end_finder.with_best_ends(system)
    return judge_alone(context, Candidate(system, winner.misfit, winner.window))


def _leaves_much_without_a_cause(selection: Selection) -> bool:
    """Return whether the winning series has a sizeable misfit, and the verdict blames nothing in the data."""
    has_no_known_cause = set(selection.system.verdict.causes) <= {"unexplained", "unchecked"}
    return has_no_known_cause and selection.outcome.winner.candidate.misfit > _MISFIT_WORTH_A_NETWORK


def network_challenge(selection: Selection, may_widen: bool) -> str:
    """Return how a network should challenge the winner: as `REMAINDER`, as `RIVAL`, or "" for not at all.

    Unless the user has decided it, a network is tried only on clean data on a line, and only if the series
    has a sizeable misfit for which the verdict names no cause.

    Args:
        selection: The judged selection among series and formulas.
        may_widen: Whether the network may take a wide cell, as it must to be a rival.
    """
    context = selection.outcome.context
    candidate = selection.outcome.winner.candidate
    if candidate.integrated or candidate.paths or candidate.stencil.input_count:
        return ""
    wants_remainder = context.settings.series.remainder
    if wants_remainder is not None:
        return REMAINDER if wants_remainder else ""
    if (
        context.is_noisy
        or context.dataset.mesh.dimensions != 1
        or not _leaves_much_without_a_cause(selection)
    ):
        return ""

    if not may_widen:
        if candidate.stencil.added_terms or context.dataset.noise_share:
            return ""
        return REMAINDER
    if candidate.in_medium or context.settings.prescribes_the_model:
        return ""
    linear_fit = context.estimator.fit(replace(candidate.form, linear=True))
    if linear_fit.misfit > _NONLINEAR_MISFIT_RATIO * candidate.misfit:
        return RIVAL
    return ""


def stencil_for_rival(selection: Selection) -> DiscreteSystem:
    """Return the series whose nonlinear terms a rival network replaces: the winner, on a wide enough cell.

    A narrow cell may have won only for want of the right terms, so it gives way to the usual one.
    """
    context = selection.outcome.context
    winner = selection.outcome.winner.candidate
    cell = context.usual_cell(winner.form.law)
    if cell.width <= winner.stencil.cell.width:
        return winner.stencil
    return context.series(replace(winner.form, cell=cell)).stencil


def judge_with_network(selection: Selection, system: DiscreteSystem) -> Selection:
    """Enter a trained network like any other candidate, and judge whichever then wins."""
    outcome = selection.outcome
    candidate = replace(outcome.winner.candidate, simulator=system)
    entry = Entry(candidate, score(system, outcome.context.held_out))
    return judge_outcome(Outcome(outcome.context, [*outcome.entries, entry]))
