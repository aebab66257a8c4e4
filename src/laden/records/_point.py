"""One run as a sweep's record holds it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from laden.figures._training import CURVES
from laden.records._run import RunFolder, unquoted

VALIDATION, TEST, EXPECTED = "validation/error", "propagation/relative_l2", "verdict/error"
_MOST_VALUES = 110
"""Along a curve, or along an axis of a picture."""


def _plain(values: np.ndarray) -> list[Any]:
    """For JSON, which has no number for a failure."""
    return np.ma.masked_invalid(values).tolist()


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
    curves: dict[str, list[Any]] = field(default_factory=dict)
    """Of a network's training: a row of steps and one of values for each of `CURVES`."""

    def __post_init__(self) -> None:
        self.swept = {key: unquoted(value) for key, value in self.swept.items()}

    @staticmethod
    def of(folder: RunFolder) -> "Point":
        state, arrays, curves = folder.state(), folder.arrays("curve/"), {}
        for name in CURVES:
            if (count := arrays.get(f"curve/{name}", np.zeros((2, 0))).shape[1]) > 1:
                kept = np.unique(np.linspace(0, count - 1, _MOST_VALUES).round().astype(int))
                curves[name] = _plain(arrays[f"curve/{name}"][:, kept])
        status = "interrupted" if state.status == "running" else state.status
        return Point(
            state.swept,
            status,
            state.reason,
            folder.numbers(),
            state.warnings,
            state.verdict,
            state.mlflow_run,
            curves,
        )

    @property
    def curve_arrays(self) -> dict[str, np.ndarray]:
        return {name: np.array(curve, float) for name, curve in self.curves.items()}

    @property
    def has_failed(self) -> bool:
        """Whether it has left no working model, for whatever reason."""
        return self.status != "finished"

    @property
    def is_doubted(self) -> bool:
        """Whether it has left a model that is not trusted."""
        return not self.has_failed and self.verdict == "not trusted"

    @property
    def sound(self) -> bool:
        return not (self.has_failed or self.is_doubted)

    @property
    def is_eligible(self) -> bool:
        """Whether it may be chosen. The test has no say, unless the run is older than that rule."""
        return bool(self.metrics.get("validation/trusted", self.sound)) and self.status not in (
            "error",
            "interrupted",
        )

    def merit(self, criterion: str) -> float:
        """The error that it is ranked by, which is infinite unless it is eligible."""
        return self.metrics.get(criterion, np.inf) if self.is_eligible else np.inf

    @property
    def title(self) -> str:
        return ", ".join(f"{key}={value}" for key, value in self.swept.items())


def contrast(runs: Sequence[RunFolder], points: Sequence[Point]) -> list[dict[str, Any]]:
    """Pictures of the truth, and of what the collapsed run with the least ℓ_DEL and the best run predict."""
    collapsed = [k for k, point in enumerate(points) if point.status == "collapsed"]
    sound = [k for k, point in enumerate(points) if point.sound]
    if not (collapsed and sound):
        return []
    worst = min(collapsed, key=lambda k: points[k].metrics.get("test/loss_del", np.inf))
    pictures, best = [], min(sound, key=lambda k: points[k].merit(VALIDATION))
    for k, name, title in (
        (best, "reference", "Truth"),
        (worst, "prediction", "Collapsed"),
        (best, "prediction", "Sound"),
    ):
        if (u := (arrays := runs[k].arrays("field/")).get(f"field/{name}")) is None:
            return []
        every, loss = -(-np.array(u.shape) // _MOST_VALUES), points[k].metrics.get("test/loss_del")
        if name == "prediction" and loss:
            title += rf", $\ell_\mathrm{{DEL}} \approx 10^{{{round(np.log10(loss))}}}$"
        thinned, steps = (
            u[tuple(slice(None, None, n) for n in every)],
            every * arrays["field/prediction_steps"],
        )
        pictures.append(
            {
                "title": title,
                "u": _plain(thinned),
                "steps": steps.tolist(),
                "run": k if name == "prediction" else None,
            }
        )
    return pictures
