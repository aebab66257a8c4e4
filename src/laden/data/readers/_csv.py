"""CSV, TSV and text in columns: a long table of t, x and values, or a matrix with or without labels."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import repeat
from pathlib import Path

import numpy as np

from laden._checks import choice
from laden._errors import InputError
from laden.data.readers._contents import (
    SPACE,
    Contents,
    Variable,
    axis_named,
    decoded,
    names_coordinates,
    open_text,
    plain_name,
    unit_named,
)
from laden.data.readers._delimited import (
    Row,
    decimal_mark,
    find_delimiter,
    is_number,
    numbered_lines,
    parse,
    split_rows,
)
from laden.data.readers._grid import even_step
from laden.data.readers._long_table import ROW_NUMBERS, from_columns, is_grid
from laden.data.readers._text_table import TextTable, require_width

_TIME_HEADING = re.compile(
    r"(?:\b(?P<name>(?:real|imag|abs|d)\([^()]*\)|\w+)\s*(?:\((?P<unit>[^()]*)\))?\s*@\s*)?"
    r"\b(?:t|time)\s*[=:]\s*(?P<time>-?[\d.,]*\d(?:e[-+]?\d+)?)\s?(?P<clock>\w?s\b)?",
    re.IGNORECASE,
)
_TRAILING = (
    "Every row ends in a delimiter, which is taken for no further column. If that is a dead sensor, write "
    "NaN there"
)


def _columns(header: list[str], table: TextTable) -> dict[str, np.ndarray]:
    body = table.body
    if len(table.units) == len(header):
        header = [
            f"{name} [{unit}]" if unit else name for name, unit in zip(header, table.units, strict=True)
        ]
    longer = all(len(row.cells) == len(header) + 1 for row in body)
    if longer and len({row.cells[0] for row in body}) == len(body):
        header = ["", *header]  # R names its rows without heading that column
    if len(set(header) - {""}) < len(list(filter(None, header))):
        raise InputError(f"its header repeats a name: {header[:8]}; rename or remove that column.")
    numeric = {i: [is_number(row.cells[i]) for row in body if i < len(row.cells)] for i in range(len(header))}
    named = {i for i, name in enumerate(header) if axis_named(name) == "k" and not all(numeric[i])}
    kept = [
        i for i, name in enumerate(header) if i in named or axis_named(name) in ("t", "x") or any(numeric[i])
    ]
    labels: dict[str, int] = {}

    def convert(rows: list[Row]) -> np.ndarray:
        rows = [row._replace(cells=row.cells + [""] * (len(header) - len(row.cells))) for row in rows]
        require_width(rows, len(header))
        cells = {i: [row.cells[i] for row in rows] for i in kept}
        return np.array(
            [
                [labels.setdefault(cell, len(labels)) for cell in own]
                if i in named
                else parse(own, table.mark, (row.line for row in rows))
                for i, own in cells.items()
            ]
        ).T

    matrix = table.numbers(convert, len(header), None if named else kept)
    return {
        header[i]: column if np.iscomplexobj(column) and column.imag.any() else column.real
        for i, column in zip(kept, matrix.T, strict=True)
    }


def _matrix_of(table: TextTable, width: int) -> np.ndarray:
    def convert(rows: list[Row]) -> np.ndarray:
        require_width(rows, width)
        # pandas writes a row of labels with points even when the values have commas.
        marks = [
            "." if row is table.body[0] and not any("," in cell for cell in row.cells) else table.mark
            for row in rows
        ]
        return np.array(
            [parse(row.cells, mark, repeat(row.line)) for row, mark in zip(rows, marks, strict=True)]
        )

    return table.numbers(convert, width, range(width))


def _field_name(expression: str) -> str:
    """COMSOL's d(u,t) is u_t, where a delimiter may have taken the comma's place."""
    if rate := re.fullmatch(r"d\((\w+)\W+t\)", expression):
        return f"{rate[1]}_t"
    return expression


def _joined_parts(fields: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """real(u) and imag(u) as one complex u. Either alone is u itself."""
    joined: dict[str, np.ndarray] = {}
    for name, values in fields.items():
        if name.startswith("imag(") and f"real{name[4:]}" in fields:
            continue
        other = fields.get(f"imag{name[4:]}") if name.startswith("real(") else None
        joined[re.sub(r"^(?:real|imag)\((\w+)\)", r"\1", name)] = (
            values if other is None else values + 1j * other
        )
    return joined


def _by_time(table: TextTable, width: int) -> Contents | None:
    """A row for each place and a column for each time, headed like "t=0.1s" or COMSOL's "u (m) @ t=0.1"."""
    header = " ".join(table.above[-1].cells) if table.above else ""
    found = list(_TIME_HEADING.finditer(header))
    if len(found) < 3 or not 0 <= (left := width - len(found)) <= 3:
        return None
    names = np.array([f"{_field_name(match['name'] or 'u')} [{match['unit'] or ' '}]" for match in found])
    if np.ptp(np.unique(names, return_counts=True)[1]):
        raise InputError(
            f"line {table.above[-1].line} does not head each field with the same times; mend it."
        )
    matrix, mark = _matrix_of(table, width), "," if any("," in match["time"] for match in found) else "."
    times = parse([match["time"] for match in found], mark, repeat(table.above[-1].line))[names == names[0]]
    has_places = left and not _counts(matrix[:, 0])
    places = matrix[:, :left].real if has_places else np.arange(len(matrix))[:, None]
    stated = (re.search(r"Length unit\W+(\w+)", " ".join(row.cells)) for row in table.above)
    length = next((match[1] for match in stated if match), unit_named(table.above[-1].cells[0]))
    columns = {f"t [{found[0]['clock'] or ' '}]": np.tile(times, len(matrix))}
    for axis, place in zip(SPACE, places.T, strict=False):
        columns[f"{axis} [{length or ' '}]"] = np.repeat(place, len(times))
    fields = {str(name): matrix[:, left:][:, names == name].ravel() for name in dict.fromkeys(names)}
    contents = from_columns(columns | _joined_parts(fields))
    return {
        name: variable for name, variable in contents.items() if name != "x" or not _counts(variable.load())
    }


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


