"""The score, and the one rule that compares two of them."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from small_fields import DT, DX, branch_of, context_of, waves

import laden
from benchmarks.recordings import with_noise
from laden.grid._mesh import Mesh
from laden.lagrangians import Formula, Wave
from laden.selection._choices import choice_rows
from laden.selection._ranking import Entry, winner
from laden.selection._score import FAILED, SOUND, UNSTABLE, Score, score
from laden.selection.proposals._usual_cell import usual_cell
from laden.selection.proposals._whole_domain import refined_formula
from laden.simulators._continuous import ContinuousSystem


def formula(mass):
    density = Formula(DT, DX, f"u_t^2/2 - u_x^2/2 - {mass} u^2/2")
    return ContinuousSystem.known(density, Mesh.of(DT, DX, 32))


def of(*errors, status=SOUND):
    return Score(np.array(errors), status)


def test_it_is_the_error_of_each_held_out_segment():
    held, system = context_of(u := waves()).held_out, laden.exact(Wave(DT, DX), 32)._system
    expected = []
    for field in held.fields:
        rows = list(field[:2, :, 0])
        while len(rows) < len(field):
            bend = (np.roll(rows[-1], 1) - 2 * rows[-1] + np.roll(rows[-1], -1)) / DX**2
            rows.append(2 * rows[-1] - rows[-2] + DT**2 * (bend - rows[-1]))
        expected.append(np.sqrt(np.mean((rows - field[..., 0]) ** 2)) / u.std())
    found = score(system, held)
    assert found.errors == pytest.approx(expected)
    assert found.standard_error == pytest.approx(np.std(expected, ddof=1) / 2)


def test_no_fit_sees_the_equations_of_a_segment():
    context = context_of(waves())
    fitted = {row.tobytes() for u in context.dataset.train for row in u[1:-1]}
    assert len(context.held_out.fields) == 4
    assert not fitted & {row.tobytes() for u in context.held_out.fields for row in u[1:-1]}


def test_under_noise_the_start_is_estimated_so_that_a_wrong_law_still_loses():
    held = context_of(with_noise(waves(), 0.01)).held_out
    right, wrong = (score(formula(mass), held) for mass in (1, 1.2))
    assert right.error < 0.02
    assert right.beats(wrong)


def test_a_failed_or_unstable_prediction_is_a_status():
    held = context_of(waves()).held_out
    bursting = score(laden.exact(Wave(DT, DX, potential=lambda u: -(u**8)), 32)._system, held)
    assert (bursting.status, bursting.error) == (FAILED, np.inf)
    assert bursting.failure.startswith("at time step")
    assert score(laden.exact(Wave(DT, 0.9 * DT), 32)._system, held).status == UNSTABLE


def test_beating_takes_more_than_the_scatter():
    assert of(1.0, 1.1, 0.9).beats(of(1.2, 1.2, 1.2))
    assert not of(0.5, 1.5, 1.0).beats(of(1.2, 1.2, 1.2))
    assert not of(1.0, 1.0, 1.0).beats(of(1.08, 1.08, 1.08))
    assert not of(1e-15, 1e-15).beats(of(1e-10, 1e-10))
    assert of(0.5, 0.5).beats(of(1e-6, 1e-6, status=UNSTABLE))
    assert of(0.5, 0.5, status=UNSTABLE).beats(Score.failed("singular"))


@pytest.mark.parametrize(
    ("error", "cell", "why"), [(1.02, "triangle", "simpler"), (1.5, "wide", "least error")]
)
def test_the_simplest_unbeaten_candidate_wins_in_any_order(error, cell, why):
    narrow, wide = branch_of(context_of(waves()), usual_cell).candidates
    failed = Entry(replace(narrow), Score.failed("It broke."), "another")
    entries = [Entry(narrow, of(error, error)), Entry(wide, of(0.9, 1.1)), failed]
    assert {winner(order).candidate.stencil.cell.name for order in permutations(entries)} == {cell}
    table = choice_rows(entries)
    assert [why in row["reason"] for row in table if row["won"]] == [True]
    assert (table[2]["candidate"], table[2]["score"], table[2]["reason"]) == (
        "another",
        None,
        "lost: it broke",
    )


def test_only_trajectories_that_leave_noise_are_compared_once_there_are_any():
    context = context_of(with_noise(waves(), 0.01))
    (plain,) = branch_of(context).entries
    (fitted,) = branch_of(context, refined_formula).entries
    assert (plain.candidate.leaves_only_noise, fitted.candidate.leaves_only_noise) == (False, True)
    flattered = Entry(plain.candidate, of(1e-5, 1e-5))
    assert winner([flattered, fitted]) is fitted
    assert "whole recordings" in choice_rows([flattered, fitted])[0]["reason"]
    assert winner([flattered, Entry(fitted.candidate, of(1e-6, status=UNSTABLE))]) is flattered
