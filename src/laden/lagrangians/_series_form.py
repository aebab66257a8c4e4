"""A `Series`' derivatives in closed form: of the whole sum for stepping, and of each term for fitting."""

from collections.abc import Sequence
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.polynomial import chebyshev
from torch import Tensor

from laden.variational._derivatives import Derivatives, Expansion, derivatives_of

WALL = -1
SOFTNESS = 0.08
"""How far beyond its reach a polynomial takes to level off."""


class Term(NamedTuple):
    """A power of each feature, which for the field's values is a Chebyshev degree, and a profile in x."""

    powers: tuple[int, ...]
    profile: int = 0


@cache
def _slopes(degree: int) -> np.ndarray:
    return np.stack([np.pad(chebyshev.chebder(np.eye(degree + 1), n), ((0, n), (0, 0))).T for n in range(3)])


def _chebyshev(z: np.ndarray, degree: int, order: int) -> np.ndarray:
    """T_0 … T_degree and their derivatives, (order + 1, degree + 1, N), doubling the degree in each step."""
    table, known = np.empty((degree + 1, len(z))), 1
    table[0], table[1] = 1, z
    while known < degree:
        count = min(known, degree - known)
        table[known + 1 : known + count + 1] = (
            2 * table[known] * table[1 : count + 1] - table[known - 1 :: -1][:count]
        )
        known += count
    return _slopes(degree)[: order + 1] @ table


def _basis(z: np.ndarray, degree: int, order: int, reach: float, plain: int) -> np.ndarray:
    """As `_chebyshev`, levelled off, and with the wall in a last row."""
    table = np.zeros((order + 1, degree + 2, len(z)))
    table[:, :WALL] = _chebyshev(z, degree, order)
    if (outside := np.abs(z) > reach).any():
        sign, beyond = np.sign(z[outside]), np.abs(z[outside]) - reach
        soft = np.tanh(beyond / SOFTNESS)
        value, first, second = _chebyshev(sign * (reach + SOFTNESS * soft), degree, 2)[:, plain + 1 :]
        slope = 1 - soft**2
        bend = second * slope**2 - first * 2 * sign * soft * slope / SOFTNESS
        table[:, plain + 1 : WALL, outside] = np.stack([value, first * slope, bend])[: order + 1]
        table[:, WALL, outside] = np.stack([beyond**3, 3 * sign * beyond**2, 6 * beyond])[: order + 1]
    return table


