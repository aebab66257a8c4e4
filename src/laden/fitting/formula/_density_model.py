"""A neural density as a model of terms on a whole domain, so that its ends are fitted as a formula's are."""

from dataclasses import replace

import numpy as np
import sympy

from laden.data._dataset import Dataset
from laden.equation._forces import Discretisation
from laden.equation._library import Givens, Library
from laden.equation._term import Model, Term
from laden.equation._term_kinds import is_kinetic
from laden.fitting.formula._discretising import choose_discretisation
from laden.fitting.formula._domain_rows import DomainRows
from laden.fitting.formula._regress import Regression
from laden.fitting.formula._surroundings import ends_of_model
from laden.grid._laws import Law
from laden.lagrangians._density_formula import DensityFormula
from laden.lagrangians._neural_density import NeuralDensity
from laden.lagrangians._parsing import parse
from laden.lagrangians._symbols import LOSS, field_names, learned_term
from laden.simulators._continuous import ContinuousSystem
from laden.simulators._discrete import DiscreteSystem
from laden.solvers.galerkin._domain import Domain


def density_model(density: NeuralDensity, domain: Domain) -> Model:
    """Return a density's terms: first its network, then its losses, and last the rest of its known part."""
    plan = density._plan
    assert plan is not None
    summands = sympy.Add.make_args(parse(plan.known))
    kinetic = [summand for summand in summands if is_kinetic(summand)]
    static = [summand for summand in summands if summand not in kinetic]
    losses = [LOSS * parse(text) for text in plan.losses]

    terms = [Term(expression) for expression in (learned_term(plan.of), *losses, *static)]
    coefficients = np.concatenate([[1.0], density._loss_rates().tolist(), np.ones(len(static))])
    return Model(sympy.Add(*kinetic), terms, coefficients, domain=domain)


def density_discretisation(
    dataset: Dataset, law: Law, density: NeuralDensity, domain: Domain
) -> Discretisation:
    """Return the functions of space in which a density is fitted on a domain."""
    return replace(choose_discretisation(dataset, law, domain), density=density)


def model_with_end_terms(
    dataset: Dataset, law: Law, density: NeuralDensity, domain: Domain, givens: Givens
) -> Model:
    """Return a density's model with the springs, masses and dashpots that the data shows at its ends."""
    model = density_model(density, domain)
    library = Library(law, domain, dataset.components, givens)
    end_terms = [term for term in library.uniform_terms(model) if term.end is not None]
    if not end_terms:
        return model
    discretisation = density_discretisation(dataset, law, density, domain)
    rows = DomainRows(dataset, discretisation, Model(model.kinetic))
    regression = Regression(rows, library, rows.left_side_noise, rows.left_side_noise)
    return regression.with_further_terms(model, end_terms)


def system_of_model(form: DiscreteSystem, density: NeuralDensity, model: Model) -> ContinuousSystem:
    """Return a density's simulator on the domain of its model, with the rest of what `form` holds."""
    domain = model.domain
    assert domain is not None
    ends = None
    if domain.held is not None:
        ends = ends_of_model(model, domain, field_names(form.components))
    system = ContinuousSystem.known(DensityFormula(density, domain.mesh, ends), domain.mesh)
    return replace(system, is_complex=form.is_complex, summary=form.summary)
