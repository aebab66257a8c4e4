"""Start-up, overhead and memory, each measured on a process of its own."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks._cases import DT, DX, seconds, sine_gordon, timed
from benchmarks._speed import HEADER, Row, long_rows, ratio
from benchmarks.recordings import recording, with_noise
from laden._errors import LadenError
from laden._fit import fit
from laden._known import simulate
from laden.lagrangians import SineGordon
from laden.records._run import RunFolder
from laden.records._tables import Table

# A child's peak memory starts from its parent's, so a small process stands between this one and it.
_MEASURED = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def processes(data: Path) -> Table:
    with tempfile.TemporaryDirectory() as scratch:
        return Table(HEADER, _measure(Path(scratch)))


def _reading(folder: Path, measured: Callable[..., tuple[float, float]]) -> list[Row]:
    """A long table of 68 MB. Each reader runs in a process of its own, and its imports are left out."""
    t, x = np.meshgrid(0.025 * np.arange(2150), 0.05 * np.arange(1000), indexing="ij")
    np.savetxt(
        folder / "long.csv",
        np.column_stack([t.ravel(), x.ravel(), np.sin(x - t).ravel()]),
        "%.3f,%.2f,%.16f",
        header="t,x,u",
        comments="",
    )
    ours = (
        "from laden.data.readers._reading import FileSettings, read_files; import pyarrow.csv",
        "read_files(FileSettings('long.csv'))",
    )
    code = (
        "import time; {}; began = time.perf_counter(); {}; open('took', "
        "'w').write(str(time.perf_counter() - began))"
    )
    found = [
        (measured("-c", code.format(*own))[1], float((folder / "took").read_text()))
        for own in (ours, ("import pandas", "pandas.read_csv('long.csv')"))
    ]
    return [
        ratio("reading a CSV / pandas", found[0][1], found[1][1], "≤ 3"),
        ratio("its peak memory / pandas'", found[0][0], found[1][0], "≤ 2", "GB"),
    ]


def _further_job(folder: Path, python: Callable[..., str]) -> Row:
    """From the end of one job to the end of the next."""
    python("-m", "laden", "train", "-m", "seed=0,1,2,3", "hydra.sweep.dir=sweep")
    ends = [(folder / "sweep" / str(n) / "run.json").stat().st_mtime for n in range(4)]
    spans = [RunFolder(folder / "sweep" / str(n)).numbers("timings") for n in (1, 2, 3)]
    own = sum(span["seconds/training"] + span["seconds/evaluation"] for span in spans)
    return ratio(
        "a further job of a sweep / its training and checks", (ends[-1] - ends[0]) / 3, own / 3, "≤ 2"
    )


def _measure(folder: Path) -> list[Row]:
    environment = {name: value for name, value in os.environ.items() if name != "MLFLOW_TRACKING_URI"}

    def python(*arguments: str) -> str:
        done = subprocess.run(
            [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
        )
        if done.returncode:
            raise LadenError(f"A measured command failed: {done.stderr.strip()}")
        return done.stdout

    def measured(*arguments: str) -> tuple[float, float]:
        """Seconds and gigabytes."""
        took, peak = timed(lambda: python("-c", _MEASURED, sys.executable, *arguments))
        return took, int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e9

    def memory(name: str, limit: float, *arguments: str) -> tuple[Row, float]:
        took, gigabytes = measured("-m", "laden", *arguments)
        return ratio(f"peak memory of {name} / its limit", gigabytes, limit, "≤ 1", "GB"), took

    def trained(name: str, u: np.ndarray, steps: dict[str, float]) -> Row:
        np.save(folder / "field.npy", u)
        return memory(
            name,
            2,
            "train",
            "data=file",
            "data.path=field.npy",
            *(f"data.{key}={step}" for key, step in steps.items()),
        )[0]

    plane, line = recording("membrane"), recording("sine_gordon")
    sheet = fit(plane.train, **plane.steps).equation().theory().propagate(*plane.test[0, :2], 199)
    np.save(folder / "short.npy", long_rows(20))
    np.save(folder / "long.npy", long_rows(100_000))
    np.save(folder / "large.npy", simulate(SineGordon(DT, DX), trajectories=9100))
    for cell in ("triangle", "box"):
        sine_gordon(cell).save(folder / cell)
    torch_import = seconds(lambda: python("-c", "import torch"))
    predict = ["-m", "laden", "predict", "model=triangle", "initial=short.npy", "steps=100", "out=u.npy"]
    default, took = memory("the default run", 1.5, "train", "hydra.run.dir=default")
    stack = "-c", "import torch, pytorch_lightning, mlflow"
    again, imports = np.min(
        [[timed(partial(python, *own))[0] for own in (("-m", "laden", "train"), stack)] for _ in range(3)], 0
    )
    large = "data=file", "data.path=large.npy", f"data.dt={DT}", f"data.dx={DX}", "data.test=20"
    return [
        ratio(
            "laden --help / import torch",
            seconds(lambda: python("-m", "laden", "--help")),
            torch_import,
            "≤ 1",
        ),
        ratio("laden predict / import torch", seconds(lambda: python(*predict)), torch_import, "≤ 2"),
        ratio("the default run / importing torch, Lightning and MLflow", again, imports, "≤ 1.8"),
        _further_job(folder, python),
        *_reading(folder, measured),
        ratio("the whole default run, on a new store / a minute", took, 60, "≤ 1"),
        default,
        trained("a noisy sine-Gordon run", with_noise(line.train, 0.01), line.steps),
        trained("a run on 200 rows of 256 × 256", np.tile(sheet, (1, 4, 4)), plane.steps),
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
