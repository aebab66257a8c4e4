"""A sweep's metrics against one of its settings, or against two."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from laden.figures._style import COLOURS, colour_bar, label_decades, legend_below, literal, panels

_MARKERS = "osDv<>ph"
_ROOM = 24
"""The characters that fit under a panel."""
_SPAN = 4.0
"""Values that span this factor get a logarithmic axis."""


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


def _draw_series(
    panel: Any, own: Sequence[Sample], metric: str, places: dict[str, float], style: dict[str, Any]
) -> Any:
    """Returns its handle, or None if it has no values."""
    groups = {x: [s.metrics[metric] for s in own if s.value == value] for value, x in places.items()}
    if not (rows := [(x, *np.percentile(group, [0, 50, 100])) for x, group in groups.items() if group]):
        return None
    x, low, median, high = np.array(rows).T
    return panel.errorbar(x, median, [median - low, high - median], capsize=2, **style)


def _mark_doubts(
    panel: Any, samples: Sequence[Sample], metric: str, places: dict[str, float]
) -> dict[str, Any]:
    """Unsound and warned runs, and above the panel how many have no value. Returns the marks' handles."""
    marks = {}
    for sample in samples:
        if metric in sample.metrics and (sample.unsound or sample.warned):
            mark, meaning = ("kx", "failed or not trusted") if sample.unsound else ("k^", "with a warning")
            (marks[meaning],) = panel.plot(
                places[sample.value],
                sample.metrics[metric],
                mark,
                fillstyle="none",
                markersize=5,
                markeredgewidth=0.6,
                zorder=5,
            )
    for value, x in places.items():
        lost = [
            metric not in sample.metrics and sample.unsound for sample in samples if sample.value == value
        ]
        if any(lost):
            place = {"xycoords": ("data", "axes fraction"), "ha": "center", "va": "bottom"}
            panel.annotate(
                f"{sum(lost)}/{len(lost)}\nfailed", (x, 1.01), color=COLOURS[1], linespacing=0.9, **place
            )
    return marks


def _is_slanted(places: Mapping[str, float]) -> bool:
    return max(map(len, places)) * len(places) > _ROOM


def _label_setting(panel: Any, setting: str, places: dict[str, float], numeric: bool) -> None:
    spots = np.log([*places.values()]) if numeric else np.array([*places.values()])
    gap = np.ptp(spots) / (len(spots) - 1) if np.ptp(spots) else 1.0
    limits = spots[0] - gap / 3, spots[-1] + gap / 3
    panel.set(
        xlabel=setting, xscale="log" if numeric else "linear", xlim=np.exp(limits) if numeric else limits
    )
    turn = {"rotation": 35, "ha": "right"} if _is_slanted(places) else {}
    panel.set_xticks(list(places.values()), [literal(value[-12:]) for value in places], **turn)
    panel.xaxis.set_minor_locator(NullLocator())
    if turn:
        panel.xaxis.set_label_coords(0.5, 1.8 * panel.xaxis.label.get_position()[1])


def _needs_logarithms(values: Sequence[float]) -> bool:
    return bool(values) and 0 < _SPAN * min(values) < max(values)


def against(
    setting: str, samples: Sequence[Sample], metrics: Mapping[str, str], orders: bool = False
) -> Figure:
    """The median over seeds with a bar from best to worst, one panel per metric (name → label)."""
    places, numeric = _positions(list(dict.fromkeys(sample.value for sample in samples)))
    series = list(dict.fromkeys(sample.series for sample in samples))
    if len(series) > len(COLOURS):
        samples, series = [sample._replace(series="") for sample in samples], [""]
    columns = 2 if max(map(len, series)) < 34 and not orders else 1
    below = 1.5 * (-(-(len(series) + 2) // columns)) + 2 * _is_slanted(places)
    figure, axes = panels(len(metrics), height=2.1, below=below)
    entries: dict[str, tuple[Any, str]] = {}
    marks: dict[str, Any] = {}
    for panel, (metric, label) in zip(axes, metrics.items(), strict=True):
        for colour, marker, name in zip(COLOURS, _MARKERS, series, strict=False):
            own = [sample for sample in samples if sample.series == name and metric in sample.metrics]
            if bars := _draw_series(
                panel, own, metric, places, {"fmt": marker + "-" * numeric, "color": colour}
            ):
                order = f", order {observed_order(own, metric):.1f}" if orders and numeric else ""
                entries.setdefault(name, (bars, (name or "median, best and worst") + order))
        marks |= _mark_doubts(panel, samples, metric, places)
        if _needs_logarithms([sample.metrics[metric] for sample in samples if sample.metrics.get(metric)]):
            panel.set_yscale("log")
        panel.set_ylabel(label)
        _label_setting(panel, setting, places, numeric)
        label_decades(panel)
    if shown := [*entries.values(), *((handle, meaning) for meaning, handle in marks.items())]:
        legend_below(figure, [handle for handle, _ in shown], [text for _, text in shown], columns)
    return figure


def heat_map(settings: tuple[str, str], samples: Sequence[Sample], metric: str, label: str) -> Figure:
    """The median over seeds, for each `value` across and each `series` up. A failed run counts as worst."""
    values = [sample.value for sample in samples], [sample.series for sample in samples]
    across, up = ([*_positions(list(dict.fromkeys(own)))[0]] for own in values)
    medians = np.array(
        [
            [
                np.median([s.metrics.get(metric, np.inf) for s in samples if s[:2] == (x, y)] or np.nan)
                for x in across
            ]
            for y in up
        ]
    )
    known = medians[np.isfinite(medians)].tolist()
    figure, (panel,) = panels(1, height=2.4, bar=True)
    norm = LogNorm() if _needs_logarithms(known) else Normalize()
    image = panel.imshow(np.ma.masked_invalid(medians), "viridis_r", norm, aspect="auto", origin="lower")
    colour_bar(panel, image)
    for (y, x), value in np.ndenumerate(medians):
        text = f"{value:.2g}" if np.isfinite(value) else "failed" if value > 0 else ""
        colour = "white" if np.isfinite(value) and norm(value) > 0.5 else "black"
        panel.text(x, y, text, ha="center", va="center", color=colour)
    panel.set_xticks(range(len(across)), [literal(value[-12:]) for value in across])
    panel.set_yticks(range(len(up)), [literal(value[-12:]) for value in up], rotation=90, va="center")
    panel.set(xlabel=settings[0], ylabel=settings[1], title=f"Median {label}")
    return figure
