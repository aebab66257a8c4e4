"""Compile a kernel for the types in its annotations, and keep its code on disk.

numba keeps it beside the source or, where that folder is read-only, in the user's cache. Indices are
unsigned, because a test for negative ones would keep a loop from being vectorised.
"""

import sys
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, TypeVar, get_type_hints

import numba
import numpy as np
from numba.core import event

Floats = Annotated[np.ndarray, numba.float64[::1]]
Matrix = Annotated[np.ndarray, numba.float64[:, ::1]]
Indices = Annotated[np.ndarray, numba.uint64[::1]]
Table = Annotated[np.ndarray, numba.uint64[:, ::1]]
Index = Annotated[Any, numba.uint64]
Number = Annotated[float, numba.float64]
Flag = Annotated[bool, numba.boolean]
_Kernel = TypeVar("_Kernel", bound=Callable[..., None])
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


@cache
def _announce(is_kept: bool) -> None:
    again = (
        "Later runs skip this."
        if is_kept
        else "To keep it, set NUMBA_CACHE_DIR to a folder that is writable."
    )
    print(f"laden is compiling its stepper, which takes some seconds. {again}", file=sys.stderr)


class _Announcer(event.Listener):
    def __init__(self, is_kept: bool) -> None:
        self._is_kept = is_kept

    def on_start(self, event: Any) -> None:
        _announce(self._is_kept)

    def on_end(self, event: Any) -> None:
        pass


def _may_be_kept(function: Callable[..., None]) -> bool:
    try:
        numba.njit(cache=True)(function)
    except RuntimeError:  # no folder for it is writable
        return False
    return True


def compiled(function: _Kernel) -> _Kernel:
    hints = get_type_hints(function, include_extras=True)
    signature = numba.void(*(hint.__metadata__[0] for name, hint in hints.items() if name != "return"))
    is_kept = _may_be_kept(function)
    with event.install_listener("numba:compile", _Announcer(is_kept)):
        return numba.njit(signature, cache=is_kept, **_OPTIONS)(function)


inlined = numba.njit(inline="always", **_OPTIONS)
"""For a kernel's helpers. They stay in its file, whose date is what tells numba that its code is stale."""
