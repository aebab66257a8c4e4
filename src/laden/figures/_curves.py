"""Line plots of one run: training, and what the learned theory holds."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from laden.figures._fields import Arrays
from laden.figures._style import COLOURS, colour_bar, label_decades, legend_below, literal, panels

METHODS = {"laden": "laden", "network": "stencil network", "pysindy": "PySINDy"}
"""What the baselines are called."""
_TERMS = {"del": r"$\ell_\mathrm{DEL}$", "reg": r"$\ell_\mathrm{reg}$"}
_REFERENCE = {"color": "black", "linestyle": "--", "linewidth": 0.9}


def _draw_curve(panel: Any, curve: np.ndarray, label: str) -> None:
    steps, values = curve[:, np.isfinite(curve[1]) & (curve[1] > 0)]
    if len(steps):
        panel.semilogy(steps, values, ".-" if len(steps) < 50 else "-", label=label)
        panel.set(xlabel="optimiser step", title="Training")
        panel.legend()


def loss(arrays: Arrays) -> Figure:
    """How the series' misfit fell with its terms, and each loss term of any training after that."""
    trained, solved = arrays["curve/train/loss"].shape[1] > 1, "series/misfits" in arrays
    figure, axes = panels(2 if trained or not solved else 1)
    if solved:
        axes[0].semilogy(np.maximum(arrays["series/misfits"], 1e-17), "o-")
        axes[0].set(xlabel="terms of the series", ylabel="misfit", title="Linear solve")
    else:
        _draw_curve(axes[1], arrays.get("curve/val/misfit", np.zeros((2, 0))), "validation misfit")
    for name in arrays if trained or not solved else ():
        if (term := name.removeprefix("curve/train/loss_")) != name:
            _draw_curve(axes[int(solved)], arrays[name], _TERMS.get(term) or literal(term))
    for panel in axes:
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        label_decades(panel)
    return figure


def baselines(arrays: Arrays) -> Figure:
    """The error and the change of energy of each method's predictions, against time."""
    figure, axes = panels(2, height=2.1, below=1.6)
    labels = {"error": ("relative error", "Error"), "energy": ("$|E - E_0|/|E_0|$", "Energy")}
    for panel, (kind, (label, title)) in zip(axes, labels.items(), strict=True):
        for colour, (method, name) in zip(COLOURS, METHODS.items(), strict=False):
            if (values := arrays.get(f"baselines/{kind}/{method}")) is not None:
                t = arrays["baselines/dt"] * np.arange(len(values))
                panel.semilogy(t[2:], np.maximum(values[2:], 1e-16), color=colour, label=name)
        panel.set(xlabel="$t$", ylabel=label, title=title)
        label_decades(panel)
    handles, names = axes[0].get_legend_handles_labels()
    legend_below(figure, handles, names, 3)
    return figure


def dispersion(arrays: Arrays) -> Figure:
    """The growth gets a panel only where something grows or decays."""
    k, omega, excited, rate = (arrays[f"dispersion/{name}"] for name in ("k", "omega", "excited", "growth"))
    rate, plane = arrays.get("dispersion/rate", rate), k.ndim > 1
    changes = np.abs(rate).max() > 1e-6 * np.abs(omega).max()
    figure, axes = panels(1 + changes, bar=plane)
    if plane:
        colour_bar(axes[0], axes[0].tricontourf(*k.T, omega[:, 0], 12))
        axes[0].set(xlabel="$k_x$", ylabel="$k_y$", title=r"$\omega(k_x, k_y)$")
        k = np.linalg.norm(k, axis=1)
    else:
        axes[0].plot(k, omega, color=COLOURS[0], linewidth=2)[0].set_label("learned")
        if "dispersion/reference" in arrays:
            axes[0].plot(k, arrays["dispersion/reference"], **_REFERENCE)[0].set_label("reference")
        band = arrays.get("dispersion/band", (k[0], k[excited].max(initial=k[0])))
        axes[0].axvspan(*band, facecolor="0.92", edgecolor="0.8", zorder=0, label="in the data")
        axes[0].set(xlabel="$k$", ylabel=r"Re $\omega$", title="Dispersion relation")
        axes[0].legend()
    if changes:
        axes[1].plot(k, rate, ".")
        axes[1].axhline(0, **_REFERENCE)
        axes[1].set(xlabel="$|k|$" if plane else "$k$", ylabel=r"Im $\omega$", title="Growth")
    return figure


