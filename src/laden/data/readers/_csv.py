"""Read CSV, TSV and other text in columns.

A field may be laid out in five ways:

- a long table, whose header names the columns t, x and the values;
- a column for each time (`_time_columns`);
- a logger's table, with dates or with sensors that are chosen by name (`_logger_table`);
- a matrix, with or without its coordinates (`_text_matrix`);
- a file for each time, which `read_snapshots` joins into a long table.

`axis_named` tells what a heading stands for: "t", an axis of space, or "k" for a column that tells the
trajectories apart.
"""

import re
from collections.abc import Callable, Sequence
from itertools import chain, repeat
from pathlib import Path

import numpy as np

from laden._errors import InputError
from laden.data.readers._contents import Contents, Variable
from laden.data.readers._delimited import (
    Row,
    decimal_mark,
    find_delimiter,
    is_number,
    numbered_lines,
    parse_numbers,
    split_rows,
)
from laden.data.readers._encodings import read_text
from laden.data.readers._field import FileSettings
from laden.data.readers._logger_table import read_logger_table
from laden.data.readers._long_table import read_long_table
from laden.data.readers._names import FIELD_LETTERS, SPACE, axis_named, names_time_and_space
from laden.data.readers._text_matrix import read_matrix
from laden.data.readers._text_sections import most_common, require_width
from laden.data.readers._text_table import TextTable
from laden.data.readers._time_columns import read_time_columns

# A message quotes at most this many headings, so that it stays readable.
_MOST_QUOTED_HEADINGS = 8

# A snapshot is a table of the field at one time. It has at most this many columns, or the smaller number if
# none of them is the time. Lower limits would miss exports of many quantities. Higher ones would more often
# take a matrix with a column for each time, which is a whole trajectory, for a snapshot.
_MOST_SNAPSHOT_COLUMNS = 19
_MOST_SNAPSHOT_COLUMNS_WITHOUT_TIME = 8


def _find_header(table: TextTable, is_header: Callable[[list[str]], bool]) -> list[str] | None:
    """Return the last row above the numbers that passes `is_header` and has about a heading per column."""
    width = len(table.body[0].cells)
    for row in reversed(table.preamble):
        candidates = [row.cells]
        if row.is_comment:
            # A comment such as "# t x u" need not use the table's delimiter.
            candidates.append(re.split(r"[\s,;]+", " ".join(row.cells)))

        # The widths may differ by one: a column of row names may lack its heading, and the first row of
        # numbers may lack its last value.
        for headings in candidates:
            if is_header(headings) and abs(len(headings) - width) <= 1:
                return headings
    return None


def _completed_header(header: list[str], table: TextTable) -> list[str]:
    """Return a heading for every column, with the unit from any row of units. No name may occur twice."""
    if len(table.units) == len(header):
        header = [
            f"{name} [{unit}]" if unit else name for name, unit in zip(header, table.units, strict=True)
        ]

    # R's write.table starts each row with a unique name, and gives that column no heading.
    has_extra_column = all(len(row.cells) == len(header) + 1 for row in table.body)
    if has_extra_column and len({row.cells[0] for row in table.body}) == len(table.body):
        header = ["", *header]

    names = [name for name in header if name]
    if len(set(names)) < len(names):
        raise InputError(
            f"its header repeats a name: {header[:_MOST_QUOTED_HEADINGS]}; rename or remove that column."
        )
    return header


def _columns_to_read(header: list[str], body: list[Row]) -> tuple[list[int], set[int]]:
    """Return the indices of the columns to read, and of those among them that name trajectories by text.

    Any other column without a number is left out, except t and x, where text must be reported as an error.
    """
    columns = []
    name_columns = set()
    for column, heading in enumerate(header):
        is_numeric = [is_number(row.cells[column]) for row in body if column < len(row.cells)]
        axis = axis_named(heading)
        if axis == "k" and not all(is_numeric):
            columns.append(column)
            name_columns.add(column)
        elif axis in ("t", "x") or any(is_numeric):
            columns.append(column)
    return columns, name_columns


def _read_headed_columns(header: list[str], table: TextTable) -> dict[str, np.ndarray]:
    """Return the columns of a table by heading. Trajectories that have names get numbers instead."""
    header = _completed_header(header, table)
    width = len(header)
    columns, name_columns = _columns_to_read(header, table.body)
    trajectory_numbers: dict[str, int] = {}

    def parse_rows(rows: list[Row]) -> np.ndarray:
        # A short row lacks its last values, which count as missing.
        rows = [row._replace(cells=row.cells + [""] * (width - len(row.cells))) for row in rows]
        require_width(rows, width)
        line_numbers = [row.line for row in rows]
        values: list[list[int] | np.ndarray] = []
        for column in columns:
            cells = [row.cells[column] for row in rows]
            if column in name_columns:
                values.append(
                    [trajectory_numbers.setdefault(cell, len(trajectory_numbers)) for cell in cells]
                )
            else:
                values.append(parse_numbers(cells, table.mark, line_numbers))
        return np.array(values).T

    # A large file is mostly read by Arrow or NumPy, which take only numbers. With names of trajectories, None
    # sends all rows through `parse_rows` instead.
    matrix = table.read_numbers(parse_rows, width, None if name_columns else columns)
    return {
        header[column]: _real_if_possible(values) for column, values in zip(columns, matrix.T, strict=True)
    }


