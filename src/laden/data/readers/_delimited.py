"""Split CSV-like text into cells, and read cells as numbers, however a spreadsheet wrote them.

A *mark* is the decimal mark of a text, "." or ",". The other of the two may separate thousands.
"""

import csv
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from laden._errors import InputError
from laden.data.readers._date_column import is_date_or_time

# Of delimiters that do equally well the first wins. The comma and the space come last, because they also
# occur within numbers. The space stands for any run of white space.
DELIMITERS = ("\t", ";", "|", ",", " ")

# The delimiter is judged on about this many lines, spread over the text, and on this many characters of each.
# That bounds the work for a large table.
_SAMPLED_LINES = 20
_SAMPLED_CHARACTERS = 2000

# A row is judged by this many of its first cells, since a row of a matrix may have thousands.
SAMPLED_CELLS = 12

# A row of data has at least this many numbers. One would prove nothing, since a line of a single number looks
# the same under every delimiter.
FEWEST_NUMBERS_IN_ROW = 2

# A row of data may have up to this many cells of text, such as a name for the row or for the run.
_MOST_TEXT_CELLS = 2

# A real number without its sign, such as "1.5", ",5", "1'234.5", "1 234,5" or Fortran's "1.5d-3".
_UNSIGNED = r"(\d[\d.,']*(\s\d{3}[\d.,]*)*|[.,]\d+)([ed][+-]?\d+)?"
_REAL = rf"[+-]?({_UNSIGNED}|nan|inf|infinity)"
# A complex number, such as "2j", "1 - 2i" or "(1+2j)".
_COMPLEX = rf"\(?[+-]?({_UNSIGNED}\s?[+-]\s?)?{_UNSIGNED}[ij]\)?"
_NUMBER = re.compile(f"{_REAL}|{_COMPLEX}", re.IGNORECASE)

# A number such as 1,234 or 1.234, whose punctuation may as well separate thousands as mark decimals.
_AMBIGUOUS_NUMBER = r"[+-]?[1-9]\d{0,2}([.,]\d{3})+"

_MISSING_VALUE_WORDS = {"", "na", "n/a", "#n/a", "null", "none", "-"}

# A comment starts with #, % or //. A spreadsheet's "#N/A" or "#DIV/0!" starts none, nor does a heading "#".
_COMMENT_START = r"\s*(#(?!N/A|[A-Z/0]+[!?]|[,;\t])|%|//)+"

# A message quotes a cell up to this many characters.
_LONGEST_QUOTE = 40

# The number of a line in its file, and its text.
NumberedLine = tuple[int, str]


class Row(NamedTuple):
    """A line of text, split into cells.

    Attributes:
        line: The number of the line in its file.
        cells: The cells, without quotes and without the empty cells at the end.
        is_comment: Whether the line starts as a comment. Its "#", "%" or "//" is not among the cells.
        trailing_empty_count: The number of empty cells after the last of `cells`. They may be missing values
            or mere trailing delimiters, which only the other rows can tell.
    """

    line: int
    cells: list[str]
    is_comment: bool
    trailing_empty_count: int = 0


def is_number(cell: str) -> bool:
    """Return whether a cell is a real or complex number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell))


def _split_cells(line: str, delimiter: str) -> list[str]:
    """Return the cells of a line, without their quotes and without the empty cells at the end."""
    if delimiter == " ":
        line = " ".join(line.split())

    # Only a quoted cell can hold the delimiter, so other lines take the quicker way.
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def numbered_lines(text: str, first_number: int = 1) -> list[NumberedLine]:
    """Return the lines that are not blank, with typographic characters replaced by plain ones."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
        text = re.sub("[\u2212\u2013]", "-", text)  # the minus sign and the en dash
        text = re.sub("[\u200b\ufeff]", "", text)  # the zero-width space and the byte-order mark
    lines = text.rstrip("\x1a").splitlines()  # DOS ends a file with this character
    return [(number, line) for number, line in enumerate(lines, first_number) if line.strip()]


def _splits_into_numbers(line: str, delimiter: str) -> bool:
    """Return whether a delimiter makes a row of data of this line."""
    cells = _split_cells(line[:_SAMPLED_CHARACTERS], delimiter)[:SAMPLED_CELLS]
    number_count = sum(is_number(cell) for cell in cells)
    text_count = sum(cell != "" and not is_date_or_time(cell) for cell in cells if not is_number(cell))
    return number_count >= FEWEST_NUMBERS_IN_ROW and text_count <= _MOST_TEXT_CELLS


