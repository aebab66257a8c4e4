"""Whether recordings hold a single mode."""

from collections.abc import Sequence

import numpy as np

SAME = 2e-3
"""One quantity is taken for a multiple of another if it differs by less than this share."""
OF_THE_NOISE = 0.7
"""Or by less than this share of the noise."""
_MOST_ROWS, _MOST_NODES = 300, 300
_MINOR = 0.5
"""However loud the noise, other shapes count if they make up this share of the main one."""


def is_one_mode(trajectories: Sequence[np.ndarray], noise: np.ndarray) -> bool:
    """Whether each field only swings in one shape, up to its `noise` (d).

    Some medium makes any shape a mode.
    """
    every = -(-sum(map(len, trajectories)) // _MOST_ROWS)
    alike = [np.asarray(u) for u in trajectories if u.shape[1:] == trajectories[0].shape[1:]]
    rows = np.concatenate([u[::every] - u.mean(0) for u in alike]).reshape(
        -1, alike[0][0].size // len(noise), len(noise)
    )
    rows = rows[:, :: -(-rows.shape[1] // _MOST_NODES)]
    squares = np.linalg.svd(np.moveaxis(rows, -1, 0), compute_uv=False) ** 2 / rows[..., 0].size
    allowed = np.maximum(SAME**2 * squares[:, 0], (OF_THE_NOISE * noise) ** 2)
    allowed = np.minimum(allowed, _MINOR**2 * squares[:, 0])
    return bool((squares[:, 1:].sum(1) - noise**2 < allowed).all())
