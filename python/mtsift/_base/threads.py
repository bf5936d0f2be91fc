"""How many threads a kernel may use, and threads for work in Python.

That work is mostly NumPy's or the kernels', which let other threads run. With one thread, all of it
is done by the caller's. No thread outlives the call that started it.
"""

from __future__ import annotations

import functools
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from .. import _core
from .errors import whole

T = TypeVar("T")
R = TypeVar("R")


def thread_count(threads: int | None) -> int:
    """A user's `threads` as kernels take it: None becomes 0, which is all cores."""
    return 0 if threads is None else whole(threads, "threads", 1, 4096)


def threads_each(threads: int | None, tasks: int = 1) -> int:
    """The threads for each of so many tasks that run side by side."""
    return max(1, (thread_count(threads) or _core.available_threads()) // max(1, tasks))


class _Callers(threading.local):
    """For each pool that this thread works for, directly or not: whether its caller has left."""

    left: tuple[threading.Event, ...] = ()


_callers = _Callers()


def checkpoint() -> None:
    """Ends a thread's work once nobody waits for it, as after a failure or a Ctrl-C."""
    for left in _callers.left:
        if left.is_set():
            raise CancelledError


@contextmanager
def _pool(threads: int) -> Iterator[Callable[[Callable[[], R]], Callable[[], R]]]:
    """Give the function that starts a piece of work, and returns what waits for its result."""
    events = (*_callers.left, threading.Event())
    pool = ThreadPoolExecutor(threads, initializer=setattr, initargs=(_callers, "left", events))

    def start(work: Callable[[], R]) -> Callable[[], R]:
        try:
            return pool.submit(work).result
        except RuntimeError:  # Python starts no more, as once the main thread has ended.
            return work

    try:
        yield start
    finally:
        events[-1].set()
        pool.shutdown(cancel_futures=True)


def in_parallel(work: Callable[[T], R], items: Iterable[T], threads: int | None) -> list[R]:
    """work(item) for each item, in their order. Of several failures, the first in that order is
    raised."""
    listed = list(items)
    count = min(threads_each(threads), len(listed))
    if count <= 1:
        return [work(item) for item in listed]
    waiting = deque(enumerate(listed))
    results: dict[int, R] = {}
    failures: dict[int, Exception] = {}

    def serve() -> None:
        while not failures:
            checkpoint()
            try:
                index, item = waiting.popleft()
            except IndexError:
                return
            try:
                results[index] = work(item)
            except Exception as error:
                failures[index] = error

    # The caller works too: it is awake already, and most lists take only milliseconds.
    with _pool(count - 1) as start:
        helpers = [start(serve) for _ in range(count - 1)]
        serve()
        for helper in helpers:
            helper()
    if failures:
        raise failures[min(failures)]
    return [results[index] for index in range(len(listed))]


def ahead(work: Callable[[T], R], items: Iterable[T], threads: int) -> Generator[R, None, None]:
    """As `in_parallel`, one by one. While the caller has one, the next `threads` are worked on.

    Close it if it is not used up.
    """
    if threads <= 1:
        yield from map(work, items)
        return
    started: deque[Callable[[], R]] = deque()
    with _pool(threads) as start:
        for item in items:
            started.append(start(functools.partial(work, item)))
            if len(started) > threads:
                yield started.popleft()()
        while started:
            yield started.popleft()()


@contextmanager
def meanwhile(work: Callable[[], R], threads: int | None) -> Iterator[Callable[[], R]]:
    """Starts the work beside the caller's, and gives the function that waits for its result."""
    if threads_each(threads) == 1:
        yield work
        return
    with _pool(1) as start:
        yield start(work)


class _SerialBlas:
    """Keeps NumPy's linear algebra on the thread that calls it, for as long as any caller asks.

    Our matrices are small, and after each product its idle threads spin on the cores that ours
    need. The setting is the whole process's.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._callers = 0
        self._limits: Any = None

    @functools.cached_property
    def _libraries(self) -> Any:
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._callers:
                self._limits = self._libraries.limit(limits=1, user_api="blas")
            self._callers += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                self._limits.restore_original_limits()


serial_blas = _SerialBlas()
