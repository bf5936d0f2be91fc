"""Settings that follow a call down into lazy channels, without becoming global."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from .errors import whole

T = TypeVar("T")

THREADS: ContextVar[int] = ContextVar("threads", default=0)
PROGRESS: ContextVar[Callable[[str, float], None] | None] = ContextVar("progress", default=None)


@contextmanager
def setting(variable: ContextVar[T], value: T) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def thread_count(threads: int | None = None) -> int:
    """The count to hand a kernel, for which 0 means all cores."""
    return THREADS.get() if threads is None else whole(threads, "threads", 1, 4096)


def report_progress(task: str, share: float) -> None:
    if listener := PROGRESS.get():
        listener(task, share)
