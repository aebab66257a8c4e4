"""A sweep's record, `sweep.json`, and the tables and plots made from it."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from laden._atomic import write_text
from laden.figures._style import COLOURS, Look, literal, save
from laden.figures._sweep import Sample, against, heat_map, observed_order, short_numbers, shortened
from laden.figures._training import Picture, Run, overlaid
from laden.records._names import Label, file_name, label
from laden.records._page import page
from laden.records._point import EXPECTED, TEST, VALIDATION, Point
from laden.records._ranking import Ranking
from laden.records._run import read_record, write_record
from laden.records._tables import Table, Value

_BASELINES = ("baselines/network/relative_l2", "baselines/pysindy/relative_l2")
SUMMARISED = (
    "propagation/error_T",
    "propagation/error_5T",
    "test/misfit",
    "test/loss_del",
    TEST,
    "propagation/max_error_T",
    EXPECTED,
    VALIDATION,
    *_BASELINES,
)
COLUMNS = (TEST, *_BASELINES, EXPECTED)
"""The metrics of a paper's tables and plots, unless a user names others."""
_STEPS = ("mesh.dt", "mesh.dx")


def shown(points: Sequence[Point], columns: Sequence[str] | None) -> list[str]:
    """Those of the wanted metrics that any point has."""
    known = {name for point in points for name in point.metrics}
    return [name for name in columns or COLUMNS if name in known] or [
        name for name in SUMMARISED if name in known
    ][:2]


def _runs_table(points: Sequence[Point], columns: Sequence[str] | None, caption: str) -> Table:
    keys, few = list(dict.fromkeys(key for point in points for key in point.swept)), shown(points, columns)
    short = {key: short_numbers(point.swept[key] for point in points if key in point.swept) for key in keys}
    rows: list[list[Value]] = [
        [
            *(short[key].get(p.swept.get(key, "")) for key in keys),
            *map(p.metrics.get, few),
            p.verdict if p.status == "finished" and p.verdict else p.status,
        ]
        for p in points
    ]
    return Table([*map(label, [*keys, *few]), "verdict"], rows, caption, len(keys))


def write_points(
    points: Sequence[Point], stem: Path, columns: Sequence[str] | None, caption: str, key: str = ""
) -> None:
    """Every metric as CSV and Markdown, and the chosen ones as LaTeX."""
    keys = list(dict.fromkeys(key for point in points for key in point.swept))
    names = sorted(
        {name for point in points for name in point.metrics}, key=lambda n: (n not in SUMMARISED, n)
    )
    rows: list[list[Value]] = [
        [
            *map(p.swept.get, keys),
            p.status,
            *map(p.metrics.get, names),
            p.reason,
            p.verdict,
            " ".join(p.warnings),
        ]
        for p in points
    ]
    Table([*keys, "status", *names, "reason", "verdict", "warnings"], rows).write(
        stem, _runs_table(points, columns, caption), key
    )


def _statistic(points: Sequence[Point], metric: str, kind: str) -> float | None:
    """The median, min or max over these runs. In an error, a failed run without one counts as worst."""
    failure = np.inf if metric in SUMMARISED else None
    found = [point.metrics.get(metric, failure if point.has_failed else None) for point in points]
    known = [value for value in found if value is not None]
    return float(getattr(np, kind)(known)) if known else None


