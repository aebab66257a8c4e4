"""Tables as Markdown, CSV, LaTeX, HTML and terminal text. Text in a cell stays text in each."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from laden._atomic import write_text
from laden._typesetting import html_table, markdown_text
from laden.records._digits import written
from laden.records._latex import latex_table
from laden.records._names import Label

Value = str | float | None


def plain_text(text: str) -> str:
    """One of laden's own labels loses its LaTeX."""
    if isinstance(text, Label):
        signs = text.replace(r"\Delta ", "Δ").replace(r"\ell", "ℓ").replace(r"\sigma", "σ")
        text = re.sub(r"\$|\\mathrm|[{}]", "", signs)
    return " ".join(text.split())


def _plain(column: Sequence[Value]) -> list[str]:
    """Three digits, or as many as it takes to tell the rows apart."""
    numbers = {value for value in column if isinstance(value, int | float)}
    short = {
        value: f"{value:.0f}" if abs(value) < 1e6 and value == round(value) else f"{value:.3g}"
        for value in numbers
    }
    texts = short if len(set(short.values())) == len(short) else short | written(numbers, 3)
    return [
        plain_text(value or "") if value is None or isinstance(value, str) else texts[value]
        for value in column
    ]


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
    caption: str = ""
    naming: int = 1
    """So many columns at the left say what a row is."""

    def _cells(self) -> list[list[str]]:
        return list(map(list, zip(*map(_plain, zip(self.header, *self.rows, strict=True)), strict=True)))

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
            [_for_spreadsheet(plain_text(cell) if isinstance(cell, Label) else cell) for cell in row]
            for row in (self.header, *self.rows)
        )
        return text.getvalue()

    def html(self) -> str:
        header, *rows = self._cells()
        return html_table(rows, self.caption, header)

    def latex(self, key: str = "") -> str:
        return latex_table(self.header, self.rows, self.caption, key, max(self.naming, 1))

    def write(self, stem: Path, for_paper: "Table | None" = None, key: str = "") -> None:
        """`for_paper` is a shorter table that takes this one's place in LaTeX. `key` begins its label."""
        for suffix, text in (
            (".md", self.markdown()),
            (".csv", self.csv()),
            (".tex", (for_paper or self).latex(f"{key} {stem.name}")),
        ):
            write_text(stem.with_name(stem.name + suffix), text)
