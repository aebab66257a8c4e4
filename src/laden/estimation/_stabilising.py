"""Stability by construction: inequalities on a series' coefficients, at the wavenumbers beyond the data's.

With its coefficients frozen at a cell, a scheme has a mass M(k) and a stiffness K(k), both linear in the
series' coefficients, and tan²(ωΔt/2) = K/4M. So M is kept from vanishing, and beyond the band that the data
excites K is kept from falling back. Within the band K is left alone: growth there is physics.
"""

from collections.abc import Callable, Iterator
from itertools import combinations, product

import numpy as np

from laden.estimation._library import Library
from laden.lagrangians._series import Series
from laden.lagrangians._series_form import SeriesForm
from laden.variational._wavenumbers import scan

_LEAST_MASS = 0.2
"""Of the mass of the longest waves."""
_LEAST_SHARE = 0.02
"""Of the mean mass over all states, at any one."""
_LEAST_STIFFNESS, _LEAST_STIFFNESS_IN_A_MEDIUM = 0.5, 0.05
"""Of the stiffness at the edge of the band."""
_STATES = 40
_MOST_MIXED = 4
"""Sums and differences of so many components are held, beside each one alone."""

_Wave = tuple[bool, np.ndarray]
"""Whether a wave lies in the difference of two rows or in their mean, and its vector of components."""
_Form = list[tuple[float, _Wave, _Wave]]
"""A sum of factor × (left wave · Hessian · right wave)."""


