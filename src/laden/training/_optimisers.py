"""Levenberg–Marquardt, and Adam behind the same call: `advance` takes a batch and returns the loss on it."""

from typing import Any

import numpy as np
import scipy.linalg
import torch
from torch import Tensor
from torch.nn.utils import parameters_to_vector

from laden.data._sampling import Batch
from laden.lagrangians._networks import DifferenceNetwork
from laden.lagrangians._series import Series
from laden.training._loss import Loss, Terms

_FACTOR = 3.0
_TRIALS = 14
_LEAST_DAMPING = 1e-16
_PROBE = 0.1
_LEAST_GAIN, _SLIGHT_DAMPING = 2e-4, 1e-5
"""A batch is done with once a barely damped step lowers the loss by less than this share."""


def _pieces(vector: np.ndarray, like: list[torch.nn.Parameter]) -> list[Tensor]:
    parts = torch.from_numpy(vector).split([p.numel() for p in like])
    return [part.view_as(p) for part, p in zip(parts, like, strict=True)]


class LevenbergMarquardt(torch.optim.Optimizer):
    """Damped Gauss–Newton with geodesic acceleration (Transtrum and Sethna, arXiv:1201.5885).

    The acceleration bends each step along the loss's narrow valleys, for one more pass over the batch.
    `damping` is relative to the largest diagonal entry of JᵀJ. Steps are whole, so `lr` is 1.
    """

    def __init__(self, loss: Loss, damping: float) -> None:
        super().__init__(loss.parameters, {"damping": damping, "lr": 1.0})
        self.loss = loss
        self._last: tuple[Batch, Terms, bool] | None = None

    def restart(self) -> None:
        self.param_groups[0]["damping"], self._last = self.defaults["damping"], None

    def _place(self, vector: np.ndarray) -> None:
        for parameter, piece in zip(self.loss.parameters, _pieces(vector, self.loss.parameters), strict=True):
            parameter.copy_(piece)

    @torch.no_grad()
    def advance(self, batch: Batch) -> Terms:
        if self._last and self._last[0] is batch:
            _, terms, stuck = self._last
        else:
            terms, stuck = self.loss.rescale(self.loss.evaluate(batch)), False
        better = None if stuck else self._improve(batch, terms)
        undamped = self.param_groups[0]["damping"] < _SLIGHT_DAMPING
        stuck = better is None or (undamped and better.total > (1 - _LEAST_GAIN) * terms.total)
        self._last = batch, better or terms, stuck
        return better or terms

    def _improve(self, batch: Batch, terms: Terms) -> Terms | None:
        loss, group, count = self.loss, self.param_groups[0], len(terms.residuals)
        residuals, jacobian = terms.residuals.numpy().ravel(), loss.jacobian(batch).numpy()
        row, root = loss.regulariser_row(batch, terms)
        extra = torch.cat([row[None], loss.regulariser_curvature(batch, terms)]).numpy()
        normal = jacobian.T @ jacobian / count + extra.T @ extra
        gradient = residuals @ jacobian / count + root * extra[0]
        normal += np.diag(terms.decay * loss.decaying.numpy())
        gradient += terms.decay * loss.weights.numpy()
        if not np.isfinite(normal).all():
            return None
        here = parameters_to_vector(loss.parameters).numpy()
        identity, damping = normal.diagonal().max() * np.eye(len(normal)), group["damping"]
        for damping in group["damping"] * _FACTOR ** np.arange(_TRIALS):
            try:
                factor = scipy.linalg.cho_factor(normal + damping * identity, check_finite=False)
            except np.linalg.LinAlgError:
                continue
            velocity = -scipy.linalg.cho_solve(factor, gradient, check_finite=False)
            self._place(here + _PROBE * velocity)
            slope = (loss.residuals(batch).numpy().ravel() - residuals) / _PROBE
            bend = (slope - jacobian @ velocity) @ jacobian / (_PROBE * count)
            self._place(here + velocity - scipy.linalg.cho_solve(factor, bend, check_finite=False))
            trial = loss.evaluate(batch)
            if loss.rescaled(trial)[0].total < terms.total:
                group["damping"] = max(float(damping) / _FACTOR, _LEAST_DAMPING)
                return loss.rescale(trial)
        self._place(here)
        group["damping"] = min(float(damping), self.defaults["damping"])
        return None

    def step(self, closure: Any = None) -> Any:
        """Lightning counts steps here; its closure calls `advance`."""
        return closure()


class Adam(torch.optim.Adam):
    def __init__(self, loss: Loss, learning_rate: float, rescale: bool = True) -> None:
        """With `rescale` L_d's scale is set in closed form, except for the paper's own network."""
        super().__init__(loss.parameters, learning_rate, fused=True)
        self.loss, self.rescales = loss, rescale and isinstance(loss.lagrangian, DifferenceNetwork | Series)

    def restart(self) -> None:
        self.state.clear()

    @torch.no_grad()
    def advance(self, batch: Batch) -> Terms:
        """Set the gradients, for `step` to use once this closure has returned."""
        loss = self.loss
        terms = loss.evaluate(batch)
        if self.rescales:
            terms = loss.rescale(terms)
        row, root = loss.regulariser_row(batch, terms)
        gradient = 2 * (terms.residuals.flatten() @ loss.jacobian(batch) / len(terms.residuals) + root * row)
        if terms.decay:
            gradient += 2 * terms.decay * loss.weights
        for parameter, piece in zip(loss.parameters, _pieces(gradient.numpy(), loss.parameters), strict=True):
            parameter.grad = piece
        return terms