class Plan:
    """The derivatives of one order of some terms, as entries: factor · monomial · function of the values.

    `term` and `features` say of which term each entry is a derivative, and by what.
    """

    def __init__(self, terms: tuple[Term, ...], d: int, order: int) -> None:
        self._d, self._order = d, order
        entries = [(j, (), 1, term.powers[d:], (0,) * d) for j, term in enumerate(terms)]
        for _ in range(order):
            entries = [
                new for entry in entries for new in self._differentiated(entry, terms[entry[0]].powers)
            ]
        entries.sort(key=lambda entry: entry[1])
        self.term, self.factor = (np.array([entry[i] for entry in entries], int) for i in (0, 2))
        self.features = np.array([entry[1] for entry in entries], int).reshape(len(entries), order)
        functions: dict[tuple[int, ...], int] = {}
        keys = [(terms[j].profile, *terms[j].powers[:d], *slopes) for j, *_, slopes in entries]
        self.function = np.array([functions.setdefault(key, len(functions)) for key in keys], int)
        self._functions = np.array(list(functions), int).reshape(-1, 1 + 2 * d).T
        factors = [tuple(f for f, p in enumerate(entry[3], d) for _ in range(p)) for entry in entries]
        monomials = sorted(
            {f[:n] for f in set(factors) for n in range(len(f) + 1)} | {()}, key=lambda f: (len(f), f)
        )
        number = {monomial: i for i, monomial in enumerate(monomials)}
        self.monomial, self._count = np.array([number[f] for f in factors], int), len(monomials)
        levels = ([m for m in monomials if len(m) == n] for n in range(1, len(monomials[-1]) + 1))
        self._levels = [
            (
                slice(number[level[0]], number[level[-1]] + 1),
                *np.array([(number[m[:-1]], m[-1]) for m in level]).T,
            )
            for level in levels
        ]

    def _differentiated(self, entry: Any, powers: tuple[int, ...]) -> list[Any]:
        j, by, factor, rest, slopes = entry

        def changed(values: tuple[int, ...], i: int, step: int) -> tuple[int, ...]:
            return (*values[:i], values[i] + step, *values[i + 1 :])

        values = [c for c in range(self._d) if powers[c] > slopes[c] or powers[c] == WALL]
        return [(j, (*by, c), factor, rest, changed(slopes, c, 1)) for c in values] + [
            (j, (*by, self._d + i), factor * p, changed(rest, i, -1), slopes) for i, p in enumerate(rest) if p
        ]

    def parts(
        self, z: np.ndarray, limits: tuple[float, int], profiles: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The monomials and the functions at features (F, N), with the profiles (J, N or 1) of a medium."""
        monomials = np.empty((self._count, z.shape[1]))
        monomials[0] = 1
        for level, parents, factors in self._levels:
            np.multiply(monomials[parents], z[factors], out=monomials[level])
        functions = None if profiles is None else profiles[self._functions[0]]
        for c, (degrees, slopes) in enumerate(zip(*np.split(self._functions[1:], 2), strict=True)):
            values = _basis(z[c], max(int(degrees.max(initial=0)), 2), self._order, *limits)[slopes, degrees]
            functions = values if functions is None else np.multiply(values, functions, out=values)
        assert functions is not None
        return monomials, functions

    @cached_property
    def rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct (monomial, *features) among the entries, and each entry's."""
        return np.unique(np.column_stack([self.monomial, self.features]), axis=0, return_inverse=True)


plan = lru_cache(128)(Plan)


class SeriesForm(Derivatives):
    """Only the network in a series is trained by gradients, so `sensitivity` is the network's."""

    def __init__(self, series: Any) -> None:
        self._terms, self._d = tuple(series.terms), series.components
        self._gain, self._limits = float(series.gain), (float(series.reach), int(series.plain))
        self._transform, self._centre = series.features
        self._coefficients = self._gain * series.coefficients.detach().numpy()
        self._profiles = series.profiles.numpy() if series.in_medium else None
        self._network = None if series.network is None else derivatives_of(series.network)
        self._weights: dict[int, np.ndarray] = {}
        self._outputs: dict[tuple[tuple[int, ...], ...], np.ndarray] = {}

    def features(self, cells: np.ndarray) -> np.ndarray:
        """(F, N). The cells are often a view of (n, ..., d), which this then reads in order."""
        values = cells.reshape(-1, *cells.shape[-2:]).transpose(1, 2, 0)
        return self._transform @ values.reshape(self._transform.shape[1], -1) - self._centre[:, None]

    def _medium(self, places: np.ndarray | None, shape: Sequence[int]) -> np.ndarray | None:
        if self._profiles is None:
            return None
        if places is None:
            return self._profiles.mean(1, keepdims=True)
        return self._profiles[:, np.broadcast_to(places, shape).ravel()]

    def entries(
        self, cells: np.ndarray, places: np.ndarray | None, order: int
    ) -> tuple[Plan, np.ndarray, np.ndarray]:
        """The plan for the terms' derivatives of this order by the features, and its `parts` at the cells."""
        found = plan(self._terms, self._d, order)
        return found, *found.parts(self.features(cells), self._limits, self._medium(places, cells.shape[:-2]))

    def _rows(self, z: np.ndarray, profiles: np.ndarray | None, order: int) -> np.ndarray:
        found = plan(self._terms, self._d, order)
        rows, row_of = found.rows
        monomials, functions = found.parts(z, self._limits, profiles)
        if order not in self._weights:
            self._weights[order] = np.zeros((len(rows), len(functions)))
            np.add.at(
                self._weights[order], (row_of, found.function), found.factor * self._coefficients[found.term]
            )
        values = self._weights[order] @ functions
        return np.multiply(values, monomials[rows[:, 0]], out=values)

    def _output(self, *vertices: tuple[int, ...]) -> np.ndarray:
        """The chain rule from a plan's rows to derivatives by these vertices, one tuple for each order."""
        if vertices not in self._outputs:
            rows = plan(self._terms, self._d, len(vertices)).rows[0]
            transform, matrix = (
                self._transform.reshape(len(self._transform), -1, self._d),
                np.ones((len(rows), 1)),
            )
            for chosen, features in zip(vertices, rows.T[1:], strict=True):
                part = transform[features][:, list(chosen)].reshape(len(rows), 1, -1)
                matrix = (matrix[:, :, None] * part).reshape(len(rows), -1)
            self._outputs[vertices] = matrix
        return self._outputs[vertices]

    def value(self, cells: Tensor, places: np.ndarray | None = None) -> Tensor:
        own = self._rows(self.features(cells.numpy()), self._medium(places, cells.shape[:-2]), 0).sum(0)
        return torch.from_numpy(own.reshape(cells.shape[:-2])) + (
            self._gain * self._network.value(cells) if self._network else 0
        )

    def expand(self, cells: Tensor, places: np.ndarray | None = None) -> Expansion:
        *shape, n, d = cells.shape
        z, profiles = self.features(cells.numpy()), self._medium(places, shape)
        by_vertex = self._output(tuple(range(n))).T @ self._rows(z, profiles, 1)
        gradient = torch.from_numpy(by_vertex.T.reshape(cells.shape))
        rest = self._network and self._network.expand(cells)

        def hessian(rows: Sequence[int], columns: Sequence[int]) -> Tensor:
            block = self._rows(z, profiles, 2).T @ self._output(tuple(rows), tuple(columns))
            found = torch.from_numpy(block.reshape(*shape, len(rows), d, len(columns), d))
            return found + self._gain * rest.hessian(rows, columns) if rest else found

        return Expansion(gradient + self._gain * rest.gradient if rest else gradient, hessian)

    def sensitivity(self, cells: Tensor, directions: Tensor, out: Tensor) -> None:
        assert self._network is not None
        self._network.sensitivity(cells, self._gain * directions, out)
