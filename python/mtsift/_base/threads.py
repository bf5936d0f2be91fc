"""How many threads a kernel may use."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from .. import _core
from .errors import whole

T = TypeVar("T")
R = TypeVar("R")


def thread_count(threads: int | None) -> int:
    """A user's `threads` as kernels take it: None becomes 0, which is all cores."""
    return 0 if threads is None else whole(threads, "threads", 1, 4096)


def in_parallel(work: Callable[[T], R], items: Iterable[T], threads: int | None) -> list[R]:
    """For work that is mostly NumPy's, which lets other threads run."""
    with ThreadPoolExecutor(thread_count(threads) or _core.available_threads()) as pool:
        return list(pool.map(work, items))
