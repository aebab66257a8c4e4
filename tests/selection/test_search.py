"""The search over laws and proposals."""

import pickle

import numpy as np
import pytest
from small_fields import DT, DX, K, T, X, context_of, small, string, waves
from tiers import further

import laden
from benchmarks.recordings import with_noise
from laden.diagnosis._judging import judge_outcome
from laden.diagnosis._outcome import run_search
from laden.fitting.series._linear_fit import LinearProblem
from laden.selection._search import PROPOSALS, search_branches

FIELDS = {
    "damped": lambda: waves(damping=0.1),
    "noisy": lambda: with_noise(waves(), 0.01),
    "ends": lambda: string(-1, 1),
}


@pytest.mark.parametrize("name", ["damped", "ends", further("noisy"), further("medium")])
@pytest.mark.slow
def test_the_order_of_the_proposals_changes_no_verdict(name):
    def selection(proposals):
        if name in FIELDS:
            return judge_outcome(run_search(context_of(FIELDS[name]()), proposals))
        return judge_outcome(run_search(context_of(small(name).train, **small(name).steps), proposals))

    shuffled = [PROPOSALS[k] for k in np.random.default_rng(0).permutation(len(PROPOSALS))]
    verdicts = [selection(order).system.verdict for order in (PROPOSALS, PROPOSALS[::-1], shuffled)]
    assert {(verdict.trusted, verdict.causes) for verdict in verdicts} == {(True, verdicts[0].causes)}


def test_a_law_of_first_order_is_compared_with_its_damping():
    """u_t = -u_x - u_xxx/10 - u/20 implies one of second order, which beats an undamped first."""
    modes = zip(K * np.arange(1, 8), np.random.default_rng(0).uniform(0, 7, 7), strict=True)
    u = sum(np.cos(k * X - (k - k**3 / 10) * T + phase) / (1 + k**2) for k, phase in modes) * np.exp(-T / 20)
    (branch,) = search_branches(context_of(u, DT, DX))
    form = branch.winner.candidate.form
    assert (form.law.order, form.damped) == (1, True)


@pytest.mark.parametrize("name", FIELDS)
def test_no_series_is_fitted_where_a_formula_explains_the_data_until_its_lagrangian_is_used(
    name, monkeypatch
):
    problems = []
    solve = LinearProblem.solve
    monkeypatch.setattr(LinearProblem, "solve", lambda *args, **kw: problems.append(1) or solve(*args, **kw))
    u = FIELDS[name]()
    theory = laden.fit(u, DT, DX)
    theory.propagate(u[0], u[1], 5), theory.invariants(u), theory.score(u), repr(theory), theory._repr_html_()
    assert (theory.simulator, problems) == ("formula", [])

    lagrangian = theory.lagrangian
    count = len(problems)
    assert (type(lagrangian).__name__, count > 0) == ("Series", True)
    assert theory.lagrangian is lagrangian
    assert len(problems) == count


def test_a_theory_whose_series_is_not_yet_fitted_is_pickled_whole():
    theory = laden.fit(waves(), DT, DX)
    again = pickle.loads(pickle.dumps(theory))
    np.testing.assert_array_equal(again.residual(waves(1)), theory.residual(waves(1)))
