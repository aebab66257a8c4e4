"""One bar for whatever a user waits for. It appears after two seconds, on a terminal or in a notebook."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_DELAY = 2.0
_bar: ContextVar[Any] = ContextVar("bar", default=None)


def _is_watched() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or bool(sys.stderr and sys.stderr.isatty())


@contextmanager
def shown(what: str, total: int | None, unit: str, wanted: bool = True) -> Iterator[None]:
    """The outermost one has the bar."""
    if _bar.get() is not None or not (wanted and _is_watched()):
        yield
        return
    from tqdm import tqdm

    layout = "{desc} {bar} {elapsed}" if unit == "stage" else None
    with tqdm(
        desc=what, total=total, unit=unit, delay=_DELAY, leave=False, miniters=0, bar_format=layout
    ) as bar:
        token = _bar.set(bar)
        try:
            yield
        finally:
            _bar.reset(token)


def stage(name: str, share: float) -> None:
    """A fit has come to this stage, which lies at this share of its way. The bar never goes back."""
    if (bar := _bar.get()) is not None and bar.unit == "stage":
        bar.set_description_str(name, refresh=False)
        bar.update(max(share * bar.total - bar.n, 0))


def row_done() -> None:
    """It moves a prediction's bar, and keeps the clock of any other going."""
    if (bar := _bar.get()) is not None:
        bar.update(int(bar.unit == "row"))
