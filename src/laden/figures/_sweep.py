"""A sweep's metrics against one of its settings."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from laden.figures._style import COLOURS, literal, panels


class Sample(NamedTuple):
    """One run. Runs with the same `value` and `series` differ in their seeds."""

    value: str
    series: str
    failed: bool
    metrics: Mapping[str, float]


def _positions(values: list[str]) -> tuple[dict[str, float], bool]:
    """Positive numbers go on a log axis; anything else is spaced evenly."""
    try:
        places = {value: float(value) for value in values}
        if all(0 < place < np.inf for place in places.values()):
            return dict(sorted(places.items(), key=lambda item: item[1])), True
    except ValueError:
        pass
    return {value: float(i) for i, value in enumerate(values)}, False


def against(setting: str, samples: Sequence[Sample], metrics: Mapping[str, str]) -> Figure:
    """The median over seeds with a bar from least to greatest, one panel per metric (name → label)."""
    figure, axes = panels(len(metrics), 3.0)
    figure.set_figheight(3.4)
    places, numeric = _positions(list(dict.fromkeys(sample.value for sample in samples)))
    series = list(dict.fromkeys(sample.series for sample in samples))
    if len(series) > len(COLOURS):
        samples, series = [sample._replace(series="") for sample in samples], [""]
    handles = {}
    warp: Callable[..., Any] = np.log if numeric else np.asarray
    unwarp: Callable[..., Any] = np.exp if numeric else np.asarray
    spots = warp(list(places.values()))
    gap = np.ptp(spots) / (len(spots) - 1) if np.ptp(spots) else 1.0
    nudges = (np.arange(len(series)) - (len(series) - 1) / 2) * gap / 20  # so that the bars do not coincide
    for panel, (metric, label) in zip(axes, metrics.items(), strict=True):
        for colour, name, nudge in zip(COLOURS, series, nudges, strict=False):
            own = [
                sample for sample in samples if sample.series == name and sample.metrics.get(metric, 0) > 0
            ]
            groups = {x: [s.metrics[metric] for s in own if s.value == value] for value, x in places.items()}
            rows = [(x, *np.percentile(group, [0, 50, 100])) for x, group in groups.items() if group]
            if rows:
                x, low, median, high = np.array(rows).T
                x = unwarp(warp(x) + nudge)
                style = {"fmt": "o-" if numeric else "o", "color": colour, "markersize": 4, "capsize": 3}
                handles[name] = panel.errorbar(x, median, [median - low, high - median], **style)
                panel.set_yscale("log")
        panel.set(xlabel=literal(setting), ylabel=label, xscale="log" if numeric else "linear")
        panel.set_xlim(unwarp(spots[0] - gap / 3), unwarp(spots[-1] + gap / 3))
        slanted = max(map(len, places)) * len(places) > 30
        turn = {"rotation": 40, "ha": "right"} if slanted else {}
        panel.set_xticks(list(places.values()), [literal(value[-24:]) for value in places], **turn)
        panel.set_xticks([], minor=True)
        for value, x in places.items():
            failed = [sample.failed for sample in samples if sample.value == value]
            if any(failed):
                place = {"xycoords": ("data", "axes fraction"), "ha": "center", "va": "bottom"}
                panel.annotate(
                    f"{sum(failed)}/{len(failed)}\nfailed", (x, 1.01), color=COLOURS[1], size=7, **place
                )
    if len(series) > 1:
        figure.legend(handles.values(), map(literal, handles), loc="outside lower center", ncols=4)
    figure.suptitle("Median and range over seeds", fontsize="medium")
    return figure
