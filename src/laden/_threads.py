"""Keep torch's threads and those of BLAS from fighting over the cores."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
import torch
from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


@contextmanager
def limited_threads(blas: int = 1) -> Iterator[None]:
    """The work alternates between the two in small pieces. With a pool each it runs up to ten times slower.

    The number of threads also decides the order of sums, and so the last digits of every result.
    """
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with _controller().limit(limits=blas, user_api="blas"):
            yield
    finally:
        torch.set_num_threads(before)
