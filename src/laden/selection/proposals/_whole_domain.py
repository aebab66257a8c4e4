"""The proposals of a formula that is fitted on the whole domain, with its ends, medium, losses and drives.

A domain is one guess at the ends, such as a ring, walls or a lattice. On each, the weak form is regressed on
the data, and under noise the result is refined by its trajectories. The two proposals at the end of this
module run the same search, for clean and for noisy data.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from laden._errors import LadenError
from laden.equation._term import Model
from laden.fitting._observations import Paths
from laden.fitting._sparse import PRICE
from laden.fitting.formula._assembling import equation_of_model
from laden.fitting.formula._domain_fit import DomainFit, possible_fits, promising_fits
from laden.fitting.formula._finding import Finding, doubt_about, tolerance_for
from laden.fitting.formula._medium import medium_of
from laden.selection._context import Context
from laden.selection._formula_candidate import mesh_that_suits, whole_domain_candidate
from laden.selection._policy import NEARLY_PERFECT_ERROR
from laden.selection._ranking import Entry, LawBranch
from laden.simulators._verdict import TRUSTED_ERROR


def _misfit_tolerance(fit: DomainFit, is_confirmed: bool) -> float:
    """Return the misfit up to which a regressed formula fits. It is the widest if other evidence agrees."""
    if is_confirmed:
        return tolerance_for(np.inf)
    return tolerance_for(fit.least_misfit)


def whole_domain_finding(
    branch: LawBranch, fit: DomainFit, model: Model, paths: Paths | None, is_confirmed: bool
) -> Finding:
    """Return a model of a whole domain together with its equation.

    Args:
        branch: The branch of its law.
        fit: The fit that gave the model.
        model: The model.
        paths: Its trajectories, if it was fitted by them.
        is_confirmed: Whether other evidence has shown that a short formula fits.
    """
    if paths:
        # The misfit is then what the trajectories leave of the field. That includes the noise, so no
        # tolerance applies to it.
        tolerance = np.inf
        model = replace(
            model, scatter=model.scatter * paths.bias_factor, misfit=paths.distance * paths.noise_share
        )
    else:
        tolerance = _misfit_tolerance(fit, is_confirmed)
    equation = equation_of_model(replace(branch.interior.form, mesh=fit.domain.mesh), model, tolerance)
    return Finding(replace(equation, doubt=doubt_about(model)), model, noise=fit.noise)


def _fitted_models(context: Context, fit: DomainFit) -> Iterable[tuple[Model, Paths | None]]:
    """Return the regression's model for clean data, or under noise those that trajectories refine from it."""
    if context.is_noisy:
        return fit.refined_models(context.observations)
    return [(fit.regressed_model, None)]


def _formulas_that_fit(branch: LawBranch, fit: DomainFit) -> Iterator[tuple[Finding, Paths | None]]:
    """Yield each formula of one domain that fits, with its trajectories if it has any."""
    for model, paths in _fitted_models(branch.context, fit):
        is_confirmed = fit.has_terms_of_inner_model(model) and branch.interior.uniform.equation.fits
        is_close = paths is not None or model.misfit <= _misfit_tolerance(fit, is_confirmed)
        if is_close and not doubt_about(model):
            yield whole_domain_finding(branch, fit, model, paths, is_confirmed), paths


def _settles_the_domain(context: Context, entry: Entry) -> bool:
    """Return whether an entry is a formula of a whole domain that predicts well enough to end the search.

    Such a formula has fitted its ends too, so it only has to be trusted. With a medium it must hardly err,
    because the medium may have stood in for other ends.
    """
    model = entry.candidate.whole_domain_model
    if model is None or not entry.is_sound:
        return False
    if entry.score.error <= NEARLY_PERFECT_ERROR:
        return True
    is_uniform = not any(term.profile for term in model.terms)  # Profile 0 is the constant.
    return is_uniform and context.error_over_recording(entry.score.error) <= TRUSTED_ERROR


