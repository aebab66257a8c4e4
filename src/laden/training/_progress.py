"""Training's part of the progress bar."""

from typing import Any

import pytorch_lightning as pl

from laden._progress import stage


class Progress(pl.Callback):
    def on_train_batch_end(self, trainer: pl.Trainer, pl_module: Any, *_: Any) -> None:
        epoch = pl_module.data.epoch
        misfit = f", misfit {pl_module.misfit:.1e}" if epoch else ""
        stage(f"training: {pl_module.stage}, epoch {epoch + 1}{misfit}", epoch / (trainer.max_epochs or 1))
