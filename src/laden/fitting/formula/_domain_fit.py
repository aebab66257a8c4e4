"""The whole fit of a model of terms on one domain, and the order in which domains are tried.

A domain is a choice of ends: a ring, mirrors, ends with terms of their own, or a lattice. The fit on it has
three stages, each dearer than the one before: a regression with constant coefficients, a regression in which
they may vary in space, and for noisy data a fit by trajectories. The first stage ranks the domains.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from laden.data._dataset import Dataset
from laden.equation._library import Givens, Library
from laden.equation._profiles import NO_BREAKS
from laden.equation._term import Model
from laden.fitting._observations import Observations
from laden.fitting._sparse import LOW_PRICE, PRICE
from laden.fitting.formula._by_trajectories import RefinedModel, refined_models
from laden.fitting.formula._discontinuities import find_breaks
from laden.fitting.formula._discretising import choose_discretisation, takes_breaks
from laden.fitting.formula._domain_rows import DomainRows
from laden.fitting.formula._domains import has_bending, holds_a_slope, possible_domains
from laden.fitting.formula._regress import Regression
from laden.fitting.formula._rows import SOLVER_ERROR
from laden.grid._laws import Law
from laden.grid._mesh import Mesh

# So many of the ranked domains get a full fit. The ranking knows only constant coefficients, so the true
# domain need not lead it, but each further domain costs a whole fit.
_MOST_DOMAINS = 3


class DomainFit:
    """The fit on one domain: regress and then refine, with the terms selected anew in each round of both.

    Each regression is run when its result is first asked for.

    Args:
        dataset: The recordings.
        library: The terms that are offered, with their law and their domain.
        inner_model: A model of the inner nodes. It lends its kinetic term and any functions such as cos(k u).

    Attributes:
        noise: The misfit that the noise of the left side makes.
    """

    def __init__(self, dataset: Dataset, library: Library, inner_model: Model) -> None:
        self.domain = library.domain
        self._dataset = dataset
        self._library = library
        self._inner_model = inner_model
        breaks = NO_BREAKS
        if takes_breaks(self.domain):
            breaks = find_breaks(dataset, library.law, inner_model)
        discretisation = choose_discretisation(dataset, library.law, self.domain, breaks)
        self._rows = DomainRows(dataset, discretisation, Model(inner_model.kinetic))
        self.noise = self._rows.left_side_noise
        self._regression = Regression(self._rows, library, floor=self.noise, left_side_noise=self.noise)

    @cached_property
    def uniform_model(self) -> Model:
        """The best model with constant coefficients."""
        first_model = self._library.restricted_model(self._inner_model)
        return self._regression.select_once(first_model, may_vary=False)

    @property
    def uniform_cost(self) -> float:
        """The misfit of the best model with constant coefficients, times `LOW_PRICE` for each of its terms.

        Ends with terms of their own count as one more term. Only an equation with bending, such as a beam's,
        can have its slope held at an end. For any other, the cost of a domain that holds one is infinite.
        """
        model = self.uniform_model
        if holds_a_slope(self.domain) and not has_bending(model):
            return np.inf
        term_count = model.length
        if self.domain.held is not None:
            term_count += 1
        return model.misfit * LOW_PRICE**term_count

    @property
    def is_explained_uniformly(self) -> bool:
        """Whether constant coefficients leave little more than the data's precision."""
        return self.uniform_model.misfit <= PRICE * self._regression.floor

    def has_terms_of_inner_model(self, model: Model) -> bool:
        """Return whether a model has the same terms in the interior as the model of the inner nodes."""
        interior_terms = {term for term in model.terms if term.end is None}
        if interior_terms != set(self._inner_model.terms):
            return False
        return bool(self._inner_model.kinetic == model.kinetic)

    @cached_property
    def regressed_model(self) -> Model:
        """The regression's model, whose coefficients may vary in space.

        If the model of the inner nodes has the same terms and a smaller misfit, it lends its coefficients.
        """
        # Where constants leave nothing of the inner nodes, a medium could only imitate other ends.
        may_vary = self._inner_model.misfit > SOLVER_ERROR
        model = self._regression.select_until_settled(self.uniform_model, may_vary)
        # The fit of the inner nodes knows no priors, so its coefficients might break them.
        if self._library.givens.priors:
            return model
        if self.has_terms_of_inner_model(model) and self._inner_model.misfit < model.misfit:
            return self._with_inner_coefficients(model)
        return model

    def _with_inner_coefficients(self, model: Model) -> Model:
        """Return a model with the inner model's coefficients in the interior, and its own at the ends."""
        is_interior = [term.end is None for term in model.terms]
        inner_coefficients = self._inner_model.coefficients_of(model.terms)
        return replace(model, coefficients=np.where(is_interior, inner_coefficients, model.coefficients))

    @property
    def least_misfit(self) -> float:
        """The misfit that all offered terms together left in the latest round of the regression."""
        return self._regression.least_misfit

    def refined_models(self, observations: Observations) -> Iterator[RefinedModel]:
        """Yield the one or two models that a fit by trajectories finds, starting from the regression's."""
        return refined_models(
            self.regressed_model,
            observations,
            self._rows.discretisation,
            self._library,
            self._dataset.spectra[0],
        )


def possible_fits(
    dataset: Dataset, law: Law, guessed_mesh: Mesh, inner_model: Model, givens: Givens
) -> Iterator[DomainFit]:
    """Yield a fit on each domain that the data allows, the likeliest first.

    Args:
        dataset: The recordings.
        law: The kind of equation in time.
        guessed_mesh: A mesh with the ends that suit some other model best.
        inner_model: A model of the inner nodes.
        givens: What is added to the usual terms, or ruled out.
    """
    for domain in possible_domains(dataset, guessed_mesh):
        yield DomainFit(dataset, Library(law, domain, dataset.components, givens), inner_model)


def promising_fits(fits: Iterator[DomainFit]) -> Iterator[DomainFit]:
    """Yield those of the `possible_fits` that deserve a full fit, in the order in which to try them.

    The likeliest domain goes first if constant coefficients explain the data on it. A caller that stops there
    saves the regressions on all other domains. Those follow by their `uniform_cost`.
    """
    unranked = list(islice(fits, 1))
    if unranked and unranked[0].is_explained_uniformly:
        yield unranked.pop()
    unranked += fits

    ranked = sorted(unranked, key=lambda fit: np.nan_to_num(fit.uniform_cost, nan=np.inf))
    leaders = ranked[:_MOST_DOMAINS]
    yield from leaders

    # The sites of a lattice may each have their own mass, so constant coefficients say little against it.
    lattices = [fit for fit in ranked if fit.domain.lattice]
    if lattices and lattices[0] not in leaders:
        yield lattices[0]
