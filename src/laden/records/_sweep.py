"""A sweep's record, `sweep.json`, and the tables and plots made from it."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from laden._atomic import write_text
from laden.figures._style import Look, literal, save
from laden.figures._sweep import Sample, against, heat_map, observed_order
from laden.records._names import Label, file_name, label
from laden.records._page import page
from laden.records._ranking import Ranking
from laden.records._run import RunFolder, read_record, unquoted, write_record
from laden.records._tables import Table, Value

SUMMARISED = (
    "propagation/error_T",
    "propagation/error_5T",
    "test/misfit",
    "test/loss_del",
    "propagation/relative_l2",
    "propagation/max_error_T",
    "verdict/error",
)
COLUMNS = ("propagation/relative_l2", "verdict/error")
"""The metrics of a paper's tables and plots, unless a user names others."""
_STEPS = ("mesh.dt", "mesh.dx")


@dataclass
class Point:
    swept: dict[str, str]
    status: str
    reason: str
    metrics: dict[str, float]
    warnings: list[str] = field(default_factory=list)
    verdict: str = ""
    """Either "trusted" or "not trusted"; empty where a run has none."""
    mlflow_run: str = ""

    def __post_init__(self) -> None:
        self.swept = {key: unquoted(value) for key, value in self.swept.items()}

    @staticmethod
    def of(folder: RunFolder) -> "Point":
        state = folder.state()
        status = "interrupted" if state.status == "running" else state.status
        return Point(
            state.swept,
            status,
            state.reason,
            folder.numbers(),
            state.warnings,
            state.verdict,
            state.mlflow_run,
        )

    @property
    def sound(self) -> bool:
        return self.status == "finished" and self.verdict != "not trusted"

    @property
    def title(self) -> str:
        return ", ".join(f"{key}={value}" for key, value in self.swept.items())

    @property
    def setting(self) -> str:
        """Its title without the seed."""
        return ", ".join(f"{key}={value}" for key, value in self.swept.items() if key != "seed")


def shown(points: Sequence[Point], columns: Sequence[str] | None) -> list[str]:
    """Those of the wanted metrics that any point has."""
    known = {name for point in points for name in point.metrics}
    return [name for name in columns or COLUMNS if name in known] or [
        name for name in SUMMARISED if name in known
    ][:2]


def _runs_table(points: Sequence[Point], columns: Sequence[str] | None, caption: str) -> Table:
    keys, few = list(dict.fromkeys(key for point in points for key in point.swept)), shown(points, columns)
    rows: list[list[Value]] = [
        [
            *map(p.swept.get, keys),
            *map(p.metrics.get, few),
            p.verdict if p.status == "finished" and p.verdict else p.status,
        ]
        for p in points
    ]
    return Table([*map(label, [*keys, *few]), "verdict"], rows, caption)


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


@dataclass
class SweepState:
    key: str
    fingerprint: str
    name: str
    points: list[Point] = field(default_factory=list)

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

    def _error(self, point: Point) -> float:
        names = shown(self.points, None)
        return point.metrics.get(names[0], np.inf) if names and point.sound else np.inf

    @property
    def ranking(self) -> Ranking:
        errors = defaultdict(list)
        for point in self.points:
            errors[point.setting].append(self._error(point))
        return Ranking.of(errors)

    @property
    def leading_run(self) -> Point | None:
        """Of the setting with the least median error, the run whose error is that median."""
        if not (leaders := self.ranking.leaders):
            return None
        own = sorted((point for point in self.points if point.setting == leaders[0]), key=self._error)
        return own[(len(own) - 1) // 2]

    @property
    def outcome(self) -> str:
        doubted = sum(point.verdict == "not trusted" for point in self.points)
        counts = ", ".join(f"{count} {status}" for status, count in self.counts.items())
        return f"{counts}; {doubted} not trusted."

    @property
    def warnings(self) -> list[str]:
        return [f"{point.title}: {warning}" for point in self.points for warning in point.warnings]

    def _table(self, metrics: Sequence[str], statistics: dict[str, int], readable: bool) -> Table:
        """One row for each combination of settings, over all its runs that yield the metric."""
        groups, settings, rows = defaultdict(list), self.settings, []
        for point in self.points:
            groups[tuple(map(point.swept.get, settings))].append(point)
        for values, points in groups.items():
            row: list[Value] = [*values, len(points), sum(point.status != "finished" for point in points)]
            for name in metrics:
                found = [point.metrics[name] for point in points if name in point.metrics]
                row += [float(np.percentile(found, q)) if found else None for q in statistics.values()]
            rows.append(
                [
                    *row,
                    sum(point.verdict == "not trusted" for point in points),
                    sum(bool(point.warnings) for point in points),
                ]
            )
        names = [
            type(label(n))(label(n) + f", {s}" * (len(statistics) > 1)) if readable else f"{n} {s}"
            for n in metrics
            for s in statistics
        ]
        return Table(
            [
                *(map(label, settings) if readable else settings),
                "runs",
                "failed",
                *names,
                "not trusted",
                "warned",
            ],
            rows,
            f"The sweep {self.name}, by setting.",
        )

    def summary(self) -> Table:
        known = [name for name in SUMMARISED if any(name in point.metrics for point in self.points)]
        return self._table(known, {"median": 50, "min": 0, "max": 100}, readable=False)

    def digest(self, columns: Sequence[str] | None = None, readable: bool = False) -> Table:
        """The median and the worst case of the chosen metrics, or of the main one."""
        statistics = {"median": 50, "worst": 100} if self.has_repeats else {"median": 50}
        return self._table(shown(self.points, columns)[: None if columns else 1], statistics, readable)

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
                f"{_axis_label(k)} = {literal(v)}"
                for k, v in point.swept.items()
                if k not in (key, "seed", *held)
            )

        return [
            Sample(p.swept.get(key, ""), series(p), not p.sound, bool(p.warnings), p.metrics) for p in points
        ]

    def report(self, folder: Path, look: Look, columns: Sequence[str] | None = None) -> None:
        caption, digest = f"The runs of the sweep {self.name}.", self.digest(columns, readable=True)
        write_points(self.points, folder / "runs", columns, caption, self.name)
        self.summary().write(folder / "summary", digest, self.name)
        self._draw(folder, look, columns)
        tables = [*([digest] if self.has_repeats else []), _runs_table(self.points, columns, caption)]
        figures = sorted((folder / "figures").glob("*.png"))
        write_text(
            folder / "report.html",
            page(f"Sweep {self.name}", [str(self.ranking), self.outcome], figures, tables),
        )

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
        if metrics and len(self.settings) == 2:
            across, up = self.settings
            samples = [
                Sample(p.swept.get(across, ""), p.swept.get(up, ""), not p.sound, False, p.metrics)
                for p in self.points
            ]
            draw = partial(
                heat_map, (_axis_label(across), _axis_label(up)), samples, *next(iter(metrics.items()))
            )
            save(draw, folder / "figures" / "heat_map", look)


def _axis_label(key: str) -> str:
    return name if isinstance(name := label(key), Label) else literal(name)
