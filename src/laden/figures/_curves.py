"""Line plots of one run: its training, and what the learned theory holds."""

import math
from collections.abc import Iterable
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from laden.figures._layout import (
    LEGEND_ROW,
    Arrays,
    add_colour_bar,
    label_decades,
    legend_below,
    panel_legend_below,
    panels,
)
from laden.figures._style import BLUE, COLOURS, GREEN, GREY, SKY_BLUE, VERMILION, escape_dollars

METHOD_LABELS = {
    "laden": "laden",
    "network": "stencil network",
    "pysindy": "PySINDy",
    "fno": "FNO",
    "pod": "POD",
}
"""The name that figures and tables give to each method in the comparison with the baselines."""

_LOSS_LABELS = {"del": r"$\ell_\mathrm{DEL}$", "reg": r"$\ell_\mathrm{reg}$"}
_DENSITY_TITLES = {"u": "Potential part", "u_t": "Kinetic part", "u_x": "Gradient part"}
_LOSS_TERM_PREFIX = "curve/train/loss_"

# The line of whatever a learned curve is compared with.
_REFERENCE_STYLE = {"color": "black", "linestyle": "--", "linewidth": 0.9}

# A training curve with fewer points than this shows each as a dot. More dots would merge into a thick line.
_FEW_POINTS = 50

# Values are raised to about the rounding error of float64, so that a zero stays on a logarithmic axis.
_LEAST_MISFIT = 1e-17
_LEAST_ERROR = 1e-16

# A rate of growth or decay below this share of the highest frequency is too slight to get a panel.
_NEGLIGIBLE_RATE = 1e-6

# The running mean of the energy spans a tenth of the prediction. It is drawn from this many values on, where
# its window has twenty, since a much shorter window would not smooth the oscillation.
_WINDOWS_PER_PREDICTION = 10
_LEAST_VALUES_FOR_MEAN = 200


def _plot_training_curve(panel: Any, curve: np.ndarray, label: str) -> None:
    """Plot the positive, finite values of a curve (2, n), whose rows are the optimiser steps and values."""
    is_shown = np.isfinite(curve[1]) & (curve[1] > 0)
    steps, values = curve[:, is_shown]
    if not len(steps):
        return
    line_style = ".-" if len(steps) < _FEW_POINTS else "-"
    panel.semilogy(steps, values, line_style, label=label)
    panel.set(xlabel="optimiser step", title="Training")
    panel.legend()


def _plot_loss_terms(panel: Any, arrays: Arrays) -> None:
    for name in arrays:
        if name.startswith(_LOSS_TERM_PREFIX):
            term = name.removeprefix(_LOSS_TERM_PREFIX)
            _plot_training_curve(panel, arrays[name], _LOSS_LABELS.get(term, escape_dollars(term)))


def _plot_misfits(panel: Any, misfits: np.ndarray, kind: str) -> None:
    panel.semilogy(np.maximum(misfits, _LEAST_MISFIT), "o-")
    panel.set(xlabel=f"terms of the {kind}", ylabel="misfit", title="Linear solve")


def draw_loss(arrays: Arrays) -> Figure:
    """Draw how the fit went.

    A formula or a series shows how its misfit fell as terms entered, and the loss terms of any training after
    that. A network alone shows its loss terms and its misfit on the validation rows.
    """
    kind = "formula" if "formula/misfits" in arrays else "series"
    misfits = arrays.get(f"{kind}/misfits")
    was_trained = "curve/train/loss" in arrays and arrays["curve/train/loss"].shape[1] > 1
    if misfits is None:
        figure, axes = panels(2)
        _plot_training_curve(axes[1], arrays.get("curve/val/misfit", np.zeros((2, 0))), "validation misfit")
        _plot_loss_terms(axes[0], arrays)
    elif was_trained:
        figure, axes = panels(2)
        _plot_misfits(axes[0], misfits, kind)
        _plot_loss_terms(axes[1], arrays)
    else:
        figure, axes = panels(1)
        _plot_misfits(axes[0], misfits, kind)

    for panel in axes:
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        label_decades(panel)
    return figure


def ordered_methods(names: Iterable[str]) -> list[str]:
    """Return the distinct methods: laden, the shipped baselines, and then a user's own by their names."""
    distinct = set(names)
    return [name for name in METHOD_LABELS if name in distinct] + sorted(distinct - METHOD_LABELS.keys())


