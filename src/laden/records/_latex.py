"""Tables that fit the page of a LaTeX `article`, and that need no packages.

LaTeX does not break a table that is too wide or too long, so the layout is worked out here. The width of a
cell is estimated from its characters. Wide columns are narrowed until their text wraps, and then the type is
made smaller. Only a table that still does not fit is cut into several. Widths are in points, at
\\footnotesize.
"""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from laden._typesetting import latex_signs
from laden.records._cells import Median
from laden.records._digits import number_texts
from laden.records._names import Label

# The width of the text of an `article`, which is 345 points, less a small margin.
_PAGE_WIDTH = 343.0
# The width of a wide character at \footnotesize. An estimate that is too small would give overfull boxes.
_CHARACTER_WIDTH = 4.7

# A word of more characters than this, such as a path, may break anywhere. It fills a third of the page.
_LONGEST_WORD = 24
# Lengths are counted in such characters. A sign without a glyph is set as "U+1234", which takes five more.
_CODE_POINT_EXTRA_LENGTH = 5
# The extra length of any sign that is neither a small letter nor a digit, such as a capital.
_CAPITAL_EXTRA_LENGTH = 0.5
# The characters that are allowed for a factor such as ×10⁻¹².
_POWER_OF_TEN_LENGTH = 6
# The width of a range in \tiny, whose signs are mostly narrow, as a share of its estimate at full size.
_TINY_WIDTH = 0.6
# Bold digits are this much wider.
_BOLD_WIDENING = 1.15
# The points that are added to each word of a label. Its LaTeX commands are not counted, though some of them
# print a sign.
_LABEL_WORD_PADDING = 4

# Columns are not narrowed below this to fit the page. Less would leave about one word on each line, and
# cutting the table in two reads better.
_NARROWEST_WRAPPED_COLUMN = 48.0
# The points by which the widest columns are narrowed at a time, which is under half a character.
_NARROWING_STEP = 2
# Wrapped text takes more room than its width, because its lines break only between words.
_WRAPPING_ALLOWANCE = 1.2
# The most lines that the rows of one table may take. They leave room for the header and the caption.
_MOST_LINES = 34
# A table of up to so many rows is kept in one piece, even in the smallest type.
_SHORT_TABLE = 20
# The significant digits of a number in a paper, unless more are needed to tell two rows apart.
_LEAST_DIGITS = 2

_LATEX_MARKUP = re.compile(r"\\[a-z]+|[${}_]", flags=re.IGNORECASE)


class _Type(NamedTuple):
    """A size of type, with its width over that of \\footnotesize and the space between two columns."""

    command: str
    scale: float
    gap: float

    @property
    def page_width(self) -> float:
        return _PAGE_WIDTH / self.scale


# The sizes that a table tries in turn. The first gap is LaTeX's own.
_TYPES = (
    _Type(r"\footnotesize", 1, 12),
    _Type(r"\footnotesize", 1, 6),
    _Type(r"\scriptsize", 0.92, 5),
    _Type(r"\tiny", 0.78, 4),
)


class _Cell(NamedTuple):
    """A cell's LaTeX code, with the widths of the pieces between which a line may break."""

    code: str
    word_widths: list[float]

    @property
    def width(self) -> float:
        """The width of the cell on a single line."""
        space_count = max(len(self.word_widths) - 1, 0)
        return sum(self.word_widths) + _CHARACTER_WIDTH * space_count


class _LaidOutColumn(NamedTuple):
    """A column's cells, the header first, with the width that the column gets on the page."""

    cells: list[_Cell]
    width: float

    def wraps(self, row: int) -> bool:
        return self.cells[row].width > self.width

    def line_count(self, row: int) -> int:
        """Return an estimate of the lines that the cell in this row takes."""
        if not self.wraps(row):
            return 1
        cell = self.cells[row]
        return min(math.ceil(_WRAPPING_ALLOWANCE * cell.width / self.width), len(cell.word_widths))

    def cell_code(self, row: int) -> str:
        if self.wraps(row):
            return rf"\raggedright {self.cells[row].code}"
        return self.cells[row].code

    def specifier(self, scale: float) -> str:
        """The column's type in `tabular`: a paragraph if any cell wraps, and otherwise a plain column."""
        if any(cell.width > self.width for cell in self.cells):
            return f"p{{{scale * self.width:.0f}pt}}"
        return "l"


def _sign_length(sign: str) -> float:
    """Return the printed width, in characters, of a sign that is given by its LaTeX code."""
    length = 1.0
    if "U+" in sign:
        length += _CODE_POINT_EXTRA_LENGTH
    if not sign.islower() and not sign.isdigit():
        length += _CAPITAL_EXTRA_LENGTH
    return length


