"""Makes sure that Ctrl-C, or a request to end, stops a command and lets it clear up."""

from __future__ import annotations

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# In seconds: long enough for the finaliser that swallowed an interrupt to have returned.
_AGAIN_AFTER = 0.005


class Stopped(BaseException):
    """By this signal."""

    def __init__(self, number: int) -> None:
        self.number = number


@contextmanager
def stoppable() -> Iterator[None]:
    """Ends in `Stopped` once a signal has come, whatever became of the exception that it raised.

    Python drops an exception that is raised in a finaliser, and h5py runs thousands of those.
    """
    received: list[int] = []
    timers: list[threading.Timer] = []

    def stop(number: int, _: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    def interrupt_again(dropped: Any) -> None:
        if not isinstance(dropped.exc_value, KeyboardInterrupt) or not received:
            former_hook(dropped)
            return
        timers.append(threading.Timer(_AGAIN_AFTER, _thread.interrupt_main, received[:1]))
        timers[-1].start()

    former_hook = sys.unraisablehook
    numbers = [signal.SIGINT, signal.SIGTERM]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    # A program that embeds the command, or started it in the background, has its own plans.
    usual = (signal.SIG_DFL, signal.default_int_handler)
    former = {number: signal.getsignal(number) for number in numbers}
    former = {number: handler for number, handler in former.items() if handler in usual}
    try:
        try:
            sys.unraisablehook = interrupt_again
            for number in former:
                signal.signal(number, stop)
            yield
        finally:
            for timer in timers:
                timer.cancel()
                timer.join()
    except BaseException as error:
        if not received and not isinstance(error, KeyboardInterrupt):
            raise
        received.append(signal.SIGINT)
    finally:
        sys.unraisablehook = former_hook
        for number, handler in former.items():
            signal.signal(number, handler)
    if received:
        raise Stopped(received[0])
