"""The domains on which a recording may live: rings, mirrors, ends with terms of their own, and lattices.

An end with terms of its own holds the field's value, its slope, both or neither. Its other conditions follow
from the action, to which springs, masses and dashpots may be added there. The ends of a mesh are numbered
along x and then along y, so the end e lies on the axis e // 2, and on its far side if e is odd.
"""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from laden.data._dataset import Dataset
from laden.equation._term import Model
from laden.equation._term_kinds import order_in_space
from laden.grid._ends import AUTO, LEARNED, MIRRORS, RULES, End
from laden.grid._mesh import Axis, Mesh
from laden.solvers.galerkin._bases import splines
from laden.solvers.galerkin._domain import Domain

# The orders of the derivatives that an end can hold.
_VALUE = 0
_SLOPE = 1
# For each end and each field, the orders that are held, as in `Domain.held`.
_HeldOrders = tuple[tuple[tuple[int, ...], ...], ...]

# An end that is declared as one of these may still turn out to hold its slope, or to have terms.
_KINDS_OPEN_TO_TERMS = (AUTO, LEARNED, "dirichlet", "clamped")

# The test of a slope fits so many splines for each node, within the two bounds. Too few would miss the field
# itself. Too many could bend to a level end within a node or two, whatever the true slope is.
_SPLINES_PER_NODE = 0.6
_LEAST_SPLINES = 10
_MOST_SPLINES = 60
# The test takes a mean over at most so many lines of nodes, which bounds its cost.
_MOST_LINES = 2000
# Holding a slope takes one degree of freedom from the splines. If the slope is truly zero, the squared miss
# of a line then grows by one variance of the noise on average. So many variances are allowed.
_ALLOWED_VARIANCES = 3.0
# The squared miss may also grow by so many times what free splines miss of the signal. The margin is wide,
# since a needless domain only costs a regression, while one that is ruled out here is never tried.
_ALLOWED_SIGNAL_MISSES = 10.0


def has_bending(model: Model) -> bool:
    """Return whether a model has a second or higher derivative in space, as a beam has."""
    return any(order_in_space(term.expression) > 1 for term in model.terms)


def holds_a_slope(domain: Domain) -> bool:
    """Return whether a domain holds the slope of any field at an end with terms of its own."""
    if domain.held is None:
        return False
    return any(_SLOPE in orders for orders_by_field in domain.held for orders in orders_by_field)


def _mean_squared_miss(lines: np.ndarray, spline_count: int, level_side: int | None = None) -> float:
    """Return the mean over lines (count, points) of the sum of squares that splines leave of a line.

    If `level_side` is 0 or 1, the splines have no slope at the first or the last point.
    """
    axis = Axis(1.0, lines.shape[1], (RULES["open"],) * 2)
    left_held = (_SLOPE,) if level_side == 0 else ()
    right_held = (_SLOPE,) if level_side == 1 else ()
    basis = splines(axis, spline_count, (left_held, right_held))
    nearest = lines @ basis.fitting.T @ basis.nodal.T
    return np.square(lines - nearest).sum(1).mean()


