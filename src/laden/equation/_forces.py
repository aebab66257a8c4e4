"""The forces of terms along a motion, by Galerkin's method.

Each field is Σ qⱼφⱼ over n functions φⱼ of space, plus a lift: a fixed function with the ends' held values.
A term's weak form, tested with each φⱼ, gives the vectors F and P of the equation dP/dt = F.

The same forces are the columns of a regression along the data, and what drives the tangent along a model's
own trajectories.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import sympy

from laden.equation._profiles import Profiles
from laden.equation._term import Model, Term
from laden.equation._weak_form import Slot, slot_of, weak_form
from laden.grid._laws import Law
from laden.lagrangians._algebra import evaluate, partial_derivative
from laden.lagrangians._learned_part import LearnedPart
from laden.lagrangians._neural_density import NeuralDensity
from laden.lagrangians._symbols import (
    DAMPING,
    NETWORK,
    input_names,
    is_field,
    is_input,
    is_signal,
    unmarked_text,
)
from laden.solvers.galerkin._product_basis import ProductBasis
from laden.solvers.stencil._traced import derivatives_of


@dataclass(frozen=True, eq=False)
class Discretisation:
    """All that turns terms into ordinary differential equations.

    Attributes:
        law: The kind of equation in time.
        basis: The functions of which the fields are made.
        profiles: The functions of which varying coefficients are made.
        means: The constant that is taken off each profile. A profile on the mass then leaves the mean mass
            alone, which fixes the action's scale.
        density: The density whose network the term `Learned` stands for, if a model has that term.
        functions: The functions of (x, y) that terms hold by name, such as a finished formula's medium.
    """

    law: Law
    basis: ProductBasis
    profiles: Profiles
    means: np.ndarray
    density: NeuralDensity | None = None
    functions: Mapping[str, Callable[[Any, Any], np.ndarray]] = field(default_factory=dict)

    @property
    def nodal_profiles(self) -> np.ndarray:
        """The profiles (profiles, *space) at the nodes, less their `means`."""
        return (self.profiles.nodes.T - self.means).T


class Motion(NamedTuple):
    """The fields at some instants. In each array the leading axes, written "...", number the instants.

    Attributes:
        rates: The coefficients (..., n) of u and of u_t in the basis, and perhaps of u_tt.
        held: The weights (..., 2, d) of the lift. On a line they belong to the two ends and the d fields.
        inputs: The measured signals (..., m), if there are any.
        parameters: The values of a family's parameters, for each index along the first axis.
    """

    rates: Sequence[np.ndarray]
    held: np.ndarray
    inputs: np.ndarray | None = None
    parameters: Sequence[Mapping[str, float]] = ()


class ForceJacobians(NamedTuple):
    """The derivatives of F and P by the coefficients of u and of u_t, as the sum `constant` + `varying`.

    The axis "parts" holds F and P, as in `Forces`. The axis of length 2 holds u and u_t.

    Attributes:
        constant: The summand (parts, 2, n, n) that is the same at all instants.
        varying: A function from an index of the instants to the other summand (parts, 2, ..., n, n). It is
            None if nothing varies in time.
    """

    constant: np.ndarray
    varying: Callable[[Any], np.ndarray] | None


class _BilinearForm(NamedTuple):
    """The integrals ∫ values·∂φᵢ·∂′φⱼ over the interior or one end, with ∂ of `test` and ∂′ of `trial`."""

    test: Slot
    trial: Slot
    end: int | None


class Forces:
    """The vectors F and P of any terms along one motion.

    In all results the axis "parts" holds F and then P, the axes "..." number the instants, and the last axis
    numbers the n functions of the basis. If the motion has u_tt, or the law is of first order in time, there
    is only one part, which is the whole of F - dP/dt.

    Args:
        discretisation: The law, the basis and the profiles.
        motion: The fields along which the forces are taken.
        run_weights: If given, `total` and `columns` are weighted sums over the last axis of the instants.
    """

    def __init__(
        self, discretisation: Discretisation, motion: Motion, run_weights: np.ndarray | None = None
    ) -> None:
        self._discretisation = discretisation
        self._run_weights = run_weights
        self._instants = motion.rates[0].shape[: -1 if run_weights is None else -2]
        self._basis = discretisation.basis
        self._motion = motion
        self._components = len(self._basis.parts)
        self._has_momentum = discretisation.law.order == 2 and len(motion.rates) == 2
        self._part_count = 2 if self._has_momentum else 1
        # For each end, and None for the interior: the values of symbols and subexpressions that terms share.
        self._value_caches: dict[int | None, dict[Any, Any]] = defaultdict(dict)

    def total(self, model: Model, damping: float | None = None) -> np.ndarray:
        """Return the forces (parts, ..., n) of a whole model, with its own `damping` unless one is given."""
        if damping is None:
            damping = model.damping
        forces = [
            self._term_forces(term, damping, coefficient) for term, coefficient in self._coefficients(model)
        ]
        return np.sum(forces, 0)[..., 0, :]

    def columns(self, model: Model, terms: Sequence[Term]) -> np.ndarray:
        """Return the derivatives (terms, parts, ..., n) of a model's `total` by these terms' coefficients."""
        # Terms that differ only in their profile are integrated together.
        places_by_term: dict[Term, list[int]] = defaultdict(list)
        for place, term in enumerate(terms):
            places_by_term[term.uniform].append(place)

        columns = np.empty((len(terms), self._part_count, *self._instants, self._basis.size))
        for term, places in places_by_term.items():
            if term.is_damping:
                # The total is linear in γ, so this difference is its exact derivative.
                columns[places] = self.total(model, 1.0) - self.total(model, 0.0)
            else:
                profile_numbers = [terms[place].profile or 0 for place in places]
                forces = self._term_forces(term, model.damping, with_profiles=any(profile_numbers))
                columns[places] = np.moveaxis(forces, -2, 0)[profile_numbers]
        return columns

    def weight_columns(self, network_term: Term, directions: np.ndarray) -> np.ndarray:
        """Return the derivatives (count, parts, ..., n) of a network's forces by its density's parameters.

        Args:
            network_term: The network as a term, with the coefficient 1 and without damping.
            directions: The changes (parameters, count) of the trainable parameters to differentiate along.
        """
        basis = self._basis
        network = self._value_of(NETWORK, end=None)
        input_count = len(network_term.expression.args) - 2
        columns = np.zeros((directions.shape[1], self._part_count, *self._motion.rates[0].shape))
        for (part, test), integrand in self._weak_form(network_term).items():
            # Each integrand is a multiple of one of the network's slopes.
            factor, slope = _without_damping(integrand).as_coeff_Mul()
            if factor == 0:
                continue
            moves = float(factor) * np.eye(input_count)[slope.indices]
            changes = np.moveaxis(network.by_weights(moves) @ directions, -1, 0)
            columns[:, part, ..., basis.parts[test.field]] += basis.integrals(changes, test)[..., 0, :]
        return columns

    def jacobians(self, model: Model) -> ForceJacobians:
        """Return the derivatives of a model's `total` by the coefficients of u and of u_t.

        The matrices of the part that varies in time are assembled only for the instants that are asked for.
        """
        constant: dict[_BilinearForm, Any] = {}
        varying: dict[_BilinearForm, Any] = {}
        for form, values in self._linearised_integrands(model):
            has_instants = np.ndim(values) > self._basis.dimensions
            integrands = varying if has_instants else constant
            integrands[form] = integrands.get(form, 0) + values

        def varying_part(index: Any) -> np.ndarray:
            at_instants = {form: values[index] for form, values in varying.items()}
            return self._matrices(at_instants, self._motion.rates[0][index].shape[:-1])

        return ForceJacobians(self._matrices(constant, ()), varying_part if varying else None)

    def _linearised_integrands(self, model: Model) -> Iterator[tuple[_BilinearForm, Any]]:
        """Yield the slope of each integrand of a model by each derivative of a field that it holds."""
        for term, coefficient in self._coefficients(model):
            for test, integrand in self._weak_form(term).items():
                for symbol in filter(is_field, integrand.free_symbols):
                    form = _BilinearForm(test, self._slot_of(symbol), term.end)
                    slope = partial_derivative(integrand, symbol)
                    yield form, coefficient * self._evaluate(slope, term.end, model.damping)

    def _matrices(self, integrands: dict[_BilinearForm, Any], instants: tuple[int, ...]) -> np.ndarray:
        """Return the sum (parts, 2, *instants, n, n) of bilinear forms, from their values at the points."""
        basis = self._basis
        matrices = np.zeros((self._part_count, 2, *instants, basis.size, basis.size))
        for (test, trial, end), values in integrands.items():
            rows = basis.parts[test.derivative.field]
            columns = basis.parts[trial.derivative.field]
            matrices[test.time, trial.time, ..., rows, columns] += basis.form(
                values, test.derivative, trial.derivative, end
            )
        return matrices

    def _coefficients(self, model: Model) -> Iterator[tuple[Term, Any]]:
        """Yield each of a model's expressions once, with its whole coefficient at the quadrature's points.

        The kinetic term is among them. The damping is not, since it acts through every other term.
        """
        profiles = self._discretisation.profiles
        means = self._discretisation.means
        # Profile 0 is the constant.
        weights_by_term: dict[Term, np.ndarray] = defaultdict(lambda: np.zeros(len(profiles)))
        for term, value in zip([Term(model.kinetic), *model.terms], [1, *model.coefficients], strict=True):
            weights_by_term[term.uniform][term.profile or 0] += value

        for term, weights in weights_by_term.items():
            if weights[1:].any():
                yield term, profiles.summed(weights, self._basis.points(term.end)) - weights @ means
            elif not term.is_damping:
                yield term, weights[0]

    def _term_forces(
        self, term: Term, damping: float, coefficient: Any = 1.0, with_profiles: bool = False
    ) -> np.ndarray:
        """Return the forces (parts, ..., profiles, n) of one term.

        Args:
            term: The term. Its own profile is ignored.
            damping: The rate γ.
            coefficient: A factor on the term, as a number or as values at the quadrature's points.
            with_profiles: Whether to take the term times each profile in turn. Otherwise the axis of profiles
                has the length 1.
        """
        basis = self._basis
        factors: Sequence[np.ndarray] = ()
        product_indices = np.zeros(1, int)
        if with_profiles:
            factors = self._discretisation.profiles.factors(basis.points(term.end))
            product_indices = self._discretisation.profiles.product_indices

        forces = np.zeros((self._part_count, *self._instants, len(product_indices), basis.size))
        for (part, test), integrand in self._weak_form(term).items():
            values = coefficient * self._summed_over_runs(self._evaluate(integrand, term.end, damping))
            integrals = basis.integrals(values, test, term.end, factors)
            forces[part, ..., basis.parts[test.field]] += integrals[..., product_indices, :]

        if not with_profiles:
            return forces
        # Taking a mean off a profile takes that multiple of the constant profile's forces off its own.
        return forces - self._discretisation.means[:, None] * forces[..., :1, :]

    def _summed_over_runs(self, values: Any) -> Any:
        """Return an integrand's sum with the `run_weights`. Taking it first saves most of the integrals."""
        run_axis = -1 - self._basis.dimensions
        if self._run_weights is None or np.ndim(values) < -run_axis:
            return values
        return np.moveaxis(values, run_axis, -1) @ self._run_weights

    def _weak_form(self, term: Term) -> dict[Slot, sympy.Expr]:
        law = self._discretisation.law
        return weak_form(term.expression, law, self._components, self._basis.dimensions, self._has_momentum)

    def _slot_of(self, symbol: sympy.Symbol) -> Slot:
        return slot_of(symbol, self._components, self._basis.dimensions)

    def _evaluate(self, expression: sympy.Expr, end: int | None, damping: float) -> Any:
        """Return an expression's values along the motion, which broadcast to (..., *points)."""
        cached = self._value_caches[end]
        cached[DAMPING.name] = damping
        if not damping:
            expression = _without_damping(expression)
        return evaluate(expression, partial(self._value_of, end=end), np, cached)

    def _value_of(self, name: str, end: int | None) -> Any:
        """Return what `evaluate` needs for a name, which is worked out only once."""
        cached = self._value_caches[end]
        if name in cached:
            return cached[name]
        if name == NETWORK:
            density = self._discretisation.density
            assert density is not None
            cached[name] = LearnedPart(density, derivatives_of(density), partial(self._value_of, end=end))
        else:
            cached[name] = self._symbol_values(name, end)
        return cached[name]

    def _symbol_values(self, name: str, end: int | None) -> np.ndarray:
        """Return the values (..., *points) of a function of space, a signal or a field's derivative."""
        basis = self._basis
        motion = self._motion
        coordinates = np.ix_(*basis.points(end))
        if name in ("x", "y"):
            return coordinates["xy".index(name)]
        if name in self._discretisation.functions:
            return self._discretisation.functions[name](coordinates[0], coordinates[-1])

        symbol = sympy.Symbol(name)
        new_space_axes = [None] * basis.dimensions
        if is_input(symbol):
            assert motion.inputs is not None
            column = input_names(motion.inputs.shape[-1]).index(unmarked_text(name))
            return motion.inputs[..., column, *new_space_axes]
        if is_signal(symbol):
            along_first_axis = [parameters[unmarked_text(name)] for parameters in motion.parameters]
            instants = motion.rates[0].shape[:-1]
            # Broadcasting aligns last axes, hence the reversal and the transpose.
            return np.broadcast_to(along_first_axis, instants[::-1]).T[..., *new_space_axes]

        time, derivative = self._slot_of(symbol)
        values = basis.values(motion.rates[time], derivative, end)
        if time > 0:  # the lift does not move
            return values
        return values + basis.lift(motion.held, derivative, end)


@cache
def _without_damping(expression: sympy.Expr) -> sympy.Expr:
    return expression.subs(DAMPING, 0)
