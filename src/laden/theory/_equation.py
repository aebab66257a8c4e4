"""The effective equation: a short formula for the model's own accelerations.

Accelerations depend neither on the gauge nor on the scale of L_d, and so neither does the formula.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement

import numpy as np
import torch

from laden._errors import InputError
from laden.theory._model import Model
from laden.theory._sparse import sparse_fit
from laden.variational._linear import at_uniform

_FITS = 5e-3
"""The largest misfit of a formula that is offered as the equation."""


@dataclass(frozen=True)
class EffectiveEquation:
    """`terms` maps each left side, such as "u_tt", to the coefficients of the terms on its right."""

    terms: dict[str, dict[str, float]]
    misfit: float
    """The root mean square error of the formula, relative to the model's accelerations."""

    @property
    def fits(self) -> bool:
        return self.misfit <= _FITS

    @property
    def formula(self) -> str:
        return "; ".join(f"{left} = {_sum(right)}" for left, right in self.terms.items())

    def __str__(self) -> str:
        if self.fits:
            return f"{self.formula}  (misfit {self.misfit:.1e})"
        return f"No short formula fits: the best, {self.formula}, has misfit {self.misfit:.1e}"


def _sum(terms: dict[str, float]) -> str:
    def term(name: str, value: float) -> str:
        digits = f"{abs(value):.3f}" if 0.1 <= abs(value) < 1e4 else f"{abs(value):.3e}"
        return f"{'-' if value < 0 else '+'} {digits} {name}".removesuffix(" 1")

    text = " ".join(term(*item) for item in terms.items()) or "0"
    return "-" + text[2:] if text.startswith("-") else text.removeprefix("+ ")


def _own_patches(model: Model, patches: np.ndarray) -> np.ndarray:
    """The patches with their later row shifted, so that the model's equation holds at the centre."""
    cell, derivatives, patches = model.cell, model.derivatives, patches.copy()
    for _ in range(6):
        expansion = derivatives.expand(cell.around(torch.from_numpy(patches)))
        residual = np.einsum("qssa->qa", expansion.gradient.numpy())
        block = expansion.hessian(cell.lower, cell.upper).numpy()[:, list(cell.lower)]
        matrix = np.nan_to_num(np.einsum("qssapb->qab", block))
        patches[:, 2] -= (np.linalg.pinv(matrix) @ residual[..., None]).mT
    return patches[np.isfinite(patches).all((1, 2, 3))]


