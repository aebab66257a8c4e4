"""The terms of a series in a formula's medium.

In a medium L_d = Σ θ_j · profile_j(x) · term_j, which is still linear in θ. So the series' terms are offered
again, times profiles on the nodes, and the usual selection picks among them. The profiles are the shapes that
the formula's coefficients have, and what a cell's errors make of those.
"""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from laden.fitting.formula._medium import Medium
from laden.fitting.series._linear_fit import LinearFit
from laden.fitting.series._medium_terms import all_varying_terms, main_terms
from laden.fitting.series._template import SeriesTemplate
from laden.grid._mesh import Mesh
from laden.lagrangians._series_plan import SeriesTerm

# A medium is kept if it lowers the misfit to this share. It has many columns, which always lower it a little.
_BETTER_MISFIT_SHARE = 0.6
# L_d has shrunk to a few nodes if the median of its mass over the nodes is below this share of the mean.
_COLLAPSED_MASS_SHARE = 0.05
# The most products of a term and a profile that are offered at once, which bounds the cost of a fit.
_MOST_NEW_TERMS = 700
# The most differences in the corrections to the main terms that may vary, as in u_xxx².
_CORRECTION_DIFFERENCES = 6
# A cell's errors hold the derivatives of a coefficient, and this is the highest order that is offered.
_HIGHEST_DERIVATIVE = 4
# A profile whose range is below this is a constant with rounding errors. All begin with the peak 1.
_ROUNDING = 1e-9


def is_better(medium: LinearFit, before: LinearFit) -> bool:
    """Return whether a fit in a medium clearly lowers the misfit, without letting L_d collapse."""
    return medium.misfit < _BETTER_MISFIT_SHARE * before.misfit and not _has_collapsed(medium)


def _difference(values: np.ndarray, axis: int, is_ring: bool) -> np.ndarray:
    """Return the central difference along an axis, which is one-sided at an end."""
    if is_ring:
        return (np.roll(values, -1, axis) - np.roll(values, 1, axis)) / 2
    return np.gradient(values, axis=axis, edge_order=2)


def _derived_profiles(shapes: np.ndarray, mesh: Mesh) -> list[np.ndarray]:
    """Return the products and the differences of some shapes, which a cell's errors hold, with the peak 1."""
    profiles = [first * second for first, second in combinations_with_replacement(shapes, 2)]
    differences = [[shape] * mesh.dimensions for shape in shapes]
    for _ in range(_HIGHEST_DERIVATIVE):
        for along_axes in differences:
            for number, axis in enumerate(mesh.axes):
                along_axes[number] = _difference(along_axes[number], number, axis.periodic)
            profiles += along_axes
    return [profile / np.abs(profile).max() for profile in profiles if np.ptp(profile) > _ROUNDING]


def template_in_medium(
    uniform_fit: LinearFit, uniform_terms: list[SeriesTerm], medium: Medium, mesh: Mesh
) -> SeriesTemplate:
    """Return the terms on offer in a medium.

    Args:
        uniform_fit: The fit with constant coefficients. Its terms stay on offer.
        uniform_terms: The terms that are offered without a profile. No term of a higher degree than theirs is
            offered with one.
        medium: The formula's medium.
        mesh: The mesh on which the profiles lie.
    """
    template = uniform_fit.template
    library = template.library
    corrections = main_terms(library, _CORRECTION_DIFFERENCES)
    # Each profile goes with a list of terms. The most important come first, since the offer is cut off.
    offers = [(shape, [*corrections, *all_varying_terms(library)]) for shape in medium.shapes]
    if medium.breaks.sites:
        axis = mesh.axes[0]
        offers += [(profile, corrections) for profile in medium.breaks.profiles(axis, axis.x)]
    offers += [(profile, corrections) for profile in _derived_profiles(medium.shapes, mesh)]

    most_degree = max(sum(term.powers) for term in uniform_terms)
    new_terms = []
    for number, (_, terms) in enumerate(offers, start=1):  # Profile 0 is the constant.
        new_terms += [SeriesTerm(term.powers, number) for term in terms if sum(term.powers) <= most_degree]
    new_terms = list(dict.fromkeys(new_terms))[:_MOST_NEW_TERMS]

    used_terms = [template.terms[j] for j in np.flatnonzero(uniform_fit.theta)]
    profiles = np.array([np.ones(mesh.shape), *(profile for profile, _ in offers)])
    return replace(
        template, terms=list(dict.fromkeys([*uniform_terms, *used_terms, *new_terms])), profiles=profiles
    )


def _has_collapsed(fit: LinearFit) -> bool:
    """Return whether L_d has shrunk to a few nodes.

    Profiles can make L_d nearly vanish at most nodes. DEL then vanishes there too, and says nothing of a law.
    """
    problem = fit.problem
    leading_count = len(fit.template.library.leading_terms)
    kinetic_residual = np.tensordot(fit.theta * fit.template.is_kinetic, problem.term_columns, 1)
    leading_residual = np.tensordot(fit.theta[:leading_count], problem.columns[:leading_count], 1)

    # The leading terms are uniform, so at each node the ratio of the two residuals is the relative mass.
    _, node_of_sample = np.unique(problem.tiles.centres.ravel(), return_inverse=True)
    kinetic_squares = np.bincount(node_of_sample, (kinetic_residual**2).sum(axis=-1).ravel())
    leading_squares = np.bincount(node_of_sample, (leading_residual**2).sum(axis=-1).ravel())
    is_moving = leading_squares > 0
    masses = np.sqrt(kinetic_squares[is_moving] / leading_squares[is_moving])
    return bool(np.median(masses) < _COLLAPSED_MASS_SHARE * masses.mean())
