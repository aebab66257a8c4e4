"""`laden report`: figures and tables from stored runs, without training."""

import tempfile
from pathlib import Path

from laden._errors import InputError
from laden.commands._invocation import Invocation
from laden.commands._plan import figure_formats
from laden.figures._run import draw_run
from laden.records._paper import paper_table
from laden.records._run import RunFolder
from laden.records._sweep import Point, SweepState, file_name, points_table
from laden.records._tables import Table
from laden.tracking._archive import Archive


def _report_runs(runs: dict[str, RunFolder], out: Path, formats: list[str]) -> None:
    points, beside_paper = [], {}
    for name, folder in runs.items():
        state, metrics = folder.state(), folder.numbers()
        draw_run(folder.arrays(), out / name, formats)
        Table(["metric", "value"], list(metrics.items())).write(out / name / "metrics")
        points.append(Point({"run": name, "name": state.name}, state.status, state.reason, metrics))
        if state.parameters.get("compare_with_paper") == "True":
            beside_paper[name] = metrics
    points_table(points).write(out / "runs")
    if beside_paper:
        paper_table(beside_paper).write(out / "paper")


def _named_runs(names: list[str], archive: Archive) -> dict[str, RunFolder]:
    runs: dict[str, RunFolder] = {}
    for name in names:
        folder = RunFolder(Path(name).expanduser())
        folder = folder if folder.exists else RunFolder(archive.run(name))
        title = file_name(folder.path.resolve().name)
        runs[f"{title}_{len(runs)}" if title in runs else title] = folder
    return runs


def run(invocation: Invocation) -> int:
    config = invocation.settings()
    out, formats = Path(str(config["out"])).expanduser(), figure_formats(config["figures"])
    with tempfile.TemporaryDirectory() as scratch:
        archive, sweeps, runs = Archive(Path(scratch)), {}, {}
        if config["sweep_name"] is not None:
            name = str(config["sweep_name"])
            sweeps[out] = Path(name) if (Path(name) / "sweep.json").is_file() else archive.sweep(name)
        if (names := config["run"]) is not None:
            runs = _named_runs(list(map(str, names if isinstance(names, list) else [names])), archive)
        if config["sweep_name"] is None and config["run"] is None:
            sweeps = {out / path.name: path for path in archive.everything("sweep")}
            runs = {path.name: RunFolder(path) for path in archive.everything("run")}
        if not sweeps and not runs:
            raise InputError("No run has ended yet; start one with `laden train`.")
        for place, folder in sweeps.items():
            SweepState.read(folder).report(place, formats)
        if runs:
            _report_runs(runs, out / "runs" if out in sweeps else out, formats)
    print(f"Wrote {len(sweeps)} sweep(s) and {len(runs)} run(s) to {out}.")
    return 0
