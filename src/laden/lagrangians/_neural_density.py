"""`NeuralDensity`, which makes a user's network the continuous Lagrangian density, or a part of it."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from laden._errors import InputError
from laden.lagrangians._networks import ACTIVATIONS

# The network gets each input over this multiple of its spread. Most values then lie within ±1, where torch's
# first weights keep an activation such as tanh from saturating.
_SPREADS_PER_UNIT = 2.0

# The step of the central difference that measures the network's slope by u_x, in units of the network's
# input. Truncation and rounding then both err by less than 1e-6.
_SLOPE_STEP = 1e-3


class DensityPlan(NamedTuple):
    """What a `NeuralDensity` has settled on meeting its first data. It is stored with a model.

    Attributes:
        of: The names of the network's inputs.
        known: The known part of the density.
        losses: The terms of Rayleigh's function, each with a coefficient that is trained.
        wall_slopes: The places in `of` of the slopes across walls, such as u_x between two free ends.
    """

    of: tuple[str, ...]
    known: str
    losses: tuple[str, ...] = ()
    wall_slopes: tuple[int, ...] = ()


def default_inputs(components: int, dimensions: int, order: int) -> tuple[str, ...]:
    """Return all fields, then their rates at second order in time, and then their slopes along each axis."""
    from laden.lagrangians._symbols import field_names  # SymPy is slow to import

    suffixes = ["", "_t", "_x", "_y"][: 2 + dimensions]
    if order == 1:
        suffixes.remove("_t")
    return tuple(name + suffix for suffix in suffixes for name in field_names(components))


class Perceptron(nn.Module):
    """The network of `network=density`: hidden layers of one width, from torch's own start."""

    def __init__(self, inputs: int, width: int, depth: int, activation: str) -> None:
        super().__init__()
        self.width = width
        self.depth = depth
        self.activation = activation
        self.hidden = nn.ModuleList(nn.Linear(size, width) for size in [inputs, *[width] * (depth - 1)])
        # A constant in the density exerts no force, so the last layer has no bias.
        self.output = nn.Linear(width, 1, bias=False)

    def forward(self, inputs: Tensor) -> Tensor:
        units = inputs
        for layer in self.hidden:
            units = ACTIVATIONS[self.activation](layer(units))
        return self.output(units)


class NeuralDensity(nn.Module):
    """A continuous Lagrangian density L = known + N, whose part N is your network.

    Train it as any network, by `laden.fit(..., network=density)` or `LagrangianModule(density)`. The result
    is stepped to high order, so it learns from an accurate solver's data and runs on other steps too; see
    `Theory.on_mesh`. It takes the ends and the losses that the data shows.

    Calling the density gives N in the data's units, from inputs `(..., len(of))` in those units.

    Args:
        network: A torch module from `(..., len(of))` to `(...)` or `(..., 1)`, with smooth activations.
        of: The names of the network's inputs, such as `["u"]` for a potential. The default is u, u_t and u_x,
            and in a plane u_y. Several fields give u, v, u_t, v_t and so on, and at first order in time the
            rates are left out.
        known: The terms that you know, as text for a `Formula`. They must hold the kinetic term. The default
            is that alone: u_t^2/2 for each field, or v u_t - u v_t for a pair of first order in time.
        normalise: Whether the network gets each input less its mean and over twice its spread, and its output
            is multiplied by the spread of the known terms. Turn that off for a network that needs the true
            units, such as one that takes the cosine of an angle.
    """

    centre: Tensor
    unit: Tensor
    size: Tensor
    gain: Tensor
    loss_units: Tensor
    loss_coefficients: nn.Parameter

    def __init__(
        self,
        network: nn.Module,
        of: Sequence[str] | None = None,
        known: str | None = None,
        *,
        normalise: bool = True,
    ) -> None:
        from laden.lagrangians._density_arguments import read_inputs, read_known  # SymPy is slow to import

        super().__init__()
        if not isinstance(network, nn.Module):
            raise InputError(
                f"NeuralDensity takes a torch module, and was given {type(network).__name__}; pass an "
                "instance, such as NeuralDensity(Network())."
            )
        self.network = network
        self.of = None if of is None else read_inputs(of)
        self.known = None if known is None else read_known(known)
        self.normalise = bool(normalise)
        self._plan: DensityPlan | None = None

    def extra_repr(self) -> str:
        return f"of={self.of}, known={self.known!r}"

    def _settle(self, plan: DensityPlan) -> None:
        """Adopt a plan, with the tensors that it needs. They are neutral until they are measured or read."""
        self._plan = plan
        self.of = plan.of
        self.known = plan.known
        self.register_buffer("centre", torch.zeros(len(plan.of), dtype=torch.float64))
        self.register_buffer("unit", torch.ones(len(plan.of), dtype=torch.float64))
        self.register_buffer("size", torch.ones((), dtype=torch.float64))
        # The overall factor that balances ℓ_DEL against ℓ_reg. Only training sees it.
        self.register_buffer("gain", torch.ones((), dtype=torch.float64))
        self.register_buffer("loss_units", torch.ones(len(plan.losses), dtype=torch.float64))
        if plan.losses:
            self.loss_coefficients = nn.Parameter(torch.zeros(len(plan.losses), dtype=torch.float64))

    def _measure_scales(self, inputs: Tensor, known_values: Tensor) -> None:
        """Set the units of the network, from its inputs (N, len(of)) and the known part (N) on the data."""
        if not self.normalise:
            return
        spreads = inputs.std(0)
        self.centre.copy_(inputs.mean(0))
        self.unit.copy_(_SPREADS_PER_UNIT * torch.where(spreads > 0, spreads, 1.0))
        self.size.fill_(float(known_values.std()) or 1.0)

    def _loss_rates(self) -> Tensor:
        """Return the coefficients of the plan's `losses` in Rayleigh's function."""
        if len(self.loss_units) == 0:
            return self.loss_units
        return self.loss_units * self.loss_coefficients

    def forward(self, inputs: Tensor) -> Tensor:
        """Return the learned part N `(...)` at inputs `(..., len(of))`."""
        if self._plan is None:
            raise InputError("This NeuralDensity has met no data yet, so it has no units; fit it first.")
        value = self._scaled_network(inputs)

        # A term g(u)·u_x is a total derivative, which the inner nodes cannot see and the network may hold by
        # chance. It would push on a free end, so it is taken out.
        for slope in self._plan.wall_slopes:
            is_field = torch.tensor(["_" not in name for name in self._plan.of]).to(inputs)
            step = torch.eye(len(is_field))[slope].to(inputs) * (_SLOPE_STEP * self.unit)
            at_rest = inputs * is_field
            difference = self._scaled_network(at_rest + step) - self._scaled_network(at_rest - step)
            value = value - inputs[..., slope] * difference / (2 * step[slope])
        return value

    def _scaled_network(self, inputs: Tensor) -> Tensor:
        output = self.network((inputs - self.centre) / self.unit)
        return self.size * output.reshape(inputs.shape[:-1])
