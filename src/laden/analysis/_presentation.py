"""The forms in which a user gets a solution: as a field, as plain values for JSON, and as a figure."""

from dataclasses import fields
from typing import Any

import numpy as np

from laden.analysis._localised_profile import LocalisedProfile
from laden.analysis._oscillation_series import Oscillation
from laden.analysis._sites import centre_of
from laden.analysis._wave_profile import Profile
from laden.data._layout import Layout
from laden.simulators._discrete import DiscreteSystem

# The numbers of times and places at which a figure samples a solution. The second is odd, to include x = 0.
_FIGURE_TIMES = 101
_FIGURE_PLACES = 201


# A figure shows this share of a localised wave's ring. Beyond it the tails cannot be seen.
_SHOWN_SHARE = 0.6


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
    half_width = shape.length / 2
    if isinstance(shape, LocalisedProfile):
        half_width *= _SHOWN_SHARE
    x = np.linspace(-half_width, half_width, _FIGURE_PLACES)
    if shape.sites is not None:
        x = np.sort(shape.sites[np.abs(shape.sites) <= half_width])
    u = shape.at(t[:, None], x)
    arrays = {
        f"{prefix}/t": t,
        f"{prefix}/x": x + centre_of(shape.sites),
        f"{prefix}/field": u[..., 0],
        f"{prefix}/complex": is_complex,
    }
    if shape.sites is not None:
        arrays[f"{prefix}/is_lattice"] = True
    if isinstance(shape, LocalisedProfile) and shape.turns:
        arrays[f"{prefix}/modulus"] = np.linalg.norm(u[0], axis=-1)
        arrays[f"{prefix}/complex"] = True
    return arrays
