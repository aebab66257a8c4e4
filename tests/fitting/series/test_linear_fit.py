"""The linear fit of a series, with its damping, its medium and its nuisance terms."""

import numpy as np
import pytest
from small_fields import DT, K, context_of, small, waves

from laden.fitting._drive_nuisance import DriveNuisance
from laden.fitting._least_squares import jackknife, select_columns, solve
from laden.fitting.series._estimator import Form
from laden.grid._cell import Cell
from laden.grid._laws import SECOND_ORDER

WIDE = Form(SECOND_ORDER, Cell.block(4), (1, 1))


def test_a_wide_series_has_the_datas_dispersion_and_damping():
    context = context_of(waves(damping=0.1))
    series = context.series(Form(SECOND_ORDER, WIDE.cell, WIDE.window, damped=True))
    omega = series.stencil.modes(K * np.arange(1.0, 4)[:, None]).omega[:, 1]
    np.testing.assert_allclose(omega, np.sqrt(1 + (K * np.arange(1, 4)) ** 2 - 0.0025) - 0.05j, rtol=1e-5)
    assert series.fit.balance.decay == pytest.approx(0.1 * DT, rel=1e-4)


def test_the_profiles_of_a_formula_take_a_mediums_misfit_away():
    context = context_of(small("medium").train, **small("medium").steps)
    form = context.form_after(context.interior(SECOND_ORDER).in_medium)
    assert context.estimator.fit(form).misfit < 1e-3 * context.estimator.fit(WIDE).misfit


def test_least_squares_keeps_its_inequalities_and_selects_the_true_columns():
    matrix = np.random.default_rng(0).standard_normal((50, 8))
    problem = np.c_[matrix, matrix[:, 1] - 2 * matrix[:, 4]]
    assert sorted(select_columns(problem, np.ones(8), 8, 1e-6)) == [1, 4]
    bounded = solve(problem, [1, 4], np.eye(1, 9, 4))[0]
    np.testing.assert_allclose(
        bounded[[1, 4]], [np.linalg.lstsq(matrix[:, [1]], problem[:, -1])[0][0], 0], atol=1e-12
    )


def test_the_jackknife_gives_the_usual_standard_errors():
    random = np.random.default_rng(0)
    rows = random.standard_normal((40, 400, 3))
    rows[..., 2] += rows[..., 0]
    errors = [np.linalg.norm(jackknife(own)[2], axis=0) for own in rows]
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(1 / 20, rel=0.1)


def test_a_drive_is_set_aside_at_each_place_and_nothing_else_is():
    t, places = np.repeat(np.linspace(0, 2 * np.pi, 50, endpoint=False), 3), np.tile(np.arange(3), 50)
    undriven = DriveNuisance(np.sin(t)[:, None], places)
    np.testing.assert_allclose(undriven((1 + places) * np.sin(t) + np.cos(2 * t)), np.cos(2 * t), atol=1e-12)
