"""How a network, which the LightningModule trains, meets the contest before and after its training."""

from dataclasses import replace

from torch import Tensor

from laden._errors import InputError
from laden.lagrangians._series import Series
from laden.selection._arena import Arena
from laden.selection._candidate import Candidate
from laden.selection._contest import champion, hold
from laden.selection._judging import Selection, judged
from laden.selection._outcome import Outcome
from laden.selection._score import score
from laden.selection._standings import Entry
from laden.selection.moves._usual_cell import usual_cell
from laden.systems._system import DiscreteSystem
from laden.variational._cell import Cell
from laden.variational._ends import AUTO, End
from laden.variational._mesh import Mesh

_WIDEST = 14
_WORTH_A_NETWORK = 1e-4
"""The misfit of a series from which a network is tried beside it."""


def mesh_for_network(arena: Arena) -> Mesh:
    """A network alone takes the ends that were declared, or else those that a series finds."""
    dataset = arena.dataset
    if dataset.mesh.dimensions > 1:
        raise InputError("A plane needs the series; drop the settings that train a network alone.")
    if dataset.inputs or dataset.mesh.has_learned_ends:
        raise InputError(
            "Inputs and learned ends need the series; drop the settings that train a network alone."
        )
    if not any(AUTO in ends for ends in dataset.declared):
        return dataset.mesh
    free = Arena(dataset, arena.settings.left_free())
    stencil = champion(hold(free, [usual_cell])).winner.candidate.stencil
    ends = zip(
        stencil.mesh.ends, free.estimator.ends.lawless(stencil).ravel(), dataset.declared[0], strict=True
    )
    return dataset.mesh.with_ends(
        [End("open") if lawless and kind == AUTO else end.plain for end, lawless, kind in ends]
    )


def judged_alone(arena: Arena, system: DiscreteSystem, misfit: float, window: tuple[int, ...]) -> Selection:
    """A network that the user has chosen, or a stored series, is the contest's only candidate."""
    return judged(Outcome(arena, [Entry(Candidate(system, misfit, window), score(system, arena.held_out))]))


def judged_stored(selection: Selection, weights: dict[str, Tensor], decay: float) -> Selection:
    """A series from a checkpoint of format 2, which holds neither its cell nor its ends, nor a verdict."""
    arena, winner = selection.outcome.arena, selection.outcome.winner.candidate
    like, dimensions = winner.stencil, winner.stencil.mesh.dimensions
    cells = [Cell.triangle(dimensions), *(Cell.block(width, dimensions) for width in range(1, _WIDEST + 1))]
    cell = next(cell for cell in cells if cell.size * like.components == weights["transform"].shape[1])
    stored = replace(
        like,
        lagrangian=Series.restored(cell, weights),
        cell=cell,
        balance=replace(like.balance, decay=decay),
        uncertainty=None,
    )
    return judged_alone(arena, arena.estimator.ends.settled(stored), winner.misfit, winner.window)


def wants_a_remainder(selection: Selection) -> bool:
    """Whether to train a network beside the winning series, on what that leaves and no cause explains."""
    arena, candidate = selection.outcome.arena, selection.outcome.winner.candidate
    if candidate.integrated or candidate.paths or candidate.stencil.attachments:
        return False
    if arena.settings.series.remainder is not None:
        return arena.settings.series.remainder
    unexplained = set(selection.system.verdict.causes) <= {"unexplained", "unchecked"}
    is_plain = not arena.dataset.noise_share and arena.dataset.mesh.dimensions == 1
    return candidate.misfit > _WORTH_A_NETWORK and unexplained and is_plain


def with_remainder(selection: Selection, system: DiscreteSystem) -> Selection:
    """The winning series with its trained network enters like any other candidate."""
    outcome = selection.outcome
    entry = Entry(replace(outcome.winner.candidate, stencil=system), score(system, outcome.arena.held_out))
    return judged(Outcome(outcome.arena, [*outcome.entries, entry]))
