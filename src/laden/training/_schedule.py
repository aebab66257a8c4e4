"""Decide when a network gets to see more of its inputs, when training stops, and which weights are kept.

A difference network is trained in stages, from simple to general. They differ in what its hidden layers see:

- "quadratic": nothing, so that L_d is only the quadratic form;
- "potential": the field's values;
- "static": the values and the differences in space;
- "full": everything.

A model from an early stage ignores the inputs that it has no use for. So it extrapolates in them, and does
not fit their noise. Every other L_d has a single stage. That is `REMAINDER` for a network that is added to a
series, `RIVAL` for one that replaces a series' nonlinear terms, and otherwise "full".
"""

import math
from dataclasses import dataclass, field
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor, nn

from laden.diagnosis._networks import REMAINDER
from laden.grid._cell import Jet
from laden.lagrangians._networks import DifferenceNetwork
from laden.simulators._stability import stability
from laden.training._optimiser import LevenbergMarquardt

FULL_STAGE = "full"

# The number of epochs without progress that end a stage, where that is fewer than the user's patience. The
# early stages have a later one to fall back on, and a network beside a series has that series.
_STAGE_PATIENCE = {"quadratic": 1, "potential": 2, "static": 2, REMAINDER: 1}

# An epoch makes progress if it brings the misfit below this share of `Schedule.mark`, which is the misfit of
# the last epoch that made progress. A share nearer to 1 would keep a fit going that only creeps.
_PROGRESS_SHARE = 0.9

# A misfit below this is good enough to need no warning. More epochs are then worth their time only while they
# gain quickly, so in the last stage progress means halving the misfit.
GOOD_MISFIT = 1e-6
_PROGRESS_SHARE_WHEN_GOOD = 0.5

# The weights of a stage replace those of a simpler one only below this share of its score. A richer model
# always fits a little better, but extrapolates worse, so the most general stages have to gain the most.
_REPLACEMENT_SHARE = {"potential": 0.97, "static": 0.97, FULL_STAGE: 0.8, REMAINDER: 0.8}

# When weights are compared, the misfit of an unstable scheme counts this many times. Stable weights thus win
# unless they fit much worse.
_INSTABILITY_PENALTY = 3.0

# The factor on the first layer's weights for an input that a stage opens. They are still random then, and at
# their full size would spoil what the network has learned.
_NEW_INPUT_FACTOR = 0.01


def stages_for_order(order: int) -> list[str]:
    """Return the stages of a difference network for an equation of this order in time."""
    if order == 1:
        return ["quadratic", "potential", "static", FULL_STAGE]
    return ["quadratic", "potential", FULL_STAGE]


def _is_seen(jet: Jet, stage: str) -> bool:
    """Return whether the hidden layers see this value or difference of the field in this stage."""
    is_seen_in = {"quadratic": False, "potential": jet.order == 0, "static": jet.time == 0, FULL_STAGE: True}
    return is_seen_in[stage]


