"""The candidates among which a theory was selected."""

from typing import Any

from laden._typesetting import html_table


class Choices(list[dict[str, Any]]):
    """A row for each candidate, with `candidate`, `score`, `standard_error`, `status`, `won` and `reason`.

    The score is the mean relative error of short held-out segments, or None if there was no prediction.
    """

    def _cells(self) -> list[tuple[str, str, str]]:
        cells = [("candidate", "score", "result")]
        for row in self:
            score = "-" if row["score"] is None else f"{row['score']:.1e} ± {row['standard_error']:.0e}"
            cells.append((row["candidate"], score, row["reason"]))
        return cells

    def _repr_html_(self) -> str | None:
        header, *rows = self._cells()
        return html_table(rows, "Model selection", header) if rows else None

    def __repr__(self) -> str:
        if not self:
            return (
                "No model selection is on record: this theory was not fitted, or was saved by an older laden."
            )
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
