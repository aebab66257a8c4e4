"""Split CSV-like text into cells, and read cells as numbers, however a spreadsheet wrote them."""

import csv
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from laden._errors import InputError

_DELIMITERS = ("\t", ";", "|", ",", " ")
_REAL = r"(\d[\d.,']*(\s\d{3}[\d.,]*)*|[.,]\d+)([ed][+-]?\d+)?"
_NUMBER = re.compile(
    rf"[+-]?({_REAL}|nan|inf|infinity)|\(?[+-]?({_REAL}\s?[+-]\s?)?{_REAL}[ij]\)?", re.IGNORECASE
)
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-"}


class Row(NamedTuple):
    line: int
    cells: list[str]
    comment: bool
    empty: int = 0
    """The number of empty cells after the last of `cells`."""


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if '"' in line
        else line.split(delimiter)
    )
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def numbered_lines(text: str, first: int = 1) -> list[tuple[int, str]]:
    """The lines that are not blank."""
    if not text.isascii():
        text = re.sub(
            "[\u200b\ufeff]", "", re.sub("[\u2212\u2013]", "-", unicodedata.normalize("NFKC", text))
        )
    return [(n, line) for n, line in enumerate(text.rstrip("\x1a").splitlines(), first) if line.strip()]


def find_delimiter(lines: list[tuple[int, str]]) -> str:
    """The one that yields the most rows of numbers."""
    sample = [line for _, line in lines[:: max(len(lines) // 20, 1)]]

    def score(delimiter: str) -> int:
        rows = (_split(line[:2000], delimiter)[:12] for line in sample)
        return sum(sum(map(is_number, cells)) >= max(2, len(list(filter(None, cells))) - 2) for cells in rows)

    return max(_DELIMITERS, key=score)


def split_rows(lines: list[tuple[int, str]], delimiter: str) -> list[Row]:
    rows = []
    for n, line in lines:
        comment = re.match(r"\s*(#(?!N/A|[A-Z/0]+[!?]|[,;\t])|%|//)+", line)
        if cells := _split(line[comment.end() :] if comment else line, delimiter):
            rest = line[len(line.rstrip(f'{delimiter} "\r')) :]
            rows.append(Row(n, cells, bool(comment), rest.count(delimiter) * (delimiter != " ")))
    return rows


def decimal_mark(cells: Iterable[str], setting: str | None) -> str:
    """The mark that the numbers themselves prove, as 0,5 or 1,234.5 do and 1,234 does not."""
    if setting is not None:
        if setting not in ("point", "comma"):
            raise InputError(f"data.decimal is {setting!r}; set it to point or comma.")
        return "," if setting == "comma" else "."
    doubtful = ""
    for cell in cells:
        marks = re.findall("[.,]", cell)
        if not marks or not is_number(cell):
            continue
        if len(set(marks)) == 2 or not re.fullmatch(r"[+-]?[1-9]\d{0,2}([.,]\d{3})+", cell):
            return marks[-1]
        doubtful = cell if "," in cell else doubtful
    if doubtful:
        raise InputError(
            f"the comma in {doubtful} may mark decimals or thousands; set data.decimal=comma or point."
        )
    return "."


def _number(cell: str, mark: str) -> complex:
    if cell.casefold() in _MISSING:
        return np.nan
    other = "," if mark == "." else "."
    if re.match(rf"[+-]?[1-9]\d{{0,2}}([{other}' ]\d{{3}})+($|[{mark}])", cell):
        cell = re.sub(f"[{other}' ]", "", cell)
    if other in cell or not is_number(cell):
        raise ValueError(cell)
    cell = re.sub(r"\s", "", cell.lower().replace(mark, ".").replace("d", "e"))
    return complex(re.sub(r"i(\)?)$", r"j\1", cell))


def parse(cells: list[str], mark: str, lines: Iterable[int]) -> np.ndarray:
    """Real numbers, or complex ones if any is. An empty cell is NaN. `lines` says where each cell stands."""
    if mark == ".":
        try:
            return np.array(cells, float)
        except ValueError:
            pass
    values = []
    for cell, line in zip(cells, lines, strict=False):
        try:
            values.append(_number(cell, mark))
        except ValueError:
            raise InputError(
                f"line {line} has {cell[:40]!r}, which is not a number with the decimal mark {mark!r}; mend "
                "or remove it."
            ) from None
    array = np.array(values, complex)
    return array if array.imag.any() else array.real