def _methods_with_curves(arrays: Arrays) -> list[str]:
    prefix = "baselines/error/"
    return ordered_methods(name.removeprefix(prefix) for name in arrays if name.startswith(prefix))


def _plot_methods(panel: Any, arrays: Arrays, quantity: str, label: str, title: str) -> None:
    """Plot the "error" or the "energy" of each method's predictions against time."""
    for colour, method in zip(cycle(COLOURS), _methods_with_curves(arrays), strict=False):
        values = arrays[f"baselines/{quantity}/{method}"]
        method_label = METHOD_LABELS.get(method, method)
        t = arrays["baselines/dt"] * np.arange(len(values))
        # The first two rows are the initial data.
        panel.semilogy(t[2:], np.maximum(values[2:], _LEAST_ERROR), color=colour, label=method_label)
    panel.set(xlabel="$t$", ylabel=label, title=title)
    label_decades(panel)


def draw_baselines(arrays: Arrays) -> Figure:
    """Draw the error and the change of energy of each method's predictions, against time."""
    legend_columns = 3
    legend_rows = math.ceil(len(_methods_with_curves(arrays)) / legend_columns)
    figure, (error_panel, energy_panel) = panels(2, height=2.1, legend_room=legend_rows * LEGEND_ROW)
    _plot_methods(error_panel, arrays, "error", "relative error", "Median error")
    _plot_methods(energy_panel, arrays, "energy", "$|E - E_0|/|E_0|$", "Median change of energy")
    panel_legend_below(error_panel, legend_columns)
    return figure


def _plot_line_dispersion(panel: Any, arrays: Arrays) -> None:
    """Plot each branch of ω(k), with the true ones if they are known, and shade the data's wavenumbers."""
    k = arrays["dispersion/k"]
    # Only the first branch of each kind is labelled, so that the legend names it once.
    learned_lines = panel.plot(k, arrays["dispersion/omega"], color=BLUE, linewidth=2)
    learned_lines[0].set_label("learned")
    if "dispersion/parasitic" in arrays:
        parasitic_lines = panel.plot(
            k, arrays["dispersion/parasitic"], color=GREY, linewidth=1, linestyle=":"
        )
        parasitic_lines[0].set_label("parasitic")
    if "dispersion/reference" in arrays:
        reference_lines = panel.plot(k, arrays["dispersion/reference"], **_REFERENCE_STYLE)
        reference_lines[0].set_label("reference")

    if "dispersion/band" in arrays:
        lowest, highest = arrays["dispersion/band"]
    else:
        lowest = k[0]
        highest = k[arrays["dispersion/excited"]].max(initial=lowest)
    panel.axvspan(lowest, highest, facecolor="0.92", edgecolor="0.8", zorder=0, label="in the data")
    panel.set(xlabel="$k$", ylabel=r"Re $\omega$", title="Dispersion relation")
    panel_legend_below(panel, columns=2)


def _plot_plane_dispersion(panel: Any, arrays: Arrays) -> None:
    """Plot the contours of the first branch of ω over the wave vectors."""
    k_x, k_y = arrays["dispersion/k"].T
    contours = panel.tricontourf(k_x, k_y, arrays["dispersion/omega"][:, 0], levels=12)
    add_colour_bar(panel, contours)
    panel.set(xlabel="$k_x$", ylabel="$k_y$", title=r"$\omega(k_x, k_y)$")


def _plot_growth(panel: Any, k: np.ndarray, rate: np.ndarray) -> None:
    """Plot Im ω against a line's wavenumbers (K), or against the lengths of a plane's wave vectors (K, 2)."""
    label = "$k$"
    if k.ndim > 1:
        k = np.linalg.norm(k, axis=1)
        label = "$|k|$"
    panel.plot(k, rate, ".")
    panel.axhline(0, **_REFERENCE_STYLE)
    panel.set(xlabel=label, ylabel=r"Im $\omega$", title="Growth")