def _label_cell(text: Label) -> _Cell:
    """Return the cell of one of laden's own labels, which is LaTeX already."""
    lengths = [len(_LATEX_MARKUP.sub("", word)) for word in text.split()]
    return _Cell(text, [_CHARACTER_WIDTH * length + _LABEL_WORD_PADDING for length in lengths])


def _text_cell(text: str) -> _Cell:
    """Return the cell of a text. Unless the text is a `Label`, LaTeX's special characters are escaped."""
    if isinstance(text, Label):
        return _label_cell(text)

    word_codes = []
    word_widths = []
    for word in text.split():
        signs = latex_signs(word)
        length = sum(_sign_length(sign) for sign in signs)
        if length > _LONGEST_WORD:
            word_codes.append(r"\allowbreak{}".join(signs))
            piece_count = math.ceil(length / _LONGEST_WORD)
            word_widths += [_CHARACTER_WIDTH * _LONGEST_WORD] * piece_count
        else:
            word_codes.append("".join(signs))
            word_widths.append(_CHARACTER_WIDTH * length)
    return _Cell(" ".join(word_codes), word_widths)


def _number_cell(text: str) -> _Cell:
    """Return the cell of a number's text, in which "1.5e-07" becomes 1.5×10⁻⁷."""
    mantissa, _, exponent = text.partition("e")
    code = mantissa
    length = len(mantissa)
    if exponent and int(exponent) != 0:
        code += rf"\times10^{{{int(exponent)}}}"
        length += _POWER_OF_TEN_LENGTH
    return _Cell(f"${code}$", [_CHARACTER_WIDTH * length])


def _median_cell(median: Median, text: str | None) -> _Cell:
    """Return the cell of a median, in bold if it is the best, and with its range after it."""
    number = _text_cell("failed") if text is None else _number_cell(text)
    if median.is_best:
        number = _Cell(rf"{{\boldmath{number.code}}}", [_BOLD_WIDENING * number.width])
    if not median.range_text:
        return number
    extent = _text_cell(median.range_text)
    return _Cell(rf"{number.code} \mbox{{\tiny {extent.code}}}", [number.width, _TINY_WIDTH * extent.width])


def _column_cells(header: str, values: Sequence[str | float | None]) -> list[_Cell]:
    """Return the cells of a column, the header first. A missing value becomes a dash."""
    texts = number_texts(values, _LEAST_DIGITS)
    cells = [_text_cell(header)]
    for value in values:
        if isinstance(value, str):
            cells.append(_text_cell(value))
        elif isinstance(value, Median):
            cells.append(_median_cell(value, texts.get(value)))
        elif value in texts:
            cells.append(_number_cell(texts[value]))
        elif value == math.inf:
            cells.append(_number_cell(r"\infty"))
        else:
            cells.append(_text_cell("–"))
    return cells


def _longest_word_width(cells: list[_Cell]) -> float:
    """Return the width of a column's longest word, and at least that of one character."""
    return max(max([_CHARACTER_WIDTH, *cell.word_widths]) for cell in cells)


def _lay_out(columns: list[list[_Cell]], size: _Type) -> list[_LaidOutColumn]:
    """Give each column its width.

    Each column has room for its longest word. The rest of the page goes to the columns whose cells would
    otherwise wrap: a common limit on their widths is lowered until the table fits, or can go no lower.
    """
    least_widths = [_longest_word_width(cells) for cells in columns]
    unwrapped_widths = [max(cell.width for cell in cells) for cells in columns]

    def widths_under(limit: float) -> list[float]:
        return [
            max(least, min(unwrapped, limit))
            for least, unwrapped in zip(least_widths, unwrapped_widths, strict=True)
        ]

    gaps = size.gap * (len(columns) - 1)
    limit = size.page_width
    while limit > _NARROWEST_WRAPPED_COLUMN and sum(widths_under(limit)) + gaps > size.page_width:
        limit -= _NARROWING_STEP
    return [_LaidOutColumn(cells, width) for cells, width in zip(columns, widths_under(limit), strict=True)]


def _groups_that_fit(sizes: Sequence[float], room: float) -> Iterator[list[int]]:
    """Yield consecutive groups of indices whose sizes add up to at most `room`.

    A size that exceeds the room forms a group by itself. Without any sizes, one empty group is yielded.
    """
    group: list[int] = []
    for index, size in enumerate(sizes):
        if group and sum(sizes[member] for member in group) + size > room:
            yield group
            group = []
        group.append(index)
    yield group