def find_delimiter(lines: list[NumberedLine]) -> str:
    """Return the delimiter that yields the most rows of numbers."""
    stride = max(len(lines) // _SAMPLED_LINES, 1)
    sample = [line for _, line in lines[::stride]]

    def data_row_count(delimiter: str) -> int:
        return sum(_splits_into_numbers(line, delimiter) for line in sample)

    return max(DELIMITERS, key=data_row_count)


def _trailing_empty_count(line: str, delimiter: str) -> int:
    """Return the number of empty cells at the end of a line. The delimiter " " never makes an empty cell."""
    if delimiter == " ":
        return 0
    end_of_last_cell = len(line.rstrip(f'{delimiter} "\r'))
    return line.count(delimiter, end_of_last_cell)


def split_rows(lines: list[NumberedLine], delimiter: str) -> list[Row]:
    """Return the lines as rows of cells. A line whose cells are all empty gives no row."""
    rows = []
    for number, line in lines:
        comment_sign = re.match(_COMMENT_START, line)
        start = comment_sign.end() if comment_sign else 0
        cells = _split_cells(line[start:], delimiter)
        if cells:
            rows.append(Row(number, cells, bool(comment_sign), _trailing_empty_count(line, delimiter)))
    return rows


def decimal_mark(cells: Iterable[str], setting: str | None) -> str:
    """Return the decimal mark that the user has set, or else that of the first unambiguous number.

    0,5 and 1,234.5 are unambiguous, and 1,234 is not. If no number decides, the mark is the point, unless a
    number has a comma. Then an `InputError` asks the user to set the mark.

    Args:
        cells: The cells to examine. Those that are no numbers are passed over.
        setting: "point", "comma" or None.
    """
    if setting is not None:
        if setting not in ("point", "comma"):
            raise InputError(f"data.decimal is {setting!r}; set it to point or comma.")
        return "," if setting == "comma" else "."

    ambiguous_cell = ""
    for cell in cells:
        punctuation = re.findall("[.,]", cell)
        if not punctuation or not is_number(cell) or is_date_or_time(cell):
            continue
        has_both_marks = "." in punctuation and "," in punctuation
        if has_both_marks or not re.fullmatch(_AMBIGUOUS_NUMBER, cell):
            # The decimal mark follows any separators of thousands.
            return punctuation[-1]
        if "," in cell:
            ambiguous_cell = cell
    if ambiguous_cell:
        raise InputError(
            f"the comma in {ambiguous_cell} may mark decimals or thousands; set data.decimal=comma or point."
        )
    return "."


def _parse_cell(cell: str, mark: str) -> complex:
    """Return the number in a cell, or NaN for a missing value. Raise `ValueError` for any other text."""
    if cell.casefold() in _MISSING_VALUE_WORDS:
        return np.nan

    # Separators are removed only where they stand between groups of three digits.
    other_mark = "," if mark == "." else "."
    separator = f"[{other_mark}' ]"
    if re.match(rf"[+-]?[1-9]\d{{0,2}}({separator}\d{{3}})+($|[{mark}])", cell):
        cell = re.sub(separator, "", cell)
    if other_mark in cell or not is_number(cell):
        raise ValueError(cell)

    # Python wants a point, the exponent "e", no spaces and the imaginary unit "j".
    cell = cell.lower().replace(mark, ".").replace("d", "e")
    cell = re.sub(r"\s", "", cell)
    cell = re.sub(r"i(\)?)$", r"j\1", cell)
    return complex(cell)


def parse_numbers(cells: list[str], mark: str, line_numbers: Iterable[int]) -> np.ndarray:
    """Return the cells as real numbers, or as complex ones if any is complex. An empty cell is NaN.

    Args:
        cells: The texts of the numbers.
        mark: The decimal mark.
        line_numbers: The line on which each cell stands, for the error if one is no number. It may be
            endless, as `repeat(line)` is.
    """
    if mark == ".":
        # NumPy reads plain numbers far quicker than the loop below.
        try:
            return np.array(cells, float)
        except ValueError:
            pass

    values = []
    for cell, line in zip(cells, line_numbers, strict=False):
        try:
            values.append(_parse_cell(cell, mark))
        except ValueError:
            raise InputError(
                f"line {line} has {cell[:_LONGEST_QUOTE]!r}, which is not a number with the decimal mark "
                f"{mark!r}; mend or remove it."
            ) from None
    array = np.array(values, complex)
    if array.imag.any():
        return array
    return array.real
