from laden.figures._style import Look
from laden.figures._sweep import against
from laden.records._sweep import Point, SweepState
from laden.records._tables import Table


def test_text_stays_text():
    table = Table(["name", "value"], [["=a|<b>_$\\x\n&", 1.5e-7], ["-0.5", None]])
    assert table.markdown().splitlines()[2] == r"| =a\|&lt;b&gt;\_\$\\x &amp; | 1.5e-07 |"
    assert table.csv() == 'name,value\n"\'=a|<b>_$\\x\n&",1.5e-07\n-0.5,\n'
    assert (
        r"=a\textbar{}\textless{}b\textgreater{}\_\$\textbackslash{}x \& & $1.5\times10^{-7}$"
        in table.latex()
    )


def test_a_summary_takes_the_median_over_seeds_and_counts_failures(tmp_path):
    points = [Point({"a/b": "$x^", "seed": str(n)}, "finished", "", {"test/misfit": n}) for n in (1, 2, 9)]
    state = SweepState(
        "key", "mark", "name", [*points, Point({"a/b": "$x^", "seed": "3"}, "unstable", "why", {})]
    )
    assert state.summary().rows == [["$x^", 4, 1, 2, 1, 9, 0, 0]]
    state.report(tmp_path, Look(("png",)))
    assert (tmp_path / "figures" / "a_b.png").read_bytes().startswith(b"\x89PNG")


def test_cells_are_plain_and_tell_the_rows_apart():
    table = Table(
        ["regularisation", "speed", "error"], [["0.05", 3.15012, 1.2e-6], ["0.1", 3.15021, 3.4e-5]], "A & B."
    )
    latex = table.latex("my sweep")
    assert r"0.05 & $3.1501$ & $1.2\times10^{-6}$" in latex
    assert r"\caption{A \& B.}\label{tab:my-sweep}" in latex
    assert "regularisation & speed & error" in latex
    assert [line.split()[1] for line in table.text().splitlines()[1:]] == ["3.1501", "3.1502"]


def test_a_sweeps_page_needs_no_other_file_and_keeps_text_as_text(tmp_path):
    points = [
        Point({"a": a, "b": b}, "finished", "", {"verdict/error": float(b), "wave/speed": 3.1 + float(b)})
        for a in ("<script>", "y")
        for b in ("0.01", "0.1")
    ]
    state = SweepState("key", "mark", "<b>", points)
    state.report(tmp_path, Look(("png",)))
    page = (tmp_path / "report.html").read_text()
    assert page.count('src="data:image/png') == page.count("src=") == 3
    assert "<script>" not in page
    assert "<b>" not in page
    assert "worst" not in (tmp_path / "summary.tex").read_text()
    panel = against("b", state._samples("b"), {"wave/speed": "speed"}).axes[0]
    assert panel.get_yscale() == "linear"
    assert set(panel.lines[0].get_xdata()) == set(panel.get_xticks())
