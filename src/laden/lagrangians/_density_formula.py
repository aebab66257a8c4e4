"""A `NeuralDensity` on a mesh: a formula that has the network for one of its terms.

In the formula's expression the network is the SymPy function `Learned`, so its forces, its weak form and its
L_d follow as those of any term do. The coefficients of its losses are parameters of the formula, whose values
come from the density.
"""

import copy
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from laden.grid._mesh import Mesh
from laden.lagrangians._formula import Formula
from laden.lagrangians._formula_form import FormulaForm
from laden.lagrangians._learned_part import LearnedPart
from laden.lagrangians._neural_density import DensityPlan, NeuralDensity
from laden.solvers.galerkin._spaces import Density
from laden.solvers.stencil._derivatives import Derivatives
from laden.solvers.stencil._traced import derivatives_of

# The relative error that the integrator may make in a row. No trained network comes near it, and the
# integrator's own tolerance would cost further steps.
_ACCURACY = 1e-9


class DensityFormula(Formula):
    """The formula known + N of a density, with the density's losses.

    Its coefficients, to whoever differentiates by them, are the density's trainable values in their order.

    Args:
        density: A density that has met its data. The formula shares it, and follows its weights.
        mesh: The mesh, for its steps.
        ends: Ends with conditions of their own, as a `Formula` takes them.
        has_losses: Whether to include the density's losses.
    """

    neural: NeuralDensity

    def __init__(
        self, density: NeuralDensity, mesh: Mesh, ends: Sequence[Any] | None = None, has_losses: bool = True
    ) -> None:
        # SymPy is slow to import.
        from laden.lagrangians._parsing import parse
        from laden.lagrangians._symbols import learned_term, signal_symbol

        plan = density._plan
        assert plan is not None
        losses = plan.losses if has_losses else ()
        rate_names = [f"rate{number}" for number in range(len(losses))]
        dissipation = " + ".join(f"{name} ({term})" for name, term in zip(rate_names, losses, strict=True))
        super().__init__(
            mesh.dt,
            mesh.dx,
            parse(plan.known) + learned_term(plan.of),
            dy=mesh.axes[1].step if mesh.dimensions > 1 else None,
            dissipation=dissipation or None,
            ends=ends,
            parameters=dict.fromkeys(rate_names, 0.0),
        )
        self.neural = density
        self._accuracy = _ACCURACY
        self._rate_symbols = [signal_symbol(name) for name in rate_names]
        self._network_derivatives: Derivatives | None = None

    @property
    def _plan(self) -> DensityPlan:
        assert self.neural._plan is not None
        return self.neural._plan

    def extra_repr(self) -> str:
        return f"{self._plan.known} + N({', '.join(self._plan.of)})"

    def _with_density(self, density: NeuralDensity) -> "DensityFormula":
        """Return the formula with another density of the same plan, such as a copy of its own."""
        changed = copy.copy(self)
        changed._modules = {"neural": density}
        changed._network_derivatives = None
        return changed

    def _at_present_weights(self) -> "DensityFormula":
        """Return a copy that prepares the network's derivatives once. It is void if the weights change."""
        if self._network_derivatives is not None:
            return self
        return self._with_rates(self.neural._loss_rates().tolist())

    def _with_rates(self, rates: Iterable[float]) -> "DensityFormula":
        """Return a copy as `_at_present_weights` does, whose losses have these coefficients."""
        prepared = copy.copy(self)
        prepared._network_derivatives = derivatives_of(self.neural)
        names = [symbol.name for symbol in self._rate_symbols]
        prepared._signals = dict(zip(names, rates, strict=False))  # a formula without losses has no names
        return prepared

    def _isolated(self, keeps_losses: bool = False) -> "DensityFormula":
        if not self._has_added_terms:
            return copy.copy(self)
        mesh = Mesh.of(self.dt, self._steps, [self.cell.width + 2] * len(self._steps))
        return DensityFormula(self.neural, mesh, has_losses=keeps_losses)

    def _at(self, values: Any) -> "DensityFormula":
        return self  # its only parameters are its losses' coefficients

    def _symbol_values(
        self, z: Any, x: Any, convert: Callable[[np.ndarray], Any] = np.asarray
    ) -> Callable[[str], Any]:
        from laden.lagrangians._symbols import NETWORK

        prepared = self._at_present_weights()
        assert prepared._network_derivatives is not None
        formulas_value_of = Formula._symbol_values(prepared, z, x, convert)
        network = LearnedPart(self.neural, prepared._network_derivatives, formulas_value_of)
        return lambda name: network if name == NETWORK else formulas_value_of(name)

    def _galerkin_density(self, x: Any = None) -> Density:
        return Formula._galerkin_density(self._at_present_weights(), x)

    def _closed_form(self) -> FormulaForm:
        return FormulaForm(self._at_present_weights())

    def _constant_curvatures(self) -> list[Any]:
        """Return none, since all jets that the network sees are taken at the nodes."""
        return []

    def _coefficient_gradient(
        self, z: np.ndarray, weights: np.ndarray, x: Any, summed_axes: int = 0
    ) -> np.ndarray:
        from laden.lagrangians._symbols import NETWORK

        value_of = self._symbol_values(z, x)
        slots = [self._symbolic.slots[name] for name in self._plan.of]
        moves = np.stack([weights[jet, ..., component] for jet, component in slots], -1)
        gradient = value_of(NETWORK).by_weights(moves, summed_axes)

        if self._rate_symbols and self.neural.loss_coefficients.requires_grad:
            by_rates = self._symbolic.signal_gradient(self._rate_symbols, value_of, weights, z.shape[1:-1])
            by_rates = by_rates.sum(tuple(range(-1 - summed_axes, -1)))
            # A module lists its own parameters before those of the modules within it.
            gradient[..., : len(self._rate_symbols)] = by_rates * self.neural.loss_units.numpy()
        return gradient
