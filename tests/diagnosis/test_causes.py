"""Each experiment by itself: it answers for its own fault, and for no other."""

from functools import cache

import numpy as np
import pytest
from small_fields import DT, DX, K, T, X, breather, context_of, small, string, waves

from benchmarks.recordings import with_noise
from benchmarks.solvers import on_ring
from laden.diagnosis import _diagnostics, _identifiability, _kept_refits, _local_law_causes, _refits
from laden.diagnosis._experiments import diagnose
from laden.diagnosis._lost_rows import missing_rows
from laden.diagnosis._outcome import run_search
from laden.selection.proposals._formula import formula
from laden.selection.proposals._usual_cell import usual_cell


def diffusing():
    """With more modes than a series has linear terms, or a second order would hold them all exactly."""
    random, t, x = np.random.default_rng(0), T[:, :1], DX * np.arange(96)
    modes = K / 3 * np.arange(1, 16)
    return sum(np.cos(k * x + random.uniform(0, 7)) * np.exp(-0.2 * k**2 * t) for k in modes)


def kicked():
    """By a random force at every node, which no local law and no single pattern explains."""
    random = np.random.default_rng(0)
    tones = (
        np.cos(K * m * X + random.uniform(0, 7)) * np.cos(random.uniform(0.5, 4) * T) for m in [1, 2, 3] * 3
    )
    return waves() + 0.3 * sum(tones)


def chaotic():
    case = on_ring(
        lambda u, v, D: 0.3 * D(u, 2) + 4 * u - 4 * u**3,
        points=128,
        length=8.0,
        dt=0.1,
        rows=401,
        count=1,
        size=0.5,
    )
    return context_of(case.train, **case.steps, cell="wide")


CONTEXTS = {
    "sound": lambda: context_of(waves()),
    "pulse": lambda: context_of(np.exp(2 * np.cos(K * (X - T)))),
    "dropped": lambda: context_of(np.delete(waves(), 40, 0)),
    "window": lambda: context_of(waves()[:, :25]),
    "turned": lambda: context_of(string(-1, -1).T),
    "forced": lambda: context_of([waves(s) + 0.2 * np.cos(K * X) * np.sin(2.9 * T + s) for s in range(3)]),
    "diffusing": lambda: context_of(diffusing(), series=True),
    "advected": lambda: context_of(small("advected").train, **small("advected").steps),
    "mixed": lambda: context_of([0 * X, waves(0), waves(1), waves(2, stiffness=1.2), waves(3)]),
    "triangle": lambda: context_of(waves(damping=0.1), cell="triangle", damped=False),
    "noisy": lambda: context_of(with_noise(waves(), 0.1), fit_trajectories=False),
    "coarse": lambda: context_of(
        on_ring(lambda u, v, D: D(u, 2) - u**3, rows=81).train[..., ::8], 0.05, 20 / 16
    ),
    "breather": lambda: context_of(breather(0.6), cell="wide"),
    "kicked": lambda: context_of(kicked()),
    "chaotic": chaotic,
}


@cache
def outcome(name):
    return run_search(CONTEXTS[name](), [usual_cell, formula])


@pytest.mark.parametrize(
    ("experiment", "fault", "cause", "words", "others"),
    [
        (_identifiability.degenerate, "pulse", "undetermined", "travels", ["sound", "breather"]),
        (missing_rows, "dropped", "missing-row", "row 40", ["sound"]),
        (_identifiability.rivals_disagree, "breather", "undetermined", "new starts", ["sound", "forced"]),
        (_diagnostics.noise, "noisy", "noise", "limited by noise", ["forced"]),
        (_diagnostics.coarse, "coarse", "coarse", "smaller Δx", ["forced", "kicked"]),
        (_diagnostics.ends_without_rule, "window", "ends", "none of the rules", ["forced"]),
        pytest.param(
            _diagnostics.chaos, "chaotic", "chaos", "shorter", ["forced", "mixed"], marks=pytest.mark.slow
        ),
        (_refits.swapped_axes, "turned", "axes", "data.axes", ["window", "forced"]),
        (_local_law_causes.unmeasured_drive, "forced", "forcing", "driving", ["mixed", "kicked"]),
        (
            _local_law_causes.diffusion,
            "diffusing",
            "nonvariational",
            "local law",
            ["coarse", "pulse", "forced"],
        ),
        (_local_law_causes.any_local_law, "advected", "nonvariational", "no potential", ["window"]),
        (_refits.without_one_recording, "mixed", "mixed", "Recording 3,", ["forced"]),
        (_refits.default_settings, "triangle", "unchecked", "default settings", ["forced"]),
    ],
    ids=lambda value: getattr(value, "__name__", value if isinstance(value, str) else ""),
)
def test_an_experiment_answers_for_its_own_fault_alone(experiment, fault, cause, words, others):
    found = experiment(outcome(fault))
    assert found.name == cause
    assert words in found.message
    assert [experiment(outcome(name)) for name in others] == [None] * len(others)


def test_open_ends_win_for_a_window_alone_and_are_kept():
    assert _kept_refits.with_open_ends(outcome("forced")) is None
    kept, causes = diagnose(outcome("window"))
    assert ([cause.name for cause in causes], kept.winner.candidate.stencil.mesh.boundary) == (
        ["ends"],
        "open",
    )
    assert kept.error < 1e-6


def test_where_no_experiment_answers_the_error_is_unexplained():
    assert [cause.name for cause in diagnose(outcome("kicked")).causes] == ["unexplained"]


@pytest.mark.slow
def test_no_advice_names_a_setting_that_is_in_force():
    def advice(context):
        return " ".join(cause.message for cause in diagnose(run_search(context, [usual_cell])).causes)

    assert "boundary=auto" in advice(context_of(waves(), boundary="neumann"))
    assert "boundary=auto" not in advice(context_of(waves()[:, :25]))
    assert "at auto" in _diagnostics.noise(outcome("noisy")).message
    assert (
        "at auto" not in _diagnostics.noise(run_search(context_of(with_noise(waves(), 0.1), DT), [])).message
    )


def test_a_wrong_guess_of_reading_is_overturned(monkeypatch):
    monkeypatch.setattr("laden.data._mending.beyond_the_specimen", lambda fields: (5, 0))
    cut = run_search(context_of(waves()), [usual_cell])
    assert (cut.mending.cut_off_sensors, cut.is_poor) == ([0, 1, 2, 3, 4], True)
    refitted = _kept_refits.without_mending(cut)
    assert refitted.mending.cut_off_sensors == []
    assert refitted.error < 1e-6
