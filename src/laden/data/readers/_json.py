"""JSON: nested lists of numbers under any keys, or a list of records with t, x and values."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from laden._errors import InputError
from laden.data.readers._contents import Contents, Variable, names_coordinates, read_text
from laden.data.readers._long_table import from_columns

_DEEPEST = 32


def _array(value: Any) -> np.ndarray | None:
    """Numbers, also quoted ones, with null as NaN."""
    try:
        return None if value is None or isinstance(value, bool) else np.array(value, float)
    except (ValueError, TypeError, OverflowError):
        return None


def _depth(value: Any) -> int:
    return 1 + _depth(value[0]) if isinstance(value, list) and value else 0


def _table(value: Any) -> dict[str, np.ndarray] | None:
    """The columns of a long table, stored as records or as one list per column."""
    if isinstance(value, list) and value and all(isinstance(record, dict) for record in value):
        value = {name: [record.get(name) for record in value] for name in value[0]}
    if not isinstance(value, dict) or not names_coordinates(list(value)):
        return None
    if any(_depth(column) > 1 for column in value.values()):
        return None
    arrays = {name: _array(list(c.values()) if isinstance(c, dict) else c) for name, c in value.items()}
    columns = {name: array for name, array in arrays.items() if array is not None and array.ndim == 1}
    complete = len(columns) > 2 and names_coordinates(list(columns))
    return columns if complete and len(set(map(len, columns.values()))) == 1 else None


def _walk(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, Variable]]:
    if depth > _DEEPEST:
        raise RecursionError
    if table := _table(value):
        yield from ((f"{name}/{key}", variable) for key, variable in from_columns(table).items())
    elif isinstance(value, dict):
        for key, part in value.items():
            yield from _walk(f"{name}/{key}", part, depth + 1)
    elif (array := _array(value)) is not None:
        yield name or "u", Variable.of(array)
    elif _depth(value) == 2 and _array(value[0]) is not None:
        yield name or "u", Variable((len(value), len(value[0])), lambda: _refuse(name, value))
    elif isinstance(value, list):  # trajectories of different lengths, or objects
        for index, part in enumerate(value):
            yield from _walk(f"{name or 'u'}/{index}", part, depth + 1)


def _refuse(name: str, rows: list[Any]) -> np.ndarray:
    bad = next(i for i, row in enumerate(rows) if (a := _array(row)) is None or a.shape != (len(rows[0]),))
    raise InputError(
        f"row {bad} of {name.lstrip('/') or 'the list'} is not {len(rows[0])} numbers like row 0; mend it."
    )


def read_json(path: Path) -> Contents:
    try:
        return {name.lstrip("/"): variable for name, variable in _walk("", json.loads(read_text(path)))}
    except RecursionError:
        raise InputError(
            f"it is nested deeper than the limit of {_DEEPEST}; save the field by itself."
        ) from None
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno} is not valid JSON ({error.msg}); mend it or save it again."
        ) from None
