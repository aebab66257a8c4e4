"""How a command speaks of what went wrong: one line, and an exit code."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from laden._errors import LadenError

FAILURE, BAD_INPUT = 1, 2


def complain(message: object) -> None:
    print(f"laden: {' '.join(str(message).split())}", file=sys.stderr, flush=True)


def explain(error: BaseException) -> str:
    if isinstance(error, LadenError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory; use less data, or a lower optimiser.batch_size."
    if isinstance(error, OSError) and error.filename:
        return f"Cannot use {error.filename}: {error.strerror}. Check the path."
    return f"{type(error).__name__}: {error} (HYDRA_FULL_ERROR=1 shows where it arose)."


@contextmanager
def quiet(*names: str) -> Iterator[None]:
    """These loggers pass only errors, and then get their own levels back."""
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
