"""From names and patterns to files."""

import glob
import re
from collections.abc import Sequence
from pathlib import Path

from laden._errors import InputError

_TABLES, _ARRAYS = (".csv", ".tsv"), (".npy", ".npz", ".mat", ".nc", ".h5", ".hdf5", ".uff", ".unv")


def natural(name: str) -> list[tuple[int, str]]:
    """A sort key that puts run2 before run10."""
    return [(len(part) if part.isdigit() else 0, part) for part in re.split(r"(\d+)", name)]


def _within(folder: Path, but: Path | None) -> list[Path]:
    """Its tables, such as ParaView's one for each time, or else its files of arrays."""
    files = sorted(
        (file for file in folder.iterdir() if not (but and file.samefile(but))),
        key=lambda file: natural(file.name),
    )
    tables, arrays = ([file for file in files if file.suffix.lower() in own] for own in (_TABLES, _ARRAYS))
    return tables or arrays


def find_files(patterns: str | Sequence[str], start: Path = Path(), but: Path | None = None) -> list[Path]:
    """Return the files that names, patterns and folders stand for, from `start`, all `but` one."""
    paths = []
    for pattern in map(str, patterns if isinstance(patterns, list | tuple) else [patterns]):
        path = Path(pattern).expanduser()
        matches = [str(path)] if (start / path).exists() else glob.glob(str(path), root_dir=start)  # noqa: PTH207
        found = [start / match for match in sorted(matches, key=natural)]
        if not found:
            raise InputError(
                f"There is no file {pattern}; check the path, which starts from {start.resolve()}."
            )
        if found[0].is_dir() and not (found := _within(found[0], but)):
            raise InputError(
                f"{pattern} is a folder without tables or arrays; name a file, or several with a pattern "
                "such as '*.txt'."
            )
        paths += [path for path in found if not (but and path.samefile(but))]
    if not paths:
        raise InputError("The list of files is empty; name at least one.")
    return paths
