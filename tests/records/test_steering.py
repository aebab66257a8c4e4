"""What an author can set in a report, and how its defaults print."""

import re
from itertools import product
from pathlib import Path

import pytest

import laden
from laden.figures._style import Look
from laden.figures._sweep import MetricPanel, draw_against_setting
from laden.records._baselines import baselines_table
from laden.records._plots import Plot, default_plots
from laden.records._point import Point
from laden.records._report import equation_latex
from laden.records._sweep import SweepState
from laden.records._sweep_figures import samples_of

KEYS = ("network._target_", "mesh.dx", "loss.reg_weight")
ERROR = "propagation/relative_l2"


def point(network, dx, weight, seed):
    error = float(dx) ** 2 * (1 + seed) * (10 if network == "mine.Soft" else 1) * (1 + float(weight))
    baselines = {"baselines/laden/relative_l2": error, "baselines/laden/failed": 0, "baselines/fno/failed": 1}
    return Point(
        dict(zip((*KEYS, "seed"), (network, dx, weight, str(seed)), strict=True)),
        "finished",
        "",
        {ERROR: error, **baselines},
        warnings=[f"The misfit is {error:.1e}."],
        verdict="trusted",
        curves={"val/prediction_error": [[1, 2, 3], [0.5, 0.1, error / 10]]},
        settings={"network.name": network[5:], "model.parameters": "120"},
        seconds={"seconds/training": 2.0 + seed},
    )


POINTS = [
    point(*values)
    for values in product(["mine.Siren", "mine.Soft"], ["0.05", "0.1"], ["0.01", "1"], range(3))
]
SWEEP = SweepState("key", "mark", "four", POINTS)


@pytest.fixture
def report(cli):
    SWEEP.save(Path("sweep"))
    return lambda *settings: cli("report", "sweep=sweep", "out=report", *settings)


def test_three_keys_give_panels_whose_series_stand_side_by_side():
    plot, *_ = default_plots(POINTS, KEYS, [ERROR, "verdict/error"])
    assert (plot.y, plot.by, plot.panels) == ((ERROR,), ("mesh.dx",), ("loss.reg_weight",))
    with Look().applied():
        (panel,) = draw_against_setting("x", [MetricPanel(ERROR, "e", samples_of(plot, POINTS, False))]).axes
    first, second = (line.get_xdata() for line in panel.lines)
    assert (second - first > 0.2).all()


def test_a_curve_has_the_band_of_its_seeds():
    runs = [run for run in POINTS if run.title.startswith("network._target_=mine.Siren")]
    runs = [run for run in runs if run.swept["loss.reg_weight"] == "1"]
    samples = samples_of(Plot("p", "mesh.dx", (ERROR,)), runs, False)
    (panel,) = draw_against_setting("x", [MetricPanel(ERROR, "e", samples)]).axes
    assert panel.lines[0].get_ydata() == pytest.approx([0.01, 0.04])
    (band,) = panel.collections
    assert sorted(set(band.get_paths()[0].vertices[:, 1])) == pytest.approx([0.005, 0.015, 0.02, 0.06])


def test_the_summary_is_one_float_with_named_statistics_and_the_best_in_bold(report):
    assert report("figures=[]", "+labels.Siren=Our $way", "+labels.mesh.dx=step").code == 0
    latex = Path("report/summary.tex").read_text()
    assert latex.count(r"\begin{table}") == 1
    assert "median (range)" in latex
    (bold_row,) = (line for line in latex.splitlines() if "boldmath" in line)
    assert re.match(r"Our \\\$way & 0.05 & 0.01 & .*5\.[01]\\times10\^{-3}.*3e-3.*8e-3", bold_row)
    assert "& step &" in latex
    assert "mine.Siren" in Path("report/runs.csv").read_text()


def test_plots_replace_the_default_ones_and_repeat_byte_for_byte(report):
    plots = f"plots=[{{x:mesh.dx,y:[{ERROR},seconds/training],by:network.name,panels:loss.reg_weight}}]"
    assert report(plots, "figures=[svg]", "mark_warnings=false").code == 0
    first = {path.name: path.read_bytes() for path in Path("report/figures").iterdir()}
    assert set(first) == {"plot1_mesh.dx.svg", "curves.svg", "leaderboard.svg"}
    assert b"with a warning" not in first["plot1_mesh.dx.svg"]
    assert "warned" not in Path("report/summary.tex").read_text()
    report(plots, "figures=[svg]", "mark_warnings=false")
    assert first == {path.name: path.read_bytes() for path in Path("report/figures").iterdir()}
    report(plots, "figures=[svg]")
    assert b"with a warning" in Path("report/figures/plot1_mesh.dx.svg").read_bytes()


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        (f"plots=[{{x:mesh.dz,y:{ERROR}}}]", "no run has that setting; use loss.reg_weight, mesh.dx"),
        ("plots=[{x:mesh.dx,y:error}]", f"{ERROR}, seconds/training"),
        ("plots=[{x:mesh.dx}]", "give one x, a y"),
        ("mark_warnings=perhaps", "true or false"),
    ],
)
def test_a_wrong_wish_is_refused_before_anything_is_written(report, setting, words):
    done = report(setting)
    assert (done.code, words in done.err) == (2, True), done.err
    assert not Path("report").exists()


def test_the_leaderboard_marks_a_failure_and_the_best_method():
    _, _, first, second, *_ = SWEEP.leaderboard().markdown().splitlines()
    assert first.startswith("| mine.Siren | 0.05 | 0.01 | laden | **5.1e-03 (3e-3–8e-3)** |")
    assert second.startswith("| mine.Siren | 0.05 | 0.01 | FNO | failed |")


def test_a_run_of_an_older_format_names_its_pooled_error():
    table = baselines_table({"baselines/laden/relative_l2": 0.1, "baselines/laden/failures": 0})
    assert (table.header[1], table.rows[0][1]) == ("pooled error", 0.1)


def test_warnings_that_differ_in_their_numbers_are_said_once():
    assert SWEEP.warnings == ["all runs, with the numbers of run 0: The misfit is 2.5e-03."]
    quiet = Point({"a": "1"}, "finished", "", {})
    (warning,) = SweepState("key", "mark", "name", [POINTS[0], POINTS[0], quiet, POINTS[0]]).warnings
    assert warning.startswith("runs 0–1, 3: ")


def test_the_equation_says_when_it_was_found_without_the_network():
    assert "without the network" in equation_latex("u_tt = u_xx", True, True)
    assert "network" not in equation_latex("u_tt = u_xx", True)


def test_results_gives_settings_metrics_and_cost(tmp_path):
    SWEEP.save(tmp_path)
    runs = laden.results(tmp_path)
    assert len(runs) == 24
    assert runs.groupby("mesh.dx")[ERROR].min().to_dict() == pytest.approx({0.05: 0.002525, 0.1: 0.0101})
    assert (runs["model.parameters"].max(), runs["seconds/training"].max()) == (120, 4)
    with pytest.raises(laden.InputError, match="holds no run"):
        laden.results(tmp_path / "absent")


@pytest.mark.parametrize("name", ["format_1", "format_6"])
def test_results_opens_a_released_run(name):
    (run,) = laden.results(Path(__file__).parents[1] / "fixtures" / name).to_dict("records")
    assert (run["status"], run["equation.name"], run["seed"]) == ("finished", "sine_gordon", 0)
