"""How well a Lagrangian fits a batch, in figures that do not depend on its scale."""

import math
from collections.abc import Mapping

from torch import nn

from laden.training._batch import Batch
from laden.training._objective import Objective
from laden.training._terms import LossTerm


def measures(
    lagrangian: nn.Module, terms: Mapping[str, LossTerm], batch: Batch, prefix: str
) -> dict[str, float]:
    """The loss terms, the least σ, the mean Newton correction |DEL|/σ, and the misfit.

    The correction is in units of u. The misfit is that as a share of the data's difference in time. Raises
    `ConvergenceError` if a term is NaN.
    """
    found = {}
    if terms:
        objective = Objective(lagrangian, terms, batch, rescale=False)
        if (loss := objective.evaluate()).total.isnan():
            objective.require_finite(loss)
        found = objective.logged(loss, prefix)
    residuals, sigma = batch.residual(lagrangian).norm(dim=-1), batch.sigma(lagrangian)
    own_cells = batch._windows is None and len(sigma) == len(residuals)
    correction = float((residuals / (sigma if own_cells else sigma.mean())).mean())
    correction = correction if math.isfinite(correction) else math.inf
    found |= {f"{prefix}/correction": correction, f"{prefix}/misfit": correction / batch._step_size}
    return found | ({"solvability/sigma_min": float(sigma.min())} if prefix == "val" else {})
