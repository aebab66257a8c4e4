"""A formula's density L and Rayleigh's function R in SymPy, with their derivatives and numerical values.

The values of all jets travel in one array z (jets, ..., d), so each symbol such as v_tx has a `JetSlot` in
it. A slope is the derivative ∂L/∂z by one slot, plus any force of R on that slot. A curvature is the
derivative of a slope by a second slot. A pump is a measured input that multiplies a term, as f does in f·u².
"""

import copy
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy

from laden.grid._laws import Law
from laden.lagrangians._algebra import (
    Forces,
    Summand,
    evaluate,
    generalised_forces,
    partial_derivative,
    summands,
)
from laden.lagrangians._symbols import fields_in, is_signal, jet_of, split_jet_name
from laden.solvers.galerkin._spaces import Curvatures

ValueOf = Callable[[str], Any]
"""A map from the name of a symbol to its numerical value."""


class JetSlot(NamedTuple):
    """Where a symbol's values stand in an array z of jets: at z[jet, ..., component]."""

    jet: int
    component: int


class ConstantCurvature(NamedTuple):
    """A derivative of one term's slope that depends neither on the field nor on the position."""

    term: int
    slope_slot: JetSlot
    """The slot of the slope."""
    varied_slot: JetSlot
    """The slot by which the slope is differentiated."""
    value: float


