"""Known discrete Lagrangians, to generate data and to compare with."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from laden._checks import number, whole
from laden._errors import InputError
from laden.lagrangians._networks import difference_coordinates
from laden.variational._cell import named_cell

Potential = Callable[[Tensor], Tensor]


def _per_cell(value: Tensor, field: Tensor) -> Tensor:
    """A user's result for fields (..., d) as one number per cell; one per component is added up."""
    if not isinstance(value, Tensor) or value.shape not in (field.shape, field.shape[:-1]):
        raise InputError(
            "A Lagrangian or potential must map torch tensors (..., components) to a tensor (...); "
            "write it with torch operations and index components as u[..., i]."
        )
    return value.sum(-1) if value.shape == field.shape else value


class Equation(nn.Module):
    """An exact L_d. Subclasses give `density`, a continuous L(u, u_t, u_x) on fields (..., d).

    The triangle evaluates it at (a, (b - a)/Δt, (c - a)/Δx), the box at the cell's centre.
    `order` is the order in time of the equation, 1 or 2.
    """

    def __init__(
        self, dt: float, dx: float, cell: str = "triangle", components: int = 1, order: int = 2
    ) -> None:
        super().__init__()
        self.dt, self.dx, self.cell = number("dt", dt), number("dx", dx), named_cell(cell)
        self.components, self.order = whole("components", components), order
        steps = torch.tensor([1, self.dt, self.dx], dtype=torch.float64)
        self._jet = difference_coordinates(self.cell)[:3] / steps[:, None]

    def density(self, u: Tensor, u_t: Tensor, u_x: Tensor) -> Tensor:
        raise NotImplementedError

    def forward(self, cells: Tensor) -> Tensor:
        u, u_t, u_x = (cells.mT @ self._jet.T).unbind(-1)
        return _per_cell(self.density(u, u_t, u_x), u)


class Wave(Equation):
    """u_tt = u_xx - V′(u), with V = u²/2 unless a potential is given."""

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
        return u**2 / 2 if self._potential is None else self._potential(u)

    def density(self, u: Tensor, u_t: Tensor, u_x: Tensor) -> Tensor:
        return (u_t**2 - u_x**2).sum(-1) / 2 - _per_cell(self.potential(u), u)


class SineGordon(Wave):
    """u_tt = u_xx - sin u."""

    def potential(self, u: Tensor) -> Tensor:
        return 1 - torch.cos(u)


class Phi4(Wave):
    """u_tt = u_xx - u - u³."""

    def potential(self, u: Tensor) -> Tensor:
        return u**2 / 2 + u**4 / 4


class Coupled(Wave):
    """Two fields with V = (u² + 2v² + coupling·u²v²)/2."""

    def __init__(self, dt: float, dx: float, coupling: float = 0.5, cell: str = "triangle") -> None:
        super().__init__(dt, dx, cell=cell, components=2)
        self.coupling = number("coupling", coupling, zero=True)

    def potential(self, u: Tensor) -> Tensor:
        first, second = (u**2).unbind(-1)
        return (first + 2 * second + self.coupling * first * second) / 2


class VariableMass(Equation):
    """L = (1 + u²/2)·u_t²/2 - u_x²/2 - u²/2: a mass that depends on the field."""

    def density(self, u: Tensor, u_t: Tensor, u_x: Tensor) -> Tensor:
        return ((1 + u**2 / 2) * u_t**2 - u_x**2 - u**2) / 2


class NonlinearString(Equation):
    """L = u_t²/2 - u_x²/2 - u_x⁴/400 - u²/2: a string that stiffens as it is stretched."""

    def density(self, u: Tensor, u_t: Tensor, u_x: Tensor) -> Tensor:
        return (u_t**2 - u_x**2 - u**2) / 2 - u_x**4 / 400


class Schroedinger(Equation):
    """iψ_t = -ψ_xx + potential·ψ - nonlinearity·|ψ|²ψ on the box cell, for ψ = u[0] + i·u[1]."""

    def __init__(self, dt: float, dx: float, potential: float = 1.0, nonlinearity: float = 0.0) -> None:
        super().__init__(dt, dx, "box", components=2, order=1)
        self.potential, self.nonlinearity = float(potential), float(nonlinearity)

    def density(self, u: Tensor, u_t: Tensor, u_x: Tensor) -> Tensor:
        square = (u**2).sum(-1)
        energy = (u_x**2).sum(-1) + self.potential * square - self.nonlinearity * square**2 / 2
        return u[..., 1] * u_t[..., 0] - u[..., 0] * u_t[..., 1] - energy


class Custom(Equation):
    """A user's L_d(a, b, c), or L_d(a, b, c, e) on the box, each argument a tensor (..., d)."""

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

    def forward(self, cells: Tensor) -> Tensor:
        return _per_cell(self.function(*cells.unbind(-2)), cells[..., 0, :])
