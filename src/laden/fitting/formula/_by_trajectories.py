"""A formula in the trajectory fit, which selects its terms anew.

The tangent gives a column for each absent term too, so the linearised χ² tells which terms are worth their
price.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from laden.data._power_spectrum import PowerSpectrum
from laden.equation._forces import Discretisation, Forces
from laden.equation._library import Library
from laden.equation._term import Model
from laden.fitting._least_squares import solve
from laden.fitting._linearised import Linearised
from laden.fitting._observations import Observations, Paths
from laden.fitting._refine import ModelStep, TrajectoryFit
from laden.fitting._shooting import CollocationShooting, DensityVariation
from laden.fitting._sparse import LOW_PRICE, PRICE
from laden.fitting.formula._medium import medium_of
from laden.fitting.formula._select import Choice, Hurdle, Offer

# The most times that the terms are selected anew at the end. This bounds the cost if they keep changing.
_MOST_SELECTIONS = 3

# A term must lower χ² by this, which is four standard errors. Chance does that once in 16,000 times.
_CHI_SQUARED_OF_A_TERM = 16.0
# This share of the model's own error is put down to the linearisation, and no term is added to explain it.
_LINEARISATION_SHARE = 0.25


class RefinedModel(NamedTuple):
    """A model with the covariance of its coefficients, and its trajectories through the recordings."""

    model: Model
    paths: Paths


class _FormulaTerms:
    """A formula's coefficients as the `Unknowns` of the trajectory fit.

    Attributes:
        model: The present model.
    """

    def __init__(self, model: Model, discretisation: Discretisation, library: Library) -> None:
        self.model = model
        self._discretisation = discretisation
        self._library = library

    def variation(self, paths: Paths, is_selecting: bool) -> DensityVariation:
        if is_selecting:
            # In a medium, a few false terms may imitate a further coefficient that varies. A plane has too
            # many profiles to test that without cause.
            is_medium_of_a_line = self._library.dimensions == 1 and medium_of(self.model) is not None
            offer = Offer.of_all_terms(self.model, self._library, paths.is_biased or is_medium_of_a_line)
        else:
            offer = Offer.of_present_terms(self.model, self._library)
        self._offer = offer
        model = offer.present_model
        return DensityVariation(
            model,
            self._discretisation,
            lambda motion: Forces(self._discretisation, motion).columns(model, offer.terms),
        )

    def step(self, linearised: Linearised, paths: Paths, noise_variance: float) -> ModelStep:
        offer = self._offer
        self._choice = _choose_terms(offer, linearised, paths, noise_variance)

        # The change takes each coefficient to its new value, and that of a dropped term to zero.
        new_coefficients = self._choice.fitted | self._choice.pinned
        change = -offer.present_model.coefficients_of(offer.terms)
        change[list(new_coefficients)] += list(new_coefficients.values())

        # The inflation allows for coloured noise.
        _, unit_root = solve(linearised.problem, list(self._choice.fitted))
        return ModelStep(change, unit_root * noise_variance**0.5 * paths.inflation)

    def take(self, step: ModelStep, share: float) -> None:
        # Collocation always takes the whole step.
        self.model = self._offer.model_of(self._choice, scatter=step.root[list(self._choice.fitted)].T)


def _choose_terms(offer: Offer, linearised: Linearised, paths: Paths, noise_variance: float) -> Choice:
    """Return the terms that the linearised χ² selects. Residuals are in units of the estimated noise."""
    linearisation_floor = _LINEARISATION_SHARE * np.sqrt(max(paths.systematic, 0) * paths.count)

    # Beyond the noise, terms are still missing and hide what any one gains, so the price is low.
    price = LOW_PRICE if paths.errs_beyond_noise else PRICE

    # Within the noise, `sparse_fit` asks a term to lower the squared residual by 2·floor²·log(price).
    noise_floor = paths.inflation * np.sqrt(_CHI_SQUARED_OF_A_TERM * noise_variance / (2 * np.log(PRICE)))
    # Each recorded value adds its noise to χ², and the prior adds about 1 for each number of a state.
    state_count = linearised.response[..., 0].size
    chi_squared_of_noise = max(paths.distance**2 - paths.systematic, 0) * paths.count + state_count
    hurdle = Hurdle(noise_floor, np.sqrt(chi_squared_of_noise), price, linearisation_floor)
    return offer.select(linearised.problem, hurdle)


def refined_models(
    first_model: Model,
    observations: Observations,
    discretisation: Discretisation,
    library: Library,
    spectrum: PowerSpectrum,
) -> Iterator[RefinedModel]:
    """Yield the model whose trajectories come closest to the recordings, with the terms that they select.

    The last selection tests each term by χ², which is valid only if the residuals are white noise. If they
    are not, the model from before that selection is yielded first, and the selected one only if its terms
    differ.

    Args:
        first_model: The model from which the fit begins.
        observations: The recordings.
        discretisation: The law, the basis and the profiles.
        library: The terms that are offered.
        spectrum: The recordings' spectrum in time.

    Raises:
        ConvergenceError: If the trajectories stay far from the recordings.
    """
    terms = _FormulaTerms(first_model, discretisation, library)
    shooting = CollocationShooting(observations, discretisation, first_model.kinetic, spectrum)
    fit = TrajectoryFit(shooting, terms, spectrum, gives_up=True)

    leaves_white_noise = fit.run().is_white
    unselected_model = terms.model
    if not leaves_white_noise:
        yield RefinedModel(unselected_model, fit.paths)

    # The terms are selected on whole trajectories, for as long as new ones come closer.
    for _ in range(_MOST_SELECTIONS):
        terms_before = terms.model.shown_terms
        distance_before = fit.paths.distance
        has_come_closer = fit.run_again(begins_by_selecting=True).distance < distance_before
        if terms.model.shown_terms == terms_before or not has_come_closer:
            break
    if leaves_white_noise or set(terms.model.terms) != set(unselected_model.terms):
        yield RefinedModel(terms.model, fit.paths)
