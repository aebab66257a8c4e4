"""What every loss term is: a map from L_d and a batch to residuals, whose mean square is the term."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from laden._errors import InputError
from laden.training._batch import Batch

TermFunction = Callable[[nn.Module, Batch], Tensor]
_AT_ONCE = 32
"""Rows or columns of a Jacobian that autograd takes together."""


def trainable(lagrangian: nn.Module) -> list[nn.Parameter]:
    """The parameters that training moves, in the order of a Jacobian's columns."""
    return [parameter for parameter in lagrangian.parameters() if parameter.requires_grad]


def _rows(outputs: Tensor, inputs: list[Tensor]) -> Tensor:
    """The Jacobian of a vector by tensors, one backward pass for each of its entries."""
    rows = []
    for picked in torch.arange(len(outputs)).split(_AT_ONCE):
        units = nn.functional.one_hot(picked, len(outputs)).to(outputs.dtype)
        parts = torch.autograd.grad(
            outputs, inputs, units, retain_graph=True, allow_unused=True, is_grads_batched=True
        )
        blocks = [
            units.new_zeros(len(units), own.numel()) if part is None else part.reshape(len(units), -1)
            for part, own in zip(parts, inputs, strict=True)
        ]
        rows.append(torch.cat(blocks, 1))
    return torch.cat(rows)


def autograd_jacobian(residuals: Tensor, parameters: list[nn.Parameter]) -> Tensor:
    """The derivatives (residuals, parameters), in as many passes as the smaller of the two numbers.

    The product Jᵀv is linear in v, so its derivative by v gives the columns of J.
    """
    count = sum(parameter.numel() for parameter in parameters)
    if not residuals.requires_grad:
        return residuals.new_zeros(len(residuals), count)
    if len(residuals) <= count:
        return _rows(residuals, [*parameters])
    v = torch.zeros_like(residuals, requires_grad=True)
    parts = torch.autograd.grad(residuals, parameters, v, create_graph=True, materialize_grads=True)
    return _rows(torch.cat([part.flatten() for part in parts]), [v]).T


class LossTerm:
    """The base of the shipped terms, and of the wrapper for a user's own.

    Attributes:
        weight: The factor on the term. The residuals hold its root, and the term is logged without it.
        degree: The power of s by which the residuals grow when L_d is multiplied by s, if that is known.
    """

    weight: float = 1.0
    degree: int | None = None

    def __call__(self, lagrangian: nn.Module, batch: Batch) -> Tensor:
        raise NotImplementedError

    def _jacobian(self, lagrangian: nn.Module, batch: Batch) -> Tensor:
        """The derivatives of the flattened residuals by the trainable parameters."""
        with torch.enable_grad():
            return autograd_jacobian(self(lagrangian, batch).flatten(), trainable(lagrangian))


@dataclass(frozen=True)
class OwnTerm(LossTerm):
    """A user's function, checked. It always runs with gradients enabled, since it may differentiate L_d."""

    name: str
    function: TermFunction

    def __call__(self, lagrangian: nn.Module, batch: Batch) -> Tensor:
        with torch.enable_grad():
            try:
                residuals = self.function(lagrangian, batch)
            except (TypeError, AttributeError, IndexError, RuntimeError) as error:
                raise InputError(
                    f"The loss term {self.name!r} raised {type(error).__name__}: {error}. It is called as "
                    "term(lagrangian, batch); see laden.training.Batch."
                ) from error
        if not (isinstance(residuals, Tensor) and residuals.is_floating_point() and residuals.numel()):
            kind = f"{residuals.dtype} {tuple(residuals.shape)}" if isinstance(residuals, Tensor) else None
            raise InputError(
                f"The loss term {self.name!r} returned {kind or type(residuals).__name__}; return a real "
                "torch tensor of residuals, whose mean square is the term."
            )
        return residuals.double() if torch.is_grad_enabled() else residuals.detach().double()


def as_term(name: str, term: object) -> LossTerm:
    """A shipped term as it is, and any other function wrapped.

    A user's subclass of a shipped term is wrapped too, because the shipped derivatives may not be its own.
    """
    if not callable(term) or isinstance(term, type):
        raise InputError(
            f"The loss term {name!r} is {term!r}; give a function term(lagrangian, batch), or an instance "
            "such as DELLoss()."
        )
    is_shipped = isinstance(term, LossTerm) and type(term).__module__.startswith("laden.")
    return term if is_shipped and isinstance(term, LossTerm) else OwnTerm(name, term)