def _may_be_level(dataset: Dataset, end: int, field: int) -> bool:
    """Return whether a field's slope may be zero at an end, which is then called level.

    That is so if splines without a slope there come about as close to the field as free splines do.
    """
    axis, side = divmod(end, 2)
    points = dataset.mesh.shape[axis]
    values = np.asarray(dataset.longest_recording)[..., field]
    lines = np.moveaxis(values, 1 + axis, -1).reshape(-1, points)
    lines = lines[:: 1 + len(lines) // _MOST_LINES]

    wanted_splines = int(np.clip(_SPLINES_PER_NODE * points, _LEAST_SPLINES, _MOST_SPLINES))
    spline_count = min(wanted_splines, points)
    free_miss = _mean_squared_miss(lines, spline_count)
    level_miss = _mean_squared_miss(lines, spline_count, level_side=side)

    # Noise adds one variance for each degree of freedom that the splines leave. The rest is missed signal.
    variance = dataset.noise[field] ** 2
    signal_miss = max(free_miss - (points - spline_count) * variance, 0)
    allowed_growth = _ALLOWED_VARIANCES * variance + _ALLOWED_SIGNAL_MISSES * signal_miss
    return bool(level_miss - free_miss <= allowed_growth)


def _declared_kinds(dataset: Dataset) -> list[str]:
    """Return the kind that the user has declared for each end, by the end's number."""
    return [kind for kinds_of_axis in dataset.declared_ends for kind in kinds_of_axis]


def _has_moving_held_end(dataset: Dataset) -> bool:
    """Return whether an end is declared to be held, and yet moves in the recordings."""
    is_held = np.isin(np.array(dataset.declared_ends), ("dirichlet", "clamped"))
    return bool((is_held & ~dataset.still_ends).any())


def _ring_options(dataset: Dataset, axis: int, guessed_mesh: Mesh) -> list[bool]:
    """Return whether an axis is a ring, for each possibility. The guessed mesh's comes first."""
    declared = dataset.declared_ends[axis]
    if "periodic" in declared:
        return [True]
    if any(kind != AUTO for kind in declared):
        return [False]
    # An end that stays put may be a quiet place on a ring, but only if the two ends meet smoothly.
    if dataset.still_ends[axis].any() and not dataset.mesh.axes[axis].periodic:
        return [False]
    is_guessed_ring = guessed_mesh.axes[axis].periodic
    return [is_guessed_ring, not is_guessed_ring]


def _plainest_end(dataset: Dataset, axis: int, side: int, is_ring: bool) -> End:
    """Return the rule of an end: a ring's, the declared mirror, or the mirror that the data suggests."""
    if is_ring:
        recorded_axis = dataset.mesh.axes[axis]
        # A recorded ring may have a jump across its seam, which must be kept.
        return recorded_axis.ends[side] if recorded_axis.periodic else RULES["periodic"]
    kind = dataset.declared_ends[axis][side]
    if kind in MIRRORS:
        return RULES[kind]
    if dataset.still_ends[axis, side]:
        return RULES["dirichlet"]
    return RULES["neumann"]


def _possible_meshes(dataset: Dataset, guessed_mesh: Mesh) -> list[Mesh]:
    """Return a mesh for each way of taking the axes for rings or not. Its other ends are mirrors."""
    options_by_axis = [_ring_options(dataset, axis, guessed_mesh) for axis in range(dataset.mesh.dimensions)]
    meshes = []
    for rings in product(*options_by_axis):
        ends: list[End] = []
        for axis, is_ring in enumerate(rings):
            ends += [_plainest_end(dataset, axis, side, is_ring) for side in (0, 1)]
        meshes.append(dataset.mesh.with_ends(ends))
    return meshes


def _domain_with_mirrors(mesh: Mesh, guessed_mesh: Mesh) -> Domain:
    """Return the domain with a mesh's rings and mirrors, or with the guessed mirrors if the rings agree."""
    has_only_mirrors_and_rings = all(
        end.kind in ("periodic", *MIRRORS) and not end.learned and not end.degree for end in guessed_mesh.ends
    )
    has_same_rings = guessed_mesh.rings == mesh.rings
    if has_only_mirrors_and_rings and has_same_rings:
        return Domain(guessed_mesh)
    return Domain(mesh)


def _held_orders(dataset: Dataset, mesh: Mesh, level_ends: Sequence[int]) -> _HeldOrders:
    """Return what is held: the value of a field that stays put at a wall, and the slopes at `level_ends`."""
    is_still = dataset.still_fields.reshape(len(mesh.ends), -1)

    def orders_at(end: int, field: int) -> tuple[int, ...]:
        orders = []
        if is_still[end, field] and mesh.ends[end].kind != "periodic":
            orders.append(_VALUE)
        if end in level_ends:
            orders.append(_SLOPE)
        return tuple(orders)

    end_count, field_count = is_still.shape
    return tuple(tuple(orders_at(end, field) for field in range(field_count)) for end in range(end_count))


def _domains_with_end_terms(dataset: Dataset, mesh: Mesh) -> list[Domain]:
    """Return the domains whose walls have terms of their own, from the fewest held slopes to the most.

    A wall is an end that is not on a ring. One that is declared as clamped always holds its slope.
    """
    declared = _declared_kinds(dataset)
    walls = [number for number, end in enumerate(mesh.ends) if end.kind != "periodic"]
    if not walls or any(declared[wall] not in _KINDS_OPEN_TO_TERMS for wall in walls):
        return []

    clamped_walls = []
    level_walls = []
    for wall in walls:
        if declared[wall] == "clamped":
            clamped_walls.append(wall)
        elif all(_may_be_level(dataset, wall, field) for field in range(dataset.components)):
            level_walls.append(wall)

    # Each choice lists the level walls that hold their slope: none, either one of two, or all.
    choices: list[list[int]] = [[]]
    if len(level_walls) == 2:
        choices += [[wall] for wall in reversed(level_walls)]
    choices.append(level_walls)
    distinct_holds = dict.fromkeys(_held_orders(dataset, mesh, clamped_walls + choice) for choice in choices)
    return [Domain(mesh, held) for held in distinct_holds]


def possible_domains(dataset: Dataset, guessed_mesh: Mesh) -> Iterator[Domain]:
    """Yield the domains that the declared ends and the data allow, the likeliest first.

    There are none if an end is open, or is held and moves, for then the rows do not follow from their start.

    Args:
        dataset: The recordings.
        guessed_mesh: A mesh with the ends that suit some other model best.
    """
    if guessed_mesh.is_open or _has_moving_held_end(dataset):
        return
    declared = _declared_kinds(dataset)
    meshes = _possible_meshes(dataset, guessed_mesh)

    for mesh in meshes:
        # No mirror gives a learned or a clamped end.
        if LEARNED not in declared and "clamped" not in declared:
            yield _domain_with_mirrors(mesh, guessed_mesh)
        yield from _domains_with_end_terms(dataset, mesh)

    # A lattice is a line whose sites feel only their neighbours, so it cannot hold a slope.
    if dataset.mesh.dimensions == 1 and "clamped" not in declared:
        for mesh in meshes:
            yield Domain(mesh, _held_orders(dataset, mesh, level_ends=[]), lattice=True)
