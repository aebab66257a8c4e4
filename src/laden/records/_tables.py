"""Tables as Markdown, CSV, LaTeX and terminal text. Text in a cell stays text in each."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from laden._atomic import write_text
from laden._typesetting import markdown_text
from laden.records._latex import latex_table
from laden.records._names import Label

Value = str | float | None


def _plain(value: Value) -> str:
    if value is None or isinstance(value, str):
        text = (
            re.sub(
                r"\$|\\mathrm|[{}]",
                "",
                value.replace(r"\Delta ", "Δ").replace(r"\ell", "ℓ").replace(r"\sigma", "σ"),
            )
            if isinstance(value, Label)
            else value
        )
        return " ".join((text or "").split())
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
        header, *rows = (list(map(markdown_text, row)) for row in self._cells())
        return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))

    def csv(self) -> str:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            [_for_spreadsheet(_plain(cell) if isinstance(cell, Label) else cell) for cell in row]
            for row in (self.header, *self.rows)
        )
        return text.getvalue()

    def latex(self) -> str:
        return latex_table(self.header, self.rows)

    def write(self, stem: Path, for_paper: "Table | None" = None) -> None:
        """`for_paper` is a shorter table that takes this one's place in LaTeX."""
        for suffix, text in (
            (".md", self.markdown()),
            (".csv", self.csv()),
            (".tex", (for_paper or self).latex()),
        ):
            write_text(stem.with_name(stem.name + suffix), text)
