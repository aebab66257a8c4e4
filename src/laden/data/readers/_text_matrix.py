r"""Read a text that holds a field as a matrix.

Its first row and its first column may hold *labels*: coordinates, or mere numbers of the rows and columns.
The *corner* where they meet may name the axes, those of the rows first:

    t\x    0.0   0.5   1.0
    0.0    u     u     u
    0.1    u     u     u
"""

import re
from dataclasses import replace
from itertools import repeat
from typing import NamedTuple

import numpy as np

from laden._checks import checked_choice
from laden._errors import InputError
from laden.data.readers._contents import Contents, Variable
from laden.data.readers._delimited import Row, is_number, parse_numbers
from laden.data.readers._grid import FEWEST_VALUES_FOR_EVENNESS, even_step
from laden.data.readers._long_table import FEWEST_LONG_TABLE_COLUMNS, look_like_coordinates, read_long_table
from laden.data.readers._names import ROW_NUMBER_HEADING, SPACE, axis_named, plain_name, unit_named
from laden.data.readers._text_sections import require_width
from laden.data.readers._text_table import TextTable

# A narrower matrix is taken to have no header, since a title of a few words could not be told from one.
_FEWEST_COLUMNS_WITH_HEADER = 4

# A heading that states its column's coordinate, such as "x=0.5" or "u(x: 0.5)".
_HEADING_WITH_COORDINATE = r".*[=:]\s*(\S+?)\)?"

_TRAILING_DELIMITER_NOTE = (
    "Every row ends in a delimiter, which is taken for no further column. If that is a dead sensor, write "
    "NaN there"
)


class _LabelPlaces(NamedTuple):
    """Whether the first row and the first column of a matrix hold labels instead of the field."""

    in_first_row: bool
    in_first_column: bool


def read_all_cells(table: TextTable, width: int) -> np.ndarray:
    """Return the numbers of a table whose rows all have `width` cells, as a matrix."""

    def mark_of(row: Row) -> str:
        # pandas writes a row of labels with points even when the values have commas.
        if row is table.body[0] and not any("," in cell for cell in row.cells):
            return "."
        return table.mark

    def parse_rows(rows: list[Row]) -> np.ndarray:
        require_width(rows, width)
        return np.array([parse_numbers(row.cells, mark_of(row), repeat(row.line)) for row in rows])

    return table.read_numbers(parse_rows, width, range(width))


def is_numbering(labels: np.ndarray) -> bool:
    """Return whether labels merely count, from 0 or from 1. They then tell nothing of the step."""
    from_zero = np.arange(len(labels))
    return np.array_equal(labels, from_zero) or np.array_equal(labels, from_zero + 1)


def _is_evenly_spaced(values: np.ndarray) -> bool:
    """Return whether a row or a column is real and evenly spaced, as coordinates usually are."""
    if np.iscomplexobj(values) and values.imag.any():
        return False
    return len(values) >= FEWEST_VALUES_FOR_EVENNESS and even_step(values.real) is not None


def _find_labels(matrix: np.ndarray, header: list[str] | None, setting: str | None) -> _LabelPlaces:
    """Return where a matrix has labels: as the user has set, or else as its header or its values show.

    An evenly spaced first row or column may also belong to the field. So without further evidence an
    `InputError` asks the user to set `labels`.
    """
    if setting is not None:
        setting = checked_choice("data.labels", setting, ("none", "row", "column", "both"))
        return _LabelPlaces(setting in ("row", "both"), setting in ("column", "both"))
    if header and (axis_named(header[0]) or re.fullmatch(ROW_NUMBER_HEADING, plain_name(header[0]))):
        return _LabelPlaces(in_first_row=False, in_first_column=True)

    # A header takes the place of a row of labels.
    is_row_even = not header and _is_evenly_spaced(matrix[0, 1:])
    is_column_even = _is_evenly_spaced(matrix[1:, 0])
    has_empty_corner = not header and np.isnan(matrix[0, 0])
    if (is_row_even and is_column_even) or (has_empty_corner and (is_row_even or is_column_even)):
        return _LabelPlaces(in_first_row=True, in_first_column=True)

    is_row_doubtful = is_row_even and not is_numbering(matrix[0])
    is_column_doubtful = is_column_even and not is_numbering(matrix[:, 0])
    if is_row_doubtful or is_column_doubtful:
        row_or_column = "row" if is_row_even else "column"
        raise InputError(
            f"its first {row_or_column} rises evenly, like coordinates; set data.labels={row_or_column} if "
            "it holds them, or data.labels=none if it belongs to the field."
        )
    return _LabelPlaces(is_row_even, is_column_even)