def _is_settled(branch: LawBranch, close_paths: list[Paths]) -> bool:
    """Return whether the branch explains the data so well that no further domain is worth trying.

    Args:
        branch: The branch.
        close_paths: The latest domain's trajectories that err by less than the noise.
    """
    if not branch.context.is_noisy:
        return any(_settles_the_domain(branch.context, entry) for entry in branch.entries)

    if not (branch.leaves_only_noise or any(not paths.is_biased for paths in close_paths)):
        return False

    # A medium of which the inner nodes show nothing may have stood in for other ends.
    model = branch.winner.candidate.whole_domain_model
    has_medium = model is not None and medium_of(model) is not None
    return not (has_medium and branch.interior.uniform.equation.fits)


def _domain_fits(branch: LawBranch) -> Iterator[DomainFit]:
    """Return a fit for each domain that the data allows, the likeliest first. Each is made on demand."""
    context = branch.context
    givens = context.givens
    if branch.law.order == 2 and context.obeys_a_first_order_law:
        # Diffusion would pass for a very viscous string, so it is offered no losses.
        givens = replace(givens, damped=False)
    inside = branch.interior.uniform
    # The mirrors have been chosen already if that formula is a candidate.
    meshes = [candidate.stencil.mesh for candidate in branch.candidates if not candidate.whole_domain_model]
    guessed_mesh = meshes[0] if meshes else mesh_that_suits(context, inside.equation)
    return possible_fits(context.dataset, branch.law, guessed_mesh, inside.fit, givens)


def _enter_formulas(branch: LawBranch, fit: DomainFit) -> list[Paths]:
    """Enter the formulas of one domain, and return the paths of those that err by less than the noise."""
    entered_paths = []
    try:
        for finding, paths in _formulas_that_fit(branch, fit):
            candidate = whole_domain_candidate(branch, finding, paths)
            if candidate:
                branch.enter(candidate)
                entered_paths.append(candidate.paths)
    except LadenError as error:
        branch.enter_failure(f"formula, {fit.domain}", error)
    return [paths for paths in entered_paths if paths and not paths.errs_beyond_noise]


def _try_each_domain(branch: LawBranch) -> None:
    """Try the domains in turn, until a formula explains the recordings.

    The search narrows once some formula's trajectories err by less than the noise. It then skips a domain
    whose regression has a far larger misfit than that formula's had, and ends at one that changes no winner.
    """
    context = branch.context
    if context.settings.width == 1 or branch.interior.is_made_by_a_cell:
        return

    # The least misfit of a regression whose trajectories have erred by less than the noise.
    misfit_to_match = np.inf
    for fit in promising_fits(_domain_fits(branch)):
        if fit.regressed_model.misfit > PRICE * misfit_to_match:
            continue
        winner_before = branch.winner if branch.entries else None
        close_paths = _enter_formulas(branch, fit)
        if close_paths:
            misfit_to_match = min(misfit_to_match, fit.regressed_model.misfit)

        has_gained_nothing = misfit_to_match < np.inf and branch.winner is winner_before
        if has_gained_nothing or _is_settled(branch, close_paths):
            return
        # A single mode could refute no other domain.
        if context.dataset.is_one_mode or not context.has_time():
            return


def _try_ring_beside_walls(branch: LawBranch) -> None:
    """Try a ring beside winning walls, or walls beside a winning ring, where the waves at the seam are faint.

    Either may then seem to leave only noise, and only a comparison of their trajectories tells them apart.
    """
    is_faint = branch.context.dataset.faint_seams
    if not (is_faint.any() and branch.entries and branch.winner.candidate.whole_domain_model):
        return
    winners_rings = branch.winner.candidate.stencil.mesh.rings
    tried = {candidate.stencil.mesh.rings for candidate in branch.candidates if candidate.paths}
    for fit in _domain_fits(branch):
        rings = fit.domain.mesh.rings
        is_rival = is_faint[np.not_equal(rings, winners_rings)].all()
        if is_rival and rings not in tried and fit.domain.lattice == branch.winner.candidate.is_lattice:
            tried.add(rings)
            _enter_formulas(branch, fit)


def regressed_formula(branch: LawBranch) -> None:
    """Search the domains for clean data, by regression alone."""
    if not (branch.context.is_noisy or branch.context.settings.prescribes_the_model):
        _try_each_domain(branch)


def refined_formula(branch: LawBranch) -> None:
    """Search the domains for noisy data, and refine each formula by its trajectories."""
    if branch.context.fits_trajectories and not branch.context.settings.weight_decay:
        _try_each_domain(branch)
        _try_ring_beside_walls(branch)
