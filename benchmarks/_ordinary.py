"""The time of fits on the graded lines, and of a clean fit and a prediction beside an earlier release's."""

import os
import subprocess
import sys
import tarfile
import tempfile
from functools import partial
from io import BytesIO
from pathlib import Path

import numpy as np

import laden
from benchmarks._cases import seconds, timed
from benchmarks._speed import HEADER, Row, ratio
from benchmarks.cases.record import GROUPS
from benchmarks.recordings import recording, with_noise
from laden.records._tables import Table

_ROOT = Path(__file__).parents[1]
_EARLIER = "5bad37d"
"""The release of format 4."""
_TIMED = """
import sys, timeit, numpy, laden
u, dt, dx = numpy.load(sys.argv[1]), *map(float, sys.argv[2:])
theory = laden.fit(u, dt, dx)
for work in (lambda: laden.fit(u, dt, dx), lambda: theory.propagate(u[0, 0], u[0, 1], 400)):
    print(min(timeit.repeat(work, number=1, repeat=5)))
"""
_NOISY = ("sine_gordon", "morse", "beam", "damped", "kdv")


def _beside_the_earlier_commit() -> list[Row]:
    """Each in a process of its own. Nothing, where the checkout has no history."""
    archive = subprocess.run(["git", "archive", _EARLIER, "src", "conf"], cwd=_ROOT, capture_output=True)
    if archive.returncode:
        return []
    case = recording("sine_gordon")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        (folder / "conf").rename(folder / "src" / "laden" / "conf")
        np.save(folder / "u.npy", case.train)
        command = [sys.executable, "-c", _TIMED, "u.npy", *map(repr, case.steps.values())]
        now, then = (
            map(
                float,
                subprocess.check_output(command, cwd=folder, env=os.environ | {"PYTHONPATH": path}).split(),
            )
            for path in ("", str(folder / "src"))
        )
    names = (f"{name} / that of {_EARLIER}" for name in ("the clean sine-Gordon fit", "its prediction"))
    return [ratio(*row, "") for row in zip(names, now, then, strict=True)]


def ordinary(data: Path) -> Table:
    """Noisy fits beside their clean ones, and the median and slowest graded lines beside the clean fit."""
    rows, clean, times = _beside_the_earlier_commit(), {}, {}
    for name in _NOISY:
        case = recording(name)
        clean[name], noisy = (
            seconds(partial(laden.fit, u, **case.steps), 2)
            for u in (case.train, with_noise(case.train, 0.01))
        )
        rows.append(ratio(f"{name} with 1% noise / without", noisy, clean[name], ""))
    for name, make in (
        pair for group in ("ordinary", "combined", "doubtful") for pair in GROUPS[group].items()
    ):
        if "dy" not in (own := make()).keywords:
            times[name] = timed(partial(laden.fit, own.train, **own.keywords))[0]
    slowest = {name: times[name] for name in sorted(times, key=times.__getitem__, reverse=True)[:5]}
    shown = {"the median graded line": float(np.median([*times.values()]))} | slowest
    return Table(
        HEADER,
        rows
        + [ratio(f"{name} / the clean fit", own, clean["sine_gordon"], "") for name, own in shown.items()],
    )
