"""A sweep's record, `sweep.json`, and the tables and plots made from it."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from laden.figures._style import save
from laden.figures._sweep import Sample, against
from laden.records._run import RunFolder, point_name, read_record, write_record
from laden.records._tables import Table, Value

HEADLINE = {
    "propagation/error_T": "error up to $T$",
    "propagation/error_5T": "error up to $5T$",
    "test/misfit": "test misfit (scale-free)",
    "test/loss_del": r"test $\ell_\mathrm{DEL}$",
}
"""The metrics that are summarised and plotted, with their axis labels."""


def file_name(text: str) -> str:
    return re.sub(r"[^\w.=-]+", "_", text).strip("._")[:80] or "unnamed"


@dataclass
class Point:
    swept: dict[str, str]
    status: str
    reason: str
    metrics: dict[str, float]

    @staticmethod
    def of(folder: RunFolder) -> "Point":
        state = folder.state()
        status = "interrupted" if state.status == "running" else state.status
        return Point(state.swept, status, state.reason, folder.numbers())


def points_table(points: Sequence[Point]) -> Table:
    keys = list(dict.fromkeys(key for point in points for key in point.swept))
    names = sorted({name for point in points for name in point.metrics}, key=lambda n: (n not in HEADLINE, n))
    rows: list[list[Value]] = [
        [*map(point.swept.get, keys), point.status, *map(point.metrics.get, names), point.reason]
        for point in points
    ]
    return Table([*keys, "status", *names, "reason"], rows)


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
    def headline(self) -> dict[str, str]:
        return {
            name: label for name, label in HEADLINE.items() if any(name in p.metrics for p in self.points)
        }

    def summary(self, spread: bool = True) -> Table:
        """One row for each combination of settings, over all its runs that yield the metric."""
        groups, settings, headline = defaultdict(list), self.settings, self.headline
        statistics = {"median": 50, "min": 0, "max": 100} if spread else {"median": 50}
        for point in self.points:
            groups[tuple(map(point.swept.get, settings))].append(point)
        rows = []
        for values, points in groups.items():
            row: list[Value] = [*values, len(points), sum(point.status != "finished" for point in points)]
            for name in headline:
                found = [point.metrics[name] for point in points if name in point.metrics]
                row += [float(np.percentile(found, q)) if found else None for q in statistics.values()]
            rows.append(row)
        return Table([*settings, "runs", "failed", *(f"{n} {s}" for n in headline for s in statistics)], rows)

    def report(self, folder: Path, formats: Sequence[str]) -> None:
        points_table(self.points).write(folder / "runs")
        self.summary().write(folder / "summary")
        for key in self.settings if self.headline else ():
            samples = [
                Sample(
                    point.swept.get(key, ""),
                    point_name({k: v for k, v in point.swept.items() if k not in (key, "seed")}),
                    point.status != "finished",
                    point.metrics,
                )
                for point in self.points
            ]
            save(partial(against, key, samples, self.headline), folder / "figures" / file_name(key), formats)
