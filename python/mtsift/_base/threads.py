"""How many threads a kernel may use."""

from __future__ import annotations

from .errors import whole


def thread_count(threads: int | None) -> int:
    """A user's `threads` as kernels take it: None becomes 0, which is all cores."""
    return 0 if threads is None else whole(threads, "threads", 1, 4096)
