"""The one sparse selection, on columns whose true subset is known."""

import numpy as np
import pytest

from laden.fitting._sparse import PRICE, sparse_fit


def problem(seed, columns=30, rows=2000):
    random = np.random.default_rng(seed)
    return random.standard_normal((rows, columns)), random.standard_normal(rows)


def under_noise(library, target, groups=None):
    """With unit noise, where a term must lower χ² by 16."""
    size = np.linalg.norm(target)
    return sparse_fit(
        library, target, (8 / np.log(PRICE)) ** 0.5 / size, groups, 1.1 * len(target) ** 0.5 / size
    )


@pytest.mark.parametrize("seed", range(5))
def test_within_the_noise_a_term_need_only_be_significant(seed):
    library, noise = problem(seed)
    target = 10 * library[:, 3] + 0.2 * library[:, 7] + noise
    assert set(under_noise(library, target).coefficients) == {3, 7}
    assert set(sparse_fit(library, target).coefficients) == {3}


@pytest.mark.parametrize("seed", range(5))
def test_a_group_enters_only_if_it_is_real_and_is_cut_off_where_it_ends(seed):
    library, noise = problem(seed, 41)
    groups = [[0], list(range(1, 21)), list(range(21, 41))]
    found = under_noise(library, library[:, :5].sum(1) + noise, groups).coefficients
    assert {0, 1, 2, 3, 4} <= set(found) <= set(range(10))


def test_terms_that_only_help_together_are_found():
    library, _ = problem(0)
    found = sparse_fit(library, library[:, 10:15].sum(1))
    assert found.coefficients == pytest.approx(dict.fromkeys(range(10, 15), 1.0))


def test_a_runner_up_is_named_only_if_the_target_cannot_tell_it_from_the_best():
    random = np.random.default_rng(0)
    library, noise = random.standard_normal((500, 6)), 1e-2 * random.standard_normal(500)
    library[:, 5] = library[:, 2] + 1e-3 * random.standard_normal(500)
    assert not sparse_fit(library, library[:, 0] + library[:, 2]).rivals
    noisy = sparse_fit(library, library[:, 0] + library[:, 2] + noise)
    assert {frozenset(noisy.coefficients), frozenset(noisy.rivals[0])} == {
        frozenset({0, 2}),
        frozenset({0, 5}),
    }


@pytest.mark.parametrize(("plain_misfit", "chosen"), [(0.012, 0), (0.02, 1)])
def test_a_tuned_column_must_gain_half_a_terms_price(plain_misfit, chosen):
    target, *others = np.eye(3)
    library = np.column_stack([target + plain_misfit * others[0], target + 0.01 * others[1]])
    assert list(sparse_fit(library, target).coefficients) == [1]
    assert list(sparse_fit(library, target, tuned=[1]).coefficients) == [chosen]


@pytest.mark.parametrize(("price", "chosen"), [(2.5, {0}), (1.3, {0, 1})])
def test_a_group_yields_to_a_single_column_only_within_half_the_price(price, chosen):
    plain, further, unexplained = np.eye(3)
    target = plain + 0.15 * further + 0.1 * unexplained  # The group divides the misfit by 1.8.

    fit = sparse_fit(np.column_stack([plain, further]), target, groups=[[0], [0, 1]], price=price)

    assert set(fit.coefficients) == chosen


def test_a_large_group_does_not_hide_a_further_term_under_a_biased_problem():
    random = np.random.default_rng(0)
    library = np.linalg.qr(random.standard_normal((4000, 61)))[0]
    noise = 0.01 * random.standard_normal(4000) / 4000**0.5
    target = library[:, :3].sum(1) / 3**0.5 + 0.008 * library[:, 60] + noise
    groups = [list(range(60)), [60]]
    found = sparse_fit(library, target, floor=5e-4, groups=groups, noise=0.01, bias_floor=0.002)
    assert {0, 1, 2, 60} <= set(found.coefficients)
