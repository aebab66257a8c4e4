"""Keep torch's threads and those of BLAS from fighting over the cores, and share a batch among them."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from itertools import pairwise

import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
import torch
from threadpoolctl import ThreadpoolController

_WORTH_A_THREAD = 4096
"""Values. For fewer, handing them over takes as long as working on them."""
_controller = cache(ThreadpoolController)
_pool: ContextVar[tuple[int, ThreadPoolExecutor | None]] = ContextVar("pool", default=(1, None))


@contextmanager
def limited_threads(count: int = 1) -> Iterator[None]:
    """The work alternates between the two in small pieces. With a pool each it runs up to ten times slower.

    The number of threads also decides the order of sums, and so the last digits of every result.
    """
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with (
            _controller().limit(limits=count, user_api="blas"),
            ThreadPoolExecutor(max(count - 1, 1)) as pool,
        ):
            token = _pool.set((count, pool))
            try:
                yield
            finally:
                _pool.reset(token)
    finally:
        torch.set_num_threads(before)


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
