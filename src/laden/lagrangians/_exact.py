"""The discrete Lagrangians of known equations, which generate data and serve as references.

An `Equation` holds a continuous density L of some jets, which are the field and derivatives such as u_t and
u_x. Its L_d is that density, with each jet replaced by a difference of the values on one cell.
"""

import copy
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from laden._checks import checked_integer, checked_positive
from laden._errors import InputError
from laden._limits import MOST_COMPONENTS
from laden.grid._boundary_conditions import BoundaryCondition
from laden.grid._cell import Cell, Jet, named_cell
from laden.grid._places import nodes_at
from laden.solvers.galerkin._spaces import Density

Potential = Callable[[Tensor], Tensor]


def _one_value_per_cell(value: Tensor, field: Tensor) -> Tensor:
    """Return what a user's function gave for a field (..., d) as a tensor (...).

    If the function gave one value for each component, those values are added up.
    """
    if not isinstance(value, Tensor) or value.shape not in (field.shape, field.shape[:-1]):
        raise InputError(
            "A Lagrangian or potential must map torch tensors (..., components) to a tensor (...); "
            "write it with torch operations and index components as u[..., i]."
        )
    if value.shape == field.shape:
        return value.sum(-1)
    return value


class Equation(nn.Module):
    """The exact L_d of a known equation. A subclass supplies the continuous `density` L(u, u_t, u_x).

    With a the value at a node, b the next in time and c the next in space, the triangle evaluates the density
    at (a, (b - a)/Δt, (c - a)/Δx). The box evaluates it at the cell's centre.

    Args:
        dt: The time step Δt.
        dx: The step Δx in space.
        cell: "triangle" or "box".
        components: The number d of fields.
        order: The order in time of the equation, 1 or 2.
    """

    in_medium = False
    """Whether the density depends on the position in space."""

    # The defaults below describe a density in u, u_t and u_x with nothing attached. `Formula` sets its own.
    _jets: tuple[Jet, ...] = (Jet(0, (0,)), Jet(1, (0,)), Jet(0, (1,)))
    # Whether the equation is a flux, M u_t = ∂_x δH/δu, as KdV is. See `Balance`.
    _is_flux = False
    # Whether the nodes are the sites of a lattice, and not samples of a continuum.
    _is_lattice = False
    # The rate γ in u_tt + γ u_t.
    _damping = 0.0
    # Whether there is a dissipation function.
    _loses = False
    # For each end, the condition on each field. None leaves the ends to the mesh.
    _boundary_conditions: tuple[tuple[BoundaryCondition, ...], ...] | None = None
    # For each drive, the expression of its shape on each field.
    _drives: Sequence[Any] = ()
    # The number of measured signals that drive the equation or multiply its terms.
    _inputs = 0
    # The relative error that the integrator may make in a row. It uses its own tolerance if that is larger.
    _accuracy = 0.0

    def __init__(
        self, dt: float, dx: float, cell: str = "triangle", components: int = 1, order: int = 2
    ) -> None:
        super().__init__()
        self.components = checked_integer("components", components, most=MOST_COMPONENTS)
        self.order = order
        self._discretise(checked_positive("dt", dt), [checked_positive("dx", dx)], named_cell(cell))

    def _discretise(self, dt: float, steps: Sequence[float], cell: Cell) -> None:
        """Discretise the density on this cell, with the time step dt and these `steps` along the axes."""
        self.dt = dt
        self.dx = steps[0]
        self.cell = cell
        self._steps = tuple(steps)

        if self._is_flux:
            # `Balance` solves Mv = D∇H, where v is the difference of two rows and D a central difference,
            # which needs the outermost node on each side. Neither is divided by its step. So the term ½ v·Mv
            # has to supply the factor Δx/Δt, and each of its two v is divided by √(Δt/Δx).
            differences = cell.jets_at_site(1) if self._is_lattice else cell.jets(1)
            time_unit = (dt / self.dx) ** 0.5
        else:
            differences = cell.jets(0)
            time_unit = dt

        rows = []
        for jet in self._jets:
            unit = time_unit**jet.time * np.prod(np.power(steps, jet.space))
            rows.append(differences[jet] / unit)
        self._jet_weights = torch.from_numpy(np.array(rows))  # (jets, n)

    def density(self, u: Tensor, u_t: Tensor, u_x: Tensor) -> Tensor:
        """Return the density L at fields (..., d), as (...) or as (..., d) values that are to be added up."""
        raise NotImplementedError

    def forward(self, cells: Tensor, places: np.ndarray | None = None) -> Tensor:
        """Return L_d (...) on cells (..., n, d). Only a medium needs the `places` at which they stand."""
        z = (cells.mT @ self._jet_weights.T).unbind(-1)
        return self._density_at(z, self._coordinates(places))

    def _coordinates(self, places: np.ndarray | None) -> Any:
        """Return x at these places, or in a plane the pair (x, y). Without places x is zero."""
        if places is None:
            return 0.0
        coordinates = tuple(step * nodes for step, nodes in zip(self._steps, nodes_at(places), strict=False))
        if len(coordinates) == 1:
            return coordinates[0]
        return coordinates

    def _density_at(self, z: Sequence[Tensor], x: Any) -> Tensor:
        """Return the density (...) from the values z of the jets, each (..., d), at the coordinates x."""
        return _one_value_per_cell(self.density(*z), z[0])

    def _slopes(self, z: np.ndarray, x: Any) -> np.ndarray:
        """Return the derivatives (jets, ..., d) of the density by the jets, whose values are z."""
        with torch.enable_grad():
            jet_values = torch.from_numpy(z).requires_grad_()
            density = self._density_at(jet_values.unbind(), x)
            return torch.autograd.grad(density.sum(), jet_values)[0].numpy()

    def _galerkin_density(self, x: Any = None) -> Density:
        """Return the density as a Galerkin `Space` takes it. A dense space passes its quadrature points x.

        Nothing is known of a torch function's form, so no jet counts as linear.
        """
        jet_count = len(self._jets)
        linear_coefficients = np.zeros((jet_count, jet_count, self.components, self.components))
        return Density(self._jets, self._slopes, range(jet_count), self._slopes, linear_coefficients)

    @property
    def _has_added_terms(self) -> bool:
        """Whether the equation has ends, losses or drives, which only its continuous form can hold."""
        return bool(self._boundary_conditions or self._loses or self._inputs)

    def _isolated(self, keeps_losses: bool = False) -> "Equation":
        """Return a copy without ends or drives, and by default without damping or losses."""
        isolated = copy.copy(self)
        if not keeps_losses:
            isolated._damping = 0.0
        return isolated

    def _using_inputs(self, inputs: np.ndarray) -> AbstractContextManager[object]:
        """Return a context in which the density's m inputs have these values (m, ...), and not zeros."""
        return nullcontext()

    def _drive_shapes(self, x: np.ndarray) -> np.ndarray:
        """Return the shapes (drives, nodes, d) of the drives at the coordinates x of a line's nodes."""
        return np.zeros((0, len(x), self.components))


