"""Open a text file in any usual encoding."""

import codecs
import io
from pathlib import Path
from typing import IO

from laden._errors import InputError
from laden.data.readers._binary_tables import as_csv, is_binary_table

# A larger text is refused, because some kinds of text are held in memory as a whole while they are parsed.
MAX_TEXT_BYTES = 500_000_000

# This many of a file's first bytes are examined for its encoding.
_SAMPLE_BYTES = 200

# A text without a byte-order mark is UTF-16 if it has fewer bytes than this for each zero byte. UTF-16's
# digits and Latin letters have one zero in two bytes, and text in an 8-bit encoding has none.
_BYTES_PER_ZERO = 3


def _require_size_within_limit(path: Path) -> None:
    size = path.stat().st_size
    if size > MAX_TEXT_BYTES:
        raise InputError(
            f"it has {size:,} bytes, above the size limit of {MAX_TEXT_BYTES:,} for text; save it as "
            ".npy or HDF5."
        )


def _wide_encoding(path: Path) -> str | None:
    """Return the encoding of a text in UTF-16 or UTF-32, and None for any other text."""
    with path.open("rb") as file:
        head = file.read(_SAMPLE_BYTES)

    # UTF-32 is tested first, because its little-endian mark starts with that of UTF-16.
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if head.count(0) <= len(head) / _BYTES_PER_ZERO:
        return None
    if head[0] == 0:
        return "utf-16-be"
    return "utf-16-le"


def open_text(path: Path) -> IO[bytes]:
    """Open a text as bytes in which digits, delimiters and line ends are those of ASCII.

    UTF-16, UTF-32, a workbook and a Parquet file are converted in memory. A text that is too large is
    refused.
    """
    _require_size_within_limit(path)
    if is_binary_table(path):
        return io.BytesIO(as_csv(path))
    encoding = _wide_encoding(path)
    if encoding is None:
        return path.open("rb")
    return io.BytesIO(path.read_bytes().decode(encoding).encode())


def decode_text(raw: bytes) -> str:
    """Return the text of bytes that were read from `open_text`."""
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        # The true code page is unknown, but those that extend ASCII all write numbers alike.
        return raw.decode("cp1252", "replace")


def read_text(path: Path) -> str:
    with open_text(path) as file:
        return decode_text(file.read())
