"""Figures of what a model holds beyond its data: a spectrum, a branch, and a solution in space and time."""

import numpy as np
from matplotlib.figure import Figure

from laden.figures._fields import Arrays, scale_of
from laden.figures._style import COLOURS, colour_bar, legend_below, panels

_EVENTS = {
    "fold": ("o", "fold"),
    "stability": ("s", "change of stability"),
    "resonance": ("^", "resonance"),
    "range": ("D", "edge of the data"),
    "end": ("X", "end"),
}
_ROWS = (0, 1 / 12, 1 / 4)
"""The times of the rows that are drawn, as shares of the picture's."""


def spectrum(arrays: Arrays) -> Figure:
    """The eigenvalues in the complex plane, as far along the imaginary axis as anything grows."""
    figure, (panel,) = panels(1)
    rates, growth = arrays["spectrum/eigenvalues"], float(arrays["spectrum/growth"])
    grows = rates.real > growth / 20 if growth else np.zeros(len(rates), bool)
    top = 1.6 * np.abs(rates[grows]).max() if growth else np.median(np.abs(rates.imag))
    width = 1.3 * growth or top / 10
    panel.axvline(0, color="0.8", linewidth=0.6, zorder=0)
    panel.plot(rates[~grows].real, rates[~grows].imag, ".", markersize=2.5)
    panel.plot(rates[grows].real, rates[grows].imag, ".", markersize=2.5, color=COLOURS[1])
    title = f"Unstable, with the growth rate {growth:.4g}" if growth else "Stable"
    panel.set(
        xlabel=r"Re $\lambda$", ylabel=r"Im $\lambda$", xlim=(-width, width), ylim=(-top, top), title=title
    )
    return figure


def branch(arrays: Arrays) -> Figure:
    """Speed and growth against the branch's parameter.

    The unstable part is dashed, and the events are marked.
    """
    figure, (speeds, rates) = panels(2, below=3.0)
    value, speed, growth = (arrays[f"branch/{name}"] for name in ("value", "speed", "growth"))
    across = str(arrays["branch/parameter"])
    for panel, values in ((speeds, speed), (rates, growth)):
        for is_drawn, style, label in ((growth == 0, "-", "stable"), (growth > 0, "--", "unstable")):
            joined = is_drawn | np.append(False, is_drawn[:-1])
            if is_drawn.any():
                panel.plot(
                    value,
                    np.where(joined, values, np.nan),
                    style,
                    color=COLOURS[label == "unstable"],
                    label=label,
                )
    for kind, (marker, label) in _EVENTS.items():
        if len(places := arrays["branch/event_places"][arrays["branch/event_kinds"] == kind]):
            speeds.plot(*places.T, marker, color="black", markerfacecolor="white", label=label)
    speeds.set(xlabel=across, ylabel="speed $c$", title="Branch of waves")
    rates.set(xlabel=across, ylabel=r"Re $\lambda$", title="Largest growth rate")
    handles, labels = speeds.get_legend_handles_labels()
    legend_below(figure, handles, labels, 3)
    return figure


def structure(arrays: Arrays, prefix: str, title: str) -> Figure:
    """A solution's first component over space and time, and three of its rows."""
    figure, (whole, rows) = panels(2, bar=True, below=1.6)
    t, x, u = (arrays[f"{prefix}/{name}"] for name in ("t", "x", "field"))
    colour_bar(
        whole, whole.imshow(u, origin="lower", aspect="auto", extent=(x[0], x[-1], 0, t[-1]), **scale_of(u))
    )
    whole.set(xlabel="$x$", ylabel="$t$", title=title)
    for row in (round(share * (len(t) - 1)) for share in _ROWS):
        rows.plot(x, u[row], label=f"$t$ = {t[row]:.3g}")
    rows.set(xlabel="$x$", ylabel="Re $u$" if arrays[f"{prefix}/complex"] else "$u$", title="Rows")
    handles, labels = rows.get_legend_handles_labels()
    legend_below(figure, handles, labels, 3)
    return figure
