import math

import pytest

from laden.records._point import Point
from laden.records._ranking import Ranking
from laden.records._sweep import SweepState


@pytest.mark.parametrize(
    ("errors", "words"),
    [
        (
            {"a": [1e-3, 2e-3, 1.5e-3], "b": [1e-5, 1e-2, 2e-2, 2e-2], "c": [1, 1, 1]},
            "A tie, within the scatter of their runs: a; b.",
        ),
        ({"a": [1e-3, 2e-3, 1.5e-3], "b": [1e-2, 1e-2, 2e-2]}, "Best setting: a"),
        (
            {"a": [8.7e-15], "b": [9.3e-15], "c": [3e-12]},
            "A tie, within the scatter of their runs: all settings.",
        ),
        ({"a": [1.0000001e-3], "b": [1.0000002e-3]}, "A tie"),
        ({"a": [1e-9, math.inf, math.inf], "b": [1e-2] * 3}, "Best setting: b"),
        ({"a": [math.inf], "b": [math.inf]}, "No setting"),
        ({"": [1e-3, 1e-5]}, "There is only one setting"),
    ],
)
def test_a_setting_is_best_only_beyond_the_scatter(errors, words):
    assert str(Ranking.of(errors)).startswith(words)


def test_the_leading_run_is_the_best_settings_median_seed():
    errors = {
        ("1", "0"): 1e-3,
        ("1", "1"): 3e-3,
        ("1", "2"): 2e-3,
        ("2", "0"): 0.1,
        ("2", "1"): 0.2,
        ("2", "2"): 0.1,
    }
    points = [
        Point({"a": a, "seed": seed}, "finished", "", {"propagation/relative_l2": error})
        for (a, seed), error in errors.items()
    ]
    state = SweepState("key", "mark", "name", points)
    assert (state.ranking.best, state.leading_run.title) == ("a=1", "a=1, seed=2")


def test_validation_ranks_and_the_row_shows_the_true_median():
    errors = {
        ("1", "0"): (1e-3, 0.1),
        ("1", "1"): (1.1e-3, 0.3),
        ("2", "0"): (1e-2, 1e-5),
        ("2", "1"): (1e-2, 1e-5),
    }
    points = [
        Point(
            {"a": a, "seed": seed}, "finished", "", {"validation/error": own, "propagation/relative_l2": test}
        )
        for (a, seed), (own, test) in errors.items()
    ]
    state = SweepState("key", "mark", "name", points)
    assert (state.ranking.best, state.leading_errors["propagation/relative_l2"]) == ("a=1", 0.2)
