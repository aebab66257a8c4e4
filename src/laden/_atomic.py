"""Write files atomically: a reader, or a restart after a crash, finds either the old content or the new.

The content first goes into a hidden draft in the same folder, which is then renamed to the target.
"""

import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from laden._errors import InputError

# A draft's name has this many random hexadecimal digits, so that concurrent writers do not share a draft.
_DRAFT_NAME_DIGITS = 12


@contextmanager
def atomic_file(path: Path) -> Iterator[IO[bytes]]:
    """Yield a binary file that takes the place of `path` once the block has ended without an error.

    Missing folders are created. An `OSError`, also one from the block, is raised as an `InputError`.
    """
    draft = path.with_name(f".{uuid.uuid4().hex[:_DRAFT_NAME_DIGITS]}.draft")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                yield file
                # The content must be on the disk before the rename is, or a crash could leave an empty file.
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        # A library's own error, such as NumPy's on a full disk, has no `strerror`.
        cause = error.strerror or f"{error}; the disk may be full"
        raise InputError(f"Cannot write {path}: {cause}. Choose another place.") from error


def remove_drafts(folder: Path) -> None:
    """Remove the drafts that a killed process has left in a folder and its subfolders.

    No other process may be writing there, since its drafts would be removed too.
    """
    digits = "[0-9a-f]" * _DRAFT_NAME_DIGITS
    for draft in folder.rglob(f".{digits}.draft"):
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write text atomically, as UTF-8."""
    with atomic_file(path) as file:
        file.write(text.encode())


def write_json(path: Path, content: Any) -> None:
    """Write strict JSON atomically. NaN and infinite numbers raise `ValueError`."""
    text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
    write_text(path, text + "\n")
