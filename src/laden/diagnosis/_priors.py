"""Priors in model selection: the formula that obeys them, and whether the data contradicts them.

A prior bounds one coefficient of the equation. The search runs free of the priors first. Its result is the
first guess for a formula that is bound by them, and the evidence against a prior that is wrong.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from laden._errors import InputError, LadenError
from laden.diagnosis._cause import Cause
from laden.diagnosis._outcome import Outcome
from laden.equation._library import Givens, InteriorLibrary
from laden.equation._names import term_text
from laden.equation._priors import Prior
from laden.equation._short_equation import ShortEquation
from laden.equation._term import Model
from laden.fitting._observations import Paths
from laden.fitting._sparse import PRICE
from laden.fitting.formula._domain_fit import DomainFit, possible_fits, promising_fits
from laden.fitting.formula._finding import SIGNIFICANT
from laden.grid._laws import LAWS, Law
from laden.selection._context import Context
from laden.selection._formula_candidate import whole_domain_candidate
from laden.selection._policy import DECISIVE_FACTOR, NEARLY_PERFECT_ERROR
from laden.selection._ranking import LawBranch
from laden.selection.proposals._whole_domain import whole_domain_finding


def _givens_with_priors(context: Context) -> Givens:
    return replace(context.givens, priors=context.settings.priors)


def _offered_terms(context: Context, law: Law) -> InteriorLibrary:
    dataset = context.dataset
    return InteriorLibrary(law, dataset.components, dataset.mesh.dimensions, _givens_with_priors(context))


def require_known_terms(context: Context) -> None:
    """Raise `InputError` if a prior names a term that no equation for this data could hold."""
    dataset = context.dataset
    laws = [law for law in reversed(LAWS) if law.suits(dataset.components, dataset.mesh.dimensions)]
    for prior in context.settings.priors:
        if any(_offered_terms(context, law).can_give(prior) for law in laws):
            continue
        term = f"{prior.term} in {prior.left}" if prior.left else prior.term
        raise InputError(
            f"No equation for this data has the term {term}; write it as equation() prints it, such as u_xx, "
            "u^3 or sin(u), or add its Lagrangian to terms."
        )


def _domain_fits_with_priors(free_outcome: Outcome) -> Iterator[DomainFit]:
    """Return fits under the priors: on the free formula's domain if it has one, or else on promising ones."""
    context = free_outcome.context
    stencil = free_outcome.winner.candidate.stencil
    guess = free_outcome.finding.fit
    fits = possible_fits(context.dataset, stencil.law, stencil.mesh, guess, _givens_with_priors(context))
    if guess.domain is None:
        return promising_fits(fits)
    return (fit for fit in fits if fit.domain == guess.domain)


def _models_with_paths(context: Context, fit: DomainFit) -> Sequence[tuple[Model, Paths | None]]:
    """Return the models that trajectories give under noise, and otherwise the regression's, without paths.

    The regression's model also stands if the trajectories stay far from the recordings.
    """
    if context.is_noisy:
        with suppress(LadenError):
            return list(fit.refined_models(context.observations))
    return [(fit.regressed_model, None)]


def outcome_with_priors(free_outcome: Outcome) -> Outcome | None:
    """Return the outcome among formulas of a whole domain that obey the priors, or None if none can be run.

    Args:
        free_outcome: The outcome of the search without priors. It gives the law, the ends and a first guess.
    """
    context = free_outcome.context
    branch = LawBranch(context, free_outcome.winner.candidate.stencil.law)
    is_confirmed = free_outcome.finding.equation.fits
    for fit in _domain_fits_with_priors(free_outcome):
        for model, paths in _models_with_paths(context, fit):
            finding = whole_domain_finding(branch, fit, model, paths, is_confirmed)
            with suppress(LadenError):
                candidate = whole_domain_candidate(branch, finding, paths)
                if candidate:
                    branch.enter(candidate)
        sound_entries = [entry for entry in branch.entries if entry.is_sound]
        if sound_entries:
            return Outcome(context, sound_entries)
    return None


def _coefficients_under(context: Context, prior: Prior, equation: ShortEquation) -> list[tuple[float, float]]:
    """Return each coefficient that a prior bears on, with its standard error. Both are zero if it is absent.

    A system of equations can hold the prior's term several times. A prior that allows zero holds in all its
    equations, and any other only in the first.
    """
    assert equation._system is not None
    expression = _offered_terms(context, equation._system.law).constraints.named[prior]
    term = term_text(expression, context.dataset.mesh.dimensions)

    left_sides = [left for left in equation.terms if prior.left in ("", left)]
    left_sides_with_term = [left for left in left_sides if term in equation.terms[left]]
    if not left_sides_with_term:
        left_sides = left_sides[:1]
    elif prior.allows_zero:
        left_sides = left_sides_with_term
    else:
        left_sides = left_sides_with_term[:1]
    return [
        (equation.terms[left].get(term, 0.0), equation.errors[left].get(term, 0.0)) for left in left_sides
    ]


def _priors_harm_the_fit(free_outcome: Outcome, bound_outcome: Outcome | None) -> bool:
    """Return whether the priors leave no formula, one that predicts clearly worse, or a much longer one."""
    if bound_outcome is None:
        return True
    if bound_outcome.error > DECISIVE_FACTOR * max(free_outcome.error, NEARLY_PERFECT_ERROR):
        return True
    # A prior may add its own term. If the formula grows by more, the other terms make up for a wrong one.
    return bound_outcome.finding.fit.length > free_outcome.finding.fit.length + 1


def contradicted_priors(
    free_outcome: Outcome, equation: ShortEquation, bound_outcome: Outcome | None
) -> Cause | None:
    """Return a cause that lists the priors which the data's equation breaks by more than its precision.

    That equation may lack a term only because the term is too faint to be seen. So a missing term contradicts
    a prior only if the priors harm the fit.

    Args:
        free_outcome: The outcome without priors.
        equation: Its equation, as judged. One that does not fit contradicts nothing.
        bound_outcome: The outcome with the priors, if there is one.
    """
    if not equation.fits:
        return None
    context = free_outcome.context
    priors_do_harm = _priors_harm_the_fit(free_outcome, bound_outcome)
    # What a formula leaves of clean data is systematic, and may have shifted each coefficient by this share.
    systematic_share = 0.0 if context.is_noisy else PRICE * max(equation.misfit, NEARLY_PERFECT_ERROR)

    sentences = []
    for prior in context.settings.priors:
        for value, standard_error in _coefficients_under(context, prior, equation):
            miss = abs(value - np.clip(value, prior.low, prior.high))
            precision = SIGNIFICANT * standard_error + systematic_share * abs(value)
            is_present = value != 0
            if miss > precision and (is_present or priors_do_harm):
                measured = f"{value:.5g} ± {standard_error:.1g}" if is_present else "no such term"
                sentences.append(
                    f"The data contradicts the prior {prior}: it gives {measured}, off by {miss:.3g}."
                )
    if not sentences:
        return None
    return Cause("prior", f"{' '.join(sentences)} Correct or drop it.", doubt="the data contradicts a prior")
