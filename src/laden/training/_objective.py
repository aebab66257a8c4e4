"""The sum of the loss terms on one batch, with L_d's free factor at its best.

The loss is ℓ = Σ mean(r²), summed over the terms, for each term's residuals r. Every multiple s·L_d has the
same solutions, but not the same loss: ℓ_DEL grows as s², while ℓ_reg rises as s falls to zero. An optimiser
finds the balance only slowly. A shipped network, and a density, therefore hold that factor apart from their
parameters, as a `gain`, and the best gain is computed in closed form.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple, NoReturn

import torch
from torch import Tensor, nn

from laden._errors import ConvergenceError
from laden.lagrangians._jet_density import JetDensity
from laden.lagrangians._networks import PlainNetwork
from laden.lagrangians._series import Series
from laden.solvers._jacobian import autograd_jacobian, trainable_parameters
from laden.solvers.stencil._solvability import soft_solvability, solvability
from laden.training._batch import Batch
from laden.training._ranks import Ranks
from laden.training._regulariser import Regulariser, coupling_for_backward, curvature_rows
from laden.training._terms import LossTerm, OwnTerm, modules_of


@dataclass(frozen=True)
class Loss:
    """The loss at one set of parameters.

    Attributes:
        residuals: The flattened residuals of each term, by the term's name.
        coupling: The block of ∇²L_d that couples two time rows, at the batch's cells. It is None without a
            regulariser.
        scale: The residuals and the coupling are those of scale·L_d. It is 1 once L_d's gain includes it.
    """

    residuals: dict[str, Tensor]
    coupling: Tensor | None = None
    scale: float = 1.0

    @cached_property
    def terms(self) -> dict[str, Tensor]:
        """The value of each term, which is the mean square of its residuals."""
        return {name: residuals.square().mean() for name, residuals in self.residuals.items()}

    @cached_property
    def total(self) -> Tensor:
        return reduce(torch.add, self.terms.values())


class LossJacobians(NamedTuple):
    """The derivatives from which Gauss–Newton builds its normal matrix.

    Attributes:
        by_term: The Jacobian (residuals, parameters) of each term, by the term's name.
        curvature: Further rows (rows, parameters) that add to the normal matrix, but not to the gradient.
    """

    by_term: dict[str, Tensor]
    curvature: Tensor


class Objective:
    """The loss on one batch, as a function of the present parameters of `lagrangian`.

    Args:
        lagrangian: The L_d that is trained.
        terms: The loss terms by name.
        batch: The data.
        rescale: Whether to set the gain of a shipped network to its optimum. That needs a regulariser, and
            other terms whose residuals either grow in proportion to L_d or do not depend on its scale.
        smooth: Whether the regulariser takes `soft_solvability` for σ. Gauss–Newton needs that, because it
            stalls at the kinks of the least singular value.
        ranks: The processes that each hold a share of the batch. By default there is only this one.
    """

    def __init__(
        self,
        lagrangian: nn.Module,
        terms: Mapping[str, LossTerm],
        batch: Batch,
        rescale: bool,
        smooth: bool = False,
        ranks: Ranks | None = None,
    ) -> None:
        self.lagrangian = lagrangian
        self.batch = batch
        self._terms = terms
        self._ranks = ranks or Ranks()
        self._may_rescale = rescale
        self._solvability = soft_solvability if smooth else solvability

        # The first active regulariser balances the gain. Any further one counts as an ordinary term.
        self._regulariser: Regulariser | None = None
        self._regulariser_name = ""
        for name, term in terms.items():
            if isinstance(term, Regulariser) and term._is_active:
                self._regulariser = term
                self._regulariser_name = name
                break
        self._ordinary_terms = {name: term for name, term in terms.items() if name != self._regulariser_name}

    # The loss and its derivatives

    def ordinary_residuals(self) -> dict[str, Tensor]:
        """Return the flattened residuals of all terms but the regulariser, at the present gain."""
        residuals = {}
        for name, term in self._ordinary_terms.items():
            evaluate = term._for_backward if self._has_quick_backward else term
            residuals[name] = self._ranks.gathered(evaluate(self.lagrangian, self.batch).flatten())
        return residuals

    @property
    def _has_quick_backward(self) -> bool:
        return torch.is_grad_enabled() and self.batch._has_quick_derivatives

    def evaluate(self) -> Loss:
        """Return the loss that L_d would have at its best gain, without changing the gain.

        The loss carries gradients if they are enabled.
        """
        scaling_names = self._scaling_term_names
        residuals = self.ordinary_residuals()
        if self._regulariser is None:
            return Loss(residuals)

        if self._has_quick_backward:
            coupling = coupling_for_backward(self.lagrangian, self.batch)
        else:
            coupling = self.batch._coupling(self.lagrangian)
        sigma = self._ranks.gathered(self._solvability(self.batch._form.cell, coupling))
        scaling_loss = sum(float(residuals[name].detach().square().mean()) for name in scaling_names)
        scale = _usable_scale(self._regulariser, scaling_loss, sigma.detach())

        if scale != 1:
            sigma = scale * sigma
            coupling = scale * coupling
            for name in scaling_names:
                residuals[name] = residuals[name] * scale
        residuals[self._regulariser_name] = self._regulariser._residual(sigma)
        return Loss(residuals, coupling, scale)

    def apply_scale(self, loss: Loss) -> Loss:
        """Multiply L_d's gain by the scale of a loss, and return that loss, which is then L_d's own."""
        if loss.scale == 1:
            return loss
        # The gain is replaced and not changed in place, since a backward pass may still need the old one.
        self.lagrangian.gain = loss.scale * self._gain
        return replace(loss, scale=1.0)

    def jacobians(self, loss: Loss) -> LossJacobians:
        """Return the derivatives at the present parameters. L_d's gain must include the scale of `loss`.

        The columns are for the parameters of L_d, and then for those of the terms.
        """
        by_term, curvature = self._jacobians_by_lagrangian(loss)
        parameters = self._parameters_of_terms
        if not parameters:
            return LossJacobians(by_term, curvature)

        count = sum(parameter.numel() for parameter in parameters)
        for name, term in self._terms.items():
            columns = by_term[name].new_zeros(len(by_term[name]), count)
            if isinstance(term, OwnTerm):
                with torch.enable_grad():
                    columns = autograd_jacobian(term(self.lagrangian, self.batch).flatten(), parameters)
            by_term[name] = torch.cat([by_term[name], columns], 1)
        return LossJacobians(by_term, nn.functional.pad(curvature, (0, count)))

    @property
    def _parameters_of_terms(self) -> list[nn.Parameter]:
        """The trainable parameters that the terms have beside those of L_d."""
        parameters = trainable_parameters(nn.ModuleList([self.lagrangian, modules_of(self._terms)]))
        return parameters[len(trainable_parameters(self.lagrangian)) :]

    def _jacobians_by_lagrangian(self, loss: Loss) -> LossJacobians:
        by_term = {
            name: term._jacobian(self.lagrangian, self.batch) for name, term in self._ordinary_terms.items()
        }
        if self._regulariser is None or loss.coupling is None:
            no_rows = next(iter(by_term.values()))[:0]
            return LossJacobians(by_term, no_rows)

        by_term[self._regulariser_name] = self._regulariser._gradient(
            self.lagrangian, self.batch, loss.coupling
        )
        values = loss.terms
        if values[self._regulariser_name] == 0:  # a regulariser that is satisfied adds no curvature
            ordinary_loss = 0.0
        else:
            ordinary_loss = sum(float(values[name]) for name in self._ordinary_terms)
        curvature = curvature_rows(self.lagrangian, self.batch, loss.coupling, ordinary_loss)
        return LossJacobians(by_term, curvature)

    def metrics(self, loss: Loss, prefix: str) -> dict[str, float]:
        """Return the total as `<prefix>/loss`, and each term without its weight as `<prefix>/loss_<name>`."""
        metrics = {f"{prefix}/loss": float(loss.total.detach())}
        for name, value in loss.terms.items():
            weight = self._terms[name].weight or 1  # a term with the weight 0 is logged as 0
            metrics[f"{prefix}/loss_{name}"] = float(value.detach()) / weight
        return metrics

    # How the terms depend on the gain

    @property
    def _gain(self) -> Tensor:
        gain = self.lagrangian.gain
        assert isinstance(gain, Tensor)
        return gain

    @cached_property
    def _scaling_term_names(self) -> list[str]:
        """The terms whose residuals grow in proportion to the gain, or none if the gain is not to be set."""
        has_gain = isinstance(self.lagrangian, PlainNetwork | Series | JetDensity)
        if not (self._may_rescale and has_gain and self._regulariser is not None):
            return []
        degrees = {name: self._degree_of(term) for name, term in self._ordinary_terms.items()}
        if None in degrees.values():  # the best gain has no closed form
            return []
        return [name for name, degree in degrees.items() if degree != 0]

    @torch.no_grad()
    def _degree_of(self, term: LossTerm) -> int | None:
        """Return 1 if a term's residuals grow in proportion to L_d, 0 if they stay the same, or else None.

        If the term does not state its degree, the gain is doubled for a moment to find it out.
        """
        if term.degree is not None:
            return term.degree
        gain = self._gain
        residuals = term(self.lagrangian, self.batch)
        self.lagrangian.gain = 2 * gain
        try:
            residuals_at_double_gain = term(self.lagrangian, self.batch)
        finally:
            self.lagrangian.gain = gain

        for degree in (1, 0):
            if torch.allclose(residuals_at_double_gain, 2**degree * residuals, atol=0):
                return degree
        return None

    # Naming the term at fault

    def require_finite(self, loss: Loss) -> None:
        """Raise a `ConvergenceError` that names the terms which are NaN or infinite, if there are any."""
        faults = [
            f"{name!r} is {value.item()}"
            for name, value in loss.terms.items()
            if not math.isfinite(value.item())
        ]
        if faults:
            _stop_training(faults)

    @torch.enable_grad()
    def raise_for_gradient(self) -> NoReturn:
        """Raise a `ConvergenceError` that names the terms whose gradients are not finite."""
        faults = []
        for name, term in self._terms.items():
            value = term(self.lagrangian, self.batch).square().mean()
            if not value.requires_grad:
                continue
            gradients = torch.autograd.grad(
                value, trainable_parameters(self.lagrangian), materialize_grads=True
            )
            if not all(gradient.isfinite().all() for gradient in gradients):
                faults.append(f"{name!r} has a gradient that is not finite")

        if not faults:  # each gradient is finite by itself, so their sum or the normal matrix has overflowed
            faults = [f"{name!r} overflows" for name in self._terms]
        _stop_training(faults)


def _usable_scale(regulariser: Regulariser, scaling_loss: float, sigma: Tensor) -> float:
    """Return the best factor on L_d, or 1 if no positive and finite factor is best.

    Args:
        regulariser: The term that keeps L_d from shrinking.
        scaling_loss: The sum of the terms that grow with the square of the factor.
        sigma: σ (M) at the batch's cells.
    """
    if not scaling_loss > 0:  # it is zero or NaN
        return 1.0
    scale = regulariser._best_scale(scaling_loss, sigma)
    if 0 < scale < math.inf:
        return scale
    return 1.0


def _stop_training(faults: list[str]) -> NoReturn:
    raise ConvergenceError(
        f"Training stopped, because the loss term {' and '.join(faults)}. The last checkpoint is from "
        "before that. Check the term, or lower the learning rate."
    )
