"""CSV, TSV and text in columns: a long table of t, x and values, or a matrix with or without labels."""

import re
from collections import Counter
from itertools import repeat
from pathlib import Path

import numpy as np

from laden._checks import choice
from laden._errors import InputError
from laden.data.readers._contents import Contents, Variable, axis_named, plain_name, read_text
from laden.data.readers._delimited import Row, decimal_mark, is_number, parse, split_rows
from laden.data.readers._grid import even_step
from laden.data.readers._long_table import ROW_NUMBERS, from_columns, is_grid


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

    named = [i for i, row in enumerate(rows[:100]) if _names_coordinates(row.cells) and not _holds_data(row)]
    first = next((i for i in numeric if (i > named[0] if named else not is_remark(rows[i]))), numeric[0])
    last = numeric[-1]
    while last + 1 < len(rows) and not rows[last + 1].comment and is_number(rows[last + 1].cells[0]):
        last += 1  # a row that was cut short is an error, not a footnote
    above = rows[:first]
    repeated = [row.cells for row in above]
    return above, [row for row in rows[first : last + 1] if not row.comment and row.cells not in repeated]


def _names_coordinates(cells: list[str]) -> bool:
    return len(cells) >= 3 and {"t", "x"} <= set(map(axis_named, cells[:40]))


def _require_width(body: list[Row], width: int) -> None:
    for row in body:
        if len(row.cells) != width:
            raise InputError(
                f"line {row.line} has {len(row.cells)} values where {width} are expected; mend it. Decimal "
                "commas need another delimiter, such as a semicolon."
            )


def _long(header: list[str], body: list[Row], mark: str) -> Contents:
    longer = all(len(row.cells) == len(header) + 1 for row in body)
    if longer and len({row.cells[0] for row in body}) == len(body):
        header = ["", *header]  # R names its rows without heading that column
    if len(set(header) - {""}) < len(list(filter(None, header))):
        raise InputError(f"its header repeats a name: {header[:8]}; rename or remove that column.")
    body = [row._replace(cells=row.cells + [""] * (len(header) - len(row.cells))) for row in body]
    _require_width(body, len(header))
    columns = {}
    for i, name in enumerate(header):
        cells = [row.cells[i] for row in body]
        if axis_named(name) == "k" and not all(map(is_number, cells)):
            numbers = {label: n for n, label in enumerate(dict.fromkeys(cells))}
            columns[name] = np.array([numbers[label] for label in cells], float)
        elif axis_named(name) in ("t", "x") or any(map(is_number, cells)):
            columns[name] = parse(cells, mark, (row.line for row in body))
    return from_columns(columns)


def _counts(labels: np.ndarray) -> bool:
    return any(np.array_equal(labels, np.arange(len(labels)) + first) for first in (0, 1))


def _steady(values: np.ndarray) -> bool:
    """Whether a row or column may be coordinates, even or not."""
    if np.iscomplexobj(values) and values.imag.any():
        return False
    return len(values) > 2 and even_step(values.real) is not None


def _labels(matrix: np.ndarray, header: list[str] | None, setting: str | None) -> tuple[bool, bool]:
    """Whether the first row and the first column hold labels instead of the field."""
    if setting is not None:
        setting = choice("data.labels", setting, ("none", "row", "column", "both"))
        return setting in ("row", "both"), setting in ("column", "both")
    if header and (axis_named(header[0]) or re.fullmatch(ROW_NUMBERS, plain_name(header[0]))):
        return False, True
    row, column = not header and _steady(matrix[0, 1:]), _steady(matrix[1:, 0])
    if not header and ((row or column) if np.isnan(matrix[0, 0]) else (row and column)):
        return True, True
    if (row and not _counts(matrix[0])) or (column and not _counts(matrix[:, 0])):
        which = "row" if row else "column"
        raise InputError(
            f"its first {which} rises evenly, like coordinates; set data.labels={which} if it holds them, "
            "or data.labels=none if it belongs to the field."
        )
    return row, column


def _matrix(above: list[Row], body: list[Row], mark: str, labels: str | None, axes: str | None) -> Contents:
    width = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    _require_width(body, width)
    headers = [row.cells for row in above if len(row.cells) in (width, width - 1) and width > 3]
    header = ([""] * (width - len(headers[-1])) + headers[-1]) if headers and not above[-1].comment else None
    corner = header[0] if header else ""
    if not is_number(body[0].cells[0]):
        corner, header, body = (
            body[0].cells[0],
            None,
            [body[0]._replace(cells=["", *body[0].cells[1:]]), *body[1:]],
        )
    # pandas writes a row of labels with points even when the values have commas.
    marks = [mark if any("," in cell for cell in body[0].cells) else ".", *[mark] * (len(body) - 1)]
    matrix = np.array([parse(row.cells, m, repeat(row.line)) for row, m in zip(body, marks, strict=True)])
    if width >= 3 and is_grid(matrix[:, 0], matrix[:, 1]):
        if axes not in ("tx", "xt"):
            raise InputError(
                "it looks like a long table, but no header names the columns t and x; add one, or set "
                "data.axes=tx or xt to say what the first two columns hold."
            )
        return from_columns(dict(zip([*axes, *(f"u{i}" for i in range(width - 2))], matrix.T, strict=True)))
    top, left = _labels(matrix, header, labels)
    down = matrix[top:, 0].real if left else None
    across = matrix[0, left:].real if top else None
    if header and all(found := [re.fullmatch(r".*[=:]\s*(\S+?)\)?", cell) for cell in header[left:]]):
        across = parse([match[1] for match in found if match], mark, repeat(above[-1].line))
    rows_are = axis_named(re.split(r"\s*[\\/]\s*", corner)[0]) if left else ""
    dims = {"t": ("t", "x"), "x": ("x", "t")}.get(rows_are, ("rows", "columns"))
    contents = {"u": Variable.of(matrix[top:, left:], dims)}
    for name, values in zip(dims, (down, across), strict=True):
        if values is not None and not _counts(values):
            contents[name] = Variable.of(values)
    return contents


def read_csv(path: Path, decimal: str | None, labels: str | None, axes: str | None) -> Contents:
    above, body = _sections(split_rows(read_text(path)))
    mark = decimal_mark((cell for row in body[::-1] for cell in row.cells[::-1]), decimal)
    for row in reversed(above):
        for cells in (row.cells, re.split(r"[\s,;]+", " ".join(row.cells)) if row.comment else []):
            if _names_coordinates(cells) and len(cells) - len(body[0].cells) in (-1, 0, 1):
                return _long(cells, body, mark)
    return _matrix(above, body, mark, labels, axes)
