"""Work that holds the GIL, such as Matplotlib's, shared among copies of the command's process.

Only a command may do this: a library must not fork the program that it is part of.
"""

from __future__ import annotations

import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import NoReturn, TypeVar

from .._base.threads import threads_each

T = TypeVar("T")
R = TypeVar("R")


def in_processes(work: Callable[[T], R], items: Sequence[T], threads: int | None) -> list[R]:
    """work(item) for each item, in their order. It must do nothing but give its result."""
    # Another thread might hold a lock, which no one would release in the copy.
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    count = min(threads_each(threads), len(items)) if can_fork else 1

    def share(first: int) -> list[R]:
        return [work(item) for item in items[first::count]]

    if count <= 1:
        return [work(item) for item in items]
    with ExitStack() as copies:
        waits = [copies.enter_context(_in_copy(partial(share, i))) for i in range(1, count)]
        shares = [share(0), *(wait() for wait in waits)]
    return [shares[index % count][index // count] for index in range(len(items))]


@contextmanager
def _in_copy(work: Callable[[], R]) -> Iterator[Callable[[], R]]:
    """As `meanwhile`. If the copy fails or warns, the caller does the work, and so hears of it."""
    source, sink = os.pipe()
    copy = None
    with suppress(OSError):  # no room for another process
        copy = os.fork()
    if copy == 0:
        _send(work, source, sink)
    os.close(sink)

    def result() -> R:
        with suppress(EOFError, pickle.UnpicklingError), open(source, "rb", closefd=False) as pipe:
            return pickle.load(pipe)
        return work()

    try:
        yield result
    finally:
        os.close(source)
        if copy:
            with suppress(OSError):  # a program that ignores SIGCHLD has none to wait for
                os.kill(copy, signal.SIGKILL)
                os.waitpid(copy, 0)


def _send(work: Callable[[], object], source: int, sink: int) -> NoReturn:
    try:
        os.close(source)  # or it would wait for ever on a caller that was killed
        warnings.showwarning = lambda *_, **__: os._exit(1)
        with open(sink, "wb") as pipe:
            pickle.dump(work(), pipe)
    finally:
        os._exit(0)
