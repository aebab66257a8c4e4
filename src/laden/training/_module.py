"""The LightningModule: L_d with ℓ = ℓ_DEL + weight·ℓ_reg, trained in stages.

With the series, the first epoch is its linear solve. For noisy data each further epoch is a step of the
trajectory fit. Last, a network learns what is left, for as long as that improves held-out predictions.
Without the series, a network is trained alone.
"""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from torch import nn

from laden._errors import InputError
from laden.data._datamodule import FieldDataModule
from laden.data._order import explained_velocity
from laden.data._sampling import Batch
from laden.formula._recovery import own_terms, recover
from laden.lagrangians._networks import PlainNetwork
from laden.lagrangians._series import Series
from laden.systems._stability import stability
from laden.systems._system import DiscreteSystem
from laden.theory._theory import Theory
from laden.training._choice import Choice, choose, system_of
from laden.training._distilling import from_formula
from laden.training._held_out import HeldOut
from laden.training._judging import judge
from laden.training._loss import Loss
from laden.training._optimisers import Adam, LevenbergMarquardt
from laden.training._schedule import GOOD_MISFIT, REMAINDER, Schedule, stages
from laden.training._settings import NetworkSettings, SeriesSettings, Settings
from laden.training._start import start, start_remainder
from laden.training._trajectory_fit import TrajectoryFit
from laden.variational._cell import TRIANGLE, named_cell
from laden.variational._ends import AUTO

CHECKPOINT_VERSION = 2
_FIRST_ORDER = 0.25
"""A network alone is of first order in time if the field leaves less than this share of u_t unexplained."""
_WORTH_A_NETWORK = 1e-4
"""The misfit of a series from which a network is tried beside it."""


