"""What a line has, in a plane: a medium, the tangent, the trajectory fit and forecasts."""

from functools import cache

import numpy as np
import pytest
from fitted import fitted, quietly

import laden
from benchmarks.recordings import _lens, recording, relative_error, with_noise
from benchmarks.solvers import Ring, on_ring
from laden.equation._profiles import Profiles
from laden.fitting._start_prior import row_modes_of
from laden.grid._mesh import Mesh
from laden.lagrangians import Formula
from laden.simulators._continuous import ContinuousSystem
from laden.solvers.stencil._tangent import carry_changes

pytestmark = pytest.mark.filterwarnings("ignore:The prediction may be wrong")


@cache
def small_membrane():
    def law(u, v, D):
        return D(u, 2) + 1.5 * D(u, 2, axis=1) - np.sin(u)

    return on_ring(law, points=32, length=8.0, dt=0.08, rows=61, count=1, band=1.1, dimensions=2)


def test_smooth_profiles_span_the_longest_waves_of_a_ring_times_polynomials_between_walls():
    mesh = Mesh.of(0.1, [0.25, 0.5], [16, 13], ["periodic", "dirichlet"])
    x, y = np.ix_(*(axis.x for axis in mesh.axes))
    basis = Profiles(mesh, 4).nodes.reshape(-1, 16 * 13).T
    inside, beyond = ((np.sin(n * np.pi * x / 2) * y**2).ravel() for n in (1, 3))
    assert np.linalg.lstsq(basis, inside)[1] < 1e-18 < 1 < np.linalg.lstsq(basis, beyond)[1]


def test_a_formula_with_a_varying_mass_keeps_its_energy():
    x = 0.5 * np.arange(16)
    mass = 1 + 0.2 * np.outer(np.sin(np.pi * x / 4), np.cos(np.pi * x / 4))
    functions = {"a": [x.tolist(), x.tolist(), mass.tolist()]}
    formula = Formula(0.05, 0.5, "a u_t^2/2 - u_x^2/2 - u_y^2/2 - u^2/2", 0.5, functions=functions)
    system = ContinuousSystem.known(formula, Mesh.of(0.05, [0.5, 0.5], [16, 16]))
    row = np.add.outer(np.sin(np.pi * x / 4), np.cos(np.pi * x / 4))[None, ..., None]
    u = system.propagate(row, row, 40).require()[0, ..., 0]
    ring, middle = Ring(16, 8.0, 2), u[1:-1]
    slopes = sum(ring(middle, axis=axis) ** 2 for axis in (0, 1))
    energy = (mass * ((u[2:] - u[:-2]) / 0.1) ** 2 + slopes + middle**2).sum((1, 2))
    assert np.ptp(energy) < 3e-3 * energy.mean()


@pytest.mark.slow
def test_the_tangent_of_a_plane_follows_a_small_change_of_the_start():
    case = small_membrane()
    system = quietly(case.train, **case.steps, series=True)._system
    modes, start = row_modes_of(system).first(120), case.train[:, :2, ..., None].swapaxes(0, 1)
    amplitudes = np.pad(
        np.random.default_rng(0).normal(size=(1, 9, 1, 1)), [(0, 0), (0, 111), (0, 0), (0, 0)]
    )
    u, moved = (
        system.stepper().propagate(*(start + size * modes.rows_of(amplitudes)[..., 0]), 20).require()
        for size in (0, 1e-4)
    )
    tangent = system.tangent(modes)
    *_, last = carry_changes(tangent.steps(u), [tangent.of_modes(amplitudes)] * 2)
    expected = (moved - u)[:, -1] / 1e-4
    assert np.linalg.norm(tangent.at_nodes(last)[..., 0] - expected) < 0.01 * np.linalg.norm(expected)


@pytest.mark.slow
def test_a_noisy_membrane_is_fitted_and_forecast_within_its_band():
    case = small_membrane()
    theory = quietly(with_noise(case.train, 0.01), **case.steps)
    assert theory.verdict().trusted and relative_error(theory, case.test) <= 1e-3
    found, truth = theory.forecast(with_noise(case.test, 0.01, 1)[:, :25], 36), case.test[:, 25:]
    assert 0.9 <= np.mean((found.low <= truth) & (truth <= found.high)) <= 0.98


@pytest.mark.slow
def test_a_lens_is_found_and_stored(tmp_path):
    theory = fitted("membrane_lens")
    theory.save(tmp_path)
    assert theory.verdict().trusted
    assert relative_error(laden.load(tmp_path), recording("membrane_lens").test) <= 1e-4
    equation = theory.equation()
    found = -2 * equation.lagrangian["a(x,y) u_x^2"] * equation.functions["a"]
    np.testing.assert_allclose(found, _lens(Ring(64, 12.0, 2)), atol=3e-3)


@pytest.mark.slow
def test_an_exact_series_does_not_excuse_a_rough_formula_on_a_small_mesh():
    t, x, y = np.meshgrid(0.1 * np.arange(40), 0.4 * np.arange(16), 0.4 * np.arange(12), indexing="ij")
    random = np.random.default_rng(0)
    u = sum(
        random.normal()
        * np.sin(k * x)
        * np.sin(m * y)
        * np.cos(np.sqrt(k**2 + m**2 + 1) * t + random.normal())
        for k in np.pi / 6.0 * np.arange(1, 4)
        for m in np.pi / 4.4 * np.arange(1, 4)
    )
    theory = laden.fit(u, 0.1, 0.4, dy=0.4)
    assert theory.equation().terms["u_tt"] == pytest.approx({"u_xx": 1, "u_yy": 1, "u": -1}, rel=1e-8)
    for row in (u[0, 0], u[0, :1], u[0, :, :1]):
        with pytest.raises(laden.InputError):
            theory.propagate(row, row, 3)
