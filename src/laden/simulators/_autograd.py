"""A prediction as an operation of torch's autograd, in reverse mode and in forward mode.

Reverse mode is the solvers' adjoint; see `_gradients.py`. Forward mode differences the prediction along the
one direction that is asked for. There are no second derivatives, and asking for one raises an error.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from laden._errors import ConvergenceError, InputError
from laden._threads import allowed_threads, limited_threads
from laden.lagrangians._formula import Formula
from laden.simulators._discrete import DiscreteSystem
from laden.simulators._gradients import predict_with_backward_pass

_Result = TypeVar("_Result")

# The step of the differences moves the prediction by this share of its spread. They are of fourth order, so
# truncation leaves about its fourth power, and the solver's tolerance is magnified by its inverse.
_CHANGE_SHARE = 1e-3

# A first step, which shows how quickly the prediction moves, changes no argument by more than this share of
# its size. It is small, since a long prediction may magnify it many times.
_TRIAL_SHARE = 1e-6

# The step is at most this many times the first one, even if the prediction hardly moves.
_MOST_GROWTH = 1e4

# The central difference of fourth order, as pairs of a multiple of the step and its weight.
_DIFFERENCE = ((-2, 1 / 12), (-1, -8 / 12), (1, 8 / 12), (2, -1 / 12))


def is_differentiated(tensor: Tensor) -> bool:
    """Return whether a derivative by this tensor is wanted, in reverse mode or in forward mode."""
    return tensor.requires_grad or torch.autograd.forward_ad.unpack_dual(tensor).tangent is not None


def differentiable_prediction(
    system: DiscreteSystem,
    start: Tensor,
    steps: int,
    given: np.ndarray | None = None,
    inputs: Tensor | None = None,
    parameters: Sequence[Tensor] = (),
) -> Tensor:
    """Return the rows that a system predicts, with derivatives by the start, the inputs and the parameters.

    Args:
        system: The system that takes the steps, as `DiscreteSystem.stepping_system` returns it.
        start: The first two rows (k, 2, *space, d), in float64.
        steps: The number of the last row. The result is (k, steps + 1, *space, d), but has at least two rows.
        given: Rows of the result's shape, which the held nodes follow. They get no gradient.
        inputs: The measured inputs (k, steps + 1, m).
        parameters: The differentiated parameters of the system's L_d in their order, or a formula's
            coefficients.

    Raises:
        ConvergenceError: If a step fails.
    """
    if steps < 2:
        return start.clone()
    if inputs is None:
        inputs = start.new_zeros(0)
    return _Prediction.apply(_PredictionMap(system, steps, given), start, inputs, *parameters)


class _WorkOnModule(nn.Module):
    """Lets `functional_call` give a module other tensors while any work is done with it."""

    def __init__(self, module: nn.Module) -> None:
        super().__init__()
        self.module = module

    def forward(self, work: Callable[[], Any]) -> Any:
        return work()


class _PredictionMap:
    """The map from the arguments (start, inputs, *parameters) to a prediction, and its two derivatives.

    The derivatives are taken later, when the module may hold other tensors, as it does after a
    `functional_call`. So the map keeps those that the module has now, and puts them back for each piece of
    work. It also keeps the limit on threads.
    """

    def __init__(self, system: DiscreteSystem, steps: int, given: np.ndarray | None) -> None:
        self._system = system
        self._steps = steps
        self._given = given
        self._threads = allowed_threads()
        self._holder = _WorkOnModule(system.lagrangian)
        self._tensors = {name: tensor.detach() for name, tensor in self._holder.named_buffers()}
        self._differentiated_names = []
        for name, parameter in self._holder.named_parameters():
            self._tensors[name] = parameter.detach()
            if is_differentiated(parameter):
                self._differentiated_names.append(name)

    @property
    def _has_coefficients(self) -> bool:
        return isinstance(self._system.lagrangian, Formula) and not self._system.is_neural_density

    def _with_parameters(self, parameters: Sequence[Tensor], work: Callable[[], _Result]) -> _Result:
        tensors = dict(self._tensors)
        if not self._has_coefficients:
            for name, values in zip(self._differentiated_names, parameters, strict=False):
                tensors[name] = nn.Parameter(values.detach())
        with limited_threads(self._threads), np.errstate(all="ignore"), torch.no_grad():
            result: _Result = torch.func.functional_call(self._holder, tensors, (work,))
        return result

    @staticmethod
    def _driven(system: DiscreteSystem, inputs: Tensor) -> DiscreteSystem:
        # The copy guards the backward pass against later changes of the tensor.
        return system.driven(inputs.detach().numpy().copy()) if inputs.numel() else system

    def predict(self, start: Tensor, inputs: Tensor, *parameters: Tensor) -> Tensor:
        """Return the prediction, and keep what `pull_back` needs."""
        system = self._driven(self._system, inputs)
        u, self._backward_pass = self._with_parameters(
            parameters,
            lambda: predict_with_backward_pass(system, start.detach().numpy(), self._steps, self._given),
        )
        return torch.tensor(u)

    def pull_back(self, by_rows: Tensor, arguments: Sequence[Tensor]) -> tuple[Tensor, ...]:
        """Return the derivative of Σ by_rows·prediction by each argument."""
        _, inputs, *parameters = arguments
        sizes = [parameter.numel() for parameter in parameters]
        rows = np.array(by_rows.detach().numpy(), order="C")  # a copy, which the backward pass may overwrite
        try:
            gradients = self._with_parameters(parameters, lambda: self._backward_pass(rows, sum(sizes)))
        except ConvergenceError as error:
            raise ConvergenceError(f"The backward pass failed: {error}. Predict fewer steps.") from None

        by_inputs = torch.zeros_like(inputs) if gradients.inputs is None else torch.tensor(gradients.inputs)
        pieces = torch.from_numpy(gradients.parameters).split(sizes) if parameters else ()
        by_parameters = [piece.view_as(values) for piece, values in zip(pieces, parameters, strict=True)]
        return torch.from_numpy(gradients.start), by_inputs, *by_parameters

    def push_forward(self, changes: Sequence[Tensor], arguments: Sequence[Tensor]) -> Tensor:
        """Return the derivative of the prediction along these changes of the arguments."""
        pairs = [
            (values.detach(), change.detach()) for values, change in zip(arguments, changes, strict=True)
        ]

        def moved_by(step: float) -> np.ndarray:
            return self._precise_prediction(*(values + step * change for values, change in pairs))

        u = moved_by(0.0)
        relative_rates = [
            float(change.abs().max()) / (float(values.abs().max()) or 1.0)
            for values, change in pairs
            if change.any()
        ]
        if not relative_rates:
            return torch.zeros(u.shape, dtype=torch.float64)

        trial_step = _TRIAL_SHARE / max(relative_rates)
        trial_change = np.abs(moved_by(trial_step) - u).max()
        wanted_change = _CHANGE_SHARE * u.std()
        step = trial_step * _MOST_GROWTH
        if 0 < wanted_change < _MOST_GROWTH * trial_change:
            step = trial_step * wanted_change / trial_change
        elif wanted_change == 0:  # a field at rest has no scale
            step = trial_step
        return torch.tensor(sum(weight * moved_by(n * step) for n, weight in _DIFFERENCE) / step)

    def _precise_prediction(self, start: Tensor, inputs: Tensor, *parameters: Tensor) -> np.ndarray:
        system = self._system
        if self._has_coefficients:
            formula = copy.copy(system.lagrangian)
            assert isinstance(formula, Formula)
            if parameters:
                formula = formula._with_coefficients(parameters[0].tolist())
            formula._accuracy = 0.0  # a noisy fit's loose tolerance would drown the differences
            system = replace(system, lagrangian=formula)
        system = self._driven(system, inputs)
        u0, u1 = start.numpy().swapaxes(0, 1)
        return self._with_parameters(
            parameters, lambda: system.propagate(u0, u1, self._steps, self._given).require()
        )


class _Prediction(torch.autograd.Function):
    """The operation behind `differentiable_prediction`."""

    @staticmethod
    def forward(ctx: Any, prediction: _PredictionMap, *arguments: Tensor) -> Tensor:
        ctx.prediction = prediction
        ctx.save_for_backward(*arguments)
        ctx.save_for_forward(*arguments)
        return prediction.predict(*arguments)

    @staticmethod
    def backward(ctx: Any, by_rows: Tensor) -> tuple[Tensor | None, ...]:
        arguments = ctx.saved_tensors
        gradients = _PullBack.apply(ctx.prediction, arguments, by_rows)
        if torch.is_grad_enabled():
            # The gradients also depend on the arguments, and autograd must not take that dependence for none.
            zero = _UnknownDependence.apply(*arguments)
            gradients = [gradient + zero for gradient in gradients]
        return None, *gradients

    @staticmethod
    def jvp(ctx: Any, _: None, *changes: Tensor) -> Tensor:
        tangent: Tensor = ctx.prediction.push_forward(changes, ctx.saved_tensors)
        return tangent


class _PullBack(torch.autograd.Function):
    """The backward pass as a linear map. `autograd.functional.jvp` gets forward mode as its transpose."""

    @staticmethod
    def forward(
        ctx: Any, prediction: _PredictionMap, arguments: Sequence[Tensor], by_rows: Tensor
    ) -> tuple[Tensor, ...]:
        ctx.prediction = prediction
        ctx.arguments = arguments
        return prediction.pull_back(by_rows, arguments)

    @staticmethod
    def backward(ctx: Any, *changes: Tensor) -> tuple[None, None, Tensor]:
        tangent = ctx.prediction.push_forward(changes, ctx.arguments)
        if torch.is_grad_enabled():
            tangent = tangent + _UnknownDependence.apply(*changes, *ctx.arguments)
        return None, None, tangent


class _UnknownDependence(torch.autograd.Function):
    """A zero whose derivative by the given tensors raises an error, if and only if it is asked for."""

    @staticmethod
    def forward(ctx: Any, *tensors: Tensor) -> Tensor:
        return torch.zeros((), dtype=torch.float64)

    @staticmethod
    def backward(ctx: Any, _: Tensor) -> Any:
        raise InputError(
            "A prediction has no second derivatives. Take a difference of two gradients, or use the "
            "Gauss–Newton product of a jvp and a vjp."
        )
