"""Where a station stood."""

from __future__ import annotations

from collections.abc import Sequence, Sized
from dataclasses import dataclass

from .._base.errors import MtsiftError, finite, within


@dataclass(frozen=True)
class Position:
    """Where a station is.

    Parameters
    ----------
    latitude, longitude
        In degrees north and east.
    elevation
        In metres above sea level.

    Examples
    --------
    >>> import mtsift
    >>> mtsift.Position(-31.2, 200).longitude
    -160.0
    """

    latitude: float
    longitude: float
    elevation: float = 0.0

    def __post_init__(self) -> None:
        longitude = within(self.longitude, -180, 360, "longitude")
        object.__setattr__(self, "latitude", within(self.latitude, -90, 90, "latitude"))
        object.__setattr__(self, "longitude", longitude - 360 if longitude > 180 else longitude)
        object.__setattr__(self, "elevation", finite(self.elevation, "elevation"))


def as_position(value: Position | Sequence[float] | None) -> Position | None:
    if value is None or isinstance(value, Position):
        return value
    if not isinstance(value, Sized) or getattr(value, "ndim", 1) != 1 or len(value) not in (2, 3):
        raise MtsiftError(f"a position is (latitude, longitude[, elevation]), not {value!r}")
    return Position(*value)
