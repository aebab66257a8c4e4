"""`laden predict`: continue a field from its last two time rows."""

from math import isclose
from pathlib import Path
from typing import Any

import numpy as np

from laden._atomic import replacing
from laden._errors import InputError
from laden.commands._invocation import Invocation
from laden.commands._main import complain
from laden.commands._model import open_model, output_file
from laden.data.readers._paths import find_files
from laden.data.readers._reading import FileSettings, Reading, read_files
from laden.theory._layout import as_complex
from laden.theory._theory import Theory


def _stride(name: str, stored: float | None, wanted: float) -> int:
    """A model of thinned data takes the same thinning of a file that gives its steps."""
    stride = round(wanted / stored) if stored else 1
    if stored and not isclose(stride * stored, wanted, rel_tol=1e-4):
        raise InputError(f"The file has {name} = {stored:g} and the model {wanted:g}; resample the file.")
    if stride > 1:
        print(f"Thinning the file by {stride}, to the model's {name} = {wanted:g}.")
    return stride


def _start(reading: Reading, theory: Theory) -> np.ndarray:
    """The two rows (2, …), with only the axes that the file has."""
    in_time, in_space = _stride("dt", reading.dt, theory.dt), _stride("dx", reading.dx, theory.dx)
    if any(
        len(u) <= in_time or u.shape[1:] != reading.trajectories[0].shape[1:] for u in reading.trajectories
    ):
        raise InputError("Each initial trajectory needs two time rows of the same points; check axes=.")
    rows = np.stack([u[[-1 - in_time, -1], ::in_space] for u in reading.trajectories], 1)
    if rows.shape[-1] != theory.components:
        raise InputError(
            f"The file has {rows.shape[-1]} real component(s) and the model {theory.components}; check "
            "key= and axes=."
        )
    if rows.shape[2] not in (theory.points, theory.points + 1):
        complain(
            f"The file has {rows.shape[2]} points and the training data {theory.points}; they are taken "
            f"{theory.dx:g} apart."
        )
    rows = as_complex(rows) if reading.is_complex else rows
    rows = rows if rows.shape[-1] > 1 or "c" in reading.axes else rows[..., 0]
    return rows if "k" in reading.axes else rows[:, 0]


def _boundary_values(setting: Any) -> Any:
    if not isinstance(setting, str):
        return setting
    try:
        return np.load(find_files(setting)[0], mmap_mode="r")
    except (ValueError, EOFError):
        raise InputError(f"Cannot read boundary_values={setting}; give a .npy file of numbers.") from None


def run(invocation: Invocation) -> int:
    config = invocation.settings()
    out, paths = output_file(config["out"], ".npy"), find_files(config["initial"])
    if out.resolve() in map(Path.resolve, paths):
        raise InputError(f"out={out} would overwrite the initial data; choose another name.")
    theory = open_model(config)
    described = {"path": config["initial"]} | {
        name: config[name] for name in ("key", "axes", "decimal", "labels")
    }
    reading = read_files(FileSettings(**described, prefix="", points=theory.points))
    print(reading.summary)
    first, second = _start(reading, theory)
    if not (verdict := theory.stability()).stable:
        complain(verdict)
    u = theory.propagate(
        first, second, config["steps"], boundary_values=_boundary_values(config["boundary_values"])
    )
    with replacing(out) as file:
        np.save(file, u)
    axes = ("k" if "k" in reading.axes else "") + "txc"
    print(f"Wrote {out}: shape {u.shape}, axes {axes[: u.ndim]}.")
    return 0
