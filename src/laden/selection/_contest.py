"""The contest: a heat for each law that the data allows, in which the moves take turns."""

from collections.abc import Callable, Sequence

from laden._errors import InputError
from laden._progress import stage
from laden.estimation._estimator import Form
from laden.selection._arena import Arena
from laden.selection._standings import Heat, winner
from laden.selection.moves._damping import damping
from laden.selection.moves._formula import formula
from laden.selection.moves._learned_ends import learned_ends
from laden.selection.moves._linear import linear_terms
from laden.selection.moves._losses import losses
from laden.selection.moves._medium import medium
from laden.selection.moves._narrower import narrower_cells
from laden.selection.moves._teaching import teaching
from laden.selection.moves._trajectories import trajectories
from laden.selection.moves._tying import tying
from laden.selection.moves._usual_cell import usual_cell
from laden.selection.moves._wider import wider_cell
from laden.selection.moves._window import averaged_residual
from laden.systems._verdict import TRUSTED_ERROR
from laden.variational._ends import LEARNED
from laden.variational._laws import LAWS, SECOND_ORDER, Law

Move = Callable[[Heat], None]
MOVES: tuple[Move, ...] = (
    usual_cell,
    damping,
    losses,
    formula,
    learned_ends,
    medium,
    linear_terms,
    averaged_residual,
    narrower_cells,
    wider_cell,
    tying,
    teaching,
    trajectories,
)
"""In the order of their turns. A later one is spared once nothing is left to gain."""
_SHARE = 0.8
"""Of a fit's progress. The verdict has the rest."""
_EXPLAINED = 1e-3
"""A law with a misfit below this explains the inner nodes."""


def laws(arena: Arena) -> list[Law]:
    """Those that get a heat, in this order."""
    dataset, settings = arena.dataset, arena.settings
    if dataset.inputs or LEARNED in dataset.declared[0]:
        if settings.series.order == 1 or (settings.cell == "triangle" and LEARNED in dataset.declared[0]):
            raise InputError(
                "Inputs and learned ends need the second order in time, and learned ends a box or wide cell; "
                "drop series.order and cell."
            )
        return [SECOND_ORDER]
    first = [law for law in LAWS if law.order == 1 and law.suits(dataset.components, dataset.mesh.dimensions)]
    first = [law for law in first if not (law.flux and settings.cell == "triangle")]
    if settings.series.order == 1 and not first:
        raise InputError(
            "The first order in time needs pairs of components, or one real field on a line and a box "
            "or wide cell."
        )
    if settings.series.order:
        return first if settings.series.order == 1 else [SECOND_ORDER]
    return [*first, SECOND_ORDER] if first and arena.fixes_its_velocity else [SECOND_ORDER]


def opening(arena: Arena, law: Law, narrow: bool = True) -> Heat:
    """A heat with its first candidate: the simplest cell, unless the data or the settings rule that out."""
    heat, settings, cell = Heat(arena), arena.settings, arena.usual_cell(law)
    is_free = settings.cell == "auto" and (settings.width or 1) == 1 and not settings.series.medium
    narrow = narrow and LEARNED not in arena.dataset.declared[0]
    if narrow and is_free and not arena.hides_the_cell and not law.flux:
        cell = law.narrow_cells(cell.dimensions)[0]
    form = Form(law, cell, arena.window, bool(settings.series.damped))
    if settings.series.medium:
        heat.enter_media(form)
    else:
        heat.enter_series(form)
    return heat


def play(heat: Heat, moves: Sequence[Move]) -> None:
    """Whenever a move has entered a candidate, the turns begin again with the first."""
    turn = 0
    while turn < len(moves) and heat.arena.has_time():
        count = len(heat.entries)
        stage(f"contest: {moves[turn].__name__.replace('_', ' ')}", _SHARE * turn / len(moves))
        moves[turn](heat)
        turn = 0 if len(heat.entries) > count else turn + 1


def _promise(heat: Heat) -> tuple[bool, float]:
    """A pair that fixes its own velocity goes first, because its second order follows from that."""
    return not heat.closest_fit.stencil.law.paired, heat.closest_fit.misfit


def _leaves_only_noise(heat: Heat) -> bool:
    paths = heat.winner.candidate.paths
    return paths is not None and paths.are_within_noise and not paths.excess


def hold(arena: Arena, moves: Sequence[Move] = MOVES) -> list[Heat]:
    """Every law opens, and the most promising is played first.

    Another is played only if it leads after that, or while no law has explained the inner nodes.
    """
    first, *others = laws(arena)
    heats = [opening(arena, first)]
    for law in () if heats[0].is_exact else others:
        play(heats[0], [usual_cell])
        heats.append(opening(arena, law, narrow=False))
    for turn, heat in enumerate(sorted(heats, key=_promise)):
        unexplained = min(other.closest_fit.misfit for other in heats) > _EXPLAINED
        added_up = arena.added_up(champion(heats).winner.score.error)
        is_open = unexplained and added_up > TRUSTED_ERROR and not _leaves_only_noise(champion(heats))
        if not turn or heat is champion(heats) or is_open:
            play(heat, moves)
    return heats


def champion(heats: Sequence[Heat]) -> Heat:
    best = winner(heat.winner for heat in heats)
    return next(heat for heat in heats if heat.winner.candidate is best.candidate)
