import numpy as np
import pytest
from small_fields import branch_of, context_of, string, waves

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
    context = context_of(with_noise(u, noise), cell="wide")
    system = branch_of(context).winner.candidate.stencil
    assert system.mesh.boundary == ends
    assert not context.estimator.end_finder.lawless_ends(system).any()


def test_only_the_end_that_is_cut_off_obeys_no_rule():
    context = context_of(string(-1, -1)[:, :26], cell="wide")
    lawless = context.estimator.end_finder.lawless_ends(branch_of(context).winner.candidate.stencil)
    np.testing.assert_array_equal(lawless, [[False, True]])
