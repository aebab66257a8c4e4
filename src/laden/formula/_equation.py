"""The continuous equation that was found in the data, and the short Lagrangian that it comes from."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from laden._checks import number
from laden._errors import InputError
from laden._typesetting import latex_formula
from laden.data._units import NO_UNITS, Units
from laden.formula._dimensions import unit_of
from laden.lagrangians._formula import Formula
from laden.systems._continuous import ContinuousSystem
from laden.systems._system import DiscreteSystem
from laden.variational._boundary_conditions import BoundaryCondition
from laden.variational._mesh import Axis, Mesh


def written_sum(terms: dict[str, float]) -> str:
    def term(name: str, value: float) -> str:
        digits = f"{abs(value):.3f}" if 0.1 <= round(abs(value), 4) < 1e4 else f"{abs(value):.3e}"
        return f"{'-' if value < 0 else '+'} {digits} {name}".removesuffix(" 1")

    text = " ".join(term(*item) for item in terms.items()) or "0"
    return "-" + text[2:] if text.startswith("-") else text.removeprefix("+ ")


def input_names(count: int) -> list[str]:
    return ["f"] if count == 1 else [f"f{j}" for j in range(1, count + 1)]


def _text(terms: dict[str, float]) -> str:
    return " + ".join(f"({value!r})*({re.sub(r'[(]x(,y)?[)]', '', term)})" for term, value in terms.items())


@dataclass(frozen=True, repr=False)
class ShortEquation:
    """`terms` maps each left side, such as "u_tt", to the coefficients of the terms on its right."""

    terms: dict[str, dict[str, float]]
    misfit: float
    """The formula's root mean square error on data that it has not seen, relative to its left side."""
    errors: dict[str, dict[str, float]] = field(default_factory=dict)
    """The standard error of each coefficient, under the keys of `terms`."""
    lagrangian: dict[str, float] = field(default_factory=dict)
    """The terms of the Lagrangian whose Euler–Lagrange equation this is."""
    damping: float = 0.0
    """γ: the action has the weight exp(γt)."""
    functions: dict[str, np.ndarray] = field(default_factory=dict, compare=False)
    """The coefficients that vary in space, such as "a", at the nodes."""
    notes: tuple[str, ...] = ()
    doubt: str = ""
    """Why the formula is not to be relied on, however small its misfit."""
    _tolerance: float = field(default=5e-3, repr=False)
    _system: DiscreteSystem | None = field(default=None, repr=False, compare=False)
    dissipation: dict[str, float] = field(default_factory=dict)
    """The terms of Rayleigh's function, which gives the losses other than `damping`."""
    ends: tuple[dict[str, Any] | None, ...] = ()
    """Left and right on a line that is no ring: the `kind` and any constants, or None for no usual end."""
    drives: tuple[tuple[str, ...], ...] = ()
    """For each input, the names in `functions` of its force on each field."""
    _units: Units = field(default=NO_UNITS, compare=False)

    @property
    def _media(self) -> dict[str, np.ndarray]:
        """The `functions` that are coefficients of the field's own terms."""
        return {name: values for name, values in self.functions.items() if name not in sum(self.drives, ())}

    @property
    def fits(self) -> bool:
        return self.misfit <= self._tolerance and not self.doubt

    @property
    def formula(self) -> str:
        return "; ".join(f"{left} = {written_sum(right)}" for left, right in self.terms.items())

    @property
    def units(self) -> dict[str, dict[str, str]]:
        """Of the coefficients, under the keys of `terms`, as far as the data gave those of t, x and u."""
        found = {
            left: {term: unit for term in right if (unit := unit_of(left, term, self._units))}
            for left, right in self.terms.items()
        }
        return {left: units for left, units in found.items() if units}

    @property
    def _headline(self) -> str:
        return str(self).partition("\n")[0]

    def __repr__(self) -> str:
        if self.doubt and self.misfit <= self._tolerance:
            return (
                f"No formula can be relied on, because {self.doubt}. One that matches the data is "
                f"{self.formula}"
            )
        if not self.fits:
            return f"No short formula fits: the best, {self.formula}, has misfit {self.misfit:.1e}"
        weight = f", weighted by exp({self.damping:.4g} t)" if self.damping else ""
        potential = ", where u = phi_x" if any("phi_t" in term for term in self.lagrangian) else ""
        density = [f"from L = {written_sum(self.lagrangian)}{weight}{potential}"] if self.lagrangian else []
        losses = [f"with the dissipation R = {written_sum(self.dissipation)}"] if self.dissipation else []
        units = [
            "in units of " + ", ".join(f"{unit} for {term}" for term, unit in own.items())
            for own in self.units.values()
        ]
        return "\n".join(
            [
                f"{self.formula}  (misfit {self.misfit:.1e})",
                *units,
                *density,
                *losses,
                *self._end_lines,
                *self.notes,
            ]
        )

    @property
    def _end_lines(self) -> list[str]:
        return [
            f"{side} end: {BoundaryCondition.read(end) if end else 'none of the usual kinds'}"
            for side, end in zip(("left", "right"), self.ends, strict=False)
        ]

    def latex(self) -> str:
        """For math mode. Several equations are stacked in an array."""
        lines = [latex_formula(line) for line in self.formula.split("; ")]
        return lines[0] if len(lines) == 1 else r"\begin{array}{l} " + r" \\ ".join(lines) + r" \end{array}"

    def _repr_latex_(self) -> str:
        doubt = r"\text{No formula can be relied on. The best is }" * (not self.fits)
        return rf"$\displaystyle {doubt}{self.latex()}$"

    def sympy(self) -> Any:
        """A `sympy.Eq` in the function u(t, x), or a `sympy.Tuple` of them for several fields."""
        import sympy

        from laden.lagrangians._algebra import is_field, split
        from laden.lagrangians._parsing import parse

        axes = sympy.symbols("t x y")[: 1 + (self._system.mesh.dimensions if self._system else 1)]
        slopes = [f"{name}_{'x' * n}{'y' * m}" for name in self.functions for n in range(5) for m in range(5)]
        inputs = input_names(len(self.drives))

        def expression(text: str) -> Any:
            text = re.sub(
                r"\b([a-hs]\w*)('*)\((?:x,y|[xt])\)",
                lambda m: m[1] + ("_" + "x" * len(m[2]) if m[2] else ""),
                text,
            )
            parsed, functions = parse(text, [*self.functions, *slopes, *inputs]), {}
            for symbol in parsed.free_symbols - set(axes):
                name, letters = split(symbol)
                function = sympy.Function(name)(
                    *(axes if is_field(symbol) else axes[:1] if name in inputs else axes[1:])
                )
                by = sorted(letters)
                functions[symbol] = sympy.Derivative(function, *map(sympy.Symbol, by)) if by else function
            return parsed.xreplace(functions)

        equations = [
            sympy.Eq(
                expression(left), sympy.Add(*(value * expression(name) for name, value in right.items()))
            )
            for left, right in self.terms.items()
        ]
        return equations[0] if len(equations) == 1 else sympy.Tuple(*equations)

    def _mesh(self, dt: float | None, dx: float | None, dy: float | None, boundary: Any) -> Mesh:
        assert self._system is not None
        own, axes = self._system.mesh, []
        for letter, axis, given in zip("xy", own.axes, (dx, dy), strict=False):
            step = axis.step if given is None else number(f"d{letter}", given)
            points = max(axis.points + round(axis.length / step - axis.length / axis.step), 4)
            axes.append(Axis(step, points, (axis.ends[0].plain, axis.ends[1].plain)))
        mesh = Mesh(own.dt if dt is None else number("dt", dt), tuple(axes))
        return mesh if boundary is None else Mesh.of(mesh.dt, mesh.steps.tolist(), mesh.shape, boundary)

    def _boundary_conditions(self, mesh: Mesh) -> list[dict[str, Any]] | None:
        """None where Fourier modes will do, or where nothing will."""
        if mesh.dimensions > 1 or not any(end.learned or end.kind == "clamped" for end in mesh.ends):
            return None
        bends = any("xx" in term for term in self.lagrangian)
        rules = [BoundaryCondition.of_rule(end, bends) for end in mesh.ends]
        found = [
            own if end.learned else rule and rule.plain
            for end, rule, own in zip(mesh.ends, rules, self.ends or (None, None), strict=True)
        ]
        if not all(found):
            raise InputError(
                "An end is none of the usual kinds, so the equation cannot be integrated with it; predict "
                "with "
                "the fitted theory, or choose other ends with boundary=."
            )
        return [own for own in found if own]

    def _integrated(
        self, dt: float | None = None, dx: float | None = None, dy: float | None = None, boundary: Any = None
    ) -> ContinuousSystem:
        """The formula on a mesh, by default the data's. Refuses what smooth functions cannot hold."""
        assert self._system is not None
        if any(np.abs(np.diff(values, 4)).max() > np.ptp(values) for values in self._media.values()):
            raise InputError(
                "Fourier modes cannot hold a coefficient that jumps; predict with the fitted theory."
            )
        if any(value < 0 for value in self.dissipation.values()):
            raise InputError(
                "A loss of the formula is negative, and would add energy; predict with the fitted theory."
            )
        own, mesh = self._system, self._mesh(dt, dx, dy, boundary)
        functions = {
            name: np.maximum(values, 0) if any(f"{name}(x)" in term for term in self.dissipation) else values
            for name, values in self.functions.items()
        }
        formula = Formula(
            mesh.dt,
            mesh.dx,
            _text(self.lagrangian),
            mesh.axes[1].step if mesh.dimensions > 1 else None,
            self.damping,
            {
                name: [*(axis.x.tolist() for axis in own.mesh.axes), values.tolist()]
                for name, values in functions.items()
            },
            _text(self.dissipation) or None,
            self._boundary_conditions(mesh),
            self.drives,
        )
        system = replace(ContinuousSystem.known(formula, mesh), is_complex=own.is_complex)
        system.integrator(np.ones((1, *mesh.shape, own.components)))  # refuses ends that it cannot take
        return system
