"""A beam search for the subset of a library's columns that explains a target at the least cost.

Columns enter in groups, most of which hold one column. With the relative misfit m, a subset of n terms costs

    min(m², noise²)/(2 floor²) + ½ log max((m² - noise²)/floor², 1) + (n - 1) log price.

The floor is the misfit below which nothing is worth explaining, and the price is a factor above 1.

So within the noise a term must lower m² by a fixed amount, as in a test of χ². Beyond the noise it must
divide what is left by the price, because a systematic error is partly explained by any term at all.
"""

from collections.abc import Collection, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

# A column of unit size adds nothing once less than this much of it lies outside the span of others.
LEAST_NEW_SHARE = 1e-9

# The number of subsets of each size that the search follows. A wider beam misses less and takes longer. Each
# group of several columns needs a linear solve for each subset, so with such groups the beam is narrower.
_BEAM_WIDTH = 16
_BEAM_WIDTH_WITH_GROUPS = 4

# Without noise the beam is ranked with a floor this many times lower, so that subsets whose misfits are all
# below the floor do not tie.
_FLOOR_LOWERING = 1e3

# A group of several columns counts as this many terms.
_TERMS_IN_A_GROUP = 2
# A tuned column counts as more than a plain one, since the best of many scales gains something by chance. It
# counts as less than a group, in which the scale is free.
_TERMS_IN_A_TUNED_COLUMN = 1.5
# Under noise, each further column of a group must take this share of floor² off the squared misfit.
COLUMN_SHARE_OF_FLOOR = 1 / 4

# When a group is cut off, each further column must also take off this share of what is left beyond the noise,
# since any column explains a little of a systematic error.
_COLUMN_SHARE_OF_EXCESS = 0.01
# It must in any case take off more than rounding, which is a relative misfit of 1e-14.
_LEAST_COLUMN_GAIN = 1e-28

# Ridges a little above rounding, on columns of unit size and on their Gram matrix. They keep out the
# directions that only the columns' rounding errors span.
_COLUMN_RIDGE = 1e-13
_GRAM_RIDGE = 1e-14

# Costs that differ by less than this count as equal, so that rounding does not keep a useless term.
_COST_ROUNDING = 1e-9

# The indices of some groups, in ascending order.
Subset = tuple[int, ...]


