"""A sweep's metrics against one of its settings, or against two."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from laden.figures._style import COLOURS, colour_bar, label_decades, legend_below, literal, panels

_MARKERS = "osDv<>ph"
_ROOM, _LONGEST = 24, 14
"""The characters that fit under a panel, and in one tick's label."""
_MOST_TICKS = 10
"""More numbers than this, as a tuner draws them, get an ordinary axis."""
_SPAN = 4.0
"""Values that span this factor get a logarithmic axis."""


class Sample(NamedTuple):
    """One run. Runs with the same `value` and `series` differ in their seeds."""

    value: str
    series: str
    unsound: bool
    warned: bool
    metrics: Mapping[str, float]
    failed: bool = False

    def error(self, metric: str) -> float:
        """Infinite if the run has failed without one, and otherwise NaN if it has none."""
        return self.metrics.get(metric, np.inf if self.failed else np.nan)


def _numbers(values: Sequence[str]) -> dict[str, float]:
    """In rising order; empty unless all values are finite numbers."""
    try:
        found = {value: float(value) for value in values}
    except ValueError:
        return {}
    return (
        dict(sorted(found.items(), key=lambda item: item[1])) if np.isfinite([*found.values()]).all() else {}
    )


def _positions(values: list[str]) -> tuple[dict[str, float], bool]:
    """The values' places, and whether the axis is logarithmic.

    It is for positive numbers. Many other numbers stand at their values, and anything else is spaced evenly.
    """
    numbers = _numbers(values)
    is_positive = min(numbers.values(), default=0) > 0
    if is_positive or len(numbers) > _MOST_TICKS:
        return numbers, is_positive
    return {value: float(i) for i, value in enumerate(numbers or values)}, False


