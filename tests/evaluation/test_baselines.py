"""The baselines: that each is set up well enough to learn what it can, and that they reach the records."""

from pathlib import Path

import numpy as np
import pytest
from fitted import fitted
from formulas import DT, DX, SINE, leapfrog
from launching import QUICK, read, stored_runs
from small_fields import DT as RING_DT
from small_fields import DX as RING_DX
from small_fields import string, waves
from tiers import further

import laden
from benchmarks.recordings import recording, with_noise
from laden.evaluation import Baselines
from laden.evaluation._differences import Differences
from laden.grid._mesh import Mesh
from laden.lagrangians import Wave
from laden.training._sources import dataset_from_arguments

pytestmark = pytest.mark.filterwarnings("ignore::laden.LadenWarning")


def linear_wave(features):
    u, _, _, u_xx = np.moveaxis(features[..., :4], -1, 0)
    return (u_xx - u)[..., None]


@pytest.mark.parametrize("boundary", ["periodic", "dirichlet", "neumann"])
def test_stepping_is_leapfrog(boundary):
    u = leapfrog(SINE, SINE, 10, boundary=boundary)[None, ..., None]
    blind = u.copy()
    blind[:, 2:, 1:-1] = 0
    np.testing.assert_allclose(
        Differences.on(Mesh.of(DT, DX, 20, boundary), 2, 1, 2).predict_by_single_steps(linear_wave, blind),
        u,
        atol=1e-12,
    )


def test_integrating_follows_the_continuous_equation():
    u = waves()[None, ..., None]
    found = Differences.on(Mesh.of(RING_DT, RING_DX, 32), 2, 6, 2).predict_by_runge_kutta(linear_wave, 8, u)
    np.testing.assert_allclose(found, u, atol=1e-5)


def measured(u, theory, methods, test=2, **steps):
    """The baselines take only the mesh, the law and the size of their networks from the theory."""
    dataset = dataset_from_arguments(u, steps["dt"], steps["dx"], 0, {"test": test, "dy": steps.get("dy")})
    return Baselines(methods)._run(theory, dataset, 0).metrics


def test_pysindy_finds_an_accurate_string_between_its_ends():
    pytest.importorskip("pysindy")
    u = [string(-1, 1, k) for k in range(7)]
    metrics = measured(u, laden.fit(u[:5], RING_DT, RING_DX), "pysindy", dt=RING_DT, dx=RING_DX)
    assert metrics["baselines/pysindy/relative_l2"] < 1e-4
    assert metrics["baselines/pysindy/parameters"] <= 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "noise", "of_pysindy", "of_network"),
    [("kdv", 0, 1e-2, 0.02), ("morse", 0.01, 0.1, 0.3), further("membrane", 0, 1e-2, 0.3)],
)
def test_both_learn_a_first_order_law_noisy_data_and_a_plane(name, noise, of_pysindy, of_network):
    pytest.importorskip("pysindy")
    case = recording(name)
    theory = fitted(name, noise)
    metrics = measured(with_noise(case.train, noise), theory, ["pysindy", "network"], 20, **case.steps)
    assert metrics["baselines/pysindy/relative_l2"] < of_pysindy
    assert metrics["baselines/network/relative_l2"] < of_network


def test_a_driven_model_gets_none():
    dataset = dataset_from_arguments(Wave(DT, DX), None, None, 0, {"trajectories": 3, "test": 1})
    driven = laden.exact(laden.lagrangians.Formula(DT, DX, "u_t^2/2 - u_x^2/2", drives=["sin(x)"]))
    assert "left out" in Baselines("network")._run(driven, dataset, 0).warnings[0]


@pytest.mark.slow
def test_they_stand_beside_laden_in_mlflow_a_table_and_a_figure(cli):
    pytest.importorskip("pysindy")
    settings = "+callbacks.baselines._target_=laden.evaluation.Baselines", "figures=[png]", "network=plain"
    done = cli("train", *QUICK, *settings, "trainer.max_epochs=3", "hydra.run.dir=run")
    metrics, (run,) = read("run/metrics.json"), stored_runs()
    assert (done.code, "stencil network" in done.out) == (0, True)
    assert metrics["baselines/laden/relative_l2"] == metrics["propagation/relative_l2"]
    assert metrics["baselines/network/parameters"] == pytest.approx(
        metrics["baselines/laden/parameters"], rel=0.1
    )
    assert run.data.metrics["baselines/network/error_T"] < 0.01
    assert run.data.metrics["baselines/pysindy/error_T"] < 1e-9
    assert run.data.metrics["log10/test_error_of/pysindy"] < -9
    assert Path("run/figures/baselines.png").is_file()
    assert cli("report", "run=run", "out=report", "figures=[]").code == 0
    assert "PySINDy" in Path("report/run/baselines.tex").read_text()
