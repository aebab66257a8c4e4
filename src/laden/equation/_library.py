"""The terms that one fit is offered: the usual ones, with what the user, the signals and the ends add.

A signal is a measured input or a parameter of a family. An expression is a product such as u·u_x², and a
`Term` adds where it acts: uniformly, with a profile in space, or at an end. Under a paired law, such as
Schrödinger's, each two fields are the parts of one complex field.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import permutations, product

import sympy

from laden.equation._priors import Prior, PriorConstraints, potential_of
from laden.equation._term import Model, Term
from laden.equation._term_kinds import (
    derivative_axes,
    has_input,
    has_rate,
    has_signal,
    is_drive,
    is_load,
    order_in_space,
)
from laden.equation._usual_terms import (
    action_terms,
    dissipation_terms,
    field_terms,
    leading_terms,
    loss_terms,
    usually_varying,
    well_posed_sign,
)
from laden.grid._laws import Law
from laden.lagrangians._parsing import parse
from laden.lagrangians._symbols import (
    DAMPING,
    LOSS,
    field_names,
    input_names,
    is_field,
    signal_symbol,
    split_jet_name,
    split_off_signals,
)
from laden.solvers.galerkin._domain import Domain

# The exponents that a parameter may have in a coefficient's short form, which is a sum of one or two powers.
_PARAMETER_EXPONENTS = ("1", "-1", "2", "-2", "1/2", "-1/2", "3")

# A coefficient that needs this many powers of a parameter has no short form, and counts as a polynomial.
LEAST_POLYNOMIAL_TERMS = 3
# The most powers in such a polynomial. More would follow the recorded values closer, and swing more between.
_MOST_POLYNOMIAL_TERMS = 8


@dataclass(frozen=True)
class Givens:
    """What the user and the recordings add to the usual terms, or rule out.

    Attributes:
        inputs: The number of measured signals.
        family: The values of each parameter.
        further: Expressions beside the usual ones.
        priors: Bounds on the printed coefficients.
        damped: Whether the model loses energy, or None to leave that to the data.
        offsets: Whether the sensors' errors may be constant in time. No load that varies in space is offered
            then, since it could not be told from those errors.
    """

    inputs: int = 0
    family: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    further: Sequence[sympy.Expr] = ()
    priors: Sequence[Prior] = ()
    damped: bool | None = None
    offsets: bool = False

    @property
    def signals(self) -> list[str]:
        """The names of the inputs and of the parameters."""
        return [*input_names(self.inputs), *self.family]

    @property
    def allows_losses(self) -> bool:
        return self.damped is not False


class InteriorLibrary:
    """The terms for one law in the interior of any domain.

    Args:
        law: The kind of equation in time.
        components: The number of fields.
        dimensions: The number of axes of space.
        givens: What is added or ruled out.

    Attributes:
        constraints: The limits that the priors of the `givens` put on the terms' coefficients.
    """

    def __init__(self, law: Law, components: int, dimensions: int, givens: Givens) -> None:
        self.law = law
        self.givens = givens
        self.constraints = PriorConstraints(givens.priors, law, components, givens.signals)
        self.components = components
        self.dimensions = dimensions

        interior = [*action_terms(components, dimensions, law), *givens.further]
        if givens.allows_losses:
            interior += [DAMPING, *dissipation_terms(components, dimensions, law)]
        for force in self.constraints.named.values():
            interior = _extended_to_give(force, interior, law)
        self._interior = list(dict.fromkeys(interior))

    def can_give(self, prior: Prior) -> bool:
        """Return whether some term puts what a prior names on the right side of an equation."""
        # Under a paired law two fields share one leading term.
        kinetic = sympy.Add(*set(leading_terms(self.components, self.law)))
        terms = [Term(expression) for expression in self._interior]
        return bool(self.constraints.carriers(prior, Model(kinetic), terms))


class Library(InteriorLibrary):
    """The terms for one law on one domain.

    Args:
        law: The kind of equation in time.
        domain: The mesh, and what its ends hold. Unless those are the mesh's own mirrors or a ring, they may
            have terms of their own, such as springs.
        components: The number of fields.
        givens: What is added or ruled out.

    Attributes:
        drives: The expression f·u for each input f and each field u.
    """

    def __init__(self, law: Law, domain: Domain, components: int, givens: Givens | None = None) -> None:
        super().__init__(law, components, domain.mesh.dimensions, givens or Givens())
        self.domain = domain
        self._interior = [expression for expression in self._interior if self._suits_domain(expression)]
        self._inputs = [signal_symbol(name) for name in input_names(self.givens.inputs)]
        self.drives = [f * parse(u) for f, u in product(self._inputs, field_names(components))]

    @property
    def masses(self) -> list[sympy.Expr]:
        """The kinetic terms whose coefficients may vary in space. A paired law has none."""
        if self.law.paired:
            return []
        return leading_terms(self.components, self.law)

    def restricted_model(self, model: Model) -> Model:
        """Return a model with constant coefficients, and without the terms that this domain cannot hold."""
        suited = dict.fromkeys(term.uniform for term in model.terms if self._suits_domain(term.expression))
        terms = [term for term in suited if term.expression not in self.masses]
        return Model(model.kinetic, terms, model.coefficients_of(terms), family=self.givens.family)

    def uniform_terms(self, model: Model) -> list[Term]:
        """Return the terms with constant coefficients that may join or replace those of a model."""
        expressions = list(self._interior)
        unfixed_masses = self.unfixed_masses(model.terms)
        expressions += [mass for mass in self.masses[1:] if Term(mass) not in unfixed_masses]
        return [Term(expression) for expression in expressions] + self._end_terms(model)

    def unfixed_masses(self, terms: Iterable[Term]) -> list[Term]:
        """Return the constant masses that cannot be fitted beside these terms.

        The first field's mass fixes the action's scale. Another field's equation has a scale of its own until
        a term couples the fields, so a fit would shrink its mass to zero and leave that equation empty.
        """
        if any(_couples_fields(term.expression) for term in terms):
            return []
        return [Term(mass) for mass in self.masses[1:]]

    def varying_expressions(self, model: Model) -> list[sympy.Expr]:
        """Return the expressions whose coefficients may vary in space, beside or in place of a model's.

        These are the `usually_varying` ones, any friction, the masses, and those terms of the model that
        belong to its potential or give a linear force.
        """
        usual = usually_varying(self.components, self.dimensions, self.law)
        if self._allows_friction:
            usual += self._frictions()
        chosen = [
            expression
            for expression in _interior_expressions(model.terms)
            if not any(derivative_axes(expression)) or _is_quadratic(expression)
        ]
        offered = list(filter(self._suits_domain, dict.fromkeys([*usual, *chosen, *self.masses])))
        if self.givens.offsets:
            return [expression for expression in offered if not is_load(Term(expression))]
        return offered

    def modulated_terms(self, terms: Iterable[Term]) -> list[Term]:
        """Return terms times an input or a power of a parameter, to stand beside or in place of these terms.

        Any term of the library may be proportional to a signal, even if its mean coefficient is zero. Other
        powers of the parameters are offered only for the given terms and a few usual ones.
        """
        modulable = self._modulable(terms)
        signals = self._inputs + [signal_symbol(name) for name in self.givens.family]
        proportional = _times_signals(signals, [*modulable, *self._interior])
        with_powers = _times_signals(_parameter_powers(self.givens.family), modulable)

        expressions = [*proportional, *with_powers]
        if proportional:  # a coefficient that depends on a signal may have a constant part too
            expressions = [*modulable, *expressions]
        return [Term(expression) for expression in expressions]

    def polynomial_groups(self, terms: Iterable[Term]) -> list[list[Term]]:
        """Return groups that each make the coefficient of one of these terms a polynomial in a parameter."""
        groups = []
        for expression in dict.fromkeys(self._modulable(terms)):
            for name, values in self.givens.family.items():
                if len(values) >= LEAST_POLYNOMIAL_TERMS:
                    # The recorded values determine no more powers than their own number.
                    powers = range(min(len(values), _MOST_POLYNOMIAL_TERMS))
                    groups.append([Term(signal_symbol(name) ** power * expression) for power in powers])
        return groups

    def required_sign(self, term: Term) -> int:
        """Return the sign that a term's coefficient must have for a well-posed model, or 0 for either.

        A loss with a negative coefficient feeds energy in. That is allowed for the friction u_t², which feeds
        short waves no faster than long ones. At first order in time it is allowed up to u_x², since u_xx² may
        still damp the short waves, as in the Kuramoto–Sivashinsky equation.
        """
        expression = term.expression
        if has_signal(expression):
            return 0
        if term.end is not None:
            must_be_positive = has_rate(expression)  # a mass or a dashpot, and not a spring
        elif term.is_loss and self.law.order == 1:
            must_be_positive = order_in_space(expression) > 1
        elif term.is_loss or term.is_damping:
            must_be_positive = expression not in self._frictions()
        else:
            return well_posed_sign(expression, self.components, self.law)
        return 1 if must_be_positive else 0

    @property
    def _allows_friction(self) -> bool:
        """Whether Rayleigh's function may hold squares of rates."""
        return self.law.order == 2 and self.givens.allows_losses

    def _frictions(self) -> list[sympy.Expr]:
        """Return the term u_t² of Rayleigh's function, for each field."""
        return loss_terms(self.components, self.dimensions)[: self.components]

    def _squares(self, axes: str) -> list[sympy.Expr]:
        """Return for each field, or each complex field, the square of its derivative along these axes."""
        text = f"u_{axes}^2" if axes else "u^2"
        return field_terms(text, self.components, self.dimensions, self.law)

    def _suits_domain(self, expression: sympy.Expr) -> bool:
        if self.domain.lattice and self.law.flux and not expression.has(LOSS, DAMPING):
            return False  # a flux is the slope of a continuum, so only losses can join the sites
        if self.domain.lattice:  # a lattice knows only the difference between neighbours
            return set(derivative_axes(expression)) <= {"", "t", "x"}
        if self.domain.held is None:  # mirrors continue a field with all its derivatives
            return True
        # Other ends have conditions for the value and the slope, which is enough up to a beam's u_xx².
        return order_in_space(expression) <= 2

    def _end_terms(self, model: Model) -> list[Term]:
        """Return the terms that may act at the ends: on the value and, if the model bends, on the slope."""
        if self.domain.held is None:
            return []
        has_bending = any(order_in_space(term.expression) > 1 for term in model.terms)
        orders = (0, 1) if has_bending and not self.law.flux else (0,)
        terms = []
        for end, order in product(range(len(self.domain.held)), orders):
            if self.domain.mesh.ends[end].kind != "periodic":
                terms += [Term(expression, end=end) for expression in self._attachments(end, order)]
        return terms

    def _attachments(self, end: int, order: int) -> list[sympy.Expr]:
        """Return a spring, a mass and a dashpot on each field's derivative that an end does not hold.

        A flux has none of those. Its end may cool instead, which is the term u² in Rayleigh's function.

        Args:
            end: The number of one of the mesh's ends. Each axis has two.
            order: The order of the derivative across the end: 0 for the value, and 1 for the slope.
        """
        across = "xy"[end // 2] * order
        springs = self._squares(across)
        masses = self._squares("t" + across)
        fields_per_square = 2 if self.law.paired else 1

        expressions = []
        for number, (spring, mass) in enumerate(zip(springs, masses, strict=True)):
            if order in self.domain.holds(end, number * fields_per_square):
                continue
            if not self.law.flux:
                expressions.append(spring)
            elif self.givens.allows_losses:
                expressions.append(LOSS * spring)
            if self.law.order == 2:
                expressions.append(mass)
            if self._allows_friction:
                expressions.append(LOSS * mass)
        return expressions

    def _modulable(self, terms: Iterable[Term]) -> list[sympy.Expr]:
        """Return the expressions whose coefficients may depend on a signal: these terms', and usual ones."""
        without_signals = [split_off_signals(expression)[1] for expression in _interior_expressions(terms)]
        # At first order in time the field itself takes the part of a velocity in Rayleigh's function.
        velocity_squares = self._squares("t" if self.law.order == 2 else "")
        usual = usually_varying(self.components, self.dimensions, self.law)
        usual += [LOSS * square for square in velocity_squares]
        return without_signals + [expression for expression in usual if expression in self._interior]


def _extended_to_give(force: sympy.Expr, expressions: list[sympy.Expr], law: Law) -> list[sympy.Expr]:
    """Return the expressions with further ones, for a force that a prior names and no usual term may give.

    The further ones are the force's potential and, if the force holds a signal, all products with that
    signal.
    """
    potential = potential_of(force)
    if potential is not None and not law.paired:
        # A flux's action gives only forces of the form ∂_x(…). One such as sin(u) must come from a loss.
        if law.flux:
            potential = potential * LOSS
        if potential not in expressions:
            expressions = [*expressions, potential]

    factor, _ = split_off_signals(force)
    if factor == 1:
        return expressions
    return expressions + _times_signals([factor], expressions)


def _times_signals(factors: Iterable[sympy.Expr], expressions: Iterable[sympy.Expr]) -> list[sympy.Expr]:
    """Return each factor times each of the expressions that hold no signal yet.

    Drives are left out, since they are offered with a shape in space.
    """
    unmodulated = [
        expression
        for expression in dict.fromkeys(expressions)
        if expression != DAMPING and not has_signal(expression)
    ]
    without_momentum = [
        expression for expression in unmodulated if expression.has(LOSS) or not has_rate(expression)
    ]
    products = []
    for factor in factors:
        # An input must leave the momentum P alone, or dP/dt would need the input's derivative in time.
        partners = without_momentum if has_input(factor) else unmodulated
        products += [factor * expression for expression in partners]
    return [expression for expression in products if not is_drive(expression)]


def _parameter_powers(family: Mapping[str, tuple[float, ...]]) -> list[sympy.Expr]:
    """Return the powers of each parameter, and then the products and the ratios of each two parameters."""
    exponents = [sympy.Rational(text) for text in _PARAMETER_EXPONENTS]
    powers = []
    for name, values in family.items():
        powers += [signal_symbol(name) ** exponent for exponent in exponents if _has_power(values, exponent)]

    mixed = []
    for first, second in permutations([signal_symbol(name) for name in family], 2):
        mixed += [first * second**exponent for exponent in (1, -1) if second**exponent in powers]
    return powers + mixed


def _has_power(values: Sequence[float], exponent: sympy.Rational) -> bool:
    """Return whether a power of a parameter is real and finite over the whole range of its values."""
    if min(values) > 0:
        return True
    return bool(exponent.is_Integer and (exponent > 0 or max(values) < 0))


def _interior_expressions(terms: Iterable[Term]) -> list[sympy.Expr]:
    """Return the expressions of the terms that act in the interior, without the damping."""
    return [term.expression for term in terms if term.end is None and not term.is_damping]


def _couples_fields(expression: sympy.Expr) -> bool:
    names = {split_jet_name(symbol).field for symbol in expression.free_symbols if is_field(symbol)}
    return len(names) > 1


def _is_quadratic(expression: sympy.Expr) -> bool:
    """Return whether an expression is of second degree in the fields, so that its force is linear."""
    _, without_signals = split_off_signals(expression)
    return bool(sympy.total_degree(without_signals.subs(LOSS, 1)) == 2)
