"""From a file's arrays to one field, as (t, *space, c), with its steps."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isclose

import numpy as np

from laden._checks import number
from laden._errors import InputError
from laden.data._layout import as_real, numbers
from laden.data.readers._axes import LETTERS, checked_axes, find_axes, find_step
from laden.data.readers._contents import Contents


@dataclass(frozen=True)
class FileSettings:
    """`prefix` is how the settings are spelt to the user. `points` is the length of x that is expected."""

    path: str | Sequence[str]
    key: str | Sequence[str] | None = None
    axes: str | None = None
    decimal: str | None = None
    labels: str | None = None
    prefix: str = "data."
    points: int | None = None
    plane: bool = False
    """Whether the user has said that there are two dimensions of space."""
    inputs: str | Sequence[str] | None = None


@dataclass(frozen=True)
class Reading:
    """Real arrays (T, *space, d), with NaN where a value is missing.

    A step is None where no file gives it.
    """

    trajectories: list[np.ndarray]
    dt: float | None
    dx: float | None
    dy: float | None
    is_complex: bool
    axes: str
    summary: str
    inputs: list[np.ndarray] | None = None
    backwards: bool = False
    """Whether the file's times fall, so that its rows were turned round."""

    def steps(
        self, dt: float | None, dx: float | None, dy: float | None, prefix: str
    ) -> tuple[list[float], list[str]]:
        """In time and along each axis, where a given one wins over the file's, and what to say about that."""
        steps, notes = [], []
        for name, given in list({"dt": dt, "dx": dx, "dy": dy}.items())[: 2 + ("y" in self.axes)]:
            if (stored := getattr(self, name)) is None and given is None:
                raise InputError(f"The data has no coordinates that give {name}; set {prefix}{name}.")
            steps.append(number(prefix + name, stored if given is None else given))
            if stored and not isclose(stored, steps[-1], rel_tol=1e-4):
                notes.append(f"{prefix}{name}={given:g} is used, although the file gives {stored:g}.")
        if dy is not None and "y" not in self.axes:
            raise InputError(
                f"{prefix}dy is set, but the axes {self.axes} have no y; drop it, or set {prefix}axes."
            )
        return steps, notes


def read_field(contents: Contents, names: tuple[str, ...], settings: FileSettings) -> Reading:
    """`names` are the arrays that hold the components."""
    name, variable = names[0], contents[names[0]]
    if settings.axes is None or variable.dims[:2] == ("t", "x"):
        axes, source = find_axes(contents, name, settings.points, settings.plane)
    else:
        axes, source = checked_axes(str(settings.axes).lower(), variable.shape), "as set"
    present = axes.replace("-", "")
    steps = {axis: find_step(contents, name, axes, axis) for axis in "txy" if axis in present}
    full, parts, is_complex = [axis for axis in LETTERS if axis != "y" or axis in present], [], False
    for part in names:
        array = numbers(contents[part].load(), part, gaps=True).squeeze(
            tuple(i for i, a in enumerate(axes) if a == "-")
        )
        array = array.transpose([present.index(axis) for axis in full if axis in present])
        array = np.expand_dims(array, [i for i, axis in enumerate(full) if axis not in present])
        parts.append(
            as_real(
                array[:, *(slice(None, None, -1 if (step.size or 0) < 0 else 1) for step in steps.values())]
            )
        )
        is_complex = np.iscomplexobj(array) and (is_complex or part == name)
    field = parts[0] if len(parts) == 1 else np.concatenate(parts, -1)
    if (rows := steps["t"].rows) is not None:
        field, kept = np.full((len(field), rows[-1] + 1, *field.shape[2:]), np.nan), field
        field[:, rows] = kept
    sizes = {axis: step.size and abs(step.size) for axis, step in steps.items()}
    units = "".join(f", d{axis} = {sizes[axis]:g} {step.unit}" for axis, step in steps.items() if step.unit)
    summary = (
        f"{' and '.join(names)} {variable.shape}, axes {present} "
        f"({source.replace('data.', settings.prefix)}){units}"
    )
    return Reading(
        list(field),
        sizes["t"],
        sizes["x"],
        sizes.get("y"),
        is_complex,
        present,
        summary,
        backwards=(steps["t"].size or 0) < 0,
    )
