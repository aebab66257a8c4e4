"""Tell from the data whether its equation is of first order in time, like Schrödinger's, or of second."""

from itertools import combinations_with_replacement

import numpy as np

from laden.data._sampling import Sampler

_UNEXPLAINED = 0.25


def first_order_form(sampler: Sampler, random: np.random.Generator) -> np.ndarray | None:
    """For first order, a guess of the antisymmetric Ω in Ω·u_t = δH/δu. For second order, None.

    At first order the field fixes its own velocity. So u_t is regressed on u_xx, u_x and a cubic
    polynomial of u, and the order is one if little is left over.
    """
    d = sampler.values.shape[-1]
    if d % 2:
        return None
    patches, windows = sampler.patches(sampler.choose(4000, random))
    width = sampler.cell.width
    p = patches.numpy()[:, :, width - 1 : width + 2]
    p = (p - p.mean((0, 1, 2))) / p.std((0, 1, 2))
    smooth, first, second = [0.25, 0.5, 0.25], [-1, 0, 1], [1, -2, 1]
    u_t, u_xx, u_x, u = (
        np.einsum("t,x,qtxc->qc", *weights, p)
        for weights in ((first, smooth), (smooth, second), (smooth, first), (smooth, smooth))
    )
    degrees = range(4 if d <= 6 else 2)
    powers = [u[:, list(c)].prod(1) for n in degrees for c in combinations_with_replacement(range(d), n)]
    features = np.column_stack([u_xx, u_x, *powers])
    if windows is not None:
        features, u_t = windows @ features, windows @ u_t
    weights = np.linalg.lstsq(features, u_t)[0]
    if np.linalg.norm(features @ weights - u_t) > _UNEXPLAINED * np.linalg.norm(u_t):
        return None
    twist = weights[:d] - weights[:d].T + 1e-9 * np.kron(np.eye(d // 2), [[0, 1], [-1, 0]])
    left, _, right = np.linalg.svd(twist)
    return left @ right
