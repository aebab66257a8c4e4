"""A sweep's record, `sweep.json`, with what follows from it: the best setting, and its tables.

A *point* is one run of the sweep. A *setting* is one combination of the swept values apart from the seed, so
the runs of a setting differ only in their seeds. Settings are compared by the medians over their runs.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from laden.records._baselines import leaderboard
from laden.records._point import EXPECTED_ERROR, TEST_ERROR, VALIDATION_ERROR, Point, swept_keys
from laden.records._ranking import Ranking
from laden.records._run import read_record, write_record
from laden.records._sweep_tables import (
    Statistic,
    available_errors,
    labelled_settings,
    metric_statistic,
    settings_table,
    short_swept_values,
    shown_metrics,
)
from laden.records._tables import Table
from laden.records._warnings import distinct_warnings

# The metric that tells the size of a network's cell.
_CELL_NODES = "model/cell_nodes"


@dataclass
class SweepState:
    """A sweep and the summaries of its runs. The fields' names are the keys of `sweep.json`.

    Attributes:
        key: A unique id, by which the sweep's parent run in MLflow is found again.
        fingerprint: A hash of the swept keys and of the runs' settings and data.
        name: The sweep's name.
        points: The sweep's runs.
        is_tuned: Whether a sweeper such as Optuna's chose each point from the results of earlier ones. By
            default, the test error is then shown only for the best one.
        pictures: The true field, and what a collapsed and a sound run predict, if the sweep has both.
    """

    key: str
    fingerprint: str
    name: str
    points: list[Point] = field(default_factory=list)
    is_tuned: bool = False
    pictures: list[dict[str, Any]] = field(default_factory=list)

    @staticmethod
    def read(folder: Path) -> "SweepState":
        content = read_record(folder / "sweep.json")
        content["points"] = [Point(**point) for point in content["points"]]
        return SweepState(**content)

    def save(self, folder: Path) -> None:
        write_record(folder / "sweep.json", asdict(self))

    @property
    def counts(self) -> Counter[str]:
        """The number of runs with each status."""
        return Counter(point.status for point in self.points)

    @property
    def outcome(self) -> str:
        """A sentence that counts each run once, as in "2 collapsed, 3 finished (1 not trusted)"."""
        doubted_count = sum(point.is_doubted for point in self.points)
        phrases = []
        for status, count in self.counts.items():
            phrase = f"{count} {status}"
            if status == "finished" and doubted_count > 0:
                phrase += f" ({doubted_count} not trusted)"
            phrases.append(phrase)
        return ", ".join(phrases) + "."

    @property
    def warnings(self) -> list[str]:
        """The warnings of all runs, each said once, and then those on whole settings."""
        warnings = distinct_warnings(self.points)
        for title, runs in self._runs_by_setting().items():
            sizes = sorted({int(run.metrics[_CELL_NODES]) for run in runs if _CELL_NODES in run.metrics})
            if len(sizes) > 1:
                warnings.append(
                    f"{title or 'all runs'}: The data has given the seeds different cells, of "
                    f"{' and '.join(map(str, sizes))} nodes. Set cell and cell_width to compare like with "
                    "like."
                )
        return warnings

    @property
    def setting_keys(self) -> list[str]:
        """The swept keys apart from the seed."""
        return [key for key in swept_keys(self.points) if key != "seed"]

    @property
    def varied_keys(self) -> list[str]:
        """The keys by which tables and plots arrange the runs. The seed counts only if it varies alone."""
        return self.setting_keys or swept_keys(self.points)

    @property
    def has_repeats(self) -> bool:
        """Whether several runs share a row of the summary, because they differ only in their seeds."""
        keys = self.varied_keys
        distinct_values = {tuple(point.swept.get(key) for key in keys) for point in self.points}
        return len(distinct_values) < len(self.points)

    def _setting_titles(self) -> list[str]:
        """Return the title of each run's setting, such as "mesh.dt=0.1"."""
        keys = self.setting_keys
        return [
            ", ".join(f"{key}={value}" for key, value in zip(keys, values, strict=True))
            for values in short_swept_values(self.points, keys)
        ]

    def _runs_by_setting(self) -> dict[str, list[Point]]:
        runs = defaultdict(list)
        for title, point in zip(self._setting_titles(), self.points, strict=True):
            runs[title].append(point)
        return runs

    @property
    def criterion(self) -> str:
        """The metric that ranks the runs.

        It is the validation error if all runs that may win have one. Runs in an older format have none, and
        are ranked by the error that their verdict expects, or failing that by their test error.
        """
        contenders = [point for point in self.points if point.status == "finished" and point.is_eligible]
        for metric in (VALIDATION_ERROR, EXPECTED_ERROR):
            if all(metric in point.metrics for point in contenders):
                return metric
        return TEST_ERROR

    @property
    def ranking(self) -> Ranking:
        if "task" in self.setting_keys:  # the least error would only show the easiest task
            return Ranking([], setting_count=0)
        criterion = self.criterion
        errors = {}
        for title, runs in self._runs_by_setting().items():
            errors[title] = [run.ranking_error(criterion) for run in runs]
        return Ranking.of(errors)

    @property
    def _leading_runs(self) -> list[Point]:
        """The runs of the setting with the least median error, the best first. There may be none."""
        leaders = self.ranking.leaders
        if not leaders:
            return []
        criterion = self.criterion
        runs = self._runs_by_setting()[leaders[0]]
        return sorted(runs, key=lambda run: run.ranking_error(criterion))

    @property
    def leading_run(self) -> Point | None:
        """The median run of the leading setting. Of two runs in the middle, it is the better one."""
        runs = self._leading_runs
        if not runs:
            return None
        return runs[(len(runs) - 1) // 2]

    @property
    def leading_errors(self) -> dict[str, float]:
        """The leading setting's median errors over its seeds, by the names of their metrics."""
        runs = self._leading_runs
        errors = {}
        for metric in (VALIDATION_ERROR, TEST_ERROR, EXPECTED_ERROR):
            median = metric_statistic(runs, metric, np.median)
            if median is not None:
                errors[metric] = median
        return errors

    @property
    def conclusion(self) -> str:
        """A sentence with the leading setting's errors: on the validation that chose it, and on the test.

        An error that is missing or zero is left out. If both are, the text is empty.
        """
        errors = self.leading_errors
        phrases = []
        for data_name, metric in (("validation", VALIDATION_ERROR), ("test", TEST_ERROR)):
            if errors.get(metric):
                phrases.append(f"{errors[metric]:.1e} on the {data_name}")
        if not phrases:
            return ""

        leaders = self.ranking.leaders
        subject = "The leading setting"
        if len(leaders) > 1:  # the ranking names it only where there is no tie
            subject += f" ({leaders[0]})"
        sentence = f"{subject} errs by {' and '.join(phrases)}"
        if len(self._leading_runs) > 1:
            sentence += ", in the median of its seeds"
        return sentence + "."

    def wanted_metrics(self, columns: Sequence[str] | None) -> Sequence[str] | None:
        """Return the user's choice of metrics, or that of a tuned sweep, or None for the default ones."""
        if columns:
            return columns
        if self.is_tuned:
            return (VALIDATION_ERROR, EXPECTED_ERROR)
        return None

    def main_metrics(self, columns: Sequence[str] | None = None) -> list[str]:
        """Return the user's choice of metrics for a short table, or else the main error alone."""
        metrics = shown_metrics(self.points, self.wanted_metrics(columns)) or [TEST_ERROR]
        return metrics if columns else metrics[:1]

    def summary(self) -> Table:
        """Return a table with each setting's median, least and greatest value of every error."""
        statistics: dict[str, Statistic] = {"median": np.median, "min": np.min, "max": np.max}
        return settings_table(self.points, self.varied_keys, available_errors(self.points), statistics)

    def digest(self) -> Table:
        """Return a short table with each setting's median error, and its worst if there are several seeds."""
        statistics: dict[str, Statistic] = {"median": np.median}
        if self.has_repeats:
            statistics["worst"] = np.max
        return settings_table(self.points, self.varied_keys, self.main_metrics(), statistics)

    def leaderboard(self) -> Table | None:
        """Return the table of laden and its baselines under each setting, or None without baselines."""
        return leaderboard(labelled_settings(self.points, self.setting_keys), self.setting_keys)
