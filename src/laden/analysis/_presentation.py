"""The forms in which a user gets a solution: as a field, as plain values for JSON, and as a figure."""

from dataclasses import fields
from typing import Any

import numpy as np

from laden.analysis._oscillation_series import Oscillation
from laden.analysis._sites import centre_of
from laden.analysis._wave_profile import Profile
from laden.data._layout import Layout
from laden.simulators._discrete import DiscreteSystem

# The numbers of times and places at which a figure samples a solution. The second is odd, to include x = 0.
_FIGURE_TIMES = 101
_FIGURE_PLACES = 201


def in_user_layout(system: DiscreteSystem, u: np.ndarray) -> np.ndarray:
    """Return a field (..., d) as a user gets it: complex if the data was, with no axis for one component."""
    components_of_one_field = 2 if system.is_complex else 1
    has_several_fields = system.components > components_of_one_field
    return Layout(False, has_several_fields, system.is_complex).restore(u[None])


def json_fields(solution: Any) -> dict[str, Any]:
    """Return the public fields of a dataclass, with None for NaN and infinity, which JSON lacks."""
    values = {}
    for field in fields(solution):
        if field.name.startswith("_"):
            continue
        value = getattr(solution, field.name)
        if isinstance(value, float) and not np.isfinite(value):
            value = None
        values[field.name] = value
    return values


def json_quantities(solution: Any) -> dict[str, float]:
    """Return those of a solution's frequency, energy and charge that it has."""
    quantities = {name: getattr(solution, name) for name in ("frequency", "energy", "charge")}
    return {name: value for name, value in quantities.items() if np.isfinite(value)}


def figure_arrays(
    prefix: str, shape: Profile | Oscillation, duration: float, is_complex: bool
) -> dict[str, Any]:
    """Return the arrays of a figure of a solution's first component, over one period and this duration."""
    t = np.linspace(0, duration, _FIGURE_TIMES)
    x = np.linspace(-shape.length / 2, shape.length / 2, _FIGURE_PLACES)
    if shape.sites is not None:
        x = np.sort(shape.sites)
    return {
        f"{prefix}/t": t,
        f"{prefix}/x": x + centre_of(shape.sites),
        f"{prefix}/field": shape.at(t[:, None], x)[..., 0],
        f"{prefix}/complex": is_complex,
    }
