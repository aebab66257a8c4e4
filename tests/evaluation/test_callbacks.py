"""The callbacks, given models whose faults are known."""

from dataclasses import replace

import numpy as np
import pytest
from formulas import DT, DX, SINE, SPEEDS, integrated, leapfrog

import laden
from laden.data._degradation import Degradation
from laden.data._generating import generated_dataset
from laden.evaluation import (
    EnergyDrift,
    Findings,
    Front,
    PaperWaveSearch,
    Propagation,
    Soliton,
    Solvability,
    StabilityCheck,
    Structures,
    WaveBranch,
    WaveSearch,
)
from laden.grid._mesh import Mesh
from laden.lagrangians import Custom, SineGordon, Wave

DATASET = generated_dataset(Wave, Mesh.of(DT, DX, 20), 20, (3, 1, 3), 1, 1, Degradation(), 0)


def measure(callback, theory, dataset=DATASET):
    callback.findings = Findings()
    callback._measure(theory, dataset, 0)
    return callback.findings


def test_errors_are_those_between_the_two_schemes():
    metrics = measure(Propagation(), laden.exact(SineGordon(DT, DX))).metrics
    error = np.abs(leapfrog(SINE, SINE, 100, np.sin) - leapfrog(SINE, SINE, 100))
    assert (metrics["sine/error_T"], metrics["sine/error_5T"]) == pytest.approx(
        (error[:21].max(), error.max())
    )
    u = np.array(DATASET.test)[..., 0]
    errors = np.abs(leapfrog(u[:, 0], u[:, 1], 100, np.sin) - u).max((1, 2))
    assert metrics["propagation/error_5T"] == pytest.approx(np.median(errors))


def test_a_model_that_cannot_be_stepped_fails_the_run():
    findings = measure(Propagation(), laden.exact(Custom(DT, DX, lambda a, b, c: a * c + b**2)))
    assert (findings.status, findings.metrics["propagation/failures"]) == ("failed", 3)
    assert "singular" in findings.messages[0]


def test_an_unstable_model_is_flagged():
    assert measure(StabilityCheck(), laden.exact(Wave(0.06, DX))).status == "unstable"


def test_the_pinned_search_needs_no_reference(linear):
    metrics = measure(WaveSearch(), linear, replace(DATASET, reference=None)).metrics
    assert metrics["wave/speed"] == pytest.approx(SPEEDS[1])
    assert "wave/speed_error" not in metrics


def test_the_papers_search_improves_on_its_noisy_guess(linear):
    before, after = (measure(PaperWaveSearch(noise=0.03, epochs=n), linear).metrics for n in (1, 500))
    assert before["paper_wave/speed_error"] > 0.01
    assert after["paper_wave/speed_error"] < 1e-3


def test_a_linear_model_needs_one_newton_iteration_and_has_one_rho(linear):
    metrics = measure(Solvability(), linear).metrics
    assert (metrics["solvability/iterations_max"], metrics["solvability/rho_spread"]) == pytest.approx((1, 1))


def test_stability_and_structures_become_metrics():
    theory = integrated("u_t^2/2 - u_x^2/2 + cos(u)", points=128)
    metrics = measure(WaveSearch(3, 1.5), theory, replace(DATASET, reference=None)).metrics
    assert (metrics["wave/growth"], metrics["wave/stable"]) == (pytest.approx(0.0969, rel=0.01), False)
    findings = measure(Structures(speed=0.6, frequency=0.8), theory)
    assert findings.metrics["kink/energy"] == pytest.approx(10, rel=1e-4)
    assert findings.metrics["breather/height"] == pytest.approx(4 * np.arctan(0.75), rel=1e-4)
    assert "a kink that is verified, a breather that is verified" in findings.messages[0]
    assert measure(WaveBranch(3, (0.5, 1.5), 3), theory).metrics["branch/max_growth"] == pytest.approx(
        metrics["wave/growth"]
    )


@pytest.mark.parametrize(("sign", "charge"), [("+", 1.6), ("-", -1.6)])
def test_a_bright_or_a_dark_soliton_becomes_metrics(sign, charge):
    theory = integrated(f"v u_t - u v_t - (u_x^2 + v_x^2)/2 {sign} (u^2 + v^2)^2/2", dt=0.02, points=128)
    callback = Soliton(height=0.8) if sign == "+" else Soliton(background=0.8)
    metrics = measure(callback, theory).metrics
    assert (metrics["soliton/verified"], metrics["soliton/growth"]) == (True, 0)
    assert metrics["soliton/charge"] == pytest.approx(charge, rel=1e-4)


def test_a_front_and_a_branch_of_kinks_become_metrics():
    burgers = integrated("u phi_t/2 + u^3/6", dissipation="0.1 u_x^2", points=128)
    assert measure(Front(1.0, 0.2), burgers).metrics["front/speed"] == pytest.approx(0.6, rel=1e-4)
    sine_gordon = integrated("u_t^2/2 - u_x^2/2 + cos(u)", points=128)
    assert measure(Front(), sine_gordon).metrics == {}
    findings = measure(WaveBranch(points=3, kind="kink", speeds=(0, 0.6)), sine_gordon)
    assert findings.metrics["branch/unstable_share"] == 0
    assert findings.documents["branch"]["kind"] == "kink"


def test_a_structure_that_cannot_be_is_a_warning_and_a_medium_is_left_out():
    findings = measure(Structures(speed=2.0), integrated("u_t^2/2 - u_x^2/2 + cos(u)"))
    assert "No kink can have the speed 2" in findings.warnings[0]
    findings = measure(Structures(), integrated("u_t^2/2 - (2 + sin(x)) u_x^2/2"))
    assert (findings.metrics, "left out" in findings.messages[0]) == ({}, True)


def test_each_invariant_has_its_drift(linear):
    metrics = measure(EnergyDrift(200), linear).metrics
    assert metrics["momentum/drift"] < 1e-9
    assert "mass/drift" not in metrics
