"""The shortest sum of library terms that explains a target."""

import numpy as np

_MOST_TERMS = 7
_BEAM = 24
_PRICE = 2.5
"""A further term must divide the misfit by this."""
_FLOOR = 2e-6
"""Misfits below this are the network's own error, which no term should be added to explain."""


def sparse_fit(library: np.ndarray, target: np.ndarray) -> tuple[dict[int, float], float]:
    """Coefficients by column of `library`, and the misfit relative to the target's size.

    A beam search finds the best subset of each size. Thresholding would not do: u and sin u are nearly
    the same column, and a force can be a small share of an acceleration.
    """
    norms = np.maximum(np.linalg.norm(library, axis=0), 1e-300)
    size = max(float(np.linalg.norm(target)), 1e-300)
    reduced = np.asarray(np.linalg.qr(np.column_stack([library / norms, target / size]), mode="r"))
    columns, goal = reduced[:, :-1], reduced[:, -1]

    best: tuple[int, ...] = ()
    beam, score, misfit = [best], 1.0, 1.0
    for count in range(1, min(_MOST_TERMS, library.shape[1]) + 1):
        misfits: dict[tuple[int, ...], float] = {}
        for subset in beam:
            basis = np.linalg.qr(columns[:, list(subset)])[0]
            rest, left = (part - basis @ (basis.T @ part) for part in (columns, goal))
            lengths = np.linalg.norm(rest, axis=0)
            for j in np.flatnonzero(lengths > 1e-9):
                remainder = left - rest[:, j] * (rest[:, j] @ left) / lengths[j] ** 2
                misfits[tuple(sorted((*subset, int(j))))] = float(np.linalg.norm(remainder))
        beam = sorted(misfits, key=lambda subset: (max(misfits[subset], _FLOOR / 1e3), subset))[:_BEAM]
        if beam and (price := max(misfits[beam[0]], _FLOOR) * _PRICE ** (count - 1)) < score:
            best, score, misfit = beam[0], price, misfits[beam[0]]
    coefficients = np.linalg.lstsq(columns[:, list(best)], goal)[0] * size / norms[list(best)]
    return dict(zip(best, map(float, coefficients), strict=True)), misfit
