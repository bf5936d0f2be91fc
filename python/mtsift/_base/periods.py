"""Periods as users give and see them: in seconds, or as frequencies in Hz."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from .errors import flag, positive

PERIOD_LABEL, FREQUENCY_LABEL = "Period (s)", "Frequency (Hz)"

_FREQUENCY = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([mk]?)[hH][zZ]\s*")
_IN_HERTZ = ContextVar("in_hertz", default=False)


def is_frequency(value: Any) -> bool:
    return isinstance(value, str) and bool(_FREQUENCY.fullmatch(value))


def as_period(value: Any, what: str) -> float:
    """Return the seconds of a period, which may be given as a frequency such as "10Hz"."""
    if isinstance(value, str) and (match := _FREQUENCY.fullmatch(value)):
        return 1 / positive(float(match[1]) * {"m": 1e-3, "": 1, "k": 1e3}[match[2]], what)
    return positive(value, what)


@contextmanager
def in_hertz(wanted: bool = True) -> Iterator[None]:
    """Within this, plots and tables give frequencies in place of periods.

    Parameters
    ----------
    wanted
        False for periods, which are the default.

    Returns
    -------
    context manager
        It holds for the thread that enters it.

    Examples
    --------
    >>> import mtsift
    >>> tf = mtsift.TransferFunction([0.01], mtsift.simulate.Earth([100], []).impedance([0.01]))
    >>> with mtsift.in_hertz():
    ...     [line.split()[0] for line in tf.table().splitlines()]
    ['frequency/Hz', '100']
    """
    token = _IN_HERTZ.set(flag(wanted, "hertz"))
    try:
        yield
    finally:
        _IN_HERTZ.reset(token)


def shows_hertz() -> bool:
    return _IN_HERTZ.get()


def period_column(periods: Iterable[float]) -> dict[str, list[str]]:
    """Return the first column of a text table."""
    if shows_hertz():
        return {"frequency/Hz": [f"{1 / period:.4g}" for period in periods]}
    return {"period/s": [f"{period:.4g}" for period in periods]}
