"""The shipped loss terms that hold L_d to the data, and the decay of a network's weights.

Each term returns residuals, whose mean square is its value. ℓ_reg is in `_regulariser.py`.
"""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from laden._checks import checked_integer, checked_positive
from laden._errors import ConvergenceError
from laden._limits import MOST_ROLLOUT_SEGMENTS, MOST_ROLLOUT_STEPS
from laden.lagrangians._wrapping import unwrap_network
from laden.simulators._autograd import differentiable_prediction
from laden.solvers._jacobian import column_count, trainable_parameters
from laden.solvers.stencil._tangent import LineTangent, carry_changes, parameter_forces
from laden.training._batch import CHUNK, Batch
from laden.training._linking import linked, zero_with_gradients
from laden.training._placement import SOLVERS, for_solvers
from laden.training._terms import LossTerm, summed_sensitivity

# A prediction starts from this many rows of the data, which therefore have no error.
_START_ROWS = 2

# The names of the parameters that do not decay: the biases of a shipped network (b1, b2, ...) and of torch's
# layers, the quadratic form, and the coefficients of a density's losses.
_EXEMPT_FROM_DECAY = re.compile(r"(^|\.)(b\d+|bias|quadratic|loss_coefficients)$")


@dataclass(frozen=True)
class DELLoss(LossTerm):
    """ℓ_DEL, the mean of |DEL|², where DEL is the derivative of the action Σ L_d by a node's value.

    A constant L_d makes this term zero and predicts nothing, so the term needs a `Regulariser` beside it.

    Args:
        weight: The factor on the term.
    """

    weight: float = 1.0
    degree = 1

    def __post_init__(self) -> None:
        checked_positive("The weight of DELLoss", self.weight)

    def __call__(self, lagrangian: nn.Module, batch: Batch) -> Tensor:
        """Return the residuals (N, d), whose mean square is weight·ℓ_DEL."""
        return self._residual_factor(batch) * batch.residual(lagrangian)

    def _residual_factor(self, batch: Batch) -> float:
        """Return √(weight·d). |DEL|² adds up a node's d components, which a mean square would average."""
        return (self.weight * batch._form.components) ** 0.5

    def _for_backward(self, lagrangian: nn.Module, batch: Batch) -> Tensor:
        derivatives = batch._quick_derivatives(lagrangian)

        def pull_back(weights: Tensor) -> Tensor:
            by_stencil = batch._spread_over_stencils(weights.numpy())
            moves = np.einsum("Nc,cmnd->Nmnd", by_stencil, batch._residual_moves)
            return summed_sensitivity(
                derivatives, batch.stencils.numpy(), moves[None], column_count(lagrangian)
            )[0]

        residuals = linked(
            batch._residual_by(derivatives),
            trainable_parameters(lagrangian),
            pull_back,
            by_autograd=lambda: batch.residual(lagrangian),
        )
        return self._residual_factor(batch) * residuals

    def _jacobian(self, lagrangian: nn.Module, batch: Batch) -> Tensor:
        """Return ∂DEL/∂θ as (N·d, parameters), without a backward pass for each residual.

        Component c of DEL is a sum over the cells of a stencil: cell s contributes the derivative of L_d
        along the move of component c of its vertex s. `sensitivity` differentiates such sums by θ.
        """
        derivatives = batch._quick_derivatives(lagrangian)
        stencil_count, cell_count = batch.stencils.shape[:2]
        jacobian = batch.stencils.new_empty(stencil_count, batch._form.components, column_count(lagrangian))

        # All stencils share the moves.
        moves = self._residual_factor(batch) * torch.from_numpy(batch._residual_moves)[None]
        chunk_size = CHUNK // cell_count
        for stencils, rows in zip(batch.stencils.split(chunk_size), jacobian.split(chunk_size), strict=True):
            derivatives.sensitivity(stencils, moves, rows)  # writes into `rows`
        return batch._average_over_windows(jacobian).flatten(0, 1)


class _Rollout(NamedTuple):
    """The outcome of predicting a batch's segments.

    Attributes:
        errors: (segments, steps - 1, *space, d), the errors of the predicted rows over the field's spread.
        prediction: (segments, steps + 1, *space, d), or None if it failed or is too far off to be of use.
    """

    errors: Tensor
    prediction: Tensor | None


