"""A run's folder. It is the record; MLflow holds a copy."""

import json
import math
import re
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from laden._atomic import replacing, write_json
from laden._errors import InputError

FORMAT_VERSION = 6
"""Format 1 lacks a run's warnings and verdict. Before format 4 no run has collapsed, and before format 5
none is undertrained or has a validation error."""
RESULTS = ("finished", "collapsed", "undertrained")
"""Those of a run that did what it was for. A network that did not learn shows what its settings lack."""
ENDED = (*RESULTS, "unstable", "failed")
"""The statuses that another try would not change."""
_RESULTS = "config.yaml run.json metrics.json timings.json arrays.npz model figures findings"


def read_record(path: Path) -> Any:
    """A versioned JSON file of a run or a sweep, without its version."""
    try:
        content = json.loads(path.read_bytes())
        newer = content.pop("format_version") > FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} is damaged or missing ({error}); restore it, or run again elsewhere."
        ) from None
    if newer:
        raise InputError(f"{path} has a newer format than this laden reads; upgrade laden.")
    return content


def write_record(path: Path, content: Mapping[str, Any]) -> None:
    write_json(path, {"format_version": FORMAT_VERSION, **content})


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Work in a folder alone. The system frees the lock of a process that was killed."""
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        print(f"Waiting for another process that works in {folder}.", flush=True)
        lock.acquire()
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}. Choose another place.") from None
    try:
        yield
    finally:
        lock.release()


def in_use(folder: Path) -> bool:
    try:
        with FileLock(folder / ".lock", blocking=False):
            return False
    except Timeout:
        return True


def unquoted(value: str) -> str:
    """Without the quotes that Hydra puts round a value of the command line."""
    quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
    return (
        value[1:-1].replace(f"\\{value[0]}", value[0])
        if quoted
        else re.sub(r"\\([ ,:=()\[\]{}])", r"\1", value)
    )


@dataclass
class RunState:
    """`run.json`. `status` is running until it becomes one of `ENDED`, or error."""

    key: str
    """Unique. It finds the MLflow run again."""
    fingerprint: str
    """Of the config and the data files."""
    name: str
    swept: dict[str, str] = field(default_factory=dict)
    parameters: dict[str, str] = field(default_factory=dict)
    status: str = "running"
    reason: str = ""
    messages: list[str] = field(default_factory=list)
    mlflow_run: str = ""
    """The MLflow run's id, once that has all results."""
    warnings: list[str] = field(default_factory=list)
    verdict: str = ""
    """Either "trusted" or "not trusted"; empty where a run has none."""


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @property
    def checkpoint(self) -> Path:
        return self.path / "checkpoints" / "last.ckpt"

    @property
    def results(self) -> list[Path]:
        return [path for name in _RESULTS.split() if (path := self.path / name).exists()]

    @property
    def exists(self) -> bool:
        return (self.path / "run.json").is_file()

    def state(self) -> RunState:
        return RunState(**read_record(self.path / "run.json"))

    def save_state(self, state: RunState) -> None:
        write_record(self.path / "run.json", asdict(state))

    def numbers(self, name: str = "metrics") -> dict[str, float]:
        path = self.path / f"{name}.json"
        try:
            return json.loads(path.read_bytes()) if path.is_file() else {}
        except ValueError:
            raise InputError(f"{path} is damaged; restore it from the MLflow run.") from None

    def document(self, name: str) -> Any:
        path = self.path / "findings" / f"{name}.json"
        try:
            return json.loads(path.read_bytes()) if path.is_file() else None
        except ValueError:
            raise InputError(f"{path} is damaged; restore it from the MLflow run.") from None

    def save_numbers(self, name: str, values: Mapping[str, float]) -> None:
        """A value that is not finite is left out, since JSON has no such number."""
        write_json(
            self.path / f"{name}.json", {k: float(v) for k, v in sorted(values.items()) if math.isfinite(v)}
        )

    def arrays(self, prefix: str = "") -> dict[str, np.ndarray]:
        """Those whose names begin with `prefix`."""
        path = self.path / "arrays.npz"
        try:
            with np.load(path) as stored:
                return {name: stored[name] for name in stored if name.startswith(prefix)}
        except FileNotFoundError:
            return {}
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            raise InputError(f"{path} is damaged; restore it from the MLflow run.") from None

    def save_arrays(self, arrays: Mapping[str, Any]) -> None:
        with replacing(self.path / "arrays.npz") as file:
            np.savez_compressed(file, **arrays)
