"""A sweep: one folder and one parent run, found again by the same command."""

import os
import uuid
from contextlib import suppress
from pathlib import Path

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig

from laden._errors import InputError
from laden.commands._invocation import Invocation, text_override
from laden.commands._job import Job
from laden.commands._main import FAILURE, complain
from laden.commands._plan import digest, fingerprint, normal_form
from laden.records._run import ENDED, RunFolder, locked
from laden.records._sweep import Point, SweepState, file_name
from laden.tracking._store import Store, TrackingError
from laden.tracking._tracker import KIND, Tracker


def _plan(invocation: Invocation, composed: DictConfig) -> tuple[tuple[str, ...], list[str]]:
    """The keys that vary, and the fingerprints of the points. A sweeper that chooses as it goes has none."""
    sweeper = composed.hydra.sweeper
    arguments = [
        *(f"{key}={value}" for key, value in (sweeper.get("params") or {}).items()),
        *invocation.overrides,
    ]
    with invocation.explained():
        parsed = OverridesParser.create(invocation.hydra.config_loader).parse_overrides(arguments)
        last = {override.get_key_element().lstrip("+"): override for override in parsed}
        swept = tuple(key for key, override in last.items() if override.is_sweep_override())
        if not sweeper._target_.endswith(BasicSweeper.__name__):
            return swept, []
        (points,) = BasicSweeper.split_arguments(parsed, None)
    configs = [normal_form(invocation.compose(point), Path.cwd()) for point in points]
    if len({config["name"] for config in configs}) > 1:
        raise InputError("A sweep lives in one MLflow experiment; give name one value.")
    return swept, list(map(fingerprint, configs))


def _runs(folder: Path) -> list[RunFolder]:
    found = (path.parent for path in folder.rglob("run.json"))
    return list(map(RunFolder, sorted(found, key=lambda path: (len(path.name), path))))


def _conclude(state: SweepState, folder: Path, tracker: Tracker) -> int:
    runs = _runs(folder)
    state.points = list(map(Point.of, runs))
    state.save(folder)
    state.report(folder, ("png", "pdf"))
    counts = ", ".join(f"{count} {status}" for status, count in state.counts.items())
    print(
        f"\n{state.summary(spread=False).text()}\n\nSweep {state.name}: {counts}.\nSweep folder: {folder}",
        flush=True,
    )
    sound = set(state.counts) == {"finished"}
    tracker.close_children()
    tracker.log_metrics((f"runs/{status}", 0, state.counts[status]) for status in (*ENDED, "error"))
    files = [*folder.glob("runs.*"), *folder.glob("summary.*"), folder / "sweep.json", folder / "figures"]
    tracker.finish(files, "finished" if sound else "failed", counts)
    if not sound:
        complain(f"Not every run finished ({counts}); {folder / 'runs.csv'} gives the reasons.")
    return 0 if sound and all(run.state().mlflow_run for run in runs) else FAILURE


def sweep(invocation: Invocation, composed: DictConfig) -> int:
    (swept, marks), store = _plan(invocation, composed), Store.chosen()
    name = str(composed.sweep_name or "-".join(swept) or "sweep")
    mark, folder = digest([swept, marks or uuid.uuid4().hex]), Path(composed.hydra.sweep.dir).expanduser()
    if folder.name == "auto":
        folder = folder.with_name(f"{file_name(name)}_{mark[:8]}")
    store.experiment(store.client(), str(composed.name))
    with locked(folder):
        state = (
            SweepState.read(folder)
            if (folder / "sweep.json").exists()
            else SweepState(uuid.uuid4().hex, mark, name)
        )
        if state.fingerprint != mark:
            raise InputError(f"{folder} holds another sweep; choose another hydra.sweep.dir.")
        state.save(folder)
        tracker = Tracker(store, str(composed.name), state.key, name, {KIND: "sweep"})
        done = sum(run.state().status in ENDED for run in _runs(folder))
        print(f"Sweep {name}: {len(marks) or 'an open number of'} runs, {done} already done.", flush=True)
        job = Job(store, Path.cwd(), os.getpid(), tracker.id, swept)
        overrides = [*invocation.overrides, text_override("hydra.sweep.dir", str(folder))]
        try:
            tracker.close_children()
            tracker.set_status("RUNNING")
            tracker.log_parameters({"swept": ", ".join(swept), "runs": str(len(marks))})
            invocation.hydra.multirun(invocation.flags.config_name, job, overrides)
            return _conclude(state, folder, tracker)
        except BaseException:
            with suppress(TrackingError):
                tracker.close_children()
                tracker.set_status("KILLED")
            raise
