"""Each released setting of `laden.fit` has its effect. None of these names may ever be dropped."""

from functools import cache, partial

import numpy as np
import pytest
import small_fields
import torch
from fitted import quietly
from formulas import DT, DX
from small_fields import small, waves

import laden
from benchmarks.recordings import relative_error, with_noise
from laden._fit import config_from
from laden.lagrangians import SineGordon
from laden.training._presets import GROUPS

pytestmark = pytest.mark.filterwarnings("ignore::laden.LadenWarning")
STEPS = {"dt": small_fields.DT, "dx": small_fields.DX}


def candidates(theory):
    return [row["candidate"] for row in theory.choices()]


def winner(theory):
    (name,) = (row["candidate"] for row in theory.choices() if row["won"])
    return name


def test_damped_true_fits_a_damping_where_there_is_one():
    theory = quietly(waves(damping=0.1), **STEPS, damped=True)
    assert theory.simulator == "series"
    assert theory.damping == pytest.approx(0.1, rel=1e-3)


@pytest.mark.slow
def test_damped_true_invents_no_damping_where_there_is_none():
    theory = quietly(waves(), **STEPS, damped=True)
    assert "damped" in candidates(theory)[0]
    assert theory.damping == pytest.approx(0, abs=1e-4)


@pytest.mark.slow
def test_damped_false_forbids_all_losses():
    theory = quietly(waves(damping=0.1), **STEPS, damped=False, remainder=False, medium=False)
    assert theory.damping == 0
    assert not [name for name in candidates(theory) if "damped" in name or "losses" in name]
    assert not theory.verdict().trusted


def test_medium_true_makes_a_series_whose_coefficients_vary():
    case = small("medium")
    theory = quietly(case.train, **case.steps, medium=True)
    assert theory.simulator == "series"
    assert "medium" in winner(theory)
    assert relative_error(theory, case.test) < 1e-3


@pytest.mark.slow
def test_medium_false_forbids_a_medium():
    case = small("medium")
    theory = quietly(case.train, **case.steps, medium=False, remainder=False, damped=False)
    assert not [name for name in candidates(theory) if "medium" in name]
    assert not theory.verdict().trusted


@pytest.mark.parametrize("is_wanted", [True, False])
def test_fit_trajectories_decides_how_noisy_data_is_fitted(is_wanted):
    theory = quietly(with_noise(waves(), 0.01), **STEPS, fit_trajectories=is_wanted, remainder=False)
    assert theory.simulator == "series"
    assert ("by trajectories" in winner(theory)) == is_wanted
    assert relative_error(theory, waves(seed=1)[None]) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("is_wanted", [True, False])
def test_remainder_decides_whether_a_network_is_tried_beside_the_series(is_wanted):
    theory = quietly(simulated(), DT, DX, remainder=is_wanted, max_epochs=1, iterations=2, batch_size=200)
    assert any("network" in name for name in candidates(theory)) == is_wanted


@pytest.mark.slow
@pytest.mark.parametrize(("order", "words"), [(1, "first order"), (2, "second order")])
def test_order_leaves_only_candidates_of_that_order(order, words):
    one_way = np.cos(small_fields.K * (small_fields.X - small_fields.T) * np.arange(1, 5)[:, None, None])
    theory = quietly(one_way.sum(0), **STEPS, order=order, remainder=False)
    assert all(words in name for name in candidates(theory))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "simulator"),
    [
        ({}, "formula"),
        ({"series": True}, "series"),
        ({"enabled": True}, "series"),
        ({"series": {"order": 2}}, "series"),
        ({"residual": "pointwise"}, "series"),
        ({"weight_decay": 1e-12}, "series"),
        ({"series": "none", "max_epochs": 1, "iterations": 1, "batch_size": 200}, "network"),
    ],
)
def test_a_setting_of_the_lagrangian_keeps_the_formula_from_predicting(settings, simulator):
    assert quietly(waves(), **STEPS, **settings).simulator == simulator


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "cell", "width"),
    [({"cell": "box"}, "box", 1), ({"cell": "wide"}, "wide", 2), ({"cell_width": 3}, "wide", 3)],
)
def test_the_cell_is_the_one_that_is_set(settings, cell, width):
    theory = quietly(waves(), **STEPS, **settings, remainder=False)
    assert (theory.cell, theory.cell_width) == (cell, width)


def test_a_weak_residual_is_averaged_over_its_window():
    theory = quietly(waves(), **STEPS, residual="weak", window=[7, 5], remainder=False)
    assert "averaged over 7 × 5 nodes" in winner(theory)


@pytest.mark.slow
def test_a_term_that_no_library_holds_is_found_once_it_is_offered():
    truth = laden.lagrangians.Formula(0.05, 0.25, "u_t^2/2 - u_x^2/2 - u^2/2 - u^2 u_x^4/20")
    u = laden.simulate(truth, 64, 80, 2, amplitude=0.5, accurate=True)
    equation = quietly(u, 0.05, 0.25, terms=["u^2 u_x^4"]).equation()
    assert equation.lagrangian["u^2 u_x^4"] == pytest.approx(-0.05, rel=1e-2)


