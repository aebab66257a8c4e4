"""Linear damping."""

from dataclasses import replace

from laden.selection._standings import Heat


def damping(heat: Heat) -> None:
    """Tried where the closest fit's residual asks for it. A medium is offered it with its profiles."""
    closest = heat.closest_fit
    if (
        heat.arena.settings.series.damped is not None
        or closest.form.damped
        or closest.form.losses
        or closest.in_medium
    ):
        return
    assert closest.fit is not None
    if heat.is_new((damping, closest.form)) and heat.arena.estimator.suggests_damping(closest.fit):
        heat.enter_series(replace(closest.form, damped=True))