def _library(model: Model, patches: np.ndarray, centred: bool) -> tuple[dict[str, np.ndarray], ...]:
    """Left sides and candidate terms on 3 × 3 patches, as plain differences or as the box scheme's."""
    dt, dx, d = model.mesh.dt, model.mesh.dx, model.components
    names = ["u", "v", "w"][:d] if d <= 3 else [f"u{i}" for i in range(d)]
    smooth = np.array([0.25, 0.5, 0.25] if centred else [0, 1, 0])
    first, second = np.array([-0.5, 0, 0.5]), np.array([1, -2, 1])

    def difference(in_time: np.ndarray, in_space: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(names, np.einsum("t,x,qtxc->cq", in_time, in_space, patches), strict=True))

    u_t, u_tt = difference(first / dt, smooth), difference(second / dt**2, smooth)
    u_x, u_xx = difference(smooth, first / dx), difference(smooth, second / dx**2)
    u_tx = difference(first / dt, first / dx)
    if len(model.cell.upper) == 1:  # the triangle's stencil lacks two corners, so its mixed difference leans
        lean = difference(second / (2 * dt), second / (2 * dx))
        u_tx = {n: u_tx[n] - lean[n] for n in names}
    values = patches[:, 1:2, 1:2]
    if centred:
        values = (patches[:, 1:, 1:] + patches[:, 1:, :-1] + patches[:, :-1, 1:] + patches[:, :-1, :-1]) / 4
    fields = dict(zip(names, np.moveaxis(values, -1, 0), strict=True))

    terms = {f"{n}_xx": u_xx[n] for n in names} | {f"{n}_x": u_x[n] for n in names}
    if model.order == 2:
        terms |= {f"{n}_t": u_t[n] for n in names} | {f"{n}_tx": u_tx[n] for n in names}
    local = {"1": np.ones_like(values[..., 0])}
    for degree in range(1, {1: 7, 2: 5}.get(d, 3 if d <= 6 else 1) + 1):
        for factors in combinations_with_replacement(names, degree):
            name = " ".join(n if p == 1 else f"{n}^{p}" for n, p in Counter(factors).items())
            local[name] = np.prod([fields[n] for n in factors], 0)
    functions: dict[str, Callable[[np.ndarray], np.ndarray]] = {"sin": np.sin, "cos": np.cos}
    if np.abs(values).max() < 30:
        functions |= {"sinh": np.sinh, "exp": np.exp, "tanh": np.tanh}
    for n, u in fields.items():
        local |= {f"{name}({n})": function(u) for name, function in functions.items()}
        local |= {f"sin(2{n})": np.sin(2 * u), f"sin({n}/2)": np.sin(u / 2)}
    local |= {f"sin({a} - {b})": np.sin(fields[a] - fields[b]) for a, b in combinations(names, 2)}
    terms |= {name: value.mean((1, 2)) for name, value in local.items()}
    for i, n in enumerate(names):
        # Powers of the slope are differenced as a flux, which is how a Lagrangian yields them.
        slopes = np.diff(patches[..., i], axis=2).swapaxes(1, 2) @ smooth / dx
        u, square = patches[:, 1, 1, i], (slopes**2).mean(1)
        terms[f"{n}_x {n}_xx"] = np.diff(slopes**2)[:, 0] / (2 * dx)
        terms[f"{n}_x^2 {n}_xx"] = np.diff(slopes**3)[:, 0] / (3 * dx)
        terms |= {f"{n} {n}_xx": u * u_xx[n], f"{n}^2 {n}_xx": u**2 * u_xx[n]}
        terms |= {f"{n}_x^2": square, f"{n} {n}_x^2": u * square}
        if model.order == 2:
            terms |= {f"{n}_t^2": u_t[n] ** 2, f"{n} {n}_t^2": u * u_t[n] ** 2}
    lefts = {f"{n}_t": u_t[n] for n in names} if model.order == 1 else {f"{n}_tt": u_tt[n] for n in names}
    return lefts, terms


def effective_equation(model: Model) -> EffectiveEquation:
    if model.experience is None:
        raise InputError("This theory was not learned from data, so it has no states to fit a formula on.")
    patches, candidates = _own_patches(model, model.experience.patches), []
    for centred in (False, True) if len(model.cell.upper) > 1 else (False,):
        lefts, library = _library(model, patches, centred)
        names, columns = list(library), np.column_stack(list(library.values()))
        fits = {left: sparse_fit(columns, target) for left, target in lefts.items()}
        terms = {left: {names[j]: value for j, value in fit[0].items()} for left, fit in fits.items()}
        candidates.append(EffectiveEquation(terms, max(misfit for _, misfit in fits.values())))
    return min(candidates, key=lambda equation: equation.misfit)


def force(model: Model, states: np.ndarray) -> np.ndarray:
    """V′(u) at uniform states (N, d): minus the acceleration of a field at rest there.

    At first order in time it is the gradient of the Hamiltonian density instead.
    """
    cell, derivatives, forces = model.cell, model.derivatives, []
    for state in states:
        gradient, hessian = at_uniform(derivatives, cell, state.copy())
        if model.order == 1:
            forces.append(-gradient.sum(0) / model.inertia)
        else:
            matrix = hessian[list(cell.lower)][:, :, list(cell.upper)].sum((0, 2))
            forces.append(np.linalg.pinv((matrix + matrix.T) / 2) @ gradient.sum(0) / model.mesh.dt**2)
    return np.array(forces)
