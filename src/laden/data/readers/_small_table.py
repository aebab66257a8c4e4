"""Read a small table of named columns, such as a family's parameters.

Unlike a `TextTable` it may have a single column of numbers, and it is parsed wholly in Python.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from laden._errors import InputError
from laden.data._units import converted, is_unit
from laden.data.readers._delimited import (
    DELIMITERS,
    Row,
    decimal_mark,
    is_number,
    numbered_lines,
    parse_numbers,
    split_rows,
)
from laden.data.readers._encodings import read_text
from laden.data.readers._text_sections import most_common

# A number with a unit after it, such as "2 kg" or "0,5mm".
_QUANTITY = re.compile(r"([-+]?[\d.,]*\d(?:[eE][-+]?\d+)?)\s*([^\d\s.,].*)")

# With this delimiter a table of one column keeps its decimal commas.
_DELIMITER_OF_ONE_COLUMN = ";"


def _number_and_unit(cell: str) -> tuple[str, str]:
    """Return a cell without its unit, and that unit. Any other cell is returned whole."""
    quantity = None if is_number(cell) else _QUANTITY.fullmatch(cell)
    if quantity and is_unit(quantity[2]):
        return quantity[1], quantity[2]
    return cell, ""


def is_quantity(cell: str) -> bool:
    """Return whether a cell is a number, with or without a unit."""
    return is_number(_number_and_unit(cell)[0])


class SmallTable(NamedTuple):
    """The headings of a table, and its rows of data with a cell for each heading."""

    header: list[str]
    body: list[Row]

    def cells(self, column: int) -> list[str]:
        return [row.cells[column] for row in self.body]

    def numbers(self, columns: list[int], decimal: str | None) -> list[np.ndarray]:
        """Return these columns as numbers. Cells with a unit are converted to the first in their column."""
        quantities = [[_number_and_unit(cell) for cell in self.cells(column)] for column in columns]
        mark = decimal_mark((text for column in quantities for text, _ in column), decimal)
        line_numbers = [row.line for row in self.body]

        arrays = []
        for column in quantities:
            texts, units = zip(*column, strict=True)
            first_unit = next((unit for unit in units if unit), "")
            entries = zip(parse_numbers(list(texts), mark, line_numbers), units, line_numbers, strict=True)
            arrays.append(np.array([converted(v, unit, first_unit, f"line {n}") for v, unit, n in entries]))
        return arrays


def _is_row_of_units(row: Row) -> bool:
    return all(re.fullmatch(r"-?|\[.*\]|\(.*\)", cell) for cell in row.cells)


def _table_in(rows: list[Row]) -> SmallTable | None:
    """Return the first header with enough headings for the rows of data right below it, and those rows."""
    rows = [row for row in rows if not row.is_comment and not _is_row_of_units(row)]
    has_numbers = [any(is_quantity(cell) for cell in row.cells) for row in rows]
    stop = max((index + 1 for index, has_some in enumerate(has_numbers) if has_some), default=0)
    for index in range(stop - 1):
        header = rows[index].cells
        # A header is repeated where files were joined.
        body = [row for row in rows[index + 1 : stop] if row.cells != header]
        if (
            not has_numbers[index]
            and has_numbers[index + 1]
            and all(len(r.cells) <= len(header) for r in body)
        ):
            if len(header) > 1 and most_common(len(row.cells) for row in body) == 1:
                continue  # the delimiter has split only the heading
            filled = [row._replace(cells=row.cells + [""] * (len(header) - len(row.cells))) for row in body]
            return SmallTable(header, filled)
    return None


def read_small_table(path: Path) -> SmallTable:
    """Return the table in a file, without any title, comments, row of units and footnotes."""
    lines = numbered_lines(read_text(path))
    for delimiter in DELIMITERS:
        table = _table_in(split_rows(lines, delimiter))
        if table is not None and len(table.header) > 1:
            return table

    table = _table_in(split_rows(lines, _DELIMITER_OF_ONE_COLUMN))
    if table is None or not all(is_quantity(cell) for cell in table.cells(0)):
        raise InputError("it needs a header that names the parameters, and full rows below that.")
    return table