def draw_dispersion(arrays: Arrays) -> Figure:
    """Draw the dispersion relation. The growth gets a second panel only if some wave grows or decays."""
    k = arrays["dispersion/k"]
    is_in_plane = k.ndim > 1
    # Older runs have stored only the growth, which leaves out decay.
    rate = arrays.get("dispersion/rate", arrays["dispersion/growth"])
    grows_or_decays = np.abs(rate).max() > _NEGLIGIBLE_RATE * np.abs(arrays["dispersion/omega"]).max()

    legend_room = 0 if is_in_plane else 2 * LEGEND_ROW
    figure, axes = panels(2 if grows_or_decays else 1, has_colour_bars=is_in_plane, legend_room=legend_room)
    if is_in_plane:
        _plot_plane_dispersion(axes[0], arrays)
    else:
        _plot_line_dispersion(axes[0], arrays)
    if grows_or_decays:
        _plot_growth(axes[1], k, rate)
    return figure


def draw_wave_speeds(arrays: Arrays) -> Figure:
    """Draw travelling waves' speeds against their amplitudes, with a panel for each direction."""
    # A wave may turn round as it grows, so the survey's own order is not always that of rising amplitude.
    rising = np.argsort(arrays["survey/amplitude"], kind="stable")
    modes = arrays["survey/mode"][rising]
    branches = arrays["survey/branch"][rising]
    amplitudes = arrays["survey/amplitude"][rising]
    speeds = arrays["survey/speed"][rising]
    is_verified = arrays["survey/status"][rising] == "verified"

    goes_right = speeds > 0
    both_directions = {"right": goes_right, "left": ~goes_right}
    directions = {
        word: goes_this_way for word, goes_this_way in both_directions.items() if goes_this_way.any()
    }
    mode_colours = {mode: COLOURS[i % len(COLOURS)] for i, mode in enumerate(sorted(set(modes)))}

    figure, axes = panels(len(directions), legend_room=1.8)
    handles = {}
    for panel, (word, goes_this_way) in zip(axes, directions.items(), strict=True):
        for mode, branch in sorted(set(zip(modes, branches, strict=True))):
            is_on_curve = (modes == mode) & (branches == branch) & goes_this_way
            sound = is_on_curve & is_verified
            doubtful = is_on_curve & ~is_verified
            (line,) = panel.plot(amplitudes[sound], speeds[sound], "o-", color=mode_colours[mode])
            handles[f"mode {mode}"] = line
            if doubtful.any():
                (crosses,) = panel.plot(amplitudes[doubtful], speeds[doubtful], "x", color=GREY)
                handles["not verified"] = crosses
        panel.set(xlabel="amplitude", ylabel="speed $c$", title=f"Waves to the {word}")
    legend_below(figure, handles.values(), handles.keys(), columns=4)
    return figure


