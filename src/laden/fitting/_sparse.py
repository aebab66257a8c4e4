"""The shortest sum of library terms that explains a target. Every short formula is selected here.

Thresholding the coefficients would not do: u and sin u are nearly the same column, and a real term may make
up only a small share of the target. So each subset of terms has a cost, and a `BeamSearch` looks for the
cheapest. Without noise, n terms cost log(misfit) + n·log(price), up to a constant. The head of `_beam_search`
has the whole formula.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from laden.fitting._beam_search import COLUMN_SHARE_OF_FLOOR, LEAST_NEW_SHARE, BeamSearch, Subset

# The most terms that still make a short formula. Each further one takes another round of the search.
MOST_TERMS = 8

# A further term must divide the misfit by this. At a lower price terms would enter that only explain some of
# a systematic error, and at a higher one weak but real terms would be lost.
PRICE = 2.5
# The price for an unfinished model. The terms that are still missing dominate its misfit, so even a right
# term divides that by little.
LOW_PRICE = 1.3
# Misfits within this factor do not tell two formulas apart.
ALIKE_MISFIT_RATIO = 1.1

# A rival's cost exceeds the best subset's by at most half the cost of one term. Within the noise that allows
# its squared misfit to be higher by about floor².
_RIVAL_MARGIN = np.log(PRICE**0.5)
# Costs within this count as the same. That is a fiftieth of a misfit, or under noise a third of one χ².
_SAME_COST = 0.02
# Only the closest rivals are reported, since each may have to be assembled and run.
_MOST_RIVALS = 6

# Two columns of unit size are the same if their inner product is within this rounding of ±1.
_COSINE_ROUNDING = 1e-14
# The final solve drops only singular values far below those at which the search takes a column for dependent.
_RCOND = LEAST_NEW_SHARE / 1e3

# A norm of zero is raised to this before it is divided by.
_LEAST_NORM = 1e-300
# A `floor` of zero is raised to this, whose square does not yet underflow.
_LEAST_FLOOR = 1e-150
# A target of nearly zero makes the floor and the noise huge beside it. They are cut to this, which keeps the
# square of their ratio to any floor in use from overflowing.
_MOST_FLOOR = 1e3


class SparseFit(NamedTuple):
    """The columns that were selected.

    Attributes:
        coefficients: The coefficient of each selected column, by its place in the library.
        misfit: The residual, relative to the target's size.
        rivals: The coefficients of other sets of columns, as few, that the target cannot tell from the
            selected ones. The closest comes first.
    """

    coefficients: dict[int, float]
    misfit: float
    rivals: list[dict[int, float]]


def sparse_fit(
    library: np.ndarray,
    target: np.ndarray,
    floor: float = 2e-6,
    groups: Sequence[Sequence[int]] | None = None,
    noise: float = 0.0,
    most: int = MOST_TERMS,
    price: float = PRICE,
    present: Collection[int] = (),
    tuned: Collection[int] = (),
    bias_floor: float = 0.0,
) -> SparseFit:
    """Return the columns of a library that are worth their price in explaining a target.

    Args:
        library: The columns (rows, columns). Of several that are the same, a `present` one or else the first
            is used, and the others may become rivals.
        target: The values (rows) that the columns are to explain.
        floor: No term is added to explain a relative misfit below this.
        groups: The columns that enter together, by default each alone. A group lists its simplest column
            first. Of a chosen group, the last columns are dropped if they gain too little.
        noise: The relative misfit that noise alone may leave.
        most: The most groups that are chosen.
        price: The factor by which a further term must divide the misfit beyond the noise.
        present: The columns of the caller's present model. If they cost less than what a search from no
            columns finds, the search is run again from them.
        tuned: The columns that were themselves picked to suit the data. They cost more than the others.
        bias_floor: A further floor, for an error of the problem itself. Unlike noise, such an error is not
            taken up by each column in turn, so it does not make a large group dearer.
    """
    norms = np.maximum(np.linalg.norm(library, axis=0), _LEAST_NORM)
    target_norm = max(float(np.linalg.norm(target)), _LEAST_NORM)
    # The factor R of [library target] = QR has the same inner products between its columns, in far fewer
    # rows.
    r_factor = np.asarray(np.linalg.qr(np.column_stack([library / norms, target / target_norm]), mode="r"))

    if groups is None:
        groups = [[j] for j in range(len(norms))]
    groups = [_without_vanishing_columns(group, norms) for group in groups]
    groups = [group for group in groups if group]
    singles = [group[0] for group in groups if len(group) == 1]
    repeats = [[j] for j in _repeated_columns(r_factor, singles, present)]
    distinct = [group for group in groups if group not in repeats]

    floor, noise, bias_floor = np.minimum([floor, noise, bias_floor], _MOST_FLOOR).tolist()
    column_gain = COLUMN_SHARE_OF_FLOOR * floor**2 if noise else 0.0
    floor = max(float(np.hypot(floor, bias_floor)), _LEAST_FLOOR)
    # A repeated column ties with its twin and would only crowd the beam, so the search runs without repeats.
    search = BeamSearch(r_factor, distinct, floor, noise, price, tuned, column_gain)
    best, visited = search.run((), most)
    start = _subset_holding(present, distinct, singles)
    if start and search.cost(start) < search.cost(best):
        best, visited = search.run(start, most)

    # Repeats do count as rivals. A subset holds indices of groups, which stay valid if the repeats come last.
    with_repeats = BeamSearch(r_factor, distinct + repeats, floor, noise, price, tuned, column_gain)
    best, rivals = _best_and_rivals(with_repeats, best, visited, price)

    def coefficients_of(columns: list[int]) -> dict[int, float]:
        scaled = np.linalg.lstsq(r_factor[:, columns], r_factor[:, -1], _RCOND)[0]
        values = scaled * target_norm / norms[columns]
        return dict(zip(columns, values.tolist(), strict=True))

    best_columns = with_repeats.trimmed_columns(best)
    return SparseFit(
        coefficients_of(best_columns),
        search.misfit(best_columns),
        [coefficients_of(with_repeats.trimmed_columns(rival)) for rival in rivals],
    )


def _without_vanishing_columns(group: Sequence[int], norms: np.ndarray) -> list[int]:
    """Return a group without the columns that are mere rounding beside its largest one."""
    return [j for j in group if norms[j] > LEAST_NEW_SHARE * norms[list(group)].max()]


def _repeated_columns(r_factor: np.ndarray, columns: list[int], present: Collection[int]) -> list[int]:
    """Return the columns that are a multiple of an earlier one. The `present` ones count as first."""
    ordered = sorted(columns, key=lambda j: j not in present)
    is_same = np.abs(r_factor[:, ordered].T @ r_factor[:, ordered]) > 1 - _COSINE_ROUNDING
    has_earlier_twin = np.triu(is_same, 1).any(0)
    return [j for j, is_repeat in zip(ordered, has_earlier_twin, strict=True) if is_repeat]


def _subset_holding(columns: Collection[int], groups: list[list[int]], singles: list[int]) -> Subset:
    """Return the indices of the groups that make up a model with these columns.

    A group of several columns is taken if the model has a column that is in the group, is not its first, and
    is not offered alone. The model's other columns enter alone.

    Args:
        columns: The model's columns.
        groups: All groups.
        singles: The columns that are offered alone.
    """
    only_in_groups = set(columns) - set(singles)
    subset = []
    uncovered = set(columns)
    for number, group in enumerate(groups):
        if only_in_groups.intersection(group[1:]):
            subset.append(number)
            uncovered -= set(group)
    subset += [number for number, group in enumerate(groups) if len(group) == 1 and group[0] in uncovered]
    return tuple(sorted(subset))


def _best_and_rivals(
    search: BeamSearch, best: Subset, visited: list[Subset], price: float
) -> tuple[Subset, list[Subset]]:
    """Return the best subset and its closest rivals. A clearly cheaper rival takes the best's place.

    So does an earlier one of the same cost. On a field with a large mean, u² u_x² cannot be told from u_x²,
    and a library lists its simple terms first. Before all, a rival with fewer groups of several columns does,
    such as one whose coefficient does not vary in space, unless it costs half a term more at this `price`.
    """
    while True:
        rivals = search.rivals(best, visited, _RIVAL_MARGIN)[:_MOST_RIVALS]
        if rivals and search.cost(rivals[0]) < search.cost(best) - np.log(ALIKE_MISFIT_RATIO):
            best = rivals[0]
        else:
            break
    tied = [best, *rivals]
    affordable = [subset for subset in tied if search.cost(subset) <= search.cost(best) + np.log(price) / 2]
    fewest_wide_groups = min(map(search.wide_group_count, affordable))
    plainest = [subset for subset in affordable if search.wide_group_count(subset) == fewest_wide_groups]
    most_cost = search.cost(plainest[0]) + _SAME_COST
    chosen = min(subset for subset in plainest if search.cost(subset) <= most_cost)
    return chosen, [subset for subset in tied if subset != chosen]
