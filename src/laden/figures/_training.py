"""A sweep's runs through their training, overlaid, and what a collapsed and a sound run predict."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from laden.figures._fields import scale_of, show_prediction
from laden.figures._style import COLOURS, label_decades, legend_below, panels

CURVES = {
    "val/loss_del": (r"$\ell_\mathrm{DEL}$", "Loss on the data"),
    "solvability/sigma_min": (r"least $\sigma$", "Solvability of a step"),
    "val/prediction_error": ("relative error", "Error of a prediction"),
}
"""By metric, the label of its axis and its panel's title."""
_FAILED, _APART = 30.0, 6.0
"""A prediction that fails, or errs by more than the field, is drawn at this height or so far below it."""
_OTHERS = "other settings"


class Run(NamedTuple):
    """Runs with the same `setting` differ in their seeds. Each curve is a row of steps and one of values."""

    setting: str
    curves: Mapping[str, np.ndarray]


class Picture(NamedTuple):
    """A field (t, x) or (t, x, y) with its steps. It ends in NaN where a prediction has failed."""

    title: str
    u: np.ndarray
    steps: Sequence[float]
    setting: str = ""
    """That of the run which made it. The title has its colour."""


def _draw_curves(panel: Any, runs: Sequence[Run], name: str, colours: Mapping[str, str]) -> dict[str, Any]:
    handles, is_error = {}, name == "val/prediction_error"
    for run in reversed(runs):
        steps, values = run.curves.get(name, np.zeros((2, 0)))
        setting = run.setting if run.setting in colours else _OTHERS
        apart = _APART ** ([*colours, _OTHERS].index(setting) / max(len(colours), 4))
        values = np.where(values <= 1, values, _FAILED / apart) if is_error else values
        (handles[setting],) = panel.semilogy(steps, values, color=colours.get(setting, "0.75"), linewidth=0.9)
    label_decades(panel)
    if is_error and panel.dataLim.y1 > 1:
        low = np.floor(np.log10(panel.get_ylim()[0]))
        powers = np.arange(0, low, -np.ceil(-low / 4) or -1).astype(int)
        panel.set_yticks([_FAILED, *10.0**powers], ["fails", *(f"$10^{{{power}}}$" for power in powers)])
        panel.set_ylim(top=3 * _FAILED)
    panel.set(xlabel="optimiser step", ylabel=CURVES[name][0], title=CURVES[name][1])
    panel.xaxis.set_major_locator(MaxNLocator(3, integer=True))
    return handles


def overlaid(runs: Sequence[Run], pictures: Sequence[Picture]) -> Figure:
    """A line for each run, coloured by its setting. Of many settings only the first few get a colour.

    The first of any `pictures` is the truth, and sets the colours of the others.
    """
    settings = list(dict.fromkeys(run.setting for run in runs))
    colours = dict(
        zip(settings[: len(COLOURS) if len(settings) <= len(COLOURS) else 3], COLOURS, strict=False)
    )
    names = [name for name in CURVES if any(name in run.curves for run in runs)]
    entries, columns = len(colours) + (len(settings) > len(colours)), 2 if max(map(len, colours)) < 45 else 1
    figure, axes = panels(
        len(names) + len(pictures), below=1.5 * -(-entries // columns) + 0.3, bar=bool(pictures)
    )
    handles: dict[str, Any] = {}
    for panel, name in zip(axes, names, strict=False):
        handles |= _draw_curves(panel, runs, name, colours)
    for panel, picture in zip(axes[len(names) :], pictures, strict=True):
        show_prediction(panel, picture.u, picture.steps, picture.title, **scale_of(pictures[0].u))
        panel.title.set_color(colours.get(picture.setting, panel.title.get_color()))
    shown = [setting for setting in [*settings, _OTHERS] if setting in handles]
    legend_below(figure, [handles[setting] for setting in shown], shown, columns)
    return figure
