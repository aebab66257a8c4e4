"""Read a logger's table: a row for each time, and a column for each sensor.

    time                 volts  T1    T2    T3
    2024-05-01 12:00:00  4.9    20.1  20.4  20.9

It differs from a plain matrix in that its times are dates, or its sensors are chosen by name.
"""

import re
from collections import Counter
from fnmatch import fnmatchcase

import numpy as np

from laden._errors import InputError
from laden.data._units import converted
from laden.data.readers._contents import SENSORS, Contents, Variable
from laden.data.readers._date_column import is_date_or_time, seconds_of
from laden.data.readers._delimited import Row, is_number, parse_numbers
from laden.data.readers._field import FileSettings
from laden.data.readers._names import ROW_NUMBER_HEADING, axis_named, plain_name, unit_named
from laden.data.readers._paths import as_names
from laden.data.readers._text_matrix import coordinate_from_labels, coordinates_in_headings
from laden.data.readers._text_sections import require_width
from laden.data.readers._text_table import TextTable

# A message lists at most this many headings, so that it stays readable.
_MOST_LISTED = 8


def _header(table: TextTable, width: int) -> list[str]:
    """Return a heading for each column, with its unit, or empty ones if the table has no header."""
    for row in reversed(table.preamble):
        if width - 1 <= len(row.cells) <= width:
            headings = [""] * (width - len(row.cells)) + row.cells
            units = [""] * (width - len(table.units)) + table.units
            return [f"{name} [{unit}]" if unit else name for name, unit in zip(headings, units, strict=False)]
    return [""] * width


def _columns_named(name: str, header: list[str]) -> list[int]:
    """Return the columns whose heading, with or without its unit, is this name or fits this pattern."""
    wanted = name.casefold()
    columns = []
    for column, heading in enumerate(header):
        if any(
            own == wanted or fnmatchcase(own, wanted) for own in (heading.casefold(), plain_name(heading))
        ):
            columns.append(column)
    return columns


def _chosen_sensors(key: object, header: list[str]) -> list[int]:
    """Return the columns that the setting `key` names, in its order, or none if it names no sensor at all."""
    names = [] if key in (None, "u") else as_names(key)  # a matrix is always called u
    columns = {name: _columns_named(name, header) for name in names}
    if not any(columns.values()):
        return []
    for name, own in columns.items():
        if not own:
            listing = ", ".join(header[:_MOST_LISTED])
            raise InputError(f"it has no column {name!r}; set data.key to some of {listing} and so on.")
        if len(own) > 1 and not re.search(r"[*?[]", name):
            raise InputError(f"its header repeats the name {name!r}; rename or remove one of those columns.")
    return [column for own in columns.values() for column in own]


def _evident_sensors(table: TextTable, header: list[str], taken: list[int]) -> list[int]:
    """Return the other columns of numbers, unless their headings show that some are no sensors."""
    columns = []
    for column, heading in enumerate(header):
        cells = [row.cells[column] for row in table.body if column < len(row.cells)]
        holds_text = any(cells) and not any(is_number(cell) for cell in cells)
        counts_rows = bool(heading) and re.fullmatch(f"{ROW_NUMBER_HEADING}|record", plain_name(heading))
        if column not in taken and not holds_text and not counts_rows:
            columns.append(column)

    # The headings of a row of sensors differ only in a number.
    stems = [re.sub(r"[-+]?[\d.,]*\d", "*", plain_name(header[column])) for column in columns]
    usual_stem, count = Counter(stems).most_common(1)[0]
    if 1 < count < len(stems):
        odd_heading = next(header[c] for c, stem in zip(columns, stems, strict=True) if stem != usual_stem)
        raise InputError(
            f"its column {odd_heading!r} is not named like the sensors; choose those with "
            "data.key=[A,B,...], or with a pattern such as 'data.key=T*'."
        )

    numbers = [re.findall(r"\d+", plain_name(header[column])) for column in columns]
    if all(len(own) == 1 for own in numbers) and len(set(np.sign(np.diff(np.array(numbers, int)[:, 0])))) > 1:
        raise InputError(
            "its sensors are not in the order of their numbers; list them in their order along x, as in "
            "data.key=[A,B,...]."
        )
    return columns


def _read_columns(
    table: TextTable, width: int, numeric: list[int], dated: list[int]
) -> tuple[np.ndarray, list[str]]:
    """Return the numeric columns as a matrix, and each row's date, which may fill two columns."""
    dates: list[str] = []

    def parse_rows(rows: list[Row]) -> np.ndarray:
        require_width(rows, width)
        dates.extend(" ".join(row.cells[column] for column in dated) for row in rows)
        line_numbers = [row.line for row in rows]
        cells_by_column = ([row.cells[column] for row in rows] for column in numeric)
        return np.array([parse_numbers(cells, table.mark, line_numbers) for cells in cells_by_column]).T

    # The compiled parsers take only numbers.
    return table.read_numbers(parse_rows, width, None if dated else numeric), dates


def read_logger_table(table: TextTable, width: int, settings: FileSettings) -> Contents | None:
    """Return the field of a logger's table with its times and any inputs, or None for any other table."""
    header = _header(table, width)
    dated = [column for column, cell in enumerate(table.body[-1].cells) if is_date_or_time(cell)][:2]
    sensors = _chosen_sensors(settings.key, header)
    if not dated and not sensors:
        return None

    input_names = [] if settings.inputs is None else as_names(settings.inputs)
    inputs = {name: own[0] for name in input_names if (own := _columns_named(name, header))}
    timed = [] if dated else [c for c, heading in enumerate(header) if axis_named(heading) == "t"][:1]
    others = [*dated, *timed, *inputs.values()]
    sensors = [column for column in sensors if column not in others] or _evident_sensors(
        table, header, others
    )
    matrix, dates = _read_columns(table, width, [*sensors, *inputs.values(), *timed], dated)

    headings = [header[column] for column in sensors]
    unit = unit_named(headings[0])
    for k, heading in enumerate(headings):
        matrix[:, k] = converted(matrix[:, k], unit_named(heading), unit, f"the column {heading!r}")
    field = matrix[:, : len(sensors)]
    note = f"They are the {len(sensors)} columns from {headings[0]} to {headings[-1]}" if headings[0] else ""

    contents = {SENSORS: Variable(field.shape, lambda: field, ("t", "x"), unit, note=note)}
    contents |= {name: Variable.of(matrix[:, len(sensors) + k]) for k, name in enumerate(inputs)}
    contents |= coordinate_from_labels("x", coordinates_in_headings(headings, table), "")
    if dated:
        contents["t"] = Variable.of(seconds_of(dates), unit="s")
    elif timed:
        contents |= coordinate_from_labels("t", matrix[:, -1].real, header[timed[0]])
    return contents
