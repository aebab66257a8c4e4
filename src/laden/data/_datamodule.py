"""The LightningDataModule: generates or reads trajectories and serves their stencils in batches."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pytorch_lightning as pl

from laden._errors import InputError
from laden.data._dataset import Dataset
from laden.data._sampling import Batch, Sampler
from laden.data._summarising import summarise
from laden.variational._cell import Cell
from laden.variational._mesh import Mesh

_COVER_SHARE = 0.2
_VALIDATION_SIZE = 6000
_PATCHES = 1000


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
    """Serves a data set's stencils, once `settle` has said for which cell."""

    def __init__(self, dataset: Dataset, window: tuple[int, int], batching: Batching, seed: int) -> None:
        super().__init__()
        self.dataset, self._batching, self._seed = dataset, batching, seed
        self.mesh = self.dataset.mesh
        self.window = (window[0], *[window[1]] * self.dataset.mesh.dimensions)
        self.summary, self.random = summarise(self.dataset), np.random.default_rng([seed, 1])
        self.epoch = 0
        """Batches depend only on the seed and on this, so a resumed run meets the same ones."""
        self.light = False
        """Set while batches serve only to log the losses, which a small one does as well."""

    def sampler(
        self, trajectories: Sequence[np.ndarray], cell: Cell, window: Sequence[int] | None = None
    ) -> Sampler:
        sampler = Sampler(trajectories, cell, [axis.closed for axis in self.mesh.axes], window or self.window)
        if not len(sampler):
            raise InputError("No trajectory is large enough for loss.window and the cell; make them smaller.")
        return sampler

    def settle(self, cell: Cell, mesh: Mesh) -> None:
        self.cell, self.mesh = cell, mesh
        self._size = _VALIDATION_SIZE if cell.size <= 4 else max(4 * _VALIDATION_SIZE // cell.size**2, 60)
        self.training = self.sampler(self.dataset.train, cell)
        points = self.training if self.training.pointwise else self.sampler(self.dataset.train, cell, [1])
        self.summary = replace(
            self.summary, patches=points.patches(points.choose(min(_PATCHES, 2 * self._size), self.random))[0]
        )
        self._validation = self.sampler(self.dataset.validation, cell).draw(self._size, self.random)

    @cached_property
    def _rare(self) -> np.ndarray:
        wanted = (
            self._batching.repeats and self.training.pointwise and self._batching.size < len(self.training)
        )
        return (
            self.training.cover(round(_COVER_SHARE * self._batching.size), self.random)
            if wanted
            else np.zeros(0, int)
        )

    def _training_batches(self) -> Iterator[Batch]:
        random, size = np.random.default_rng([self._seed, 2, self.epoch]), self._batching.size
        if self.light:
            yield from [self.training.draw(min(self._size, 500), random)] * len(self.train_dataloader())
        elif self._batching.repeats:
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
        sampler = self.sampler(self.dataset.test or self.dataset.validation, self.cell)
        return _Epochs(1, lambda: iter([sampler.draw(self._size, np.random.default_rng([self._seed, 3]))]))