@dataclass
class SweepState:
    key: str
    fingerprint: str
    name: str
    points: list[Point] = field(default_factory=list)
    is_tuned: bool = False
    """Whether a sweeper chose the points by their results. Only the best one's test is then shown."""
    pictures: list[dict[str, Any]] = field(default_factory=list)
    """The truth, and what a collapsed and a sound run predict, if there are both."""

    @staticmethod
    def read(folder: Path) -> "SweepState":
        content = read_record(folder / "sweep.json")
        return SweepState(**content | {"points": [Point(**point) for point in content["points"]]})

    def save(self, folder: Path) -> None:
        write_record(folder / "sweep.json", asdict(self))

    @property
    def counts(self) -> Counter[str]:
        return Counter(point.status for point in self.points)

    @property
    def settings(self) -> list[str]:
        """What varies besides the seed, or the seed if nothing else does."""
        keys = list(dict.fromkeys(key for point in self.points for key in point.swept))
        return [key for key in keys if key != "seed"] or keys

    @property
    def has_repeats(self) -> bool:
        """Whether any setting has several seeds."""
        return len({tuple(map(point.swept.get, self.settings)) for point in self.points}) < len(self.points)

    @property
    def criterion(self) -> str:
        """What ranks the runs: the validation error, or for older runs the nearest thing that they have."""
        finished = [point for point in self.points if point.status == "finished"]
        return next(
            (n for n in (VALIDATION, EXPECTED) if all(n in p.metrics for p in finished if p.is_eligible)),
            TEST,
        )

    @property
    def ranking(self) -> Ranking:
        errors, criterion = defaultdict(list), self.criterion
        for point, setting in zip(self.points, self._titles(), strict=True):
            errors[setting].append(point.merit(criterion))
        return Ranking.of(errors)

    def _titles(self, readable: bool = False) -> list[str]:
        """Each point's setting, which leaves out its seed."""
        keys = [key for key in self.settings if key != "seed"]
        short = {key: short_numbers(point.swept.get(key, "") for point in self.points) for key in keys}
        pairs = ([(key, short[key][point.swept.get(key, "")]) for key in keys] for point in self.points)
        if readable:
            return [
                ", ".join(f"{_axis_label(key)} = {literal(value)}" for key, value in own) for own in pairs
            ]
        return [", ".join(map("=".join, own)) for own in pairs]

    @property
    def _leading_runs(self) -> list[Point]:
        """Those of the setting with the least median error, the best first."""
        leaders, criterion = self.ranking.leaders[:1], self.criterion
        own = (
            point for point, setting in zip(self.points, self._titles(), strict=True) if setting in leaders
        )
        return sorted(own, key=lambda point: point.merit(criterion))

    @property
    def leading_run(self) -> Point | None:
        """The middle one of the best setting's runs, or the better of the two in the middle."""
        own = self._leading_runs
        return own[(len(own) - 1) // 2] if own else None

    @property
    def leading_errors(self) -> dict[str, float]:
        """The best setting's median errors over its seeds."""
        found = {
            name: _statistic(self._leading_runs, name, "median") for name in (VALIDATION, TEST, EXPECTED)
        }
        return {name: value for name, value in found.items() if value is not None}

    @property
    def conclusion(self) -> str:
        """What the best setting errs by: on the validation that chose it, and then on the test."""
        errors = {"validation": VALIDATION, "test": TEST}
        parts = [
            f"{found:.1e} on the {word}"
            for word, name in errors.items()
            if (found := self.leading_errors.get(name))
        ]
        seeds = ", in the median of its seeds" * (len(self._leading_runs) > 1)
        return f"The leading setting errs by {' and '.join(parts)}{seeds}." if parts else ""

    @property
    def outcome(self) -> str:
        """Every run counts once."""
        doubted = sum(point.is_doubted for point in self.points)
        words = {"finished": f"finished ({doubted} not trusted)"} if doubted else {}
        return (
            ", ".join(f"{count} {words.get(status, status)}" for status, count in self.counts.items()) + "."
        )

    def _columns(self, columns: Sequence[str] | None) -> Sequence[str] | None:
        return columns or ((VALIDATION, EXPECTED) if self.is_tuned else None)

    @property
    def warnings(self) -> list[str]:
        return [f"{point.title}: {warning}" for point in self.points for warning in point.warnings]

    def _table(self, metrics: Sequence[str], statistics: dict[str, str], readable: bool) -> Table:
        """One row for each combination of settings. `statistics` are the headings of median, min and max."""
        groups, settings, rows = defaultdict(list), self.settings, []
        short = {key: short_numbers(point.swept.get(key, "") for point in self.points) for key in settings}
        for point in self.points:
            groups[tuple(short[key][point.swept.get(key, "")] for key in settings)].append(point)
        for values, points in groups.items():
            row: list[Value] = [*values, len(points), sum(point.has_failed for point in points)]
            row += [_statistic(points, name, kind) for name in metrics for kind in statistics]
            rows.append([*row, sum(p.is_doubted for p in points), sum(bool(p.warnings) for p in points)])
        names = [
            type(label(n))(label(n) + f", {s}" * (len(statistics) > 1)) if readable else f"{n} {s}"
            for n in metrics
            for s in statistics.values()
        ]
        header = [
            *(map(label, settings) if readable else settings),
            "runs",
            "failed",
            *names,
            "not trusted",
            "warned",
        ]
        return Table(header, rows, f"The sweep {self.name}, by setting.", len(settings))

    def summary(self) -> Table:
        known = [name for name in SUMMARISED if any(name in point.metrics for point in self.points)]
        return self._table(known, {name: name for name in ("median", "min", "max")}, readable=False)

    def digest(self, columns: Sequence[str] | None = None, readable: bool = False) -> Table:
        """The median and the worst case of the chosen metrics, or of the main one beside any baselines."""
        statistics = {"median": "median"} | ({"max": "worst"} if self.has_repeats else {})
        main, *others = shown(self.points, self._columns(columns)) or [TEST]
        return self._table(
            [main, *(name for name in others if columns or name in _BASELINES)], statistics, readable
        )

    def _samples(self, key: str) -> list[Sample]:
        """Against one step of the mesh, the other is held at its finest."""
        points, held = (
            self.points,
            [
                step
                for step in _STEPS
                if key in _STEPS and step != key and {step, "cell_width"} <= set(self.settings)
            ],
        )
        for step in held:
            finest = min((point.swept[step] for point in points), key=float)
            points = [point for point in points if point.swept[step] == finest]

        def series(point: Point) -> str:
            return ", ".join(
                f"{_axis_label(k)} = {literal(shortened([v])[v])}"
                for k, v in point.swept.items()
                if k not in (key, "seed", *held)
            )

        return [
            Sample(p.swept.get(key, ""), series(p), not p.sound, bool(p.warnings), p.metrics, p.has_failed)
            for p in points
        ]

    def report(self, folder: Path, look: Look, columns: Sequence[str] | None = None) -> None:
        caption, digest = f"The runs of the sweep {self.name}.", self.digest(columns, readable=True)
        columns = self._columns(columns)
        write_points(self.points, folder / "runs", columns, caption, self.name)
        self.summary().write(folder / "summary", digest, self.name)
        self._draw(folder, look, columns)
        self._draw_curves(folder, look)
        tables = [*([digest] if self.has_repeats else []), _runs_table(self.points, columns, caption)]
        figures = sorted((folder / "figures").glob("*.png"))
        write_text(
            folder / "report.html",
            page(f"Sweep {self.name}", [str(self.ranking), self.conclusion, self.outcome], figures, tables),
        )

    def _draw_curves(self, folder: Path, look: Look) -> None:
        """Where settings are too many to tell apart, the best ones get the colours."""
        pairs, criterion = list(zip(self._titles(readable=True), self.points, strict=True)), self.criterion
        if len({title for title, _ in pairs}) > len(COLOURS):
            pairs.sort(key=lambda pair: pair[1].merit(criterion))
        runs = [Run(title or "each seed", point.curve_arrays) for title, point in pairs if point.curves]
        titles = dict(enumerate(self._titles(readable=True)))
        pictures = [
            Picture(own["title"], np.array(own["u"], float), own["steps"], titles.get(own["run"], ""))
            for own in self.pictures
        ]
        if runs:
            save(partial(overlaid, runs, pictures), folder / "figures" / "curves", look)

    def _draw(self, folder: Path, look: Look, columns: Sequence[str] | None) -> None:
        """A plot for each setting, with any observed orders, and for two settings a map."""
        metrics = {name: _axis_label(name) for name in shown(self.points, columns)}
        orders: list[list[Value]] = []
        for key in self.settings if metrics else ():
            samples, converges = self._samples(key), key in _STEPS and "cell_width" in self.settings
            save(
                partial(against, _axis_label(key), samples, metrics, converges),
                folder / "figures" / file_name(key),
                look,
            )
            for series in dict.fromkeys(sample.series for sample in samples if converges):
                order = observed_order(
                    [sample for sample in samples if sample.series == series], next(iter(metrics))
                )
                orders.append([label(key), series, f"{order:.1f}"])
        if orders:
            Table(
                ["step", "model", "observed order"], orders, f"Orders of convergence in {self.name}."
            ).write(folder / "orders", key=self.name)
        if metrics and len(self.settings) == 2 and not self.is_tuned:
            across, up = self.settings
            samples = [
                Sample(
                    p.swept.get(across, ""), p.swept.get(up, ""), not p.sound, False, p.metrics, p.has_failed
                )
                for p in self.points
            ]
            draw = partial(
                heat_map, (_axis_label(across), _axis_label(up)), samples, *next(iter(metrics.items()))
            )
            save(draw, folder / "figures" / "heat_map", look)


def _axis_label(key: str) -> str:
    return name if isinstance(name := label(key), Label) else literal(name)
