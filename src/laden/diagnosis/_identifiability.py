"""Whether the recordings determine the equation. Held-out rows cannot tell, for they show the same motion.

Data is degenerate if it obeys a relation besides its equation, such as u_t = -c u_x for one travelling shape,
u_xx = f(u) for one mode, or u_tt = -ω²u for one tone. Any multiple of that relation can be added to the
equation, and it still fits. Richer data can leave a doubt too, which shows in rivals that part from the
winner on new starts.
"""

from collections.abc import Sequence

import numpy as np

from laden.data._modes import MULTIPLE_TOLERANCE, MULTIPLE_TOLERANCE_IN_NOISE, has_at_most_modes
from laden.data._noise import NOISY
from laden.data._subsamples import random_patches
from laden.diagnosis._cause import Cause, accounts_for
from laden.diagnosis._outcome import Outcome
from laden.equation._short_equation import ShortEquation
from laden.equation._term_kinds import order_in_space
from laden.grid._cell import difference_weights
from laden.selection._local_laws import monomials
from laden.simulators._verdict import TRUSTED_ERROR

# The nodes along each side of a patch on which derivatives are taken. Eleven give them to tenth order, so
# that their own error does not hide a relation.
_MOST_PATCH_POINTS = 11

# The patches that are sampled. They far outnumber the terms of any regression here, so none fits by chance.
_PATCH_COUNT = 1200

# The highest degree of the polynomial f in u_xx = f(u), by the number of components. The monomials multiply
# with that number, so more components than are listed get only linear terms.
_HIGHEST_DEGREES = {1: 7, 2: 3}

# The noise that is left in fitted trajectories, in units of the expected error.
_NOISE_LEFT_IN_PATHS = 2.5

# Noisy recordings have to be smoothed first, so only this many are looked at.
_MOST_SMOOTHED_RECORDINGS = 8

# A floor for divisors, which only keeps 0/0 away.
_TINY = 1e-300

# One tone on a line has two shapes, as cos(kx) and sin(kx).
_SHAPES_OF_A_TONE = 2

_DOUBT = "the data does not determine the equation"
_ANOTHER_START = "Excite a second mode, as a pluck does, or add recordings from other initial data."


def _unexplained_share(target: np.ndarray, columns: Sequence[np.ndarray]) -> float:
    """Return the share of a target's norm that least squares on these columns leaves."""
    matrix = np.column_stack(columns)
    matrix = matrix / np.maximum(np.linalg.norm(matrix, axis=0), _TINY)
    weights = np.linalg.lstsq(matrix, target)[0]
    residual = target - matrix @ weights
    return float(np.linalg.norm(residual) / np.maximum(np.linalg.norm(target), _TINY))


