"""The warnings of a sweep's runs, with each said once."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby

from laden.records._point import Point
from laden.records._run import RESULT_STATUSES

_NUMBER = re.compile(r"[-+]?\d[\d.]*(e[-+]?\d+)?")


def _as_ranges(numbers: Sequence[int]) -> str:
    """Return rising numbers as in "0–3, 7"."""
    parts = []
    # Consecutive numbers all lie equally far from their places in the list.
    for _, pairs in groupby(enumerate(numbers), key=lambda pair: pair[1] - pair[0]):
        first, *others = (number for _, number in pairs)
        parts.append(f"{first}–{others[-1]}" if others else str(first))
    return ", ".join(parts)


def distinct_warnings(points: Sequence[Point]) -> list[str]:
    """Return each warning after the runs that gave it. Texts that differ only in their numbers are one."""
    texts_by_kind: dict[str, dict[int, str]] = defaultdict(dict)
    for number, point in enumerate(points):
        # Why a network has collapsed, or is undertrained, is a warning like any other.
        reasons = [point.reason] if point.reason and point.status in RESULT_STATUSES else []
        for warning in (*reasons, *point.warnings):
            texts_by_kind[_NUMBER.sub("#", warning)].setdefault(number, warning)

    lines = []
    for texts in texts_by_kind.values():
        first_number, first_text = next(iter(texts.items()))
        runs = points[first_number].title
        if len(texts) > 1:
            runs = "all runs" if len(texts) == len(points) else f"runs {_as_ranges(list(texts))}"
        if len(set(texts.values())) > 1:
            runs += f", with the numbers of run {first_number}"
        lines.append(f"{runs}: {first_text}")
    return lines
