"""The checks that every solution meets, and the status that they give it.

A solution is verified in two independent ways. Its Newton correction DEL/σ must be small on points that the
search did not fit, and the model's own time stepping must carry it along. It must also be non-constant, lie
within the range of the data, and be free of resonance.

Here σ is the least singular value of a time step's Newton matrix, so DEL/σ is in units of u. A solution is
resonant if one of its overtones has the frequency of a *free mode*, a small wave on the state of rest.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from laden._errors import InputError
from laden.simulators._discrete import DiscreteSystem

# The largest Newton correction of a verified solution, as a share of its amplitude. A much smaller bound
# would fail solutions merely because their series is cut off, and a much larger one would pass stalled
# searches.
SOLVED_CORRECTION = 1e-7

# The largest error of a verified solution after time stepping, as a share of its amplitude. It is far above
# `SOLVED_CORRECTION`, because errors add up from step to step, and grow on an unstable solution.
_LARGEST_STEPPING_ERROR = 1e-3

# The number of time steps that check a solution, on a cell no larger than the box with its four vertices. A
# step on a larger cell costs more, so it gets fewer steps, down to `_FEWEST_STEPS`.
_STEPS_ON_SMALL_CELL = 40
_SMALL_CELL_SIZE = 4
_FEWEST_STEPS = 5

# An overtone is resonant if its relative gap to a free mode's frequency is below these. A near miss is enough
# to explain why a search failed. A wave that was solved is in doubt only if the gap almost vanishes.
_RESONANT_GAP_IF_UNSOLVED = 1e-2
_RESONANT_GAP_IF_SOLVED = 1e-4

# A profile is constant if it varies by less than this share of a typical field. A search that has collapsed
# to a uniform state leaves a small ripple, so the bound cannot be zero.
_CONSTANT_VARIATION = 1e-6

# A solution is localised if its far field, and its change on a longer ring, are below this share of its
# amplitude. The tails of a true one are a hundred times smaller there.
_LOCALISED_SHARE = 1e-3

# A floor that keeps a divisor from zero, and changes no other value.
TINY = 1e-300

# Places within a period, from -1/2 to 1/2. Multiples of the golden ratio spread evenly, and being irrational
# they miss the equally spaced points of every fit.
UNFITTED_PLACES = np.arange(1, 98) * (5**0.5 - 1) / 2 % 1 - 0.5

UNTRUSTED_REASON = "it solves a model that is not trusted; see the verdict"
_UNDAMPED_REASON = "it is a solution of the theory without its damping"


class NoSolution(Exception):
    """The model has no solution of the kind that was asked for. The text is the `reason` of an absent one."""


class SolutionCheck(NamedTuple):
    """What the checks find of one solution.

    Attributes:
        residual: Its largest Newton correction, in units of u.
        propagation_error: The largest difference between it and the model's own time stepping of it.
        status: One of verified, untrusted, out-of-range, resonant, undetermined, trivial, spurious and
            absent.
        reason: Why it is not verified, and any further remark.
    """

    residual: float
    propagation_error: float
    status: str
    reason: str


def absent(reason: str) -> SolutionCheck:
    """Return the finding that the model has no such solution."""
    return SolutionCheck(np.nan, np.nan, "absent", reason)


def expected_error(system: DiscreteSystem) -> float:
    """Return the relative error that a model's verdict expects, or zero for a known equation."""
    return float(np.nan_to_num(system.verdict.error, nan=0, posinf=1))


def lenient_correction(system: DiscreteSystem) -> float:
    """Return the largest Newton correction of a verified localised solution, as a share of its amplitude.

    Such a solution exists only if several conditions are met at once, and a learned model meets them only
    roughly. So each step may also leave what adds up, over one recording, to the model's expected error.
    """
    if system.summary is None:
        return SOLVED_CORRECTION
    return SOLVED_CORRECTION + expected_error(system) / float(system.summary.steps)