def _matrix_header(preamble: list[Row], width: int) -> list[str] | None:
    """Return a heading for each column, from the last row above the numbers that fits, or None.

    The heading of the first column may be absent, and is then empty.
    """
    if width < _FEWEST_COLUMNS_WITH_HEADER or not preamble or preamble[-1].is_comment:
        return None
    for row in reversed(preamble):
        if len(row.cells) == width:
            return row.cells
        if len(row.cells) == width - 1:
            return ["", *row.cells]
    return None


def _take_header_and_corner(table: TextTable, width: int) -> tuple[list[str] | None, str]:
    """Return the header, if there is one, and the text in the corner.

    If the first row of numbers starts with text, that text is the corner and the row takes the header's
    place. The cell is emptied in `table.body`, so that it reads as NaN.
    """
    first_row = table.body[0]
    if not is_number(first_row.cells[0]):
        table.body[0] = first_row._replace(cells=["", *first_row.cells[1:]])
        return None, first_row.cells[0]

    header = _matrix_header(table.preamble, width)
    if header is None:
        return None, ""
    return header, header[0]


def _read_headerless_long_table(matrix: np.ndarray, axes: str | None) -> Contents:
    """Return the fields u0, u1, ... of a long table, where `axes` says what its first two columns hold."""
    if axes not in ("tx", "xt"):
        raise InputError(
            "it looks like a long table, but no header names the columns t and x; add one, or set "
            "data.axes=tx or xt to say what the first two columns hold."
        )
    field_names = [f"u{component}" for component in range(matrix.shape[1] - len(axes))]
    return read_long_table(dict(zip([*axes, *field_names], matrix.T, strict=True)))


def coordinates_in_headings(headings: list[str], table: TextTable) -> np.ndarray | None:
    """Return the coordinates in headings such as "x=0.5", or None unless every heading states one."""
    texts = []
    for heading in headings:
        match = re.fullmatch(_HEADING_WITH_COORDINATE, heading)
        if match is None:
            return None
        texts.append(match[1])
    return parse_numbers(texts, table.mark, repeat(table.preamble[-1].line))


def _dimension_names(row_heading: str) -> tuple[str, str]:
    """Return the names of the matrix's two axes. They are t and x if the heading of the rows tells which."""
    axis = axis_named(row_heading)
    if axis == "t":
        return "t", "x"
    if axis in SPACE:
        return "x", "t"
    return "rows", "columns"


def coordinate_from_labels(name: str, labels: np.ndarray | None, heading: str) -> Contents:
    """Return labels as the coordinate `name`, or nothing if they are absent or count without a unit."""
    unit = unit_named(heading)
    if labels is None or (not unit and is_numbering(labels)):
        return {}
    return {name: Variable.of(labels, unit=unit)}


def read_matrix(table: TextTable, width: int, labels: str | None, axes: str | None) -> Contents:
    """Return the field "u" of a matrix, and the coordinates that its labels give.

    Args:
        table: The text.
        width: The number of cells in a row.
        labels: Where the user says that the labels are, "none", "row", "column" or "both", or None.
        axes: The user's axes, which are needed if the matrix turns out to be a long table without a header.
    """
    header, corner = _take_header_and_corner(table, width)
    matrix = read_all_cells(table, width)
    if width >= FEWEST_LONG_TABLE_COLUMNS and look_like_coordinates(matrix[:, 0], matrix[:, 1]):
        return _read_headerless_long_table(matrix, axes)

    label_places = _find_labels(matrix, header, labels)
    # The field is matrix[top:, left:].
    top = 1 if label_places.in_first_row else 0
    left = 1 if label_places.in_first_column else 0

    # The corner heads the labels of the rows and then those of the columns, as in "t (s) \ x (m)".
    row_heading, column_heading, *_ = [*re.split(r"\s*[\\/]\s*", corner), ""]

    # Like the header, a row of units may lack its first cell. Without such a row all units are "".
    units = [""] * (width - len(table.units)) + table.units

    dims = ("rows", "columns")
    row_labels = None
    if label_places.in_first_column:
        dims = _dimension_names(row_heading)
        row_labels = matrix[top:, 0].real
        if units[0]:
            row_heading += f" [{units[0]}]"

    column_labels = None
    if header:
        column_labels = coordinates_in_headings(header[left:], table)
    if column_labels is None and label_places.in_first_row:
        column_labels = matrix[0, left:].real

    has_common_unit = len(set(units[left:])) == 1
    field = Variable.of(matrix[top:, left:], dims, unit=units[left] if has_common_unit else "")

    # Only a header or a row of labels could tell a trailing delimiter from a last column without values.
    is_width_known = bool(header) or label_places.in_first_row
    if not is_width_known and all(row.trailing_empty_count for row in table.body):
        field = replace(field, note=_TRAILING_DELIMITER_NOTE)

    contents = {"u": field}
    contents |= coordinate_from_labels(dims[0], row_labels, row_heading)
    contents |= coordinate_from_labels(dims[1], column_labels, column_heading)
    return contents
