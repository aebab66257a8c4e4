"""Give a tensor that was computed outside autograd a graph that leads to a network's parameters.

A torch optimiser needs the gradient of a loss that is itself made of L_d's derivatives. Autograd would build
and walk a graph of the third order in every step. The quick derivatives give both the values and their
derivative by the parameters, so autograd is only handed the result.
"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor


class _Link(torch.autograd.Function):
    """The operation behind `linked`."""

    @staticmethod
    def forward(
        ctx: Any,
        values: Tensor,
        pull_back: Callable[[Tensor], Tensor],
        by_autograd: Callable[[], Tensor],
        *parameters: Tensor,
    ) -> Tensor:
        ctx.pull_back = pull_back
        ctx.by_autograd = by_autograd
        ctx.parameters = parameters
        return values.clone()

    @staticmethod
    def backward(ctx: Any, weights: Tensor) -> tuple[Tensor | None, ...]:
        parameters = ctx.parameters
        if torch.is_grad_enabled():  # the gradient is to be differentiated again, which only autograd can do
            gradients = torch.autograd.grad(
                ctx.by_autograd(), parameters, weights, create_graph=True, materialize_grads=True
            )
            return None, None, None, *gradients
        pieces = ctx.pull_back(weights).split([parameter.numel() for parameter in parameters])
        gradients = tuple(
            piece.view_as(parameter) for piece, parameter in zip(pieces, parameters, strict=True)
        )
        return None, None, None, *gradients


def linked(
    values: Tensor,
    parameters: Sequence[Tensor],
    pull_back: Callable[[Tensor], Tensor],
    by_autograd: Callable[[], Tensor],
) -> Tensor:
    """Return the values as a tensor that autograd can differentiate by the parameters.

    Args:
        values: A function of the parameters, without a graph.
        parameters: The trainable parameters.
        pull_back: From weights in the shape of the values to the derivative of their weighted sum by all the
            parameters, laid end to end.
        by_autograd: Computes the same values with a graph.
    """
    return _Link.apply(values, pull_back, by_autograd, *parameters)


def zero_with_gradients(parameters: Sequence[Tensor]) -> Tensor:
    """Return a zero through which each of the parameters gets a gradient, which is zero too."""
    return 0 * torch.stack([parameter.sum() for parameter in parameters]).sum()
