import numpy as np
import pytest
from small_fields import X, string, waves

from benchmarks.recordings import with_noise
from laden.data._winding import seam_jump


@pytest.mark.parametrize(("jump", "noise"), [(2 * np.pi, 0), (-4 * np.pi, 0.01), (360.0, 0), (5.0, 0)])
def test_a_jump_is_measured_and_rounded_to_whole_turns(jump, noise):
    u = with_noise(waves() * abs(jump) / 10, noise) + jump * X / 8
    (found,), repeated = seam_jump([u[..., None]])
    assert (found, repeated) == (pytest.approx(jump, rel=1e-6), False)


def test_a_last_point_that_repeats_the_first_is_told():
    u = waves() + 2 * np.pi * X / 8
    assert seam_jump([np.column_stack([u, u[:, 0] + 2 * np.pi])[..., None]]) == ((2 * np.pi,), True)


@pytest.mark.parametrize(
    "u",
    [waves(), waves()[:, :20], string(-1, -1) + np.linspace(0, 6, 33), string(1, 1) + np.linspace(0, 6, 33)],
    ids=["ring", "window", "fixed", "free"],
)
def test_other_ends_have_none(u):
    assert seam_jump([u[..., None]])[0] == ()
