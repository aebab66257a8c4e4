"""A baseline with no variational structure: a network from a stencil's values straight to the next one."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from laden.evaluation._differences import Differences, Predictor
from laden.training._objective import Objective
from laden.training._optimiser import LevenbergMarquardt
from laden.training._terms import LossTerm

_BATCH, _EPOCHS, _ITERATIONS = 4000, 12, 10
_MOST_SAMPLES = 200_000


@dataclass(frozen=True)
class _Regression(LossTerm):
    features: Tensor
    rates: Tensor

    def __call__(self, lagrangian: nn.Module, batch: Any) -> Tensor:
        return lagrangian(self.features) - self.rates

    def _jacobian(self, lagrangian: nn.Module, batch: Any) -> Tensor:
        weights = {name: parameter.detach() for name, parameter in lagrangian.named_parameters()}
        by_sample = torch.vmap(torch.func.jacrev(partial(torch.func.functional_call, lagrangian)), (None, 0))
        return torch.cat(
            [part.reshape(self.rates.numel(), -1) for part in by_sample(weights, self.features).values()], 1
        )


def _perceptron(inputs: int, outputs: int, size: int, seed: int) -> nn.Module:
    """Two tanh layers, of the width that comes nearest to `size` parameters."""
    width = min(range(1, size + 1), key=lambda w: abs(w * (inputs + w + outputs + 2) + outputs - size))
    with torch.random.fork_rng([]):
        torch.manual_seed(seed)
        hidden = nn.Linear(inputs, width), nn.Tanh(), nn.Linear(width, width), nn.Tanh()
        return nn.Sequential(*hidden, nn.Linear(width, outputs)).double()


@torch.no_grad()
def _rate(network: nn.Module, scales: np.ndarray, unit: np.ndarray, features: np.ndarray) -> np.ndarray:
    return unit * network(torch.from_numpy(features / scales)).numpy()


def stencil_networks(
    fields: Sequence[np.ndarray], differences: Differences, size: int, seed: int
) -> Iterator[tuple[Predictor, int]]:
    """The network after each epoch, with the number of its parameters.

    It sees the `differences`, each scaled by its spread, and is trained as laden's networks are, by
    Levenberg–Marquardt on batches of stencils.
    """
    random, share = np.random.default_rng([seed, 10]), _MOST_SAMPLES / sum(u[..., 0].size for u in fields)
    samples = []
    for u in fields:
        features, rates = (own.reshape(-1, own.shape[-1]) for own in differences.of_steps(u))
        kept = random.random(len(rates)) < share
        samples.append((features[kept], rates[kept]))
    features, rates = map(np.concatenate, zip(*samples, strict=True))
    scales, unit = (np.where(own.std(0) > 0, own.std(0), 1) for own in (features, rates))
    network = _perceptron(len(scales), len(unit), size, seed)
    optimiser = LevenbergMarquardt(network.parameters(), damping=1e-4)
    for _ in range(_EPOCHS):
        chosen = random.permutation(len(rates))[:_BATCH]
        batch: Any = _Regression(
            torch.from_numpy(features[chosen] / scales), torch.from_numpy(rates[chosen] / unit)
        )
        for _ in range(_ITERATIONS):
            optimiser.step(partial(Objective, network, {"regression": batch}, batch, rescale=False))
        rate = partial(_rate, copy.deepcopy(network), scales, unit)
        yield partial(differences.stepped, rate), sum(p.numel() for p in network.parameters())