def steps_to_check(system: DiscreteSystem) -> int:
    """Return the number of time steps over which a solution is carried to check it."""
    if system.cell.size <= _SMALL_CELL_SIZE:
        return _STEPS_ON_SMALL_CELL
    return max(2 * _STEPS_ON_SMALL_CELL // system.cell.size, _FEWEST_STEPS)


def largest_correction(system: DiscreteSystem, corrections: np.ndarray) -> float:
    """Return the largest Newton correction for one of the system's own time steps, in units of u.

    Args:
        system: The model.
        corrections: Those of `system.analysed`, whose steps may be shorter.
    """
    # A correction is the equation's error times Δt to the order in time, so it is rescaled by that power.
    return float(np.abs(corrections).max()) * (system.mesh.dt / system.analysed.mesh.dt) ** system.order


def detuning(system: DiscreteSystem, wavevectors: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Return each overtone's gap to the nearest frequency of a free mode, relative to its own and signed.

    Args:
        system: The model, whose small waves about the state of rest are the free modes.
        wavevectors: The overtones' wavevectors, (overtones, dimensions).
        frequencies: The overtones' angular frequencies, (overtones).
    """
    # The scheme sees a frequency only modulo 2π/Δt, so gaps are measured on the unit circle.
    phase_gaps = (frequencies[:, None] - system.modes(wavevectors).omega) * system.mesh.dt
    signs = np.where(np.sin(phase_gaps.real) < 0, -1, 1)
    gaps = np.abs(np.exp(1j * phase_gaps) - 1) * signs  # (overtones, free modes)

    nearest_mode = np.abs(gaps).argmin(1, keepdims=True)
    nearest_gaps = np.take_along_axis(gaps, nearest_mode, 1)[:, 0]
    return nearest_gaps / np.maximum(np.abs(frequencies) * system.mesh.dt, TINY)


def describe_resonance(gaps: np.ndarray, names: list[str], is_solved: bool) -> str:
    """Return words that say which overtone has a free mode's frequency, or "" if none has.

    Args:
        gaps: The `detuning` of each overtone.
        names: The name of each overtone.
        is_solved: Whether the search for the solution has converged.
    """
    gap, name = min(zip(np.abs(gaps), names, strict=True))
    resonant_gap = _RESONANT_GAP_IF_SOLVED if is_solved else _RESONANT_GAP_IF_UNSOLVED
    if gap < resonant_gap:
        return f"overtone {name} is within {gap:.1g} of a free mode's frequency"
    return ""


def check_solution(
    system: DiscreteSystem,
    u: np.ndarray,
    residual: float,
    amplitude: float,
    resonance: str = "",
    allowed_correction: float = SOLVED_CORRECTION,
    compared: slice = slice(None),
) -> SolutionCheck:
    """Step a solution by the model itself, and give it the status of the first check that it fails.

    Args:
        system: The model, on a mesh that holds the solution.
        u: The solution's rows (t, *space, d).
        residual: The solution's `largest_correction`.
        amplitude: The solution's size.
        resonance: Why the solution is resonant, or "" if it is not.
        allowed_correction: The largest residual of a verified solution, as a share of the amplitude.
        compared: The nodes along x at which the time steps must give the solution.
    """
    error = _stepping_error(system, u, compared)

    def with_status(status: str, reason: str) -> SolutionCheck:
        return SolutionCheck(residual, np.nan if error is None else error, status, reason)

    variation = np.ptp(u.reshape(-1, system.components), axis=0).max()
    if variation <= _CONSTANT_VARIATION * system.scale:
        return with_status("trivial", "the profile is constant")
    if excess := system.describe_excess(u):
        return with_status("out-of-range", excess)
    if resonance:
        return with_status("resonant", resonance)
    # Both comparisons are negated so that NaN fails them.
    if not residual <= allowed_correction * amplitude:
        return with_status("spurious", f"the search did not converge (residual {residual:.1g})")
    if error is None:
        return with_status("undetermined", f"it spans {u.shape[1]} points, more than this model can step")
    if not error <= _LARGEST_STEPPING_ERROR * amplitude:
        return with_status("spurious", f"time stepping departs from it by {error:.1g} in {len(u) - 1} steps")
    if system.verdict.rejects:
        return with_status("untrusted", UNTRUSTED_REASON)
    return with_status("verified", "")


def _stepping_error(system: DiscreteSystem, u: np.ndarray, compared: slice) -> float | None:
    """Return the largest difference between the rows u and the model's prediction from their first two.

    It is None if the model refuses so many points.
    """
    try:
        prediction = system.follow(u[None])
    except InputError:
        return None
    if not prediction.converged:
        return np.inf
    return float(np.abs(prediction.u - u)[:, :, compared].max())


def describe_unlocalised(
    system: DiscreteSystem, far_field: float, change_on_longer_ring: Callable[[], float]
) -> str:
    """Return why a solution does not stand alone on the endless line, or "" if it does.

    Args:
        system: The model.
        far_field: How far the solution is from a uniform state in its tails, as a share of its amplitude.
        change_on_longer_ring: Solves again on a longer ring, and returns the change as such a share.
    """
    # Both comparisons are negated so that NaN fails them.
    most_share = max(_LOCALISED_SHARE, expected_error(system))
    if not far_field <= most_share:
        return f"it does not fade: far from its centre it still has {far_field:.0e} of its amplitude"
    change = change_on_longer_ring()
    if not change <= most_share:
        return f"on a longer ring it changes by {change:.0e} of its amplitude"
    return ""


def with_objection(check: SolutionCheck, status: str, reason_of: Callable[[], str]) -> SolutionCheck:
    """Return a finding with another status, if the solution has passed so far and there is now a reason."""
    if check.status not in ("verified", "untrusted"):
        return check
    reason = reason_of()
    if not reason:
        return check
    return check._replace(status=status, reason=reason)


def with_remark_on_losses(check: SolutionCheck, model: DiscreteSystem) -> SolutionCheck:
    """Return a finding with the remark that the model's losses were left out, if it has any."""
    if not model.loses:
        return check
    if not check.reason:
        return check._replace(reason=_UNDAMPED_REASON)
    return check._replace(reason=f"{check.reason}; {_UNDAMPED_REASON}")