def _matrix(table: TextTable, width: int, labels: str | None, axes: str | None) -> Contents:
    above, body, mark = table.above, table.body, table.mark
    headers = [row.cells for row in above if len(row.cells) in (width, width - 1) and width > 3]
    header = ([""] * (width - len(headers[-1])) + headers[-1]) if headers and not above[-1].comment else None
    corner = header[0] if header else ""
    if not is_number(body[0].cells[0]):
        corner, header, body[0] = body[0].cells[0], None, body[0]._replace(cells=["", *body[0].cells[1:]])
    matrix = _matrix_of(table, width)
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
    headings = [*re.split(r"\s*[\\/]\s*", corner), ""]
    rows_are = axis_named(headings[0]) if left else ""
    dims = {"t": ("t", "x"), "x": ("x", "t")}.get("x" if rows_are in SPACE else rows_are, ("rows", "columns"))
    units = [""] * (width - len(table.units)) + table.units
    headings[0] += f" [{units[0]}]" * bool(left and units[0])
    unit = units[left] if len(set(units[left:])) == 1 else ""
    is_open = not header and not top and all(row.empty for row in body)
    contents = {"u": replace(Variable.of(matrix[top:, left:], dims, unit), note=_TRAILING * is_open)}
    for name, values, heading in zip(dims, (down, across), headings, strict=False):
        if values is not None and (unit_named(heading) or not _counts(values)):
            contents[name] = Variable.of(values, unit=unit_named(heading))
    return contents


def _header(table: TextTable, names: Callable[[list[str]], bool]) -> list[str] | None:
    """The nearest row above the numbers that is as long as they are, and `names` what is looked for."""
    for row in reversed(table.above):
        for cells in (row.cells, re.split(r"[\s,;]+", " ".join(row.cells)) if row.comment else []):
            if names(cells) and len(cells) - len(table.body[0].cells) in (-1, 0, 1):
                return cells
    return None


def read_csv(path: Path, decimal: str | None, labels: str | None, axes: str | None) -> Contents:
    table = TextTable(path, decimal)
    if header := _header(table, names_coordinates):
        return from_columns(_columns(header, table))
    width = Counter(len(row.cells) for row in table.body).most_common(1)[0][0]
    return _by_time(table, width) or _matrix(table, width, labels, axes)


def read_snapshots(paths: Sequence[Path], decimal: str | None) -> Contents | None:
    """One trajectory from tables of one time each, or None if the files are not such.

    They are ordered by their column of time. Without one they count in the order given, and give no step.
    """
    parts = []
    for number, path in enumerate(paths):
        table = TextTable(path, decimal)
        header = _header(
            table,
            lambda cells: (
                len(cells) < 20
                and not set(map(axis_named, cells)).isdisjoint(SPACE)
                and "=" not in "".join(cells)
            ),
        )
        if not header or all(axis_named(name) not in ("", "z") for name in header):
            return None
        columns = _columns(header, table)
        times = [column for name, column in columns.items() if axis_named(name) == "t"]
        if (times and np.ptp(times[0])) or (not times and len(header) > 8):
            return None
        parts.append(
            columns if times else columns | {"t": np.full(len(next(iter(columns.values()))), number)}
        )
        if parts[-1].keys() != parts[0].keys():
            raise InputError(f"{path.name} has other columns than {paths[0].name}; export all times alike.")
    contents = from_columns({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
    return contents if times else {name: variable for name, variable in contents.items() if name != "t"}


def read_columns(path: Path) -> Contents:
    """A short table of any width, such as signals in time. Columns without a header are numbered."""
    with open_text(path) as file:
        lines = numbered_lines(decoded(file.read()))
    delimiter = find_delimiter(lines)
    rows = [row for row in split_rows(lines, delimiter) if not row.comment]
    body = [row for row in rows if is_number(row.cells[0])]
    if not body:
        raise InputError("it has no rows of numbers; give a column for each signal.")
    require_width(body, width := len(body[0].cells))
    above = rows[: rows.index(body[0])]
    names = above[-1].cells if above and len(set(above[-1].cells)) == width else list(map(str, range(width)))
    mark = decimal_mark((cell for row in body for cell in row.cells), None)
    matrix = np.array([parse(row.cells, mark, repeat(row.line)) for row in body])
    return {name: Variable.of(column) for name, column in zip(names, matrix.T, strict=True)}
