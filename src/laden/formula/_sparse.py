"""The shortest sum of library terms that explains a target."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

MOST_TERMS = 8
_BEAM = 16
PRICE = 2.5
"""A further term must divide the misfit by this."""
ALIKE = 1.1
"""Misfits within this factor do not tell two formulas apart."""
_DEPENDENT = 1e-9


class SparseFit(NamedTuple):
    coefficients: dict[int, float]
    """By column of the library."""
    misfit: float
    """Relative to the target's size."""
    rival: dict[int, float]
    """Other columns, as few, that the target cannot tell from these. Empty if there are none."""


_Subset = tuple[int, ...]


def _widened(beam: dict[_Subset, np.ndarray], floor: float) -> dict[_Subset, np.ndarray]:
    """The best subsets with one more column, the best first, each with what it leaves of [library target]."""
    found: dict[_Subset, tuple[float, _Subset, int]] = {}
    for subset, rest in beam.items():
        squares, left = (rest[:, :-1] ** 2).sum(0), rest[:, -1:]
        shares = (left.T @ rest[:, :-1]) / np.maximum(squares, 1e-300)
        misfits = np.linalg.norm(left - rest[:, :-1] * shares, axis=0)
        for j in np.flatnonzero(squares > _DEPENDENT**2).tolist():
            found[tuple(sorted((*subset, j)))] = misfits[j], subset, j
    wider = {}
    for subset in sorted(found, key=lambda subset: (max(found[subset][0], floor / 1e3), subset))[:_BEAM]:
        rest, j = beam[found[subset][1]], found[subset][2]
        wider[subset] = rest - np.outer(rest[:, j], rest[:, j] @ rest / (rest[:, j] @ rest[:, j]))
    return wider


def _misfit(reduced: np.ndarray, subset: _Subset) -> float:
    return float(abs(np.asarray(np.linalg.qr(reduced[:, [*subset, -1]], mode="r"))[-1, -1]))


def _searched(reduced: np.ndarray, floor: float) -> tuple[_Subset, list[_Subset]]:
    """The subset that is worth its price, and all that were met on the way."""
    best: _Subset = ()
    beam, score, met = {best: reduced}, 1.0, []
    for count in range(1, MOST_TERMS + 1):
        if floor * PRICE ** (count - 1) >= score or not (beam := _widened(beam, floor)):
            break
        met += list(beam)
        leader = next(iter(beam))
        if (price := max(_misfit(reduced, leader), floor) * PRICE ** (count - 1)) < score:
            best, score = leader, price
    while len(best) > 1:  # the beam may reach the right terms only together with one too many
        least, subset = min((_misfit(reduced, own), own) for own in combinations(best, len(best) - 1))
        if least > PRICE * max(_misfit(reduced, best), floor):
            break
        best = subset
    return best, met


def sparse_fit(library: np.ndarray, target: np.ndarray, floor: float = 2e-6) -> SparseFit:
    """A beam search finds the best subset of each size.

    Thresholding would not do: u and sin u are nearly the same column, and a force can be a small share of an
    acceleration. No term is added to explain a misfit below `floor`. Of columns that are the same, the first
    is used.
    """
    norms = np.maximum(np.linalg.norm(library, axis=0), 1e-300)
    size = max(float(np.linalg.norm(target)), 1e-300)
    reduced = np.asarray(np.linalg.qr(np.column_stack([library / norms, target / size]), mode="r"))
    reduced[:, :-1] *= ~np.triu(np.abs(reduced[:, :-1].T @ reduced[:, :-1]) > 1 - 1e-14, 1).any(0)

    def coefficients(subset: _Subset) -> dict[int, float]:
        values = np.linalg.lstsq(reduced[:, list(subset)], reduced[:, -1])[0] * size / norms[list(subset)]
        return dict(zip(subset, map(float, values), strict=True))

    best, met = _searched(reduced, floor)
    misfit = _misfit(reduced, best)
    rival = next((subset for subset in met if len(subset) == len(best) and subset != best), ())
    tied = _misfit(reduced, rival) <= max(ALIKE * misfit, floor)
    return SparseFit(coefficients(best), misfit, coefficients(rival) if tied else {})