def _sample_patches(trajectories: Sequence[np.ndarray]) -> np.ndarray:
    """Return random patches (count, t, *space, d), whose odd sizes give each a node at its centre."""
    shapes = [u.shape[:-1] for u in trajectories]
    median_shape = np.sort(shapes, 0)[len(trajectories) // 2]
    largest_odd_shape = (median_shape - 1) // 2 * 2 + 1
    return random_patches(trajectories, np.minimum(largest_odd_shape, _MOST_PATCH_POINTS), _PATCH_COUNT)


def _central_derivative(patches: np.ndarray, axis: int, order: int) -> np.ndarray:
    """Return a derivative (count, d) at the centre of each patch. Axis 0 is time, and 1 and 2 are x and y."""
    values = patches
    # Each round sums over one axis of the patches. Weights of order 0 only pick the centre.
    for summed_axis, points in enumerate(patches.shape[1:-1]):
        weights = difference_weights(points, order if summed_axis == axis else 0)
        values = np.tensordot(weights, values, (0, 1))
    return values


def _degeneracy(trajectories: Sequence[np.ndarray], noise_share: float) -> str:
    """Return in words what the data is if many equations fit it perfectly, and otherwise an empty text.

    Args:
        trajectories: The fields (t, *space, d).
        noise_share: The noise that is left in them, as a share of the field.
    """
    patches = _sample_patches(trajectories)
    space_axes = range(1, patches.ndim - 2)
    tolerance = max(MULTIPLE_TOLERANCE, MULTIPLE_TOLERANCE_IN_NOISE * noise_share)

    u_t = _central_derivative(patches, axis=0, order=1).ravel()
    slopes = [_central_derivative(patches, axis, order=1).ravel() for axis in space_axes]
    if _unexplained_share(u_t, slopes) < tolerance:
        return "a single shape that travels at one speed"

    u = _central_derivative(patches, axis=0, order=0)
    u = (u - u.mean(0)) / np.maximum(u.std(0), _TINY)
    powers = monomials(u, _HIGHEST_DEGREES.get(u.shape[1], 1))
    curvatures = [_central_derivative(patches, axis, order=2) for axis in space_axes]
    for letter, curvature in zip("xy", curvatures, strict=False):
        if _unexplained_share(curvature, powers) < tolerance:
            return f"a single mode along {letter}, whose curvature is a function of its value"

    if len(curvatures) > 1 and _unexplained_share(curvatures[0].ravel(), [curvatures[1].ravel()]) < tolerance:
        return "a pattern that curves alike along x and y"
    return ""


def _is_part_of_one_tone(outcome: Outcome) -> bool:
    """Return whether the equation lets each point swing by itself, in no more shapes than a single tone has.

    That shows a tone even in a record that is shorter than its period.
    """
    dataset = outcome.context.dataset
    finding = outcome.finding
    couples_points = any(order_in_space(term.expression) for term in finding.fit.terms)
    if couples_points or not finding.equation.fits or dataset.inputs:
        return False
    return has_at_most_modes(dataset.recordings, dataset.noise, _SHAPES_OF_A_TONE)


def _degeneracy_of_recordings(outcome: Outcome) -> str:
    """Return the `_degeneracy` of the recordings, as free of noise as they can be had."""
    dataset = outcome.context.dataset
    if dataset.is_one_mode:
        return "a single mode"
    if dataset.is_one_tone or _is_part_of_one_tone(outcome):
        return "a single tone"
    # A mass and a stiffness can be found for any two shapes, so two modes cannot test a medium.
    if outcome.winner.candidate.in_medium and has_at_most_modes(dataset.recordings, dataset.noise, 2):
        return "two modes in a medium"

    paths = outcome.winner.candidate.paths
    if paths and not outcome.is_poor:
        return _degeneracy(list(paths.u), _NOISE_LEFT_IN_PATHS * outcome.error)

    recordings = dataset.recordings
    noise_share = 0.0
    if dataset.noise_share > NOISY:
        recordings = recordings[:_MOST_SMOOTHED_RECORDINGS]
        noise_share = dataset.noise_share
    return _degeneracy([dataset.denoised(u) for u in recordings], noise_share)


def degenerate(outcome: Outcome) -> Cause | None:
    """Return a cause if the data is so plain that many models fit it, also ones that were never tried."""
    description = _degeneracy_of_recordings(outcome)
    if not description:
        return None
    return Cause(
        "undetermined",
        f"The data does not determine the equation: it is {description}, which many models fit perfectly. "
        f"{_ANOTHER_START}",
        doubt=_DOUBT,
    )


def undetermined_law(outcome: Outcome) -> Cause | None:
    """Return a cause if the search for the law of a field of view has found others that fit as well."""
    if not outcome.context.finding_for(outcome.winner.candidate).equation.doubt:
        return None
    return Cause(
        "undetermined",
        "The data does not determine the equation: other linear laws fit as well, as they do for one or "
        "two tones. Excite a wider band of frequencies.",
    )


def _advice_for_a_family(outcome: Outcome) -> str:
    """Return the advice to record at further values of the parameters, or an empty text if there are none."""
    names = " and ".join(outcome.context.dataset.family)
    if not names:
        return ""
    return f"Add recordings at other values of {names}."


def _differing_terms(equation: ShortEquation, rival: ShortEquation) -> list[str]:
    """Return the printed terms, such as "u_xx" or "T^2 u", that only one of two equations has."""
    terms: list[str] = []
    for left_side, right_side in equation.terms.items():
        terms += right_side.keys() ^ rival.terms.get(left_side, {}).keys()
    return terms


def _tie_between_equations(outcome: Outcome) -> Cause:
    """Return the cause for a formula that has a rival, with the recording that would tell the two apart."""
    equation = outcome.finding.equation
    rival = outcome.tied_equations[0]
    terms = _differing_terms(equation, rival)
    factors_without_powers = [factor.partition("^")[0] for factor in " ".join(terms).split()]

    if any(factor in equation._parameters for factor in factors_without_powers):
        remedy = _advice_for_a_family(outcome)
    elif any("_" in term for term in terms):  # They differ in a derivative.
        remedy = _ANOTHER_START
    else:  # They differ only in their force, as sin(u) and u - u³/6 do.
        remedy = "Record a larger amplitude."
    return Cause(
        "undetermined",
        f"The data does not determine the equation: {rival.formula} fits as well as {equation.formula}, and "
        f"predicts otherwise from new starts. {remedy}",
        doubt=_DOUBT,
    )


def rivals_disagree(outcome: Outcome) -> Cause | None:
    """Return a cause if the recordings are predicted well, and only the rivals spoil the expected error."""
    expectation = outcome.expectation
    error_on_recordings = max(expectation.replay_error, expectation.uncertainty)
    rivals_make_the_error = (
        expectation.replay_error <= TRUSTED_ERROR < expectation.disagreement
        and accounts_for(error_on_recordings, expectation.disagreement)
    )
    # Between open ends no new start can be run, so any tied equation counts there.
    is_open = outcome.winner.candidate.stencil.mesh.is_open
    if outcome.tied_equations and (rivals_make_the_error or is_open):
        return _tie_between_equations(outcome)
    if not rivals_make_the_error:
        return None

    remedy = _advice_for_a_family(outcome) or "Add recordings from other initial data."
    return Cause(
        "undetermined",
        "The data does not determine the model: others fit it as well, and predict otherwise from new "
        f"starts. {remedy}",
    )