class SymbolicDensity:
    """The expressions of a formula, differentiated once and twice.

    Args:
        density: The Lagrangian density L. That of a flux has the form that `flux_form` gives.
        loss: Rayleigh's function R.
        law: The kind of equation in time.
        forces: The generalised forces of L and R.
        jet_symbols: The symbols that have a force or occur in R.
        field_names: The names of the d fields.
        dimensions: The number of axes of space.
    """

    def __init__(
        self,
        density: sympy.Expr,
        loss: sympy.Expr,
        law: Law,
        forces: Forces,
        jet_symbols: Sequence[sympy.Symbol],
        field_names: list[str],
        dimensions: int,
    ) -> None:
        self.loss = loss
        self.law = law
        self.field_names = field_names

        # The solvers count on u and u_t as the first two jets, whether or not the formula holds them.
        self.derivative_letters = {"", "t"} | {split_jet_name(symbol).letters for symbol in jet_symbols}
        jets = {jet_of(letters, dimensions) for letters in self.derivative_letters}
        self.jets = tuple(sorted(jets, key=lambda jet: (sum(jet.space), jet)))

        self.slots: dict[str, JetSlot] = {}
        for symbol in jet_symbols:
            field, letters = split_jet_name(symbol)
            jet = jet_of(letters, dimensions)
            self.slots[symbol.name] = JetSlot(self.jets.index(jet), field_names.index(field))

        # A symbol that is neither a jet nor a signal is x, y or a function of them.
        other_symbols = (density.free_symbols | loss.free_symbols) - set(jet_symbols)
        self.in_medium = not all(is_signal(symbol) for symbol in other_symbols)
        self._set_density(density, forces)

    def _set_density(self, density: sympy.Expr, forces: Forces) -> None:
        """Store a density and its slopes, and differentiate the slopes once more."""
        self._density = density
        self._slopes = self._by_slot(forces)
        self._curvatures: dict[tuple[JetSlot, JetSlot], sympy.Expr] = {}
        for slope_slot, slope in self._slopes.items():
            for symbol in slope.free_symbols:
                if symbol.name in self.slots:
                    self._curvatures[slope_slot, self.slots[symbol.name]] = partial_derivative(slope, symbol)

    def _by_slot(self, forces: Forces) -> dict[JetSlot, sympy.Expr]:
        return {self.slots[symbol.name]: force for symbol, force in forces.items()}

    @property
    def forced_slots(self) -> list[JetSlot]:
        """The slots on which the density or the loss has a force."""
        return [slot for slot, slope in self._slopes.items() if slope != 0]

    @cached_property
    def terms(self) -> list[Summand]:
        """The summands that hold a field: first those of the density, and then those of the loss."""
        return summands(self._density, self.loss, self.law)

    def with_coefficients(self, values: Sequence[float]) -> "SymbolicDensity":
        """Return a copy whose density and derivatives have these coefficients on the `terms`.

        The copy serves for stepping only: its `terms` and its `loss` keep the old coefficients.
        """
        density = sum(value * term.density for value, term in zip(values, self.terms, strict=True))
        loss = sum(value * term.loss for value, term in zip(values, self.terms, strict=True))
        changed = copy.copy(self)
        changed._set_density(density, generalised_forces(density, loss, self.law))
        return changed

    def value(self, value_of: ValueOf, module: Any) -> Any:
        """Return the value of the density, computed with NumPy or torch as `module`."""
        return evaluate(self._density, value_of, module, {})

    def slopes(self, value_of: ValueOf, row_of_jet: Mapping[int, int], shape: tuple[int, ...]) -> np.ndarray:
        """Return an array (rows, ..., d) of this shape, with the slopes by the jets that have a row in it."""
        slopes = np.zeros(shape)
        known: dict[Any, Any] = {}
        for (jet, component), slope in self._slopes.items():
            if jet in row_of_jet:
                slopes[row_of_jet[jet], ..., component] = evaluate(slope, value_of, np, known)
        return slopes

    def curvatures(self, value_of: ValueOf) -> Curvatures:
        """Return the values of the curvatures that do not vanish identically, under their two slots."""
        known: dict[Any, Any] = {}
        return {
            slots: evaluate(curvature, value_of, np, known) for slots, curvature in self._curvatures.items()
        }

    def linear_part(
        self,
        value_of: ValueOf,
        signal_names: Collection[str],
        pumps: Sequence[sympy.Symbol],
        point_shape: tuple[int, ...] | None,
    ) -> tuple[np.ndarray, list[int]]:
        """Split the slopes into those that are linear in the jets, and the rest.

        The jets of the rest are called curved. A jet is curved if a coefficient of its slope varies with the
        field or in time, or if it is coupled to a curved jet.

        Args:
            value_of: Gives the values of the signals, and of the functions of space at the points.
            signal_names: The names of the symbols of all inputs and parameters.
            pumps: The symbols of the inputs, which vary in time.
            point_shape: The shape of the quadrature points. None stands for Fourier modes, whose coefficients
                must also be constant in space, and must not join an odd derivative to an even one.

        Returns:
            The coefficients (jets, jets, *points, d, d) of the linear slopes, and the indices of the curved
            jets.
        """
        jet_count = len(self.jets)
        d = len(self.field_names)
        coefficients = np.zeros((jet_count, jet_count, *(point_shape or ()), d, d))
        parities = [np.mod(jet.space, 2).tolist() for jet in self.jets]
        is_coupled = np.eye(jet_count, dtype=bool)
        is_curved = np.zeros(jet_count, bool)

        for slot, slope in self._slopes.items():
            if slope.has(*pumps):
                is_curved[slot.jet] = True

        for (first, second), curvature in self._curvatures.items():
            is_coupled[first.jet, second.jet] = True
            is_coupled[second.jet, first.jet] = True
            variables = {symbol.name for symbol in curvature.free_symbols}.difference(signal_names)
            if point_shape is None:
                is_linear = not variables and parities[first.jet] == parities[second.jet]
            else:
                is_linear = variables.isdisjoint(self.slots)
            if is_linear:
                value = evaluate(curvature, value_of, np, {})
                coefficients[first.jet, second.jet, ..., first.component, second.component] = value
            else:
                is_curved[first.jet] = True

        # This power of the coupling matrix joins all jets that any chain of couplings joins.
        is_curved = np.linalg.matrix_power(is_coupled, jet_count) @ is_curved
        coefficients[is_curved] = 0
        return coefficients, np.flatnonzero(is_curved).tolist()

    def coefficient_gradient(
        self, value_of: ValueOf, weights: np.ndarray, shape: tuple[int, ...]
    ) -> np.ndarray:
        """Return the derivatives (*shape, terms) of Σ weights·slopes by the coefficients of the `terms`."""
        slope_sets = [self._by_slot(term.forces) for term in self.terms]
        return _weighted_sums(slope_sets, value_of, weights, shape)

    def signal_gradient(
        self, signals: Sequence[sympy.Symbol], value_of: ValueOf, weights: np.ndarray, shape: tuple[int, ...]
    ) -> np.ndarray:
        """Return the derivatives (*shape, signals) of Σ weights·slopes by inputs or parameters in terms."""
        slope_sets = []
        for signal in signals:
            slope_sets.append(
                {slot: partial_derivative(slope, signal) for slot, slope in self._slopes.items()}
            )
        return _weighted_sums(slope_sets, value_of, weights, shape)

    def constant_curvatures(self, signals: Mapping[str, Any]) -> Iterator[ConstantCurvature]:
        """Yield the constant curvatures of each term without its coefficient, at these values of signals."""
        for number, term in enumerate(self.terms):
            for slope_slot, slope in self._by_slot(term.forces).items():
                for symbol in fields_in(slope):
                    curvature = partial_derivative(slope, symbol)
                    if all(is_signal(variable) for variable in curvature.free_symbols):
                        value = evaluate(curvature, signals.__getitem__, np, {})
                        yield ConstantCurvature(number, slope_slot, self.slots[symbol.name], value)


def _weighted_sums(
    slope_sets: Sequence[Mapping[JetSlot, sympy.Expr]],
    value_of: ValueOf,
    weights: np.ndarray,
    shape: tuple[int, ...],
) -> np.ndarray:
    """Return Σ weights·slopes for each set of slopes, as (*shape, sets). The weights are (jets, ..., d)."""
    sums = np.zeros((len(slope_sets), *shape))
    known: dict[Any, Any] = {}
    for weighted_sum, slopes in zip(sums, slope_sets, strict=True):
        for (jet, component), slope in slopes.items():
            weighted_sum += weights[jet, ..., component] * evaluate(slope, value_of, np, known)
    return np.moveaxis(sums, 0, -1)
