"""The figures and tables of runs, and one LaTeX article that holds a whole report."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from laden._atomic import write_text
from laden._typesetting import latex_formula, latex_signs
from laden.figures._run import draw_run
from laden.figures._style import Look
from laden.records._baselines import baselines_table
from laden.records._latex import heading
from laden.records._names import METRICS, label
from laden.records._paper import paper_table
from laden.records._point import Point
from laden.records._run import RunFolder
from laden.records._sweep import write_points
from laden.records._tables import Table


def _paragraph(text: str) -> str:
    return rf"{{\raggedright {text}\par}}" + "\n"


def equation_latex(formula: str, fits: bool) -> str:
    """Paragraphs, so that a long equation can break."""
    lines = [f"${latex_formula(line)}$" for line in formula.split("; ")]
    return "".join(map(_paragraph, ["No short formula can be relied on. The best is"] * (not fits) + lines))


def run_titles(runs: Mapping[str, RunFolder]) -> dict[str, str]:
    """By its folder's name, what to call each run: that name if a user chose it, and else what the run is."""
    titles: dict[str, str] = {}
    for name, folder in runs.items():
        title = folder.state().name if re.search(r"_[0-9a-f]{6,8}(_\d+)?$", name) else name
        titles[name] = f"{title} ({len(titles) + 1})" if title in titles.values() else title
    return titles


def report_runs(runs: Mapping[str, RunFolder], out: Path, look: Look, columns: Sequence[str] | None) -> None:
    points, beside_paper, titles = [], {}, run_titles(runs)
    for name, folder in runs.items():
        state, metrics, equation = folder.state(), folder.numbers(), folder.document("equation")
        draw_run(folder.arrays(), out / name, look)
        chosen: list[list[str | float]] = [
            [label(key), metrics[key]] for key in columns or METRICS if key in metrics
        ]
        Table(["metric", "value"], list(metrics.items())).write(
            out / name / "metrics", Table(["metric", "value"], chosen, f"Metrics of {titles[name]}."), name
        )
        if baselines := baselines_table(metrics):
            baselines.write(out / name / "baselines", key=name)
        if equation:
            write_text(out / name / "equation.tex", equation_latex(equation["formula"], equation["fits"]))
        if verdict := folder.document("verdict"):
            write_text(out / name / "verdict.tex", _paragraph("".join(latex_signs(verdict["message"]))))
        points.append(
            Point(
                {"run": name, "name": state.name},
                state.status,
                state.reason,
                metrics,
                state.warnings,
                state.verdict,
            )
        )
        if state.parameters.get("compare_with_paper") == "True":
            beside_paper[titles[name]] = metrics
    write_points(points, out / "runs", columns, "All runs.")
    if beside_paper:
        paper_table(beside_paper).write(out / "paper")


def write_article(out: Path, places: Mapping[Path, str], look: Look, repeats: Sequence[Path] = ()) -> None:
    """`report.tex`, with a titled section for each folder: its figures, and its tables but for `repeats`."""
    lines = [
        r"\documentclass{article}",
        r"\usepackage{graphicx}",
        r"\setlength{\parskip}{1ex}",
        r"\begin{document}",
    ]
    suffix = next((kind for kind in ("pdf", "png") if kind in look.formats), "none")
    for place, name in places.items():
        tables = sorted(path for path in place.glob("*.tex") if path != out / "report.tex")
        tables = [path for path in tables if path not in repeats]
        figures = sorted([*place.glob(f"*.{suffix}"), *place.glob(f"figures/*.{suffix}")])
        title = heading(name)
        lines += [rf"\clearpage\section*{{\raggedright {title}}}"] * bool(tables or figures)
        lines += [rf"\input{{{path.relative_to(out).as_posix()}}}\par" for path in tables]
        lines += [
            rf"\noindent\includegraphics{{{path.relative_to(out).as_posix()}}}\par"
            for path in figures
            if path.stem != "report"
        ]
    write_text(out / "report.tex", "\n".join([*lines, r"\end{document}", ""]))
