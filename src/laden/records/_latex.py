"""Tables that fit an article's page, in plain LaTeX with no packages."""

from collections.abc import Iterator, Sequence

from laden._typesetting import latex_signs
from laden.records._names import Label

_PAGE, _GAP, _CHARACTER = 343.0, 7.0, 4.6
"""Points: the text's width, the space between two columns, and a character at \\footnotesize."""
_POWER, _NARROWEST = 52.0, 42.0
_MOST_LINES = 40


def _text(cell: str, room: float) -> str:
    """A word that is longer than its column may break anywhere."""
    if isinstance(cell, Label):
        return cell
    words = map(latex_signs, cell.split())
    return " ".join(
        (r"\hspace{0pt}" if sum(1 + 4 * ("U+" in s) for s in word) * 1.12 * _CHARACTER > room else "").join(
            word
        )
        for word in words
    )


def _number(value: float, whole: bool) -> str:
    if value in (0, float("inf")) or whole:
        return r"$\infty$" if value == float("inf") else f"${value:.0f}$"
    digits, _, power = f"{value:.1e}".partition("e")
    return rf"${digits}\times10^{{{int(power)}}}$" if power else "--"


def _widths(header: Sequence[str], columns: list[list[str | float | None]]) -> list[float]:
    """Numbers get what they need, and text what is left, down to a least width."""
    needs = []
    for name, column in zip(header, columns, strict=True):
        longest = max((len(word) for word in name.split() if "\\" not in word), default=3) * _CHARACTER
        cells = [
            len(cell) * _CHARACTER + 2 if isinstance(cell, str) else _POWER if cell and cell % 1 else 20
            for cell in column
        ]
        needs.append(max([min(longest, 60), 16, *cells]))
    cap = _PAGE
    while (
        cap > _NARROWEST
        and sum(min(need, max(cap, _POWER * (need == _POWER))) + _GAP for need in needs) > _PAGE
    ):
        cap -= 2
    return [min(need, max(cap, _POWER * (need == _POWER))) for need in needs]


def _groups(sizes: Sequence[float], room: float) -> Iterator[list[int]]:
    group: list[int] = []
    for i, size in enumerate(sizes):
        if group and sum(sizes[j] for j in group) + size > room:
            yield group
            group = []
        group.append(i)
    yield group


def latex_table(header: Sequence[str], rows: Sequence[Sequence[str | float | None]]) -> str:
    """One tabular, or several where the table is too wide or too long for a page."""
    columns = [[row[i] for row in rows] for i in range(len(header))]
    widths, blocks = _widths(header, columns), []
    whole = [
        all(isinstance(cell, str) or not cell or (abs(cell) < 1e4 and not cell % 1) for cell in column)
        for column in columns
    ]

    def line(row: Sequence[str | float | None], chosen: list[int]) -> str:
        cells = [(i, row[i]) for i in chosen]
        parts = [
            "--" if c is None else _text(c, widths[i]) if isinstance(c, str) else _number(c, whole[i])
            for i, c in cells
        ]
        return (
            " & ".join(rf"\raggedright {part}" if " " in part or "hspace" in part else part for part in parts)
            + r" \tabularnewline"
        )

    heights = [
        max(
            1 + 1.2 * len(c) * _CHARACTER // (w + 12) if isinstance(c, str) else 1
            for c, w in zip(row, widths, strict=True)
        )
        for row in rows
    ]
    for others in _groups([width + _GAP for width in widths[1:]], _PAGE - widths[0] - _GAP):
        chosen = [0, *(i + 1 for i in others)]
        shape = "@{}" + rf"@{{\hspace{{{_GAP:g}pt}}}}".join(f"p{{{widths[i]:.0f}pt}}" for i in chosen) + "@{}"
        for part in _groups(heights, _MOST_LINES):
            body = [line(rows[i], chosen) for i in part]
            lines = [
                rf"\noindent{{\footnotesize\def\arraystretch{{1.2}}\begin{{tabular}}{{{shape}}}",
                r"\hline",
                line(header, chosen),
                r"\hline",
                *body,
            ]
            blocks.append("\n".join([*lines, r"\hline", r"\end{tabular}}", ""]))
    return "\n\\medskip\n".join(blocks)
