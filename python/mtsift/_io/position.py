"""A station's position as files give it."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._series.position import Position


def position_or_none(latitude: Any, longitude: Any, elevation: Any = 0) -> Position | None:
    """Files write zeros or rubbish where the position is not known."""
    try:
        height = float(elevation or 0)
        return (
            Position(float(latitude), float(longitude), height if np.isfinite(height) else 0)
            if float(latitude) or float(longitude)
            else None
        )
    except (TypeError, ValueError):
        return None
