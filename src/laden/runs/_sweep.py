"""A sweep: one folder and one parent run, found again by the same command."""

import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from laden._console import FAILURE, complain
from laden._errors import InputError
from laden.figures._style import Look
from laden.records._names import file_name
from laden.records._point import Point, contrast
from laden.records._run import ENDED, RESULTS, RunFolder, locked
from laden.records._sweep import SweepState
from laden.runs._config import digest
from laden.tracking._descriptions import describe_sweep
from laden.tracking._store import Store, TrackingError
from laden.tracking._tracker import DESCRIPTION, KIND, Tracker, at_a_glance


@dataclass(frozen=True)
class Plan:
    name: str
    experiment: str
    folder: Path
    swept: tuple[str, ...]
    fingerprints: list[str]
    """Of the points. A sweeper that chooses them as it goes has none."""
    look: Look
    study: str = ""
    """The fingerprint of such a sweeper's settings, if it chooses the same points each time."""


def _runs(folder: Path) -> list[RunFolder]:
    found = (path.parent for path in folder.rglob("run.json"))
    return list(map(RunFolder, sorted(found, key=lambda path: (len(path.name), path))))


def _conclude(state: SweepState, folder: Path, tracker: Tracker, look: Look) -> int:
    runs = _runs(folder)
    state.points = list(map(Point.of, runs))
    state.pictures = contrast(runs, state.points)
    state.save(folder)
    state.report(folder, look)
    lines = [state.digest().text(), "", *(f"Warning for {warning}" for warning in state.warnings)]
    lines += [f"Sweep {state.name}: {state.outcome}", *filter(None, [str(state.ranking), state.conclusion])]
    lines += [f"Sweep folder: {folder}"]
    print("", *lines, sep="\n", flush=True)
    sound, leading = set(state.counts) <= set(RESULTS), state.leading_run
    errors = state.leading_errors
    tracker.close_children()
    tracker.log_metrics(
        [
            *((f"runs/{status}", 0, state.counts[status]) for status in (*ENDED, "error")),
            ("runs/not_trusted", 0, sum(point.is_doubted for point in state.points)),
            *((name, 0, value) for name, value in errors.items()),
        ]
    )
    files = [
        *(path for name in ("runs", "summary", "orders") for path in folder.glob(f"{name}.*")),
        folder / "sweep.json",
        folder / "report.html",
        folder / "figures",
    ]
    tags = {
        DESCRIPTION: describe_sweep(state, tracker.link),
        **at_a_glance(errors),
        "laden.best": state.ranking.short,
        "laden.warnings": str(len(state.warnings)),
    }
    tracker.mark_best(leading.mlflow_run if leading and state.ranking.best else "")
    tracker.finish(files, "finished" if sound else "failed", state.outcome, tags)
    if not sound:
        complain(f"Not every run finished ({state.outcome[:-1]}); {folder / 'runs.csv'} gives the reasons.")
    return 0 if sound and all(run.state().mlflow_run for run in runs) else FAILURE


def run_sweep(plan: Plan, store: Store, launch: Callable[[Path, str], None]) -> int:
    """`launch` runs the points in a folder, under a parent run. Returns the exit code."""
    mark, folder = digest([plan.swept, plan.fingerprints or plan.study or uuid.uuid4().hex]), plan.folder
    if folder.name == "auto":
        folder = folder.with_name(f"{file_name(plan.name)}_{mark[:8]}")
    store.experiment(store.client(), plan.experiment)
    with locked(folder):
        state = (
            SweepState.read(folder)
            if (folder / "sweep.json").exists()
            else SweepState(uuid.uuid4().hex, mark, plan.name, is_tuned=not plan.fingerprints)
        )
        if state.fingerprint != mark:
            raise InputError(f"{folder} holds another sweep; choose another hydra.sweep.dir.")
        state.save(folder)
        tracker = Tracker(store, plan.experiment, state.key, plan.name, {KIND: "sweep"})
        done = sum(run.state().status in ENDED for run in _runs(folder))
        print(
            f"Sweep {plan.name}: {len(plan.fingerprints) or 'an open number of'} runs, {done} already done.",
            flush=True,
        )
        try:
            tracker.close_children()
            tracker.set_status("RUNNING")
            tracker.log_parameters({"swept": ", ".join(plan.swept), "runs": str(len(plan.fingerprints))})
            launch(folder, tracker.id)
            return _conclude(state, folder, tracker, plan.look)
        except BaseException:
            with suppress(TrackingError):
                tracker.close_children()
                tracker.set_status("KILLED")
            raise
