"""The line that a survey's stations lie along."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._base.types import Array
from .._series.position import Position

_FLATTENING = 1 / 298.257


def centre_of(positions: Sequence[Position]) -> tuple[float, float]:
    """Return the middle latitude and longitude, also across the date line."""
    north, east = _degrees(positions).T
    return float(north.min() + north.max()) / 2, float(
        (east.min() + east.max()) / 2 + 180
    ) % 360 - 180


def _degrees(positions: Sequence[Position]) -> Array:
    places = np.array([(own.latitude, own.longitude) for own in positions], float)
    places[:, 1] = (places[:, 1] - places[0, 1] + 180) % 360 - 180 + places[0, 1]
    return places


def _offsets(positions: Sequence[Position]) -> Array:
    """North and east of their mean, in degrees of latitude."""
    places = _degrees(positions)
    cos = np.cos(np.radians(places[:, 0].mean()))
    return (places - places.mean(axis=0)) * [1, cos * (1 + _FLATTENING * 2 * cos**2)]


def profile_azimuth(positions: Sequence[Position]) -> float:
    """Return the direction of their greatest spread, from 0 to 180 degrees east of north."""
    offsets = _offsets(positions) @ [1, 1j]
    return float(np.angle(np.sum(offsets**2), deg=True) / 2 % 180)


def along_profile(positions: Sequence[Position]) -> Array:
    """Return numbers that put them in their order along it."""
    angle = np.radians(profile_azimuth(positions))
    return _offsets(positions) @ [np.cos(angle), np.sin(angle)]
