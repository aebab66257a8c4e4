"""The device and the precision of a network, and the copy of it that laden's solvers work on.

Only a torch optimiser's training step runs wherever the network is. Everything else steps in NumPy, and so
needs float64 on the CPU.
"""

import copy
from typing import Generic, NamedTuple, TypeVar

import torch
from torch import nn

_Module = TypeVar("_Module", bound=nn.Module)
_Result = TypeVar("_Result")


class Placement(NamedTuple):
    """The device and the type of a module's numbers. `tensor.to(*placement)` moves a tensor there."""

    device: torch.device
    dtype: torch.dtype

    @staticmethod
    def of(module: nn.Module) -> "Placement":
        """Return where a module's parameters are. One without any counts as being with the solvers."""
        for parameter in module.parameters():
            if parameter.is_floating_point():
                return Placement(parameter.device, parameter.dtype)
        return SOLVERS


SOLVERS = Placement(torch.device("cpu"), torch.float64)
"""Where laden's solvers need a network to be."""


def copy_for_solvers(module: _Module) -> _Module:
    """Return a copy of a module in float64 on the CPU."""
    # Lightning validates in inference mode, whose tensors cannot be differentiated.
    with torch.inference_mode(False):
        return copy.deepcopy(module).to(*SOLVERS)


def for_solvers(module: _Module) -> _Module:
    """Return the module itself if it is in float64 on the CPU, and otherwise such a copy of it."""
    if Placement.of(module) == SOLVERS:
        return module
    return copy_for_solvers(module)


class ResultAtWeights(Generic[_Result]):
    """A result, such as a verdict, that holds only for as long as a network keeps its present weights."""

    def __init__(self, network: nn.Module, result: _Result) -> None:
        self._weights = {name: tensor.cpu().clone() for name, tensor in network.state_dict().items()}
        self._result = result

    def result_for(self, network: nn.Module) -> _Result | None:
        """Return the result, or None if the network's weights have changed since."""
        weights = network.state_dict()
        if all(torch.equal(weights[name].cpu(), tensor) for name, tensor in self._weights.items()):
            return self._result
        return None
