"""Stability by construction: inequalities on a series' coefficients, at the wavenumbers beyond the data's.

With its coefficients frozen at a cell, a scheme has a mass M(k) and a stiffness K(k), both linear in the
series' coefficients, and tan²(ωΔt/2) = K/4M. So M is kept from vanishing, and beyond the band that the data
excites K is kept from falling back. Within the band K is left alone: growth there is physics.
"""

from itertools import combinations, product

import numpy as np
import scipy.sparse

from laden.estimation._library import Library
from laden.lagrangians._series import Series
from laden.lagrangians._series_form import SeriesForm

_LEAST_MASS = 0.2
"""Of the mass of the longest waves."""
_LEAST_STIFFNESS = 0.5
"""Of the stiffness at the edge of the band."""
_STATES = 40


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


def _wavenumbers(band: np.ndarray) -> np.ndarray:
    """In units of the steps, (directions, 2 + count, dimensions): zero, the band's edge, and all the rest."""
    rays = np.array(
        [[1.0]]
        if len(band) == 1
        else [[1, 0], [0, 1], [1, 1], [1, -1], [1, 0.5], [0.5, 1], [1, -0.5], [-0.5, 1]]
    )
    edges = [min(1 / np.linalg.norm(ray / band), np.pi) for ray in rays]
    sizes = np.linspace(0, np.pi, 17 if len(band) == 1 else 9)[1:]
    return np.array([np.outer([0, edge, *sizes], ray) for ray, edge in zip(rays, edges, strict=True)])


def inequalities(
    library: Library, series: Series, cells: np.ndarray, places: np.ndarray, band: np.ndarray
) -> np.ndarray:
    """G, such that a stable series has G·coefficients ≥ 0. The present coefficients settle only signs."""
    d, k = library.components, _wavenumbers(band)
    plan, monomials, functions = SeriesForm(series).entries(cells, places, 2)
    entries = monomials[plan.monomial] * functions[plan.function] * plan.factor[:, None]
    by_term = scipy.sparse.csr_array(
        (np.ones(len(entries)), (plan.term, np.arange(len(entries)))),
        (len(series.coefficients), len(entries)),
    )
    weights, transform = library.weights, series.features.transform
    sizes = np.abs(transform).max(1).reshape(-1, d) / np.abs(weights).max(1)[:, None]
    wave = (
        np.exp(1j * k @ library.cell.places.T)
        * np.stack([np.ones(library.cell.size), library.cell.times - 0.5])[:, None, None]
    )
    mean, rate = (wave @ weights.T)[..., None] * sizes / sizes[0]
    theta = series.coefficients.numpy()

    def form(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """(directions, wavenumbers, states, terms)"""
        f, g = plan.features.T
        pairs = (left.reshape(*k.shape[:2], -1)[..., f].conj() * right.reshape(*k.shape[:2], -1)[..., g]).real
        summed = by_term @ (pairs.reshape(-1, len(f)).T[:, :, None] * entries[:, None]).reshape(len(f), -1)
        return summed.T.reshape(*k.shape[:2], len(cells), -1)

    units, rows = np.eye(d), []
    mixed = [
        units[i] + sign * units[j] for (i, j), sign in product(combinations(range(min(d, 4)), 2), (1, -1))
    ]
    if library.law.paired:
        pairs = zip(units[::2], units[1::2], strict=True)
        masses = [form(mean * a, rate * b) - form(mean * b, rate * a) for a, b in pairs]
    else:
        masses = [form(rate * unit, rate * unit) for unit in (*units, *mixed)]
    for mass in masses:
        mass = mass * (np.sign(np.median(mass[:, 0] @ theta)) if library.law.paired else 1)
        rows += [mass[:, 2:] - _LEAST_MASS * mass[:, :1], mass[0, 0] - 0.02 * mass[0, 0].mean(0)]
    lengths = np.linalg.norm(k, axis=-1)
    for unit in (*units, *mixed) if not library.law.flux else ():  # a flux's waves never grow
        stiffness = -form(mean * unit, mean * unit)
        stiffness = stiffness - stiffness[:, :1]
        sign = np.sign(np.median(stiffness[:, 1] @ theta))
        floor = _LEAST_STIFFNESS * stiffness[:, 1:2].mean(2, keepdims=True) * (0.1 if series.in_medium else 1)
        margin = sign * (stiffness - floor) if library.law.order == 1 or sign > 0 else stiffness
        rows.append(margin[lengths > 1.001 * lengths[:, 1:2]])
    return np.concatenate([row.reshape(-1, len(theta)) for row in rows])
