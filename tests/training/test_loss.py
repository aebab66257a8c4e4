import numpy as np
import pytest
import torch
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from laden.data._sampling import Sampler
from laden.lagrangians._networks import PlainNetwork
from laden.training._loss import Loss
from laden.training._regularisers import REGULARISERS
from laden.variational._cell import BOX, TRIANGLE


@pytest.mark.parametrize("kind", ["paper", "target", "hinge"])
@pytest.mark.parametrize(("cell", "d", "window"), [(TRIANGLE, 1, (1, 1)), (BOX, 2, (3, 3))])
def test_the_gradient_equals_finite_differences(kind, cell, d, window):
    random, network = np.random.default_rng(0), PlainNetwork(cell, d, 6)
    theta = torch.from_numpy(random.normal(0, 0.6, len(parameters_to_vector(network.parameters()))))
    batch = Sampler([random.normal(0, 0.05, (6, 6, d))], cell, [True], window).draw(20, random)
    loss = Loss(network, cell, REGULARISERS[kind](0.1, 2, 1), torch.ones(d, dtype=torch.float64))

    def at(parameters):
        vector_to_parameters(parameters, network.parameters())
        return loss.evaluate(batch)

    move = 1e-7 * torch.from_numpy(random.standard_normal(len(theta)))
    ahead, behind, terms = at(theta + move), at(theta - move), at(theta)
    row, root = loss.regulariser_row(batch, terms)
    torch.testing.assert_close(
        2e7 * loss.jacobian(batch) @ move, 1e7 * (ahead.residuals - behind.residuals).flatten()
    )
    assert float(4 * root * row @ move) == pytest.approx(
        0.1 * (ahead.regulariser - behind.regulariser), rel=1e-4
    )


@pytest.mark.parametrize("kind", ["paper", "target", "hinge"])
def test_the_best_scale_minimises_the_loss(kind):
    regulariser, sigma = REGULARISERS[kind](0.1, 4, 2), torch.linspace(0.5, 3, 50, dtype=torch.float64)
    best = regulariser.best_scale(1e-3, sigma)
    losses = [1e-3 * s**2 + 0.1 * regulariser.root(s * sigma) ** 2 for s in (best, best * 1.01, best / 1.01)]
    assert np.argmin(losses) == 0
