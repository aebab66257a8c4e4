"""Values and rates halfway between rows."""

import numpy as np
import pytest

from laden.grid._between_rows import halfway_between_rows


@pytest.mark.parametrize("rows", [2, 3, 8, 20])
def test_a_polynomial_through_up_to_eight_rows_is_met_exactly(rows):
    polynomial = np.polynomial.Polynomial(np.random.default_rng(0).normal(size=min(rows, 8)), [0, rows])
    halfway = np.arange(rows - 1) + 0.5
    values, changes = halfway_between_rows(polynomial(np.arange(rows))[None])
    np.testing.assert_allclose(values[0], polynomial(halfway), atol=1e-10)
    np.testing.assert_allclose(changes[0], polynomial.deriv()(halfway), atol=1e-10)
