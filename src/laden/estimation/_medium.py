"""Coefficients that vary along x: the series' main terms are offered again, times profiles on the nodes."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import scipy.ndimage
from numpy.polynomial import chebyshev

from laden.estimation._library import Library
from laden.estimation._linear_fit import Basis, LinearFit
from laden.lagrangians._series_plan import Term
from laden.variational._mesh import Axis

_SUSPICIOUS = 0.2
"""A medium is tried if it would explain this share of the squared residual."""
_BETTER = 0.6
_COLLAPSED = 0.05
_MOST_NEW = 520
_NEAR, _MOST_JUMPS = 3, 4
_MOST_DEFECTS, _NEARLY_ALL = 16, 0.999


def _smooth(axis: Axis, count: int, waves: bool) -> np.ndarray:
    if waves:
        phases = 2 * np.pi * np.outer(np.arange(1, count // 2 + 1), axis.x / axis.length)
        return np.concatenate([np.sin(phases), np.cos(phases)])[: axis.points - 1]
    return chebyshev.chebvander(np.linspace(-1, 1, axis.points), min(count, int(4 * axis.points**0.5))).T[1:]


def _main_terms(library: Library, most: int) -> list[Term]:
    """Mass, stiffness and potential, with up to `most` differences."""
    d, jets = library.components, library.jets
    terms = [
        t
        for t in library.quadratic
        if (max(t.powers) == 2 or not any(t.powers[d:])) and sum(library.differences(t)) <= most
    ]
    terms = [term for term in terms if library.law.order == 2 or not library.is_kinetic(term)]
    along = [jet for jet in jets if not jet.time and not any(jet.space[1:])][1:3]
    return terms + [library.term((along[0], c), (along[-1], c)) for c in range(d * (most > 2))]


def _powers(library: Library) -> list[Term]:
    d = library.components
    return [
        term
        for term in library.terms(60)
        if not any(term.powers[d:]) and 2 < sum(term.powers) <= (6 if d == 1 else 4)
    ]


def _residual(fit: LinearFit) -> np.ndarray:
    return np.tensordot(fit.theta, fit.problem.columns[:-1], 1) * fit.problem.tiles.usable[..., None]


def suspected(fit: LinearFit, axis: Axis) -> bool:
    """Whether smooth factors on the main terms' own residuals would explain much of what is left."""
    problem, residual = fit.problem, _residual(fit)
    own = problem.columns[[fit.basis.terms.index(term) for term in _main_terms(fit.basis.library, 2)]]
    factors = (
        _smooth(axis, 14, False)[:, np.minimum(problem.tiles.centres, axis.points - 1), None]
        * problem.tiles.usable[..., None]
    )
    leading = len(fit.basis.library.leading)
    used = [
        j
        for j in np.flatnonzero(fit.theta)
        if j >= leading and not fit.basis.library.is_kinetic(fit.basis.terms[j])
    ]
    # The uniform terms may have bent to stand in for a medium, so they are free to bend back.
    parts = own[:, None] * factors, problem.columns[used] * problem.tiles.usable[..., None]
    matrix = np.concatenate([part.reshape(-1, residual.size) for part in parts])
    gram = matrix @ matrix.T
    sizes = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    moments = matrix @ residual.ravel() / sizes
    explained = moments @ np.linalg.solve(gram / sizes / sizes[:, None] + 1e-9 * np.eye(len(gram)), moments)
    return bool(explained > (_SUSPICIOUS + len(gram) / residual.size) * (residual**2).sum())


def _grams(fit: LinearFit, axis: Axis) -> np.ndarray:
    """At each node, the mean products of the main terms' DEL and, last, the kinetic term's."""
    problem, library, terms = fit.problem, fit.basis.library, fit.basis.terms
    main = [*_main_terms(library, 2), *_powers(library)]
    own = problem.columns[
        [terms.index(term) for term in main if term in terms and not library.is_kinetic(term)]
    ]
    rows = np.concatenate([own, problem.columns[: len(library.leading)].sum(0, keepdims=True)])
    rows = rows * problem.tiles.usable[..., None]
    rows = rows / np.maximum(np.sqrt((rows**2).mean((1, 2, 3), keepdims=True)), 1e-300)
    grams = np.zeros((axis.points, len(rows), len(rows)))
    np.add.at(grams, problem.tiles.centres, np.einsum("itrc,jtrc->trij", rows, rows))
    return grams / np.maximum(np.bincount(problem.tiles.centres.ravel(), None, axis.points), 1)[:, None, None]


def _defects(fit: LinearFit, axis: Axis) -> np.ndarray:
    """Single nodes over a few places that hold nearly all that uniform main terms miss, as a barrier does."""
    grams, places = _grams(fit, axis), np.zeros(0, int)
    for _ in range(3):  # with those places left out, the rest is fitted better
        total = np.delete(grams, places, 0).sum(0)
        weights = np.append(np.linalg.lstsq(total[:-1, :-1], total[:-1, -1], rcond=1e-10)[0], -1)
        missed = grams @ weights @ weights
        worst = np.argsort(-missed)
        places = worst[
            : min(np.searchsorted(np.cumsum(missed[worst]), _NEARLY_ALL * missed.sum()) + 1, _MOST_DEFECTS)
        ]
    if missed[places].sum() < _NEARLY_ALL * missed.sum() or 2 * len(places) > np.count_nonzero(missed):
        return np.zeros((0, axis.points))
    near = np.unique(places[:, None] + np.arange(-1, 2)) % axis.points
    return 1.0 * (np.arange(axis.points) == near[:, None])


