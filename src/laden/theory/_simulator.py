"""A theory as a torch module, for inverse problems, control and training through time.

The arguments are checked and prepared in NumPy, by the code that `Theory.propagate` uses. The prepared values
are then linked to the user's tensors again, so that gradients reach those.
"""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from laden._checks import checked_integer
from laden._errors import InputError
from laden._limits import MOST_THREADS
from laden._threads import limited_threads
from laden.data._layout import Layout
from laden.lagrangians._formula import Formula
from laden.lagrangians._series import Series
from laden.lagrangians._wrapping import unwrap_network
from laden.simulators._autograd import differentiable_prediction, is_differentiated
from laden.simulators._discrete import DiscreteSystem
from laden.theory._arguments import (
    UserPoints,
    place_on_mesh,
    prediction_shape,
    read_boundary_values,
    read_signals,
    stepping_system,
    warn_of_extrapolation,
)

# The level of the user's call for a warning from `forward`. Torch puts two frames of its own in between.
_USERS_STACKLEVEL = 4


def _with_gradient_to(source: Any, prepared: np.ndarray) -> Tensor:
    """Return a tensor that has the values of `prepared` and passes its gradient on to `source`.

    Args:
        source: What the user passed. It gets a gradient only if it is a tensor that requires one.
        prepared: The numbers of `source` as a real array with a leading batch axis.
    """
    result = torch.tensor(prepared)
    if not (isinstance(source, Tensor) and is_differentiated(source)):
        return result

    # A real row of a complex field was prepared with zeros for its imaginary part.
    was_made_complex = 2 * source.numel() == result.numel()
    if source.is_complex() or was_made_complex:
        source = torch.view_as_real(source.to(torch.complex128).resolve_conj())
    source = source.double().reshape(-1, *result.shape[1:])
    # The difference is zero, and its derivative by `source` is the identity.
    return result + (source - source.detach())


class _PointIndices:
    """The indices that carry tensors between the user's points and the model's nodes, with their gradients.

    They index the values of a flattened row. They are found by applying `UserPoints.restore` to a row whose
    values are 1, 2, 3, ...
    """

    def __init__(self, user_points: UserPoints, row: np.ndarray) -> None:
        # The model's values are numbered from 1, since a point beyond the specimen is restored as 0.
        numbering = user_points.restore(1 + np.arange(row.size).reshape(row.shape))
        self._user_shape = numbering.shape
        self._number_at_point = numbering.ravel()
        # Each node is read from the first point that has its number. The slice leaves out the number 0 of the
        # margins.
        _, first_points = np.unique(self._number_at_point, return_index=True)
        self._point_of_node = first_points[-row.size :]

    def at_nodes(self, rows: Tensor) -> Tensor:
        """Return the user's rows (k, t, *space, d) at the model's nodes, flattened to (k, t, values)."""
        return rows.flatten(2)[..., self._point_of_node]

    def at_user_points(self, u: Tensor) -> Tensor:
        """Return the model's rows (k, t, *space, d) at the user's points."""
        if len(self._number_at_point) == len(self._point_of_node):
            return u
        # The added zero has the index 0, which the points in the margins read.
        with_leading_zero = nn.functional.pad(u.flatten(2), (1, 0))
        return with_leading_zero[..., self._number_at_point].unflatten(2, self._user_shape)


def _in_users_layout(u: Tensor, layout: Layout) -> Tensor:
    """Return real rows (k, t, *space, d) in the form of the user's, as `Layout.restore` does for arrays."""
    if layout.is_complex:
        u = torch.view_as_complex(u.unflatten(-1, (-1, 2)))
    if not layout.has_components:
        u = u[..., 0]
    if not layout.batched:
        u = u[0]
    return u


