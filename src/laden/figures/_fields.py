"""Pictures of fields: data beside prediction, errors, forecasts and travelling waves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from laden.figures._style import COLOURS, colour_bar, legend_below, literal, panels, with_units

Arrays = Mapping[str, np.ndarray]


def show(panel: Any, u: np.ndarray, steps: Any, title: str, **colours: Any) -> Any:
    """A line (t, x) over time, or a plane (t, x, y) at its last time."""
    if u.ndim == 3:
        panel.set(xlabel="$x$", ylabel="$y$", title=f"{title}, $t$ = {steps[0] * (len(u) - 1):.3g}")
        u, steps = u[-1].T, steps[:0:-1]
    else:
        panel.set(xlabel="$x$", ylabel="$t$", title=title)
    extent = (-steps[1] / 2, (u.shape[1] - 0.5) * steps[1], -steps[0] / 2, (len(u) - 0.5) * steps[0])
    image = panel.imshow(u, origin="lower", aspect="auto", extent=extent, interpolation="none", **colours)
    colour_bar(panel, image)
    return image


def show_prediction(panel: Any, u: np.ndarray, steps: Any, title: str, **colours: Any) -> Any:
    """As `show`, and it says where a prediction has failed."""
    rows = int(np.isfinite(u).reshape(len(u), -1).any(1).sum())
    if rows < len(u):
        panel.set_facecolor("0.85")
        words = f"no solution\nafter $t$ = {steps[0] * (rows - 1):.2g}"
        panel.text(0.5, 0.6, words, transform=panel.transAxes, ha="center", va="center")
    return show(panel, u, steps, title, **colours)


def scale_of(u: np.ndarray) -> dict[str, Any]:
    """Diverging colours for a field that changes sign."""
    low, high = np.nan_to_num([np.nanmin(u), np.nanmax(u)])
    size = max(-low, high)
    return (
        {"cmap": "RdBu_r", "norm": Normalize(-size, size)}
        if min(-low, high) > 0.1 * size
        else {"cmap": "viridis", "norm": Normalize(low, high)}
    )


def show_error(panel: Any, error: np.ndarray, steps: Any, title: str = "Error") -> Any:
    top = max(float(np.nan_to_num(error, posinf=0).max()), 1e-30)
    return show(panel, np.maximum(error, top / 300), steps, title, cmap="magma", norm=LogNorm(top / 300, top))


def _pair(axes: list[Any], arrays: Arrays, prefix: str, title: str) -> None:
    truth, found, steps = (
        arrays[f"{prefix}/{name}"] for name in ("reference", "prediction", "prediction_steps")
    )
    bars = "|" * bool(arrays[f"{prefix}/modulus"])
    unit = f" ({literal(str(arrays['units/u']))})" if "units/u" in arrays else ""
    show(
        axes[0],
        truth,
        steps,
        f"{title} ${bars}u{bars}${unit}" if truth.ndim < 3 else title,
        **scale_of(truth),
    )
    show_prediction(axes[1], found, steps, "Prediction", **scale_of(truth))


def prediction(arrays: Arrays) -> Figure:
    """As in the paper: a training trajectory, a prediction from an unseen start, and its continuation.

    The last panel is its error. An older run has kept no training trajectory, and one of format 1 no error.
    """
    u, steps, end = arrays["field/prediction"], arrays["field/prediction_steps"], float(arrays["field/T"])
    colours, rows = scale_of(arrays.get("field/reference", u)), round(end / steps[0]) + 1
    is_continued = rows < 0.9 * len(u)
    figure, axes = panels(
        1 + is_continued + sum(n in arrays for n in ("sample/reference", "field/error")), bar=True
    )
    free = iter(axes)
    if (sample := arrays.get("sample/reference")) is not None:
        show(next(free), sample, arrays["sample/prediction_steps"], "Training data", **scale_of(sample))
    show_prediction(next(free), u[:rows] if is_continued else u, steps, "From an unseen start", **colours)
    if is_continued:
        show_prediction(panel := next(free), u, steps, "Continued", **colours)
        if u.ndim < 3:
            panel.axhline(end, color="black", linestyle=":")
            backing = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 1}
            place = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points", "xytext": (0, 3)}
            panel.annotate(
                "end of training data", (0.5, end), ha="center", va="bottom", bbox=backing, **place
            )
    if "field/error" in arrays:
        show_error(next(free), arrays["field/error"], steps, r"Error $|u - u_\mathrm{ref}|$")
    return figure


def error_map(arrays: Arrays) -> Figure:
    figure, (panel,) = panels(1, bar=True)
    show_error(panel, arrays["field/error"], arrays["field/error_steps"], r"Error $|u - u_\mathrm{ref}|$")
    return figure


def show_spectrum(panel: Any, arrays: Arrays, prefix: str, least: float) -> None:
    """The data's power over (k, ω), under the model's ω(k) if it has one."""
    power, (k, omega) = arrays[f"{prefix}/power"], arrays[f"{prefix}/power_steps"]
    extent = (-k / 2, (power.shape[1] - 0.5) * k, -omega / 2, (len(power) - 0.5) * omega)
    colours = {"cmap": "Greys", "norm": LogNorm(least, 1)}
    colour_bar(
        panel,
        panel.imshow(
            np.maximum(power, least),
            origin="lower",
            aspect="auto",
            extent=extent,
            interpolation="none",
            **colours,
        ),
    )
    modelled = f"{prefix}/omega" in arrays
    if modelled:
        panel.plot(arrays[f"{prefix}/k"], arrays[f"{prefix}/omega"], "--", color=COLOURS[1])
    panel.set(
        xlabel="$k$",
        ylabel=r"$\omega$",
        xlim=extent[:2],
        ylim=extent[2:],
        title=r"Data, model's $\omega(k)$" if modelled else "Data's spectrum",
    )


def verdict(arrays: Arrays) -> Figure:
    """Unseen data, its prediction and the error, and the data's power over (k, ω) under the model's ω(k)."""
    figure, axes = panels(4, bar=True, below=1.6)
    _pair(axes, arrays, "verdict", "Unseen data")
    show_error(axes[2], arrays["verdict/error_map"], arrays["verdict/prediction_steps"])
    show_spectrum(axes[3], arrays, "verdict", 1e-3)
    figure.text(0.5, 0.012, str(arrays["verdict/title"]), ha="center", va="bottom")
    return figure


def forecast(recording: np.ndarray, rows: np.ndarray, steps: Any, units: Mapping[str, str]) -> Figure:
    """A line's recording and its forecast (low, mean, high), as a field and at the middle node."""
    figure, (whole, node) = panels(2, across=1, bar=True)
    both, middle = np.concatenate([recording, rows[1]]), recording.shape[1] // 2
    t, now = steps[0] * np.arange(len(both)), len(recording)
    show(whole, both, steps, "Recording, then forecast", **scale_of(rows[1]))
    whole.axhline(t[now] - steps[0] / 2, color="black", linestyle=":")
    node.plot(t[:now], recording[:, middle], ".", color=COLOURS[-1], label="recording")
    node.plot(t[now:], rows[1][:, middle], label="forecast")
    node.fill_between(
        t[now:], rows[0][:, middle], rows[2][:, middle], alpha=0.35, linewidth=0, label="95% band"
    )
    node.set(xlabel="$t$", ylabel="$u$", title=f"At $x$ = {middle * steps[1]:.3g}")
    node.legend()
    return with_units(figure, units)


def travelling_wave(arrays: Arrays, prefix: str) -> Figure:
    """The wave that was found, and its profile over the exact one's, if that is known."""
    figure, (field, profile) = panels(2, bar=True, below=1.6)
    xi, t = arrays[f"{prefix}/xi"], np.linspace(0, float(arrays[f"{prefix}/T"]), 101)
    found, speed = arrays[f"{prefix}/found"], float(arrays[f"{prefix}/found_speed"])
    u = np.interp(xi - speed * t[:, None], xi[:-1], found[:-1], period=xi[-1])
    show(field, u, (t[1], xi[1]), "Travelling wave", **scale_of(u))
    profile.plot(xi, found, linewidth=2.2, label=f"found, $c$ = {speed:.7g}")
    if f"{prefix}/exact" in arrays:
        profile.plot(
            xi,
            arrays[f"{prefix}/exact"],
            "k--",
            label=f"exact, $c$ = {float(arrays[f'{prefix}/exact_speed']):.7g}",
        )
    profile.set(xlabel=r"$\xi = x - ct$", ylabel=r"$f(\xi)$", title="Profile")
    handles, labels = profile.get_legend_handles_labels()
    legend_below(figure, handles, labels, 2)
    return figure
