"""Select a model's terms and fit their coefficients, by least squares on any `Rows`.

The kinetic term gives the equation's left side, and every misfit here is relative to that.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from laden.equation._library import Library
from laden.equation._term import Model, Term
from laden.fitting._least_squares import jackknife, reduce_to_square, systematic_scatter
from laden.fitting._sparse import LOW_PRICE, PRICE
from laden.fitting.formula._rows import SOLVER_ERROR, Rows
from laden.fitting.formula._select import Choice, Hurdle, Offer

# When tests are weighted by their residuals, none counts as more exact than this share of the usual
# residual. One that happens to fit exactly would otherwise take all the weight.
_LEAST_RESIDUAL_SHARE = 0.03

# A misfit up to so many times the noise of the left side is put down to noise. The margin is for the noise of
# the other terms, which is not measured.
_NOISE_MARGIN = 1.5

# The most rounds of selection. They usually end sooner, and this bounds the cost if the terms keep changing.
_MOST_ROUNDS = 4
# The least number by which anything is divided, so that a field at rest or an exact fit gives no NaN.
_TINY = 1e-300


def _target_of_fitted_terms(rows: np.ndarray, offer: Offer, choice: Choice) -> np.ndarray:
    """Return what a choice's fitted terms must explain, from the rows [A y] for a change of the coefficients.

    That is y with the present model's terms put back, less the terms that a prior has pinned. It has the
    shape (instants, tests, 1).
    """
    coefficients = offer.present_model.coefficients_of(offer.terms)
    coefficients[list(choice.pinned)] -= list(choice.pinned.values())
    return rows[..., -1:] + rows[..., :-1] @ coefficients[:, None]


def _weighted_by_residuals(rows: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Return rows [A y] (instants, tests, columns), with each test over the size of its residual."""
    residuals = rows @ np.append(coefficients, -1)
    mean_squares = np.square(residuals).mean(0)
    sizes = np.sqrt(mean_squares + _LEAST_RESIDUAL_SHARE**2 * mean_squares.mean() + _TINY)
    return rows / sizes[:, None]


def _has_settled(before: Model, after: Model) -> bool:
    """Return whether a round has brought no new term, and has hardly moved the damping."""
    has_no_new_terms = {term.uniform for term in after.terms} <= {term.uniform for term in before.terms}
    # The linearisation errs by about the square of the relative change, which the misfit then covers.
    is_damping_steady = abs(after.damping - before.damping) <= after.misfit**0.5 * abs(after.damping)
    return has_no_new_terms and is_damping_steady


