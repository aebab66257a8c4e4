"""The fast path equals `torch.func`."""

import pytest
import torch

from laden.lagrangians._networks import DifferenceNetwork, PlainNetwork
from laden.variational._cell import BOX, TRIANGLE
from laden.variational._derivatives import Derivatives, derivatives_of


@pytest.mark.parametrize("kind", [PlainNetwork, DifferenceNetwork])
@pytest.mark.parametrize(("cell", "d"), [(TRIANGLE, 1), (BOX, 2), (TRIANGLE, 3)])
def test_closed_forms_equal_automatic_derivatives(kind, cell, d):
    generator = torch.Generator().manual_seed(0)

    def random(*shape):
        return 0.5 * torch.randn(shape, dtype=torch.float64, generator=generator)

    network = kind(cell, d, 5)
    network.load_state_dict({name: random(*tensor.shape) for name, tensor in network.state_dict().items()})
    cells, directions = random(6, 2, cell.size, d), random(6, 3, 2, cell.size, d)
    results = []
    for derivatives in (derivatives_of(network), Derivatives(network)):
        expansion, out = derivatives.expand(cells), random(6, 3, sum(p.numel() for p in network.parameters()))
        derivatives.sensitivity(cells, directions, out)
        results.append((expansion.gradient, expansion.hessian(cell.lower, range(cell.size)), out))
    assert type(derivatives_of(network)) is not Derivatives
    torch.testing.assert_close(*results, rtol=1e-10, atol=1e-12)


def test_the_papers_network_has_160_parameters():
    assert sum(p.numel() for p in PlainNetwork(TRIANGLE, 1, 10).parameters()) == 160
