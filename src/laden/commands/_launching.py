"""What Hydra launches: a composed config becomes a job's plain config, folder and swept values."""

import os
import sys
import threading
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from laden.commands._invocation import plain
from laden.records._run import RunFolder, unquoted
from laden.runs._config import normal_form
from laden.runs._job import Job
from laden.tracking._store import Store


@cache
def _leave_with(parent: int) -> None:
    """A worker whose launcher was killed would go on unseen, and hold up the repeated command."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.getppid() == parent:
        threading.Thread(target=watch, daemon=True).start()


@dataclass(frozen=True)
class Launch:
    """It is pickled to the workers of a sweep, where `parent` is the sweep's MLflow run."""

    store: Store
    start: Path
    launcher: int
    """The process id of the command."""
    parent: str | None = None
    swept: tuple[str, ...] = ()

    def __call__(self, composed: DictConfig) -> float:
        _leave_with(self.launcher)
        if str(self.start) not in sys.path:
            sys.path.append(str(self.start))
        hydra = HydraConfig.get()
        chosen = dict(override.lstrip("+").partition("=")[::2] for override in hydra.overrides.task)
        swept = {key: unquoted(chosen[key]) for key in self.swept}
        job = Job(
            normal_form(plain(composed), self.start),
            RunFolder(Path(hydra.runtime.output_dir)),
            self.store,
            self.parent,
        )
        return job.run(swept, hydra.job.num if self.parent else 0)
