"""The continuous equation that was found in the data, and the short Lagrangian that it comes from.

Terms are held as printed text, so a stored equation loads and prints without SymPy, which is slow to import.
"""

from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np

from laden._errors import InputError
from laden._typesetting import latex_formula
from laden.data._units import NO_UNITS, Units
from laden.equation._dimensions import unit_of
from laden.equation._remeshing import function_table, remeshed
from laden.grid._boundary_conditions import BoundaryCondition, described_end
from laden.grid._ends import End
from laden.grid._mesh import Mesh
from laden.lagrangians._formula import Formula
from laden.simulators._continuous import ContinuousSystem
from laden.simulators._discrete import DiscreteSystem

# The kinds of `ShortEquation._space`: a continuum whose fields were fitted as splines, or a chain of sites.
SPLINES = "splines"
LATTICE = "lattice"

_SIDES = ("left", "right", "lower", "upper")

# Coefficients in this range are printed with three decimals. Smaller ones would keep fewer than three digits,
# and larger ones would be long, so those get an exponent.
_LEAST_WITHOUT_EXPONENT = 0.1
_LIMIT_WITHOUT_EXPONENT = 1e4

# A formula with fitted boundary conditions has stiff modes, which are costly to integrate to rounding. So the
# integrator's relative error per time step may be misfit²/margin. The cap on misfit² keeps the integration of
# a formula from noisy data accurate.
_ACCURACY_MARGIN = 100
_MOST_SQUARED_MISFIT = 1e-4

# A coefficient jumps if a difference of this order exceeds its whole range. For a smooth function that
# difference is tiny, and for a step it is three times the height.
_JUMP_DIFFERENCE_ORDER = 4


def sum_text(terms: dict[str, float]) -> str:
    """Return Σ coefficient·term as text, such as "1.000 u_xx - 0.500 u^3". An empty sum is "0"."""
    if not terms:
        return "0"
    text = " ".join(_written_summand(term, coefficient) for term, coefficient in terms.items())
    if text.startswith("- "):
        return "-" + text.removeprefix("- ")
    return text.removeprefix("+ ")


def _written_summand(term: str, coefficient: float) -> str:
    """Return one summand with its sign, such as "- 0.500 u^3". The constant term "1" is not shown."""
    sign = "-" if coefficient < 0 else "+"
    size = abs(coefficient)
    # The rounding lets 0.09999 be printed as 0.100.
    if _LEAST_WITHOUT_EXPONENT <= round(size, 4) < _LIMIT_WITHOUT_EXPONENT:
        digits = f"{size:.3f}"
    else:
        digits = f"{size:.3e}"
    return f"{sign} {digits} {term}".removesuffix(" 1")


