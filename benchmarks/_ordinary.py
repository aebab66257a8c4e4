"""The time of a fit on ordinary recordings, and of the clean fit beside that of an earlier commit."""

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
from benchmarks.cases.ordinary import CASES
from benchmarks.recordings import recording
from laden.records._tables import Table

_ROOT = Path(__file__).parents[1]
_EARLIER = "4447a7a"
"""Version 0.2.0."""
_TIMED = """
import sys, timeit, numpy, laden
u, dt, dx = numpy.load(sys.argv[1]), *map(float, sys.argv[2:])
print(min(timeit.repeat(lambda: laden.fit(u, dt, dx), number=1, repeat=4)))
"""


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
            float(subprocess.check_output(command, cwd=folder, env=os.environ | {"PYTHONPATH": path}))
            for path in ("", str(folder / "src"))
        )
    return [ratio("the clean sine-Gordon fit / that of version 0.2.0", now, then, "≤ 1.5")]


def ordinary(data: Path) -> Table:
    """The median and the slowest of the ordinary recordings, beside the clean fit."""
    rows, case = _beside_the_earlier_commit(), recording("sine_gordon")
    clean, times = seconds(partial(laden.fit, case.train, **case.steps), 3), {}
    for name, make in CASES.items():
        times[name] = timed(partial(laden.fit, (own := make()).train, **own.keywords))[0]
    rows.append(
        ratio("the median ordinary recording / the clean fit", np.median([*times.values()]), clean, "")
    )
    for name in sorted(times, key=times.__getitem__, reverse=True)[:5]:
        rows.append(ratio(f"{name} / the clean fit", times[name], clean, "≤ 12"))
    return Table(HEADER, rows)
