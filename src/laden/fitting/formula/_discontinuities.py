"""Find where the medium of a line is not smooth.

At each node, the equation's left side is regressed on its main terms. A defect, such as a thin barrier, shows
as a few nodes at which the regression that suits all other nodes fails. A jump between two materials shows as
a node at which every regression fails, because the flux across it is one-sided.
"""

import numpy as np
import scipy.ndimage

from laden.data._dataset import SERIOUS_NOISE, Dataset
from laden.equation._profiles import NO_BREAKS, Breaks, Profiles
from laden.equation._term import Model, Term
from laden.equation._term_kinds import is_kinetic
from laden.equation._usual_terms import loss_terms, usually_varying
from laden.fitting._windows import weak_window
from laden.fitting.formula._columns import FieldColumns
from laden.fitting.formula._inner_rows import InnerRows
from laden.grid._laws import Law

# Defects are a few nodes that hold nearly all of the squared residual. If it is spread more widely, the
# medium is left to the smooth profiles.
_MOST_DEFECTS = 16
_NEARLY_ALL = 0.999

# Defects bias the regression by which they are found. So it is run this many times, each time without the
# defects that the last run found.
_DEFECT_ROUNDS = 3

# The cutoff for the singular values of the normal matrix over all nodes, whose terms may be dependent.
_CUTOFF = 1e-10

# The ridge on the normal matrix at one node, whose diagonal is 1 on average. One node has few samples.
_LOCAL_RIDGE = 1e-6

# At a jump the squared residual exceeds `_ABOVE_LINE` times its median over the line, and
# `_ABOVE_SURROUNDINGS` times its median over the nodes around. The second test keeps out a broad region that
# is poorly fitted.
_ABOVE_LINE = 8
_ABOVE_SURROUNDINGS = 4
_SURROUNDING_NODES = 21
# It also exceeds this share of the usual left side. The ridge alone leaves a thousandth at a node that the
# waves hardly reach.
_LEAST_JUMP = 0.01

# The most jumps, and the nodes on either side of one that get a profile to themselves, since their
# differences straddle it. Each of those profiles is offered with many terms.
_MOST_JUMPS = 4
_NODES_BESIDE_JUMP = 3


def find_breaks(dataset: Dataset, law: Law, uniform_model: Model) -> Breaks:
    """Return the places at which the medium is not smooth. In a plane there are none.

    Args:
        dataset: The recordings.
        law: The kind of equation in time.
        uniform_model: The best formula with constant coefficients. Its terms join the usual ones.
    """
    if dataset.mesh.dimensions > 1:
        return NO_BREAKS
    grams = _node_grams(dataset, law, uniform_model)
    steps = _jumps(grams)
    sites = [_with_neighbours(_defects(grams), 1), _with_neighbours(steps, _NODES_BESIDE_JUMP)]
    return Breaks(tuple(steps.tolist()), tuple(np.unique(np.concatenate(sites) % len(grams)).tolist()))


def _with_neighbours(nodes: np.ndarray, reach: int) -> np.ndarray:
    return (nodes[:, None] + np.arange(-reach, reach + 1)).ravel()


def _defects(grams: np.ndarray) -> np.ndarray:
    """Return the few nodes that hold nearly all of the uniform regression's residual, if there are such."""
    defects = np.zeros(0, int)
    for _ in range(_DEFECT_ROUNDS):
        gram = np.delete(grams, defects, axis=0).sum(axis=0)
        factors = np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1], rcond=_CUTOFF)[0]
        weights = np.append(factors, -1)
        squared_residuals = grams @ weights @ weights
        defects = _worst_nodes(squared_residuals)

    is_spread_out = squared_residuals[defects].sum() < _NEARLY_ALL * squared_residuals.sum()
    are_most_nodes = 2 * len(defects) > np.count_nonzero(squared_residuals)
    if is_spread_out or are_most_nodes:
        return np.zeros(0, int)
    return defects


def _jumps(grams: np.ndarray) -> np.ndarray:
    """Return the nodes at which even a regression of their own leaves far more than elsewhere."""
    squared_residuals = _locally_unexplained(grams)
    surroundings = scipy.ndimage.median_filter(squared_residuals, _SURROUNDING_NODES, mode="reflect")
    has_data = grams[:, -1, -1] > 0
    jumps = []
    for _ in range(_MOST_JUMPS):
        worst = squared_residuals.argmax()
        usual = np.median(squared_residuals[has_data])
        threshold = max(_ABOVE_LINE * usual, _ABOVE_SURROUNDINGS * surroundings[worst], _LEAST_JUMP**2)
        if not squared_residuals[worst] > threshold:  # a NaN stops the search too
            break
        jumps.append(worst)
        squared_residuals[_with_neighbours(np.array([worst]), _NODES_BESIDE_JUMP) % len(grams)] = 0
    return np.array(jumps, int)


def _node_grams(dataset: Dataset, law: Law, uniform_model: Model) -> np.ndarray:
    """Return at each node the mean products (nodes, columns, columns) of the main terms' columns.

    The last column is the left side. Each column is scaled to a mean square of 1 over the whole line.
    """
    mesh = dataset.mesh
    window = list(weak_window(dataset))
    if dataset.noise_share <= SERIOUS_NOISE:
        window[1] = 1
    # Any place may be a jump, so the differences are the short ones that are taken beside those.
    no_jumps = np.zeros(mesh.points, bool)
    columns = FieldColumns(
        dataset.seen, mesh, window, law, jumps=no_jumps, inputs=dataset.seen_inputs, covers_all_nodes=True
    )
    terms = [Term(expression) for expression in usually_varying(dataset.components, 1, law)]
    if law.order == 2:
        terms += [Term(friction) for friction in loss_terms(dataset.components, 1)[: dataset.components]]
    terms += [term for term in uniform_model.terms if not is_kinetic(term.expression)]
    rows = InnerRows(columns, Profiles(mesh, 0).nodes)(
        Model(uniform_model.kinetic), list(dict.fromkeys(terms))
    )
    rows = rows / np.maximum(np.sqrt((rows**2).mean(axis=(0, 1))), 1e-300)

    nodes = columns.places.round().astype(int)
    grams = np.zeros((mesh.points, rows.shape[-1], rows.shape[-1]))
    np.add.at(grams, nodes, rows.mT @ rows)
    sample_counts = np.bincount(nodes, minlength=mesh.points)
    return grams / np.maximum(sample_counts, 1)[:, None, None]


def _worst_nodes(squared_residuals: np.ndarray) -> np.ndarray:
    """Return the fewest nodes that hold nearly all of the squared residuals, or else the worst few."""
    worst_first = np.argsort(-squared_residuals)
    running_sums = np.cumsum(squared_residuals[worst_first])
    count = np.searchsorted(running_sums, _NEARLY_ALL * squared_residuals.sum()) + 1
    return worst_first[: min(count, _MOST_DEFECTS)]


def _locally_unexplained(grams: np.ndarray) -> np.ndarray:
    """Return the mean squared residual at each node, if each node has factors of its own."""
    moments = grams[:, :-1, -1:]
    factors = np.linalg.solve(grams[:, :-1, :-1] + _LOCAL_RIDGE * np.eye(grams.shape[1] - 1), moments)
    return np.maximum(grams[:, -1, -1] - (factors * moments).sum(axis=(1, 2)), 0)
