"""The candidates as a table."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from laden.selection._ranking import Entry, leader, winner
from laden.selection._score import FAILED, UNSTABLE


def _reason(entry: Entry, best: Entry, won: Entry) -> str:
    if entry is won and won.score.status == FAILED:
        return "won: the simplest, though none predicts the data"
    if entry is won:
        return (
            "won: the least error"
            if entry is best
            else "won: within the scatter of the least error, and simpler"
        )
    if entry.score.status == FAILED:
        return f"lost: {entry.score.failure[:1].lower()}{entry.score.failure[1:]}"
    if entry.score.status == UNSTABLE and (won.score.status != UNSTABLE or not len(entry.score.errors)):
        return "lost: unstable"
    if won.candidate.leaves_only_noise and not entry.candidate.leaves_only_noise:
        return "lost: it was not shown to follow whole recordings to within their noise"
    if best.score.beats(entry.score):
        return f"lost: {entry.score.error / max(best.score.error, 1e-16):.2g} times the least error"
    return "lost: within the scatter of the least error, but not simpler"


def choices(entries: Iterable[Entry], overruled: str = "") -> list[dict[str, Any]]:
    """Plain values, in the order of entry. `overruled` is why even the winner lost, if it did."""
    entries = list(entries)
    best, won = leader(entries), winner(entries)
    return [
        {
            "candidate": entry.name or str(entry.candidate),
            "score": entry.score.error if np.isfinite(entry.score.error) else None,
            "standard_error": entry.score.standard_error if np.isfinite(entry.score.error) else None,
            "status": entry.score.status,
            "won": entry is won and not overruled,
            "reason": f"lost: {overruled}" if entry is won and overruled else _reason(entry, best, won),
        }
        for entry in entries
    ]