def _misfits_as_terms_enter(rows: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Return what no column of [A y] leaves of y, and then what one, two, ... do, the largest first."""
    problem = rows.reshape(-1, rows.shape[-1])
    sizes = np.linalg.norm(problem[:, :-1], axis=0) * np.abs(coefficients)
    # In the triangular factor, the last column holds the part of y that each term adds to those before.
    squares = reduce_to_square(problem[:, [*np.argsort(-sizes), -1]])[:, -1] ** 2
    return np.sqrt(np.cumsum(squares[::-1])[::-1])


class Regression:
    """Selects and fits terms on one source of rows.

    Args:
        rows: The equations.
        library: The terms that are offered.
        floor: No term is added to explain a misfit below this.
        left_side_noise: The misfit that the noise of the left side makes, if terms are to be tested against
            that. Otherwise each term has to be worth its price.

    Attributes:
        least_misfit: What all offered terms together left in the latest round. No formula could explain it.
    """

    def __init__(self, rows: Rows, library: Library, floor: float, left_side_noise: float = 0.0) -> None:
        self.floor = max(floor, SOLVER_ERROR)
        self.least_misfit = np.inf
        self._rows = rows
        self._library = library
        self._noise = _NOISE_MARGIN * left_side_noise

    def on_rows(self, model: Model) -> Model:
        """Return a model with the profiles and the domain of these rows."""
        return replace(model, profiles=self._rows.profiles, domain=self._rows.domain)

    def select(self, offer: Offer, price: float = PRICE) -> Model:
        """Return the model that is selected from an offer.

        Its coefficients are then fitted again, with each test weighted by its residual.

        Args:
            offer: The terms, with a present model that is `on_rows`.
            price: The factor by which a further term must divide the misfit.
        """
        rows = self._rows(offer.present_model, offer.terms)
        problem = reduce_to_square(rows.reshape(-1, rows.shape[-1]))
        # The last diagonal entry of the triangular factor of [A y] is what all of A leaves of y.
        self.least_misfit = abs(problem[-1, -1])
        choice = offer.select(problem, Hurdle(self.floor, self._noise, price))

        fitted_columns = list(choice.fitted)
        target = _target_of_fitted_terms(rows, offer, choice)
        rows = np.concatenate([rows[..., fitted_columns], target], -1)
        first_coefficients, misfit_of_target, _ = jackknife(rows)
        coefficients, _, scatter = jackknife(_weighted_by_residuals(rows, first_coefficients))
        if self._rows.is_clean:
            # What is left of clean data is a systematic error, which the jackknife takes to average out.
            scatter = np.vstack([scatter, systematic_scatter(rows)])
        refitted = Choice(dict(zip(fitted_columns, coefficients, strict=True)), choice.pinned, choice.rivals)

        # The jackknife's misfit is relative to the target, and the model's to what remains of the left side.
        misfit = misfit_of_target * np.linalg.norm(target) / offer.remaining_left_side(problem, choice.fitted)
        misfits = _misfits_as_terms_enter(rows, coefficients)
        return replace(offer.model_of(refitted, scatter), misfit=float(misfit), misfits_by_length=misfits)

    def select_once(self, model: Model, may_vary: bool = True, price: float = LOW_PRICE) -> Model:
        """Return the model that one round selects from all terms that are offered beside a model's.

        Args:
            model: The present model.
            may_vary: Whether to offer further coefficients that vary in space.
            price: The factor by which a further term must divide the misfit.
        """
        return self.select(Offer.of_all_terms(self.on_rows(model), self._library, may_vary), price)

    def select_until_settled(self, model: Model, may_vary: bool = True) -> Model:
        """Return the model after further rounds, since what is offered depends on what is chosen.

        Damping weighs all terms, so it is not linear in the coefficients and needs such rounds too. Clean
        data is not refined any further, so a last round asks the full price of each term.
        """
        for _ in range(_MOST_ROUNDS):
            before = model
            model = self.select_once(before, may_vary)
            has_gained_little = LOW_PRICE * model.misfit > before.misfit
            if _has_settled(before, model) or has_gained_little:
                break
        if not self._rows.is_clean:
            return model
        return self._with_well_posed_profiles(self.select_once(model, may_vary, PRICE))

    def _with_well_posed_profiles(self, model: Model) -> Model:
        """Return a model without its finest profiles, if those give a coefficient the wrong sign somewhere.

        A beam does not bend at a free end, so its stiffness there is left to polynomials that fit nothing but
        the solver's error. A model that needs those profiles is returned as it is.
        """
        most_misfit = PRICE * max(model.misfit, self.floor)
        shortened = model
        while finest := self._finest_ill_posed_profile(shortened):
            terms = [term for term in shortened.terms if term != finest]
            shortened = self.refitted(
                replace(shortened, terms=terms, coefficients=shortened.coefficients_of(terms))
            )
            if shortened.misfit > most_misfit:
                return model
        return shortened

    def _finest_ill_posed_profile(self, model: Model) -> Term | None:
        """Return the finest profile of a coefficient of the action that has the wrong sign at some node."""
        for uniform in dict.fromkeys(term.uniform for term in model.terms if term.profile):
            terms = [term for term in model.terms if term.uniform == uniform]
            values = np.tensordot(
                model.coefficients_of(terms), model.profiles[[term.profile or 0 for term in terms]], 1
            )
            if not uniform.is_loss and (self._library.required_sign(uniform) * values < 0).any():
                return max(terms, key=lambda term: term.profile or 0)
        return None

    def refitted(self, model: Model) -> Model:
        """Return a model with its terms as they are, and their coefficients fitted to these rows."""
        groups = [[term] for term in model.terms]
        return self.select(Offer(self.on_rows(model), groups, self._library, has_choice=False))

    def with_further_terms(self, model: Model, terms: Sequence[Term]) -> Model:
        """Return a model with those of some further terms that are worth their price. Its own are held."""
        problem = reduce_to_square(self._rows(model, terms).reshape(-1, len(terms) + 1))
        offer = Offer(Model(model.kinetic), [[term] for term in terms], self._library)
        fitted = offer.select(problem, Hurdle(self.floor, self._noise, LOW_PRICE)).fitted
        return replace(
            model,
            terms=[*model.terms, *(terms[column] for column in fitted)],
            coefficients=np.append(model.coefficients, list(fitted.values())),
        )