def _plot_energy_change(panel: Any, t: np.ndarray, energy: np.ndarray) -> None:
    """Plot the relative change of an energy that should be conserved, and its running mean."""
    change = (energy - energy[0]) / abs(energy[0])
    panel.plot(t, change, linewidth=0.4, color=SKY_BLUE, label="each step")
    if len(energy) >= _LEAST_VALUES_FOR_MEAN:
        window = np.hanning(len(energy) // _WINDOWS_PER_PREDICTION)
        weights = window / window.sum()
        mean_t = np.convolve(t, weights, "valid")
        mean_change = np.convolve(change, weights, "valid")
        panel.plot(mean_t, mean_change, color="black", label="running mean")
    panel.set(xlabel="$t$", ylabel="$(E - E_0)/|E_0|$", title="Discrete energy")
    # The margin keeps the legend clear of the curves.
    panel.margins(y=0.3)


def draw_energy(arrays: Arrays) -> Figure:
    """Draw the energy along the long prediction: beside its expected decay, or else as a relative change."""
    figure, (panel,) = panels(1)
    energy = arrays["energy/values"]
    t = arrays["energy/dt"] * np.arange(len(energy))
    if "energy/expected" in arrays:
        panel.plot(t, energy, linewidth=2, label="prediction")
        panel.plot(t, arrays["energy/expected"], label="expected decay", **_REFERENCE_STYLE)
        panel.set(xlabel="$t$", ylabel="$E$", title="Discrete energy")
    else:
        _plot_energy_change(panel, t, energy)
    panel.legend(ncols=2, loc="upper right")
    return figure


def draw_force(arrays: Arrays) -> Figure:
    """Draw the learned force V′(u) and its potential, which are all there is to show if no formula fits."""
    figure, (force_panel, potential_panel) = panels(2)
    u = arrays["force/u"]
    for name, style in (("learned", {"linewidth": 2}), ("reference", _REFERENCE_STYLE)):
        force = arrays.get(f"force/{name}")
        if force is None:
            continue
        # The trapezoidal rule gives the potential up to a constant, which is chosen to put its minimum at 0.
        potential = np.append(0, np.cumsum(np.diff(u) * (force[1:] + force[:-1]) / 2))
        force_panel.plot(u, force, label=name, **style)
        potential_panel.plot(u, potential - potential.min(), **style)
    force_panel.set(xlabel="$u$", ylabel="$V'(u)$", title="Force")
    potential_panel.set(xlabel="$u$", ylabel="$V(u)$", title="Potential")
    force_panel.legend()
    return figure


def draw_density(arrays: Arrays) -> Figure:
    """Draw a network's density along u, u_t and u_x through the state of rest, beside any true one."""
    variables = [variable for variable in _DENSITY_TITLES if f"density/{variable}" in arrays]
    figure, axes = panels(len(variables), legend_room=LEGEND_ROW)
    for panel, variable in zip(axes, variables, strict=True):
        for name, style in (("learned", {"linewidth": 2}), ("reference", _REFERENCE_STYLE)):
            values = arrays.get(f"density/{variable}/{name}")
            if values is not None:
                panel.plot(arrays[f"density/{variable}"], values, label=name, **style)
        panel.set(xlabel=f"${variable}$", ylabel="$L$", title=_DENSITY_TITLES[variable])
    panel_legend_below(axes[0], columns=2)
    return figure


def draw_energy_balance(arrays: Arrays) -> Figure:
    """Draw the change of energy on unseen data, beside the work and the losses that should explain it."""
    change = arrays["balance/change"]
    work = arrays["balance/work"]
    lost = arrays["balance/lost"]
    t = arrays["balance/dt"] * np.arange(len(change))

    figure, (panel,) = panels(1, legend_room=LEGEND_ROW)
    if work.any():
        panel.plot(t, work, color=GREEN, label="work done")
    panel.plot(t, -lost, color=VERMILION, label="losses")
    panel.plot(t, change, linewidth=2, color=BLUE, label="change of energy")
    panel.plot(t, work - lost, label="work less losses", **_REFERENCE_STYLE)
    panel.set(xlabel="$t$", ylabel="energy", title="Energy balance on unseen data")
    panel_legend_below(panel, columns=4)
    return figure


def draw_functions_of_space(arrays: Arrays, prefix: str, title: str) -> Figure:
    """Draw each array `<prefix>/<name>` as a function of `<prefix>/x` and, in a plane, of `<prefix>/y`."""
    stem = f"{prefix}/"
    names = {name.removeprefix(stem) for name in arrays if name.startswith(stem)}
    function_names = sorted(names - {"x", "y"})
    x = arrays[f"{prefix}/x"]

    figure, axes = panels(len(function_names), has_colour_bars="y" in names)
    for panel, name in zip(axes, function_names, strict=True):
        values = arrays[f"{prefix}/{name}"]
        if values.ndim == 1:
            panel.plot(x, values)
            panel.set(xlabel="$x$", ylabel=f"${name}(x)$", title=title)
        else:
            image = panel.pcolormesh(x, arrays[f"{prefix}/y"], values.T, rasterized=True)
            add_colour_bar(panel, image)
            panel.set(xlabel="$x$", ylabel="$y$", title=f"{title} ${name}(x, y)$")
    return figure


def draw_solvability(arrays: Arrays) -> Figure:
    """Draw a histogram of ρ* over the sampled cells, relative to its median since its scale is arbitrary.

    ρ* = 1/σ, where σ is the least singular value of the coupling between two rows. It is large where a time
    step is nearly singular.
    """
    figure, (panel,) = panels(1)
    rho = arrays["solvability/rho"]
    decades = np.log10(rho / np.median(rho))
    panel.hist(decades[np.isfinite(rho)], bins=31)
    panel.set(
        xlabel=r"$\log_{10}(\rho^* / \mathrm{median})$", ylabel="cells", title="Conditioning of a time step"
    )
    return figure
