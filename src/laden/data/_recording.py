"""From the arrays that a user passes in Python to a `Dataset`."""

from dataclasses import replace
from typing import Any

from laden._checks import within_limit
from laden.data._dataset import Dataset
from laden.data._labels import is_labelled
from laden.data._layout import size_of
from laden.data._sources import observed
from laden.data.readers._arrays import read_arrays
from laden.data.readers._labelled import labelled_values, read_labelled
from laden.data.readers._parameters import names_in


def recorded(u: Any, dt: Any, dx: Any, dy: Any, boundary: Any, inputs: Any = None, **options: Any) -> Dataset:
    """The arguments are those of `laden.fit`, and `options` those of `observed`."""
    labels = None
    within_limit("u", size_of(u), "thin it first, or pass fewer trajectories")
    if is_labelled(u) or (isinstance(u, list | tuple) and dt is None and u and all(map(is_labelled, u))):
        reading, labels = read_labelled(u, dy is not None, inputs)
        steps, notes = reading.steps(dt, dx, dy, "")
        if names := names_in(options.get("parameters")):
            options["parameters"] = {own: labelled_values(u, own, len(reading.trajectories)) for own in names}
    else:
        reading = read_arrays(u, dt, [dx] if dy is None else [dx, dy], inputs)
        steps, notes = reading.steps(None, None, None, "")
    dataset = observed(
        reading.trajectories,
        steps[0],
        steps[1:],
        boundary,
        is_complex=reading.is_complex,
        inputs=reading.inputs,
        resampling_error=reading.resampling_error,
        **options,
    )
    return replace(dataset, labels=labels, units=reading.units, notes=(*notes, *dataset.notes))
