"""The exact rotation of each sample into the level frame."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .threads import thread_count
from .types import Array

TILT_KINDS = ("dip", "pitch-roll")


def levelled(
    series: Sequence[ArrayLike],
    kind: str,
    threads: int | None,
    mean_heading: float = 0,
    residual: Array | None = None,
) -> list[Array]:
    """Levels bx, by and bz by tilt_x, tilt_y and any heading, all in degrees."""
    return _core.rerotate(
        [*series, ()][:6],
        kind == "dip",
        [np.radians(1)] * 3,
        np.radians(mean_heading),
        np.zeros((3, 3)) if residual is None else residual,
        thread_count(threads),
    )
