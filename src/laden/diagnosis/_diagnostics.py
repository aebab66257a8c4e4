"""Diagnostics: the causes that are measured without a refit.

Each public function takes the outcome of model selection, and returns its cause or None. Most name their
cause only if it is large enough to account for the error, to within `DECISIVE_FACTOR`.
"""

import numpy as np

from laden.data._dataset import Dataset
from laden.data._noise import NOISY
from laden.data._power_spectrum import PowerSpectrum
from laden.diagnosis._cause import Cause, accounts_for
from laden.diagnosis._expectation import long_segments
from laden.diagnosis._outcome import Outcome
from laden.grid._ends import RULES
from laden.grid._mesh import apply_along_axis
from laden.grid._tiles import averaging
from laden.selection._candidate import Candidate
from laden.selection._policy import CLOSE_MISFIT, DECISIVE_FACTOR
from laden.simulators._verdict import TRUSTED_ERROR

# The values on which the noise's share of the residual is measured. A share needs no more than a sample, but
# the sample must be a few windows long.
_MOST_VALUES = 100_000
_LEAST_WINDOWS = 3

# A wave is among the shortest if it turns by this much in a step. It then has fewer than three nodes to a
# wavelength, which is too few for differences to give its derivatives.
_SHORTEST_WAVE_PHASE = 0.75 * np.pi

_CHAOS = Cause(
    "chaos", "Short segments are predicted well, but small errors grow too fast; predict for shorter times."
)


def nothing_held_out(outcome: Outcome) -> Cause | None:
    """Return a cause if the recordings are too short to spare any rows, so that the error is no test."""
    if outcome.context.dataset.spans or outcome.is_poor:
        return None
    return Cause(
        "unchecked",
        "The recording is too short to hold any rows out, so the model was judged on those that it has seen; "
        "record more rows.",
        doubt="no rows were held out to test it",
    )


def wrapped_angles(outcome: Outcome) -> Cause | None:
    """Return a cause if the model is poor, and the field is an angle that may be wrongly unwrapped."""
    if not (outcome.context.dataset.mending.is_ambiguous and outcome.is_poor):
        return None
    return Cause(
        "wrapped",
        "The field is an angle that was stored modulo a turn, and it moves too far in a step to be unwrapped "
        "with certainty; store it unwrapped, or record it with smaller steps.",
        doubt="the angles cannot be unwrapped with certainty",
    )


def coarse_resampling(outcome: Outcome) -> Cause | None:
    """Return a cause if resampling an uneven grid has by itself made more error than can be trusted."""
    if outcome.context.dataset.resampling_beyond_noise <= TRUSTED_ERROR:
        return None
    return Cause(
        "coarse",
        "The uneven grid is too coarse to be resampled; record with smaller or with even steps.",
        doubt="the uneven grid is too coarse",
    )


