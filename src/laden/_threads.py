"""Keep torch's threads and those of BLAS from fighting over the cores, and share a batch among them."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from itertools import pairwise, repeat

import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
import torch
from threadpoolctl import ThreadpoolController

_WORTH_A_THREAD = 4096
"""Values. For fewer, handing them over takes as long as working on them."""
_controller = cache(ThreadpoolController)
_pool: ContextVar[tuple[int, ThreadPoolExecutor | None]] = ContextVar("pool", default=(1, None))


def _set_blas(counts: Iterable[int]) -> list[int]:
    """Set the threads of each BLAS, and return what they were.

    From version 3.8 on, threadpoolctl obeys only the Python thread that called it first, but the last call
    to end may be in any.
    """
    libraries = _controller().select(user_api="blas").lib_controllers
    before = [library.num_threads for library in libraries]
    for library, count in zip(libraries, counts, strict=False):
        release = getattr(library, "clear_controlling_thread", lambda force: None)
        release(force=True)
        library.set_num_threads(count)
        release(force=True)
    return before


class _Limits:
    """The numbers of threads belong to the whole process, so the last call to end gives the user's back."""

    def __init__(self) -> None:
        self._lock, self._calls = threading.Lock(), dict[object, int]()
        self._users_blas, self._users_torch = list[int](), 1

    @contextmanager
    def of(self, count: int) -> Iterator[None]:
        call = object()
        with self._lock:
            own, before = torch.get_num_threads(), _set_blas(repeat(count))
            if not self._calls:
                self._users_blas, self._users_torch = before, own
            self._calls[call] = count
            torch.set_num_threads(1)
        try:
            yield
        finally:
            with self._lock:
                del self._calls[call]
                _set_blas(repeat([*self._calls.values()][-1]) if self._calls else self._users_blas)
                torch.set_num_threads(own if self._calls else self._users_torch)


_limits = _Limits()


@contextmanager
def limited_threads(count: int = 1) -> Iterator[None]:
    """The work alternates between the two in small pieces. With a pool each it runs up to ten times slower.

    The number of threads also decides the order of sums, and so the last digits of every result.
    """
    with _limits.of(count), ThreadPoolExecutor(max(count - 1, 1)) as pool:
        token = _pool.set((count, pool))
        try:
            yield
        finally:
            _pool.reset(token)


@contextmanager
def numerics() -> Iterator[None]:
    """The state that laden's solvers need within other people's code: few threads, and no inference mode."""
    with limited_threads(threads()), np.errstate(all="ignore"), torch.inference_mode(False):
        yield


def threads() -> int:
    return _pool.get()[0]


def in_parts(work: Callable[[slice], None], batch: int, values: int) -> None:
    """Call `work` on parts of a batch that holds so many values, at once if the threads allow."""
    count, pool = _pool.get()
    count = min(count, batch, values // _WORTH_A_THREAD)
    if count < 2 or pool is None:
        work(slice(0, batch))
        return
    own, *others = (slice(*pair) for pair in pairwise(batch * n // count for n in range(count + 1)))
    running = [pool.submit(copy_context().run, work, part) for part in others]
    work(own)
    for future in running:
        future.result()
