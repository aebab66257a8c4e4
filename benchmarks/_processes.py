"""Start-up, overhead and memory, each measured on a process of its own."""

import os
import subprocess
import sys
import tempfile
import uuid
from pathlib import Path

import numpy as np

from laden._errors import LadenError
from laden._known import simulate
from laden.benchmarks._cases import DT, DX, seconds, sine_gordon, timed
from laden.benchmarks._speed import HEADER, Row, long_rows, ratio
from laden.lagrangians import SineGordon
from laden.records._run import RunFolder
from laden.records._tables import Table
from laden.tracking._store import Store
from laden.tracking._tracker import Tracker

# A child's peak memory starts from its parent's, so a small process stands between this one and it.
_MEASURED = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def processes(data: Path) -> Table:
    with tempfile.TemporaryDirectory() as scratch:
        return Table(HEADER, _measure(Path(scratch)))


def _overhead(folder: Path, name: str) -> Row:
    """Training beyond the optimisation itself, plus opening and uploading the run in an existing store."""
    run, store = RunFolder(folder / name), Store(f"sqlite:///{folder}/outputs/mlflow.db")
    tracking = seconds(lambda: Tracker(store, "overhead", uuid.uuid4().hex, name, {}).mirror(run))
    spans = run.numbers("timings")
    work = spans["seconds/optimisation"]
    added = spans["seconds/training"] - work + tracking
    return ratio(f"Lightning and MLflow / optimisation, {name} run", added, work, "≤ 0.2")


def _measure(folder: Path) -> list[Row]:
    environment = {name: value for name, value in os.environ.items() if name != "MLFLOW_TRACKING_URI"}

    def python(*arguments: str) -> str:
        done = subprocess.run(
            [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
        )
        if done.returncode:
            raise LadenError(f"A measured command failed: {done.stderr.strip()}")
        return done.stdout

    def memory(name: str, limit: float, *arguments: str) -> tuple[Row, float]:
        took, peak = timed(lambda: python("-c", _MEASURED, sys.executable, "-m", "laden", *arguments))
        gigabytes = int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e9
        return ratio(f"peak memory of {name} / its limit", gigabytes, limit, "≤ 1", "GB"), took

    np.save(folder / "short.npy", long_rows(20))
    np.save(folder / "long.npy", long_rows(100_000))
    np.save(folder / "large.npy", simulate(SineGordon(DT, DX), trajectories=9100))
    for cell in ("triangle", "box"):
        sine_gordon(cell).save(folder / cell)
    torch_import = seconds(lambda: python("-c", "import torch"))
    predict = ["-m", "laden", "predict", "model=triangle", "initial=short.npy", "steps=100", "out=u.npy"]
    default, took = memory("the default run", 1.5, "train", "hydra.run.dir=default")
    python("-m", "laden", "train", "equation=sine_gordon", "hydra.run.dir=sine-Gordon")
    large = "data=file", "data.path=large.npy", f"data.dt={DT}", f"data.dx={DX}", "data.test=20"
    return [
        ratio(
            "laden --help / import torch",
            seconds(lambda: python("-m", "laden", "--help")),
            torch_import,
            "≤ 1",
        ),
        ratio("laden predict / import torch", seconds(lambda: python(*predict)), torch_import, "≤ 2"),
        _overhead(folder, "default"),
        _overhead(folder, "sine-Gordon"),
        ratio("the whole default run, on a new store / a minute", took, 60, "≤ 1"),
        default,
        memory("training on 3 million stencils", 2, "train", *large)[0],
        *(
            memory(
                f"100 steps on 100,000 nodes, {cell}",
                2,
                "predict",
                f"model={cell}",
                "initial=long.npy",
                "out=u.npy",
            )[0]
            for cell in ("triangle", "box")
        ),
    ]
