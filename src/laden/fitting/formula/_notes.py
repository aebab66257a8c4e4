"""The notes under an equation, which put functions of space into words: coefficients, masses and drives."""

import numpy as np
import scipy.ndimage

from laden.equation._profiles import Breaks
from laden.equation._short_equation import sum_text
from laden.fitting._sparse import sparse_fit
from laden.fitting.formula._medium import EQUAL_MASS_SHARE, surrounding_mass
from laden.grid._mesh import Axis, Mesh

# A coefficient is tried as a sum of 1, x, x² and the sines and cosines of so many harmonics.
_HARMONICS = 6
# No summand is added to explain a relative misfit below this, which three printed decimals would not show.
_SUM_FLOOR = 1e-4
# The sum is printed if its relative misfit is below this, the rounding of a coefficient of size 1 in print.
_MOST_SUM_MISFIT = 5e-4
# A longer sum, or a longer list of steps, would tell a reader no more than the values themselves.
_MOST_SUMMANDS = 3
_MOST_JUMPS = 4
# A change between neighbours by more than this share of a coefficient's range is a jump, and a piece that
# varies by less is flat. A smaller share would take a fit's ripples for jumps.
_JUMP_SHARE = 0.02

# A force acts mainly on the span that holds this share of its square. The rest is left to its tails.
_MAIN_SHARE = 0.9


def _as_short_sum(values: np.ndarray, axis: Axis) -> str | None:
    """Return a function on a line as a short sum of powers and waves, or None if it is no such sum."""
    x = axis.x
    fundamental = 2 * np.pi / axis.length
    if not axis.periodic:
        # Between walls, half a wave fits into the line.
        fundamental /= 2
    summands = {"1": x**0, "x": x, "x^2": x**2}
    for harmonic in range(1, _HARMONICS + 1):
        wavenumber = harmonic * fundamental
        summands[f"sin({wavenumber:.4g}x)"] = np.sin(wavenumber * x)
        summands[f"cos({wavenumber:.4g}x)"] = np.cos(wavenumber * x)

    coefficients, misfit, _ = sparse_fit(np.column_stack(list(summands.values())), values, _SUM_FLOOR)
    if misfit < _MOST_SUM_MISFIT and len(coefficients) <= _MOST_SUMMANDS:
        texts = list(summands)
        return sum_text({texts[column]: value for column, value in coefficients.items()})
    return None


def _as_steps(values: np.ndarray, x: np.ndarray) -> str | None:
    """Return a function on a line as a few flat pieces, or None if it is not made of such."""
    least_jump = _JUMP_SHARE * np.ptp(values)
    # The first node of each piece but the first.
    starts = np.flatnonzero(np.abs(np.diff(values)) > least_jump) + 1
    pieces = np.split(values, starts)
    are_flat = max(np.ptp(piece) for piece in pieces) < least_jump
    if not (0 < len(starts) <= _MOST_JUMPS and are_flat):
        return None
    text = f"{pieces[0].mean():.4g}"
    for piece, start in zip(pieces[1:], starts, strict=True):
        text += f", then {piece.mean():.4g} from x = {x[start]:.4g}"
    return text


def coefficient_note(name: str, values: np.ndarray, mesh: Mesh) -> str:
    """Describe a varying coefficient as a short sum of powers or waves, or as steps, or else by its range.

    Args:
        name: Its letter in the equation.
        values: Its values at the nodes.
        mesh: The nodes. In a plane, only the range is given.
    """
    if mesh.dimensions == 1:
        axis = mesh.axes[0]
        text = _as_short_sum(values, axis)
        if text is None:
            text = _as_steps(values, axis.x)
        if text is not None:
            return f"{name}(x) = {text}"
    arguments = ",".join("xy"[: mesh.dimensions])
    return (
        f"{name}({arguments}) lies between {values.min():.4g} and {values.max():.4g}; "
        "`functions` holds its values"
    )


def point_mass_notes(mass: np.ndarray, mesh: Mesh, reach: int) -> list[str]:
    """Describe the masses at single places of a line.

    A point mass is given as the length of line that would weigh as much, Σ (m/m₀ - 1)·Δx, where m₀ is the
    mass of the surrounding nodes. If m₀ has a step that is misplaced by a node, that looks like a point mass
    of the step's size. So only a larger one is reported.

    Args:
        mass: The mass m at each node.
        mesh: The nodes.
        reach: The sum also covers so many nodes on each side of those whose mass stands out.
    """
    background = surrounding_mass(mass)
    excess = mass / background - 1
    is_near_a_mass = scipy.ndimage.binary_dilation(np.abs(excess) > EQUAL_MASS_SHARE, iterations=reach)
    # Each unbroken run of such nodes is one possible point mass.
    run_labels, _ = scipy.ndimage.label(is_near_a_mass)

    notes = []
    for (nodes,) in scipy.ndimage.find_objects(run_labels):
        total_excess = excess[nodes].sum()
        background_step = np.ptp(background[nodes]) / np.abs(background[nodes]).min()
        if abs(total_excess) > EQUAL_MASS_SHARE + background_step:
            centre = mesh.x[nodes] @ excess[nodes] / total_excess
            length = total_excess * mesh.dx
            notes.append(f"a point mass at x = {centre:.4g} weighs as much as a length of {length:.3g}")
    return notes


def breaks_note(breaks: Breaks, mesh: Mesh) -> str:
    """Describe the places of a line at which the medium is not smooth."""
    run_labels, _ = scipy.ndimage.label(np.isin(np.arange(mesh.points), breaks.sites))
    spans = [mesh.x[nodes] for (nodes,) in scipy.ndimage.find_objects(run_labels)]
    places = " and ".join(f"between x = {x[0]:.4g} and {x[-1]:.4g}" for x in spans)
    return f"the medium changes abruptly {places}"


def where_it_acts(shape: np.ndarray, x: np.ndarray) -> str:
    """Describe where a force peaks, and the span that holds `_MAIN_SHARE` of its square.

    Args:
        shape: The force's value s(x) at each node.
        x: The places of the nodes.
    """
    cumulative_squares = np.cumsum(shape**2)
    # The span leaves out equal shares on the left and on the right.
    quantiles = 0.5 + np.array([-0.5, 0.5]) * _MAIN_SHARE
    low, high = x[np.searchsorted(cumulative_squares, cumulative_squares[-1] * quantiles)]
    peak = f"x = {x[np.abs(shape).argmax()]:.4g}"
    if low == high:
        return f"at {peak}"
    return f"most at {peak}, and mainly from x = {low:.4g} to {high:.4g}"