def _noise_share_of_residual(candidate: Candidate, dataset: Dataset) -> float:
    """Return the share of a candidate's averaged residual that the noise makes.

    It is measured by adding as much noise again, which changes the residual as much as the data's own has.
    """
    if candidate.formula and candidate.integrated:  # Its fit has made the same measurement.
        return candidate.formula.noise / max(candidate.formula.fit.misfit, 1e-300)
    row_count = max(_MOST_VALUES // dataset.values_per_row, _LEAST_WINDOWS * candidate.window[0])
    u = dataset.longest_recording[:row_count]
    (noisier_u,) = dataset.instrument.with_more_noise([u])
    inputs = max(dataset.inputs, key=len)[None] if dataset.inputs else None

    # Open ends leave only the equations of the inner nodes.
    system = candidate.stencil.on_shape(u.shape[1:-1]).with_ends([RULES["open"]]).driven(inputs)
    residuals = system.residual(np.array([u, noisier_u]))  # (2, t, *space, d)
    for axis, window_size in enumerate(candidate.window, start=1):
        length = residuals.shape[axis]
        windows = averaging([length], [min(window_size, length)])
        residuals = apply_along_axis(windows.T, residuals, axis)

    residual, noisier_residual = residuals
    return float(np.linalg.norm(noisier_residual - residual) / np.linalg.norm(residual))


def _noise_limits_the_fit(outcome: Outcome) -> bool:
    """Return whether the noise accounts for the winner's error."""
    dataset = outcome.context.dataset
    candidate = outcome.winner.candidate
    if candidate.paths:
        # What the trajectories leave beyond the noise is within their uncertainty, or small beside the noise.
        expectation = outcome.expectation
        most_error = max(DECISIVE_FACTOR * expectation.uncertainty, dataset.noise_share / DECISIVE_FACTOR)
        return expectation.replay_error <= most_error

    # Without trajectories, the misfit or the noise must be large enough to make the error, and the noise
    # must make a fair share of the residual.
    misfit = candidate.formula.fit.misfit if candidate.formula else candidate.misfit
    error = min(outcome.winner.score.error, 1 / DECISIVE_FACTOR)
    could_make_error = DECISIVE_FACTOR * max(misfit, dataset.noise_share) >= error
    return could_make_error and DECISIVE_FACTOR * _noise_share_of_residual(candidate, dataset) >= 1


def noise(outcome: Outcome) -> Cause | None:
    """Return a cause if the data's noise is what limits the fit, and no chaos magnifies the error."""
    context = outcome.context
    is_chaotic = outcome.expectation.sensitivity > DECISIVE_FACTOR
    if context.dataset.noise_share <= NOISY or is_chaotic or not _noise_limits_the_fit(outcome):
        return None

    if context.is_noisy and not context.fits_trajectories:
        remedy = (
            "leave loss.residual and series.fit_trajectories at auto, so that whole trajectories are fitted"
        )
    elif context.settings.residual == "pointwise":
        remedy = "leave loss.residual at auto, so that the noise is averaged out"
    elif context.is_noisy and outcome.is_lone_network and not outcome.winner.candidate.paths:
        remedy = "train for longer, since the trajectory fit that removes the noise needs a good start"
    else:
        remedy = "give more or longer recordings"
    return Cause("noise", f"The fit is limited by noise in the data; {remedy}.")


def _parts_from_itself_as_from_data(outcome: Outcome) -> bool:
    """Return whether two runs of the winner part about as far as it parts from a long recorded segment.

    Their starts differ by the winner's error on short segments. A run that blows up shows no chaos, because
    the field itself stays bounded.
    """
    candidate = outcome.winner.candidate
    segments = long_segments(outcome.context.dataset)
    u = segments.fields_for(candidate.stencil.mesh)[0]
    # A nudge towards a later state of the same segment keeps the data's ends and spectrum.
    later_u = np.roll(u, len(u) // 2, 0)
    nudged_u = u + outcome.winner.score.error * (later_u - u)
    first_rows, second_rows = np.stack([u[:2], nudged_u[:2]], 1)

    simulator = candidate.simulator
    if segments.parameters:
        simulator = simulator.at(segments.parameters[0])
    if segments.inputs:
        simulator = simulator.driven(segments.inputs[0][None])
    solution = simulator.propagate(first_rows, second_rows, len(u) - 1)
    if not solution.converged:
        return False

    differences = np.diff(solution.u, axis=0)  # Axis 0 holds the two runs.
    gap = np.sqrt(np.mean(differences**2) / segments.variance)
    # Chaos is ruled out only if the two runs stay many times closer to each other than to the data.
    stays_close = DECISIVE_FACTOR**2 * gap < min(outcome.expectation.replay_error, 1)
    return not stays_close


def chaos(outcome: Outcome) -> Cause | None:
    """Return a cause if small errors grow far faster than they would add up, also in the model's own runs."""
    if outcome.expectation.sensitivity > DECISIVE_FACTOR:
        return _CHAOS
    if np.isinf(outcome.error):
        return None
    # Without chaos, the errors of short segments would only add up in proportion to the time.
    added_up_error = outcome.context.error_over_recording(outcome.winner.score.error)
    outgrows_short_errors = accounts_for(DECISIVE_FACTOR * added_up_error, outcome.error)
    if outgrows_short_errors and _parts_from_itself_as_from_data(outcome):
        return _CHAOS
    return None


def _inner_nodes_fit_closely(outcome: Outcome) -> bool:
    """Return whether the inner nodes obey a series, or the formula, too closely to explain a large error."""
    equation = outcome.context.finding_for(outcome.winner.candidate).equation
    misfit = outcome.closest_candidate.misfit
    if equation.fits:
        misfit = min(misfit, equation.misfit)
    return misfit <= CLOSE_MISFIT


def ends_without_rule(outcome: Outcome) -> Cause | None:
    """Return a cause if the inner nodes obey a law closely, and the error arises at an end."""
    if not _inner_nodes_fit_closely(outcome):
        return None
    if not (outcome.lawless_ends.any() or outcome.lawless_ends_of(outcome.winner.candidate).any()):
        return None
    return Cause("ends", "The inner nodes obey a law, but the ends follow none of the rules that were tried.")


def _shortest_waves_make_the_error(outcome: Outcome, spectrum: PowerSpectrum) -> bool:
    """Return whether the shortest waves of one spectrum could make both the error and the misfit.

    The error is measured against the field, and the misfit against a second difference of it.
    """
    # A second difference multiplies a wave of the phase θ by 4 sin²(θ/2). The 4 cancels in a share.
    curvature_power = spectrum.power * np.sin(spectrum.phases / 2) ** 4
    powers = np.array([spectrum.power, curvature_power])
    is_shortest = spectrum.phases >= _SHORTEST_WAVE_PHASE
    share_of_field, share_of_curvature = np.sqrt(powers[:, is_shortest].sum(1) / powers.sum(1))

    error = outcome.expectation.replay_error
    if np.isinf(error):  # A run that breaks down has no size, so the short segments must give one.
        error = outcome.context.error_over_recording(outcome.winner.score.error)
    error = min(error, 1)
    could_make_error = DECISIVE_FACTOR**2 * share_of_field >= error / DECISIVE_FACTOR
    return bool(could_make_error and DECISIVE_FACTOR * share_of_curvature >= outcome.least_misfit())


def coarse(outcome: Outcome) -> Cause | None:
    """Return a cause if waves that are too short for the mesh account for the error, and name the steps."""
    spectra = zip(("Δt", "Δx", "Δy"), outcome.context.dataset.spectra, strict=False)
    coarse_steps = [step for step, spectrum in spectra if _shortest_waves_make_the_error(outcome, spectrum)]
    if not coarse_steps:
        return None
    step_names = " and ".join(coarse_steps)
    return Cause(
        "coarse",
        f"The mesh is too coarse for the field, which still varies strongly from one {step_names} to the "
        f"next; record it with a smaller {step_names}.",
    )