class Simulator(nn.Module):
    """`Theory.propagate` with gradients with respect to the start, the inputs and the module's parameters.

    The parameters are a copy of the parameters of the Lagrangian that predicts. A series, a network or a
    `NeuralDensity` has them in `lagrangian`. A formula has `coefficients`, one for each of its `terms`.
    Damping, ends and the shapes of drives stay as they were fitted. `requires_grad_(False)` saves the work
    for the parameters.
    """

    def __init__(self, system: DiscreteSystem, threads: int = 1) -> None:
        super().__init__()
        self.threads = threads
        if system.is_neural_density:
            self.lagrangian = copy.deepcopy(unwrap_network(system.lagrangian))
            self._system = system.with_network(self.lagrangian)
            return

        if system.kind != "formula":
            system = system.stencil
        if isinstance(system.lagrangian, Formula):
            self._register_coefficients(system.lagrangian)
        else:
            self.lagrangian = copy.deepcopy(system.lagrangian)
            if isinstance(self.lagrangian, Series):
                self.lagrangian.coefficients.requires_grad_()
            system = replace(system, lagrangian=self.lagrangian)
        self._system = system

    def _register_coefficients(self, formula: Formula) -> None:
        """Make a formula's coefficients the module's parameter, and name their terms."""
        from laden.lagrangians._symbols import unmarked_text  # SymPy is slow to import

        summands = formula._terms
        self.terms = []
        for summand in summands:
            # A summand belongs either to the Lagrangian or to Rayleigh's function, and the other is zero.
            if summand.density:
                self.terms.append(unmarked_text(summand.density))
            else:
                self.terms.append(unmarked_text(f"dissipation {summand.loss}"))
        self._system_coefficients = [summand.coefficient for summand in summands]
        self.coefficients = nn.Parameter(torch.tensor(self._system_coefficients, dtype=torch.float64))

    def _current_system(self) -> DiscreteSystem:
        """Return the system with the present values of the module's parameters."""
        if any(parameter.dtype != torch.float64 or not parameter.is_cpu for parameter in self.parameters()):
            raise InputError("A simulator works in float64 on the CPU; call double() and cpu() on it.")

        # A series or a network is shared with the system. A formula must be rebuilt when its numbers change.
        formula = self._system.lagrangian
        if isinstance(formula, Formula) and not self._system.is_neural_density:
            coefficients = self.coefficients.tolist()
            if coefficients != self._system_coefficients:
                self._system_coefficients = coefficients
                self._system = replace(self._system, lagrangian=formula._with_coefficients(coefficients))
        return self._system

    def _read_start(self, u0: Any, u1: Any) -> tuple[Tensor, Layout]:
        """Return the first two rows as a real tensor (k, 2, *space, d), and the form in which u0 came."""
        system = self._system
        axes = "xy"[: system.mesh.dimensions]
        first, layout = Layout.read(u0, "u0", axes, system.components, system.is_complex)
        second, _ = Layout.read(u1, "u1", axes, system.components, system.is_complex)
        if first.shape != second.shape:
            raise InputError(f"u0 and u1 have shapes {np.shape(u0)} and {np.shape(u1)}; give them the same.")
        start = torch.stack([_with_gradient_to(u0, first), _with_gradient_to(u1, second)], dim=1)
        return start, layout

    def forward(
        self, u0: Any, u1: Any, steps: int = 100, *, boundary_values: Any = None, inputs: Any = None
    ) -> Tensor:
        """Predict `steps + 1` time rows, the first two being u0 and u1, in float64 or complex128.

        The arguments are tensors or arrays, shaped as for `Theory.propagate`. `boundary_values` get no
        gradient. A step that fails raises `ConvergenceError`.
        """
        # torch has no public way to ask this. Its transforms hand over tensors whose values cannot be read.
        if torch._C._are_functorch_transforms_active():
            raise InputError(
                "A simulator does not run inside torch.func.grad, jvp or vmap. Use torch.autograd.grad or "
                "torch.autograd.functional.jvp, and pass a batch of rows in place of vmap."
            )
        users_start, layout = self._read_start(u0, u1)
        system, rows, user_points = place_on_mesh(self._current_system(), users_start.detach().numpy())
        shape = prediction_shape(rows, steps)
        indices = _PointIndices(user_points, rows[0, 0])
        start = _with_gradient_to(indices.at_nodes(users_start), rows)
        held_values = read_boundary_values(system, boundary_values, layout, shape)
        signals = read_signals(system, inputs, len(rows), steps + 1)

        stepping = stepping_system(system, rows[:, 1], held_values, _USERS_STACKLEVEL)
        # Where a formula's series steps in its place, the formula's coefficients have no effect.
        parameters = []
        if stepping is system or system.is_neural_density:
            parameters = [parameter for parameter in self.parameters() if is_differentiated(parameter)]

        with limited_threads(checked_integer("threads", self.threads, most=MOST_THREADS)):
            signal_tensor = None if signals is None else _with_gradient_to(inputs, signals)
            u = differentiable_prediction(stepping, start, steps, held_values, signal_tensor, parameters)
        warn_of_extrapolation(system, u.detach().numpy(), _USERS_STACKLEVEL)
        return _in_users_layout(indices.at_user_points(u), layout)
