"""Find the files that the names, patterns and folders in a setting stand for."""

import glob
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from laden._errors import InputError
from laden.data.readers._binary_tables import PARQUET_SUFFIX, WORKBOOK_SUFFIXES

_TABLE_SUFFIXES = (".csv", ".tsv")
_ARRAY_SUFFIXES = (".npy", ".npz", ".mat", ".nc", ".h5", ".hdf5", ".uff", ".unv")
_BINARY_TABLE_SUFFIXES = (PARQUET_SUFFIX, *WORKBOOK_SUFFIXES)


def as_names(setting: Any) -> list[str]:
    """Return a setting that holds one name or a list of names as a list of strings."""
    if isinstance(setting, list | tuple):
        return [str(name) for name in setting]
    return [str(setting)]


def natural_sort_key(name: str) -> list[tuple[int, str]]:
    """Return a sort key that puts run2 before run10, by ordering runs of digits by their length first."""
    pieces = re.split(r"(\d+)", name)
    return [(len(piece) if piece.isdigit() else 0, piece) for piece in pieces]


def _without(paths: list[Path], excluded: Path | None) -> list[Path]:
    if excluded is None:
        return paths
    return [path for path in paths if not path.samefile(excluded)]


def _data_files_in(folder: Path, excluded: Path | None) -> list[Path]:
    """Return a folder's tables, such as ParaView's one for each time, or else its arrays, or workbooks."""
    files = _without(list(folder.iterdir()), excluded)
    files.sort(key=lambda file: natural_sort_key(file.name))
    for suffixes in (_TABLE_SUFFIXES, _ARRAY_SUFFIXES, _BINARY_TABLE_SUFFIXES):
        if matches := [file for file in files if file.suffix.lower() in suffixes]:
            return matches
    return []


def _paths_matching(pattern: str, start: Path) -> list[Path]:
    """Return the files and folders that a name or a pattern stands for, in natural order."""
    path = Path(pattern).expanduser()

    # A name that exists is taken literally, even if it has characters such as "[" in it.
    if (start / path).exists():
        return [start / path]

    # `Path.glob` would refuse an absolute pattern.
    matches = glob.glob(str(path), root_dir=start)  # noqa: PTH207
    if not matches:
        raise InputError(f"There is no file {pattern}; check the path, which starts from {start.resolve()}.")
    return [start / match for match in sorted(matches, key=natural_sort_key)]


def find_files(
    patterns: str | Sequence[str], start: Path = Path(), excluded: Path | None = None
) -> list[Path]:
    """Return the files that names, patterns and folders stand for.

    Args:
        patterns: A name, a pattern or a folder, or a list of those.
        start: The folder from which relative paths start.
        excluded: A file to leave out, such as the table of parameters that lies among a family's files.
    """
    paths = []
    for pattern in as_names(patterns):
        matches = _paths_matching(pattern, start)
        if matches[0].is_dir():
            matches = _data_files_in(matches[0], excluded)
            if not matches:
                raise InputError(
                    f"{pattern} is a folder without tables or arrays; name a file, or several with a pattern "
                    "such as '*.txt'."
                )
        paths += _without(matches, excluded)
    if not paths:
        raise InputError("The list of files is empty; name at least one.")
    return paths
