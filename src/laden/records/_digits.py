"""How a column's numbers are written: with the fewest digits that tell its rows apart."""

import math
from collections.abc import Iterable

_MOST_DIGITS = 9
_PLAIN = (1e-2, 1e4)
"""A column within this range needs no power of ten."""


def written(column: Iterable[object], least: int) -> dict[float, str]:
    """Each finite number's text, with at least so many significant digits unless all are whole."""
    values = {float(v) for v in column if isinstance(v, int | float) and math.isfinite(v)}
    if all(value == round(value) and abs(value) < 1e6 for value in values):
        return {value: f"{value:.0f}" for value in values}
    is_plain = all(_PLAIN[0] <= abs(value) < _PLAIN[1] for value in values if value)

    def text(value: float, digits: int) -> str:
        if not (value and is_plain):
            return f"{value:.{digits - 1}e}" if value else "0"
        return f"{value:.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"

    def distinct(digits: int) -> int:
        return len({text(value, digits) for value in values})

    digits = next(n for n in range(least, _MOST_DIGITS + 1) if distinct(n) == distinct(_MOST_DIGITS))
    return {value: text(value, digits) for value in values}
