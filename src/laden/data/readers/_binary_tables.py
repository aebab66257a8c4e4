"""Turn a workbook or a Parquet file into CSV, so that it is read as any other table is."""

from functools import lru_cache
from pathlib import Path
from typing import Any

from laden._checks import require_within_size_limit
from laden._errors import InputError

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")
PARQUET_SUFFIX = ".parquet"
_PARQUET_SIGNATURE = b"PAR1"

# A sheet with less than this share of the largest sheet's cells holds notes, and is passed over.
_SHARE_OF_NOTES = 0.1

# A number takes about as many bytes as text as three do in float64.
_SIZE_AS_TEXT = 3


def is_binary_table(path: Path) -> bool:
    if path.suffix.lower() in WORKBOOK_SUFFIXES:
        return True
    with path.open("rb") as file:
        return file.read(len(_PARQUET_SIGNATURE)) == _PARQUET_SIGNATURE


def as_csv(path: Path) -> bytes:
    """Return the table in a file as CSV in UTF-8."""
    status = path.stat()
    return _converted(path.resolve(), status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=1)  # a table is opened several times while it is read
def _converted(path: Path, *_version: int) -> bytes:
    if path.suffix.lower() in WORKBOOK_SUFFIXES:
        return str(_only_sheet(path).to_csv(header=False, index=False)).encode()
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(path)
    value_count = file.metadata.num_rows * file.metadata.num_columns
    require_within_size_limit("it", _SIZE_AS_TEXT * value_count, "save it as .npy or HDF5")
    frame = file.read().to_pandas()
    # An index that only counts the rows is no column of the table.
    is_counter = frame.index.name is None and frame.index.dtype.kind == "i"
    return str(frame.to_csv(index=not is_counter, na_rep="NaN")).encode()


def _only_sheet(path: Path) -> Any:
    import pandas

    sheets = pandas.read_excel(path, sheet_name=None, header=None, dtype=object, engine="calamine")
    sizes = {name: int(sheet.count().sum()) for name, sheet in sheets.items()}
    names = [name for name, size in sizes.items() if size >= _SHARE_OF_NOTES * max(sizes.values())]
    if len(names) > 1:
        raise InputError(f"it has tables on the sheets {', '.join(names)}; save each as a file of its own.")
    return sheets[names[0]].dropna(axis=1, how="all")
