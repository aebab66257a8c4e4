"""Coefficients that vary along x: the series' main terms are offered again, times profiles on the nodes."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev

from laden.lagrangians._series_form import Term
from laden.training._library import Library
from laden.training._linear_fit import Basis, LinearFit
from laden.variational._mesh import Axis

_SUSPICIOUS = 0.2
"""A medium is tried if it would explain this share of the squared residual."""
_BETTER = 0.8
_MOST_NEW = 520
_NEAR = 4


def _smooth(axis: Axis, count: int, waves: bool) -> np.ndarray:
    if waves:
        phases = 2 * np.pi * np.outer(np.arange(1, count // 2 + 1), axis.x / axis.length)
        return np.concatenate([np.sin(phases), np.cos(phases)])[: axis.points - 1]
    return chebyshev.chebvander(np.linspace(-1, 1, axis.points), min(count, int(4 * axis.points**0.5))).T[1:]


def _main_terms(library: Library, most: int) -> list[Term]:
    """Mass, stiffness and potential, with up to `most` differences."""
    d, jets = library.components, library.jets
    terms = [t for t in library.quadratic if (max(t.powers) == 2 or not any(t.powers[d:])) and sum(library.differences(t)) <= most]
    terms = [term for term in terms if library.law == "second" or not library.is_kinetic(term)]
    along = [jet for jet in jets if not jet.time and not any(jet.space[1:])][1:3]
    return terms + [library.term((along[0], c), (along[-1], c)) for c in range(d * (most > 2))]


def _residual(fit: LinearFit) -> np.ndarray:
    return np.tensordot(fit.theta, fit.problem.columns[:-1], 1) * fit.problem.tiles.usable[..., None]


def suspected(fit: LinearFit, axis: Axis) -> bool:
    """Whether smooth factors on the main terms' own residuals would explain much of what is left."""
    problem, residual = fit.problem, _residual(fit)
    own = problem.columns[[fit.basis.terms.index(term) for term in _main_terms(fit.basis.library, 2)]]
    factors = _smooth(axis, 14, False)[:, np.minimum(problem.tiles.centres, axis.points - 1), None] * problem.tiles.usable[..., None]
    matrix = (own[:, None] * factors).reshape(-1, residual.size)
    gram = matrix @ matrix.T
    sizes = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    moments = matrix @ residual.ravel() / sizes
    explained = moments @ np.linalg.solve(gram / sizes / sizes[:, None] + 1e-9 * np.eye(len(gram)), moments)
    return bool(explained > (_SUSPICIOUS + len(gram) / residual.size) * (residual**2).sum())


def _jump(fit: LinearFit, axis: Axis) -> np.ndarray:
    """A step and single nodes at the place where the residual stands out, as between two materials."""
    centres, nodes = fit.problem.tiles.centres.ravel(), np.arange(axis.points)
    squares = np.bincount(centres, (_residual(fit) ** 2).sum(-1).ravel(), axis.points)
    squares = squares / np.maximum(np.bincount(centres, None, axis.points), 1)
    if not squares.max() > 30 * np.median(squares[squares > 0]):
        return np.zeros((0, axis.points))
    near = (squares.argmax() + np.arange(-_NEAR, _NEAR + 1)) % axis.points
    return np.vstack([nodes >= near[_NEAR], nodes == near[:, None]]) * 1.0


def _principal(fit: LinearFit, axis: Axis) -> np.ndarray:
    """The shapes that the coefficients have taken, for the corrections that depend on them."""
    shapes: dict[tuple[int, ...], np.ndarray] = {}
    for term, value, column in zip(fit.basis.terms, fit.theta, fit.problem.columns, strict=False):
        if value and term.profile and fit.basis.profiles is not None:
            shapes[term.powers] = shapes.get(term.powers, 0) + value * np.linalg.norm(column) * fit.basis.profiles[term.profile]
    if not shapes:
        return np.zeros((0, axis.points))
    matrix = np.array(list(shapes.values()))
    _, values, found = np.linalg.svd(matrix - matrix.mean(1, keepdims=True), full_matrices=False)
    found = found[values > 0.05 * values[0]][:2]
    found = found / np.abs(found).max(1, keepdims=True)
    return np.vstack([found, found[0] ** 2])


def _offers(library: Library, axis: Axis) -> Iterator[tuple[Callable[[LinearFit], np.ndarray], list[Term]]]:
    d = library.components
    few, many, all_terms = _main_terms(library, 2), _main_terms(library, 6), library.terms(60)
    powers = [term for term in all_terms if not any(term.powers[d:]) and 2 < sum(term.powers) <= (6 if d == 1 else 4)]
    further = [term for term in all_terms if library.law == "second" or not library.is_kinetic(term)]
    for waves in (True, False)[not axis.periodic :]:
        yield lambda fit, waves=waves: _smooth(axis, 14, waves), many + powers
    for _ in range(4):
        yield lambda fit: _jump(fit, axis), many
    yield lambda fit: _principal(fit, axis), further
    yield lambda fit: _smooth(axis, 48, axis.periodic), few + many[len(few) : len(few) + 4 * d]
    yield lambda fit: _smooth(axis, 24, axis.periodic), many
    yield lambda fit: _principal(fit, axis), further


def with_medium(fit: LinearFit, axis: Axis, solved: Callable[[Basis, LinearFit], LinearFit], enough: float, uniform: list[Term]) -> LinearFit:
    """Offer one family of profiles after another, and keep those that lower the misfit."""
    for family, terms in _offers(fit.basis.library, axis):
        if fit.misfit < enough or not len(new := family(fit)):
            continue
        old = np.ones((1, axis.points)) if fit.basis.profiles is None else fit.basis.profiles
        offered = [Term(term.powers, len(old) + j) for term in dict.fromkeys(terms) for j in range(len(new))][:_MOST_NEW]
        used = [fit.basis.terms[j] for j in np.flatnonzero(fit.theta)]
        trial = solved(replace(fit.basis, terms=list(dict.fromkeys([*uniform, *used, *offered])), profiles=np.vstack([old, new])), fit)
        fit = trial if trial.misfit < _BETTER * fit.misfit else fit
    return fit
