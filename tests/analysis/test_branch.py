"""Branches of waves, against quadrature and against a Fourier solver of their own."""

from functools import cache

import numpy as np
import pytest
from fitted import quietly
from formulas import integrated
from scipy.optimize import fsolve, minimize_scalar

import laden
from benchmarks.solvers import on_ring

BENDING = 0.13


@cache
def folded():
    """Of u_tt = -BENDING·u_xxxx - u - u³, whose third harmonic takes over as a wave grows."""
    case = on_ring(
        lambda u, v, D: -BENDING * D(u, 4) - u - u**3,
        length=2 * np.pi,
        points=48,
        dt=0.02,
        size=0.8,
        band=2.0,
        count=2,
    )
    return quietly(case.train, **case.steps).branch(1, (0.1, 1.5), periods=1)


def independent(third):
    """The fundamental and the speed of the wave Σ b_n sin(nξ) whose third harmonic has this size."""
    n, xi = np.arange(1, 16, 2), np.linspace(0, 2 * np.pi, 128, endpoint=False)
    sines = np.sin(np.outer(n, xi))

    def residual(unknowns):
        b = np.insert(unknowns[:-1], 1, third)
        return (BENDING * n**4 + 1 - (unknowns[-1] * n) ** 2) * b + sines @ (b @ sines) ** 3 / 64

    found = fsolve(residual, [0.5, *[0] * 6, 1.14], xtol=1e-12)
    return found[0], found[-1]


def test_a_branch_is_followed_round_its_fold():
    branch = folded()
    top = minimize_scalar(lambda third: -independent(third)[0], bounds=(0.05, 0.2))
    fold = next(event for event in branch.events if event.kind == "fold" and "amplitude" in event.message)
    assert (fold.amplitude, fold.speed) == pytest.approx(independent(top.x), abs=1e-4)
    assert branch.amplitudes[[0, -1]] == pytest.approx(0.1)
    assert {wave.status for wave in branch.waves} == {"verified"}
    beyond = branch.waves[fold.index + 3]
    assert (beyond.amplitude, beyond.speed) == pytest.approx(
        independent(beyond.as_dict()["sines"][3][0]), abs=1e-4
    )


def test_a_resonance_is_marked_where_an_overtone_meets_a_free_mode():
    (event,) = (event for event in folded().events if event.kind == "resonance")
    assert event.speed == pytest.approx(np.sqrt(81 * BENDING + 1) / 3, rel=1e-4)
    assert "overtone 3" in repr(folded())


def test_stability_changes_where_the_rings_longest_sideband_begins_to_grow():
    """For iψ_t = -ψ_xx/2 - |ψ|²ψ, the sideband q grows from the height q/2 on."""
    theory = integrated("v u_t - u v_t - (u_x^2 + v_x^2)/2 + (u^2 + v^2)^2/2", dt=0.02, points=32)
    branch = theory.branch(1, (0.05, 0.25), points=6, periods=1)
    (event,) = (event for event in branch.events if event.kind == "stability")
    assert event.amplitude == pytest.approx(np.pi / 20, abs=3e-3)
    np.testing.assert_array_equal(branch.growth > 0, branch.amplitudes > np.pi / 20)
    styles = {line.get_label(): line.get_linestyle() for line in branch.plot().axes[0].lines}
    assert (styles["stable"], styles["unstable"]) == ("-", "--")


def test_a_branch_says_where_it_leaves_the_datas_range(sine_gordon):
    branch = sine_gordon.branch(1, (1.0, 6.0), points=6, periods=1)
    event = next(event for event in branch.events if event.kind == "range")
    assert [wave.status for wave in branch.waves[event.index :][:2]] == ["verified", "out-of-range"]


@pytest.mark.parametrize("amplitudes", [1.0, (2.0, 1.0), (0, 1), (0.1, 0.2, 0.3), ("a", "b")])
def test_amplitudes_must_be_two_rising_bounds(amplitudes):
    with pytest.raises(laden.InputError, match="amplitudes"):
        integrated("u_t^2/2 - u_x^2/2 + cos(u)").branch(1, amplitudes)
