"""The public face of a model: NumPy in, NumPy out."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from laden._checks import whole, within_limit
from laden._errors import ConvergenceError, InputError, LadenWarning
from laden._threads import limited_threads
from laden.theory import _waves
from laden.theory._equation import EffectiveEquation, effective_equation, force
from laden.theory._layout import Layout, as_real, numbers, repeats_first_point
from laden.theory._model import Model
from laden.theory._stability import Stability, stability
from laden.theory._storage import save_model
from laden.theory._waves import TravellingWave
from laden.variational._residual import field_residual
from laden.variational._stepping import Solution


class Theory:
    """A discrete field theory, from `laden.fit`, `laden.load` or `laden.exact`.

    Rows are (x) or (x, c) and fields (t, x) or (t, x, c); a leading axis makes a batch. A complex array
    stands for twice as many real components. Results come back in the form of the input.
    """

    def __init__(self, model: Model) -> None:
        self._model = model

    def __repr__(self) -> str:
        return (
            f"Theory(cell={self.cell!r}, components={self.components}, dt={self.dt:g}, dx={self.dx:g}, "
            f"points={self.points}, boundary={self.boundary!r})"
        )

    @property
    def lagrangian(self) -> nn.Module:
        """L_d, a module from cell values (..., n, d) to numbers (...)."""
        return self._model.lagrangian

    @property
    def cell(self) -> str:
        return self._model.cell.name

    @property
    def components(self) -> int:
        return self._model.components

    @property
    def dt(self) -> float:
        return self._model.mesh.dt

    @property
    def dx(self) -> float:
        return self._model.mesh.dx

    @property
    def points(self) -> int:
        return self._model.mesh.points

    @property
    def boundary(self) -> str:
        return self._model.mesh.boundary

    def _read(self, values: Any, name: str, axes: str) -> tuple[np.ndarray, Layout]:
        return Layout.read(values, name, axes, self.components, self._model.is_complex)

    def _rows(self, first: Any, second: Any, names: tuple[str, str]) -> tuple[np.ndarray, Layout]:
        (a, layout), (b, _) = self._read(first, names[0], "x"), self._read(second, names[1], "x")
        if a.shape != b.shape:
            shapes = f"{np.shape(first)} and {np.shape(second)}"
            raise InputError(f"{' and '.join(names)} have shapes {shapes}; give them the same shape.")
        return np.stack([a, b], 1), layout

    def _place(self, u: np.ndarray) -> tuple[Model, np.ndarray, np.ndarray | slice]:
        """The model on u's row, u without a repeated periodic end point, and the index that restores it."""
        if self.boundary == "periodic" and u.shape[2] == self.points + 1 and repeats_first_point(u):
            return self._model, np.ascontiguousarray(u[:, :, :-1]), np.arange(self.points + 1) % self.points
        return self._model if u.shape[2] == self.points else self._model.on(u.shape[2]), u, slice(None)

    def _field(self, u: Any, rows: int) -> tuple[Model, np.ndarray, Layout]:
        field, layout = self._read(u, "u", "tx")
        if field.shape[1] < rows:
            raise InputError(f"u has {field.shape[1]} time row(s); pass at least {rows}.")
        return *self._place(field)[:2], layout

    def _ends(self, values: Any, layout: Layout, shape: tuple[int, ...]) -> torch.Tensor | None:
        if values is None:
            return None
        if self.boundary != "dirichlet":
            raise InputError(f"boundary_values need Dirichlet ends, and this model's are {self.boundary}.")
        if callable(values):
            values = [values(step * self.dt) for step in range(shape[1])]
        ends = numbers(values, "boundary_values")
        given = ends.shape
        ends = ends.astype(complex) if layout.is_complex else ends
        try:
            ends = np.broadcast_to(as_real(ends if layout.has_components else ends[..., None]), shape)
        except ValueError:
            raise InputError(
                f"boundary_values has shape {given}; pass (left, right), or one such pair for each of the "
                f"{shape[1]} time rows."
            ) from None
        return torch.from_numpy(ends.copy())

    def _solve(self, u0: Any, u1: Any, steps: int, boundary_values: Any, rho: bool) -> Solution:
        rows, layout = self._rows(u0, u1, ("u0", "u1"))
        model, rows, restore = self._place(rows)
        within_limit("The prediction", (whole("steps", steps) + 1) * rows[:, 0].size, "ask for fewer steps")
        ends = self._ends(boundary_values, layout, (len(rows), steps + 1, 2, self.components))
        first, second = torch.from_numpy(rows).unbind(1)
        with limited_threads():
            solution = model.stepper(first).propagate(first, second, steps, ends, rho)
        if excess := model.excess(solution.u):
            message = f"The prediction may be wrong: {excess}. Train on data that covers it."
            warnings.warn(message, LadenWarning, stacklevel=3)
        return replace(solution, u=layout.restore(solution.u[:, :, restore]))

    def propagate(self, u0: Any, u1: Any, steps: int = 100, *, boundary_values: Any = None) -> np.ndarray:
        """`steps + 1` time rows, the first two being u0 and u1. Raises `ConvergenceError` if a step fails.

        Dirichlet ends keep the values of u1, unless `boundary_values` gives (left, right), one such pair
        per time row, or a function from the time since u0 to the pair.
        """
        return self._solve(u0, u1, steps, boundary_values, rho=False).require()

    def solve(self, u0: Any, u1: Any, steps: int = 100, *, boundary_values: Any = None) -> Solution:
        """As `propagate`, but returns Newton iterations, ρ* and any failure together with the rows."""
        return self._solve(u0, u1, steps, boundary_values, rho=True)

    @limited_threads()
    def first_step(self, u0: Any, velocity: Any = None) -> np.ndarray:
        """u¹ from u⁰ and u_t, through the discrete momentum. First order in time needs no velocity."""
        still = np.zeros_like(numbers(u0, "u0"))
        rows, layout = self._rows(u0, still if velocity is None else velocity, ("u0", "velocity"))
        model, rows, restore = self._place(rows)
        start, speed = torch.from_numpy(rows).unbind(1)
        try:
            second = model.stepper(start).first_step(start, speed if model.order == 2 else None)
        except ConvergenceError as error:
            raise ConvergenceError(f"The first step failed: {error}. Pass two rows instead.") from None
        return layout.restore(second.numpy()[:, restore])

    @limited_threads()
    def residual(self, u: Any) -> np.ndarray:
        """DEL at the inner time rows, without Dirichlet end points. It scales with L_d's free factor."""
        model, field, layout = self._field(u, 3)
        residual = field_residual(model.derivatives, model.cell, model.mesh, torch.from_numpy(field))
        return layout.restore(residual.numpy())

    @limited_threads()
    def energy(self, u: Any) -> np.ndarray:
        """The discrete energy between each two rows, scaled so that the kinetic term is ½u_t²."""
        model, field, layout = self._field(u, 2)
        energy = model.energy(field)
        return energy if layout.batched else energy[0]

    def dispersion(self, wavenumbers: Any, *, state: Any = None, both_directions: bool = False) -> np.ndarray:
        """ω of small waves exp(i(kx - ωt)) on a uniform state; complex, with Im ω > 0, where they grow.

        Several components give a last axis of d branches, or 2d with `both_directions`, sorted by Re ω.
        """
        k = numbers(wavenumbers, "wavenumbers").real
        about = None if state is None else self._states(state, "state")[0][0]
        omega = self._model.modes(k.ravel(), about).omega.reshape(*k.shape, 2 * self.components)
        omega = np.where(np.abs(omega.imag) * self.dt < 1e-7, omega.real, omega)
        if not both_directions:
            omega = omega[..., 1] if self.components == 1 else omega[..., self.components :]
        return omega if omega.imag.any() else omega.real

    def _states(self, values: Any, name: str) -> tuple[np.ndarray, Layout]:
        return self._read(values, name, "")

    def force(self, u: Any) -> np.ndarray:
        """V′(u) at uniform states: minus the acceleration of a field at rest there."""
        states, layout = self._states(u, "u")
        return layout.restore(force(self._model, states))

    @limited_threads()
    def stability(self) -> Stability:
        """Which wavenumbers grow, how fast, whether the data excited them, and what to change."""
        return stability(self._model)

    @limited_threads()
    def equation(self) -> EffectiveEquation:
        """A short formula for the learned dynamics, with its misfit. Print it."""
        return effective_equation(self._model)

    def travelling_wave(
        self, mode: int = 1, amplitude: float = 1.0, *, direction: int = 1, branch: int = 0
    ) -> TravellingWave:
        """The wave with `mode` periods on the row, amplitude·sin(κξ) plus overtones. Warns unless verified.

        With several components, `amplitude` belongs to the largest and `branch` counts up in frequency.
        """
        with limited_threads():
            wave = next(_waves.family(self._model, mode, direction, branch, [amplitude]), None)
        if wave is None:
            raise ConvergenceError(f"No wave of mode {mode} was found: it grows or stands. See stability().")
        if wave.status != "verified":
            warnings.warn(f"This wave is {wave.status}: {wave.reason}.", LadenWarning, stacklevel=2)
        return wave

    @limited_threads()
    def travelling_waves(
        self, modes: Sequence[int] | None = None, amplitudes: Sequence[float] | None = None
    ) -> list[TravellingWave]:
        """A survey in both directions, by default of modes 1 to 3 at four amplitudes. It may be empty."""
        return _waves.survey(self._model, modes, amplitudes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to the folder `path`."""
        save_model(self._model, Path(path).expanduser())
