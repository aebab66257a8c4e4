"""The values of a user's module on a few inputs, by which a stored model knows that module again.

A model stores a module's weights and none of its code. A changed class may take the same weights and compute
something else, to which the stored verdict would not apply.
"""

import copy
from typing import Any
from weakref import WeakSet

import numpy as np
import torch
from torch import Tensor, nn

from laden.lagrangians._member import Member
from laden.lagrangians._neural_density import NeuralDensity
from laden.lagrangians._wrapping import unwrap_network
from laden.simulators._discrete import DiscreteSystem
from laden.solvers.stencil._derivatives import Derivatives

# The number of inputs. A change of the code shows at almost any input, so a few will do.
_INPUT_COUNT = 12

# Two values agree within this share of the largest. A module may compute in float32 inside, where machines
# differ in the last of seven digits.
_AGREEMENT = 1e-6

# The digits that are stored. Further ones would differ between machines, and so would the file.
_DIGITS = 9

# The modules that were opened from a model without such values. Saving one again adds none, since nothing has
# shown that its class is unchanged.
_unchecked_modules: WeakSet[nn.Module] = WeakSet()


def _rounded(values: Tensor) -> Tensor:
    rounded = [float(f"{value:.{_DIGITS}g}") for value in values.flatten().tolist()]
    return torch.tensor(rounded, dtype=torch.float64).reshape(values.shape)


def _values_at(module: nn.Module, inputs: Tensor) -> Tensor:
    return Derivatives(module).value(inputs).reshape(len(inputs))


def _cells_of(system: DiscreteSystem, random: np.random.Generator) -> np.ndarray:
    """Return cells (N, n, d) of the training data, or random ones if there is none, with any parameters."""
    cells = random.normal(size=(_INPUT_COUNT, system.cell.size, system.components))
    if system.summary is not None and system.summary.patches is not None:
        patches = system.summary.patches
        cells = system.cell.around(patches[random.integers(len(patches), size=_INPUT_COUNT)])[:, 0]
    if not isinstance(system.lagrangian, Member):
        return cells

    # A network gets each parameter scaled to run from -1 to 1.
    parameters = random.uniform(-1, 1, (_INPUT_COUNT, 1, len(system.lagrangian.family)))
    return np.concatenate([cells, parameters.repeat(system.cell.size, 1)], -1)


def describe_check(system: DiscreteSystem) -> dict[str, Any] | None:
    """Return the section "check" for the user's module in a system: some inputs, and its values there."""
    random = np.random.default_rng(0)
    module = unwrap_network(system.lagrangian)
    if isinstance(module, NeuralDensity):
        # A density's network gets its inputs scaled, so that most lie within ±1.
        inputs = random.uniform(-1, 1, (_INPUT_COUNT, len(module.centre)))
        module = module.network
    else:
        inputs = _cells_of(system, random)
    if module in _unchecked_modules:
        return None

    stored_inputs = _rounded(torch.tensor(inputs))
    values = _rounded(_values_at(copy.deepcopy(module).eval(), stored_inputs))
    is_finite = values.isfinite()
    return {"inputs": stored_inputs[is_finite].tolist(), "values": values[is_finite].tolist()}


def describe_departure(module: nn.Module, check: dict[str, Any] | None) -> str:
    """Return how a module departs from the stored values, or "" if it gives them or there are none."""
    if not check or not check["values"]:
        _unchecked_modules.add(module)
        return ""
    stored = torch.tensor(check["values"], dtype=torch.float64)
    inputs = torch.tensor(check["inputs"], dtype=torch.float64)
    try:
        values = _values_at(module, inputs)
    except (RuntimeError, TypeError, IndexError, ValueError) as error:
        return f"it raises {type(error).__name__}"

    worst = int((values - stored).abs().nan_to_num(torch.inf).argmax())
    if abs(values[worst] - stored[worst]) <= _AGREEMENT * stored.abs().max():
        return ""
    return f"it gives {values[worst]:.7g} in place of {stored[worst]:.7g}"
