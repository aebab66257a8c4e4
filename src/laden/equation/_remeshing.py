"""What a fitted equation needs off the data's nodes: a mesh with other steps, and tables of its functions."""

from typing import Any

import numpy as np

from laden._checks import checked_positive
from laden._errors import InputError
from laden._limits import MOST_POINTS
from laden.grid._mesh import Axis, Mesh

# However long a step the user asks for, an axis keeps this many nodes.
_LEAST_POINTS = 4

# A `Formula` joins the points of a table by cubics, whose error goes with the fourth power of the step. So a
# smooth function is first interpolated by a spline of high degree, onto steps that are this many times finer.
_TABLE_REFINEMENT = 4
_TABLE_SPLINE_DEGREE = 7


def remeshed(mesh: Mesh, dt: float | None, dx: float | None, dy: float | None, boundary: Any) -> Mesh:
    """Return a mesh of about the same length with other steps or other ends. None keeps what the mesh has."""
    axes = []
    for letter, axis, wanted_step in zip("xy", mesh.axes, (dx, dy), strict=False):
        step = axis.step if wanted_step is None else checked_positive(f"d{letter}", wanted_step)
        # The number of nodes differs from length/step by an amount that depends on the ends. Adding only the
        # change of length/step keeps that amount.
        further_points = round(axis.length / step - axis.length / axis.step)
        points = max(axis.points + further_points, _LEAST_POINTS)
        if points > MOST_POINTS:
            raise InputError(
                f"d{letter} = {step:g} makes {points:,} points, above the limit of {MOST_POINTS:,}; take a "
                "larger step."
            )
        axes.append(Axis(step, points, (axis.ends[0].without_polynomial, axis.ends[1].without_polynomial)))

    time_step = mesh.dt if dt is None else checked_positive("dt", dt)
    new_mesh = Mesh(time_step, tuple(axes))
    if boundary is None:
        return new_mesh
    return Mesh.of(new_mesh.dt, new_mesh.steps.tolist(), new_mesh.shape, boundary)


def function_table(mesh: Mesh, values: np.ndarray, is_smooth: bool) -> list[Any]:
    """Return a function at the nodes as the lists (x, values) or (x, y, values) that a `Formula` takes."""
    points = [axis.x for axis in mesh.axes]
    if is_smooth and mesh.dimensions == 1:
        from scipy.interpolate import make_interp_spline  # slow to import

        highest_odd_degree = mesh.points // 2 * 2 - 1
        spline = make_interp_spline(mesh.x, values, min(_TABLE_SPLINE_DEGREE, highest_odd_degree))
        points = [np.linspace(mesh.x[0], mesh.x[-1], _TABLE_REFINEMENT * (mesh.points - 1) + 1)]
        values = spline(points[0])
    return [array.tolist() for array in (*points, values)]
