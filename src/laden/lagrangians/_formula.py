"""An equation that is given by the text of its continuous Lagrangian.

The calculus is done by a `SymbolicDensity`. A `Formula` supplies the numbers for its symbols: the values z
(jets, ..., d) of the fields and their derivatives, the coordinates x, tabulated functions, and the signals,
which are the measured inputs and the parameters. The slopes are ∂L/∂z, and the curvatures are ∂²L/∂z².

SymPy is slow to import, so the modules that need it are imported only where they are used.
"""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from laden._checks import checked_integer, checked_positive, checked_real
from laden._limits import MOST_COMPONENTS
from laden.grid._boundary_conditions import plain_end
from laden.grid._cell import Cell
from laden.lagrangians._exact import Equation
from laden.lagrangians._formula_form import FormulaForm
from laden.solvers.galerkin._spaces import Curvatures, Density

if TYPE_CHECKING:
    from laden.lagrangians._algebra import Summand
    from laden.lagrangians._symbolic_density import ConstantCurvature

# A table on a plane has the three columns (x, y, values), and one on a line has (x, values).
_COLUMNS_ON_A_PLANE = 3


class _TabulatedFunction:
    """A function of space that is interpolated from a table: by a cubic spline, or on a plane a quintic."""

    def __init__(self, *table: Sequence[Any]) -> None:
        from scipy.interpolate import CubicSpline, RectBivariateSpline  # slow to import

        self._is_on_plane = len(table) == _COLUMNS_ON_A_PLANE
        if self._is_on_plane:
            self._spline = RectBivariateSpline(*table, kx=5, ky=5).ev
        else:
            self._spline = CubicSpline(*table)
        self._last_call: tuple[Any, Any] = (None, None)

    def __call__(self, x: Any, y: Any) -> np.ndarray:
        """Return the values at these coordinates. On a line y is ignored."""
        # An integrator passes the very same array x again and again.
        last_x, values = self._last_call
        if x is last_x:
            return values
        if self._is_on_plane:
            x_grid, y_grid = np.broadcast_arrays(x, y)
            values = self._spline(x_grid, y_grid)
        else:
            values = self._spline(x)
        self._last_call = (x, values)
        return values


