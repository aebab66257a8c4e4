import numpy as np
import pytest
from contests import arena_of, heat_of, string, waves

from benchmarks.recordings import with_noise


@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize(
    ("u", "ends"),
    [
        (waves(), "periodic"),
        (string(-1, -1), "dirichlet"),
        (string(1, 1), "neumann"),
        (string(-1, 1), ("dirichlet", "neumann")),
        (string(1, -1), ("neumann", "dirichlet")),
    ],
    ids=["ring", "fixed", "free", "fixed-free", "free-fixed"],
)
def test_the_rule_at_each_end_is_found_and_holds(u, ends, noise):
    arena = arena_of(with_noise(u, noise), cell="wide")
    system = heat_of(arena).winner.candidate.stencil
    assert system.mesh.boundary == ends
    assert not arena.estimator.ends.lawless(system).any()


def test_only_the_end_that_is_cut_off_obeys_no_rule():
    arena = arena_of(string(-1, -1)[:, :26], cell="wide")
    lawless = arena.estimator.ends.lawless(heat_of(arena).winner.candidate.stencil)
    np.testing.assert_array_equal(lawless, [[False, True]])
