"""The proposal, for noisy data, of the best series fitted again by its own trajectories."""

from dataclasses import replace

from laden._errors import ConvergenceError
from laden.fitting.formula._readings import PRECISION_MARGIN
from laden.fitting.series._by_trajectories import series_by_trajectories
from laden.selection._candidate import Candidate
from laden.selection._context import Context
from laden.selection._policy import USELESS_MISFIT
from laden.selection._ranking import LawBranch, winner


def _ends_obey_rules(context: Context, series: Candidate) -> bool:
    """Return whether every end of a series obeys its rule, without which no trajectory can be run."""
    if series.stencil.mesh.is_open:
        return False
    if series.paths:
        return True
    return not context.estimator.end_finder.lawless_ends(series.stencil).any()


def _enter_by_trajectories(branch: LawBranch, series: Candidate) -> None:
    context = branch.context
    first_guess = series.distilled_fit or series.fit
    if first_guess is None or not context.fits_trajectories:
        return
    if series.misfit > USELESS_MISFIT + PRECISION_MARGIN * branch.interior.uniform.noise:
        return

    # Learned ends, losses and drives suit only the L_d that they were fitted with, so that must not change.
    if series.stencil.added_terms:
        return
    if not (_ends_obey_rules(context, series) and branch.is_first_try(trajectories)):
        return

    try:
        stencil, paths = series_by_trajectories(
            series.stencil,
            context.dataset,
            first_guess,
            is_distilled=bool(series.distilled_fit),
            damped=context.settings.series.damped,
            weight_decay=context.settings.weight_decay,
        )
    except ConvergenceError as error:
        branch.enter_failure("series, by trajectories", error)
        return
    branch.enter(replace(series, simulator=stencil, paths=paths, formula=None, distilled_fit=None))


def trajectories(branch: LawBranch) -> None:
    """Enter the best series again, with all its terms fitted so that its trajectories follow the data."""
    _enter_by_trajectories(branch, branch.best_series)


def narrow_trajectories(branch: LawBranch) -> None:
    """Fit a narrow series by its trajectories if its cell may have made the data.

    No continuous formula matches a stencil's own error in time. Noise can hide the difference from all but a
    comparison of the two fits.
    """
    series = winner(entry for entry in branch.entries if entry.candidate.is_fitted_to_residuals).candidate
    if series.width == 1 and not branch.context.noise_hides_cell_error:
        _enter_by_trajectories(branch, series)