def telling_cells(series: Series, cells: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of cells (N, n, d), those where a leading feature is extreme, and a spread over values and places."""
    profiles = series.profiles.numpy()  # frozen coefficients say nothing at the single nodes beside a jump
    smooth = ~profiles[np.count_nonzero(profiles, 1) == 1].any(0)[places] if series.in_medium else slice(None)
    cells, places = cells[smooth], places[smooth]
    z = SeriesForm(series).features(cells)[: 6 * series.components]
    spread = np.linspace(z[0].min(), z[0].max(), _STATES // 3)[:, None]
    along = np.argsort(places)[
        np.linspace(0, len(places) - 1, 3 * _STATES if series.in_medium else 8).astype(int)
    ]
    chosen = np.unique([*z.argmax(1), *z.argmin(1), *np.abs(z[0] - spread).argmin(1), *along])
    return cells[chosen], places[chosen]


class _Symbols:
    """The quadratic forms of a series with frozen coefficients, for plane waves, at some states."""

    def __init__(self, library: Library, series: Series, cells: np.ndarray, places: np.ndarray) -> None:
        plan, monomials, functions = SeriesForm(series).entries(cells, places, 2)
        self._entries = monomials[plan.monomial] * functions[plan.function] * plan.factor[:, None]
        self._library, self._term, self._features = library, plan.term, plan.features.T
        self._count, d = len(series.coefficients), library.components
        sizes = np.abs(series.features.transform).max(1).reshape(-1, d)
        sizes = sizes / np.abs(library.weights).max(1)[:, None]
        self._sizes = sizes / sizes[0]

    def _wave(self, phases: np.ndarray, rate: bool, vector: np.ndarray) -> np.ndarray:
        """The features (K, F) of waves in the mean of two rows, or in their difference."""
        cell = self._library.cell
        values = np.exp(1j * phases @ cell.places.T) * (cell.times - 0.5 if rate else 1)
        return ((values @ self._library.weights.T)[..., None] * self._sizes * vector).reshape(len(phases), -1)

    def values(self, form: _Form, phases: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """(K, states), for these coefficients."""
        size, states = self._sizes.size, self._entries.shape[1]
        hessians = np.zeros((size, size, states))
        np.add.at(hessians, tuple(self._features), self._entries * theta[self._term, None])
        total = np.zeros((len(phases), states))
        for factor, left, right in form:
            a, b = self._wave(phases, *left), self._wave(phases, *right)
            f, g = np.flatnonzero(a.any(0)), np.flatnonzero(b.any(0))
            products = (a[:, f, None].conj() * b[:, None, g]).real.reshape(len(phases), -1)
            total += factor * products @ hessians[f][:, g].reshape(-1, states)
        return total

    def rows(self, form: _Form, phases: np.ndarray, mean: bool = False) -> np.ndarray:
        """(states, terms): each term's part, with a phase for each state. Or its `mean` over the states."""
        f, g = self._features
        products = sum(
            factor * (self._wave(phases, *left)[:, f].conj() * self._wave(phases, *right)[:, g]).real
            for factor, left, right in form
        )
        rows = np.zeros((self._count, len(phases)))
        np.add.at(rows, self._term, (products * (self._entries.mean(1) if mean else self._entries.T)).T)
        return rows.T


class Constraints:
    """Hands out the inequalities that some coefficients break, each where it is broken most.

    One counts as broken once half of its margin is gone, so a few rounds of solving settle them all.
    """

    def __init__(
        self, library: Library, series: Series, cells: np.ndarray, places: np.ndarray, band: np.ndarray
    ) -> None:
        self._symbols, self._law, self._band = _Symbols(library, series, cells, places), library.law, band
        self._floor = _LEAST_STIFFNESS_IN_A_MEDIUM if series.in_medium else _LEAST_STIFFNESS
        self._zero, self._first = np.zeros((len(cells), len(band))), series.coefficients.numpy().copy()
        units = np.eye(library.components)
        pairs = combinations(units[:_MOST_MIXED], 2)
        vectors = [*units, *(a + sign * b for (a, b), sign in product(pairs, (1, -1)))]
        self._masses: list[_Form] = [[(1.0, (True, v), (True, v))] for v in vectors]
        if library.law.paired:
            self._masses = [
                self._positive([(1.0, (False, a), (True, b)), (-1.0, (False, b), (True, a))], self._zero[:1])
                for a, b in zip(units[::2], units[1::2], strict=True)
            ]
        self._stiffnesses: list[_Form] = [[(-1.0, (False, v), (False, v))] for v in vectors]
        if library.law.flux:  # its waves never grow
            self._stiffnesses = []

    def _positive(self, form: _Form, phases: np.ndarray) -> _Form:
        """At first order in time either sign will do, so the first coefficients settle it."""
        values = self._symbols.values(form, phases, self._first)
        sign = float(np.sign(np.median(values[-1] - values[:-1].sum(0))))
        return [(sign * factor, left, right) for factor, left, right in form]

    def _worst(self, margins: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """For each state, the phase of its least margin, and whether that is negative."""
        phases = scan(lambda some: margins(some).min(1), len(self._band))
        found = margins(phases)
        return phases[found.argmin(0)], found.min(0) < 0

    def _of_mass(self, form: _Form, theta: np.ndarray) -> Iterator[np.ndarray]:
        symbols, longest = self._symbols, self._symbols.rows(form, self._zero)
        own = longest @ theta
        phases, broken = self._worst(lambda k: symbols.values(form, k, theta) - _LEAST_MASS / 2 * own)
        yield (symbols.rows(form, phases) - _LEAST_MASS * longest)[broken]
        yield (longest - _LEAST_SHARE * longest.mean(0))[own < _LEAST_SHARE / 2 * own.mean()]

    def _of_stiffness(self, form: _Form, theta: np.ndarray) -> Iterator[np.ndarray]:
        symbols, probe = self._symbols, np.outer([0, 1], self._band / len(self._band) ** 0.5)
        signed = self._positive(form, probe)
        if self._law.order == 1:
            form = signed
        floor = self._floor * (signed[0][0] == form[0][0])  # a stiffness that is negative gives no floor
        longest = symbols.rows(form, self._zero)
        own = longest @ theta

        def outside(phases: np.ndarray) -> np.ndarray:
            return np.maximum(np.linalg.norm(phases / self._band, axis=1, keepdims=True), 1)

        def margins(phases: np.ndarray) -> np.ndarray:
            edge = (symbols.values(form, phases / outside(phases), theta) - own).mean(1, keepdims=True)
            found = symbols.values(form, phases, theta) - own - floor / 2 * edge
            return np.where(outside(phases) > 1, found, np.inf)

        phases, broken = self._worst(margins)
        edge = symbols.rows(form, phases / outside(phases), mean=True) - longest.mean(0)
        yield (symbols.rows(form, phases) - longest - floor * edge)[broken]

    def broken(self, theta: np.ndarray) -> np.ndarray:
        """Rows G of G·θ ≥ 0. There are none if the series is stable by its margins."""
        rows = [part for form in self._masses for part in self._of_mass(form, theta)]
        rows += [part for form in self._stiffnesses for part in self._of_stiffness(form, theta)]
        return np.concatenate(rows)