def orthonormal_basis(columns: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of the span of some columns, whose sizes must be at most about 1."""
    basis, singular_values, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, singular_values > LEAST_NEW_SHARE]


def project_out(matrix: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return the part of a matrix's columns that is orthogonal to an orthonormal basis."""
    return matrix - basis @ (basis.T @ matrix)


def _term_count(group: Sequence[int], tuned: Collection[int]) -> float:
    """Return how many terms a group of columns counts as."""
    if len(group) > 1:
        return _TERMS_IN_A_GROUP
    if group[0] in tuned:
        return _TERMS_IN_A_TUNED_COLUMN
    return 1


class _Extension(NamedTuple):
    """A subset of the beam with one further group, and the cost of the two together."""

    cost: float
    parent: Subset
    group: int


class BeamSearch:
    """The costs of subsets, and the search among them.

    The *remainder* of a subset is the matrix [library target] with the subset's columns projected out. Its
    last column is the subset's residual, and each other column is what that column could still add.

    Args:
        r_factor: The factor R of [library target] = QR, whose columns have unit size.
        groups: The columns that enter together.
        floor: No term is added to explain a relative misfit below this.
        noise: The relative misfit that noise alone may leave, or zero for clean data.
        price: The factor by which a further term must divide the misfit.
        tuned: The columns that were themselves picked to suit the data, as cos(k u) is by its k.
        column_gain: What each further column of a group adds to the squared misfit in a subset's cost.
    """

    def __init__(
        self,
        r_factor: np.ndarray,
        groups: Sequence[Sequence[int]],
        floor: float,
        noise: float,
        price: float,
        tuned: Collection[int] = (),
        column_gain: float = 0.0,
    ) -> None:
        self._term_counts = [_term_count(group, tuned) for group in groups]
        self._r_factor = r_factor
        self._groups = groups
        self._floor = floor
        self._noise = noise
        self._column_gain = column_gain
        self._cost_per_term = np.log(price)

    def misfit(self, columns: Sequence[int]) -> float:
        """Return the share of the target that these columns leave."""
        ridge_rows = _COLUMN_RIDGE * np.eye(len(columns), len(columns) + 1)
        problem = np.vstack([self._r_factor[:, [*columns, -1]], ridge_rows])
        # The last diagonal entry of R is the distance of the last column from the span of the others.
        return float(abs(np.asarray(np.linalg.qr(problem, mode="r"))[-1, -1]))

    def cost(self, subset: Subset) -> float:
        """Return a subset's cost, by the formula at the head of this module."""
        return self._cost_with(subset, self.misfit(self._columns(subset)), self._floor)

    def wide_group_count(self, subset: Subset) -> int:
        """Return how many of a subset's groups have several columns."""
        return sum(len(self._groups[group]) > 1 for group in subset)

    def run(self, start: Subset, most_groups: int) -> tuple[Subset, list[Subset]]:
        """Return the cheapest subset that is found from `start`, and all subsets that were in the beam."""
        best = start
        best_cost = self.cost(start)
        beam = {start: self._remainder(start)}
        visited: list[Subset] = []
        least_misfit_cost = self._cost_with((), self._least_misfit(), self._floor)

        for size in range(len(start), most_groups):
            # Stop if a longer subset would cost more than the best, even with the whole library's misfit.
            if least_misfit_cost + size * self._cost_per_term >= best_cost:
                break
            beam = self._next_beam(beam)
            if not beam:
                break
            visited += list(beam)

            leader = next(iter(beam))
            misfit = float(np.linalg.norm(beam[leader][:, -1]))
            cost = self._cost_with(leader, misfit, self._floor)
            if cost < best_cost:
                best = leader
                best_cost = cost
            elif misfit < self._noise:
                # Only within the noise does a round without gain end the search. Above it, some terms help
                # only together.
                break
        return self._pruned(best, best_cost), visited

    def rivals(self, best: Subset, visited: list[Subset], margin: float) -> list[Subset]:
        """Return other subsets of the best one's size that cost at most `margin` more, the cheapest first.

        They are sought among the subsets that were `visited`, and among those that swap one group of the
        best.
        """
        costs = {subset: self.cost(subset) for subset in visited if len(subset) == len(best)}
        for staying in combinations(best, max(len(best) - 1, 0)):
            for group, misfit in self._misfits_with_each_group(self._remainder(staying)).items():
                subset = _joined(staying, group)
                costs[subset] = self._cost_with(subset, misfit, self._floor)

        highest_cost = self.cost(best) + margin
        tied = [
            subset
            for subset, cost in costs.items()
            if cost <= highest_cost and len(subset) == len(best) and subset != best
        ]
        return sorted(tied, key=lambda subset: (costs[subset], subset))

    def trimmed_columns(self, subset: Subset) -> list[int]:
        """Return a subset's columns, with each group cut off where its further columns gain too little."""
        excess = max(self.misfit(self._columns(subset)) ** 2 - self._noise**2, 0)
        gain_under_noise = COLUMN_SHARE_OF_FLOOR * self._floor**2 if self._noise else 0.0
        least_gain = max(gain_under_noise, _COLUMN_SHARE_OF_EXCESS * excess, _LEAST_COLUMN_GAIN)

        columns_by_group = {group: list(self._groups[group]) for group in subset}
        for group in subset:
            columns = columns_by_group[group]
            if len(columns) > 1:
                other_columns = [j for other in subset if other != group for j in columns_by_group[other]]
                squares = self._squared_misfits_by_length(columns, other_columns)
                length = 1 + int(np.argmin(squares + least_gain * np.arange(len(squares))))
                columns_by_group[group] = columns[:length]
        return sorted({j for columns in columns_by_group.values() for j in columns})

    def _squared_misfits_by_length(self, columns: list[int], other_columns: list[int]) -> np.ndarray:
        """Return the squared misfit of the `other_columns` with the first one, two, ... of the `columns`."""
        problem = project_out(
            self._r_factor[:, [*columns, -1]], orthonormal_basis(self._r_factor[:, other_columns])
        )
        rotated_target = np.asarray(np.linalg.qr(problem, mode="r"))[:, -1]
        # The first n columns leave the entries of Qᵀy from n on. The zero serves a problem with too few rows.
        tail_squares = np.cumsum(np.append(rotated_target, 0)[::-1] ** 2)[::-1]
        return tail_squares[1 : len(columns) + 1]

    def _columns(self, subset: Subset) -> list[int]:
        return [j for group in subset for j in self._groups[group]]

    def _remainder(self, subset: Subset) -> np.ndarray:
        return project_out(self._r_factor, orthonormal_basis(self._r_factor[:, self._columns(subset)]))

    def _least_misfit(self) -> float:
        """Return a misfit that no subset can go below."""
        rows, columns = self._r_factor.shape
        if rows < columns:  # so few rows may be fitted exactly
            return 0.0
        return abs(self._r_factor[-1, -1])

    def _cost_with(self, subset: Subset, misfit: float, floor: float) -> float:
        """Return the cost of a subset whose misfit is known."""
        further_columns = len(self._columns(subset)) - len(subset)
        squared_misfit = (misfit**2 + self._column_gain * further_columns) / floor**2
        squared_noise = (self._noise / floor) ** 2

        within_noise = min(squared_misfit, squared_noise)
        beyond_noise = np.log(max(squared_misfit - squared_noise, 1))
        terms = sum(self._term_counts[group] for group in subset)
        return (within_noise + beyond_noise) / 2 + max(terms - 1, 0) * self._cost_per_term

    def _misfits_with_each_group(self, remainder: np.ndarray) -> dict[int, float]:
        """Return the misfit that a subset would have with each further group that adds something new."""
        columns = remainder[:, :-1]
        residual = remainder[:, -1:]
        squared_norms = (columns**2).sum(0)
        # All single columns are tried at once. The maximum avoids a division by zero.
        coefficients = residual.T @ columns / np.maximum(squared_norms, 1e-300)
        single_misfits = np.linalg.norm(residual - columns * coefficients, axis=0)

        misfits = {}
        for number, group in enumerate(self._groups):
            if len(group) == 1:
                if squared_norms[group[0]] > LEAST_NEW_SHARE**2:
                    misfits[number] = single_misfits[group[0]]
            elif squared_norms[list(group)].max() > LEAST_NEW_SHARE**2:
                block = remainder[:, group]
                gram = block.T @ block + _GRAM_RIDGE * np.eye(len(group))
                weights = np.linalg.solve(gram, block.T @ residual)
                misfits[number] = np.linalg.norm(residual - block @ weights)
        return misfits

    def _next_beam(self, beam: dict[Subset, np.ndarray]) -> dict[Subset, np.ndarray]:
        """Return the cheapest subsets with one more group, in order. A beam maps subsets to remainders."""
        floor = self._floor if self._noise else self._floor / _FLOOR_LOWERING
        extensions: dict[Subset, _Extension] = {}
        for parent, remainder in beam.items():
            for group, misfit in self._misfits_with_each_group(remainder).items():
                subset = _joined(parent, group)
                extensions[subset] = _Extension(self._cost_with(subset, misfit, floor), parent, group)
        ranking = sorted(
            extensions.keys() - beam.keys(), key=lambda subset: (extensions[subset].cost, subset)
        )

        has_only_singles = all(len(group) == 1 for group in self._groups)
        width = _BEAM_WIDTH if has_only_singles else _BEAM_WIDTH_WITH_GROUPS
        next_beam = {}
        for subset in ranking[:width]:
            _, parent, group = extensions[subset]
            remainder = beam[parent]
            next_beam[subset] = project_out(remainder, orthonormal_basis(remainder[:, self._groups[group]]))
        return next_beam

    def _pruned(self, subset: Subset, cost: float) -> Subset:
        """Shorten a subset for as long as its cost does not rise.

        The beam may reach the right terms only together with one too many.
        """
        while len(subset) > 1:
            shorter_cost, shorter = min((self.cost(other), other) for other in self._shorter_subsets(subset))
            if shorter_cost > cost + _COST_ROUNDING:
                break
            subset = shorter
            cost = shorter_cost
        return subset

    def _shorter_subsets(self, subset: Subset) -> Iterator[Subset]:
        """Yield the subsets that are one group shorter.

        First each group is dropped in turn. Under noise, each pair of groups is then replaced by the best
        single column.

        Many functions imitate each other within the noise, and may crowd the right one out of the beam.
        """
        yield from combinations(subset, len(subset) - 1)
        if not self._noise:
            return
        for staying in combinations(subset, len(subset) - 2):
            misfits = self._misfits_with_each_group(self._remainder(staying))
            singles = [group for group in misfits if len(self._groups[group]) == 1]
            if singles:
                yield _joined(staying, min(singles, key=lambda group: misfits[group]))


def _joined(subset: Subset, group: int) -> Subset:
    return tuple(sorted({*subset, group}))