class LagrangianModule(pl.LightningModule):
    """`history` holds a (step, metrics) pair for all that was logged, and `theory` the judged result."""

    theory: Theory

    def __init__(self, settings: Settings, data: FieldDataModule) -> None:
        super().__init__()
        began, self.automatic_optimization = time.perf_counter(), False
        self.settings, self.data = settings, data
        self.history: list[tuple[int, dict[str, float]]] = []
        self.test_metrics: dict[str, float] = {}
        own_terms(settings.terms, data.dataset.components, data.mesh.dimensions)
        self.choice: Choice | None = choose(data, settings) if settings.uses_series else None
        self._trajectories: TrajectoryFit | None = None
        if self.choice and isinstance(settings.network, NetworkSettings):
            data.settle(self.choice.system.cell, self.choice.system.mesh)
            self._system = replace(self.choice.system, summary=data.summary)
            trained: nn.Module = start_remainder(self.choice.fit.basis, settings.network.width, settings.seed)
            self._direct, later = ["series", *["trajectories"] * self.choice.by_trajectories], [REMAINDER]
        else:
            self._system = self._alone()
            trained, self._direct = self._system.lagrangian, []
            # Without ℓ_reg nothing else is allowed to pick a sound model either, or its absence would not
            # show.
            staged = isinstance(settings.network, NetworkSettings) and settings.network.staged
            later = stages(
                staged and settings.loss.regularised and settings.optimiser.name != "adam", self._system.order
            )

        spread, options = data.summary.spread, settings.optimiser
        units = torch.from_numpy(spread / np.exp(np.log(spread).mean()))
        parts = trained, data.cell, settings.loss.regulariser, units
        self.loss, self._trained = Loss(*parts), [trained]
        self.optimiser: Adam | LevenbergMarquardt = (
            Adam(self.loss, options.learning_rate or 0)
            if options.name == "adam"
            else LevenbergMarquardt(Loss(*parts, soft=True), options.damping or 0)
        )
        self.schedule = Schedule(
            later, settings.trainer.tolerance, settings.trainer.patience, settings.loss.regularised
        )
        self._adopt(self._system)
        self.schedule.enter(self.network)
        index: tuple[Any, ...] = (slice(None), slice(None), *[data.cell.width] * data.cell.dimensions)
        centres = data.summary.patches[index]
        change = np.diff(centres, self._system.order, axis=1) / units.numpy()
        self._step_size = max(float(np.linalg.norm(change, axis=-1).mean()), 1e-12 * float(spread.max()))
        self._sums, self._count, self.misfit, data.light = np.zeros(3), 0, math.inf, bool(self._direct)
        self.seconds = {"choice": time.perf_counter() - began, "optimisation": 0.0, "verdict": 0.0}
        """Time spent on the work itself, without the framework around it."""

    def _alone(self) -> DiscreteSystem:
        """A network on the triangle or the box.

        A series is fitted only to find ends that were not declared.
        """
        data, settings, dataset = self.data, self.settings, self.data.dataset
        if data.mesh.dimensions > 1:
            raise InputError("A plane needs the series; drop the settings that train a network alone.")
        if any(AUTO in ends for ends in dataset.declared):
            kinds = choose(
                data, replace(settings, cell="auto", series=SeriesSettings(enabled=None))
            ).system.mesh.ends
            data.mesh = data.mesh.with_ends(
                [end if not end.degree else replace(end, vanishing=(), degree=0) for end in kinds]
            )
        cell, share, form = TRIANGLE if settings.cell == "auto" else named_cell(settings.cell), 1.0, None
        if not dataset.components % 2:
            share, form = explained_velocity(data.sampler(dataset.train, cell), data.random)
        order = settings.series.order or (1 if share <= _FIRST_ORDER else 2)
        if order == 1 and form is None:
            raise InputError("A real field of first order in time needs the series; set series.enabled=true.")
        data.settle(named_cell("box") if order == 1 and settings.cell == "auto" else cell, data.mesh)
        network = start(settings.network, data, form if order == 1 else None, settings.seed)
        return DiscreteSystem(
            network, data.cell, data.mesh, dataset.components, order, dataset.is_complex, data.summary
        )

    def _adopt(self, system: DiscreteSystem) -> None:
        """Make this the model that is trained, logged and saved."""
        self._system, self.network = replace(system, summary=self.data.summary), system.lagrangian
        for loss in (self.loss, self.optimiser.loss):
            loss.lagrangian, loss.balance = system.lagrangian, system.balance

    @property
    def system(self) -> DiscreteSystem:
        """At the present weights."""
        return replace(self._system)

    @property
    def stage(self) -> str:
        return self._direct[0] if self._direct else self.schedule.stage

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return self.optimiser

    def transfer_batch_to_device(self, batch: Batch, device: torch.device, dataloader_idx: int) -> Batch:
        return batch

    def _record(self, metrics: dict[str, float]) -> None:
        """`self.log` serves Lightning's callbacks.

        The logger gets the exact values, at the optimiser's step.
        """
        self.history.append((self.global_step, metrics))
        self.log_dict(metrics, logger=False, prog_bar=True, batch_size=1)
        if self.logger:
            self.logger.log_metrics(metrics, self.global_step)

    def _begin_trajectories(self, choice: Choice) -> TrajectoryFit:
        """From the formula of the weak residual if one fits, which is a better start than its series."""
        dataset, distilled = self.data.dataset, None
        if choice.system.cell.width > 1 and not dataset.is_rough:
            fields = [np.asarray(u) for u in dataset.recordings]
            distilled = from_formula(
                recover(choice.system, fields, [choice.window], choice.fit.misfit, self.settings.terms)[0],
                choice,
                dataset,
            )
        return TrajectoryFit(choice, dataset, self.settings.series, distilled)

    def _solve_directly(self) -> None:
        assert self.choice is not None
        if self.stage == "series":
            fit = self.choice.fit.problem.complete(self.choice.fit)
            self._adopt(replace(system_of(fit, self.data), mesh=self._system.mesh))
        else:
            self._trajectories = self._trajectories or self._begin_trajectories(self.choice)
            self._trajectories.advance()
            self._adopt(self._trajectories.system)

    def training_step(self, batch: Batch, batch_idx: int) -> None:
        """Levenberg–Marquardt's iterations are logged singly, Adam's as the mean of an epoch."""

        def advance() -> None:
            began = time.perf_counter()
            if self._direct:
                self._solve_directly()
            terms = (
                self.loss.rescale(self.loss.evaluate(batch))
                if self._direct
                else self.optimiser.advance(batch)
            )
            self.seconds["optimisation"] += time.perf_counter() - began
            self._sums += terms.total, terms.data, terms.regulariser
            self._count += 1

        if not (self._direct and batch_idx):
            self.optimizers().step(advance)  # type: ignore[union-attr]
        if isinstance(self.optimiser, LevenbergMarquardt):
            self._record_training()

    def _record_training(self) -> None:
        if self._count:
            names = "train/loss", "train/loss_del", "train/loss_reg"
            self._record(dict(zip(names, map(float, self._sums / self._count), strict=True)))
            self._sums, self._count = np.zeros(3), 0

    def measure(self, batch: Batch, prefix: str) -> dict[str, float]:
        """The losses, the mean Newton correction, and that as a share of the data's time difference."""
        terms = self.loss.evaluate(batch)
        correction = float(self.loss.correction(batch, terms).mean())
        correction = correction if math.isfinite(correction) else math.inf
        return {
            f"{prefix}/loss_del": terms.data,
            f"{prefix}/loss_reg": terms.regulariser,
            f"{prefix}/correction": correction,
            f"{prefix}/misfit": correction / self._step_size,
        }

    def _hold_remainder(self, network: PlainNetwork | None) -> None:
        assert isinstance(self.network, Series)
        self.network.network = network

    def _after_series(self) -> None:
        """End training, or set the series' held-out error as the mark for a network to beat."""
        assert self.choice is not None
        wanted, dataset = self.settings.series.remainder, self.data.dataset
        usual = (
            self.choice.fit.misfit > _WORTH_A_NETWORK
            and not dataset.noise_share
            and dataset.mesh.dimensions == 1
        )
        if not (usual if wanted is None else wanted and self._system.uncertainty is None):
            self.schedule.outcome = "tolerance"
            return
        self._hold_remainder(self._trained[0])  # type: ignore[arg-type]
        self.data.light = False
        self.schedule.best = self.schedule.best_score = self.schedule.mark = HeldOut(dataset).error(
            self.system
        )

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        began = time.perf_counter()
        metrics = self.measure(batch, "val")
        self.misfit = score = metrics["val/misfit"]
        if self.stage == "trajectories" and self._trajectories:
            metrics["train/trajectory_misfit"] = self._trajectories.misfit
        if not self._direct:
            if self.stage == REMAINDER:
                metrics["val/prediction_error"] = score = HeldOut(self.data.dataset).error(self.system)
            if self.schedule.judge(
                self.network, score, math.isfinite(score) and stability(self.system).stable
            ):
                self.optimiser.restart()
        elif self.stage == "series" or (self._trajectories and self._trajectories.done):
            del self._direct[0]
            if not self._direct:
                self._after_series()
        self.seconds["optimisation"] += time.perf_counter() - began
        self._record_training()
        self._record(metrics)
        self.data.epoch += 1
        if self.schedule.outcome:
            self.trainer.should_stop = True

    def test_step(self, batch: Batch, batch_idx: int) -> None:
        self.test_metrics = self.measure(batch, "test")

    def on_train_start(self) -> None:
        if self.schedule.outcome:  # resumed after the last epoch
            self.trainer.should_stop = True

    def finish(self) -> None:
        """Keep the best weights, and judge them."""
        began, dataset, choice = time.perf_counter(), self.data.dataset, self.choice
        self.schedule.restore(self.network)
        if choice and not self.schedule.best_state:
            self._hold_remainder(None)
        self.network.eval()
        misfit = choice.fit.misfit if choice else self.schedule.best
        alone = (
            not choice
            or self.settings.cell in ("triangle", "box")
            or self.settings.loss.residual == "pointwise"
        )
        self.theory = Theory(
            *judge(self.system, dataset, choice, misfit, self.settings.terms, self._trajectories, alone),
            dataset.labels,
        )
        self._adopt(self.theory._system)
        self.seconds["verdict"] = time.perf_counter() - began

    @property
    def doubts(self) -> list[str]:
        """What a user should be told about how training went."""
        doubts = []
        if not self.schedule.outcome and (
            self._direct or not (self.choice or self.schedule.best <= GOOD_MISFIT)
        ):
            doubts.append(
                f"Training reached its limit before it converged (misfit {self.misfit:.1e}); "
                "raise trainer.max_epochs or trainer.max_minutes for a better fit."
            )
        if not self.settings.loss.regularised:
            doubts.append("Without a regulariser L_d may collapse, so a small loss proves nothing.")
        return doubts

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["laden"] = {
            "format_version": CHECKPOINT_VERSION,
            "schedule": vars(self.schedule),
            "history": self.history,
            "epoch": self.data.epoch,
            "seconds": self.seconds["optimisation"],
            "direct": self._direct,
            "decay": self._system.balance.decay,
            "trajectories": self._trajectories and self._trajectories.state(),
        }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """The choice is not stored, because the same data and settings make it again.

        Format 1 has no series.
        """
        state = checkpoint["laden"]
        if state["format_version"] > CHECKPOINT_VERSION:
            raise InputError("The checkpoint has a newer format than this laden reads; upgrade laden.")
        self.schedule, self.history = Schedule(**state["schedule"]), state["history"]
        self.data.epoch, self.seconds["optimisation"] = state["epoch"], state["seconds"]
        if not self.choice:
            return
        self._direct, self.data.light = state["direct"], bool(state["direct"])
        series = Series.restored(
            self.data.cell, {k.removeprefix("network."): t for k, t in checkpoint["state_dict"].items()}
        )
        system = replace(self._system, balance=replace(self._system.balance, decay=state["decay"]))
        if state["trajectories"]:
            self._trajectories = self._begin_trajectories(self.choice)
            self._trajectories.restore(state["trajectories"])
            system = self._trajectories.system
        self._adopt(replace(system, lagrangian=series))
        self._hold_remainder(series.network and self._trained[0])  # type: ignore[arg-type]
