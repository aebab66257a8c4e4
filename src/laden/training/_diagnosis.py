"""What a user should be told about a finished fit."""

import numpy as np
import torch

from laden.theory._model import Model
from laden.training._module import LagrangianModule
from laden.training._schedule import GOOD_MISFIT
from laden.variational._residual import field_residual

_POOR_MISFIT = 0.2
_NOISE_MATTERS = 1e-4
_SAMPLE_VALUES = 200_000


def _sample(module: LagrangianModule) -> list[np.ndarray]:
    train = module.data.dataset.train
    rows = max(_SAMPLE_VALUES // train[0][0].size, 5)
    return [u[:rows] for u in train[: max(_SAMPLE_VALUES // train[0].size, 1)]]


def _residual(model: Model, u: np.ndarray, boundary: str | None = None) -> np.ndarray:
    mesh = model.on(u.shape[1], boundary).mesh
    return field_residual(model.derivatives, model.cell, mesh, torch.from_numpy(u)).numpy()


def _looks_like_noise(module: LagrangianModule) -> bool:
    """Differences in time turn white noise into residuals of alternating sign. A model's error is smooth."""
    lag = 3 - module.order
    residuals = [_residual(module.model, u, "dirichlet") for u in _sample(module)]
    covariance = sum((r[lag:] * r[:-lag]).sum() for r in residuals)
    return covariance < -0.2 * sum((r[lag:] ** 2).sum() for r in residuals)


def _ends_advice(module: LagrangianModule) -> str:
    """Training ignores the ends, so the fitted equation can tell whether they are the declared ones."""
    model = module.model

    def excess(boundary: str) -> float:
        squares = [(_residual(model, u, boundary) ** 2).mean((0, 2)) for u in _sample(module)]
        return float(
            sum(s[[0, -1]].max() for s in squares) / max(sum(s[1:-1].max() for s in squares), 1e-300)
        )

    declared = model.mesh.boundary
    if not declared.startswith("neumann") or (mismatch := excess(declared)) < 1e3:
        return ""
    other = "neumann" if declared == "neumann_staggered" else "neumann_staggered"
    better = other if excess(other) < mismatch / 100 else "dirichlet"
    return f"The data's ends do not behave like {declared} ends; try data.boundary={better}."


def advice(module: LagrangianModule) -> list[str]:
    schedule, misfit, messages = module.schedule, module.schedule.best, []
    if not schedule.outcome and not misfit <= GOOD_MISFIT:
        messages.append(
            f"Training reached its limit before it converged (misfit {misfit:.1e}); "
            "raise trainer.max_epochs or trainer.max_minutes for a better fit."
        )
    if not module.settings.loss.regularised:
        messages.append("Without a regulariser L_d may collapse, so a small loss proves nothing.")
    elif module.data.training.pointwise and misfit > _NOISE_MATTERS and _looks_like_noise(module):
        messages.append(
            f"The fit looks limited by noise in the data (misfit {misfit:.1e}); "
            "try the weak residual, loss.residual=weak."
        )
    elif not misfit <= _POOR_MISFIT and module.data.training.pointwise:
        messages.append(
            f"The model explains the data poorly (misfit {misfit:.2g}). Check the axis order and the "
            "boundary, or try cell=box; damped or driven data has no Lagrangian of this kind."
        )
    return [*messages, *filter(None, [_ends_advice(module)])]