@dataclass(frozen=True)
class RolloutLoss(LossTerm):
    """The mean squared error of predicting segments of the data from their first two rows, over its variance.

    The gradient comes from the tangent of each time step, as the gradient of `Theory.to_torch` does. While a
    prediction fails, or errs by more than the field's spread, the term is 1 and its gradient is zero. So use
    it beside `DELLoss`, which brings the network to where its predictions are of use.

    Args:
        steps: The number of time steps in a prediction. Data that is shorter gives all its rows.
        segments: The number of predictions in a batch.
        weight: The factor on the term.
    """

    steps: int = 10
    segments: int = 8
    weight: float = 1.0
    degree = 0

    def __post_init__(self) -> None:
        checked_integer("The steps of RolloutLoss", self.steps, _START_ROWS, MOST_ROLLOUT_STEPS)
        checked_integer("The segments of RolloutLoss", self.segments, most=MOST_ROLLOUT_SEGMENTS)
        checked_positive("The weight of RolloutLoss", self.weight)

    def __call__(self, lagrangian: nn.Module, batch: Batch) -> Tensor:
        """Return the errors at all nodes, or in a plane and for a density each segment's root mean square."""
        errors = self.weight**0.5 * self._roll_out(lagrangian, batch).errors.to(*batch._placement)
        if _has_exact_tangent(batch):
            return errors
        # Each residual then costs a backward pass, so a segment gives only one.
        return torch.linalg.vector_norm(errors.flatten(1), dim=1) / errors[0].numel() ** 0.5

    def _roll_out(self, lagrangian: nn.Module, batch: Batch) -> _Rollout:
        """Predict the batch's segments from their first two rows, and compare with the data."""
        # The time steps are taken on the CPU, from where autograd carries the gradient to the network.
        rows = batch._segments_for_solvers(self.steps, self.segments)  # (segments, t, *space, d)
        network = for_solvers(unwrap_network(lagrangian))
        system = batch._system_with(network).on_shape(rows.shape[2:-1])
        assert system.summary is not None
        steps = rows.shape[1] - 1
        try:
            prediction = differentiable_prediction(
                system,
                rows[:, :_START_ROWS],
                steps,
                rows.numpy(),
                parameters=[parameter.to(*SOLVERS) for parameter in trainable_parameters(lagrangian)],
            )
        except ConvergenceError:
            return _failed_rollout(lagrangian, rows)

        errors = (prediction - rows)[:, _START_ROWS:] / torch.from_numpy(system.summary.spread)
        is_within_spread = errors.square().mean() < 1  # false for NaN too
        if not is_within_spread:
            return _failed_rollout(lagrangian, rows)
        return _Rollout(errors, prediction)

    def _jacobian(self, lagrangian: nn.Module, batch: Batch) -> Tensor:
        errors, prediction = self._roll_out(lagrangian, batch)
        has_tangent = _has_exact_tangent(batch)
        if prediction is None:
            residual_count = errors.numel() if has_tangent else len(errors)
            return errors.new_zeros(residual_count, column_count(lagrangian))
        if has_tangent:
            return self._jacobian_on_line(lagrangian, batch, prediction)
        return self._jacobian_by_segments(lagrangian, batch)

    def _jacobian_on_line(self, lagrangian: nn.Module, batch: Batch, prediction: Tensor) -> Tensor:
        """Return the Jacobian by carrying the changes from all parameters along the prediction at once."""
        system = batch._system_with(lagrangian).on_shape(prediction.shape[2:-1])
        assert system.summary is not None
        u = prediction.detach().numpy()  # (segments, t, x, d)
        parameter_count = column_count(lagrangian)

        # The first two rows are data, so no parameter changes them. In each later step the change of a
        # parameter acts as a force on the linearised equations.
        tangent = LineTangent(system.scheme, system.components)
        start_changes = np.zeros((_START_ROWS, len(u), tangent.length, parameter_count))
        forces = parameter_forces(system.scheme, u, parameter_count)
        row_changes = carry_changes(tangent.steps(u), list(start_changes), forces)

        # Nodes that an end holds follow the data, so their derivatives stay zero.
        jacobian = np.zeros((*u.shape, parameter_count))
        free_nodes = system.mesh.axes[0].free(system.cell.width)
        jacobian[:, :, free_nodes] = np.stack([tangent.at_nodes(change) for change in row_changes], 1)
        jacobian *= self.weight**0.5 / system.summary.spread[:, None]
        return torch.from_numpy(jacobian[:, _START_ROWS:].reshape(-1, parameter_count))

    def _jacobian_by_segments(self, lagrangian: nn.Module, batch: Batch) -> Tensor:
        """Return the Jacobian by a backward pass for each segment."""
        parameters = trainable_parameters(lagrangian)
        rows = []
        with torch.enable_grad():
            for residual in self(lagrangian, batch):
                gradients = torch.autograd.grad(residual, parameters, retain_graph=True)
                rows.append(torch.cat([gradient.flatten() for gradient in gradients]))
        return torch.stack(rows)


def _has_exact_tangent(batch: Batch) -> bool:
    """Return whether the changes from all parameters can be carried forwards, as for an L_d on a line."""
    return batch._form.mesh.dimensions == 1 and not batch._form.is_neural_density


def _failed_rollout(lagrangian: nn.Module, rows: Tensor) -> _Rollout:
    """Return errors of 1 for the segments `rows`, with a gradient of zero."""
    # This zero depends on the parameters, so that a backward pass works even if there is no other term.
    zero = zero_with_gradients(trainable_parameters(lagrangian))
    return _Rollout(torch.ones_like(rows[:, _START_ROWS:]) + zero.to(*SOLVERS), prediction=None)


@dataclass(frozen=True)
class WeightDecay(LossTerm):
    """The sum of a network's squared weights, without its biases and its quadratic form.

    The sum is multiplied by (σ·h)², where σ is the batch's mean and h is the size of the data's difference in
    time. So the term grows with L_d's scale as ℓ_DEL does, and a network weight of 1 adds `weight` to the
    squared misfit.

    Args:
        weight: The factor on the term.
    """

    weight: float = 0.0
    degree = 1

    def __call__(self, lagrangian: nn.Module, batch: Batch) -> Tensor:
        """Return a residual for each trainable value. It is zero for the values that do not decay."""
        pieces = []
        for name, parameter in lagrangian.named_parameters():
            if not parameter.requires_grad:
                continue
            if _EXEMPT_FROM_DECAY.search(name):
                pieces.append(0 * parameter.flatten())
            else:
                pieces.append(parameter.flatten())
        network_weights = torch.cat(pieces)

        # σ·h is the size of DEL at a misfit of 1. It only sets the scale, so no gradient flows through it.
        with torch.no_grad():
            scale = batch._step_size * batch._ranks.gathered(batch.sigma(lagrangian)).mean()
        # The length turns the mean square of the residuals into their sum of squares.
        return (self.weight * len(network_weights)) ** 0.5 * scale * network_weights
