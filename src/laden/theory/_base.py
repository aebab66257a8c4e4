"""The base of `Theory`: what a theory holds, its properties, and the conversion of a user's arrays.

Inside laden a field is a real array (k, t, *space, d) in the model's units: k trajectories of t time rows,
with d components. A `Layout` records the form in which the user passed it, so that a result can go back in
that form.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from torch import nn

from laden._errors import InputError
from laden.data._dataset import Dataset
from laden.data._labels import Labels
from laden.data._layout import Layout
from laden.data._units import NO_UNITS, Units
from laden.equation._short_equation import ShortEquation
from laden.simulators._discrete import DiscreteSystem
from laden.theory._frame import Frame, field_units


class TheoryBase:
    """The state and the helpers that all groups of `Theory`'s methods share."""

    def __init__(
        self,
        system: DiscreteSystem,
        equation: ShortEquation | None = None,
        labels: Labels | None = None,
        choices: Sequence[dict[str, Any]] = (),
        units: Units = NO_UNITS,
    ) -> None:
        self._system = system
        self._equation = equation
        self._labels = labels
        self._choices = choices
        self._units = units
        # The recorded values of each parameter. A member of a family keeps them, though its system does not.
        self._family = system.family

        # The letters of the axes of space: "x" or "xy".
        self._space = "xy"[: system.mesh.dimensions]
        steps = dict(zip("txy", [system.mesh.dt, *system.mesh.steps], strict=False))
        self._frame = Frame(steps, units, labels)

        # Figures are drawn from the data set and the arrays of a fit, or from the folder of a run.
        self._dataset: Dataset | None = None
        self._arrays: Mapping[str, Any] = {}
        self._run_folder: Path | None = None

        self.threads = 1
        """The number of threads that share a batch. A fit sets it to its own `threads`."""

    @property
    def units(self) -> dict[str, str]:
        """The units of "t", "x", "y" and "u", as far as the data stated them."""
        return self._units.known

    @property
    def lagrangian(self) -> nn.Module:
        """The learned L_d, a module from the d components at a cell's n nodes (..., n, d) to numbers (...).

        A theory has it even if a formula makes the predictions. It is then fitted when it is first needed:
        here, for `cell`, or when the theory is saved.
        """
        return self._system.stencil.lagrangian

    @property
    def simulator(self) -> str:
        """What `propagate` runs: "formula", "series" or "network"."""
        return self._system.kind

    @property
    def cell(self) -> str:
        """The name of the cell, which is the set of nodes whose values L_d takes."""
        return self._system.stencil.cell.name

    @property
    def cell_width(self) -> int:
        """The number of steps in space that the cell spans."""
        return self._system.law.width(self._system.stencil.cell)

    @property
    def components(self) -> int:
        """The number d of real components of the field. A complex component counts as two."""
        return self._system.components

    @property
    def dt(self) -> float:
        """The step in time."""
        return self._system.mesh.dt

    @property
    def dx(self) -> float:
        """The step along x."""
        return self._system.mesh.dx

    @property
    def dy(self) -> float | None:
        """The step along y, or None on a line."""
        if "y" not in self._space:
            return None
        return self._system.mesh.axes[1].step

    @property
    def points(self) -> int:
        """The number of points along x."""
        return self._system.mesh.points

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of points along each axis of space."""
        return self._system.mesh.shape

    @property
    def boundary(self) -> Any:
        """The kind of the ends as one word, or as a pair where the ends or the axes differ."""
        return self._system.mesh.boundary

    @property
    def damping(self) -> float:
        """The damping rate γ in u_tt + γ u_t."""
        return self._system.damping

    @property
    def inputs(self) -> int:
        """The number of measured drives that a prediction needs."""
        return self._system.input_count

    @property
    def parameters(self) -> dict[str, tuple[float, ...]]:
        """The recorded values of each parameter of a family. Any other theory has no parameters."""
        return dict(self._system.family)

    def _single_system(self) -> DiscreteSystem:
        """Return the system, or raise `InputError` if it is a family of which no member has been chosen."""
        family = self._system.family
        if family:
            example = ", ".join(f"{name}={values[0]:g}" for name, values in family.items())
            raise InputError(f"This model is a family; choose a member first, as in theory.at({example}).")
        return self._system

    def _read_array(
        self, values: Any, name: str, axes: str, allow_gaps: bool = False, units: Units | None = None
    ) -> tuple[np.ndarray, Layout]:
        """Return a user's array as a real array (k, *axes, d), and the form in which it came.

        Args:
            values: The user's array or DataArray.
            name: The name of the argument, for messages.
            axes: The letters of the axes that it must have, such as "tx". Uniform states have none.
            allow_gaps: Whether it may hold NaN.
            units: The units to convert it to, by default the model's.
        """
        if axes:
            values = self._frame.align(values)
        is_complex = self._single_system().is_complex
        u, layout = Layout.read(values, name, axes, self.components, is_complex, allow_gaps)
        users_units = field_units(values, self.components)
        return users_units.convert_field_to(units or self._units, u), layout

    def _read_two_rows(
        self, first: Any, second: Any, names: tuple[str, str], second_units: Units | None = None
    ) -> tuple[np.ndarray, Layout]:
        """Return two rows as one array (k, 2, *space, d), and the form in which the first came.

        Args:
            first: The first row, or a batch of them.
            second: The next row, or the velocity of the first.
            names: The names of the two arguments, for messages.
            second_units: The units to convert `second` to, by default those of the model's field.
        """
        first_name, second_name = names
        first_row, layout = self._read_array(first, first_name, self._space)
        second_row, _ = self._read_array(second, second_name, self._space, units=second_units)
        if first_row.shape != second_row.shape:
            shapes = f"{np.shape(first)} and {np.shape(second)}"
            raise InputError(
                f"{first_name} and {second_name} have shapes {shapes}; give them the same shape."
            )
        return np.stack([first_row, second_row], axis=1), layout

    def _read_field(
        self, u: Any, name: str, least_rows: int, allow_gaps: bool = False
    ) -> tuple[np.ndarray, Layout]:
        """Return a field of `least_rows` rows or more as (k, t, *space, d), and the form it came in."""
        field, layout = self._read_array(u, name, "t" + self._space, allow_gaps)
        row_count = field.shape[1]
        if row_count < least_rows:
            raise InputError(f"{name} has {row_count} time row(s); pass at least {least_rows}.")
        return field, layout

    def _in_users_form(
        self, result: np.ndarray, layout: Layout, template: Any, *, has_time: bool = True, first_row: int = 0
    ) -> Any:
        """Return a result in the form and the units of the user's argument, and with any coordinates.

        Args:
            result: A field (k, t, *space, d), or without `has_time` a row (k, *space, d).
            layout: The form in which the argument came.
            template: The argument itself, after `Frame.align`.
            has_time: Whether the result has an axis of time.
            first_row: The number of time steps from the last row of `template` to the result's first row.
        """
        axes = self._space
        if has_time:
            axes = "t" + axes
        if layout.batched:
            axes = "k" + axes
        if layout.has_components:
            axes = axes + "c"
        result = self._units.convert_field_to(field_units(template, self.components), result)
        return self._frame.label(layout.restore(result), axes, template, first_row)
