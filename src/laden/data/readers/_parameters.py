"""The parameters of a family, from arrays or attributes in its files. `_family_table` reads a table of them.

A family is a set of trajectories whose equation depends on parameters that differ from one to the next. The
setting `data.parameters` holds the parameters' names in the files, the path of a table, or their values.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from laden._errors import InputError
from laden.data.readers._binary_tables import PARQUET_SUFFIX, WORKBOOK_SUFFIXES
from laden.data.readers._contents import Contents
from laden.data.readers._paths import as_names

# A message lists at most this many of a file's arrays, so that it stays readable.
_MOST_LISTED = 12

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", PARQUET_SUFFIX, *WORKBOOK_SUFFIXES)


def is_table_path(setting: Any) -> bool:
    return isinstance(setting, str) and Path(setting).suffix.lower() in _TABLE_SUFFIXES


def parameter_names_in(setting: Any) -> list[str]:
    """Return the names that the setting `parameters` lists: none if it holds values, or a table's path."""
    if setting is None or isinstance(setting, Mapping) or is_table_path(setting):
        return []
    return as_names(setting)


def _keys_of_parameter(contents: Contents, name: str) -> list[str]:
    """Return the keys of the arrays that have this name, either in full or within any group."""
    bare_name = name.strip("/")
    return [key for key in contents if bare_name in (key, key.rpartition("/")[2])]


def split_off_parameters(contents: Contents, names: Sequence[str]) -> tuple[Contents, Contents]:
    """Return a file's other arrays, and the arrays that hold these parameters in any group."""
    parameter_arrays: Contents = {}
    for name in names:
        keys = _keys_of_parameter(contents, name)
        if not keys:
            listing = ", ".join(list(contents)[:_MOST_LISTED])
            raise InputError(
                f"it has no array or attribute {name!r}; set data.parameters to one of {listing}, or to a "
                ".csv table."
            )
        parameter_arrays |= {key: contents[key] for key in keys}
    other_arrays = {key: variable for key, variable in contents.items() if key not in parameter_arrays}
    return other_arrays, parameter_arrays


def _nearest_key(keys: list[str], field: str) -> str:
    """Return the key that is stored on the field or in the nearest group around it, or else the longest."""
    longest_first = sorted(keys, key=len, reverse=True)
    for key in longest_first:
        # The owner is a group or an array, with its closing slash. It is empty for the root of the file.
        owner = key[: key.rfind("/") + 1]
        if f"{field}/".startswith(owner):
            return key
    return longest_first[0]


def stored_parameter_values(
    parameter_arrays: Contents, name: str, fields: Sequence[str], counts: Sequence[int]
) -> list[float]:
    """Return a parameter's value for each trajectory of one file. A field takes that of the nearest group.

    Args:
        parameter_arrays: The file's arrays that hold parameters.
        name: The name of the parameter.
        fields: The names of the arrays that hold the field.
        counts: The number of trajectories in each of those arrays.
    """
    keys = _keys_of_parameter(parameter_arrays, name)
    trajectories_by_key: dict[str, int] = {}
    for field, count in zip(fields, counts, strict=True):
        key = _nearest_key(keys, field)
        trajectories_by_key[key] = trajectories_by_key.get(key, 0) + count

    values: list[float] = []
    for key, count in trajectories_by_key.items():
        stored_values = np.ravel(parameter_arrays[key].load())
        if stored_values.size not in (1, count):
            raise InputError(
                f"{key} has {stored_values.size} values for {count} trajectories; give one, or one each."
            )
        values += np.broadcast_to(stored_values, count).tolist()
    return values
