"""`laden report`: figures and tables from stored runs, without training."""

import tempfile
from pathlib import Path

from laden._errors import InputError
from laden.commands._invocation import Invocation
from laden.figures._style import Look
from laden.records._names import file_name
from laden.records._report import report_runs, run_titles, write_article
from laden.records._run import RunFolder
from laden.records._sweep import SweepState
from laden.tracking._archive import Archive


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
    out, look, columns = Path(str(config["out"])).expanduser(), Look.read(config), config.get("columns")
    columns = [columns] if isinstance(columns, str) else columns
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
        states, beside = (
            {place: SweepState.read(folder) for place, folder in sweeps.items()},
            out / "runs" if out in sweeps else out,
        )
        known = {name for state in states.values() for point in state.points for name in point.metrics}
        known |= {name for folder in runs.values() for name in folder.numbers()}
        for name in sorted(set(map(str, columns or ())) - known):
            raise InputError(
                f"No run has the metric {name!r} of columns; runs.csv of a plain report lists them."
            )
        for place, state in states.items():
            state.report(place, look, columns)
        if runs:
            report_runs(runs, beside, look, columns)
        repeats = [place / "summary.tex" for place, state in states.items() if not state.has_repeats]
        sections = {place: f"Sweep {state.name}" for place, state in states.items()}
        sections |= {beside: "All runs"} if runs else {}
        write_article(
            out, sections | {beside / name: title for name, title in run_titles(runs).items()}, look, repeats
        )
    print(f"Wrote {len(sweeps)} sweep(s) and {len(runs)} run(s) to {out}.")
    return 0
