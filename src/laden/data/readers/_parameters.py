"""The parameters of a family, from arrays or attributes in its files, or from a table beside them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from laden._errors import InputError
from laden.data.readers._contents import Contents, read_text
from laden.data.readers._delimited import (
    decimal_mark,
    is_number,
    numbered_lines,
    parse,
    split_rows,
)


def names_in(given: Any) -> list[str]:
    """Return the keys that the setting names. It names none if it holds the values, or is a table's path."""
    if given is None or isinstance(given, Mapping) or is_table(given):
        return []
    return [str(name) for name in (given if isinstance(given, list | tuple) else [given])]


def is_table(given: Any) -> bool:
    return isinstance(given, str) and Path(given).suffix.lower() in (".csv", ".tsv", ".txt")


def _holders(contents: Contents, name: str) -> list[str]:
    return [key for key in contents if name.strip("/") in (key, key.rpartition("/")[2])]


def without_parameters(contents: Contents, names: Sequence[str]) -> tuple[Contents, Contents]:
    """Return a file's other arrays, and those that hold these parameters in any group."""
    for name in names:
        if not _holders(contents, name):
            raise InputError(
                f"it has no array or attribute {name!r}; set data.parameters to one of "
                f"{', '.join([*contents][:12])}, or to a .csv table."
            )
    held = {key: contents[key] for name in names for key in _holders(contents, name)}
    return {key: own for key, own in contents.items() if key not in held}, held


def stored_values(held: Contents, name: str, fields: Sequence[str], counts: Sequence[int]) -> list[float]:
    """Return a parameter's value for each trajectory of one file. A field takes that of the nearest group.

    Args:
        held: The file's arrays that hold parameters.
        name: The parameter's.
        fields: The names of the arrays that hold the field.
        counts: The number of trajectories in each of those.
    """
    keys = sorted(_holders(held, name), key=len, reverse=True)
    nearest = [
        next((key for key in keys if f"{field}/".startswith(key[: key.rfind("/") + 1])), keys[0])
        for field in fields
    ]
    found: list[float] = []
    for key in dict.fromkeys(nearest):
        count = sum(own for own, holder in zip(counts, nearest, strict=True) if holder == key)
        if (values := np.ravel(held[key].load())).size not in (1, count):
            raise InputError(
                f"{key} has {values.size} values for {count} trajectories; give one, or one each."
            )
        found += np.broadcast_to(values, count).tolist()
    return found


def tabled_values(table: Path, paths: Sequence[Path], counts: Sequence[int]) -> dict[str, list[float]]:
    """Return the columns of a table with a row for each trajectory or for each file.

    A column of text names the files. Without one the rows are in the order of the trajectories.

    Args:
        table: A text table whose header names the parameters.
        paths: The files of the field.
        counts: The number of trajectories in each.
    """
    lines = numbered_lines(read_text(table))
    first = next((line for _, line in lines if not line.startswith("#")), "")
    delimiter = next((mark for mark in "\t;," if mark in first), " " if " " in first.strip() else ";")
    header, *body = [row for row in split_rows(lines, delimiter) if not row.comment]
    if not body or any(map(is_number, header.cells)) or any(len(r.cells) != len(header.cells) for r in body):
        raise InputError("it needs a header that names the parameters, and full rows below that.")
    columns = {name.strip(): [row.cells[j].strip() for row in body] for j, name in enumerate(header.cells)}
    labels = [name for name, cells in columns.items() if not any(map(is_number, cells))]
    rows = np.repeat(np.arange(len(body)), counts if len(body) == len(paths) else 1)
    if labels and len(paths) > 1:
        files = [Path(cell).name for cell in columns[labels[0]]]
        known = [[j for j, own in enumerate(files) if own in (path.name, path.stem)] for path in paths]
        if missing := [path.name for path, own in zip(paths, known, strict=True) if len(own) != 1]:
            raise InputError(f"its column {labels[0]} must name {missing[0]} once; correct it.")
        rows = np.repeat(np.ravel(known), counts)
    numbers = {name: cells for name, cells in columns.items() if name not in labels}
    mark = decimal_mark((cell for cells in numbers.values() for cell in cells), None)
    places = [row.line for row in body]
    return {name: np.take(parse(cells, mark, places), rows).tolist() for name, cells in numbers.items()}
