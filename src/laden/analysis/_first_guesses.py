"""First guesses of localised solutions, chosen among simple shapes by what they leave of DEL.

DEL is taken at a few places across each shape, and for all shapes at once.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from laden.analysis._checking import TINY
from laden.analysis._stencil_equations import StencilEquations, turned
from laden.analysis._tails import SteadyFrame
from laden.simulators._discrete import DiscreteSystem

# The places at which DEL is taken, in widths of the shape. They cover its core and the start of its tails.
PLACES = np.linspace(-4, 4, 13)

# So many widths are tried, from half a step of the mesh to the length of the row.
_WIDTH_COUNT = 20

# The rounds of Gauss–Newton for the speed. DEL is nearly linear or quadratic in it.
_SPEED_ROUNDS = 5

# The step of the difference by the speed, as a share of Δx/Δt.
_SPEED_NUDGE = 1e-4


# It stands for a residual that is not finite. Its square still is.
_HUGE = 1e100


class WidthAndSpeed(NamedTuple):
    width: float
    speed: float


def residuals_of(
    system: DiscreteSystem,
    field: Callable[[np.ndarray], np.ndarray],
    xi: np.ndarray,
    frame: SteadyFrame,
) -> np.ndarray:
    """Return DEL of several fields, each flattened, at their places ξ (fields or 1, places).

    Args:
        system: The model.
        field: From the ξ (fields or 1, places, nodes) of the stencils to their values (fields, ..., d).
        xi: The centres of the stencils.
        frame: The frame. Its speed may be an array (fields, 1, 1).
    """
    equations = StencilEquations(system.analysed.scheme)
    values = field(xi[..., None] + equations.x - frame.speed * equations.t)
    if frame.turning:
        values = turned(values, frame.turning * equations.t)
    residuals = equations.residual(values).reshape(len(values), -1)
    return np.nan_to_num(residuals, nan=_HUGE, posinf=_HUGE, neginf=-_HUGE)


def widths_and_speeds(
    system: DiscreteSystem, shape: Callable[[np.ndarray], np.ndarray], first_speed: float
) -> list[WidthAndSpeed]:
    """Return the widths and speeds at which shape(ξ/width) is nearly a travelling wave, the best first.

    Each width gets the speed that leaves the least of DEL. What is left is then measured as an error of that
    speed, since a wide shape would leave little in any case.
    """
    mesh = system.mesh
    widths = np.geomspace(mesh.dx / 2, mesh.length, _WIDTH_COUNT)
    nudge = _SPEED_NUDGE * mesh.dx / mesh.dt

    def residuals_at(speeds: np.ndarray) -> np.ndarray:
        frame = SteadyFrame(speeds[:, None, None])  # type: ignore[arg-type]
        return residuals_of(
            system, lambda xi: shape(xi / widths[:, None, None]), np.outer(widths, PLACES), frame
        )

    speeds = np.full(len(widths), first_speed)
    for _ in range(_SPEED_ROUNDS):
        residuals = residuals_at(speeds)
        slopes = (residuals_at(speeds + nudge) - residuals) / nudge
        squared_slopes = np.maximum(np.square(slopes).sum(1), TINY)
        steps = -(slopes * residuals).sum(1) / squared_slopes
        speeds = speeds + steps

    misfits = np.nan_to_num(np.square(residuals_at(speeds)).sum(1) / squared_slopes, nan=np.inf)

    # A very narrow shape at the speed of small waves may seem best, so every dip of the misfit is a guess.
    dips = np.flatnonzero((misfits <= np.roll(misfits, 1)) & (misfits <= np.roll(misfits, -1)))
    return [WidthAndSpeed(float(widths[dip]), float(speeds[dip])) for dip in dips[np.argsort(misfits[dips])]]
