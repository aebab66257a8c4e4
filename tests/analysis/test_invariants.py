"""Noether's quantities: found where a symmetry holds, equal to their integrals, and constant."""

import numpy as np
import pytest
from fitted import fitted, fitted_series
from formulas import integrated
from tiers import further, slow

from benchmarks.recordings import recording

STRING, PAIR = "u_t^2/2 - u_x^2/2", "v u_t - u v_t - (u_x^2 + v_x^2)/2 + (u^2 + v^2)^2/2"


def rows_of(theory, count=30):
    grids = np.meshgrid(*(2 * np.pi * np.arange(n) / n for n in theory.shape), indexing="ij")
    bump = np.exp(np.cos(grids[0] - 3) * 3 - 3) * (1 + np.cos(grids[-1]) / 3)
    u0 = np.stack([bump * np.cos(grids[0] + c) for c in range(theory.components)], -1) / 2
    return theory.propagate(u0, theory.first_step(u0, np.roll(u0, 2, 0)), count)


@pytest.mark.parametrize(
    ("text", "more", "names"),
    [
        (f"{STRING} + cos(u)", {}, "energy momentum"),
        (f"{STRING} - u_x^4/8", {}, "energy momentum mass"),
        (STRING, {"boundary": "neumann"}, "energy mass"),
        (STRING, {"boundary": "dirichlet"}, "energy"),
        (f"{STRING} - u/10", {}, "energy momentum"),
        ("(1 + u^2) u_t^2/2 - u_x^2/2", {}, "energy momentum"),
        ("u_t^2/2 - (2 + sin(0.6283185307179586 x)) u_x^2/2", {}, "energy mass"),
        (STRING, {"damping": 0.1}, ""),
        (STRING, {"dissipation": "u_tx^2/100"}, "mass"),
        (f"{STRING} + v_t^2/2 - v_x^2/2 - (u^2 + v^2)^2", {}, "energy momentum charge"),
        (f"{STRING} + v_t^2/2 - v_x^2/2 + cos(u - v)", {}, "energy momentum mass"),
        (PAIR, {}, "energy momentum charge"),
        (f"{PAIR} - u^2", {}, "energy momentum"),
        ("u phi_t/2 + u^3/2 - u_x^2/8", {}, "energy momentum mass"),
        (f"{STRING} - u_y^2/2 + cos(u)", {"dimensions": 2, "points": 24}, "energy momentum"),
    ],
)
def test_each_symmetry_gives_a_constant_and_no_broken_one_does(text, more, names):
    theory = integrated(text, dt=0.02, **more)
    found = theory.invariants(rows_of(theory))
    assert list(found) == names.split()
    for values in found.values():
        assert len(values) == 30
        assert np.ptp(values, axis=0).max() < 2e-3 * np.abs(values).max()


def slope(u, dx):
    return np.fft.ifft(2j * np.pi * np.fft.fftfreq(len(u), dx) * np.fft.fft(u))


@pytest.mark.parametrize("learned", [fitted, fitted_series])
def test_sine_gordons_momentum_is_its_integral(learned):
    theory, u = learned("sine_gordon"), recording("sine_gordon").test[:2, :20]
    found, (a, b) = theory.invariants(u), u[0, :2]
    assert (list(found), found["momentum"].shape) == (["energy", "momentum"], (2, 19))
    density = -(b - a) / theory.dt * slope((a + b) / 2, theory.dx).real * theory.dx
    assert found["momentum"][0] == pytest.approx(density.sum(), abs=1e-3 * np.abs(density).sum())


@pytest.mark.parametrize("learned", [slow(fitted), further(fitted_series)])
def test_learned_laws_of_first_order_have_their_integrals(learned):
    theory, u = learned("schroedinger"), recording("schroedinger").test[0]
    found, dx = theory.invariants(u), theory.dx
    assert list(found) == ["energy", "momentum", "charge"]
    assert found["charge"] == pytest.approx(np.sum(np.abs(u[0]) ** 2) * dx, rel=1e-3)
    assert found["momentum"] == pytest.approx(np.sum(u[0].conj() * slope(u[0], dx)).imag * dx, rel=1e-3)
    found, u = learned("kdv").invariants(recording("kdv").test[0]), recording("kdv").test[0, 0]
    assert found["mass"] == pytest.approx(u.sum() * dx, rel=1e-6)
    assert found["momentum"] == pytest.approx(np.sum(u**2) / 2 * dx, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "names"), [further("medium", ["energy"]), ("damped", [])])
def test_a_learned_medium_or_loss_breaks_them(name, names):
    for theory in (fitted(name), fitted_series(name)):
        assert list(theory.invariants(recording(name).test[0, :5])) == names
