"""The shortest linear law whose solutions explain a window's records, and that law as a `Finding`.

A law is u_tt = Σ coefficient·term. The search starts from a string, a beam, and a string on springs. Further
terms then enter one at a time, for as long as they lower the cost beyond chance and also predict hidden
sensors better.

The *cost* is the sum of the squared residuals, in units of the noise. *Hidden* sensors are withheld from the
projection on a law's solutions, to cross-validate the law. A law is *sound* if its short waves stay bounded
and none of its losses adds energy.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from laden.equation._term import Model, Term
from laden.fitting._sparse import PRICE
from laden.fitting.formula._assembling import equation_of_model
from laden.fitting.formula._finding import SIGNIFICANT, Finding
from laden.fitting.window._field_of_view import FieldOfView, main_wavenumbers
from laden.fitting.window._linear_law import ORDERS, LinearLaw
from laden.fitting.window._solution_fit import SolutionFit
from laden.grid._mesh import Mesh
from laden.lagrangians._parsing import parse
from laden.lagrangians._symbols import DAMPING, LOSS
from laden.simulators._discrete import DiscreteSystem
from laden.simulators._verdict import TRUSTED_ERROR

# The terms of a string, of a beam, and of a string on springs.
_PLAINEST_LAWS = (("u_xx",), ("u_xxxx",), ("u_xx", "u"))

# The first guess is reweighted this many times. It only has to bring the optimiser near the right minimum.
_REWEIGHTING_ROUNDS = 10
# This is added to the median relative miss, so that the weights of an exact fit stay finite.
_LEAST_MISS = 1e-9

# A further term starts with this share of the acceleration, so that it hardly disturbs the fit that it joins.
_STARTING_SHARE = 1e-3
# Within the noise, a further term must take this share off the squared error at hidden sensors. Any term
# lowers the cost at the sensors that are fitted, so that alone would not do.
_LEAST_HIDDEN_GAIN = 0.05
# One law is clearly worse than another if its cost is higher by this many variances: five standard
# deviations.
_CLEAR_COST_DIFFERENCE = 25.0

# A law explains hidden sensors if it misses them by at most this many times their noise. It is above 1
# because both figures are estimates.
_MOST_ERROR_OVER_NOISE = 1.5
# The reported equation is marked as fitting if the law misses hidden sensors by at most this share of the
# field, whatever the noise.
_FITTING_ERROR = 0.15
# Beyond twice that share the law is of no use, even as a rough description.
_HOPELESS_ERROR = 0.3

# For each term of a law, the term of the Lagrangian that gives it, and that term's coefficient for each unit
# of the law's. So c·u_xx comes from -c·u_x²/2.
_DENSITIES = {"u_xx": ("u_x^2", -0.5), "u_xxxx": ("u_xx^2", 0.5), "u": ("u^2", 0.5)}
# The same for the terms that Rayleigh's function gives.
_DISSIPATIONS = {"u_t": ("u_t^2", -0.5), "u_txx": ("u_tx^2", 0.5), "u_txxxx": ("u_txx^2", -0.5)}


class FieldOfViewLaw(NamedTuple):
    """The shortest linear law of a window.

    Attributes:
        fit: The law, and the window with its calibrated sensors.
        is_determined: Whether the records tell a string from a beam: the worse of the two has a clearly
            higher cost than the law from which the search went on.
    """

    fit: SolutionFit
    is_determined: bool

    @staticmethod
    def of(view: FieldOfView) -> "FieldOfViewLaw":
        """Search for the shortest law of a window."""
        # The best of the plainest laws calibrates the sensors, so that all three are compared on equal terms.
        rough_fits = [SolutionFit.of(_first_guess(view, names), view) for names in _PLAINEST_LAWS]
        view = min(rough_fits, key=lambda fit: fit.cost).calibrated().view
        string, beam, string_on_springs = (SolutionFit.of(fit.law, view) for fit in rough_fits)

        best, rival = sorted([string, beam], key=lambda fit: (not fit.law.is_sound, fit.cost))
        if _beats(string_on_springs, best):
            best = string_on_springs
        is_determined = rival.cost > best.cost + _CLEAR_COST_DIFFERENCE * best.variance

        while longer := _better_by_one_term(best):
            best = SolutionFit.of(longer.law, longer.view.calibrated(longer.law))
        return FieldOfViewLaw(best, is_determined)

    @property
    def lossless_term_count(self) -> int:
        """The number of its terms that come from the Lagrangian."""
        return sum(name in _DENSITIES for name in self.fit.law.terms)

    @property
    def resembles_records(self) -> bool:
        """Whether the law is sound, and near enough to the records to be worth giving.

        That asks less than `explains_records`, since no real specimen obeys a short law down to a quiet
        instrument's noise.
        """
        return self.fit.law.is_sound and self.fit.hidden_miss.error <= _HOPELESS_ERROR

    @property
    def explains_records(self) -> bool:
        """Whether the law predicts hidden sensors to about their noise, or else well enough to be trusted."""
        error, noise = self.fit.hidden_miss
        return self.resembles_records and error <= max(_MOST_ERROR_OVER_NOISE * noise, TRUSTED_ERROR)

    def finding(self, system: DiscreteSystem, level: float) -> Finding:
        """Return the law as a Lagrangian and an equation in the user's units.

        Args:
            system: The system that gives the mesh.
            level: The value of the field at rest.
        """
        model = _as_model(self.fit, system.mesh, level)
        doubt = ""
        if not (self.is_determined and _is_sound_and_significant(self.fit)):
            doubt = "the data does not determine the equation"
        equation = equation_of_model(system, model, _FITTING_ERROR)
        return Finding(replace(equation, doubt=doubt), model)


def _first_guess(view: FieldOfView, names: tuple[str, ...]) -> LinearLaw:
    """Return a law with these lossless terms, by fitting its dispersion relation ω²(k) to the records.

    Each frequency ω gives one point, with its main wavenumber k. At some frequencies that k is only noise, so
    the regression is reweighted against outliers, with Cauchy's weights at the scale of the median miss.
    """
    k = main_wavenumbers(view.recorded * view.weights)
    squared_frequencies = view.frequencies**2
    # For a wave exp(iωt + ikx) the law reads ω² = -Σ coefficient·(-k²)ⁿ, with n Laplacians in each term.
    columns = np.array([-((-(k**2)) ** ORDERS[name].laplacians) for name in names]).T

    # A point weighs by its strength, and its miss is taken relative to the sizes of both sides.
    squared_speed = np.median(squared_frequencies / k**2)
    first_weights = np.linalg.norm(view.recorded, axis=1) / (squared_frequencies + squared_speed * k**2)
    weights = first_weights
    for _ in range(_REWEIGHTING_ROUNDS):
        coefficients = np.linalg.lstsq(columns * weights[:, None], squared_frequencies * weights)[0]
        misses = np.abs(columns @ coefficients / squared_frequencies - 1)
        weights = first_weights / np.hypot(misses, np.median(misses) + _LEAST_MISS)
    return LinearLaw(dict(zip(names, coefficients.tolist(), strict=True)))


def _better_by_one_term(fit: SolutionFit) -> SolutionFit | None:
    """Return the closest fit with one more term that beats this one, or None if no further term does."""
    further_terms = [name for name in ORDERS if name not in fit.law.terms]
    if "u_xxxx" not in fit.law.terms:  # only what bends can lose energy by bending
        further_terms = [name for name in further_terms if name != "u_txxxx"]

    longer_fits = [_refitted_with(fit, name) for name in further_terms]
    for longer in sorted(longer_fits, key=lambda longer: longer.cost):
        if _beats(longer, fit):
            return longer
    return None


def _refitted_with(fit: SolutionFit, name: str) -> SolutionFit:
    """Fit again with a further term. It starts small, and with the sign of a restoring force or a loss."""
    orders = ORDERS[name]
    view = fit.view
    # With the coefficient ω^(2 - time)/k^space, the term would be as large as u_tt for a wave exp(iωt + ikx).
    size = _STARTING_SHARE * np.median(view.frequencies) ** (2 - orders.time) / view.band**orders.space
    coefficient = -size * (-1) ** orders.laplacians
    return SolutionFit.of(LinearLaw(fit.law.terms | {name: coefficient}), view)


def _beats(longer: SolutionFit, shorter: SolutionFit) -> bool:
    """Return whether a longer law is worth its further term."""
    is_clearly_closer = longer.cost < shorter.cost - _CLEAR_COST_DIFFERENCE * longer.variance
    is_eligible = is_clearly_closer and _is_sound_and_significant(longer)

    error, noise = longer.hidden_miss
    # An error above the noise must be divided by `PRICE`, since any term explains some of a systematic error.
    most_error_ratio = 1 / PRICE
    if error < noise:
        most_error_ratio = (1 - _LEAST_HIDDEN_GAIN) ** 0.5
    return is_eligible and error < shorter.hidden_miss.error * most_error_ratio


def _is_sound_and_significant(fit: SolutionFit) -> bool:
    """Return whether a law is sound, and each of its coefficients lies well beyond its standard error."""
    sizes = np.abs(list(fit.law.terms.values()))
    return fit.law.is_sound and bool((sizes > SIGNIFICANT * fit.errors).all())


def _as_model(fit: SolutionFit, mesh: Mesh, level: float) -> Model:
    """Return a fitted law as terms of a Lagrangian and of Rayleigh's function, in the user's units."""
    names = list(fit.law.terms)
    is_viscous = "u_txx" in names or "u_txxxx" in names
    terms = []
    factors = []
    for name in names:
        term, factor = _variational_term(name, is_viscous)
        terms.append(term)
        factors.append(factor / LinearLaw.to_steps(name, mesh.dt, mesh.dx))

    # This matrix (law's terms, model's terms) takes the law's coefficients, and their errors, to the model's.
    conversion = np.diag(factors)
    if level and "u" in names:
        # The spring pulls towards the level, and (u - level)² is u² - 2·level·u plus a constant.
        terms.append(Term(parse("u")))
        conversion = np.column_stack([conversion, -2 * level * conversion[:, names.index("u")]])

    return Model(
        kinetic=parse("u_t^2/2"),
        terms=terms,
        coefficients=np.array(list(fit.law.terms.values())) @ conversion,
        misfit=fit.hidden_miss.error,
        scatter=np.diag(fit.errors) @ conversion,
    )


def _variational_term(name: str, is_viscous: bool) -> tuple[Term, float]:
    """Return the model's term that gives a term of a law, and its coefficient for each unit of the law's.

    Friction alone is the damping -γu_t. Beside a viscous loss it joins that loss in Rayleigh's function.
    """
    if name == "u_t" and not is_viscous:
        return Term(DAMPING), -1.0
    if name in _DISSIPATIONS:
        text, factor = _DISSIPATIONS[name]
        return Term(parse(text) * LOSS), factor
    text, factor = _DENSITIES[name]
    return Term(parse(text)), factor
