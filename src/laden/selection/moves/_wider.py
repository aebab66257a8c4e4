"""A cell two steps wider, for as long as the widest so far is the best series."""

from dataclasses import replace

from laden.selection._arena import HOPELESS, USUAL_WIDTH
from laden.selection._standings import Heat

_WIDEST = 8
_WORTH_WIDENING = 30
"""Times the tolerance: the least misfit for which a wider cell is tried."""


def wider_cell(heat: Heat) -> None:
    """Tried for clean data on a line, since its cost grows steeply with the width."""
    arena, best = heat.arena, heat.best_series
    if not arena.settings.leaves_the_width or arena.noisy or arena.dataset.mesh.dimensions > 1:
        return
    if heat.is_exact or best.in_medium or best.formula:
        return
    has_room = USUAL_WIDTH <= best.width <= min(_WIDEST, arena.widest) - 2
    if has_room and _WORTH_WIDENING * arena.settings.tolerance < best.misfit < HOPELESS:
        heat.enter_series(replace(best.form, cell=best.form.law.block(best.width + 2, 1)))
