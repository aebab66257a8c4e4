"""Tables as Markdown, CSV, LaTeX and terminal text. Text in a cell stays text in each."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from laden._atomic import write_text

Value = str | float | None

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}"}
_LATEX |= {sign: "\\" + sign for sign in "&%$#_{}"}
_LATEX |= {"ℓ": r"$\ell$", "ρ": r"$\rho$", "Δ": r"$\Delta$", "π": r"$\pi$", "×": r"$\times$", "≤": r"$\le$"}


def _plain(value: Value) -> str:
    if value is None or isinstance(value, str):
        return " ".join((value or "").split())
    return f"{value:.0f}" if abs(value) < 1e6 and value == round(value) else f"{value:.3g}"


def _for_spreadsheet(value: Value) -> Value:
    """A spreadsheet would run text that starts like a formula."""
    risky = (
        isinstance(value, str) and re.match(r"\s*[=+@-]", value) and not re.fullmatch(r"[-+][\d.e+-]+", value)
    )
    return f"'{value}" if risky else value


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[Value]]

    def _cells(self) -> list[list[str]]:
        return [[_plain(value) for value in row] for row in (self.header, *self.rows)]

    def text(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)

    def markdown(self) -> str:
        def escape(cell: str) -> str:
            cell = re.sub(r"[\\`*\[\]|$~]|(?<!\w)_|_(?!\w)", r"\\\g<0>", cell)
            return cell.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")

        header, *rows = (list(map(escape, row)) for row in self._cells())
        return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))

    def csv(self) -> str:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            map(_for_spreadsheet, row) for row in (self.header, *self.rows)
        )
        return text.getvalue()

    def latex(self) -> str:
        def escape(cell: str) -> str:
            if power := re.fullmatch(r"(-?[\d.]+)e([+-]\d+)", cell):
                return rf"${power[1]}\times10^{{{int(power[2])}}}$"
            return "".join(_LATEX.get(sign, sign) for sign in cell)

        header, *rows = (" & ".join(map(escape, row)) + r" \\" for row in self._cells())
        lines = [
            rf"\begin{{tabular}}{{{'l' * len(self.header)}}}",
            r"\hline",
            header,
            r"\hline",
            *rows,
            r"\hline",
        ]
        return "\n".join([*lines, r"\end{tabular}", ""])

    def write(self, stem: Path) -> None:
        for suffix, text in ((".md", self.markdown()), (".csv", self.csv()), (".tex", self.latex())):
            write_text(stem.with_name(stem.name + suffix), text)
