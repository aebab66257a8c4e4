"""The rows of numbers in a text file, and what stands above them.

The first and last lines are taken apart cell by cell, which tells the layout. What lies between goes to a
real parser, piece by piece. Only a piece that the parser refuses is taken apart too, to mend it or to name
its fault.
"""

import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from laden._errors import InputError
from laden.data._units import is_unit
from laden.data.readers._contents import decoded, names_coordinates, open_text
from laden.data.readers._delimited import (
    Row,
    decimal_mark,
    find_delimiter,
    is_number,
    numbered_lines,
    split_rows,
)

_RIM = 30_000
_PIECE, _BLOCK = 4_000_000, 500_000
"""Bytes."""
_LATE = 10**12
"""The last lines count from here, until those before them have been counted."""


def _numeric(cell: str) -> bool:
    """Also a number that is spoilt, so that its row is refused instead of skipped as text."""
    return bool(re.match(r"[(+-]*[.,]?\d", cell)) or is_number(cell)


def _holds_data(row: Row) -> bool:
    cells = [cell for cell in row.cells[:12] if cell]
    count = sum(map(_numeric, cells))
    return not row.comment and count >= 2 and 2 * count >= len(cells)


def _sections(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The titles and headers above the numbers, and the rows of numbers. Text below them is dropped."""
    numeric = [i for i, row in enumerate(rows) if _holds_data(row)]
    if not numeric:
        raise InputError("it has no rows of numbers; give a matrix, or a table with the columns t, x and u.")
    width = Counter(len(rows[i].cells) for i in numeric).most_common(1)[0][0]

    def is_remark(row: Row) -> bool:
        cells = list(filter(None, row.cells[:12]))
        if len(row.cells) == width:
            return sum(map(_numeric, cells)) < 0.6 * len(cells)
        return not all(map(is_number, cells))

    named = [i for i, row in enumerate(rows[:100]) if names_coordinates(row.cells) and not _holds_data(row)]
    first = next((i for i in numeric if (i > named[0] if named else not is_remark(rows[i]))), numeric[0])
    last = numeric[-1]
    while last + 1 < len(rows) and not rows[last + 1].comment and is_number(rows[last + 1].cells[0]):
        last += 1  # a row that was cut short is an error, not a footnote
    above = rows[:first]
    repeated = [row.cells for row in above]
    return above, [row for row in rows[first : last + 1] if not row.comment and row.cells not in repeated]


def _padded(rows: list[Row], width: int) -> list[Row]:
    """Return rows with the empty cells at their ends that make up this width. Those are missing values."""
    return [
        row._replace(cells=row.cells + [""] * short, empty=row.empty - short)
        if 0 < (short := width - len(row.cells)) <= row.empty
        else row
        for row in rows
    ]


def _width(rows: list[Row], body: list[Row]) -> int:
    """Return the number of columns that hold anything in a row of the usual length, a header included."""
    usual = Counter(len(row.cells) + row.empty for row in body).most_common(1)[0][0]
    return max(len(row.cells) for row in rows if len(row.cells) + row.empty == usual)


def _units_below_header(above: list[Row]) -> list[str]:
    """Return the cells of the last row above the numbers, if they are the units of a header above it."""
    if len(above) < 2 or not 2 <= len(above[-1].cells) <= len(above[-2].cells):
        return []
    cells = [cell.strip("[]() ") for cell in above[-1].cells]
    cells = [cell * (cell not in ("-", "1")) for cell in cells]
    if any(map(is_number, cells)) or names_coordinates(above[-1].cells) or len(above[-2].cells) < 3:
        return []
    is_mostly = 2 * sum(map(is_unit, cells[:12])) > len([*filter(None, cells[:12])])
    return cells + [""] * (len(above[-2].cells) - len(cells)) if is_mostly else []


def require_width(body: list[Row], width: int) -> None:
    for row in body:
        if len(row.cells) != width:
            raise InputError(
                f"line {row.line} has {len(row.cells)} values where {width} are expected; mend it. Decimal "
                "commas need another delimiter, such as a semicolon."
            )


def _lines(file: IO[bytes], size: int) -> bytes:
    """At least `size` bytes, up to the end of a line."""
    start = file.tell()
    size = file.seek(start + size) + len(file.readline()) - start
    file.seek(start)
    return file.read(size)


def _values(chunk: Any) -> np.ndarray:
    """Arrow's own conversion imports pandas, which takes longer than the parsing."""
    return chunk.to_numpy(zero_copy_only=False) if chunk.null_count else np.from_dlpack(chunk)


class TextTable:
    """`body` holds the first and last rows of numbers, and `above` the titles and headers.

    `units` are those of a row below the header, if there is one.
    """

    def __init__(self, path: Path, decimal: str | None) -> None:
        self._path = path
        if not self._survey(whole=False):
            self._survey(whole=True)
        self.mark = decimal_mark((cell for row in self.body[::-1] for cell in row.cells[::-1]), decimal)

    def _survey(self, whole: bool) -> bool:
        """Returns whether the rims of the file tell its layout and its decimal mark."""
        with open_text(self._path) as file:
            size = file.seek(0, io.SEEK_END)
            file.seek(0)
            head = (
                _lines(file, size if whole or size < 8 * _RIM else _RIM) + file.readline() + file.readline()
            )
            first = file.tell()
            file.seek(max(first, size - _RIM - len(head) // 2))
            self._middle = first, file.tell() + len(file.readline())
            tail = file.read()
        self._count = head.count(b"\n")
        lines = numbered_lines(decoded(head))
        self._delimiter = find_delimiter(lines)
        rows = split_rows(lines, self._delimiter)
        late = split_rows(numbered_lines(decoded(tail), _LATE), self._delimiter)
        if first < size and not any(map(_holds_data, rows)):
            return False
        self._above, body = _sections(rows + late)
        self.units = _units_below_header(self._above)
        self.above = self._above[: len(self._above) - bool(self.units)]
        self.body = _padded(body, _width([*self.above[-1:], *body], body))
        return first == size or any("." in cell or "," in cell for row in self.body for cell in row.cells)

    def _parsed(self, piece: bytes, width: int, columns: Sequence[int]) -> np.ndarray | None:
        import pyarrow
        import pyarrow.csv

        try:
            if self._delimiter == " ":
                found = np.loadtxt(io.BytesIO(piece), ndmin=2, comments=None)
                return found[:, columns] if found.shape[1] == width and self.mark == "." else None
            count = max(piece[: piece.find(b"\n")].count(self._delimiter.encode()) + 1, width)
            names = list(map(str, range(count)))
            wanted = [names[i] for i in (*columns, *range(width, count))]
            table = pyarrow.csv.read_csv(
                pyarrow.BufferReader(piece),
                pyarrow.csv.ReadOptions(column_names=names, block_size=max(_BLOCK, 1000 * count)),
                pyarrow.csv.ParseOptions(delimiter=self._delimiter),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(wanted, "f8"), include_columns=wanted, decimal_point=self.mark
                ),
            )
        except (ValueError, IndexError):
            return None
        found = np.empty(table.shape, order="F")
        for column, out in zip(table.columns, found.T, strict=True):
            np.concatenate(list(map(_values, column.chunks)), out=out)
        if not np.isnan(found[:, len(columns) :]).all():  # only a trailing delimiter may make further columns
            return None
        if np.isnan(found[:, 0]).any() and np.isnan(found).all(1).any():  # a blank row, or a lost one
            return None
        return found[:, : len(columns)]

    def _pieces(
        self, convert: Callable[[list[Row]], np.ndarray], width: int, columns: Sequence[int] | None
    ) -> Iterator[np.ndarray]:
        yield convert([row for row in self.body if row.line < _LATE])
        count, (first, last), repeated = self._count, self._middle, [row.cells for row in self._above]
        with open_text(self._path) as file:
            file.seek(first)
            while file.tell() < last:
                piece = _lines(file, min(max(_PIECE, 5000 * width), last - file.tell() - 1))
                if columns is None or (found := self._parsed(piece, width, columns)) is None:
                    rows = split_rows(numbered_lines(decoded(piece), count + 1), self._delimiter)
                    rows = [row for row in rows if not row.comment and row.cells not in repeated]
                    found = convert(_padded(rows, width))
                count += int(np.count_nonzero(np.frombuffer(piece, np.uint8) == ord("\n")))
                yield found
        yield convert(
            [row._replace(line=row.line - _LATE + count + 1) for row in self.body if row.line >= _LATE]
        )

    def numbers(
        self, convert: Callable[[list[Row]], np.ndarray], width: int, columns: Sequence[int] | None
    ) -> np.ndarray:
        """All rows as a matrix.

        `convert` makes one of rows of `width` cells, as the parser would of their `columns`.
        """
        parts = [part for part in self._pieces(convert, width, columns) if len(part)]
        shape = sum(map(len, parts)), parts[0].shape[1]
        return np.concatenate(parts, out=np.empty(shape, np.result_type(*parts), order="F"))
