"""The standard error of any figure of a model, from the uncertainty of its coefficients."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from laden.fitting.series._directions import perturbed_system
from laden.lagrangians._formula import Formula
from laden.simulators._continuous import ContinuousSystem
from laden.simulators._discrete import DiscreteSystem


def _moved_systems(system: DiscreteSystem) -> Iterator[DiscreteSystem]:
    """Yield a system moved by one standard deviation, along each direction of its uncertainty."""
    if isinstance(system, ContinuousSystem) and isinstance(system.lagrangian, Formula):
        for deviation in system.deviations or ():
            yield replace(system, lagrangian=system.lagrangian._plus(deviation))
    else:
        assert system.uncertainty is not None
        for direction in system.uncertainty.T:
            yield perturbed_system(system, direction)


def standard_error(system: DiscreteSystem, figure_of: Callable[[DiscreteSystem], float]) -> float:
    """Return the standard error of a figure that is worked out from a system on a ring.

    The changes of the figure along the directions of the system's uncertainty add in quadrature.
    """
    figure = figure_of(system.on_ring())
    return math.hypot(*(figure_of(moved.on_ring()) - figure for moved in _moved_systems(system)))
