"""The network on the wide cell: alone, and as a rival where the series is weak."""

from functools import partial
from pathlib import Path

import numpy as np

import laden
from benchmarks._cases import seconds, timed
from benchmarks._speed import Row
from benchmarks.recordings import recording, relative_error
from benchmarks.solvers import on_ring
from laden.records._tables import Table

_SEEDS = {"sine_gordon": 5, "morse": 5}


def networks(data: Path) -> Table:
    rows: list[Row] = []
    for name, count in _SEEDS.items():
        case, found = recording(name), []
        default = seconds(partial(laden.fit, case.train, **case.steps), 2)
        for seed in range(count):
            took, theory = timed(partial(laden.fit, case.train, **case.steps, series="none", seed=seed))
            error = relative_error(theory, case.test)
            found.append([error, error / theory.verdict().error, took / default])
        rows.append([f"{name}, series=none, worst of {count} seeds", *np.max(found, 0)])
    case = on_ring(lambda u, v, D: D(u, 2) - u - np.tanh(4 * u - 2), points=192, size=0.7)
    for name, settings in (("its series alone", {"remainder": False}), ("no settings", {})):
        took, theory = timed(partial(laden.fit, case.train, **case.steps, **settings))
        error = relative_error(theory, case.test)
        rows.append([f"a sharp force, {name}", error, error / theory.verdict().error, took / default])
    return Table(["recording", "error", "error / expected error", "fit / default fit"], rows)
