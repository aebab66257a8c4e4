"""Your own network and loss term, under your own Trainer. `laden train` finds both here too."""

import pytorch_lightning as pl
import torch

import laden
from laden.training import DELLoss, FieldDataModule, LagrangianModule, Regulariser


class Network(torch.nn.Module):
    def __init__(self, width: int = 12) -> None:
        super().__init__()
        self.first, self.last = torch.nn.Linear(3, width), torch.nn.Linear(width, 1)
        self.second = torch.nn.Linear(width, width)

    def forward(self, cells: torch.Tensor) -> torch.Tensor:  # (..., 3, 1) to (...)
        x = torch.nn.functional.softplus(self.first(cells.flatten(-2)))
        return self.last(x + torch.tanh(self.second(x))).squeeze(-1)


def even(lagrangian: torch.nn.Module, batch: laden.training.Batch, weight: float = 1e-4) -> torch.Tensor:
    """Residuals that vanish if L_d is the same for -u as for u."""
    return weight**0.5 * (lagrangian(batch.cells[:200]) - lagrangian(-batch.cells[:200]))


if __name__ == "__main__":
    pl.seed_everything(0)
    data = FieldDataModule(laden.lagrangians.Wave(dt=0.025, dx=0.05), points=20, steps=20, trajectories=80)
    module = LagrangianModule(Network(), losses={"del": DELLoss(), "reg": Regulariser(), "even": even})
    trainer = pl.Trainer(max_epochs=6, accelerator="cpu", callbacks=[laden.evaluation.Propagation()])
    trainer.fit(module, data)
    print(f"Unseen trajectories err by {trainer.callback_metrics['propagation/error_T']:.0e}.")

    path = trainer.checkpoint_callback.best_model_path
    theory = LagrangianModule.load_from_checkpoint(path, network=Network(), losses={"even": even}).theory(
        data
    )
    print(theory.verdict())
    theory.plot("prediction").savefig("own_network.png", dpi=130)
