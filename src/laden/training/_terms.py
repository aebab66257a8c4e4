"""What every loss term is: a map from L_d and a batch to residuals r, whose mean square is the term.

A torch optimiser differentiates that mean square. Levenberg–Marquardt needs the Jacobian ∂r/∂θ by the
trainable parameters θ instead. Autograd gives it for any term, and a shipped term may know a quicker way.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor, nn

from laden._errors import InputError
from laden.solvers._jacobian import autograd_jacobian, trainable_parameters
from laden.solvers.stencil._derivatives import Derivatives
from laden.training._batch import CHUNK, Batch
from laden.training._placement import copy_for_solvers

TermFunction = Callable[[nn.Module, Batch], Tensor]


def summed_sensitivity(derivatives: Derivatives, cells: np.ndarray, moves: np.ndarray, count: int) -> Tensor:
    """Return the derivatives (r, count) by the trainable values of r sums Σ moves·∇L_d over all cells.

    The cells are (..., n, d), and the moves (r, ..., n, d).
    """
    cells = cells.reshape(-1, *cells.shape[-2:])
    moves = moves.reshape(len(moves), *cells.shape)
    total = torch.zeros(len(moves), count, dtype=torch.float64)
    contribution = torch.empty_like(total)[None]
    for first in range(0, len(cells), CHUNK):
        chunk = slice(first, first + CHUNK)
        chunk_cells = torch.from_numpy(cells[None, chunk])
        derivatives.sensitivity(chunk_cells, torch.from_numpy(moves[None, :, chunk]), contribution)
        total += contribution[0]
    return total


class LossTerm:
    """The base of the shipped terms, and of the wrapper for a user's own.

    Attributes:
        weight: The factor on the term. The residuals include its square root, and the term is logged without
            the factor.
        degree: The power of s by which the residuals grow when L_d is multiplied by s, or None if that is not
            known.
    """

    weight: float = 1.0
    degree: int | None = None

    def __call__(self, lagrangian: nn.Module, batch: Batch) -> Tensor:
        """Return the residuals, in any shape."""
        raise NotImplementedError

    def _for_backward(self, lagrangian: nn.Module, batch: Batch) -> Tensor:
        """Return the residuals for a torch optimiser's step, with a graph that is quick to go back along."""
        return self(lagrangian, batch)

    def _jacobian(self, lagrangian: nn.Module, batch: Batch) -> Tensor:
        """Return the derivatives (residuals, parameters) of the flattened residuals."""
        with torch.enable_grad():
            return autograd_jacobian(self(lagrangian, batch).flatten(), trainable_parameters(lagrangian))


@dataclass(frozen=True)
class OwnTerm(LossTerm):
    """Wraps a user's function as a loss term, and reports its faults under the term's name."""

    name: str
    function: TermFunction

    @property
    def module(self) -> nn.Module | None:
        """The torch module that the function is, or whose method it is, if that has any tensors."""
        owner = getattr(self.function, "__self__", self.function)
        if isinstance(owner, nn.Module) and owner.state_dict():
            return owner
        return None

    def __call__(self, lagrangian: nn.Module, batch: Batch) -> Tensor:
        # The function may differentiate L_d, so it needs gradients even where the caller wants none.
        with torch.enable_grad():
            try:
                residuals = self.function(lagrangian, batch)
            except (TypeError, AttributeError, IndexError, RuntimeError) as error:
                raise InputError(
                    f"The loss term {self.name!r} raised {type(error).__name__}: {error}. It is called as "
                    "term(lagrangian, batch); see laden.training.Batch."
                ) from error
        self._check_residuals(residuals)
        if not torch.is_grad_enabled():
            residuals = residuals.detach()
        return residuals.to(batch.stencils.dtype)

    def _check_residuals(self, residuals: object) -> None:
        """Raise `InputError` unless the function has returned a real tensor that is not empty."""
        if not isinstance(residuals, Tensor):
            description = type(residuals).__name__
        elif not residuals.is_floating_point() or residuals.numel() == 0:
            description = f"{residuals.dtype} {tuple(residuals.shape)}"
        else:
            return
        raise InputError(
            f"The loss term {self.name!r} returned {description}; return a real torch tensor of residuals, "
            "whose mean square is the term."
        )


def as_term(name: str, term: object) -> LossTerm:
    """Return a shipped term as it is, and any other function wrapped as a `LossTerm`.

    A user's subclass of a shipped term is wrapped too. It may compute other residuals than its base class, so
    the Jacobian that it inherits cannot be trusted.
    """
    if not callable(term) or isinstance(term, type):
        raise InputError(
            f"The loss term {name!r} is {term!r}; give a function term(lagrangian, batch), or an instance "
            "such as DELLoss()."
        )
    if isinstance(term, LossTerm) and type(term).__module__.startswith("laden."):
        return term
    return OwnTerm(name, term)


def key_of_term(name: str) -> str:
    """Return the name of a term's module in a `state_dict`. It has no dot, and is no attribute of torch's."""
    return "term_" + name.replace(".", "_")


def modules_of(terms: Mapping[str, LossTerm]) -> nn.ModuleDict:
    """Return the modules of those terms that have parameters or buffers of their own."""
    modules = nn.ModuleDict()
    for name, term in terms.items():
        if isinstance(term, OwnTerm) and term.module is not None:
            modules[key_of_term(name)] = term.module
    return modules


def terms_for_solvers(terms: Mapping[str, LossTerm]) -> dict[str, LossTerm]:
    """Return the terms, with a copy in float64 on the CPU for each that has a module."""
    copies = dict(terms)
    for name, term in terms.items():
        if isinstance(term, OwnTerm) and term.module is not None:
            module = copy_for_solvers(term.module)
            function = module if term.function is term.module else getattr(module, term.function.__name__)
            copies[name] = replace(term, function=function)
    return copies
