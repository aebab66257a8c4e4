"""Pictures of fields: the paper's two figures and the error map."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from laden.figures._style import panels

Arrays = Mapping[str, np.ndarray]


def _show(axes: Any, u: np.ndarray, steps: Any, title: str, **colours: Any) -> Any:
    (dt, dx), (rows, points) = steps, u.shape
    extent = (-dx / 2, (points - 0.5) * dx, -dt / 2, (rows - 0.5) * dt)
    axes.set(xlabel="$x$", ylabel="$t$", title=title)
    return axes.imshow(u, origin="lower", aspect="auto", extent=extent, interpolation="none", **colours)


def _shared_scale(size: float, signed: bool = True) -> dict[str, Any]:
    return {"cmap": "RdBu_r" if signed else "viridis", "norm": Normalize(-size * signed, size)}


def prediction(arrays: Arrays) -> Figure:
    """A training trajectory, a prediction over the same time, and its continuation."""
    figure, axes = panels(3, 2.8)
    sample, u, steps = arrays["field/sample"], arrays["field/prediction"], arrays["field/prediction_steps"]
    rows = round(float(arrays["field/T"]) / steps[0]) + 1
    continued = rows < len(u)
    rows = rows if continued else len(u) // 2 + 1
    size = np.abs(sample).max()
    signed = not arrays["field/modulus"]
    colours = _shared_scale(float(np.clip(np.nanmax(np.abs(u)), size, 10 * size)), signed)
    _show(axes[0], sample, arrays["field/sample_steps"], "Training data", **colours)
    _show(axes[1], u[:rows], steps, "Prediction from unseen data", **colours)
    image = _show(axes[2], u, steps, "Continued beyond $T$" if continued else "Continued", **colours)
    axes[2].axhline((rows - 1) * steps[0], color="black", linestyle=":", linewidth=1)
    figure.colorbar(image, ax=axes, label="$u$" if signed else "$|u|$")
    return figure


def error_map(arrays: Arrays) -> Figure:
    figure, (axes,) = panels(1, 4)
    error = arrays["field/error"]
    top = max(float(np.nanmax(error)), 1e-16 * float(np.abs(arrays["field/sample"]).max()))
    colours = {"cmap": "viridis", "norm": LogNorm(top / 1e3, top)}
    image = _show(
        axes, np.maximum(error, top / 1e3), arrays["field/error_steps"], "Error of the prediction", **colours
    )
    figure.colorbar(image, label=r"$|u - u_\mathrm{ref}|$", extend="min")
    return figure


def travelling_wave(arrays: Arrays, prefix: str) -> Figure:
    """The exact wave if it is known, the wave that was found, and their profiles."""
    titles = {"exact": "Reference", "found": "Found in the learned model"}
    shown = {name: title for name, title in titles.items() if f"{prefix}/{name}" in arrays}
    figure, axes = panels(len(shown) + 1, 2.8)
    xi, t = arrays[f"{prefix}/xi"], np.linspace(0, float(arrays[f"{prefix}/T"]), 101)
    colours = _shared_scale(max(np.nan_to_num(np.abs(arrays[f"{prefix}/{name}"])).max() for name in shown))
    for panel, (name, title) in zip(axes, shown.items(), strict=False):
        profile, speed = arrays[f"{prefix}/{name}"], float(arrays[f"{prefix}/{name}_speed"])
        u = np.interp(xi - speed * t[:, None], xi[:-1], profile[:-1], period=xi[-1])
        image = _show(panel, u, (t[1], xi[1]), f"{title}\n$c$ = {speed:.8g}", **colours)
        style = {"color": "black", "linestyle": "--", "zorder": 3} if name == "exact" else {"linewidth": 2.5}
        axes[-1].plot(xi, profile, label=title.split()[0].lower(), **style)
    figure.colorbar(image, ax=axes[:-1], label="$u$")
    axes[-1].set(xlabel=r"$\xi = x - ct$", ylabel=r"$f(\xi)$", title="Profile")
    axes[-1].legend()
    return figure