class Wave(Equation):
    """The wave equation u_tt = u_xx - V′(u), with V = u²/2 unless a potential is given.

    Args:
        dt: The time step Δt.
        dx: The step Δx in space.
        potential: V as a torch function from fields (..., d) to (...), or to (..., d) values to be added up.
        cell: "triangle" or "box".
        components: The number d of fields.
    """

    def __init__(
        self,
        dt: float,
        dx: float,
        potential: Potential | None = None,
        cell: str = "triangle",
        components: int = 1,
    ) -> None:
        super().__init__(dt, dx, cell, components)
        self._potential = potential

    def potential(self, u: Tensor) -> Tensor:
        """Return the potential V at fields (..., d)."""
        if self._potential is None:
            return u**2 / 2
        return self._potential(u)

    def density(self, u: Tensor, u_t: Tensor, u_x: Tensor) -> Tensor:
        return (u_t**2 - u_x**2).sum(-1) / 2 - _one_value_per_cell(self.potential(u), u)


class SineGordon(Wave):
    """The sine-Gordon equation u_tt = u_xx - sin u."""

    def potential(self, u: Tensor) -> Tensor:
        return 1 - torch.cos(u)


class Phi4(Wave):
    """The φ⁴ equation with a single well, u_tt = u_xx - u - u³."""

    def potential(self, u: Tensor) -> Tensor:
        return u**2 / 2 + u**4 / 4


class Coupled(Wave):
    """Two wave equations for u and v, with the potential V = (u² + 2v² + coupling·u²v²)/2."""

    def __init__(self, dt: float, dx: float, coupling: float = 0.5, cell: str = "triangle") -> None:
        super().__init__(dt, dx, cell=cell, components=2)
        self.coupling = checked_positive("coupling", coupling, zero=True)

    def potential(self, u: Tensor) -> Tensor:
        u_squared, v_squared = (u**2).unbind(-1)
        return (u_squared + 2 * v_squared + self.coupling * u_squared * v_squared) / 2


class VariableMass(Equation):
    """A wave whose mass depends on the field: L = (1 + u²/2)·u_t²/2 - u_x²/2 - u²/2."""

    def density(self, u: Tensor, u_t: Tensor, u_x: Tensor) -> Tensor:
        return ((1 + u**2 / 2) * u_t**2 - u_x**2 - u**2) / 2


class NonlinearString(Equation):
    """A string that stiffens as it is stretched: L = u_t²/2 - u_x²/2 - u_x⁴/400 - u²/2."""

    def density(self, u: Tensor, u_t: Tensor, u_x: Tensor) -> Tensor:
        return (u_t**2 - u_x**2 - u**2) / 2 - u_x**4 / 400


class Schroedinger(Equation):
    """The equation iψ_t = -ψ_xx + potential·ψ - nonlinearity·|ψ|²ψ on the box, for ψ = u[0] + i·u[1]."""

    def __init__(self, dt: float, dx: float, potential: float = 1.0, nonlinearity: float = 0.0) -> None:
        super().__init__(dt, dx, "box", components=2, order=1)
        self.potential = float(potential)
        self.nonlinearity = float(nonlinearity)

    def density(self, u: Tensor, u_t: Tensor, u_x: Tensor) -> Tensor:
        intensity = (u**2).sum(-1)  # |ψ|²
        energy = (u_x**2).sum(-1) + self.potential * intensity - self.nonlinearity * intensity**2 / 2
        return u[..., 1] * u_t[..., 0] - u[..., 0] * u_t[..., 1] - energy


class Custom(Equation):
    """A discrete Lagrangian that you write yourself, as a function of the values on a cell.

    Args:
        dt: The time step Δt.
        dx: The step Δx in space.
        function: L_d(a, b, c) on the triangle, or L_d(a, b, c, e) on the box. Each argument is a tensor
            (..., d): a is the value at a node, b the next in time, c the next in space, and e the next in
            both.
        cell: "triangle" or "box".
        components: The number d of fields.
        order: The order in time of the equation, 1 or 2.
    """

    def __init__(
        self,
        dt: float,
        dx: float,
        function: Callable[..., Tensor],
        cell: str = "triangle",
        components: int = 1,
        order: int = 2,
    ) -> None:
        super().__init__(dt, dx, cell, components, order)
        self.function = function

    def forward(self, cells: Tensor, places: np.ndarray | None = None) -> Tensor:
        value = self.function(*cells.unbind(-2))
        return _one_value_per_cell(value, cells[..., 0, :])
