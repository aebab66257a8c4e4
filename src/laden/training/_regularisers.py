"""ℓ_reg as a function of σ = 1/ρ*, the smallest singular value at each cell.

Each kind gives a root r with ℓ_reg = r², and the factor s on L_d that minimises s²·ℓ_DEL + weight·ℓ_reg.
"""

from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True)
class Regulariser:
    """No regulariser, and the base of the others."""

    weight: float
    exponent: float
    target: float

    def root(self, sigma: Tensor) -> Tensor:
        return 0 * sigma.sum()

    def best_scale(self, data_term: float, sigma: Tensor) -> float:
        return 1.0


class Inverse(Regulariser):
    """The paper's: the mean of σ^-exponent."""

    def root(self, sigma: Tensor) -> Tensor:
        return sigma.pow(-self.exponent).mean().sqrt()

    def best_scale(self, data_term: float, sigma: Tensor) -> float:
        ratio = self.exponent * self.weight * self.root(sigma) ** 2 / (2 * data_term)
        return float(ratio ** (1 / (2 + self.exponent)))


class Target(Regulariser):
    """(mean σ/target - 1)². Holding only the mean leaves a σ that truly varies with u unbiased."""

    def root(self, sigma: Tensor) -> Tensor:
        return sigma.mean() / self.target - 1

    def best_scale(self, data_term: float, sigma: Tensor) -> float:
        mean = sigma.mean() / self.target
        return float(self.weight * mean / (data_term + self.weight * mean**2))


class Hinge(Regulariser):
    """The mean of max(0, 1 - σ/target)²."""

    def root(self, sigma: Tensor) -> Tensor:
        return torch.linalg.vector_norm(torch.relu(1 - sigma / self.target)) / len(sigma) ** 0.5

    def best_scale(self, data_term: float, sigma: Tensor) -> float:
        # The loss is convex and piecewise quadratic in s. Of the pieces' minima, take the one on its piece.
        rising = (sigma / self.target).sort().values
        share = self.weight / len(sigma)
        scales = share * rising.cumsum(0) / (data_term + share * (rising**2).cumsum(0))
        return float(scales[max(int((scales * rising < 1).sum()) - 1, 0)])


REGULARISERS = {"paper": Inverse, "target": Target, "hinge": Hinge, "none": Regulariser}