def wave_speeds(arrays: Arrays) -> Figure:
    """Each direction has its own panel."""
    rising = np.argsort(arrays["survey/amplitude"], kind="stable")  # a wave may turn round as it grows
    mode, branch, amplitude, speed, status = (
        arrays[f"survey/{name}"][rising] for name in ("mode", "branch", "amplitude", "speed", "status")
    )
    ways = [way for way in (True, False) if ((speed > 0) == way).any()]
    figure, axes = panels(len(ways), below=1.8)
    modes, handles = sorted(set(mode)), {}
    for panel, way in zip(axes, ways, strict=True):
        for m, b in sorted(set(zip(mode, branch, strict=True))):
            own = (mode == m) & (branch == b) & ((speed > 0) == way)
            colour, good = COLOURS[modes.index(m) % len(COLOURS)], status[own] == "verified"
            (handles[f"mode {m}"],) = panel.plot(amplitude[own][good], speed[own][good], "o-", color=colour)
            if not good.all():
                (handles["not verified"],) = panel.plot(
                    amplitude[own][~good], speed[own][~good], "x", color=COLOURS[-1]
                )
        panel.set(
            xlabel="amplitude", ylabel="speed $c$", title="Waves to the " + ("right" if way else "left")
        )
    legend_below(figure, handles.values(), handles, 4)
    return figure


def energy(arrays: Arrays) -> Figure:
    figure, (panel,) = panels(1)
    values = arrays["energy/values"]
    t, change = arrays["energy/dt"] * np.arange(len(values)), (values - values[0]) / abs(values[0])
    if "energy/expected" in arrays:
        panel.plot(t, values, linewidth=2, label="prediction")
        panel.plot(t, arrays["energy/expected"], label="expected decay", **_REFERENCE)
        panel.set(xlabel="$t$", ylabel="$E$", title="Discrete energy")
    else:
        panel.plot(t, change, linewidth=0.4, color=COLOURS[5], label="each step")
        if len(values) >= 200:
            window = np.hanning(len(values) // 10)
            panel.plot(
                *(np.convolve(part, window / window.sum(), "valid") for part in (t, change)),
                color="black",
                label="running mean",
            )
        panel.set(xlabel="$t$", ylabel="$(E - E_0)/|E_0|$", title="Discrete energy")
        panel.margins(y=0.3)
    panel.legend(ncols=2, loc="upper right")
    return figure


def force(arrays: Arrays) -> Figure:
    """The learned force and its potential, which is all there is to show where no short formula fits."""
    figure, (slope, height) = panels(2)
    u = arrays["force/u"]
    for name, style in (("learned", {"linewidth": 2}), ("reference", _REFERENCE)):
        if (values := arrays.get(f"force/{name}")) is not None:
            potential = np.append(0, np.cumsum(np.diff(u) * (values[1:] + values[:-1]) / 2))
            slope.plot(u, values, label=name, **style)
            height.plot(u, potential - potential.min(), **style)
    slope.set(xlabel="$u$", ylabel="$V'(u)$", title="Force")
    height.set(xlabel="$u$", ylabel="$V(u)$", title="Potential")
    slope.legend()
    return figure


def energy_balance(arrays: Arrays) -> Figure:
    figure, (panel,) = panels(1, below=1.6)
    change, work, lost = (arrays[f"balance/{name}"] for name in ("change", "work", "lost"))
    t = arrays["balance/dt"] * np.arange(len(change))
    if work.any():
        panel.plot(t, work, color=COLOURS[2], label="work done")
    panel.plot(t, -lost, color=COLOURS[1], label="losses")
    panel.plot(t, change, linewidth=2, color=COLOURS[0], label="change of energy")
    panel.plot(t, work - lost, label="work less losses", **_REFERENCE)
    panel.set(xlabel="$t$", ylabel="energy", title="Energy balance on unseen data")
    handles, labels = panel.get_legend_handles_labels()
    legend_below(figure, handles, labels, 4)
    return figure


def functions_of_x(arrays: Arrays, prefix: str, title: str) -> Figure:
    names = sorted({name.removeprefix(prefix) for name in arrays if name.startswith(prefix)} - {"x", "y"})
    figure, axes = panels(len(names), bar=f"{prefix}y" in arrays)
    for panel, name in zip(axes, names, strict=True):
        x, values = arrays[f"{prefix}x"], arrays[prefix + name]
        if values.ndim == 1:
            panel.plot(x, values)
            panel.set(xlabel="$x$", ylabel=f"${name}(x)$", title=title)
            continue
        colour_bar(panel, panel.pcolormesh(x, arrays[f"{prefix}y"], values.T, rasterized=True))
        panel.set(xlabel="$x$", ylabel="$y$", title=f"{title} ${name}(x, y)$")
    return figure


def solvability(arrays: Arrays) -> Figure:
    figure, (panel,) = panels(1)
    rho = arrays["solvability/rho"]
    panel.hist(np.log10(rho / np.median(rho))[np.isfinite(rho)], 31)
    panel.set(
        xlabel=r"$\log_{10}(\rho^* / \mathrm{median})$", ylabel="cells", title="Conditioning of a time step"
    )
    return figure
