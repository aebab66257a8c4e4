"""How the processes of distributed training share a batch, and put their residuals together again.

ℓ_reg and the best scale of L_d are no means over a batch, so averaging the gradients of separate losses would
not give the gradient of one process. Each rank therefore evaluates the network on its own share only, but
forms the loss from the residuals of all ranks.
"""

from typing import Any, NamedTuple, TypeVar

import pytorch_lightning as pl
import torch
from torch import Tensor, nn

_Value = TypeVar("_Value")


class Ranks(NamedTuple):
    """The number of this process, and that of all processes which train together."""

    own: int = 0
    total: int = 1

    @staticmethod
    def of(trainer: pl.Trainer | None) -> "Ranks":
        if trainer is None:
            return Ranks()
        return Ranks(trainer.global_rank, trainer.world_size)

    def share(self, length: int) -> slice:
        """Return this rank's part of so many things. If there are too few, every rank takes them all."""
        if length < self.total:
            return slice(length)
        return slice(length * self.own // self.total, length * (self.own + 1) // self.total)

    def gathered(self, values: Tensor) -> Tensor:
        """Return the values of all ranks, joined along the first axis. Only this rank's own have a graph."""
        if self.total == 1:
            return values
        shares: list[Any] = [None] * self.total
        torch.distributed.all_gather_object(shares, values.detach().cpu())
        shares = [share.to(values.device) for share in shares]

        # The difference is zero, and carries the graph. The ranks' gradients have to be added up, whereas
        # DDP takes their mean.
        shares[self.own] = shares[self.own] + self.total * (values - values.detach())
        return torch.cat(shares)

    def agreed(self, value: _Value) -> _Value:
        """Return the first rank's value, so that no difference in rounding lets the ranks drift apart."""
        if self.total == 1:
            return value
        values = [value]
        torch.distributed.broadcast_object_list(values)
        return values[0]

    def load_agreed_weights(self, network: nn.Module, source: nn.Module) -> None:
        """Give a network the weights that `source` has on the first rank."""
        network.load_state_dict(self.agreed(source.state_dict()))
