"""How a command speaks of what went wrong: one line, and an exit code."""

import sys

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
