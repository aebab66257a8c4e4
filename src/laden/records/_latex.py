"""Tables that fit an article's page, in plain LaTeX with no packages."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from laden._typesetting import latex_signs
from laden.records._digits import written
from laden.records._names import Label

_PAGE, _GAP, _CHARACTER = 343.0, 12.0, 4.7
"""Points: the text's width, the space between two columns, and a wide character at \\footnotesize."""
_LONGEST_WORD = 24
"""A longer one, such as a path, may break anywhere."""
_MOST_LINES = 36


class _Cell(NamedTuple):
    code: str
    words: list[float]
    """Their widths."""

    @property
    def width(self) -> float:
        return sum(self.words) + _CHARACTER * max(len(self.words) - 1, 0)


def _text(cell: str) -> _Cell:
    if isinstance(cell, Label):
        return _Cell(
            cell,
            [_CHARACTER * len(re.sub(r"\\[a-z]+|[${}_]", "", word, flags=re.I)) + 4 for word in cell.split()],
        )
    codes, widths = [], []
    for signs in map(latex_signs, cell.split()):
        length = sum(
            1 + 5 * ("U+" in sign) + (not sign.islower() and not sign.isdigit()) / 2 for sign in signs
        )
        codes.append((r"\allowbreak{}" if length > _LONGEST_WORD else "").join(signs))
        widths += [_CHARACTER * min(length, _LONGEST_WORD)] * math.ceil(length / _LONGEST_WORD)
    return _Cell(" ".join(codes), widths)


def heading(text: str) -> str:
    return _text(text.replace("_", " ")).code


def _number(text: str) -> _Cell:
    digits, _, power = text.partition("e")
    code = rf"{digits}\times10^{{{int(power)}}}" if power else digits
    return _Cell(f"${code}$", [_CHARACTER * (len(digits) + 8 * bool(power))])


def _column(header: str, values: Sequence[str | float | None]) -> list[_Cell]:
    numbers = written(values, 2)

    def cell(value: str | float | None) -> _Cell:
        if isinstance(value, str):
            return _text(value)
        return (
            _number(numbers[value])
            if value in numbers
            else _number(r"\infty")
            if value == math.inf
            else _text("–")
        )

    return [_text(header), *map(cell, values)]


def _widths(columns: list[list[_Cell]]) -> list[float]:
    """Each has room for its longest word. The rest of the page goes to those whose cells would break."""
    least = [max(word for cell in column for word in [_CHARACTER, *cell.words]) for column in columns]
    most = [max(cell.width for cell in column) for column in columns]
    cap = _PAGE

    def widths() -> list[float]:
        return [max(low, min(high, cap)) for low, high in zip(least, most, strict=True)]

    while cap > 4 * _GAP and sum(widths()) + _GAP * len(columns) > _PAGE:
        cap -= 2
    return widths()


def _groups(sizes: Sequence[float], room: float) -> Iterator[list[int]]:
    group: list[int] = []
    for i, size in enumerate(sizes):
        if group and sum(sizes[j] for j in group) + size > room:
            yield group
            group = []
        group.append(i)
    yield group


def _tabular(columns: list[list[_Cell]], widths: list[float], rows: list[int]) -> str:
    """A column whose cells all fit is a plain one."""
    breaks = [
        any(cell.width > width for cell in column) for column, width in zip(columns, widths, strict=True)
    ]
    shape = "".join(f"p{{{width:.0f}pt}}" if own else "l" for own, width in zip(breaks, widths, strict=True))

    def line(row: int) -> str:
        cells = (
            rf"\raggedright {column[row].code}" if column[row].width > width else column[row].code
            for column, width in zip(columns, widths, strict=True)
        )
        return " & ".join(cells) + r" \tabularnewline"

    lines = [rf"\begin{{tabular}}{{@{{}}{shape}@{{}}}}", r"\hline", line(0), r"\hline", *map(line, rows)]
    return "\n".join([*lines, r"\hline", r"\end{tabular}"])


def latex_table(
    header: Sequence[str],
    rows: Sequence[Sequence[str | float | None]],
    caption: str = "",
    key: str = "",
    naming: int = 1,
) -> str:
    """One table, or several where it is too wide or too long for a page. With a `caption` each is a float.

    The first `naming` columns say what a row is, so every part repeats them.
    """
    columns = [_column(name, [row[i] for row in rows]) for i, name in enumerate(header)]
    widths = _widths(columns)
    heights = [
        max(
            math.ceil(1.2 * column[row].width / width) if column[row].width > width else 1
            for column, width in zip(columns, widths, strict=True)
        )
        for row in range(1, len(rows) + 1)
    ]
    blocks = []
    room = _PAGE - sum(widths[:naming]) - _GAP * (naming - 1)
    for others in _groups([width + _GAP for width in widths[naming:]], room):
        chosen = [*range(naming), *(i + naming for i in others)]
        for part in _groups(heights, _MOST_LINES):
            body = _tabular([columns[i] for i in chosen], [widths[i] for i in chosen], [i + 1 for i in part])
            blocks.append(f"\\footnotesize\\renewcommand{{\\arraystretch}}{{1.2}}%\n{body}")
    if not caption:
        return "\n\\medskip\n".join(f"\\noindent{{{block}}}\n" for block in blocks)
    name = re.sub(r"[^A-Za-z0-9]+", "-", key).strip("-")
    heads = [
        f"\\caption{{{_text(caption).code}}}\\label{{tab:{name}}}",
        *[r"\caption{Continued.}"] * len(blocks),
    ]
    return "\n".join(
        f"\\begin{{table}}[!htbp]\n\\centering\n{head}\n{block}\n\\end{{table}}\n"
        for head, block in zip(heads, blocks, strict=False)
    )
