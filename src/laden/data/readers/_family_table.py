"""The parameters of a family from a table beside its files, which has a row for each file or trajectory."""

import re
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np

from laden._errors import InputError
from laden.data.readers._names import ROW_NUMBER_HEADING, plain_name
from laden.data.readers._small_table import SmallTable, is_quantity, read_small_table

# A column with such a heading tells the runs apart, and is no parameter.
_RUN_HEADING = (
    r"(file|data ?file|run|shot|test|case|trial|recording)[ _]?(name|path|id|no\.?|number)?|name|path"
)

# The summary shows the values of at most this many files, so that it stays readable.
_MOST_SHOWN = 24


class TabledParameters(NamedTuple):
    """Each parameter's value for each trajectory, and a sentence that shows which file got which."""

    values: dict[str, list[float]]
    summary: str


def _names_file(cell: str, path: Path, may_be_its_number: bool) -> bool:
    """Return whether a cell names a file: with or without its suffix, or by its closing number."""
    name = PureWindowsPath(cell).name  # this also takes a path with forward slashes
    if name.casefold() in (path.name.casefold(), path.stem.casefold()):
        return True
    number = re.search(r"\d+$", path.stem) if may_be_its_number else re.fullmatch(r"\d+", path.stem)
    if number is None or not re.fullmatch(r"\d+([.,]0+)?", cell):
        return False
    return int(re.split("[.,]", cell)[0]) == int(number[0])


def _rows_naming(path: Path, cells: list[str], is_run_column: bool) -> list[int]:
    rows = [row for row, cell in enumerate(cells) if _names_file(cell, path, is_run_column)]
    # Files of one name are told apart by their folders.
    in_folder = [row for row in rows if PureWindowsPath(cells[row]).parent.name == path.parent.name]
    return in_folder or rows


def _is_run_heading(heading: str) -> bool:
    return bool(heading and re.fullmatch(f"{_RUN_HEADING}|{ROW_NUMBER_HEADING}", plain_name(heading)))


def _file_column(
    table: SmallTable, paths: Sequence[Path], numeric: list[int]
) -> tuple[int, list[int]] | None:
    """Return the column that names the files with the row of each file, or None if no column names any."""
    fault = None
    # A column of text is surer than one of numbers, which may match the files by chance.
    for column in sorted(range(len(table.header)), key=lambda column: column in numeric):
        heading = table.header[column]
        if fault and column in numeric and not _is_run_heading(heading):
            continue
        matches = [_rows_naming(path, table.cells(column), _is_run_heading(heading)) for path in paths]
        if heading and all(len(rows) == 1 for rows in matches):
            return column, [rows[0] for rows in matches]

        names_files = "file" in heading.casefold() or (column not in numeric and _is_run_heading(heading))
        if names_files or (any(matches) and (column not in numeric or _is_run_heading(heading))):
            path = next(path for path, rows in zip(paths, matches, strict=True) if len(rows) != 1)
            fault = fault or f"its column {heading} must name {path.name} once; correct it."
    if fault:
        raise InputError(fault)
    return None


def _numeric_columns(table: SmallTable) -> list[int]:
    """Return the columns in which at least half of the filled cells are numbers."""
    columns = []
    for column in range(len(table.header)):
        is_numeric = [is_quantity(cell) for cell in table.cells(column) if cell]
        if is_numeric and 2 * sum(is_numeric) >= len(is_numeric):
            columns.append(column)
    return columns


def _parameter_columns(table: SmallTable, numeric: list[int], file_column: int | None) -> dict[str, int]:
    """Return the column of each parameter, by its heading without a unit."""
    columns = [c for c in numeric if table.header[c] and not _is_run_heading(table.header[c])]
    # Files may be named after a parameter's value, but mere whole numbers beside other columns only count.
    if file_column in columns and len(columns) > 1 and all(map(str.isdigit, table.cells(file_column))):
        columns.remove(file_column)

    by_name: dict[str, int] = {}
    for column in columns:
        name = re.sub(r"\s*[(\[].*", "", table.header[column])
        if by_name.setdefault(name, column) != column:
            raise InputError(f"its header repeats the name {name!r}; rename or remove one of those columns.")
    if not by_name:
        raise InputError("it has no named column of numbers; add one for each parameter.")
    return by_name


def tabled_parameters(
    path: Path, paths: Sequence[Path], counts: Sequence[int], decimal: str | None
) -> TabledParameters:
    """Return the parameters in a table.

    If a column names the files, it pairs them with the rows. Otherwise the rows are in the order of the files
    if there is a row for each file, and else in that of the trajectories.

    Args:
        path: A table whose header names the parameters.
        paths: The files of the field.
        counts: The number of trajectories in each file.
        decimal: The user's decimal mark, or None to find it.
    """
    table = read_small_table(path)
    numeric = _numeric_columns(table)
    pairing = _file_column(table, paths, numeric) if len(paths) > 1 else None
    columns = _parameter_columns(table, numeric, pairing[0] if pairing else None)
    values = dict(zip(columns, table.numbers(list(columns.values()), decimal), strict=True))

    rows = pairing[1] if pairing else list(range(len(table.body)))
    has_row_per_file = len(rows) == len(paths)
    owners = [path.name for path in paths] if has_row_per_file else [f"trajectory {row}" for row in rows]
    shown = []
    for owner, row in list(zip(owners, rows, strict=True))[:_MOST_SHOWN]:
        shown.append(f"{owner} has " + " and ".join(f"{name} = {own[row]:g}" for name, own in values.items()))
    way = f"its column {table.header[pairing[0]]}" if pairing else "the order of its rows"
    summary = (
        f"From {path.name}, by {way}: {'; '.join(shown)}{'; and so on' if len(rows) > _MOST_SHOWN else ''}."
    )

    row_of_trajectory = np.repeat(rows, counts) if has_row_per_file else np.array(rows)
    return TabledParameters({name: own[row_of_trajectory].tolist() for name, own in values.items()}, summary)
