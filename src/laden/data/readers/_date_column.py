"""Read a table's column of dates or of times of day as seconds."""

import re
import warnings

import numpy as np

from laden._errors import InputError

_TIME_OF_DAY = r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?"
_NUMERIC_DATE = r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?)\b"
_DATE_WITH_MONTH = r"(\d\d?[ .-]*[a-z]{3,9}|[a-z]{3,9} \d\d?),?[ .-]+\d{2,4}\b"
_DATE_OR_TIME = re.compile(
    rf"{_TIME_OF_DAY}$|\d{{4}}-\d\d-\d\dT|{_NUMERIC_DATE}|{_DATE_WITH_MONTH}", re.IGNORECASE
)

_SECONDS_PER_DAY = 86400


def is_date_or_time(cell: str) -> bool:
    return bool(_DATE_OR_TIME.match(cell))


def _readings(cells: list[str]) -> list[np.ndarray]:
    """Return the seconds under each way of reading the dates that suits all cells."""
    import pandas
    from pandas.tseries.api import guess_datetime_format

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas warns where a date contradicts `dayfirst`
        ways = [{"format": "ISO8601"}]
        if not re.match(r"\d{4}", cells[0]):  # the year is never followed by the day
            guesses = [guess_datetime_format(cells[0], dayfirst) for dayfirst in (True, False)]
            ways = [{"format": guess} for guess in dict.fromkeys(guesses) if guess]
        for tried in (ways, [{"format": "mixed", "dayfirst": False}, {"format": "mixed", "dayfirst": True}]):
            dates = [pandas.to_datetime(cells, errors="coerce", utc=True, **way) for way in tried]
            readings = [(own - own[0]).total_seconds().to_numpy() for own in dates if not own.hasnans]
            if readings:
                return readings

    is_read = np.any([own.notna() for own in dates], axis=0)
    raise InputError(f"{cells[int(is_read.argmin())]!r} is no date or time; mend or remove its row.")


def seconds_of(cells: list[str]) -> np.ndarray:
    """Return the seconds since the first of these dates or times. Dates that read two ways are refused."""
    cells = [re.sub(r"(:\d\d),(\d)", r"\1.\2", cell) for cell in cells]
    if re.fullmatch(_TIME_OF_DAY, cells[0], re.IGNORECASE):
        # A clock that falls by half a day or more has passed midnight.
        seconds = _readings([f"2000-01-01 {cell}" for cell in cells])[0]
        return np.unwrap(seconds, period=_SECONDS_PER_DAY)

    # With day and month exchanged, a record that passes midnight would leap by a month.
    best, *others = sorted(_readings(cells), key=lambda seconds: np.abs(np.diff(seconds)).max(initial=0))
    for other in others:
        is_in_order = (np.diff(other) > 0).all() or (np.diff(other) < 0).all()
        if is_in_order and np.median(np.diff(other)) != np.median(np.diff(best)):
            raise InputError(
                f"{cells[1]!r} may begin with the day or with the month; write dates as 2024-05-31."
            )
    return best
