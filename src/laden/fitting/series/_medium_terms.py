"""The terms of a series whose coefficients may vary in space.

Such a term is offered once for each *profile*, a function of space that multiplies it. That makes many
columns, so only the medium's own shapes go with `all_varying_terms`, and other profiles with the
`main_terms`.
"""

from laden.fitting.series._library import SeriesLibrary
from laden.lagrangians._series_plan import SeriesTerm

# The number of differences that the mass u_t² and the stiffness u_x² each take. Terms with more are a cell's
# corrections to those, or a beam's stiffness.
MAIN_DIFFERENCES = 2

# The budget of nonlinear terms that may vary. It is small, since each is offered once for every profile.
_TERM_BUDGET = 60


def main_terms(library: SeriesLibrary, most_differences: int = MAIN_DIFFERENCES) -> list[SeriesTerm]:
    """Return the quadratic terms of mass, stiffness and potential, with up to `most_differences` each.

    Above `MAIN_DIFFERENCES`, each component's u_x u_xx is added.
    """
    d = library.components
    terms = []
    for term in library.quadratic_terms:
        is_square = max(term.powers) == 2
        has_few_differences = sum(library.differences(term)) <= most_differences
        if (is_square or _is_potential(library, term)) and has_few_differences and _may_vary(library, term):
            terms.append(term)
    if most_differences <= MAIN_DIFFERENCES:
        return terms

    # The library leaves out u_x u_xx = (u_x²/2)_x, which adds nothing to the equations. Times a profile it
    # does.
    jets_along_x = [jet for jet in library.jets if not jet.time and not any(jet.space[1:])]
    u_x = jets_along_x[1]
    # On a cell that is too narrow for u_xx this is u_x again, and the product only repeats u_x².
    u_xx = jets_along_x[:3][-1]
    return terms + [library.term((u_x, c), (u_xx, c)) for c in range(d)]


def all_varying_terms(library: SeriesLibrary) -> list[SeriesTerm]:
    """Return the quadratic terms and the first nonlinear ones, as far as they may vary."""
    return [term for term in library.terms(_TERM_BUDGET) if _may_vary(library, term)]


def _is_potential(library: SeriesLibrary, term: SeriesTerm) -> bool:
    """Return whether a term holds only the field's values, and no differences."""
    return not any(term.powers[library.components :])


def _may_vary(library: SeriesLibrary, term: SeriesTerm) -> bool:
    """Return whether a term may have a profile. At first order in time the kinetic terms stay uniform."""
    return library.law.order == 2 or not library.is_kinetic(term)
