"""Ends, losses and drives of a series, fitted to specimens and judged on other ones."""

from dataclasses import replace

import numpy as np
import pytest
from small_fields import context_of

import laden
from benchmarks.specimens import LENGTH, recorded, shaker
from laden.fitting._drive_nuisance import DriveNuisance
from laden.fitting.series._estimator import Form
from laden.grid._cell import Cell
from laden.grid._laws import SECOND_ORDER
from laden.simulators._drive_shapes import drive_shapes, with_drive_shapes
from laden.solvers.stencil._row_matrices import RowMatrices

pytestmark = pytest.mark.filterwarnings("ignore::laden.LadenWarning")


def series(case, boundary="auto", losses=""):
    context = context_of(case.train, boundary=boundary, **case.keywords)
    form = Form(SECOND_ORDER, Cell.block(4), context.window, linear=True, losses=losses)
    return context.series(form).stencil


@pytest.mark.parametrize(
    ("name", "within"), [("cantilever", 2e-6), ("spring_end", 1e-7), ("dashpot_end", 1e-4)]
)
def test_learned_ends_predict_and_keep_the_row_stable(name, within):
    system = series(case := recorded(name), "learned")
    assert case.error(laden.Theory(system)) < within
    assert [end.held_count(4) for end in system.mesh.ends] == [1, 0]
    assert system.added_terms.ends[1].forms[2].any() == (name == "dashpot_end")
    for matrix in RowMatrices.of(system.scheme, system.rest):
        assert np.linalg.eigvalsh(matrix.toarray())[0] >= -1e-12 * abs(matrix).max()


def test_a_gain_is_no_loss():
    case = recorded("viscous_string")
    assert case.error(laden.Theory(series(case, losses=True))) < 1e-6
    backwards = series(case._replace(train=case.train[:, ::-1]), losses=True)
    assert backwards.added_terms.losses.min() >= 0


def test_a_drive_has_the_shakers_shape_and_comes_back_from_it():
    system = series(case := recorded("shaken"), losses=True)
    assert case.error(laden.Theory(system)) < 1e-5
    assert system.damping == pytest.approx(0.15, rel=1e-3)
    shapes = drive_shapes(system)
    np.testing.assert_allclose(shapes.ravel(), shaker(np.linspace(0, LENGTH, 65)), atol=1e-4)
    again = with_drive_shapes(replace(system, added_terms=replace(system.added_terms, drives=None)), shapes)
    np.testing.assert_allclose(drive_shapes(again), shapes, atol=1e-6)


def test_each_place_has_its_own_multiple_of_a_signal_set_aside():
    random, places = np.random.default_rng(0), np.repeat([3, 7], 20)
    signals, rest = random.standard_normal((2, 40, 1))
    nuisance = DriveNuisance(signals, places)
    np.testing.assert_allclose(nuisance(signals * places[:, None] + rest), nuisance(rest), atol=1e-12)
    assert np.linalg.norm(nuisance(rest)) > 0.8 * np.linalg.norm(rest)
