"""`Theory.to_torch`: its gradients against central differences of `propagate`'s own rows."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch
from fitted import fitted_series, quietly, stored
from formulas import DT, DX, SINE
from small_fields import small
from tiers import slow

import laden
from benchmarks.solvers import on_ring
from benchmarks.specimens import recorded
from laden.grid._ends import End
from laden.grid._mesh import Mesh
from laden.lagrangians import Formula, Schroedinger, SineGordon, Wave
from laden.simulators._continuous import ContinuousSystem

pytestmark = pytest.mark.filterwarnings("ignore::laden.LadenWarning")
SINE_GORDON = "u_t^2/2 - u_x^2/2 + cos(u)"
MEMBRANE = "u_t^2/2 - u_x^2/2 - 0.4 u_y^2 + cos(u)"


def smooth(shape, seed, size=0.5):
    """A random field of a few long waves along each axis but the first."""
    random, field = np.random.default_rng(seed), 0
    for _ in range(4):
        waves = (
            np.cos(2 * np.pi * (random.integers(3) * np.arange(n) / n + random.random())) for n in shape[1:]
        )
        field = field + np.multiply.outer(
            random.normal(size=shape[0]), np.prod(np.meshgrid(*waves, indexing="ij"), 0)
        )
    return size * field / 2


def start_on(theory, walls=1.0):
    shape = (2, *theory.shape)
    u0, v = (np.stack([smooth(shape, [k, c]) * walls for c in range(theory.components)], -1) for k in (0, 1))
    return u0, u0 + theory.dt * v


def formula(text, boundary="periodic", points=24, dt=0.05, **parts):
    equation = Formula(dt, 0.4, text, **parts)
    mesh = Mesh.of(dt, equation._steps, [points] * len(equation._steps), boundary)
    return laden.Theory(ContinuousSystem.known(equation, mesh))


def known(theory, walls=1.0, inputs=None):
    return theory, *start_on(theory, walls), inputs


def fitted_on(case, inputs=None, **settings):
    keywords = case.keywords if hasattr(case, "keywords") else case.steps
    return quietly(case.train, **keywords, **settings), case.test[:, 0], case.test[:, 1], inputs


def as_stored(kind, inputs=None):
    theory, recording = stored(kind)
    u = recording["u"]
    return theory, u[[10, 20]], u[[11, 21]], inputs


def wound():
    system = formula(SINE_GORDON)._system.with_ends([End("periodic", jump=(2 * np.pi,))])
    theory, u0, u1, _ = known(laden.Theory(system))
    ramp = 2 * np.pi * np.arange(24)[:, None] / 24
    return theory, u0 + ramp, u1 + ramp, None


@cache
def small_membrane():
    def law(u, v, D):
        return D(u, 2) + D(u, 2, axis=1) - np.sin(u)

    return on_ring(law, points=20, length=6.0, dimensions=2, rows=21, count=1)


def with_edges(theory, u0, u1, inputs):
    ends = [End("dirichlet"), End("neumann"), End("neumann_staggered"), End("clamped", (1,), 3)]
    return laden.Theory(theory._system.with_ends(ends)), u0, u1, inputs


class Own(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.potential = torch.nn.Sequential(
            torch.nn.Linear(1, 4), torch.nn.Softplus(), torch.nn.Linear(4, 1)
        )

    def forward(self, u):
        return self.potential(u)


def own_network():
    torch.manual_seed(0)
    return known(laden.exact(Wave(DT, DX, Own().double(), "box"), boundary=("dirichlet", "neumann")))


def paper_network():
    u = laden.simulate(SineGordon(DT, DX), trajectories=8)
    return quietly(u, DT, DX, network="plain", max_epochs=2, batch_size=500), u[:2, 0], u[:2, 1], None


SIGNALS = np.cos(0.3 * np.arange(13) + np.arange(2)[:, None])
PINNED = np.sin(np.pi * np.arange(16) / 15)
TAPER = np.sin(np.pi * np.arange(24) / 23) ** 4
NETWORK = {"series": "none", "max_epochs": 1, "width": 6, "batch_size": 300}
CASES = {
    "formula": lambda: known(formula(SINE_GORDON, damping=0.2)),
    "formula between a fixed and a free end": lambda: known(formula(SINE_GORDON, ("dirichlet", "neumann"))),
    "formula with a jump": wound,
    "formula with ends, losses and a drive": lambda: known(
        formula(
            SINE_GORDON,
            "learned",
            ends=["pinned", {"spring": 0.5, "dashpot": 0.3, "mass": 0.2}],
            dissipation="0.01 u_tx^2 + 0.02 u_t^4",
            drives=["exp(-(x - 4)^2)"],
        ),
        TAPER,
        SIGNALS,
    ),
    "formula of a flux": lambda: known(formula("u phi_t/2 + u^3/2 - u_x^2/8", damping=0.1, dt=0.02)),
    "formula of a flux with losses": lambda: known(
        formula("u phi_t/2 + u^3/6", dissipation="0.1 u_x^2 + u^4/9")
    ),
    "formula with a pump": lambda: known(
        formula("u_t^2/2 - (1 + f/5) u_x^2/2 + f cos(u)", inputs=1), 1, SIGNALS
    ),
    "formula in a plane": lambda: known(formula(MEMBRANE, points=12, dy=0.5)),
    "formula's stencil": lambda: known(
        laden.exact(Formula(0.05, 0.4, SINE_GORDON, damping=0.1), 24, boundary="clamped")
    ),
    "formula's stencil of a flux": lambda: known(
        laden.exact(Formula(0.02, 0.4, "u phi_t/2 + u^3/2 - u_x^2/8"), 24)
    ),
    "own network with ends": own_network,
    "series": lambda: as_stored("damping_series"),
    "series in a medium": lambda: as_stored("medium_series"),
    "series with losses and a drive": lambda: as_stored("drive_series", SIGNALS),
}
SLOW = {
    "formula with a mass that varies": lambda: known(
        formula("(1 + u^2/2 + x/20) u_t^2/2 - u_x^2/2 + 0.2 u_t u_x", "neumann_staggered")
    ),
    "formula of a beam": lambda: known(
        formula("u_t^2/2 - 0.01 u_xx^2 - u^4/4", "learned", ends=["clamped", "free"]), TAPER
    ),
    "formula of a lattice": lambda: known(formula("u_t^2/2 - u_x^2/2 - u_x^4/8", lattice=True)),
    "formula of a pipe": lambda: known(
        formula("u phi_t/2 + v psi_t/2 + u v + u^3/9", "learned", ends=[{"u": "free", "v": "pinned"}] * 2),
        TAPER,
    ),
    "formula of a pair": lambda: known(formula("v u_t - u v_t - u_x^2 - v_x^2 + (u^2 + v^2)^2/2", dt=0.01)),
    "formula in a plane with edges": lambda: known(
        formula(MEMBRANE, ("neumann", "neumann_staggered"), 12, dy=0.5)
    ),
    "formula in a plane with a spring": lambda: known(
        formula(
            MEMBRANE, ("neumann", "periodic"), 10, dy=0.5, ends=["free", {"spring": 0.7}, *["periodic"] * 2]
        )
    ),
    "known pair": lambda: known(laden.exact(Schroedinger(0.01, 0.4, nonlinearity=1))),
    "paper's network": paper_network,
    "series with a learned end": lambda: fitted_on(recorded("dashpot_end"), series=True),
    "series in a plane with edges": lambda: with_edges(*fitted_on(small_membrane(), cell_width=2)),
    "wide network": lambda: fitted_on(small("sine_gordon"), **NETWORK),
    "formula's stencil of a pair": lambda: known(
        laden.exact(Formula(0.01, 0.4, "v u_t - u v_t - u_x^2 - v_x^2 + (u^2 + v^2)^2/2"), 24)
    ),
    "series of a flux": lambda: (fitted_series("damped_kdv"), *start_on(fitted_series("damped_kdv")), None),
    "series of a pair": lambda: (
        fitted_series("schroedinger"),
        *start_on(fitted_series("schroedinger")),
        None,
    ),
    "series of a cantilever": lambda: fitted_on(recorded("viscous_cantilever"), series=True),
    "network with a learned end": lambda: fitted_on(recorded("spring_end"), **NETWORK),
    "network in a plane": lambda: fitted_on(small_membrane(), cell_width=2, **NETWORK),
}


@pytest.mark.parametrize("name", [*CASES, *map(slow, SLOW)])
def test_gradients_equal_central_differences(name):
    theory, *arguments = (CASES | SLOW)[name]()
    module, random, steps = theory.to_torch(), np.random.default_rng(0), 12
    u0, u1, inputs = (None if own is None else torch.tensor(own, requires_grad=True) for own in arguments)
    rows = module(u0, u1, steps, inputs=inputs)
    np.testing.assert_array_equal(rows.detach(), theory.propagate(*arguments[:2], steps, inputs=arguments[2]))
    weights = torch.from_numpy(random.standard_normal(rows.shape))
    (weights * rows).sum().backward()

    def moved(tensors, changes, size):
        kept = [tensor.detach().clone() for tensor in tensors]
        with torch.no_grad():
            for tensor, change in zip(tensors, changes, strict=True):
                tensor += size * change
            found = module(u0, u1, steps, inputs=inputs)
            for tensor, value in zip(tensors, kept, strict=True):
                tensor.copy_(value)
        return found

    groups = [[u0], [u1], [inputs] * (inputs is not None), list(module.parameters())]
    for tensors in filter(None, groups):
        changes = [
            torch.from_numpy(random.standard_normal(own.shape)) * own.detach().abs().mean() for own in tensors
        ]
        if tensors is groups[-1]:
            changes = [torch.from_numpy(random.standard_normal(own.shape)) * own.detach() for own in tensors]
        elif tensors is not groups[2]:
            changes = [torch.from_numpy(smooth(own.shape, 5)) + 0.01 * changes[0] for own in tensors]
        found, misses = (
            sum((own.grad * change).sum() for own, change in zip(tensors, changes, strict=True)),
            [],
        )
        for h in (
            1e-3,
            1e-4,
        ):  # the differences' own error is truncation at one, and the solver's at the other
            near, far = (moved(tensors, changes, n * h) - moved(tensors, changes, -n * h) for n in (1, 2))
            slope = (8 * near - far) / (12 * h)
            misses.append(abs(found - (weights * slope).sum()) / slope.norm())
        assert min(misses) <= 1e-6


def test_a_formulas_parameters_are_its_coefficients_and_a_copy():
    theory, u0, u1, _ = known(formula(SINE_GORDON))
    module = theory.to_torch()
    assert dict(zip(module.terms, module.coefficients.tolist(), strict=True)) == {
        "u_t**2": 0.5,
        "u_x**2": -0.5,
        "cos(u)": 1.0,
    }
    with torch.no_grad():
        module.coefficients[module.terms.index("cos(u)")] = 2.0
    other = formula("u_t^2/2 - u_x^2/2 + 2 cos(u)").propagate(u0, u1, 10)
    np.testing.assert_allclose(module(u0, u1, 10).detach(), other, atol=1e-12)
    assert np.abs(theory.propagate(u0, u1, 10) - other).max() > 1e-3


@pytest.mark.parametrize("form", ["complex", "repeated point", "float32"])
def test_rows_come_back_in_the_form_that_was_given(form):
    theory, row = laden.exact(SineGordon(DT, DX)), SINE
    if form == "complex":
        theory = laden.Theory(replace(laden.exact(Schroedinger(0.01, 0.4))._system, is_complex=True))
        row = SINE * np.exp(0.3j * np.arange(20))
    row = {"repeated point": np.append(row, row[0]), "float32": row.real.astype(np.float32)}.get(form, row)
    u = torch.tensor(row, requires_grad=True)
    rows = theory.to_torch()(u, u, 5)
    np.testing.assert_array_equal(rows.detach(), theory.propagate(row, row, 5))
    (rows.abs() ** 2).sum().backward()
    ahead, behind = (
        np.sum(np.abs(theory.propagate(own, own, 5)) ** 2) for own in np.outer([1.001, 0.999], row)
    )
    assert float((u.grad.conj() * u.detach()).sum().real) == pytest.approx((ahead - behind) / 0.002, rel=1e-5)


def test_ends_that_follow_given_values_get_no_gradient_from_later_rows():
    module = laden.exact(SineGordon(DT, DX), boundary="dirichlet").to_torch()
    u1 = torch.tensor(SINE, requires_grad=True)
    module(SINE, u1, 5, boundary_values=(0.1, 0.2))[2:, 0].sum().backward()
    assert not u1.grad.any()


def test_bad_rows_and_a_failed_step_are_named(linear):
    with pytest.raises(laden.InputError, match="shapes"):
        linear.to_torch()(SINE, SINE[:10])
    with pytest.raises(laden.InputError, match="float64"):
        linear.to_torch().float()(SINE, SINE)
    with pytest.raises(laden.ConvergenceError, match="Time step"):
        laden.exact(Wave(0.1, DX)).to_torch()(SINE + np.eye(20)[0], SINE)


@pytest.mark.parametrize(
    "name",
    ["formula", "own network", slow("formula with ends, losses and a drive"), slow("formula in a plane")],
)
def test_forward_mode_is_the_transpose_of_reverse_mode(name):
    theory, u0, u1, inputs = own_network() if name == "own network" else CASES[name]()
    simulator = theory.to_torch()
    names = [name for name, _ in simulator.named_parameters()]
    arguments = (torch.tensor(u1), *(parameter.detach() for parameter in simulator.parameters()))

    def rows(u1, *parameters):
        weights = dict(zip(names, parameters, strict=True))
        return torch.func.functional_call(simulator, weights, (u0, u1, 12), {"inputs": inputs})

    generator = torch.Generator().manual_seed(0)
    changes = (arguments[0] * 0.3, *(torch.rand(a.shape, generator=generator).to(a) for a in arguments[1:]))
    u, tangent = torch.autograd.functional.jvp(rows, arguments, changes)
    weights = torch.randn(u.shape, generator=generator).to(u) + tangent
    _, gradients = torch.autograd.functional.vjp(rows, arguments, weights)
    by_reverse_mode = sum(
        (gradient * change).sum() for gradient, change in zip(gradients, changes, strict=True)
    )
    assert float((weights * tangent).sum()) == pytest.approx(float(by_reverse_mode), rel=1e-6)

    with torch.autograd.forward_ad.dual_level():
        duals = map(torch.autograd.forward_ad.make_dual, arguments, changes)
        torch.testing.assert_close(torch.autograd.forward_ad.unpack_dual(rows(*duals)).tangent, tangent)


def test_a_functional_call_has_the_gradients_of_its_own_weights():
    theory, u0, u1, _ = own_network()
    simulator = theory.to_torch()
    weights = {name: (1.5 * value).detach().requires_grad_() for name, value in simulator.named_parameters()}
    torch.func.functional_call(simulator, weights, (u0, u1, 12)).square().sum().backward()

    simulator.load_state_dict(weights, strict=False)
    simulator(u0, u1, 12).square().sum().backward()
    for name, parameter in simulator.named_parameters():
        torch.testing.assert_close(weights[name].grad, parameter.grad)


def test_second_derivatives_and_function_transforms_are_refused():
    theory, u0, u1, _ = known(formula(SINE_GORDON))
    simulator = theory.to_torch()

    def total(u1):
        return simulator(u0, u1, 5).sum()

    with pytest.raises(laden.InputError, match="no second derivatives"):
        torch.autograd.functional.hessian(total, torch.tensor(u1))
    with pytest.raises(laden.InputError, match=r"Use torch\.autograd\.grad"):
        torch.func.grad(total)(torch.tensor(u1))
