"""Levenberg–Marquardt, for a loss that is a sum of squares."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import scipy.linalg
import torch
from torch.nn.utils import parameters_to_vector

from laden._checks import number
from laden._errors import InputError
from laden.training._batch import Batch
from laden.training._objective import Loss, Objective

_MOST_PARAMETERS = 12_000
_FACTOR = 3.0
_TRIALS = 14
_LEAST_DAMPING = 1e-16
_PROBE = 0.1
_LEAST_GAIN, _SLIGHT_DAMPING = 2e-4, 1e-5
"""A batch is done with once a barely damped step lowers the loss by less than this share."""


class LevenbergMarquardt(torch.optim.Optimizer):
    """Damped Gauss–Newton with geodesic acceleration (Transtrum and Sethna, arXiv:1201.5885).

    A step solves (JᵀJ + λ)δ = -Jᵀr for the residuals r of all loss terms, and raises λ until the loss falls.
    The acceleration bends the step along the loss's narrow valleys, for one more pass over the batch. It
    serves a `LagrangianModule`, which gives it the residuals. Steps are whole, so `lr` is 1.

    Args:
        params: The network's parameters, of which at most 12,000 may be trainable, since JᵀJ is dense.
        damping: The first λ, relative to the largest diagonal entry of JᵀJ.
    """

    def __init__(self, params: Iterable[torch.nn.Parameter], damping: float = 1e-7) -> None:
        params = list(params)
        self._moving = [parameter for parameter in params if parameter.requires_grad]
        if (count := sum(parameter.numel() for parameter in self._moving)) > _MOST_PARAMETERS:
            raise InputError(
                f"The network has {count:,} parameters, and Levenberg–Marquardt takes up to "
                f"{_MOST_PARAMETERS:,}; make it smaller, or choose a torch optimiser such as Adam."
            )
        super().__init__(
            [{"params": self._moving or params}], {"damping": number("damping", damping), "lr": 1.0}
        )
        self._last: tuple[Batch, Loss, bool] | None = None

    def _restart(self) -> None:
        self.param_groups[0]["damping"], self._last = self.defaults["damping"], None

    def _place(self, vector: np.ndarray) -> None:
        pieces = torch.from_numpy(vector).split([parameter.numel() for parameter in self._moving])
        for parameter, piece in zip(self._moving, pieces, strict=True):
            parameter.copy_(piece.view_as(parameter))

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Lower the `Objective` that `closure` returns, and return the loss after that."""
        objective = closure and closure()
        if not isinstance(objective, Objective):
            raise InputError(
                "LevenbergMarquardt needs residuals; give it to a LagrangianModule as its optimiser."
            )
        with torch.no_grad():
            if self._last and self._last[0] is objective.batch:
                _, loss, stuck = self._last
            else:
                loss, stuck = objective.keep(objective.require_finite(objective.evaluate())), not self._moving
            better = None if stuck else self._improved(objective, loss)
        undamped = self.param_groups[0]["damping"] < _SLIGHT_DAMPING
        stuck = better is None or bool(undamped and better.total > (1 - _LEAST_GAIN) * loss.total)
        self._last = objective.batch, better or loss, stuck
        return better or loss

    def _improved(self, objective: Objective, loss: Loss) -> Loss | None:
        """Move the parameters to a lower loss and return that, or leave them and return None."""
        group, (by_term, extra) = self.param_groups[0], objective.linearised(loss)
        jacobians, residuals = (
            {name: own.numpy() for name, own in parts.items()} for parts in (by_term, loss.residuals)
        )
        normal = sum((own.T @ own / len(own) for own in jacobians.values()), (extra.T @ extra).numpy())
        gradient = sum(residuals[name] @ own / len(own) for name, own in jacobians.items())
        if not np.isfinite(normal).all():
            objective.require_finite(objective.evaluate())
            objective.blame_gradient()
        here = parameters_to_vector(self._moving).numpy()
        identity, damping = normal.diagonal().max() * np.eye(len(normal)), group["damping"]
        for damping in group["damping"] * _FACTOR ** np.arange(_TRIALS):
            try:
                factor = scipy.linalg.cho_factor(normal + damping * identity, check_finite=False)
            except np.linalg.LinAlgError:
                continue
            velocity = -scipy.linalg.cho_solve(factor, gradient, check_finite=False)
            self._place(here + _PROBE * velocity)
            bend = np.zeros(len(here))
            for name, probed in objective.residuals().items():
                slope, own = (probed.numpy() - residuals[name]) / _PROBE, jacobians[name]
                bend += (slope - own @ velocity) @ own / (_PROBE * len(own))
            self._place(here + velocity - scipy.linalg.cho_solve(factor, bend, check_finite=False))
            if (trial := objective.evaluate()).total < loss.total:
                group["damping"] = max(float(damping) / _FACTOR, _LEAST_DAMPING)
                return objective.keep(trial)
        self._place(here)
        group["damping"] = min(float(damping), self.defaults["damping"])
        return None
