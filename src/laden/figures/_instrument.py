"""The figure of a measured record: its branches, its noise and its sensors."""

import numpy as np
from matplotlib.figure import Figure

from laden.figures._fields import Arrays, show_spectrum
from laden.figures._style import COLOURS, label_decades, legend_below, panels

_DEPTH = 1e-6
"""The share of the spectrum's peak down to which it is drawn."""


def instrument(arrays: Arrays) -> Figure:
    figure, (branches, spectrum, gains, misfits) = panels(4, bar=True, below=1.8)
    own = {name.partition("/")[2]: arrays[name] for name in arrays if name.startswith("instrument/")}
    show_spectrum(branches, arrays, "instrument", 1e-2)

    floor = min(_DEPTH * own["recorded"].max(), own["noise"].max() / 10 or np.inf)
    shown = slice(2 * np.flatnonzero(own["recorded"] > floor)[-1] + 2)
    for name, colour in (("recorded", COLOURS[0]), ("noise", COLOURS[1])):
        spectrum.semilogy(
            own["bands"][shown], np.maximum(own[name], floor / 2)[shown], color=colour, label=name
        )
    spectrum.set(xlabel=r"$\omega$", title="Power in time")
    spectrum.set_ylim(bottom=floor)

    good = ~np.isin(own["sensors"], own["bad"])
    gains.plot(own["sensors"][good], own["gains"][good], ".", color="black")
    gains.set(ylabel="gain", title="Gains" if np.ptp(own["gains"]) else "No gains were found")
    misfits.plot(own["sensors"][good], own["misfits"][good], ".", color="black")
    misfits.set(ylabel="share of the field", title=f"Misfit to {own['against']}")
    misfits.set_ylim(0, 1.2 * np.nanmax(own["misfits"][good]) or 1)
    for panel in (gains, misfits):
        panel.set_xlabel("sensor")
        for name, colour, label in (
            ("bad", COLOURS[3], "bad sensor"),
            ("beyond", COLOURS[-1], "beyond the specimen"),
        ):
            for sensor in own[name]:
                panel.axvline(sensor, color=colour, linewidth=0.8, label=label, zorder=0)
    label_decades(spectrum)
    handles = {
        line.get_label(): line
        for panel in (spectrum, misfits)
        for line in panel.get_legend_handles_labels()[0]
    }
    legend_below(figure, handles.values(), handles, 4)
    return figure
