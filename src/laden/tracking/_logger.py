"""The Lightning logger that sends training curves to MLflow while training goes on."""

import time
from collections.abc import Mapping
from typing import Any

from pytorch_lightning.loggers import Logger

from laden.tracking._store import TrackingError
from laden.tracking._tracker import Tracker

_INTERVAL = 3.0
"""Seconds between batches."""


class CurveLogger(Logger):
    """If the store is lost it falls silent; `Tracker.mirror` sends what is missing at the end."""

    name, version = "laden", ""

    def __init__(self, tracker: Tracker) -> None:
        super().__init__()
        self._tracker, self._due = tracker, time.monotonic() + _INTERVAL
        self._waiting: list[tuple[str, int, float]] = []

    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        """The whole config is logged before training starts."""

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        self._waiting += [(name, step or 0, float(value)) for name, value in metrics.items()]
        if time.monotonic() >= self._due:
            try:
                self._tracker.log_metrics(self._waiting)
                self._waiting, self._due = [], time.monotonic() + _INTERVAL
            except TrackingError:
                self._due = float("inf")