@dataclass(frozen=True, repr=False)
class ShortEquation:
    """A continuous equation with few terms, with its Lagrangian, its losses and its ends."""

    terms: dict[str, dict[str, float]]
    """For each left side, the coefficients of the terms on its right, such as `terms["u_tt"]["u_xx"]`."""
    misfit: float
    """The formula's root mean square error on data that it has not seen, relative to its left side. For a
    formula that was fitted by trajectories or solutions, it is their error relative to the field."""
    errors: dict[str, dict[str, float]] = field(default_factory=dict)
    """The standard error of each coefficient, under the keys of `terms`."""
    lagrangian: dict[str, float] = field(default_factory=dict)
    """The terms of the Lagrangian whose Euler–Lagrange equation this is."""
    damping: float = 0.0
    """The rate γ of the weight exp(γt) on the action."""
    functions: dict[str, np.ndarray] = field(default_factory=dict, compare=False)
    """The coefficients that vary in space, such as "a", at the nodes."""
    notes: tuple[str, ...] = ()
    """Remarks that are printed below the equation: on the `functions`, on any point mass, on data with only a
    narrow band of wavenumbers, and on a lattice."""
    doubt: str = ""
    """Why the formula is not to be relied on, however small its misfit. It is empty if there is no doubt."""
    # The largest misfit at which the equation `fits`.
    _tolerance: float = field(default=5e-3, repr=False)
    # The fitted system, which gives the mesh and the order in time.
    _system: DiscreteSystem | None = field(default=None, repr=False, compare=False)
    dissipation: dict[str, float] = field(default_factory=dict)
    """The terms of Rayleigh's function, which gives the losses other than `damping`."""
    ends: tuple[dict[str, Any] | None, ...] = ()
    """The left and the right end, and in a plane then the two ends along y. Each is a mapping of its `kind`
    and any constants, or such a mapping for each field, or None if it is no usual end. A ring has no ends."""
    drives: tuple[tuple[str, ...], ...] = ()
    """For each input, the names in `functions` of its force on each field."""
    _units: Units = field(default=NO_UNITS, compare=False)
    # The SymPy expression of each printed term. A stored equation parses each when it is first needed.
    _expressions: dict[str, Any] = field(default_factory=dict, compare=False)
    # `SPLINES` or `LATTICE` if the boundary conditions in `ends` were fitted along with the equation. It is
    # "" if they are just the mesh's, such as a ring or a fixed end.
    _space: str = ""
    rivals: tuple[str, ...] = ()
    """Other equations, as short, that the recording cannot tell from this one."""
    # The number of inputs if any of them is a pump, which multiplies a term as in f·u. Otherwise it is zero.
    _pumps: int = 0
    # The parameters of a family, each with the value at which the equation is integrated.
    _parameters: dict[str, float] = field(default_factory=dict)
    # The coefficients that are printed as functions of a parameter, such as {"a(T)": {"1": 2.0, "T": 0.5}}.
    _polynomials: dict[str, dict[str, float]] = field(default_factory=dict)

    @property
    def fits(self) -> bool:
        """Whether to rely on the equation.

        Its misfit must be small, and there must be no `doubt`. A term that is not significant raises a doubt,
        and so does a rival that predicts otherwise.
        """
        return self.misfit <= self._tolerance and not self.doubt

    @property
    def formula(self) -> str:
        """The equation as text."""
        return "; ".join(f"{left} = {sum_text(right)}" for left, right in self.terms.items())

    @property
    def units(self) -> dict[str, dict[str, str]]:
        """The coefficients' units, under the keys of `terms`, as far as those of t, x and u are known."""
        units: dict[str, dict[str, str]] = {}
        for left, right in self.terms.items():
            for term in right:
                if unit := unit_of(left, term, self._units):
                    units.setdefault(left, {})[term] = unit
        return units

    def latex(self) -> str:
        """Return the equation as LaTeX for math mode. Several equations are stacked in an array."""
        lines = [latex_formula(line) for line in self.formula.split("; ")]
        if len(lines) == 1:
            return lines[0]
        return r"\begin{array}{l} " + r" \\ ".join(lines) + r" \end{array}"

    def sympy(self) -> Any:
        """Return a `sympy.Eq` in the function u(t, x), or a `sympy.Tuple` of them for several fields."""
        import sympy

        from laden.equation._names import with_sympy_functions

        equations = []
        for left, right in self.terms.items():
            # An empty right side sums to Python's 0.
            sides = self._expression(left), sympy.sympify(self._expression_of_sum(right))
            equations.append(sympy.Eq(*(with_sympy_functions(side, self._dimensions) for side in sides)))
        if len(equations) == 1:
            return equations[0]
        return sympy.Tuple(*equations)

    @property
    def _is_linear(self) -> bool:
        """Whether the Lagrangian is known and quadratic. The equation is then linear, but for its losses."""
        import sympy

        terms = [self._expression(text) for text in self.lagrangian]
        return bool(terms) and all(term.is_polynomial() and sympy.total_degree(term) <= 2 for term in terms)

    @property
    def _dimensions(self) -> int:
        return self._system.mesh.dimensions if self._system else 1

    @property
    def _media(self) -> dict[str, np.ndarray]:
        """The `functions` that are coefficients of the field's own terms, and not shapes of drives."""
        drive_shapes = set(chain.from_iterable(self.drives))
        return {name: values for name, values in self.functions.items() if name not in drive_shapes}

    @property
    def _names_in_losses(self) -> set[str]:
        """The names of all symbols in Rayleigh's function, those of its varying coefficients included."""
        return {symbol.name for text in self.dissipation for symbol in self._expression(text).free_symbols}

    @property
    def _losses_vary(self) -> bool:
        return not self._names_in_losses.isdisjoint(self.functions)

    # The printed form

    def __repr__(self) -> str:
        return "\n".join([self._statement(), *(f"as good a fit: {rival}" for rival in self.rivals)])

    def _repr_latex_(self) -> str:
        warning = "" if self.fits else r"\text{No formula can be relied on. The best is }"
        return rf"$\displaystyle {warning}{self.latex()}$"

    @property
    def _headline(self) -> str:
        """The first line of the printed form."""
        return str(self).partition("\n")[0]

    def _statement(self) -> str:
        """Return the equation with all that is known of it, or one line on why it is not to be relied on."""
        if self.doubt and self.misfit <= self._tolerance:
            return f"No formula can be relied on, because {self.doubt}. The closest is {self.formula}"
        if not self.fits:
            return f"No short formula fits: the best, {self.formula}, has misfit {self.misfit:.1e}"

        lines = [f"{self.formula}  (misfit {self.misfit:.1e})"]
        for units in self.units.values():
            lines.append("in units of " + ", ".join(f"{unit} for {term}" for term, unit in units.items()))
        return "\n".join([*lines, *self._origin_lines(), *self._end_lines(), *self.notes])

    def _origin_lines(self) -> list[str]:
        """Return the lines that give the Lagrangian and Rayleigh's function."""
        weight = f", weighted by exp({self.damping:.4g} t)" if self.damping else ""
        is_first_order = not any("tt" in left for left in self.terms)
        is_only_kinetic = all("_t" in term for term in self.lagrangian)

        lines = []
        if self.dissipation and is_first_order and is_only_kinetic:
            lines.append(f"from no Lagrangian part{weight}: it is a gradient flow")
        elif self.lagrangian:
            lines.append(f"from L = {sum_text(self.lagrangian)}{weight}{self._potentials_clause()}")
        if self.dissipation:
            effect = ", which adds -δR/δu to u_t" if is_first_order else ""
            lines.append(f"with the dissipation R = {sum_text(self.dissipation)}{effect}")
        return lines

    def _potentials_clause(self) -> str:
        """Return ", where u = phi_x" or the like if the Lagrangian is written in potentials, or else ""."""
        definitions = []
        for name, potential in (("u", "phi"), ("v", "psi")):
            if any(f"{potential}_t" in term for term in self.lagrangian):
                definitions.append(f"{name} = {potential}_x")
        if not definitions:
            return ""
        return f", where {' and '.join(definitions)}"

    def _end_lines(self) -> list[str]:
        lines = []
        for side, end in zip(_SIDES, self.ends, strict=False):
            if end != {"kind": "periodic"}:
                description = described_end(end) if end else "none of the usual kinds"
                lines.append(f"{side} end: {description}")
        return lines

    # From printed terms to SymPy's expressions

    def _expression(self, text: str) -> Any:
        """Return the expression of one of the equation's printed terms."""
        if text not in self._expressions:
            from laden.equation._names import read_term  # SymPy is slow to import
            from laden.lagrangians._symbols import input_names

            input_count = self._pumps or len(self.drives)
            signals = [*input_names(input_count), *self._parameters, *self._polynomials]
            self._expressions[text] = read_term(text, list(self.functions), signals)
        return self._expressions[text]

    def _expression_of_sum(self, terms: dict[str, float]) -> Any:
        """Return the expression of a sum of printed terms, with the `_polynomials` written out."""

        def summed(summands: dict[str, float]) -> Any:
            return sum(coefficient * self._expression(text) for text, coefficient in summands.items())

        total = summed(terms)
        if not terms or not self._polynomials:
            return total
        for name, powers in self._polynomials.items():
            total = total.subs(self._expression(name), summed(powers))
        return total.expand(power_exp=False)

    # The ends

    def _condition_at(self, end: End) -> dict[str, Any] | None:
        """Return a mesh's end as an entry of `ends`, or None if no named condition such as "free" fits it."""
        kind = end.kind
        # The free end of a lattice is a mirror half a step beyond its last site.
        is_free = end.parity > 0
        if self._space == LATTICE and is_free:
            kind = kind.removesuffix("_staggered")
        # The same mirror is a free end for a string, but a guided end for a beam, whose Lagrangian has u_xx.
        symbols = self._expression_of_sum(self.lagrangian).free_symbols
        has_bending = any(symbol.name.endswith("xx") for symbol in symbols)
        condition = BoundaryCondition.of_rule(kind, has_bending)
        if condition is None or end.learned:
            return None
        return condition.as_mapping

    def _ends_of_mesh(self) -> tuple[dict[str, Any] | None, ...]:
        """Return the `ends` that the fitted system's mesh implies.

        Ends are named only on a line that is no ring, and at second order in time.
        """
        assert self._system is not None
        mesh = self._system.mesh
        conditions = tuple(self._condition_at(end) for end in mesh.ends)
        names_its_ends = mesh.dimensions == 1 and self._system.order == 2 and not mesh.axes[0].periodic
        if names_its_ends and (any(conditions) or mesh.has_learned_ends):
            return conditions
        return ()

    def _conditions_on(self, mesh: Mesh) -> list[dict[str, Any]] | None:
        """Return the boundary conditions with which the equation is integrated on a mesh.

        The result is None where Fourier modes meet the ends by themselves, and where no condition is known.
        """
        assert self._system is not None
        # Fitted conditions hold for as long as the user has not chosen other ends.
        if self._space and mesh.boundary == self._system.mesh.boundary:
            return [end for end in self.ends if end] or None

        # Sines and cosines meet periodic, fixed and free ends, but not clamped or learned ones.
        is_beyond_fourier = mesh.dimensions == 1 and any(
            end.learned or end.kind == "clamped" for end in mesh.ends
        )
        if not is_beyond_fourier and self._space != LATTICE:
            return None

        # A learned end keeps the condition that was found for it, and any other gets that of the mesh's rule.
        conditions = []
        for end, fitted_condition in zip(mesh.ends, self.ends or (None, None), strict=True):
            conditions.append(fitted_condition if end.learned else self._condition_at(end))
        if not all(conditions):
            raise InputError(
                "An end is none of the usual kinds, so the equation cannot be integrated with it; predict "
                "with the fitted theory, or choose other ends with boundary=."
            )
        return [condition for condition in conditions if condition]

    # The equation as a simulator

    def _integrated(
        self, dt: float | None = None, dx: float | None = None, dy: float | None = None, boundary: Any = None
    ) -> ContinuousSystem:
        """Return a simulator of the formula, by default on the data's mesh.

        Raises:
            InputError: If the solver's basis cannot represent the equation's coefficients or meet its ends.
        """
        assert self._system is not None
        self._require_integrable(dx)
        mesh = remeshed(self._system.mesh, dt, dx, dy, boundary)
        system = ContinuousSystem.known(self._as_formula(mesh), mesh)
        system = replace(system, is_complex=self._system.is_complex)
        # Setting up an integrator refuses the ends that it cannot take.
        system.integrator(np.ones((1, *mesh.shape, self._system.components)))
        return system

    def _require_integrable(self, dx: float | None) -> None:
        """Raise `InputError` for a lattice with another step, or for a continuum whose medium jumps."""
        assert self._system is not None
        if self._space == LATTICE:
            if dx is not None and dx != self._system.mesh.dx:
                raise InputError(
                    "This is the equation of a lattice, whose sites lie at the data's points; drop dx."
                )
        elif any(_has_jump(values) for values in self._media.values()):
            raise InputError(
                "Fourier modes cannot hold a coefficient that jumps; predict with the fitted theory."
            )

    def _as_formula(self, mesh: Mesh) -> Formula:
        """Return the equation as a known Lagrangian, with the steps and the ends of a mesh."""
        formula = Formula(
            dt=mesh.dt,
            dx=mesh.dx,
            lagrangian=self._expression_of_sum(self.lagrangian),
            dy=mesh.axes[1].step if mesh.dimensions > 1 else None,
            damping=self.damping,
            functions=self._function_tables(),
            dissipation=self._expression_of_sum(self.dissipation) if self.dissipation else None,
            ends=self._conditions_on(mesh),
            drives=self.drives,
            lattice=self._space == LATTICE,
            inputs=self._pumps,
            parameters=self._parameters,
        )
        formula._accuracy = 0.0  # leaves the tolerance to the integrator
        if self._space:
            formula._accuracy = min(self.misfit**2, _MOST_SQUARED_MISFIT) / _ACCURACY_MARGIN
        return formula

    def _function_tables(self) -> dict[str, list[Any]]:
        """Return each of the `functions` as the table that a `Formula` takes."""
        assert self._system is not None
        tables = {}
        for name, values in self.functions.items():
            if name in self._names_in_losses and self._system.order == 2:
                values = np.maximum(values, 0)  # where a fitted loss dips below zero, it would add energy
            # Only the medium of a continuum is known to have no jump, so only it may be refined by a spline.
            is_smooth = name in self._media and self._space != LATTICE
            tables[name] = function_table(self._system.mesh, values, is_smooth)
        return tables


def _has_jump(values: np.ndarray) -> bool:
    return bool(np.abs(np.diff(values, _JUMP_DIFFERENCE_ORDER)).max() > np.ptp(values))