def _jumps(fit: LinearFit, axis: Axis) -> np.ndarray:
    """A step and single nodes wherever the main terms' local factors leap, as between two materials."""
    grams, nodes = _grams(fit, axis), np.arange(axis.points)
    factors = np.linalg.solve(grams[:, :-1, :-1] + 1e-6 * np.eye(len(grams[0]) - 1), grams[:, :-1, -1:])
    left = np.maximum(grams[:, -1, -1] - (factors * grams[:, :-1, -1:]).sum((1, 2)), 0)
    found, around = [], scipy.ndimage.median_filter(left, 21, mode="reflect")
    for _ in range(_MOST_JUMPS):  # at a leap no local factor helps, because the flux across it is one-sided
        if not left.max() > max(8 * np.median(left[grams[:, -1, -1] > 0]), 4 * around[left.argmax()]):
            break
        near = (left.argmax() + np.arange(-_NEAR, _NEAR + 1)) % axis.points
        found += [nodes >= near[_NEAR], *(nodes == near[:, None])]
        left[near] = 0
    return np.array(found, float).reshape(-1, axis.points)


def _principal(fit: LinearFit, axis: Axis) -> np.ndarray:
    """The shapes that the coefficients have taken, for the corrections that depend on them."""
    shapes: dict[tuple[int, ...], np.ndarray] = {}
    for term, value, column in zip(fit.basis.terms, fit.theta, fit.problem.columns, strict=False):
        if value and term.profile and fit.basis.profiles is not None:
            shapes[term.powers] = (
                shapes.get(term.powers, 0) + value * np.linalg.norm(column) * fit.basis.profiles[term.profile]
            )
    if not shapes:
        return np.zeros((0, axis.points))
    matrix = np.array(list(shapes.values()))
    _, values, found = np.linalg.svd(matrix - matrix.mean(1, keepdims=True), full_matrices=False)
    found = found[values > 0.05 * values[0]][:2]
    found = found / np.abs(found).max(1, keepdims=True)
    return np.vstack([found, found[0] ** 2])


def _offers(
    library: Library, axis: Axis, thorough: bool
) -> Iterator[tuple[Callable[[LinearFit], np.ndarray], list[Term]]]:
    """Profiles, and the terms that they multiply, from the plainest medium on."""
    few, many = _main_terms(library, 2), _main_terms(library, 6)
    further = [term for term in library.terms(60) if library.law.order == 2 or not library.is_kinetic(term)]

    def smooth(count: int, waves: bool) -> Callable[[LinearFit], np.ndarray]:
        return lambda fit: _smooth(axis, count, waves)

    yield lambda fit: _defects(fit, axis), few
    yield lambda fit: _jumps(fit, axis), many
    for waves in (True, False)[not axis.periodic :]:
        yield smooth(6, waves), few
    yield smooth(16, axis.periodic), few + _powers(library)
    yield lambda fit: _principal(fit, axis), further
    if thorough:
        yield smooth(48, axis.periodic), few
        yield smooth(24, axis.periodic), many
        yield lambda fit: _principal(fit, axis), further


def _has_collapsed(fit: LinearFit) -> bool:
    """Whether L_d has shrunk to a few nodes.

    Nothing is left of DEL at the others then, and nothing of a law.
    """
    problem, library = fit.problem, fit.basis.library
    kinetic = np.tensordot(
        fit.theta * list(map(library.is_kinetic, fit.basis.terms)), problem.columns[:-1], 1
    )
    leading = np.tensordot(fit.theta[: len(library.leading)], problem.columns[: len(library.leading)], 1)
    own, usual = (
        np.bincount(problem.tiles.centres.ravel(), (part**2).sum(-1).ravel()) for part in (kinetic, leading)
    )
    masses = np.sqrt(own[usual > 0] / usual[usual > 0])
    return bool(np.median(masses) < _COLLAPSED * masses.mean())


def is_better(medium: LinearFit, before: LinearFit) -> bool:
    return medium.misfit < _BETTER * before.misfit and not _has_collapsed(medium)


def with_medium(
    fit: LinearFit,
    axis: Axis,
    solved: Callable[[Basis, LinearFit], LinearFit],
    uniform: list[Term],
    enough: float,
    thorough: bool,
) -> list[LinearFit]:
    """Offer one family of profiles after another.

    Returns the fits that lowered the misfit, or else the last tried.
    """
    found: list[LinearFit] = []
    trial, degree = fit, max(sum(term.powers) for term in uniform)
    for family, terms in _offers(fit.basis.library, axis, thorough):
        if (found and fit.misfit < enough) or not len(new := family(fit)):
            continue
        old = np.ones((1, axis.points)) if fit.basis.profiles is None else fit.basis.profiles
        allowed = [term for term in dict.fromkeys(terms) if sum(term.powers) <= degree]
        offered = [Term(term.powers, len(old) + j) for term in allowed for j in range(len(new))][:_MOST_NEW]
        used = [fit.basis.terms[j] for j in np.flatnonzero(fit.theta)]
        trial = solved(
            replace(
                fit.basis,
                terms=list(dict.fromkeys([*uniform, *used, *offered])),
                profiles=np.vstack([old, new]),
            ),
            fit,
        )
        if is_better(trial, fit):
            found.append(fit := trial)
        elif not found and set(_powers(fit.basis.library)) <= set(terms):  # no medium of a usual kind helps
            break
    return found or [trial]