@dataclass
class Schedule:
    """The state of training from epoch to epoch. Checkpoints store its fields under these names.

    It goes by the validation misfit, which unlike the loss does not change with the scale of L_d. In the
    stage `REMAINDER` the error of prediction takes the misfit's place, in every field and argument.

    Attributes:
        stages: The present stage, followed by those still to come.
        tolerance: The misfit at which training stops.
        patience: The most epochs in a row without progress that any stage is allowed.
        mark: The misfit of the present stage's last epoch that made progress.
        stalled: The number of epochs since then.
        best: The misfit of the best weights so far.
        best_score: That misfit, with the penalty if those weights make an unstable scheme.
        best_stage: The stage that the best weights come from.
        best_state: The best weights, as a `state_dict`.
        outcome: Why training is over: "tolerance" or "plateau". It is empty until then.
        epochs: The number of epochs so far. A checkpoint before format 9 has 0 here.
    """

    stages: list[str]
    tolerance: float
    patience: int
    mark: float = torch.inf
    stalled: int = 0
    best: float = torch.inf
    best_score: float = torch.inf
    best_stage: str = ""
    best_state: dict[str, Tensor] = field(default_factory=dict)
    outcome: str = ""
    epochs: int = 0

    @property
    def stage(self) -> str:
        return self.stages[0]

    @property
    def _is_last_stage(self) -> bool:
        return len(self.stages) == 1

    @torch.no_grad()
    def open_inputs(self, network: nn.Module) -> None:
        """Let a difference network see the present stage's inputs, with hardly a change to its values."""
        if not isinstance(network, DifferenceNetwork):
            return
        is_jet_seen = torch.tensor([_is_seen(jet, self.stage) for jet in network.cell.jets()])
        is_input_seen = is_jet_seen.repeat_interleave(network.components)

        # While the output weights are zero, the hidden layers have no effect that could be spoilt.
        if network.output.any():
            is_new_input = is_input_seen & (network.mask == 0)
            network.w1[:, is_new_input] *= _NEW_INPUT_FACTOR / max(network.output.norm(), 1)
        network.mask.copy_(is_input_seen)

    def set_baseline(self, network: nn.Module, error: float) -> None:
        """Take the present weights as the best so far, so that training has to beat their error."""
        self.best = error
        self.best_score = error
        self.mark = error
        self.best_state = _copy_weights(network)

    def restore_best_weights(self, network: nn.Module) -> None:
        if self.best_state:
            network.load_state_dict(self.best_state)

    def record_epoch(self, network: nn.Module, misfit: float, is_stable: bool) -> bool:
        """Take in an epoch's result, and return whether a new stage has begun.

        A new stage starts from the best weights so far. If training is over instead, `outcome` says why.
        """
        self._keep_weights_if_best(network, misfit, is_stable)
        self._count_stalled_epochs(misfit)

        if misfit <= self.tolerance:
            self.outcome = "tolerance"
            return False
        stage_patience = _STAGE_PATIENCE.get(self.stage, self.patience)
        if self.stalled < min(stage_patience, self.patience):
            return False
        if self._is_last_stage:
            self.outcome = "plateau"
            return False
        self._begin_next_stage(network)
        return True

    def _keep_weights_if_best(self, network: nn.Module, misfit: float, is_stable: bool) -> None:
        score = misfit if is_stable else _INSTABILITY_PENALTY * misfit
        score_to_beat = self.best_score
        if self.stage != self.best_stage:
            score_to_beat *= _REPLACEMENT_SHARE.get(self.stage, 1)

        if score < score_to_beat or misfit <= self.tolerance:
            self.best = misfit
            self.best_score = score
            self.best_stage = self.stage
            self.best_state = _copy_weights(network)

    def _count_stalled_epochs(self, misfit: float) -> None:
        share = _PROGRESS_SHARE
        if self._is_last_stage and misfit < GOOD_MISFIT:
            share = _PROGRESS_SHARE_WHEN_GOOD

        if misfit < share * self.mark:
            self.mark = misfit
            self.stalled = 0
        else:
            self.stalled += 1

    def _begin_next_stage(self, network: nn.Module) -> None:
        self.stages = self.stages[1:]
        self.mark = torch.inf
        self.stalled = 0
        self.restore_best_weights(network)
        self.open_inputs(network)


def _copy_weights(network: nn.Module) -> dict[str, Tensor]:
    return {name: tensor.cpu().clone() for name, tensor in network.state_dict().items()}


class Scheduling(pl.Callback):
    """Reports each validation to a `Schedule`, and restarts the optimiser or stops training as it decides."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule

    def on_train_start(self, trainer: pl.Trainer, pl_module: Any) -> None:
        if self._schedule.outcome:  # the run is resumed from after its last epoch
            trainer.should_stop = True

    def on_train_epoch_end(self, trainer: pl.Trainer, pl_module: Any) -> None:
        self._schedule.epochs = trainer.current_epoch + 1

    def on_validation_epoch_end(self, trainer: pl.Trainer, pl_module: Any) -> None:
        if trainer.sanity_checking:
            return
        schedule = self._schedule
        # A network beside a series has to beat that series in model selection, which goes by predictions.
        metric = "val/prediction_error" if schedule.stage == REMAINDER else "val/misfit"
        error = pl_module._latest_metrics[metric]
        is_stable = math.isfinite(error) and stability(pl_module._system).stable

        has_new_stage = schedule.record_epoch(pl_module.network, error, is_stable)
        if has_new_stage:
            # What the optimiser remembers belongs to other weights and other inputs.
            (optimiser,) = trainer.optimizers
            optimiser.state.clear()
            if isinstance(optimiser, LevenbergMarquardt):
                optimiser._restart()
        if schedule.outcome:
            trainer.should_stop = True
