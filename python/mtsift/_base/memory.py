"""How much memory the spectra and the corrected series may take."""

from __future__ import annotations

import math
import re
import sys
from contextlib import suppress
from pathlib import Path

from .errors import MtsiftError, within

DEFAULT_LIMIT = 512 * 10**6
# Under a cap the default is at most this share of it. Python, the threads and the blocks in hand
# need the rest, most of all where the cap is on address space.
_SHARE_OF_CAP = 0.2
_M_ARENA_MAX = -8  # from glibc's malloc.h


def as_bytes(limit: float | str | None) -> int:
    """A user's `memory_limit`."""
    if limit is None:
        return int(min(DEFAULT_LIMIT, _SHARE_OF_CAP * _cap()))
    if not isinstance(limit, str):
        return int(min(within(limit, 0, math.inf, "memory_limit"), 2.0**62))
    if match := re.fullmatch(r"\s*(\d+\.?\d*(?:e\d)?)\s*([kmgt]?)(i?)b?\s*", limit.lower()):
        return as_bytes(
            float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " ")
        )
    raise MtsiftError(f"memory_limit must be bytes or a size such as '500MB', not {limit!r}")


def spare_address_space() -> None:
    """Under `ulimit -v`, makes all threads allocate from one heap.

    glibc would reserve 64 MB for each thread's own, and what one has freed is of no use to another.
    """
    if sys.platform != "linux":
        return
    import ctypes
    import resource

    if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
        with suppress(AttributeError):  # another C library
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def _cap() -> float:
    """The bytes that `ulimit` or a container grants the process."""
    caps = [math.inf]
    if sys.platform != "win32":
        import resource

        limits = (
            resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)
        )
        caps += [limit for limit in limits if limit != resource.RLIM_INFINITY]
    with suppress(OSError, ValueError):  # it says "max" if there is none
        caps.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(caps)
