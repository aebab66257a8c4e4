"""Each proposal by itself: it wins where it should, and is not tried where nothing calls for it."""

import numpy as np
import pytest
from small_fields import DT, branch_of, breather, context_of, small, waves

import laden
from benchmarks.recordings import recording, with_noise
from benchmarks.solvers import on_ring
from laden.grid._laws import FLUX, SECOND_ORDER
from laden.lagrangians import SineGordon
from laden.selection._score import SOUND, Score
from laden.selection._search import laws_to_try
from laden.selection.proposals._damping import damping
from laden.selection.proposals._distillation import distillation
from laden.selection.proposals._formula import formula
from laden.selection.proposals._linear import linear_terms
from laden.selection.proposals._medium import medium
from laden.selection.proposals._narrower import narrower_cells
from laden.selection.proposals._trajectories import trajectories
from laden.selection.proposals._usual_cell import usual_cell
from laden.selection.proposals._whole_domain import refined_formula, regressed_formula
from laden.selection.proposals._wider import wider_cell
from laden.selection.proposals._window import averaged_residual


def solved(name, noise=0.0, **settings):
    case = small(name)
    return context_of(with_noise(case.train, noise), **case.steps, **settings)


def own_stencil(cell):
    return context_of(laden.simulate(SineGordon(0.025, 0.05, cell=cell), trajectories=6), 0.025, 0.05)


def test_the_first_order_gets_a_branch_only_where_the_field_fixes_its_velocity():
    kdv = recording("kdv")
    assert laws_to_try(context_of(kdv.train, **kdv.steps)) == [FLUX, SECOND_ORDER]
    assert laws_to_try(context_of(kdv.train, **kdv.steps, order=2)) == [SECOND_ORDER]
    assert laws_to_try(solved("sine_gordon")) == [SECOND_ORDER]


def test_the_usual_cell_beats_the_triangle_unless_that_made_the_data():
    assert [own.width for own in branch_of(own_stencil("triangle"), usual_cell).candidates] == [1]
    assert branch_of(solved("sine_gordon"), usual_cell).winner.candidate.width == 4


def test_a_narrower_cell_wins_a_tie():
    assert (
        branch_of(own_stencil("box"), usual_cell, narrower_cells).winner.candidate.stencil.cell.name == "box"
    )
    assert len(branch_of(context_of(waves(), cell_width=4), narrower_cells).entries) == 1


def test_a_wider_cell_wins_on_a_coarse_mesh():
    case = recording("beam")
    context = context_of(case.train[..., ::2], 0.02, 40 / 128)
    assert branch_of(context, usual_cell, wider_cell).winner.candidate.width > 4


def test_damping_is_found_only_where_there_is_some():
    best = branch_of(context_of(waves(damping=0.1)), usual_cell, damping).winner.candidate
    assert best.stencil.balance.decay == pytest.approx(0.1 * DT, rel=1e-4)
    assert len(branch_of(context_of(waves()), usual_cell, damping).entries) == 2


def test_a_medium_is_found_only_where_there_is_one():
    branch = branch_of(solved("medium"), usual_cell, medium)
    assert branch.winner.candidate.in_medium
    assert branch.winner.score.error < branch.entries[1].score.error / 100
    assert len(branch_of(solved("sine_gordon"), usual_cell, medium).entries) == 2


def test_linear_terms_are_tried_once_the_closest_fit_cannot_be_run():
    branch = branch_of(context_of(waves()), usual_cell, linear_terms)
    assert len(branch.entries) == 2
    branch.entries[1] = branch.entries[1]._replace(score=Score.failed("Newton's method did not converge"))
    linear_terms(branch)
    assert (branch.winner.candidate.is_linear, branch.winner.score.status) == (True, SOUND)
    assert branch.winner.score.error < 1e-8


def test_a_light_window_hides_waves_that_the_mesh_does_not_resolve():
    branch = branch_of(
        context_of(recording("sine_gordon").train[..., ::4], 0.05, 80 / 128), usual_cell, averaged_residual
    )
    assert branch.candidates[-1].window == (5, 7)
    assert branch.candidates[-1].misfit < branch.candidates[1].misfit / 2
    assert len(branch_of(context_of(waves()), usual_cell, averaged_residual).entries) == 2


def test_the_formula_wins_on_a_continuum_and_loses_on_a_lattice():
    assert branch_of(solved("sine_gordon"), usual_cell, formula).winner.candidate.simulator.kind == "formula"
    case = on_ring(
        lambda u, v, D: 16 * (np.roll(u, 1, -1) - 2 * u + np.roll(u, -1, -1)) - np.sin(u),
        points=32,
        length=8.0,
    )
    branch = branch_of(context_of(case.train, **case.steps), usual_cell, formula)
    assert [own.simulator.kind for own in (branch.candidates[0], branch.winner.candidate)] == [
        "formula",
        "series",
    ]


@pytest.mark.parametrize(
    "settings", [{"cell": "wide"}, {"cell_width": 2}, {"series": True}, {"damped": False}]
)
def test_the_formula_stays_out_where_the_user_has_shaped_the_model(settings):
    assert not any(own.integrated for own in branch_of(context_of(waves(), **settings), formula).candidates)


def test_a_series_distilled_from_the_formula_holds_off_the_recorded_orbit():
    branch, test = (
        branch_of(context_of(breather(0.6)), usual_cell, distillation),
        breather(0.7)[None, :60, :, None],
    )
    assert branch.candidates[-1].distilled_fit
    assert np.abs(branch.candidates[-1].stencil.follow(test).require() - test).max() < 1e-2


def error_from_a_clean_start(candidate):
    test = small("sine_gordon").test[..., None]
    return np.linalg.norm(candidate.stencil.follow(test).require() - test) / np.linalg.norm(test)


def test_trajectories_improve_on_the_weak_residual():
    *_, weak, fitted = branch_of(solved("sine_gordon", 0.01), distillation, trajectories).candidates
    assert fitted.paths.distance == pytest.approx(1, abs=0.1)
    assert error_from_a_clean_start(fitted) < error_from_a_clean_start(weak) / 2
    assert len(branch_of(solved("sine_gordon", 0.01, fit_trajectories=False), trajectories).entries) == 1


def test_a_refined_formula_leaves_only_noise_so_that_no_series_is_fitted():
    branch = branch_of(solved("sine_gordon", 0.01), refined_formula, trajectories)
    equation = branch.winner.candidate.formula.equation
    for term, truth in {"u_xx": 1, "sin(u)": -1}.items():
        assert abs(equation.terms["u_tt"][term] - truth) < 3 * equation.errors["u_tt"][term] < 5e-3
    assert [own.simulator.kind for own in branch.candidates] == ["formula"]


def test_a_regressed_formula_is_tried_only_where_the_winner_leaves_something():
    branch = branch_of(solved("medium"), regressed_formula)
    assert branch.winner.score.error < 1e-8
    assert "a medium" in str(branch.winner.candidate)
    assert len(branch_of(solved("sine_gordon"), usual_cell, formula, regressed_formula).entries) == 1


def test_a_trajectory_fit_that_is_lost_leaves_the_winner_as_it_was(monkeypatch):
    def lost(self):
        raise laden.ConvergenceError("its trajectories blow up")

    monkeypatch.setattr("laden.fitting._refine.TrajectoryFit.run", lost)
    branch = branch_of(solved("sine_gordon", 0.01), trajectories)
    assert branch.winner is branch.entries[0]
    assert branch.entries[1].score.failure == "its trajectories blow up"
