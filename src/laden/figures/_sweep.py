"""A sweep's metrics against one of its settings."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from laden.figures._style import COLOURS, label_decades, legend_below, literal, panels


class Sample(NamedTuple):
    """One run. Runs with the same `value` and `series` differ in their seeds."""

    value: str
    series: str
    unsound: bool
    warned: bool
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


def observed_order(samples: Sequence[Sample], metric: str) -> float:
    """The slope of the logarithms."""
    points = np.log(
        [(float(s.value), s.metrics[metric]) for s in samples if s.metrics.get(metric, 0) > 0]
    ).reshape(-1, 2)
    return float(np.polyfit(points[:, 0], points[:, 1], 1)[0]) if len(set(points[:, 0])) > 1 else np.nan


def against(
    setting: str, samples: Sequence[Sample], metrics: Mapping[str, str], orders: bool = False
) -> Figure:
    """The median over seeds with a bar from best to worst, one panel per metric (name → label)."""
    places, numeric = _positions(list(dict.fromkeys(sample.value for sample in samples)))
    series = list(dict.fromkeys(sample.series for sample in samples))
    if len(series) > len(COLOURS):
        samples, series = [sample._replace(series="") for sample in samples], [""]
    slanted = max(map(len, places)) * len(places) > 24
    columns = 2 if max(map(len, series)) < 34 and not orders else 1
    figure, axes = panels(
        len(metrics), height=2.1, below=1.5 * (-(-(len(series) + 2) // columns)) + 2 * slanted
    )
    warp: Callable[..., Any] = np.log if numeric else np.asarray
    unwarp: Callable[..., Any] = np.exp if numeric else np.asarray
    spots, marks = warp(list(places.values())), {}
    handles: dict[str, tuple[Any, str]] = {}
    gap = np.ptp(spots) / (len(spots) - 1) if np.ptp(spots) else 1.0
    nudges = (np.arange(len(series)) - (len(series) - 1) / 2) * gap / 20  # so that the bars do not coincide
    for panel, (metric, label) in zip(axes, metrics.items(), strict=True):
        for colour, name, nudge in zip(COLOURS, series, nudges, strict=False):
            own = [
                sample for sample in samples if sample.series == name and sample.metrics.get(metric, 0) > 0
            ]
            groups = {x: [s.metrics[metric] for s in own if s.value == value] for value, x in places.items()}
            if rows := [(x, *np.percentile(group, [0, 50, 100])) for x, group in groups.items() if group]:
                x, low, median, high = np.array(rows).T
                bars = panel.errorbar(
                    unwarp(warp(x) + nudge),
                    median,
                    [median - low, high - median],
                    fmt="o-" if numeric else "o",
                    color=colour,
                    capsize=2,
                )
                order = f", order {observed_order(own, metric):.1f}" if orders and numeric else ""
                handles.setdefault(name, (bars, (name or "median, best and worst") + order))
                panel.set_yscale("log")
            for sample in (sample for sample in own if sample.unsound or sample.warned):
                mark, meaning = (
                    ("kx", "failed or not trusted") if sample.unsound else ("k^", "with a warning")
                )
                (marks[meaning],) = panel.plot(
                    unwarp(warp(places[sample.value]) + nudge),
                    sample.metrics[metric],
                    mark,
                    fillstyle="none",
                    markersize=6,
                    zorder=5,
                )
        panel.set(xlabel=setting, ylabel=label, xscale="log" if numeric else "linear")
        panel.set_xlim(unwarp(spots[0] - gap / 3), unwarp(spots[-1] + gap / 3))
        turn = {"rotation": 35, "ha": "right"} if slanted else {}
        panel.set_xticks(list(places.values()), [literal(value[-12:]) for value in places], **turn)
        panel.xaxis.set_minor_locator(NullLocator())
        label_decades(panel)
        if slanted:
            panel.xaxis.set_label_coords(0.5, 1.8 * panel.xaxis.label.get_position()[1])
        for value, x in places.items():
            lost = [
                sample.metrics.get(metric, 0) <= 0 and sample.unsound
                for sample in samples
                if sample.value == value
            ]
            if any(lost):
                place = {"xycoords": ("data", "axes fraction"), "ha": "center", "va": "bottom"}
                panel.annotate(
                    f"{sum(lost)}/{len(lost)}\nfailed", (x, 1.01), color=COLOURS[1], linespacing=0.9, **place
                )
    entries = [*handles.values(), *((handle, meaning) for meaning, handle in marks.items())]
    if entries:
        legend_below(figure, [entry[0] for entry in entries], [entry[1] for entry in entries], columns)
    return figure
