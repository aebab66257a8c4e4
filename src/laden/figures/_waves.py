"""Figures of a model's own solutions: a stability spectrum, a branch of waves, and a field over (t, x)."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from laden.figures._images import colour_scale
from laden.figures._layout import LEGEND_ROW, Arrays, add_colour_bar, panel_legend_below, panels
from laden.figures._style import BLUE, VERMILION

# The marker and the label of each kind of event along a branch.
_EVENT_STYLES = {
    "fold": ("o", "fold"),
    "stability": ("s", "change of stability"),
    "resonance": ("^", "resonance"),
    "range": ("D", "edge of the data"),
    "end": ("X", "end"),
}

# An eigenvalue is coloured as growing if its real part exceeds the largest one divided by this. Slower ones
# can hardly be told from the imaginary axis.
_VISIBLE_GROWTH_RATIO = 20

# An unstable spectrum's axes reach these multiples of its growth rate and of its largest growing eigenvalue,
# which leaves a margin around the growing part.
_REAL_MARGIN = 1.3
_IMAGINARY_MARGIN = 1.6

# A stable spectrum has no width of its own, so its real axis is this many times shorter than the imaginary.
_STABLE_ASPECT = 10

# The times of the rows that are drawn of a solution, as shares of its picture's duration. Over one period of
# cos ωt they show the full height, a little less, and the passage through zero.
_ROW_TIMES = (0, 1 / 12, 1 / 4)


def draw_spectrum(arrays: Arrays) -> Figure:
    """Draw the eigenvalues λ in the complex plane, as far along the imaginary axis as any of them grows."""
    eigenvalues = arrays["spectrum/eigenvalues"]
    growth = float(arrays["spectrum/growth"])
    if growth:
        is_growing = eigenvalues.real > growth / _VISIBLE_GROWTH_RATIO
        imaginary_limit = _IMAGINARY_MARGIN * np.abs(eigenvalues[is_growing]).max()
        real_limit = _REAL_MARGIN * growth
        title = f"Unstable, with the growth rate {growth:.4g}"
    else:
        is_growing = np.zeros(len(eigenvalues), bool)
        # A front's disturbances may only decay, and then their rates set the scale.
        imaginary_limit = np.median(np.abs(eigenvalues.imag)) or np.median(np.abs(eigenvalues))
        real_limit = max(imaginary_limit / _STABLE_ASPECT, np.median(np.abs(eigenvalues.real)))
        title = "Stable"
    growing = eigenvalues[is_growing]
    others = eigenvalues[~is_growing]

    figure, (panel,) = panels(1)
    panel.axvline(0, color="0.8", linewidth=0.6, zorder=0)
    panel.plot(others.real, others.imag, ".", markersize=2.5)
    panel.plot(growing.real, growing.imag, ".", markersize=2.5, color=VERMILION)
    panel.set(
        xlabel=r"Re $\lambda$",
        ylabel=r"Im $\lambda$",
        xlim=(-real_limit, real_limit),
        ylim=(-imaginary_limit, imaginary_limit),
        title=title,
    )
    return figure


def _plot_by_stability(panel: Any, parameter: np.ndarray, values: np.ndarray, growth: np.ndarray) -> None:
    """Plot values along a branch, with a solid line where it is stable and a dashed one where it is not."""

    def plot_stretches(is_included: np.ndarray, line_style: str, colour: str, label: str) -> None:
        if not is_included.any():
            return
        # Each stretch goes on to the next point, so that the two lines leave no gap. NaN breaks a line.
        follows_included = np.append(False, is_included[:-1])
        shown_values = np.where(is_included | follows_included, values, np.nan)
        panel.plot(parameter, shown_values, line_style, color=colour, label=label)

    plot_stretches(growth == 0, "-", BLUE, "stable")
    plot_stretches(growth > 0, "--", VERMILION, "unstable")


def _mark_events(panel: Any, arrays: Arrays) -> None:
    """Mark the branch's events, whose places are pairs of the parameter and the measure that is drawn."""
    for kind, (marker, label) in _EVENT_STYLES.items():
        places = arrays["branch/event_places"][arrays["branch/event_kinds"] == kind]
        if len(places):
            panel.plot(*places.T, marker, color="black", markerfacecolor="white", label=label)


def draw_branch(arrays: Arrays) -> Figure:
    """Draw a branch's speed, energy or charge and its growth rate against its parameter, with its events."""
    parameter = arrays["branch/value"]
    parameter_name = str(arrays["branch/parameter"])
    growth = arrays["branch/growth"]

    measures = arrays["branch/speed"]
    label = "speed $c$"
    title = "Branch of waves"
    if "branch/measure" in arrays:
        measures = arrays["branch/measures"]
        label = str(arrays["branch/measure"])
        title = f"Branch of {arrays['branch/kind']}s"

    figure, (measure_panel, growth_panel) = panels(2, legend_room=3.0)
    _plot_by_stability(measure_panel, parameter, measures, growth)
    _plot_by_stability(growth_panel, parameter, growth, growth)
    _mark_events(measure_panel, arrays)
    measure_panel.set(xlabel=parameter_name, ylabel=label, title=title)
    growth_panel.set(xlabel=parameter_name, ylabel=r"Re $\lambda$", title="Largest growth rate")
    panel_legend_below(measure_panel, columns=3)
    return figure


def draw_structure(arrays: Arrays, prefix: str, title: str) -> Figure:
    """Draw a solution's first component over space and time, and three of its rows."""
    t = arrays[f"{prefix}/t"]
    x = arrays[f"{prefix}/x"]
    u = arrays[f"{prefix}/field"]
    figure, (field_panel, row_panel) = panels(2, has_colour_bars=True, legend_room=LEGEND_ROW)

    extent = (x[0], x[-1], 0, t[-1])
    image = field_panel.imshow(u, origin="lower", aspect="auto", extent=extent, **colour_scale(u))
    add_colour_bar(field_panel, image)
    field_panel.set(xlabel="$x$", ylabel="$t$", title=title)

    line_style = ".-" if f"{prefix}/is_lattice" in arrays else "-"
    for share in _ROW_TIMES:
        row = round(share * (len(t) - 1))
        row_panel.plot(x, u[row], line_style, label=f"$t$ = {t[row]:.3g}")
    if f"{prefix}/modulus" in arrays:
        row_panel.plot(x, arrays[f"{prefix}/modulus"], "k:", label="$|u|$")
    row_panel.set(xlabel="$x$", ylabel="Re $u$" if arrays[f"{prefix}/complex"] else "$u$", title="Rows")
    panel_legend_below(row_panel, columns=len(row_panel.lines))
    return figure
