"""The callbacks, given models whose faults are known."""

from dataclasses import replace

import numpy as np
import pytest
from formulas import DT, DX, SINE, SPEEDS, leapfrog

import laden
from laden.data._sources import Degradation, generated
from laden.evaluation import Findings, PaperWaveSearch, Propagation, Solvability, StabilityCheck, WaveSearch
from laden.lagrangians import Custom, SineGordon, Wave
from laden.variational._mesh import Mesh

DATASET = generated(Wave, Mesh.of(DT, DX, 20), 20, (3, 1, 3), 1, 1, Degradation(), 0)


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
