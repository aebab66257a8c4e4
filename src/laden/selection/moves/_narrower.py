"""Cells narrower than the usual one. They are simpler, so a tie is enough for them."""

from dataclasses import replace

from laden.selection._standings import Heat


def narrower_cells(heat: Heat) -> None:
    """Tried while the winner is a uniform series that was fitted to the data's own residual.

    Losses and learned ends need the nodes of the usual cell.
    """
    arena, best = heat.arena, heat.winner.candidate
    if not arena.settings.leaves_the_width or arena.hides_the_cell:
        return
    if best.stencil.attachments.losses is not None or best.stencil.mesh.has_learned_ends:
        return
    if best.formula or best.paths or best.in_medium or (heat.is_exact and best.width == 1):
        return
    law, dimensions = best.form.law, arena.dataset.mesh.dimensions
    cells = law.narrow_cells(dimensions) if arena.settings.cell == "auto" and not law.flux else []
    if arena.widest > 1:
        cells.append(law.block(2, dimensions))
    for cell in cells:
        heat.enter_series(replace(best.form, cell=cell))
