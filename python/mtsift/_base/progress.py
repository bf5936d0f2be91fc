"""Progress, which follows a call down into lazy channels without becoming global.

A job does not know how many passes it will take. Each stage therefore claims a share of what is
left of the stage around it, so that the whole only ever grows.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

Listener = Callable[[str, float], None]


@dataclass
class _Stage:
    """All are shares of the whole job."""

    listener: Listener
    task: str
    start: float
    end: float
    done: float


_STAGE: ContextVar[_Stage | None] = ContextVar("progress", default=None)


@contextmanager
def _entered(entered: _Stage) -> Iterator[None]:
    token = _STAGE.set(entered)
    try:
        yield
    finally:
        _STAGE.reset(token)


@contextmanager
def reporting_to(listener: Listener) -> Iterator[None]:
    """Tell the listener the task at hand and the share of the job that is done, last of all 1."""
    with _entered(_Stage(listener, "", 0, 1, 0)):
        yield
    listener("done", 1)


@contextmanager
def stage(task: str, share: float) -> Iterator[None]:
    """Give the work inside this share of what is left. If it reports nothing, it takes none."""
    outer = _STAGE.get()
    if outer is None:
        yield
        return
    end = outer.done + share * (outer.end - outer.done)
    inner = _Stage(outer.listener, task, outer.done, end, outer.done)
    with _entered(inner):
        yield
    outer.done = inner.done


def report_progress(share: float) -> None:
    """Say that this share of the innermost stage is done."""
    if (current := _STAGE.get()) and current.task:
        done = current.start + share * (current.end - current.start)
        if done > current.done:
            current.done = done
            current.listener(current.task, done)
