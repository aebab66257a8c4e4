"""How the time of a fit and of a step grows with the data."""

from functools import partial
from pathlib import Path

import numpy as np

import laden
from benchmarks._cases import seconds, timed
from benchmarks._speed import HEADER, Row, ratio
from benchmarks.recordings import recording, with_noise
from laden._fit import settings_from
from laden.data._sources import observed_dataset
from laden.diagnosis._judging import judge_outcome
from laden.diagnosis._outcome import run_search
from laden.records._tables import Table
from laden.selection._context import Context


def _judging() -> Row:
    case = recording("sine_gordon")
    dataset = observed_dataset(list(case.train[..., None]), case.steps["dt"], [case.steps["dx"]])
    held, outcome = timed(lambda: run_search(Context(dataset, settings_from({}).selection)))
    return ratio("the verdict / model selection", timed(lambda: judge_outcome(outcome))[0], held, "≤ 0.5")


def _larger(share: float, limit: int) -> list[Row]:
    """One trajectory, the same on a ring ten times as long, and one that runs ten times as long."""
    case, rows = recording("single"), []
    u = laden.fit(case.train, **case.steps).equation().theory().propagate(*case.train[0, :2] / 2, 2000)
    fields = u[:201], np.tile(u[:201], 10), u
    times, theories = zip(
        *(timed(partial(laden.fit, with_noise(part, share), **case.steps)) for part in fields), strict=True
    )
    for name, took, part in zip(("nodes", "rows"), times[1:], fields[1:], strict=True):
        rows.append(
            ratio(
                f"{'noisy ' * bool(share)}fit of ten times the {name} / of one", took, times[0], f"≤ {limit}"
            )
        )
        if not share:
            spans = (
                seconds(partial(theories[0].propagate, *own[:2], len(own) - 1), 3)
                for own in (part, fields[0])
            )
            rows.append(
                ratio(f"prediction of ten times the {name} / of one", next(spans), next(spans), f"≤ {limit}")
            )
    return rows


def _finer() -> Row:
    """The same noisy long waves, at 64 points and at 640."""
    case = recording("single")
    points = case.train.shape[-1]
    length = case.steps["dx"] * points
    longest_waves = np.fft.rfft(case.train[0, :2])[:, :6] / points
    theory = laden.fit(case.train, **case.steps)
    times = []
    for points in (64, 640):
        start = np.fft.irfft(longest_waves, points) * points
        u = theory.on_mesh(dx=length / points).propagate(start[0], start[1], 200)
        times.append(timed(partial(laden.fit, with_noise(u, 0.01), case.steps["dt"], length / points))[0])
    return ratio("noisy fit of the same waves at ten times the points / at 64", times[1], times[0], "≤ 12")


def _plane() -> Row:
    case = recording("membrane")
    theory = laden.fit(case.train, **case.steps)
    large, small = (
        seconds(partial(theory.propagate, *np.tile(case.test[0, :2], (1, n, n)), 5), 3) / 4 for n in (8, 2)
    )
    return ratio("step on 512 × 512 / on 128 × 128", large, small, "≤ 20")


def scaling(data: Path) -> Table:
    rows = _larger(0, 12)
    return Table(HEADER, [_judging(), *rows, _plane(), *_larger(0.01, 12), _finer()])