@pytest.mark.slow
def test_priors_hold_in_the_equation():
    priors = {"fixed": {"u_xx": 1.0}, "bounds": {"u_t": (None, 0)}, "without": ["u^3"]}
    terms = quietly(waves(damping=0.1), **STEPS, **priors).equation().terms["u_tt"]
    assert terms == {"u_xx": 1.0, "u": pytest.approx(-1, rel=1e-6), "u_t": pytest.approx(-0.1, rel=1e-6)}


@pytest.mark.slow
def test_max_minutes_ends_model_selection():
    hurried = quietly(waves(), **STEPS, max_minutes=1e-9, remainder=False)
    assert len(hurried.choices()) < len(quietly(waves(), **STEPS, remainder=False).choices())


def test_strides_thin_the_mesh():
    theory = quietly(waves(), **STEPS, stride_t=2, stride_x=2)
    assert (theory.dt, theory.dx, theory.points) == (0.2, 0.5, 16)


@pytest.mark.slow
def test_check_seam_false_accepts_a_ring_that_jumps():
    window = simulated()[..., :13]
    brief = {"boundary": "periodic", **BRIEF}
    with pytest.raises(laden.InputError, match="jumps at the seam"):
        quietly(window, DT, DX, **brief)
    assert quietly(window, DT, DX, check_seam=False, **brief).boundary == "periodic"


# The settings of a network's training. Each is tried against a run that differs in that setting alone.


@cache
def simulated():
    return laden.simulate(SineGordon(DT, DX), trajectories=5, steps=10)


def size_of_the_lagrangian(lagrangian, batch):
    return lagrangian(batch.cells).square().mean()


BRIEF = {"series": False, "cell": "triangle", "max_epochs": 2, "batch_size": 100}
RUNS = {
    "least_squares": BRIEF | {"iterations": 2},
    "plain": BRIEF | {"iterations": 2, "network": "plain"},
    "target": BRIEF | {"iterations": 2, "network": "plain", "reg_kind": "target"},
    "adam": BRIEF | {"optimiser": "adam"},
    "stalling": BRIEF | {"optimiser": "adam", "learning_rate": 1e-6, "max_epochs": 4},
}
OF_THE_TRAINING = {
    "seed": ("least_squares", 1),
    "start": ("least_squares", "random"),
    "width": ("least_squares", 5),
    "depth": ("least_squares", 1),
    "activation": ("plain", "sin"),
    "staged": ("least_squares", False),
    "reg_kind": ("plain", "hinge"),
    "reg_weight": ("plain", 10.0),
    "reg_exponent": ("plain", 4),
    "reg_target": ("target", 3.0),
    "weight_decay": ("plain", 0.01),
    "batch_size": ("plain", 50),
    "iterations": ("plain", 3),
    "damping": ("plain", 10.0),
    "max_epochs": ("plain", 3),
    "tolerance": ("adam", 1e6),
    "learning_rate": ("adam", 0.01),
    "rescale": ("adam", False),
    "losses": ("adam", {"size": size_of_the_lagrangian}),
    "scheduler": ("adam", partial(torch.optim.lr_scheduler.ExponentialLR, gamma=0.1)),
    "patience": ("stalling", 1),
}


def weights(**settings):
    lagrangian = quietly(simulated(), DT, DX, **settings).lagrangian
    return torch.nn.utils.parameters_to_vector(lagrangian.parameters()).tolist()


@cache
def usual_weights(run):
    return weights(**RUNS[run])


@pytest.mark.slow
@pytest.mark.parametrize("name", OF_THE_TRAINING)
def test_a_setting_of_the_training_changes_the_weights(name):
    run, value = OF_THE_TRAINING[name]
    assert weights(**RUNS[run] | {name: value}) != usual_weights(run)


@pytest.mark.slow
def test_the_progress_bar_changes_no_weight():
    assert weights(**RUNS["plain"], progress_bar=False) == usual_weights("plain")


@pytest.mark.slow
def test_threads_are_handed_to_the_theory():
    assert quietly(simulated(), DT, DX, threads=2).threads == 2


@pytest.mark.slow
@pytest.mark.parametrize("may_widen", [True, False])
def test_wide_decides_whether_accurate_data_gives_a_network_the_wide_cell(may_widen):
    theory = quietly(waves(), **STEPS, wide=may_widen, max_epochs=1, iterations=1, batch_size=200)
    assert (theory.cell == "wide") == may_widen


def test_no_setting_is_without_a_test_here():
    by_name = {"enabled", "order", "damped", "medium", "fit_trajectories", "remainder", "wide", "residual"}
    by_name |= {"window", "max_minutes", "threads", "progress_bar"}
    by_name |= {"accelerator", "devices", "strategy", "precision"}  # in commands/test_trainer_options.py
    by_name |= {"refits"}  # in diagnosis/test_network_causes.py
    configs = [config_from({}), config_from({"optimiser": "adam"})]
    settings = {key for config in configs for group in GROUPS for key in config[group]} - {"name"}
    assert settings <= by_name | set(OF_THE_TRAINING)
