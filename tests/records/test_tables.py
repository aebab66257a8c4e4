from laden.figures._style import Look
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