def short_numbers(values: Iterable[str]) -> dict[str, str]:
    """Each value's text, in which long fractions have only the digits that tell them apart."""
    values = list(dict.fromkeys(values))
    long = _numbers([value for value in values if len(value) > _LONGEST // 2 and "." in value])
    digits = next((n for n in range(3, 17) if len({f"{x:.{n}g}" for x in long.values()}) == len(long)), 17)
    return {value: f"{long[value]:.{digits}g}" if value in long else value for value in values}


def shortened(values: Iterable[str]) -> dict[str, str]:
    """The same, with long texts left without their middle, unless that makes two alike."""
    texts = short_numbers(values)
    cut = {
        value: text if len(text) <= _LONGEST or _numbers([text]) else f"{text[:4]}…{text[5 - _LONGEST :]}"
        for value, text in texts.items()
    }
    return cut if len(set(cut.values())) == len(cut) else texts


def median(values: Sequence[float]) -> float:
    """Of errors, among which that of a failed run is infinite. NaN if there are none."""
    return float(np.median(values)) if len(values) else np.nan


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
    groups = {x: [s.error(metric) for s in own if s.value == value] for value, x in places.items()}
    groups = {x: [error for error in group if not np.isnan(error)] for x, group in groups.items()}
    if not (
        rows := [
            (x, min(g), median(g), max(filter(np.isfinite, g)))
            for x, g in groups.items()
            if np.isfinite(median(g))
        ]
    ):
        return None
    x, low, middle, high = np.array(rows).T
    return panel.errorbar(x, middle, [middle - low, high - middle], capsize=2, **style)


def _mark_doubts(
    panel: Any, samples: Sequence[Sample], metric: str, places: dict[str, float]
) -> dict[str, Any]:
    """Unsound and warned runs, and above the panel how many have failed. Returns the marks' handles."""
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
    for value, x in places.items() if len(places) <= _MOST_TICKS else ():
        lost = [sample.failed for sample in samples if sample.value == value]
        if any(lost):
            place = {"xycoords": ("data", "axes fraction"), "ha": "center", "va": "bottom"}
            panel.annotate(
                f"{sum(lost)}/{len(lost)}\nfailed", (x, 1.01), color=COLOURS[1], linespacing=0.9, **place
            )
    return marks


def _slant(places: Mapping[str, float]) -> float:
    """The further height that the ticks' labels need, in units of the type's size, if they must slant."""
    longest = max(map(len, shortened(places).values()))
    return 0.3 * longest if longest * len(places) > _ROOM and not _is_crowded(places) else 0.0


def _is_crowded(places: Mapping[str, float]) -> bool:
    """Whether numbers are too many, or two of them too close, for each to have a tick."""
    numbers = np.array([*_numbers([*places]).values()])
    if len(numbers) > 1 and numbers[0] > 0:
        return bool(_MOST_TICKS * np.diff(np.log(numbers)).min() <= np.ptp(np.log(numbers)))
    return len(numbers) > _MOST_TICKS


def _label_setting(panel: Any, setting: str, places: dict[str, float], logarithmic: bool) -> None:
    spots = np.log([*places.values()]) if logarithmic else np.array([*places.values()])
    gap = np.ptp(spots) / (len(spots) - 1) if np.ptp(spots) else 1.0
    limits = spots[0] - gap / 3, spots[-1] + gap / 3
    panel.set(
        xlabel=setting,
        xscale="log" if logarithmic else "linear",
        xlim=np.exp(limits) if logarithmic else limits,
    )
    if _is_crowded(places):
        if not logarithmic or np.ptp(spots) < np.log(100):  # too short a range for two powers of ten
            is_wide = logarithmic and np.ptp(spots) > np.log(_SPAN)
            panel.xaxis.set_major_locator(LogLocator(subs=(1, 3)) if is_wide else MaxNLocator(4))
            panel.xaxis.set_major_formatter("{x:g}")
    else:
        turn = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if _slant(places) else {}
        panel.set_xticks([*places.values()], [*map(literal, shortened(places).values())], **turn)
    panel.xaxis.set_minor_locator(NullLocator())


def _value_in(label: str) -> float:
    """The value of a label "name = number", by which a legend is ordered. Other labels keep their order."""
    return next(iter(_numbers([label.rpartition("= ")[2] if label.count("=") == 1 else ""]).values()), np.inf)


def _needs_logarithms(values: Sequence[float]) -> bool:
    return bool(values) and 0 < _SPAN * min(values) < max(values)


def against(
    setting: str, samples: Sequence[Sample], metrics: Mapping[str, str], orders: bool = False
) -> Figure:
    """The median over seeds with a bar from best to worst, one panel per metric (name → label)."""
    places, numeric = _positions(list(dict.fromkeys(sample.value for sample in samples)))
    series = list(dict.fromkeys(sample.series for sample in samples))
    series.sort(key=_value_in)
    if len(series) > len(COLOURS):
        samples, series = [sample._replace(series="") for sample in samples], [""]
    columns = 2 if max(map(len, series)) < 34 and not orders else 1
    below = 1.5 * (-(-(len(series) + 2) // columns))
    figure, axes = panels(len(metrics), height=2.1, below=below, ticks=_slant(places))
    entries: dict[str, tuple[Any, str]] = {}
    marks: dict[str, Any] = {}
    for panel, (metric, label) in zip(axes, metrics.items(), strict=True):
        for colour, marker, name in zip(COLOURS, _MARKERS, series, strict=False):
            own = [sample for sample in samples if sample.series == name]
            if bars := _draw_series(
                panel,
                own,
                metric,
                places,
                {"fmt": marker + "-" * (numeric and not _is_crowded(places)), "color": colour},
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
                median(
                    [s.error(metric) for s in samples if s[:2] == (x, y) and not np.isnan(s.error(metric))]
                )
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
    panel.set_xticks(range(len(across)), [*map(literal, shortened(across).values())])
    panel.set_yticks(range(len(up)), [*map(literal, shortened(up).values())], rotation=90, va="center")
    panel.set(xlabel=settings[0], ylabel=settings[1], title=f"Median {label}")
    return figure