def _split_columns(
    columns: list[_LaidOutColumn], key_column_count: int, size: _Type
) -> list[list[_LaidOutColumn]]:
    """Return groups of columns that each fit the page's width, and that each begin with the key columns."""
    key_columns = columns[:key_column_count]
    value_columns = columns[key_column_count:]
    room = size.page_width - sum(column.width for column in key_columns) - size.gap * (key_column_count - 1)
    sizes = [column.width + size.gap for column in value_columns]
    return [key_columns + [value_columns[i] for i in group] for group in _groups_that_fit(sizes, room)]


def _split_rows(columns: list[_LaidOutColumn], row_count: int) -> list[list[int]]:
    """Return groups of rows that each fit the page's height. Rows count from 1, since 0 is the header."""
    rows = range(1, row_count + 1)
    heights = [max(column.line_count(row) for column in columns) for row in rows]
    return [[rows[i] for i in group] for group in _groups_that_fit(heights, _MOST_LINES)]


def _tabular(columns: list[_LaidOutColumn], rows: list[int], size: _Type) -> str:
    """Return a `tabular` in small type, with the header and the chosen rows of these columns."""

    def row_code(row: int) -> str:
        # In a cell with \raggedright, the usual \\ would end a line of the cell and not the row.
        return " & ".join(column.cell_code(row) for column in columns) + r" \tabularnewline"

    specifiers = "".join(column.specifier(size.scale) for column in columns)
    lines = [
        rf"{size.command}\setlength{{\tabcolsep}}{{{size.scale * size.gap / 2:.1f}pt}}%",
        r"\renewcommand{\arraystretch}{1.2}%",
        rf"\begin{{tabular}}{{@{{}}{specifiers}@{{}}}}",
        r"\hline",
        row_code(0),
        r"\hline",
        *(row_code(row) for row in rows),
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines)


def _largest_type(cells: list[list[_Cell]], key_column_count: int) -> _Type:
    """Return the type in which a table is cut into the fewest pieces, and the largest of those.

    The smallest type is hard to read, so it serves only a short table that nothing else keeps whole. Rows on
    single lines are worth any other type.
    """
    row_count = len(cells[0]) - 1

    def drawbacks(size: _Type) -> tuple[int, bool, bool]:
        columns = _lay_out(cells, size)
        pieces = len(_split_columns(columns, key_column_count, size)) * len(_split_rows(columns, row_count))
        wraps = any(column.wraps(row + 1) for column in columns for row in range(row_count))
        return pieces, size is _TYPES[-1], wraps

    return min(_TYPES if row_count <= _SHORT_TABLE else _TYPES[:-1], key=drawbacks)


def _floats(tabulars: list[str], caption: str, key: str) -> str:
    """Return each `tabular` as a floating table. The first has the caption and the label."""
    label_name = re.sub(r"[^A-Za-z0-9]+", "-", key).strip("-")
    floats = []
    for index, tabular in enumerate(tabulars):
        if index == 0:
            head = f"\\caption{{{_text_cell(caption).code}}}\\label{{tab:{label_name}}}"
        else:
            head = r"\caption{Continued.}"
        floats.append(f"\\begin{{table}}[!htbp]\n\\centering\n{head}\n{tabular}\n\\end{{table}}\n")
    return "\n".join(floats)


def latex_table(
    header: Sequence[str],
    rows: Sequence[Sequence[str | float | None]],
    caption: str = "",
    key: str = "",
    key_column_count: int = 1,
) -> str:
    """Return the LaTeX code of a table, cut into several if it is too wide or too long for a page.

    Args:
        header: The title of each column.
        rows: The cells, row by row. None stands for a missing value.
        caption: With a caption each table is a float. Without one, the tables stand in the running text.
        key: The text from which the float's label `tab:<key>` is made.
        key_column_count: How many columns at the left say what a row is. Every table repeats them.
    """
    cells = [_column_cells(title, [row[i] for row in rows]) for i, title in enumerate(header)]
    size = _largest_type(cells, key_column_count)
    columns = _lay_out(cells, size)
    row_groups = _split_rows(columns, len(rows))

    tabulars = []
    for column_group in _split_columns(columns, key_column_count, size):
        tabulars += [_tabular(column_group, row_group, size) for row_group in row_groups]

    if caption:
        return _floats(tabulars, caption, key)
    return "\n\\medskip\n".join(f"\\noindent{{{tabular}}}\n" for tabular in tabulars)


def latex_heading(name: str) -> str:
    """Return the LaTeX code for a name as a section's title, with spaces in place of its underscores."""
    return _text_cell(name.replace("_", " ")).code
