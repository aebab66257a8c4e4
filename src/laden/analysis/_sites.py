"""The sites of a lattice, at which alone a solution at rest has values.

A lattice has no symmetry under small shifts, so such a solution is centred on a site or between two.
"""

import numpy as np

from laden._checks import checked_choice
from laden._errors import InputError
from laden.simulators._discrete import DiscreteSystem

SITE = "site"
BETWEEN = "between"

# The fewest sites on each side of a solution. Even one that sits on a single site needs room for its tails.
_LEAST_SITES_EACH_SIDE = 6


def is_lattice(system: DiscreteSystem) -> bool:
    """Return whether a model is the equation of a lattice."""
    return bool(getattr(system.lagrangian, "_is_lattice", False))


def checked_centre(system: DiscreteSystem, centre: str | None) -> str | None:
    """Return `SITE`, `BETWEEN` or None for a user's `centre`, which only a lattice takes."""
    if centre is None:
        return None
    if not is_lattice(system):
        raise InputError("Only on a lattice does a solution's place matter; drop centre.")
    return checked_choice("centre", centre, (SITE, BETWEEN))


def sites_of_ring(dx: float, length: float, is_between: bool) -> np.ndarray:
    """Return the distances from a solution's centre to the sites of a ring of about this length.

    Their number is odd, so that a series with half as many harmonics takes any values there. They come in the
    order of an FFT, from the site at or just before the centre.
    """
    each_side = max(round(length / dx / 2), _LEAST_SITES_EACH_SIDE)
    numbers = np.fft.ifftshift(np.arange(-each_side, each_side + 1))
    return dx * (numbers - is_between / 2)


def centre_of(sites: np.ndarray | None) -> float:
    """Return the x of a solution's centre, given that a lattice has a site at x = 0."""
    if sites is None:
        return 0.0
    return -float(sites[0])
