"""A formula that is fitted on the whole domain, with its ends, its medium, its losses and its drives."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from laden._errors import LadenError
from laden.estimation._observations import Paths
from laden.fitting._domain_fit import DomainFit, domain_fits
from laden.formula._assembling import assembled
from laden.formula._recovery import Finding, doubt_about, tolerance_for
from laden.model._library import own_terms
from laden.model._sparse import PRICE
from laden.selection._candidate import Candidate
from laden.selection._context import Context
from laden.selection._formula_candidate import formula_candidate
from laden.selection._policy import NEARLY_PERFECT
from laden.selection._ranking import Branch
from laden.selection._score import SOUND
from laden.systems._verdict import TRUSTED_ERROR


def _fitted(context: Context, origin: Candidate, fit: DomainFit) -> Iterator[tuple[Finding, Paths | None]]:
    """Yield the regression's formula or, under noise, those that its trajectories give, if they fit."""
    for model, paths in fit.refined(context.observations) if context.noisy else [(fit.regressed, None)]:
        is_confirmed = fit.confirms_inner(model) and context.formula(origin).equation.fits
        tolerance = np.inf if paths else tolerance_for(np.inf if is_confirmed else fit.least)
        if model.misfit <= tolerance and not doubt_about(model):
            if paths:
                model = replace(
                    model, scatter=model.scatter * paths.bias, misfit=paths.distance * paths.noise_share
                )
            equation = assembled(replace(origin.stencil, mesh=fit.domain.mesh), model, tolerance)
            yield Finding(replace(equation, doubt=doubt_about(model)), model), paths


def _is_explained(branch: Branch) -> bool:
    """Whether no other domain could give a much better formula.

    A winner without ends or a medium of its own must hardly err. A formula of a whole domain has fitted its
    ends too, and need only predict, unless a medium may have stood in for other ends.
    """
    context, (candidate, score, _) = branch.context, branch.winner
    if context.noisy:
        return branch.leaves_only_noise
    for own, its, _ in branch.entries:
        if own.formula and (model := own.formula.fit).domain and its.status == SOUND:
            is_uniform = not any(term.profile for term in model.terms)
            if its.error <= NEARLY_PERFECT or (is_uniform and context.added_up(its.error) <= TRUSTED_ERROR):
                return True
    stencil = candidate.stencil
    if candidate.in_medium or stencil.added_terms.losses_vary or stencil.mesh.has_learned_ends:
        return False
    return branch.is_exact or (candidate.integrated is not None and score.error <= NEARLY_PERFECT)


def _fits(branch: Branch) -> Iterator[DomainFit]:
    """Yield the fits on the domains. Diffusion would pass for a very viscous string, so it gets no losses."""
    context, origin = branch.context, branch.closest_fit
    dataset, law, mesh = context.dataset, origin.stencil.law, branch.best_series.stencil.mesh
    further = own_terms(context.settings.terms, dataset.components, mesh.dimensions)
    damped = False if law.order == 2 and context.obeys_a_first_order_law else context.settings.series.damped
    return domain_fits(dataset, law, mesh, context.formula(origin).fit, further, damped)


def _enter(branch: Branch, fit: DomainFit) -> list[Paths]:
    """Enter the formulas of one domain, and return their trajectories if they err by less than the noise."""
    origin, entered = branch.closest_fit, []
    try:
        for finding, paths in _fitted(branch.context, origin, fit):
            if candidate := formula_candidate(branch, finding, paths):
                branch.enter(candidate)
                entered.append(candidate.paths)
    except LadenError as error:
        branch.enter_failure(f"formula, {fit.domain}", origin, error)
    return [paths for paths in entered if paths and not paths.errs_beyond_noise]


def _on_each_domain(branch: Branch) -> None:
    """Try the domains in turn, until a formula explains the recordings.

    Once some trajectories err by less than the noise, a further domain must come about as close by its
    regression, and one that gains nothing is the last.
    """
    if branch.context.settings.width == 1 or _is_explained(branch) or not branch.is_new(_on_each_domain):
        return
    closest = np.inf
    for fit in _fits(branch):
        if fit.regressed.misfit > PRICE * closest:
            continue
        before, near = branch.winner, _enter(branch, fit)
        closest = min(closest, fit.regressed.misfit) if near else closest
        is_spent = (closest < np.inf and branch.winner is before) or not all(own.is_biased for own in near)
        if (
            is_spent
            or _is_explained(branch)
            or branch.context.dataset.is_one_mode
            or not branch.context.has_time()
        ):
            return


def regressed_formula(branch: Branch) -> None:
    """For clean data. It follows the series with learned ends or a medium, one of which stands in for it."""
    if not (branch.context.noisy or branch.context.settings.shapes_the_model):
        _on_each_domain(branch)


def refined_formula(branch: Branch) -> None:
    """For noisy data, whose trajectories fix a formula's few coefficients far better than a series' many."""
    if branch.context.fits_trajectories and not branch.context.settings.weight_decay:
        _on_each_domain(branch)
