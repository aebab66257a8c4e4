"""The shortest sum of library terms that explains a target."""

import numpy as np

MOST_TERMS = 8
_BEAM = 16
PRICE = 2.5
"""A further term must divide the misfit by this."""


def sparse_fit(
    library: np.ndarray, target: np.ndarray, floor: float = 2e-6
) -> tuple[dict[int, float], float]:
    """Coefficients by column of `library`, and the misfit relative to the target's size.

    A beam search finds the best subset of each size. Thresholding would not do: u and sin u are nearly
    the same column, and a force can be a small share of an acceleration. No term is added to explain a
    misfit below `floor`. Of columns that are the same, the first is used.
    """
    norms = np.maximum(np.linalg.norm(library, axis=0), 1e-300)
    size = max(float(np.linalg.norm(target)), 1e-300)
    reduced = np.asarray(np.linalg.qr(np.column_stack([library / norms, target / size]), mode="r"))
    reduced[:, :-1] *= ~np.triu(np.abs(reduced[:, :-1].T @ reduced[:, :-1]) > 1 - 1e-14, 1).any(0)

    best: tuple[int, ...] = ()
    beam, score, misfit = {best: reduced}, 1.0, 1.0
    for count in range(1, min(MOST_TERMS, library.shape[1]) + 1):
        if floor * PRICE ** (count - 1) >= score:
            break
        found: dict[tuple[int, ...], tuple[float, tuple[int, ...], int]] = {}
        for subset, rest in beam.items():
            squares, left = (rest[:, :-1] ** 2).sum(0), rest[:, -1:]
            misfits = np.linalg.norm(
                left - rest[:, :-1] * (left.T @ rest[:, :-1]) / np.maximum(squares, 1e-300), axis=0
            )
            found |= {
                tuple(sorted((*subset, j))): (misfits[j], subset, j)
                for j in np.flatnonzero(squares > 1e-18).tolist()
            }
        leaders = sorted(found, key=lambda subset: (max(found[subset][0], floor / 1e3), subset))[:_BEAM]
        parents, beam = beam, {}
        for subset in leaders:
            rest, j = parents[found[subset][1]], found[subset][2]
            beam[subset] = rest - np.outer(rest[:, j], rest[:, j] @ rest / (rest[:, j] @ rest[:, j]))
        if leaders and (price := max(found[leaders[0]][0], floor) * PRICE ** (count - 1)) < score:
            best, score, misfit = leaders[0], price, float(found[leaders[0]][0])
    while len(best) > 1:  # the beam may reach the right terms only together with one too many
        fewer = [tuple(j for j in best if j != gone) for gone in best]
        least, subset = min(
            (float(abs(np.asarray(np.linalg.qr(reduced[:, [*own, -1]], mode="r"))[-1, -1])), own)
            for own in fewer
        )
        if least > PRICE * max(misfit, floor):
            break
        best, misfit = subset, least
    coefficients = np.linalg.lstsq(reduced[:, list(best)], reduced[:, -1])[0] * size / norms[list(best)]
    return dict(zip(best, map(float, coefficients), strict=True)), misfit
