"""The LightningDataModule: generates or reads trajectories and serves their stencils in batches."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pytorch_lightning as pl

from laden._errors import InputError
from laden.data._dataset import Dataset
from laden.data._experience import summarise
from laden.data._order import first_order_form
from laden.data._sampling import Batch, Sampler
from laden.variational._cell import BOX, TRIANGLE, named_cell

_COVER_SHARE = 0.2
_VALIDATION_SIZE = 6000


@dataclass(frozen=True)
class Batching:
    """An epoch is `repeats` steps on one batch or, without `repeats`, one shuffled pass over the data."""

    size: int
    repeats: int | None


@dataclass(frozen=True)
class _Epochs:
    """What Lightning iterates over once per epoch."""

    length: int
    batches: Callable[[], Iterator[Batch]]

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[Batch]:
        return self.batches()


class FieldDataModule(pl.LightningDataModule):
    """`source` is called at once, so that bad data is refused before any training starts."""

    def __init__(
        self, source: Callable[[], Dataset], cell: str, window: tuple[int, int], batching: Batching, seed: int
    ) -> None:
        super().__init__()
        self.dataset, self._window, self._batching, self._seed = source(), window, batching, seed
        self.epoch = 0
        """Batches depend only on the seed and on this, so a resumed run meets the same ones."""
        random = np.random.default_rng([seed, 1])
        self.cell = TRIANGLE if cell == "auto" else named_cell(cell)
        self.form = first_order_form(self.sampler(self.dataset.train), random)
        if cell == "auto" and self.form is not None:
            self.cell = BOX
        self.training = self.sampler(self.dataset.train)
        self.experience = summarise(self.dataset, self.sampler(self.dataset.train, pointwise=True), random)
        self._validation = self.sampler(self.dataset.validation).draw(_VALIDATION_SIZE, random)
        self._rare = np.zeros(0, int)
        if batching.repeats and self.training.pointwise and batching.size < len(self.training):
            self._rare = self.training.cover(round(_COVER_SHARE * batching.size), random)

    def sampler(self, trajectories: list[np.ndarray], pointwise: bool = False) -> Sampler:
        periodic = self.dataset.mesh.boundary == "periodic"
        sampler = Sampler(trajectories, self.cell, periodic, (1, 1) if pointwise else self._window)
        if not len(sampler):
            raise InputError("No trajectory is large enough for loss.window; make the window smaller.")
        return sampler

    def _training_batches(self) -> Iterator[Batch]:
        random, size = np.random.default_rng([self._seed, 2, self.epoch]), self._batching.size
        if self._batching.repeats:
            numbers = np.union1d(self.training.choose(size - len(self._rare), random), self._rare)
            yield from [self.training.take(numbers)] * self._batching.repeats
        else:
            order = random.permutation(len(self.training))
            yield from (
                self.training.take(order[first : first + size]) for first in range(0, len(order), size)
            )

    def train_dataloader(self) -> _Epochs:
        return _Epochs(
            self._batching.repeats or -(-len(self.training) // self._batching.size), self._training_batches
        )

    def val_dataloader(self) -> _Epochs:
        return _Epochs(1, lambda: iter([self._validation]))

    def test_dataloader(self) -> _Epochs:
        sampler = self.sampler(self.dataset.test or self.dataset.validation)
        return _Epochs(
            1, lambda: iter([sampler.draw(_VALIDATION_SIZE, np.random.default_rng([self._seed, 3]))])
        )
