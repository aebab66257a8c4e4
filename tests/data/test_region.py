import numpy as np
import pytest

from laden.data._region import Region, region_of, within_region

X = np.arange(20)
FIELD = (np.cos(np.arange(9))[:, None, None] * (2 + np.outer(np.sin(X), np.cos(X))))[..., None]


def masked(inside, blank=np.nan):
    return np.where(inside[..., None], FIELD, blank)


@pytest.mark.parametrize("blank", [0, np.nan])
def test_a_rectangle_is_kept_with_an_edge_of_zeros(blank):
    u = masked(np.outer((X > 2) & (X < 15), X > 4), blank)
    region = region_of([u])
    assert region == Region((2, 4, 4, 0), True)
    np.testing.assert_array_equal(within_region(u, region), np.nan_to_num(u)[:, 2:16, 4:])


def test_of_another_shape_the_largest_rectangle_is_kept():
    assert region_of([masked(~np.outer(X < 5, X < 12))]) == Region((5, 0, 0, 0), False)


def test_fixed_edges_dead_pixels_and_a_front_are_no_mask():
    edges = np.outer(*[(X > 0) & (X < 19)] * 2)
    front = np.maximum(6 - np.hypot(*np.ix_(X - 10, X - 10)), 0)[..., None] ** 4 * FIELD
    for u in (masked(edges, 0), masked(~np.outer(X == 7, X > 9)), front):
        assert region_of([u]) is None