def _real_if_possible(values: np.ndarray) -> np.ndarray:
    """Return a column as real if it is complex only because it shared a matrix with a complex column."""
    if np.iscomplexobj(values) and values.imag.any():
        return values
    return values.real


def read_csv(path: Path, settings: FileSettings) -> Contents:
    """Return the field in a table, and any coordinates."""
    table = TextTable(path, settings.decimal)
    header = _find_header(table, names_time_and_space)
    if header is not None:
        return read_long_table(_read_headed_columns(header, table))

    width = most_common(len(row.cells) for row in table.body)
    contents = read_time_columns(table, width) or read_logger_table(table, width, settings)
    if contents is not None:
        return contents
    return read_matrix(table, width, settings.labels, str(settings.axes).lower() if settings.axes else None)


def _is_snapshot_header(headings: list[str]) -> bool:
    """Return whether the headings are few, name an axis of space, and include none like "t=0.1"."""
    if len(headings) > _MOST_SNAPSHOT_COLUMNS:
        return False
    names_space = any(axis_named(heading) in SPACE for heading in headings)
    return names_space and not any("=" in heading for heading in headings)


def _time_column(columns: dict[str, np.ndarray]) -> np.ndarray | None:
    for heading, values in columns.items():
        if axis_named(heading) == "t":
            return values
    return None


def _read_snapshot(path: Path, decimal: str | None) -> dict[str, np.ndarray] | None:
    """Return the columns of a table that holds a field at one time, or None if the file is no such table."""
    table = TextTable(path, decimal)
    header = _find_header(table, _is_snapshot_header)
    if header is None or not any(axis_named(heading) in FIELD_LETTERS for heading in header):
        return None

    columns = _read_headed_columns(header, table)
    times = _time_column(columns)
    if times is None and len(header) > _MOST_SNAPSHOT_COLUMNS_WITHOUT_TIME:
        return None
    if times is not None and np.ptp(times) != 0:
        return None
    return columns


def read_snapshots(paths: Sequence[Path], decimal: str | None) -> Contents | None:
    """Return one trajectory from tables of one time each, or None if the files are not such tables.

    The tables are ordered by their column of time. Without one they keep the order of `paths`, and the time
    step stays unknown.
    """
    snapshots: list[dict[str, np.ndarray]] = []
    has_times = False
    for file_number, path in enumerate(paths):
        columns = _read_snapshot(path, decimal)
        if columns is None:
            return None
        has_times = _time_column(columns) is not None
        if not has_times:
            row_count = len(next(iter(columns.values())))
            columns["t"] = np.full(row_count, file_number)
        if snapshots and columns.keys() != snapshots[0].keys():
            raise InputError(f"{path.name} has other columns than {paths[0].name}; export all times alike.")
        snapshots.append(columns)

    joined_columns = {
        heading: np.concatenate([snapshot[heading] for snapshot in snapshots]) for heading in snapshots[0]
    }
    contents = read_long_table(joined_columns)
    if not has_times:
        # The numbers of the files only ordered the rows, and must not pass for a time step of 1.
        contents.pop("t", None)
    return contents


def read_columns(path: Path) -> Contents:
    """Return the columns of a table of signals, such as the measured drives.

    Unlike a `TextTable` it may have a single column, and it is parsed wholly in Python. The last row above
    the numbers names the columns if it has a distinct name for each. Otherwise they are named "0", "1", ...
    """
    lines = numbered_lines(read_text(path))
    rows = [row for row in split_rows(lines, find_delimiter(lines)) if not row.is_comment]
    body = [row for row in rows if is_number(row.cells[0])]
    if not body:
        raise InputError("it has no rows of numbers; give a column for each signal.")
    width = len(body[0].cells)
    require_width(body, width)

    preamble = rows[: rows.index(body[0])]
    if preamble and len(set(preamble[-1].cells)) == width:
        names = preamble[-1].cells
    else:
        names = [str(column) for column in range(width)]

    mark = decimal_mark(chain.from_iterable(row.cells for row in body), None)
    matrix = np.array([parse_numbers(row.cells, mark, repeat(row.line)) for row in body])
    return {name: Variable.of(column) for name, column in zip(names, matrix.T, strict=True)}