class Formula(Equation):
    """An equation given by the text of its Lagrangian, such as "u_t^2/2 - u_x^2/2 - 0.05 u_xx^2 + cos(u)".

    Its L_d is the midpoint rule of that density on a wide cell.

    A real field of first order in time is written with the rate phi_t of its potential, as in KdV's
    "u phi_t/2 + u^3 - u_x^2/2". A second such field has psi_t, as in a pipe's "u phi_t/2 + v psi_t/2 + u v".

    Args:
        dt: The time step Δt.
        dx: The step Δx in space.
        lagrangian: The density, in the fields u, v and w and their derivatives. It may also hold x and y, the
            inputs, and the names in `functions` and `parameters`.
        dy: The step Δy. It makes the domain a plane, on which the texts may hold derivatives such as u_y.
        damping: The rate γ in u_tt + γ u_t.
        functions: Tables of functions of space by their names, each as (x, values) or (x, y, values).
        dissipation: Rayleigh's function R. At second order in time it holds rates, as "0.01 u_tx^2" does for
            the loss 0.02 u_txx, or "|u_t|^3/30" for a drag. At first order it adds -δR/δu to u_t, so the
            Lagrangian "u phi_t/2" with the dissipation "u_x^2/2" is the heat equation.
        ends: The ends (left, right), followed in a plane by those along y. Each is "free", "pinned",
            "guided", "clamped" or "periodic", a mapping such as {"spring": 0.7}, or a mapping from each field
            to one of these. Heat leaves an end {"cooling": h} at the rate h·u.
        drives: The shapes s(x) of forces s(x)·f(t) on a line. Each is a text, or one text for each field.
        lattice: Whether the nodes of a line are the sites of a lattice. Then u_x is the difference to the
            next site over Δx.
        inputs: The number of measured signals that the texts may hold, as f or as f1, f2 and so on.
        parameters: The values of any other names in the texts.
    """

    def __init__(
        self,
        dt: float,
        dx: float,
        lagrangian: str,
        dy: float | None = None,
        damping: float = 0.0,
        functions: Mapping[str, Sequence[Sequence[float]]] | None = None,
        dissipation: str | None = None,
        ends: Sequence[Any] | None = None,
        drives: Sequence[str | Sequence[str]] = (),
        lattice: bool = False,
        inputs: int = 0,
        parameters: Mapping[str, float] | None = None,
    ) -> None:
        from laden.lagrangians._formula_arguments import (
            read_density,
            read_drives,
            read_ends,
            require_lattice_form,
        )
        from laden.lagrangians._parsing import as_text
        from laden.lagrangians._symbols import input_names, signal_symbol

        dimensions = 1 if dy is None else 2
        tables = functions or {}
        named_input_count = checked_integer("inputs", inputs, 0, MOST_COMPONENTS)
        drive_count = 1 if isinstance(drives, str) else len(drives)
        input_count = max(named_input_count, drive_count)
        constants = {name: checked_real(name, value) for name, value in (parameters or {}).items()}
        signals = dict(constants)
        if inputs:
            # The inputs are zero, except while an integrator sets them by `_using_inputs`.
            signals |= dict.fromkeys(input_names(input_count), 0.0)
        symbolic = read_density(lagrangian, dissipation, tables, signals, dimensions)

        # The box is a placeholder. The last line of this method discretises on the formula's real cell.
        super().__init__(dt, dx, "box", len(symbolic.field_names), symbolic.law.order)
        steps = [self.dx]
        if dy is not None:
            steps.append(checked_positive("dy", dy))
        self._damping = checked_positive("damping", damping, zero=True)
        self._symbolic = symbolic
        self._jets = symbolic.jets
        self._is_flux = symbolic.law.flux
        self._loses = symbolic.loss != 0
        self.in_medium = symbolic.in_medium
        self._inputs = input_count
        # The present value of each signal, under the name of its symbol.
        self._signals: dict[str, Any] = {signal_symbol(name).name: value for name, value in signals.items()}

        self._is_lattice = bool(lattice)
        if lattice:
            require_lattice_form(symbolic, dimensions)
            if ends is None:
                ends = ("periodic", "periodic")
        plain_ends = None
        if ends is not None:
            self._boundary_conditions = read_ends(ends, symbolic.field_names, dimensions, self._is_flux)
            plain_ends = [plain_end(end, symbolic.field_names) for end in self._boundary_conditions]
        self._drives = read_drives(drives, tables, symbolic, dimensions)
        self._functions = {name: _TabulatedFunction(*table) for name, table in tables.items()}

        # The arguments as plain values, which are stored with a theory and build this formula again.
        self._arguments: dict[str, Any] = {
            "lagrangian": as_text(lagrangian),
            "dy": dy,
            "damping": damping,
            "functions": functions,
            "dissipation": as_text(dissipation) if dissipation else dissipation,
            "ends": plain_ends,
            "lattice": self._is_lattice,
            "inputs": inputs,
            "parameters": constants,
            "drives": [drive if isinstance(drive, str) else list(drive) for drive in drives],
        }
        self._discretise(self.dt, steps, self._default_cell(dimensions))

    def _default_cell(self, dimensions: int) -> Cell:
        """Return a lattice's narrow cell, or else a block twice as wide as the highest derivative's order."""
        if self._is_lattice:
            # A flux's cell has a margin on each side of the site and its neighbour.
            return Cell.block(3) if self._is_flux else Cell.triangle()
        highest_order = max(max(jet.space) for jet in self._jets)
        width = max(2 * highest_order, 2)
        if self._is_flux:
            width += 2  # a node on each side for the flux's central difference
        return Cell.block(width, dimensions)

    def extra_repr(self) -> str:
        return str(self._arguments["lagrangian"])

    @property
    def _terms(self) -> "list[Summand]":
        """The summands that hold a field: first those of the Lagrangian, then those of the dissipation."""
        return self._symbolic.terms

    @property
    def _constants(self) -> dict[str, float]:
        """The values of the parameters, by their names."""
        return dict(self._arguments["parameters"])

    @cached_property
    def _pumps(self) -> list[Any]:
        """The symbols of the pumps, which are inputs that may multiply terms, as f does in f·u².

        The list is empty if the inputs only feed drives.
        """
        from laden.lagrangians._symbols import input_names, signal_symbol

        if not self._arguments["inputs"]:
            return []
        return [signal_symbol(name) for name in input_names(self._inputs)]

    def _with_coefficients(self, values: Sequence[float]) -> "Formula":
        """Return a copy, for stepping only, in which the terms have these coefficients."""
        changed = copy.copy(self)
        changed._symbolic = self._symbolic.with_coefficients(values)
        return changed

    def _at(self, values: Mapping[str, float]) -> "Formula":
        """Return a copy with these values of its parameters. Names that it does not have are ignored."""
        from laden.lagrangians._symbols import signal_symbol

        constants = {name: values.get(name, old_value) for name, old_value in self._constants.items()}
        changed = copy.copy(self)
        changed._arguments = self._arguments | {"parameters": constants}
        changed._signals = self._signals | {
            signal_symbol(name).name: value for name, value in constants.items()
        }
        return changed

    def _plus(self, terms: str) -> "Formula":
        """Return a copy with further terms in its Lagrangian."""
        lagrangian = f"{self._arguments['lagrangian']} + ({terms})"
        arguments: dict[str, Any] = self._arguments | {"lagrangian": lagrangian}
        return Formula(self.dt, self.dx, **arguments)

    def _isolated(self, keeps_losses: bool = False) -> Equation:
        if not self._has_added_terms:
            return super()._isolated(keeps_losses)
        names = ["lagrangian", "dy", "functions", "lattice", "inputs", "parameters"]
        if keeps_losses:
            names += ["damping", "dissipation"]
        isolated = Formula(self.dt, self.dx, **{name: self._arguments[name] for name in names})
        # The text may still hold inputs, but they stay at zero.
        isolated._inputs = 0
        return isolated

    @contextmanager
    def _using_inputs(self, inputs: np.ndarray) -> Iterator[None]:
        """Give the density's m inputs these values (m, ...) for the length of the context."""
        resting_signals = self._signals
        input_values = {pump.name: values for pump, values in zip(self._pumps, inputs, strict=False)}
        self._signals = resting_signals | input_values
        try:
            yield
        finally:
            self._signals = resting_signals

    def _symbol_values(
        self, z: Any, x: Any, convert: Callable[[np.ndarray], Any] = np.asarray
    ) -> Callable[[str], Any]:
        """Return the map from the name of a symbol to its value.

        Args:
            z: The values (..., d) of the jets, indexed by the jet's number. None will do if no jet is needed.
            x: The coordinate on a line, or the pair (x, y) in a plane.
            convert: Turns a NumPy array into the kind of array that z holds.
        """
        slots = self._symbolic.slots
        coordinates = x if isinstance(x, tuple) else (x, x)

        def value_of(name: str) -> Any:
            if name in slots:
                jet, component = slots[name]
                return z[jet][..., component]
            if name in self._signals:
                value = self._signals[name]
            elif name in ("x", "y"):
                value = coordinates["xy".index(name)]
            else:
                value = self._functions[name](*coordinates)
            return convert(np.asarray(value, float))

        return value_of

    def _drive_shapes(self, x: np.ndarray) -> np.ndarray:
        """Return the shapes (drives, nodes, d) of the drives at the coordinates x of a line's nodes."""
        from laden.lagrangians._algebra import evaluate

        value_of = self._symbol_values(None, x)
        values = []
        for shapes in self._drives:
            # Adding 0·x spreads a constant shape over the nodes.
            values.append([evaluate(shape, value_of, np, {}) + 0 * x for shape in shapes])
        return np.reshape(values, (-1, self.components, len(x))).swapaxes(1, 2)

    def _density_at(self, z: Sequence[Tensor], x: Any) -> Tensor:
        return self._symbolic.value(
            self._symbol_values(z, x, lambda array: torch.as_tensor(array).to(z[0])), torch
        )

    def _slopes(self, z: np.ndarray, x: Any, jets: Sequence[int] | None = None) -> np.ndarray:
        """Return the derivatives (jets, ..., d) of the density by the jets, with the forces of any loss.

        If `jets` are given, z and the result have rows for those only. Their slopes must need no other jet.
        """
        if jets is None:
            jets = range(len(z))
        row_of_jet = {jet: row for row, jet in enumerate(jets)}
        jet_values = {jet: z[row] for jet, row in row_of_jet.items()}
        return self._symbolic.slopes(self._symbol_values(jet_values, x), row_of_jet, z.shape)

    def _sparse_curvatures(self, z: np.ndarray, x: Any) -> Curvatures:
        """Return the derivatives of the slopes by the jets, without those that vanish identically."""
        return self._symbolic.curvatures(self._symbol_values(z, x))

    def _curvatures(self, z: np.ndarray, x: Any) -> np.ndarray:
        """Return the derivatives (..., jets, d, jets, d) of the slopes by the jets."""
        jet_count, *shape, d = z.shape
        curvatures = np.zeros((*shape, jet_count, d, jet_count, d))
        for (slope_slot, varied_slot), values in self._sparse_curvatures(z, x).items():
            curvatures[..., *slope_slot, *varied_slot] = values
        return curvatures

    def _constant_curvatures(self) -> "list[ConstantCurvature]":
        """Return the derivatives of each term's slopes that depend on neither the field nor the position."""
        return list(self._symbolic.constant_curvatures(self._signals))

    def _coefficient_gradient(
        self, z: np.ndarray, weights: np.ndarray, x: Any, summed_axes: int = 0
    ) -> np.ndarray:
        """Return the derivatives (..., terms) of Σ weights·slopes by the coefficients of the terms.

        The sum also runs over the last `summed_axes` of the points' axes, which the result then lacks.
        """
        gradient = self._symbolic.coefficient_gradient(self._symbol_values(z, x), weights, z.shape[1:-1])
        return gradient.sum(tuple(range(-1 - summed_axes, -1)))

    def _pump_gradient(self, z: np.ndarray, weights: np.ndarray, x: Any) -> np.ndarray:
        """Return the derivatives (..., inputs) of Σ weights·slopes by the inputs that multiply terms."""
        return self._symbolic.signal_gradient(self._pumps, self._symbol_values(z, x), weights, z.shape[1:-1])

    def _galerkin_density(self, x: Any = None) -> Density:
        """Return the density as a Galerkin `Space` takes it, with its linear part split off.

        A `DenseSpace` passes its quadrature points x. Without them, only what Fourier modes diagonalise
        counts as linear. The jets whose slopes lie outside the linear part are called curved.
        """
        if x is None:
            point_shape = None
        elif isinstance(x, tuple):
            point_shape = np.broadcast_shapes(*(np.shape(coordinate) for coordinate in x))
        else:
            point_shape = np.shape(x)
        value_of = self._symbol_values(None, x)
        coefficients, curved = self._symbolic.linear_part(value_of, self._signals, self._pumps, point_shape)
        curved_slopes = partial(self._slopes, jets=curved)
        return Density(self._jets, self._slopes, curved, curved_slopes, coefficients)

    def _closed_form(self) -> FormulaForm:
        return FormulaForm(self)
