"""A solver's own errors are taken for noise, and the model that is kept does not follow them."""

import numpy as np
import pytest
from fitted import quietly

DT, DX = 0.002, 0.01
X = DX * np.arange(101)
T = DT * np.arange(100)[:, None]


def string(third_mode):
    """A pinned string that starts at rest, from a smooth arch."""
    modes = np.arange(1, 200, 2)
    amplitudes = np.where(modes == 3, third_mode, 1) / (modes * (modes**2 - 4))
    return (amplitudes * np.cos(np.pi * modes * T)) @ np.sin(np.pi * np.outer(modes, X))


@pytest.mark.slow
def test_an_error_next_to_the_ends_leaves_the_formula_to_predict():
    points_from_end = np.minimum(X, 1 - X) / DX
    shape = points_from_end * np.exp(-points_from_end) * (1 + 0.5 * np.cos(2 * points_from_end))
    theory = quietly(string(1.0) + 0.002 * shape * np.sin(25 * T) * T / T.max(), DT, DX)
    assert (theory.simulator, theory.verdict().trusted) == ("formula", True)

    unseen = string(1.2)
    error = np.linalg.norm(theory.propagate(unseen[0], unseen[1], 99) - unseen) / np.linalg.norm(unseen)
    assert error < theory.verdict().error
