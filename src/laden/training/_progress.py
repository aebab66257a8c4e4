"""One progress bar for the whole fit."""

from typing import Any

import pytorch_lightning as pl
from tqdm.auto import tqdm


class Progress(pl.Callback):
    """Counts epochs and shows the stage and the misfit. It draws only on a terminal."""

    def on_train_start(self, trainer: pl.Trainer, pl_module: Any) -> None:
        self._bar = tqdm(
            desc="training",
            total=trainer.max_epochs,
            initial=pl_module.data.epoch,
            unit="epoch",
            disable=None,
            leave=False,
        )

    def on_train_epoch_end(self, trainer: pl.Trainer, pl_module: Any) -> None:
        self._bar.set_postfix(stage=pl_module.stage, misfit=f"{pl_module.misfit:.1e}", refresh=False)
        self._bar.update()

    def on_train_end(self, trainer: pl.Trainer, pl_module: Any) -> None:
        self._bar.close()
