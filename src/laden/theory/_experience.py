"""What a model keeps of its training data, so that it can say where it is to be trusted."""

from dataclasses import dataclass

import numpy as np

_MARGIN = 0.1
"""A field may pass the data's range by this share of its half-width."""
_UNSEEN_MARGIN = 2.0
"""The same for differences that only the quadratic term sees, which extrapolates well."""
_NAMES = ("u", "u_t", "u_x")


def extremes(u: np.ndarray) -> np.ndarray:
    """The least and greatest (2, 3, d) of u (..., T, X, d) and of its differences in time and in space."""
    bounds = []
    for axis in (None, -3, -2):
        values = (u if axis is None else np.diff(u, axis=axis)).reshape(-1, u.shape[-1])
        bounds.append([values.min(0), values.max(0)])
    return np.array(bounds).swapaxes(0, 1)


@dataclass(frozen=True)
class Experience:
    bounds: np.ndarray
    """See `extremes`."""
    mean: np.ndarray
    spread: np.ndarray
    """The standard deviation of each component."""
    spectrum: np.ndarray
    """The root mean square of the data at each of the mesh's wavenumbers."""
    steps: np.ndarray
    """The length of the longest trajectory."""
    patches: np.ndarray
    """A random sample (N, 3, 2·width + 1, d) of the data."""

    def excess(self, u: np.ndarray, seen: np.ndarray, steps: tuple[float, float]) -> str:
        """Say how u leaves the range, or nothing. `seen` (3) marks what the network's layers take in."""
        margin = np.where(seen | [True, False, False], _MARGIN, _UNSEEN_MARGIN)[:, None]
        (low, high), (least, most) = self.bounds, extremes(u)
        slack = margin * (high - low) / 2
        outside = np.argwhere((least < low - slack) | (most > high + slack))
        if not len(outside):
            return ""
        kind, component = at = tuple(outside[0])
        unit = (1, *steps)[kind]
        name = _NAMES[kind] + (f" (component {component})" if u.shape[-1] > 1 else "")
        return (
            f"{name} spans {least[at] / unit:.3g} to {most[at] / unit:.3g}, outside the range of the "
            f"training data, {low[at] / unit:.3g} to {high[at] / unit:.3g}"
        )
